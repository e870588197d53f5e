// The formats at a sub-device's pads, and the names of media bus codes.

import { intervalFor } from "../../common/fraction.ts";
import { checkIndex, show } from "../../common/options.ts";
import * as abi from "../../ffi/abi/core.ts";
import { EINVAL } from "../../ffi/errno.ts";
import { fieldName } from "../../image/field.ts";
import type { Field } from "../../image/format.ts";
import { constantName } from "../abi_names.ts";
import type { DeviceFile } from "../device_file.ts";
import { fpsOf } from "../format/listing.ts";
import type { Task } from "../tasks.ts";

const PREFIX = "MEDIA_BUS_FMT_";

/** The pictures at a pad. */
export interface PadFormat {
  /** The media bus code, as `media-ctl` prints it, such as `"SRGGB10_1X10"`. */
  readonly code: string;
  /** In pixels. */
  readonly width: number;
  /** In pixels. */
  readonly height: number;
  /** The field order, where the pictures are interlaced. */
  readonly field?: Field;
  /** Frames per second, where the driver states them. */
  readonly fps?: number;
}

export type BusFormat = abi.v4l2_mbus_framefmt;

/** A media bus code as `media-ctl` prints it, such as `"SRGGB10_1X10"`. One without a name is given in hexadecimal. */
export function busCodeName(code: number): string {
  return constantName(abi, /^MEDIA_BUS_FMT_/, code) ?? `0x${code.toString(16)}`;
}

/** The reverse of `busCodeName`. Throws `TypeError` for an unknown name. */
export function busCodeNumber(name: string): number {
  if (/^0x[\da-f]{1,8}$/.test(name)) return Number(name);
  const code = (abi as Record<string, unknown>)[PREFIX + name.toUpperCase().replace(PREFIX, "")];
  if (typeof code === "number") return code;
  throw new TypeError(`${show(name)} is no media bus code. They look like "SRGGB10_1X10" or "UYVY8_2X8".`);
}

/** Aims a struct at the active state of a pad. */
export function atPad<Question extends object>(pad: number, question: Question): Question & { pad: number } {
  return Object.assign(question, { pad: checkIndex(pad, "pad"), which: abi.V4L2_SUBDEV_FORMAT_ACTIVE });
}

export function* listBusCodes(file: DeviceFile, pad: number): Task<number[]> {
  const { VIDIOC_SUBDEV_ENUM_MBUS_CODE: request, v4l2_subdev_mbus_code_enum: Entry } = abi;
  return (yield* file.enumerate(request, Entry, { question: atPad(pad, {}) })).map(({ code }) => code);
}

/** Throws `V4l2Error`. */
export function* readBusFormat(file: DeviceFile, pad: number): Task<BusFormat> {
  const answer = yield* file.ask(abi.VIDIOC_SUBDEV_G_FMT, atPad(pad, new abi.v4l2_subdev_format()));
  if (answer !== undefined) return answer.format;
  throw file.failure(abi.VIDIOC_SUBDEV_G_FMT, EINVAL, `there is no pad ${pad} with a format`);
}

/** Asks for a format with some changes, and returns what the pad then has. Some drivers' own answer is out of date. */
export function* writeBusFormat(
  file: DeviceFile,
  pad: number,
  format: BusFormat,
  changes?: { code?: number; width?: number; height?: number; field?: number },
): Task<BusFormat> {
  const request = atPad(pad, new abi.v4l2_subdev_format());
  request.format.bytes.set(format.bytes);
  Object.assign(request.format, changes);
  yield* file.call(abi.VIDIOC_SUBDEV_S_FMT, request);
  return yield* readBusFormat(file, pad);
}

export function* readPadFormat(file: DeviceFile, pad: number): Task<PadFormat> {
  const { code, width, height, field: fieldCode } = yield* readBusFormat(file, pad);
  const rate = yield* file.ask(abi.VIDIOC_SUBDEV_G_FRAME_INTERVAL, atPad(pad, new abi.v4l2_subdev_frame_interval()));
  const fps = rate && fpsOf(rate.interval);
  const field = fieldName(fieldCode) ?? "none";
  return { code: busCodeName(code), width, height, ...field !== "none" && { field }, ...fps !== undefined && { fps } };
}

/** Asks for a rate. A driver without that ioctl keeps its own. */
export function* requestPadRate(file: DeviceFile, pad: number, fps: number): Task {
  const rate = atPad(pad, new abi.v4l2_subdev_frame_interval());
  Object.assign(rate.interval, intervalFor(fps));
  yield* file.ask(abi.VIDIOC_SUBDEV_S_FRAME_INTERVAL, rate);
}
