import { type Fraction, isSameRate } from "../../common/fraction.ts";
import { count } from "../../common/options.ts";
import * as is from "../../common/schema.ts";
import type { Size } from "../../common/size.ts";
import * as abi from "../../ffi/abi/video.ts";
import { EINVAL } from "../../ffi/errno.ts";
import { FIELDS, frameHeight, isSingleField } from "../../image/field.ts";
import type { Colorimetry, Field, Format } from "../../image/format.ts";
import { normalizeFourcc } from "../../image/fourcc.ts";
import { isJpeg, isSameKind, rawFormat } from "../../image/raw_formats.ts";
import type { DeviceFile } from "../device_file.ts";
import { unlessRefused } from "../error.ts";
import type { BufferType } from "../info.ts";
import type { Task } from "../tasks.ts";
import type { FormatProposal } from "./format_struct.ts";
import { decodeFormat, encodeFormat, readPixelAspect, readVisible, selectVisible } from "./format_struct.ts";
import { readInterval, readSignalInterval, requestRate, restoreInterval } from "./frame_rate.ts";
import { fpsOf, type FrameSize, includesSize, listFourccs, listRates, listSizes, nearestRate } from "./listing.ts";

/** A rate within this share of the wanted one is no reason to change the format. */
const RATE_SLACK = 0.1;

/** The picture to ask a device for. What is left out stays as the device has it. */
export interface FormatOptions {
  /**
   * A fourcc or a usual spelling of one, such as `"MJPG"` or `"mjpeg"`. It is never substituted, except by another name
   * for the same bytes: JPEG and MJPG, or NV12 and NM12. Without it, a camera keeps its format unless another comes
   * closer to the size and rate.
   */
  readonly format?: string;
  /** In pixels. Given alone, the height keeps the current shape. */
  readonly width?: number;
  /** In pixels. Given alone, the width keeps the current shape. */
  readonly height?: number;
  /** Frames per second, such as `30`, `7.5` or `29.97`. */
  readonly fps?: number;
  /** The field order of interlaced video. It is never substituted. */
  readonly field?: Field;
  /** Whether the nearest size and rate will do, which is the default, or only the exact ones. */
  readonly match?: "nearest" | "exact";
}

/** The checks for `FormatOptions`. */
export const formatShape: Record<keyof FormatOptions, is.Schema> = {
  format: is.string,
  width: count(1, 65535),
  height: count(1, 65535),
  fps: is.number(0.0001, 100_000),
  field: is.oneOf(FIELDS),
  match: is.oneOf(["nearest", "exact"]),
};

/** What outputs and codecs may ask for as well. */
export interface FormatRequest extends FormatOptions {
  readonly bufferSize?: number;
  /** Like `field`, but the driver may grant another. */
  readonly preferredField?: Field;
  readonly colorimetry?: Partial<Colorimetry>;
  /** Of each memory plane. A driver may well ignore them. */
  readonly strides?: readonly number[];
}

/** The format and rate that a device granted. */
export interface StreamFormat extends Format {
  /** Frames per second, from the driver or else from the timings or standard. `undefined` if none of them says. */
  readonly fps: number | undefined;
  /** Seconds per frame, exactly as the driver states them. */
  readonly interval: Fraction | undefined;
}

/** The current format and rate. Throws `V4l2Error`. */
export function* readFormat(file: DeviceFile, type: BufferType): Task<StreamFormat> {
  return yield* complete(file, type, decodeFormat(type, yield* file.call(abi.VIDIOC_G_FMT, blankFormat(type))));
}

/** The current format without its rate or rectangles, or `undefined` if the driver has none yet. */
export function* peekFormat(file: DeviceFile, type: BufferType): Task<Format | undefined> {
  const answer = yield* file.ask(abi.VIDIOC_G_FMT, blankFormat(type));
  return answer && decodeFormat(type, answer);
}

/** Sets what `request` names and returns what was granted. A refusal is a `V4l2Error` that lists what is offered. */
export function negotiateFormat(file: DeviceFile, type: BufferType, request: FormatRequest): Task<StreamFormat> {
  return restoreFormatOnFailure(file, type, setFormatAndRate(file, type, request));
}

