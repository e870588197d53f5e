import { closeSync, mkdtempSync, openSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { test } from "node:test";
import { isDmabuf } from "../../ffi/dmabuf.ts";
import { EFAULT, EINVAL } from "../../ffi/errno.ts";
import { openDescriptor } from "../../ffi/files.ts";
import { O_RDONLY } from "../../ffi/libc.ts";
import { Mapping, pageAlign, pageSize } from "../../ffi/mapping.ts";
import { closeDescriptor, createMemfd } from "../../ffi/memfd.ts";
import { allocatePointee } from "../../ffi/pointers.ts";
import { ContiguousAllocator, localProcess, ScatterGatherAllocator, VirtualAllocator } from "../../vb2/mod.ts";
import { assert, assertEquals, assertThrows } from "../support/assert.ts";
import { onKernel } from "../support/machine.ts";
import {
  App,
  bench,
  CAPTURE,
  CAPTURE_MPLANE,
  DMABUF,
  OUTPUT,
  produce,
  refuse,
  SIZE,
  stateOf,
  USERPTR,
} from "./support.ts";

const openDescriptors = () => readdirSync("/proc/self/fd").length;
const at = (userptr, length = SIZE) => ({ m: { userptr }, length });
const closing = (fd) => ({ fd, [Symbol.dispose]: () => closeDescriptor(fd) });

const ALLOCATORS = {
  virtual: () => new VirtualAllocator(),
  contiguous: () => new ContiguousAllocator({ size: 2 ** 20 }),
  "scatter-gather": () => new ScatterGatherAllocator(),
  ...onKernel && { heap: () => new VirtualAllocator({ heap: "system" }) },
};

for (const [name, make] of Object.entries(ALLOCATORS)) {
  test(`the ${name} allocator exports a buffer that another queue imports without a copy`, () => {
    const before = openDescriptors();
    {
      using camera = bench({ allocator: make() });
      using display = bench({ type: OUTPUT, allocator: make() });
      camera.app.stream(1);
      using exported = closing(camera.app.export(0).fd);
      if (onKernel) assert(isDmabuf(exported.fd));
      display.app.request(1, DMABUF);
      assertEquals(display.app.enqueue(0, { m: { fd: exported.fd } }).length, pageAlign(SIZE));
      produce(camera.queue, 4);
      camera.queue.release();
      assertEquals(display.queue.buffer(0).planes[0].data[SIZE - 1], 4);
    }
    assertEquals(openDescriptors(), before);
  });

  test(`the ${name} allocator carries frames to and from plain user memory`, () => {
    using camera = bench({ allocator: make() });
    using display = bench({ type: OUTPUT, allocator: make() });
    const { address, bytes } = allocatePointee(SIZE);
    camera.app.request(1, USERPTR);
    camera.app.enqueue(0, at(address));
    camera.app.start();
    produce(camera.queue, 3, 10);
    assertEquals([camera.app.dequeue().m.userptr, bytes[9], bytes[10]], [address, 3, 0]);
    display.app.request(1, USERPTR);
    for (const value of [3, 8]) {
      bytes[0] = value;
      display.app.enqueue(0, at(address));
      assertEquals(display.queue.buffer(0).planes[0].data[0], value);
      display.app.stop();
    }
  });
}

test("user memory inside one of the library's mappings is used in place, and may be closed under the driver", () => {
  using rig = bench();
  const { app, queue } = rig;
  using mapping = Mapping.anonymous(2 * SIZE);
  app.request(1, USERPTR);
  app.enqueue(0, at(mapping.address + 100));
  app.start();
  queue.nextBuffer.planes[0].data[0] = 6;
  assertEquals(mapping.bytes[100], 6);
  mapping.close();
  queue.nextBuffer.planes[0].data.set(new Uint8Array(SIZE));
  produce(queue, 1);
  assertEquals(stateOf(app.dequeue()), "ERROR");
});

test("a cancelled buffer writes nothing to user memory", () => {
  using rig = bench();
  const { address, bytes } = allocatePointee(SIZE);
  rig.app.request(1, USERPTR);
  rig.app.enqueue(0, at(address));
  rig.app.start();
  produce(rig.queue, 1);
  rig.app.stop();
  assertEquals(bytes[0], 0);
});

test("imported memory is initialised again only when it changes", () => {
  using mapping = Mapping.anonymous(2 * SIZE);
  using first = closing(createMemfd("first", SIZE));
  using second = closing(createMemfd("second", SIZE));
  using alias = closing(localProcess.takeDescriptor(first.fd));
  const offers = new Map([
    [USERPTR, [0, 0, SIZE].map((offset) => at(mapping.address + offset))],
    [DMABUF, [first, alias, second].map(({ fd }) => ({ m: { fd } }))],
  ]);
  for (const [memory, [one, same, other]] of offers) {
    using rig = bench();
    rig.app.request(1, memory);
    const calls = [one, same, other].map((offer) => {
      rig.calls.length = 0;
      rig.app.enqueue(0, offer);
      rig.app.stop();
      return rig.calls.slice(0, -2).join();
    });
    assertEquals(calls, ["initBuffer 0", "", "cleanupBuffer 0,initBuffer 0"]);
  }
});

test("bad pointers are refused with EFAULT", () => {
  using rig = bench();
  rig.app.request(1, USERPTR);
  using mapping = Mapping.anonymous(SIZE);
  for (const offer of [at(0), at(8), at(-4096), at(2 ** 62), at(4096, 2 ** 32 - 1)]) {
    assertEquals(rig.app.enqueue(0, offer).status, "EFAULT");
  }
  assertEquals(rig.app.enqueue(0, at(mapping.address, SIZE - 1)).status, "EINVAL");
  using planar = bench({ type: CAPTURE_MPLANE });
  planar.app.request(1);
  assertEquals([0, 8, -1].map((planes) => planar.app.query(0, { m: { planes } }).status), Array(3).fill("EFAULT"));
  assertEquals([0, 9].map((length) => planar.app.query(0, { length }).status), ["EINVAL", "EINVAL"]);
});

test("descriptors that are closed, too small, or could shrink are refused and not leaked", () => {
  const directory = mkdtempSync(`${tmpdir()}/vb2-`);
  writeFileSync(`${directory}/plain`, new Uint8Array(SIZE));
  const plain = openSync(`${directory}/plain`, "r+");
  using rig = bench();
  using small = closing(createMemfd("small", 10));
  rig.app.request(1, DMABUF);
  const before = openDescriptors();
  for (const fd of [-1, -100, 99_999, plain, small.fd]) {
    assertEquals(rig.app.enqueue(0, { m: { fd } }).status, "EINVAL");
  }
  assertEquals(rig.app.enqueue(0, { m: { fd: small.fd }, length: SIZE }).status, "EFAULT");
  assertEquals(openDescriptors(), before);
  closeSync(plain);
  rmSync(directory, { recursive: true });
});

test("a read-only buffer reaches an output driver as a copy, and is refused for capture", () => {
  using file = closing(createMemfd("frame", SIZE));
  using mapping = Mapping.shared(file.fd, 0, SIZE);
  using readOnly = closing(openDescriptor(`/proc/self/fd/${file.fd}`, O_RDONLY));
  mapping.bytes.fill(2);
  using display = bench({ type: OUTPUT });
  using camera = bench();
  const answers = [display, camera].map(({ app }) => {
    app.request(1, DMABUF);
    return app.enqueue(0, { m: { fd: readOnly.fd } }).status;
  });
  const { data } = display.queue.buffer(0).planes[0];
  assertEquals([answers, data[SIZE - 1]++, mapping.bytes[SIZE - 1]], [["ok", "EACCES"], 2, 2]);
});

test("a foreign caller's addresses and descriptors are never taken for our own", () => {
  using ours = Mapping.anonymous(SIZE);
  using file = closing(createMemfd("theirs", SIZE));
  const theirs = new Uint8Array(SIZE);
  const reach = (address, { length }) => theirs.subarray(address - ours.address).subarray(0, length);
  const process = {
    read: (address, target) => (target.set(reach(address, target)), 0),
    write: (address, source) => (reach(address, source).set(source), 0),
    takeDescriptor: (descriptor) => localProcess.takeDescriptor(descriptor === 700 ? file.fd : -1),
    giveDescriptor: (descriptor) => (closeDescriptor(descriptor), 701),
  };
  using rig = bench();
  const app = new App(rig.queue, process);
  app.request(1, USERPTR);
  app.start();
  for (const expected of ["", "ERROR"]) {
    app.enqueue(0, at(ours.address));
    produce(rig.queue, 5);
    assertEquals([stateOf(app.dequeue()), theirs[SIZE - 1], ours.bytes[0]], [expected, 5, 0]);
    process.write = () => -EFAULT;
  }
  app.stop();
  app.request(1, DMABUF);
  assertEquals([file.fd, 700].map((fd) => app.enqueue(0, { m: { fd } }).status), ["EINVAL", "ok"]);
  app.request(1);
  assertEquals(app.export(0).fd, 701);
});

test("a pool hands out runs of pages, runs out, fragments and empties", () => {
  const span = pageAlign(SIZE);
  const allocator = new ContiguousAllocator({ size: 3 * span });
  using rig = bench({ allocator });
  const { app, queue } = rig;
  assertEquals([app.request(8).count, allocator.available], [3, 0]);
  using mapping = app.map(1);
  allocator.data[allocator.addressOf(queue.buffer(1).planes[0])] = 9;
  assertEquals([allocator.addressOf(queue.buffer(2).planes[0]), mapping.bytes[0]], [2 * span, 9]);
  const removed = queue.buffer(0).planes[0];
  app.remove(0, 1);
  app.remove(2, 1);
  assertThrows(() => allocator.addressOf(removed), RangeError);
  assertEquals([allocator.available, app.create(1, [2 * span]).status], [2 * span, "ENOMEM"]);
  app.request(0);
  assertEquals([allocator.available, allocator.data.length, mapping.bytes[0]], [3 * span, 0, 9]);
});

test("a page list follows the page boundaries of the user's memory", () => {
  const page = pageSize();
  const allocator = new ScatterGatherAllocator();
  using rig = bench({ allocator });
  using mapping = Mapping.anonymous(4 * page);
  rig.app.request(1, USERPTR);
  rig.app.enqueue(0, at(mapping.address + 100, 2 * page));
  const pages = allocator.pages(rig.queue.buffer(0).planes[0]);
  pages[2][0] = 7;
  assertEquals([pages.map(({ length }) => length), mapping.bytes[2 * page]], [[page - 100, page, 100], 7]);
});

test("only a bidirectional queue reads capture memory and writes output memory", () => {
  for (const type of [CAPTURE, OUTPUT]) {
    for (const bidirectional of [false, true]) {
      using rig = bench({ type, bidirectional });
      const { address, bytes } = allocatePointee(SIZE);
      rig.app.request(1, USERPTR);
      rig.app.enqueue(0, at(address));
      rig.app.start();
      produce(rig.queue, 1);
      rig.app.dequeue();
      const written = bytes[0] === 1;
      bytes[0] = 2;
      rig.app.enqueue(0, at(address));
      const read = rig.queue.nextBuffer.planes[0].data[0] === 2;
      assertEquals([read, written], [bidirectional || type === OUTPUT, bidirectional || type === CAPTURE]);
    }
  }
});

test("memory that was synchronised for a buffer is given back when the driver refuses it", () => {
  const calls = [];
  const hooks = { prepare: () => (calls.push("prepare"), 0), finish: (size) => (calls.push(`finish ${size}`), 0) };
  const allocator = { allocate: (length) => Object.assign(new VirtualAllocator().allocate(length), hooks) };
  using rig = bench({ allocator, prepareBuffer: () => refuse(EINVAL) });
  rig.app.request(1);
  assertEquals([rig.app.enqueue(0).status, calls], ["EINVAL", ["prepare", "finish 0"]]);
});

test("each plane can have its own allocator, from the options or from setup", () => {
  const [fallback, byOption, bySetup] = [0, 1, 2].map(() => new ContiguousAllocator({ size: 4 * pageSize() }));
  const pagesUsed = () => [fallback, byOption, bySetup].map(({ available }) => 4 - available / pageSize());
  using rig = bench({
    type: CAPTURE_MPLANE,
    allocator: fallback,
    allocators: [undefined, byOption, byOption],
    setup: () => ({ sizes: [1, pageSize() + 1, 2 * pageSize() + 1], allocators: [undefined, undefined, bySetup] }),
  });
  rig.app.request(1);
  assertEquals(pagesUsed(), [1, 2, 3]);
  using user = Mapping.anonymous(3 * pageSize());
  using file = closing(createMemfd("plane", 3 * pageSize()));
  for (const [memory, m] of [[USERPTR, { userptr: user.address }], [DMABUF, { fd: file.fd }]]) {
    rig.app.request(1, memory);
    assertEquals(pagesUsed(), [0, 0, 0]);
    rig.app.enqueue(0, { planes: [1, 2, 3].map((pages) => ({ m, length: pages * pageSize() })) });
    assertEquals(pagesUsed(), [1, 2, 3]);
  }
});

test("a queue offers only the memory that the allocator of every plane can serve", () => {
  const mmapOnly = { allocate: (length) => new VirtualAllocator().allocate(length) };
  using declared = bench({ type: CAPTURE_MPLANE, allocators: [undefined, mmapOnly] });
  assertEquals([...declared.queue.io], ["mmap", "read"]);
  using late = bench({ setup: () => ({ sizes: [SIZE], allocators: [mmapOnly] }) });
  assertEquals([late.app.request(1).status, late.mistakes.map(({ mistake }) => mistake)], ["EINVAL", ["bad-setup"]]);
  assertThrows(() => bench({ allocators: [{}] }), TypeError, "allocators.0.allocate");
});

test("when one plane cannot be synchronised, those before it are given back", () => {
  const finished = [];
  const allocate = (length) =>
    Object.assign(new VirtualAllocator().allocate(length), {
      prepare: () => length === 2 ? -EFAULT : 0,
      finish: () => (finished.push(length), 0),
    });
  using rig = bench({ type: CAPTURE_MPLANE, allocator: { allocate }, setup: () => ({ sizes: [1, 2, 3] }) });
  rig.app.request(1);
  assertEquals([rig.app.enqueue(0).status, finished], ["EFAULT", [1]]);
});
