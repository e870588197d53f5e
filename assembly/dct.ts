// The forward DCT of Arai, Agui and Nakajima, in floats. Its results are scaled, which quantisation undoes.

import { loadRounder, round, zipHigh32, zipHigh64, zipLow32, zipLow64 } from "./vectors";

/** 8 rows of 8 floats each. */
const AFTER_COLUMNS = memory.data(256, 16), AFTER_ROWS = memory.data(256, 16);
const FACTORS = memory.data<f32>([0.707106781, 0.382683433, 0.5411961, 1.306562965]);

/** The quantised coefficients of the last block, as 16-bit numbers, column after column. */
export const COEFFICIENTS = memory.data(128, 16);

function scaled(floats: v128, factor: usize): v128 {
  return f32x4.mul(floats, v128.load32_splat(FACTORS + 4 * factor));
}

/** Stores four rows of four floats as columns. */
function storeTurned(to: usize, a: v128, b: v128, c: v128, d: v128): void {
  const upperLeft = zipLow32(a, b), lowerLeft = zipLow32(c, d);
  const upperRight = zipHigh32(a, b), lowerRight = zipHigh32(c, d);
  v128.store(to, zipLow64(upperLeft, lowerLeft));
  v128.store(to, zipHigh64(upperLeft, lowerLeft), 32);
  v128.store(to, zipLow64(upperRight, lowerRight), 64);
  v128.store(to, zipHigh64(upperRight, lowerRight), 96);
}

/** Transforms four columns at once, and stores them as columns again or, if `turned`, as rows. */
function transform(
  to: usize,
  turned: bool,
  x0: v128,
  x1: v128,
  x2: v128,
  x3: v128,
  x4: v128,
  x5: v128,
  x6: v128,
  x7: v128,
): void {
  const sum0 = f32x4.add(x0, x7), sum1 = f32x4.add(x1, x6), sum2 = f32x4.add(x2, x5), sum3 = f32x4.add(x3, x4);
  const gap0 = f32x4.sub(x0, x7), gap1 = f32x4.sub(x1, x6), gap2 = f32x4.sub(x2, x5), gap3 = f32x4.sub(x3, x4);

  const outer = f32x4.add(sum0, sum3), inner = f32x4.add(sum1, sum2), outerGap = f32x4.sub(sum0, sum3);
  const evenTurn = scaled(f32x4.add(f32x4.sub(sum1, sum2), outerGap), 0);
  const y0 = f32x4.add(outer, inner), y4 = f32x4.sub(outer, inner);
  const y2 = f32x4.add(outerGap, evenTurn), y6 = f32x4.sub(outerGap, evenTurn);

  const near = f32x4.add(gap3, gap2), far = f32x4.add(gap1, gap0), middle = scaled(f32x4.add(gap2, gap1), 0);
  const shared = scaled(f32x4.sub(near, far), 1);
  const nearTurn = f32x4.add(scaled(near, 2), shared), farTurn = f32x4.add(scaled(far, 3), shared);
  const plus = f32x4.add(gap0, middle), minus = f32x4.sub(gap0, middle);
  const y1 = f32x4.add(plus, farTurn), y7 = f32x4.sub(plus, farTurn);
  const y5 = f32x4.add(minus, nearTurn), y3 = f32x4.sub(minus, nearTurn);

  if (turned) {
    storeTurned(to, y0, y1, y2, y3);
    storeTurned(to + 16, y4, y5, y6, y7);
  } else {
    v128.store(to, y0);
    v128.store(to, y1, 32);
    v128.store(to, y2, 64);
    v128.store(to, y3, 96);
    v128.store(to, y4, 128);
    v128.store(to, y5, 160);
    v128.store(to, y6, 192);
    v128.store(to, y7, 224);
  }
}

function fourSamples(at: usize): v128 {
  return f32x4.convert_i32x4_s(i32x4.extend_low_i16x8_u(v128.load8x8_u(at)));
}

function transformColumns(at: usize, stride: usize, to: usize): void {
  const lower = at + 4 * stride;
  // dprint-ignore
  transform(
    to, true, fourSamples(at), fourSamples(at + stride), fourSamples(at + 2 * stride), fourSamples(at + 3 * stride),
    fourSamples(lower), fourSamples(lower + stride), fourSamples(lower + 2 * stride), fourSamples(lower + 3 * stride),
  );
}

function transformRows(at: usize, to: usize): void {
  // dprint-ignore
  transform(
    to, false, v128.load(at), v128.load(at, 32), v128.load(at, 64), v128.load(at, 96),
    v128.load(at, 128), v128.load(at, 160), v128.load(at, 192), v128.load(at, 224),
  );
}

function quantise(at: usize, reciprocals: usize, rounder: v128): v128 {
  const low = round(f32x4.mul(v128.load(AFTER_ROWS + at), v128.load(reciprocals + at)), rounder);
  const high = round(f32x4.mul(v128.load(AFTER_ROWS + at, 16), v128.load(reciprocals + at, 16)), rounder);
  const eight = i16x8.narrow_i32x4_s(low, high);
  v128.store(COEFFICIENTS + at / 2, eight);
  return eight;
}

/** Quantises 16 coefficients, and returns a bit for each that is zero. */
function quantiseSixteen(index: usize, reciprocals: usize, rounder: v128): u64 {
  const at = 4 * index;
  const bytes = i8x16.narrow_i16x8_s(quantise(at, reciprocals, rounder), quantise(at + 32, reciprocals, rounder));
  return <u64> i8x16.bitmask(i8x16.eq(bytes, i8x16.splat(0))) << index;
}

/** Fills `COEFFICIENTS` from 8 by 8 samples, and returns a bit for each coefficient that is not zero. */
export function transformBlock(samples: usize, stride: usize, reciprocals: usize): u64 {
  transformColumns(samples, stride, AFTER_COLUMNS);
  transformColumns(samples + 4, stride, AFTER_COLUMNS + 128);
  transformRows(AFTER_COLUMNS, AFTER_ROWS);
  transformRows(AFTER_COLUMNS + 16, AFTER_ROWS + 16);
  // JPEG takes 128 off every sample, which changes only their sum.
  v128.store(AFTER_ROWS, f32x4.sub(v128.load(AFTER_ROWS), f32x4(128 * 64, 0, 0, 0)));
  const rounder = loadRounder();
  return ~(quantiseSixteen(0, reciprocals, rounder) | quantiseSixteen(16, reciprocals, rounder)
    | quantiseSixteen(32, reciprocals, rounder) | quantiseSixteen(48, reciprocals, rounder));
}
