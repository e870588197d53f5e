// The options of a built-in device, which are the query of its path.

import { checkOptions, optionsOf } from "../../common/options.ts";
import * as is from "../../common/schema.ts";
import { hashText } from "../directory.ts";

/** One option of a built-in device. */
export interface QueryOption<Value> {
  /** Turns text into the option's type. Text that does not fit comes back as it is, and is then refused. */
  readonly convert: (text: string) => unknown;
  readonly accepts: (value: unknown) => boolean;
  /** Completes "must be ...". */
  readonly expected: string;
  readonly fallback: Value;
}

/** A switch. Its bare name means true. */
export function flag(fallback: boolean): QueryOption<boolean> {
  const convert = (text: string): unknown => /^(true|1|)$/i.test(text) || (/^(false|0)$/i.test(text) ? false : text);
  return { convert, accepts: (value) => typeof value === "boolean", expected: "true or false", fallback };
}

export function count<Fallback>(min: number, max: number, fallback: Fallback): QueryOption<number | Fallback> {
  const convert = (text: string): unknown => /^-?\d+$/.test(text) ? Number(text) : text;
  return { ...decimal(min, max, fallback), convert, expected: `a whole number from ${min} to ${max}` };
}

export function decimal<Fallback>(min: number, max: number, fallback: Fallback): QueryOption<number | Fallback> {
  return {
    convert: (text) => /^-?\d+(\.\d+)?$/.test(text) ? Number(text) : text,
    accepts: (value) => typeof value === "number" && value >= min && value <= max,
    expected: `a number from ${min} to ${max}`,
    fallback,
  };
}

export function text(): QueryOption<string | undefined> {
  return { convert: String, accepts: Boolean, expected: "some text", fallback: undefined };
}

/** One of several names, of which the first is the default. */
export function choice<const Name extends string>(...names: [Name, ...Name[]]): QueryOption<Name> {
  const accepts = (value: unknown): boolean => names.includes(value as Name);
  return { convert: String, accepts, expected: `one of ${names.join(", ")}`, fallback: names[0] };
}

/** The values of a table of options. Every device also takes `id`, which only makes its path different. */
export type QueryValues<Table> =
  & { readonly [Name in keyof Table]: Table[Name] extends QueryOption<infer Value> ? Value : never }
  & { readonly id: string | undefined };

/** Reads the options in a path. Throws `TypeError` or `RangeError`. */
export function parseQuery<Table extends Record<string, QueryOption<unknown>>>(
  path: string,
  table: Table,
): QueryValues<Table> {
  const options = new Map<string, QueryOption<unknown>>(Object.entries({ ...table, id: text() }));
  const [device, ...rest] = path.split("?");
  // A plus sign is far more likely part of a file's name than a space.
  const query = new URLSearchParams(rest.join("?").replaceAll("+", "%2B"));
  const given = Object.fromEntries([...query].map(([name, text]) => {
    if (query.getAll(name).length > 1) throw new TypeError(`The option "${name}" of ${device} is given twice`);
    return [name, options.get(name)?.convert(text) ?? text];
  }));
  const each = <Value>(pick: (option: QueryOption<unknown>) => Value): Record<string, Value> =>
    Object.fromEntries([...options].map(([name, option]) => [name, pick(option)]));
  checkOptions(optionsOf(each(({ accepts, expected }) => is.where(accepts, expected))), given, device!);
  return { ...each(({ fallback }) => fallback), ...given } as QueryValues<Table>;
}

/** A bus address that differs between paths, and is the same each time that one path is plugged in. */
export function busInfoFor(path: string): string {
  const name = /:([^?]*)/.exec(path)![1];
  return `platform:virtual-${name}${path.includes("?") ? `.${hashText(path).toString(36).slice(-6)}` : ""}`;
}
