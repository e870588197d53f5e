import { show } from "../../common/options.ts";
import * as abi from "../../ffi/abi/video.ts";
import { flagNames } from "../abi_names.ts";
import { identifier } from "../controls/names.ts";
import type { DeviceFile } from "../device_file.ts";
import type { Settings } from "../discovery/settings.ts";
import { notOffered } from "../error.ts";
import type { Task } from "../tasks.ts";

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
  readonly #file: DeviceFile;
  readonly #side: Side;
  readonly #settings: Settings;

  /** These come from `device.inputs` and `device.outputs`. @internal */
  constructor(file: DeviceFile, side: Side, settings: Settings) {
    this.#file = file;
    this.#side = side;
    this.#settings = settings;
  }

  /** All of them. A node without any has an empty list. */
  list(): Connector[] {
    return this.#file.tasks.run(listConnectors(this.#file, this.#side));
  }

  /** Like `list`, off the event loop. */
  listAsync(): Promise<Connector[]> {
    return this.#file.tasks.start(listConnectors(this.#file, this.#side));
  }

  /** The selected one, if the node has any. */
  current(): Connector | undefined {
    return this.#file.tasks.run(currentConnector(this.#file, this.#side));
  }

  /** Like `current`, off the event loop. */
  currentAsync(): Promise<Connector | undefined> {
    return this.#file.tasks.start(currentConnector(this.#file, this.#side));
  }

  /** Selects one, which can change the format and the controls. An unknown one throws `RangeError`, with the list. */
  select(indexOrName: number | string): void {
    this.#file.tasks.run(this.#select(indexOrName));
  }

  /** Like `select`, off the event loop. */
  selectAsync(indexOrName: number | string): Promise<void> {
    return this.#file.tasks.start(this.#select(indexOrName));
  }

  *#select(key: number | string): Task {
    const [file, side, settings] = [this.#file, this.#side, this.#settings];
    const all = yield* listConnectors(file, side);
    const chosen = all.find(({ index, name }) =>
      typeof key === "string" ? identifier(name) === identifier(key) : index === key
    );
    if (chosen === undefined) {
      throw notOffered(file.path, side, key, all.map(({ index, name }) => `${index} (${show(name)})`));
    }
    // Drivers refuse even the selected one while anybody streams.
    if ((yield* currentConnector(file, side))?.index !== chosen.index) {
      yield* file.call(SIDES[side].set, abi.IntArgument.of(chosen.index));
      settings.forget("standard", "timings", "format", "selection");
      settings.modeChosen = false;
    }
    noteConnector(file, side, settings, chosen);
  }
}

export function* listConnectors(file: DeviceFile, side: Side): Task<Connector[]> {
  const { list, Entry } = SIDES[side];
  return (yield* file.enumerate<abi.v4l2_input | abi.v4l2_output>(list, Entry)).map((entry) => decode(side, entry));
}

export function* currentConnector(file: DeviceFile, side: Side): Task<Connector | undefined> {
  const { get, list, Entry } = SIDES[side];
  const selected = yield* file.ask(get, new abi.IntArgument());
  const entry = selected && (yield* file.ask(list, Object.assign(new Entry(), { index: selected.value })));
  return entry && decode(side, entry);
}

/** Has a connector selected again after a replug. */
export function noteConnector(file: DeviceFile, side: Side, settings: Settings, { index }: Connector): void {
  settings.note(side, () => file.call(SIDES[side].set, abi.IntArgument.of(index)));
}

function decode(side: Side, entry: abi.v4l2_input | abi.v4l2_output): Connector {
  const types: Readonly<Record<number, Connector["type"]>> = SIDES[side].types;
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
