// Slow and faulty USB webcams, on the real uvcvideo.
import { after, beforeEach, test } from "node:test";
import * as abi from "../../ffi/abi/mod.ts";
import { listDevices, open, V4l2Error } from "../../mod.ts";
import {
  assert,
  assertEquals,
  assertFalse,
  assertLessOrEqual,
  assertRejects,
  assertThrows,
} from "../support/assert.ts";
import { sleep } from "../support/cameras.ts";
import { outputOf } from "../support/child.ts";
import { deviceResources } from "../support/resources.ts";
import { plugWebcam } from "../support/webcam.ts";

const [webcam, neighbour] = await Promise.all([plugWebcam(), plugWebcam()]);
const TINY = { format: "MJPG", width: 160, height: 120, fps: 15 };
const shapeOf = ({ fourcc, width, height, fps }) => ({ format: fourcc, width, height, fps });

beforeEach(() => webcam.reset());
after(() => Promise.all([webcam.unplug(), neighbour.unplug()]));

/** uvcvideo asks a control for its limits only until it has them. */
async function replugWith(knobs) {
  await webcam.set(knobs);
  await webcam.replug();
  await webcam.clearRequests();
  return await open(webcam.path);
}

/** Makes a call while the webcam withholds an answer, and needs a timer and new frames of `streams` before that comes. */
async function whileHeld(request, call, ...streams) {
  const held = await webcam.hold(request);
  let settled = false;
  const result = call().finally(() => settled = true);
  await Promise.race([held.arrived, result]);
  await sleep(1);
  for (const stream of streams) await stream.snapshot();
  assertFalse(settled, `the call ended before ${request} was answered`);
  await held.release();
  return await result;
}

test("timers and another camera's frames keep coming through every asynchronous call", async () => {
  await using other = await open(neighbour.path);
  await using frames = await other.captureAsync(TINY);
  const camera = await replugWith({ controlMs: 20 });
  const { controls } = camera;
  const during = (request, call) => whileHeld(request, call, frames);
  assertEquals(await during("gain GET_MIN", () => controls.hasAsync("gain")), true);
  assertEquals(await during("brightness GET_CUR", () => controls.getAsync("brightness")), 128);
  await during("contrast GET_MAX", () => controls.describeAsync("contrast"));
  await during("brightness SET_CUR", () => controls.resetAsync("brightness"));
  await (await during("saturation GET_MIN", () => camera.eventsAsync({ controls: ["saturation"] }))).closeAsync();
  await during("zoom_absolute GET_MIN", () => controls.listAsync());
  const control = Object.assign(new abi.v4l2_control(), { id: abi.V4L2_CID_GAIN, value: 9 });
  await during("gain SET_CUR", () => camera.ioctlAsync(abi.VIDIOC_S_CTRL, control));
  assertEquals(shapeOf(await during("probe", () => camera.setFormatAsync(TINY))), TINY);
  await during("commit", () => camera.snapshot());
  const loop = camera.frames();
  await during("commit", () => loop.next());
  await during("stop", () => loop.return());
  const own = await during("commit", () => camera.captureAsync());
  await whileHeld("gain SET_CUR", () => controls.setAsync("gain", 1), frames, own);
  await during("stop", () => camera[Symbol.asyncDispose]());
});

test("a 2 s start and a control that hangs delay neither timers, nor another camera, nor a listing", async () => {
  await using other = await open(neighbour.path);
  await using camera = await open(webcam.path);
  await using frames = await other.captureAsync(TINY);
  await webcam.set({ commitMs: 2000, controlMs: 20, fail: { "zoom_absolute SET_CUR": "hang" } });
  const order = [];
  // Loaded and compiled now, which takes seconds under emulation.
  await listDevices();
  const still = camera.snapshot(TINY).then(() => order.push("snapshot"));
  await webcam.arrival("commit");
  await frames.snapshot().then(() => order.push("frame"));
  await still;
  const hung = camera.controls.setAsync("zoom_absolute", 200).catch(({ code }) => order.push(code));
  await webcam.arrival("zoom_absolute SET_CUR");
  await Promise.all([frames.snapshot(), other.controls.setAsync("gain", 3), listDevices()]).then(() =>
    order.push("others")
  );
  await hung;
  assertEquals(order, ["frame", "snapshot", "others", "ETIMEDOUT"]);
});

