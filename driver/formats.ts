// The formats, sizes and rates that a driver declares, and how to find the nearest to what an application asks for.

import { type Fraction, intervalFor, reduced } from "../common/fraction.ts";
import type { Size } from "../common/size.ts";
import { fieldCode } from "../image/field.ts";
import type { Colorimetry, Field } from "../image/format.ts";
import { normalizeFourcc } from "../image/fourcc.ts";
import type { MistakeReporter } from "../vb2/mistakes.ts";

/** Frames per second: a list, in which 29.97, 59.94 and the like stand for the exact NTSC fractions, or a range. */
export type Rates = readonly number[] | { readonly min: number; readonly max: number };

/** Exact frame intervals: a list, or every interval from the shortest to the longest, in steps if there is a `step`. */
export type Intervals = readonly Fraction[] | {
  readonly min: Fraction;
  readonly max: Fraction;
  readonly step?: Fraction;
};

/** The pictures that an analogue standard or digital timings carry. The size is that of a whole frame. */
export interface Signal extends Size {
  readonly interval: Fraction;
  readonly interlaced: boolean;
  readonly bottomFirst?: boolean;
  readonly pixelAspect?: Size;
}

/** Every size between two others. */
export interface SizeRange {
  /** The smallest size. */
  readonly min: Size;
  /** The largest size. */
  readonly max: Size;
  /** The distance between sizes. Default: 1 by 1. */
  readonly step?: Size;
}

/** One format that a port supports, with its sizes and rates. */
export interface FormatOffer {
  /** The V4L2 code, or a usual spelling of it. */
  readonly fourcc: string;
  /** A list, whose entries may have rates of their own, or a range. Only metadata has no sizes. */
  readonly sizes?: readonly (Size & { readonly rates?: Rates; readonly intervals?: Intervals })[] | SizeRange;
  /** The frame rates, the default first. A port with none has no `VIDIOC_G_PARM`. */
  readonly rates?: Rates;
  /** In place of `rates`: the exact frame intervals, the default first. */
  readonly intervals?: Intervals;
  /** The field orders, the default first. `sizes` are those of whole frames. Default: progressive only. */
  readonly fields?: readonly Field[];
  /** The shape of a pixel as a ratio, which `VIDIOC_CROPCAP` reports. Default: square. */
  readonly pixelAspect?: Size;
  /** Rows are padded to a multiple of this many bytes. Default: 1. */
  readonly strideAlignment?: number;
  /** The bytes that a buffer needs, for metadata, or in place of the guess for a compressed format. */
  readonly bufferSize?: number;
  /** How values map to colours. V4L2's defaults fill in the rest. */
  readonly colorimetry?: Partial<Colorimetry>;
  /** The name that people see. Common formats have the kernel's. */
  readonly description?: string;
  /** More `V4L2_FMT_FLAG_*` bits. `COMPRESSED` follows from the code. */
  readonly flags?: number;
}

/** The names that Linux gives to the common formats. */
// dprint-ignore
export const DESCRIPTIONS: Readonly<Record<string, string>> = {
  YUYV: "YUYV 4:2:2", YVYU: "YVYU 4:2:2", UYVY: "UYVY 4:2:2", VYUY: "VYUY 4:2:2",
  NV12: "Y/UV 4:2:0", NV21: "Y/VU 4:2:0", NV16: "Y/UV 4:2:2", NV61: "Y/VU 4:2:2", NV24: "Y/UV 4:4:4",
  NM12: "Y/UV 4:2:0 (N-C)", NM21: "Y/VU 4:2:0 (N-C)", YM12: "Planar YUV 4:2:0 (N-C)",
  YU12: "Planar YUV 4:2:0", YV12: "Planar YVU 4:2:0", "422P": "Planar YUV 4:2:2",
  RGB3: "24-bit RGB 8-8-8", BGR3: "24-bit BGR 8-8-8", RGBP: "16-bit RGB 5-6-5",
  AB24: "32-bit RGBA 8-8-8-8", XB24: "32-bit RGBX 8-8-8-8", AR24: "32-bit BGRA 8-8-8-8", XR24: "32-bit BGRX 8-8-8-8",
  BA24: "32-bit ARGB 8-8-8-8", BX24: "32-bit XRGB 8-8-8-8",
  GREY: "8-bit Greyscale", Y10: "10-bit Greyscale", Y12: "12-bit Greyscale", Y16: "16-bit Greyscale",
  Z16: "16-bit Depth", BA81: "8-bit Bayer BGBG/GRGR", GBRG: "8-bit Bayer GBGB/RGRG", GRBG: "8-bit Bayer GRGR/BGBG",
  RGGB: "8-bit Bayer RGRG/GBGB",
  MJPG: "Motion-JPEG", JPEG: "JFIF JPEG", H264: "H.264", HEVC: "HEVC", VP80: "VP8", VP90: "VP9", FWHT: "FWHT",
  UVCH: "UVC Payload Header Metadata",
};

