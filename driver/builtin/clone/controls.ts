// Recorded controls as live ones. Their limits are kept as the device gave them, even where they make no sense.

import { Buffer } from "node:buffer";
import * as abi from "../../../ffi/abi/mod.ts";
import { EINVAL, ERANGE, ErrnoError } from "../../../ffi/errno.ts";
import { ControlState } from "../../controls/control.ts";
import { Controls } from "../../controls/controls.ts";
import { type ControlType, nearest, type RawValue } from "../../controls/types.ts";
import { errnoNamed, payloadSize, type RecordedControl } from "./description.ts";
import { integerIn } from "./struct_json.ts";

export function controlsFrom(recorded: readonly RecordedControl[]): Controls {
  const controls = new Controls();
  for (const each of recorded) controls.addState(new ClonedControl(each));
  return controls;
}

/** The value of a recorded control, in the form of the binary interface. A string has no closing zero. */
export function rawValueOf({ query, value }: RecordedControl): RawValue {
  if (!(query.flags & abi.V4L2_CTRL_FLAG_HAS_PAYLOAD)) return integerIn(value) ?? query.default_value;
  if (isText(query)) return new TextEncoder().encode(value as string ?? "");
  return value === undefined ? new Uint8Array(payloadSize(query)) : new Uint8Array(Buffer.from(String(value), "hex"));
}

export class ClonedControl extends ControlState<RawValue> {
  /** The errno that describing the control gives, or 0. */
  readonly queryError: number;
  readonly #readError: number | undefined;

  constructor(recorded: RecordedControl) {
    const { query, queryError, readError = queryError } = recorded;
    super(query.id, typeOf(recorded), { name: abi.readString(query.name), flags: query.flags });
    this.raw = rawValueOf(recorded);
    this.queryError = errnoNamed(queryError) ?? 0;
    this.#readError = errnoNamed(readError);
  }

  override get current(): RawValue {
    if (this.#readError !== undefined) throw new ErrnoError(this.#readError);
    return super.current;
  }
}

function isText({ type, nr_of_dims }: abi.v4l2_query_ext_ctrl): boolean {
  return type === abi.V4L2_CTRL_TYPE_STRING && nr_of_dims === 0;
}

function typeOf(recorded: RecordedControl): ControlType<RawValue> {
  const { query, menu = {} } = recorded;
  const { type: code, minimum: min, maximum: max, step } = query;
  const hasPayload = (query.flags & abi.V4L2_CTRL_FLAG_HAS_PAYLOAD) !== 0;
  const items: (string | bigint)[] = [];
  for (const [index, item] of Object.entries(menu)) {
    items[Number(index)] = code === abi.V4L2_CTRL_TYPE_MENU ? String(item) : integerIn(item) ?? 0n;
  }
  const validate = (raw: RawValue): RawValue => {
    if (typeof raw !== "bigint") {
      if (isText(query) && (raw.length < min || raw.length > max)) throw new ErrnoError(ERANGE);
      return raw;
    }
    if (code === abi.V4L2_CTRL_TYPE_BOOLEAN) return BigInt(raw !== 0n);
    if (code === abi.V4L2_CTRL_TYPE_BITMASK) return raw & max;
    if (code !== abi.V4L2_CTRL_TYPE_MENU && code !== abi.V4L2_CTRL_TYPE_INTEGER_MENU) {
      return nearest(raw, { min, max: max > min ? max : min, step: step || 1n });
    }
    if (raw < min || raw > max) throw new ErrnoError(ERANGE);
    if (items[Number(raw)] === undefined) throw new ErrnoError(EINVAL);
    return raw;
  };
  return {
    code,
    limits: { min, max, step, default: query.default_value },
    initial: hasPayload ? rawValueOf(recorded) : query.default_value,
    elementSize: query.elem_size,
    dimensions: hasPayload && !isText(query) ? [...query.dims.subarray(0, query.nr_of_dims)] : undefined,
    items,
    validate,
    decode: (raw) => raw,
    encode: (raw) => raw,
  };
}
