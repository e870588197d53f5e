import fc from "fast-check";
import { test } from "node:test";
import { dashed, guidBytes, parseUnits } from "../../device/extension/descriptors.ts";
import { open, V4l2Error } from "../../mod.ts";
import { assertFailure, batch } from "../cli/support.ts";
import { assert, assertEquals, assertMatch, assertRejects, assertThrows } from "../support/assert.ts";

const SEEDED = { seed: 1, numRuns: 300 };
const descriptor = (...fields) => [fields.flat().length + 1, ...fields.flat()];
const device = (vendor) => descriptor(1, 0, 2, 0xef, 2, 1, 64, vendor & 0xff, vendor >> 8, Array(8).fill(0));
const configuration = (value) => descriptor(2, 0, 0, 2, value, 0, 0x80, 50);
const setting = (number) => descriptor(4, number, 0, 0, 14, 1, 0, 0);
const unit = (id, guid, bitmap, sources = [1], kind = [0x24, 6]) =>
  descriptor(kind, id, [...guid], 0, sources.length, sources, bitmap.length, bitmap, 0);

const GUID = Array.from({ length: 16 }, (_, index) => index);

test("units are read from their own interface and configuration, and Logitech's kind only from Logitech", () => {
  const rest = [
    ...[configuration(1), setting(0), unit(3, GUID, [1])],
    ...[setting(2), unit(4, GUID, [0x81, 0, 2], [1, 2]), unit(5, GUID, [4], [1], [0x41, 1])],
    // A streaming interface has the same subtype for MJPEG.
    ...[setting(3), unit(6, GUID, [1]), configuration(2), setting(2), unit(7, GUID, [1])],
  ].flat();
  const guid = "03020100-0504-0706-0809-0a0b0c0d0e0f";
  const unitsOf = (vendor) => parseUnits(Uint8Array.from([...device(vendor), ...rest]), 1, 2);
  assertEquals(unitsOf(0x1234), [{ id: 4, guid, selectors: [1, 8, 18] }]);
  assertEquals(unitsOf(0x046d).at(-1), { id: 5, guid, selectors: [3] });
  assertEquals([[...guidBytes(guid)], dashed(GUID)], [GUID, "00010203-0405-0607-0809-0a0b0c0d0e0f"]);
});

test("damaged descriptors give well-formed units or none", () => {
  const whole = [device(0x046d), configuration(1), setting(0), unit(3, GUID, [5]), unit(4, GUID, [255, 255])].flat();
  const counts = new Set();
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.nat(whole.length), fc.nat(255))), fc.nat(40), (changes, cut) => {
      const bytes = Uint8Array.from(whole);
      for (const [at, byte] of changes) bytes[at] = byte;
      const units = parseUnits(bytes.subarray(0, bytes.length - cut), 1, 0);
      counts.add(units.length);
      for (const { id, guid, selectors } of units) {
        assertMatch(guid, /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/);
        assert([id, ...selectors].every((number) => number === (number & 0xff)));
      }
    }),
    SEEDED,
  );
  assertEquals(counts.size, 3);
});

test("a device that is no webcam has no units, and bad arguments are refused", async () => {
  using camera = await open("virtual:camera");
  const units = camera.extensionUnits;
  assertEquals([units.list(), await units.listAsync()], [[], []]);
  assertEquals(assertThrows(() => units.get(6, 1), V4l2Error, "Only USB webcams").code, "ENOTTY");
  await assertRejects(() => units.getAsync(6, "1"), TypeError, "selector");
  await assertRejects(() => units.setAsync(6, 1, "02"), TypeError, "takes bytes");
  assertThrows(() => units.set(6, 1, [1, 256]), RangeError, "not 256");
  const cases = [
    [{}, TypeError, "needs a label"],
    [{ label: "é".repeat(15) + "ab" }, TypeError, "31 bytes"],
    [{ label: "Mode", type: "menu" }, TypeError, "items for a menu"],
    [{ label: "Mode", bits: 33 }, RangeError, "at most 32"],
  ];
  for (const [mapping, type, words] of cases) await assertRejects(() => units.mapAsync(6, 1, mapping), type, words);
  camera.close();
  assertThrows(() => units.list(), V4l2Error, "closed");
});

test("the command refuses a number where it wants bytes, and a missing operand", async () => {
  const [number, missing] = await batch(
    ...["set 6 1 0x0a0002", "get 6"].map((line) => `xu ${line} virtual:camera`.split(" ")),
  );
  assertFailure(number, 2, /bytes in order/);
  assertFailure(missing, 2, /takes unit selector/);
});
