// Sessions on mocks of the codecs that boards have.
import { test } from "node:test";
import { Port } from "../../driver/mod.ts";
import * as abi from "../../ffi/abi/mod.ts";
import { packPicture } from "../../image/copy.ts";
import { describeFormat, pictureOf } from "../../image/layout.ts";
import { findCodec, open, V4l2Error } from "../../mod.ts";
import { assertAlmostEquals, assertEquals, assertRejects } from "../support/assert.ts";
import { deviceResources } from "../support/resources.ts";
// dprint-ignore
import {
  DELIMITER, emit, idr, jpegEncoder, offers, piEncoder, piForgetful, plugCodec, PPS, slice, SPS, venusDecoder, wave5Decoder, wave5Encoder,
} from "./board_codecs.ts";
import { collect, encoded, fresh, join, openCamera, openDecoder, range, take } from "./codecs.ts";
import { plug } from "./rig.ts";

const SMALL = { width: 16, height: 16 };
const GREY = { format: "GREY", ...SMALL };
const grey = (shade) => new Uint8Array(256).fill(shade);
const bytesOf = (frames) => collect(frames, ({ data }) => [...data]);
const shadesOf = (frames) => collect(frames, ({ data }) => data[0]);
/** A coded frame of this length, which ends in its shade. */
const coded = (start, length = start.length) =>
  join([Uint8Array.from(start), new Uint8Array(length - start.length).fill(start.at(-1))]);
const opening = (shade) => [...SPS, ...PPS, ...idr(shade)];
const MEGABYTE = 1 << 20;

/** The first frames of a camera that states this rate. */
async function* filmed(count, { width, height }, fps) {
  using plugged = plug(() => ({ formats: [{ fourcc: "GREY", sizes: [{ width, height }], rates: [fps] }] }));
  using camera = await open(plugged.path);
  yield* take(camera.frames(), count);
}

for (const [name, plugDecoder] of Object.entries({ wave5: wave5Decoder, venus: venusDecoder })) {
  test(`${name}: a decoder's buffers hold an ordinary stream's frames by default, and bufferSize holds too`, async () => {
    using codec = await plugDecoder();
    const stream = [coded(opening(1)), coded(slice(2), 200_000), coded(slice(3), MEGABYTE)];
    assertEquals(await shadesOf(codec.device.decoder().process(stream)), [1, 2, 3]);
    assertEquals(codec.created ?? [], []);
    const limited = codec.device.decoder({ from: { bufferSize: 300_000 } });
    assertEquals(await shadesOf(limited.process(stream.slice(0, 2))), [1, 2]);
    await assertRejects(() => collect(limited.process(stream)), RangeError, "a buffer holds 300000. Raise bufferSize");
  });
}

test("venus: a frame that outgrows the buffers gets a new one, and the stream keeps its references", async () => {
  const before = deviceResources();
  for (const memory of [undefined, "userptr"]) {
    using codec = await venusDecoder();
    const stream = range(12).map((n) => n === 0 ? coded(opening(1)) : coded(slice(n + 1), n % 5 ? 6 : 3 * MEGABYTE));
    assertEquals(await shadesOf(codec.device.decoder({ memory }).process(stream)), range(12).map((n) => n + 1));
    assertEquals(codec.created, [6 * MEGABYTE]);
  }
  assertEquals(deviceResources(), before);
});

test("wave5: with no VIDIOC_CREATE_BUFS, a decoder restarts at a large key frame and is given the headers again", async () => {
  using codec = await wave5Decoder();
  const decoder = codec.device.decoder();
  const stream = [coded(opening(1)), coded(slice(2)), coded(idr(3), 3 * MEGABYTE), coded(slice(4), 3 * MEGABYTE)];
  assertEquals(await shadesOf(decoder.process(stream)), [1, 2, 3, 4]);
  await assertRejects(() => collect(decoder.process([stream[0], stream[3]])), RangeError, "cannot get a larger one");
});

test("wave5: a decoder's frames are whole although it states a size without the padded rows", async () => {
  using codec = await wave5Decoder({ size: { width: 32, height: 24 } });
  const frames = codec.device.decoder().process([coded(opening(7))]);
  assertEquals(await collect(frames, (frame) => packPicture(frame)), [new Uint8Array(32 * 36).fill(7)]);
});

test("wave5: a decoder that is slow to read the headers gets no buffers of a guessed size", async () => {
  using codec = await wave5Decoder({ size: { width: 64, height: 32 }, delay: 400 });
  assertEquals(await shadesOf(codec.device.decoder().process([coded(opening(7))])), [7]);
});

