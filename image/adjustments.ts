import { aspectOf } from "../common/fraction.ts";
import type { Size } from "../common/size.ts";
import { isSingleField } from "./field.ts";
import type { Format } from "./format.ts";

/** Which way to mirror a picture. */
export interface Flips {
  /** Exchanges left and right. */
  readonly flipHorizontal?: boolean;
  /** Exchanges top and bottom. */
  readonly flipVertical?: boolean;
}

/** A span of sample values, in a format's own units: up to 1023 for 10 bits. */
export interface SampleRange {
  /** The darkest value. */
  readonly low: number;
  /** The brightest value. */
  readonly high: number;
}

/** What to do to a picture on its way to another format or size. */
export interface Adjustments extends Flips {
  /** Degrees clockwise, after the flips. */
  readonly rotate?: 0 | 90 | 180 | 270;
  /**
   * Makes a span of grey, depth or Bayer samples run from black to white, so that a thermal picture can be seen. `true`
   * takes this picture's `sampleRange`. Other formats are left as they are.
   */
  readonly stretch?: boolean | SampleRange;
  /**
   * Makes a progressive frame from one field, whose missing rows are the means of their neighbours. Of two fields, the
   * one that begins first in memory is used. A progressive picture is left as it is.
   */
  readonly deinterlace?: boolean;
}

/** Adjustments, and the size of the result. */
export interface SizedAdjustments extends Adjustments {
  /** The result's width. Given alone, it keeps the picture's proportions. */
  readonly width?: number;
  /** The result's height. Given alone, it keeps the picture's proportions. */
  readonly height?: number;
}

/** A picture's visible size, and what its rows and pixels are like. */
export interface Shape extends Size, Pick<Format, "field" | "pixelAspect"> {}

/** Checks adjustments and copies them, so that no getter of the caller's runs once the work has begun. */
export function checkedAdjustments(given: SizedAdjustments): SizedAdjustments {
  const { width, height, flipHorizontal, flipVertical, rotate = 0, stretch = false, deinterlace } = given;
  if (![0, 90, 180, 270].includes(rotate)) {
    throw new RangeError(`rotate must be 0, 90, 180 or 270, not ${JSON.stringify(rotate)}.`);
  }
  return { width, height, flipHorizontal, flipVertical, rotate, stretch: checkedStretch(stretch), deinterlace };
}

function checkedStretch(stretch: boolean | SampleRange): boolean | SampleRange {
  if (typeof stretch === "boolean") return stretch;
  const { low, high } = stretch ?? {};
  if (typeof low !== "number" || typeof high !== "number") {
    throw new TypeError("stretch must be true, false, or a range such as { low: 29000, high: 31000 }.");
  }
  if (low >= 0 && low <= high && high <= 0xffff) return { low, high };
  throw new RangeError(`stretch must run upwards, between 0 and 65535, not from ${low} to ${high}.`);
}

/** Whether the adjustments take one field of this picture and make a frame of it. */
export function deinterlaces({ field = "none" }: Shape, { deinterlace }: Adjustments): boolean {
  return Boolean(deinterlace) && field !== "none";
}

/** Whether the adjustments mirror or turn the picture. */
export function reorients({ flipHorizontal, flipVertical, rotate }: Adjustments): boolean {
  return Boolean(flipHorizontal || flipVertical || rotate);
}

/** Whether rows become columns. */
export function isQuarterTurn({ rotate }: Adjustments): boolean {
  return rotate === 90 || rotate === 270;
}

/** The shape of the result. It has a field order only if its rows are still those of the source. */
export function adjustedShape(source: Shape, adjustments: SizedAdjustments): Shape {
  const frame = deinterlaces(source, adjustments);
  const turn = (size: Size): Size => isQuarterTurn(adjustments) ? { width: size.height, height: size.width } : size;
  const whole = turn({ width: source.width, height: source.height * (frame && isSingleField(source.field) ? 2 : 1) });
  const scale = adjustments.width
    ? adjustments.width / whole.width
    : (adjustments.height ?? whole.height) / whole.height;
  const width = adjustments.width ?? Math.max(1, Math.round(whole.width * scale));
  const height = adjustments.height ?? Math.max(1, Math.round(whole.height * scale));
  const upright = !frame && !adjustments.flipVertical && !adjustments.rotate;
  const field = upright && (height === source.height || isSingleField(source.field)) ? source.field : undefined;
  const aspect = source.pixelAspect && turn(source.pixelAspect);
  const proportionate = adjustments.width === undefined || adjustments.height === undefined;
  const pixelAspect = !aspect || proportionate
    ? aspect
    : aspectOf(aspect.width * whole.width * height, aspect.height * whole.height * width);
  return { width, height, field, pixelAspect };
}
