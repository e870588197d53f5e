// Between users' values and the driver's. A value that the driver would have to change is refused.

import { show } from "../../common/options.ts";
import * as abi from "../../ffi/abi/core.ts";
import type { DeviceFile } from "../device_file.ts";
import { collect, type Task } from "../tasks.ts";
import type { ControlInput, ControlValue, MenuItem, Query, Raw } from "./info.ts";
import { ARRAYS, capacityOf, typeOf, valueOf } from "./info.ts";
import { identifier, nameOf } from "./names.ts";

const MOST_MENU_ITEMS = 512;

/** Throws `TypeError` for the wrong kind of value, and `RangeError` for one that the control cannot take. */
export function* encodeValue(file: DeviceFile, query: Query, value: ControlInput): Task<Raw> {
  switch (typeOf(query)) {
    case "button":
      return 1n;
    case "boolean":
      if (typeof value === "boolean" || value === 0 || value === 1) return BigInt(value);
      throw refusal(typeof value === "number" ? RangeError : TypeError, query, "true or false", value);
    case "menu":
    case "integer-menu":
      return yield* encodeChoice(file, query, value);
    case "string":
      return encodeText(query, value);
    case "array":
      return encodeArray(query, value);
    case "compound":
      return encodeBytes(query, value);
    default:
      return encodeNumber(query, value);
  }
}

export function decodeValue(query: Query, raw: Raw): ControlValue {
  if (typeof raw === "bigint") return valueOf(query.type, raw);
  const type = typeOf(query);
  if (type === "string") return abi.readString(raw);
  const Elements = type === "array" ? ARRAYS[query.type] : undefined;
  if (Elements === undefined) return raw.slice();
  return new Elements(raw.slice(0, raw.length - raw.length % Elements.BYTES_PER_ELEMENT).buffer);
}

/** The items of a menu, without its holes. */
export function menuItems(file: DeviceFile, query: Query): Task<MenuItem[]> {
  const first = Math.max(0, Number(query.minimum));
  const length = Math.min(Number(query.maximum) - first + 1, MOST_MENU_ITEMS);
  return collect(Array.from({ length }).keys(), (offset) => menuItem(file, query, first + offset));
}

/** One item of a menu, or `undefined` for a hole. */
export function* menuItem(file: DeviceFile, { id, type }: Query, index: number): Task<MenuItem | undefined> {
  const item = yield* file.ask(abi.VIDIOC_QUERYMENU, Object.assign(new abi.v4l2_querymenu(), { id, index }));
  if (item === undefined) return undefined;
  if (type === abi.V4L2_CTRL_TYPE_MENU) return { index, label: abi.readString(item.name) };
  return { index, label: String(item.value), value: item.value };
}

function refusal(Kind: ErrorConstructor, query: Query, takes: string, value: unknown): Error {
  return new Kind(`The control ${nameOf(query)} takes ${takes}, not ${show(value)}.`);
}

function wholeNumber(query: Query, value: unknown): bigint {
  if (typeof value === "bigint" || Number.isSafeInteger(value)) return BigInt(value as bigint | number);
  throw refusal(typeof value === "number" ? RangeError : TypeError, query, "a whole number", value);
}

function encodeNumber(query: Query, value: unknown): bigint {
  const number = wholeNumber(query, value);
  const { minimum, maximum, step } = query;
  if (query.type === abi.V4L2_CTRL_TYPE_BITMASK) {
    const mask = BigInt.asUintN(32, maximum);
    // JavaScript's bit operators give a negative number when the top bit is set.
    const bits = number < 0n && number >= -(2n ** 31n) ? BigInt.asUintN(32, number) : number;
    if ((bits & ~mask) === 0n) return bits;
    throw refusal(RangeError, query, `only the bits 0x${mask.toString(16)}`, value);
  }
  if (number >= minimum && number <= maximum && (step <= 1n || (number - minimum) % step === 0n)) return number;
  throw refusal(RangeError, query, `${minimum} to ${maximum}${step > 1n ? ` in steps of ${step}` : ""}`, value);
}

function* encodeChoice(file: DeviceFile, query: Query, value: unknown): Task<bigint> {
  const index = typeof value === "string" ? undefined : wholeNumber(query, value);
  const inRange = index !== undefined && index >= query.minimum && index <= query.maximum;
  if (inRange && (yield* menuItem(file, query, Number(index)))) return index;
  const items = yield* menuItems(file, query);
  // A driver that lists no items can only be given an index.
  if (items.length === 0 && index !== undefined) return encodeNumber(query, value);
  const spelling = typeof value === "string" && query.type === abi.V4L2_CTRL_TYPE_MENU ? identifier(value) : "";
  const item = items.find(({ label }) => label === value)
    ?? items.find(({ label }) => spelling !== "" && identifier(label) === spelling);
  if (item !== undefined) return BigInt(item.index);
  const choices = items.map(({ index, label }) => `${index} (${JSON.stringify(label)})`).join(", ");
  throw refusal(RangeError, query, choices === "" ? "an index, since it lists no items" : `one of ${choices}`, value);
}

function encodeText(query: Query, value: unknown): Uint8Array {
  if (typeof value !== "string" || value.includes("\0")) throw refusal(TypeError, query, "a string", value);
  const bytes = new TextEncoder().encode(`${value}\0`);
  const { minimum, maximum, step } = query;
  const length = BigInt(bytes.length - 1);
  if (length >= minimum && length <= maximum && (length - minimum) % (step || 1n) === 0n) return bytes;
  throw refusal(RangeError, query, `${minimum} to ${maximum} bytes${step > 1n ? ` in steps of ${step}` : ""}`, value);
}

function encodeArray(query: Query, value: unknown): Uint8Array {
  const isList = Array.isArray(value) || (ArrayBuffer.isView(value) && !(value instanceof DataView));
  if (!isList) throw refusal(TypeError, query, "an array of numbers", value);
  const numbers = Array.from(value as ArrayLike<unknown>);
  checkLength(query, numbers.length, 1, "numbers");
  const { elem_size: size } = query;
  const bytes = new Uint8Array(numbers.length * size);
  const { bytes: element, view } = new abi.Struct(8);
  numbers.forEach((number, index) => {
    view.setBigInt64(0, encodeNumber(query, number), true);
    bytes.set(element.subarray(0, size), index * size);
  });
  return bytes;
}

function encodeBytes(query: Query, value: unknown): Uint8Array {
  const bytes = value instanceof abi.Struct ? value.bytes : value;
  if (!(bytes instanceof Uint8Array)) throw refusal(TypeError, query, "a Uint8Array or a struct", value);
  checkLength(query, bytes.length, query.elem_size, "bytes");
  return new Uint8Array(bytes);
}

function checkLength(query: Query, length: number, unit: number, noun: string): void {
  const most = capacityOf(query) * unit;
  const least = query.flags & abi.V4L2_CTRL_FLAG_DYNAMIC_ARRAY ? unit : most;
  if (length >= least && length <= most && length % unit === 0) return;
  const steps = unit > 1 ? ` in steps of ${unit}` : "";
  throw refusal(RangeError, query, least === most ? `${most} ${noun}` : `${least} to ${most} ${noun}${steps}`, length);
}
