// Shuffles that are one instruction on both x86-64 and arm64, and conversions between integers and floats.

export function zipLow8(a: v128, b: v128): v128 {
  return v128.shuffle<u8>(a, b, 0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
}

export function zipHigh8(a: v128, b: v128): v128 {
  return v128.shuffle<u8>(a, b, 8, 24, 9, 25, 10, 26, 11, 27, 12, 28, 13, 29, 14, 30, 15, 31);
}

export function zipLow16(a: v128, b: v128): v128 {
  return v128.shuffle<u16>(a, b, 0, 8, 1, 9, 2, 10, 3, 11);
}

export function zipHigh16(a: v128, b: v128): v128 {
  return v128.shuffle<u16>(a, b, 4, 12, 5, 13, 6, 14, 7, 15);
}

export function zipLow32(a: v128, b: v128): v128 {
  return v128.shuffle<u32>(a, b, 0, 4, 1, 5);
}

export function zipHigh32(a: v128, b: v128): v128 {
  return v128.shuffle<u32>(a, b, 2, 6, 3, 7);
}

export function zipLow64(a: v128, b: v128): v128 {
  return v128.shuffle<u64>(a, b, 0, 2);
}

export function zipHigh64(a: v128, b: v128): v128 {
  return v128.shuffle<u64>(a, b, 1, 3);
}

/** Four unsigned 16-bit samples as floats. */
export function loadFloats(at: usize): v128 {
  return f32x4.convert_i32x4_s(v128.load16x4_u(at));
}

const ROUNDER = memory.data<f32>([12582912]);

/** What `round` needs. Reading it from memory keeps V8 from building it anew in every turn of a loop. */
export function loadRounder(): v128 {
  return v128.load32_splat(ROUNDER);
}

/** Floats within 2^22 of zero as the nearest integers. Adding 1.5 * 2^23 leaves them in the low bits. */
export function round(floats: v128, rounder: v128): v128 {
  return i32x4.sub(f32x4.add(floats, rounder), rounder);
}

/** Eight floats as unsigned 16-bit samples, rounded and clamped. */
export function toSamples(low: v128, high: v128, rounder: v128): v128 {
  return i16x8.narrow_i32x4_u(round(low, rounder), round(high, rounder));
}
