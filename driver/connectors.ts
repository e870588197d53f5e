// The inputs and outputs that a driver declares, and their analogue standards and digital timings.

import { reduced } from "../common/fraction.ts";
import type { Size } from "../common/size.ts";
import * as abi from "../ffi/abi/core.ts";
import { decodeTiming, encodeTiming, type Timing, totalPixels } from "../ffi/dv_timings.ts";
import type { Signal } from "./formats.ts";

/** A digital video mode: a common one by name, such as `"1920x1080p60"`, or any by its figures. */
export type TimingOptions = string | Omit<Timing, "name" | "fps">;

/**
 * An input or output that applications can select. The callbacks refuse by throwing `ErrnoError`. Kernel:
 * `struct v4l2_input`, `struct v4l2_output`.
 */
export interface ConnectorOptions {
  /** The name that people see. */
  readonly name: string;
  /** A `V4L2_INPUT_TYPE_*` or `V4L2_OUTPUT_TYPE_*` value. Default: a camera, or an analogue output. */
  readonly type?: number;
  /** `V4L2_IN_CAP_*` or `V4L2_OUT_CAP_*` bits. Those for `standards` and `timings` are added. */
  readonly capabilities?: number;
  /** The analogue standards as `V4L2_STD_*` values, the default first. The format follows the selected one. */
  readonly standards?: readonly number[];
  /** The digital video modes, the default first. The format follows the selected one. */
  readonly timings?: readonly TimingOptions[];
  /** Returns an input's `V4L2_IN_ST_*` bits. Default: `NO_SIGNAL` if nothing is detected. */
  status?(): number;
  /** Called when an application changes to this connector. */
  select?(): void;
  /** Returns the incoming standard, or 0 for no signal. Default: the selected one. Kernel: `vidioc_querystd`. */
  detectStandard?(): number;
  /** Called when an application changes the standard. Kernel: `vidioc_s_std`. */
  applyStandard?(standard: number): void;
  /** Returns the mode that is coming in, if any. Default: the selected one. Kernel: `vidioc_query_dv_timings`. */
  detectTimings?(): TimingOptions | undefined;
  /** Called when an application changes the mode. Kernel: `vidioc_s_dv_timings`. */
  applyTimings?(timing: Timing): void;
}

export const CONNECTOR_OPTIONS: readonly string[] = "name type capabilities standards timings status select".split(" ")
  .concat("detectStandard", "applyStandard", "detectTimings", "applyTimings");

/** The selected standard or timings of a connector. A camera has neither. */
export interface SignalSettings {
  readonly standard: number | undefined;
  readonly timings: Timing | undefined;
}

/** In the kernel's order. Each is also the name of a `V4L2_STD_*` constant. */
const STANDARD_NAMES = "NTSC NTSC-M NTSC-M-JP NTSC-M-KR NTSC-443 PAL PAL-BG PAL-B PAL-B1 PAL-G PAL-H PAL-I PAL-DK "
  + "PAL-D PAL-D1 PAL-K PAL-M PAL-N PAL-Nc PAL-60 SECAM SECAM-B SECAM-G SECAM-H SECAM-DK SECAM-D SECAM-K SECAM-K1 "
  + "SECAM-L SECAM-Lc";

/** Modes of CTA-861: the mode's number, the clock in kHz, and front porch, sync and back porch across and down. */
// dprint-ignore
const COMMON_TIMINGS: Readonly<Record<string, readonly number[]>> = {
  "640x480p59.94": [1, 25175, 16, 96, 48, 10, 2, 33],
  "720x480p59.94": [2, 27000, 16, 62, 60, 9, 6, 30],
  "720x576p50": [17, 27000, 12, 64, 68, 5, 5, 39],
  "1280x720p50": [19, 74250, 440, 40, 220, 5, 5, 20],
  "1280x720p60": [4, 74250, 110, 40, 220, 5, 5, 20],
  "1920x1080i50": [20, 74250, 528, 44, 148, 2, 5, 15],
  "1920x1080i60": [5, 74250, 88, 44, 148, 2, 5, 15],
  "1920x1080p24": [32, 74250, 638, 44, 148, 4, 5, 36],
  "1920x1080p25": [33, 74250, 528, 44, 148, 4, 5, 36],
  "1920x1080p30": [34, 74250, 88, 44, 148, 4, 5, 36],
  "1920x1080p50": [31, 148500, 528, 44, 148, 4, 5, 36],
  "1920x1080p60": [16, 148500, 88, 44, 148, 4, 5, 36],
  "3840x2160p30": [95, 297000, 176, 88, 296, 8, 10, 72],
  "3840x2160p60": [97, 594000, 176, 88, 296, 8, 10, 72],
};

/** Throws `RangeError` for standards or timings that make no sense. */
export function checkSignals({ name, standards = [], timings = [] }: ConnectorOptions): void {
  timings.forEach(resolveTiming);
  if (standards.every((id) => Number.isInteger(id) && id > 0 && id <= abi.V4L2_STD_ALL)) return;
  throw new RangeError(`The standards of ${name} must be V4L2_STD_* constants, not ${standards.join(", ")}`);
}

