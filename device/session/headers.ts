// The parameter sets and key frames of H.264 and HEVC streams.

import { isNalCodec, kindOf, type NalCodec, nextUnit, typeOf, unitAt, withUnits } from "../../common/nal_units.ts";

/** H.264 allows 256 picture parameter sets at once. */
const MOST_SETS = 256;
/** From this HEVC type on, pictures after a key slice may still refer to ones before it. */
const FIRST_OPEN_KEY = 21;

/** Remembers a stream's newest parameter sets, to put them in front of a key frame that comes without. */
export class HeaderKeeper {
  readonly fourcc: NalCodec;
  /** By NAL unit type. */
  readonly #sets = new Map<number, Uint8Array[]>();
  /** The types that have come since the last picture. More of such a type are added, where others replace the old. */
  readonly #recent = new Set<number>();

  private constructor(fourcc: NalCodec) {
    this.fourcc = fourcc;
  }

  /** A keeper for this format, if its headers are known here. */
  static for(fourcc: string): HeaderKeeper | undefined {
    return isNalCodec(fourcc) ? new HeaderKeeper(fourcc) : undefined;
  }

  /** Notes the parameter sets in the stream's next buffer. Returns whether it holds a key frame. */
  read(data: Uint8Array): boolean {
    const { sets, picture } = this.#scan(data);
    for (const set of sets) {
      const type = typeOf(set[0]!, this.fourcc);
      const earlier = this.#recent.has(type) ? this.#sets.get(type) ?? [] : [];
      this.#sets.set(type, [...earlier.slice(-MOST_SETS), Uint8Array.from(set)]);
      this.#recent.add(type);
    }
    if (picture !== undefined) this.#recent.clear();
    return picture === "key";
  }

  /** Whether a buffer holds a key frame. */
  isKeyFrame(data: Uint8Array): boolean {
    return this.#scan(data).picture === "key";
  }

  /** A picture's buffer with the parameter sets that it lacks, or `undefined` if there are none to add. */
  complete(data: Uint8Array): Uint8Array | undefined {
    const { sets, picture } = this.#scan(data);
    const missing = [...this.#sets].filter(([type]) => sets.every((set) => typeOf(set[0]!, this.fourcc) !== type))
      .sort(([a], [b]) => a - b).flatMap(([, units]) => units);
    return missing.length === 0 || picture === undefined ? undefined : withUnits(data, missing, this.fourcc);
  }

  /** The parameter sets ahead of a buffer's first picture, and whether no later picture refers to one before that. */
  #scan(data: Uint8Array): { sets: Uint8Array[]; picture?: "key" | "other" } {
    const sets: Uint8Array[] = [];
    for (let start = nextUnit(data, 0); start < data.length; start = nextUnit(data, start)) {
      const kind = kindOf(data[start]!, this.fourcc);
      if (kind === "parameters") sets.push(unitAt(data, start));
      if (!kind.endsWith("slice")) continue;
      const isKey = kind === "key slice" && typeOf(data[start]!, this.fourcc) < FIRST_OPEN_KEY;
      return { sets, picture: isKey ? "key" : "other" };
    }
    return { sets };
  }
}
