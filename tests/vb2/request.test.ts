import { test } from "node:test";
import { V4L2_BUF_FLAG_REQUEST_FD } from "../../ffi/abi/mod.ts";
import { EINVAL, ERANGE } from "../../ffi/errno.ts";
import { POLLERR, POLLPRI } from "../../ffi/handle.ts";
import { closeDescriptor } from "../../ffi/memfd.ts";
import { RequestTable } from "../../vb2/mod.ts";
import { assertEquals, assertStrictEquals } from "../support/assert.ts";
import { bench, outcome, OUTPUT, produce, refuse, stateOf } from "./support.ts";

/** A queue with two buffers and one request. */
function withRequest(options = {}, tableOptions = {}) {
  const requests = new RequestTable(tableOptions);
  const rig = bench({ requests, ...options });
  const descriptor = requests.allocate(rig.app);
  rig.app.request(2);
  return {
    ...rig,
    request: requests.find(rig.app, descriptor),
    forget: () => requests.forget(rig.app, descriptor),
    attach: (index, fields?) =>
      rig.app.enqueue(index, { ...fields, flags: V4L2_BUF_FLAG_REQUEST_FD, request_fd: descriptor }),
    [Symbol.dispose]: () => (closeDescriptor(descriptor), rig.queue.release()),
  };
}

test("a buffer waits in its request, and the request completes with its last part", () => {
  using rig = withRequest();
  const { app, queue, request } = rig;
  const controls = { queue: () => rig.calls.push("controls") };
  app.start();
  assertEquals([outcome(request.queue()), request.poll(POLLPRI)], ["ENOENT", POLLERR]);
  assertEquals([stateOf(rig.attach(0)), queue.activeCount], ["IN_REQUEST REQUEST_FD", 0]);
  request.bind(controls);
  assertEquals([request.queue(), rig.calls.slice(-3)], [0, ["prepareBuffer 0", "controls", "queueBuffer 0"]]);
  assertStrictEquals(queue.nextBuffer.request, request);
  assertEquals([request.queue(), request.reinit()].map(outcome), ["EBUSY", "EBUSY"]);
  assertEquals(rig.attach(1).status, "EBUSY");
  let wakes = 0;
  request.watch(() => wakes++);
  produce(queue, 1);
  assertEquals([request.poll(POLLPRI), wakes], [0, 0]);
  request.complete(controls);
  assertEquals([request.poll(POLLPRI), wakes, request.objects], [POLLPRI, 1, [controls]]);
  assertEquals([stateOf(app.dequeue()), stateOf(app.query(0))], ["REQUEST_FD", ""]);
  assertEquals([request.reinit(), request.objects, rig.attach(0).status], [0, [], "ok"]);
});

test("a request with one refused part queues nothing, and can be tried again", () => {
  let verdict = -ERANGE;
  using rig = withRequest({ prepareBuffer: ({ index }) => index === 1 && refuse(EINVAL) }, { validate: () => verdict });
  rig.attach(0);
  rig.attach(1);
  assertEquals(outcome(rig.request.queue()), "ERANGE");
  verdict = 0;
  assertEquals([outcome(rig.request.queue()), rig.request.state, rig.queue.queuedCount], ["EINVAL", "idle", 0]);
  rig.driver.prepareBuffer = undefined;
  assertEquals([rig.request.queue(), rig.queue.queuedCount], [0, 2]);
});

test("a stop completes queued requests through the driver, and reinitialising frees the buffers of idle ones", () => {
  using rig = withRequest();
  rig.attach(0);
  rig.request.reinit();
  assertEquals(stateOf(rig.app.query(0)), "");
  rig.attach(1);
  rig.request.queue();
  rig.app.stop();
  assertEquals([rig.calls.slice(-2), rig.request.state], [["completeRequest 1", "finishBuffer 1"], "complete"]);
});

test("requests and plain queuing do not mix until the queue is stopped", () => {
  using rig = withRequest();
  rig.attach(0);
  assertEquals(rig.app.enqueue(1).status, "EBUSY");
  rig.app.stop();
  assertEquals([rig.app.enqueue(1).status, rig.attach(0).status], ["ok", "EBUSY"]);
});

test("a queue refuses requests that it lacks or does not know, and plain buffers if it requires requests", () => {
  using plain = withRequest({ requests: undefined });
  using strict = withRequest({ requiresRequests: true });
  strict.forget();
  const replies = [plain.attach(0), strict.app.enqueue(0), strict.attach(0)];
  assertEquals(replies.map((reply) => reply.status), ["EBADR", "EBADR", "EINVAL"]);
});

test("a request whose buffer the driver keeps after a stop is still completed through the driver", () => {
  using rig = withRequest({ stopStreaming() {}, debug: false });
  rig.app.start();
  rig.attach(0);
  rig.request.queue();
  rig.app.stop();
  assertEquals(
    [rig.calls.filter((call) => call.startsWith("complete")), rig.request.state],
    [["completeRequest 0"], "complete"],
  );
});

test("a buffer that is cancelled while its request is being queued stays with the application", () => {
  using rig = withRequest();
  rig.app.start();
  rig.attach(0);
  rig.request.bind({ queue: () => rig.app.stop() });
  rig.request.queue();
  assertEquals([rig.queue.buffer(0).state, rig.queue.queuedCount], ["dequeued", 0]);
});

test("a failed queue takes no buffer into a request", () => {
  using rig = withRequest();
  rig.queue.fail();
  assertEquals([rig.attach(0).status, rig.request.objects], ["EIO", []]);
});

test("as in the kernel, a refused QBUF wipes the payload of a buffer that waits in a request", () => {
  using rig = withRequest({ type: OUTPUT });
  rig.attach(0, { bytesused: 10 });
  assertEquals(rig.app.enqueue(0, { bytesused: 2 ** 20 }).status, "EINVAL");
  rig.request.queue();
  assertEquals(rig.app.query(0).bytesused, 0);
});
