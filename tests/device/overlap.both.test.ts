// Frames, events and slow calls on one device at once, in seeded orders. No wait has a timeout that could hide a lost wake.
import fc from "fast-check";
import { test } from "node:test";
import { open } from "../../mod.ts";
import { assertEquals } from "../support/assert.ts";
import { sleep, SMALL } from "../support/cameras.ts";
import { onKernel, vim2m, vividCapture, vividOutput } from "../support/machine.ts";
import { deviceResources } from "../support/resources.ts";
import { fresh, QUICK, range, take } from "./codecs.ts";
import { openSlowly } from "./slow_handle.ts";

const RUNS = onKernel ? 4 : 25;
const PAUSES = [() => {}, () => Promise.resolve(), () => new Promise((go) => setImmediate(go)), () => sleep(3)];

/** Runs `scenario` on a device whose calls take time. Its `pause` waits as the seed says, or makes a slow call. */
function testOverlap(name, { kernel, virtual, control }, scenario) {
  test(name, async () => {
    const before = deviceResources();
    const choices = fc.array(fc.nat(PAUSES.length + 1), { minLength: 37, maxLength: 37 });
    for (const [run, script] of fc.sample(choices, { seed: 12, numRuns: RUNS }).entries()) {
      const { device, slow } = onKernel ? { device: await open(kernel()) } : await openSlowly(virtual());
      const calls = [];
      const call = () => void calls.push(control ? device.controls.getAsync(control) : device.fourccsAsync());
      let step = 0;
      const pause = () => (PAUSES[script[step++ % script.length]] ?? call)();
      const stuck = Promise.withResolvers();
      const timer = setTimeout(() => stuck.reject(new Error(`Run ${run} is stuck: ${script.join("")}`)), 30_000);
      try {
        await Promise.race([scenario(device, pause, run).then(() => Promise.all(calls)), stuck.promise]);
      } finally {
        clearTimeout(timer);
        await device.closeAsync();
      }
      assertEquals(slow?.blocked ?? [], []);
    }
    assertEquals(deviceResources(), before);
  });
}

const camera = { kernel: vividCapture, virtual: () => fresh("camera", "fps=240"), control: "brightness" };

testOverlap("frames and the last value of each control arrive", camera, async (device, pause, run) => {
  const controls = ["contrast", "saturation"];
  const values = range(3).map((step) => 10 + (3 * run + step) % 100);
  async function listen(events) {
    const awaited = new Set(controls);
    for await (const { name, value } of events) {
      if (value === values.at(-1)) awaited.delete(name);
      if (awaited.size === 0) return;
      await pause();
    }
  }
  async function set(name) {
    for (const value of values) await device.controls.setAsync(name, value).then(pause);
  }
  async function capture(options) {
    for await (const _ of take(device.frames({ ...SMALL, fps: undefined, timeout: 0, buffers: 2, ...options }), 3)) {
      await pause();
    }
  }
  const listeners = [await device.eventsAsync({ controls }), await device.eventsAsync({ controls })];
  const options = [{}, { reconnect: true }, { policy: "latest" }, { memory: "read" }][run % 4];
  await Promise.all([...listeners.map(listen), ...controls.map(set), capture(options)]);
});

const scaler = { kernel: vim2m, virtual: () => fresh("scaler", "delay=1"), control: "horizontal_flip" };

testOverlap("a converter gives every result, in order", scaler, async (device, pause) => {
  const from = { format: "RGB3", width: 64, height: 32 };
  const session = await device.converterAsync({ from, buffers: 2, timeout: 0, ...QUICK });
  async function* source() {
    for (const timestamp of range(5)) {
      await pause();
      yield { data: new Uint8Array(64 * 32 * 3), timestamp };
    }
  }
  const stamps = [];
  for await (const { timestamp } of session.process(source())) await (stamps.push(timestamp), pause());
  assertEquals(stamps, range(5));
});

const display = { kernel: vividOutput, virtual: () => fresh("loopback") };

testOverlap("an output takes every picture, written or filled in place", display, async (device, pause) => {
  const output = await device.outputAsync({ format: "GREY", width: 320, height: 180, buffers: 3, timeout: 0 });
  async function send(one) {
    for (const _ of range(3)) await one().then(pause);
  }
  await Promise.all([
    send(() => output.write(new Uint8Array(320 * 180))),
    send(async () => await (await output.acquire()).submit()),
  ]);
  await output.drain();
  assertEquals(output.stats.frames, 6);
});
