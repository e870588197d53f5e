// Habits of hardware drivers, as their sources show them, on small drivers that share just that habit.
import { test } from "node:test";
import * as abi from "../../ffi/abi/mod.ts";
import { encodeTiming } from "../../ffi/dv_timings.ts";
import { EACCES, EBUSY, EFAULT, EILSEQ, EINVAL, EIO, EPIPE, EREMOTE, ETIMEDOUT } from "../../ffi/errno.ts";
import { open, V4l2Error } from "../../mod.ts";
import { assertEquals, assertRejects, assertThrows } from "../support/assert.ts";
import { firstCamera } from "./internals.ts";
import { lookalikes, plug, rig } from "./rig.ts";

test("a webcam keeps its rate when its format is named again, and takes a new size's own", async () => {
  using made = await rig(() => ({
    ioctls: {
      VIDIOC_S_FMT(_format, { next }) {
        const result = next();
        made.source.port.interval = { numerator: 1, denominator: 200 };
        return result;
      },
    },
  }));
  const { camera } = made;
  assertEquals(camera.setFormat({ fps: 100 }).fps, 100);
  assertEquals((await camera.snapshot({ format: "GREY" })).format.fps, 100);
  assertEquals(camera.setFormat({ width: 32, height: 16 }).fps, 200);
});

/** Whoever sets a format or a rate has the device, until it asks for no buffers. */
function reserving() {
  let owner;
  const reserve = (_argument, { file, next }) => (owner ??= file) === file ? next() : -EBUSY;
  const VIDIOC_REQBUFS = (request, call) => {
    const result = reserve(request, call);
    if (result === 0 && request.count === 0) owner = undefined;
    return result;
  };
  return { ioctls: { VIDIOC_S_FMT: reserve, VIDIOC_S_PARM: reserve, VIDIOC_REQBUFS } };
}

test("setting a format, or being refused a rate, does not lock other programs out of a webcam", async () => {
  using made = await rig(reserving);
  using other = await open(made.path);
  made.camera.setFormat({ width: 32, height: 16 });
  assertEquals((await other.snapshot()).format.width, 32);
  assertThrows(() => made.camera.capture({ fps: 7, match: "exact" }), V4l2Error, "It offers 200, 100");
  assertEquals((await other.snapshot()).format.width, 32);
});

test("setting a rate leaves the buffers of a queue alone", async () => {
  using made = await rig();
  const queue = made.camera.queue("capture");
  made.camera.setFormat({ fps: 100 });
  queue.enqueue(0);
  queue.start();
  await queue.wait({ timeout: 2000 });
  assertEquals(queue.dequeue(), 0);
});

test("whatever a webcam's firmware answers to a control is put into words", async () => {
  let answer;
  using made = await rig(({ controls }) => {
    controls.integer({ name: "Gain", min: 0, max: 9, default: 0 });
    controls.integer({ name: "Focus", min: 0, max: 9, default: 0, flags: abi.V4L2_CTRL_FLAG_INACTIVE });
    return { ioctls: { VIDIOC_S_EXT_CTRLS: () => -answer, VIDIOC_G_EXT_CTRLS: () => -answer } };
  });
  const { controls } = made.camera;
  for (answer of [EACCES, EILSEQ, EIO, EPIPE]) {
    assertThrows(() => controls.set("focus", 1), V4l2Error, "focus is inactive. Turn off the automatic mode");
  }
  const words = { [EILSEQ]: "present state", [EPIPE]: "firmware", [ETIMEDOUT]: "in time", [EREMOTE]: "power" };
  for (answer of Object.keys(words)) assertThrows(() => controls.set("gain", 1), V4l2Error, words[answer]);
  answer = EBUSY;
  assertThrows(() => controls.get("gain"), V4l2Error, "not ready");
});

test("a start that fails, and memory that the hardware cannot reach, come with what helps", async () => {
  using slow = await rig(() => ({ ioctls: { VIDIOC_STREAMON: () => -EIO } }));
  assertThrows(() => slow.camera.capture(), V4l2Error, "a smaller size, a lower rate");
  using contiguous = await rig(() => ({ ioctls: { VIDIOC_QBUF: () => -EFAULT } }));
  assertThrows(() => contiguous.camera.capture({ memory: "userptr" }), V4l2Error, "contiguous");
  await assertRejects(() => open("/dev/null/video0"), V4l2Error, "no such device");
});

test("a loopback that has no format until it has a writer says so", async () => {
  const none = () => -EINVAL;
  const ioctls = { VIDIOC_ENUM_FMT: none, VIDIOC_G_FMT: none, VIDIOC_TRY_FMT: none, VIDIOC_S_FMT: none };
  using made = await rig(() => ({ ioctls }));
  for (const options of [{}, { format: "YUYV" }]) {
    assertThrows(() => made.camera.capture(options), V4l2Error, "the program that writes to it");
  }
});

test("looking for the first camera opens no node after it, since that can wake or retune hardware", () => {
  using first = plug(() => ({ name: "order-a" }));
  using _second = plug(() => ({ name: "order-b" }));
  const nodes = lookalikes("order-");
  const opened = [];
  assertEquals(firstCamera({ ...nodes, open: (path) => (opened.push(path), nodes.open(path)) }), first.path);
  assertEquals(opened, [first.path]);
});

/** How many starts it takes to get a frame from a receiver that announces a source change at every start. */
async function startsUntilFrame(capabilities, ioctls) {
  let starts = 0;
  using made = await rig(() => ({
    events: [abi.V4L2_EVENT_SOURCE_CHANGE],
    ioctls: {
      ...ioctls,
      VIDIOC_ENUMINPUT: (input, { next }) => next() || void (input.capabilities = capabilities),
      VIDIOC_STREAMON(_type, { file, next }) {
        starts++;
        file.queueEvent(abi.V4L2_EVENT_SOURCE_CHANGE, abi.V4L2_EVENT_SRC_CH_RESOLUTION);
        return next();
      },
    },
  }));
  await made.camera.capture({ reconnect: true }).read({ timeout: 2000 });
  return starts;
}

test("an HDMI receiver whose measured clock jitters does not restart the stream for ever", async () => {
  const blanking = { frontPorch: 1, sync: 1, backPorch: 1 };
  const measure = (pixelClock) =>
    encodeTiming({
      ...{ width: 16, height: 8, pixelClock, aspect: {} },
      ...{ horizontal: blanking, vertical: blanking, secondField: blanking },
    }).bytes;
  let readings = 0;
  let current = measure(1);
  const starts = await startsUntilFrame(abi.V4L2_IN_CAP_DV_TIMINGS, {
    VIDIOC_QUERY_DV_TIMINGS: ({ bytes }) => bytes.set(measure(148_500_000 + 1000 * readings++)),
    VIDIOC_S_DV_TIMINGS: ({ bytes }) => void (current = bytes.slice()),
    VIDIOC_G_DV_TIMINGS: ({ bytes }) => bytes.set(current),
  });
  assertEquals(starts, 1);
});

test("nor does an analogue decoder that announces a change at every start", async () => {
  assertEquals(await startsUntilFrame(abi.V4L2_IN_CAP_STD, { VIDIOC_QUERYSTD: () => -EBUSY }), 1);
});
