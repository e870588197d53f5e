/**
 * Video4Linux for Bun and Deno.
 *
 * ```ts
 * import { open } from "@vb2/v4l2";
 *
 * using camera = await open("virtual:camera");
 * for await (const frame of camera.frames({ format: "YUYV", width: 1280, height: 720, fps: 30 })) {
 *   console.log(frame.sequence, frame.data.length);
 *   if (frame.sequence >= 2) break;
 * }
 * ```
 *
 * @module
 */

import { abortSignal, checkOptions, optionsOf, show } from "./common/options.ts";
import * as is from "./common/schema.ts";
import type { Device } from "./device/device.ts";
import { DeviceFile, openFile } from "./device/device_file.ts";
import { describeNodesAtOnce, firstCamera, type ListedDevice } from "./device/discovery/listing.ts";
import { type DeviceWatcher, watchNodes } from "./device/discovery/watching.ts";
import { rethrow } from "./device/error.ts";
import type { MediaController } from "./device/media/controller.ts";
import type { Subdevice } from "./device/media/subdevice.ts";
import type { CodecQuery } from "./device/session/lookup.ts";
import { TaskQueue } from "./device/tasks.ts";
import { kernelNodes } from "./ffi/kernel_nodes.ts";
import { libc } from "./ffi/libc.ts";
import type { NodeDirectory } from "./ffi/node_directory.ts";

export type { BunFileSink, NodeWritable } from "./common/byte_sink.ts";
export type { Fraction } from "./common/fraction.ts";
export type { CaptureOptions, ReconnectOptions, SnapshotOptions } from "./device/capture/options.ts";
export type { CaptureStats } from "./device/capture/queue_capture.ts";
export type { CaptureStream } from "./device/capture/stream.ts";
export type { Controls } from "./device/controls/controls.ts";
export type {
  ControlArray,
  ControlFlag,
  ControlInfo,
  ControlInput,
  ControlType,
  ControlValue,
  MenuItem,
} from "./device/controls/info.ts";
export type { Device } from "./device/device.ts";
export type { ListedDevice } from "./device/discovery/listing.ts";
export type { DeviceChange, DeviceWatcher } from "./device/discovery/watching.ts";
export { V4l2Error, type V4l2ErrorDetails } from "./device/error.ts";
export type {
  ControlEvent,
  DeviceEvent,
  EventOptions,
  EventStamp,
  EventStream,
  EventType,
} from "./device/events/event_stream.ts";
export type { ExtensionUnit } from "./device/extension/descriptors.ts";
export type { ExtensionMapping } from "./device/extension/mapping.ts";
export type { ExtensionControl, ExtensionUnits } from "./device/extension/units.ts";
export type { FrameRate, FrameSize, OfferedFormat } from "./device/format/listing.ts";
export type { FormatOptions, StreamFormat } from "./device/format/negotiation.ts";
export { Frame } from "./device/frame.ts";
export type { Frames } from "./device/frames.ts";
export type { Capability, DeviceInfo, DeviceKind, Direction } from "./device/info.ts";
export type { MediaController, MediaInfo } from "./device/media/controller.ts";
export type { PadFormat } from "./device/media/pads.ts";
export type { PipelineLink, PipelineOptions } from "./device/media/pipeline.ts";
export type { MediaRequest } from "./device/media/request.ts";
export type { OfferedPadFormat, Subdevice } from "./device/media/subdevice.ts";
export type { MediaEntity, MediaLink, MediaPad, PadAddress, Topology } from "./device/media/topology.ts";
export type { OutputBuffer, SubmitOptions } from "./device/output/buffer.ts";
export type { InputFormat, OutputOptions } from "./device/output/options.ts";
export type { TransferStats } from "./device/output/output_queue.ts";
export type { FrameInput, Packet } from "./device/output/payload.ts";
export type { OutputStats, OutputStream } from "./device/output/stream.ts";
export type { PipeOptions } from "./device/pipe/pipe.ts";
export type { FrameSink } from "./device/pipe/sinks.ts";
export type { QueueBuffer, QueuePlane } from "./device/queue/buffer.ts";
export { DmaBuffer } from "./device/queue/dma_buffer.ts";
export type { BufferOptions, Memory, Queue, QueueOptions } from "./device/queue/queue.ts";
export type { WaitOptions } from "./device/readiness.ts";
export type { Encoder } from "./device/session/encoder.ts";
export type { CodecQuery } from "./device/session/lookup.ts";
export type { DecoderOptions, EncoderOptions, ResultFormat, SessionOptions } from "./device/session/options.ts";
export type { SessionStats } from "./device/session/queue_pair.ts";
export type { Session } from "./device/session/session.ts";
export type { FrameInputs } from "./device/session/source.ts";
export type { Connector, Connectors, InputStatus } from "./device/signal/connectors.ts";
export type { Edid } from "./device/signal/edid.ts";
export { parseEdid } from "./device/signal/edid_data.ts";
export type { Selection, SelectionTarget } from "./device/signal/selection.ts";
export type { Standard, Standards } from "./device/signal/standards.ts";
export type { Timings } from "./device/signal/timings.ts";
export type { Blanking, Timing } from "./ffi/dv_timings.ts";
export type { UsbIdentity } from "./ffi/node_directory.ts";
export type { Colorimetry, Field, Format, MemoryPlane, Plane, Rectangle } from "./image/format.ts";

