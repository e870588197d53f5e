// The UVC function and USB/IP under the real uvcvideo, and the faults that other tests count on.
import { existsSync, realpathSync } from "node:fs";
import { test } from "node:test";
import { toRgba } from "../../image/mod.ts";
import { open, V4l2Error } from "../../mod.ts";
import { assert, assertEquals, assertGreater, assertNotEquals, assertThrows } from "../support/assert.ts";
import { outputOf } from "../support/child.ts";
import { numberOf, numberShown, plugWebcam } from "../support/webcam.ts";

const [webcam, bulk] = await Promise.all([plugWebcam(), plugWebcam({ transfer: "bulk" })]);

async function numbers(stream, count) {
  const seen = [];
  while (seen.length < count) {
    using frame = await stream.read();
    seen.push([numberOf(frame.data), frame.sequence]);
  }
  return seen;
}

for (const [transfer, each] of Object.entries({ isochronous: webcam, bulk })) {
  test(`${transfer}: every format arrives whole and in order, and stops with the stream`, async () => {
    using camera = await open(each.path);
    for (const format of ["YUYV", "MJPG", "H264"]) {
      {
        using stream = camera.capture({ format, width: 320, height: 240, fps: 15 });
        const seen = await numbers(stream, 3);
        assertEquals(new Set(seen.map(([number, sequence]) => number - sequence)).size, 1);
        assertEquals([stream.stats.errors, new Set(seen.map(([number]) => number)).size], [0, 3]);
        assertEquals((await each.status()).streaming, { fourcc: format, width: 320, height: 240, fps: 15 });
      }
      assertEquals((await each.status()).streaming, undefined);
    }
  });
}

test("a JPEG has no Huffman tables, and shows its number", async () => {
  using camera = await open(webcam.path);
  const frame = await camera.snapshot({ format: "MJPG", width: 160, height: 120 });
  assert(!frame.data.some((byte, at) => byte === 0xff && frame.data[at + 1] === 0xc4));
  assertEquals(numberShown(toRgba(frame).data, 4), numberOf(frame.data));
});

test("damaged frames are left out", async () => {
  using camera = await open(webcam.path);
  for (const [format, knob] of [["YUYV", "cutEvery"], ["MJPG", "cutEvery"], ["MJPG", "errorEvery"]]) {
    await webcam.set({ [knob]: 2 });
    using stream = camera.capture({ format, width: 160, height: 120 });
    assertEquals((await numbers(stream, 3)).map(([number]) => number % 2), [1, 1, 1]);
    await webcam.reset();
  }
});

test("a stall carries its reason, and an automatic mode rules its control", async () => {
  using camera = await open(webcam.path);
  await webcam.set({ fail: { "gain SET_CUR": "not ready" } });
  assertEquals(assertThrows(() => camera.controls.set("gain", 9), V4l2Error).code, "EBUSY");
  assertEquals(assertThrows(() => camera.controls.set("focus_absolute", 50), V4l2Error).code, "EACCES");
  await webcam.reset();
  camera.controls.set({ focus_automatic_continuous: false, focus_absolute: 50, pan_speed: -7 });
  const { values } = await webcam.status();
  assertEquals([values.focus_absolute, values.pan_tilt_speed.slice(0, 2)], [[50, 0], [0xff, 7]]);
});

test("a held request takes effect when it is released", async () => {
  const hold = await webcam.hold("brightness SET_CUR");
  const setting = outputOf(["v4l2-ctl", "-d", webcam.path, "-c", "brightness=200"]);
  assertEquals(await hold.arrived, { name: "brightness SET_CUR", bytes: [200, 0] });
  assertEquals((await webcam.status()).values.brightness, [128, 0]);
  await hold.release();
  await setting;
  assertEquals([(await webcam.status()).values.brightness, await webcam.count("brightness SET_CUR")], [[200, 0], 1]);
});

test("a replug on another port keeps the stable name and loses the controls", async () => {
  const before = await open(webcam.path);
  const { busInfo } = before.info;
  await webcam.unplug();
  assert(!existsSync(webcam.path) && !existsSync(webcam.stablePath));
  assertEquals(assertThrows(() => before.controls.get("gain"), V4l2Error).code, "ENODEV");
  before.close();
  await webcam.replug({ port: 5 });
  using after = await open(webcam.stablePath);
  assertEquals([realpathSync(webcam.stablePath), after.controls.get("brightness")], [webcam.path, 128]);
  assertNotEquals(after.info.busInfo, busInfo);
  assertGreater(numberOf((await after.snapshot()).data), 1);
});