test("wave5: where a decoder leaves the colorspace at its default, that follows the size, or JPEG", async () => {
  const colours = ({ format: { colorimetry } }) => [colorimetry.colorspace, colorimetry.encoding, colorimetry.range];
  const decode = async (size, input, format) => {
    using codec = await wave5Decoder({ size });
    return (await collect(codec.device.decoder({ from: { format } }).process([input]), colours))[0];
  };
  const [HD, SD] = [{ width: 1280, height: 720 }, { width: 720, height: 576 }];
  assertEquals(await decode(HD, coded(opening(1)), "H264"), ["rec709", "bt709", "limited"]);
  assertEquals(await decode(SD, coded(opening(1)), "H264"), ["smpte170m", "bt601", "limited"]);
  assertEquals(await decode(HD, (await encoded(1))[0], "MJPG"), ["jpeg", "bt601", "full"]);
});

test("wave5: an encoder gives a key frame on demand by restarting on a fresh file, with its controls", async () => {
  const before = deviceResources();
  {
    using codec = await wave5Encoder();
    const encoder = codec.device.encoder({ from: GREY, fps: 25, controls: { video_bitrate: 1000 } });
    const source = function*() {
      yield* [grey(1), grey(2)];
      encoder.controls.set("video_bitrate", 2000);
      encoder.requestKeyFrame();
      yield* [grey(3), grey(4)];
    };
    const pictures = [opening(1), slice(2), opening(3), slice(4)];
    assertEquals(await bytesOf(encoder.process(source())), pictures.map((bytes) => [...DELIMITER, ...bytes]));
    assertEquals(codec.starts, [{ bitrate: 1000, fps: 25 }, { bitrate: 2000, fps: 25 }]);
  }
  assertEquals(deviceResources(), before);
});

test("wave5: an encoder goes on after a flush, in a second stream and in a second session", async () => {
  using codec = await wave5Encoder();
  const { device } = codec;
  device.setFormat({ format: "GREY", ...SMALL }, "output");
  device.controls.set("video_bitrate", 500);
  const lastBytes = (frames) => collect(frames, ({ data }) => data.at(-1));
  const encoder = device.encoder();
  function* source() {
    yield grey(1);
    encoder.flush();
    yield grey(2);
  }
  assertEquals(await lastBytes(encoder.process(source())), [2]);
  assertEquals(await lastBytes(encoder.process([grey(3)])), [3]);
  encoder.close();
  device.controls.set("video_bitrate", 600);
  assertEquals(await lastBytes(device.encoder().process([grey(4)])), [4]);
  assertEquals(codec.starts.map(({ bitrate }) => bitrate), [500, 500, 500, 600]);
});

test("wave5: an encoder restarts while events are awaited, and they go on coming", async () => {
  using codec = await wave5Encoder();
  const { device } = codec;
  const events = device.events({ types: ["control", "end-of-stream"] });
  const heard = collect(events, (event) => event.value ?? event.type);
  const encoder = device.encoder({ from: GREY });
  for (const shade of [1, 2, 3]) {
    assertEquals(await collect(encoder.process([grey(shade)]), ({ data }) => data.at(-1)), [shade]);
    device.controls.set("video_bitrate", 100 * shade);
    await new Promise((resolve) => setImmediate(() => setImmediate(resolve)));
  }
  events.close();
  assertEquals(await heard, ["end-of-stream", 100, "end-of-stream", 200, "end-of-stream", 300]);
});

test("wave5: key frames that it flags as predicted are marked, and get their headers after the delimiter", async () => {
  using codec = await wave5Encoder();
  const frames = await collect(
    codec.device.encoder({ from: GREY, repeatHeaders: true }).process([1, 2, 3, 4].map(grey)),
  );
  const [key, predicted] = [abi.V4L2_BUF_FLAG_KEYFRAME, abi.V4L2_BUF_FLAG_PFRAME];
  assertEquals(frames.map(({ flags }) => flags & (key | predicted)), [key, predicted, predicted, key]);
  assertEquals([...frames[3].data], [...DELIMITER, ...opening(4)]);
});

test("wave5: an encoder takes its frames' rate, also through a converter, and 29.97 is not cut to 29", async () => {
  using codec = await wave5Encoder();
  using scaler = await open(fresh("scaler"));
  const encode = (source, options?) =>
    collect(codec.device.encoder(options).process(source), ({ format }) => format.fps);
  assertEquals(await encode(filmed(1, SMALL, 60)), [60]);
  await encode(scaler.converter({ to: { format: "GREY" } }).process(filmed(1, SMALL, 50)));
  await encode(filmed(1, SMALL, 29.97));
  await encode(filmed(1, SMALL, 60), { fps: 15 });
  assertEquals(codec.starts.map(({ fps }) => fps), [60, 50, 30, 15]);
});

