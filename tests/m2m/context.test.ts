import { test } from "node:test";
import * as abi from "../../ffi/abi/mod.ts";
import { POLLERR, POLLIN, POLLOUT, POLLPRI } from "../../ffi/handle.ts";
import { assertEquals, assertStrictEquals } from "../support/assert.ts";
import { outcome, stateOf } from "../vb2/support.ts";
import { dequeueAll, rig } from "./support.ts";

function work(context) {
  const destination = context.destinations.first;
  destination.copyMetadata(context.sources.first, true);
  destination.planes[0].bytesUsed = 10;
  context.finishFrame();
}

const summary = (app) => dequeueAll(app).map((buffer) => `${buffer.bytesused} ${stateOf(buffer)}`.trim());

test("each queue has its own memory behind its own offsets", () => {
  using r = rig();
  r.stream(1);
  assertEquals([r.output.query(0).m.offset, r.capture.query(0).m.offset], [0, 2 ** 30]);
  using source = r.output.map(0);
  using destination = r.capture.map(0);
  source.bytes[0] = 1;
  destination.bytes[0] = 2;
  assertEquals([r.context.sources, r.context.destinations].map((list) => list.first.planes[0].data[0]), [1, 2]);
  r.context.finishFrame();
});

test("a buffer type of neither queue is refused, and stops no job", () => {
  using r = rig({ multiplanar: true });
  r.stream(1);
  const stop = abi.IntArgument.of(abi.V4L2_BUF_TYPE_VIDEO_CAPTURE);
  assertEquals([r.capture.send(abi.VIDIOC_STREAMOFF, stop).status, r.context.aborted], ["EINVAL", false]);
  r.context.finishFrame();
});

test("poll reports each queue, and an error only when both are idle", () => {
  using r = rig();
  const poll = () => r.context.poll(r.output, POLLIN | POLLOUT) & (POLLIN | POLLOUT | POLLERR);
  r.stream(0);
  assertEquals([poll(), r.context.poll(r.output, POLLPRI)], [POLLERR, 0]);
  r.capture.enqueue(0);
  assertEquals(poll(), 0);
  r.output.enqueue(0);
  r.context.finishFrame();
  assertEquals(poll(), POLLIN | POLLOUT);
  r.capture.dequeue();
  assertEquals(poll(), POLLOUT);
  r.output.dequeue();
  assertEquals(poll(), POLLERR);
});

test("a ready list follows its buffers however they leave", () => {
  using r = rig({ ready: () => false });
  r.stream(4);
  const { sources } = r.context;
  const buffers = [...sources];
  buffers[1].done();
  assertStrictEquals(sources.take(buffers[3]), buffers[3]);
  assertEquals([sources.take(buffers[3]), sources.take(buffers[1])], [undefined, undefined]);
  assertEquals([sources.size, sources.first.index, sources.last.index], [2, 0, 2]);
  r.output.enqueue(r.output.dequeue().index);
  assertEquals([...sources].map(({ index }) => index), [0, 2, 1]);
  assertEquals([sources.take().index, sources.size], [0, 2]);
});

test("frames are numbered from the start of streaming and carry their source's time", () => {
  using r = rig({ run: work });
  const frames = () => dequeueAll(r.capture).map(({ sequence, timestamp }) => [sequence, timestamp.tv_usec]);
  r.stream(2);
  assertEquals(frames(), [[0, 1], [1, 2]]);
  r.capture.stop();
  r.capture.enqueue(0);
  r.capture.start();
  r.output.enqueue(2, { timestamp: { tv_usec: 9 } });
  assertEquals(frames(), [[0, 9]]);
});

