import { show } from "../../common/options.ts";
import * as abi from "../../ffi/abi/mod.ts";
import { ENOLINK } from "../../ffi/errno.ts";
import { identifier } from "../controls/names.ts";
import type { Settings } from "../discovery/settings.ts";
import { fpsOf } from "../format/listing.ts";
import type { Link } from "../link.ts";

/** An analogue television standard, or a family of them. */
export interface Standard {
  /** Its `V4L2_STD_` bits. */
  readonly id: number;
  /** Such as `"PAL"` or `"NTSC-M"`. */
  readonly name: string;
  /** Frames per second. */
  readonly fps: number;
  /** Lines per frame, blanking included. */
  readonly lines: number;
}

/** The analogue standards of the selected input or output. */
export class Standards {
  readonly #link: Link;
  readonly #settings: Settings | undefined;

  /** These come from `device.standards`. @internal */
  constructor(link: Link, settings?: Settings) {
    this.#link = link;
    this.#settings = settings;
  }

  /** Those on offer. The list is empty where standards do not apply. */
  list(): Standard[] {
    return [...this.#link.enumerate(abi.VIDIOC_ENUMSTD, () => new abi.v4l2_standard())].map((entry) => ({
      id: Number(entry.id),
      name: abi.readString(entry.name),
      fps: fpsOf(entry.frameperiod) ?? 0,
      lines: entry.framelines,
    }));
  }

  /** The one that the device is set to, where standards apply. */
  current(): Standard | undefined {
    const id = this.#read(abi.VIDIOC_G_STD);
    return id === undefined ? undefined : this.#closest(id);
  }

  /** The one that is coming in, or `undefined` if the driver cannot tell. Throws `ENOLINK` when there is no signal. */
  detect(): Standard | undefined {
    const id = this.#read(abi.VIDIOC_QUERYSTD);
    if (id === abi.V4L2_STD_UNKNOWN) throw this.#link.failure(abi.VIDIOC_QUERYSTD, ENOLINK);
    if (id === undefined) return undefined;
    const closest = this.#closest(id);
    // A driver that is unsure leaves the bits of every family set, and the present choice is then as good as any.
    return closest && (id & ~closest.id) !== 0 && (this.#read(abi.VIDIOC_G_STD) ?? 0) & id ? this.current() : closest;
  }

  /** Sets one, which changes the format. An unknown one throws `RangeError`, with the list. */
  select(standard: Standard | string): void {
    const all = this.list();
    const wanted = typeof standard === "string" ? standard : standard?.name;
    const chosen = all.find(({ name }) => identifier(name) === identifier(String(wanted)));
    if (chosen === undefined) {
      const offers = all.map(({ name }) => name).join(", ") || "none on this input or output";
      throw new RangeError(`${this.#link.path} has no standard ${show(wanted ?? standard)}. It has ${offers}.`);
    }
    const argument = new abi.Struct(8);
    argument.view.setBigUint64(0, BigInt(chosen.id), true);
    const step = (): void => void this.#link.call(abi.VIDIOC_S_STD, argument);
    step();
    this.#settings?.forget("format", "selection");
    this.#settings?.note("standard", step);
  }

  #read(request: number): number | undefined {
    return this.#link.ask(request, new abi.Struct(8))?.view.getUint32(0, true);
  }

  /** The narrowest standard that covers all of `id`, or else the first that covers some of it. */
  #closest(id: number): Standard | undefined {
    const all = this.list().filter((standard) => standard.id & id);
    return all.filter((standard) => (id & ~standard.id) === 0).sort((a, b) => a.id - b.id)[0] ?? all[0];
  }
}
