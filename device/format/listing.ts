// What a device offers: formats, their sizes, and the rates at each size.

import type { Fraction } from "../../common/fraction.ts";
import type { Size } from "../../common/size.ts";
import * as abi from "../../ffi/abi/video.ts";
import { fourccCode, fourccName } from "../../image/fourcc.ts";
import type { Budget, DeviceFile } from "../device_file.ts";
import type { BufferType } from "../info.ts";
import { collect, type Task } from "../tasks.ts";

/** One frame rate, or a range of them. */
export type FrameRate =
  | { readonly kind: "discrete"; readonly fps: number; /** Seconds per frame. */ readonly interval: Fraction }
  | { readonly kind: "range"; readonly minFps: number; readonly maxFps: number };

/** One size, or a range of them. A range's rates are those at its largest size. */
export type FrameSize =
  | { readonly kind: "discrete"; readonly width: number; readonly height: number; readonly rates: FrameRate[] }
  | {
    readonly kind: "range";
    readonly minWidth: number;
    readonly maxWidth: number;
    readonly stepWidth: number;
    readonly minHeight: number;
    readonly maxHeight: number;
    readonly stepHeight: number;
    readonly rates: FrameRate[];
  };

/** A pixel format that a device offers. */
export interface OfferedFormat {
  /** Its code, such as `"YUYV"`. */
  readonly fourcc: string;
  /** The driver's words for it. */
  readonly description: string;
  /** Whether its frames vary in length. */
  readonly compressed: boolean;
  /** Its sizes, or none if the driver does not list them. */
  readonly sizes: FrameSize[];
}

const MOST_SIZES = 512;
const MOST_RATES = 64;
/** Bounds the nested lists together, which their own limits would not do well enough. */
const MOST_RATES_IN_ALL = 20_000;

/** The driver's format descriptions by fourcc. Duplicates are left out. A media bus code narrows the list. */
export function* describeFourccs(file: DeviceFile, type: BufferType, busCode = 0): Task<Map<string, abi.v4l2_fmtdesc>> {
  const found = new Map<string, abi.v4l2_fmtdesc>();
  const question = { type: type.code, mbus_code: busCode };
  for (const entry of yield* file.enumerate(abi.VIDIOC_ENUM_FMT, abi.v4l2_fmtdesc, { question })) {
    const fourcc = fourccName(entry.pixelformat);
    if (!found.has(fourcc)) found.set(fourcc, entry);
  }
  return found;
}

/** The fourccs of one queue. */
export function* listFourccs(file: DeviceFile, type: BufferType, busCode = 0): Task<string[]> {
  return [...(yield* describeFourccs(file, type, busCode)).keys()];
}

/** Every format of one queue, with sizes and rates. */
export function* listFormats(file: DeviceFile, type: BufferType): Task<OfferedFormat[]> {
  const budget = { left: MOST_RATES_IN_ALL };
  return yield* collect(yield* describeFourccs(file, type), function*([fourcc, entry]) {
    return {
      fourcc,
      description: abi.readString(entry.description),
      compressed: (entry.flags & abi.V4L2_FMT_FLAG_COMPRESSED) !== 0,
      sizes: yield* listSizes(file, fourcc, budget),
    };
  });
}

/** The sizes of one format. Rates are listed for as long as `rateBudget` lasts. */
export function* listSizes(file: DeviceFile, fourcc: string, rateBudget: Budget = { left: 0 }): Task<FrameSize[]> {
  const isRange = ({ type }: abi.v4l2_frmsizeenum): boolean => type !== abi.V4L2_FRMSIZE_TYPE_DISCRETE;
  const limits = { question: { pixel_format: fourccCode(fourcc) }, budget: { left: MOST_SIZES }, isLast: isRange };
  const sizes = new Map<string, FrameSize>();
  for (const entry of yield* file.enumerate(abi.VIDIOC_ENUM_FRAMESIZES, abi.v4l2_frmsizeenum, limits)) {
    const { discrete, stepwise } = entry;
    const { width, height } = isRange(entry) ? { width: stepwise.max_width, height: stepwise.max_height } : discrete;
    const key = isRange(entry) ? "range" : `${width}x${height}`;
    if (sizes.has(key)) continue;
    const rates = yield* listRates(file, { fourcc, width, height }, Math.min(MOST_RATES, rateBudget.left));
    rateBudget.left -= rates.length;
    sizes.set(key, isRange(entry) ? sizeRange(stepwise, rates) : { kind: "discrete", width, height, rates });
  }
  return [...sizes.values()];
}

/** True if a size is this listed one, or lies within this listed range. Steps are left to the driver. */
export function includesSize(listed: FrameSize, { width, height }: Size): boolean {
  if (listed.kind === "discrete") return listed.width === width && listed.height === height;
  return width >= listed.minWidth && width <= listed.maxWidth && height >= listed.minHeight
    && height <= listed.maxHeight;
}

function sizeRange(range: abi.v4l2_frmsize_stepwise, rates: FrameRate[]): FrameSize {
  const across = { minWidth: range.min_width, maxWidth: range.max_width, stepWidth: range.step_width || 1 };
  const down = { minHeight: range.min_height, maxHeight: range.max_height, stepHeight: range.step_height || 1 };
  return { kind: "range", ...across, ...down, rates };
}

/** The rates at one format and size. Those that a driver states as 0 or 0/0 are left out. */
export function* listRates(file: DeviceFile, format: Size & { fourcc: string }, most = MOST_RATES): Task<FrameRate[]> {
  const { fourcc, width, height } = format;
  const rates: FrameRate[] = [];
  const isRange = ({ type }: abi.v4l2_frmivalenum): boolean => type !== abi.V4L2_FRMIVAL_TYPE_DISCRETE;
  const question = { pixel_format: fourccCode(fourcc), width, height };
  const limits = { question, budget: { left: most }, isLast: isRange };
  for (const entry of yield* file.enumerate(abi.VIDIOC_ENUM_FRAMEINTERVALS, abi.v4l2_frmivalenum, limits)) {
    const { discrete, stepwise } = entry;
    if (isRange(entry)) {
      const maxFps = fpsOf(stepwise.min);
      return maxFps === undefined ? rates : [...rates, { kind: "range", minFps: fpsOf(stepwise.max) ?? 0, maxFps }];
    }
    const fps = fpsOf(discrete);
    const { numerator, denominator } = discrete;
    if (fps !== undefined) rates.push({ kind: "discrete", fps, interval: { numerator, denominator } });
  }
  return rates;
}

/** Frames per second for an interval, or `undefined` if it holds a zero. */
export function fpsOf({ numerator, denominator }: Fraction): number | undefined {
  return numerator > 0 && denominator > 0 ? denominator / numerator : undefined;
}

/** The listed rate that is nearest to `fps`, or `undefined` if none is listed. */
export function nearestRate(rates: readonly FrameRate[], fps: number): number | undefined {
  return rates.map((rate) => rate.kind === "discrete" ? rate.fps : Math.min(rate.maxFps, Math.max(rate.minFps, fps)))
    .sort((a, b) => Math.abs(a - fps) - Math.abs(b - fps))[0];
}
