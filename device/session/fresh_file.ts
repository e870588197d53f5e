// Codecs keep state in their file that STREAMOFF does not clear. wave5 never runs again after it, and venus's encoder
// returns the next input unread. So each stream gets a file that has not streamed.

import * as abi from "../../ffi/abi/video.ts";
import type { Handle } from "../../ffi/handle.ts";
import { workingControls } from "../controls/listing.ts";
import { applyEach, readSettings, unapplied } from "../controls/transfer.ts";
import type { DeviceFile } from "../device_file.ts";
import { unlessRefused } from "../error.ts";
import { Subscription } from "../events/subscription.ts";
import type { BufferType } from "../info.ts";
import { BaseQueue } from "../queue/queue.ts";
import type { Task } from "../tasks.ts";

const usedHandles = new WeakSet<Handle>();

/** Notes that a codec's file is about to stream. */
export function markUsed(file: DeviceFile): void {
  usedHandles.add(file.handle);
}

/**
 * Gives a file that has streamed a new handle, with the same controls, formats, crop, rate and events. `types` has the
 * coded side first. The old handle stays if the driver allows no second one, or if a queue is using it.
 */
export function* renewHandle(file: DeviceFile, types: readonly BufferType[]): Task {
  if (!usedHandles.has(file.handle)) return;
  if (file.children().some((child) => child instanceof BaseQueue)) return;
  const fresh = yield* unlessRefused(file.reopen());
  if (fresh === undefined) return;
  try {
    const settings = yield* readSettings(file, yield* workingControls(file));
    const changed = yield* unapplied(fresh, settings.filter(({ query, raw }) => raw !== query.default_value));
    // A control can change the formats, as rotation does, and a format can change what a control takes.
    yield* applyEach(fresh, changed);
    yield* copyFormats(file, fresh, types);
    yield* applyEach(fresh, yield* unapplied(fresh, changed));
    yield* Subscription.swapHandles(file, fresh);
  } finally {
    yield* fresh.end();
  }
}

function* copyFormats(from: DeviceFile, to: DeviceFile, types: readonly BufferType[]): Task {
  function* copy(get: number, set: number, struct: abi.Struct): Task {
    if ((yield* from.attempt(get, struct)) === 0) yield* to.attempt(set, struct);
  }
  for (const { code: type, direction } of types) {
    yield* copy(abi.VIDIOC_G_FMT, abi.VIDIOC_S_FMT, Object.assign(new abi.v4l2_format(), { type }));
    if (direction !== "output") continue;
    const crop = { type: abi.V4L2_BUF_TYPE_VIDEO_OUTPUT, target: abi.V4L2_SEL_TGT_CROP };
    yield* copy(abi.VIDIOC_G_SELECTION, abi.VIDIOC_S_SELECTION, Object.assign(new abi.v4l2_selection(), crop));
    yield* copy(abi.VIDIOC_G_PARM, abi.VIDIOC_S_PARM, Object.assign(new abi.v4l2_streamparm(), { type }));
  }
}
