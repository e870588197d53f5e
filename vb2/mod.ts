/**
 * videobuf2 for drivers written in TypeScript: a `Queue` answers the buffer requests of V4L2 as the kernel does, and
 * calls the driver back.
 *
 * To follow a `VIDIOC_QBUF`, start at `Queue.ioctl`, then read `#qbuf` in v4l2.ts and `qbuf` in core.ts.
 *
 * @module
 */

export * from "../ffi/abi/errnos.ts";
export { ErrnoError } from "../ffi/errno.ts";
export {
  type AllocatorOptions,
  ContiguousAllocator,
  type ContiguousAllocatorOptions,
  ScatterGatherAllocator,
  VirtualAllocator,
} from "./allocators.ts";
export { type Caller, type CallerProcess, localProcess } from "./caller.ts";
export type { PumpHandler } from "./file_io.ts";
export type {
  Access,
  AllocatedMemory,
  Allocator,
  DescriptorImport,
  Import,
  Plane,
  PlaneMemory,
  PointerImport,
} from "./memory.ts";
export { DriverError, type DriverMistake } from "./mistakes.ts";
export type { IoMode, QueueOptions, QueueTraits } from "./options.ts";
export { Queue } from "./queue.ts";
export {
  MediaRequest,
  type RequestObject,
  type RequestState,
  RequestTable,
  type RequestTableOptions,
} from "./request.ts";
export type { BufferLayout, BufferOutcome, BufferState, QueueCallbacks, SetupRequest, VideoBuffer } from "./types.ts";
export { type VideobufInfo, type VideobufOptions, VideobufQueue, type VideobufState } from "./videobuf1.ts";
