import { test } from "node:test";
import * as abi from "../../ffi/abi/mod.ts";
import { open, V4l2Error } from "../../mod.ts";
import { assert, assertEquals, assertGreater, assertMatch, assertRejects, assertThrows } from "../support/assert.ts";
import { cameras, sleep, SMALL } from "../support/cameras.ts";
import { onKernel } from "../support/machine.ts";

for (const { name, path, multiplanar, memories, rgb } of cameras) {
  test(`${name}: says what it is and what it offers`, async () => {
    using camera = await open(path());
    const { kind, capabilities, card, driver } = camera.info;
    assertEquals([kind, capabilities.includes("multiplanar")], ["capture", multiplanar]);
    assert(card.length > 0 && driver.length > 0);
    const offered = camera.formats();
    for (const fourcc of ["YUYV", "NV12", rgb.fourcc, "GREY"]) {
      const { sizes } = offered.find((format) => format.fourcc === fourcc);
      assertGreater(sizes[0].rates.length, 0);
    }
  });

  test(`${name}: frames come in order, whole, in the granted format`, async () => {
    using camera = await open(path());
    const seen = [];
    for await (const frame of camera.frames(SMALL)) {
      const { fourcc, width, height } = frame.format;
      assertEquals([fourcc, width, height, frame.data.length], ["YUYV", 320, 180, 320 * 180 * 2]);
      assertGreater(new Set(frame.data.subarray(0, 640)).size, 4);
      if (seen.push([frame.sequence, frame.timestamp]) === 6) break;
    }
    assertGreater(seen.at(-1)[0], seen[0][0]);
    for (let index = 1; index < seen.length; index++) {
      // vivid numbers frames by the clock, so on a busy machine two can share a number.
      assert(seen[index][0] >= seen[index - 1][0] && seen[index][1] > seen[index - 1][1], `out of order: ${seen}`);
    }
  });

  test(`${name}: read, readSync and tryRead take turns on one stream`, async () => {
    using camera = await open(path());
    using stream = camera.capture(SMALL);
    const frames = [await stream.read(), stream.readSync()];
    while (frames.length < 3) {
      const frame = stream.tryRead();
      if (frame) frames.push(frame);
      else await sleep(5);
    }
    assertEquals(new Set(frames.map((frame) => frame.timestamp)).size, 3);
    assertEquals(stream.stats.frames, 3);
  });

  test(`${name}: overlapping reads each get a frame of their own, in order`, async () => {
    using camera = await open(path());
    using stream = camera.capture({ ...SMALL, buffers: 6 });
    const [a, b, c] = await Promise.all([stream.read(), stream.read(), stream.read()]);
    assert(a.timestamp < b.timestamp && b.timestamp < c.timestamp);
  });

  for (const memory of memories.filter((memory) => !multiplanar || memory !== "read")) {
    test(`${name}: ${memory} memory carries the same picture as mmap`, async () => {
      using camera = await open(path());
      // Still colour bars, as vivid shows below its clock.
      const bars = Object.assign(new abi.v4l2_control(), { id: abi.V4L2_CID_TEST_PATTERN, value: 1 });
      if (!onKernel) camera.ioctl(abi.VIDIOC_S_CTRL, bars);
      const bottomRow = (frame) => frame.data.slice(-640);
      const expected = bottomRow(await camera.snapshot(SMALL));
      assertGreater(new Set(expected).size, 8);
      for (let round = 0; round < 2; round++) {
        const frame = await camera.snapshot({ ...SMALL, memory, warmup: 5 });
        assertEquals(frame.data.length, 320 * 180 * 2);
        assertEquals(bottomRow(frame), expected);
      }
    });
  }

  test(`${name}: the queue passes buffers by index, and starts again after a stop`, async () => {
    using camera = await open(path());
    using queue = camera.queue("capture", { ...SMALL, buffers: 3 });
    assertEquals(assertThrows(() => queue.dequeue(), V4l2Error, "start()").code, "EINVAL");
    assertThrows(() => queue.enqueue(queue.count), RangeError);
    assertThrows(() => queue.enqueue("0"), RangeError);
    for (let round = 0; round < 2; round++) {
      for (let index = 0; index < queue.count; index++) queue.enqueue(index);
      assertThrows(() => queue.enqueue(0), V4l2Error, "queued already");
      queue.start();
      for (let expected = 0; expected < queue.count; expected++) {
        let index;
        while ((index = queue.dequeue()) < 0) await (round ? queue.wait({ timeout: 20_000 }) : queue.waitSync(20_000));
        assertEquals([index, queue.buffer(index).planes[0].bytesUsed], [expected, 320 * 180 * 2]);
      }
      assertEquals([queue.dequeue(), queue.queued], [-1, 0]);
      queue.stop();
    }
  });

  test(`${name}: the format changes straight after streaming, with views still about`, async () => {
    using camera = await open(path());
    using other = await open(path());
    const kept = [];
    for await (const frame of camera.frames({ ...SMALL, revoke: false })) if (kept.push(frame.data) === 2) break;
    assertEquals((await other.snapshot({ format: "GREY", width: 640, height: 360 })).data.length, 640 * 360);
    const queue = camera.queue("capture", SMALL);
    assertEquals(assertThrows(() => camera.capture(), V4l2Error, "Close that first").code, "EBUSY");
    queue.stop();
    assertEquals((await camera.snapshot({ format: rgb.fourcc })).data.length, 320 * 180 * 3);
    assertThrows(() => queue.dequeue(), V4l2Error, "closed");
  });

  test(`${name}: a second streamer is refused at once, and can still query`, async () => {
    using first = await open(path());
    using second = await open(path());
    using stream = first.capture(SMALL);
    for (const options of [undefined, { format: "GREY" }]) {
      assertEquals(assertThrows(() => second.capture(options), V4l2Error, "another program").code, "EBUSY");
    }
    assertEquals(second.currentFormat().fourcc, "YUYV");
    assertGreater(second.formats().length, 3);
    const brightness = Object.assign(new abi.v4l2_control(), { id: abi.V4L2_CID_BRIGHTNESS });
    second.ioctl(abi.VIDIOC_G_CTRL, brightness);
    assertEquals(second.ioctl(abi.VIDIOC_S_CTRL, brightness.bytes), 0);
    (await stream.read()).release();
  });

  test(`${name}: a fourcc is never substituted, and a refusal lists the offers and changes nothing`, async () => {
    using camera = await open(path());
    camera.capture({ ...SMALL, format: "GREY" }).close();
    const error = assertThrows(() => camera.capture({ format: "ZZZ9" }), V4l2Error, "ZZZ9");
    assertMatch(error.message, /It offers .*YUYV.*NV12|It offers .*NV12.*YUYV/);
    assertEquals([error.code, error.operation, error.path], ["EINVAL", "VIDIOC_S_FMT", path()]);
    assertEquals(camera.currentFormat().fourcc, "GREY");
  });

  test(`${name}: the nearest size and rate are reported, and exact ones are insisted on`, async () => {
    using camera = await open(path());
    const wish = { format: "YUYV", width: 321, height: 1 };
    assertThrows(() => camera.capture({ ...wish, match: "exact" }), V4l2Error, "It offers");
    assertThrows(() => camera.capture({ ...SMALL, fps: 9999, match: "exact" }), V4l2Error, "9999 fps");
    using stream = camera.capture({ ...wish, fps: 9999 });
    const { width, height, fps, interval } = stream.format;
    assert(height > 1 && fps < 9999);
    assertEquals(fps, interval.denominator / interval.numerator);
    assertEquals((await stream.read()).data.length, width * height * 2);
  });

  test(`${name}: usual spellings of a format work`, async () => {
    using camera = await open(path());
    for (const [format, fourcc] of [["yuyv", "YUYV"], ["YUY2", "YUYV"], [rgb.spelling, rgb.fourcc], ["gray", "GREY"]]) {
      using stream = camera.capture({ ...SMALL, format });
      assertEquals(stream.format.fourcc, fourcc);
    }
  });

  for (const format of multiplanar ? ["NV12", "NM12"] : ["NV12"]) {
    test(`${name}: ${format} shows as a luma plane and a chroma plane`, async () => {
      using camera = await open(path());
      for await (const frame of camera.frames({ ...SMALL, format })) {
        assertEquals(frame.planes.map(({ data, stride }) => [data.length, stride]), [
          [320 * 180, 320],
          [320 * 90, 320],
        ]);
        assertEquals(frame.data, Uint8Array.from([...frame.planes[0].data, ...frame.planes[1].data]));
        break;
      }
    });
  }

  test(`${name}: frames that found no buffer are counted as dropped`, async () => {
    using camera = await open(path());
    using stream = camera.capture({ ...SMALL, buffers: 3 });
    const sequences = [];
    for await (const frame of stream) {
      if (sequences.push(frame.sequence) === 1) await sleep(500);
      if (sequences.length === 8) break;
    }
    assertGreater(stream.stats.dropped, 0);
    assertEquals(stream.stats.dropped, sequences.at(-1) - sequences[0] + 1 - new Set(sequences).size);
  });
}

