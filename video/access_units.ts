// H.264 and HEVC byte streams (Annex B). An access unit is the NAL units of one picture, with any headers before it.

import { Buffer } from "node:buffer";
import {
  isNalCodec,
  kindOf,
  type NalCodec,
  nextUnit,
  START_CODE,
  typeOf,
  unitAt,
  withUnits,
} from "../common/nal_units.ts";

export { isNalCodec, type NalCodec } from "../common/nal_units.ts";

/** One picture of an H.264 or HEVC stream. */
export interface AccessUnit {
  /** Its NAL units, each after a start code. */
  readonly data: Uint8Array;
  /** Whether a decoder can start here. */
  readonly keyFrame: boolean;
}

/** What a buffer of H.264 or HEVC holds. */
export interface AccessUnitInfo {
  /** False for a buffer that holds only headers. */
  readonly hasPicture: boolean;
  /** Whether the picture is an IDR picture or another point at which a decoder can start. */
  readonly keyFrame: boolean;
  /** The VPS, SPS and PPS units before the picture, as views without start codes. */
  readonly parameterSets: readonly Uint8Array[];
}

/** A start code, the longer of the two NAL headers, and the first byte of a slice. */
const LOOKAHEAD = 6;
const RECOVERY_POINT_SEI = 6;
const LARGEST_ACCESS_UNIT = 64 << 20;

function checkCodec(codec: string): void {
  if (!isNalCodec(codec)) throw new TypeError(`The codec must be "H264" or "HEVC", not ${JSON.stringify(codec)}.`);
}

/** An access unit as MP4 and Matroska store it, with a length in place of each start code. The units are not copied. */
export function lengthPrefixed(bytes: Uint8Array): Uint8Array[] {
  const parts: Uint8Array[] = [];
  for (let start = nextUnit(bytes, 0); start < bytes.length;) {
    const unit = unitAt(bytes, start);
    const { length } = unit;
    if (length > 0) parts.push(Uint8Array.of(length >>> 24, length >>> 16, length >>> 8, length), unit);
    start = nextUnit(bytes, start + length);
  }
  return parts;
}

/** Says what a buffer of H.264 or HEVC holds. It reads no further than the start of the first slice. */
export function inspectAccessUnit(bytes: Uint8Array, codec: NalCodec): AccessUnitInfo {
  checkCodec(codec);
  const parameterSets: Uint8Array[] = [];
  let recovers = false;
  for (let start = nextUnit(bytes, 0); start < bytes.length; start = nextUnit(bytes, start)) {
    const kind = kindOf(bytes[start]!, codec);
    if (kind.endsWith("slice")) return { hasPicture: true, keyFrame: recovers || kind === "key slice", parameterSets };
    if (kind === "parameters") parameterSets.push(unitAt(bytes, start));
    // An H.264 stream with open groups of pictures has one IDR picture, and marks its other key frames this way.
    recovers ||= kind === "sei" && codec === "H264" && bytes[start + 1] === RECOVERY_POINT_SEI;
  }
  return { hasPicture: false, keyFrame: false, parameterSets };
}

/**
 * Cuts an H.264 or HEVC byte stream, in chunks of any size, into access units. Most decoders want one at a time.
 *
 * @throws {SyntaxError} If 64 MiB pass without the end of a picture.
 */
export async function* accessUnits(
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  codec: NalCodec,
): AsyncGenerator<AccessUnit> {
  checkCodec(codec);
  const describe = (data: Uint8Array): AccessUnit => ({ data, keyFrame: inspectAccessUnit(data, codec).keyFrame });
  let pending = Buffer.alloc(0);
  let searched = 0;
  let hasSlice = false;
  for await (const chunk of chunks) {
    pending = Buffer.concat([pending, chunk]);
    for (let at; (at = pending.indexOf(START_CODE, searched)) >= 0 && at + LOOKAHEAD <= pending.length;) {
      const header = at + START_CODE.length;
      const kind = kindOf(pending[header]!, codec);
      const isSlice = kind.endsWith("slice");
      // The first bit after a slice's NAL header is set if the slice is its picture's first.
      const startsUnit = isSlice ? pending[header + (codec === "HEVC" ? 2 : 1)]! >= 0x80 : kind !== "other";
      const cut: number = !(startsUnit && hasSlice) ? 0 : pending[at - 1] === 0 ? at - 1 : at;
      if (cut > 0) yield describe(pending.subarray(0, cut));
      pending = pending.subarray(cut);
      searched = header - cut;
      hasSlice = isSlice || (hasSlice && cut === 0);
    }
    searched = Math.max(searched, pending.length - LOOKAHEAD);
    if (pending.length > LARGEST_ACCESS_UNIT) throw new SyntaxError(`It is not ${codec}: no picture ends in 64 MiB.`);
  }
  if (pending.length > 0) yield describe(pending);
}

/**
 * Turns the buffers of a camera or encoder into access units that a file or a viewer can start from. Devices may send
 * their headers once only, or in buffers of their own, and a capture may begin between key frames.
 */
export class AccessUnitJoiner {
  /** How many pictures were left out because they came before the first key frame with its parameter sets. */
  skipped = 0;
  readonly #codec: NalCodec;
  /** The newest parameter sets of each NAL type. */
  readonly #parameterSets = new Map<number, Uint8Array[]>();
  #headersAlone = false;
  #started = false;

  /** Starts before a stream's first buffer. */
  constructor(codec: NalCodec) {
    checkCodec(codec);
    this.#codec = codec;
  }

  /**
   * Takes one buffer, and gives its picture if that can be decoded. Every key frame has the parameter sets before it.
   * The result's `data` is `bytes` itself where nothing had to be added.
   */
  push(bytes: Uint8Array): AccessUnit | undefined {
    const codec = this.#codec;
    const { hasPicture, keyFrame, parameterSets } = inspectAccessUnit(bytes, codec);
    const own = Map.groupBy(parameterSets, (unit) => typeOf(unit[0]!, codec));
    for (const [type, units] of own) this.#parameterSets.set(type, units.map((unit) => new Uint8Array(unit)));
    if (!hasPicture) {
      this.#headersAlone ||= own.size > 0;
      return undefined;
    }
    this.#started ||= keyFrame && this.#parameterSets.size === (codec === "HEVC" ? 3 : 2);
    if (!this.#started) {
      this.skipped++;
      return undefined;
    }
    const lacksHeaders = (keyFrame || this.#headersAlone) && own.size < this.#parameterSets.size;
    this.#headersAlone = false;
    return { data: lacksHeaders ? this.#withHeaders(bytes) : bytes, keyFrame };
  }

  #withHeaders(bytes: Uint8Array): Uint8Array {
    const headers = [...this.#parameterSets].sort(([a], [b]) => a - b).flatMap(([, units]) => units);
    return withUnits(bytes, headers, this.#codec);
  }
}
