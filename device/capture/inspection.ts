import { V4L2_BUF_FLAG_ERROR } from "../../ffi/abi/video.ts";
import type { Format } from "../../image/format.ts";
import { colourPlanes } from "../../image/layout.ts";
import { isCompleteJpeg } from "../../image/mjpeg.ts";
import { isJpeg, rawFormat } from "../../image/raw_formats.ts";
import type { Buffer, BufferPlane } from "../queue/buffer.ts";

/** Tells whole pictures from buffers that are error-flagged, empty, short or cut off. */
export class Inspector {
  /** The shortest payload that holds a picture, for each memory plane. */
  readonly #least: number[];
  readonly #checksJpeg: boolean;

  constructor(format: Format, checkJpeg: boolean) {
    this.#checksJpeg = checkJpeg && isJpeg(format.fourcc);
    this.#least = format.memoryPlanes.map(() => 1);
    if (rawFormat(format.fourcc) === undefined) return;
    for (const { memoryPlane, offset, stride, rows, rowBytes } of colourPlanes(format)) {
      // Drivers round odd sizes down as well as up, so their own figure has the last word.
      const stated = format.memoryPlanes[memoryPlane]?.size || Infinity;
      this.#least[memoryPlane] = Math.min(stated, offset + stride * (rows - 1) + rowBytes);
    }
  }

  isWhole({ flags, planes }: Buffer): boolean {
    if (flags & V4L2_BUF_FLAG_ERROR) return false;
    for (let index = 0; index < planes.length; index++) {
      const plane = planes[index] as BufferPlane;
      if (plane.bytesUsed - plane.dataOffset < (this.#least[index] ?? 0)) return false;
    }
    if (!this.#checksJpeg) return true;
    const { privateBytes, dataOffset, bytesUsed } = planes[0] as BufferPlane;
    return isCompleteJpeg(privateBytes.subarray(dataOffset, bytesUsed));
  }
}
