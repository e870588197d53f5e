// Which controls a node has, by whichever of three generations of ioctls its driver knows. A webcam is asked over USB,
// and a control that does not answer costs five seconds each time, so such a control is asked as seldom as possible.

import { show } from "../../common/options.ts";
import * as abi from "../../ffi/abi/core.ts";
import type { Handle } from "../../ffi/handle.ts";
import type { DeviceFile } from "../device_file.ts";
import { hasCode, isFinal, type V4l2Error } from "../error.ts";
import { collect, type Task } from "../tasks.ts";
import { isHeading, type Query } from "./info.ts";
import { identifier, nameOf, nearestNames, renamedId, standardId, standardLabel } from "./names.ts";
import { controlExists } from "./transfer.ts";

const NEXT = (abi.V4L2_CTRL_FLAG_NEXT_CTRL | abi.V4L2_CTRL_FLAG_NEXT_COMPOUND) >>> 0;
const MOST_CONTROLS = 1024;
const MOST_FAULTS = 32;
const NEIGHBOURS = 256;
/** Where the standard controls of a class start. */
const CLASS_BASE = 0x900;
/** A failed control that is asked for by name is tried again after this many times as long as its failure took. */
const RETRY_FACTOR = 10;

/** A control or a heading. If the driver failed to describe it, the query holds only the id and the standard label. */
export interface Found {
  readonly query: Query;
  readonly error?: V4l2Error;
}

interface Fault extends Found {
  /** The `performance.now()` from which it is worth asking again. */
  readonly retryAt: number;
}

/** What is remembered of a node. Ranges and flags are not, since they change with the format and other controls. */
export class ControlCache {
  static readonly #byHandle = new WeakMap<Handle, ControlCache>();
  readonly ids: Map<string, number> = new Map();
  readonly faults: Map<number, Fault> = new Map();
  /** The ids of failed controls, by the id that comes before each. */
  readonly faultAfter: Map<number, number> = new Map();
  /** Controls whose value did not come in time. */
  readonly unreadable: Map<number, V4l2Error> = new Map();

  static of({ handle }: DeviceFile): ControlCache {
    const cache = this.#byHandle.get(handle) ?? new ControlCache();
    this.#byHandle.set(handle, cache);
    return cache;
  }
}

/** The description of one control, or `undefined` if there is none. Throws `V4l2Error`. */
export function* queryControl(file: DeviceFile, id: number): Task<Query | undefined> {
  const query = yield* file.ask(abi.VIDIOC_QUERY_EXT_CTRL, Object.assign(new abi.v4l2_query_ext_ctrl(), { id }));
  if (query !== undefined) return query;
  const legacyId = (id & ~abi.V4L2_CTRL_FLAG_NEXT_COMPOUND) >>> 0;
  const old = yield* file.ask(abi.VIDIOC_QUERYCTRL, Object.assign(new abi.v4l2_queryctrl(), { id: legacyId }));
  if (old === undefined) return undefined;
  const { type, flags } = old;
  const widened = Object.assign(new abi.v4l2_query_ext_ctrl(), { id: old.id, type, flags, elems: 1 });
  for (const limit of ["minimum", "maximum", "step", "default_value"] as const) widened[limit] = BigInt(old[limit]);
  widened.elem_size = type === abi.V4L2_CTRL_TYPE_STRING ? old.maximum + 1 : 4;
  widened.name.set(old.name);
  return widened;
}

/** Every control and heading that is not disabled, by rising id. */
export function* findControls(file: DeviceFile): Task<Found[]> {
  const chained = yield* followChain(file);
  const all = (chained.length > 0 ? chained : yield* probeOldRanges(file)).filter(({ query }) => !isDisabled(query));
  const { ids } = ControlCache.of(file);
  ids.clear();
  for (const { query } of all) if (!isHeading(query) && !ids.has(nameOf(query))) ids.set(nameOf(query), query.id);
  return all;
}

/** The controls that the driver can describe, without the headings. */
export function* workingControls(file: DeviceFile): Task<Query[]> {
  const found = yield* findControls(file);
  return found.filter(({ query, error }) => !error && !isHeading(query)).map(({ query }) => query);
}

/** The control with this name, former name, label or id, as it is now. A standard name needs no other control asked. */
export function* lookUp(file: DeviceFile, key: string | number, retry: boolean): Task<Found | undefined> {
  function* byId(id: number | undefined, mayRetry = retry): Task<Found | undefined> {
    if (id === undefined || id !== (id & abi.V4L2_CTRL_ID_MASK)) return undefined;
    const found = yield* probe(file, id, mayRetry);
    return found === undefined || isHeading(found.query) || isDisabled(found.query) ? undefined : found;
  }
  if (typeof key === "number") return yield* byId(key);
  if (typeof key !== "string") throw new TypeError(`A control is named by a string or an id, not ${show(key)}.`);
  const name = identifier(key);
  const { ids } = ControlCache.of(file);
  // The keys of an object are strings, even those that were written as ids.
  const known = yield* byId(ids.get(name) ?? (/^(\d+|0x[\da-f]+)$/.test(key) ? Number(key) : undefined));
  if (known !== undefined) return known;
  const guess = yield* byId(standardId(name));
  if (guess !== undefined && (nameOf(guess.query) === name || renamedId(nameOf(guess.query)) === standardId(name))) {
    return guess;
  }
  yield* findControls(file);
  return yield* byId(ids.get(name) ?? renamedId(name), false);
}

