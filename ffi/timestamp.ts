// Between the `timeval` of a `v4l2_buffer` and microseconds. The time travels in an object, because V8 allocates for a
// number this large when it is passed or returned.

import { readLong, type Struct } from "./abi/struct.ts";

const SECONDS = 24;
const MICROSECONDS = 32;

/** Anything with a time in microseconds. */
export interface Stamped {
  timestamp: number;
}

/** A `timeval` as 32-bit integers. Bun leaves its compiled code to store any other number in a `DataView`. */
interface Timeval {
  secondsLow: number;
  secondsHigh: number;
  microseconds: number;
}

/** The last time converted, and the start of its second. A time in the same second needs no division. */
const last = { secondsLow: 0, secondsHigh: 0, microseconds: 0, start: 0 };

/** Like the kernel, this takes only the low half of `tv_usec`. */
export function readTimestamp({ view }: Struct, target: Stamped): void {
  target.timestamp = readLong(view, SECONDS) * 1e6 + view.getUint32(MICROSECONDS, true);
}

export function writeTimestamp({ view }: Struct, source: Stamped): void {
  view.setFloat64(SECONDS, 0, true);
  view.setFloat64(MICROSECONDS, 0, true);
  if (source.timestamp === 0) return;
  const { secondsLow, secondsHigh, microseconds } = toTimeval(source);
  view.setInt32(SECONDS, secondsLow, true);
  view.setInt32(SECONDS + 4, secondsHigh, true);
  view.setInt32(MICROSECONDS, microseconds, true);
}

/** Splits a time. The result is valid until the next call. */
export function toTimeval(source: Stamped): Readonly<Timeval> {
  const rest = source.timestamp - last.start;
  if (rest >= 0 && rest < 1e6) last.microseconds = rest | 0;
  else divide(source);
  return last;
}

function divide({ timestamp }: Stamped): void {
  const seconds = Math.floor(timestamp / 1e6);
  last.start = seconds * 1e6;
  last.secondsLow = seconds | 0;
  last.secondsHigh = Math.floor(seconds / 2 ** 32) | 0;
  last.microseconds = timestamp - last.start | 0;
}
