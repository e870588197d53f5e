// The types of control: what each accepts, and how its values look to a driver and to the binary interface.

import * as abi from "../../ffi/abi/video.ts";
import { EINVAL, ERANGE, ErrnoError } from "../../ffi/errno.ts";

/** A value as it crosses the binary interface: a number in the struct, or bytes behind a pointer. */
export type RawValue = bigint | Uint8Array;

/** The values that a numeric control takes. */
export interface ControlRange<Value extends number | bigint = number> {
  /** The least value. */
  readonly min: Value;
  /** The greatest value. */
  readonly max: Value;
  /** The distance between values. Default: 1. */
  readonly step?: Value;
  /** The initial value. Default: the one nearest to 0. */
  readonly default?: Value;
}

/** The choices of a menu control, whose value is an index among them. */
export interface ControlMenu<Item> {
  /** The choices. `undefined` leaves a hole. */
  readonly items: readonly (Item | undefined)[];
  /** The least index. Default: 0. */
  readonly min?: number;
  /** The initial value. Default: the first choice. */
  readonly default?: number;
}

export type Limits = Required<ControlRange<bigint>>;

/** A control's type and limits, and how its values are checked and converted. Kernel: `struct v4l2_ctrl_type_ops`. */
export interface ControlType<Value> {
  /** A `V4L2_CTRL_TYPE_*` value. */
  readonly code: number;
  readonly flags?: number;
  readonly limits: Limits;
  readonly initial: RawValue;
  readonly elementSize: number;
  readonly dimensions?: readonly number[];
  /** A menu's labels or numbers, by index. */
  readonly items?: readonly (string | number | bigint | undefined)[];
  /** Returns the nearest allowed value, or throws `ErrnoError` if there is none. Kernel: `std_validate_elem`. */
  validate(raw: RawValue): RawValue;
  decode(raw: RawValue): Value;
  encode(value: Value): RawValue;
  withRange?(range: ControlRange<number | bigint>): ControlType<Value>;
}

const NO_LIMITS: Limits = { min: 0n, max: 0n, step: 0n, default: 0n };

/** Checks a driver's range against what the type can hold. Kernel: `check_range`. */
function limitsOf(range: ControlRange<number | bigint>, least: bigint, most: bigint): Limits {
  const [min, max, step] = [BigInt(range.min), BigInt(range.max), BigInt(range.step ?? 1)];
  if (min > max || min < least || max > most || step < 1n) {
    throw new RangeError(`A control cannot run from ${min} to ${max} in steps of ${step}`);
  }
  const initial = BigInt(range.default ?? nearest(0n, { min, max, step }));
  if (initial < min || initial > max) {
    throw new RangeError(`A control's default of ${initial} is not in ${min}..${max}`);
  }
  return { min, max, step, default: initial };
}

/** Kernel: `ROUND_TO_RANGE`. */
export function nearest(value: bigint, { min, max, step }: Omit<Limits, "default">): bigint {
  const raised = value + step / 2n;
  return min + ((raised < min ? min : raised > max ? max : raised) - min) / step * step;
}

function scalar(code: number, limits: Limits, validate: (value: bigint) => bigint): ControlType<number> {
  return { code, limits, initial: limits.default, elementSize: 4, validate, decode: Number, encode: BigInt };
}

export function integerType(range: ControlRange<number | bigint>): ControlType<number> {
  const limits = limitsOf(range, -(2n ** 31n), 2n ** 31n - 1n);
  return { ...scalar(abi.V4L2_CTRL_TYPE_INTEGER, limits, (value) => nearest(value, limits)), withRange: integerType };
}

export function integer64Type(range: ControlRange<number | bigint>): ControlType<bigint> {
  const limits = limitsOf(range, -(2n ** 63n), 2n ** 63n - 1n);
  return {
    ...scalar(abi.V4L2_CTRL_TYPE_INTEGER64, limits, (value) => nearest(value, limits)),
    elementSize: 8,
    decode: (raw) => raw as bigint,
    encode: BigInt,
    withRange: integer64Type,
  };
}