/** Like `lookUp`, but throws `TypeError` with the nearest names. */
export function* requireEntry(file: DeviceFile, key: string | number): Task<Found> {
  const found = yield* lookUp(file, key, true);
  if (found !== undefined) return found;
  if (typeof key === "number") throw new TypeError(`${file.path} has no control with the id 0x${key.toString(16)}.`);
  const nearest = nearestNames(identifier(key).slice(0, 64), [...ControlCache.of(file).ids.keys()]);
  const hint = nearest.length > 0 ? `The nearest are ${nearest.join(", ")}` : "It has none at all";
  throw new TypeError(`${file.path} has no control ${show(key)}. ${hint}.`);
}

/** Like `requireEntry`, but throws the `V4l2Error` of a control that the driver cannot describe. */
export function* requireControl(file: DeviceFile, key: string | number): Task<Query> {
  const { query, error } = yield* requireEntry(file, key);
  if (error !== undefined) throw error;
  return query;
}

function isDisabled({ flags }: Query): boolean {
  return (flags & abi.V4L2_CTRL_FLAG_DISABLED) !== 0;
}

/** A query's answer, or its error with the time to ask again. */
function* tryQuery(file: DeviceFile, id: number): Task<{ query?: Query; error?: V4l2Error; retryAt: number }> {
  const start = performance.now();
  try {
    return { query: yield* queryControl(file, id), retryAt: 0 };
  } catch (error) {
    if (!hasCode(error) || isFinal(error)) throw error;
    return { error, retryAt: start + (1 + RETRY_FACTOR) * (performance.now() - start) };
  }
}

function* probe(file: DeviceFile, id: number, retry = false): Task<Found | undefined> {
  const { faults } = ControlCache.of(file);
  const fault = faults.get(id);
  if (fault !== undefined && !(retry && performance.now() >= fault.retryAt)) return fault;
  faults.delete(id);
  const { query, error, retryAt } = yield* tryQuery(file, id);
  return error === undefined ? query && { query } : noteFault(file, id, error, retryAt);
}

function noteFault(file: DeviceFile, id: number, cause: V4l2Error, retryAt: number): Found {
  const query = Object.assign(new abi.v4l2_query_ext_ctrl(), { id });
  abi.writeString(query.name, standardLabel(id));
  const fault = { query, error: cause.about(`could not describe ${nameOf(query)}`), retryAt };
  // A webcam says "not ready" and "wrong state" for a moment only.
  if (!hasCode(cause, "EBUSY", "EACCES")) ControlCache.of(file).faults.set(id, fault);
  return fault;
}

function* followChain(file: DeviceFile): Task<Found[]> {
  const { faults, faultAfter } = ControlCache.of(file);
  const all: Found[] = [];
  for (let last = 0, failures = 0; all.length < MOST_CONTROLS && failures < MOST_FAULTS;) {
    let next: Found | undefined = faults.get(faultAfter.get(last) ?? -1);
    if (next === undefined) {
      const { query, error, retryAt } = yield* tryQuery(file, last + NEXT);
      next = error === undefined ? query && { query } : yield* locateFault(file, last, error, retryAt);
    }
    if (next === undefined || next.query.id <= last) break;
    if (next.error !== undefined) {
      faultAfter.set(last, next.query.id);
      failures++;
    }
    all.push(next);
    last = next.query.id;
  }
  return all;
}

/** A failed "next control" query does not say whose fault it was, and the chain can go on only from that id. */
function* locateFault(file: DeviceFile, last: number, error: V4l2Error, retryAt: number): Task<Found | undefined> {
  const classStart = (last & 0x0fff_0000) + CLASS_BASE;
  const first = last > 0 && last < classStart ? classStart : last + 1;
  for (let id = first; id < first + NEIGHBOURS; id++) {
    const exists = yield* controlExists(file, id);
    const found = exists ? noteFault(file, id, error, retryAt) : exists === undefined && (yield* probe(file, id));
    if (found) return found;
  }
  let failing = last;
  let working = abi.V4L2_CTRL_ID_MASK;
  while (working - failing > 1) {
    const middle = (failing + working) >>> 1;
    if ((yield* tryQuery(file, middle + NEXT)).error === undefined) working = middle;
    else failing = middle;
  }
  return working === abi.V4L2_CTRL_ID_MASK ? undefined : yield* probe(file, working);
}

/** For drivers that cannot name the next control. */
function* probeOldRanges(file: DeviceFile): Task<Found[]> {
  const offsets = Array.from({ length: abi.V4L2_CID_LASTP1 - abi.V4L2_CID_BASE }).keys();
  const all = yield* collect(offsets, (offset) => probe(file, abi.V4L2_CID_BASE + offset));
  for (let offset = 0; offset < NEIGHBOURS; offset++) {
    const found = yield* probe(file, abi.V4L2_CID_PRIVATE_BASE + offset);
    if (found === undefined) break;
    all.push(found);
  }
  return all;
}
