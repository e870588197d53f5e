import fc from "fast-check";
import { test } from "node:test";
import { setTimeout as delay } from "node:timers/promises";
import * as abi from "../../ffi/abi/mod.ts";
import { closeDescriptor } from "../../ffi/memfd.ts";
import { Context, Scheduler } from "../../m2m/mod.ts";
import { RequestTable } from "../../vb2/mod.ts";
import { assert, assertEquals, assertLess, assertStrictEquals, assertThrows } from "../support/assert.ts";
import { stateOf } from "../vb2/support.ts";
import { dequeueAll, rig } from "./support.ts";

const atOnce = { run: (context) => context.finishFrame() };

test("a job needs a source, a destination and both queues streaming, in any order", () => {
  const steps = [
    (r) => r.output.enqueue(0),
    (r) => r.capture.enqueue(0),
    (r) => r.output.start(),
    (r) => r.capture.start(),
  ];
  for (const last of steps) {
    using r = rig();
    r.output.request(1);
    r.capture.request(1);
    for (const step of steps) if (step !== last) step(r);
    assertStrictEquals(r.scheduler.current, undefined);
    last(r);
    assertStrictEquals(r.scheduler.current, r.context);
    r.context.finishFrame();
  }
});

test("the driver can ask for more than one pair, and say when its answer has changed", () => {
  let powered = false;
  using r = rig({ ready: ({ sources }) => powered && sources.size >= 2 });
  r.stream(1, 2);
  powered = true;
  r.context.schedule();
  assertStrictEquals(r.scheduler.current, undefined);
  powered = false;
  r.output.enqueue(1);
  assertStrictEquals(r.scheduler.current, undefined);
  powered = true;
  r.context.schedule();
  assertStrictEquals(r.scheduler.current, r.context);
  r.context.finishFrame();
});

test("busy contexts take strict turns, whenever they joined", () => {
  const scheduler = new Scheduler();
  const rigs = [4, 2, 3].map((jobs) => {
    const r = rig({}, scheduler);
    r.stream(jobs);
    return r;
  });
  const order = [];
  for (let context; (context = scheduler.current); context.finishFrame()) {
    order.push(rigs.findIndex((r) => r.context === context));
  }
  assertEquals(order, [0, 1, 2, 0, 1, 2, 0, 2, 0]);
  for (const r of rigs) r.context.release();
});

test("a million jobs in a row neither grow the stack nor starve the event loop", async () => {
  const depth = () => {
    const limit = Error.stackTraceLimit;
    Error.stackTraceLimit = Infinity;
    const { length } = new Error().stack.split("\n");
    Error.stackTraceLimit = limit;
    return length;
  };
  const { promise, resolve } = Promise.withResolvers();
  const depths = [];
  let jobs = 0;
  using r = rig({
    output: { buffered: true },
    capture: { buffered: true },
    ready: () => jobs < 1e6,
    run(context) {
      if (++jobs % 99_999 === 1) depths.push(depth());
      if (jobs === 1e6) resolve();
      context.finishJob();
    },
  });
  r.stream(0);
  await delay(0);
  assertLess(jobs, 1e6);
  await promise;
  assertLess(Math.max(...depths), depths[0] + 5);
  assertEquals(r.mistakes, []);
});

test("stopping a queue in mid-job aborts the job before the buffers go back", () => {
  for (const stopped of ["output", "capture"]) {
    const calls = [];
    using r = rig({
      [stopped]: { stopStreaming: () => void calls.push("stop") },
      abort(context) {
        calls.push(`abort ${context.aborted} ${context.sources.first.state} ${context.destinations.first.state}`);
        context.finishJob();
      },
    });
    using other = rig(atOnce, r.scheduler);
    r.stream(2);
    other.stream(1);
    assertEquals(r[stopped].stop(), "ok");
    assertEquals(calls, ["abort true active active", "stop"]);
    assertEquals([dequeueAll(other.capture).length, r.scheduler.current, r.mistakes], [1, undefined, []]);
  }
});

