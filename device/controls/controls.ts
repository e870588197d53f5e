import { show } from "../../common/options.ts";
import * as abi from "../../ffi/abi/video.ts";
import { EACCES } from "../../ffi/errno.ts";
import type { DeviceFile } from "../device_file.ts";
import type { Settings } from "../discovery/settings.ts";
import { hasCode, isFinal, unlessRefused } from "../error.ts";
import { collect, type Task } from "../tasks.ts";
import type { ControlInfo, ControlInput, ControlValue, Query } from "./info.ts";
import { defaultOf, hasPayload, isHeading, isMotion, isSetting, outline } from "./info.ts";
import {
  ControlCache,
  findControls,
  type Found,
  lookUp,
  queryControl,
  requireControl,
  requireEntry,
  workingControls,
} from "./listing.ts";
import { nameOf } from "./names.ts";
import { applyBatch, applyEach, type Change, readRaw, type Which, writeRaw } from "./transfer.ts";
import { decodeValue, encodeValue, menuItems } from "./values.ts";

/**
 * A node's controls. Each goes by the name that `v4l2-ctl` prints, by its label, or by its id. On a webcam every call
 * waits for USB transfers, so a program that must stay responsive uses the `Async` forms.
 *
 * ```ts
 * import { open } from "@vb2/v4l2";
 *
 * await using camera = await open("virtual:camera");
 * await camera.controls.setAsync({ brightness: 140, contrast: 100 });
 * console.log(await camera.controls.getAsync("brightness"));
 * ```
 */
export class Controls {
  readonly #file: DeviceFile;
  readonly #which: Which;
  readonly #settings: Settings | undefined;
  readonly #applied = new Map<number, Change>();

  /**
   * Values go to the request whose descriptor `which` gives, or else to the device. `settings` keeps them for a replug.
   * @internal
   */
  constructor(file: DeviceFile, which: Which = "current", settings?: Settings) {
    this.#file = file;
    this.#which = which;
    this.#settings = settings;
  }

  /** Every control, with its range, menu and value. One that the driver fails on carries its `error`. */
  list(): ControlInfo[] {
    return this.#file.tasks.run(this.#list());
  }

  /** Like `list`, off the event loop. */
  listAsync(): Promise<ControlInfo[]> {
    return this.#file.tasks.start(this.#list());
  }

  /** One entry of `list`. An unknown name throws `TypeError`, with the nearest names. */
  describe(nameOrId: string | number): ControlInfo {
    return this.#file.tasks.run(this.#describeOne(nameOrId));
  }

  /** Like `describe`, off the event loop. */
  describeAsync(nameOrId: string | number): Promise<ControlInfo> {
    return this.#file.tasks.start(this.#describeOne(nameOrId));
  }

  /** Whether there is such a control. */
  has(nameOrId: string | number): boolean {
    return this.#file.tasks.run(this.#has(nameOrId));
  }

  /** Like `has`, off the event loop. */
  hasAsync(nameOrId: string | number): Promise<boolean> {
    return this.#file.tasks.start(this.#has(nameOrId));
  }

  /**
   * A control's value.
   *
   * @throws {TypeError} For an unknown name, with the nearest names.
   * @throws {V4l2Error} If the control is write-only, or the device fails.
   */
  get(nameOrId: string | number): ControlValue {
    return this.#file.tasks.run(this.#get(nameOrId));
  }

  /** Like `get`, off the event loop. */
  getAsync(nameOrId: string | number): Promise<ControlValue> {
    return this.#file.tasks.start(this.#get(nameOrId));
  }

  /**
   * Sets one control.
   *
   * @param value A number, a boolean, a menu item's index or label, a string or an array. A button needs none.
   * @throws {RangeError} For a value that the control cannot take, with what it can. Nothing is clamped.
   * @throws {V4l2Error} If the device refuses, with the reason.
   */
  set(nameOrId: string | number, value?: ControlInput): void;
  /** Sets several controls, all or none, with automatic modes turned off ahead of the values that they rule. */
  set(values: Readonly<Record<string | number, ControlInput>>): void;
  set(first: string | number | Readonly<Record<string, ControlInput>>, value?: ControlInput): void {
    this.#file.tasks.run(this.setting(first, value));
  }

  /** Like `set`, off the event loop. Leave an array value unchanged until the promise settles. */
  setAsync(nameOrId: string | number, value?: ControlInput): Promise<void>;
  /** Like `set` for several controls, off the event loop. */
  setAsync(values: Readonly<Record<string | number, ControlInput>>): Promise<void>;
  async setAsync(first: string | number | Readonly<Record<string, ControlInput>>, value?: ControlInput): Promise<void> {
    await this.#file.tasks.start(this.setting(first, value));
  }

  /**
   * Gives these controls their defaults, and stops these motors. With none named, it does so for every control that the
   * driver lets it.
   */
  reset(...namesOrIds: (string | number)[]): void {
    this.#file.tasks.run(this.#reset(namesOrIds));
  }

  /** Like `reset`, off the event loop. */
  resetAsync(...namesOrIds: (string | number)[]): Promise<void> {
    return this.#file.tasks.start(this.#reset(namesOrIds));
  }

