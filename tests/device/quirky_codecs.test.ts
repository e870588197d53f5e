// Codecs that bend the rules, as real ones do. Their "streams" are a few bytes that say what to give out.
import { test } from "node:test";
import { Port } from "../../driver/mod.ts";
import * as abi from "../../ffi/abi/mod.ts";
import { describeFormat } from "../../image/layout.ts";
import { inspectJpeg } from "../../image/mjpeg.ts";
import { open, V4l2Error } from "../../mod.ts";
import { assert, assertEquals, assertRejects, assertThrows } from "../support/assert.ts";
import { deviceResources } from "../support/resources.ts";
import { emit, idr, plugCodec, PPS, slice, SPS } from "./board_codecs.ts";
import { collect, encoded, fresh, join, numberOf, openCamera, openDecoder, range, take } from "./codecs.ts";

const sizes = [16, 32, 48].map((width) => ({ width, height: 16 }));
const coded = (fourcc) => [{ fourcc, sizes, flags: abi.V4L2_FMT_FLAG_COMPRESSED }];
const GREY = [{ fourcc: "GREY", sizes }];

/** Opens a one-off codec. `drive` gives the rest of the driver, for each open file. */
function plug(codec, [from, to], drive, outputQueue = {}) {
  return plugCodec("quirky", { codec }, (driver, file) => {
    const output = new Port(driver, { direction: "output", formats: from, queue: outputQueue });
    const setup = () => ({ sizes: [capture.format.memoryPlanes[0].size] });
    const capture = new Port(driver, { formats: to, queue: { setup } });
    return { output, capture, ...drive({ file, output, capture }) };
  });
}

/** Each input is [width, shade]. It never announces the first size, unless that differs from its own guess of 16. */
function quirkyDecoder({ ioctls = {}, flagsLast = true, ignoresStart = false } = {}) {
  return plug("decoder", [coded("H264"), GREY], ({ file, capture }) => ({
    ioctls,
    ready: ({ destinations }) => destinations.first.planes[0].data.length >= capture.format.memoryPlanes[0].size,
    run(context) {
      if (ignoresStart) context.resume = () => 0;
      const [width, shade] = context.sources.first.planes[0].data;
      if (width === capture.format.width) {
        emit(context, new Uint8Array(width * 16).fill(shade));
        return context.finishFrame(shade === 0 ? "error" : "done");
      }
      capture.format = describeFormat({ fourcc: "GREY", width, height: 16 });
      file.queueEvent(abi.V4L2_EVENT_SOURCE_CHANGE, abi.V4L2_EVENT_SRC_CH_RESOLUTION);
      if (flagsLast) context.interrupt();
      context.finishJob();
    },
  }));
}

async function assertDecodes(session, stream) {
  const frames = session.process(stream.map((pair) => Uint8Array.from(pair)));
  assertEquals(await collect(frames, ({ format, data }) => [format.width, data[data.length - 1]]), stream);
}

const steady = range(7).map((index) => [16, index + 1]);
const changing = [[32, 1], [32, 2], [48, 3], [16, 4], [16, 5], [16, 6], [16, 7], [48, 8]];

test("a decoder that sends no first source-change event gives every frame", async () => {
  using codec = await quirkyDecoder();
  await assertDecodes(codec.device.decoder(), steady);
  await assertDecodes(codec.device.decoder(), steady.slice(0, 1));
});

test("a decoder with no events and no STOP command gives every frame", async () => {
  using codec = await quirkyDecoder({ ioctls: { VIDIOC_SUBSCRIBE_EVENT: null, VIDIOC_DECODER_CMD: null } });
  await assertDecodes(codec.device.decoder(), steady);
});

test("a decoder that ignores the START command gives every frame, across size changes and streams", async () => {
  using codec = await quirkyDecoder({ ignoresStart: true });
  const session = codec.device.decoder();
  await assertDecodes(session, changing);
  await assertDecodes(session, changing.toReversed());
});

test("a decoder that announces its first size late, and flags no last buffer for it, gives every frame", async () => {
  using codec = await quirkyDecoder({ flagsLast: false });
  await assertDecodes(codec.device.decoder(), [[48, 1], [48, 2]]);
});

