// The short cuts for what most cameras send: 8-bit Y'CbCr in which two neighbours share their chroma.
//
// Sums have 6 fractional bits. On x86-64, Bun spends three instructions on a shuffle of two vectors and six on a
// rounding product, so these loops make do with swizzles of one vector, plain products and dot products. Deno builds a
// constant anew in every turn and checks the bounds of every load, so each loop loads what it needs beforehand.

import { zipHigh8, zipLow8 } from "./vectors";

/** The layouts, as image/yuv_convert.ts numbers them. */
const THREE_PLANES = 0, TWO_PLANES = 1, LUMA_FIRST = 2;

/** Offsets of the vectors in `weights`. Luma's gain has 7 fractional bits, and pairs for a dot product have 14. */
const GAIN: usize = 0, LUMA_PAIR: usize = 16, LUMA_CONSTANT: usize = 32, REST: usize = 48;

const LOW_BYTES = memory.data<u16>([0xff]);
const PAIR_UP = memory.data<i8>([0, -1, 4, -1, 1, -1, 5, -1, 2, -1, 6, -1, 3, -1, 7, -1]);
const SWAP_PAIRS = memory.data<i8>([2, 3, 0, 1, 6, 7, 4, 5, 10, 11, 8, 9, 14, 15, 12, 13]);
const ZIP_HALVES = memory.data<i8>([0, 8, 1, 9, 2, 10, 3, 11, 4, 12, 5, 13, 6, 14, 7, 15]);
/** Drops 8 fractional bits of each dot product, and gives it to both pixels of its pair. */
const SPREAD = memory.data<i8>([1, 2, 1, 2, 5, 6, 5, 6, 9, 10, 9, 10, 13, 14, 13, 14]);

/** Eight samples as 16-bit numbers: every other byte in a packed row, and each byte in a plane. */
function samplesAt(packed: bool, row: usize, x: usize, lowBytes: v128): v128 {
  return packed ? v128.and(v128.load(row + 2 * x), lowBytes) : v128.load8x8_u(row + x);
}

/** What `chromaAt` needs for a layout. */
function chromaMask(layout: i32): v128 {
  return layout === THREE_PLANES ? v128.load(PAIR_UP) : v128.load16_splat(LOW_BYTES);
}

/** The chroma of 8 pixels, as 4 pairs. `second` counts only with three planes. */
function chromaAt(layout: i32, first: usize, second: usize, x: usize, mask: v128): v128 {
  if (layout !== THREE_PLANES) return samplesAt(layout >= LUMA_FIRST, first, x, mask);
  return i8x16.swizzle(v128.load32_lane(second + x / 2, v128.load32_zero(first + x / 2), 1), mask);
}

/** A mean halves more cheaply than a shift. This one needs no new vector, but adds 2 levels for constants to undo. */
function scaledLuma(samples: v128, gain: v128, lowBytes: v128): v128 {
  return i16x8.avgr_u(i16x8.mul(samples, gain), lowBytes);
}

function chromaTerms(chroma: v128, pair: v128, spread: v128, constant: v128): v128 {
  return i16x8.add(i8x16.swizzle(i32x4.dot_i16x8_s(chroma, pair), spread), constant);
}

function level(luma: v128, terms: v128): v128 {
  return i16x8.shr_s(i16x8.add_sat_s(luma, terms), 6);
}

function rowToRgb(
  layout: i32,
  luma: usize,
  first: usize,
  second: usize,
  row: usize,
  step: usize,
  width: usize,
  weights: usize,
): void {
  const lowBytes = v128.load16_splat(LOW_BYTES), spread = v128.load(SPREAD), swap = v128.load(SWAP_PAIRS);
  const mask = layout === THREE_PLANES ? chromaMask(layout) : lowBytes;
  const gain = v128.load(weights, GAIN),
    pair = v128.load(weights, LUMA_PAIR),
    green = v128.load(weights, LUMA_CONSTANT);
  const factors = v128.load(weights, REST), constants = v128.load(weights, REST + 16);
  const lowOuter = v128.load(weights, REST + 32), lowInner = v128.load(weights, REST + 48);
  const highOuter = v128.load(weights, REST + 64), highInner = v128.load(weights, REST + 80);
  for (let x: usize = 0; x < width; x += 8, row += step) {
    const lumas = scaledLuma(samplesAt(layout >= LUMA_FIRST, luma, x, lowBytes), gain, lowBytes);
    const chroma = chromaAt(layout, first, second, x, mask);
    const terms = i16x8.add(i16x8.mul(chroma, factors), constants);
    const outer = i8x16.narrow_i16x8_u(level(lumas, terms), level(lumas, i8x16.swizzle(terms, swap)));
    const inner = i8x16.narrow_i16x8_u(level(lumas, chromaTerms(chroma, pair, spread, green)), lowBytes);
    v128.store(row, v128.or(i8x16.swizzle(outer, lowOuter), i8x16.swizzle(inner, lowInner)));
    v128.store(row, v128.or(i8x16.swizzle(outer, highOuter), i8x16.swizzle(inner, highInner)), 16);
  }
}

/**
 * Makes a row of RGB, `step` bytes for 8 pixels. In a packed row, `luma` and `first` point at their first bytes.
 *
 * The luma weights make green. The rest are the factors and constants by which each chroma sample makes its own
 * primary, and then two swizzles for each vector of a step. One picks from those primaries: first for each pixel that
 * of the sample in its own lane, then that of the other. The other picks from 8 greens and 8 bytes of 255.
 */
