// From the capture flags to a running camera.

import { shapeOf, type Size } from "../../common/size.ts";
import { isCompressed, isConvertible, isJpeg, normalizeFourcc } from "../../image/mod.ts";
import { type CaptureOptions, type CaptureStream, type Device, type FrameSize, open } from "../../mod.ts";
import { readEdid } from "../files/edid.ts";
import type { CAPTURE_FLAGS } from "../flags/common.ts";
import type { FlagValues } from "../flags/flag.ts";
import { fpsText } from "../terminal/layout.ts";
import type { Reporter } from "../terminal/reporter.ts";
import { parseAssignments } from "./control_text.ts";

export type CaptureFlags = FlagValues<typeof CAPTURE_FLAGS>;

/** How long a grabber's signal may be away, unless `--timeout` says otherwise. */
const SIGNAL_TIMEOUT = 5000;

/** Opens the device that was named, or the first camera, and sets its input, signal and controls. */
export async function openDevice(flags: CaptureFlags): Promise<Device> {
  const edid = flags.edid === undefined ? undefined : readEdid(flags.edid);
  const device = await open(flags.device);
  try {
    if (flags.input !== undefined) await device.inputs.selectAsync(flags.input);
    if (edid !== undefined) await device.edid.setAsync(edid);
    if (flags.standard !== undefined) await device.standards.selectAsync(flags.standard);
    if (flags.timing !== undefined) await device.timings.selectAsync(flags.timing);
    if (flags.control) await device.controls.setAsync(await parseAssignments(device, flags.control));
    return device;
  } catch (error) {
    await device.closeAsync();
    throw error;
  }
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
export async function chooseFormat(
  device: Device,
  flags: CaptureFlags,
  tests: readonly ((fourcc: string, isCurrent: boolean) => boolean)[],
): Promise<string | undefined> {
  if (flags.format !== undefined && isViewable(flags.format)) return flags.format;
  const offered = await device.fourccsAsync("capture");
  if (flags.format !== undefined) return normalizeFourcc(flags.format, offered);
  // Which format a pipeline can deliver is for its set-up to find.
  if (offered.length === 0 || flags.pipeline || flags.source) return undefined;
  const current = await device.currentFormatAsync("capture");
  const ordered = [...offered.filter((fourcc) => fourcc === current.fourcc), ...offered];
  const candidates = tests.flatMap((test) => ordered.filter((fourcc) => test(fourcc, fourcc === current.fourcc)));
  if (flags.resolution === undefined && flags.fps === undefined) return candidates[0];
  const misses = new Map((await device.formatsAsync("capture")).map(({ fourcc, sizes }) => [
    fourcc,
    sizes.length === 0 ? 0 : Math.min(...sizes.map((size) => distance(size, flags.resolution ?? current, flags.fps))),
  ]));
  return candidates.sort((a, b) => (misses.get(a) ?? 0) - (misses.get(b) ?? 0))[0];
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
export async function startCapture(
  device: Device,
  flags: CaptureFlags,
  reporter: Reporter,
  more: CaptureOptions,
): Promise<CaptureStream> {
  const { resolution, format, field, fps, buffers, timeout, "io-method": memory } = flags;
  const stream = await device.captureAsync({
    ...{ ...resolution, format, field, fps, buffers, timeout, memory, match: flags.exact ? "exact" : "nearest" },
    pipeline: flags.source ?? flags.pipeline,
    ...await signalOptions(device, flags, reporter),
    ...more,
  });
  // The format is known only once there is a signal.
  if (stream.interruption) (await stream.read()).release();
  const { width, height, fps: rate } = stream.format;
  if (resolution && (resolution.width !== width || resolution.height !== height)) {
    reporter.warn(`The device gives ${width}x${height}, the nearest to ${resolution.width}x${resolution.height}.`);
  }
  if (fps !== undefined && !(Math.abs(rate! / fps - 1) < 0.005)) {
    const asked = `${fpsText(fps)} fps`;
    reporter.warn(
      rate ? `The device gives ${fpsText(rate)} fps, the nearest to ${asked}.` : `The device ignores ${asked}.`,
    );
  }
  return stream;
}

/** A grabber follows its signal, and rides out a change or a short loss of it. A camera that is lost ends the command. */
async function signalOptions(device: Device, flags: CaptureFlags, reporter: Reporter): Promise<CaptureOptions> {
  const mode = await device.timings.currentAsync().catch(() => {})
    ?? await device.standards.currentAsync().catch(() => {});
  if (mode === undefined) return {};
  return {
    followSource: flags.standard === undefined && flags.timing === undefined,
    reconnect: {
      timeout: flags.timeout ?? SIGNAL_TIMEOUT,
      onLost: ({ message }) => reporter.warn(message),
      onResumed: (format) => reporter.warn(`The signal is back, as ${shapeOf(format)}.`),
    },
  };
}
