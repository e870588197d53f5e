import fc from "fast-check";
import { test } from "node:test";
import { REQUESTS } from "../../driver/ioctls/table.ts";
import { ErrnoError } from "../../driver/mod.ts";
import { listVirtual, openVirtual, watchVirtual } from "../../driver/registry.ts";
import * as abi from "../../ffi/abi/mod.ts";
import { requestSize } from "../../ffi/abi/struct.ts";
import { EBADF, EBUSY, EFAULT, EINTR, ENOTTY } from "../../ffi/errno.ts";
import { POLLERR, POLLHUP, POLLIN } from "../../ffi/handle.ts";
import { open } from "../../mod.ts";
import { assert, assertEquals, assertRejects, assertStringIncludes, assertThrows } from "../support/assert.ts";
import { outputOf } from "../support/child.ts";
import { scriptCommand } from "../support/machine.ts";
import { CAPTURE, Client, fresh, Rig, take, unique, woken } from "./support.ts";

test("a registered node is listed, announced, and opened by its name", async () => {
  const changes: string[] = [];
  const stop = watchVirtual(({ type, path }) => changes.push(`${type} ${path}`));
  using rig = new Rig();
  const { node } = rig.source({ fill: ({ planes, sequence }) => void planes[0].data.fill(sequence) });
  assert(listVirtual().includes(node.path));
  assertEquals(assertThrows(() => rig.node(), ErrnoError).code, "EEXIST");
  using camera = await open(node.path);
  assertEquals((await take(camera, 3)).map(({ data }) => data[31]), [0, 1, 2]);
  await assertRejects(() => openVirtual(`${node.path}?fast`), TypeError, "takes no options");
  node.unregister();
  assertEquals((await assertRejects(() => openVirtual(node.path), ErrnoError, "virtual:camera")).code, "ENOENT");
  stop();
  assertEquals(changes, [`added ${node.path}`, `removed ${node.path}`]);
});

test("in a Worker, a missing virtual device says why it is missing", async () => {
  const script = new URL("scripts/open_in_worker.ts", import.meta.url);
  for (const said of await Promise.all(["node", "web"].map((kind) => outputOf(scriptCommand(script, kind))))) {
    assertStringIncludes(String(said), "no virtual:mine in this Worker. A virtual device exists only in the thread");
  }
  await assertRejects(() => open("virtual:mine"), Error, "There is no virtual:mine. The virtual devices are");
});

test("nodes take the first free number of their kind, and the first free index of their device", () => {
  using rig = new Rig();
  const add = (options) => rig.device.registerNode({ kind: "radio", ...options });
  const nodes = [add({}), add({ number: 16 }), add({ number: 16, index: 7 }), add({ kind: "vbi" })];
  assertEquals(nodes.map(({ path, index }) => `${path} ${index}`), [
    "virtual:radio0 0",
    "virtual:radio16 1",
    "virtual:radio17 7",
    "virtual:vbi0 2",
  ]);
  nodes[0].unregister();
  const { number, index } = add({});
  assertEquals([number, index], [0, 0]);
});

test("unplugging stops the driver and wakes waiters, and release waits for the last close", async () => {
  const log: string[] = [];
  using rig = new Rig({ release: () => log.push("device") });
  const source = rig.source({
    queue: { stopStreaming: () => log.push("stop") },
    close: () => log.push("close"),
    release: () => log.push("node"),
  });
  source.stalled = true;
  const [first, second] = [rig.open().stream(), rig.open()];
  const mapping = first.handle.mmap(0, 32);
  const waiting = woken(first.handle, POLLIN);
  rig.device.unregister();
  assertEquals(await waiting, POLLERR | POLLHUP);
  assertEquals([first.dequeue(), first.send("STREAMOFF", CAPTURE), mapping.bytes.length], ["ENODEV", "ENODEV", 32]);
  assertEquals(assertThrows(() => first.handle.reopen(), ErrnoError).code, "ENODEV");
  mapping.close();
  first.handle.close();
  first.handle.close();
  assertEquals(log, ["stop", "close"]);
  second.handle.close();
  assertEquals(log, ["stop", "close", "close", "node", "device"]);
});

test("closing a file wakes its waiter and frees the queue for another", async () => {
  using rig = new Rig();
  rig.source().stalled = true;
  const [first, second] = [rig.open().stream(), rig.open()];
  assertEquals(second.allocate(2), "EBUSY");
  const waiting = woken(first.handle, POLLIN);
  first.handle.close();
  assertEquals([await waiting, first.dequeue(), first.handle.poll(POLLIN, 0)], [POLLHUP, "EBADF", -EBADF]);
  assertEquals(second.allocate(2).count, 2);
});

