// Scaling, flipping and turning are made of two steps: blending rows, and exchanging rows with columns.

import {
  loadFloats,
  loadRounder,
  round,
  toSamples,
  zipHigh16,
  zipHigh32,
  zipHigh64,
  zipHigh8,
  zipLow16,
  zipLow32,
  zipLow64,
  zipLow8,
} from "./vectors";

function addWeighted(sum: v128, integers: v128, weight: v128): v128 {
  return f32x4.add(sum, f32x4.mul(f32x4.convert_i32x4_s(integers), weight));
}

function blendBytes(from: usize, stride: usize, weights: usize, end: usize, rounder: v128): v128 {
  let a = f32x4.splat(0), b = a, c = a, d = a;
  for (; weights < end; weights += 4, from += stride) {
    const weight = v128.load32_splat(weights);
    const low = v128.load8x8_u(from), high = v128.load8x8_u(from, 8);
    a = addWeighted(a, i32x4.extend_low_i16x8_u(low), weight);
    b = addWeighted(b, i32x4.extend_high_i16x8_u(low), weight);
    c = addWeighted(c, i32x4.extend_low_i16x8_u(high), weight);
    d = addWeighted(d, i32x4.extend_high_i16x8_u(high), weight);
  }
  return i8x16.narrow_i16x8_u(
    i16x8.narrow_i32x4_s(round(a, rounder), round(b, rounder)),
    i16x8.narrow_i32x4_s(round(c, rounder), round(d, rounder)),
  );
}

function blendWords(from: usize, stride: usize, weights: usize, end: usize, rounder: v128): v128 {
  let low = f32x4.splat(0), high = low;
  for (; weights < end; weights += 4, from += stride) {
    const weight = v128.load32_splat(weights);
    low = f32x4.add(low, f32x4.mul(loadFloats(from), weight));
    high = f32x4.add(high, f32x4.mul(loadFloats(from + 8), weight));
  }
  return toSamples(low, high, rounder);
}

/**
 * Makes `rows` rows, each a weighted sum of neighbouring rows of `from`. For each, `taps` has the index of the first of
 * those, their count and a float for each, and the next entry is `tapBytes` further on. `deep` samples have 16 bits.
 */
export function blend(
  from: usize,
  fromStride: usize,
  to: usize,
  toStride: usize,
  rowBytes: usize,
  rows: i32,
  taps: usize,
  tapBytes: usize,
  deep: bool,
): void {
  const rounder = loadRounder();
  for (; rows > 0; rows--, taps += tapBytes, to += toStride) {
    const source = from + load<u32>(taps) * fromStride;
    const count = load<u32>(taps, 4), weights = taps + 8, end = weights + 4 * count;
    for (let x: usize = 0; x < rowBytes; x += 16) {
      if (count === 1) v128.store(to + x, v128.load(source + x));
      else if (deep) v128.store(to + x, blendWords(source + x, fromStride, weights, end, rounder));
      else v128.store(to + x, blendBytes(source + x, fromStride, weights, end, rounder));
    }
  }
}

/** Reverses the pixels of each row, which blending could do too, but only between two transpositions. */
export function mirror(
  from: usize,
  fromStride: usize,
  to: usize,
  toStride: usize,
  rowBytes: usize,
  rows: i32,
  pixelBytes: i32,
): void {
  const order = v128.xor(
    i8x16(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15),
    i8x16.splat(<i8> (16 - pixelBytes)),
  );
  for (; rows > 0; rows--, from += fromStride, to += toStride) {
    for (let x: usize = 0; x < rowBytes; x += 16) {
      v128.store(to + x, i8x16.swizzle(v128.load(from + rowBytes - 16 - x), order));
    }
  }
}

const TILES = memory.data(512, 16);

/** Interleaves the pixels of each row in the upper half of a tile with those of its partner in the lower half. */
function riffle(from: usize, fromStride: usize, to: usize, toStride: usize, pixelBytes: usize): void {
  const half = 8 >> ctz(<i32> pixelBytes);
  const partner = half * fromStride;
  for (let row = 0; row < half; row++, from += fromStride, to += 2 * toStride) {
    const a = v128.load(from), b = v128.load(from + partner);
    if (pixelBytes === 1) storeRows(to, toStride, zipLow8(a, b), zipHigh8(a, b));
    else if (pixelBytes === 2) storeRows(to, toStride, zipLow16(a, b), zipHigh16(a, b));
    else if (pixelBytes === 4) storeRows(to, toStride, zipLow32(a, b), zipHigh32(a, b));
    else storeRows(to, toStride, zipLow64(a, b), zipHigh64(a, b));
  }
}

function storeRows(to: usize, stride: usize, first: v128, second: v128): void {
  v128.store(to, first);
  v128.store(to + stride, second);
}

/** A square tile that is one vector wide is transposed by as many riffles as it takes to halve its side down to 1. */
function transposeTile(from: usize, fromStride: usize, to: usize, toStride: usize, pixelBytes: usize): void {
  let spare = TILES;
  for (let covered = pixelBytes; covered < 8; covered *= 2) {
    riffle(from, fromStride, spare, 16, pixelBytes);
    from = spare;
    fromStride = 16;
    spare = 2 * TILES + 256 - spare;
  }
  riffle(from, fromStride, to, toStride, pixelBytes);
}

/** Exchanges rows with columns, in whole tiles. A pixel has 1, 2, 4 or 8 bytes. */
export function transpose(
  from: usize,
  fromStride: usize,
  to: usize,
  toStride: usize,
  columns: usize,
  rows: usize,
  pixelBytes: usize,
): void {
  const side = 16 / pixelBytes;
  for (let x: usize = 0; x < columns; x += side) {
    for (let y: usize = 0; y < rows; y += side) {
      const source = from + y * fromStride + x * pixelBytes, target = to + x * toStride + y * pixelBytes;
      // Naming the size lets the compiler make a copy of the loops for it, with no branches inside.
      if (pixelBytes === 1) transposeTile(source, fromStride, target, toStride, 1);
      else if (pixelBytes === 4) transposeTile(source, fromStride, target, toStride, 4);
      else transposeTile(source, fromStride, target, toStride, pixelBytes);
    }
  }
}
