// Runs with slow_device.c preloaded. Each scenario ends by printing "ok", or throws.
import { once } from "node:events";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { isMainThread, parentPort, Worker, workerData } from "node:worker_threads";
import { Struct, writeLong } from "../../../ffi/abi/struct.ts";
import { EPROTO } from "../../../ffi/errno.ts";
import { POLLIN } from "../../../ffi/handle.ts";
import { KernelHandle } from "../../../ffi/kernel_handle.ts";
import { kernelNodes } from "../../../ffi/kernel_nodes.ts";
import { libc } from "../../../ffi/libc.ts";
import { attachPointee } from "../../../ffi/pointers.ts";
import { CallList } from "../../../ffi/thread.ts";
import { assert, assertEquals } from "../../support/assert.ts";
import { descriptors } from "../../support/resources.ts";

const SLOW = 0x5eed;
const { entered, gate } = workerData ?? { entered: libc().eventfd(0, 0), gate: libc().eventfd(0, 0) };
const ONE = Uint8Array.of(1, 0, 0, 0, 0, 0, 0, 0);
const release = () => libc().write(gate, ONE, 8);
const openTerminals = () => [...descriptors().values()].filter((name) => name.endsWith("/ptmx")).length;

/** Blocks until the slow call posts, and gives its count. */
function nextPost() {
  const count = new Uint8Array(8);
  libc().read(entered, count, 8);
  return count[0];
}

function startSlow(handle) {
  const struct = new Struct(16);
  struct.view.setInt32(0, entered, true);
  struct.view.setInt32(4, gate, true);
  writeLong(struct.view, 8, attachPointee(struct, 1 << 20).address);
  return { call: handle.startIoctl(SLOW, struct), payload: struct.pointee.bytes };
}

const scenarios = {
  async close() {
    const handle = kernelNodes.open("/dev/ptmx");
    const { call, payload } = startSlow(handle);
    handle.close();
    // This would get the handle's number, were that free.
    libc().eventfd(0, 0);
    nextPost();
    await sleep(20);
    assertEquals(openTerminals(), 1);
    release();
    await handle.startClose().done;
    assertEquals([call.result(), payload.at(-1), openTerminals()], [-EPROTO, 7, 0]);
  },

  async lock() {
    const [slow, sibling, other] = ["/dev/ptmx", "/dev/ptmx", "/dev/zero"].map((path) => kernelNodes.open(path));
    // An eventfd that is always ready stands in for a second queue of the node.
    const ready = sibling.adopt(libc().eventfd(1, 0));
    const events = [];
    ready.wait(POLLIN, () => events.push("wake"));
    const { call } = startSlow(slow);
    assert(sibling.locked !== undefined && other.locked === undefined);
    sibling.locked.then(() => events.push("unlocked"));
    await new Promise((resolve) => new KernelHandle(libc().eventfd(1, 0), "other").wait(POLLIN, resolve));
    await sleep(20);
    assertEquals(events, []);
    release();
    await call.done;
    assertEquals([events.sort(), sibling.locked], [["unlocked", "wake"], undefined]);
  },

  exit() {
    startSlow(kernelNodes.open("/dev/ptmx"));
    nextPost();
    console.log("ok");
    process.exit();
  },

  async terminate() {
    const worker = new Worker(new URL(import.meta.url), { workerData: { entered, gate } });
    await once(worker, "online");
    await new Promise((resolve) => new KernelHandle(entered, "entered").wait(POLLIN, resolve));
    nextPost();
    await worker.terminate();
    await sleep(100);
    release();
    assertEquals(nextPost(), 1);
    while (openTerminals() > 0) await sleep(10);
  },

  /** The Worker hangs at one step of starting its call, and is terminated there. */
  async terminateAt(step) {
    const worker = new Worker(new URL(import.meta.url), { workerData: { entered, gate, step } });
    await once(worker, "message");
    await worker.terminate();
    await sleep(100);
    release();
    while (openTerminals() > 0) await sleep(10);
    await sleep(50);
    libc().write(entered, ONE, 8);
    console.error(`posts: ${nextPost() - 1}`);
  },

  async refused() {
    release();
    const { call, payload } = startSlow(kernelNodes.startOpen("/dev/ptmx").result());
    await call.done;
    assertEquals([call.result(), payload.at(-1)], [-EPROTO, 7]);
  },
};

function hangAt(step) {
  const hang = () => {
    parentPort.postMessage("hanging");
    for (;;);
  };
  const { start } = CallList.prototype;
  if (step === "release") CallList.prototype.release = hang;
  if (step === "start") {
    CallList.prototype.start = function() {
      start.call(this);
      hang();
    };
  }
}

if (isMainThread) {
  await scenarios[process.argv[2]](process.env.STEP);
  console.log("ok");
} else {
  const handle = kernelNodes.open("/dev/ptmx");
  hangAt(workerData.step);
  startSlow(handle);
}
