// The latest frame, fresh snapshots, sharing a frame, and web streams.
import { test } from "node:test";
import { StatsCounter } from "../../device/capture/queue_capture.ts";
import { monotonicMicroseconds } from "../../ffi/clock.ts";
import { open } from "../../mod.ts";
import {
  assert,
  assertEquals,
  assertGreater,
  assertGreaterOrEqual,
  assertLess,
  assertRejects,
  assertThrows,
} from "../support/assert.ts";
import { cameras, sleep, SMALL } from "../support/cameras.ts";
import { onKernel } from "../support/machine.ts";

const camera = () => open(onKernel ? cameras[0].path() : "virtual:camera?id=delivery");
const FAST = { ...SMALL, fps: 60 };
/** Long enough for the driver to fill every buffer and start dropping frames. */
const PAUSE = 300;

for (const buffers of [2, 4]) {
  test(`after a pause, "every" gives the oldest of ${buffers} frames and "latest" one from after it`, async () => {
    using device = await camera();
    const madeAfterPause = async (policy) => {
      using stream = device.capture({ ...FAST, policy, buffers });
      // Holding one leaves the driver a single buffer out of two.
      using _held = await stream.read();
      await sleep(PAUSE);
      const resumed = monotonicMicroseconds();
      using frame = await stream.read();
      return { late: frame.timestamp - resumed, skipped: stream.stats.skipped };
    };
    const every = await madeAfterPause("every");
    const latest = await madeAfterPause("latest");
    assertEquals(every.skipped, 0);
    assertGreater(latest.late, -40_000);
    assertLess(every.late, latest.late);
    assertGreater(latest.skipped, 0);
  });
}

test(`"latest" gives tryRead the newest frame there is, and keeps the driver supplied`, async () => {
  using device = await camera();
  using stream = device.capture({ ...FAST, policy: "latest", buffers: 4 });
  (await stream.read()).release();
  await sleep(PAUSE);
  const { skipped } = stream.stats;
  using newest = stream.tryRead();
  assertGreaterOrEqual(stream.stats.skipped - skipped, 2);
  using following = await stream.read();
  assertGreater(following.timestamp, newest.timestamp);
});

for (const memory of ["mmap", ...cameras[0].memories.filter((memory) => memory === "read")]) {
  test(`a snapshot after a pause shows what came after the request, with ${memory} memory`, async () => {
    using device = await camera();
    const luma = (frame) =>
      frame.data.subarray(640 * 60, 640 * 120).reduce((sum, byte, i) => i % 2 ? sum : sum + byte, 0);
    const { min, max } = device.controls.describe("brightness");
    device.controls.set("brightness", min);
    using stream = device.capture({ ...FAST, memory });
    const dark = luma(await stream.snapshot());
    await sleep(PAUSE);
    device.controls.set("brightness", max);
    const asked = monotonicMicroseconds();
    const still = await stream.snapshot();
    device.controls.reset("brightness");
    stream.close();
    assertGreater(still.timestamp, asked);
    assertGreater(luma(still), 2 * dark);
  });
}

test("warm-up passes over the first frames, and a snapshot leaves the device free", async () => {
  using device = await camera();
  // vivid numbers frames by the clock and can repeat a number, so the frames are counted as they are dequeued.
  const { see } = StatsCounter.prototype;
  let dequeued = 0;
  StatsCounter.prototype.see = function(buffer) {
    dequeued++;
    see.call(this, buffer);
  };
  const still = await device.snapshot({ ...FAST, warmup: 5 }).finally(() => StatsCounter.prototype.see = see);
  assertGreaterOrEqual(dequeued, 6);
  assertEquals(still.data.length, 320 * 180 * 2);
  using stream = device.capture(FAST);
  await stream.snapshot({ warmup: 6 });
  assertGreaterOrEqual(stream.stats.frames, 7);
  const abort = new AbortController();
  const pending = stream.snapshot({ warmup: 1000, signal: abort.signal });
  abort.abort(new Error("enough"));
  await assertRejects(() => pending, Error, "enough");
  (await stream.read()).release();
});

test("a retained frame keeps its buffer and its picture until the last consumer releases it", async () => {
  using device = await camera();
  using stream = device.capture({ ...FAST, buffers: 3 });
  let kept, picture;
  let count = 0;
  for await (const frame of stream) {
    kept ??= [frame.retain(), frame.retain()];
    picture ??= frame.data.slice();
    if (++count === 3) kept[0].release();
    if (count === 8) break;
  }
  assertThrows(() => kept[0].data, TypeError, "released");
  const view = kept[1].data;
  assertEquals(view, picture);
  kept[1].release();
  assertEquals(view.length, 0);
  const all = [await stream.read(), await stream.read(), await stream.read()];
  assert(all.every((frame) => !frame.released), "the buffer is back in use");
});

test("a web stream takes frames only on demand, pipes, and closes the capture when cancelled", async () => {
  using device = await camera();
  const stream = device.capture(FAST);
  const readable = stream.readable();
  await sleep(60);
  assertEquals(stream.stats.frames, 0);
  const sizes = [];
  const write = (frame) => {
    sizes.push(frame.data.length);
    frame.release();
    if (sizes.length === 8) throw new Error("full");
  };
  await assertRejects(() => readable.pipeTo(new WritableStream({ write })), Error, "full");
  assertEquals(sizes, Array(8).fill(320 * 180 * 2));
  assert(stream.closed);
});

test("a web stream ends when its capture is closed, and fails when that is aborted", async () => {
  using device = await camera();
  const stream = device.capture(FAST);
  const reader = stream.readable().getReader();
  (await reader.read()).value.release();
  stream.close();
  assert((await reader.read()).done);
  const abort = new AbortController();
  const aborted = device.capture({ ...FAST, signal: abort.signal }).readable().getReader();
  abort.abort(new Error("enough"));
  await assertRejects(() => aborted.read(), Error, "enough");
});
