import { test } from "node:test";
import * as abi from "../../ffi/abi/mod.ts";
import { packPicture } from "../../image/copy.ts";
import { describeFormat, pictureOf } from "../../image/layout.ts";
import { V4l2Error } from "../../mod.ts";
import { assert, assertEquals, assertRejects, assertStrictEquals, assertThrows } from "../support/assert.ts";
import { sleep, SMALL } from "../support/cameras.ts";
import { deviceResources } from "../support/resources.ts";
import { collect, noise as bytesFrom, openCamera, openScaler, QUICK, range, take } from "./codecs.ts";

const RGB = { format: "RGB3", width: 64, height: 48 };
const SWAP = { from: RGB, to: { format: "BGR3" }, ...QUICK };

const noise = (seed, { width, height } = RGB) => bytesFrom(seed, width * height * 3);

function swapped(bytes) {
  const copy = bytes.slice();
  for (let at = 0; at < bytes.length; at += 3) {
    copy[at] = bytes[at + 2];
    copy[at + 2] = bytes[at];
  }
  return copy;
}

const picture = (seed, size) => pictureOf(noise(seed, size), describeFormat({ fourcc: "RGB3", ...size }));

function* endless() {
  for (;;) yield noise(0);
}

test("every input comes out converted, in order, with its timestamp", async () => {
  using device = await openScaler();
  const session = device.converter(SWAP);
  const inputs = range(12).map((index) => ({ data: noise(index), timestamp: 5e9 + index * 1001 }));
  const frames = await collect(session.process(inputs));
  assertEquals(frames.map(({ data }) => data), inputs.map(({ data }) => swapped(data)));
  assertEquals(frames.map(({ timestamp }) => timestamp), inputs.map(({ timestamp }) => timestamp));
  assertEquals(frames.map(({ sequence }) => sequence), range(12));
  assertEquals(session.stats, { inputs: 12, frames: 12, errors: 0, dmabuf: 0, copied: 12 });
});

test("plain arrays are stamped at the session's rate, and a second source can follow the first", async () => {
  using device = await openScaler();
  const session = device.converter({ ...SWAP, fps: 25 });
  assertEquals(await collect(session.process([])), []);
  for (const _ of range(2)) {
    assertEquals(await collect(session.process(range(3).map((n) => noise(n))), (f) => f.timestamp), [
      0,
      40_000,
      80_000,
    ]);
  }
});

test("a converter scales, and a width alone keeps the shape", async () => {
  using device = await openScaler();
  const session = device.converter({ ...SWAP, to: { format: "RGB3", width: 128 } });
  const [frame] = await collect(session.process([new Uint8Array(64 * 48 * 3).fill(90)]));
  assertEquals([frame.format.visible.width, frame.format.visible.height], [128, 96]);
  assert(packPicture(frame).every((value) => Math.abs(value - 90) <= 1));
});

test("an odd size goes in tightly packed and comes out at that size", async () => {
  using device = await openScaler();
  const size = { width: 61, height: 45 };
  const [frame] = await collect(device.converter({ ...SWAP, from: { ...RGB, ...size } }).process([noise(1, size)]));
  assertEquals(frame.format.visible, { left: 0, top: 0, ...size });
  assertEquals(packPicture(frame), swapped(noise(1, size)));
});

test("pictures may change size in mid-stream where the options leave it open", async () => {
  using device = await openScaler();
  const sizes = [RGB, RGB, { width: 96, height: 32 }, RGB].map(({ width, height }) => ({ width, height }));
  const session = device.converter({ to: { format: "BGR3" }, ...QUICK });
  const frames = await collect(session.process(sizes.map((size, index) => picture(index, size))));
  assertEquals(frames.map((frame) => packPicture(frame)), sizes.map((size, index) => swapped(noise(index, size))));
});

for (const memory of [undefined, "mmap", "userptr", "dmabuf"]) {
  const way = memory === "mmap" || memory === "userptr" ? "copied" : "dmabuf";
  test(`with ${memory ?? "the default"} memory, camera frames count as ${way} and arrive whole`, async () => {
    const before = deviceResources();
    {
      using camera = await openCamera();
      using device = await openScaler();
      const sent = [];
      const source = take(camera.frames({ ...SMALL, format: "RGB3" }), 6, sent);
      const session = device.converter({ to: { format: "RGB3" }, memory, ...QUICK });
      const contents = ({ timestamp, data }) => ({ timestamp, data });
      assertEquals((await collect(session.process(source))).map(contents), sent.map(contents));
      assertEquals(session.stats, { inputs: 6, frames: 6, errors: 0, dmabuf: 0, copied: 0, [way]: 6 });
    }
    assertEquals(deviceResources(), before);
  });
}

