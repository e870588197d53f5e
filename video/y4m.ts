// YUV4MPEG2: a line of text, and then planar pictures, each after a line that starts with FRAME.

import type { Colorimetry, Field, Format, Picture } from "../image/format.ts";
import { describeFormat, pictureOf } from "../image/layout.ts";
import { ByteReader } from "./byte_reader.ts";
import { FrameLayout } from "./y4m_layout.ts";

/** The first bytes of every Y4M file, as text. */
export const Y4M_MAGIC = "YUV4MPEG2 ";
/** The most bytes that a line of a Y4M file may take. */
export const Y4M_LONGEST_LINE = 1024;
export const FRAME_LINE: Uint8Array = new TextEncoder().encode("FRAME\n");

const LARGEST_SIDE = 16384;
/** FFmpeg 5 refuses a longer header. */
const LONGEST_PORTABLE_HEADER = 95;

/** For each sampling, the V4L2 format that holds it. With more than 8 bits, only the mono ones are the same bytes. */
// dprint-ignore
const FOURCCS: Readonly<Record<string, string>> = {
  "420jpeg": "YU12", "422": "422P", "444": "YM24", "411": "411P", "444alpha": "YM24",
  "mono": "GREY", "mono10": "Y10", "mono12": "Y12", "mono14": "Y14", "mono16": "Y16", "mono9": "Y10",
  "420p10": "P010", "420p12": "P012", "420p9": "P010", "420p14": "P012", "420p16": "P012",
  "422p10": "Y210", "422p12": "Y212", "422p16": "Y216", "422p9": "Y210", "422p14": "Y216",
  "444p9": "YM24", "444p10": "YM24", "444p12": "YM24", "444p14": "YM24", "444p16": "YM24",
};

const FIELDS: Readonly<Record<string, Field>> = { t: "interlaced-tb", b: "interlaced-bt" };
const COLORSPACES: Readonly<Record<string, Colorimetry["colorspace"]>> = {
  bt709: "rec709",
  bt2020: "bt2020",
  smpte240m: "smpte240m",
};

/** What the first line of a Y4M file says. */
export interface Y4mHeader {
  /** The format of the pictures that `unpack` gives. They have no padding. */
  readonly format: Format;
  /** Frames per second, if the file states a rate. */
  readonly fps: number | undefined;
  /** The bytes of the header, with its line feed. */
  readonly length: number;
  /** The bytes of each frame in the file, after its FRAME line. */
  readonly frameSize: number;
  /** The bits of each sample that `unpack` drops. V4L2 has no planar 4:4:4 with more than 8. */
  readonly droppedBits: number;
  /** Turns the `frameSize` bytes of a frame into those of `format`. Without `into`, the result may be a view of them. */
  unpack(frame: Uint8Array, into?: Uint8Array): Uint8Array;
}

/** How to read Y4M. */
export interface Y4mOptions {
  /** Whether 4:4:4 is to come as NV24, which has one memory plane, and not as YM24. Default: false. */
  readonly singlePlane?: boolean;
}

/** A Y4M stream that is being read. */
export interface Y4mVideo extends Pick<Y4mHeader, "format" | "fps" | "droppedBits"> {
  /** The pictures, each in memory of its own. It throws `SyntaxError` where the stream is damaged or cut short. */
  readonly frames: AsyncIterable<Picture>;
}

/**
 * Parses the header at the start of `bytes`, for a program that finds the frames by itself.
 *
 * @throws {SyntaxError} If it is not a Y4M header, or has a size or sampling that cannot be read.
 */
