// What a queue takes from the application's structs, and what it writes back.
import { test } from "node:test";
import * as abi from "../../ffi/abi/mod.ts";
import { POLLERR, POLLIN } from "../../ffi/handle.ts";
import { closeDescriptor, createMemfd } from "../../ffi/memfd.ts";
import { ENOSPC } from "../../vb2/mod.ts";
import { assertEquals } from "../support/assert.ts";
import { bench, CAPTURE_MPLANE, DMABUF, MMAP, OUTPUT, OUTPUT_MPLANE, produce, refuse, SIZE } from "./support.ts";

const { V4L2_BUF_FLAG_KEYFRAME: KEYFRAME, V4L2_BUF_FLAG_LAST: LAST, V4L2_BUF_FLAG_M2M_HOLD_CAPTURE_BUF: HOLD } = abi;

test("an output buffer holds one field or one frame, so ALTERNATE is refused", () => {
  for (const type of [OUTPUT, OUTPUT_MPLANE]) {
    using rig = bench({ type });
    rig.app.request(1);
    const field = abi.V4L2_FIELD_ALTERNATE;
    assertEquals([rig.app.prepare(0, { field }).status, rig.app.enqueue(0, { field }).status], ["EINVAL", "EINVAL"]);
    assertEquals(rig.app.enqueue(0, { field: abi.V4L2_FIELD_TOP }).status, "ok");
  }
});

test("an output payload may fill its plane and no more", () => {
  using rig = bench({ type: OUTPUT });
  rig.app.request(1);
  assertEquals([SIZE + 1, SIZE].map((bytesused) => rig.app.enqueue(0, { bytesused }).status), ["EINVAL", "ok"]);
});

test("an application can set only the flags that its direction and its queue allow", () => {
  const cases = [
    [{}, 0],
    [{ type: OUTPUT }, KEYFRAME | LAST],
    [{ type: OUTPUT, holdCapture: true }, KEYFRAME | LAST | HOLD],
  ];
  for (const [options, kept] of cases) {
    using rig = bench(options);
    rig.app.request(1);
    rig.app.enqueue(0, { flags: KEYFRAME | LAST | HOLD });
    assertEquals(rig.queue.buffer(0).flags, kept);
  }
});

test("an output buffer flagged LAST does not end its queue", () => {
  using rig = bench({ type: OUTPUT, queueBuffer: (buffer) => buffer.done() });
  rig.app.request(1);
  rig.app.start();
  rig.app.enqueue(0, { flags: LAST });
  assertEquals([rig.app.dequeue().status, rig.app.dequeue().status], ["ok", "EAGAIN"]);
});

test("a buffer that is queued again has lost its last frame's number, time and hold", () => {
  using rig = bench();
  rig.app.stream(1);
  Object.assign(rig.queue.nextBuffer, { sequence: 7, timestamp: 5_000_006, held: true }).done();
  const stamps = ({ sequence, timestamp }) => [sequence, timestamp.tv_sec, timestamp.tv_usec];
  assertEquals([stamps(rig.app.dequeue()), stamps(rig.app.enqueue(0))], [[7, 5, 6], [0, 0, 0]]);
  assertEquals(rig.queue.nextBuffer.held, false);
});

test("a reply leaves none of the application's bytes in the fields that it owns", () => {
  using rig = bench({ type: CAPTURE_MPLANE });
  rig.app.request(1);
  const struct = rig.app.buffer({ reserved2: 9, request_fd: 9 });
  for (const part of [struct.timestamp, struct.timecode, struct.planes[0]]) part.bytes.fill(0xff);
  rig.app.send(abi.VIDIOC_QUERYBUF, struct);
  const cleared = [...struct.timestamp.bytes, ...struct.timecode.bytes, ...struct.planes[0].bytes.subarray(16)];
  assertEquals(new Set([...cleared, struct.reserved2, struct.request_fd]), new Set([0]));
});

test("a dequeue with too few planes is refused, and the frame waits", () => {
  using rig = bench({ type: CAPTURE_MPLANE, setup: () => ({ sizes: [8, 8] }) });
  rig.app.stream(1);
  produce(rig.queue, 1);
  assertEquals([1, 2].map((length) => rig.app.dequeue({ length }).status), ["EINVAL", "ok"]);
});

test("buffers say when their timestamps are taken", () => {
  using rig = bench({ timestampSource: "start-of-exposure" });
  rig.app.request(1);
  assertEquals(rig.app.query(0).flags, abi.V4L2_BUF_FLAG_TIMESTAMP_MONOTONIC | abi.V4L2_BUF_FLAG_TSTAMP_SRC_SOE);
});

test("created buffers must be as coherent as those that exist", () => {
  using rig = bench({ cacheHints: true });
  const flags = abi.V4L2_MEMORY_FLAG_NON_COHERENT;
  rig.app.request(1, MMAP, { flags });
  assertEquals([rig.app.create(1).status, rig.app.create(1, [SIZE], { flags }).status], ["EINVAL", "ok"]);
});

test("an export takes no flags but the access mode and close-on-exec", () => {
  using rig = bench();
  rig.app.request(1);
  assertEquals(rig.app.export(0, { flags: 0x800 }).status, "EINVAL");
});

