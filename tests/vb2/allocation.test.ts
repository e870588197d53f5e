import { test } from "node:test";
import * as abi from "../../ffi/abi/mod.ts";
import { EIO, ENOMEM } from "../../ffi/errno.ts";
import { ErrnoError, Queue, RequestTable, VirtualAllocator } from "../../vb2/mod.ts";
import { assertEquals, assertThrows } from "../support/assert.ts";
import { bench, CAPTURE, CAPTURE_MPLANE, produce, refuse, SIZE, USERPTR } from "./support.ts";

/** An allocator with room for so many planes. */
function scarce(room) {
  const plenty = new VirtualAllocator();
  const allocator = {
    live: 0,
    allocate(length) {
      if (allocator.live === room) refuse(ENOMEM);
      const memory = plenty.allocate(length);
      allocator.live++;
      return { data: memory.data, descriptor: memory.descriptor, release: () => (allocator.live--, memory.release()) };
    },
  };
  return allocator;
}

test("the count is held between the queue's minimum and maximum, and the driver has the last word", () => {
  using rig = bench({ minBuffers: 3, maxBuffers: 40 });
  assertEquals([1, 5, 2 ** 32 - 1].map((count) => rig.app.request(count, USERPTR).count), [3, 5, 40]);
  assertEquals(rig.app.create(1).status, "ENOBUFS");
  rig.driver.setup = () => ({ sizes: [SIZE], count: 4 });
  assertEquals(rig.app.request(9).count, 4);
});

test("after a short allocation the driver is asked again, and what it accepts is granted", () => {
  const asked = [];
  using rig = bench({ allocator: scarce(3), setup: ({ count }) => (asked.push(count), { sizes: [SIZE] }) });
  assertEquals([rig.app.request(8).count, asked], [3, [8, 3]]);
});

test("a short allocation that the driver cannot use is unwound, half-made buffers included", () => {
  const allocator = scarce(5);
  using rig = bench({ type: CAPTURE_MPLANE, allocator, setup: () => ({ sizes: [10, 10], count: 4 }) });
  const reply = rig.app.request(8);
  assertEquals([reply.status, reply.count, allocator.live, rig.queue.busy], ["ENOMEM", 8, 0, false]);
  assertEquals(rig.calls, ["setup", "initBuffer 0", "initBuffer 1", "setup", "cleanupBuffer 0", "cleanupBuffer 1"]);
});

test("a buffer that the driver refuses to initialise ends the allocation there", () => {
  using rig = bench({ initBuffer: ({ index }) => index === 2 && refuse(EIO) });
  assertEquals(rig.app.request(4).count, 2);
});

test("created buffers may be larger than the format but not smaller, and fill the gaps that removal leaves", () => {
  using rig = bench({ maxBuffers: 8 });
  const { app } = rig;
  app.request(6);
  assertEquals(
    [app.create(1, [SIZE - 1]).status, app.create(1, [SIZE], { memory: USERPTR }).status],
    ["EINVAL", "EINVAL"],
  );
  app.enqueue(4);
  assertEquals([app.remove(3, 2).status, app.remove(1, 3).status, app.remove(0, 2).status], ["EBUSY", "ok", "EINVAL"]);
  const { index, count } = app.create(5, [2 * SIZE]);
  assertEquals([index, count, app.query(3).length, app.query(0).length], [1, 3, 2 * SIZE, SIZE]);
});

test("a mapping outlives its buffer, and never shows the next one's frames", () => {
  using rig = bench();
  rig.app.stream(1);
  using orphan = rig.app.map(0);
  produce(rig.queue, 1);
  rig.app.stop();
  assertEquals(rig.app.stream(1), "ok");
  produce(rig.queue, 2);
  assertEquals(orphan.bytes[SIZE - 1], 1);
});

test("mmap takes only the cookies that the queue gave out, up to the plane's last page", () => {
  using rig = bench({ offsetBase: 2 ** 30 });
  assertThrows(() => rig.queue.mmap(2 ** 30, 1), ErrnoError, "no MMAP buffers");
  rig.app.request(2);
  const { offset } = rig.app.query(1).m;
  assertEquals(offset, 2 ** 30 + 8 * 4096);
  rig.queue.mmap(offset, 8192).close();
  for (const bad of [0, offset + 1, offset + 4096, offset + 8 * 4096, NaN]) {
    assertThrows(() => rig.queue.mmap(bad, 1), ErrnoError, "no plane at offset");
  }
  for (const bad of [0, -1, 2 ** 20, 1.5]) assertThrows(() => rig.queue.mmap(offset, bad), ErrnoError, "Cannot map");
});

test("cache hints skip the memory's synchronisation, on queues that allow them", () => {
  for (
    const [cacheHints, expected] of [[true, ["finish", "prepare"]], [false, "prepare finish prepare finish".split(" ")]]
  ) {
    const synced = [];
    const allocate = (length) =>
      Object.assign(new VirtualAllocator().allocate(length), {
        prepare: () => (synced.push("prepare"), 0),
        finish: () => (synced.push("finish"), 0),
      });
    using rig = bench({ cacheHints, allocator: { allocate }, queueBuffer: (buffer) => buffer.done() });
    assertEquals(rig.app.request(1, undefined, { flags: abi.V4L2_MEMORY_FLAG_NON_COHERENT }).flags, Number(cacheHints));
    rig.app.start();
    for (const flags of [abi.V4L2_BUF_FLAG_NO_CACHE_CLEAN, abi.V4L2_BUF_FLAG_NO_CACHE_INVALIDATE]) {
      rig.app.enqueue(0, { flags });
      rig.app.dequeue();
    }
    assertEquals(synced, expected);
  }
});

test("a struct at an odd address works like any other", () => {
  using rig = bench();
  const request = new abi.v4l2_create_buffers(new Uint8Array(300).subarray(1));
  request.format.type = CAPTURE;
  assertEquals(rig.app.send(abi.VIDIOC_CREATE_BUFS, request, { memory: USERPTR }).max_num_buffers, 32);
});

test("options that make no sense are refused by name", () => {
  const make = (options) => () => new Queue({ type: CAPTURE, setup: () => ({ sizes: [1] }), ...options });
  assertThrows(() => new Queue(), TypeError, "\"type\"");
  assertThrows(make({ type: 99 }), TypeError, "not 99");
  assertThrows(make({ setup: undefined }), TypeError, "\"setup\"");
  assertThrows(make({ queueBuffer: 3 }), TypeError, "\"queueBuffer\" must be a function");
  assertThrows(make({ maxBuffers: 0 }), RangeError, "\"maxBuffers\"");
  assertThrows(make({ minQueuedBuffers: 32 }), RangeError, "needs 33 buffers");
  assertThrows(make({ io: ["write"] }), TypeError, "not write");
  assertThrows(make({ io: ["userptr"], allocator: scarce(1) }), TypeError, "not userptr");
  assertThrows(make({ requiresRequests: true }), TypeError, "needs requests");
  assertThrows(make({ requests: new RequestTable(), minQueuedBuffers: 1 }), TypeError, "minQueuedBuffers");
});
