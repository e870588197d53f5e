import * as abi from "../ffi/abi/video.ts";
import { EINVAL } from "../ffi/errno.ts";
import type { DeviceFile } from "./device_file.ts";
import type { DeviceInfo } from "./info.ts";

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