export function parseY4mHeader(bytes: Uint8Array, { singlePlane }: Y4mOptions = {}): Y4mHeader {
  const start = String.fromCharCode(...bytes.subarray(0, Y4M_LONGEST_LINE));
  if (!start.startsWith(Y4M_MAGIC)) throw new SyntaxError("It does not start with a Y4M header.");
  const length = start.indexOf("\n") + 1;
  if (length === 0) throw new SyntaxError("Its Y4M header does not end.");
  const words = start.slice(Y4M_MAGIC.length, length).trim().split(" ");
  const tag = (name: string): string | undefined => words.find((word) => word.startsWith(name))?.slice(name.length);
  const pair = (name: string): [number, number] => (tag(name) ?? "").split(":").map(Number) as [number, number];

  const [width, height] = [Number(tag("W")), Number(tag("H"))];
  if (![width, height].every((side) => Number.isInteger(side) && side > 0 && side <= LARGEST_SIDE)) {
    throw new SyntaxError(`Its Y4M header gives no size between 1x1 and ${LARGEST_SIDE}x${LARGEST_SIDE}.`);
  }
  const sampling = (tag("C") ?? "420").replace(/^420(mpeg2|paldv)?$/, "420jpeg");
  if (!Object.hasOwn(FOURCCS, sampling)) {
    throw new SyntaxError(`Its sampling is ${sampling}, and not 411, 420, 422, 444 or mono with 8 to 16 bits.`);
  }
  const [wide, high] = pair("A");
  const format = describeFormat({
    fourcc: singlePlane && FOURCCS[sampling] === "YM24" ? "NV24" : FOURCCS[sampling]!,
    width,
    height,
    colorimetry: {
      range: (["full", "limited"] as const).find((name) => name.toUpperCase() === tag("XCOLORRANGE=")),
      colorspace: Object.entries(COLORSPACES).find(([matrix]) => matrix.toUpperCase() === tag("XMATRIX="))?.[1],
    },
    field: Object.entries(FIELDS).find(([letter]) => letter === tag("I"))?.[1],
    pixelAspect: [wide, high].every((side) => side > 0 && side === side >>> 0) && wide !== high
      ? { width: wide, height: high }
      : undefined,
  });
  const [frames, seconds] = pair("F");
  const fps = frames / seconds >= 0.001 && frames / seconds <= 1e6 ? frames / seconds : undefined;
  const layout = new FrameLayout(sampling, format);
  const { frameSize, droppedBits } = layout;
  return { format, fps, length, frameSize, droppedBits, unpack: (frame, into) => layout.unpack(frame, into) };
}

/** The length of the FRAME line at the start of `bytes`, with its line feed. It is 0 if there is no such line. */
export function y4mFrameLine(bytes: Uint8Array): number {
  const isFrame = FRAME_LINE.subarray(0, -1).every((byte, at) => bytes[at] === byte);
  return isFrame ? bytes.subarray(0, Y4M_LONGEST_LINE).indexOf(0x0a) + 1 : 0;
}

/**
 * Reads a Y4M file or pipe: the header at once, and the pictures as they are asked for.
 *
 * @param chunks The bytes in pieces of any size, such as a Node or web stream gives.
 * @throws {SyntaxError} As `parseY4mHeader` does.
 */
export async function readY4m(
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  options?: Y4mOptions,
): Promise<Y4mVideo> {
  const reader = new ByteReader(chunks);
  let header: Y4mHeader;
  try {
    header = parseY4mHeader(await reader.line(Y4M_LONGEST_LINE), options);
  } catch (error) {
    await reader.close();
    throw error;
  }
  async function* frames(): AsyncGenerator<Picture> {
    try {
      for (let number = 1, line; (line = await reader.line(Y4M_LONGEST_LINE)).length > 0; number++) {
        if (y4mFrameLine(line) === 0) throw new SyntaxError(`Frame ${number} does not start with FRAME.`);
        yield pictureOf(header.unpack(await reader.frame(header.frameSize, number)), header.format);
      }
    } finally {
      await reader.close();
    }
  }
  return { format: header.format, fps: header.fps, droppedBits: header.droppedBits, frames: frames() };
}

/** The Y4M sampling that has the samples of this format, if there is one. */
export function samplingOf(fourcc: string): string | undefined {
  return Object.keys(FOURCCS).find((name) => FOURCCS[name] === fourcc);
}

/** The header for pictures of a format that has a `samplingOf`. */
export function y4mHeader({ fourcc, visible, colorimetry, field, pixelAspect }: Format, fps: number): Uint8Array {
  const seconds = [1, 1001, 2, 3, 4, 5, 10, 100].find((n) => Math.abs(fps * n - Math.round(fps * n)) < 1e-6) ?? 1000;
  const line = [
    `${Y4M_MAGIC}W${visible.width} H${visible.height} F${Math.max(1, Math.round(fps * seconds))}:${seconds}`,
    `I${Object.keys(FIELDS).find((letter) => FIELDS[letter] === field) ?? "p"}`,
    `A${pixelAspect?.width ?? 1}:${pixelAspect?.height ?? 1}`,
    `C${samplingOf(fourcc)} XCOLORRANGE=${colorimetry.range.toUpperCase()}`,
  ].join(" ");
  // Y4M has no tag for the matrix. This one is for our own reader, and others pass over it.
  const tagged = `${line} XMATRIX=${colorimetry.encoding.toUpperCase()}`;
  const isTagged = colorimetry.encoding !== "bt601" && tagged.length < LONGEST_PORTABLE_HEADER;
  return new TextEncoder().encode(`${isTagged ? tagged : line}\n`);
}
