import { test } from "node:test";
import { describeFormat, pictureOf } from "../../image/layout.ts";
import { open, V4l2Error } from "../../mod.ts";
// dprint-ignore
import {
  assert, assertEquals, assertGreaterOrEqual, assertRejects, assertStrictEquals, assertThrows,
} from "../support/assert.ts";
import { SMALL } from "../support/cameras.ts";
import { loopback, onKernel } from "../support/machine.ts";
import { deviceResources } from "../support/resources.ts";
import { fresh, noise as bytesFrom, openCamera, range, take } from "./codecs.ts";

const YUYV = { format: "YUYV", width: 66, height: 50 };
const noise = (seed, length = 66 * 50 * 2) => bytesFrom(seed, length);

function assertFrame(frame, data, timestamp) {
  assertEquals(frame.data, data);
  assertEquals(frame.timestamp, timestamp);
}

/** A loopback's writing end, and a way to read what is written from then on. */
async function loop(options) {
  const path = onKernel ? loopback() : fresh("loopback");
  const [writer, reader] = [await open(path), await open(path)];
  const output = writer.output(options);
  let capture;
  return {
    writer,
    output,
    /** The next frame that has been written, once `after` has run. */
    async next() {
      using frame = await capture.read();
      return frame.copy();
    },
    /** Runs `send`, and returns the frame that it sent. A reader can join only once there has been a frame. */
    async after(send) {
      if (capture === undefined) {
        await send();
        capture = reader.capture({ checkJpeg: false });
        capture.tryRead()?.release();
      }
      await send();
      using frame = await capture.read();
      return frame.copy();
    },
    [Symbol.dispose]() {
      reader.close();
      writer.close();
    },
  };
}

test("bytes, packets and padded pictures are read back exactly, with their timestamps", async () => {
  const before = deviceResources();
  {
    using ends = await loop(YUYV);
    const { output, after } = ends;
    for (const seed of range(6)) assertEquals((await after(() => output.write(noise(seed)))).data, noise(seed));
    assertFrame(await after(() => output.write({ data: noise(0), timestamp: 1_234_567 })), noise(0), 1_234_567);
    const padded = new Uint8Array(160 * 50);
    for (const row of range(50)) padded.set(noise(9).subarray(row * 132, row * 132 + 132), row * 160);
    const picture = pictureOf(padded, describeFormat({ ...YUYV, fourcc: "YUYV", stride: 160 }));
    assertEquals((await after(() => output.write(picture))).data, noise(9));
    assertEquals(output.stats, { frames: 9, dmabuf: 0, copied: 9 });
  }
  assertEquals(deviceResources(), before);
});

test("a compressed frame's payload is exactly what was written, however large the buffer", async () => {
  using ends = await loop({ format: "MJPG", width: 64, height: 48 });
  const { output, after } = ends;
  for (const length of [900, 1, 333]) {
    assertEquals((await after(() => output.write(noise(1, length)))).data, noise(1, length));
  }
  const buffer = await output.acquire();
  buffer.data.set([1, 2, 3]);
  await assertRejects(() => buffer.submit(), RangeError, "bytesUsed");
  await assertRejects(() => buffer.submit({ bytesUsed: 1e9 }), RangeError, "bytesUsed");
  assertEquals((await after(() => buffer.submit({ bytesUsed: 3 }))).data, Uint8Array.of(1, 2, 3));
  await assertRejects(() => output.write(new Uint8Array(0)), RangeError, "empty");
  await assertRejects(() => output.write(new Uint8Array(1e7)), RangeError, "bufferSize");
});

test("an acquired buffer is filled in place, and is out of reach once submitted", async () => {
  using ends = await loop(YUYV);
  let buffer, view;
  const frame = await ends.after(async () => {
    buffer = await ends.output.acquire();
    (view = buffer.planes[0].data).set(noise(4));
    await buffer.submit({ timestamp: 77 });
  });
  assertFrame(frame, noise(4), 77);
  assertEquals(view.length, 0);
  assertThrows(() => buffer.data, TypeError, "submitted");
  await assertRejects(() => buffer.submit(), TypeError, "submitted");
  assertEquals(ends.output.stats, { frames: 2, dmabuf: 0, copied: 0 });
});

test("holding every buffer is an error, and discarding one ends it", async () => {
  using ends = await loop({ ...YUYV, buffers: 3 });
  const held = await Promise.all(range(3).map(() => ends.output.acquire()));
  assertEquals((await assertRejects(() => ends.output.acquire(), V4l2Error, "you hold every")).code, "ENOBUFS");
  await assertRejects(() => ends.output.write(noise(0)), V4l2Error, "you hold every");
  held[0].discard();
  await ends.output.write(noise(0));
  const view = held[1].data;
  ends.writer.close();
  assertEquals(view.length, 0);
  assertThrows(() => held[1].data, TypeError, "closed");
  held[2].discard();
});

test("with a rate, writes are spaced out, also those that were not awaited one by one", async () => {
  using ends = await loop({ ...YUYV, fps: 50 });
  const start = performance.now();
  const done = [];
  await Promise.all(range(11).map((index) => ends.output.write(noise(index)).then(() => done.push(index))));
  assertGreaterOrEqual(performance.now() - start, 195);
  assertEquals(done, range(11));
});

