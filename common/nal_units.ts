// Finding the NAL units of an H.264 or HEVC byte stream (Annex B).

import { Buffer } from "node:buffer";

/** The fourccs of the byte streams that can be cut into access units. */
export type NalCodec = "H264" | "HEVC";

type UnitKind = "key slice" | "slice" | "parameters" | "delimiter" | "sei" | "other";

export const START_CODE: Uint8Array = Uint8Array.of(0, 0, 1);
export const LONG_START_CODE: Uint8Array = Uint8Array.of(0, 0, 0, 1);

export function isNalCodec(fourcc: string): fourcc is NalCodec {
  return fourcc === "H264" || fourcc === "HEVC";
}

export function typeOf(header: number, codec: NalCodec): number {
  return codec === "HEVC" ? header >> 1 & 63 : header & 31;
}

export function kindOf(header: number, codec: NalCodec): UnitKind {
  const type = typeOf(header, codec);
  if (codec === "HEVC") {
    if (type < 32) return type >= 16 && type <= 23 ? "key slice" : "slice";
    return type <= 34 ? "parameters" : type === 35 ? "delimiter" : type === 39 ? "sei" : "other";
  }
  if (type === 1 || type === 5) return type === 5 ? "key slice" : "slice";
  return type === 7 || type === 8 ? "parameters" : type === 9 ? "delimiter" : type === 6 ? "sei" : "other";
}

/** Where the first NAL unit after `from` starts, past its start code. The length if there is none. */
export function nextUnit(bytes: Uint8Array, from: number): number {
  const at = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).indexOf(START_CODE, from);
  return at < 0 ? bytes.length : at + START_CODE.length;
}

/** The NAL unit at `start`, without the zeros that pad it or that begin the next start code. */
export function unitAt(bytes: Uint8Array, start: number): Uint8Array {
  const next = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).indexOf(START_CODE, start);
  let end = next < 0 ? bytes.length : next;
  while (end > start && bytes[end - 1] === 0) end--;
  return bytes.subarray(start, end);
}

/** An access unit with these NAL units in front of its own. A delimiter must stay first, so they go after that. */
export function withUnits(bytes: Uint8Array, units: readonly Uint8Array[], codec: NalCodec): Uint8Array {
  const first = nextUnit(bytes, 0);
  const at = kindOf(bytes[first]!, codec) === "delimiter" ? first + unitAt(bytes, first).length : 0;
  const joined = Buffer.concat([
    bytes.subarray(0, at),
    ...units.flatMap((unit) => [LONG_START_CODE, unit]),
    bytes.subarray(at),
  ]);
  // A small Buffer lies in a pool that it shares with others.
  return new Uint8Array(joined);
}
