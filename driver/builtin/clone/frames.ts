// The frames of a clone: the recorded ones where it has them, and colour bars elsewhere.

import { type Fraction, reduced } from "../../../common/fraction.ts";
import * as abi from "../../../ffi/abi/mod.ts";
import { EIO, ENODATA, ErrnoError } from "../../../ffi/errno.ts";
import { realPath } from "../../../ffi/files.ts";
import type { Format } from "../../../image/format.ts";
import {
  convertInto,
  describeFormat,
  encodeJpeg,
  formatSize,
  isCompressed,
  isConvertible,
  isJpeg,
  pictureOf,
} from "../../../image/mod.ts";
import { FRAME_FLAGS } from "../../../vb2/buffer.ts";
import type { VideoBuffer } from "../../../vb2/mod.ts";
import { InputFile } from "../input_file.ts";
import type { Clip, RecordedFrame } from "./description.ts";

/** Bits for red, green and blue: white, yellow, cyan, green, magenta, red and blue. */
const BARS = [7, 6, 3, 2, 5, 4, 1];

/** Opens a file of a clone. Throws `TypeError`, also for a link that leads out of the folder. */
export function openInFolder(folder: string, name: string): InputFile {
  const subject = `virtual:clone cannot use ${folder}/${name}`;
  const [path, inside] = [realPath(`${folder}/${name}`), realPath(folder)?.replace(/\/?$/, "/")];
  if (path !== undefined && !path.startsWith(inside!)) {
    throw new TypeError(`${subject}: it is a link out of the folder`);
  }
  return new InputFile(path ?? `${folder}/${name}`, subject);
}

/** Throws `TypeError` unless a frame's file is there, and has the recorded size. The caller closes it. */
export function openFrame(folder: string, { file: name, planes }: RecordedFrame): InputFile {
  const file = openInFolder(folder, name!);
  const size = planes.reduce((sum, length) => sum + length);
  if (file.size === size) return file;
  file.close();
  throw file.flaw(`it has ${file.size} bytes, and the description says ${size}`);
}

/** The interval at which a clip's frames came, which may not be the one that the device stated. */
export function measuredInterval({ frames, format }: Clip): Fraction | undefined {
  if (frames.length < 2 || format.field === abi.V4L2_FIELD_ALTERNATE) return undefined;
  const [first, last] = [frames[0]!, frames.at(-1)!];
  const microseconds = Math.round(
    (last.time - first.time) / Math.max(last.sequence - first.sequence, frames.length - 1),
  );
  return microseconds >= 1000 && microseconds <= 60e6 ? reduced(microseconds, 1e6) : undefined;
}

/** Returns the function that fills a stream's buffers. Throws `ErrnoError` if the format's frames cannot be made. */
export function frameFiller(folder: string, format: Format, clip: Clip | undefined): (buffer: VideoBuffer) => void {
  const frames = clip?.frames.filter(({ file }) => file !== undefined) ?? [];
  if (frames.length === 0) {
    const still = colourBars(format);
    return ({ planes }) =>
      still.forEach((bytes, index) => {
        planes[index]!.data.set(bytes);
        planes[index]!.bytesUsed = bytes.length;
      });
  }
  return (buffer) => {
    const frame = frames[buffer.sequence % frames.length]!;
    let file;
    try {
      file = openFrame(folder, frame);
      let position = 0;
      for (const [index, plane] of buffer.planes.entries()) {
        plane.bytesUsed = file.read(position, plane.data.subarray(0, frame.planes[index] ?? 0)).length;
        position += plane.bytesUsed;
      }
    } catch (error) {
      throw error instanceof TypeError ? new ErrnoError(EIO, error.message) : error;
    } finally {
      file?.close();
    }
    buffer.flags = buffer.flags & ~FRAME_FLAGS | frame.flags & FRAME_FLAGS;
  };
}

/** The bytes of each memory plane. A raw format that the library cannot make is left at zero. */
function colourBars(format: Format): Uint8Array[] {
  const { fourcc, width, height } = format;
  const refusal = new ErrnoError(
    ENODATA,
    `The clone has no pictures in ${width}x${height} ${fourcc}, and cannot make any`,
  );
  if (isCompressed(fourcc) && !isJpeg(fourcc)) throw refusal;
  const planes = format.memoryPlanes.map(({ size }) => new Uint8Array(size));
  if (!isJpeg(fourcc) && !isConvertible(fourcc)) return planes;
  try {
    const rgb = describeFormat({ fourcc: "RGB3", width, height });
    if (formatSize(rgb) > 2 ** 28) throw refusal;
    const row = new Uint8Array(3 * width).map((_, at) =>
      BARS[Math.floor(Math.floor(at / 3) * 7 / width)]! >> (2 - at % 3) & 1 && 191
    );
    const bytes = new Uint8Array(formatSize(rgb));
    for (let at = 0; at < bytes.length; at += row.length) bytes.set(row, at);
    if (isJpeg(fourcc)) return [encodeJpeg(pictureOf(bytes, rgb), { into: planes[0] })];
    convertInto(pictureOf(bytes, rgb), pictureOf(planes, format));
    return planes;
  } catch (error) {
    // The recorded buffer size is too small for the picture.
    throw error instanceof RangeError ? refusal : error;
  }
}
