import * as abi from "../../ffi/abi/core.ts";
import { flagNames } from "../abi_names.ts";
import type { V4l2Error } from "../error.ts";

/** What a control holds. `"array"` has numbers; `"compound"` has structs, or a type newer than this library. */
export type ControlType =
  | "boolean"
  | "integer"
  | "integer64"
  | "menu"
  | "integer-menu"
  | "bitmask"
  | "button"
  | "string"
  | "array"
  | "compound"
  | "unknown";

/** How a control behaves just now. `"inactive"` means overruled by another, and `"grabbed"` locked while streaming. */
export type ControlFlag =
  | "grabbed"
  | "read-only"
  | "update"
  | "inactive"
  | "slider"
  | "write-only"
  | "volatile"
  | "has-payload"
  | "execute-on-write"
  | "modify-layout"
  | "dynamic-array";

/** The numbers of an array control, flat and row by row, or the bytes of a compound one. */
export type ControlArray = Uint8Array | Uint16Array | Uint32Array | Int32Array | BigInt64Array;

/** A control's value. That of a menu is its item's index, and that of a 64-bit integer a bigint. */
export type ControlValue = boolean | number | bigint | string | ControlArray;

/** What a control can be set to: a value, a menu item's label, a plain array, a struct, or nothing for a button. */
export type ControlInput = ControlValue | readonly (number | bigint)[] | { readonly bytes: Uint8Array } | undefined;

/** One choice of a menu. */
export interface MenuItem {
  /** The control's value when this is chosen. Indexes can have gaps. */
  readonly index: number;
  /** Its text. In an integer menu, its number written out. */
  readonly label: string;
  /** In an integer menu, the number that it stands for. */
  readonly value?: bigint;
}

/** A control, as it is now. */
export interface ControlInfo {
  /** Its `V4L2_CID_` number. */
  readonly id: number;
  /** The name that `v4l2-ctl` prints, such as `"white_balance_temperature"`. */
  readonly name: string;
  /** The driver's words for it, such as `"White Balance Temperature"`. */
  readonly label: string;
  /** The heading that it comes under, such as `"Camera Controls"`. */
  readonly group: string;
  /** What it holds. */
  readonly type: ControlType;
  /** The least value, element or string length. A bigint where the values are. */
  readonly min: number | bigint;
  /** The greatest, or a bitmask's usable bits. */
  readonly max: number | bigint;
  /** The distance between values, at least 1. */
  readonly step: number | bigint;
  /** The value, or each element's, after a reset. Buttons, strings and compound controls state none. */
  readonly default: boolean | number | bigint | undefined;
  /** How it behaves. */
  readonly flags: readonly ControlFlag[];
  /** True if setting it starts a motor, as `pan_speed` does. Its `default` is 0, and a reconnect never repeats it. */
  readonly motion?: boolean;
  /** A menu's choices. */
  readonly items?: readonly MenuItem[];
  /** An array's shape. */
  readonly dimensions?: readonly number[];
  /** Its value, unless it is write-only or has an `error`. */
  readonly value?: ControlValue;
  /** Why the driver could not describe or read this control. */
  readonly error?: V4l2Error;
}

/** A control as the driver describes it. */
export type Query = abi.v4l2_query_ext_ctrl;

const TYPES: Readonly<Record<number, ControlType>> = {
  [abi.V4L2_CTRL_TYPE_BOOLEAN]: "boolean",
  [abi.V4L2_CTRL_TYPE_INTEGER]: "integer",
  [abi.V4L2_CTRL_TYPE_INTEGER64]: "integer64",
  [abi.V4L2_CTRL_TYPE_MENU]: "menu",
  [abi.V4L2_CTRL_TYPE_INTEGER_MENU]: "integer-menu",
  [abi.V4L2_CTRL_TYPE_BITMASK]: "bitmask",
  [abi.V4L2_CTRL_TYPE_BUTTON]: "button",
};

/** The typed array for each type of element. */
export const ARRAYS: Readonly<Record<number, { new(buffer: ArrayBuffer): ControlArray; BYTES_PER_ELEMENT: number }>> = {
  [abi.V4L2_CTRL_TYPE_U8]: Uint8Array,
  [abi.V4L2_CTRL_TYPE_U16]: Uint16Array,
  [abi.V4L2_CTRL_TYPE_U32]: Uint32Array,
  [abi.V4L2_CTRL_TYPE_BITMASK]: Uint32Array,
  [abi.V4L2_CTRL_TYPE_BOOLEAN]: Int32Array,
  [abi.V4L2_CTRL_TYPE_INTEGER]: Int32Array,
  [abi.V4L2_CTRL_TYPE_MENU]: Int32Array,
  [abi.V4L2_CTRL_TYPE_INTEGER_MENU]: Int32Array,
  [abi.V4L2_CTRL_TYPE_INTEGER64]: BigInt64Array,
};

