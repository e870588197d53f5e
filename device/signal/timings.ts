import { checkOptions, count } from "../../common/options.ts";
import * as is from "../../common/schema.ts";
import * as abi from "../../ffi/abi/video.ts";
import { decodeTiming, encodeTiming, type Timing } from "../../ffi/dv_timings.ts";
import { EINVAL, ENODATA, ENOTTY, ERANGE } from "../../ffi/errno.ts";
import type { DeviceFile } from "../device_file.ts";
import { notOffered } from "../error.ts";
import type { Task } from "../tasks.ts";
import { type Receiver, setMode, SignalModes } from "./receiver.ts";

const word = count(0, 2 ** 32 - 1);
const blanking = is.objectWith({ frontPorch: word, sync: word, backPorch: word });

/** The checks for a `Timing` that a user may have built. */
const timingSchema = is.objectWith({
  width: word,
  height: word,
  interlaced: is.boolean,
  pixelClock: count(0, Number.MAX_SAFE_INTEGER),
  horizontal: blanking,
  vertical: blanking,
  secondField: blanking,
  polarities: word,
  standards: word,
  flags: word,
  aspect: is.objectWith({ width: word, height: word }),
  ceaCode: count(0, 255),
  hdmiCode: count(0, 255),
}) as is.Schema<Omit<Timing, "name" | "fps">>;

/** The digital video timings of the selected input or output, or of the receiver in the node's media pipeline. */
export class Timings extends SignalModes<Timing> {
  /** These come from `device.timings` and `subdevice.timings`. @internal */
  constructor(receiver: Receiver) {
    super(receiver, { list: listTimings, current: currentTiming, detect: detectTiming, select });
  }
}

function* select(receiver: Receiver, timing: Timing | string): Task {
  if (typeof timing !== "string") return yield* setTiming(receiver, checkOptions(timingSchema, timing, "select"));
  const file = yield* receiver.open();
  const all = yield* listTimings(file);
  const found = all.find(({ name }) => name === timing);
  if (found !== undefined) return yield* setTiming(receiver, found);
  const sameSize = all.filter(({ width, height }) => timing.startsWith(`${width}x${height}`));
  const names = new Set((sameSize.length > 0 ? sameSize : all).map(({ name }) => name));
  throw notOffered(file.path, "timing", timing, [...names], "none on this input or output");
}

export function currentTiming(file: DeviceFile): Task<Timing | undefined> {
  return readTiming(file, abi.VIDIOC_G_DV_TIMINGS);
}

export function detectTiming(file: DeviceFile): Task<Timing | undefined> {
  return readTiming(file, abi.VIDIOC_QUERY_DV_TIMINGS);
}

export function setTiming(receiver: Receiver, timing: Omit<Timing, "name" | "fps">): Task {
  const absent = "this input or output has no timings";
  const beyond = `the device cannot take ${decodeTiming(encodeTiming(timing)).name}`;
  const reasons = { [ENODATA]: absent, [ENOTTY]: absent, [EINVAL]: beyond, [ERANGE]: beyond };
  return setMode(receiver, "timings", (file) => file.call(abi.VIDIOC_S_DV_TIMINGS, encodeTiming(timing), reasons));
}

function* listTimings(file: DeviceFile): Task<Timing[]> {
  const budget = { left: 512 };
  const entries = yield* file.enumerate(abi.VIDIOC_ENUM_DV_TIMINGS, abi.v4l2_enum_dv_timings, { budget });
  return entries.map(({ timings }) => decodeTiming(timings));
}

function* readTiming(file: DeviceFile, request: number): Task<Timing | undefined> {
  const answer = yield* file.ask(request, new abi.v4l2_dv_timings());
  return answer && decodeTiming(answer);
}
