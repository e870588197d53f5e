// From the capture flags to a running camera.

import type { Size } from "../../common/size.ts";
import { isCompressed, isConvertible, isJpeg, isSameKind, normalizeFourcc } from "../../image/mod.ts";
import {
  type CaptureOptions,
  type CaptureStream,
  type Device,
  type Direction,
  type FrameSize,
  type OfferedFormat,
  open,
} from "../../mod.ts";
import type { CAPTURE_FLAGS } from "../flags/common.ts";
import type { FlagValues } from "../flags/flag.ts";
import { rounded } from "../terminal/layout.ts";
import type { Reporter } from "../terminal/reporter.ts";
import { parseAssignments } from "./control_text.ts";

export type CaptureFlags = FlagValues<typeof CAPTURE_FLAGS>;

/** Opens the device that was named, or the first camera, with its input and controls set. */
export async function openDevice(flags: CaptureFlags): Promise<Device> {
  const device = await open(flags.device);
  try {
    if (flags.input !== undefined) device.inputs.select(flags.input);
    if (flags.control) device.controls.set(parseAssignments(device, flags.control));
    return device;
  } catch (error) {
    device.close();
    throw error;
  }
}

export function fourccsOf(device: Device, direction: Direction): string[] {
  return device.formats(direction).map(({ fourcc }) => fourcc);
}

/** Whether we can get at the pixels of this format without a device. */
export function isViewable(fourcc: string): boolean {
  return isConvertible(fourcc) || isJpeg(fourcc);
}

/** The tests of `chooseFormat` for raw output, which is not to turn compressed unasked. */
export const AS_IT_IS = [
  (_: string, isCurrent: boolean) => isCurrent,
  (fourcc: string) => !isCompressed(fourcc),
] as const;

/**
 * The fourcc that was asked for. Else, of those that pass one of `tests`, the one that comes nearest to the size and
 * rate. Among equals an earlier test wins, and then the device's current format.
 */
export function chooseFormat(
  device: Device,
  flags: Pick<CaptureFlags, "format" | "resolution" | "fps">,
  tests: readonly ((fourcc: string, isCurrent: boolean) => boolean)[],
): string | undefined {
  const offers = device.formats("capture");
  if (flags.format !== undefined) {
    const fourcc = normalizeFourcc(flags.format, offers.map(({ fourcc }) => fourcc));
    return offers.some((offer) => offer.fourcc === fourcc)
      ? fourcc
      : offers.find((offer) => isSameKind(offer.fourcc, fourcc))?.fourcc ?? fourcc;
  }
  if (offers.length === 0) return undefined;
  const current = device.currentFormat("capture");
  const ordered = [...offers.filter(({ fourcc }) => fourcc === current.fourcc), ...offers];
  const candidates = tests.flatMap((test) => ordered.filter(({ fourcc }) => test(fourcc, fourcc === current.fourcc)));
  if (flags.resolution === undefined && flags.fps === undefined) return candidates[0]?.fourcc;
  const miss = ({ sizes }: OfferedFormat): number =>
    sizes.length === 0 ? 0 : Math.min(...sizes.map((size) => distance(size, flags.resolution ?? current, flags.fps)));
  return candidates.sort((a, b) => miss(a) - miss(b))[0]?.fourcc;
}

/** How far a size on offer is from the wish. The rate counts only between equal sizes. */
function distance(offer: FrameSize, { width, height }: Size, fps: number | undefined): number {
  const outside = (value: number, least: number, most = least): number => {
    const ratio = Math.max(least / value, value / most);
    return ratio < 1.005 ? 0 : Math.log(ratio);
  };
  const size = offer.kind === "discrete"
    ? outside(width, offer.width) + outside(height, offer.height)
    : outside(width, offer.minWidth, offer.maxWidth) + outside(height, offer.minHeight, offer.maxHeight);
  if (fps === undefined || offer.rates.length === 0) return size;
  const rates = offer.rates.map((rate) =>
    rate.kind === "discrete" ? outside(fps, rate.fps) : outside(fps, rate.minFps, rate.maxFps)
  );
  return size + Math.min(...rates) / 1e4;
}

/** Starts capturing, and warns of a size or rate other than the one asked for. */
export function startCapture(
  device: Device,
  flags: CaptureFlags,
  reporter: Reporter,
  more: CaptureOptions,
): CaptureStream {
  const { resolution, format, fps, buffers, timeout, "io-method": memory } = flags;
  const match = flags.exact ? "exact" : "nearest";
  const stream = device.capture({ ...resolution, format, fps, buffers, timeout, memory, match, ...more });
  const { width, height, fps: rate } = stream.format;
  if (resolution && (resolution.width !== width || resolution.height !== height)) {
    reporter.warn(`The device gives ${width}x${height}, the nearest to ${resolution.width}x${resolution.height}.`);
  }
  if (fps !== undefined && !(Math.abs(rate! / fps - 1) < 0.005)) {
    const asked = `${rounded(fps)} fps`;
    reporter.warn(
      rate ? `The device gives ${rounded(rate)} fps, the nearest to ${asked}.` : `The device ignores ${asked}.`,
    );
  }
  return stream;
}