export function booleanType(initial: boolean): ControlType<boolean> {
  const limits = { min: 0n, max: 1n, step: 1n, default: BigInt(initial) };
  const type = scalar(abi.V4L2_CTRL_TYPE_BOOLEAN, limits, (value) => BigInt(value !== 0n));
  return { ...type, decode: Boolean, encode: BigInt, withRange: undefined };
}

export function bitmaskType(mask: number, initial: number): ControlType<number> {
  if (mask >>> 0 === 0 || (initial & ~mask) !== 0) {
    throw new RangeError(`A bitmask control needs a mask that holds its default, but has ${mask} and ${initial}`);
  }
  const limits = { ...NO_LIMITS, max: BigInt(mask >>> 0), default: BigInt(initial >>> 0) };
  return scalar(abi.V4L2_CTRL_TYPE_BITMASK, limits, (value) => value & limits.max);
}

export function menuType(code: number, menu: ControlMenu<string | number | bigint>): ControlType<number> {
  const { min = 0 } = menu;
  const items = Array.from(menu.items, (item, index) => item === "" || index < min ? undefined : item);
  const chosen = menu.default ?? items.findIndex((item) => item !== undefined);
  if (items[chosen] === undefined) throw new RangeError(`A menu's default must be the index of an item, not ${chosen}`);
  const limits = limitsOf({ min, max: items.length - 1, default: chosen }, 0n, 2n ** 31n - 1n);
  const validate = (index: bigint): bigint => {
    if (index < limits.min || index > limits.max) throw new ErrnoError(ERANGE);
    if (items[Number(index)] === undefined) throw new ErrnoError(EINVAL);
    return index;
  };
  return { ...scalar(code, limits, validate), items };
}

/** A button, or the heading of a class. */
export function valuelessType(code: number, flags: number): ControlType<void> {
  const type = scalar(code, NO_LIMITS, () => 0n);
  return { ...type, flags: flags | abi.V4L2_CTRL_FLAG_WRITE_ONLY, decode() {}, encode: () => 0n, withRange: undefined };
}

const PAYLOAD = abi.V4L2_CTRL_FLAG_HAS_PAYLOAD;

/** The arrays that hold an array control's value, by the name of the element type. */
export interface ControlArrays {
  /** Unsigned bytes. */
  u8: Uint8Array;
  /** Unsigned 16-bit integers. */
  u16: Uint16Array;
  /** Unsigned 32-bit integers. */
  u32: Uint32Array;
  /** Signed 32-bit integers. */
  s32: Int32Array;
  /** Signed 64-bit integers. */
  s64: BigInt64Array;
}

/** The extent of an array control. */
export interface ControlShape {
  /** The length of each of up to four dimensions. */
  readonly dimensions: readonly number[];
  /** The array has one dimension, and a value may have any length from 1 up to it. */
  readonly dynamic?: boolean;
}

const ELEMENTS = {
  u8: [abi.V4L2_CTRL_TYPE_U8, Uint8Array, 0n, 0xffn],
  u16: [abi.V4L2_CTRL_TYPE_U16, Uint16Array, 0n, 0xffffn],
  u32: [abi.V4L2_CTRL_TYPE_U32, Uint32Array, 0n, 0xffff_ffffn],
  s32: [abi.V4L2_CTRL_TYPE_INTEGER, Int32Array, -(2n ** 31n), 2n ** 31n - 1n],
  s64: [abi.V4L2_CTRL_TYPE_INTEGER64, BigInt64Array, -(2n ** 63n), 2n ** 63n - 1n],
} as const;

/** The range is that of the length in bytes. The raw value has no closing zero. */
export function stringType(lengths: ControlRange, initial: string | undefined): ControlType<string> {
  const limits = { ...limitsOf(lengths, 0n, 0xffffn), default: 0n };
  const encode = (text: string): Uint8Array => new TextEncoder().encode(text);
  const validate = (bytes: Uint8Array): Uint8Array => {
    const length = BigInt(bytes.length);
    if (nearest(length, limits) === length) return bytes;
    throw new ErrnoError(ERANGE);
  };
  const bytes = encode(initial ?? " ".repeat(lengths.min));
  if (nearest(BigInt(bytes.length), limits) !== BigInt(bytes.length)) {
    throw new RangeError(`A string control's default must take ${limits.min} to ${limits.max} bytes`);
  }
  return {
    code: abi.V4L2_CTRL_TYPE_STRING,
    flags: PAYLOAD,
    limits,
    initial: bytes,
    elementSize: lengths.max + 1,
    validate,
    decode: (raw) => new TextDecoder().decode(raw as Uint8Array),
    encode,
  };
}

