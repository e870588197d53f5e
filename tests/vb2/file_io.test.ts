import { test } from "node:test";
import { V4L2_BUF_FLAG_KEYFRAME } from "../../ffi/abi/mod.ts";
import { EINVAL, EIO } from "../../ffi/errno.ts";
import { POLLIN, POLLOUT } from "../../ffi/handle.ts";
import { ErrnoError } from "../../vb2/mod.ts";
import { assert, assertEquals, assertGreater, assertRejects, assertThrows } from "../support/assert.ts";
import { App, bench, CAPTURE_MPLANE, outcome, OUTPUT, produce, refuse, SIZE } from "./support.ts";

/** The bytes that one read gives, or its errno. */
function read({ queue, app }, length) {
  const target = new Uint8Array(length);
  const count = queue.read(app, target);
  return count < 0 ? outcome(count) : [...target.subarray(0, count)];
}

test("reading starts the stream, and takes frames in parts without running them together", () => {
  using rig = bench({ minBuffers: 2 });
  assertEquals(read(rig, 2), "EAGAIN");
  produce(rig.queue, 1, 3);
  assertEquals(read(rig, 2), [1, 1]);
  assert(rig.app.poll(POLLIN) & POLLIN);
  produce(rig.queue, 2, 3);
  assertEquals([read(rig, 9), read(rig, 9), read(rig, 9)], [[1], [2, 2, 2], "EAGAIN"]);
  assertEquals(rig.queue.activeCount, 2);
});

test("reading skips the data offset and stops at the plane's end", () => {
  using rig = bench({ type: CAPTURE_MPLANE, setup: () => ({ sizes: [4] }) });
  rig.app.poll(POLLIN);
  const [plane] = rig.queue.nextBuffer.planes;
  plane.data.set([1, 2, 3, 4]);
  Object.assign(plane, { dataOffset: 1, bytesUsed: 99 });
  rig.queue.nextBuffer.done();
  assertEquals(read(rig, 9), [2, 3, 4]);
});

test("a read-once queue gives one whole frame, then the end of the file, and stops", () => {
  using rig = bench({ readOnce: true });
  read(rig, 1);
  produce(rig.queue, 5, 3);
  assertEquals([read(rig, 2), read(rig, 2), read(rig, 2)], [[5, 5], [5], []]);
  assertEquals([rig.queue.busy, rig.queue.owner, rig.mistakes], [false, undefined, []]);
});

test("file I/O and streaming ioctls shut each other out", () => {
  using rig = bench();
  rig.app.request(1);
  assertEquals(read(rig, 1), "EBUSY");
  rig.app.request(0);
  read(rig, 1);
  assertEquals([rig.app.request(1).status, rig.app.dequeue().status, rig.app.stop()], ["EBUSY", "EBUSY", "EBUSY"]);
  assertThrows(() => rig.app.map(0), ErrnoError, "in use by read or write");
  assertEquals(read({ queue: rig.queue, app: new App(rig.queue) }, 1), "EBUSY");
});

test("a read that cannot start leaves nothing behind", () => {
  for (
    const [options, expected] of [
      [{ io: ["mmap"] }, "EINVAL"],
      [{ type: OUTPUT }, "EINVAL"],
      [{ type: CAPTURE_MPLANE, setup: () => ({ sizes: [1, 1] }) }, "EBUSY"],
      [{ startStreaming: () => refuse(EIO) }, "EIO"],
    ]
  ) {
    using rig = bench(options);
    assertEquals([read(rig, 1), rig.queue.count, rig.queue.owner, rig.mistakes], [expected, 0, undefined, []]);
  }
});

