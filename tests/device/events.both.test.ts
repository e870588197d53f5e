import { test } from "node:test";
import * as abi from "../../ffi/abi/mod.ts";
import { open, V4l2Error } from "../../mod.ts";
import { assert, assertEquals, assertGreater, assertLess, assertRejects, assertThrows } from "../support/assert.ts";
import { cameras, sleep, SMALL } from "../support/cameras.ts";
import { onKernel, vicodecEncoder } from "../support/machine.ts";

const path = () => onKernel ? cameras[0].path() : "virtual:camera?id=events";
const [{ switchControl }] = cameras;
const next = async (events) => (await events.next()).value;

test("control events come alongside streaming on one handle, from this handle and from others", async () => {
  using camera = await open(path());
  using other = await open(path());
  using events = camera.events({ controls: ["brightness", switchControl] });
  const heard = (async () => [await next(events), await next(events)])();
  let count = 0;
  for await (const _ of camera.frames(SMALL)) {
    if (++count === 2) other.controls.set("brightness", 77);
    if (count === 4) camera.controls.set(switchControl, true);
    if (count === 6) break;
  }
  const [first, second] = await heard;
  camera.controls.reset("brightness", switchControl);
  assertEquals([first.type, first.name, first.id], ["control", "brightness", abi.V4L2_CID_BRIGHTNESS]);
  assertEquals([first.value, first.changes, first.max], [77, ["value"], camera.controls.describe("brightness").max]);
  assertEquals([second.name, second.value], [switchControl, true]);
  assertGreater(second.timestamp, first.timestamp);
});

test("listeners on one device each get their own events, and closing one leaves the others subscribed", async () => {
  using camera = await open(path());
  using all = camera.events({ types: ["control"] });
  using some = camera.events({ controls: ["contrast"] });
  const pending = [next(all), next(some)];
  camera.controls.set("saturation", 10);
  camera.controls.set("contrast", 11);
  assertEquals((await Promise.all(pending)).map(({ name }) => name), ["saturation", "contrast"]);
  assertEquals((await next(all)).name, "contrast");
  camera.controls.set("contrast", 12);
  using late = camera.events({ controls: ["contrast"] });
  assertEquals((await next(some)).value, 12);
  all.close();
  camera.controls.set("contrast", 13);
  assertEquals([(await next(some)).value, (await next(late)).value], [13, 13]);
  camera.controls.reset("saturation", "contrast");
});

test("the second of two events comes though the device is busy when it is asked for", async () => {
  using camera = await open(path());
  using events = camera.events({ controls: ["contrast", "saturation"], signal: AbortSignal.timeout(20_000) });
  camera.controls.set("contrast", 21);
  camera.controls.set("saturation", 22);
  assertEquals((await next(events)).value, 21);
  const reading = camera.controls.getAsync("contrast");
  assertEquals([(await next(events)).value, await reading], [22, 21]);
  camera.controls.reset("contrast", "saturation");
});

test("a wait for events ends on close, on abort and with the device", async () => {
  using camera = await open(path());
  const abort = new AbortController();
  const streams = [undefined, abort.signal, undefined].map((signal) =>
    camera.events({ controls: ["saturation"], signal })
  );
  const [closed, aborted, orphaned] = streams.map((events) => events.next());
  await sleep(50);
  const dequeue = () => assertThrows(() => camera.ioctl(abi.VIDIOC_DQEVENT, new abi.v4l2_event()), V4l2Error).code;
  await streams[0].return();
  assert((await closed).done);
  abort.abort(new Error("enough"));
  await assertRejects(() => aborted, Error, "enough");
  streams[2].close();
  assert((await orphaned).done);
  camera.controls.set("saturation", 1);
  assertEquals(dequeue(), "ENOENT", "the driver has been told to stop");
  camera.controls.reset("saturation");
  const last = camera.events().next();
  camera.close();
  assert((await last).done);
});

test("events that the driver does not send, and bad options, are refused", async () => {
  using camera = await open(path());
  assertThrows(() => camera.events({ types: ["control", "motion"] }), V4l2Error, "sends no motion events");
  assertThrows(() => camera.events({ types: ["ctrl"] }), TypeError, "one of control, source-change");
  assertThrows(() => camera.events({ controls: ["contrust"] }), TypeError, "contrast");
});

if (onKernel) {
  test("an encoder that is told to stop announces the end of its stream", async () => {
    using encoder = await open(vicodecEncoder());
    using events = encoder.events({ types: ["end-of-stream"] });
    for (const queue of [encoder.queue("output"), encoder.queue("capture")]) {
      queue.enqueue(0);
      if (queue.direction === "capture") queue.enqueue(1);
      queue.start();
    }
    encoder.ioctl(abi.VIDIOC_ENCODER_CMD, Object.assign(new abi.v4l2_encoder_cmd(), { cmd: abi.V4L2_ENC_CMD_STOP }));
    assertEquals((await next(events)).type, "end-of-stream");
  });
} else {
  test("vsync, motion and a driver's own events carry their payloads", async () => {
    const { rig } = await import("./rig.ts");
    const own = abi.V4L2_EVENT_PRIVATE_START + 1;
    using made = await rig(() => ({ events: [abi.V4L2_EVENT_VSYNC, abi.V4L2_EVENT_MOTION_DET, own] }));
    using events = made.camera.events({ types: ["vsync", "motion", own] });
    const { node } = made.source;
    node.queueEvent(abi.V4L2_EVENT_VSYNC, abi.V4L2_FIELD_TOP);
    node.queueEvent(
      abi.V4L2_EVENT_MOTION_DET,
      Object.assign(new abi.v4l2_event_motion_det(), { region_mask: 5 }).bytes,
    );
    node.queueEvent(own, Uint8Array.of(7, 8));
    const [vsync, motion, other] = [await next(events), await next(events), await next(events)];
    assertEquals([vsync.field, motion.regions, other.code, other.data[1]], [abi.V4L2_FIELD_TOP, 5, own, 8]);
  });

  test("a frame-sync event names each frame ahead of its buffer", async () => {
    using camera = await open(path());
    using events = camera.events({ types: ["frame-sync"] });
    using stream = camera.capture(SMALL);
    const event = await next(events);
    using frame = await stream.read();
    assertEquals(event.type, "frame-sync");
    assertLess(Math.abs(event.frame - frame.sequence), 3);
  });
}
