// What an H.264 sequence parameter set says of its pictures (ITU-T H.264, 7.3.2.1 and E.1.1).

import type { Fraction } from "../../../common/fraction.ts";
import type { Size } from "../../../common/size.ts";
import type { Colorimetry } from "../../../image/format.ts";

export interface SequenceInfo extends Size {
  readonly colorimetry: Partial<Colorimetry>;
  /** The frame interval, if the stream states one. */
  readonly interval?: Fraction;
}

const PROFILES_WITH_CHROMA_FORMAT = [44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244];
const EXTENDED_ASPECT = 255;
/** By `matrix_coefficients`. */
const COLORSPACES: Readonly<Record<number, Colorimetry["colorspace"]>> = {
  1: "rec709",
  5: "470bg",
  6: "smpte170m",
  7: "smpte240m",
  9: "bt2020",
};

/** Takes the NAL unit without its start code. Throws `SyntaxError` if it is cut short. */
export function parseSps(unit: Uint8Array): SequenceInfo {
  // A 3 after two zeros is there only to prevent a start code.
  const bytes = unit.filter((byte, at) => byte !== 3 || unit[at - 1] !== 0 || unit[at - 2] !== 0);
  let position = 8;
  const bits = (count: number): number => {
    if (position + count > 8 * bytes.length) throw new SyntaxError("Its H.264 sequence parameter set is cut short");
    let value = 0;
    for (; count > 0; count--, position++) value = 2 * value + (bytes[position >> 3]! >> (7 - position & 7) & 1);
    return value;
  };
  const golomb = (): number => {
    let zeros = 0;
    while (bits(1) === 0) zeros++;
    return 2 ** zeros - 1 + bits(zeros);
  };
  const skipGolombs = (count: number): void => {
    while (count-- > 0) golomb();
  };

  const profile = bits(24) >> 16;
  skipGolombs(1);
  let chromaFormat = 1;
  if (PROFILES_WITH_CHROMA_FORMAT.includes(profile)) {
    chromaFormat = golomb();
    if (chromaFormat === 3) bits(1);
    skipGolombs(2);
    const scalingLists = bits(2) & 1 ? (chromaFormat === 3 ? 12 : 8) : 0;
    for (let list = 0; list < scalingLists; list++) {
      // A list holds differences, and ends early once their sum is 0.
      for (let left = bits(1) * (list < 6 ? 16 : 64), scale = 8; left > 0 && scale !== 0; left--) {
        const code = golomb();
        scale = scale + (code % 2 === 1 ? (code + 1) / 2 : -code / 2) & 255;
      }
    }
  }
  skipGolombs(1);
  const orderType = golomb();
  if (orderType === 0) skipGolombs(1);
  if (orderType === 1) {
    bits(1);
    skipGolombs(2);
    skipGolombs(golomb());
  }
  skipGolombs(1);
  bits(1);
  const [columns, rows, fields] = [golomb() + 1, golomb() + 1, 2 - bits(1)];
  bits(fields);
  const [cropAcross, cropDown] = bits(1) ? [golomb() + golomb(), golomb() + golomb()] : [0, 0];
  const width = 16 * columns - cropAcross * (chromaFormat === 1 || chromaFormat === 2 ? 2 : 1);
  const height = fields * (16 * rows - cropDown * (chromaFormat === 1 ? 2 : 1));

  // A stream that does not state its colours is taken as players take it.
  let colorspace: Colorimetry["colorspace"] = height >= 720 ? "rec709" : "smpte170m";
  let fullRange = 0;
  let interval: Fraction | undefined;
  if (bits(1)) {
    if (bits(1) && bits(8) === EXTENDED_ASPECT) bits(32);
    if (bits(1)) bits(1);
    if (bits(1)) {
      fullRange = bits(4) & 1;
      if (bits(1)) colorspace = COLORSPACES[bits(24) & 255] ?? colorspace;
    }
    if (bits(1)) skipGolombs(2);
    // The stream counts in fields.
    if (bits(1)) interval = { numerator: 2 * bits(32), denominator: bits(32) };
  }
  return { width, height, interval, colorimetry: { colorspace, range: fullRange ? "full" : "limited" } };
}