/** Like `negotiateFormat`, for a camera. `keepCompose` says that the user has chosen the compose rectangle. */
export function* negotiateCameraFormat(
  file: DeviceFile,
  type: BufferType,
  request: FormatRequest,
  keepCompose: boolean,
): Task<StreamFormat> {
  const before = yield* peekFormat(file, type);
  const format = request.format ?? (before && (yield* chooseFourcc(file, type, request, before)));
  const granted = yield* negotiateFormat(file, type, { ...request, format });
  const { width, height, visible } = granted;
  const isResized = width !== before?.width || height !== before.height;
  if (keepCompose || !isResized || (visible.width === width && visible.height === height)) return granted;
  // A driver that can compose keeps the rectangle of a smaller format, and fills only that part of the new one.
  yield* selectVisible(file, type, granted);
  return yield* readFormat(file, type);
}

/** Another format that comes closer to the size and rate than the current one, as MJPG does on a USB 2 webcam. */
function* chooseFourcc(
  file: DeviceFile,
  type: BufferType,
  request: FormatRequest,
  current: Format,
): Task<string | undefined> {
  if ((request.width ?? request.height ?? request.fps) === undefined) return undefined;
  const size = wantedSize(request, current);
  let least = yield* shortfall(file, current.fourcc, size, request.fps);
  let best: string | undefined;
  const family = rawFormat(current.fourcc)?.model;
  for (const fourcc of least > RATE_SLACK ? yield* listFourccs(file, type) : []) {
    // Nobody who leaves the format open expects H.264, or depth in place of colour.
    const model = rawFormat(fourcc)?.model;
    if (!isJpeg(fourcc) && (model === undefined || (model !== family && model !== "yuv" && model !== "rgb"))) continue;
    const missed = yield* shortfall(file, fourcc, size, request.fps);
    if (missed < least) [best, least] = [fourcc, missed];
    if (least === 0) break;
  }
  return best;
}

/** By what share of `fps` a format misses it, or `Infinity` if it lacks the size. What is not listed counts as met. */
function* shortfall(file: DeviceFile, fourcc: string, size: Size, fps: number | undefined): Task<number> {
  const sizes = yield* listSizes(file, fourcc);
  if (sizes.length > 0 && !sizes.some((listed) => includesSize(listed, size))) return Infinity;
  if (fps === undefined) return 0;
  return Math.abs((nearestRate(yield* listRates(file, { fourcc, ...size }), fps) ?? fps) - fps) / fps;
}

/** Runs a task that may set the format and rate. If it fails, they go back to what they were. */
export function* restoreFormatOnFailure<Result>(file: DeviceFile, type: BufferType, task: Task<Result>): Task<Result> {
  const before = yield* unlessRefused(file.ask(abi.VIDIOC_G_FMT, blankFormat(type)));
  const interval = yield* unlessRefused(readInterval(file, type));
  try {
    return yield* task;
  } catch (error) {
    const now = blankFormat(type);
    if (before !== undefined && (yield* file.attempt(abi.VIDIOC_G_FMT, now)) === 0) {
      if (now.bytes.some((byte, index) => byte !== before.bytes[index])) yield* file.attempt(abi.VIDIOC_S_FMT, before);
      if (interval !== undefined) yield* unlessRefused(restoreInterval(file, type, interval), "ENODEV");
    }
    yield* releaseOwnership(file, type);
    throw error;
  }
}

/**
 * Lets other files use a queue that has no buffers. uvcvideo and newer v4l2loopbacks, both single-planar, make the
 * file that sets a format or a rate the queue's owner, until it closes or asks for no buffers.
 */
export function* releaseOwnership(file: DeviceFile, { code: type, layout }: BufferType): Task {
  if (layout !== "single") return;
  const queue = { type, memory: abi.V4L2_MEMORY_MMAP };
  const isEmpty = (yield* file.attempt(abi.VIDIOC_QUERYBUF, Object.assign(new abi.v4l2_buffer(), queue))) === -EINVAL;
  if (isEmpty) yield* file.attempt(abi.VIDIOC_REQBUFS, Object.assign(new abi.v4l2_requestbuffers(), queue));
}

