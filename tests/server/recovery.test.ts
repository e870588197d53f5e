// How a camera starts, sleeps, fails and comes back.
import { Buffer } from "node:buffer";
import { test } from "node:test";
import { DriverDevice, EIO, ENOSPC, ErrnoError, FrameSource } from "../../driver/mod.ts";
import { inspectJpeg } from "../../image/mod.ts";
import { assert, assertEquals, assertGreater, assertGreaterOrEqual, assertMatch } from "../support/assert.ts";
import {
  ask,
  freshCamera,
  isOnline,
  noisyJpeg,
  numbered,
  numberOf,
  post,
  result,
  scriptedCamera,
  served,
  until,
  watch,
} from "./support.ts";

const JPEG = Buffer.from(noisyJpeg(64, 48));
const status = (server) => result(server, "/status");
const snapshotNumber = async (server) => numberOf({ jpeg: (await ask(server, "/snapshot")).bytes });
const sizeOf = (jpeg) => `${inspectJpeg(jpeg).width}x${inspectJpeg(jpeg).height}`;

/** A camera of some make, which is plugged in under this name until it is disposed of. */
function plug(name, card, fourccs, queue = {}) {
  const device = new DriverDevice({ driver: "plug", card });
  const sizes = [{ width: 64, height: 48 }, { width: 128, height: 96 }];
  const source = new FrameSource(device, {
    name,
    queue,
    formats: fourccs.map((fourcc) => ({ fourcc, sizes, rates: [60] })),
    fill({ planes: [plane] }, { format }) {
      if (format.fourcc.includes("JP")) plane.data.set(JPEG.subarray(0, plane.bytesUsed = JPEG.length));
    },
  });
  return Object.assign(device, { source });
}

test("a format that the camera lacks is a warning, and /format still works", async () => {
  await using server = await served({ format: "H264" });
  assertEquals(sizeOf((await ask(server, "/snapshot")).bytes), "320x240");
  assertEquals((await result(server, "/format")).current.format, "MJPG");
  assertMatch(server.logged.find(({ level }) => level === "warning").message, /no format H264.*Using MJPG instead/);
});

test("JPEG and MJPG stand for each other", async () => {
  for (const [offered, format] of [["MJPG", "jpeg"], ["JPEG", "MJPG"]]) {
    const name = crypto.randomUUID();
    using _camera = plug(name, "Camera", ["YUYV", offered]);
    await using server = await served({ device: `virtual:${name}`, format });
    assertEquals((await ask(server, "/snapshot")).bytes, JPEG);
    assertEquals(server.logged.filter(({ level }) => level !== "info"), []);
  }
});

test("the format is chosen afresh when a camera comes back, or another takes its place", async () => {
  const name = crypto.randomUUID();
  let camera = plug(name, "First", ["YUYV"]);
  await using server = await served({ device: `virtual:${name}`, retryDelay: 30, workers: 0 });
  const shows = (card, format) =>
    until(async () => {
      const { online, device, current } = await status(server);
      return online && device.card === card && current.format === format;
    });
  await shows("First", "YUYV");
  for (const [card, fourccs] of [["First", ["YUYV", "MJPG"]], ["First", ["NV12"]], ["Second", ["GREY", "JPEG"]]]) {
    camera.unregister();
    camera = plug(name, card, fourccs);
    await shows(card, fourccs.at(-1));
  }
  camera.unregister();
});

test("starts that fail are tried ever more seldom, and another format can be asked for meanwhile", async () => {
  const name = crypto.randomUUID();
  const starts = [];
  function startStreaming() {
    if (camera.source.port.format.width === 64) return;
    starts.push(performance.now());
    throw new ErrnoError(starts.length % 2 ? EIO : ENOSPC);
  }
  using camera = plug(name, "Camera", ["MJPG"], { startStreaming });
  await using server = await served({ device: `virtual:${name}`, retryDelay: 25 });
  await until(() => starts.length >= 5);
  for (const attempt of [1, 2, 3, 4]) {
    assertGreater(starts[attempt] - starts[attempt - 1], 0.9 * 25 * 2 ** (attempt - 1));
  }
  assertEquals((await post(server, "/format", { width: 64, height: 48 })).status, 200);
  await until(() => isOnline(server));

  const refusal = await post(server, "/format", { width: 128, height: 96 });
  assertEquals(refusal.status, 503);
  assertEquals((await ask(server, "/snapshot")).headers["x-ustreamer-online"], "true");
  assertEquals((await result(server, "/format")).current.width, 64);
});