export function arrayType<Element extends keyof ControlArrays>(
  element: Element,
  options: ControlShape & ControlRange<number | bigint>,
): ControlType<ControlArrays[Element]> {
  if (!Object.hasOwn(ELEMENTS, element)) {
    throw new TypeError(`An array control holds ${Object.keys(ELEMENTS).join(", ")}, not ${element}`);
  }
  if (!(options.dimensions?.length > 0)) throw new TypeError("An array control needs dimensions");
  const [code, Values, least, most] = ELEMENTS[element];
  const limits = limitsOf(options, least, most);
  const decode = (raw: Uint8Array) => new Values(raw.slice().buffer) as ControlArrays[Element];
  const encode = (values: ArrayBufferView) =>
    new Uint8Array(values.buffer, values.byteOffset, values.byteLength).slice();
  const mapElements = (raw: Uint8Array, change: (value: bigint) => bigint): Uint8Array => {
    const values: ArrayBufferView & { [index: number]: number | bigint; length: number } = decode(raw);
    for (let i = 0; i < values.length; i++) {
      const value = change(BigInt(values[i]!));
      values[i] = element === "s64" ? value : Number(value);
    }
    return new Uint8Array(values.buffer);
  };
  const shaped = withShape(Values.BYTES_PER_ELEMENT, options, (raw) => mapElements(raw, (v) => nearest(v, limits)));
  return { ...shaped, code, limits, initial: mapElements(shaped.initial, () => limits.default), decode, encode };
}

export function compoundType(code: number, element: Uint8Array, shape: Partial<ControlShape>): ControlType<Uint8Array> {
  if (code < abi.V4L2_CTRL_COMPOUND_TYPES || element.length === 0) {
    throw new RangeError("A compound control needs a type of 0x100 or more, and a default of one byte or more");
  }
  const shaped = withShape(element.length, shape, (raw) => raw);
  for (let at = 0; at < shaped.initial.length; at += element.length) shaped.initial.set(element, at);
  const copy = (bytes: Uint8Array): Uint8Array => new Uint8Array(bytes);
  return { ...shaped, code, limits: NO_LIMITS, decode: copy, encode: copy };
}

/** The most elements that a value of this shape has. */
export function capacityOf(dimensions: readonly number[] = []): number {
  return dimensions.reduce((product, length) => product * length, 1);
}

function withShape(
  elementSize: number,
  { dimensions = [], dynamic = false }: Partial<ControlShape>,
  round: (raw: Uint8Array) => Uint8Array,
): Pick<ControlType<unknown>, "flags" | "elementSize" | "dimensions" | "validate"> & { initial: Uint8Array } {
  const sound = dimensions.every((length) => Number.isInteger(length) && length > 0);
  if (!sound || dimensions.length > abi.V4L2_CTRL_MAX_DIMS || (dynamic && dimensions.length !== 1)) {
    throw new RangeError(`A${dynamic ? " dynamic" : "n"} array control cannot have the dimensions [${dimensions}]`);
  }
  const size = capacityOf(dimensions) * elementSize;
  const least = dynamic ? elementSize : size;
  return {
    flags: PAYLOAD | (dynamic ? abi.V4L2_CTRL_FLAG_DYNAMIC_ARRAY : 0),
    elementSize,
    dimensions,
    initial: new Uint8Array(least),
    validate(raw: Uint8Array): Uint8Array {
      if (raw.length >= least && raw.length <= size && raw.length % elementSize === 0) return round(raw);
      throw new ErrnoError(ERANGE, `${raw.length} bytes do not fit a control of ${size} bytes`);
    },
  };
}
