// The kernel's structs as readable JSON: fields have their kernel names, and those that are zero are left out.

import * as z from "zod/mini";
import { readString, Struct, v4l2_fract, writeString } from "../../../ffi/abi/mod.ts";
import { fourccCode, fourccName } from "../../../image/fourcc.ts";

export type StructClass<Type extends Struct = Struct> = new() => Type;

type Field = number | bigint | Uint8Array | Uint32Array | Struct | readonly Struct[];
type Fields = Record<string, Field>;

/** Reserved space, the second names of unions, addresses, and what could identify a device or its owner. */
const LEFT_OUT = /^(reserved\d*|raw|raw_data|hsv_enc|output|base|devnode|serial|(APP|COM)_(data|len))$/;
const HEXADECIMAL = /(flags|capabilit(y|ies)|caps|id|std|status|version|revision|function|intf_type|priv|^value)$/;

function fieldsOf(struct: Struct): [string, Field][] {
  const names = Object.getOwnPropertyNames(Object.getPrototypeOf(struct));
  return names.filter((name) => name !== "constructor" && !LEFT_OUT.test(name))
    .map((name) => [name, (struct as unknown as Fields)[name]!]);
}

export function structToJson(struct: Struct): unknown {
  if (struct instanceof v4l2_fract) return `${struct.numerator}/${struct.denominator}`;
  const used = fieldsOf(struct).filter(([, value]) => !isZero(value));
  return Object.fromEntries(used.map(([name, value]) => [name, fieldToJson(name, value)]));
}

function isZero(value: Field): boolean {
  if (typeof value !== "object") return Number(value) === 0;
  return value instanceof Struct ? isZero(value.bytes) : [...value].every(isZero);
}

function fieldToJson(name: string, value: Field): unknown {
  if (value instanceof Struct) return structToJson(value);
  if (value instanceof Uint8Array) return readString(value);
  if (typeof value === "object") {
    const items = [...value];
    return items.slice(0, items.findLastIndex((item) => !isZero(item)) + 1).map((item) => fieldToJson("", item));
  }
  if (name === "pixelformat") return fourccName(Number(value));
  return HEXADECIMAL.test(name) && value >= 0 ? `0x${value.toString(16)}` : integerToJson(BigInt(value));
}

/** A number, or a string of digits where a JSON number would lose some. */
export function integerToJson(value: bigint): number | string {
  return Number.isSafeInteger(Number(value)) ? Number(value) : String(value);
}

/** The integer in a JSON number, or in a string of decimal or hexadecimal digits. */
export function integerIn(json: unknown): bigint | undefined {
  const sound = typeof json === "string" ? /^(-?\d{1,20}|0x[\da-f]{1,16})$/i.test(json) : Number.isSafeInteger(json);
  return sound ? BigInt(json as string | number) : undefined;
}

/** A schema that reads a value with `read`, and refuses it if that gives `undefined`. */
export function converted<Value>(expected: string, read: (json: unknown) => Value | undefined): z.ZodMiniType<Value> {
  const accepted = z.custom((json) => read(json) !== undefined, { error: expected });
  return z.pipe(accepted, z.transform((json) => read(json)!));
}

/** A schema that checks what `structToJson` wrote, and makes the struct again. */
export function structSchema<Type extends Struct>(type: StructClass<Type>): z.ZodMiniType<Type> {
  const blank: Struct = new type();
  if (blank instanceof v4l2_fract) return converted("a fraction such as \"1/30\"", fractionIn) as never;
  const shape = Object.fromEntries(fieldsOf(blank).map(([name]) => [name, z.optional(fieldSchema(blank, name))]));
  return z.pipe(
    z.strictObject(shape),
    z.transform((fields) => {
      const struct = new type();
      for (const [name, value] of Object.entries(fields)) setField(struct as unknown as Fields, name, value);
      return struct;
    }),
  );
}

function fieldSchema(blank: Struct, name: string): z.ZodMiniType {
  const fields = blank as unknown as Fields;
  const field = fields[name]!;
  const nested = (struct: Struct): z.ZodMiniType => structSchema(struct.constructor as StructClass);
  if (field instanceof Struct) return nested(field);
  if (field instanceof Uint8Array) return z.string().check(z.maxLength(field.length));
  if (field instanceof Uint32Array) return z.array(z.uint32()).check(z.maxLength(field.length));
  if (typeof field === "object") return z.array(nested(field[0]!)).check(z.maxLength(field.length));
  if (name === "pixelformat") return fourcc;
  return converted("a whole number that fits its field", (json) => {
    const integer = integerIn(json);
    if (integer === undefined) return undefined;
    fields[name] = typeof field === "bigint" ? integer : Number(integer);
    return BigInt(fields[name]) === integer ? fields[name] : undefined;
  });
}

function setField(fields: Fields, name: string, value: unknown): void {
  const field = fields[name]!;
  if (value === undefined) return;
  if (field instanceof Struct) field.bytes.set((value as Struct).bytes);
  else if (field instanceof Uint8Array) writeString(field, value as string);
  else if (field instanceof Uint32Array) field.set(value as number[]);
  else if (typeof field === "object") (value as Struct[]).forEach(({ bytes }, index) => field[index]!.bytes.set(bytes));
  else fields[name] = value as number | bigint;
}

const fourcc = converted("a format code such as \"YUYV\"", (json) => {
  try {
    return fourccCode(json as string);
  } catch {
    return undefined;
  }
});

function fractionIn(json: unknown): v4l2_fract | undefined {
  const [numerator, denominator] = /^(\d{1,10})\/(\d{1,10})$/.exec(typeof json === "string" ? json : "")?.slice(1)
    ?? [];
  const sound = Number(numerator) < 2 ** 32 && Number(denominator) < 2 ** 32;
  return sound ? Object.assign(new v4l2_fract(), { numerator, denominator }) : undefined;
}