/** All the `V4L2_STD_*` bits of a connector. Kernel: `tvnorms`. */
export function standardsOf({ standards = [] }: ConnectorOptions): number {
  return standards.reduce((bits, standard) => bits | standard, 0);
}

/** The standards within these bits. A family is listed, and then its members. Kernel: `v4l_video_std_enumstd`. */
export function listStandards(bits: number): { id: number; name: string }[] {
  return STANDARD_NAMES.split(" ").flatMap((name) => {
    const id = abi[`V4L2_STD_${name.replaceAll("-", "_").replace("Lc", "LC")}` as "V4L2_STD_PAL"];
    if ((bits & id) !== id) return [];
    if (name.includes("-")) bits &= ~id;
    return [{ id, name }];
  });
}

/** Throws `RangeError` for a name that is not a common mode's, or for figures that give no frames. */
export function resolveTiming(given: TimingOptions): Timing {
  const timing = decodeTiming(encodeTiming(typeof given === "string" ? commonTiming(given) : given));
  if (timing.fps > 0 && timing.width > 0 && timing.height > 0) return timing;
  throw new RangeError("Timings need a width, a height and a pixelClock above 0");
}

function commonTiming(name: string): Omit<Timing, "name" | "fps"> {
  if (!Object.hasOwn(COMMON_TIMINGS, name)) {
    const names = Object.keys(COMMON_TIMINGS).join(", ");
    throw new RangeError(`The timings "${name}" are not known by name. Give their figures, or one of ${names}`);
  }
  const [width, height, rate] = name.split(/[xpi]/).map(Number) as [number, number, number];
  const [ceaCode, kilohertz, ...figures] = COMMON_TIMINGS[name] as [number, number, ...number[]];
  const blanking = ([frontPorch = 0, sync = 0, backPorch = 0]: number[]) => ({ frontPorch, sync, backPorch });
  const vertical = blanking(figures.slice(3));
  const interlaced = name.includes("i");
  return {
    ...{ width, height, interlaced, ceaCode, hdmiCode: 0, aspect: { width: 0, height: 0 } },
    pixelClock: 1000 * kilohertz,
    horizontal: blanking(figures),
    vertical,
    secondField: interlaced ? { ...vertical, backPorch: vertical.backPorch + 1 } : blanking([]),
    polarities: height >= 720 ? abi.V4L2_DV_HSYNC_POS_POL | abi.V4L2_DV_VSYNC_POS_POL : 0,
    standards: abi.V4L2_DV_BT_STD_CEA861,
    flags: abi.V4L2_DV_FL_HAS_CEA861_VIC | (ceaCode > 1 ? abi.V4L2_DV_FL_IS_CE_VIDEO : 0)
      | (interlaced ? abi.V4L2_DV_FL_HALF_LINE : 0) | (rate % 6 === 0 ? abi.V4L2_DV_FL_CAN_REDUCE_FPS : 0),
  };
}

/** Whether two timings describe the same mode, apart from a rate of 1000/1001. Kernel: `v4l2_match_dv_timings`. */
export function isSameTiming(a: Timing, b: Timing): boolean {
  const figures = (timing: Timing): string => {
    const { width, height, interlaced, pixelClock, polarities, horizontal, vertical } = timing;
    return JSON.stringify([width, height, interlaced, pixelClock, polarities, horizontal, vertical]);
  };
  return figures(a) === figures(b);
}

/** The settings of a newly selected connector: the present ones if it supports them, or else its defaults. */
export function settingsFor(connector: ConnectorOptions | undefined, present?: SignalSettings): SignalSettings {
  const timings = connector?.timings?.map(resolveTiming) ?? [];
  const keepsTimings = timings.some((timing) => present?.timings && isSameTiming(timing, present.timings));
  const standard = (connector && standardsOf(connector) & (present?.standard ?? 0)) || connector?.standards?.[0];
  return { standard, timings: keepsTimings ? present!.timings : timings[0] };
}

/** The pictures that a standard or timings carry. Kernel: `v4l2_video_std_frame_period`, `v4l2_calc_timeperframe`. */
export function signalOf({ standard, timings }: SignalSettings): Signal | undefined {
  if (timings !== undefined) {
    const [slower, faster] = timings.flags & abi.V4L2_DV_FL_REDUCED_FPS ? [1001, 1000] : [1, 1];
    const interval = reduced(totalPixels(timings) * slower, timings.pixelClock * faster);
    return { width: timings.width, height: timings.height, interval, interlaced: timings.interlaced };
  }
  if (standard === undefined) return undefined;
  const is60Hz = (standard & abi.V4L2_STD_525_60) !== 0;
  const pixelAspect: Size = is60Hz ? { width: 10, height: 11 } : { width: 59, height: 54 };
  const interval = is60Hz ? reduced(1001, 30000) : reduced(1, 25);
  return { width: 720, height: is60Hz ? 480 : 576, interval, interlaced: true, bottomFirst: is60Hz, pixelAspect };
}
