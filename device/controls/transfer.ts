// Reading and writing values: by the extended ioctls, or one at a time where the driver has only the old ones. Of
// several values, either all take effect or none does.

import * as abi from "../../ffi/abi/core.ts";
import { EACCES, EBUSY, EILSEQ, EINVAL, EIO, ENOTTY, EOVERFLOW, EPIPE } from "../../ffi/errno.ts";
import { attachPointee } from "../../ffi/pointers.ts";
import type { DeviceFile } from "../device_file.ts";
import { NOT_READY, unlessRefused, type V4l2Error } from "../error.ts";
import { queryInfo } from "../info.ts";
import { collect, type Task } from "../tasks.ts";
import { capacityOf, hasPayload, isSetting, type Query, type Raw } from "./info.ts";
import { nameOf } from "./names.ts";
import { menuItem } from "./values.ts";

const LARGEST_PAYLOAD = 64 << 20;
/** Older kernels pass a write to an inactive control on to a webcam, whose firmware picks the error. */
const WHEN_INACTIVE = [EACCES, EILSEQ, EIO, EPIPE];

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

/** A control and a value for it. */
export interface Change {
  readonly query: Query;
  readonly raw: Raw;
}

/** Which values are meant: the current ones, the defaults, or those of the request whose descriptor this gives. */
export type Which = "current" | "default" | (() => number);

/** One `v4l2_ext_controls`. Its entries and their payloads share one block, which the struct keeps alive. */
class Batch {
  readonly struct = new abi.v4l2_ext_controls();
  readonly entries: abi.v4l2_ext_control[];
  readonly payloads: Uint8Array[];

  constructor(changes: readonly Change[], which: Which) {
    const tableSize = changes.length * abi.v4l2_ext_control.size;
    const sizes = changes.map(({ raw }) => typeof raw === "bigint" ? 0 : raw.length);
    const { address, bytes } = attachPointee(this.struct, sizes.reduce((sum, size) => sum + size, tableSize));
    Object.assign(this.struct, { count: changes.length, controls: address });
    if (which === "default") this.struct.which = abi.V4L2_CTRL_WHICH_DEF_VAL;
    else if (which !== "current") {
      Object.assign(this.struct, { which: abi.V4L2_CTRL_WHICH_REQUEST_VAL, request_fd: which() });
    }
    this.entries = abi.structArray(abi.v4l2_ext_control, bytes.subarray(0, tableSize));
    let offset = tableSize;
    this.payloads = changes.map(({ query, raw }, index) => {
      const entry = Object.assign(this.entries[index] as abi.v4l2_ext_control, { id: query.id, size: sizes[index] });
      const payload = bytes.subarray(offset, offset + entry.size);
      if (typeof raw === "bigint") entry.value64 = raw;
      else {
        entry.ptr = address + offset;
        payload.set(raw);
      }
      offset += entry.size;
      return payload;
    });
  }
}

/** Ids in the oldest private range are closed to the extended ioctls. */
function isPrivate({ id }: Query): boolean {
  return id >= abi.V4L2_CID_PRIVATE_BASE;
}

function fitsOldIoctls(query: Query, which: Which): boolean {
  return which === "current" && !hasPayload(query) && query.type !== abi.V4L2_CTRL_TYPE_INTEGER64;
}

/** Whether there is a control with this id, found without a transfer to the hardware. `undefined` if unknown. */
export function* controlExists(file: DeviceFile, id: number): Task<boolean | undefined> {
  // Drivers look all the ids up before they try any value, so the trial ends at the first that is no control.
  const entry = (id: number): Change => ({ query: Object.assign(new abi.v4l2_query_ext_ctrl(), { id }), raw: 0n });
  const { struct } = new Batch([entry(id), entry(abi.V4L2_CID_PRIVATE_BASE - 1)], "current");
  struct.error_idx = 2;
  const result = yield* file.attempt(abi.VIDIOC_TRY_EXT_CTRLS, struct);
  if (result === -EACCES) return true;
  return result === -EINVAL && struct.error_idx < 2 ? struct.error_idx === 1 : undefined;
}

