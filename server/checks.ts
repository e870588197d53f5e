// The schemas for the server's options and for the bodies of requests.

import { abortSignal, count, optionsOf } from "../common/options.ts";
import * as is from "../common/schema.ts";
import { isCompleteJpeg } from "../image/mod.ts";
import { DRAWABLE_TEXT, isDrawable } from "./encoding/text.ts";
import type { CameraOptions, HandlerOptions, ServeOptions } from "./options.ts";

type Shape<Options> = Record<keyof Options, is.Schema>;

/** What a request may change about the picture. */
export type FormatChange = Pick<CameraOptions, "format" | "width" | "height" | "fps">;

/** `wanted` completes the words "must be". */
function text(wanted: string, pattern: RegExp = /^[^\0]+$/): is.Schema {
  return is.where<string>((value) => pattern.test(value), wanted, is.string);
}

function milliseconds(least: number): is.Schema {
  return is.number(least, 2 ** 31 - 1);
}

function areCameraNames(names: readonly string[]): boolean {
  return names.length > 0 && names.every((name) => /^[\w-]+$/.test(name));
}

const flag = is.boolean;
const controls = is.recordOf(
  is.union([is.number(), is.boolean, is.string], "a number, a boolean or a string"),
  "an object of control names and values",
);

const sampleRange = is.where<{ low: number; high: number }>(
  ({ low, high }) => low < high,
  "a range whose low is below its high",
  is.objectOf({ low: count(0, 65535), high: count(0, 65535) }),
);

const formatShape: Shape<FormatChange> = {
  format: text("a fourcc such as \"MJPG\""),
  width: count(1, 65535),
  height: count(1, 65535),
  fps: is.number(0.001, 100_000),
};

const cameraShape: Shape<CameraOptions> = {
  ...formatShape,
  device: text("a path"),
  input: is.union([count(0, 255), is.string], "an index or a name"),
  buffers: count(1, 1024),
  memory: is.oneOf(["mmap", "userptr", "dmabuf", "read"]),
  dvTimings: flag,
  standard: text("a name such as \"PAL\""),
  edid: is.where(
    (value) => value instanceof Uint8Array || value === "720p" || value === "1080p",
    "bytes, \"720p\" or \"1080p\"",
  ),
  pipeline: is.union([flag, is.string], "a boolean or an entity's name"),
  timeout: milliseconds(1),
  persistent: flag,
  retryDelay: milliseconds(1),
  controls,
  encoder: text(
    "\"auto\", \"cpu\", \"camera\", \"m2m\" or the path of an encoder",
    /^((auto|cpu|camera|m2m)$|\/|virtual:)/,
  ),
  quality: count(1, 100),
  workers: count(0, 256),
  dropSameFrames: count(0, 1_000_000),
  slowdown: flag,
  sleepAfter: milliseconds(0),
  warmup: count(0, 10_000),
  rotate: is.oneOf([0, 90, 180, 270]),
  flipHorizontal: flag,
  flipVertical: flag,
  streamWidth: count(2, 65535),
  streamHeight: count(2, 65535),
  recompress: flag,
  text: is.where(isDrawable, DRAWABLE_TEXT, is.string),
  stretch: is.union([flag, sampleRange], "a boolean, or an object with low and high"),
  deinterlace: flag,
  swapRgb: flag,
  allowTruncated: flag,
  h264Encoder: text("the path of an encoder"),
  h264Bitrate: count(1000, 2 ** 31 - 1),
  h264Gop: count(0, 2 ** 31 - 1),
  placeholder: is.where((value) => value instanceof Uint8Array && isCompleteJpeg(value), "the bytes of a whole JPEG"),
};

const handlerShape: Shape<HandlerOptions> = {
  ...cameraShape,
  cameras: is.where(
    (cameras) => areCameraNames(Object.keys(cameras as object)),
    "one or more cameras, named with letters, digits, \"-\" and \"_\"",
    is.recordOf(optionsOf<CameraOptions>(cameraShape), "an object of names and camera options"),
  ),
  basePath: text("a path such as \"/webcam\"", /^(\/[\w~-][\w.~-]*)*\/?$/),
  auth: is.objectOf({ user: text("a name without a colon", /^[^:]+$/), password: is.string }),
  allowOrigin: text("an origin such as \"https://example.com\", or \"*\"", /^[!-~]+$/),
  allowChanges: flag,
  allowedHosts: is.arrayOf(text("a host name without a port", /^([\w.-]+|\[[\da-f:.]+\])$/i)),
  static: text("the path of a folder"),
  instanceId: text("made of letters, digits and . / + _ -", /^[\w./+-]*$/),
  maxViewers: count(1, 1_000_000),
  viewerTimeout: milliseconds(0),
  maxBodySize: count(1, 2 ** 30),
  log: is.callback,
  signal: abortSignal,
};

const serveShape: Shape<ServeOptions> = {
  ...handlerShape,
  host: text("an address or a host name"),
  port: count(0, 65535),
  unix: text("a path"),
  unixMode: count(0, 0o777),
  tcpNoDelay: flag,
  fd: count(0, 2 ** 31 - 1),
  notifySystemd: flag,
  idleTimeout: milliseconds(0),
};

export const handlerSchema: is.Schema<HandlerOptions> = optionsOf<HandlerOptions>(handlerShape);
export const serveSchema: is.Schema<ServeOptions> = optionsOf<ServeOptions>(serveShape);
export const formatChangeSchema: is.Schema<FormatChange> = optionsOf<FormatChange>(formatShape);
export const controlChangeSchema = controls as is.Schema<NonNullable<CameraOptions["controls"]>>;