export function yuvToRgb(
  layout: i32,
  luma: usize,
  first: usize,
  second: usize,
  row: usize,
  step: usize,
  width: usize,
  weights: usize,
): void {
  // Naming the layout lets the compiler make a copy of the loop for it, with no branches inside.
  if (layout === THREE_PLANES) rowToRgb(THREE_PLANES, luma, first, second, row, step, width, weights);
  else if (layout === TWO_PLANES) rowToRgb(TWO_PLANES, luma, first, second, row, step, width, weights);
  else rowToRgb(LUMA_FIRST, luma, first, second, row, step, width, weights);
}

function lumaRow(packed: bool, from: usize, to: usize, width: usize, weights: usize): void {
  const lowBytes = v128.load16_splat(LOW_BYTES);
  const gain = v128.load(weights, GAIN), constant = v128.load(weights, LUMA_CONSTANT);
  for (let x: usize = 0; x < width; x += 16) {
    const low = level(scaledLuma(samplesAt(packed, from, x, lowBytes), gain, lowBytes), constant);
    const high = level(scaledLuma(samplesAt(packed, from, x + 8, lowBytes), gain, lowBytes), constant);
    v128.store(to + x, i8x16.narrow_i16x8_u(low, high));
  }
}

// dprint-ignore
function mixedLumaRow(
  layout: i32, luma: usize, first: usize, second: usize, to: usize, width: usize, weights: usize,
): void {
  const lowBytes = v128.load16_splat(LOW_BYTES), spread = v128.load(SPREAD), mask = chromaMask(layout);
  const gain = v128.load(weights, GAIN), pair = v128.load(weights, LUMA_PAIR);
  const constant = v128.load(weights, LUMA_CONSTANT);
  for (let x: usize = 0; x < width; x += 8) {
    const lumas = scaledLuma(samplesAt(layout >= LUMA_FIRST, luma, x, lowBytes), gain, lowBytes);
    const levels = level(lumas, chromaTerms(chromaAt(layout, first, second, x, mask), pair, spread, constant));
    v128.store64_lane(to + x, i8x16.narrow_i16x8_u(levels, levels), 0);
  }
}

/** Makes a row of a luma plane. */
export function yuvToLuma(
  layout: i32,
  luma: usize,
  first: usize,
  second: usize,
  to: usize,
  width: usize,
  weights: usize,
): void {
  // Only a change of encoding makes luma depend on chroma.
  if (load<u32>(weights, LUMA_PAIR)) {
    if (layout >= LUMA_FIRST) mixedLumaRow(LUMA_FIRST, luma, first, second, to, width, weights);
    else mixedLumaRow(layout, luma, first, second, to, width, weights);
  } else if (layout >= LUMA_FIRST) lumaRow(true, luma, to, width, weights);
  else lumaRow(false, luma, to, width, weights);
}

function twoRows(layout: i32, first: usize, second: usize, below: usize, x: usize, mask: v128): v128 {
  return i16x8.add(chromaAt(layout, first, second, x, mask), chromaAt(layout, first + below, second + below, x, mask));
}

/** One chroma component of 16 pixels from the sums of two rows. */
function newChroma(low: v128, high: v128, pair: v128, constant: v128): v128 {
  return i16x8.narrow_i32x4_s(
    i32x4.shr_s(i32x4.add(i32x4.dot_i16x8_s(low, pair), constant), 15),
    i32x4.shr_s(i32x4.add(i32x4.dot_i16x8_s(high, pair), constant), 15),
  );
}

function chromaRow(
  layout: i32,
  first: usize,
  second: usize,
  below: usize,
  toFirst: usize,
  toSecond: usize,
  width: usize,
  weights: usize,
): void {
  const mask = chromaMask(layout), zip = v128.load(ZIP_HALVES);
  const firstPair = v128.load(weights, REST), firstConstant = v128.load(weights, REST + 16);
  const secondPair = v128.load(weights, REST + 32), secondConstant = v128.load(weights, REST + 48);
  for (let x: usize = 0; x < width; x += 16) {
    const low = twoRows(layout, first, second, below, x, mask),
      high = twoRows(layout, first, second, below, x + 8, mask);
    const halves = i8x16.narrow_i16x8_u(
      newChroma(low, high, firstPair, firstConstant),
      newChroma(low, high, secondPair, secondConstant),
    );
    if (toSecond) {
      v128.store64_lane(toFirst + x / 2, halves, 0);
      v128.store64_lane(toSecond + x / 2, halves, 1);
    } else {
      v128.store(toFirst + x, i8x16.swizzle(halves, zip));
    }
  }
}

/**
 * Makes a row of each chroma plane, or of pairs if `toSecond` is 0, from the mean of one row's chroma and of that
 * `below` bytes further on. The rest of `weights` is a pair and a 32-bit constant for each result.
 */
export function yuvToChroma(
  layout: i32,
  first: usize,
  second: usize,
  below: usize,
  toFirst: usize,
  toSecond: usize,
  width: usize,
  weights: usize,
): void {
  if (layout === THREE_PLANES) chromaRow(THREE_PLANES, first, second, below, toFirst, toSecond, width, weights);
  else if (layout === TWO_PLANES) chromaRow(TWO_PLANES, first, second, below, toFirst, toSecond, width, weights);
  else chromaRow(LUMA_FIRST, first, second, below, toFirst, toSecond, width, weights);
}

/** Makes a packed row from `width` bytes for its even places and as many for its odd ones. */
export function interleave(even: usize, odd: usize, row: usize, width: usize): void {
  for (let x: usize = 0; x < width; x += 16) {
    const a = v128.load(even + x), b = v128.load(odd + x);
    v128.store(row + 2 * x, zipLow8(a, b));
    v128.store(row + 2 * x, zipHigh8(a, b), 16);
  }
}
