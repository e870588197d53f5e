// Reading and writing values: by the extended ioctls, or one at a time where the driver has only the old ones.

import * as abi from "../../ffi/abi/video.ts";
import { EACCES, EBUSY, EILSEQ, EINVAL, EIO, ENOTTY, EOVERFLOW, EPIPE } from "../../ffi/errno.ts";
import { attachPointee } from "../../ffi/pointers.ts";
import type { DeviceFile } from "../device_file.ts";
import { NOT_READY, unlessRefused, type V4l2Error } from "../error.ts";
import { queryInfo } from "../info.ts";
import type { Task } from "../tasks.ts";
import { capacityOf, hasPayload, type Query, type Raw } from "./info.ts";
import { nameOf } from "./names.ts";

const LARGEST_PAYLOAD = 64 << 20;
/** Older kernels pass a write to an inactive control on to a webcam, whose firmware picks the error. */
const WHEN_INACTIVE = [EACCES, EILSEQ, EIO, EPIPE];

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
  const { struct, entries, payloads } = new Batch(
    [{ query, raw: size === undefined ? 0n : new Uint8Array(size) }],
    which,
  );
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
