// The parameter sets and key frames of H.264 and HEVC streams.

import { joinParts } from "../../image/mjpeg.ts";

/** The numbers of one codec's NAL units. */
interface Syntax {
  typeOf(firstByte: number): number;
  readonly delimiter: number;
  /** In the order in which a decoder needs them. */
  readonly parameterSets: readonly number[];
  isPicture(type: number): boolean;
  /** Whether no later picture refers to one before this. */
  isKey(type: number): boolean;
}

const SYNTAXES: Readonly<Record<string, Syntax>> = {
  H264: {
    typeOf: (byte) => byte & 0x1f,
    delimiter: 9,
    parameterSets: [7, 8],
    isPicture: (type) => type >= 1 && type <= 5,
    isKey: (type) => type === 5,
  },
  HEVC: {
    typeOf: (byte) => (byte >> 1) & 0x3f,
    delimiter: 35,
    parameterSets: [32, 33, 34],
    isPicture: (type) => type < 32,
    isKey: (type) => type >= 16 && type <= 20,
  },
};

const START_CODE = Uint8Array.of(0, 0, 0, 1);
/** H.264 allows 256 picture parameter sets at once. */
const MOST_SETS = 256;

/** Remembers a stream's newest parameter sets, to put them in front of a key frame that comes without. */
export class HeaderKeeper {
  readonly fourcc: string;
  readonly #syntax: Syntax;
  /** By NAL unit type, each with its start code. */
  readonly #sets = new Map<number, Uint8Array[]>();
  /** The types that have come since the last picture. More of such a type are added, where others replace the old. */
  readonly #recent = new Set<number>();

  private constructor(fourcc: string, syntax: Syntax) {
    this.fourcc = fourcc;
    this.#syntax = syntax;
  }

  /** A keeper for this format, if its headers are known here. */
  static for(fourcc: string): HeaderKeeper | undefined {
    const syntax = SYNTAXES[fourcc];
    return syntax && new HeaderKeeper(fourcc, syntax);
  }

  /** Notes the parameter sets in the stream's next buffer. Returns whether it holds a key frame. */
  read(data: Uint8Array): boolean {
    const { parameterSets, isPicture, isKey } = this.#syntax;
    for (const { type, start, end } of this.#units(data)) {
      if (isPicture(type)) {
        this.#recent.clear();
        return isKey(type);
      }
      if (!parameterSets.includes(type)) continue;
      const earlier = this.#recent.has(type) ? this.#sets.get(type) ?? [] : [];
      this.#sets.set(type, [...earlier.slice(-2 * MOST_SETS), START_CODE, Uint8Array.from(data.subarray(start, end))]);
      this.#recent.add(type);
    }
    return false;
  }

  /** Whether a buffer holds a key frame. */
  isKeyFrame(data: Uint8Array): boolean {
    return this.#units(data).some(({ type }) => this.#syntax.isKey(type));
  }

  /** A picture's buffer with the parameter sets that it lacks, or `undefined` if there are none to add. */
  complete(data: Uint8Array): Uint8Array | undefined {
    const { parameterSets, isPicture, delimiter } = this.#syntax;
    const units = this.#units(data);
    const missing = parameterSets.filter((type) => units.every((unit) => unit.type !== type))
      .flatMap((type) => this.#sets.get(type) ?? []);
    if (missing.length === 0 || !units.some(({ type }) => isPicture(type))) return undefined;
    // An access unit delimiter must stay first.
    const at = units[0]?.type === delimiter ? units[0].end : 0;
    return joinParts([data.subarray(0, at), ...missing, data.subarray(at)], (size) => new Uint8Array(size));
  }

  /** The NAL units up to the first picture, whose end is not looked for. */
  #units(data: Uint8Array): { type: number; start: number; end: number }[] {
    const units = [];
    for (let start = unitAfter(data, 0); start < data.length;) {
      const type = this.#syntax.typeOf(data[start] as number);
      const next = this.#syntax.isPicture(type) ? data.length : unitAfter(data, start);
      units.push({ type, start, end: unitEnd(data, next) });
      start = next;
    }
    return units;
  }
}

/** Where the first unit after `from` starts, past its start code; or the length. */
function unitAfter(data: Uint8Array, from: number): number {
  for (let at = data.indexOf(1, from + 2); at >= 0; at = data.indexOf(1, at + 1)) {
    if (data[at - 1] === 0 && data[at - 2] === 0) return at + 1;
  }
  return data.length;
}

/** Where the unit before the one at `next` ends. No unit ends in a zero byte. */
function unitEnd(data: Uint8Array, next: number): number {
  let end = next < data.length ? next - 1 : next;
  while (data[end - 1] === 0) end--;
  return end;
}
