// Reading the video that `convert` is given.

import { constants } from "node:fs";
import { isatty } from "node:tty";
import type { Size } from "../../common/size.ts";
import { describeFormat, type Format, isCompressed, normalizeFourcc, type Picture } from "../../image/mod.ts";
import { type AccessUnit, accessUnits, readRaw, readY4m, VIDEO_TYPES, videoTypeOf } from "../../video/mod.ts";
import { EXIT, Failure, fileError, usageError } from "../failure.ts";
import { abandonable } from "../signals.ts";
import { openFile, readSome, STDIN } from "./descriptor.ts";
import { typeOfCodec } from "./types.ts";

/** A video being read: raw pictures, or a compressed stream that goes by any of `codecs`. */
export type Clip =
  | {
    readonly format: Format;
    readonly fps?: number;
    readonly droppedBits?: number;
    readonly frames: AsyncIterable<Picture>;
  }
  | {
    readonly codecs: readonly string[];
    readonly fps?: undefined;
    readonly frames: AsyncIterable<Uint8Array | AccessUnit>;
  };

/** How each kind of file starts. */
const SIGNATURES = {
  Y4M: /^YUV4MPEG2 /,
  MJPG: /^\xff\xd8\xff/,
  FWHT: /^OOOO\xff{4}/,
  // deno-lint-ignore no-control-regex
  container: /^(\x1aE\xdf\xa3|\0\0\0.ftyp|RIFF....AVI)/s,
};
const SIGNATURE_LENGTH = 11;

/** Opens a file, a pipe or `"-"`, and finds out what it holds: from what the user said, its first bytes, or its name. */
export async function readClip(
  path: string,
  said: { format?: string; size?: Size },
  signal: AbortSignal,
): Promise<Clip> {
  const { start, chunks } = await openInput(path, signal);
  if (start === "") throw flawOf(path, "It is empty.");
  const found = Object.entries(SIGNATURES).find(([, signature]) => signature.test(start))?.[0];
  if (found === "container") {
    throw flawOf(path, `It is a container. Unpack it first, as with: ffmpeg -i ${path} -c:v copy clip.h264`);
  }
  const named = videoTypeOf(path);
  if (found === "Y4M" || (named === "y4m" && (found ?? said.format) === undefined)) {
    return await readY4m(chunks(1 << 20)).catch((error) => Promise.reject(asFlaw(path, error)));
  }
  const fourcc = said.format !== undefined
    ? normalizeFourcc(said.format)
    : found ?? (named === "mkv" || named === "mp4" ? undefined : named && VIDEO_TYPES[named].codecs[0]);
  if (fourcc !== undefined && isCompressed(fourcc)) {
    const frames = fourcc === "H264" || fourcc === "HEVC" ? accessUnits(chunks(1 << 16), fourcc) : chunks(1 << 16);
    const type = typeOfCodec(fourcc);
    return { codecs: type ? VIDEO_TYPES[type].codecs : [fourcc], frames };
  }
  if (fourcc === undefined || said.size === undefined) {
    throw usageError(
      `Cannot tell what ${nameOf(path)} holds. Give --from-format, and for raw frames --from-resolution.`,
    );
  }
  const format = describeFormat({ fourcc, ...said.size });
  if (format.memoryPlanes[0]!.stride === 0) throw usageError(`The layout of ${fourcc} frames is not known.`);
  return { format, frames: readRaw(chunks(1 << 20), format) };
}

/** The failure for something wrong with a file's content. */
export function flawOf(path: string, sentence: string): Failure {
  return new Failure(`Cannot read ${nameOf(path)}: ${sentence[0]!.toLowerCase()}${sentence.slice(1)}`, EXIT.file);
}

/** The readers of video/ report a damaged file with a `SyntaxError`. Any other error comes back as it is. */
export function asFlaw(path: string, error: unknown): unknown {
  return error instanceof SyntaxError ? flawOf(path, error.message) : error;
}

function nameOf(path: string): string {
  return path === "-" ? "standard input" : path;
}

/** Gives the first bytes as text, and all the bytes in chunks, each of which is valid until the next is asked for. */
async function openInput(
  path: string,
  signal: AbortSignal,
): Promise<{ start: string; chunks(size: number): AsyncGenerator<Uint8Array> }> {
  const guarded = (work: Promise<number>): Promise<number> =>
    abandonable(work, signal).catch((error) => Promise.reject(fileError("read", nameOf(path), error)));
  const descriptor = path === "-" ? STDIN : await guarded(openFile(path, constants.O_RDONLY));
  if (isatty(descriptor)) throw usageError("Video cannot be read from a terminal. Name a file, or pipe one in.");
  const head = new Uint8Array(1 << 16);
  let length = 0;
  for (let count = -1; count !== 0 && length < SIGNATURE_LENGTH; length += count) {
    count = await guarded(readSome(descriptor, head.subarray(length)));
  }
  async function* chunks(size: number): AsyncGenerator<Uint8Array> {
    yield head.subarray(0, length);
    const bytes = new Uint8Array(size);
    for (let count; (count = await guarded(readSome(descriptor, bytes))) > 0;) yield bytes.subarray(0, count);
  }
  return { start: String.fromCharCode(...head.subarray(0, Math.min(length, SIGNATURE_LENGTH))), chunks };
}