test("a camera with a single buffer to spare is never starved, nor one read as a web stream", async () => {
  using camera = await openCamera();
  using device = await openScaler();
  using stream = camera.capture({ ...SMALL, format: "RGB3", buffers: 2 });
  const session = device.converter({ to: { format: "BGR3" }, ...QUICK });
  assertEquals((await collect(take(session.process(stream.readable()), 8), () => {})).length, 8);
  assertEquals(session.stats.copied, 0);
});

test("frames, copies and plain arrays can be mixed in one source", async () => {
  using camera = await openCamera();
  using device = await openScaler();
  const sent = [];
  async function* source() {
    for await (const frame of take(camera.frames({ ...SMALL, format: "RGB3" }), 6)) {
      sent.push(frame.copy().data);
      yield [frame, frame.copy(), sent.at(-1)][(sent.length - 1) % 3];
    }
  }
  const session = device.converter({ to: { format: "RGB3" }, ...QUICK });
  assertEquals(await collect(session.process(source()), (frame) => frame.data.slice()), sent);
  assertEquals([session.stats.dmabuf, session.stats.copied], [2, 4]);
});

test("a source that waits for each result gets it", async () => {
  using device = await openScaler();
  let answered;
  async function* source() {
    for (const index of range(3)) {
      const answer = new Promise((resolve) => answered = resolve);
      yield noise(index);
      await answer;
    }
  }
  assertEquals((await collect(device.converter(SWAP).process(source()), () => answered())).length, 3);
});

test("a source is read no further ahead than the buffers reach, and may be silent past the timeout", async () => {
  using device = await openScaler();
  const session = device.converter({ ...SWAP, buffers: 2, timeout: 400 });
  async function* source() {
    await sleep(500);
    yield* endless();
  }
  for await (const frame of session.process(source())) {
    await sleep(10);
    assert(session.stats.inputs <= frame.sequence + 6, `${session.stats.inputs} inputs for frame ${frame.sequence}`);
    if (frame.sequence === 10) break;
  }
});

test("breaking, throwing, aborting and closing each leave the source and free everything", async () => {
  using device = await openScaler();
  const before = deviceResources();
  const reason = new Error("enough");
  for (const how of ["break", "throw", "abort", "close"]) {
    const controller = new AbortController();
    using session = device.converter({ ...SWAP, signal: controller.signal });
    let left = false;
    const source = function*() {
      try {
        yield* endless();
      } finally {
        left = true;
      }
    };
    const outcome = await (async () => {
      for await (const _ of session.process(source())) {
        if (how === "break") break;
        if (how === "throw") throw reason;
        if (how === "abort") controller.abort(reason);
        else session.close();
      }
    })().catch((error) => error);
    assertStrictEquals(outcome, how === "throw" || how === "abort" ? reason : undefined);
    assert(left, how);
    assertEquals(deviceResources(), before, how);
  }
});

test("closing the device ends a loop whose source never answers", async () => {
  const device = await openScaler();
  const session = device.converter(SWAP);
  async function* source() {
    yield noise(0);
    await new Promise(() => {});
  }
  const frames = await collect(session.process(source()), () => void setTimeout(() => device.close(), 10));
  assertEquals(frames.length, 1);
  assertEquals(assertThrows(() => session.process([]), V4l2Error).code, "ECANCELED");
});

test("a source's error comes after the frames that were made before it", async () => {
  using device = await openScaler();
  function* source() {
    yield* [noise(0), noise(1)];
    throw new SyntaxError("bad file");
  }
  let seen = 0;
  await assertRejects(() => collect(device.converter(SWAP).process(source()), () => seen++), SyntaxError, "bad file");
  assertEquals(seen, 2);
});

test("holding every buffer is an error that says so, and the held frames stay readable", async () => {
  using device = await openScaler();
  const held = [];
  const run = () => collect(device.converter(SWAP).process(endless()), (frame) => held.push(frame.retain()));
  assertEquals((await assertRejects(run, V4l2Error, "you hold every buffer")).code, "ENOBUFS");
  assertEquals(held.map(({ data }) => data), held.map(() => swapped(noise(0))));
});