/** The offered fourcc that a user's spelling means, or the plain code if the device offers nothing of that kind. */
export function matchFourcc(spelling: string, offered: readonly string[]): string {
  const fourcc = normalizeFourcc(spelling, offered);
  return offered.includes(fourcc) ? fourcc : offered.find((other) => isSameKind(other, fourcc)) ?? fourcc;
}

/** The size that a request means. A side that it leaves out keeps the current shape. */
export function wantedSize(request: FormatOptions, current: (Size & { field?: Field }) | undefined): Size {
  const { field = current?.field } = request;
  const base = current?.width && current.height
    ? { width: current.width, height: frameHeight(current) / (isSingleField(field) ? 2 : 1) }
    : { width: 640, height: 480 };
  const scale = request.width ? request.width / base.width : (request.height ?? base.height) / base.height;
  const { width = Math.round(base.width * scale), height = Math.round(base.height * scale) } = request;
  return { width, height };
}

function* setFormatAndRate(file: DeviceFile, type: BufferType, request: FormatRequest): Task<StreamFormat> {
  const { format: fourcc, width, height, field, fps, bufferSize, colorimetry } = request;
  const changes = [fourcc, width, height, field, bufferSize, colorimetry].some((wish) => wish !== undefined);
  if (fps === undefined && !changes) return yield* readFormat(file, type);
  const format = changes ? yield* setFormat(file, type, request) : yield* readFormat(file, type);
  if (fps !== undefined) yield* requestRate(file, type, format, fps);
  const granted = yield* complete(file, type, format);
  if (request.match !== "exact" || fps === undefined || isSameRate(granted.fps ?? 0, fps)) return granted;
  throw yield* refusedRate(file, granted, fps);
}

function blankFormat(type: BufferType): abi.v4l2_format {
  return Object.assign(new abi.v4l2_format(), { type: type.code });
}

/** Adds to a format what other requests than `VIDIOC_G_FMT` tell about it. */
function* complete(file: DeviceFile, type: BufferType, format: Format): Task<StreamFormat> {
  if (type.layout === "metadata") return { ...format, fps: undefined, interval: undefined };
  const interval = (yield* readInterval(file, type)) ?? (yield* readSignalInterval(file));
  const visible = yield* readVisible(file, type, format);
  const pixelAspect = type.direction === "capture" ? yield* readPixelAspect(file, { ...format, visible }) : undefined;
  return { ...format, visible, ...pixelAspect && { pixelAspect }, fps: interval && fpsOf(interval), interval };
}

function* setFormat(file: DeviceFile, type: BufferType, request: FormatRequest): Task<Format> {
  const offered = yield* listFourccs(file, type);
  const current = yield* peekFormat(file, type);
  const { format, bufferSize, colorimetry, strides } = request;
  const proposal: FormatProposal = {
    fourcc: format === undefined ? current?.fourcc ?? offered[0] ?? "YUYV" : matchFourcc(format, offered),
    field: request.field ?? request.preferredField
      ?? (type.direction === "output" ? "none" : current && (current.field ?? "none")),
    ...{ ...wantedSize(request, current), bufferSize, colorimetry, strides },
  };
  function* check({ fourcc, width, height, field = "none" }: Format): Task {
    if (format !== undefined && fourcc !== proposal.fourcc) throw refusedFourcc(file, proposal, offered);
    // "interlaced" leaves the order open, so either order answers it.
    if (!field.startsWith(request.field ?? "")) {
      throw refusal(file, abi.VIDIOC_S_FMT, `the field order ${request.field}`, [field]);
    }
    const isExact = (request.width ?? width) === width && (request.height ?? height) === height;
    if (request.match === "exact" && !isExact) throw yield* refusedSize(file, proposal);
  }
  // A trial spares the device a change that must be undone, but costs a webcam five transfers.
  if (!(yield* isListed(file, request, proposal, offered))) {
    const trial = encodeFormat(type, proposal);
    if ((yield* file.attempt(abi.VIDIOC_TRY_FMT, trial)) === 0) yield* check(decodeFormat(type, trial));
  }
  const interval = request.fps === undefined ? yield* readInterval(file, type) : undefined;
  const struct = yield* file.ask(abi.VIDIOC_S_FMT, encodeFormat(type, proposal));
  const granted = struct ? decodeFormat(type, struct) : current;
  if (granted === undefined) {
    throw offered.length > 0 ? refusedFourcc(file, proposal, offered) : file.failure(abi.VIDIOC_G_FMT, EINVAL);
  }
  yield* check(granted);
  // A webcam goes back to its default rate even when the format stays the same.
  if (interval !== undefined && current !== undefined && isSamePicture(granted, current)) {
    yield* restoreInterval(file, type, interval);
  }
  return granted;
}