const OFFER_OPTIONS = ["fourcc", "sizes", "rates", "intervals", "fields", "pixelAspect", "strideAlignment"]
  .concat("bufferSize", "colorimetry", "description", "flags");
const SIZE_OPTIONS = ["width", "height", "rates", "intervals"];
const COLORIMETRY_OPTIONS = ["colorspace", "encoding", "range", "transfer", "hueSteps"];
const UNIT: Size = { width: 1, height: 1 };

export function isRange(sizes: FormatOffer["sizes"]): sizes is SizeRange {
  return sizes !== undefined && !Array.isArray(sizes);
}

/** Checks a driver's formats, and spells their codes as the kernel does. Throws `TypeError` or `RangeError`. */
export function checkOffers(
  offers: readonly FormatOffer[],
  metadata: boolean,
  mistakes: MistakeReporter,
): FormatOffer[] {
  if (!Array.isArray(offers) || offers.length === 0) throw new TypeError("A port needs a list of one or more formats");
  return offers.map((offer: FormatOffer) => {
    const { sizes, rates, bufferSize } = offer;
    const fourcc = normalizeFourcc(offer.fourcc);
    mistakes.unknownOptions(offer, OFFER_OPTIONS, `the format ${fourcc}`);
    mistakes.unknownOptions(offer.colorimetry ?? {}, COLORIMETRY_OPTIONS, `the colorimetry of ${fourcc}`);
    if (isRange(sizes)) mistakes.unknownOptions(sizes, ["min", "max", "step"], `the size range of ${fourcc}`);
    const listed = isRange(sizes) ? [sizes.min, sizes.max, sizes.step ?? UNIT] : sizes ?? [];
    if (metadata ? bufferSize === undefined : listed.length === 0) {
      throw new TypeError(`The format ${fourcc} needs ${metadata ? "a bufferSize" : "sizes"}`);
    }
    const sound = listed.every((size) => isCount(size?.width) && isCount(size?.height));
    if (!sound || (isRange(sizes) && (sizes.min.width > sizes.max.width || sizes.min.height > sizes.max.height))) {
      throw new RangeError(`The format ${fourcc} cannot have the sizes ${JSON.stringify(sizes)}`);
    }
    const discrete = isRange(sizes) ? [] : sizes ?? [];
    // A whole `Format` may serve as a size.
    for (const size of discrete) if (!("fourcc" in size)) mistakes.unknownOptions(size, SIZE_OPTIONS, "a size");
    for (const each of [rates, ...discrete.map((size) => size.rates)]) {
      const numbers = each === undefined ? [1] : "min" in each ? [each.min, each.max] : each;
      if (numbers.length > 0 && numbers.every((rate) => rate >= 0.001 && rate <= 1e6)) continue;
      throw new RangeError(`The format ${fourcc} cannot have the rates ${JSON.stringify(each)}`);
    }
    for (const each of [offer.intervals, ...discrete.map((size) => size.intervals)]) {
      if (each === undefined || areIntervals(each)) continue;
      throw new RangeError(`The format ${fourcc} cannot have the intervals ${JSON.stringify(each)}`);
    }
    if (!isCount(offer.strideAlignment ?? 1)) {
      throw new RangeError(`The format ${fourcc} cannot have the strideAlignment ${offer.strideAlignment}`);
    }
    offer.fields?.forEach(fieldCode);
    return { ...offer, fourcc };
  });
}

