import { show } from "../../common/options.ts";
import * as abi from "../../ffi/abi/mod.ts";
import { identifier } from "../controls/names.ts";
import type { Settings } from "../discovery/settings.ts";
import { flagNames } from "../flags.ts";
import type { Link } from "../link.ts";

/** What is wrong with an input's signal, or how its sensor is mounted. */
export type InputStatus =
  | "no-power"
  | "no-signal"
  | "no-color"
  | "no-lock"
  | "no-access"
  | "flipped-horizontally"
  | "flipped-vertically";

/** One of a node's inputs or outputs. */
export interface Connector {
  /** Its number. */
  readonly index: number;
  /** The driver's words for it, such as `"HDMI 1"`. */
  readonly name: string;
  /** `"video"` stands for sensors and for every kind of socket. */
  readonly type: "video" | "tuner" | "touch" | "modulator" | "overlay";
  /** What describes its signal, if anything does: `device.standards` or `device.timings`. */
  readonly uses: "standards" | "timings" | undefined;
  /** Empty when all is well, and for outputs. Drivers may know it only for the selected input. */
  readonly status: readonly InputStatus[];
}

/** Which of a node's two sets of connectors is meant. */
export type Side = "input" | "output";

const STATUS_BITS: Readonly<Record<InputStatus, number>> = {
  "no-power": abi.V4L2_IN_ST_NO_POWER,
  "no-signal": abi.V4L2_IN_ST_NO_SIGNAL | abi.V4L2_IN_ST_NO_CARRIER,
  "no-color": abi.V4L2_IN_ST_NO_COLOR | abi.V4L2_IN_ST_COLOR_KILL,
  "no-lock": abi.V4L2_IN_ST_NO_H_LOCK | abi.V4L2_IN_ST_NO_V_LOCK | abi.V4L2_IN_ST_NO_STD_LOCK | abi.V4L2_IN_ST_NO_SYNC
    | abi.V4L2_IN_ST_NO_EQU,
  "no-access": abi.V4L2_IN_ST_NO_ACCESS,
  "flipped-horizontally": abi.V4L2_IN_ST_HFLIP,
  "flipped-vertically": abi.V4L2_IN_ST_VFLIP,
};

const SIDES = {
  input: {
    list: abi.VIDIOC_ENUMINPUT,
    get: abi.VIDIOC_G_INPUT,
    set: abi.VIDIOC_S_INPUT,
    Entry: abi.v4l2_input,
    types: { [abi.V4L2_INPUT_TYPE_TUNER]: "tuner", [abi.V4L2_INPUT_TYPE_TOUCH]: "touch" },
  },
  output: {
    list: abi.VIDIOC_ENUMOUTPUT,
    get: abi.VIDIOC_G_OUTPUT,
    set: abi.VIDIOC_S_OUTPUT,
    Entry: abi.v4l2_output,
    types: { [abi.V4L2_OUTPUT_TYPE_MODULATOR]: "modulator", [abi.V4L2_OUTPUT_TYPE_ANALOGVGAOVERLAY]: "overlay" },
  },
} as const;

/** A node's inputs, or its outputs, of which one is selected. */
export class Connectors {
  readonly #link: Link;
  readonly #side: Side;
  readonly #settings: Settings | undefined;

  /** These come from `device.inputs` and `device.outputs`. @internal */
  constructor(link: Link, side: Side, settings?: Settings) {
    this.#link = link;
    this.#side = side;
    this.#settings = settings;
  }

  /** All of them. A node without any has an empty list. */
  list(): Connector[] {
    const { list, Entry } = SIDES[this.#side];
    return [...this.#link.enumerate(list, () => new Entry())].map((entry) => this.#decode(entry));
  }

  /** The selected one, if the node has any. */
  current(): Connector | undefined {
    const { get, list, Entry } = SIDES[this.#side];
    const selected = this.#link.ask(get, new abi.IntArgument());
    const entry = selected && this.#link.ask(list, Object.assign(new Entry(), { index: selected.value }));
    return entry && this.#decode(entry);
  }

  /** Selects one, which can change the format and the controls. An unknown one throws `RangeError`, with the list. */
  select(indexOrName: number | string): void {
    const all = this.list();
    const chosen = all.find(({ index, name }) =>
      typeof indexOrName === "string" ? identifier(name) === identifier(indexOrName) : index === indexOrName
    );
    if (chosen === undefined) {
      const offers = all.map(({ index, name }) => `${index} (${show(name)})`).join(", ") || "none";
      throw new RangeError(`${this.#link.path} has no ${this.#side} ${show(indexOrName)}. It has ${offers}.`);
    }
    const step = (): void => void this.#link.call(SIDES[this.#side].set, abi.IntArgument.of(chosen.index));
    // Drivers refuse even the selected one while anybody streams.
    if (this.current()?.index !== chosen.index) {
      step();
      this.#settings?.forget("standard", "timings", "format", "selection");
    }
    this.#settings?.note(this.#side, step);
  }

  #decode(entry: abi.v4l2_input | abi.v4l2_output): Connector {
    const types: Readonly<Record<number, Connector["type"]>> = SIDES[this.#side].types;
    // Inputs and outputs use the same capability bits.
    const { index, capabilities } = entry;
    const standards = capabilities & abi.V4L2_IN_CAP_STD ? "standards" : undefined;
    return {
      index,
      name: abi.readString(entry.name),
      type: types[entry.type] ?? "video",
      uses: capabilities & abi.V4L2_IN_CAP_DV_TIMINGS ? "timings" : standards,
      status: "status" in entry ? flagNames(entry.status, STATUS_BITS) : [],
    };
  }
}
