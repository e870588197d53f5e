// The scenes that replay a file in a loop.
// deno-lint-ignore-file no-control-regex

import type { Size } from "../../../common/size.ts";
import { V4L2_BUF_FLAG_KEYFRAME, V4L2_BUF_FLAG_PFRAME } from "../../../ffi/abi/video.ts";
import { EIO, ErrnoError } from "../../../ffi/errno.ts";
import { JpegSplitter } from "../../../image/jpeg_splitter.ts";
import { inspectJpeg } from "../../../image/mjpeg.ts";
import { accessUnits, inspectAccessUnit } from "../../../video/access_units.ts";
import { parseY4mHeader, Y4M_LONGEST_LINE, Y4M_MAGIC, y4mFrameLine } from "../../../video/y4m.ts";
import { type FormatOffer, rateOf } from "../../formats.ts";
import { InputFile } from "../input_file.ts";
import { parseSps, type SequenceInfo } from "./h264_sps.ts";
import type { Scene } from "./scene.ts";

/** Compressed frames are held in memory. */
const LARGEST_COMPRESSED_FILE = 2 ** 30;
const SPS_TYPE = 7;

/** How other kinds of file start. They may hold JPEG pictures that are not their video, such as cover art. */
const OTHER_KINDS: Readonly<Record<string, RegExp>> = {
  "a HEIF or AVIF picture": /^....ftyp(hei[cx]|mif1|avif)/s,
  "an MP4 or QuickTime file": /^....(ftyp|styp|moov|moof|mdat|free|wide)/s,
  "a Matroska or WebM file": /^\x1aE\xdf\xa3/,
  "an AVI file": /^RIFF....AVI /s,
  "a WebP picture": /^RIFF....WEBP/s,
  "an MPEG transport stream": /^(G.{187}){3}/s,
  "an MPEG video file": /^\0\0\x01[\xb0\xb3\xba]/,
  "an HEVC stream": /^\0{2,}\x01[@F]\x01/,
  "a Flash, Ogg, IVF or Windows Media file": /^(FLV\x01|OggS|DKIF|0&\xb2u)/,
  "a sound file": /^(ID3|fLaC|RIFF....WAVE)/s,
  "a PNG picture": /^\x89PNG/,
  "a GIF picture": /^GIF8/,
  "a TIFF or raw photograph": /^(II\*\0|MM\0\*)/,
  "a PDF document": /^%PDF/,
  "a ZIP archive": /^PK\x03\x04/,
};

interface CompressedFrame {
  readonly data: Uint8Array;
  /** `V4L2_BUF_FLAG_*` bits. */
  readonly flags: number;
}

/** Throws `TypeError` for a file that cannot be replayed. */
export async function replay(path: string, fps: number | undefined): Promise<Scene> {
  const file = new InputFile(path, `virtual:camera cannot replay ${path}`);
  let scene: Scene | undefined;
  try {
    const start = file.read(0, new Uint8Array(Y4M_LONGEST_LINE));
    const text = String.fromCharCode(...start);
    if (text.startsWith(Y4M_MAGIC)) return scene = replayY4m(file, start, fps);
    const kind = Object.keys(OTHER_KINDS).find((kind) => OTHER_KINDS[kind]!.test(text));
    if (file.size > LARGEST_COMPRESSED_FILE) {
      throw kind ? wrongKind(file, kind) : file.flaw("it is not Y4M, and any other file may take 1 GiB at most");
    }
    const isH264 = kind === undefined && /^\0{2,}\x01/.test(text);
    return await (isH264 ? replayH264(file, fps) : replayMjpeg(file, kind, fps ?? 30));
  } catch (error) {
    throw error instanceof SyntaxError ? file.flaw(error.message.replace(/^./, (first) => first.toLowerCase())) : error;
  } finally {
    if (scene === undefined) file.close();
  }
}

function wrongKind(file: InputFile, kind: string): TypeError {
  return file.flaw(`it is ${kind}, and not Y4M, MJPEG or bare H.264. Convert it: ffmpeg -i <file> clip.y4m`);
}

