import { test } from "node:test";
import * as abi from "../../ffi/abi/mod.ts";
import { ENOSPC } from "../../ffi/errno.ts";
import { POLLERR, POLLIN, POLLOUT, POLLRDNORM } from "../../ffi/handle.ts";
import { assert, assertEquals, assertRejects, assertStrictEquals } from "../support/assert.ts";
import { App, bench, CAPTURE_MPLANE, OUTPUT, OUTPUT_MPLANE, produce, refuse, SIZE, stateOf } from "./support.ts";

test("the callbacks come in the kernel's order", () => {
  using rig = bench({ type: OUTPUT });
  const { app, queue, calls, mistakes } = rig;
  app.stream(1);
  queue.nextBuffer.done();
  app.dequeue();
  app.stop();
  app.request(0);
  assertEquals(calls, [
    "setup",
    "initBuffer 0",
    "validateOutput 0",
    "prepareBuffer 0",
    "prepareStreaming",
    "queueBuffer 0",
    "startStreaming",
    "finishBuffer 0",
    "stopStreaming",
    "unprepareStreaming",
    "cleanupBuffer 0",
  ]);
  assertEquals(mistakes, []);
});

test("a buffer's flags follow its state, and the application sees the driver's bytes in place", () => {
  using rig = bench();
  const { app, queue } = rig;
  app.request(1);
  assertEquals(stateOf(app.prepare(0)), "PREPARED");
  using mapping = app.map(0);
  assertEquals(stateOf(app.enqueue(0)), "MAPPED QUEUED");
  app.start();
  Object.assign(queue.nextBuffer, { sequence: 7, timestamp: 3_000_004.9 });
  produce(queue, 9, 100);
  assertEquals([mapping.bytes[0], mapping.bytes[SIZE - 1]], [9, 9]);
  assertEquals(stateOf(app.query(0)), "MAPPED DONE");
  mapping.close();
  const frame = app.dequeue();
  assertEquals([stateOf(frame), frame.bytesused, frame.sequence, frame.field], ["", 100, 7, abi.V4L2_FIELD_NONE]);
  assertEquals([frame.timestamp.tv_sec, frame.timestamp.tv_usec], [3, 4]);
});

test("a driver that finishes inside queueBuffer still answers QBUF with a queued buffer", () => {
  using rig = bench({ queueBuffer: (buffer) => buffer.done() });
  rig.app.request(1);
  rig.app.start();
  assertEquals(stateOf(rig.app.enqueue(0)), "QUEUED");
  assertEquals(rig.app.dequeue().status, "ok");
});

test("buffers come out in the order that the driver finished them", () => {
  using rig = bench();
  rig.app.stream(3);
  for (const index of [2, 0, 1]) rig.queue.buffer(index).done();
  assertEquals([0, 0, 0].map(() => rig.app.dequeue().index), [2, 0, 1]);
});

test("the driver starts only when it has its minimum of queued buffers", () => {
  using rig = bench({ minQueuedBuffers: 2 });
  const { app, queue } = rig;
  assertEquals([app.create(1).count, app.start()], [1, "EINVAL"]);
  assertEquals([app.request(1).count, app.start()], [3, "ok"]);
  app.enqueue(0);
  assertEquals([queue.streaming, queue.started, queue.activeCount], [true, false, 0]);
  app.enqueue(1);
  assertEquals([queue.started, queue.activeCount], [true, 2]);
});

test("a failed start keeps its buffers queued in order, however the driver left them", () => {
  using rig = bench({
    startStreaming(queue) {
      queue.buffer(2).done("queued");
      queue.buffer(1).done();
      refuse(ENOSPC);
    },
  });
  const { app, queue, calls, driver } = rig;
  assertEquals(app.stream(3), "ENOSPC");
  assertEquals([queue.failure.code, calls.at(-1), queue.queuedCount], ["ENOSPC", "unprepareStreaming", 3]);
  driver.startStreaming = undefined;
  calls.length = 0;
  assertEquals(app.start(), "ok");
  assertEquals(calls.slice(1, 4), ["queueBuffer 0", "queueBuffer 1", "queueBuffer 2"]);
  queue.release();
  assertEquals(rig.mistakes, []);
});

