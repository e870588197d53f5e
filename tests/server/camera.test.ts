import { Buffer } from "node:buffer";
import { test } from "node:test";
import { inspectJpeg } from "../../image/mod.ts";
import { open } from "../../mod.ts";
import {
  assert,
  assertEquals,
  assertGreater,
  assertLess,
  assertLessOrEqual,
  assertMatch,
  assertStringIncludes,
} from "../support/assert.ts";
import { sleep } from "../support/cameras.ts";
import { deviceResources } from "../support/resources.ts";
import {
  ask,
  freshCamera,
  isOnline,
  noisyJpeg,
  post,
  result,
  scriptedCamera,
  served,
  until,
  watch,
} from "./support.ts";

const JPEG = Buffer.from(noisyJpeg(64, 48));
const showsCamera = ({ parts }) => parts.at(-1)?.headers["X-UStreamer-Online"] === "true";
const controlValue = async (server, wanted) =>
  (await result(server, "/controls")).find(({ name }) => name === wanted).value;

test("while there is no camera, viewers get a placeholder each second, and the problem is logged once", async () => {
  await using server = await served({ device: "/nonexistent/video0", retryDelay: 50 });
  using viewer = await watch(server);
  await until(() => viewer.parts.length >= 3);
  const [, second, third] = viewer.parts.map(({ headers }) => Number(headers["X-Timestamp"]));
  assertGreater(third - second, 0.2);
  assertLess(third - second, 4);
  assertEquals(inspectJpeg(viewer.parts[0].jpeg).width, 320);
  const snapshot = await ask(server, "/snapshot");
  assertEquals([snapshot.status, snapshot.headers["x-ustreamer-online"]], [200, "false"]);
  assertEquals(await isOnline(server), false);
  assertEquals((await ask(server, "/controls")).status, 503);
  assertEquals(server.logged.map(({ level }) => level), ["error"]);
  assertStringIncludes(server.logged[0].message, "no such device");
});

test("a camera that another program has is served once it is free, with a placeholder of your own before", async () => {
  const device = freshCamera();
  using rival = await open(device);
  rival.capture();
  await using server = await served({ device, retryDelay: 20, placeholder: JPEG });
  assertEquals((await ask(server, "/snapshot")).bytes, JPEG);
  assertMatch((await result(server, "/status")).problem, /busy/);
  rival.close();
  await until(() => isOnline(server));
  assertEquals(inspectJpeg((await ask(server, "/snapshot")).bytes).width, 320);
});

test("a viewer stays connected through an unplug, and the format and controls come back", async () => {
  await using server = await served({ device: freshCamera("faults=true&replug=200") });
  using viewer = await watch(server, "/stream?extra_headers=1");
  await post(server, "/format", { format: "MJPG", width: 160, height: 120 });
  await post(server, "/controls", { brightness: 77 });
  await until(() => showsCamera(viewer));
  await post(server, "/controls", { disconnect: true });
  await until(() => viewer.parts.some(({ headers }) => headers["X-UStreamer-Online"] === "false"));
  await until(() => showsCamera(viewer));
  assertEquals(inspectJpeg(viewer.parts.at(-1).jpeg).width, 160);
  assertEquals(await controlValue(server, "brightness"), 77);
  assertGreater((await result(server, "/status")).totals.outages, 0);
});

for (const persistent of [false, true]) {
  test(`a silent camera is shown as away, and ${persistent ? "waited for" : "restarted"}`, async () => {
    let starts = 0;
    using camera = scriptedCamera(() => JPEG, { node: { queue: { startStreaming: () => void starts++ } } });
    await using server = await served({ device: camera.path, timeout: 150, persistent });
    using viewer = await watch(server, "/stream?extra_headers=1");
    await until(() => showsCamera(viewer));
    camera.source.stalled = true;
    await until(() => !showsCamera(viewer) && (persistent || starts > 1));
    assertMatch((await result(server, "/status")).problem, /no frame came/);
    camera.source.stalled = false;
    await until(() => showsCamera(viewer));
    assertEquals(starts === 1, persistent);
  });
}

test("with slowdown, frames are taken only now and then until someone watches, and none counts as dropped", async () => {
  using camera = scriptedCamera(() => JPEG, { fps: 60 });
  await using server = await served({ device: camera.path, slowdown: true });
  await until(() => isOnline(server));
  const began = performance.now();
  await sleep(500);
  assertLessOrEqual((await result(server, "/status")).totals.captured, 2 + (performance.now() - began) / 1000);
  using viewer = await watch(server);
  await viewer.next(5);
  const { captured, dropped } = (await result(server, "/status")).totals;
  assertGreater(camera.source.sequence - captured - dropped, 15);
});

