import * as is from "./schema.ts";

/** A whole number from `least` to `most`. */
export function count(least: number, most: number): is.Schema<number> {
  return is.number(least, most, is.where(Number.isInteger, "a whole number"));
}

/** Milliseconds, where `Infinity` is allowed. */
export const duration: is.Schema<number> = is.where(
  (value) => value >= 0,
  "0 or more",
  is.ofType((value) => typeof value === "number", "a number of milliseconds"),
);

/** An `AbortSignal`. */
export const abortSignal: is.Schema<AbortSignal> = is.ofType((value) => value instanceof AbortSignal, "an AbortSignal");

/** A schema for an options object, in which every key may be left out and no other key is allowed. */
export function optionsOf<Options>(shape: { [Key in keyof Options]-?: is.Schema }): is.Schema<Options> {
  return is.objectOf(
    Object.fromEntries(Object.entries<is.Schema>(shape).map(([key, rule]) => [key, is.optional(rule)])),
  );
}

/** Returns checked options. Throws `RangeError` for a number out of bounds and `TypeError` for any other mistake. */
export function checkOptions<Options>(schema: is.Schema<Options>, given: unknown, caller: string): Options {
  try {
    return schema(given === undefined ? {} : given);
  } catch (error) {
    if (!(error instanceof is.Mismatch)) throw error;
    const { path, value, expected, kind } = error;
    if (kind === "unknown key") {
      throw new TypeError(
        `${caller} has no option "${path.join(".")}".${path.length === 1 ? ` Its options are ${expected}.` : ""}`,
      );
    }
    const subject = path.length > 0 ? `option "${path.join(".")}"` : "options";
    throw new (kind === "range" ? RangeError : TypeError)(
      `${caller}: the ${subject} must be ${expected}, not ${show(value)}.`,
    );
  }
}

/** A value as an error message quotes it. */
export function show(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value);
  return typeof value === "object" && value !== null ? `this ${value.constructor?.name ?? "object"}` : String(value);
}

/** Returns the number of an input, a pad or the like. Throws `TypeError` or `RangeError` for anything else. */
export function checkIndex(value: unknown, name: string): number {
  if (typeof value === "number" && value === value >>> 0) return value;
  const message = `The ${name} must be a whole number from 0 up, not ${show(value)}.`;
  throw typeof value === "number" ? new RangeError(message) : new TypeError(message);
}
