// Matroska (RFC 9559), written here since Mediabunny has no MJPEG, raw video or field order. Each frame is a cluster of
// its own, so a pipe's reader never waits for a later frame, and a file that ends after any frame is valid.

import { Buffer } from "node:buffer";
import type { Colorimetry, Format } from "../image/format.ts";
import { isCompressed, isJpeg, isSameKind, repairedJpegParts, toJpeg } from "../image/mod.ts";
import { isNalCodec, lengthPrefixed } from "./access_units.ts";
import { decoderConfiguration, Mp4Muxer } from "./mp4.ts";
import { type Container, type Output, type Sample, sizeOf } from "./output.ts";
import { planarTarget, RawPacker, type RawTarget } from "./raw_packer.ts";

// dprint-ignore
const ID = {
  EBML: 0x1a45dfa3, DocType: 0x4282, DocTypeVersion: 0x4287, DocTypeReadVersion: 0x4285, Void: 0xec,
  Segment: 0x18538067, SeekHead: 0x114d9b74, Seek: 0x4dbb, SeekID: 0x53ab, SeekPosition: 0x53ac,
  Info: 0x1549a966, TimestampScale: 0x2ad7b1, Duration: 0x4489, MuxingApp: 0x4d80, WritingApp: 0x5741,
  Tracks: 0x1654ae6b, TrackEntry: 0xae, TrackNumber: 0xd7, TrackUID: 0x73c5, TrackType: 0x83, FlagLacing: 0x9c,
  Language: 0x22b59c, DefaultDuration: 0x23e383, CodecID: 0x86, CodecPrivate: 0x63a2,
  Video: 0xe0, FlagInterlaced: 0x9a, FieldOrder: 0x9d, PixelWidth: 0xb0, PixelHeight: 0xba, DisplayWidth: 0x54b0,
  DisplayHeight: 0x54ba, DisplayUnit: 0x54b2, UncompressedFourCC: 0x2eb524,
  Colour: 0x55b0, MatrixCoefficients: 0x55b1, Range: 0x55b9, TransferCharacteristics: 0x55ba, Primaries: 0x55bb,
  Cluster: 0x1f43b675, Timestamp: 0xe7, SimpleBlock: 0xa3,
  Cues: 0x1c53bb6b, CuePoint: 0xbb, CueTime: 0xb3, CueTrackPositions: 0xb7, CueTrack: 0xf7, CueClusterPosition: 0xf1,
} as const;

/** The codes by which players know raw formats. Those with more than 8 bits are stored as planes, as in Y4M. */
// dprint-ignore
const YUV_TAGS: Readonly<Record<string, string>> = {
  "YUYV": "YUY2", "UYVY": "UYVY", "YVYU": "YVYU", "NV12": "NV12", "NV21": "NV21", "YU12": "I420", "422P": "Y42B",
  "411P": "Y41B", "YM24": "444P", "GREY": "Y800", "Y10": "Y1\0\x0a", "Y12": "Y1\0\x0c", "Y16": "Y1\0\x10",
  "P010": "Y3\x0b\x0a", "P012": "Y3\x0b\x0c", "Y210": "Y3\x0a\x0a", "Y212": "Y3\x0a\x0c", "Y216": "Y3\x0a\x10",
};
// dprint-ignore
const RGB_TAGS: Readonly<Record<string, string>> = {
  RGB3: "RGB\x18", BGR3: "BGR\x18", AB24: "RGB\0", XB24: "RGB\0", AR24: "BGR\0", XR24: "BGR\0", BGR4: "BGR\0",
  BA24: "\0RGB", BX24: "\0RGB", RGB4: "\0RGB", RA24: "\0BGR", RX24: "\0BGR", RGBP: "RGB\x10",
  BA81: "\xbaBG\x08", GBRG: "\xbaGB\x08", GRBG: "\xbaGR\x08", RGGB: "\xbaRG\x08",
};

// The numbers of ITU-T H.273, where 2 is "unspecified".
// dprint-ignore
const PRIMARIES: Record<Colorimetry["colorspace"], number> = {
  "rec709": 1, "srgb": 1, "jpeg": 1, "470m": 4, "470bg": 5, "smpte170m": 6, "smpte240m": 7, "bt2020": 9, "dci-p3": 11,
  "oprgb": 2, "raw": 2,
};
// dprint-ignore
const TRANSFERS: Record<Colorimetry["transfer"], number> = {
  "rec709": 1, "oprgb": 4, "smpte240m": 7, "none": 8, "srgb": 13, "smpte2084": 16, "dci-p3": 17,
};
const MATRICES: Record<Colorimetry["encoding"], number> = { bt709: 1, bt601: 6, smpte240m: 7, bt2020: 9 };

