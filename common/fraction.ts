// Frame intervals and pixel shapes, which V4L2 states as fractions.

import type { Size } from "./size.ts";

/** Tells 29.97 from 30, yet lets it stand for 30000/1001. */
const RATE_TOLERANCE = 2e-4;

/** A number without rounding, such as the seconds from one frame to the next. Kernel: `struct v4l2_fract`. */
export interface Fraction {
  /** Above the line. */
  readonly numerator: number;
  /** Below the line. */
  readonly denominator: number;
}

/** A fraction in its lowest terms, and rounded if those do not fit 32 bits. Kernel: `rational_best_approximation`. */
export function reduced(numerator: number, denominator: number): Fraction {
  let [divisor, rest] = [numerator, denominator];
  while (rest > 0) [divisor, rest] = [rest, divisor % rest];
  divisor = Math.max(divisor, Math.max(numerator, denominator) / (2 ** 32 - 1));
  return { numerator: Math.round(numerator / divisor), denominator: Math.round(denominator / divisor) };
}

/** The shape of a pixel, in its lowest terms. */
export function aspectOf(width: number, height: number): Size {
  const { numerator, denominator } = reduced(width, height);
  return { width: numerator, height: denominator };
}

/** Whether two rates are the same but for rounding. */
export function isSameRate(a: number, b: number): boolean {
  return Math.abs(a - b) <= RATE_TOLERANCE * b;
}

/** The seconds per frame that someone who writes `fps` means. */
export function intervalFor(fps: number): Fraction {
  const ntsc = Math.round(fps * 1.001) * 1000;
  if (!Number.isInteger(fps) && isSameRate(fps, ntsc / 1001)) return { numerator: 1001, denominator: ntsc };
  let numerator = 1;
  while (numerator < 10_000 && Math.abs(fps * numerator - Math.round(fps * numerator)) > 1e-6) numerator++;
  return reduced(numerator, Math.round(fps * numerator));
}