test("aborting or closing during the start leaves nothing behind", async () => {
  const before = deviceResources();
  for (const how of ["abort", "close"]) {
    const camera = await open(webcam.path);
    const controller = new AbortController();
    const held = await webcam.hold("commit");
    const failed = assertRejects(() => camera.captureAsync({ ...TINY, signal: controller.signal }));
    await held.arrived;
    if (how === "abort") {
      controller.abort(new SyntaxError("enough"));
      assertEquals((await failed).message, "enough");
    }
    await Promise.all([camera.closeAsync(), held.release(), failed]);
    assertEquals([deviceResources(), (await webcam.status()).streaming], [before, undefined]);
  }
});

test("closing during the start ends a loop without an error, as closing later does", async () => {
  const camera = await open(webcam.path);
  const held = await webcam.hold("commit");
  const first = camera.frames(TINY).next();
  await held.arrived;
  const [{ done }] = await Promise.all([first, camera.closeAsync(), held.release()]);
  assertEquals([done, (await webcam.status()).streaming], [true, undefined]);
});

test("a control that cannot be described keeps its name, is asked once, and spoils no other", async () => {
  await using camera = await replugWith({
    fail: { "contrast GET_MIN": "invalid request", "zoom_absolute GET_MIN": "hang" },
  });
  const { controls } = camera;
  await controls.setAsync({ brightness: 200, gain: 3 });
  const touched = new Set((await webcam.requests()).map(({ name }) => name.split(" ")[0]));
  assertEquals([...touched].sort(), ["brightness", "gain"]);

  assertEquals(
    [await controls.hasAsync("hue"), await controls.hasAsync("hue"), await controls.hasAsync("contrast")],
    [false, false, true],
  );
  const failed = (await controls.listAsync()).filter(({ error }) => error).map((
    { name, label, error },
  ) => [name, label, error.code]);
  assertEquals(failed, [["contrast", "Contrast", "EIO"], ["zoom_absolute", "Zoom Absolute", "ETIMEDOUT"]]);
  await assertRejects(() => controls.getAsync("zoom_absolute"), V4l2Error, "could not describe zoom_absolute");
  assertEquals([await webcam.count("contrast GET_MIN"), await webcam.count("zoom_absolute GET_MIN")], [1, 1]);
  assertEquals((await assertRejects(() => controls.getAsync("contrast"), V4l2Error, "contrast")).code, "EIO");
  await webcam.reset();
  await webcam.replug();
});

test("a refused batch is sent once, put back, and explained by the state that it had made", async () => {
  using camera = await open(webcam.path);
  const { controls } = camera;
  await webcam.set({ fail: { "focus_absolute SET_CUR": "invalid request" } });
  const batch = { brightness: 9, focus_automatic_continuous: false, focus_absolute: 50 };
  const { message } = assertThrows(() => controls.set(batch), V4l2Error, "could not set focus_absolute");
  assertFalse(message.includes("automatic"), message);
  assertEquals(await webcam.count("focus_absolute SET_CUR"), 1);
  assertEquals([controls.get("brightness"), controls.get("focus_automatic_continuous")], [128, true]);
  assertThrows(() => controls.set("focus_absolute", 50), V4l2Error, "Turn off the automatic mode");

  await webcam.set({ fail: { "brightness SET_CUR": "not ready" } });
  assertThrows(() => controls.set("brightness", 9), V4l2Error, "brightness: the device is not ready. Try again");
});

