// Finding a mem2mem device, and giving it pictures that it can take.

import { aspectOf } from "../../common/fraction.ts";
import { convert, decodeJpeg, type Format, isCompressed, isConvertible, isJpeg, isSameKind } from "../../image/mod.ts";
import { type Device, findCodec, type Frame, open } from "../../mod.ts";
import type { TimedPicture } from "../../video/mod.ts";
import { EXIT, Failure, usageError } from "../failure.ts";
import { isViewable } from "./camera.ts";

export type Role = "encoder" | "decoder" | "converter";

/** What a mem2mem device must do. `fourccs` are what an encoder gives, or what the others take: any one will do. */
export interface Need {
  readonly role: Role;
  readonly fourccs: readonly string[];
  /** The flag by which the user can name a device. */
  readonly flag: string;
  /** The error if the machine has no such device. */
  readonly otherwise?: Failure;
}

const VIRTUAL: Readonly<Record<Role, string>> = {
  encoder: "virtual:encoder makes JPEG",
  decoder: "virtual:decoder reads JPEG",
  converter: "virtual:scaler works",
};

/** An open mem2mem device, with the fourccs on its two sides. */
export interface Codec extends AsyncDisposable {
  readonly device: Device;
  readonly takes: readonly string[];
  readonly gives: readonly string[];
  /** The name under which an encoder or decoder knows the stream. */
  readonly coded: string | undefined;
}

/** Opens the device at `path`, or else the machine's first that meets the need. */
export async function openCodec(path: string | undefined, need: Need): Promise<Codec> {
  const { role, fourccs } = need;
  const device = await open(path ?? await find(need));
  const { kind, path: name } = device.info;
  if (kind !== "mem2mem") throw usageError(`${name} is a ${kind} device, and this needs a mem2mem ${role}.`);
  const [takes, gives] = [await device.fourccsAsync("output"), await device.fourccsAsync("capture")];
  const offered = role === "encoder" ? gives : takes;
  const coded = fourccs.find((fourcc) => offered.includes(fourcc));
  if (role !== "converter" && coded === undefined) {
    throw usageError(`${name} is no ${fourccs[0]} ${role}. It takes ${takes.join(" ")}, and gives ${gives.join(" ")}.`);
  }
  return { device, takes, gives, coded, [Symbol.asyncDispose]: () => device.closeAsync() };
}

async function find({ role, fourccs, flag, otherwise }: Need): Promise<string> {
  const queries = role === "converter"
    ? [...fourccs, "NV12", "YUYV", "RGB3"].map((format) => ({ from: format, to: format }))
    : fourccs.map((format) => role === "encoder" ? { to: format } : { from: format });
  for (const query of queries) {
    const path = await findCodec(query);
    if (path !== undefined) return path;
  }
  const what = role === "converter" ? "scaler" : `${fourccs[0]} ${role}`;
  const message = `This machine has no ${what}. Name one with ${flag}; ${VIRTUAL[role]} without hardware.`;
  throw otherwise ?? new Failure(message, EXIT.absent, "ENOENT");
}

/** `fourcc` if the device takes it, or else a format that it takes and that we can make from `fourcc`. */
export function inputFormat({ takes }: Codec, fourcc: string): string {
  if (takes.includes(fourcc) || !isViewable(fourcc)) return fourcc;
  const leastLossFirst = [
    ...takes.filter((other) => isSameKind(other, fourcc)),
    "YUYV",
    "UYVY",
    "RGB3",
    "BGR3",
    "NV12",
    "YU12",
    ...takes,
  ];
  return leastLossFirst.find((other) => takes.includes(other) && !isCompressed(other) && isConvertible(other))
    ?? fourcc;
}

/** Pictures in `format`. Those that are in it already pass untouched, so a camera's can go by DMABUF. */
export async function* inFormat(
  pictures: AsyncIterable<TimedPicture>,
  format: string,
  onUndecodable?: () => void,
): AsyncGenerator<TimedPicture> {
  for await (const picture of pictures) {
    const { format: { fourcc }, timestamp } = picture;
    let result = picture;
    try {
      if (isJpeg(fourcc) && !isJpeg(format)) result = { ...decodeJpeg(picture.planes[0]!.data, { format }), timestamp };
      else if (!isSameKind(fourcc, format)) result = { ...convert(picture, { format }), timestamp };
    } catch (error) {
      if (!(isJpeg(fourcc) && error instanceof RangeError && onUndecodable)) throw error;
      onUndecodable();
      continue;
    }
    yield result;
  }
}

/** A device's result, with the pixel shape and field order of its input, which mem2mem drivers do not pass on. */
export function withLayoutOf(source: Format, frame: Frame): TimedPicture {
  const { format, planes, timestamp } = frame;
  const [from, to] = [source.visible, format.visible];
  const { width, height } = source.pixelAspect ?? { width: 1, height: 1 };
  // Square pixels stay square, since whoever scales them to other proportions means to.
  const [wide, high] = [width * from.width * to.height, height * from.height * to.width];
  const pixelAspect = source.pixelAspect && aspectOf(wide, high);
  // Scaling the height blends the two fields.
  const field = from.height === to.height ? source.field : undefined;
  return { format: { ...format, pixelAspect, field }, planes, timestamp };
}
