import { test } from "node:test";
import { V4L2_FIELD_ALTERNATE, V4L2_FIELD_BOTTOM, V4L2_FIELD_INTERLACED, V4L2_FIELD_TOP } from "../../ffi/abi/mod.ts";
import { POLLIN } from "../../ffi/handle.ts";
import { EINVAL, VideobufQueue } from "../../vb2/mod.ts";
import { assertEquals, assertThrows } from "../support/assert.ts";
import { App, outcome, OUTPUT, produce } from "./support.ts";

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

test("a buffer goes through the first generation's states", () => {
  const states = [];
  const note = () => void states.push(rig.queue.info(rig.queue.buffer(0)).state);
  using rig = firstGeneration({ prepare: note, queue: note });
  const { app, queue } = rig;
  app.request(2);
  const steps = [
    [() => app.enqueue(0), "needs-init", "prepared"],
    [() => app.start(), "queued", "queued"],
    [() => queue.info(queue.nextBuffer).activate(), "active"],
    [() => queue.nextBuffer.done(), "done"],
    [() => app.dequeue(), "idle"],
    [() => app.enqueue(0), "idle", "queued", "queued"],
    [() => queue.nextBuffer.done("error"), "error"],
    [() => app.stop(), "needs-init"],
  ];
  for (const [step, ...expected] of steps) {
    step();
    note();
    assertEquals(states.splice(0), expected);
  }
  assertThrows(() => queue.info({}), TypeError, "this queue's buffers");
});

test("the size fields stay with their buffer, and size is what the application gets", () => {
  const prepare = (buffer) =>
    void Object.assign(rig.queue.info(buffer), { width: 2 + buffer.index, height: 1, size: 3 });
  using rig = firstGeneration({ prepare });
  rig.app.stream(2);
  const [first, second] = [0, 1].map((index) => rig.queue.info(rig.queue.buffer(index)));
  assertEquals([first.width, second.width, first.height, first.size], [2, 3, 1, 3]);
  first.size = 2;
  rig.queue.returnBuffers("done");
  assertEquals([rig.app.dequeue().bytesused, rig.app.dequeue().bytesused], [2, 3]);
});

test("alternate fields are prepared in turn from each start, and a pair shares its sequence number", () => {
  using rig = firstGeneration({ field: V4L2_FIELD_ALTERNATE });
  for (let start = 0; start < 2; start++) {
    rig.app.stream(3);
    const frames = [0, 1, 2].map((count) => {
      rig.queue.info(rig.queue.nextBuffer).fieldCount = count;
      rig.queue.nextBuffer.done();
      const { field, sequence } = rig.app.dequeue();
      return [field, sequence];
    });
    assertEquals(frames, [[V4L2_FIELD_TOP, 0], [V4L2_FIELD_BOTTOM, 0], [V4L2_FIELD_TOP, 1]]);
    rig.app.stop();
  }
});

test("an output buffer keeps the application's field, and gets the queue's if it has none", () => {
  using rig = firstGeneration({ type: OUTPUT, field: V4L2_FIELD_INTERLACED });
  rig.app.request(2);
  const fields = [rig.app.enqueue(0, { field: V4L2_FIELD_BOTTOM }).field, rig.app.enqueue(1).field];
  assertEquals(fields, [V4L2_FIELD_BOTTOM, V4L2_FIELD_INTERLACED]);
});

test("a queue is busy while it streams or reads, and while a buffer is mapped or queued", () => {
  using rig = firstGeneration();
  const { app, queue } = rig;
  app.request(2);
  let mapping;
  const pairs = [
    [() => mapping = app.map(0), () => mapping.close()],
    [() => app.enqueue(0), () => queue.cancel()],
    [() => app.start(), () => queue.cancel()],
    [() => (app.request(0), queue.read(app, new Uint8Array(1))), () => queue.cancel()],
  ];
  for (const pair of pairs) assertEquals(pair.map((step) => (step(), queue.isBusy())), [true, false]);
});

test("a cancel releases each prepared buffer once, ends waits, and keeps the memory", async () => {
  for (const streaming of [false, true]) {
    using rig = firstGeneration();
    rig.app.request(2);
    rig.app.enqueue(1);
    if (streaming) rig.app.start();
    const waiting = rig.queue.waitOn(rig.queue.buffer(1));
    rig.queue.cancel();
    rig.queue.cancel();
    await waiting;
    assertEquals([rig.calls.filter((call) => call.startsWith("release")), rig.queue.count], [["release 1"], 2]);
  }
});

test("freeing passes every buffer to release, even one that was never queued", () => {
  using rig = firstGeneration();
  rig.app.request(2);
  rig.app.enqueue(1);
  assertEquals([rig.queue.mmapFree(), rig.calls], [0, ["prepare 1 1", "release 0", "release 1"]]);
});

test("reading one frame captures one frame, whether a read or a poll starts it", () => {
  using rig = firstGeneration({ read: "one" });
  const target = new Uint8Array(9);
  for (const start of [() => rig.queue.read(rig.app, target), () => rig.app.poll(POLLIN)]) {
    start();
    produce(rig.queue, 1);
    assertEquals([rig.queue.read(rig.app, target), rig.calls.splice(0)], [3, ["prepare 0 1", "queue 0", "release 0"]]);
  }
  assertEquals(rig.app.request(1).count, 2);
});

test("an unknown option and an async prepare are reported", () => {
  using rig = firstGeneration({ feild: 1, prepare: () => Promise.resolve() });
  rig.app.request(2);
  assertEquals(rig.app.enqueue(0).status, "EIO");
  assertEquals(rig.calls.map((call) => /"feild"|a promise/.exec(call)?.[0]), ["\"feild\"", "a promise"]);
  rig.app.enqueue(1);
  assertEquals(rig.queue.info(rig.queue.buffer(1)).state, "needs-init");
});

test("a prepare that returns an errno refuses its buffer, which is then not released", () => {
  using rig = firstGeneration({ prepare: () => -EINVAL });
  rig.app.request(2);
  assertEquals(rig.app.enqueue(0).status, "EINVAL");
  rig.queue.cancel();
  assertEquals(rig.calls.filter((call) => call.startsWith("release")), []);
});

test("reading one frame from inside a callback is refused", () => {
  const answers = [];
  using rig = firstGeneration({ queue: () => answers.push(outcome(rig.queue.readOne(rig.app, new Uint8Array(3)))) });
  rig.queue.readOne(rig.app, new Uint8Array(3));
  assertEquals(answers, ["EDEADLK"]);
});