test("a change of format that is refused during an unplug forgets neither controls nor format", async () => {
  await using server = await served({ device: freshCamera("faults=true&replug=400"), retryDelay: 50 });
  await until(() => isOnline(server));
  await post(server, "/controls", { brightness: 200 });
  await post(server, "/controls", { disconnect: true });
  assertEquals((await post(server, "/format", { format: "YUYV", width: 160 })).status, 503);
  await until(async () => (await status(server)).totals.outages > 0 && await isOnline(server));
  assertEquals((await result(server, "/controls")).find(({ name }) => name === "brightness").value, 200);
  assertEquals((await result(server, "/format")).current, { format: "MJPG", width: 320, height: 240, fps: 30 });
});

test("the placeholder has the size of the pictures that it stands in for", async () => {
  await using absent = await served({ device: "/nonexistent/video0", width: 400, height: 300, rotate: 90 });
  assertEquals(sizeOf((await ask(absent, "/snapshot")).bytes), "300x400");
  await using absurd = await served({ device: "/nonexistent/video0", width: 65535, height: 65535 });
  assertEquals(sizeOf((await ask(absurd, "/snapshot")).bytes), "640x480");
  const options = { width: undefined, height: undefined, streamWidth: 160, workers: 0 };
  await using server = await served({ device: freshCamera("faults=true"), ...options });
  await post(server, "/format", { width: 640, height: 360 });
  await post(server, "/controls", { disconnect: true });
  await until(async () => (await status(server)).problem?.includes("unplugged"));
  using viewer = await watch(server, "/stream?extra_headers=1");
  const [{ jpeg, headers }] = await viewer.next();
  assertEquals([headers["X-UStreamer-Online"], sizeOf(jpeg)], ["false", "160x90"]);
  assertEquals(sizeOf((await ask(server, "/snapshot")).bytes), "640x360");
});

test("with a viewer, a snapshot is still the next frame, whatever limits the stream", async () => {
  using camera = scriptedCamera((sequence) => numbered(JPEG, sequence), { fps: 60 });
  using still = scriptedCamera(() => JPEG, { fps: 60 });
  for (const options of [{ device: camera.path, fps: 0.01 }, { device: still.path, dropSameFrames: 1e6 }]) {
    await using server = await served(options);
    using viewer = await watch(server);
    await until(() => viewer.parts.length > 0);
    const { captured } = (await status(server)).totals;
    await until(async () => (await status(server)).totals.captured > captured + 3);
    const [asked, sequence] = [Date.now(), camera.source.sequence];
    const { bytes, headers } = await ask(server, "/snapshot");
    assertGreaterOrEqual(Number(headers["x-timestamp"]) * 1000, asked - 1);
    if (options.fps) assertGreaterOrEqual(numberOf({ jpeg: bytes }), sequence - 1);
    assertEquals((await status(server)).totals.published, 1);
  }
});

test("with sleepAfter, the camera is off until a snapshot or a viewer wakes it, and warms up first", async () => {
  let streaming = false;
  const queue = { startStreaming: () => void (streaming = true), stopStreaming: () => void (streaming = false) };
  using camera = scriptedCamera((sequence) => numbered(JPEG, sequence), { fps: 120, node: { queue } });
  camera.device.controls.integer({ name: "Contrast", min: 0, max: 9, default: 1 });
  await using server = await served({ device: camera.path, sleepAfter: 50, warmup: 20 });
  const sleeps = () => until(async () => !streaming && (await status(server)).asleep);
  await sleeps();
  assertEquals((await post(server, "/controls", { contrast: 5 })).status, 200);
  assertEquals([await isOnline(server), streaming], [true, false]);
  assertGreaterOrEqual(await snapshotNumber(server), 20);
  await sleeps();
  {
    using viewer = await watch(server);
    await until(() => viewer.parts.length > 20);
    const numbers = viewer.parts.map(numberOf);
    assert(numbers[0] >= 20 && numbers.every((number, at) => at === 0 || number > numbers[at - 1]));
  }
  await sleeps();
  assertEquals((await post(server, "/format", { fps: 120 })).status, 200);
  await sleeps();
  assertEquals(server.logged.map(({ level }) => level), ["info"]);
});

test("a busy event loop is not taken for a silent camera", async () => {
  using camera = scriptedCamera(() => JPEG, { fps: 10 });
  await using server = await served({ device: camera.path, timeout: 500 });
  using viewer = await watch(server);
  // The watchdog first looks after 1.5 s.
  await viewer.next(12);
  for (const busy of [700, 480]) {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, busy);
    await viewer.next(2);
  }
  assertEquals(server.logged.filter(({ level }) => level === "error"), []);
});