test("an aborted job that ends late keeps the device, and cannot finish the next stream's buffers", () => {
  using r = rig();
  r.stream(1);
  r.output.stop();
  r.output.enqueue(0);
  r.output.start();
  assert(r.context.aborted);
  r.context.finishFrame();
  assertEquals([dequeueAll(r.output).length, r.context.aborted], [0, false]);
  r.context.finishFrame();
  assertEquals([dequeueAll(r.output).length, dequeueAll(r.capture).length, r.mistakes], [1, 1, []]);
});

test("closing in mid-job waits for the job before it frees the memory", () => {
  const r = rig();
  r.stream(2);
  const [plane] = r.context.destinations.first.planes;
  r.context.release();
  assertEquals([r.context.aborted, plane.data.length], [true, 64]);
  r.context.finishFrame();
  assertEquals([plane.data.length, r.context.sources.queue.count, r.scheduler.current], [0, 0, undefined]);
  assertEquals(r.mistakes, []);
});

test("a context that waits for its turn can stop or close without an abort", () => {
  using running = rig();
  running.stream(1);
  let calls = 0;
  const [stopping, closing] = [0, 1].map(() => rig({ run: () => calls++, abort: () => calls++ }, running.scheduler));
  stopping.stream(1);
  closing.stream(1);
  stopping.capture.stop();
  closing.context.release();
  running.context.finishFrame();
  assertEquals([calls, running.scheduler.current], [0, undefined]);
  stopping.context.release();
});

test("suspending waits for the running job and holds the rest until resumed", async () => {
  using r = rig();
  r.stream(2);
  let suspended = false;
  const waiting = r.scheduler.suspend().then(() => suspended = true);
  await delay(1);
  assertEquals(suspended, false);
  r.context.finishFrame();
  await waiting;
  assertStrictEquals(r.scheduler.current, undefined);
  r.scheduler.resume();
  assertStrictEquals(r.scheduler.current, r.context);
  r.context.finishFrame();
});

test("a job that throws or rejects fails its own frame only", async () => {
  const jobs = [() => JSON.parse("{"), () => Promise.reject(new Error("late")), atOnce.run];
  using r = rig({ run: (context) => jobs.shift()(context) });
  r.stream(3);
  await delay(1);
  assertEquals(dequeueAll(r.capture).map(stateOf), ["ERROR", "ERROR", ""]);
  assertEquals(r.mistakes.map(({ mistake }) => mistake), ["threw", "threw"]);
});

test("finishing a job that is not running is reported, and does not end another's", () => {
  using r = rig();
  using idle = rig({}, r.scheduler);
  r.stream(1);
  idle.context.finishFrame();
  assertEquals(idle.mistakes.map(({ mistake }) => mistake), ["finished-twice"]);
  assertStrictEquals(r.scheduler.current, r.context);
  r.context.finishFrame();
});

test("a context without its callbacks is refused", () => {
  assertThrows(() => new Context(new Scheduler(), {}), TypeError, "run");
  assertThrows(() => new Context(new Scheduler(), atOnce), TypeError, "output");
});

test("under any traffic one job runs at a time, and a context that could run is never left idle", () => {
  const action = fc.constantFrom("enqueue", "enqueue", "enqueue", "dequeue", "finish", "start", "start", "stop");
  const step = fc.tuple(action, fc.nat(2), fc.constantFrom("output", "capture"), fc.nat(3));
  fc.assert(
    fc.property(fc.array(step, { maxLength: 200, size: "max" }), (steps) => {
      const scheduler = new Scheduler();
      let running = 0;
      const finish = (context) => {
        running--;
        context.finishFrame();
      };
      const run = (context) => {
        assertEquals(
          [++running, context.sources.first.state, context.destinations.first.state],
          [1, "active", "active"],
        );
      };
      // One finishes at once, one later but at once when aborted, and one always later.
      const drivers = [{ run: (context) => finish(context, run(context)) }, { run, abort: finish }, { run }];
      const rigs = drivers.map((driver) => rig(driver, scheduler));
      for (const r of rigs) r.stream(0);
      for (const [action, which, direction, index] of steps) {
        if (action !== "finish") rigs[which][direction][action](action === "enqueue" ? index : undefined);
        else if (scheduler.current) finish(scheduler.current);
        const lists = rigs.map(({ context }) => [context.sources, context.destinations]);
        for (const list of lists.flat()) assertEquals(list.size, list.queue.activeCount);
        assert(scheduler.current || !lists.some((pair) => pair.every((list) => list.size > 0)));
      }
      for (const r of rigs) r.context.release();
      if (scheduler.current) finish(scheduler.current);
      assertEquals(rigs.flatMap((r) => r.mistakes), []);
    }),
    { seed: 1, numRuns: 100 },
  );
});

