import { checkIndex, show } from "../../common/options.ts";
import * as abi from "../../ffi/abi/video.ts";
import { EACCES, EBADRQC, EBUSY, EEXIST, EIO, ENOBUFS, ENOENT, ENOTTY, ERANGE } from "../../ffi/errno.ts";
import type { Handle } from "../../ffi/handle.ts";
import { attachPointee } from "../../ffi/pointers.ts";
import { lookUp } from "../controls/listing.ts";
import { identifier, nameOf } from "../controls/names.ts";
import type { DeviceFile } from "../device_file.ts";
import type { Settings } from "../discovery/settings.ts";
import { hasCode, NOT_READY } from "../error.ts";
import { queryInfo } from "../info.ts";
import type { Task } from "../tasks.ts";
import { dashed, type ExtensionUnit, guidBytes, readUnits } from "./descriptors.ts";
import { checkMapping, type ExtensionMapping, mappingRequest } from "./mapping.ts";

/** One control of an extension unit. What its bytes mean is for the webcam's maker to say. */
export interface ExtensionControl {
  /** The id of its unit. */
  readonly unit: number;
  /** Its number in the unit. */
  readonly selector: number;
  /** The bytes in its value. */
  readonly length: number;
  /** Whether `get` is allowed. */
  readonly readable: boolean;
  /** Whether `set` is allowed. */
  readonly writable: boolean;
  /** Whether an automatic mode has disabled it for now. */
  readonly disabled: boolean;
  /** Whether the webcam may change it by itself. */
  readonly volatile: boolean;
  /** The least value. This and the next three are left out if the webcam refuses to say. */
  readonly min?: Uint8Array;
  /** The greatest value. */
  readonly max?: Uint8Array;
  /** The distance between values. */
  readonly step?: Uint8Array;
  /** The value at power-on. */
  readonly default?: Uint8Array;
}

interface Address {
  readonly unit: ExtensionUnit;
  readonly selector: number;
}

/** What stays the same for as long as a webcam is plugged in. */
interface Known {
  readonly units: readonly ExtensionUnit[];
  /** By unit and selector. uvcvideo insists on the length that it was told first. */
  readonly lengths: Map<string, number>;
}

const RANGE = { min: abi.UVC_GET_MIN, max: abi.UVC_GET_MAX, step: abi.UVC_GET_RES, default: abi.UVC_GET_DEF };
/** The errors that stand for a stall, which is how a webcam says that it has no such answer. */
const STALLS = ["EPIPE", "EIO", "EINVAL", "ERANGE", "EACCES", "EBADRQC"];

/**
 * The controls that a USB webcam's maker has added, such as for its LED. A unit goes by its id or its GUID, a control
 * by its selector, and a value is bytes. Some of these controls rewrite the firmware, so set only what you know.
 *
 * ```ts
 * import { open } from "@vb2/v4l2";
 *
 * await using camera = await open("virtual:camera");
 * for (const { id, selectors } of await camera.extensionUnits.listAsync()) {
 *   for (const selector of selectors) console.log(await camera.extensionUnits.describeAsync(id, selector));
 * }
 * ```
 */
export class ExtensionUnits {
  readonly #file: DeviceFile;
  readonly #settings: Settings;
  readonly #known = new WeakMap<Handle, Known>();

  /** This comes from `device.extensionUnits`. @internal */
  constructor(file: DeviceFile, settings: Settings) {
    this.#file = file;
    this.#settings = settings;
  }

  /** Every unit, without asking the webcam anything. A device that is no USB webcam has none. */
  list(): ExtensionUnit[] {
    return this.#file.tasks.run(this.#list());
  }

  /** Like `list`, off the event loop. */
  listAsync(): Promise<ExtensionUnit[]> {
    return this.#file.tasks.start(this.#list());
  }

