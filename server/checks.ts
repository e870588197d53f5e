// The schemas for the server's options and for the bodies of requests.

import * as z from "zod/mini";
import { abortSignal, count, optionsOf } from "../common/options.ts";
import { isCompleteJpeg } from "../image/mod.ts";
import type { CameraOptions, HandlerOptions, ServeOptions } from "./options.ts";

type Shape<Options> = Record<keyof Options, z.ZodMiniType>;

/** What a request may change about the picture. */
export type FormatChange = Pick<CameraOptions, "format" | "width" | "height" | "fps">;

/** `wanted` completes the words "must be". */
function text(wanted: string, pattern: RegExp = /^[^\0]+$/): z.ZodMiniType {
  return z.string().check(z.refine((value) => pattern.test(value), wanted));
}

function milliseconds(least: number): z.ZodMiniType {
  return z.number().check(z.gte(least), z.lte(2 ** 31 - 1));
}

function named(values: z.ZodMiniType, wanted: string): z.ZodMiniType {
  const isObject = (value: unknown): boolean => typeof value === "object" && value !== null && !Array.isArray(value);
  return z.pipe(z.custom<Record<string, unknown>>(isObject, { error: wanted }), z.record(z.string(), values));
}

function areCameraNames(names: readonly string[]): boolean {
  return names.length > 0 && names.every((name) => /^[\w-]+$/.test(name));
}

const flag = z.boolean();
const controls = named(
  z.union([z.number(), z.boolean(), z.string()], "a number, a boolean or a string"),
  "an object of control names and values",
);

const formatShape: Shape<FormatChange> = {
  format: text("a fourcc such as \"MJPG\""),
  width: count(1, 65535),
  height: count(1, 65535),
  fps: z.number().check(z.gte(0.001), z.lte(100_000)),
};

const cameraShape: Shape<CameraOptions> = {
  ...formatShape,
  device: text("a path"),
  input: z.union([count(0, 255), z.string()], "an index or a name"),
  buffers: count(1, 1024),
  memory: z.enum(["mmap", "userptr", "dmabuf", "read"]),
  dvTimings: flag,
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
  placeholder: z.custom((value) => value instanceof Uint8Array && isCompleteJpeg(value), {
    error: "the bytes of a whole JPEG",
  }),
};

const handlerShape: Shape<HandlerOptions> = {
  ...cameraShape,
  cameras: named(optionsOf<CameraOptions>(cameraShape), "an object of names and camera options").check(z.refine(
    (cameras) => areCameraNames(Object.keys(cameras as object)),
    "one or more cameras, named with letters, digits, \"-\" and \"_\"",
  )),
  basePath: text("a path such as \"/webcam\"", /^(\/[\w~-][\w.~-]*)*\/?$/),
  auth: z.strictObject({ user: text("a name without a colon", /^[^:]+$/), password: z.string() }),
  allowOrigin: text("an origin such as \"https://example.com\", or \"*\"", /^[!-~]+$/),
  allowChanges: flag,
  allowedHosts: z.array(text("a host name without a port", /^([\w.-]+|\[[\da-f:.]+\])$/i)),
  static: text("the path of a folder"),
  maxViewers: count(1, 1_000_000),
  viewerTimeout: milliseconds(0),
  maxBodySize: count(1, 2 ** 30),
  log: z.custom((value) => typeof value === "function", { error: "a function" }),
  signal: abortSignal,
};

const serveShape: Shape<ServeOptions> = {
  ...handlerShape,
  host: text("an address or a host name"),
  port: count(0, 65535),
  unix: text("a path"),
  unixMode: count(0, 0o777),
  tcpNoDelay: flag,
};

export const handlerSchema: z.ZodMiniType<HandlerOptions> = optionsOf<HandlerOptions>(handlerShape);
export const serveSchema: z.ZodMiniType<ServeOptions> = optionsOf<ServeOptions>(serveShape);
export const formatChangeSchema: z.ZodMiniType<FormatChange> = optionsOf<FormatChange>(formatShape);
export const controlChangeSchema = controls as z.ZodMiniType<NonNullable<CameraOptions["controls"]>>;
