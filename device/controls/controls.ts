import { show } from "../../common/options.ts";
import * as abi from "../../ffi/abi/mod.ts";
import { EACCES } from "../../ffi/errno.ts";
import type { Settings } from "../discovery/settings.ts";
import { hasCode, isFinal, unlessRefused } from "../error.ts";
import type { Link } from "../link.ts";
import { applyBatch, applyEach, isSetting } from "./batch.ts";
import { isHeading, lookUp, requireControl } from "./catalogue.ts";
import { type ControlInfo, type ControlInput, type ControlValue, hasPayload, outline, type Query } from "./info.ts";
import { findControls, type Found, menuItems, queryControl } from "./listing.ts";
import { nameOf } from "./names.ts";
import { type Change, readRaw, type Which, writeRaw } from "./transfer.ts";
import { decodeValue, encodeValue } from "./values.ts";

/** Where `Controls` sends its values. */
export interface ControlsTarget {
  /** Gives the descriptor of a request, whose values are then read and written in place of the device's. */
  readonly request?: () => number;
  /** Where to note what was set, for a device that may be replugged. */
  readonly settings?: Settings;
}

/** A node's controls. Each goes by the name that `v4l2-ctl` prints, by its label, or by its id. */
export class Controls {
  readonly #link: Link;
  readonly #which: Which;
  readonly #settings: Settings | undefined;
  readonly #applied = new Map<number, Change>();

  /** Controls come from devices, sub-devices, sessions and requests. @internal */
  constructor(link: Link, { request, settings }: ControlsTarget = {}) {
    this.#link = link;
    this.#which = request ?? "current";
    this.#settings = settings;
  }

  /** Every control, with its range, menu and value. One that the driver fails on carries its `error`. */
  list(): ControlInfo[] {
    const found = findControls(this.#link);
    const headings = new Map(found.map(({ query }) => [query.id, query]));
    return found.filter(({ query }) => !isHeading(query))
      .map((control) => this.#describe(control, headings.get(headingId(control.query))));
  }

  /** One entry of `list`. An unknown name throws `TypeError`, with the nearest names. */
  describe(nameOrId: string | number): ControlInfo {
    const query = requireControl(this.#link, nameOrId);
    return this.#describe({ query }, unlessRefused(() => queryControl(this.#link, headingId(query))));
  }

  /** Whether there is such a control. */
  has(nameOrId: string | number): boolean {
    return lookUp(this.#link, nameOrId) !== undefined;
  }

  /** A control's value. */
  get(nameOrId: string | number): ControlValue {
    const query = requireControl(this.#link, nameOrId);
    if (!isReadable(query)) throw this.#link.failure("controls.get", EACCES, `${nameOf(query)} is write-only`);
    return this.#read(query);
  }

  /** Sets one control. A value that it cannot take throws `RangeError`, with what it can. A button needs no value. */
  set(nameOrId: string | number, value?: ControlInput): void;
  /** Sets several controls, all or none, with automatic modes turned off ahead of the values that they rule. */
  set(values: Readonly<Record<string | number, ControlInput>>): void;
  set(first: string | number | Readonly<Record<string, ControlInput>>, value?: ControlInput): void {
    const isBatch = typeof first === "object" && first !== null;
    if (isBatch && Symbol.iterator in first) {
      throw new TypeError(`Several controls are set with an object of names and values, not ${show(first)}.`);
    }
    this.#apply((isBatch ? Object.entries(first) : [[first, value] as const]).map(([key, value]) => {
      const query = this.#writable(key);
      return { query, raw: encodeValue(this.#link, query, value) };
    }));
  }

  /** Gives these controls their defaults. With none named, it does so for every control that the driver lets it. */
  reset(...namesOrIds: (string | number)[]): void {
    const link = this.#link;
    const toDefault = (query: Query): Change => ({
      query,
      raw: hasPayload(query) ? readRaw(link, query, "default") : query.default_value,
    });
    if (namesOrIds.length > 0) {
      return this.#apply(namesOrIds.map((key) => this.#writable(key)).filter(isSetting).map(toDefault));
    }
    const changes = findControls(link).filter(({ query, error }) => !error && isSetting(query))
      .flatMap(({ query }) => unlessRefused(() => toDefault(query)) ?? []);
    if (this.#which !== "current") return this.#apply(changes);
    applyEach(link, changes);
    this.#applied.clear();
  }

  #writable(key: string | number): Query {
    const query = requireControl(this.#link, key);
    if (!(query.flags & abi.V4L2_CTRL_FLAG_READ_ONLY)) return query;
    throw this.#link.failure("controls.set", EACCES, `${nameOf(query)} is read-only`);
  }

  #apply(changes: readonly Change[]): void {
    if (changes.length === 0) return;
    if (this.#which !== "current") return writeRaw(this.#link, changes, this.#which);
    applyBatch(this.#link, changes);
    if (this.#settings === undefined) return;
    for (const change of changes) if (isSetting(change.query)) this.#applied.set(change.query.id, change);
    this.#settings.note("controls", () => applyEach(this.#link, [...this.#applied.values()]));
  }

  #read(query: Query): ControlValue {
    return decodeValue(query, readRaw(this.#link, query, this.#which));
  }

  #describe({ query, error }: Found, heading: Query | undefined): ControlInfo {
    const group = heading !== undefined && isHeading(heading) ? abi.readString(heading.name) : "";
    let info: ControlInfo = { name: nameOf(query), group, ...outline(query) };
    if (error !== undefined) return { ...info, default: undefined, error };
    try {
      if (info.type === "menu" || info.type === "integer-menu") info = { ...info, items: menuItems(this.#link, query) };
      return isReadable(query) ? { ...info, value: this.#read(query) } : info;
    } catch (error) {
      if (!hasCode(error) || isFinal(error)) throw error;
      return { ...info, error };
    }
  }
}

function headingId({ id }: Query): number {
  return (id & 0x0fff_0000) | 1;
}

function isReadable({ type, flags }: Query): boolean {
  return type !== abi.V4L2_CTRL_TYPE_BUTTON && !(flags & abi.V4L2_CTRL_FLAG_WRITE_ONLY);
}