test("the QBUF that fails to start the driver leaves its buffer and its struct with the application", () => {
  using rig = bench({ type: CAPTURE_MPLANE, minQueuedBuffers: 2, startStreaming: () => refuse(ENOSPC) });
  const { app, queue } = rig;
  app.request(3);
  app.start();
  app.enqueue(0);
  const refused = app.enqueue(1);
  assertEquals([refused.status, refused.flags, refused.length, refused.planes[0].length], ["ENOSPC", 0, 8, 0]);
  assertEquals([queue.buffer(0).state, queue.buffer(1).state], ["queued", "dequeued"]);
  rig.driver.startStreaming = undefined;
  assertEquals([app.enqueue(1).status, queue.activeCount], ["ok", 2]);
});

test("after the last buffer, dequeuing gives EPIPE and poll stays ready until the driver resumes", () => {
  using rig = bench();
  const { app, queue } = rig;
  app.stream(2);
  queue.nextBuffer.flags |= abi.V4L2_BUF_FLAG_LAST;
  produce(queue, 1);
  assertEquals([stateOf(app.dequeue()), app.dequeue().status], ["LAST", "EPIPE"]);
  assertEquals(app.poll(POLLIN), POLLIN | POLLRDNORM);
  queue.lastDequeued = false;
  assertEquals([app.dequeue().status, app.poll(POLLIN), stateOf(app.enqueue(0))], ["EAGAIN", 0, "QUEUED"]);
});

test("a failed queue wakes its watchers, and gives EIO until it is stopped", () => {
  using rig = bench();
  const { app, queue } = rig;
  app.stream(1);
  let wakes = 0;
  const unwatch = queue.watch(() => wakes++);
  const cause = new Error("the sensor is gone");
  queue.fail(cause);
  unwatch();
  assertEquals([app.dequeue().status, app.enqueue(0).status, app.poll(POLLIN)], ["EIO", "EIO", POLLERR]);
  assertStrictEquals(queue.failure, cause);
  assertEquals([app.stop(), app.enqueue(0).status, app.start(), wakes], ["ok", "ok", "ok", 1]);
});

test("discarding marks finished buffers as errors and keeps their order", () => {
  using rig = bench();
  rig.app.stream(3);
  rig.queue.buffer(1).done();
  rig.queue.buffer(0).done();
  rig.queue.discardDone();
  rig.queue.buffer(2).done();
  const frames = [0, 0, 0].map(() => rig.app.dequeue());
  assertEquals(frames.map((frame) => `${frame.index}${stateOf(frame)}`), ["1ERROR", "0ERROR", "2"]);
});

test("an empty output buffer counts as full unless the queue allows it", () => {
  for (const [allowZeroBytesUsed, expected] of [[false, SIZE], [true, 0]]) {
    using rig = bench({ type: OUTPUT, allowZeroBytesUsed });
    rig.app.stream(1);
    assertEquals(rig.queue.nextBuffer.planes[0].bytesUsed, expected);
  }
});

test("eight planes each keep their own payload and data offset", () => {
  using rig = bench({ type: OUTPUT_MPLANE, setup: () => ({ sizes: Array(8).fill(100) }) });
  const { app, queue } = rig;
  app.request(1);
  const planes = Array.from({ length: 8 }, (_, i) => ({ bytesused: 50 + i, data_offset: 2 * i }));
  assertEquals(app.enqueue(0, { planes, length: 7 }).status, "EINVAL");
  assertEquals(app.enqueue(0, { planes: [{ bytesused: 5, data_offset: 5 }] }).status, "EINVAL");
  assertEquals(app.enqueue(0, { planes: [{ bytesused: 101 }] }).status, "EINVAL");
  assertEquals(app.enqueue(0, { planes }).status, "ok");
  assertEquals(queue.buffer(0).planes.map((plane) => plane.payload.length), [50, 49, 48, 47, 46, 45, 44, 43]);
});

