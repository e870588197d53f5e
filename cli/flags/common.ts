// Flags that several commands share. Their short forms are ustreamer's.

import type { Memory } from "../../mod.ts";
import { usageError } from "../failure.ts";
import type { Value } from "./flag.ts";
import { assignment, choice, indexOrName, matching, rate, size, text, time, wholeNumber } from "./values.ts";

const memory: Value<Memory> = choice("method", ["mmap", "userptr", "dmabuf", "read"]);

const FIELDS = [
  "none",
  "top",
  "bottom",
  "alternate",
  "interlaced",
  "interlaced-tb",
  "interlaced-bt",
  "seq-tb",
  "seq-bt",
] as const;

export const DEVICE = {
  short: "d",
  value: text("path"),
  help: "A node, or virtual:camera. Default: the first camera",
} as const;

export const CAMERA_FLAGS = {
  "device": DEVICE,
  "input": { short: "i", value: indexOrName, help: "The input to select" },
  "resolution": { short: "r", value: size, help: "The size; the nearest that the device has is used" },
  "format": { short: "m", value: text("format"), help: "The pixel format, such as YUYV, NV12 or MJPEG" },
  "buffers": { short: "b", value: wholeNumber(1, 1024), help: "How many buffers to ask for. Default: 4" },
  "io-method": { short: "I", value: memory, help: "mmap (the default), userptr, dmabuf or read" },
  "control": { value: assignment, repeated: true, help: "Set a control first; repeatable" },
} as const;

/** For HDMI and analogue grabbers, and for sensors behind a media controller. */
export const SIGNAL_FLAGS = {
  standard: { short: "a", value: text("name"), help: "The analogue standard, such as PAL. Default: the signal's" },
  edid: { value: text("file"), help: "Show the HDMI source this EDID first: a file, or the built-in 720p or 1080p" },
  pipeline: { help: "Set up the media pipeline first, from the sensor or receiver to the node" },
  source: { value: text("name"), help: "The entity that the pipeline is to start at. Implies --pipeline" },
} as const;

export const STRETCH = {
  value: matching<true | { low: number; high: number }>(
    {
      name: "auto|low-high",
      wanted: "auto, or two sample values such as 29000-31000",
      pattern: /^(?:auto|(\d+)-(\d+))$/i,
    },
    (low, high) => low === undefined || (+low < +high! && +high! < 65536 ? { low: +low, high: +high! } : undefined),
  ),
  help: "Spread the range of a thermal, depth or Bayer picture from black to white",
} as const;

export const CAPTURE_FLAGS = {
  ...CAMERA_FLAGS,
  ...SIGNAL_FLAGS,
  timing: { value: text("name"), help: "The HDMI mode, such as 1280x720p60. Default: the signal's" },
  field: { value: choice("order", FIELDS), help: "The field order to ask for, such as none, interlaced or alternate" },
  fps: { short: "f", value: rate(0.001), help: "Frames per second; the nearest that the device has is used" },
  exact: { help: "Fail unless the size and rate are granted exactly" },
  timeout: { value: time(0), help: "How long to wait for a frame; 0 for ever. Default: 5 seconds" },
} as const;

export const LIMIT_FLAGS = {
  frames: { short: "n", value: wholeNumber(1, 2 ** 40), help: "Stop after this many frames" },
  duration: { short: "t", value: time(1), help: "Stop after this long: seconds, or 500ms, 5m, 2h" },
} as const;

export const PROGRESS_FLAGS = {
  progress: { help: "Show progress even when standard error is not a terminal" },
  quiet: { help: "Show no progress and no summary" },
} as const;

export const OUTPUT = { short: "o", value: text("file"), help: "Another way to name the file" } as const;

/** The file to write, which is standard output when none is named. */
export function outputPath(flag: string | undefined, [operand]: readonly string[]): string {
  if (flag === undefined || operand === undefined) return flag ?? operand ?? "-";
  throw usageError(`Name one file to write, not ${flag} and ${operand}.`);
}

export const QUALITY = {
  short: "q",
  value: wholeNumber(1, 100),
  help: "JPEG quality, 1 to 100, where raw frames are encoded. Default: 80",
} as const;