/** The index is thinned out to stay below this many entries, which keeps memory level. */
const MOST_CUES = 4096;
const UNKNOWN_SIZE = Uint8Array.of(1, ...Array(7).fill(0xff));

type Content = number | string | readonly Uint8Array[];

/** Writes one video track. Where the sink can overwrite, the header's duration follows the frames. */
export class MatroskaWriter implements Container {
  readonly #output: Output;
  readonly #fps: number | undefined;
  /** Microseconds in a tick: the usual millisecond, unless that is too coarse for the rate. */
  readonly #tick: number;
  readonly #format: Format;
  readonly #packer: RawPacker | undefined;
  readonly #quality: number | undefined;
  #scratch: Uint8Array | undefined;
  /** Where the segment's content and the duration lie in the file. */
  #positions: { segment: number; duration: number } | undefined;
  #latest = 0;
  #stated = -Infinity;
  #cues: { time: number; position: number }[] = [];
  #cueSpacing = 1e6;

  constructor(output: Output, first: Format, { fps, quality }: { fps?: number; quality?: number }) {
    const { fourcc } = first;
    this.#output = output;
    this.#fps = fps;
    this.#quality = quality;
    this.#tick = fps !== undefined && fps > 250 ? 1 : 1000;
    this.#packer = isCompressed(fourcc) ? undefined : new RawPacker(first, rawTarget(first), output);
    this.#format = this.#packer?.format ?? first;
    if (first.colorimetry.colorspace === "oprgb") output.warn("colour", "Matroska cannot state opRGB's primaries.");
  }

