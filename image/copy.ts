import type { Format, Picture } from "./format.ts";
import { describeFormat, formatSize, pictureOf } from "./layout.ts";
import { type Region, surfaceOf } from "./surface.ts";

/**
 * Copies the visible part of one raw picture into the visible part of another, whatever their strides. They must agree
 * in visible size and in format, where NV12 agrees with NM12. Padding is left as it is.
 */
export function copyPicture(source: Picture, target: Picture): void {
  const from = surfaceOf(source);
  const to = surfaceOf(target);
  if (from.raw.family !== to.raw.family || from.width !== to.width || from.height !== to.height) {
    throw new RangeError(
      `Cannot copy a ${from.width}x${from.height} ${from.fourcc} picture into a ${to.width}x${to.height} ${to.fourcc} one.`,
    );
  }
  from.regions.forEach((region, index) => copyRegion(region, to.regions[index]!));
}

/** Copies rows between two regions of one size. */
export function copyRegion(from: Region, to: Region): void {
  const { data, stride, rowBytes, rows } = from;
  if (stride === rowBytes && to.stride === rowBytes) return to.data.set(data.subarray(0, rows * stride));
  for (let row = 0; row < rows; row++) {
    to.data.set(data.subarray(row * stride, row * stride + rowBytes), row * to.stride);
  }
}

/** The format of just the visible part, with no padding. */
export function packedFormat({ fourcc, visible, colorimetry, field, pixelAspect }: Format): Format {
  return describeFormat({ fourcc, width: visible.width, height: visible.height, colorimetry, field, pixelAspect });
}

/** Copies the visible part of a raw picture with no padding and its planes end to end, as files and FFmpeg have it. */
export function packPicture(picture: Picture, into?: Uint8Array): Uint8Array {
  const format = packedFormat(picture.format);
  const size = formatSize(format);
  const bytes = into ?? new Uint8Array(size);
  copyPicture(picture, pictureOf(bytes, format));
  return bytes.subarray(0, size);
}
