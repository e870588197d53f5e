import { checkOptions, count, show } from "../../common/options.ts";
import * as is from "../../common/schema.ts";
import * as abi from "../../ffi/abi/core.ts";
import { EINVAL, ENODATA, ENOTTY } from "../../ffi/errno.ts";
import type { Rectangle } from "../../image/format.ts";
import type { DeviceFile } from "../device_file.ts";
import type { Settings } from "../discovery/settings.ts";
import { blankSelection, type Direction } from "../info.ts";
import type { Task } from "../tasks.ts";

/** `"crop"` is the part of the source that is taken, and `"compose"` the part of the destination that it fills. */
export type SelectionTarget =
  | "crop"
  | "crop-default"
  | "crop-bounds"
  | "native-size"
  | "compose"
  | "compose-default"
  | "compose-bounds"
  | "compose-padded";

const TARGETS: Readonly<Record<SelectionTarget, number>> = {
  "crop": abi.V4L2_SEL_TGT_CROP,
  "crop-default": abi.V4L2_SEL_TGT_CROP_DEFAULT,
  "crop-bounds": abi.V4L2_SEL_TGT_CROP_BOUNDS,
  "native-size": abi.V4L2_SEL_TGT_NATIVE_SIZE,
  "compose": abi.V4L2_SEL_TGT_COMPOSE,
  "compose-default": abi.V4L2_SEL_TGT_COMPOSE_DEFAULT,
  "compose-bounds": abi.V4L2_SEL_TGT_COMPOSE_BOUNDS,
  "compose-padded": abi.V4L2_SEL_TGT_COMPOSE_PADDED,
};

const MOST = 2 ** 31 - 1;
const rectangleSchema = is.objectOf<Rectangle>({
  left: count(-MOST, MOST),
  top: count(-MOST, MOST),
  width: count(1, MOST),
  height: count(1, MOST),
});

/** The requests and struct through which a queue or a pad has its rectangles. */
export interface SelectionPlace {
  readonly get: number;
  readonly set: number;
  readonly name: string;
  blank(): abi.v4l2_selection | abi.v4l2_subdev_selection;
}

/** The place for one direction of a video node. */
export function queuePlace(direction: Direction): SelectionPlace {
  const blank = (): abi.v4l2_selection => blankSelection(direction);
  return { get: abi.VIDIOC_G_SELECTION, set: abi.VIDIOC_S_SELECTION, name: direction, blank };
}

/** The crop and compose rectangles of one direction of a node, or of one pad of a sub-device. */
export class Selection {
  readonly #file: DeviceFile;
  readonly #place: SelectionPlace;
  readonly #settings: Settings | undefined;

  /** This comes from `device.selection` and `subdevice.selection`. @internal */
  constructor(file: DeviceFile, place: SelectionPlace, settings?: Settings) {
    this.#file = file;
    this.#place = place;
    this.#settings = settings;
  }

  /** A rectangle, or `undefined` if the driver has none such here. */
  get(target: SelectionTarget): Rectangle | undefined {
    return this.#file.tasks.run(this.#get(target));
  }

  /** Like `get`, off the event loop. */
  getAsync(target: SelectionTarget): Promise<Rectangle | undefined> {
    return this.#file.tasks.start(this.#get(target));
  }

  /** Asks for a rectangle, and returns the nearest one that the driver granted. The format can change with it. */
  set(target: "crop" | "compose", rectangle: Rectangle): Rectangle {
    return this.#file.tasks.run(this.#set(target, rectangle));
  }

  /** Like `set`, off the event loop. */
  setAsync(target: "crop" | "compose", rectangle: Rectangle): Promise<Rectangle> {
    return this.#file.tasks.start(this.#set(target, rectangle));
  }

  *#get(target: SelectionTarget): Task<Rectangle | undefined> {
    const answer = yield* this.#file.ask(this.#place.get, this.#question(target, Object.keys(TARGETS)));
    return answer && rectangleOf(answer);
  }

  *#set(target: "crop" | "compose", rectangle: Rectangle): Task<Rectangle> {
    const { set, name } = this.#place;
    const wanted = checkOptions(rectangleSchema, rectangle, "selection.set");
    const struct = this.#question(target, ["crop", "compose"]);
    Object.assign(struct.r, wanted);
    const lacking = `the driver cannot ${target} here`;
    yield* this.#file.call(set, struct, { [ENOTTY]: lacking, [ENODATA]: lacking, [EINVAL]: lacking });
    this.#settings?.note("selection", () => this.#set(target, wanted), `${name} ${target}`);
    return rectangleOf(struct);
  }

  #question(target: SelectionTarget, allowed: readonly string[]): ReturnType<SelectionPlace["blank"]> {
    if (allowed.includes(target)) return Object.assign(this.#place.blank(), { target: TARGETS[target] });
    throw new TypeError(`The target must be one of ${allowed.map(show).join(", ")}, not ${show(target)}.`);
  }
}

function rectangleOf({ r: { left, top, width, height } }: { r: abi.v4l2_rect }): Rectangle {
  return { left, top, width, height };
}
