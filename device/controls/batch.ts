// Setting several controls so that all of them take effect, or none.

import * as abi from "../../ffi/abi/core.ts";
import type { DeviceFile } from "../device_file.ts";
import { unlessRefused } from "../error.ts";
import { collect, type Task } from "../tasks.ts";
import type { Query } from "./info.ts";
import { menuItem } from "./listing.ts";
import { type Change, readRaw, writeRaw } from "./transfer.ts";

/** Each automatic mode, with its manual setting and the controls that it overrules otherwise. */
const MODES: Readonly<Record<number, readonly [manual: number, ...governed: number[]]>> = {
  [abi.V4L2_CID_EXPOSURE_AUTO]: [
    abi.V4L2_EXPOSURE_MANUAL,
    abi.V4L2_CID_EXPOSURE_ABSOLUTE,
    abi.V4L2_CID_EXPOSURE,
    abi.V4L2_CID_IRIS_ABSOLUTE,
  ],
  [abi.V4L2_CID_AUTO_WHITE_BALANCE]: [
    0,
    abi.V4L2_CID_WHITE_BALANCE_TEMPERATURE,
    abi.V4L2_CID_RED_BALANCE,
    abi.V4L2_CID_BLUE_BALANCE,
  ],
  [abi.V4L2_CID_FOCUS_AUTO]: [0, abi.V4L2_CID_FOCUS_ABSOLUTE, abi.V4L2_CID_FOCUS_RELATIVE],
  [abi.V4L2_CID_AUTOGAIN]: [0, abi.V4L2_CID_GAIN, abi.V4L2_CID_ANALOGUE_GAIN],
  [abi.V4L2_CID_HUE_AUTO]: [0, abi.V4L2_CID_HUE],
  [abi.V4L2_CID_AUTOBRIGHTNESS]: [0, abi.V4L2_CID_BRIGHTNESS],
  [abi.V4L2_CID_CHROMA_AGC]: [0, abi.V4L2_CID_CHROMA_GAIN],
  [abi.V4L2_CID_ISO_SENSITIVITY_AUTO]: [abi.V4L2_ISO_SENSITIVITY_MANUAL, abi.V4L2_CID_ISO_SENSITIVITY],
};

/** Whether a control holds a setting, rather than acting when it is written. */
export function isSetting({ type, flags }: Query): boolean {
  const passing = abi.V4L2_CTRL_FLAG_WRITE_ONLY | abi.V4L2_CTRL_FLAG_READ_ONLY;
  return type !== abi.V4L2_CTRL_TYPE_BUTTON && !(flags & passing);
}

/** Applies the changes. If the driver refuses one, the others are put back. Throws `V4l2Error`. */
export function* applyBatch(file: DeviceFile, changes: readonly Change[]): Task {
  if (changes.length === 1) return yield* writeRaw(file, changes);
  const before = yield* readSettings(file, changes.map(({ query }) => query));
  try {
    for (const stage of yield* stagesOf(file, changes)) yield* writeRaw(file, stage);
  } catch (error) {
    yield* unlessRefused(putBack(file, before), "ENODEV");
    throw error;
  }
}

/** Applies as many of the changes as the driver accepts. */
export function* applyEach(file: DeviceFile, changes: readonly Change[]): Task {
  for (const change of (yield* stagesOf(file, changes)).flat()) yield* unlessRefused(writeRaw(file, [change]));
}

/** The present values of those controls that hold a setting, but for any that cannot be read. */
export function readSettings(file: DeviceFile, queries: readonly Query[]): Task<Change[]> {
  return collect(queries.filter(isSetting), function*(query) {
    const raw = yield* unlessRefused(readRaw(file, query));
    return raw === undefined ? undefined : { query, raw };
  });
}

/** The changes whose controls have another value now. */
export function unapplied(file: DeviceFile, changes: readonly Change[]): Task<Change[]> {
  return collect(changes, function*(change) {
    return String(yield* unlessRefused(readRaw(file, change.query))) === String(change.raw) ? undefined : change;
  });
}

/** Writes only the values that have changed, so that the control which failed is not sent again. */
function* putBack(file: DeviceFile, before: readonly Change[]): Task {
  const changed = yield* unapplied(file, before);
  const rules = ({ query }: Change): boolean => changed.some((other) => MODES[query.id]?.includes(other.query.id, 1));
  yield* applyEach(file, before.filter((change) => changed.includes(change) || rules(change)));
}

/** Webcams refuse a manual value until its automatic mode is off, even within one call. So modes go around values. */
function* stagesOf(file: DeviceFile, changes: readonly Change[]): Task<Change[][]> {
  const stages: [first: Change[], middle: Change[], last: Change[]] = [[], [], []];
  const [first, middle, last] = stages;
  const anyInactive = changes.some(({ query }) => query.flags & abi.V4L2_CTRL_FLAG_INACTIVE);
  for (const change of changes) {
    const { query, raw } = change;
    const [manual = 0, ...governed] = MODES[query.id] ?? [];
    if (changes.some((other) => governed.includes(other.query.id))) {
      const offered = query.type !== abi.V4L2_CTRL_TYPE_MENU || (yield* menuItem(file, query, manual)) !== undefined;
      const detour = offered && raw !== BigInt(manual);
      first.push(detour ? { query, raw: BigInt(manual) } : change);
      if (detour) last.push(change);
    } else (anyInactive && query.flags & abi.V4L2_CTRL_FLAG_UPDATE ? first : middle).push(change);
  }
  return stages.filter((stage) => stage.length > 0);
}