test("writes fill a buffer before it is queued, and wait when the driver has them all", () => {
  using rig = bench({ type: OUTPUT, timestamps: "copy", setup: () => ({ sizes: [4] }) });
  const { app, queue } = rig;
  assertEquals([queue.write(app, Uint8Array.of(1, 2, 3)), queue.activeCount], [3, 0]);
  assertEquals(queue.write(app, Uint8Array.of(4, 5)), 1);
  assertEquals([...queue.nextBuffer.planes[0].payload], [1, 2, 3, 4]);
  assertGreater(queue.nextBuffer.timestamp, 0);
  assertEquals([outcome(queue.write(app, Uint8Array.of(5))), app.poll(POLLOUT)], ["EAGAIN", 0]);
  queue.nextBuffer.done();
  assertEquals(queue.write(app, Uint8Array.of(5)), 1);
});

test("each write is a buffer when the driver asks for that, and a refused one costs no buffer", () => {
  const prepareBuffer = ({ planes }) => planes[0].bytesUsed < 2 && refuse(EINVAL);
  using rig = bench({ type: OUTPUT, writeImmediately: true, prepareBuffer });
  assertEquals(outcome(rig.queue.write(rig.app, Uint8Array.of(1))), "EINVAL");
  assertEquals(rig.queue.write(rig.app, Uint8Array.of(7, 8)), 2);
  assertEquals([...rig.queue.nextBuffer.planes[0].payload], [7, 8]);
});

test("the pump passes on sound frames until the handler has had enough", async () => {
  let sequence = 0;
  using rig = bench({
    queueBuffer(buffer) {
      buffer.sequence = sequence++;
      setTimeout(() => buffer.done(buffer.sequence === 1 ? "error" : "done"));
    },
  });
  const seen = [];
  const pumping = rig.queue.pump((buffer) => seen.push(buffer.sequence) < 3);
  assertEquals([rig.app.request(1).status, read(rig, 1)], ["EBUSY", "EBUSY"]);
  await assertRejects(() => rig.queue.pump(() => {}), ErrnoError, "busy");
  await pumping;
  assertEquals([seen, rig.queue.busy, rig.mistakes], [[0, 2, 3], false, []]);
});

test("the pump feeds an output queue, and lets timers run beside a driver that is always ready", async () => {
  const sizes = new Set();
  using rig = bench({
    type: OUTPUT,
    queueBuffer(buffer) {
      sizes.add(buffer.planes[0].bytesUsed);
      rig.calls.length = 0;
      buffer.done();
    },
  });
  const controller = new AbortController();
  let frames = 0;
  const timer = setInterval(() => sizes.size > 1 && controller.abort(), 10);
  await rig.queue.pump(({ planes }) => void (frames++ % 2 && (planes[0].bytesUsed = 5)), controller.signal);
  clearInterval(timer);
  assertEquals([sizes, rig.queue.busy], [new Set([SIZE, 5]), false]);
});

test("a waiting pump ends with its signal or a release, and rejects when the queue or the handler fails", async () => {
  using rig = bench();
  const { queue } = rig;
  const controller = new AbortController();
  for (const end of [() => queue.release(), () => controller.abort()]) {
    const pumping = queue.pump(() => {}, controller.signal);
    end();
    await pumping;
  }
  const failing = queue.pump(() => {});
  queue.fail(new RangeError("unplugged"));
  await assertRejects(() => failing, RangeError, "unplugged");
  const throwing = queue.pump(() => Promise.reject(new TypeError("handler")));
  produce(queue, 0);
  await assertRejects(() => throwing, TypeError, "handler");
  assertEquals([queue.busy, rig.mistakes], [false, []]);
});

test("a frame is delivered even if the driver refuses its buffer afterwards, and then the queue fails", () => {
  using rig = bench();
  read(rig, 1);
  produce(rig.queue, 4, 2);
  rig.driver.prepareBuffer = () => refuse(EINVAL);
  assertEquals([read(rig, 9), read(rig, 9), rig.queue.failure.code], [[4, 4], "EIO", "EINVAL"]);
});

test("a buffer that has been read goes back to the driver without its frame's flags", () => {
  using rig = bench();
  read(rig, 1);
  rig.queue.nextBuffer.flags = V4L2_BUF_FLAG_KEYFRAME;
  produce(rig.queue, 1, 1);
  assertEquals([read(rig, 1), rig.queue.nextBuffer.flags], [[1], 0]);
});
