// The bytes that stand for a picture outside the program, as files and FFmpeg expect them.

import { packedFormat, packPicture } from "../../image/copy.ts";
import type { Format, Picture } from "../../image/format.ts";
import { colourPlanes, formatSize } from "../../image/layout.ts";
import { joinParts, repairedJpegParts } from "../../image/mjpeg.ts";
import { isJpeg, rawFormat } from "../../image/raw_formats.ts";

/** Turns pictures of one format into bytes: raw ones without their padding, and JPEG with its Huffman tables. */
export class FrameBytes {
  readonly format: Format;
  /** The size of each plane, if a raw format's visible rows lie end to end from its start. */
  readonly #planeSizes: number[] | undefined;
  readonly #packedSize: number | undefined;
  #scratch: Uint8Array | undefined;

  constructor(format: Format) {
    this.format = format;
    if (rawFormat(format.fourcc) === undefined) return;
    const packed = packedFormat(format);
    const [ours, wanted] = [colourPlanes(format), colourPlanes(packed)];
    const { left, top } = format.visible;
    const isTight = left === 0 && top === 0 && ours.every(({ stride }, index) => stride === wanted[index]?.stride);
    this.#planeSizes = isTight ? wanted.map(({ size }) => size) : undefined;
    this.#packedSize = formatSize(packed);
  }

  /** Views of the picture, or of memory that the next call uses again. Throws `RangeError` for a short raw picture. */
  borrow(picture: Picture): Uint8Array[] {
    return this.#inPlace(picture) ?? [packPicture(picture, this.#scratch ??= new Uint8Array(this.#packedSize ?? 0))];
  }

  /** The same bytes, in new memory. */
  copy(picture: Picture): Uint8Array {
    const parts = this.#inPlace(picture);
    return parts ? joinParts(parts, (size) => new Uint8Array(size)) : packPicture(picture);
  }

  #inPlace({ planes }: Picture): Uint8Array[] | undefined {
    const data = planes.map((plane) => plane.data);
    if (this.#packedSize === undefined) return isJpeg(this.format.fourcc) ? data.flatMap(repairedJpegParts) : data;
    const sizes = this.#planeSizes;
    if (sizes === undefined || data.some(({ length }, index) => length < (sizes[index] as number))) return undefined;
    return data.map((plane, index) => plane.subarray(0, sizes[index]));
  }
}
