import * as abi from "../../ffi/abi/video.ts";
import { ENOLINK } from "../../ffi/errno.ts";
import { identifier } from "../controls/names.ts";
import type { DeviceFile } from "../device_file.ts";
import { notOffered } from "../error.ts";
import { fpsOf } from "../format/listing.ts";
import type { Task } from "../tasks.ts";
import { type Receiver, setMode, SignalModes } from "./receiver.ts";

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

/** The analogue standards of the selected input or output, or of the decoder in the node's media pipeline. */
export class Standards extends SignalModes<Standard> {
  /** These come from `device.standards` and `subdevice.standards`. @internal */
  constructor(receiver: Receiver) {
    super(receiver, { list: listStandards, current: currentStandard, detect: detectStandard, select });
  }
}

function* select(receiver: Receiver, standard: Standard | string): Task {
  const file = yield* receiver.open();
  const all = yield* listStandards(file);
  const wanted = typeof standard === "string" ? standard : standard?.name;
  const chosen = all.find(({ name }) => identifier(name) === identifier(String(wanted)));
  if (chosen !== undefined) return yield* setStandard(receiver, chosen);
  const offers = all.map(({ name }) => name);
  throw notOffered(file.path, "standard", wanted ?? standard, offers, "none on this input or output");
}

export function* currentStandard(file: DeviceFile): Task<Standard | undefined> {
  const id = yield* readId(file, abi.VIDIOC_G_STD);
  return id === undefined ? undefined : yield* closestTo(file, id);
}

export function* detectStandard(file: DeviceFile): Task<Standard | undefined> {
  const id = yield* readId(file, abi.VIDIOC_QUERYSTD);
  if (id === abi.V4L2_STD_UNKNOWN) throw file.failure(abi.VIDIOC_QUERYSTD, ENOLINK);
  const closest = id === undefined ? undefined : yield* closestTo(file, id);
  if (id === undefined || closest === undefined || (id & ~closest.id) === 0) return closest;
  // A driver that is unsure leaves the bits of every family set, and the present choice is then as good as any.
  return ((yield* readId(file, abi.VIDIOC_G_STD)) ?? 0) & id ? yield* currentStandard(file) : closest;
}

export function setStandard(receiver: Receiver, { id }: Standard): Task {
  const argument = new abi.Struct(8);
  argument.view.setBigUint64(0, BigInt(id), true);
  return setMode(receiver, "standard", (file) => file.call(abi.VIDIOC_S_STD, argument));
}

function* listStandards(file: DeviceFile): Task<Standard[]> {
  return (yield* file.enumerate(abi.VIDIOC_ENUMSTD, abi.v4l2_standard)).map((entry) => ({
    id: Number(entry.id),
    name: abi.readString(entry.name),
    fps: fpsOf(entry.frameperiod) ?? 0,
    lines: entry.framelines,
  }));
}

function* readId(file: DeviceFile, request: number): Task<number | undefined> {
  return (yield* file.ask(request, new abi.Struct(8)))?.view.getUint32(0, true);
}

/** The narrowest standard that covers all of `id`, or else the first that covers some of it. */
function* closestTo(file: DeviceFile, id: number): Task<Standard | undefined> {
  const all = (yield* listStandards(file)).filter((standard) => standard.id & id);
  return all.filter((standard) => (id & ~standard.id) === 0).sort((a, b) => a.id - b.id)[0] ?? all[0];
}
