import { test } from "node:test";
import { V4L2_FIELD_INTERLACED } from "../../ffi/abi/mod.ts";
import { VideobufQueue } from "../../vb2/mod.ts";
import { assertEquals, assertThrows } from "../support/assert.ts";
import { App, outcome, produce } from "./support.ts";

function firstGeneration(options = {}) {
  const calls = [];
  const queue = new VideobufQueue({
    debug: true,
    onMistake: (error) => calls.push(error.message),
    setup: (count) => ({ size: 3, count: Math.max(count, 2) }),
    prepare: ({ index }, field) => calls.push(`prepare ${index} ${field}`),
    queue: ({ index }) => calls.push(`queue ${index}`),
    release: ({ index }) => calls.push(`release ${index}`),
    ...options,
  });
  return { queue, calls, app: new App(queue), [Symbol.dispose]: () => queue.release() };
}

test("the four callbacks stream, and each buffer in use is released once", async () => {
  using rig = firstGeneration({ field: V4L2_FIELD_INTERLACED });
  const { app, queue, calls } = rig;
  app.stream(2);
  setTimeout(() => produce(queue, 1));
  await queue.waitOn(queue.buffer(0));
  assertEquals(app.dequeue().field, V4L2_FIELD_INTERLACED);
  queue.stop();
  assertEquals(queue.mmapFree(), 0);
  assertEquals(calls, ["prepare 0 4", "prepare 1 4", "queue 0", "queue 1", "release 0", "release 1"]);
});

test("buffers are not freed while one is mapped", () => {
  using rig = firstGeneration();
  rig.app.request(2);
  const mapping = rig.app.map(1);
  assertEquals([outcome(rig.queue.mmapFree()), rig.queue.count], ["EBUSY", 2]);
  mapping.close();
  assertEquals([rig.queue.mmapFree(), rig.queue.count], [0, 0]);
});

test("reading one frame stops after it, and reading the stream runs on across frames", () => {
  for (const [read, bytes, running] of [["one", [1, 1, 1], false], ["stream", [1, 1, 1, 2, 2], true]]) {
    using rig = firstGeneration({ read });
    const target = new Uint8Array(5);
    assertEquals(outcome(rig.queue.read(rig.app, target)), "EAGAIN");
    produce(rig.queue, 1);
    if (read === "stream") produce(rig.queue, 2);
    assertEquals([...target.subarray(0, rig.queue.read(rig.app, target))], bytes);
    assertEquals(rig.queue.streaming, running);
    rig.queue.stop();
    assertEquals(rig.queue.count, 0);
  }
});

test("a missing callback is named", () => {
  assertThrows(() => firstGeneration({ release: undefined }), TypeError, "\"release\" must be a function");
});

test("one frame can be read in parts, and capture stops only after the last", () => {
  using rig = firstGeneration({ read: "one" });
  const target = new Uint8Array(2);
  rig.queue.read(rig.app, target);
  produce(rig.queue, 1);
  assertEquals([rig.queue.read(rig.app, target), rig.queue.streaming], [2, true]);
  assertEquals([rig.queue.read(rig.app, target), rig.queue.streaming], [1, false]);
});

test("reading the stream returns what it has when the frames run out", () => {
  using rig = firstGeneration();
  const target = new Uint8Array(9);
  rig.queue.read(rig.app, target);
  produce(rig.queue, 1);
  assertEquals(rig.queue.read(rig.app, target), 3);
});

test("a wait goes on while its buffer is queued for a stream that has not begun", async () => {
  using rig = firstGeneration();
  rig.app.request(2);
  rig.app.enqueue(0);
  const waiting = rig.queue.waitOn(rig.queue.buffer(0)).then(() => rig.queue.buffer(0).state);
  await new Promise((resolve) => setTimeout(resolve));
  rig.app.start();
  produce(rig.queue, 1);
  assertEquals(await waiting, "done");
});

test("buffers are not freed while streaming, and a stop keeps them", () => {
  using rig = firstGeneration();
  rig.app.stream(2);
  assertEquals(outcome(rig.queue.mmapFree()), "EBUSY");
  rig.queue.stop();
  assertEquals([rig.queue.streaming, rig.queue.count], [false, 2]);
});

test("a buffer that was prepared and never streamed is released with its memory", () => {
  using rig = firstGeneration();
  rig.app.request(2);
  rig.app.enqueue(1);
  assertEquals([rig.app.request(0).status, rig.calls], ["ok", ["prepare 1 1", "release 1"]]);
});
