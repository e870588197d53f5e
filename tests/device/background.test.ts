// The order of calls, and closing or aborting in the middle of one. webcam.kernel.ts has the same on a real driver.
import { test } from "node:test";
import * as abi from "../../ffi/abi/mod.ts";
import { open, V4l2Error } from "../../mod.ts";
import { assert, assertEquals, assertFalse, assertRejects } from "../support/assert.ts";
import { sleep } from "../support/cameras.ts";
import { plug } from "./rig.ts";
import { openSlowly } from "./slow_handle.ts";

async function slowCamera(name) {
  const written = [];
  const plugIn = () =>
    plug(({ controls }) => {
      controls.integer({ name: "Gain", min: 0, max: 9, default: 0, apply: (value) => void written.push(value) });
      return { name, inputs: [{ name: "Front" }, { name: "Back" }] };
    }, { busInfo: name });
  const plugged = plugIn();
  const { device: camera, slow } = await openSlowly(plugged.path, name);
  written.length = 0;
  const dispose = async () => void (await camera.closeAsync(), plugged.device.unregister());
  return { camera, slow, plugged, plugIn, written, [Symbol.asyncDispose]: dispose };
}

async function assertFree(path) {
  using other = await open(path);
  assertEquals((await other.snapshot()).format.fourcc, "GREY");
}

test("nothing that is awaited makes a slow call on this thread", async () => {
  await using made = await slowCamera("everything");
  const { camera, slow } = made;
  assertEquals((await camera.formatsAsync())[0].sizes.length, 2);
  assertEquals(await camera.fourccsAsync(), (await camera.formatsAsync()).map(({ fourcc }) => fourcc));
  assertEquals((await camera.setFormatAsync({ width: 32, height: 16, fps: 100 })).fps, 100);
  assertEquals((await camera.currentFormatAsync()).width, 32);
  await camera.inputs.selectAsync("Back");
  assertEquals([(await camera.inputs.currentAsync()).name, (await camera.inputs.listAsync()).length], ["Back", 2]);
  assertEquals(
    [await camera.timings.listAsync(), await camera.standards.currentAsync(), await camera.edid.getAsync()],
    [[], undefined, undefined],
  );
  await using events = await camera.eventsAsync();
  await camera.controls.setAsync("gain", 4);
  assertEquals([(await events.next()).value.value, await camera.controls.getAsync("gain")], [4, 4]);
  await camera.controls.resetAsync();
  assertEquals((await camera.controls.listAsync()).map(({ value }) => value), [0]);
  assertEquals(await camera.ioctlAsync(abi.VIDIOC_QUERYCAP, new abi.v4l2_capability()), 0);
  for (const memory of ["mmap", "userptr", "dmabuf", "read"]) await camera.snapshot({ memory, warmup: 2 });
  for await (const _ of camera.frames({ reconnect: true })) break;
  await using queue = await camera.queueAsync("capture");
  queue.enqueue(0);
  await queue.startAsync();
  await queue.wait();
  assertEquals(queue.dequeue(), 0);
  await queue.stopAsync();
  await camera.closeAsync();
  assertEquals([slow.blocked, slow.calls.at(-1), queue.count], [[], "close", 0]);
});

test("a failure in the background has its errno, a bad argument rejects, and later calls go on", async () => {
  await using made = await slowCamera("failing");
  const { camera } = made;
  const outcomes = await Promise.allSettled([
    camera.ioctlAsync(abi.VIDIOC_S_INPUT, abi.IntArgument.of(9)),
    camera.captureAsync({ fps: -1 }),
    camera.controls.setAsync([]),
    camera.ioctlAsync(abi.VIDIOC_QUERYCAP, new Uint8Array(1)),
    camera.controls.getAsync("gain"),
  ]);
  assertEquals(outcomes.map(({ reason, value }) => reason?.code ?? reason?.name ?? value), [
    "EINVAL",
    "RangeError",
    "TypeError",
    "RangeError",
    0,
  ]);
});

test("calls keep their order, synchronous ones and closing among them", async () => {
  await using made = await slowCamera("ordered");
  const { camera, slow, written } = made;
  slow.hold("VIDIOC_S_EXT_CTRLS");
  const pending = [1, 2].map((value) => camera.controls.setAsync("gain", value));
  await sleep(10);
  assertEquals([written, camera.info.driver, slow.blocked], [[], "rig", []]);
  assertEquals(camera.controls.get("gain"), 2);
  pending.push(camera.controls.setAsync("gain", 3), camera.closeAsync());
  assert(camera.closed);
  await assertRejects(() => camera.controls.setAsync("gain", 4), V4l2Error, "the device is closed");
  await Promise.all(pending);
  assertEquals(written, [1, 2, 3]);
});

