import { test } from "node:test";
import { open, V4l2Error } from "../../mod.ts";
import { batch } from "../cli/support.ts";
import { assertEquals, assertMatch, assertRejects, assertThrows } from "../support/assert.ts";
import { outputOf } from "../support/child.ts";
import { runtime, vividCapture } from "../support/machine.ts";
import { plugWebcam } from "../support/webcam.ts";

const GUID = "a3a2a1a0-a5a4-a7a6-a8a9-aaabacadaeaf";
const [LED, FIRMWARE, COMMAND] = [1, 2, 10];
const bytes = (...values) => Uint8Array.from(values);
const led = async () => (await webcam.status()).values.led;

const webcam = await plugWebcam();

test("units are listed with no request to the webcam, and found by id or by GUID in either order", async () => {
  await using camera = await open(webcam.stablePath);
  const units = camera.extensionUnits;
  const unit = { id: 6, guid: GUID, selectors: [LED, FIRMWARE, COMMAND] };
  assertEquals([units.list(), await units.listAsync(), await webcam.count()], [[unit], [unit], 0]);
  for (const key of [6, `{${GUID.toUpperCase()}}`, "a0a1a2a3-a4a5-a6a7-a8a9-aaabacadaeaf"]) {
    assertEquals(units.find(key), unit);
  }
  assertThrows(() => units.get(2, 1), TypeError, `It has 6 (${GUID})`);
  assertThrows(() => units.get(6, 3), TypeError, "It has 1, 2, 10");
  await using vivid = await open(vividCapture());
  assertEquals(vivid.extensionUnits.list(), []);
});

test("a control is described without being read, even where it refuses part of its range", async () => {
  await using camera = await open(webcam.path);
  await webcam.set({ fail: { "led GET_RES": "invalid request", "firmware GET_LEN": "invalid control" } });
  assertEquals(await camera.extensionUnits.describeAsync(GUID, LED), {
    ...{ unit: 6, selector: LED, length: 3, readable: true, writable: true, disabled: false, volatile: false },
    ...{ min: bytes(0, 0, 0), max: bytes(3, 0, 255), default: bytes(3, 0, 10) },
  });
  const { length, readable, writable } = camera.extensionUnits.describe(6, COMMAND);
  assertEquals([length, readable, writable, await webcam.count("GET_CUR")], [60, false, true, 0]);
  assertThrows(() => camera.extensionUnits.describe(6, FIRMWARE), V4l2Error, "does not tell its length");
  await webcam.reset();
});

test("bytes go both ways, and each refusal has its words", async () => {
  await using camera = await open(webcam.path);
  const units = camera.extensionUnits;
  units.set(6, LED, [2, 0, 77]);
  assertEquals([await led(), units.get(6, LED)], [[2, 0, 77], bytes(2, 0, 77)]);
  assertEquals(await units.getAsync(6, FIRMWARE), bytes(4, 3, 2, 1));
  assertThrows(() => units.set(6, LED, [1]), RangeError, "takes 3 bytes, not 1");
  assertEquals(assertThrows(() => units.set(6, LED, [9, 0, 0]), V4l2Error, "out of the range").code, "ERANGE");
  assertThrows(() => units.set(6, FIRMWARE, [0, 0, 0, 0]), V4l2Error, "read-only");
  await assertRejects(() => units.getAsync(6, COMMAND), V4l2Error, "write-only");
  await webcam.set({ fail: { led: "not ready" } });
  assertThrows(() => units.get(6, LED), V4l2Error, "not ready");
  await webcam.reset();
});

test("a slow request leaves the event loop free, and outlives its bytes and its device", async () => {
  const camera = await open(webcam.path);
  const hold = await webcam.hold("command SET_CUR");
  const value = Uint8Array.from({ length: 60 }, (_, index) => index);
  const expected = [...value];
  const setting = camera.extensionUnits.setAsync(6, COMMAND, value);
  value.buffer.transfer(0);
  await hold.arrived;
  const closing = camera.closeAsync();
  await hold.release();
  await Promise.all([setting, closing]);
  assertEquals((await webcam.status()).values.command, expected);
});

test("mapped bits are ordinary controls to every program, and come back after a replug", async () => {
  await using camera = await open(webcam.path);
  const units = camera.extensionUnits;
  const items = [{ label: "Off", value: 0 }, { label: "Blink", value: 2 }, { label: "Automatic", value: 3 }];
  const mode = { label: "LED Mode", bits: 8, items };
  assertEquals([await units.mapAsync(GUID, LED, mode), units.map(6, LED, mode)], ["led_mode", "led_mode"]);
  assertEquals(units.map(6, LED, { label: "LED Rate", offset: 16 }), "led_rate");
  assertThrows(() => units.map(6, LED, { label: "Lamp", bits: 8 }), V4l2Error, "mapped already");
  assertThrows(() => units.map(6, FIRMWARE, { label: "Brightness" }), V4l2Error, "named brightness already");
  assertThrows(() => units.map(6, COMMAND, { label: "Command" }), RangeError, "has 480 bits");
  camera.controls.set({ led_mode: "Blink", led_rate: 200 });
  assertEquals(await led(), [2, 0, 200]);
  assertMatch(await outputOf(["v4l2-ctl", "-d", webcam.path, "-C", "led_rate"]), /led_rate: 200/);

  await webcam.replug();
  assertEquals(assertThrows(() => units.list(), V4l2Error).code, "ENODEV");
  await camera.reconnect();
  assertEquals([await led(), units.get(6, LED)], [[2, 0, 200], bytes(2, 0, 200)]);
});

// The command is slow to start here, and nothing in it depends on the runtime.
if (runtime === "bun") {
  test("the command lists, describes, sets, gets and maps", async () => {
    const lines = ["list", "info 6", "set 6 1 01:00:0b", `get ${GUID} 1`, "map 6 2 Version --bits 8"];
    const results = await batch(...lines.map((line) => `xu ${line} -d ${webcam.path}`.split(" ")));
    assertEquals(results.map(({ code, stderr }) => [code, stderr]), lines.map(() => [0, ""]));
    const [list, info, ...rest] = results.map(({ stdout }) => stdout);
    assertMatch(list, new RegExp(`^6 +${GUID} +1 2 10$`, "m"));
    assertMatch(info, /^1 +3 +get set +000000 +0300ff +010001 +03000a$/m);
    assertEquals(rest, ["", "01000b\n", "version\n"]);
  });
}
