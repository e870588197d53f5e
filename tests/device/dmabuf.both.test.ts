import { closeSync, openSync } from "node:fs";
import { test } from "node:test";
import { EINVAL } from "../../ffi/errno.ts";
import { closeDescriptor, createMemfd } from "../../ffi/memfd.ts";
import { DmaBuffer, open, V4l2Error } from "../../mod.ts";
import { assert, assertEquals, assertThrows } from "../support/assert.ts";
import { cameras, SMALL } from "../support/cameras.ts";
import { onKernel } from "../support/machine.ts";
import { deviceResources } from "../support/resources.ts";
import { collect, range, take } from "./codecs.ts";
import { rig } from "./rig.ts";

const LENGTH = SMALL.width * SMALL.height * 2;
const contents = (buffer) => buffer.access((bytes) => bytes.slice(0, LENGTH));
const isPicture = (bytes) => bytes.length === LENGTH && new Set(bytes.subarray(0, 640)).size > 8;

for (const { name, path, memories } of cameras) {
  for (const memory of memories) {
    test(`${name}: ${memory} memory captures whole pictures and leaves nothing behind`, async () => {
      using camera = await open(path());
      const before = deviceResources();
      const frames = await collect(take(camera.frames({ ...SMALL, memory }), 5), ({ data }) => isPicture(data));
      assertEquals(frames, range(5).map(() => true));
      assertEquals(deviceResources(), before);
    });
  }

  test(`${name}: an exported frame is the driver's memory, and outlives the device`, async () => {
    const before = deviceResources();
    const camera = await open(path());
    const frame = await camera.capture(SMALL).read();
    const [buffer] = frame.export();
    buffer.access((bytes) => bytes.fill(99, 0, 8));
    assertEquals(frame.data.slice(0, 8), new Uint8Array(8).fill(99));
    const copy = frame.copy();
    assertThrows(() => copy.export(), TypeError, "is a copy");
    camera.close();
    assertEquals(contents(buffer), copy.data);
    buffer.close();
    assertEquals(deviceResources(), before);
  });

  test(`${name}: a camera captures into the user's own dma-bufs`, async () => {
    using camera = await open(path());
    const before = deviceResources();
    const dmabufs = range(4).map(() => DmaBuffer.allocate(LENGTH));
    {
      using stream = camera.capture({ ...SMALL, dmabufs });
      using frame = await stream.read();
      assert(isPicture(frame.data));
      assertEquals(contents(dmabufs[0]), frame.data);
      for (const buffer of dmabufs) buffer.close();
      using later = await stream.read();
      assert(isPicture(later.data));
    }
    assertEquals(deviceResources(), before);
  });
}

test("dma-bufs that do not suit are refused, and nothing is left open", async () => {
  using camera = await open(cameras[0].path());
  using small = DmaBuffer.allocate(4096);
  using large = DmaBuffer.allocate(LENGTH);
  const before = deviceResources();
  const dmabufs = [large, large, small, large];
  assertThrows(() => camera.capture({ ...SMALL, dmabufs }), RangeError, "dmabufs[2] has [4096]");
  assertThrows(() => camera.capture({ dmabufs: [3] }), TypeError, "DmaBuffers");
  assertThrows(() => camera.capture({ dmabufs, memory: "mmap" }), TypeError, `"dmabuf" memory`);
  assertThrows(() => camera.capture({ heap: "../null" }), V4l2Error, "no such DMA heap");
  using queue = camera.queue("capture", { ...SMALL, memory: "userptr" });
  assertThrows(() => queue.export(0), V4l2Error, "cannot be exported");
  assertEquals(deviceResources(), before);
});

test("a DmaBuffer's view lasts only for its access, and only real ones can be adopted", () => {
  const buffer = DmaBuffer.allocate(100, onKernel ? { heap: "system" } : {});
  using twin = DmaBuffer.from(buffer.descriptor);
  assertEquals(buffer.access((bytes) => bytes.fill(5)).length, 0);
  const stolen = buffer.access((bytes) => new Uint8Array(bytes.buffer.transfer()));
  buffer.access(() => buffer.close());
  stolen.fill(9);
  assertEquals(twin.access((bytes) => bytes[99]), 5);
  assertThrows(() => buffer.access(() => {}), TypeError, "closed");
  const file = openSync(new URL(import.meta.url), "r");
  for (const descriptor of [file, -1, 1.5, 9999]) assertThrows(() => DmaBuffer.from(descriptor), TypeError, "dma-buf");
  closeSync(file);
  assertThrows(() => DmaBuffer.allocate(0), RangeError);
});

test("the plain memory of a kernel with no DMA heap is refused with what is missing", async () => {
  using strict = await rig(() => ({ ioctls: { VIDIOC_QBUF: () => -EINVAL } }));
  using camera = await open(onKernel ? cameras[0].path() : strict.path);
  const memfd = createMemfd("plain", 1 << 20);
  using plain = DmaBuffer.from(memfd);
  closeDescriptor(memfd);
  assertThrows(
    () => camera.capture({ ...onKernel && SMALL, dmabufs: Array(4).fill(plain) }),
    V4l2Error,
    "/dev/dma_heap",
  );
});