for (const request of ["VIDIOC_S_FMT", "VIDIOC_REQBUFS", "VIDIOC_QUERYBUF", "VIDIOC_STREAMON"]) {
  for (const reconnect of [false, true]) {
    test(`an abort during ${request} rejects at once, and frees the camera later (reconnect: ${reconnect})`, async () => {
      await using made = await slowCamera(`abort-${request}-${reconnect}`.toLowerCase());
      const { camera, slow, plugged } = made;
      const controller = new AbortController();
      const held = slow.hold(request);
      const first = camera.frames({ format: "GREY", reconnect, signal: controller.signal }).next();
      await held.arrived;
      controller.abort(new SyntaxError("enough"));
      await assertRejects(() => first, SyntaxError, "enough");
      held.release();
      await camera.formatsAsync();
      assertEquals([slow.blocked, slow.calls.includes("VIDIOC_STREAMON")], [[], request === "VIDIOC_STREAMON"]);
      await assertFree(plugged.path);
    });
  }

  for (const close of ["close", "closeAsync"]) {
    test(`${close}() during ${request} fails the start and frees the camera`, async () => {
      await using made = await slowCamera(`${close}-${request}`.toLowerCase());
      const held = made.slow.hold(request);
      const failed = assertRejects(() => made.camera.captureAsync({ format: "GREY" }), V4l2Error, "closed");
      await held.arrived;
      const closing = made.camera[close]();
      held.release();
      await Promise.all([closing, failed]);
      await assertFree(made.plugged.path);
    });
  }
}

test("closing a camera that is still starting ends a loop or a pipe, and cancels a snapshot", async () => {
  const uses = [
    [(camera, options) => camera.frames(options).next(), { done: true, value: undefined }],
    [(camera, options) => camera.frames(options).pipeTo(new WritableStream()), undefined],
    [(camera, options) => camera.snapshot(options), "ECANCELED"],
  ];
  for (const [use, expected] of uses) {
    for (const moment of ["at once", "VIDIOC_S_FMT", "VIDIOC_REQBUFS", "VIDIOC_STREAMON"]) {
      for (const reconnect of [false, true]) {
        await using made = await slowCamera("overtaken");
        const outcome = () => use(made.camera, { width: 32, height: 16, reconnect }).catch(({ code }) => code);
        const held = moment === "at once" ? undefined : made.slow.hold(moment);
        const overtaken = outcome();
        await held?.arrived;
        await Promise.all([made.camera.closeAsync(), held?.release()]);
        assertEquals([moment, await overtaken], [moment, expected]);
        assertEquals(await outcome(), "EBADF", "a camera that was closed before is a mistake");
        await assertFree(made.plugged.path);
      }
    }
  }
});

test("by the time that an aborted read fails, another program can stream", async () => {
  await using made = await slowCamera("aborted");
  for (const read of [(stream) => stream.read(), (stream) => stream[Symbol.asyncIterator]().next()]) {
    const controller = new AbortController();
    const stream = await made.camera.captureAsync({ signal: controller.signal });
    controller.abort(new SyntaxError("enough"));
    await assertRejects(() => read(stream), SyntaxError);
    await assertFree(made.plugged.path);
  }
});

test("under a driver's one lock, frames wait for a slow control, and a released buffer is not lost", async () => {
  await using made = await slowCamera("locking");
  const { camera, slow } = made;
  await using stream = await camera.captureAsync({ buffers: 1 });
  const first = await stream.read();
  const held = slow.hold("VIDIOC_S_EXT_CTRLS");
  const setting = camera.controls.setAsync("gain", 1);
  await held.arrived;
  first.release();
  await assertRejects(() => stream.read({ timeout: 20 }), V4l2Error, "ETIMEDOUT");
  const second = stream.read();
  held.release();
  await setting;
  assertFalse((await second).released);
  assertEquals(slow.blocked, []);
});

test("an event that was dequeued along with an earlier one comes during a slow call", async () => {
  await using made = await slowCamera("two-events");
  const { camera, slow, plugged } = made;
  const zoom = plugged.device.controls.integer({ name: "Zoom", min: 0, max: 9 });
  await using events = await camera.eventsAsync();
  await camera.controls.setAsync("gain", 4);
  zoom.value = 5;
  assertEquals((await events.next()).value.name, "gain");
  const held = slow.hold("VIDIOC_G_EXT_CTRLS");
  const reading = camera.controls.getAsync("gain");
  await held.arrived;
  const first = await Promise.race([events.next(), sleep(2000)]).finally(held.release);
  assertEquals([first?.value.name, await reading, slow.blocked], ["zoom", 4, []]);
});

test("a read that begins during a slow call looks again after it, though the device signals nothing", async () => {
  await using made = await slowCamera("all-held");
  const { camera, slow } = made;
  await using stream = await camera.captureAsync({ buffers: 2, timeout: 0 });
  using _first = await stream.read(), _second = await stream.read();
  const held = slow.hold("VIDIOC_G_EXT_CTRLS");
  camera.controls.getAsync("gain");
  await held.arrived;
  const reading = stream.read({ signal: AbortSignal.timeout(2000) });
  held.release();
  assertEquals((await assertRejects(() => reading, V4l2Error, "you hold every buffer")).code, "ENOBUFS");
});

test("a replugged camera is restored in the background, and closing during its restart frees it", async () => {
  await using made = await slowCamera("returning");
  const { camera, slow, written } = made;
  await camera.controls.setAsync("gain", 7);
  const stream = await camera.captureAsync({ width: 32, height: 16, reconnect: true });
  made.plugged.device.unregister();
  const next = stream.read();
  const second = made.plugIn();
  assertEquals([(await next).format.width, written.at(-1), stream.stats.reconnects], [32, 7, 1]);

  second.device.unregister();
  const held = slow.hold("VIDIOC_STREAMON");
  const cancelled = assertRejects(() => stream.read(), V4l2Error, "ECANCELED");
  using third = made.plugIn();
  await held.arrived;
  const closing = stream.closeAsync();
  await cancelled;
  held.release();
  await closing;
  assertEquals(slow.blocked, []);
  await assertFree(third.path);
});
