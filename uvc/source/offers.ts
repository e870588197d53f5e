// From what a device offers to what a webcam can: UVC has few formats, and lists of sizes where V4L2 also has ranges.

import type { Size } from "../../common/size.ts";
import { isConvertible, isSameKind } from "../../image/mod.ts";
import type { FrameRate, FrameSize, OfferedFormat, StreamFormat } from "../../mod.ts";
import type { CameraSize } from "../function/camera.ts";
import { WIRE_FORMATS } from "../function/formats.ts";

// dprint-ignore
const USUAL_SIZES: readonly Size[] = ([
  [160, 120], [320, 180], [320, 240], [640, 360], [640, 480], [800, 600], [960, 540], [1024, 768], [1280, 720],
  [1280, 960], [1920, 1080], [2560, 1440], [3840, 2160],
] as const).map(([width, height]) => ({ width, height }));
const USUAL_RATES = [60, 50, 30, 25, 20, 15, 10, 5];
const DEFAULT_FPS = 30;

// With these, the descriptors of every format together fit the 64 kB of a USB configuration.
const MOST_SIZES = 48;
const MOST_RATES = 20;
/** UVC has 16 bits for a side, and 32 for the bytes of a frame. */
const LONGEST_SIDE = 0x7fff;
const LONGEST_INTERVAL = 0xffff_ffff;

const GREY = /^(GREY|Y(04|06|10|12|14|16)|Z16)/;
const SUBSAMPLED_ACROSS = ["YUYV", "UYVY", "NV12", "YU12", "YV12"];
const SUBSAMPLED_DOWN = ["NV12", "YU12", "YV12"];

/** A size of the webcam, with what to capture for it. */
export interface OfferedSize extends CameraSize {
  readonly source: Size & { readonly format: string };
}

/** A format of the webcam. */
export interface Offer {
  readonly fourcc: string;
  readonly sizes: readonly OfferedSize[];
}

type Current = Pick<StreamFormat, "fourcc" | "width" | "height" | "fps">;

/**
 * Each format that UVC has, and YUYV at every size of any raw format, since all programs take that. The current
 * format, size and rate become the defaults. With `only`, no other size is offered.
 */
export function planOffers(formats: readonly OfferedFormat[], current: Current, only?: Size): Offer[] {
  const offers = [...WIRE_FORMATS.keys()].map((fourcc) => {
    const sizes = new Map<string, OfferedSize>();
    for (const format of sourcesOf(fourcc, formats)) {
      for (const size of sizesOf(fourcc, format, current, only)) {
        const key = `${size.width}x${size.height}`;
        if (!sizes.has(key)) sizes.set(key, size);
      }
    }
    const distance = ({ width, height }: Size): number =>
      Math.abs(width - current.width) + Math.abs(height - current.height);
    const area = ({ width, height }: Size): number => width * height;
    const [nearest, ...others] = [...sizes.values()].sort((a, b) => distance(a) - distance(b));
    const largest = others.sort((a, b) => area(a) - area(b)).slice(1 - MOST_SIZES);
    return { fourcc, sizes: nearest === undefined ? [] : [nearest, ...largest] };
  }).filter(({ sizes }) => sizes.length > 0);
  const rank = ({ fourcc }: Offer): number => isSameKind(fourcc, current.fourcc) ? 0 : 1;
  return offers.sort((a, b) => rank(a) - rank(b));
}

/** The device's formats from which `fourcc` can be had, best first. */
function sourcesOf(fourcc: string, formats: readonly OfferedFormat[]): OfferedFormat[] {
  const rank = ({ fourcc: source }: OfferedFormat): number =>
    source === fourcc ? 0 : isSameKind(source, fourcc) ? 1 : GREY.test(source) ? 3 : 2;
  return formats.filter((format) => rank(format) < 2 || (fourcc === "YUYV" && isConvertible(format.fourcc)))
    .sort((a, b) => rank(a) - rank(b));
}

function sizesOf(fourcc: string, format: OfferedFormat, current: Current, only: Size | undefined): OfferedSize[] {
  const { width, height } = current;
  const listed: FrameSize[] = format.sizes.length > 0 ? format.sizes : [{ kind: "discrete", width, height, rates: [] }];
  const even = (side: number, among: string[]): number => among.includes(fourcc) ? side & ~1 : side;
  return listed.flatMap((entry) => {
    const intervals = intervalsOf(entry.rates, current.fps);
    const wanted = intervalOf(current.fps ?? DEFAULT_FPS);
    const defaultInterval = intervals.reduce((a, b) => Math.abs(b - wanted) < Math.abs(a - wanted) ? b : a);
    return sizesIn(entry, current, only).map(({ width, height }) => ({
      width: even(width, SUBSAMPLED_ACROSS),
      height: even(height, SUBSAMPLED_DOWN),
      intervals,
      defaultInterval,
      source: { format: format.fourcc, width, height },
    }));
  }).filter(({ width, height }) => Math.min(width, height) > 0 && Math.max(width, height) <= LONGEST_SIDE);
}

function sizesIn(entry: FrameSize, current: Size, only: Size | undefined): Size[] {
  const has = ({ width, height }: Size): boolean =>
    entry.kind === "discrete"
      ? width === entry.width && height === entry.height
      : isStep(width, entry.minWidth, entry.maxWidth, entry.stepWidth)
        && isStep(height, entry.minHeight, entry.maxHeight, entry.stepHeight);
  if (only !== undefined) return [only].filter(has);
  if (entry.kind === "discrete") return [entry];
  const usual = [current, ...USUAL_SIZES].filter(has);
  return usual.length > 0 ? usual : [{ width: entry.maxWidth, height: entry.maxHeight }];
}

function isStep(value: number, least: number, most: number, step: number): boolean {
  return value >= least && value <= most && (value - least) % step === 0;
}

function intervalsOf(rates: readonly FrameRate[], currentFps: number | undefined): number[] {
  const listed = rates.flatMap((rate) => {
    if (rate.kind === "discrete") return [rate.fps];
    const usual = [currentFps ?? 0, ...USUAL_RATES].filter((fps) =>
      fps > 0 && fps >= rate.minFps && fps <= rate.maxFps
    );
    return usual.length > 0 ? usual : [rate.maxFps];
  });
  const intervals = (listed.length > 0 ? listed : [currentFps ?? DEFAULT_FPS]).map(intervalOf);
  return [...new Set(intervals)].sort((a, b) => a - b).slice(0, MOST_RATES);
}

function intervalOf(fps: number): number {
  return Math.min(LONGEST_INTERVAL, Math.max(1, Math.round(1e7 / fps)));
}