test("a drain that ends on an empty buffer, flagged last or not, adds no frame and counts no error", async () => {
  const unflag = (buffer, { next }) => {
    const result = next();
    buffer.flags &= ~abi.V4L2_BUF_FLAG_LAST;
    return result;
  };
  for (const ioctls of [{}, { VIDIOC_DQBUF: unflag }]) {
    using codec = await quirkyDecoder({ ioctls });
    const session = codec.device.decoder();
    let seen;
    // The source ends only after its frame has come out, so nothing is left to carry the flag.
    const source = async function*() {
      const answered = new Promise((resolve) => seen = resolve);
      yield Uint8Array.of(16, 9);
      await answered;
    };
    await collect(session.process(source()), () => seen());
    assertEquals([session.stats.frames, session.stats.errors], [1, 0]);
  }
});

test("results that are flagged as damaged are left out and counted", async () => {
  using codec = await quirkyDecoder();
  const session = codec.device.decoder();
  const frames = session.process([1, 0, 0, 2, 0].map((shade) => Uint8Array.of(16, shade)));
  assertEquals(await collect(frames, ({ data }) => data[0]), [1, 2]);
  assertEquals(session.stats.errors, 3);
  const limited = codec.device.decoder({ from: { bufferSize: 4096 } });
  await assertRejects(() => collect(limited.process([new Uint8Array(1e6)])), RangeError, "Raise bufferSize");
});

/** Sends its headers once, in a buffer of their own, and has no controls. Every third frame is a key frame. */
function quirkyEncoder(fourcc = "H264", ioctls = {}) {
  let position = -1;
  const run = (context) => {
    if (position++ < 0) {
      emit(context, [...SPS, ...PPS]);
      context.destinations.finish();
      return context.finishJob();
    }
    const shade = context.sources.first.planes[0].data[0];
    if (position % 3 === 1) emit(context, idr(shade), abi.V4L2_BUF_FLAG_KEYFRAME);
    else emit(context, slice(shade));
    context.finishFrame();
  };
  return plug("encoder", [GREY, coded(fourcc)], () => ({ run, ioctls }), {
    startStreaming: () => void (position = -1),
  });
}

const grey = (shade) => new Uint8Array(256).fill(shade);
const bytesOf = (frames) => collect(frames, ({ data }) => [...data]);

test("headers in a buffer of their own come out, and so does every picture after them", async () => {
  using codec = await quirkyEncoder();
  const frames = codec.device.encoder().process([1, 2, 3, 4].map(grey));
  assertEquals(await bytesOf(frames), [[...SPS, ...PPS], idr(1), slice(2), slice(3), idr(4)]);
});

test("headers are repeated with each key frame for an encoder that cannot do so itself", async () => {
  using codec = await quirkyEncoder();
  const frames = await collect(codec.device.encoder({ repeatHeaders: true }).process([1, 2, 3, 4].map(grey)));
  const keyFrames = frames.filter(({ keyFrame }) => keyFrame).map(({ data }) => [...data]);
  assertEquals(keyFrames, [[...SPS, ...PPS, ...idr(1)], [...SPS, ...PPS, ...idr(4)]]);
  using other = await quirkyEncoder("MPG4");
  assertThrows(() => other.device.encoder({ repeatHeaders: true }), V4l2Error, "cannot repeat the headers of MPG4");
});

test("an encoder with no control for key frames still gives one on demand", async () => {
  using codec = await quirkyEncoder();
  const encoder = codec.device.encoder();
  function* source() {
    yield grey(1);
    encoder.requestKeyFrame();
    yield* [grey(2), grey(3)];
  }
  const headers = [...SPS, ...PPS];
  assertEquals(await bytesOf(encoder.process(source())), [headers, idr(1), headers, idr(2), slice(3)]);
});

test("an encoder that has controls for key frames and headers is left to do both itself", async () => {
  const set = [];
  using codec = await quirkyEncoder("H264", { VIDIOC_S_CTRL: ({ id }) => void set.push(id) });
  const encoder = codec.device.encoder({ repeatHeaders: true });
  const frames = encoder.process([1, 2].map(grey).values().map((bytes) => (encoder.requestKeyFrame(), bytes)));
  assertEquals(await bytesOf(frames), [[...SPS, ...PPS], idr(1), slice(2)]);
  assertEquals([...new Set(set)], [abi.V4L2_CID_MPEG_VIDEO_REPEAT_SEQ_HEADER, abi.V4L2_CID_MPEG_VIDEO_FORCE_KEY_FRAME]);
});

