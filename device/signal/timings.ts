import { checkOptions, show } from "../../common/options.ts";
import * as abi from "../../ffi/abi/mod.ts";
import { ENODATA, ENOTTY } from "../../ffi/errno.ts";
import type { Settings } from "../discovery/settings.ts";
import type { Link } from "../link.ts";
import { decodeTiming, encodeTiming, type Timing, timingSchema } from "./timing.ts";

/** The digital video timings of the selected input or output, or of a receiver's sub-device. */
export class Timings {
  readonly #link: Link;
  readonly #settings: Settings | undefined;

  /** These come from `device.timings` and `subdevice.timings`. @internal */
  constructor(link: Link, settings?: Settings) {
    this.#link = link;
    this.#settings = settings;
  }

  /** The standard modes on offer. The list is empty where timings do not apply. */
  list(): Timing[] {
    const question = (): abi.v4l2_enum_dv_timings => new abi.v4l2_enum_dv_timings();
    return [...this.#link.enumerate(abi.VIDIOC_ENUM_DV_TIMINGS, question, { left: 512 })]
      .map(({ timings }) => decodeTiming(timings));
  }

  /** The mode that the device is set to, where timings apply. */
  current(): Timing | undefined {
    return this.#read(abi.VIDIOC_G_DV_TIMINGS);
  }

  /**
   * The mode that is coming in, or `undefined` if the driver cannot tell. Throws `V4l2Error`: `ENOLINK` for no signal,
   * `ENOLCK` for an unstable one, and `ERANGE` for one that the receiver cannot take.
   */
  detect(): Timing | undefined {
    return this.#read(abi.VIDIOC_QUERY_DV_TIMINGS);
  }

  /** Sets a mode, or the first listed one of that name, which changes the format. Nothing may be streaming. */
  select(timing: Timing | string): void {
    const link = this.#link;
    const wanted = typeof timing === "string" ? this.#named(timing) : checkOptions(timingSchema, timing, "select");
    const step = (): void => {
      const result = link.attempt(abi.VIDIOC_S_DV_TIMINGS, encodeTiming(wanted));
      const misplaced = result === -ENODATA || result === -ENOTTY ? "this input or output has no timings" : undefined;
      if (result < 0) throw link.failure(abi.VIDIOC_S_DV_TIMINGS, result, misplaced);
    };
    step();
    this.#settings?.forget("format", "selection");
    this.#settings?.note("timings", step);
  }

  #read(request: number): Timing | undefined {
    const answer = this.#link.ask(request, new abi.v4l2_dv_timings());
    return answer && decodeTiming(answer);
  }

  #named(name: string): Timing {
    const all = this.list();
    const found = all.find((timing) => timing.name === name);
    if (found !== undefined) return found;
    const sameSize = all.filter(({ width, height }) => name.startsWith(`${width}x${height}`));
    const names = new Set((sameSize.length > 0 ? sameSize : all).map((timing) => timing.name));
    const offers = [...names].join(", ") || "none on this input or output";
    throw new RangeError(`${this.#link.path} has no timing ${show(name)}. It has ${offers}.`);
  }
}