function areIntervals(intervals: Intervals): boolean {
  const all = "min" in intervals ? [intervals.min, intervals.max, intervals.step ?? intervals.min] : intervals;
  if (!(all.length > 0 && all.every((each) => isCount(each?.numerator) && isCount(each?.denominator)))) return false;
  return !("min" in intervals) || rateOf(intervals.min) >= rateOf(intervals.max);
}

function isCount(value: number): boolean {
  return Number.isInteger(value) && value > 0 && value < 2 ** 32;
}

/** Kernel: `v4l2_find_nearest_size`, `v4l2_apply_frmsize_constraints`. */
export function nearestSize({ sizes }: FormatOffer, wanted: Size): Size {
  if (sizes === undefined) return UNIT;
  if (!isRange(sizes)) {
    return closest(sizes, ({ width, height }) => Math.abs(width - wanted.width) + Math.abs(height - wanted.height));
  }
  const { min, max, step = UNIT } = sizes;
  const along = (axis: keyof Size): number => {
    const steps = Math.min(Math.round((wanted[axis] - min[axis]) / step[axis]), (max[axis] - min[axis]) / step[axis]);
    return min[axis] + Math.max(0, Math.floor(steps)) * step[axis];
  };
  return { width: along("width"), height: along("height") };
}

/** The frame intervals of a size, or `undefined` if it has none or the format lacks that size. */
export function intervalsAt(offer: FormatOffer, { width, height }: Size): Intervals | undefined {
  const size: Size & Pick<FormatOffer, "rates" | "intervals"> = nearestSize(offer, { width, height });
  if (size.width !== width || size.height !== height) return undefined;
  const { intervals, rates } = size.intervals ?? size.rates ? size : offer;
  if (intervals !== undefined || rates === undefined) return intervals;
  return "min" in rates ? { min: intervalFor(rates.max), max: intervalFor(rates.min) } : rates.map(intervalFor);
}

/** The supported interval that is nearest to a frame rate, or the default one. */
export function nearestInterval(intervals: Intervals, rate: number | undefined): Fraction {
  if (!("min" in intervals)) {
    return rate === undefined ? intervals[0]! : closest(intervals, (listed) => Math.abs(rateOf(listed) - rate));
  }
  const { min, max, step } = intervals;
  const wanted = rate ?? 30;
  if (wanted >= rateOf(min)) return min;
  if (step === undefined) return wanted <= rateOf(max) ? max : intervalFor(wanted);
  const stepsTo = (rate: number): number => (1 / rate - 1 / rateOf(min)) * rateOf(step);
  const steps = Math.min(Math.round(stepsTo(wanted)), Math.floor(stepsTo(rateOf(max)) + 1e-9));
  const numerator = min.numerator * step.denominator + steps * step.numerator * min.denominator;
  return reduced(numerator, min.denominator * step.denominator);
}

/** The frames per second of an interval. */
export function rateOf({ numerator, denominator }: Fraction): number {
  return denominator / numerator;
}

/** A format as it is while a connector carries this signal: with one size and one rate. */
export function withSignal(offer: FormatOffer, signal: Signal): FormatOffer {
  const { width, height } = nearestSize(offer, signal);
  const fields = signal.interlaced ? offer.fields?.filter((field) => field !== "none") : ["none" as const];
  const unscaled = width === signal.width && height === signal.height;
  return {
    ...offer,
    sizes: [{ width, height, intervals: [signal.interval] }],
    fields: fields?.length ? fields : ["interlaced"],
    pixelAspect: offer.pixelAspect ?? (unscaled ? signal.pixelAspect : undefined),
  };
}

function closest<Item>(items: readonly Item[], distance: (item: Item) => number): Item {
  return items.reduce((best, item) => distance(item) < distance(best) ? item : best);
}
