// The scenes that replay a file in a loop.

import { EIO, ErrnoError } from "../../../ffi/errno.ts";
import { JpegSplitter } from "../../../image/jpeg_splitter.ts";
import { inspectJpeg } from "../../../image/mjpeg.ts";
import { parseY4mHeader, Y4M_LONGEST_LINE, Y4M_MAGIC, y4mFrameLine } from "../../../video/y4m.ts";
import { InputFile } from "../input_file.ts";
import type { Scene } from "./scene.ts";

/** Compressed frames are held in memory. */
const LARGEST_COMPRESSED_FILE = 2 ** 30;

/** Throws `TypeError` for a file that cannot be replayed. */
export async function replay(path: string, fps: number | undefined): Promise<Scene> {
  const file = new InputFile(path, `virtual:camera cannot replay ${path}`);
  let scene: Scene | undefined;
  try {
    const start = file.read(0, new Uint8Array(Y4M_LONGEST_LINE));
    if (String.fromCharCode(...start).startsWith(Y4M_MAGIC)) return scene = replayY4m(file, start, fps);
    if (file.size > LARGEST_COMPRESSED_FILE) {
      throw file.flaw("it is not Y4M, and any other file may take 1 GiB at most");
    }
    return await replayMjpeg(file, fps ?? 30);
  } catch (error) {
    throw error instanceof SyntaxError ? file.flaw(error.message.replace(/^./, (first) => first.toLowerCase())) : error;
  } finally {
    if (scene === undefined) file.close();
  }
}

async function replayMjpeg(file: InputFile, fps: number): Promise<Scene> {
  const splitter = new JpegSplitter();
  const frames: Uint8Array[] = [];
  for await (const chunk of file.chunks()) for (const frame of splitter.push(chunk)) frames.push(frame);
  if (frames.length === 0) throw file.flaw("it is not Y4M, and holds no complete JPEG picture");
  const sizes = frames.map((frame) => inspectJpeg(frame)!);
  const { width, height } = sizes[0]!;
  if (width === 0 || height === 0) throw file.flaw("its first picture has no size");
  const odd = sizes.findIndex((size) => size.width !== width || size.height !== height);
  if (odd >= 0) throw file.flaw(`its size changes from ${width}x${height} at frame ${odd}`);
  const bufferSize = frames.reduce((most, frame) => Math.max(most, frame.length), 0);
  return {
    formats: [{ fourcc: "MJPG", sizes: [{ width, height }], rates: [fps], bufferSize }],
    fill({ planes: [plane], sequence }) {
      const frame = frames[sequence % frames.length]!;
      plane.data.set(frame);
      plane.bytesUsed = frame.length;
    },
  };
}

/** Frames are read as they are needed, so the scene keeps the file open. A last frame that is cut short is left out. */
function replayY4m(file: InputFile, start: Uint8Array, fps: number | undefined): Scene {
  const header = parseY4mHeader(start, { singlePlane: true });
  const { frameSize, format: { fourcc, width, height, colorimetry } } = header;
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
  return {
    formats: [{ fourcc, sizes: [{ width, height }], rates: [fps ?? header.fps ?? 30], colorimetry }],
    fill({ planes: [{ data }], sequence }) {
      const read = file.read(positions[sequence % positions.length]!, staging ?? data.subarray(0, frameSize));
      if (read.length < frameSize) throw new ErrnoError(EIO, file.flaw("it has shrunk since it was opened").message);
      if (staging !== undefined) header.unpack(staging, data);
    },
    close: () => file.close(),
  };
}
