import { test } from "node:test";
import { V4L2_FIELD_ALTERNATE } from "../../ffi/abi/mod.ts";
import { DriverError, EBUSY, ErrnoError, Queue, VirtualAllocator } from "../../vb2/mod.ts";
import { assertEquals, assertInstanceOf, assertMatch, assertStrictEquals } from "../support/assert.ts";
import { bench, CAPTURE, CAPTURE_MPLANE, OUTPUT, produce, SIZE, stateOf } from "./support.ts";

const kinds = (mistakes) => mistakes.map((error) => error.mistake);

/** Streams one frame from start to end, and returns what each request answered. */
function session({ app, queue }) {
  const answers = [app.request(1).status, app.enqueue(0).status, app.start()];
  queue.nextBuffer?.done();
  const frame = app.dequeue();
  return [...answers, stateOf(frame) || frame.status, app.stop(), app.request(0).status];
}

const FAILURES = {
  setup: "EIO",
  initBuffer: "ENOMEM",
  validateOutput: "EIO",
  prepareBuffer: "EIO",
  prepareStreaming: "EIO",
  queueBuffer: "ERROR",
  startStreaming: "EIO",
  finishBuffer: "ERROR",
  stopStreaming: undefined,
  unprepareStreaming: undefined,
  cleanupBuffer: undefined,
};

for (const [name, expected] of Object.entries(FAILURES)) {
  test(`a throw in ${name} is reported by name, and the queue works afterwards`, () => {
    using rig = bench({ type: OUTPUT, debug: false, name: "test card" });
    const cause = new TypeError("oops");
    const sound = rig.driver[name];
    rig.driver[name] = () => {
      throw cause;
    };
    assertEquals(session(rig).find((answer) => answer !== "ok"), expected);
    const [error] = rig.mistakes;
    assertInstanceOf(error, DriverError);
    assertEquals([kinds(rig.mistakes), error.message], [["threw"], `test card: ${name} threw TypeError: oops`]);
    assertStrictEquals(error.cause, cause);
    rig.driver[name] = sound;
    assertEquals(session(rig), Array(6).fill("ok"));
  });
}

test("a buffer finished twice is reported, and dequeued once", () => {
  using rig = bench();
  rig.app.stream(1);
  const buffer = rig.queue.nextBuffer;
  buffer.done();
  buffer.done("error");
  assertMatch(rig.mistakes[0].message, /finished buffer 0 twice/);
  assertEquals([stateOf(rig.app.dequeue()), rig.app.dequeue().status], ["", "EAGAIN"]);
});

test("buffers kept after a stop are named and taken back, and cannot harm their successors", () => {
  using rig = bench({ debug: false, stopStreaming: (queue) => queue.nextBuffer.done("error") });
  rig.app.stream(3);
  const kept = rig.queue.buffer(1);
  assertEquals(rig.app.stop(), "ok");
  assertMatch(rig.mistakes[0].message, /kept buffers after stopStreaming \(1, 2\)/);
  rig.app.stream(3);
  kept.done();
  assertEquals([kinds(rig.mistakes), kept.planes[0].data.length], [["kept-buffers", "finished-twice"], 0]);
  assertEquals([rig.queue.activeCount, rig.queue.doneCount], [3, 0]);
});

test("a buffer returned unused in mid-stream becomes an error and is not lost", () => {
  using rig = bench();
  rig.app.stream(1);
  rig.queue.nextBuffer.done("queued");
  assertEquals([kinds(rig.mistakes), stateOf(rig.app.dequeue())], [["bad-outcome"], "ERROR"]);
});

test("a layout that makes no sense is reported and refused", () => {
  const layouts = [undefined, {}, { sizes: [] }, { sizes: [0] }, { sizes: [1.5] }, { sizes: [1, 1] }];
  for (const layout of [...layouts, { sizes: [SIZE], count: -1 }]) {
    using rig = bench({ setup: () => layout });
    assertEquals([rig.app.request(1).status, kinds(rig.mistakes)], ["EINVAL", ["bad-setup"]]);
  }
});

test("a callback that calls its own queue is refused where the kernel would deadlock", () => {
  let answer;
  using rig = bench({ queueBuffer: () => answer = rig.app.request(0).status });
  assertEquals([rig.app.stream(1), answer, kinds(rig.mistakes)], ["ok", "EDEADLK", ["reentered"]]);
});

test("a release from inside a callback fails the queue at once and frees it afterwards", async () => {
  using rig = bench({ finishBuffer: ({ queue }) => queue.streaming && queue.release() });
  rig.app.stream(2);
  produce(rig.queue, 1);
  assertEquals([rig.app.dequeue().status, rig.app.dequeue().status], ["ok", "EIO"]);
  await null;
  assertEquals([rig.queue.count, rig.mistakes], [0, []]);
});

test("an async callback that rejects fails the queue", async () => {
  using rig = bench({ startStreaming: () => Promise.reject(new Error("later")) });
  rig.app.stream(1);
  assertEquals(await rig.queue.dequeue(rig.app, rig.app.buffer()), -5);
  assertMatch(rig.queue.failure.message, /startStreaming threw Error: later/);
});

test("debug mode counts the calls that do not balance when the buffers are freed", () => {
  using rig = bench({
    stopStreaming() {
      throw new Error("stuck");
    },
  });
  rig.app.stream(1);
  rig.queue.release();
  assertEquals(rig.mistakes.slice(1).map((error) => error.message), [
    "capture queue: unbalanced calls on buffer 0: queueBuffer 1, done 0",
    "capture queue: unbalanced calls on the queue: startStreaming 1, stopStreaming 0",
  ]);
});

