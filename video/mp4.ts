// Fragmented MP4. Mediabunny makes the header, for which the parameter sets have to be parsed. The fragments are made
// here, because it would cut them only at key frames: a viewer would lag, and a crash lose, a whole group of pictures.

import { Buffer } from "node:buffer";
import type { Colorimetry, Format } from "../image/format.ts";
import { type AccessUnit, inspectAccessUnit, isNalCodec, lengthPrefixed } from "./access_units.ts";
import { sizeOf } from "./output.ts";

/** One picture of an MP4 fragment. Times are in microseconds from the start of the stream. */
export interface Mp4Sample extends AccessUnit {
  /** When it is shown. */
  readonly time: number;
  /** The time from decoding this picture to decoding the next. */
  readonly duration: number;
}

const TICKS_PER_SECOND = 90_000;
const TRACK = 1;
const BASE_IS_MOOF = 0x02_0000;
/** Version 1, with a data offset, and for each sample a duration, size, flags and signed composition offset. */
const TRUN_FIELDS = 0x0100_0f01;
const SYNC_SAMPLE = 0x0200_0000;
const DEPENDENT_SAMPLE = 0x0101_0000;

/** WebCodecs' names, as far as it has them. */
const PRIMARIES: Partial<Record<Colorimetry["colorspace"], string>> = {
  "rec709": "bt709",
  "srgb": "bt709",
  "jpeg": "bt709",
  "smpte170m": "smpte170m",
  "smpte240m": "smpte170m",
  "470bg": "bt470bg",
  "bt2020": "bt2020",
};
const TRANSFERS: Partial<Record<Colorimetry["transfer"], string>> = {
  rec709: "bt709",
  srgb: "iec61966-2-1",
  none: "linear",
  smpte2084: "pq",
};
const MATRICES: Record<Colorimetry["encoding"], string> = {
  bt601: "smpte170m",
  bt709: "bt709",
  bt2020: "bt2020-ncl",
  // The two differ by a level or so.
  smpte240m: "bt709",
};

/** Packs H.264 or HEVC as fragmented MP4, for a file or for Media Source Extensions. It keeps no pictures. */
export class Mp4Muxer {
  /** The `ftyp` and `moov` boxes, which go before any fragment. */
  readonly header: Uint8Array;
  /** Such as `video/mp4; codecs="avc1.64001f"`. */
  readonly mimeType: string;
  #fragments = 0;

  /**
   * Makes a muxer for the stream that a key frame begins. The first call loads Mediabunny.
   *
   * @param keyFrame An access unit with its parameter sets, as `AccessUnitJoiner` gives.
   * @param format The stream's fourcc, size, colorimetry and pixel shape.
   * @throws {TypeError} If the format is not H264 or HEVC, or the parameter sets are missing or damaged.
   */
  static async create(keyFrame: Uint8Array, format: Format): Promise<Mp4Muxer> {
    const { fourcc } = format;
    if (!isNalCodec(fourcc)) throw new TypeError(`MP4 takes H264 or HEVC, and not ${fourcc}.`);
    // A copy, since a frame may be released while Mediabunny loads.
    const data = new Uint8Array(keyFrame);
    const problem = `The ${fourcc} stream's parameter sets are missing or damaged.`;
    if (inspectAccessUnit(data, fourcc).parameterSets.length < 2) throw new TypeError(problem);
    const mediabunny = await import("mediabunny");
    try {
      return new Mp4Muxer(await makeHeader(mediabunny, data, format));
    } catch (cause) {
      throw new TypeError(problem, { cause });
    }
  }

  private constructor(header: Uint8Array) {
    this.header = header;
    this.mimeType = `video/mp4; codecs="${codecString(header)}"`;
  }

