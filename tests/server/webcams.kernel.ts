// The server on the real uvcvideo.
import { test } from "node:test";
import { inspectAccessUnit } from "../../video/mod.ts";
import { assert, assertEquals, assertGreater, assertGreaterOrEqual, assertLessOrEqual } from "../support/assert.ts";
import { numberOf, plugWebcam } from "../support/webcam.ts";
import { record } from "./h264.ts";
import { ask, post, result, served, until, watch } from "./support.ts";

const PICTURE = { format: "MJPG", width: 160, height: 120, fps: 5, timeout: 30_000, retryDelay: 100 };
const [a, b] = await Promise.all([plugWebcam({ transfer: "bulk" }), plugWebcam({ transfer: "bulk" })]);
const statusOf = (server, base = "") => result(server, `${base}/status`);

test("one webcam's viewer keeps its rate while another starts slowly, fails, hangs and is replugged", async () => {
  // So slow a rate leaves the emulated CPU time for both cameras.
  await a.set({ slowdown: 2 });
  await b.set({ fail: { "commit": "invalid request", "zoom_absolute GET_MIN": "invalid request" }, controlMs: 5 });
  const cameras = { a: { device: a.stablePath }, b: { device: b.stablePath } };
  await using server = await served({ ...PICTURE, cameras });
  using viewer = await watch(server, "/cameras/a/stream?extra_headers=1");
  await until(() => viewer.parts.at(-1)?.headers["X-UStreamer-Online"] === "true");
  const first = viewer.parts.length - 1;
  const sentBefore = (await a.status()).frames;
  const isOnline = async () => (await statusOf(server, "/cameras/b")).online;

  /** A's pictures go on arriving while B's webcam withholds an answer, and so while the server's call to it hangs. */
  async function assertUnaffected(pattern, provoke) {
    const hold = await b.hold(pattern);
    const provoked = provoke();
    await hold.arrived;
    const { frames } = await a.status();
    await until(() => numberOf(viewer.parts.at(-1).jpeg) >= frames + 2);
    await hold.release();
    return await provoked;
  }

  await b.clearRequests();
  await b.arrival("commit", 2);
  assertEquals(await isOnline(), false);
  await assertUnaffected("commit", () => b.set({ fail: {} }));
  await until(isOnline);
  const change = () => post(server, "/cameras/b/controls", { brightness: 200 });
  assertEquals((await assertUnaffected("brightness SET_CUR", change)).status, 200);
  const resize = () => post(server, "/cameras/b/format", { width: 320, height: 180 });
  assertEquals((await assertUnaffected("stop", resize)).status, 200);
  await b.unplug();
  await until(async () => !await isOnline());
  await b.replug();
  await until(isOnline);
  const { streaming, values } = await b.status();
  assertEquals([streaming.width, values.brightness[0]], [320, 200]);

  const sent = (await a.status()).frames;
  await until(() => numberOf(viewer.parts.at(-1).jpeg) >= sent);
  const seen = viewer.parts.slice(first).map(({ jpeg }) => numberOf(jpeg)).filter((n) => n >= sentBefore && n < sent);
  console.log(`A's viewer got ${new Set(seen).size} of the ${sent - sentBefore} frames that its webcam sent`);
  assertGreaterOrEqual(new Set(seen).size, 0.9 * (sent - sentBefore));
  assertEquals(server.logged.filter(({ camera, level }) => camera === "a" && level !== "info"), []);
});

test("a broken control is asked once, a refused value is sent once, and no motion is replayed", async () => {
  await b.reset();
  await b.set({ fail: { "zoom_absolute GET_MIN": "invalid request", "sharpness SET_CUR": "out of range" } });
  await b.replug();
  await b.clearRequests();
  await using server = await served({ ...PICTURE, device: b.stablePath, controls: { contrast: 40, sharpness: 3 } });
  await result(server, "/controls");
  assertEquals([await b.count("contrast SET_CUR"), await b.count("sharpness SET_CUR")], [1, 1]);
  assert(server.logged.some(({ message }) => message.startsWith("Control sharpness was not set")));
  const asked = await b.count("zoom_absolute GET_MIN");
  assertGreater(asked, 0);
  for (const brightness of [10, 200]) assertEquals((await post(server, "/controls", { brightness })).status, 200);
  assertEquals(await b.count("zoom_absolute GET_MIN"), asked);

  const panning = async () => (await b.status()).values.pan_tilt_speed[0];
  await post(server, "/controls", { pan_speed: 5 });
  assertEquals(await panning(), 1);
  await post(server, "/controls", { pan_speed: "default" });
  assertEquals(await panning(), 0);
  await post(server, "/controls", { pan_speed: 5 });

  await b.unplug();
  assertEquals((await post(server, "/format", { format: "YUYV" })).status, 503);
  await b.replug();
  await until(async () => (await b.status()).streaming);
  const { streaming, values } = await b.status();
  assertEquals([streaming.fourcc, values.brightness[0], values.contrast[0], await panning()], ["MJPG", 200, 40, 0]);
});

test("a webcam's H.264 is served from a key frame, and the webcam is off while nobody watches", async () => {
  await a.reset();
  await using server = await served({ ...PICTURE, device: a.stablePath, format: "H264", fps: 15, sleepAfter: 200 });
  await until(async () => (await statusOf(server)).asleep && !(await a.status()).streaming);
  {
    using viewer = await record(server, "/stream.h264");
    await until(() => viewer.bytes().toString("latin1").split("frame number").length > 4);
    const { keyFrame, parameterSets } = inspectAccessUnit(viewer.bytes(), "H264");
    assertEquals([keyFrame, parameterSets.length], [true, 2]);
    assertEquals((await ask(server, "/snapshot")).status, 409);
  }
  await until(async () => !(await a.status()).streaming);
  assertLessOrEqual(server.logged.length, 1);
});