test("a drain ends with the last source queued before it, and later ones wait for a restart", () => {
  for (const restart of ["command", "capture"]) {
    let drained = 0;
    using r = rig({ drained: () => drained++ });
    r.stream(2, 4);
    assertEquals([r.context.drain(), r.context.drain(), r.context.resume()].map(outcome), ["ok", "EBUSY", "EBUSY"]);
    r.output.enqueue(2);
    work(r.context);
    work(r.context);
    assertEquals([summary(r.capture), r.capture.dequeue().status], [["10", "10 LAST"], "EPIPE"]);
    assertEquals([drained, r.context.stopped, r.scheduler.current], [1, true, undefined]);
    if (restart === "command") r.context.resume();
    else [r.capture.stop(), r.capture.enqueue(0), r.capture.start()];
    work(r.context);
    assertEquals([summary(r.capture), r.capture.dequeue().status], [["10"], "EAGAIN"]);
  }
});

test("with no source left, the next destination ends the drain empty", () => {
  using r = rig({ run: work });
  r.stream(1);
  r.context.drain();
  assertEquals([summary(r.capture), r.context.draining], [["10"], true]);
  r.output.enqueue(r.output.dequeue().index);
  r.capture.enqueue(0);
  assertEquals([summary(r.capture), r.context.stopped], [["0 LAST"], true]);
});

test("a drain waits for a source that the job has taken, and for frames that the driver holds", () => {
  let held = 0;
  using r = rig({
    output: { buffered: true },
    ready: ({ sources, draining }) => sources.size > 0 || (draining && held > 0),
    pending: () => held > 0,
  });
  r.stream(1, 3);
  const source = r.context.sources.take();
  r.context.drain();
  source.done();
  held = 1;
  r.context.finishJob();
  assertEquals(summary(r.capture), []);
  held = 0;
  r.context.destinations.first.planes[0].bytesUsed = 7;
  r.context.finishFrame();
  assertEquals(summary(r.capture), ["7", "0 LAST"]);
});

test("stopping the output queue ends a drain at once, and stopping the capture queue cancels it", () => {
  using r = rig({ ready: () => false });
  r.stream(1);
  r.context.drain();
  r.capture.stop();
  assertEquals([r.context.draining, r.context.stopped], [false, false]);
  r.capture.enqueue(0);
  r.capture.start();
  r.context.drain();
  r.output.stop();
  assertEquals([summary(r.capture), r.context.stopped], [["0 LAST"], true]);
  r.output.start();
  assertEquals([r.context.stopped, r.capture.dequeue().status], [false, "EAGAIN"]);
});

test("a drain goes on after a source change, however the application resumes", () => {
  for (const restart of ["command", "capture"]) {
    using r = rig();
    r.stream(1, 2);
    r.context.drain();
    r.context.interrupt();
    r.context.finishJob();
    assertEquals([summary(r.capture), r.scheduler.current], [["0 LAST"], undefined]);
    if (restart === "command") r.context.resume();
    else [r.capture.stop(), r.capture.enqueue(0), r.capture.start()];
    work(r.context);
    assertEquals(summary(r.capture), ["10 LAST"]);
  }
});

test("a held destination collects slices until the frame changes, a slice lets go, or a flush", () => {
  const newFrames = [];
  const run = (context) => {
    newFrames.push(context.newFrame);
    work(context);
  };
  using r = rig({ run, output: { holdCapture: true } });
  r.stream(0, 4);
  const slice = (time, flags = abi.V4L2_BUF_FLAG_M2M_HOLD_CAPTURE_BUF) => {
    r.output.enqueue(0, { flags, timestamp: { tv_usec: time } });
    r.output.dequeue();
    return dequeueAll(r.capture).map(({ timestamp }) => timestamp.tv_usec);
  };
  assertEquals([slice(1), slice(1), slice(2), slice(2, 0), slice(3)], [[], [], [1], [2], []]);
  assertEquals(newFrames, [true, false, true, false, true]);
  r.context.flush();
  assertEquals(r.capture.dequeue().timestamp.tv_usec, 3);
});

test("a failed queue counts as idle, so poll gives an error instead of waiting for ever", () => {
  for (const [app, list] of [["output", "sources"], ["capture", "destinations"]]) {
    using r = rig();
    r.stream(0);
    r[app].enqueue(0);
    assertEquals(r.context.poll(r.output, POLLIN | POLLOUT), 0);
    r.context[list].queue.fail();
    assertEquals(r.context.poll(r.output, POLLIN | POLLOUT), POLLERR);
  }
});