test("a v4l2_buffer works at any address, and as plain bytes", () => {
  using rig = bench();
  rig.app.stream(2);
  for (const [index, offset] of [1, 4].entries()) {
    produce(rig.queue, 1, 10 + index);
    const struct = new abi.v4l2_buffer(new Uint8Array(100).subarray(offset));
    Object.assign(struct, { type: rig.queue.type, memory: MMAP });
    assertEquals(rig.queue.ioctl(rig.app, abi.VIDIOC_DQBUF, new abi.Struct(88, struct.bytes)), 0);
    assertEquals([struct.index, struct.bytesused, struct.length], [index, 10 + index, SIZE]);
    assertEquals(rig.app.send(abi.VIDIOC_QBUF, struct).status, "ok");
  }
});

test("a multi-planar struct at an odd address reaches its planes, and an index past 2 ** 31 names no buffer", () => {
  using rig = bench({ type: CAPTURE_MPLANE });
  rig.app.request(1);
  const aligned = rig.app.buffer();
  const struct = new abi.v4l2_buffer(new Uint8Array(100).subarray(1));
  struct.bytes.set(aligned.bytes);
  assertEquals(
    [rig.app.send(abi.VIDIOC_QBUF, struct).status, struct.length, aligned.planes[0].length],
    ["ok", 1, SIZE],
  );
  assertEquals(rig.app.query(2 ** 32 - 1).status, "EINVAL");
});

test("a struct that is too short gives EFAULT and takes no frame", () => {
  using rig = bench();
  rig.app.stream(1);
  produce(rig.queue, 1);
  for (const request of [abi.VIDIOC_DQBUF, abi.VIDIOC_QBUF, abi.VIDIOC_QUERYBUF, abi.VIDIOC_CREATE_BUFS]) {
    assertEquals(rig.app.send(request, new abi.Struct(0, rig.app.buffer().bytes.subarray(0, 87))).status, "EFAULT");
  }
  assertEquals(rig.app.dequeue().status, "ok");
});

test("each buffer carries its own field, in both directions", () => {
  const fields = [abi.V4L2_FIELD_TOP, abi.V4L2_FIELD_BOTTOM, abi.V4L2_FIELD_INTERLACED_BT, abi.V4L2_FIELD_SEQ_TB];
  using camera = bench();
  using display = bench({ type: OUTPUT });
  camera.app.stream(4);
  display.app.request(4);
  display.app.start();
  for (const [index, field] of fields.entries()) {
    Object.assign(camera.queue.nextBuffer, { field }).done();
    display.app.enqueue(index, { field });
  }
  assertEquals(fields.map((_, index) => display.queue.buffer(index).field), fields);
  display.queue.returnBuffers("done");
  for (const { app } of [camera, display]) assertEquals(fields.map(() => app.dequeue().field), fields);
});

test("timestamps are right on both sides of a second, in any order", () => {
  using rig = bench({ queueBuffer: (buffer) => Object.assign(buffer, { timestamp: times.shift() }).done() });
  const pairs = [
    [5, 0],
    [5, 999_999],
    [6, 0],
    [5, 999_999],
    [0, 1],
    [2 ** 32 + 3, 7],
    [2 ** 32 + 3, 8],
    [-1, 5],
    [-1, 6],
  ];
  const times = pairs.map(([seconds, microseconds]) => seconds * 1e6 + microseconds);
  rig.app.stream(pairs.length);
  assertEquals(pairs.map(() => rig.app.dequeue().timestamp).map(({ tv_sec, tv_usec }) => [tv_sec, tv_usec]), pairs);
});

test("a buffer shows as mapped until the last of its mappings is closed", () => {
  using rig = bench();
  rig.app.request(1);
  const mappings = [0, 1, 2].map(() => rig.app.map(0));
  const mapped = [2, 0, 1].map((which) => (mappings[which].close(), rig.queue.buffer(0).mapped));
  assertEquals(mapped, [true, true, false]);
});

test("created buffers must have as many planes as the format", () => {
  using rig = bench({ type: CAPTURE_MPLANE, setup: () => ({ sizes: [8, 8] }) });
  assertEquals([[8], [8, 8, 8], [8, 8]].map((sizes) => rig.app.create(1, sizes).status), ["EINVAL", "EINVAL", "ok"]);
});

test("a driver's refusal of a short allocation is its own errno for REQBUFS, and ENOMEM for CREATE_BUFS", () => {
  using rig = bench({ maxBuffers: 2, setup: ({ count }) => count === 2 ? refuse(ENOSPC) : { sizes: [8], count: 3 } });
  assertEquals([rig.app.request(1).status, rig.app.create(1).status, rig.queue.count], ["ENOSPC", "ENOMEM", 0]);
});

test("a queue whose buffers have all been replaced waits for one to be queued again", () => {
  using rig = bench({ queueBuffer: (buffer) => buffer.done() });
  rig.app.stream(1);
  rig.app.dequeue();
  assertEquals(rig.app.poll(POLLIN), 0);
  rig.app.remove(0, 1);
  rig.app.create(1);
  assertEquals(rig.app.poll(POLLIN), POLLERR);
});

test("a DMABUF payload is measured against the size that its plane needs, even after a refusal", () => {
  using rig = bench({ type: OUTPUT });
  const fd = createMemfd("payload", 2 * SIZE);
  rig.app.request(1, DMABUF);
  assertEquals([rig.app.enqueue(0, { m: { fd: -1 } }).status, rig.app.query(0).length], ["EINVAL", SIZE]);
  const answers = [SIZE + 1, SIZE].map((bytesused) =>
    rig.app.enqueue(0, { m: { fd }, length: 2 * SIZE, bytesused }).status
  );
  assertEquals(answers, ["EINVAL", "ok"]);
  closeDescriptor(fd);
});