test("a start and a reconnect each probe no more than v4l2-ctl does", async () => {
  const format = "--set-fmt-video=pixelformat=MJPG,width=160,height=120";
  await outputOf(["v4l2-ctl", "-d", webcam.path, format, "--set-parm=15", "--stream-mmap", "--stream-count=1"]);
  const theirs = await webcam.count("probe");
  assertEquals(theirs, 10);
  await using camera = await open(webcam.path);
  for (const options of [{ format: "MJPG" }, { ...TINY, match: "exact" }, TINY]) {
    await webcam.clearRequests();
    await camera.snapshot(options);
    assertLessOrEqual(await webcam.count("probe"), theirs);
  }
  await using stream = await camera.captureAsync({ ...TINY, reconnect: true });
  await webcam.replug();
  await webcam.clearRequests();
  while (stream.stats.reconnects === 0) (await stream.read()).release();
  assertLessOrEqual(await webcam.count("probe"), theirs);
  assertEquals((await webcam.status()).streaming, { fourcc: "MJPG", width: 160, height: 120, fps: 15 });
});

test("whatever is refused leaves the format and the rate as they were", async () => {
  using camera = await open(webcam.path);
  const before = { format: "MJPG", width: 320, height: 240, fps: 10 };
  const large = { format: "YUYV", width: 1920, height: 1080 };
  camera.setFormat(before);
  await webcam.set({ fail: { commit: "invalid request" } });
  const refusals = [
    [() => camera.setFormat({ ...large, fps: 30, match: "exact" }), "It offers 5"],
    [() => camera.setFormat({ format: "YUYV", width: 1900, height: 1080, match: "exact" }), "1920x1080"],
    [() => camera.setFormat({ format: "NV12" }), "It offers YUYV, MJPG"],
    [() => camera.capture({ format: "YUYV", width: 160, height: 120 }), "could not start"],
  ];
  for (const [refused, words] of refusals) {
    assertThrows(refused, V4l2Error, words);
    assertEquals(shapeOf(camera.currentFormat()), before);
  }
});

test("with no format named, the one that has the size and rate is taken, and JPEG finds MJPG", async () => {
  using camera = await open(webcam.path);
  const size = { width: 1920, height: 1080 };
  camera.setFormat({ format: "YUYV", width: 640, height: 480 });
  assertEquals(shapeOf(camera.setFormat({ ...size, fps: 5 })), { format: "YUYV", ...size, fps: 5 });
  assertEquals(shapeOf(camera.setFormat({ ...size, fps: 30 })), { format: "MJPG", ...size, fps: 30 });
  assertEquals(shapeOf(camera.setFormat({ format: "YUYV", ...size, fps: 30 })), { format: "YUYV", ...size, fps: 5 });
  assertEquals(camera.setFormat({ format: "jpeg" }).fourcc, "MJPG");
});

test("a reset stops the motors, and a reconnect restores settings but starts none", async () => {
  await using camera = await open(webcam.path);
  const { controls } = camera;
  /** The direction bytes of the pan, the tilt and the zoom. */
  const moving = async () => {
    const { pan_tilt_speed: [pan, , tilt], zoom_continuous: [zoom] } = (await webcam.status()).values;
    return [pan, tilt, zoom].map(Boolean);
  };
  const { default: rest, motion } = controls.describe("pan_speed");
  assertEquals([rest, motion, controls.describe("pan_absolute").motion], [0, true, undefined]);
  controls.set({ pan_speed: 5, tilt_speed: -5 });
  assertEquals(await moving(), [true, true, false]);
  controls.reset();
  assertEquals(await moving(), [false, false, false]);

  controls.set({ pan_speed: 5, brightness: 200 });
  await webcam.unplug();
  await assertRejects(() => camera.setFormatAsync({ format: "YUYV" }), V4l2Error, "ENODEV");
  await webcam.replug();
  await camera.reconnect({ timeout: 20_000 });
  assertEquals([await moving(), controls.get("brightness")], [[false, false, false], 200]);
});

test("a listing gives the USB vendor, product and serial number", async () => {
  const listed = await listDevices();
  const [first, second] = [webcam, neighbour].map(({ path }) => listed.find((device) => device.path === path).usb);
  assertEquals([first.vendorId, first.productId, first.serial, second.serial], [0x1209, 1, "SN1000", "SN1001"]);
  assert(listed.filter(({ driver }) => driver === "vivid").every(({ usb }) => usb === undefined));
});
