// Arithmetic on lines, in floats so that all 16 bits are right.

import { loadFloats, loadRounder, toSamples } from "./vectors";

/** Sets each sample to `(sample + bias) * gain`. */
export function levels(line: usize, result: usize, width: usize, bias: f32, gain: f32): void {
  const biases = f32x4.splat(bias), gains = f32x4.splat(gain), rounder = loadRounder();
  // A steep stretch would take dark samples out of the range that `round` can take.
  const lowest = f32x4.splat(-1);
  for (let x: usize = 0; x < 2 * width; x += 16) {
    const low = f32x4.mul(f32x4.add(loadFloats(line + x), biases), gains);
    const high = f32x4.mul(f32x4.add(loadFloats(line + x + 8), biases), gains);
    v128.store(result + x, toSamples(f32x4.pmax(low, lowest), f32x4.pmax(high, lowest), rounder));
  }
}

function weigh(a: v128, b: v128, c: v128, weights: usize): v128 {
  return f32x4.add(
    f32x4.add(f32x4.mul(a, v128.load32_splat(weights)), f32x4.mul(b, v128.load32_splat(weights, 4))),
    f32x4.add(f32x4.mul(c, v128.load32_splat(weights, 8)), v128.load32_splat(weights, 12)),
  );
}

/** Mixes three lines in place. For each result, `weights` has three floats and a constant. */
export function matrix(a: usize, b: usize, c: usize, width: usize, weights: usize): void {
  const rounder = loadRounder();
  for (let x: usize = 0; x < 2 * width; x += 16) {
    const a0 = loadFloats(a + x), b0 = loadFloats(b + x), c0 = loadFloats(c + x);
    const a1 = loadFloats(a + x + 8), b1 = loadFloats(b + x + 8), c1 = loadFloats(c + x + 8);
    const first = toSamples(weigh(a0, b0, c0, weights), weigh(a1, b1, c1, weights), rounder);
    const second = toSamples(weigh(a0, b0, c0, weights + 16), weigh(a1, b1, c1, weights + 16), rounder);
    const third = toSamples(weigh(a0, b0, c0, weights + 32), weigh(a1, b1, c1, weights + 32), rounder);
    v128.store(a + x, first);
    v128.store(b + x, second);
    v128.store(c + x, third);
  }
}

/** 255 in the high byte of a sample. */
const WHITE: f32 = 65280;

function storeFour(at: usize, floats: v128, rounder: v128): void {
  v128.store64_lane(at, toSamples(floats, floats, rounder), 0);
}

/** A primary is at `value` within a sixth of a turn of its own hue, and falls by `chroma` over the next sixth. */
function primary(sixths: v128, own: f32, value: v128, chroma: v128): v128 {
  const apart = f32x4.abs(f32x4.sub(sixths, f32x4.splat(own)));
  const nearest = f32x4.pmin(apart, f32x4.abs(f32x4.sub(f32x4.splat(6), apart)));
  const fall = f32x4.pmin(f32x4.pmax(f32x4.sub(nearest, f32x4.splat(1)), f32x4.splat(0)), f32x4.splat(1));
  return f32x4.sub(value, f32x4.mul(chroma, fall));
}

/** Turns lines of hue, saturation and value into red, green and blue. A whole turn of hue is `steps` codes. */
export function hsvToRgb(a: usize, b: usize, c: usize, width: usize, steps: f32): void {
  const rounder = loadRounder();
  for (let x: usize = 0; x < 2 * width; x += 8) {
    const sixths = f32x4.mul(loadFloats(a + x), f32x4.splat(6 / (256 * steps)));
    const value = loadFloats(c + x);
    const chroma = f32x4.mul(value, f32x4.mul(loadFloats(b + x), f32x4.splat(1 / WHITE)));
    storeFour(a + x, primary(sixths, 0, value, chroma), rounder);
    storeFour(b + x, primary(sixths, 2, value, chroma), rounder);
    storeFour(c + x, primary(sixths, 4, value, chroma), rounder);
  }
}

function hueNear(own: f32, next: v128, previous: v128, chroma: v128): v128 {
  return f32x4.add(f32x4.splat(own), f32x4.div(f32x4.sub(next, previous), chroma));
}

/** The reverse of `hsvToRgb`, into lines of its own, since `a`, `b` and `c` may be one line. */
export function rgbToHsv(a: usize, b: usize, c: usize, h: usize, s: usize, v: usize, width: usize, steps: f32): void {
  const rounder = loadRounder(), one = f32x4.splat(1);
  for (let x: usize = 0; x < 2 * width; x += 8) {
    const red = loadFloats(a + x), green = loadFloats(b + x), blue = loadFloats(c + x);
    const value = f32x4.pmax(red, f32x4.pmax(green, blue));
    const chroma = f32x4.sub(value, f32x4.pmin(red, f32x4.pmin(green, blue)));
    const divisor = f32x4.pmax(chroma, one);
    const sixths = v128.bitselect(
      hueNear(0, green, blue, divisor),
      v128.bitselect(hueNear(2, blue, red, divisor), hueNear(4, red, green, divisor), f32x4.eq(value, green)),
      f32x4.eq(value, red),
    );
    const code = f32x4.nearest(f32x4.mul(sixths, f32x4.splat(steps / 6)));
    const wrapped = f32x4.add(code, v128.and(f32x4.lt(code, f32x4.splat(0)), f32x4.splat(steps)));
    storeFour(h + x, f32x4.mul(wrapped, f32x4.splat(256)), rounder);
    storeFour(s + x, f32x4.div(f32x4.mul(chroma, f32x4.splat(WHITE)), f32x4.pmax(value, one)), rounder);
    storeFour(v + x, value, rounder);
  }
}