  /** The task behind `set`. @internal */
  setting(first: string | number | Readonly<Record<string, ControlInput>>, value?: ControlInput): Task {
    const isBatch = typeof first === "object" && first !== null;
    if (isBatch && Symbol.iterator in first) {
      throw new TypeError(`Several controls are set with an object of names and values, not ${show(first)}.`);
    }
    return this.#set(isBatch ? Object.entries(first) : [[first, value]]);
  }

  *#list(): Task<ControlInfo[]> {
    const found = yield* findControls(this.#file);
    const headings = new Map(found.map(({ query }) => [query.id, query]));
    const controls = found.filter(({ query }) => !isHeading(query));
    return yield* collect(controls, (control) => this.#describe(control, headings.get(headingId(control.query))));
  }

  *#describeOne(key: string | number): Task<ControlInfo> {
    const found = yield* requireEntry(this.#file, key);
    return yield* this.#describe(found, yield* unlessRefused(queryControl(this.#file, headingId(found.query))));
  }

  *#has(key: string | number): Task<boolean> {
    return (yield* lookUp(this.#file, key, false)) !== undefined;
  }

  *#get(key: string | number): Task<ControlValue> {
    const query = yield* requireControl(this.#file, key);
    if (!isReadable(query)) throw this.#file.failure("controls.get", EACCES, `${nameOf(query)} is write-only`);
    return yield* this.#read(query);
  }

  *#set(entries: readonly (readonly [string | number, ControlInput])[]): Task {
    const changes: Change[] = [];
    for (const [key, value] of entries) {
      const query = yield* this.#writable(key);
      changes.push({ query, raw: yield* encodeValue(this.#file, query, value) });
    }
    yield* this.#apply(changes);
  }

  *#reset(keys: readonly (string | number)[]): Task {
    const file = this.#file;
    function* toDefault(query: Query): Task<Change> {
      return { query, raw: hasPayload(query) ? yield* readRaw(file, query, "default") : defaultOf(query) };
    }
    if (keys.length > 0) {
      const named = yield* collect(keys, (key) => this.#writable(key));
      return yield* this.#apply(yield* collect(named.filter(canReset), toDefault));
    }
    const all = (yield* workingControls(file)).filter(canReset);
    const changes = yield* collect(all, (query) => unlessRefused(toDefault(query)));
    if (this.#which !== "current") return yield* this.#apply(changes);
    yield* applyEach(file, changes);
    this.#applied.clear();
  }

  *#writable(key: string | number): Task<Query> {
    const query = yield* requireControl(this.#file, key);
    if (!(query.flags & abi.V4L2_CTRL_FLAG_READ_ONLY)) return query;
    throw this.#file.failure("controls.set", EACCES, `${nameOf(query)} is read-only`);
  }

  *#apply(changes: readonly Change[]): Task {
    if (changes.length === 0) return;
    if (this.#which !== "current") return yield* writeRaw(this.#file, changes, this.#which);
    yield* applyBatch(this.#file, changes);
    if (this.#settings === undefined) return;
    for (const change of changes) {
      if (isSetting(change.query) && !isMotion(change.query)) this.#applied.set(change.query.id, change);
    }
    this.#settings.note("controls", () => applyEach(this.#file, [...this.#applied.values()]));
  }

  *#read(query: Query): Task<ControlValue> {
    const { unreadable } = ControlCache.of(this.#file);
    unreadable.delete(query.id);
    try {
      return decodeValue(query, yield* readRaw(this.#file, query, this.#which));
    } catch (error) {
      if (hasCode(error, "ETIMEDOUT")) unreadable.set(query.id, error);
      throw error;
    }
  }

  *#describe({ query, error }: Found, heading: Query | undefined): Task<ControlInfo> {
    const group = heading !== undefined && isHeading(heading) ? abi.readString(heading.name) : "";
    let info: ControlInfo = { name: nameOf(query), group, ...outline(query) };
    if (error !== undefined) return { ...info, default: undefined, error };
    try {
      const isMenu = info.type === "menu" || info.type === "integer-menu";
      if (isMenu) info = { ...info, items: yield* menuItems(this.#file, query) };
      const timedOut = ControlCache.of(this.#file).unreadable.get(query.id);
      if (timedOut !== undefined) return { ...info, error: timedOut };
      return isReadable(query) ? { ...info, value: yield* this.#read(query) } : info;
    } catch (error) {
      if (!hasCode(error) || isFinal(error)) throw error;
      return { ...info, error };
    }
  }
}

/** A motor whose range lacks 0 is left alone: uvcvideo would round 0 up to its lowest speed, and start it. */
function canReset(query: Query): boolean {
  if (!isMotion(query)) return isSetting(query);
  const { minimum, maximum, step, flags } = query;
  return minimum <= 0n && maximum >= 0n && minimum % (step || 1n) === 0n && !(flags & abi.V4L2_CTRL_FLAG_READ_ONLY);
}

function headingId({ id }: Query): number {
  return (id & 0x0fff_0000) | 1;
}

function isReadable({ type, flags }: Query): boolean {
  return type !== abi.V4L2_CTRL_TYPE_BUTTON && !(flags & abi.V4L2_CTRL_FLAG_WRITE_ONLY);
}
