// What users hand to an output or a session, and how it gets into a buffer: by a copy, or by being laid out like one.

import { show } from "../../common/options.ts";
import { shapeOf } from "../../common/size.ts";
import { completeColorimetry } from "../../image/colorimetry.ts";
import { copyPicture, packedFormat } from "../../image/copy.ts";
import type { Colorimetry, Format, Picture } from "../../image/format.ts";
import { colourPlanes, formatSize, pictureOf } from "../../image/layout.ts";
import { repeatEdges } from "../../image/padding.ts";
import { isConvertible, isSameKind, rawFormat } from "../../image/raw_formats.ts";
import { Frame, memoryOf } from "../frame.ts";
import type { Buffer } from "../queue/buffer.ts";

/** Bytes with the time that they belong to. */
export interface Packet {
  /** A tightly packed picture, or compressed data. */
  readonly data: Uint8Array | Uint8ClampedArray;
  /** In microseconds. It comes out on the frames made from this data. */
  readonly timestamp?: number;
}

/** What a device can be given. A raw picture in a plain array is tightly packed, at the size that you asked for. */
export type FrameInput = Frame | Picture | Packet | Uint8Array | Uint8ClampedArray;

/** What goes into one output buffer: a checked `FrameInput`. */
export interface Payload {
  readonly content: Uint8Array | Picture;
  readonly timestamp: number | undefined;
}

/** Throws `TypeError` for anything but a readable `FrameInput`. */
export function toPayload(input: unknown): Payload {
  if (input instanceof Frame) memoryOf(input);
  const bytes = bytesOf(input);
  if (bytes !== undefined) return { content: bytes, timestamp: undefined };
  const { format, planes, timestamp } = Object(input) as Partial<Picture & Packet>;
  const content = format && Array.isArray(planes) ? input as Picture : bytesOf((input as Packet | undefined)?.data);
  if (content === undefined) {
    const given = typeof input === "object" ? show(input) : typeof input;
    throw new TypeError(`Expected a Frame, a picture, a Uint8Array or { data, timestamp }, not ${given}.`);
  }
  return { content, timestamp: checkTimestamp(timestamp) };
}

/** Throws `RangeError` unless it is left out or a time that a buffer can carry. */
export function checkTimestamp(timestamp: unknown): number | undefined {
  if (timestamp === undefined) return undefined;
  if (typeof timestamp === "number" && timestamp >= 0 && timestamp <= Number.MAX_SAFE_INTEGER) return timestamp;
  throw new RangeError(`A timestamp is a number of microseconds, 0 or more, not ${timestamp}.`);
}

function bytesOf(value: unknown): Uint8Array | undefined {
  if (value instanceof Uint8Array) return value;
  return value instanceof Uint8ClampedArray ? new Uint8Array(value.buffer, value.byteOffset, value.length) : undefined;
}

/** The format that a payload states, which plain bytes do not. */
export function formatOf({ content }: Payload): Format | undefined {
  return content instanceof Uint8Array ? undefined : content.format;
}

/** The data of a payload in a compressed format. */
export function compressedBytes({ content }: Payload): Uint8Array {
  return content instanceof Uint8Array ? content : content.planes[0]?.data ?? new Uint8Array(0);
}

/** Whether a picture of one format can go into a buffer of the other as it is, padding aside. */
export function isSameShape(a: Format, b: Format): boolean {
  if (!isSameKind(a.fourcc, b.fourcc)) return false;
  return !rawFormat(a.fourcc) || (a.visible.width === b.visible.width && a.visible.height === b.visible.height);
}

/** Such as `"640x480 YUYV"`. */
function describeShape(format: Format): string {
  return `${shapeOf(format)}${format.field === "alternate" ? " field" : ""}`;
}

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