  /**
   * One `moof` and `mdat`, in memory of their own. A stream may begin with any fragment that begins with a key frame.
   *
   * @param samples One picture or more, in the order of decoding. The first is decoded at the earliest of their times.
   */
  fragment(samples: readonly Mp4Sample[]): Uint8Array {
    if (samples.length === 0 || !samples.every(({ time, duration }) => time >= 0 && duration >= 0)) {
      throw new RangeError("A fragment needs a sample or more, each with a time and a duration of 0 or more.");
    }
    const ticks = (microseconds: number): number => Math.round(microseconds * TICKS_PER_SECOND / 1e6);
    let decoded = samples.reduce((earliest, { time }) => Math.min(earliest, time), Infinity);
    const start = ticks(decoded);
    const contents = samples.map(({ data }) => lengthPrefixed(data));
    const table = samples.map(({ time, duration, keyFrame }, index) => {
      const [from, to] = [ticks(decoded), ticks(decoded += duration)];
      return words(to - from, sizeOf(contents[index]!), keyFrame ? SYNC_SAMPLE : DEPENDENT_SAMPLE, ticks(time) - from);
    });
    const dataOffset = words(0);
    const moof = box("moof", [
      ...box("mfhd", [words(0, ++this.#fragments)]),
      ...box("traf", [
        ...box("tfhd", [words(BASE_IS_MOOF, TRACK)]),
        ...box("tfdt", [words(0x0100_0000, start / 2 ** 32, start)]),
        ...box("trun", [words(TRUN_FIELDS, samples.length), dataOffset, ...table]),
      ]),
    ]);
    dataOffset.set(words(sizeOf(moof) + 8));
    return Buffer.concat([...moof, ...box("mdat", contents.flat())]);
  }
}

/** Has Mediabunny mux one picture, and keeps what it puts before that. */
async function makeHeader(
  mediabunny: typeof import("mediabunny"),
  data: Uint8Array,
  format: Format,
): Promise<Uint8Array> {
  const { EncodedPacket, EncodedVideoPacketSource, Mp4OutputFormat, NullTarget, Output } = mediabunny;
  const { fourcc, visible: { width, height }, colorimetry, pixelAspect } = format;
  const boxes: Uint8Array[] = [];
  const keep = (bytes: Uint8Array): void => void boxes.push(bytes.slice());
  const mp4 = new Mp4OutputFormat({ fastStart: "fragmented", onFtyp: keep, onMoov: keep });
  const output = new Output({ format: mp4, target: new NullTarget() });
  const source = new EncodedVideoPacketSource(fourcc === "H264" ? "avc" : "hevc");
  // The rate serves only as the track's timescale.
  output.addVideoTrack(source, { frameRate: TICKS_PER_SECOND });
  await output.start();
  const decoderConfig = {
    // Only the first four letters reach the file.
    codec: fourcc === "H264" ? "avc1.000000" : "hvc1.1.0.L0",
    codedWidth: width,
    codedHeight: height,
    displayAspectWidth: width * (pixelAspect?.width ?? 1),
    displayAspectHeight: height * (pixelAspect?.height ?? 1),
    colorSpace: {
      primaries: PRIMARIES[colorimetry.colorspace],
      transfer: TRANSFERS[colorimetry.transfer],
      matrix: MATRICES[colorimetry.encoding],
      fullRange: colorimetry.range === "full",
    },
  };
  await source.add(new EncodedPacket(data, "key", 0, 0), { decoderConfig } as Parameters<typeof source.add>[1]);
  await output.finalize();
  return Buffer.concat(boxes);
}

/** The content of a header's `avcC` or `hvcC` box, which is also what Matroska keeps of the codec. */
export function decoderConfiguration(header: Uint8Array): { record: Uint8Array; isHevc: boolean } {
  const bytes = Buffer.from(header);
  const isHevc = bytes.includes("hvcC");
  const name = bytes.indexOf(isHevc ? "hvcC" : "avcC");
  return { record: bytes.subarray(name + 4, name - 4 + bytes.readUInt32BE(name - 4)), isHevc };
}

/** The profile and level, as RFC 6381 and ISO 14496-15 spell them. */
function codecString(header: Uint8Array): string {
  const configuration = decoderConfiguration(header);
  const record = Buffer.from(configuration.record);
  if (!configuration.isHevc) return `avc1.${record.toString("hex", 1, 4)}`;
  const profile = `${["", "A", "B", "C"][record[1]! >> 6]}${record[1]! & 31}`;
  const compatibility = parseInt([...record.readUInt32BE(2).toString(2).padStart(32, "0")].reverse().join(""), 2);
  const level = `${record[1]! & 32 ? "H" : "L"}${record[12]}`;
  const constraints = record.toString("hex", 6, 12).replace(/../g, ".$&").replace(/(\.00)+$/, "");
  return `hvc1.${profile}.${compatibility.toString(16)}.${level}${constraints}`;
}

function box(name: string, content: readonly Uint8Array[]): Uint8Array[] {
  return [words(8 + sizeOf(content)), Buffer.from(name), ...content];
}

function words(...values: number[]): Uint8Array {
  const bytes = Buffer.alloc(4 * values.length);
  values.forEach((value, index) => bytes.writeUInt32BE(value >>> 0, 4 * index));
  return bytes;
}