test("a buffer queued through a request starts its job when the request is queued", () => {
  const requests = new RequestTable();
  using r = rig({ ...atOnce, output: { requests } });
  r.stream(0, 1);
  const fields = { flags: abi.V4L2_BUF_FLAG_REQUEST_FD, request_fd: requests.allocate(r.output) };
  const request = requests.find(r.output, fields.request_fd);
  assertEquals([r.capture.enqueue(1, fields).status, r.output.enqueue(0, fields).status], ["EPERM", "ok"]);
  assertEquals(dequeueAll(r.capture).length, 0);
  request.queue();
  assertEquals([request.state, dequeueAll(r.capture).length, r.mistakes], ["complete", 1, []]);
  closeDescriptor(fields.request_fd);
});

test("a job that rejects after it has finished does not end the next one", async () => {
  const first = Promise.withResolvers();
  const results = [first.promise];
  using r = rig({ run: () => results.shift() });
  r.stream(2);
  r.context.finishFrame();
  first.reject(new Error("late"));
  await delay(0);
  assertEquals([r.mistakes.map(({ mistake }) => mistake), dequeueAll(r.capture).map(stateOf)], [["threw"], [""]]);
  assertStrictEquals(r.scheduler.current, r.context);
  r.context.finishFrame();
});

test("an abort that throws ends its job, so that the device is free again", () => {
  using r = rig({ abort: () => JSON.parse("{") });
  r.stream(1);
  r.output.stop();
  assertEquals([r.mistakes.map(({ mistake }) => mistake), r.scheduler.current], [["threw"], undefined]);
});

test("a job is aborted once, however many queues stop", () => {
  let aborts = 0;
  using r = rig({ abort: () => aborts++ });
  r.stream(1);
  r.output.stop();
  r.capture.stop();
  assertEquals(aborts, 1);
  r.context.finishJob();
});

test("a waiting context that says it is no longer ready loses its turn", () => {
  let powered = true;
  using running = rig();
  using waiting = rig({ ready: () => powered }, running.scheduler);
  running.stream(1);
  waiting.stream(1);
  powered = false;
  waiting.context.schedule();
  running.context.finishFrame();
  assertStrictEquals(running.scheduler.current, undefined);
});

test("a stop completes the request of a source that no job has used", () => {
  const requests = new RequestTable();
  const completed = [];
  using r = rig({ output: { requests, completeRequest: ({ index }) => completed.push(index) } });
  r.stream(0);
  const descriptor = requests.allocate(r.output);
  r.output.enqueue(2, { flags: abi.V4L2_BUF_FLAG_REQUEST_FD, request_fd: descriptor });
  requests.find(r.output, descriptor).queue();
  r.output.stop();
  assertEquals(completed, [2]);
  closeDescriptor(descriptor);
});

test("closing a context whose job ends in abort starts the next context's job", () => {
  const closing = rig({ abort: (context) => context.finishJob() });
  using waiting = rig(atOnce, closing.scheduler);
  closing.stream(1);
  waiting.stream(1);
  closing.context.release();
  assertEquals(dequeueAll(waiting.capture).length, 1);
});

test("a context that is released from inside a queue callback starts no job", () => {
  const output = { queueBuffer: () => r.context.release() };
  using r = rig({ output, capture: { buffered: true }, ignoreCaptureStreaming: true });
  r.stream(0);
  r.output.enqueue(0);
  assertStrictEquals(r.scheduler.current, undefined);
});