  /** The unit with this id or GUID. Throws `TypeError` if there is none, with those that there are. */
  find(unit: number | string): ExtensionUnit {
    return structuredClone(this.#file.tasks.run(this.#findUnit(unit)));
  }

  /** Like `find`, off the event loop. */
  async findAsync(unit: number | string): Promise<ExtensionUnit> {
    return structuredClone(await this.#file.tasks.start(this.#findUnit(unit)));
  }

  /** A control's length, rights and range. It does not read the value, since that can act on a webcam too. */
  describe(unit: number | string, selector: number): ExtensionControl {
    return this.#file.tasks.run(this.#describe(unit, selector));
  }

  /** Like `describe`, off the event loop. */
  describeAsync(unit: number | string, selector: number): Promise<ExtensionControl> {
    return this.#file.tasks.start(this.#describe(unit, selector));
  }

  /**
   * A control's value.
   *
   * @throws {TypeError} If there is no such unit or control, with those that there are.
   * @throws {V4l2Error} If the webcam refuses, or the control is write-only.
   */
  get(unit: number | string, selector: number): Uint8Array {
    return this.#file.tasks.run(this.#get(unit, selector));
  }

  /** Like `get`, off the event loop. */
  getAsync(unit: number | string, selector: number): Promise<Uint8Array> {
    return this.#file.tasks.start(this.#get(unit, selector));
  }

  /**
   * Sets a control. The value is not set again after a reconnect, since it may be a command.
   *
   * @throws {RangeError} Unless `value` has the control's length.
   * @throws {V4l2Error} If the webcam refuses, or the control is read-only.
   */
  set(unit: number | string, selector: number, value: Uint8Array | readonly number[]): void {
    this.#file.tasks.run(this.#set(unit, selector, copyOf(value)));
  }

  /** Like `set`, off the event loop. */
  async setAsync(unit: number | string, selector: number, value: Uint8Array | readonly number[]): Promise<void> {
    await this.#file.tasks.start(this.#set(unit, selector, copyOf(value)));
  }

  /**
   * Has the driver show some bits of a control as an ordinary control, to every program, and returns its name. That
   * cannot be undone, and lasts until the webcam is unplugged; a reconnect maps it again. Repeatable.
   *
   * @throws {V4l2Error} `EEXIST` if the name is taken, or if these bits are mapped under another name or type.
   */
  map(unit: number | string, selector: number, mapping: ExtensionMapping): string {
    return this.#file.tasks.run(this.#map(unit, selector, checkMapping(mapping)));
  }

  /** Like `map`, off the event loop. */
  async mapAsync(unit: number | string, selector: number, mapping: ExtensionMapping): Promise<string> {
    return await this.#file.tasks.start(this.#map(unit, selector, checkMapping(mapping)));
  }

  *#list(): Task<ExtensionUnit[]> {
    // A webcam that is gone must say so, and not list what it had.
    yield* queryInfo(this.#file);
    return structuredClone([...(yield* this.#learn()).units]);
  }

  *#learn(): Task<Known> {
    const file = this.#file;
    let known = this.#known.get(file.handle);
    if (known !== undefined) return known;
    const units = (yield* queryInfo(file)).driver === "uvcvideo" ? readUnits(file.path) : [];
    if (units === undefined) {
      const explanation = "sysfs does not show this webcam. A container needs the host's /sys";
      throw file.failure("extensionUnits", ENOENT, explanation);
    }
    this.#known.set(file.handle, known = { units, lengths: new Map() });
    return known;
  }

  *#findUnit(key: number | string): Task<ExtensionUnit> {
    if (typeof key !== "string") checkIndex(key, "unit");
    const { units } = yield* this.#learn();
    if (units.length === 0) {
      throw this.#file.failure("extensionUnits", ENOTTY, "this device has no extension units. Only USB webcams do");
    }
    const guid = String(key).toLowerCase().replace(/^\{|\}$/g, "");
    // Older tools print a GUID's bytes in the descriptor's order.
    const unit = units.find((unit) => unit.id === key || unit.guid === guid || dashed(guidBytes(unit.guid)) === guid);
    if (unit !== undefined) return unit;
    const all = units.map(({ id, guid }) => `${id} (${guid})`).join(", ");
    throw new TypeError(`${this.#file.path} has no extension unit ${show(key)}. It has ${all}.`);
  }

  *#find(key: number | string, selector: number): Task<Address> {
    checkIndex(selector, "selector");
    const unit = yield* this.#findUnit(key);
    if (unit.selectors.includes(selector)) return { unit, selector };
    const all = unit.selectors.join(", ") || "none";
    throw new TypeError(`Extension unit ${unit.id} of ${this.#file.path} has no control ${selector}. It has ${all}.`);
  }

  *#describe(key: number | string, selector: number): Task<ExtensionControl> {
    const address = yield* this.#find(key, selector);
    const length = yield* this.#length(address);
    const [info = 0] = yield* this.#query(address, abi.UVC_GET_INFO, new Uint8Array(1));
    const range: Partial<Record<keyof typeof RANGE, Uint8Array>> = {};
    for (const [name, query] of Object.entries(RANGE)) {
      try {
        range[name as keyof typeof RANGE] = yield* this.#query(address, query, new Uint8Array(length));
      } catch (error) {
        if (!hasCode(error, ...STALLS)) throw error;
      }
    }
    return {
      unit: address.unit.id,
      selector,
      length,
      readable: (info & abi.UVC_CONTROL_CAP_GET) !== 0,
      writable: (info & abi.UVC_CONTROL_CAP_SET) !== 0,
      disabled: (info & abi.UVC_CONTROL_CAP_DISABLED) !== 0,
      volatile: (info & abi.UVC_CONTROL_CAP_AUTOUPDATE) !== 0,
      ...range,
    };
  }

  *#get(key: number | string, selector: number): Task<Uint8Array> {
    const address = yield* this.#find(key, selector);
    return yield* this.#query(address, abi.UVC_GET_CUR, new Uint8Array(yield* this.#length(address)));
  }

