import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { readLong, readString, Struct, writeLong } from "../../ffi/abi/struct.ts";
import { ThreadCall } from "../../ffi/background.ts";
import { EBADF, ENOTTY, ErrnoError } from "../../ffi/errno.ts";
import { POLLIN, POLLOUT } from "../../ffi/handle.ts";
import { KernelHandle } from "../../ffi/kernel_handle.ts";
import { kernelNodes } from "../../ffi/kernel_nodes.ts";
import { libc } from "../../ffi/libc.ts";
import { allocateNative, freeNative } from "../../ffi/native_memory.ts";
import { uvcLocksQueueOnly } from "../../ffi/node_lock.ts";
import { attachPointee } from "../../ffi/pointers.ts";
import { openLibc } from "../../ffi/symbols.ts";
import { assertEquals, assertThrows } from "../support/assert.ts";

const ONE = Uint8Array.of(1, 0, 0, 0, 0, 0, 0, 0);
/** A request that qemu-user knows too. */
const TCGETS = 0x5401;

/** A call that sleeps until `release`. */
function gatedCall(after = []) {
  const gate = libc().eventfd(0, 0);
  const counter = allocateNative(8);
  const call = new ThreadCall([["read", gate, counter.address, 8], ["close", gate]], ([count]) => {
    freeNative(counter);
    return count;
  });
  return { call: call.start(after), release: () => libc().write(gate, ONE, 8) };
}

test("a hundred calls sleep at once, and hold up neither timers nor each other", async () => {
  const gated = Array.from({ length: 100 }, () => gatedCall());
  const order = [];
  gated.forEach(({ call }, index) => call.done.then(() => order.push(index)));
  await sleep(20);
  assertEquals(order, []);
  for (const { call, release } of gated.toReversed()) {
    release();
    await call.done;
    assertEquals(call.result(), 8);
  }
  assertEquals(order, [...gated.keys()].reverse());
});

test("each call has its own errno, and asking for the result waits for it", async () => {
  const calls = [["usleep", 20_000], ["close", -1], ["getpid"], ["chdir", 0]];
  const call = new ThreadCall(calls, (results) => results).start();
  assertEquals(call.result(), [0, -EBADF, libc().getpid(), -14]);
  await call.done;
  assertEquals(call.result()[1], -EBADF);
});

test("a call that comes after another waits for it", async () => {
  const first = gatedCall();
  const second = gatedCall([first.call]);
  second.release();
  assertEquals(await Promise.race([second.call.done, sleep(30, "waiting")]), "waiting");
  first.release();
  assertEquals([second.call.result(), first.call.result()], [8, 8]);
});

test("an ioctl fills its struct and its pointee, and leaves the pointer as it was", async () => {
  const SIOCGIFCONF = 0x8912;
  const handle = new KernelHandle(openLibc({ socket: [["i32", "i32", "i32"], "i32"] }).socket(2, 2, 0), "socket");
  const list = new Struct(16);
  const { address, bytes } = attachPointee(list, 4000);
  list.view.setInt32(0, bytes.length - 40, true);
  writeLong(list.view, 8, address + 40);
  const call = handle.startIoctl(SIOCGIFCONF, list);
  await call.done;
  handle.close();
  assertEquals([call.result(), readLong(list.view, 8), readString(bytes.subarray(40))], [0, address + 40, "lo"]);
  assertEquals(list.view.getInt32(0, true) < bytes.length - 40, true);
});

test("a struct that is detached during its call does no harm", () => {
  const handle = kernelNodes.open("/dev/null");
  const struct = new Struct(104);
  const call = handle.startIoctl(TCGETS, struct);
  struct.bytes.buffer.transfer(0);
  assertEquals(call.result(), -ENOTTY);
  handle.close();
});

test("opening, polling and closing answer in the background as they do at once", async () => {
  for (const [path, code] of [["/dev/no-such-node", "ENOENT"], ["/dev", "EISDIR"], ["/proc/version", "ENOTTY"]]) {
    const call = kernelNodes.startOpen(path);
    await call.done;
    assertEquals(assertThrows(() => call.result(), ErrnoError).code, code);
  }
  const first = kernelNodes.startOpen("/dev/zero").result();
  const handle = first.startReopen().result();
  first.close();
  assertEquals(handle.startPoll(POLLIN | POLLOUT).result(), handle.poll(POLLIN | POLLOUT, 0));
  const closing = handle.startClose();
  assertEquals([handle.read(new Uint8Array(1)), handle.startIoctl(TCGETS, new Struct(64)).result()], [-EBADF, -EBADF]);
  assertEquals(assertThrows(() => handle.startReopen().result(), ErrnoError).code, "EBADF");
  await Promise.all([closing.done, handle.startClose().done]);
  assertEquals(handle.locked, undefined);
});

test("uvcvideo's controls are known to leave the queue alone only before Linux 6.17", () => {
  const releases = ["5.15.0-91-generic", "6.12.47+rpt-rpi-v8", "6.16-rc1", "6.17.0", "7.0.1", ""];
  assertEquals(releases.map(uvcLocksQueueOnly), [true, true, true, false, false, false]);
});