test("a device that refuses a camera's dma-buf gets copies, from the first frame or from a later one", async () => {
  for (const accepted of [0, 2]) {
    let left = accepted;
    const refuse = (buffer, { next }) => buffer.memory === abi.V4L2_MEMORY_DMABUF && left-- <= 0 ? -14 : next();
    const run = (context) => (emit(context, grey(1)), context.finishFrame());
    using codec = await plug(undefined, [GREY, GREY], () => ({ run, ioctls: { VIDIOC_QBUF: refuse } }));
    using camera = await openCamera();
    const session = codec.device.converter();
    await collect(session.process(take(camera.frames({ format: "GREY", ...sizes[0] }), 6)));
    assertEquals(session.stats, { inputs: 6, frames: 6, errors: 0, dmabuf: accepted, copied: 6 - accepted });
  }
});

test("a stalled device times out without spinning, and an unplugged one fails at once", async () => {
  const before = deviceResources();
  for (const code of ["ETIMEDOUT", "ENODEV"]) {
    let polls = 0;
    const ioctls = { VIDIOC_DQBUF: (_, { next }) => (polls++, next()) };
    using codec = await plug(undefined, [GREY, GREY], () => ({ run() {}, ready: () => false, ioctls }));
    if (code === "ENODEV") setTimeout(() => codec.driver.unregister(), 20);
    const session = codec.device.converter({ timeout: code === "ENODEV" ? 0 : 150 });
    assertEquals((await assertRejects(() => collect(session.process([grey(1)])), V4l2Error)).code, code);
    assert(polls < 30, `${polls} tries`);
  }
  assertEquals(deviceResources(), before);
});

test("a webcam's JPEG frames get their Huffman tables before a decoder sees them", async () => {
  const [whole] = await encoded(1);
  const parts = [];
  let at = 2;
  for (; whole[at + 1] !== 0xda; at += 2 + whole[at + 2] * 256 + whole[at + 3]) {
    if (whole[at + 1] !== 0xc4) parts.push(whole.subarray(at, at + 2 + whole[at + 2] * 256 + whole[at + 3]));
  }
  const bare = join([whole.subarray(0, 2), ...parts, whole.subarray(at)]);
  assertEquals(inspectJpeg(bare).hasHuffmanTables, false);
  const run = (context) => {
    const [{ data, bytesUsed }] = context.sources.first.planes;
    emit(context, grey(Number(inspectJpeg(data.subarray(0, bytesUsed)).hasHuffmanTables)));
    context.finishFrame();
  };
  using codec = await plug("decoder", [coded("JPEG"), GREY], () => ({ run, ioctls: { VIDIOC_SUBSCRIBE_EVENT: null } }));
  const pieces = [bare.subarray(0, 99), join([bare.subarray(99), bare])];
  assertEquals(await collect(codec.device.decoder().process(pieces), ({ data }) => data[0]), [1, 1]);
});

test("a JPEG that is larger than those before it gets larger buffers", async () => {
  const [small] = await encoded(1);
  const comments = range(6).map(() => join([Uint8Array.of(0xff, 0xfe, 0xff, 0xff), new Uint8Array(0xfffd)]));
  const large = join([small.subarray(0, 2), ...comments, small.subarray(2)]);
  using device = await openDecoder();
  const frames = device.decoder({ to: { format: "YU12" } }).process([small, large, small]);
  assertEquals(await collect(frames, numberOf), [0, 0, 0]);
});

test("a scaler that takes several buffers to a job is kept supplied from a camera", async () => {
  using camera = await openCamera();
  using scaler = await open(fresh("scaler", "buffersPerJob=2"));
  const frames = scaler.converter().process(take(camera.frames({ format: "GREY", ...sizes[0] }), 6));
  assertEquals((await collect(frames)).length, 6);
});