test("bad arguments are refused before the device is touched", async () => {
  using camera = await open(cameras[0].path());
  const cases = [
    [{ widht: 640 }, TypeError, "no option \"widht\""],
    [{ width: "640" }, TypeError, "a number"],
    [{ width: 0 }, RangeError, "at least 1"],
    [{ width: 1.5 }, RangeError, "whole number"],
    [{ fps: NaN }, RangeError, "fps"],
    [{ timeout: -1 }, RangeError, "timeout"],
    [{ memory: "dma" }, TypeError, "\"dmabuf\""],
    [{ format: "not a format" }, TypeError, "not a pixel format"],
    [{ signal: {} }, TypeError, "AbortSignal"],
    ["YUYV", TypeError, "an object"],
  ];
  for (const [options, type, words] of cases) assertThrows(() => camera.capture(options), type, words);
  assertThrows(() => camera.queue("in"), TypeError, "\"capture\" or \"output\"");
  assertThrows(() => camera.ioctl(abi.VIDIOC_QUERYCAP, new Uint8Array(8)), RangeError, "104 bytes");
  assertThrows(() => camera.ioctl("QUERYCAP", new Uint8Array(104)), TypeError);
  await assertRejects(() => open(0), TypeError);
});

test("any request can be sent as plain bytes, and a closed device says so", async () => {
  const camera = await open(cameras[0].path());
  const bytes = new Uint8Array(abi.v4l2_capability.size);
  camera.ioctl(abi.VIDIOC_QUERYCAP, bytes);
  assertEquals(abi.readString(new abi.v4l2_capability(bytes).card), camera.info.card);
  const unsupported = assertThrows(() => camera.ioctl(abi.VIDIOC_G_ENC_INDEX, new abi.v4l2_enc_idx()), V4l2Error);
  assertEquals([unsupported.code, unsupported.operation], ["ENOTTY", "VIDIOC_G_ENC_INDEX"]);
  camera.close();
  camera.close();
  for (const use of [() => camera.formats(), () => camera.capture(), () => camera.ioctl(abi.VIDIOC_QUERYCAP, bytes)]) {
    assertEquals(assertThrows(use, V4l2Error, "closed").code, "EBADF");
  }
});