/** Which nodes to list. */
export interface ListOptions {
  /** Whether to add the registered virtual nodes. A built-in one is registered once it has been opened. */
  readonly virtual?: boolean;
}

/** Which nodes to watch, and for how long. */
export interface WatchOptions extends ListOptions {
  /** Ends the iteration with the signal's reason. */
  readonly signal?: AbortSignal;
}

/**
 * Opens a video device. It never blocks.
 *
 * ```ts
 * import { open } from "@vb2/v4l2";
 *
 * await using camera = await open("virtual:camera");
 * console.log(camera.info.card);
 * ```
 *
 * @param path A node such as `/dev/video0`, a link to one, or a virtual device such as `virtual:camera`. Default: the
 * first real camera.
 * @throws {V4l2Error} `ENOENT` if there is no such device or no camera, `EACCES` without permission, `ENOTTY` for
 * another kind of file.
 */
export async function open(path?: string): Promise<Device> {
  const name = path === undefined
    ? await new TaskQueue().start(firstCamera(kernelNodes))
    : checkPath(path, "/dev/video0");
  // Loaded here, since a program that only lists devices needs little of it.
  const { Device } = await import("./device/device.ts");
  const { file, nodes } = await openNode(name);
  return await file.tasks.start(Device.adopt(file, nodes));
}

/**
 * Every video node, with what it is or why it cannot be opened. It opens each for a moment, and never blocks.
 *
 * ```ts
 * import { listDevices } from "@vb2/v4l2";
 *
 * for (const { path, card, camera } of await listDevices()) if (camera) console.log(path, card);
 * ```
 */
export async function listDevices(options?: ListOptions): Promise<ListedDevice[]> {
  const { virtual } = checkOptions(optionsOf<ListOptions>({ virtual: is.boolean }), options, "listDevices");
  return (await Promise.all((await directories(virtual)).map((nodes) => describeNodesAtOnce(nodes))))
    .flat();
}

/** Gives each node that is there as `"added"`, and then the nodes that arrive and leave. */
export function watchDevices(options?: WatchOptions): DeviceWatcher {
  const schema = optionsOf<WatchOptions>({ virtual: is.boolean, signal: abortSignal });
  const { virtual, signal } = checkOptions(schema, options, "watchDevices");
  return watchNodes(() => directories(virtual), signal);
}

/** The path of the first codec or converter that takes and gives these formats. It is virtual only if `among` names it. */
export async function findCodec(query: CodecQuery): Promise<string | undefined> {
  const { findCodecAmong } = await import("./device/session/lookup.ts");
  return await findCodecAmong(query, {
    list: async () => (await listDevices()).filter(({ kind }) => kind === "mem2mem").map(({ path }) => path),
    open: async (path) => (await openNode(path)).file,
  });
}

/** Opens a media controller such as `/dev/media0`. `device.media()` finds that of a video node. */
export async function openMedia(path: string): Promise<MediaController> {
  const { MediaController } = await import("./device/media/controller.ts");
  const file = await openKernelNode(checkPath(path, "/dev/media0"));
  return await file.tasks.start(MediaController.adopt(file, kernelNodes));
}

/** Opens a sub-device such as `/dev/v4l-subdev0`. `media.subdevice(name)` finds one by its name. */
export async function openSubdevice(path: string): Promise<Subdevice> {
  const { Subdevice } = await import("./device/media/subdevice.ts");
  const file = await openKernelNode(checkPath(path, "/dev/v4l-subdev0"));
  return await file.tasks.start(Subdevice.adopt(file));
}

function openKernelNode(path: string): Promise<DeviceFile> {
  return new TaskQueue().start(openFile(kernelNodes, path));
}

async function openNode(path: string): Promise<{ file: DeviceFile; nodes: NodeDirectory }> {
  // Virtual devices need the C library too, and this is the place to hear that it cannot be had.
  libc();
  if (!path.startsWith("virtual:")) return { file: await openKernelNode(path), nodes: kernelNodes };
  const nodes = await virtualNodes();
  const { openVirtual } = await import("./driver/registry.ts");
  const handle = await openVirtual(path).catch((cause) => rethrow(cause, { operation: "open", path }));
  return { file: new DeviceFile(handle), nodes };
}

function checkPath(path: unknown, example: string): string {
  if (typeof path === "string") return path;
  throw new TypeError(`A device is named by a path such as "${example}", not ${show(path)}.`);
}

async function directories(virtual = false): Promise<NodeDirectory[]> {
  return virtual ? [kernelNodes, await virtualNodes()] : [kernelNodes];
}

/** A virtual node keeps its name when it is replugged, so the name is all its identity. */
async function virtualNodes(): Promise<NodeDirectory> {
  const { listVirtual, openRegistered, watchVirtual } = await import("./driver/registry.ts");
  const { canonicalPath } = await import("./driver/directory.ts");
  return {
    list: () => listVirtual().map((path) => ({ path, stablePaths: [], label: "", fingerprint: path })),
    fingerprint: canonicalPath,
    open: openRegistered,
    watch: (changed) => watchVirtual(({ type, path }) => changed(type === "removed" ? [path] : [])),
  };
}