const FLAG_BITS: Readonly<Record<ControlFlag, number>> = {
  "grabbed": abi.V4L2_CTRL_FLAG_GRABBED,
  "read-only": abi.V4L2_CTRL_FLAG_READ_ONLY,
  "update": abi.V4L2_CTRL_FLAG_UPDATE,
  "inactive": abi.V4L2_CTRL_FLAG_INACTIVE,
  "slider": abi.V4L2_CTRL_FLAG_SLIDER,
  "write-only": abi.V4L2_CTRL_FLAG_WRITE_ONLY,
  "volatile": abi.V4L2_CTRL_FLAG_VOLATILE,
  "has-payload": abi.V4L2_CTRL_FLAG_HAS_PAYLOAD,
  "execute-on-write": abi.V4L2_CTRL_FLAG_EXECUTE_ON_WRITE,
  "modify-layout": abi.V4L2_CTRL_FLAG_MODIFY_LAYOUT,
  "dynamic-array": abi.V4L2_CTRL_FLAG_DYNAMIC_ARRAY,
};

const MOTIONS = [
  ...[abi.V4L2_CID_PAN_SPEED, abi.V4L2_CID_TILT_SPEED, abi.V4L2_CID_ZOOM_CONTINUOUS, abi.V4L2_CID_PAN_RELATIVE],
  ...[abi.V4L2_CID_TILT_RELATIVE, abi.V4L2_CID_ZOOM_RELATIVE, abi.V4L2_CID_FOCUS_RELATIVE, abi.V4L2_CID_IRIS_RELATIVE],
];

/** True for a control that moves a motor for as long as it is not 0, or by so much each time that it is set. */
export function isMotion({ id }: Query): boolean {
  return MOTIONS.includes(id);
}

/** Whether a control holds a setting, rather than acting when it is written. */
export function isSetting({ type, flags }: Query): boolean {
  const passing = abi.V4L2_CTRL_FLAG_WRITE_ONLY | abi.V4L2_CTRL_FLAG_READ_ONLY;
  return type !== abi.V4L2_CTRL_TYPE_BUTTON && !(flags & passing);
}

export function isHeading({ type }: Query): boolean {
  return type === abi.V4L2_CTRL_TYPE_CTRL_CLASS;
}

/** A control's value at rest. uvcvideo states a motor's usual speed as the default, which would start the motor. */
export function defaultOf(query: Query): bigint {
  return isMotion(query) ? 0n : query.default_value;
}

export function controlFlags(bits: number): ControlFlag[] {
  return flagNames(bits, FLAG_BITS);
}

/** Whether the value travels behind a pointer. */
export function hasPayload({ flags, type }: Query): boolean {
  return (flags & abi.V4L2_CTRL_FLAG_HAS_PAYLOAD) !== 0 || type === abi.V4L2_CTRL_TYPE_STRING;
}

export function typeOf(query: Query): ControlType {
  if (!hasPayload(query)) return TYPES[query.type] ?? "unknown";
  if (query.type === abi.V4L2_CTRL_TYPE_STRING && query.elems <= 1) return "string";
  return ARRAYS[query.type]?.BYTES_PER_ELEMENT === query.elem_size ? "array" : "compound";
}

/** A number that the driver stated for a control of this `V4L2_CTRL_TYPE_`, as users see it. */
export function scalarOf(type: number, raw: bigint): number | bigint {
  if (type === abi.V4L2_CTRL_TYPE_INTEGER64) return raw;
  return Number(type === abi.V4L2_CTRL_TYPE_BITMASK ? BigInt.asUintN(32, raw) : raw);
}

/** Like `scalarOf`, for a value rather than a limit. */
export function valueOf(type: number, raw: bigint): boolean | number | bigint {
  return type === abi.V4L2_CTRL_TYPE_BOOLEAN ? raw !== 0n : scalarOf(type, raw);
}

/** The part of `ControlInfo` that one query answers. */
export function outline(query: Query): Omit<ControlInfo, "name" | "group"> {
  const type = typeOf(query);
  const hasDefault = type !== "button" && type !== "string" && type !== "compound";
  return {
    id: query.id,
    label: abi.readString(query.name),
    type,
    min: scalarOf(query.type, query.minimum),
    max: scalarOf(query.type, query.maximum),
    step: scalarOf(query.type, query.step || 1n),
    default: hasDefault ? valueOf(query.type, defaultOf(query)) : undefined,
    flags: controlFlags(query.flags),
    ...isMotion(query) && { motion: true },
    ...query.nr_of_dims > 0 && { dimensions: [...query.dims.subarray(0, query.nr_of_dims)] },
  };
}

/** A value as it crosses to the driver: a number, or the bytes of a payload. */
export type Raw = bigint | Uint8Array;

/** How many elements a control can hold. A dynamic array may have fewer just now. */
export function capacityOf({ flags, dims, elems }: Query): number {
  return (flags & abi.V4L2_CTRL_FLAG_DYNAMIC_ARRAY ? dims[0] : elems) || 1;
}