/** A flat NV12 picture. */
function flat([y, u, v], colorimetry) {
  const bytes = Uint8Array.from({ length: 384 }, (_, at) => at < 256 ? y : at % 2 ? v : u);
  return pictureOf(bytes, describeFormat({ fourcc: "NV12", ...SMALL, colorimetry }));
}

for (const name of ["mxc-jpeg codec", "hantro-vpu"] as const) {
  test(`${name}: pictures are converted to JPEG's range and matrix, since it converts nothing`, async () => {
    using codec = await jpegEncoder(name);
    const encode = async (input, from?) => {
      using encoder = codec.device.encoder({ from });
      const [[y, , u, v]] = await bytesOf(encoder.process([input]));
      return [y, u, v];
    };
    const black = flat([16, 128, 128], { range: "limited" });
    assertEquals(await encode(black), [0, 128, 128]);
    const red = await encode(flat([63, 102, 240], { colorspace: "rec709" }));
    [76, 85, 255].forEach((value, index) => assertAlmostEquals(red[index], value, 2));
    assertEquals(await encode(flat([16, 90, 128], { range: "full" })), [16, 90, 128]);
    // What the user states overrules the picture, and gives plain bytes their meaning.
    assertEquals(await encode(black, { colorimetry: { range: "full" } }), [16, 128, 128]);
    const stated = { format: "NV12", ...SMALL, colorimetry: { range: "limited" } };
    assertEquals(await encode(packPicture(black), stated), [0, 128, 128]);
  });
}

test("mxc-jpeg: a camera's limited-range frames are converted, and not shared", async () => {
  using codec = await jpegEncoder("mxc-jpeg codec");
  using camera = await openCamera();
  const [encoder, sent] = [codec.device.encoder(), []];
  const results = await shadesOf(encoder.process(take(camera.frames({ format: "NV12", ...SMALL }), 2, sent)));
  sent.forEach(({ data }, index) => assertAlmostEquals(results[index], (data[0] - 16) * 255 / 219, 1));
  assertEquals([encoder.stats.dmabuf, encoder.stats.copied], [0, 2]);
});

test("mxc-jpeg: an input that a decoder rejects before it has result buffers is counted", async () => {
  using codec = await plugCodec("mxc-jpeg codec", { codec: "decoder" }, (driver, file) => {
    const queueBuffer = ({ planes }) => void (planes[0].data[0] && file.queueEvent(abi.V4L2_EVENT_SOURCE_CHANGE, 1));
    const capture = new Port(driver, { formats: [{ fourcc: "GREY", sizes: [SMALL] }] });
    const isBad = ({ sources }) => sources.first.planes[0].data[0] === 0;
    return {
      output: new Port(driver, { direction: "output", formats: offers("MPG4"), queue: { queueBuffer } }),
      capture,
      bufferedCapture: true,
      ready: (context) => isBad(context) || (capture.queue.streaming && context.destinations.first !== undefined),
      run: (context) =>
        isBad(context)
          ? (context.sources.finish("error"), context.finishJob())
          : (emit(context, grey(5)), context.finishFrame()),
    };
  });
  const decoder = codec.device.decoder();
  assertEquals(await shadesOf(decoder.process([Uint8Array.of(0), Uint8Array.of(1)])), [5]);
  assertEquals(decoder.stats.errors, 1);
});

test("hantro: NV12 finds and feeds an encoder that has only NM12, and MJPG one that has only JPEG", async () => {
  using codec = await jpegEncoder("hantro-vpu");
  assertEquals(await findCodec({ from: "NV12", to: "MJPG", among: [codec.path] }), codec.path);
  const encoder = codec.device.encoder({ from: { format: "NV12", ...SMALL }, to: { format: "mjpeg" } });
  assertEquals([encoder.from.fourcc, encoder.to.fourcc], ["NM12", "JPEG"]);
  const picture = flat([9, 8, 7], { range: "full" });
  assertEquals(await bytesOf(encoder.process([picture, packPicture(picture)])), [[9, 9, 8, 7], [9, 9, 8, 7]]);
});

test("a decoder that is asked for JPEG takes a camera's MJPG frames", async () => {
  using camera = await openCamera();
  using device = await openDecoder();
  const frames = device.decoder({ from: { format: "JPEG" } }).process(
    take(camera.frames({ format: "MJPG", width: 64 }), 2),
  );
  assertEquals(await collect(frames, ({ format }) => format.visible.width), [64, 64]);
});