test("timestamps, timecodes and frame flags are copied from output to capture, and find the buffer again", () => {
  using source = bench({ type: OUTPUT, timestamps: "copy" });
  using target = bench({ timestamps: "copy" });
  const flags = abi.V4L2_BUF_FLAG_TIMECODE | abi.V4L2_BUF_FLAG_KEYFRAME | abi.V4L2_BUF_FLAG_TSTAMP_SRC_SOE;
  source.app.request(1);
  const sent = source.app.buffer({ flags, field: abi.V4L2_FIELD_TOP, timestamp: { tv_sec: 5e9, tv_usec: 999_999 } });
  sent.timecode.frames = 12;
  source.app.send(abi.VIDIOC_QBUF, sent);
  target.app.stream(1);
  assertEquals(target.queue.findBuffer(0), undefined);
  target.queue.nextBuffer.copyMetadata(source.queue.buffer(0), true);
  produce(target.queue, 0);
  const { timestamp, timecode, field, flags: received } = target.app.dequeue();
  assertEquals([timestamp.tv_sec, timestamp.tv_usec, timecode.frames, field], [5e9, 999_999, 12, abi.V4L2_FIELD_TOP]);
  assertEquals(received, flags | abi.V4L2_BUF_FLAG_TIMESTAMP_COPY);
  assertEquals(target.queue.findBuffer(5e15 + 999_999).index, 0);
  target.app.stop();
  assertEquals(target.queue.findBuffer(5e15 + 999_999), undefined);
});

test("only the file that allocated may stream, and only its closing releases the queue", () => {
  using rig = bench();
  const { app, queue } = rig;
  const other = new App(queue);
  app.stream(1);
  const refused = [other.request(0), other.create(1), other.enqueue(0), other.dequeue(), other.export(0)];
  assertEquals(new Set([...refused.map((reply) => reply.status), other.stop()]), new Set(["EBUSY"]));
  assertEquals([other.query(0).status, other.create(0).index], ["ok", 1]);
  queue.release(other);
  assert(queue.streaming);
  queue.release(app);
  assertEquals([queue.busy, other.stream(1)], [false, "ok"]);
});

test("poll is an error until a capture queue streams and has been fed, and ignores the other direction", () => {
  using rig = bench({ io: ["mmap"] });
  const { app } = rig;
  assertEquals([app.poll(POLLIN), app.poll(POLLOUT)], [POLLERR, 0]);
  app.request(1);
  app.start();
  assertEquals(app.poll(POLLIN), POLLERR);
  app.enqueue(0);
  assertEquals(app.poll(POLLIN), 0);
});

test("a waiting dequeue shuts out others, and ends with a buffer, a stop or its signal", async () => {
  using rig = bench();
  const { app, queue } = rig;
  app.stream(2);
  const frame = app.buffer();
  const first = queue.dequeue(app, frame);
  assertEquals(app.dequeue().status, "EBUSY");
  queue.buffer(1).done();
  assertEquals([await first, frame.index], [0, 1]);

  const controller = new AbortController();
  const second = queue.dequeue(app, frame, controller.signal);
  controller.abort(new RangeError("enough"));
  await assertRejects(() => second, RangeError, "enough");

  const third = queue.dequeue(app, frame);
  app.stop();
  assertEquals([app.request(2).status, await third], ["EBUSY", -22]);
});

test("waiting for all buffers ends with the driver's last one", async () => {
  using rig = bench();
  rig.app.stream(2);
  const timer = setInterval(() => produce(rig.queue, 0), 1);
  await rig.queue.waitForAllBuffers();
  clearInterval(timer);
  assertEquals(rig.queue.doneCount, 2);
});

test("a buffer that a successful start returns unused is given to the driver again", () => {
  using rig = bench({ startStreaming: (queue) => queue.nextBuffer.done("queued") });
  rig.app.stream(2);
  assertEquals([rig.calls.slice(-2), rig.queue.activeCount], [["startStreaming", "queueBuffer 0"], 2]);
});
