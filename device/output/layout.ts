// How a payload gets into a device's buffer: by a copy, or by being laid out like one already.

import { copyPicture, packedFormat } from "../../image/copy.ts";
import type { Format, Picture } from "../../image/format.ts";
import { colourPlanes, formatSize, pictureOf } from "../../image/layout.ts";
import { repeatEdges } from "../../image/padding.ts";
import { rawFormat } from "../../image/raw_formats.ts";
import type { Buffer } from "../queue/buffer.ts";
import { describeShape, isSameShape } from "./payload.ts";

/** Throws `RangeError` unless `content` is one picture of this format, or compressed data that its buffers hold. */
export function assertFits(content: Uint8Array | Picture, format: Format): void {
  const isBytes = content instanceof Uint8Array;
  if (!isBytes && !isSameShape(content.format, format)) {
    throw new RangeError(
      `The device is set to ${describeShape(format)}, but this picture is ${describeShape(content.format)}. `
        + "Change it with convert() from @vb2/v4l2/image first.",
    );
  }
  if (rawFormat(format.fourcc) !== undefined) {
    if (!isBytes) return;
    const size = formatSize(packedFormat(format));
    if (content.length === size) return;
    throw new RangeError(`A tightly packed ${describeShape(format)} picture is ${size} bytes, not ${content.length}.`);
  }
  const length = isBytes ? content.length : content.planes.reduce((sum, { data }) => sum + data.length, 0);
  // To a driver, a length of 0 means the whole buffer.
  if (length === 0) throw new RangeError(`A ${format.fourcc} frame cannot be empty.`);
  if (length > formatSize(format)) {
    throw new RangeError(
      `This ${format.fourcc} frame is ${length} bytes, but a buffer holds ${formatSize(format)}. Raise bufferSize.`,
    );
  }
}

/** Copies content that fits into a buffer, adding the driver's padding. */
export function copyInto(buffer: Buffer, content: Uint8Array | Picture, format: Format): void {
  const memory = buffer.planes.map((plane) => plane.privateBytes);
  const isRaw = rawFormat(format.fourcc) !== undefined;
  const source = content instanceof Uint8Array ? pictureOf(content, isRaw ? packedFormat(format) : format) : content;
  if (isRaw) {
    const target = pictureOf(memory, format);
    copyPicture(source, target);
    repeatEdges(target);
    return buffer.markFull(format);
  }
  buffer.planes.forEach((plane, index) => {
    const data = source.planes[index]?.data ?? new Uint8Array(0);
    memory[index]?.set(data);
    plane.bytesUsed = data.length;
  });
}

/** Whether a device set to `target` would find every pixel where a buffer of `source` has it. */
export function isSameLayout(source: Format, target: Format): boolean {
  if (source.memoryPlanes.length !== target.memoryPlanes.length) return false;
  if (rawFormat(target.fourcc) === undefined) return true;
  if (source.visible.left !== target.visible.left || source.visible.top !== target.visible.top) return false;
  const wanted = colourPlanes(target);
  return colourPlanes(source).every(({ offset, stride }, index) =>
    offset === wanted[index]?.offset && stride === wanted[index].stride
  );
}