test("a listener that releases the queue on a mistake does not pull the buffers from under the operation", async () => {
  using rig = bench({ onMistake: () => rig.queue.release(), queueBuffer: () => null.oops });
  assertEquals([rig.app.stream(3), rig.queue.count, rig.queue.failed], ["ok", 3, true]);
  await null;
  assertEquals([rig.queue.count, rig.queue.streaming], [0, false]);
});

test("a payload outside its plane is clamped, and reported once for that plane", () => {
  using rig = bench({ type: CAPTURE_MPLANE, setup: () => ({ sizes: [8, 16] }) });
  rig.app.stream(1);
  const cases = [[16, 16], [17, 16], [2 ** 32 + 1, 16], [-1, 0], [NaN, 0]];
  for (const [value, clamped] of cases) {
    Object.assign(rig.queue.nextBuffer.planes[1], { bytesUsed: value, dataOffset: value });
    rig.queue.nextBuffer.done();
    const { bytesused, data_offset } = rig.app.dequeue().planes[1];
    assertEquals([bytesused, data_offset, rig.mistakes.length], [clamped, clamped, value === 16 ? 0 : 1]);
    rig.app.enqueue(0);
  }
  assertEquals(kinds(rig.mistakes), ["bad-payload"]);
  assertMatch(
    rig.mistakes[0].message,
    /plane 1 of buffer 0, the driver set bytesUsed to 17, but the plane has 16 bytes/,
  );
});

test("a prepareBuffer that returns a promise fails its buffer, and no other", async () => {
  const results = [() => Promise.resolve(), () => Promise.reject(new Error("too small"))];
  using rig = bench({ prepareBuffer: () => results.shift()?.() });
  rig.app.request(1);
  rig.app.start();
  assertEquals([rig.app.enqueue(0).status, rig.queue.failure.mistake], ["EIO", "returned-promise"]);
  assertEquals([rig.app.enqueue(0).status, rig.queue.buffer(0).state], ["EIO", "dequeued"]);
  await null;
  assertEquals(rig.app.enqueue(0).status, "ok");
  rig.queue.release();
  assertEquals(kinds(rig.mistakes), ["returned-promise", "returned-promise", "threw"]);
});

test("a validateOutput that returns a promise is reported, and the stream goes on", () => {
  using rig = bench({ type: OUTPUT, validateOutput: () => Promise.resolve() });
  assertEquals([session(rig), kinds(rig.mistakes)], [Array(6).fill("ok"), ["returned-promise"]]);
});

test("an errno that is returned, or thrown by name, is reported and still refuses", () => {
  const thrown = () => {
    throw new ErrnoError("EBUSY");
  };
  for (const name of ["validateOutput", "prepareBuffer", "prepareStreaming", "startStreaming"]) {
    for (const slip of [() => -EBUSY, thrown]) {
      using rig = bench({ type: OUTPUT, [name]: slip });
      assertEquals([session(rig).find((answer) => answer !== "ok"), kinds(rig.mistakes)], ["EBUSY", ["bad-errno"]]);
    }
  }
});

test("a number that a callback returns by accident refuses nothing", () => {
  for (const [result, reported] of [[16, []], [-9999, []], [-1.5, []], [-1, ["bad-errno"]]]) {
    using rig = bench({ prepareBuffer: () => result, queueBuffer: () => -EBUSY });
    assertEquals([session(rig), kinds(rig.mistakes)], [Array(6).fill("ok"), reported]);
  }
});

test("a positive errno from an allocator's memory is reported", () => {
  const allocate = (length) => Object.assign(new VirtualAllocator().allocate(length), { prepare: () => EBUSY });
  using rig = bench({ allocator: { allocate } });
  assertEquals([session(rig), kinds(rig.mistakes)], [Array(6).fill("ok"), ["bad-errno"]]);
});

test("a capture buffer that says ALTERNATE is reported", () => {
  using rig = bench();
  rig.app.stream(1);
  Object.assign(rig.queue.nextBuffer, { field: V4L2_FIELD_ALTERNATE }).done();
  assertEquals([rig.app.dequeue().status, kinds(rig.mistakes)], ["ok", ["bad-field"]]);
});

test("an unknown option is reported by name, and the queue works", () => {
  using rig = bench({ startStreamng() {} });
  assertEquals([session(rig), kinds(rig.mistakes)], [Array(6).fill("ok"), ["unknown-option"]]);
  assertMatch(rig.mistakes[0].message, /no option "startStreamng"\. Its options are .*startStreaming/);
});

test("a driver that is a class may keep its own state beside its options", async () => {
  class Camera {
    type = CAPTURE;
    frames = 0;
    mistakes = [];
    setup() {
      return { sizes: [SIZE] };
    }
    queueBuffer(buffer) {
      this.frames++;
      buffer.done();
    }
    onMistake(error) {
      this.mistakes.push(error);
    }
  }
  const camera = new Camera();
  await new Queue(camera).pump(() => false);
  assertEquals([camera.frames, camera.mistakes], [1, []]);
});

test("an async setup is refused, and its rejection is reported instead of ending the process", async () => {
  using rig = bench({ setup: () => Promise.reject(new Error("later")) });
  assertEquals(rig.app.request(1).status, "EINVAL");
  await null;
  assertEquals(kinds(rig.mistakes), ["bad-setup", "threw"]);
});

test("a listener that makes a mistake of its own is not called again for it", () => {
  const answers = [];
  using rig = bench({ onMistake: () => answers.push(rig.app.query(0).status) });
  rig.app.request(1);
  rig.queue.buffer(0).done();
  assertEquals(answers, ["EDEADLK"]);
});
