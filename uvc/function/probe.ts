// The probe and commit controls, with which host and camera agree on a format, a size and a rate.

import { type Camera, type Mode, Refusal } from "./camera.ts";
import { CLOCK_FREQUENCY, PAYLOAD_BYTES } from "./descriptors.ts";
import { frameBytes } from "./formats.ts";

/** The size of both controls in UVC 1.1. */
export const PROBE_SIZE = 34;
/** Their size in UVC 1.0, which has every field that matters here. */
const SHORTEST_PROBE = 26;
const FRAMING_BY_ID_AND_END = 3;

/** A mode, with the numbers that the descriptors give its format and size, from 1. */
export interface Choice extends Mode {
  readonly formatIndex: number;
  readonly frameIndex: number;
}

/** The camera's mode that is nearest to a wish. An interval of 0 is no wish. Throws `Refusal`. */
export function choose({ formats }: Camera, formatIndex: number, frameIndex: number, wanted: number): Choice {
  const format = formats[formatIndex - 1];
  const size = format?.sizes[frameIndex - 1];
  if (format === undefined || size === undefined) throw new Refusal("out of range");
  const target = wanted || (size.defaultInterval ?? 0);
  const interval = size.intervals.reduce((a, b) => Math.abs(b - target) < Math.abs(a - target) ? b : a);
  return { fourcc: format.fourcc, width: size.width, height: size.height, interval, formatIndex, frameIndex };
}

/** The mode that is nearest to what the host sent. Throws `Refusal`. */
export function parseProbe(camera: Camera, bytes: Uint8Array): Choice {
  if (bytes.length < SHORTEST_PROBE) throw new Refusal("invalid request");
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  return choose(camera, view.getUint8(2), view.getUint8(3), view.getUint32(4, true));
}

/** A mode as the host reads it. */
export function encodeProbe({ transfer }: Camera, choice: Choice): Uint8Array {
  const view = new DataView(new ArrayBuffer(PROBE_SIZE));
  view.setUint8(2, choice.formatIndex);
  view.setUint8(3, choice.frameIndex);
  view.setUint32(4, choice.interval, true);
  view.setUint32(18, frameBytes(choice.fourcc, choice), true);
  view.setUint32(22, PAYLOAD_BYTES[transfer], true);
  view.setUint32(26, CLOCK_FREQUENCY, true);
  view.setUint8(30, FRAMING_BY_ID_AND_END);
  return new Uint8Array(view.buffer);
}
