// How a payload gets into a device's buffer: by a copy, or by being laid out like one already.

import { completeColorimetry } from "../../image/colorimetry.ts";
import { copyPicture, packedFormat } from "../../image/copy.ts";
import type { Colorimetry, Format, Picture } from "../../image/format.ts";
import { colourPlanes, formatSize, pictureOf } from "../../image/layout.ts";
import { repeatEdges } from "../../image/padding.ts";
import { isConvertible, rawFormat } from "../../image/raw_formats.ts";
import type { Buffer } from "../queue/buffer.ts";
import { describeShape, isSameShape } from "./payload.ts";

let convertInto: ((source: Picture, target: Picture) => void) | undefined;

/** Loads the converter that `copyInto` needs for other colours. Returns `undefined` once it is there. */
export function loadConverter(): Promise<unknown> | undefined {
  return convertInto ? undefined : import("../../image/convert.ts").then((module) => convertInto = module.convertInto);
}

/** The stated colours, if a device that is set to `target` would take their values for other colours. */
export function coloursToConvert(stated: Partial<Colorimetry> | undefined, target: Format): Colorimetry | undefined {
  const raw = rawFormat(target.fourcc);
  if (stated === undefined || raw === undefined || raw.mosaic || raw.hsv || !isConvertible(target.fourcc)) return;
  const colours = completeColorimetry(stated, target.fourcc);
  const { range, encoding } = target.colorimetry;
  return colours.range !== range || (raw.model === "yuv" && colours.encoding !== encoding) ? colours : undefined;
}

/**
 * Throws `RangeError` unless `content` is one picture of this format. Returns the length of compressed data, which the
 * buffer must hold, and 0 for a raw picture.
 */
export function assertFits(content: Uint8Array | Picture, format: Format): number {
  const isBytes = content instanceof Uint8Array;
  if (!isBytes && !isSameShape(content.format, format)) {
    throw new RangeError(
      `The device is set to ${describeShape(format)}, but this picture is ${describeShape(content.format)}. `
        + "Change it with convert() from @vb2/v4l2/image first.",
    );
  }
  if (rawFormat(format.fourcc) !== undefined) {
    if (!isBytes) return 0;
    const size = formatSize(packedFormat(format));
    if (content.length === size) return 0;
    throw new RangeError(`A tightly packed ${describeShape(format)} picture is ${size} bytes, not ${content.length}.`);
  }
  const length = isBytes ? content.length : content.planes.reduce((sum, { data }) => sum + data.length, 0);
  // To a driver, a length of 0 means the whole buffer.
  if (length === 0) throw new RangeError(`A ${format.fourcc} frame cannot be empty.`);
  return length;
}

/** Copies content that fits into a buffer, with the driver's padding. Given its `colours`, it converts from those. */
export function copyInto(buffer: Buffer, content: Uint8Array | Picture, format: Format, colours?: Colorimetry): void {
  const memory = buffer.planes.map((plane) => plane.privateBytes);
  const isRaw = rawFormat(format.fourcc) !== undefined;
  if (isRaw) {
    const source = content instanceof Uint8Array ? pictureOf(content, packedFormat(format)) : content;
    const target = pictureOf(memory, format);
    if (colours === undefined) copyPicture(source, target);
    else convertInto!({ format: { ...source.format, colorimetry: colours }, planes: source.planes }, target);
    repeatEdges(target);
    return buffer.markFull(format);
  }
  const { planes } = content instanceof Uint8Array ? pictureOf(content, format) : content;
  buffer.planes.forEach((plane, index) => {
    const data = planes[index]?.data ?? new Uint8Array(0);
    memory[index]?.set(data);
    plane.bytesUsed = data.length;
  });
}

/** Repeats the edges of the raw picture in a buffer, where `format` has padding. */
export function fillPadding({ planes }: Buffer, format: Format): void {
  const { left, top, width, height } = format.visible;
  if ((left + width === format.width && top + height === format.height) || !rawFormat(format.fourcc)) return;
  repeatEdges(pictureOf(planes.map((plane) => plane.privateBytes.subarray(plane.dataOffset)), format));
}

/** Whether a device set to `target` would find every pixel where a buffer of `source` has it. */
export function isSameLayout(source: Format, target: Format): boolean {
  if (source.memoryPlanes.length !== target.memoryPlanes.length || !isSameShape(source, target)) return false;
  if (rawFormat(target.fourcc) === undefined) return true;
  if (source.visible.left !== target.visible.left || source.visible.top !== target.visible.top) return false;
  const wanted = colourPlanes(target);
  return colourPlanes(source).every(({ offset, stride }, index) =>
    offset === wanted[index]?.offset && stride === wanted[index].stride
  );
}