test("bcm2835-codec: a bitrate above the level is named with its cure, which works", async () => {
  using codec = await piEncoder();
  const encoder = codec.device.encoder({ from: GREY, controls: { video_bitrate: 25e6 } });
  const refusal = await assertRejects(
    () => collect(encoder.process([grey(1)])),
    V4l2Error,
    "raise the h264_level control",
  );
  assertEquals(refusal.code, "ESRCH");
  encoder.controls.set("h264_level", "4.1");
  assertEquals((await collect(encoder.process([grey(1)]))).length, 1);
});

test("bcm2835-codec: the level follows a size and rate above 1080p30, unless the user chose it", async () => {
  using codec = await piEncoder();
  const encode = async (fps, controls?) => {
    using device = await open(codec.path);
    await collect(device.encoder({ controls }).process(filmed(1, { width: 1920, height: 1088 }, fps)));
  };
  await encode(30);
  await encode(60);
  assertEquals(codec.starts, [{ level: "4", fps: 30 }, { level: "4.2", fps: 60 }]);
  await assertRejects(() => encode(60, { h264_level: "4" }), V4l2Error, "must fit the level");
});

const summary = ({ format: { fourcc, visible, colorimetry } }) => [
  fourcc,
  visible.height,
  colorimetry.colorspace,
  colorimetry.range,
];

test("bcm2835-codec: choosing a decoder's pixel format keeps the stream's visible rectangle and colours", async () => {
  using codec = await piForgetful("decoder", "H264");
  const frames = codec.device.decoder({ to: { format: "NV12" } }).process([Uint8Array.of(1)]);
  assertEquals(await collect(frames, summary), [["NV12", 10, "rec709", "full"]]);
});

test("bcm2835-codec: a converter that keeps one colorimetry for both sides is left with the input's", async () => {
  using codec = await piForgetful(undefined, "YU12", "NV12");
  const colorimetry = { colorspace: "rec709", encoding: "bt709", range: "full", transfer: "rec709" };
  const converter = codec.device.converter({
    from: { format: "YU12", ...SMALL, colorimetry },
    to: { format: "NV12" },
  });
  assertEquals(await collect(converter.process([new Uint8Array(384)]), summary), [["NV12", 16, "rec709", "full"]]);
});

test("uvcvideo: on arm64 its frames are copied, unless the user asks for DMABUF", async () => {
  using webcam = plug(undefined, { driver: "uvcvideo" });
  using sensor = plug(undefined, { driver: "unicam", busInfo: "platform:csi" });
  using scaler = await open(fresh("scaler"));
  const shared = async (arch, { path }, memory?) => {
    using camera = await open(path);
    const real = Object.getOwnPropertyDescriptor(process, "arch");
    Object.defineProperty(process, "arch", { value: arch, configurable: true });
    let stream;
    try {
      stream = camera.capture();
    } finally {
      Object.defineProperty(process, "arch", real);
    }
    using session = scaler.converter({ memory });
    assertEquals((await collect(session.process(take(stream, 2)))).length, 2);
    return session.stats.dmabuf;
  };
  assertEquals([await shared("x64", webcam), await shared("arm64", webcam)], [2, 0]);
  assertEquals([await shared("arm64", webcam, "dmabuf"), await shared("arm64", sensor)], [2, 2]);
});

test("hantro: the slices of a picture go into one capture buffer that M2M_HOLD_CAPTURE_BUF holds", async () => {
  using codec = await plugCodec("hantro-vpu", { codec: "stateless-decoder" }, (driver) => ({
    output: new Port(driver, { direction: "output", formats: offers("S264"), queue: { holdCapture: true } }),
    capture: new Port(driver, { formats: offers("GREY") }),
    run(context) {
      const [[plane], [row]] = [context.destinations.first.planes, context.sources.first.planes[0].data];
      context.destinations.first.copyMetadata(context.sources.first);
      plane.data[row] = context.newFrame ? 1 : 2;
      plane.bytesUsed = 256;
      context.finishFrame();
    },
  }));
  const slices = codec.device.queue("output", { format: "S264", ...SMALL });
  const pictures = codec.device.queue("capture", GREY);
  for (const queue of [slices, pictures]) queue.start();
  for (const index of range(2)) pictures.enqueue(index);
  for (const index of range(3)) {
    assertEquals(pictures.dequeue(), -1);
    slices.buffer(index).planes[0].bytes[0] = index;
    slices.enqueue(index, index < 2 ? abi.V4L2_BUF_FLAG_M2M_HOLD_CAPTURE_BUF : 0);
    while (slices.dequeue() < 0) await slices.wait({ timeout: 5000 });
  }
  assertEquals([pictures.dequeue(), pictures.dequeue()], [0, -1]);
  assertEquals([...pictures.buffer(0).planes[0].bytes.subarray(0, 3)], [1, 2, 2]);
});