test("controls are listed and set as JSON, all or none", async () => {
  await using server = await served();
  const { type, min, max, default: initial } = (await result(server, "/controls")).find((c) => c.name === "brightness");
  assertEquals(type, "integer");
  const changed = await post(server, "/controls", { brightness: min + 1, horizontal_flip: true });
  assertEquals(changed.json().result.find(({ name }) => name === "horizontal_flip").value, true);
  const mistakes = [
    [{ brightness: min + 2, contrast: 1e9 }, /contrast/],
    [{ brightness: max + 1 }, new RegExp(`${max}`)],
    [{ brigtness: 1 }, /brightness/],
    [{ brightness: { x: 1 } }, /must be a number/],
    [{ constructor: 1 }, /constructor/],
    [[1], /must be an object/],
    [null, /must be an object/],
  ];
  for (const [body, words] of mistakes) {
    const refusal = await post(server, "/controls", body);
    assertEquals(refusal.status, 400);
    assertMatch(refusal.json().error, words);
  }
  assertEquals(await controlValue(server, "brightness"), min + 1);
  await post(server, "/controls", { brightness: "default" });
  assertEquals(await controlValue(server, "brightness"), initial);
});

test("a control option that the device lacks is a warning, and the others are set", async () => {
  await using server = await served({ controls: { gamma: 100, contrast: 33 } });
  assertEquals(await controlValue(server, "contrast"), 33);
  assertMatch(server.logged.find(({ level }) => level === "warning").message, /gamma/);
});

test("a value turns a control's automatic companion off, and auto turns it on", async () => {
  using camera = scriptedCamera(() => JPEG);
  camera.device.controls.boolean({ name: "Gain, Automatic", default: true });
  camera.device.controls.integer({ name: "Gain", min: 0, max: 9, default: 1 });
  await using server = await served({ device: camera.path, controls: { gain: 5 } });
  assertEquals([await controlValue(server, "gain"), await controlValue(server, "gain_automatic")], [5, false]);
  await post(server, "/controls", { gain: "auto" });
  assertEquals(await controlValue(server, "gain_automatic"), true);
});

test("the format changes under a viewer, and one that is refused leaves the old one running", async () => {
  await using server = await served();
  using viewer = await watch(server);
  const { current, offered } = await result(server, "/format");
  assertEquals(current, { format: "MJPG", width: 320, height: 240, fps: 30 });
  assert(offered.some(({ fourcc }) => fourcc === "NV12"));
  const changed = await post(server, "/format", { format: "NV12", width: 160, height: 120, fps: 15 });
  assertEquals(changed.json().result.current, { format: "NV12", width: 160, height: 120, fps: 15 });
  assertEquals(inspectJpeg((await ask(server, "/snapshot")).bytes).width, 160);
  for (const body of [{ format: "H264" }, { width: -1 }, { device: "/dev/null" }]) {
    assertEquals((await post(server, "/format", body)).status, 400);
  }
  assertEquals(inspectJpeg((await viewer.next(2))[1].jpeg).width, 160);
  assertEquals((await result(server, "/format")).current.format, "NV12");
});

test("a format that cannot be made into JPEG is named as the problem", async () => {
  const formats = [{ fourcc: "VP80", sizes: [{ width: 64, height: 48 }], rates: [30] }];
  using camera = scriptedCamera(() => JPEG.subarray(0, 9), { node: { formats } });
  await using server = await served({ device: camera.path });
  await until(async () => /VP80 cannot be made into JPEG/.test((await result(server, "/status")).problem));
});

test("several cameras share a server, each under its name, and one that is away harms no other", async () => {
  const cameras = { left: { device: freshCamera() }, right: { device: freshCamera(), width: 160 }, gone: {} };
  await using server = await served({ device: "/nonexistent/video0", cameras, basePath: "/webcam/" });
  const widthAt = async (path) => inspectJpeg((await ask(server, `/webcam${path}`)).bytes).width;
  assertEquals(await widthAt("/snapshot"), 320);
  assertEquals(await widthAt("/cameras/right/?action=snapshot"), 160);
  assertEquals(await widthAt("/cameras/gone/snapshot"), 320);
  assertEquals((await ask(server, "/webcam/cameras/left")).headers.location, "./left/");
  assertEquals((await ask(server, "/webcam?x=1")).headers.location, "./webcam/?x=1");
  for (const path of ["/snapshot", "/webcamera/snapshot", "/webcam/cameras/other/snapshot"]) {
    assertEquals((await ask(server, path)).status, 404);
  }
  const online = (await ask(server, "/webcam/metrics")).text.match(/^v4l2_online.*/gm);
  assertEquals(online, ["left\"} 1", "right\"} 1", "gone\"} 0"].map((end) => `v4l2_online{camera="${end}`));
});

test("closing, even at once, gives the device and its buffers back", async () => {
  const before = deviceResources();
  const device = freshCamera();
  await (await served({ device })).close();
  const stop = new AbortController();
  const server = await served({ device, signal: stop.signal });
  await ask(server, "/snapshot");
  stop.abort();
  await server.finished;
  {
    using camera = await open(device);
    assertEquals((await camera.snapshot()).format.width, 320);
  }
  assertEquals(deviceResources(), before);
});
