// What a node is, and which queues follow from its capabilities.

import * as abi from "../ffi/abi/video.ts";
import { EINVAL } from "../ffi/errno.ts";
import { flagNames } from "./abi_names.ts";
import type { DeviceFile } from "./device_file.ts";
import type { Task } from "./tasks.ts";

/** Something that a node can do. Single- and multi-planar forms share a name. */
export type Capability =
  | "capture"
  | "output"
  | "mem2mem"
  | "metadata-capture"
  | "metadata-output"
  | "streaming"
  | "read-write"
  | "multiplanar"
  | "media-controller"
  | "overlay"
  | "vbi"
  | "tuner"
  | "modulator"
  | "audio"
  | "radio"
  | "sdr"
  | "touch";

/** What a node is for. */
export type DeviceKind = "capture" | "output" | "mem2mem" | "metadata" | "other";

/** A node's identity and capabilities. */
export interface DeviceInfo {
  /** The name that it was opened by. */
  readonly path: string;
  /** The product's name. */
  readonly card: string;
  /** The driver's name, such as `"uvcvideo"`. */
  readonly driver: string;
  /** Where it is attached, such as `"usb-0000:00:14.0-3"`. */
  readonly busInfo: string;
  /** The kernel version that the driver reports. */
  readonly version: string;
  /** What this node is for. One that can both capture and output, as a loopback can, is `"capture"`. */
  readonly kind: DeviceKind;
  /** What this node can do, whatever its siblings can. */
  readonly capabilities: readonly Capability[];
}

const MEM2MEM = abi.V4L2_CAP_VIDEO_M2M | abi.V4L2_CAP_VIDEO_M2M_MPLANE;

const CAPABILITY_BITS: Readonly<Record<Capability, number>> = {
  "capture": abi.V4L2_CAP_VIDEO_CAPTURE | abi.V4L2_CAP_VIDEO_CAPTURE_MPLANE,
  "output": abi.V4L2_CAP_VIDEO_OUTPUT | abi.V4L2_CAP_VIDEO_OUTPUT_MPLANE,
  "mem2mem": MEM2MEM,
  "metadata-capture": abi.V4L2_CAP_META_CAPTURE,
  "metadata-output": abi.V4L2_CAP_META_OUTPUT,
  "streaming": abi.V4L2_CAP_STREAMING,
  "read-write": abi.V4L2_CAP_READWRITE,
  "multiplanar": abi.V4L2_CAP_VIDEO_CAPTURE_MPLANE | abi.V4L2_CAP_VIDEO_OUTPUT_MPLANE | abi.V4L2_CAP_VIDEO_M2M_MPLANE,
  "media-controller": abi.V4L2_CAP_IO_MC,
  "overlay": abi.V4L2_CAP_VIDEO_OVERLAY | abi.V4L2_CAP_VIDEO_OUTPUT_OVERLAY,
  "vbi": abi.V4L2_CAP_VBI_CAPTURE | abi.V4L2_CAP_VBI_OUTPUT | abi.V4L2_CAP_SLICED_VBI_CAPTURE
    | abi.V4L2_CAP_SLICED_VBI_OUTPUT,
  "tuner": abi.V4L2_CAP_TUNER,
  "modulator": abi.V4L2_CAP_MODULATOR,
  "audio": abi.V4L2_CAP_AUDIO,
  "radio": abi.V4L2_CAP_RADIO,
  "sdr": abi.V4L2_CAP_SDR_CAPTURE | abi.V4L2_CAP_SDR_OUTPUT,
  "touch": abi.V4L2_CAP_TOUCH,
};

/** Asks the driver now, since a loopback's answer changes as producers come and go. Throws `V4l2Error`. */
export function* queryInfo(file: DeviceFile): Task<DeviceInfo> {
  const answer = yield* file.call(abi.VIDIOC_QUERYCAP, new abi.v4l2_capability());
  const bits = answer.capabilities & abi.V4L2_CAP_DEVICE_CAPS ? answer.device_caps : answer.capabilities;
  const capabilities = flagNames(bits, CAPABILITY_BITS);
  return {
    path: file.path,
    card: abi.readString(answer.card),
    driver: abi.readString(answer.driver),
    busInfo: abi.readString(answer.bus_info),
    version: [16, 8, 0].map((shift) => (answer.version >> shift) & 0xff).join("."),
    kind: kindOf(capabilities),
    capabilities,
  };
}

function kindOf(capabilities: readonly Capability[]): DeviceKind {
  const has = (name: Capability): boolean => capabilities.includes(name);
  if (has("touch")) return "other";
  // Loopback drivers report mem2mem beside capture and output; a real codec reports it alone.
  if (has("capture")) return "capture";
  if (has("output")) return "output";
  if (has("mem2mem")) return "mem2mem";
  return has("metadata-capture") || has("metadata-output") ? "metadata" : "other";
}

/** Which way pictures travel: from the device, or to it. */
export type Direction = "capture" | "output";

/** One of a node's queues, as ioctls name it. */
export interface BufferType {
  /** The `V4L2_BUF_TYPE_` number. */
  readonly code: number;
  readonly direction: Direction;
  readonly layout: "single" | "multi" | "metadata";
}

const CODES = {
  capture: {
    single: abi.V4L2_BUF_TYPE_VIDEO_CAPTURE,
    multi: abi.V4L2_BUF_TYPE_VIDEO_CAPTURE_MPLANE,
    metadata: abi.V4L2_BUF_TYPE_META_CAPTURE,
  },
  output: {
    single: abi.V4L2_BUF_TYPE_VIDEO_OUTPUT,
    multi: abi.V4L2_BUF_TYPE_VIDEO_OUTPUT_MPLANE,
    metadata: abi.V4L2_BUF_TYPE_META_OUTPUT,
  },
} as const;

/** Throws `TypeError` for anything but a direction. */
export function checkDirection(direction: unknown): Direction {
  if (direction === "capture" || direction === "output") return direction;
  throw new TypeError(`The direction must be "capture" or "output", not ${JSON.stringify(direction)}.`);
}

/** The node's queue in a direction: of video if it has one, else of metadata, else `undefined`. */
export function findBufferType({ capabilities }: DeviceInfo, direction: Direction): BufferType | undefined {
  const video = capabilities.includes(direction) || capabilities.includes("mem2mem");
  if (!video) return capabilities.includes(`metadata-${direction}`) ? metadataType(direction) : undefined;
  const layout = capabilities.includes("multiplanar") ? "multi" : "single";
  return { code: CODES[direction][layout], direction, layout };
}

/** Like `findBufferType`, but throws `V4l2Error` if the node has no such queue. */
export function requireBufferType(file: DeviceFile, info: DeviceInfo, direction: Direction): BufferType {
  const type = findBufferType(info, direction);
  if (type !== undefined) return type;
  const hint = direction === "capture" && info.kind === "output"
    ? ". A loopback device can once a program writes to it"
    : "";
  const explanation = `this node cannot ${direction} video; it has ${info.capabilities.join(", ")}${hint}`;
  throw file.failure(direction, EINVAL, explanation);
}

export function metadataType(direction: Direction): BufferType {
  return { code: CODES[direction].metadata, direction, layout: "metadata" };
}

/** A `v4l2_selection` for one direction. The single-planar types stand for both layouts. */
export function blankSelection(direction: Direction): abi.v4l2_selection {
  return Object.assign(new abi.v4l2_selection(), { type: CODES[direction].single });
}
