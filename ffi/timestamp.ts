// Between the `timeval` of a `v4l2_buffer` and microseconds. The time travels in an object, because V8 allocates for a
// number this large when it is passed or returned.

import { readLong, type Struct, writeLong } from "./abi/struct.ts";

const SECONDS = 24;
const MICROSECONDS = 32;

/** Anything with a time in microseconds. */
export interface Stamped {
  timestamp: number;
}

/** The second that was last written, its start in microseconds, and its two words. It saves a division per frame. */
const second = { start: 0, low: 0, high: 0 };

/** Like the kernel, this takes only the low half of `tv_usec`. */
export function readTimestamp({ view }: Struct, target: Stamped): void {
  target.timestamp = readLong(view, SECONDS) * 1e6 + view.getUint32(MICROSECONDS, true);
}

export function writeTimestamp({ view }: Struct, source: Stamped): void {
  view.setFloat64(MICROSECONDS, 0, true);
  // A buffer on its way to a driver usually has no time.
  if (source.timestamp === 0) return view.setFloat64(SECONDS, 0, true);
  const rest = source.timestamp - second.start;
  if (!(rest >= 0 && rest < 1e6)) return writeNewSecond(view, source);
  view.setInt32(SECONDS, second.low, true);
  view.setInt32(SECONDS + 4, second.high, true);
  view.setInt32(MICROSECONDS, rest, true);
}

function writeNewSecond(view: DataView, { timestamp }: Stamped): void {
  const seconds = Math.floor(timestamp / 1e6);
  writeLong(view, SECONDS, seconds);
  view.setUint32(MICROSECONDS, timestamp - seconds * 1e6, true);
  second.start = seconds * 1e6;
  second.low = view.getInt32(SECONDS, true);
  second.high = view.getInt32(SECONDS + 4, true);
}
