/**
 * Write a V4L2 driver in TypeScript. Its nodes answer the kernel's binary interface as Linux 6.12 does, and
 * applications open them as `virtual:<name>`. Start with `DriverDevice` and `FrameSource`.
 *
 * @module
 */

export type { Fraction } from "../common/fraction.ts";
export type { Size } from "../common/size.ts";
export * from "../ffi/abi/errnos.ts";
export type { Timing } from "../ffi/dv_timings.ts";
export { ErrnoError } from "../ffi/errno.ts";
export type { BufferIo } from "./buffer_io.ts";
export { cloneDevice, type CloneOptions, type CloneReport, type CloneSource } from "./builtin/clone/mod.ts";
export type { ConnectorOptions, TimingOptions } from "./connectors.ts";
export type { Control, ControlOptions } from "./controls/control.ts";
export { Controls } from "./controls/controls.ts";
export type { ControlArrays, ControlMenu, ControlRange, ControlShape } from "./controls/types.ts";
export {
  DriverDevice,
  type DriverDeviceOptions,
  type FileSetup,
  type IoctlCall,
  type IoctlHandler,
  type IoctlHandlers,
  type NodeKind,
  type NodeOptions,
  type OpenFile,
  type VideoNode,
} from "./device.ts";
export type { EventPayload } from "./events.ts";
export type { FormatOffer, Intervals, Rates, SizeRange } from "./formats.ts";
export { type FrameOutcome, FrameSource, type FrameSourceOptions } from "./frame_source.ts";
export type { IoctlArguments } from "./ioctls/table.ts";
export { type Mem2MemDriver, type Mem2MemOptions, registerMem2Mem } from "./mem2mem.ts";
export { Port, type PortOptions, type SelectionCallbacks, type WantedFormat } from "./port.ts";
export {
  I2cBus,
  type I2cChip,
  type I2cClient,
  type NotificationListener,
  Subdevice,
  type SubdeviceOperations,
  type SubdeviceOptions,
  type Subdevices,
} from "./subdevice.ts";
export type { Timers } from "./timers.ts";