  async write(sample: Sample): Promise<void> {
    const { time, keyFrame } = sample;
    const payload = this.#payload(sample);
    if (payload === undefined) return;
    const header = this.#positions === undefined ? await this.#header(sample) : [];
    const position = this.#output.bytes + sizeOf(header) - this.#positions!.segment;
    const latest = Math.max(this.#latest, time);
    // Clusters stay in order. A B-frame's block counts back from its cluster.
    const back = Math.min(0x8000, this.#ticks(latest) - this.#ticks(time));
    const block = [Uint8Array.of(0x81, -back >> 8, -back, keyFrame ? 0x80 : 0), ...payload];
    const cluster = elements({ Cluster: elements({ Timestamp: this.#ticks(time) + back, SimpleBlock: block }) });
    await this.#output.append([...header, ...cluster], 1);
    this.#latest = latest;
    if (keyFrame) this.#addCue(time, position);
    if (latest >= this.#stated + 1e6) await this.repair();
  }

  async finish(end: number): Promise<void> {
    const { sink, bytes } = this.#output;
    if (this.#positions === undefined || sink.overwrite === undefined) return;
    const { segment } = this.#positions;
    await this.#stateDuration(end);
    const points = this.#cues.flatMap(({ time, position }) => {
      const CueTrackPositions = elements({ CueTrack: 1, CueClusterPosition: position });
      return Buffer.concat(elements({ CuePoint: elements({ CueTime: this.#ticks(time), CueTrackPositions }) }));
    });
    await this.#output.append([Buffer.concat(elements({ Cues: points }))], 0);
    const size = Buffer.from(unsigned(this.#output.bytes - segment, 8)).fill(1, 0, 1);
    await sink.overwrite(segment - size.length, Buffer.concat([size, ...seekHead(bytes - segment)]));
  }

  async repair(): Promise<void> {
    const { frames } = this.#output;
    if (frames > 0) {
      await this.#stateDuration(this.#latest + (frames > 1 ? this.#latest / (frames - 1) : 1e6 / (this.#fps ?? 30)));
    }
    this.#stated = this.#latest;
  }

  async #stateDuration(microseconds: number): Promise<void> {
    await this.#output.sink.overwrite?.(this.#positions!.duration, Buffer.concat(duration(microseconds / this.#tick)));
  }

  #ticks(time: number): number {
    return Math.round(time / this.#tick);
  }

  #addCue(time: number, position: number): void {
    if (time < (this.#cues.at(-1)?.time ?? -Infinity) + this.#cueSpacing) return;
    if (this.#cues.push({ time, position }) < MOST_CUES) return;
    this.#cues = this.#cues.filter((_, index) => index % 2 === 0);
    this.#cueSpacing *= 2;
  }

  #payload(sample: Sample): Uint8Array[] | undefined {
    if (this.#packer !== undefined) {
      const bytes = this.#packer.pack(sample, this.#scratch);
      this.#scratch = bytes ?? this.#scratch;
      return bytes && [bytes];
    }
    const { data } = sample.planes[0]!;
    if (isNalCodec(this.#format.fourcc)) return lengthPrefixed(data);
    return isJpeg(sample.format.fourcc) ? repairedJpegParts(data) : [toJpeg(sample, { quality: this.#quality })];
  }

  /** Blanks keep room for what only a sink that can overwrite gets: the duration, and the place of the index. */
  async #header(first: Sample): Promise<Uint8Array[]> {
    const { fourcc } = this.#format;
    const muxer = isNalCodec(fourcc) ? await Mp4Muxer.create(first.planes[0]!.data, this.#format) : undefined;
    const codecs: Record<string, string> = { H264: "V_MPEG4/ISO/AVC", HEVC: "V_MPEGH/ISO/HEVC" };
    const TrackEntry = elements({
      TrackNumber: 1,
      TrackUID: 1,
      TrackType: 1,
      FlagLacing: 0,
      Language: "und",
      DefaultDuration: this.#fps && Math.round(1e9 / this.#fps),
      CodecID: codecs[fourcc] ?? (isJpeg(fourcc) ? "V_MJPEG" : "V_UNCOMPRESSED"),
      CodecPrivate: muxer && [decoderConfiguration(muxer.header).record],
      Video: videoElements(this.#format),
    });
    const EBML = elements({ DocType: "matroska", DocTypeVersion: 4, DocTypeReadVersion: 2 });
    const start = [...elements({ EBML }), unsigned(ID.Segment), UNKNOWN_SIZE];
    const info = elements({ TimestampScale: 1000 * this.#tick, MuxingApp: "@vb2/v4l2", WritingApp: "@vb2/v4l2" });
    const front = [...start, ...blank(seekHead(0)), ...elements({ Info: [...info, ...blank(duration(0))] })];
    this.#positions = { segment: sizeOf(start), duration: sizeOf(front) - sizeOf(duration(0)) };
    return [Buffer.concat([...front, ...elements({ Tracks: elements({ TrackEntry }) })])];
  }
}

function rawTarget(first: Format): RawTarget {
  const { fourcc } = first;
  // Players take all RGB for full range.
  if (Object.hasOwn(RGB_TAGS, fourcc)) return { fourcc, colorimetry: { range: "full" } };
  const same = Object.keys(YUV_TAGS).find((other) => isSameKind(other, fourcc));
  return same === undefined ? planarTarget(first) : { fourcc: same };
}

function videoElements({ fourcc, visible: { width, height }, colorimetry, field, pixelAspect }: Format): Uint8Array[] {
  const FieldOrder = field === "interlaced-tb" ? 1 : field === "interlaced-bt" ? 6 : undefined;
  return elements({
    PixelWidth: width,
    PixelHeight: height,
    // H.264 and HEVC may know better.
    FlagInterlaced: FieldOrder ? 1 : isNalCodec(fourcc) ? undefined : 2,
    FieldOrder,
    ...pixelAspect
      && { DisplayWidth: width * pixelAspect.width, DisplayHeight: height * pixelAspect.height, DisplayUnit: 3 },
    UncompressedFourCC: YUV_TAGS[fourcc] ?? RGB_TAGS[fourcc],
    Colour: elements({
      MatrixCoefficients: Object.hasOwn(RGB_TAGS, fourcc) ? 0 : MATRICES[colorimetry.encoding],
      Range: colorimetry.range === "full" ? 2 : 1,
      TransferCharacteristics: TRANSFERS[colorimetry.transfer],
      Primaries: PRIMARIES[colorimetry.colorspace],
    }),
  });
}

function seekHead(cues: number): Uint8Array[] {
  return elements({ SeekHead: elements({ Seek: elements({ SeekID: ID.Cues, SeekPosition: [unsigned(cues, 8)] }) }) });
}

function duration(ticks: number): Uint8Array[] {
  const bytes = Buffer.alloc(8);
  bytes.writeDoubleBE(ticks);
  return elements({ Duration: [bytes] });
}

/** A Void element as long as these parts, which must take less than 129 bytes. */
function blank(parts: readonly Uint8Array[]): Uint8Array[] {
  return elements({ Void: [new Uint8Array(sizeOf(parts) - 2)] });
}

/** EBML elements in the order given. Those that are `undefined` are left out. */
function elements(contents: { readonly [Name in keyof typeof ID]?: Content }): Uint8Array[] {
  return Object.entries(contents).flatMap(([name, content]) => {
    if (content === undefined) return [];
    const parts = typeof content === "object"
      ? content
      : [typeof content === "number" ? unsigned(content) : Buffer.from(content, "latin1")];
    const size = sizeOf(parts);
    // The place of the first set bit gives the length of a size. All ones would mean "unknown".
    let length = 1;
    while (size >= 2 ** (7 * length) - 1) length++;
    return [unsigned(ID[name as keyof typeof ID]), unsigned(2 ** (7 * length) + size), ...parts];
  });
}

function unsigned(value: number, length = Math.ceil(value.toString(16).length / 2)): Uint8Array {
  return new Uint8Array(length).map((_, index) => value / 256 ** (length - 1 - index) % 256);
}