async function replayMjpeg(file: InputFile, kind: string | undefined, fps: number): Promise<Scene> {
  const splitter = new JpegSplitter();
  const frames: Uint8Array[] = [];
  for await (const chunk of file.chunks()) for (const frame of splitter.push(chunk)) frames.push(frame);
  // A container passes if its video is MJPEG. Unlike cover art, the pictures are then a large part of the file.
  const bytes = frames.reduce((sum, frame) => sum + frame.length, 0);
  if (kind !== undefined && (frames.length < 2 || bytes < file.size / 4)) throw wrongKind(file, kind);
  if (frames.length === 0) throw file.flaw("it is not Y4M or H.264, and holds no complete JPEG picture");
  const sizes = frames.map((frame) => inspectJpeg(frame)!);
  const offer = { fourcc: "MJPG", sizes: [oneSize(file, sizes)], rates: [fps] };
  return replayCompressed(offer, frames.map((data) => ({ data, flags: 0 })));
}

/** Each buffer holds one access unit. The replay starts at the first key frame that has its parameter sets. */
async function replayH264(file: InputFile, fps: number | undefined): Promise<Scene> {
  const frames: CompressedFrame[] = [];
  const sequences: SequenceInfo[] = [];
  for await (const { data, keyFrame } of accessUnits(file.chunks(), "H264")) {
    const { hasPicture, parameterSets } = inspectAccessUnit(data, "H264");
    const sps = parameterSets.find((unit) => (unit[0]! & 31) === SPS_TYPE);
    if (!hasPicture || (frames.length === 0 && !(keyFrame && sps))) continue;
    sequences.push(sps ? parseSps(sps) : sequences.at(-1)!);
    frames.push({ data, flags: keyFrame ? V4L2_BUF_FLAG_KEYFRAME : V4L2_BUF_FLAG_PFRAME });
  }
  if (frames.length === 0) throw file.flaw("it holds no H.264 key frame with a sequence parameter set");
  const { interval, colorimetry } = sequences[0]!;
  const stated = interval && rateOf(interval) >= 0.001 && rateOf(interval) <= 1000 ? rateOf(interval) : 30;
  const sizes = [oneSize(file, sequences)];
  return replayCompressed({ fourcc: "H264", sizes, rates: [fps ?? stated], colorimetry }, frames);
}

function oneSize(file: InputFile, sizes: readonly Size[]): Size {
  const { width, height } = sizes[0]!;
  if (Math.min(width, height) < 1 || Math.max(width, height) > 65535) throw file.flaw("its first picture has no size");
  const odd = sizes.findIndex((size) => size.width !== width || size.height !== height);
  if (odd >= 0) throw file.flaw(`its size changes from ${width}x${height} at frame ${odd}`);
  return { width, height };
}

function replayCompressed(offer: FormatOffer, frames: readonly CompressedFrame[]): Scene {
  return {
    formats: [{ ...offer, bufferSize: frames.reduce((most, { data }) => Math.max(most, data.length), 0) }],
    fill(buffer) {
      const { data, flags } = frames[buffer.sequence % frames.length]!;
      buffer.planes[0].data.set(data);
      buffer.planes[0].bytesUsed = data.length;
      buffer.flags = buffer.flags & ~(V4L2_BUF_FLAG_KEYFRAME | V4L2_BUF_FLAG_PFRAME) | flags;
    },
  };
}

/** Frames are read as they are needed, so the scene keeps the file open. A last frame that is cut short is left out. */
function replayY4m(file: InputFile, start: Uint8Array, fps: number | undefined): Scene {
  const header = parseY4mHeader(start, { singlePlane: true });
  const { frameSize, format: { fourcc, width, height, colorimetry, field = "none", pixelAspect } } = header;
  const positions: number[] = [];
  const line = new Uint8Array(Y4M_LONGEST_LINE);
  for (let position = header.length; file.size - position > frameSize; position += frameSize) {
    const length = y4mFrameLine(file.read(position, line));
    if (length === 0) throw file.flaw(`frame ${positions.length} does not start with FRAME`);
    position += length;
    if (position + frameSize <= file.size) positions.push(position);
  }
  if (positions.length === 0) throw file.flaw("it holds no complete frame");
  // The samples of these formats lie as they do in the file, so they are read straight into the buffer.
  const staging = ["YU12", "422P", "411P", "GREY", "Y16"].includes(fourcc) ? undefined : new Uint8Array(frameSize);
  const rates = [fps ?? header.fps ?? 30];
  return {
    formats: [{ fourcc, sizes: [{ width, height }], rates, colorimetry, fields: [field], pixelAspect }],
    fill({ planes: [{ data }], sequence }) {
      const read = file.read(positions[sequence % positions.length]!, staging ?? data.subarray(0, frameSize));
      if (read.length < frameSize) throw new ErrnoError(EIO, file.flaw("it has shrunk since it was opened").message);
      if (staging !== undefined) header.unpack(staging, data);
    },
    close: () => file.close(),
  };
}
