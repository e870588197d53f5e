import { test } from "node:test";
import { abortSignal, checkOptions, count, duration, optionsOf } from "../../common/options.ts";
import * as is from "../../common/schema.ts";
import { assertEquals, assertThrows } from "../support/assert.ts";

const schema = optionsOf({
  size: count(1, 9),
  wait: duration,
  mode: is.oneOf(["a", "b"]),
  signal: abortSignal,
  names: is.arrayOf(is.string),
  values: is.recordOf(is.number()),
  retry: is.union([is.boolean, optionsOf({ after: duration })], "a boolean or an object"),
});

test("each kind of mistake names the option, what it takes and what it got", () => {
  const mistakes = [
    [null, TypeError, "f: the options must be an object, not null."],
    [[], TypeError, "the options must be an object"],
    [{ sise: 1 }, TypeError, `f has no option "sise". Its options are size, wait, mode,`],
    [{ constructor: 1 }, TypeError, `f has no option "constructor"`],
    [{ size: "1" }, TypeError, `"size" must be a number, not "1"`],
    [{ size: NaN }, RangeError, `"size" must be a number, not NaN`],
    [{ size: 1.5 }, RangeError, "a whole number"],
    [{ size: 0 }, RangeError, "at least 1, not 0"],
    [{ size: 10 }, RangeError, "at most 9, not 10"],
    [{ wait: NaN }, RangeError, "0 or more"],
    [{ mode: 1 }, TypeError, `one of "a", "b", not 1`],
    [{ signal: {} }, TypeError, "an AbortSignal"],
    [{ names: ["a", 2] }, TypeError, `"names.1" must be a string`],
    [{ values: { gain: Infinity } }, RangeError, `"values.gain" must be a number`],
    [{ values: new Map([["gain", 1]]) }, TypeError, "not this Map"],
    [{ retry: "yes" }, TypeError, "a boolean or an object"],
    [{ retry: { after: -1 } }, RangeError, `"retry.after" must be 0 or more`],
    [{ retry: { before: 1 } }, TypeError, `f has no option "retry.before".`],
  ];
  for (const [given, type, words] of mistakes) assertThrows(() => checkOptions(schema, given, "f"), type, words);
});

test("checked options are a copy, without what was left undefined", () => {
  const given = { size: undefined, wait: Infinity, names: ["a"], retry: { after: 0 } };
  const checked = checkOptions(schema, given, "f");
  given.names.push("b");
  given.retry.after = 1;
  assertEquals(
    [checked, checkOptions(schema, undefined, "f")],
    [{ wait: Infinity, names: ["a"], retry: { after: 0 } }, {}],
  );
});
