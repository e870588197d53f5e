import { test } from "node:test";
import { ErrnoError } from "../../driver/mod.ts";
import * as abi from "../../ffi/abi/mod.ts";
import { ENOSPC } from "../../ffi/errno.ts";
import { open, V4l2Error } from "../../mod.ts";
import { assert, assertEquals, assertFalse, assertLess, assertRejects, assertThrows } from "../support/assert.ts";
import { sleep } from "../support/cameras.ts";
import { openAmong } from "./internals.ts";
import { lookalikes, plug, rig } from "./rig.ts";

const codeOf = async (run) => (await assertRejects(run, V4l2Error)).code;

/** A camera that forgets everything when it is unplugged, and whose frames hold `mark`. */
function webcam(name, { busInfo = "usb-1", mark = 0 } = {}) {
  const presses = [];
  const plugged = plug(({ controls }) => {
    controls.integer({ name: "Brightness", min: 0, max: 255, default: 128 });
    controls.button({ name: "Pan Reset", apply: () => void presses.push(1) });
    return {
      name,
      inputs: [{ name: "Front" }, { name: "Back" }],
      fill: ({ planes }) => void planes[0].data.fill(mark),
    };
  }, { busInfo });
  return { ...plugged, presses };
}

test("input, format, rate and controls are restored on the same Device, and buttons are not pressed again", async () => {
  using first = webcam("forgetful");
  using camera = await open(first.path);
  camera.inputs.select("Back");
  camera.setFormat({ width: 32, height: 16, fps: 100 });
  using stream = camera.capture({ reconnect: true });
  camera.controls.set({ brightness: 9, pan_reset: undefined });
  first.device.unregister();
  const error = await assertRejects(() => stream.read({ timeout: 30 }), V4l2Error, "reconnecting after ENODEV");
  assertEquals([error.code, stream.interruption.code, stream.closed], ["ETIMEDOUT", "ENODEV", false]);
  assertEquals(assertThrows(() => camera.controls.get("brightness"), V4l2Error).code, "ENODEV");
  const pending = stream.read();
  using second = webcam("forgetful");
  assertEquals([(await pending).format.width, stream.format.fps, stream.stats.reconnects], [32, 100, 1]);
  assertEquals([camera.inputs.current().name, camera.controls.get("brightness"), second.presses], ["Back", 9, []]);
});

test("a camera is followed to another node and port, and its identical twin is never taken for it", async () => {
  using ours = webcam("twin-a", { busInfo: "usb-1", mark: 1 });
  using _early = webcam("twin-b", { busInfo: "usb-2", mark: 2 });
  const nodes = lookalikes("twin-");
  using camera = openAmong(nodes, ours.path);
  using stream = camera.capture({ reconnect: true });
  using _late = webcam("twin-c", { busInfo: "usb-3", mark: 3 });
  (await stream.read()).release();
  ours.device.unregister();
  using _other = plug(() => ({ name: "twin-a" }), { card: "Another Model", busInfo: "usb-1" });
  assertEquals(await codeOf(() => stream.read({ timeout: 60 })), "ETIMEDOUT");
  using moved = webcam("twin-d", { busInfo: "usb-4", mark: 1 });
  assertEquals([(await stream.read()).data[0], camera.info.path, camera.info.busInfo], [1, moved.path, "usb-4"]);
});

test("waiting for a device ends on abort, on close and at its own time limit", async () => {
  const away = async (options) => {
    const made = await rig();
    const stream = made.camera.capture({ reconnect: true, ...options });
    made.device.unregister();
    return { camera: made.camera, stream };
  };
  const abort = new AbortController();
  setTimeout(() => abort.abort(new Error("enough")), 30);
  const aborted = await away({ signal: abort.signal });
  await assertRejects(() => aborted.stream.read(), Error, "enough");
  assertEquals(await codeOf(() => aborted.camera.reconnect({ timeout: 20 })), "ETIMEDOUT");
  await assertRejects(() => aborted.camera.reconnect({ signal: abort.signal }), Error, "enough");
  assertEquals(assertThrows(() => aborted.camera.capture({ reconnect: true }), V4l2Error).code, "ENODEV");

  const limited = await away({ reconnect: { timeout: 40 } });
  assertEquals([await codeOf(() => limited.stream.read()), limited.stream.closed], ["ENODEV", true]);

  const closed = await away();
  const waiters = Promise.all([codeOf(() => closed.stream.read()), codeOf(() => closed.camera.reconnect())]);
  await sleep(30);
  for (const { camera } of [aborted, limited, closed]) camera.close();
  assertEquals(await waiters, ["ECANCELED", "EBADF"]);
});

