import { readFileSync } from "node:fs";
import { test } from "node:test";
import { packPicture } from "../../image/copy.ts";
import { DmaBuffer, open, V4l2Error } from "../../mod.ts";
import { assert, assertEquals, assertRejects } from "../support/assert.ts";
import { SMALL } from "../support/cameras.ts";
import { outputOf } from "../support/child.ts";
import { loopback, vividCapture, vividOutput } from "../support/machine.ts";
import { deviceResources } from "../support/resources.ts";
import { noise, range, take } from "./codecs.ts";

const TINY = { format: "YUYV", width: 66, height: 50 };

test("frames written to v4l2loopback are read back whole by ffmpeg", async () => {
  using device = await open(loopback({ exclusive: true }));
  const output = device.output({ ...TINY, fps: 10, buffers: 8 });
  const length = 66 * 50 * 2;
  await output.write(noise(0, length));
  const copy = "-c copy -frames:v 5 -f rawvideo -y /tmp/read.yuv".split(" ");
  let reading = true;
  const reader = outputOf(["ffmpeg", "-v", "error", "-f", "v4l2", "-i", device.info.path, ...copy])
    .finally(() => reading = false);
  for (let seed = 1; reading; seed++) await output.write(noise(seed, length));
  await reader;
  const bytes = new Uint8Array(readFileSync("/tmp/read.yuv"));
  assertEquals(bytes.length, 5 * length);
  const frames = range(5).map((index) => bytes.subarray(index * length, (index + 1) * length));
  for (const frame of frames) assertEquals(frame, noise(frame[0], length));
  assert(new Set(frames.map((frame) => frame[0])).size > 1);
});

test("an exclusive loopback turns into a camera while a producer writes, and takes another afterwards", async () => {
  using device = await open(loopback({ exclusive: true }));
  const directions = () => device.info.capabilities.filter((name) => name === "capture" || name === "output");
  assertEquals(directions(), ["output"]);
  for (const seed of range(2)) {
    using output = device.output(TINY);
    await output.write(noise(seed, 6600));
    assertEquals(directions(), ["capture"]);
    using stream = device.capture();
    stream.tryRead()?.release();
    await output.write(noise(seed + 7, 6600));
    stream.tryRead()?.release();
    await output.write(noise(seed + 9, 6600));
    assertEquals((await stream.read()).data, noise(seed + 9, 6600));
  }
  assert(directions().includes("output"));
});

test("a loopback's buffers are used in turn, so that a reader's newest frame is not written over", async () => {
  using writer = await open(loopback());
  using reader = await open(loopback());
  const output = writer.output(TINY);
  for (const seed of range(6)) await output.write(noise(seed, 6600));
  const frame = await reader.capture().read();
  for (const seed of range(3)) await output.write(noise(100 + seed, 6600));
  assertEquals(frame.data, noise(5, 6600));
});

for (const multiplanar of [false, true]) {
  const name = `vivid's ${multiplanar ? "multi" : "single"}-planar output`;
  const format = { ...SMALL, fps: undefined, format: multiplanar ? "NM12" : "YUYV" };
  const length = SMALL.width * SMALL.height * (multiplanar ? 1.5 : 2);

  test(`${name} plays frames from each kind of memory`, async () => {
    using device = await open(vividOutput({ multiplanar }));
    const before = deviceResources();
    for (const options of [{}, { memory: "userptr" }, { memory: "dmabuf" }, { heap: "system" }]) {
      using output = device.output({ ...format, ...options, buffers: 2 });
      const bytes = noise(1, length);
      for (const _ of range(4)) await output.write(bytes);
      await output.drain();
      // It has been round the driver, and still holds what was written.
      using buffer = await output.acquire();
      assertEquals(packPicture(buffer), bytes);
    }
    assertEquals(deviceResources(), before);
  });

  test(`${name} shows a camera's frames by DMABUF, and holds each until it is done`, async () => {
    const before = deviceResources();
    {
      using camera = await open(vividCapture({ multiplanar }));
      using device = await open(vividOutput({ multiplanar }));
      const output = device.output(format);
      const stream = camera.capture({ ...format, revoke: false });
      let shown, copy;
      for await (const frame of take(stream, 8)) {
        await output.write(frame);
        [shown, copy] = [frame.planes[0].data, frame.planes[0].data.slice()];
      }
      await output.drain();
      for await (const _ of take(stream, 6));
      assertEquals(shown, copy);
      assertEquals(output.stats, { frames: 8, dmabuf: 8, copied: 0 });
      for (const _ of range(3)) await output.write(noise(0, length));
    }
    assertEquals(deviceResources(), before);
  });
}

test("an output takes the user's own dma-bufs, and exports the driver's", async () => {
  using device = await open(vividOutput());
  const dmabufs = range(2).map(() => DmaBuffer.allocate(320 * 360, { heap: "system" }));
  {
    using output = device.output({ ...SMALL, dmabufs });
    for (const seed of range(4)) await output.write(noise(seed, 320 * 360));
  }
  assertEquals(dmabufs.map((buffer) => buffer.access((bytes) => bytes[0])), [2, 3]);
  using queue = device.queue("output", SMALL);
  dmabufs.push(...queue.export(1));
  dmabufs[2].access((bytes) => bytes.fill(7));
  assertEquals(queue.buffer(1).planes[0].bytes[1000], 7);
  for (const buffer of dmabufs) buffer.close();
});

test("a display that keeps its last buffer, while the user holds the rest, times out with the reason", async () => {
  using device = await open(vividOutput());
  const output = device.output({ ...SMALL, buffers: 2, timeout: 200 });
  await output.write(noise(0, 320 * 360));
  await output.acquire();
  assertEquals((await assertRejects(() => output.acquire(), V4l2Error, "You hold 1 of 2")).code, "ETIMEDOUT");
});

// Ahead of the next test, which leaves vivid with alternate fields. It refuses write() then.
test("starting a queue of write() memory starts vivid's output, so that the first write need not", async () => {
  using device = await open(vividOutput());
  using other = await open(vividOutput());
  await using queue = await device.queueAsync("output", { memory: "read" });
  await queue.startAsync();
  assertEquals((await assertRejects(() => other.queueAsync("output"), V4l2Error)).code, "EBUSY");
});

test("vivid's 1080i output takes whole frames as two fields each, and single fields too", async () => {
  using device = await open(vividOutput());
  device.outputs.select(device.outputs.list().find(({ uses }) => uses === "timings").index);
  device.timings.select("1920x1080i50");
  const frame = new Uint8Array(1920 * 1080);
  for (const row of range(1080)) frame.fill(row % 2 ? 200 : 50, row * 1920, (row + 1) * 1920);
  for (
    const options of [{ width: 1920, height: 1080 }, { height: 1080, field: "interlaced-bt" }, { height: 540 }, {}]
  ) {
    using output = device.output({ format: "GREY", ...options, buffers: 3 });
    const { field, width, height } = output.format;
    assertEquals([field, width, height], ["alternate", 1920, 540]);
    await output.write(frame);
    await output.write(frame.subarray(0, 1920 * 540));
    await output.drain();
    assertEquals(output.stats.frames, 3);
    const shown = [await output.acquire(), await output.acquire()].map(({ data }) => [data[0], data.at(-1)]);
    assertEquals(shown, options.field ? [[200, 200], [50, 50]] : [[50, 50], [200, 200]]);
  }
});