/** True if two formats have the same fourcc, size and field order. */
export function isSamePicture(a: Format, b: Format): boolean {
  return a.fourcc === b.fourcc && a.width === b.width && a.height === b.height && a.field === b.field;
}

/** True if the driver's lists have all that a request insists on. Throws for an exact rate that they rule out. */
function* isListed(
  file: DeviceFile,
  request: FormatRequest,
  proposal: FormatProposal,
  offered: string[],
): Task<boolean> {
  if (!offered.includes(proposal.fourcc) || request.field !== undefined) return false;
  if (request.match !== "exact") return true;
  const sizes = yield* listSizes(file, proposal.fourcc);
  if (!sizes.some((size) => size.kind === "discrete" && includesSize(size, proposal))) return false;
  const { fps } = request;
  if (fps === undefined || isSameRate(nearestRate(yield* listRates(file, proposal), fps) ?? fps, fps)) return true;
  throw yield* refusedRate(file, proposal, fps);
}

/** The error for what was `wanted` and not granted. If the driver lists that very thing, the message says so. */
function refusal(file: DeviceFile, request: number, wanted: string, offers: string[], listedAs = wanted): Error {
  const others = offers.filter((offer) => offer !== listedAs);
  const isListed = others.length < offers.length;
  const problem = isListed
    ? `the driver lists ${wanted}, but does not grant it with its present input, size and other settings`
    : `the device does not grant ${wanted}`;
  const list = others.length > 0
    ? `It ${isListed ? "also lists" : "offers"} ${others.join(", ")}`
    : "It lists no others";
  return file.failure(request, EINVAL, `${problem}. ${list}`);
}

function refusedFourcc(file: DeviceFile, { fourcc }: FormatProposal, offered: string[]): Error {
  return refusal(file, abi.VIDIOC_S_FMT, fourcc, offered);
}

function* refusedSize(file: DeviceFile, { fourcc, width, height }: FormatProposal): Task<Error> {
  const sizes = yield* listSizes(file, fourcc);
  const within = sizes.find((size) => includesSize(size, { width, height }) && isOnStep(size, { width, height }));
  const listedAs = within && describeSize(within);
  return refusal(file, abi.VIDIOC_S_FMT, `${fourcc} at ${width}x${height}`, sizes.map(describeSize), listedAs);
}

function isOnStep(size: FrameSize, { width, height }: Size): boolean {
  return size.kind === "discrete"
    || ((width - size.minWidth) % size.stepWidth === 0 && (height - size.minHeight) % size.stepHeight === 0);
}

function describeSize(size: FrameSize): string {
  if (size.kind === "discrete") return `${size.width}x${size.height}`;
  const { minWidth, minHeight, maxWidth, maxHeight, stepWidth, stepHeight } = size;
  return `${minWidth}x${minHeight} to ${maxWidth}x${maxHeight} in steps of ${stepWidth}x${stepHeight}`;
}

function* refusedRate(file: DeviceFile, format: Size & { fourcc: string }, fps: number): Task<Error> {
  const round = (rate: number): string => String(Number(rate.toPrecision(5)));
  const offers = (yield* listRates(file, format)).map((rate) =>
    rate.kind === "discrete" ? round(rate.fps) : `${round(rate.minFps)} to ${round(rate.maxFps)}`
  );
  const wanted = `${fps} fps in ${format.fourcc} at ${format.width}x${format.height}`;
  return refusal(file, abi.VIDIOC_S_PARM, wanted, offers, round(fps));
}