test("a capture that reconnects also starts on a device that was replugged while idle", async () => {
  using first = webcam("idle");
  using camera = await open(first.path);
  camera.controls.set("brightness", 4);
  const queue = camera.queue("capture");
  const events = camera.events();
  first.device.unregister();
  using _second = webcam("idle");
  assertEquals(assertThrows(() => camera.capture(), V4l2Error).code, "ENODEV");
  await camera.snapshot({ reconnect: true });
  assertEquals(camera.controls.get("brightness"), 4);
  assertEquals(assertThrows(() => queue.dequeue(), V4l2Error).code, "EBADF", "the old queue cannot reach the new node");
  assertEquals(await codeOf(() => events.next()), "ENODEV");
});

test("a stall restarts the stream, a refusal to restart is retried without spinning, and each reason is told once", async () => {
  let starts = 0;
  let crowded = false;
  const startStreaming = () => {
    starts++;
    if (crowded) throw new ErrnoError(ENOSPC);
  };
  using made = await rig(() => ({ queue: { startStreaming } }));
  const lost = [];
  using stream = made.camera.capture({ timeout: 150, reconnect: { onLost: ({ code }) => lost.push(code) } });
  (await stream.read()).release();
  made.source.stalled = crowded = true;
  while (stream.interruption?.code !== "ENOSPC") {
    await stream.read({ timeout: 20 }).then((frame) => frame.release(), () => {});
  }
  assertEquals(await codeOf(() => stream.read({ timeout: 200 })), "ETIMEDOUT");
  made.source.stalled = crowded = false;
  await stream.read();
  assertEquals([lost, stream.stats.reconnects], [["ETIMEDOUT", "ENOSPC"], 1]);
  assertLess(starts, 15);
});

test("a listener may close the stream, and one that throws ends it with that error", async () => {
  using made = await rig(() => ({ events: [abi.V4L2_EVENT_SOURCE_CHANGE] }));
  const change = () => made.source.node.queueEvent(abi.V4L2_EVENT_SOURCE_CHANGE, abi.V4L2_EVENT_SRC_CH_RESOLUTION);
  const closing = made.camera.capture({ reconnect: { onResumed: () => closing.close() } });
  change();
  assertEquals(await codeOf(() => closing.read()), "ECANCELED");
  const throwing = made.camera.capture({ reconnect: { onLost: () => JSON.parse("{") } });
  change();
  await assertRejects(() => throwing.read(), SyntaxError);
  assert(throwing.closed);
  assertThrows(() => made.camera.capture({ reconnect: "yes" }), TypeError, "a boolean, or an object");
});

test("too little USB bandwidth is called that, with what helps, and a smaller size then works", async () => {
  const queue = {
    startStreaming() {
      if (made.source.port.format.width > 16) throw new ErrnoError(ENOSPC);
    },
  };
  using made = await rig(() => ({ queue }));
  for (const reconnect of [false, true]) {
    const error = assertThrows(() => made.camera.capture({ width: 32, reconnect }), V4l2Error, "USB bandwidth");
    assertEquals([error.code, error.message.includes("Use MJPG, a smaller size")], ["ENOSPC", true]);
  }
  assertFalse((await made.camera.snapshot({ width: 16 })).released);
});

test("the measured rate survives a clock that wraps", async () => {
  const fill = (buffer) => void (buffer.timestamp = (950_000 + buffer.sequence * 10_000) % 1_000_000);
  using made = await rig(() => ({ fill, paced: false }));
  using stream = made.camera.capture();
  for (let read = 0; read < 10; read++) stream.readSync().release();
  assertEquals(stream.stats.fps, 100);
});
