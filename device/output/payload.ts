// What users hand to an output or a session, in the one form that the rest of the code deals with.

import { shapeOf } from "../../common/size.ts";
import type { Format, Picture } from "../../image/format.ts";
import { isSameKind, rawFormat } from "../../image/raw_formats.ts";
import { Frame, memoryOf } from "../frame.ts";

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
    const given = input === null
      ? "null"
      : typeof input === "object"
      ? `this ${input.constructor?.name}`
      : typeof input;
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
export function describeShape(format: Format): string {
  return `${shapeOf(format)}${format.field === "alternate" ? " field" : ""}`;
}