test("poll stays readable after the last buffer", () => {
  using r = rig();
  r.stream(0, 1);
  r.context.drain();
  assertEquals([summary(r.capture), r.context.poll(r.output, POLLIN) & POLLIN], [["0 LAST"], POLLIN]);
});

test("a held destination that ends a drain keeps its slices", () => {
  using r = rig({ run: work, output: { holdCapture: true } });
  r.stream(0, 1);
  r.output.enqueue(0, { flags: abi.V4L2_BUF_FLAG_M2M_HOLD_CAPTURE_BUF });
  r.context.drain();
  assertEquals(summary(r.capture), ["10 LAST"]);
});

test("the two fields of a frame keep their order through a job, and share a sequence number", () => {
  const { V4L2_FIELD_TOP: TOP, V4L2_FIELD_BOTTOM: BOTTOM, V4L2_FIELD_NONE: NONE } = abi;
  const cases = [
    [[TOP, BOTTOM, TOP], [0, 0, 1]],
    [[BOTTOM, TOP, BOTTOM, TOP], [0, 0, 1, 1]],
    [[TOP, TOP, NONE, BOTTOM], [0, 1, 2, 3]],
  ];
  using r = rig({ run: work });
  for (const [fields, sequences] of cases) {
    r.stream(0, 4);
    fields.forEach((field, index) => r.output.enqueue(index, { field }));
    for (const app of [r.output, r.capture]) {
      const buffers = dequeueAll(app);
      assertEquals([buffers.map(({ field }) => field), buffers.map(({ sequence }) => sequence)], [fields, sequences]);
      app.stop();
    }
  }
});

test("a loop over a ready list may finish buffers, and a list takes none of another queue's", () => {
  using r = rig({ ready: () => false });
  r.stream(4);
  const { sources, destinations } = r.context;
  const seen = [];
  for (const buffer of sources) {
    seen.push(buffer.index);
    if (buffer.index === 0) [buffer, sources.queue.buffer(1)].forEach((each) => each.done());
  }
  assertEquals([seen, sources.take(destinations.first), destinations.size], [[0, 2, 3], undefined, 4]);
});

test("a buffer that was taken is on its list again once it is queued again", () => {
  using r = rig({ ready: () => false });
  r.stream(1);
  r.context.sources.take().done();
  r.output.enqueue(r.output.dequeue().index);
  assertEquals(r.context.sources.first.index, 0);
});

test("unknown options of a context and of its queues are reported, and jobs still run", () => {
  using r = rig({ run: work, redy: () => false, output: { buffered: false, startStreamng() {} } });
  r.stream(1);
  const reports = r.mistakes.map(({ mistake, message }) => `${mistake} ${/"\w+"/.exec(message)}`);
  assertEquals(
    [reports, summary(r.capture)],
    [["unknown-option \"redy\"", "unknown-option \"startStreamng\""], ["10"]],
  );
});

test("a struct that is too short gives EFAULT", () => {
  using r = rig();
  for (const request of [abi.VIDIOC_QBUF, abi.VIDIOC_DQBUF, abi.VIDIOC_CREATE_BUFS]) {
    assertEquals(r.output.send(request, new abi.IntArgument()).status, "EFAULT");
  }
});

test("taking buffers goes through a list in order, and the driver keeps them", () => {
  using r = rig({ ready: () => false });
  r.stream(2);
  const { sources } = r.context;
  assertEquals([[0, 1, 2].map(() => sources.take()?.index), sources.queue.activeCount], [[0, 1, undefined], 2]);
});

test("a request that is not about buffers gives ENOTTY", () => {
  using r = rig();
  assertEquals(r.output.send(abi.VIDIOC_G_FMT, new abi.v4l2_format()).status, "ENOTTY");
});
