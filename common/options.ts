import * as z from "zod/mini";

/** A whole number from `least` to `most`. */
export function count(least: number, most: number): z.ZodMiniType<number> {
  return z.number().check(z.refine(Number.isInteger, "a whole number"), z.gte(least), z.lte(most));
}

/** Milliseconds, where `Infinity` is allowed. */
export const duration: z.ZodMiniType<number> = z.custom<number>((value) => typeof value === "number", {
  error: "a number of milliseconds",
}).check(z.refine((value) => value >= 0, "0 or more"));

/** An `AbortSignal`. */
export const abortSignal: z.ZodMiniType<AbortSignal> = z.custom((value) => value instanceof AbortSignal, {
  error: "an AbortSignal",
});

/** A schema for an options object, in which every key may be left out and no other key is allowed. */
export function optionsOf<Options>(shape: { [Key in keyof Options]-?: z.ZodMiniType }): z.ZodMiniType<Options> {
  return z.partial(z.strictObject(shape)) as unknown as z.ZodMiniType<Options>;
}

/** Returns checked options. Throws `RangeError` for a number out of bounds and `TypeError` for any other mistake. */
export function checkOptions<Options>(schema: z.ZodMiniType<Options>, given: unknown, caller: string): Options {
  const result = schema.safeParse(given === undefined ? {} : given);
  if (result.success) return result.data;
  const issue = result.error.issues[0] as z.core.$ZodIssue;
  if (issue.code === "unrecognized_keys") {
    const known = issue.path.length === 0 && "shape" in schema ? Object.keys(schema.shape as object) : [];
    const hint = known.length > 0 ? ` Its options are ${known.join(", ")}.` : "";
    throw new TypeError(`${caller} has no option "${[...issue.path, issue.keys[0]].join(".")}".${hint}`);
  }
  const value = issue.path.reduce<unknown>((outer, key) => (outer as Record<PropertyKey, unknown>)[key], given);
  const subject = issue.path.length > 0 ? `option "${issue.path.join(".")}"` : "options";
  const message = `${caller}: the ${subject} must be ${expectation(issue)}, not ${show(value)}.`;
  const wrongType = issue.code === "invalid_type" ? issue.expected !== "number" : issue.code === "invalid_value";
  throw typeof value === "number" && !wrongType ? new RangeError(message) : new TypeError(message);
}

function expectation(issue: z.core.$ZodIssue): string {
  switch (issue.code) {
    case "invalid_type":
      return `${/^[aeiou]/.test(issue.expected) ? "an" : "a"} ${issue.expected}`;
    case "too_small":
      return `${issue.inclusive ? "at least" : "more than"} ${issue.minimum}`;
    case "too_big":
      return `${issue.inclusive ? "at most" : "less than"} ${issue.maximum}`;
    case "invalid_value":
      return `one of ${issue.values.map(show).join(", ")}`;
    default:
      return issue.message;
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
