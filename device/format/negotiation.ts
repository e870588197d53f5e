import * as z from "zod/mini";
import { count } from "../../common/options.ts";
import * as abi from "../../ffi/abi/mod.ts";
import { EINVAL } from "../../ffi/errno.ts";
import type { Colorimetry, Format } from "../../image/format.ts";
import { normalizeFourcc } from "../../image/fourcc.ts";
import type { BufferType } from "../buffer_type.ts";
import type { Link } from "../link.ts";
import { releaseClaim } from "./claim.ts";
import { decodeFormat, encodeFormat, type FormatProposal, readVisible } from "./format_struct.ts";
import { isSameRate, readInterval, requestRate, restoreInterval } from "./frame_rate.ts";
import { describeFourccs, fpsOf, type Fraction, listRates, listSizes } from "./listing.ts";

/** The picture to ask a device for. What is left out stays as the device has it. */
export interface FormatOptions {
  /** A fourcc or a usual spelling of one, such as `"MJPG"` or `"mjpeg"`. It is never substituted. */
  readonly format?: string;
  /** In pixels. Given alone, the height keeps the current shape. */
  readonly width?: number;
  /** In pixels. Given alone, the width keeps the current shape. */
  readonly height?: number;
  /** Frames per second, such as `30`, `7.5` or `29.97`. */
  readonly fps?: number;
  /** Whether the nearest size and rate will do, which is the default, or only the exact ones. */
  readonly match?: "nearest" | "exact";
}

/** The checks for `FormatOptions`. */
export const formatShape: Record<keyof FormatOptions, z.ZodMiniType> = {
  format: z.string(),
  width: count(1, 65535),
  height: count(1, 65535),
  fps: z.number().check(z.gte(0.0001), z.lte(100_000)),
  match: z.enum(["nearest", "exact"]),
};

/** What outputs and codecs may ask for as well. */
export interface FormatRequest extends FormatOptions {
  readonly bufferSize?: number;
  readonly colorimetry?: Partial<Colorimetry>;
  /** Of each memory plane. A driver may well ignore them. */
  readonly strides?: readonly number[];
}

/** The format and rate that a device granted. */
export interface StreamFormat extends Format {
  /** Frames per second, or `undefined` if the driver does not say. */
  readonly fps: number | undefined;
  /** Seconds per frame, exactly as the driver states them. */
  readonly interval: Fraction | undefined;
}

/** The current format and rate. Throws `V4l2Error`. */
export function readFormat(link: Link, type: BufferType): StreamFormat {
  return complete(link, type, decodeFormat(type, link.call(abi.VIDIOC_G_FMT, blankFormat(type))));
}

/** Sets what `request` names and returns what was granted. A refusal is a `V4l2Error` that lists the offers. */
export function negotiateFormat(link: Link, type: BufferType, request: FormatRequest): StreamFormat {
  try {
    return setFormatAndRate(link, type, request);
  } catch (error) {
    releaseClaim(link, type);
    throw error;
  }
}

function setFormatAndRate(link: Link, type: BufferType, request: FormatRequest): StreamFormat {
  const { format: fourcc, width, height, fps, bufferSize, colorimetry } = request;
  const changes = [fourcc, width, height, bufferSize, colorimetry].some((wish) => wish !== undefined);
  const format = changes ? setFormat(link, type, request) : readFormat(link, type);
  if (fps === undefined) return format;
  requestRate(link, type, format, fps);
  const granted = complete(link, type, format);
  if (request.match === "exact" && !isSameRate(granted.fps ?? 0, fps)) throw refusedRate(link, granted, fps);
  return granted;
}

function blankFormat(type: BufferType): abi.v4l2_format {
  return Object.assign(new abi.v4l2_format(), { type: type.code });
}

function complete(link: Link, type: BufferType, format: Format): StreamFormat {
  const interval = readInterval(link, type);
  return { ...format, visible: readVisible(link, type, format), fps: interval && fpsOf(interval), interval };
}

function setFormat(link: Link, type: BufferType, request: FormatRequest): StreamFormat {
  const offered = [...describeFourccs(link, type).keys()];
  const answer = link.ask(abi.VIDIOC_G_FMT, blankFormat(type));
  const current = answer && decodeFormat(type, answer);
  const proposal = propose(request, current, offered);
  const check = (granted: Format): void => {
    if (request.format !== undefined && granted.fourcc !== proposal.fourcc) {
      throw refusedFourcc(link, proposal, offered);
    }
    const { width = granted.width, height = granted.height, match } = request;
    if (match === "exact" && (width !== granted.width || height !== granted.height)) throw refusedSize(link, proposal);
  };
  // Tried first, so that a refusal leaves the device as it was. Some drivers only get the real call right.
  const trial = encodeFormat(type, proposal);
  if (link.attempt(abi.VIDIOC_TRY_FMT, trial) === 0) check(decodeFormat(type, trial));
  const interval = request.fps === undefined ? readInterval(link, type) : undefined;
  const struct = link.ask(abi.VIDIOC_S_FMT, encodeFormat(type, proposal));
  const granted = struct ? decodeFormat(type, struct) : current;
  if (granted === undefined) {
    throw offered.length > 0 ? refusedFourcc(link, proposal, offered) : link.failure(abi.VIDIOC_G_FMT, EINVAL);
  }
  check(granted);
  // A webcam goes back to its default rate even when the format stays the same.
  const isSame = granted.fourcc === current?.fourcc && granted.width === current.width
    && granted.height === current.height;
  if (isSame && interval !== undefined) restoreInterval(link, type, interval);
  return complete(link, type, granted);
}

function propose(request: FormatRequest, current: Format | undefined, offered: string[]): FormatProposal {
  const fourcc = request.format === undefined
    ? current?.fourcc ?? offered[0] ?? "YUYV"
    : normalizeFourcc(request.format, offered);
  const base = current?.width && current.height ? current : { width: 640, height: 480 };
  const scale = request.width ? request.width / base.width : (request.height ?? base.height) / base.height;
  const { width = Math.round(base.width * scale), height = Math.round(base.height * scale) } = request;
  const { bufferSize, colorimetry, strides } = request;
  return { fourcc, width, height, bufferSize, colorimetry, strides };
}

function refusal(link: Link, request: number, wanted: string, offers: string[]): Error {
  const list = offers.length > 0 ? `It offers ${offers.join(", ")}` : "It lists no others";
  return link.failure(request, EINVAL, `the device does not grant ${wanted}. ${list}`);
}

function refusedFourcc(link: Link, { fourcc }: FormatProposal, offered: string[]): Error {
  return refusal(link, abi.VIDIOC_S_FMT, fourcc, offered);
}

function refusedSize(link: Link, { fourcc, width, height }: FormatProposal): Error {
  const offers = listSizes(link, fourcc).map((size) =>
    size.kind === "discrete"
      ? `${size.width}x${size.height}`
      : `${size.minWidth}x${size.minHeight} to ${size.maxWidth}x${size.maxHeight} in steps of ${size.stepWidth}x${size.stepHeight}`
  );
  return refusal(link, abi.VIDIOC_S_FMT, `${fourcc} at ${width}x${height}`, offers);
}

function refusedRate(link: Link, format: StreamFormat, fps: number): Error {
  const round = (rate: number): number => Number(rate.toFixed(3));
  const offers = listRates(link, format).map((rate) =>
    rate.kind === "discrete" ? `${round(rate.fps)}` : `${round(rate.minFps)} to ${round(rate.maxFps)}`
  );
  return refusal(link, abi.VIDIOC_S_PARM, `${fps} fps in ${format.fourcc} at ${format.width}x${format.height}`, offers);
}
