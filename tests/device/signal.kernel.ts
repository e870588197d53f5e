// Sources that change mode or go silent.
import { test } from "node:test";
import { open, V4l2Error } from "../../mod.ts";
import { assertEquals, assertRejects, assertThrows } from "../support/assert.ts";
import { vividCapture } from "../support/machine.ts";

async function readUntil(stream, done) {
  for (;;) {
    using frame = await stream.read();
    if (done(frame)) return frame.format;
  }
}

async function hdmi() {
  const camera = await open(vividCapture());
  camera.inputs.select(3);
  camera.controls.set({ dv_timings_signal_mode: "Selected DV Timings", dv_timings: "640x480p59" });
  return camera;
}

test("an HDMI source that changes mode or goes silent sends an event, and detection says which", async () => {
  using camera = await hdmi();
  using events = camera.events({ types: ["source-change"] });
  camera.controls.set("dv_timings", "720x576p50");
  const { type, index } = (await events.next()).value;
  assertEquals([type, index, camera.timings.detect().name], ["source-change", 3, "720x576p50"]);
  const faults = [
    ["No Lock", "ENOLCK", "unstable"],
    ["Out of Range", "ERANGE", "range"],
    ["No Signal", "ENOLINK", "no signal"],
  ];
  for (const [mode, code, words] of faults) {
    camera.controls.set("dv_timings_signal_mode", mode);
    assertEquals(assertThrows(() => camera.timings.detect(), V4l2Error, words).code, code);
  }
  assertEquals(camera.inputs.current().status, ["no-signal"]);
  camera.controls.set("percentage_of_dropped_buffers", 100);
  using stream = camera.capture({ format: "GREY" });
  await assertRejects(() => stream.read({ timeout: 50 }), V4l2Error, `no signal on the input "HDMI 0`);
  camera.controls.reset("percentage_of_dropped_buffers");
});

test("a reconnecting stream takes the source's timings at the start, after a change, and after silence", async () => {
  using camera = await hdmi();
  camera.controls.set("dv_timings_signal_mode", "No Signal");
  const lost = [];
  using stream = camera.capture({ format: "GREY", reconnect: { onLost: ({ code }) => lost.push(code) } });
  using events = camera.events({ types: ["source-change"] });
  await assertRejects(() => stream.read({ timeout: 50 }), V4l2Error, "after ENOLINK");
  camera.controls.set("dv_timings_signal_mode", "Selected DV Timings");
  assertEquals((await readUntil(stream, () => true)).width, 640);
  assertEquals((await events.next()).value.type, "source-change");

  const pending = readUntil(stream, ({ format }) => format.width !== 640);
  camera.controls.set("dv_timings", "720x576p50");
  const { fourcc, width, height } = await pending;
  assertEquals([fourcc, width, height, camera.timings.current().name], ["GREY", 720, 576, "720x576p50"]);
  assertEquals((await events.next()).value.type, "source-change", "the stream did not take the user's event");

  camera.controls.set("dv_timings_signal_mode", "No Signal");
  // The stream asks for the new timings in the background, which can outlast a read.
  while (lost.length < 4) await assertRejects(() => stream.read({ timeout: 200 }), V4l2Error, "reconnecting");
  await assertRejects(() => stream.read({ timeout: 50 }), V4l2Error, "after ENOLINK");
  camera.controls.set({ dv_timings_signal_mode: "Selected DV Timings", dv_timings: "640x480p59" });
  assertEquals((await readUntil(stream, () => true)).width, 640);
  assertEquals([lost, stream.stats.reconnects], [["ENOLINK", "EPIPE", "EPIPE", "ENOLINK"], 3]);
});

test("an analogue source's standard is detected, and a reconnecting stream follows it", async () => {
  using camera = await open(vividCapture());
  camera.inputs.select(2);
  camera.standards.select("NTSC-M");
  using stream = camera.capture({ format: "GREY", reconnect: true });
  assertEquals((await readUntil(stream, () => true)).height, 480);
  camera.controls.set({ standard_signal_mode: "Selected Standard", standard: "PAL-I" });
  assertEquals(camera.standards.detect().name, "PAL-I");
  assertEquals((await readUntil(stream, () => true)).height, 576);
  camera.controls.set("standard_signal_mode", "No Signal");
  assertEquals(assertThrows(() => camera.standards.detect(), V4l2Error, "no signal").code, "ENOLINK");
});