test("closing or aborting fails a write that waits for its turn", async () => {
  for (const how of ["close", "abort"]) {
    const controller = new AbortController();
    using ends = await loop({ ...YUYV, fps: 0.1, signal: controller.signal });
    await ends.output.write(noise(0));
    const waiting = ends.output.write(noise(1));
    setTimeout(() => how === "close" ? ends.output.close() : controller.abort(), 10);
    const error = await assertRejects(() => waiting);
    assertStrictEquals(how === "close" ? error.code : error, how === "close" ? "ECANCELED" : controller.signal.reason);
    assert(ends.output.closed);
  }
});

test("camera frames reach a loopback whole, by DMABUF where it takes that", async () => {
  using camera = await openCamera();
  using ends = await loop({ ...SMALL, fps: undefined });
  for await (const frame of take(camera.frames(SMALL), 8)) {
    assertFrame(await ends.after(() => ends.output.write(frame)), frame.data, frame.timestamp);
  }
  assertEquals(ends.output.stats[onKernel ? "copied" : "dmabuf"], 9);
  assertEquals((await ends.after(() => ends.output.write(noise(3, 320 * 360)))).data, noise(3, 320 * 360));
});

test("write() I/O sends frames too", async () => {
  using ends = await loop({ ...YUYV, memory: "read" });
  for (const seed of range(3)) assertEquals((await ends.after(() => ends.output.write(noise(seed)))).data, noise(seed));
});

test("mistakes are named, and the stream goes on", async () => {
  using ends = await loop(YUYV);
  const { output, writer } = ends;
  await assertRejects(() => output.write(noise(0, 10)), RangeError, "66x50 YUYV picture is 6600 bytes, not 10");
  await assertRejects(() => output.write(undefined), TypeError, "not undefined");
  const other = describeFormat({ fourcc: "UYVY", width: 66, height: 50 });
  await assertRejects(() => output.write(pictureOf(noise(0), other)), RangeError, "this picture is 66x50 UYVY");
  assertEquals(assertThrows(() => writer.output(YUYV), V4l2Error, "open output stream").code, "EBUSY");
  assertEquals((await ends.after(() => output.write(noise(2)))).data, noise(2));
  using camera = await openCamera();
  assertThrows(() => camera.output(), V4l2Error, "cannot output");
  assertThrows(() => camera.output({ fps: -1 }), RangeError, "fps");
});

test("a loopback's reader is told the field order", async () => {
  for (const field of ["interlaced-bt", "seq-tb"]) {
    using ends = await loop({ ...YUYV, field });
    const frame = await ends.after(() => ends.output.write(noise(1)));
    assertEquals([frame.format.field, frame.field, frame.data], [field, field, noise(1)]);
  }
});

test("an output of alternate fields marks each one, and sends a whole frame as two, the older first", async () => {
  const shape = { width: 16, height: 4 };
  using ends = await loop({ format: "GREY", ...shape, field: "alternate", buffers: 8 });
  const { output, after, next } = ends;
  const rows = (...shades) => Uint8Array.from(shades.flatMap((shade) => Array(16).fill(shade)));
  const summary = ({ field, data }) => `${field} ${range(4).map((row) => data[16 * row])}`;
  // v4l2loopback does not pass on which field a buffer holds. vivid's output checks the marks in output.kernel.ts.
  const told = (text) => onKernel ? text.replace(/top|bottom/, "none") : text;
  const bottom = { ...pictureOf(rows(1, 2, 3, 4), output.format), field: "bottom" };
  assertEquals(summary(await after(() => output.write(bottom))), told("bottom 1,2,3,4"));
  assertEquals(summary(await after(() => output.write(rows(5, 6, 7, 8)))), told("top 5,6,7,8"));
  const whole = rows(...range(8));
  const frameOf = (field) => pictureOf(whole, describeFormat({ fourcc: "GREY", width: 16, height: 8, field }));
  for (
    const [input, expected] of [
      [whole, ["top 0,2,4,6", "bottom 1,3,5,7"]],
      [frameOf("interlaced-bt"), ["bottom 1,3,5,7", "top 0,2,4,6"]],
      [frameOf("seq-bt"), ["bottom 0,1,2,3", "top 4,5,6,7"]],
    ]
  ) assertEquals([await after(() => output.write(input)), await next()].map(summary), expected.map(told));
  await assertRejects(() => output.write(rows(1, 2, 3)), RangeError, "16x4 GREY field");
});

test("a picture in other colours than the device's is converted, unless the options say what its values mean", async () => {
  const black = Uint8Array.from({ length: 6600 }, (_, at) => at % 2 ? 128 : 0);
  const picture = pictureOf(black, describeFormat({ ...YUYV, fourcc: "YUYV", colorimetry: { range: "full" } }));
  for (const [colorimetry, luma] of [[undefined, 16], [{ range: "full" }, 0]]) {
    using ends = await loop({ ...YUYV, colorimetry });
    const { format, data } = await ends.after(() => ends.output.write(picture));
    assertEquals([format.colorimetry.range, data[0], data[1]], [luma ? "limited" : "full", luma, 128]);
  }
});