test("a driver can refuse to be opened", () => {
  using rig = new Rig();
  const node = rig.node({
    open({ node }) {
      if (node.files.length > 0) throw new ErrnoError(EBUSY);
    },
  });
  rig.open();
  assertEquals([assertThrows(() => rig.open(), ErrnoError).code, node.files.length], ["EBUSY", 1]);
});

test("raw handlers add to the framework's answers, change them, or take them away", () => {
  using rig = new Rig();
  let interruptions = 1;
  rig.source({
    ioctls: {
      VIDIOC_G_STD: (standard) => void (standard.value = 0xffn),
      VIDIOC_G_PARM: null,
      VIDIOC_DQBUF(buffer, { next }) {
        if (interruptions-- > 0) return -EINTR;
        const result = next();
        buffer.bytesused = 999;
        return result;
      },
    },
    privateIoctl: (request) => request === 0x56c0 ? 7 : -ENOTTY,
    poll: (ready) => ready | POLLIN,
  });
  const client = rig.open();
  const standard = new abi.Struct(8);
  assertEquals(
    [client.send("G_STD", standard), standard.bytes[0], client.send("S_STD", standard)],
    ["ok", 0xff, "ENOTTY"],
  );
  assertEquals(client.ask("G_PARM", abi.v4l2_streamparm, { type: CAPTURE }), "ENOTTY");
  assertEquals([0x56c0, 0x56c1, abi.VIDIOC_G_FMT].map((request) => client.handle.ioctl(request, standard)), [
    7,
    -ENOTTY,
    -EFAULT,
  ]);
  client.stream(1);
  assertEquals([client.dequeue(), client.dequeue().bytesused, client.dequeue()], ["EINTR", 999, "EAGAIN"]);
  assertEquals(client.handle.poll(POLLIN, 0), POLLIN);
  assertThrows(() => rig.node({ name: unique(), ioctls: { S_FMT() {} } }), TypeError, "not the name of a request");
});

test("a driver's mistake reaches the application by name, and the device stays usable", async () => {
  const mistakes = {
    "fill threw RangeError: oops": (oops) => ({ fill: oops }),
    "answering VIDIOC_S_FMT threw RangeError: oops": (oops) => ({ applyFormat: oops }),
    "startStreaming threw RangeError: oops": (oops) => ({ queue: { startStreaming: oops } }),
    "a timer threw RangeError: oops": (oops, { timers }) => ({
      paced: true,
      queue: { startStreaming: () => timers.after(0, oops) },
    }),
  };
  for (const [message, optionsFor] of Object.entries(mistakes)) {
    using rig = new Rig();
    let broken = true;
    const { node } = rig.source(optionsFor(() => {
      if (broken) throw new RangeError("oops");
    }, rig.device));
    using camera = await open(node.path);
    const error = await assertRejects(() => take(camera, 2, { format: "GREY" }), Error, message);
    assertEquals([error.code, error.cause, rig.mistakes.length], ["EIO", rig.mistakes[0], 1]);
    broken = false;
    assertEquals((await take(camera, 2, { format: "GREY" })).length, 2);
  }
});

test("async callbacks that must answer at once are named as mistakes", () => {
  using rig = new Rig();
  rig.source({ fill: () => Promise.resolve(), ioctls: { VIDIOC_S_INPUT: () => Promise.resolve() } });
  const client = rig.open();
  assertEquals([client.send("S_INPUT", 0), client.stream().dequeue()], ["EIO", "EIO"]);
  assertStringIncludes(rig.mistakes.join(), "VIDIOC_S_INPUT");
  assertStringIncludes(rig.mistakes.join(), "cannot be async");
});

test("no request with any bytes makes a built-in driver throw", async () => {
  // Mostly small words, so that types and indexes are often valid.
  const word = fc.oneof(
    { weight: 6, arbitrary: fc.nat(4) },
    fc.constantFrom(9, 0x980900, 2 ** 31, 2 ** 32 - 1),
    fc.nat(),
  );
  const call = fc.tuple(fc.constantFrom(...REQUESTS.keys()), fc.array(word, { maxLength: 16, size: "max" }));
  for (
    const path of [fresh("camera", "draw=false&requests"), fresh("camera", "draw=false&multiplanar"), fresh("loopback")]
  ) {
    using client = await Client.open(path);
    let successes = 0;
    for (const [request, words] of fc.sample(call, { seed: 1, numRuns: 3000 })) {
      const struct = new abi.Struct(requestSize(request));
      words.slice(0, struct.bytes.length / 4).forEach((value, index) => struct.view.setUint32(4 * index, value, true));
      if (client.handle.ioctl(request, struct) === 0) successes++;
      const failure = client.handle.takeFailure();
      assert(failure === undefined || failure instanceof ErrnoError, failure?.stack);
    }
    assert(successes > 150, `only ${successes} requests succeeded`);
  }
});
