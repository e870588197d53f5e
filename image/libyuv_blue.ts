import { type Converter, planeFunctions } from "./libyuv.ts";
import { Scratch } from "./scratch.ts";
import type { Region } from "./surface.ts";

const stretching = new Scratch();
const boosting = new Scratch();

/** If this build of a planar-to-RGB function gives Cb less than `weight` in blue, makes up for it beforehand. */
export function withTrueBlue(convert: Converter, weight: number, target: string): Converter {
  const [luma, cb, cr, pixel] = [16, 228, 128, 0].map((value) => (
    { data: new Uint8Array(new ArrayBuffer(4)).fill(value), stride: 4, rowBytes: 4, rows: 1 }
  ));
  convert([luma!, cb!, cr!, pixel!], 1, 1);
  if (pixel!.data[target === "ARGB" ? 0 : 2]! > weight * 100 - 3) return convert;
  const floor = Math.round(128 - 256 / weight);
  return (regions, width, height) => {
    const { rowBytes, rows } = regions[1]!;
    const boosted = { data: boosting.bytes(rowBytes * rows), stride: rowBytes, rowBytes, rows };
    stretch(regions[1]!, boosted, floor, 128.4 / (128 - floor));
    convert(regions.with(1, boosted), width, height);
  };
}

/**
 * Sets each byte to `(byte - floor) * gain`, rounded down and clamped. libyuv has no such function, but three of its
 * vector loops over a strip that stays in the cache are several times faster than a lookup table in JavaScript.
 */
function stretch(from: Region, to: Region, floor: number, gain: number): void {
  const { ARGBSubtract, Convert8To16Plane, Convert16To8Plane, CopyPlane } = planeFunctions()!;
  const { rowBytes, rows } = from;
  const stride = Math.ceil(rowBytes / 64) * 64;
  const bytes = stretching.bytes(stride * (1 + 3 * rows));
  const floors = bytes.fill(floor, 0, stride);
  const narrow = bytes.subarray(stride);
  const wide = narrow.subarray(stride * rows);
  // Subtraction takes four bytes at a time, so a row of another length goes through padded memory first.
  const whole = rowBytes % 4 === 0;
  if (!whole) CopyPlane(from.data, from.stride, narrow, stride, rowBytes, rows);
  const quads = Math.ceil(rowBytes / 4);
  ARGBSubtract(whole ? from.data : narrow, whole ? from.stride : stride, floors, 0, narrow, stride, quads, rows);
  Convert8To16Plane(narrow, stride, wide, stride, 16384, rowBytes, rows);
  Convert16To8Plane(wide, stride, to.data, to.stride, Math.round(gain * 2 ** 32 / (257 * 16384)), rowBytes, rows);
}