test("eight sessions on one device all progress, and closing one harms no other", async () => {
  using device = await openScaler("delay=1");
  const sessions = range(8).map(() => device.converter(SWAP));
  const results = await Promise.all(
    sessions.map((session, index) =>
      collect(session.process(range(5).map(() => noise(index))), (frame) => {
        const data = frame.data.slice();
        if (index === 3) session.close();
        return data;
      })
    ),
  );
  assertEquals(results, range(8).map((index) => range(index === 3 ? 1 : 5).map(() => swapped(noise(index)))));
});

test("mistakes in options and inputs are named", async () => {
  using device = await openScaler();
  using camera = await openCamera();
  assertThrows(() => device.converter({ from: { format: "H264" } }), V4l2Error, "does not grant H264. It offers");
  assertThrows(() => device.converter({ from: RGB, to: { format: "H264" } }), V4l2Error, "does not grant H264");
  assertThrows(() => device.converter({ from: { ...RGB, width: 9000 } }), V4l2Error, "does not take RGB3 at 9000x48");
  assertThrows(() => device.converter({ from: { colour: 1 } }), TypeError, `no option "from.colour"`);
  assertThrows(() => device.converter({ controls: { sharpnes: 1 } }), TypeError, "sharpnes");
  assertThrows(() => device.encoder(), V4l2Error, "no encoder");
  assertThrows(() => device.decoder(), V4l2Error, "no decoder");
  assertThrows(() => device.output(), V4l2Error, "codec or converter");
  assertThrows(() => camera.converter(), V4l2Error, "not a codec or converter");
  const session = device.converter(SWAP);
  assertThrows(() => session.process(noise(0)), TypeError, "iterable");
  const refusal = (input, type, text) => assertRejects(() => collect(session.process([input])), type, text);
  await refusal(new Uint8Array(100), RangeError, "64x48 RGB3 picture is 9216 bytes, not 100");
  await refusal("text", TypeError, "not string");
  await refusal({ data: noise(0), timestamp: -1 }, RangeError, "timestamp");
  await refusal(picture(0, { width: 32, height: 32 }), RangeError, "this picture is 32x32 RGB3");
  await using running = session.process(endless());
  await running.next();
  assertEquals(assertThrows(() => session.process([]), V4l2Error).code, "EBUSY");
});

test("field order and pixel shape survive a converter that knows neither, unless scaling blends the fields", async () => {
  using device = await openScaler();
  const pixelAspect = { width: 16, height: 15 };
  const convert = async (field, fields, to = {}) => {
    const format = describeFormat({ fourcc: "RGB3", width: 64, height: 48, field, pixelAspect });
    using session = device.converter({ to: { format: "BGR3", ...to }, ...QUICK });
    const frames = await collect(
      session.process(fields.map((own) => ({ ...pictureOf(noise(0), format), field: own }))),
    );
    return [frames[0].format.field, frames.map((frame) => frame.field), frames[0].format.pixelAspect];
  };
  assertEquals(await convert("interlaced-bt", [undefined]), ["interlaced-bt", ["interlaced-bt"], pixelAspect]);
  const fields = ["bottom", "top", "top", "bottom", "top", "bottom"];
  const narrow = { width: 8, height: 15 };
  assertEquals(await convert("alternate", fields, { width: 128, height: 48 }), ["alternate", fields, narrow]);
  assertEquals(await convert("interlaced-bt", [undefined], { width: 128 }), [undefined, ["none"], pixelAspect]);
  const session = device.converter({ ...SWAP, from: { ...RGB, field: "alternate" } });
  assertEquals(await collect(session.process(range(3).map(() => noise(0))), ({ field }) => field), [
    "top",
    "bottom",
    "top",
  ]);
});

test("the flags that a buffer is queued with reach the driver, and others are refused", async () => {
  using device = await openScaler();
  const [inputs, results] = [device.queue("output", RGB), device.queue("capture", RGB)];
  assertThrows(() => inputs.enqueue(0, abi.V4L2_BUF_FLAG_LAST), RangeError, "V4L2_BUF_FLAG_");
  for (const queue of [inputs, results]) queue.start();
  const kinds = [abi.V4L2_BUF_FLAG_KEYFRAME, abi.V4L2_BUF_FLAG_BFRAME, 0];
  for (const flags of kinds) {
    results.enqueue(0);
    inputs.enqueue(0, flags);
    for (const queue of [results, inputs]) while (queue.dequeue() < 0) await queue.wait({ timeout: 5000 });
    assertEquals(results.buffer(0).flags & (kinds[0] | kinds[1]), flags);
  }
});
