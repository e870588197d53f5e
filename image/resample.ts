import type { Size } from "../common/size.ts";
import { planeFunctions } from "./libyuv.ts";
import { fitsLibyuv } from "./libyuv_convert.ts";
import { Scratch } from "./scratch.ts";
import type { Region, Surface } from "./surface.ts";

/** Which way to mirror a picture. */
export interface Flips {
  /** Exchanges left and right. */
  readonly flipHorizontal?: boolean;
  /** Exchanges top and bottom. */
  readonly flipVertical?: boolean;
}

/** For each output sample, the first input sample that it covers and `count` weights. */
interface Taps {
  readonly count: number;
  readonly starts: Int32Array;
  readonly weights: Float32Array;
}

const FILTER_BOX = 3;
const scaled = new Scratch();
const flipped = new Scratch();

/** Scales and flips a scratch surface whose planes have one or four bytes a pixel. The result is scratch too. */
export function resample(from: Surface, size: Size, flips: Flips): Surface {
  const to = scaled.surface(from.fourcc, size, from.colorimetry);
  const { bytes } = from.raw.groups[0]!;
  const libyuv = suitsLibyuv(from, to) && planeFunctions();
  if (!libyuv) {
    from.regions.forEach((region, index) => resampleRegion(region, to.regions[index]!, bytes, flips));
    return to;
  }
  const scale = bytes === 1 ? libyuv.ScalePlane : libyuv.ARGBScale;
  from.regions.forEach((a, index) => {
    const b = to.regions[index]!;
    scale(a.data, a.stride, a.rowBytes / bytes, a.rows, b.data, b.stride, b.rowBytes / bytes, b.rows, FILTER_BOX);
  });
  if (!flips.flipHorizontal && !flips.flipVertical) return to;
  const result = flipped.surface(from.fourcc, size, from.colorimetry);
  const mirror = bytes === 1 ? libyuv.MirrorPlane : libyuv.ARGBMirror;
  to.regions.forEach(({ data, stride, rowBytes, rows }, index) => {
    const target = result.regions[index]!.data;
    // A negative height makes libyuv read from the bottom up.
    const height = flips.flipVertical ? -rows : rows;
    if (flips.flipHorizontal) mirror(data, stride, target, stride, rowBytes / bytes, height);
    else libyuv.CopyPlane(data, stride, target, stride, rowBytes, height);
  });
  return result;
}

/** libyuv steps in 16.16 fixed point, sums rows in 16 bits, and has special cases for tiny pictures. */
function suitsLibyuv(from: Surface, to: Surface): boolean {
  const sides = [from.width, from.height, to.width, to.height];
  const ordinary = sides.every((side) => side >= 8 && side <= 16384) && from.height < 128 * to.height;
  return ordinary && fitsLibyuv(from) && fitsLibyuv(to);
}

function resampleRegion(from: Region, to: Region, bytes: number, flips: Flips): void {
  const across = tapsOf(from.rowBytes / bytes, to.rowBytes / bytes, flips.flipHorizontal);
  const down = tapsOf(from.rows, to.rows, flips.flipVertical);
  const line = new Float32Array(from.rowBytes);
  for (let y = 0; y < to.rows; y++) {
    line.fill(0);
    for (let tap = 0; tap < down.count; tap++) {
      const weight = down.weights[y * down.count + tap]!;
      if (weight > 0) addRow(line, from.data, (down.starts[y]! + tap) * from.stride, weight);
    }
    filterLine(line, across, bytes, to.data.subarray(y * to.stride));
  }
}

function addRow(line: Float32Array, data: Uint8Array, start: number, weight: number): void {
  for (let x = 0; x < line.length; x++) line[x]! += data[start + x]! * weight;
}

function filterLine(line: Float32Array, { count, starts, weights }: Taps, bytes: number, row: Uint8Array): void {
  for (let x = 0; x < starts.length; x++) {
    for (let byte = 0; byte < bytes; byte++) {
      let sum = 0.5;
      for (let tap = 0, at = starts[x]! * bytes + byte; tap < count; tap++, at += bytes) {
        sum += line[at]! * weights[x * count + tap]!;
      }
      row[x * bytes + byte] = sum;
    }
  }
}

/** Weighs inputs by how much of a window they fill: area averaging when shrinking, and linear when enlarging. */
function tapsOf(inputs: number, outputs: number, reversed = false): Taps {
  const ratio = inputs / outputs;
  const window = Math.max(1, ratio);
  const count = Math.min(inputs, Number.isInteger(ratio) ? ratio : Math.ceil(window) + 1);
  const starts = new Int32Array(outputs);
  const weights = new Float32Array(outputs * count);
  for (let output = 0; output < outputs; output++) {
    const centre = ((reversed ? outputs - 1 - output : output) + 0.5) * ratio;
    const low = Math.max(0, Math.min(inputs - window, centre - window / 2));
    const start = starts[output] = Math.min(Math.floor(low), inputs - count);
    for (let tap = 0; tap < count; tap++) {
      const overlap = Math.min(start + tap + 1, low + window) - Math.max(start + tap, low);
      weights[output * count + tap] = Math.max(0, overlap) / window;
    }
  }
  return { count, starts, weights };
}
