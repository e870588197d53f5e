// The rules that options are checked against. A schema library would do, but importing zod took a sixth of the time
// from start-up to the first frame, and 7 MB, and these checks must be there before any synchronous call.

/** Returns the value, or a copy of it if it is an array or object. Throws `Mismatch`. */
export type Schema<Value = unknown> = (value: unknown) => Value;

type Shape = Readonly<Record<string, Schema>>;

/** What a schema throws. `checkOptions` turns it into an error. */
export class Mismatch {
  /** The keys that lead to the value. */
  readonly path: (string | number)[] = [];
  readonly value: unknown;
  /** Completes "must be". For an unknown key, these are the known ones. */
  readonly expected: string;
  readonly kind: "type" | "range" | "unknown key";

  constructor(value: unknown, expected: string, kind: Mismatch["kind"]) {
    this.value = value;
    this.expected = expected;
    this.kind = kind;
  }
}

export const anything: Schema = (value) => value;
export const boolean: Schema<boolean> = ofType((value) => typeof value === "boolean", "a boolean");
export const string: Schema<string> = ofType((value) => typeof value === "string", "a string");
export const callback: Schema = ofType((value) => typeof value === "function", "a function");
const object = ofType<Record<string, unknown>>(isObject, "an object");

/** A value that passes a test. A number that fails it counts as out of range. */
export function where<Value>(
  holds: (value: Value) => boolean,
  expected: string,
  base: Schema = anything,
): Schema<Value> {
  return (given) => {
    const value = base(given) as Value;
    if (holds(value)) return value;
    throw new Mismatch(given, expected, typeof given === "number" ? "range" : "type");
  };
}

/** A value that passes a test of its type. */
export function ofType<Value>(holds: (value: unknown) => boolean, expected: string): Schema<Value> {
  return (value) => {
    if (holds(value)) return value as Value;
    throw new Mismatch(value, expected, "type");
  };
}

/** A finite number from `least` to `most`. */
export function number(least = -Infinity, most = Infinity, base: Schema = anything): Schema<number> {
  const finite = where(Number.isFinite, "a number");
  const above = where<number>((value) => value >= least, `at least ${least}`, (value) => base(finite(value)));
  return where((value) => value <= most, `at most ${most}`, above);
}

export function oneOf<const Value>(values: readonly Value[]): Schema<Value> {
  return ofType(
    (value) => values.includes(value as Value),
    `one of ${values.map((value) => JSON.stringify(value)).join(", ")}`,
  );
}

export function optional<Value>(schema: Schema<Value>): Schema<Value | undefined> {
  return (value) => value === undefined ? undefined : schema(value);
}

/** The first schema that fits. A value of the right type that is wrong in detail gets that schema's own complaint. */
export function union(schemas: readonly Schema[], expected: string): Schema {
  return (value) => {
    let closest: Mismatch | undefined;
    for (const schema of schemas) {
      try {
        return schema(value);
      } catch (error) {
        if (!(error instanceof Mismatch)) throw error;
        if (error.path.length > 0 || error.kind === "range") closest ??= error;
      }
    }
    throw closest ?? new Mismatch(value, expected, typeof value === "number" ? "range" : "type");
  };
}

export function arrayOf<Item>(schema: Schema<Item>): Schema<Item[]> {
  const array = ofType<unknown[]>(Array.isArray, "an array");
  return (value) => Array.from(array(value), (item, index) => at(index, schema, item));
}

/** An object with any keys. A Map or the like is refused, since its entries would be lost. */
export function recordOf<Item>(schema: Schema<Item>, expected = "an object"): Schema<Record<string, Item>> {
  const plain = ofType<object>((value) => isObject(value) && !(Symbol.iterator in (value as object)), expected);
  return (value) => Object.fromEntries(Object.entries(plain(value)).map(([key, item]) => [key, at(key, schema, item)]));
}

/** An object with these keys. Others are left out of the copy. */
export function objectWith<Value>(shape: Shape): Schema<Value> {
  return (value) => {
    const given = object(value);
    const copy: Record<string, unknown> = {};
    for (const key in shape) {
      const item = at(key, shape[key] as Schema, given[key]);
      if (item !== undefined) copy[key] = item;
    }
    return copy as Value;
  };
}

/** An object with these keys and no others. */
export function objectOf<Value>(shape: Shape): Schema<Value> {
  const loose = objectWith<Value>(shape);
  return (value) => {
    const copy = loose(value);
    for (const key in value as object) {
      if (Object.hasOwn(shape, key)) continue;
      const mismatch = new Mismatch(undefined, Object.keys(shape).join(", "), "unknown key");
      mismatch.path.push(key);
      throw mismatch;
    }
    return copy;
  };
}

function isObject(value: unknown): boolean {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function at<Value>(key: string | number, schema: Schema<Value>, value: unknown): Value {
  try {
    return schema(value);
  } catch (error) {
    if (error instanceof Mismatch) error.path.unshift(key);
    throw error;
  }
}
