// Formats for pictures whose size is given. A driver may round it, and then the picture lies within a larger buffer.

import type { Size } from "../../common/size.ts";
import * as abi from "../../ffi/abi/video.ts";
import { EINVAL } from "../../ffi/errno.ts";
import type { Format } from "../../image/format.ts";
import { colourPlanes } from "../../image/layout.ts";
import { isCompressed, rawFormat } from "../../image/raw_formats.ts";
import type { DeviceFile } from "../device_file.ts";
import type { BufferType } from "../info.ts";
import type { Task } from "../tasks.ts";
import { selectVisible } from "./format_struct.ts";
import { type FormatRequest, negotiateFormat, readFormat, type StreamFormat } from "./negotiation.ts";

/** A driver that adds this many pixels or more, and cannot crop them, is not rounding: it wants another size. */
const COARSEST_STEP = 64;
const STEPS = [1, 2, 8, 16, 32, COARSEST_STEP];

/**
 * Sets an output queue's format so that its `visible` part has exactly the size asked for, with the layout of `like`
 * if the driver takes that. Throws `V4l2Error` if the picture cannot be made to fit.
 */
export function* fitInput(
  file: DeviceFile,
  type: BufferType,
  request: FormatRequest,
  like?: Format,
): Task<StreamFormat> {
  const strides = like?.memoryPlanes.map(({ stride }) => stride);
  function* set(size: Partial<Size>): Task<StreamFormat> {
    const { memoryPlanes } = yield* negotiateFormat(file, type, { ...request, ...size, strides });
    // v4l2loopback answers with the size of its pages, and tells the picture's only when asked again.
    const format = yield* readFormat(file, type);
    // venus grants a larger coded buffer, but states its default when asked again.
    return request.bufferSize !== undefined && isCompressed(format.fourcc) ? { ...format, memoryPlanes } : format;
  }
  const nearest = yield* set({});
  if (nearest.memoryPlanes[0]?.size === 0) {
    throw file.failure(abi.VIDIOC_G_FMT, EINVAL, "the device has no format yet. Give a format, a width and a height");
  }
  const { width = nearest.width, height = nearest.height } = request;
  if (rawFormat(nearest.fourcc) === undefined || (request.width ?? request.height) === undefined) return nearest;
  function* crop(format: StreamFormat): Task<StreamFormat | undefined> {
    if (!holds(format, { width, height }) || !(yield* selectVisible(file, type, { width, height }))) return undefined;
    return withVisible(yield* readFormat(file, type), { width, height });
  }
  const padded = like && (like.width !== width || like.height !== height);
  const alike = padded ? yield* crop(yield* set({ width: like.width, height: like.height })) : undefined;
  if (alike !== undefined) return alike;
  for (const step of STEPS) {
    const size = { width: Math.ceil(width / step) * step, height: Math.ceil(height / step) * step };
    const format = step === 1 && !padded ? nearest : yield* set(size);
    const fitted = yield* crop(format);
    if (fitted !== undefined) return fitted;
    const excess = Math.max(format.width - width, format.height - height);
    if (holds(format, { width, height }) && excess < COARSEST_STEP) return withVisible(format, { width, height });
  }
  const problem = `the device does not take ${nearest.fourcc} at ${width}x${height}`;
  throw file.failure(abi.VIDIOC_S_FMT, EINVAL, `${problem}. The nearest is ${nearest.width}x${nearest.height}`);
}

/** The same format, with a picture of this size in its top left corner. */
export function withVisible(format: StreamFormat, { width, height }: Size): StreamFormat {
  return { ...format, visible: { left: 0, top: 0, width, height } };
}

/** Drivers that take an odd size at its word may still round the chroma down, and leave no room for it. */
function holds(format: Format, { width, height }: Size): boolean {
  return format.width >= width && format.height >= height
    && colourPlanes(format).every(({ memoryPlane, offset, stride, rows, rowBytes }) =>
      rowBytes <= stride && offset + stride * (rows - 1) + rowBytes <= (format.memoryPlanes[memoryPlane]?.size ?? 0)
    );
}
