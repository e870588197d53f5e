import { type Fraction, intervalFor } from "../../common/fraction.ts";
import * as abi from "../../ffi/abi/video.ts";
import { decodeTiming } from "../../ffi/dv_timings.ts";
import type { Format } from "../../image/format.ts";
import type { DeviceFile } from "../device_file.ts";
import type { BufferType } from "../info.ts";
import type { Task } from "../tasks.ts";
import { fpsOf, listRates, nearestRate } from "./listing.ts";

/** Stands in where neither the driver nor the user states a rate. */
export const ASSUMED_FPS = 30;

function* exchange(file: DeviceFile, request: number, type: BufferType, wanted?: Fraction): Task<Fraction | undefined> {
  if (type.layout === "metadata") return undefined;
  const parameters = Object.assign(new abi.v4l2_streamparm(), { type: type.code });
  const { timeperframe } = parameters.parm[type.direction];
  Object.assign(timeperframe, wanted);
  if (!(yield* file.ask(request, parameters)) || fpsOf(timeperframe) === undefined) return undefined;
  return { numerator: timeperframe.numerator, denominator: timeperframe.denominator };
}

/** The current seconds per frame, if the driver states them. */
export function readInterval(file: DeviceFile, type: BufferType): Task<Fraction | undefined> {
  return exchange(file, abi.VIDIOC_G_PARM, type);
}

/** The seconds per frame of the timings or standard that a receiver is set to. Many state no other rate. */
export function* readSignalInterval(file: DeviceFile): Task<Fraction | undefined> {
  const timings = new abi.v4l2_dv_timings();
  if ((yield* file.attempt(abi.VIDIOC_G_DV_TIMINGS, timings)) === 0) {
    const { fps } = decodeTiming(timings);
    return fps > 0 ? intervalFor(Number(fps.toFixed(3))) : undefined;
  }
  const standard = new abi.Struct(8);
  const id = (yield* file.attempt(abi.VIDIOC_G_STD, standard)) === 0 ? standard.view.getUint32(0, true) : 0;
  return id === 0 ? undefined : intervalFor(id & abi.V4L2_STD_525_60 ? 29.97 : 25);
}

/** Goes back to a rate that the driver stated earlier, if it has left it. */
export function* restoreInterval(file: DeviceFile, type: BufferType, interval: Fraction): Task {
  const now = yield* readInterval(file, type);
  if (now && fpsOf(now) !== fpsOf(interval)) yield* exchange(file, abi.VIDIOC_S_PARM, type, interval);
}

/** Asks for the rate nearest to `fps`. A driver without that ioctl keeps its own. */
export function* requestRate(file: DeviceFile, type: BufferType, format: Format, fps: number): Task {
  // Drivers differ on what is nearest: some measure in seconds, and some always round one way.
  const rates = (yield* listRates(file, format)).filter((rate) => rate.kind === "discrete");
  const nearest = nearestRate(rates, fps);
  const interval = rates.find((rate) => rate.fps === nearest)?.interval ?? intervalFor(fps);
  yield* exchange(file, abi.VIDIOC_S_PARM, type, interval);
}