  *#set(key: number | string, selector: number, value: Uint8Array): Task {
    const address = yield* this.#find(key, selector);
    const length = yield* this.#length(address);
    if (value.length !== length) {
      throw new RangeError(
        `Control ${selector} of unit ${address.unit.id} takes ${length} bytes, not ${value.length}.`,
      );
    }
    yield* this.#query(address, abi.UVC_SET_CUR, value);
  }

  *#map(key: number | string, selector: number, mapping: ExtensionMapping): Task<string> {
    const file = this.#file;
    const address = yield* this.#find(key, selector);
    const request = mappingRequest(address.unit, selector, yield* this.#length(address), mapping);
    const namesake = (yield* lookUp(file, mapping.label, false))?.query;
    if (namesake !== undefined && namesake.id !== request.id) {
      throw file.failure("extensionUnits.map", EEXIST, `there is a control named ${nameOf(namesake)} already`);
    }
    const result = yield* file.attempt(abi.UVCIOC_CTRL_MAP, request);
    if (result < 0 && result !== -EEXIST) throw file.failure(abi.UVCIOC_CTRL_MAP, result);
    if (result === -EEXIST && namesake?.type !== request.v4l2_type) {
      const explanation = "these bits are mapped already, under another name or type. A replug undoes that";
      throw file.failure(abi.UVCIOC_CTRL_MAP, EEXIST, explanation);
    }
    this.#settings.note("mappings", () => this.#map(address.unit.id, selector, mapping), request.id);
    return identifier(mapping.label);
  }

  *#length(address: Address): Task<number> {
    const { lengths } = yield* this.#learn();
    const key = `${address.unit.id} ${address.selector}`;
    if (!lengths.has(key)) {
      const [low = 0, high = 0] = yield* this.#query(address, abi.UVC_GET_LEN, new Uint8Array(2));
      lengths.set(key, low | high << 8);
    }
    return lengths.get(key) as number;
  }

  /** Sends `bytes`, or has them filled, and returns them. */
  *#query({ unit, selector }: Address, query: number, bytes: Uint8Array): Task<Uint8Array> {
    const request = new abi.uvc_xu_control_query();
    // The memory lives as long as the request, and no user can reach it.
    const memory = attachPointee(request, Math.max(1, bytes.length));
    memory.bytes.set(bytes);
    Object.assign(request, { unit: unit.id, selector, query, size: bytes.length, data: memory.address });
    const control = `control ${selector} of unit ${unit.id}`;
    yield* this.#file.call(abi.UVCIOC_CTRL_QUERY, request, {
      [EACCES]: `${control} cannot be used in the webcam's present state`,
      [EBADRQC]: `${control} is ${query === abi.UVC_SET_CUR ? "read" : "write"}-only`,
      [EBUSY]: NOT_READY,
      [EIO]: `the webcam turned down the request to ${control}`,
      [ENOBUFS]: `${control} has changed its length, which uvcvideo cannot follow until a replug`,
      [ENOENT]: `the webcam lists ${control}, but does not tell its length and rights`,
      [ERANGE]: `the value is out of the range of ${control}`,
    });
    return memory.bytes.slice(0, bytes.length);
  }
}

function copyOf(value: Uint8Array | readonly number[]): Uint8Array {
  if (value instanceof Uint8Array) return new Uint8Array(value);
  if (!Array.isArray(value)) throw new TypeError(`An extension unit's control takes bytes, not ${show(value)}.`);
  const wrong = value.findIndex((byte) => typeof byte !== "number" || byte !== (byte & 0xff));
  if (wrong >= 0) throw new RangeError(`A byte is a whole number from 0 to 255, not ${show(value[wrong])}.`);
  return Uint8Array.from(value);
}