/** Throws `V4l2Error`. */
export function* readRaw(file: DeviceFile, query: Query, which: Which = "current"): Task<Raw> {
  const size = hasPayload(query) ? capacityOf(query) * query.elem_size : undefined;
  if (size !== undefined && size > LARGEST_PAYLOAD) {
    throw yield* failure(file, abi.VIDIOC_G_EXT_CTRLS, -EOVERFLOW, [query]);
  }
  const raw = size === undefined ? 0n : new Uint8Array(size);
  const { struct, entries, payloads } = new Batch([{ query, raw }], which);
  const result = isPrivate(query) ? -ENOTTY : yield* file.attempt(abi.VIDIOC_G_EXT_CTRLS, struct);
  if (result === -ENOTTY && fitsOldIoctls(query, which)) return yield* exchangeOld(file, abi.VIDIOC_G_CTRL, query, 0n);
  if (result < 0) throw yield* failure(file, abi.VIDIOC_G_EXT_CTRLS, result, [query]);
  const entry = entries[0] as abi.v4l2_ext_control;
  if (size !== undefined) return (payloads[0] as Uint8Array).subarray(0, entry.size);
  return query.type === abi.V4L2_CTRL_TYPE_INTEGER64 ? entry.value64 : BigInt(entry.value);
}

/** Sets the values in one call where the driver can, and else in order. Throws `V4l2Error`. */
export function* writeRaw(file: DeviceFile, changes: readonly Change[], which: Which = "current"): Task {
  const queries = changes.map(({ query }) => query);
  const { struct } = new Batch(changes, which);
  struct.error_idx = changes.length;
  const result = queries.some(isPrivate) ? -ENOTTY : yield* file.attempt(abi.VIDIOC_S_EXT_CTRLS, struct);
  if (result === -ENOTTY && queries.every((query) => fitsOldIoctls(query, which))) {
    for (const { query, raw } of changes) yield* exchangeOld(file, abi.VIDIOC_S_CTRL, query, raw as bigint);
  } else if (result < 0) {
    const culprit = queries[struct.error_idx];
    throw yield* failure(file, abi.VIDIOC_S_EXT_CTRLS, result, culprit ? [culprit] : queries);
  }
}

function* exchangeOld(file: DeviceFile, request: number, query: Query, raw: bigint): Task<bigint> {
  const control = Object.assign(new abi.v4l2_control(), { id: query.id, value: Number(BigInt.asIntN(32, raw)) });
  const result = yield* file.attempt(request, control);
  if (result < 0) throw yield* failure(file, request, result, [query]);
  return BigInt(control.value);
}

function* failure(file: DeviceFile, request: number, result: number, suspects: readonly Query[]): Task<V4l2Error> {
  const reading = request === abi.VIDIOC_G_EXT_CTRLS || request === abi.VIDIOC_G_CTRL;
  const names = suspects.map(nameOf).join(", ");
  const plain = file.failure(request, result).about(`could not ${reading ? "read" : "set"} ${names}`);
  if (reading) return plain;
  if (result === -EBUSY) {
    const grabbed = yield* flaggedNow(file, suspects, abi.V4L2_CTRL_FLAG_GRABBED);
    // uvcvideo locks no control. It passes on the camera's "not ready".
    const isWebcam = grabbed === "" && (yield* unlessRefused(queryInfo(file), "ENODEV"))?.driver === "uvcvideo";
    const locked = `${grabbed || names} cannot change now. A stream, a queued request or another program locks it`;
    return file.failure(request, result, isWebcam ? `could not set ${names}: ${NOT_READY}` : locked);
  }
  const inactive = WHEN_INACTIVE.includes(-result) && (yield* flaggedNow(file, suspects, abi.V4L2_CTRL_FLAG_INACTIVE));
  if (!inactive) return plain;
  return file.failure(request, result, `${inactive} is inactive. Turn off the automatic mode that rules it`);
}

/** The names of the controls that have a flag. They are asked afresh, since a batch may have changed their modes. */
function* flaggedNow(file: DeviceFile, queries: readonly Query[], flag: number): Task<string> {
  const names: string[] = [];
  for (const query of queries) {
    const now = Object.assign(new abi.v4l2_queryctrl(), { id: query.id });
    const { flags } = (yield* file.attempt(abi.VIDIOC_QUERYCTRL, now)) === 0 ? now : query;
    if (flags & flag) names.push(nameOf(query));
  }
  return names.join(", ");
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
