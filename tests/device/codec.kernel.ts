import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import * as abi from "../../ffi/abi/mod.ts";
import { KernelHandle } from "../../ffi/kernel_handle.ts";
import { packPicture } from "../../image/copy.ts";
import { describeFormat, formatSize, pictureOf } from "../../image/layout.ts";
import { open, V4l2Error } from "../../mod.ts";
import { assert, assertEquals, assertThrows } from "../support/assert.ts";
import { outputOf } from "../support/child.ts";
import {
  reloadModule,
  vicodecDecoder,
  vicodecEncoder,
  vicodecStatelessDecoder,
  vividOutput,
} from "../support/machine.ts";
// dprint-ignore
import {
  collect, encoded, fresh, join, noise, numberOf, openCamera, openDecoder, openEncoder, openScaler, QUICK, range, raw,
  sequenceOf, SIZE, take, UNEVEN,
} from "./codecs.ts";

const YU12 = describeFormat({ fourcc: "YU12", ...SIZE });
const HEADER = 44;
const FRAME_KINDS = abi.V4L2_BUF_FLAG_KEYFRAME | abi.V4L2_BUF_FLAG_PFRAME;

const v4l2Ctl = (device, ...words) =>
  outputOf(["v4l2-ctl", "-d", device, "--stream-mmap", "--stream-out-mmap", ...words]);

test("our encoder's stream decodes in v4l2-ctl", async () => {
  writeFileSync("/tmp/ours.fwht", join(await encoded(3)));
  await v4l2Ctl(vicodecDecoder(), "--stream-from=/tmp/ours.fwht", "--stream-to=/tmp/theirs.yuv");
  const bytes = readFileSync("/tmp/theirs.yuv");
  const size = formatSize(YU12);
  assertEquals(bytes.length, 3 * size);
  assertEquals(range(3).map((index) => numberOf(pictureOf(bytes.subarray(index * size), YU12))), range(3));
});

test("v4l2-ctl's stream decodes in our decoder", async () => {
  writeFileSync("/tmp/ours.yuv", join(sequenceOf(3)));
  const format = `--set-fmt-video-out=width=${SIZE.width},height=${SIZE.height},pixelformat=YU12`;
  const crop = `--set-selection-output=target=crop,width=${SIZE.width},height=${SIZE.height}`;
  await v4l2Ctl(vicodecEncoder(), format, crop, "--stream-from=/tmp/ours.yuv", "--stream-to=/tmp/theirs.fwht");
  using device = await openDecoder();
  assertEquals(await collect(device.decoder().process([readFileSync("/tmp/theirs.fwht")]), numberOf), range(3));
});

/** What a stateless decoder must be told, from the big-endian header that each FWHT frame starts with. */
function parametersOf(frame, reference) {
  const word = (index) => new DataView(frame.buffer, frame.byteOffset).getUint32(8 + 4 * index);
  const fields = ["version", "width", "height", "flags", "colorspace", "xfer_func", "ycbcr_enc", "quantization"];
  const parameters = new abi.v4l2_ctrl_fwht_params();
  fields.forEach((field, index) => parameters[field] = word(index));
  parameters.backward_ref_ts = BigInt(reference) * 1000n;
  return parameters;
}

test("the stateless decoder decodes a key frame and those that refer to it, through one reused request", async () => {
  const frames = await encoded(3);
  assert(!(parametersOf(frames[1], 0).flags & abi.V4L2_FWHT_FL_I_FRAME));
  using device = await open(vicodecStatelessDecoder());
  assertThrows(() => device.decoder(), V4l2Error, "stateless");
  const input = device.queue("output", { format: "SFWH", ...SIZE });
  const result = device.queue("capture", { format: "YU12", ...SIZE });
  const request = device.request();
  assertThrows(() => input.enqueue(0), V4l2Error, "only in a request");
  assertThrows(() => request.attach(result, 0), V4l2Error, "capture buffers");
  input.start();
  result.start();
  for (const [index, frame] of frames.entries()) {
    const buffer = input.buffer(0);
    buffer.planes[0].bytes.set(frame.subarray(HEADER));
    buffer.planes[0].bytesUsed = frame.length - HEADER;
    buffer.timestamp = index + 1;
    result.enqueue(index);
    request.controls.set(abi.V4L2_CID_STATELESS_FWHT_PARAMS, parametersOf(frame, index));
    // vicodec decodes whole frames, so videobuf2 drops the flag that would hold a capture buffer for more slices.
    const kind = index === 0 ? abi.V4L2_BUF_FLAG_KEYFRAME : abi.V4L2_BUF_FLAG_PFRAME;
    request.attach(input, 0, kind | abi.V4L2_BUF_FLAG_M2M_HOLD_CAPTURE_BUF);
    request.submit();
    await request.wait();
    request.reset();
    assertEquals([input.dequeue(), result.dequeue()], [0, index]);
    assertEquals(buffer.flags & (FRAME_KINDS | abi.V4L2_BUF_FLAG_M2M_HOLD_CAPTURE_BUF), kind);
    assertEquals(result.buffer(index).flags & abi.V4L2_BUF_FLAG_ERROR, 0);
    const format = { ...result.format, visible: YU12.visible };
    assertEquals(numberOf(pictureOf(result.buffer(index).planes[0].bytes, format)), index);
  }
});

/** Runs `use` as on a machine that has no DMA heap and no udmabuf. */
async function withoutHeaps(use) {
  const nodes = ["/dev/dma_heap", "/dev/udmabuf"];
  for (const node of nodes) renameSync(node, `${node}.away`);
  try {
    await use();
  } finally {
    for (const node of nodes) renameSync(`${node}.away`, node);
  }
}

test("without a DMA heap, a virtual camera's frames reach a kernel converter by copy", () =>
  withoutHeaps(async () => {
    using camera = await open(fresh("camera", "paced=false"));
    using device = await openScaler();
    const session = device.converter({ to: { format: "RGB3" }, ...QUICK });
    const sent = [];
    const frames = await collect(
      session.process(take(camera.frames({ format: "RGB3", width: 64, height: 48 }), 5, sent)),
    );
    assertEquals(frames.map(({ data }) => data), sent.map(({ data }) => data));
    assertEquals(session.stats.copied, 5);
  }));

test("without a DMA heap, plain arrays can still follow shared frames", () =>
  withoutHeaps(async () => {
    using camera = await openCamera();
    using scaler = await openScaler();
    using display = await open(vividOutput());
    const format = { format: "RGB3", width: 320, height: 180 };
    const mixed = async function*() {
      yield* take(camera.frames(format), 3);
      yield* range(3).map((seed) => noise(seed, 320 * 180 * 3));
    };
    const session = scaler.converter({ to: { format: "RGB3" }, ...QUICK });
    assertEquals((await collect(session.process(mixed()))).at(-1).data, noise(2, 320 * 180 * 3));
    const output = display.output(format);
    for await (const input of mixed()) await output.write(input);
    for (const { stats } of [session, output]) assertEquals([stats.frames, stats.dmabuf, stats.copied], [6, 3, 3]);
  }));

test("a size below the encoder's least is refused, not padded out", async () => {
  using device = await openEncoder();
  assertThrows(() => device.encoder({ from: raw({ width: 320, height: 240 }) }), V4l2Error, "nearest is 640x368");
});

test("a decoder that states no colorspace gives Rec. 709 for 720p", async () => {
  using first = await openEncoder();
  using second = await openDecoder();
  const from = { format: "YU12", width: 1280, height: 720, colorimetry: { colorspace: "smpte170m" } };
  const encoder = first.encoder({ from });
  const [bytes] = await collect(encoder.process([new Uint8Array(1280 * 1080)]), ({ data }) => data.slice());
  // vicodec's encoder always names a colorspace. Its decoder passes on the four colour words of the header as they are.
  bytes.fill(0, 24, 40);
  const [colours] = await collect(second.decoder().process([bytes]), ({ format }) => format.colorimetry);
  assertEquals([colours.colorspace, colours.encoding], ["rec709", "bt709"]);
});

test("a flat picture whose size is rounded up keeps its last pixel, copied or shared", async () => {
  const size = { width: 650, height: 366 };
  using first = await openEncoder();
  using second = await openDecoder();
  const corners = async (source, way) => {
    using encoder = first.encoder({ from: { format: "GREY", ...size } });
    using decoder = second.decoder({ to: { format: "GREY" } });
    const [bytes] = await collect(decoder.process(encoder.process(source)), (frame) => packPicture(frame));
    assertEquals([encoder.stats[way], bytes.length], [1, 650 * 366]);
    return [bytes[0], bytes.at(-1)];
  };
  assertEquals(await corners([new Uint8Array(650 * 366).fill(35)], "copied"), [35, 35]);
  // vivid leaves black around a composed picture.
  using camera = await openCamera();
  camera.inputs.select(camera.inputs.list().find(({ uses }) => uses === "timings").index);
  camera.controls.set({ test_pattern: "100% White", osd_text_mode: "None" });
  camera.setFormat({ format: "GREY", width: 656, height: 368 });
  camera.selection().set("compose", { left: 0, top: 0, ...size });
  using stream = camera.capture();
  using frame = await stream.read();
  const white = frame.data[0];
  assert(white > 200 && frame.data.at(-1) < 20);
  const [topLeft, last] = await corners([frame], "dmabuf");
  assert(Math.abs(topLeft - white) < 3 && last === topLeft, `${white} became ${topLeft} and ${last}`);
});

test("sessions and outputs make only buffer and event calls on this thread", async () => {
  reloadModule("vivid");
  await using camera = await openCamera();
  await using scaler = await openScaler();
  await using first = await openEncoder();
  await using second = await openDecoder();
  await using display = await open(vividOutput());
  const names = new Map(Object.entries(abi).filter(([name]) => /^VIDIOC_/.test(name)).map(([name, id]) => [id, name]));
  const { prototype } = KernelHandle;
  const real = { ioctl: prototype.ioctl, close: prototype.close, reopen: prototype.reopen };
  const calls = new Set();
  for (const method of Object.keys(real)) {
    prototype[method] = function(...values) {
      calls.add(`${names.get(values[0]) ?? method}${this.locked ? " under the lock" : ""}`);
      return real[method].apply(this, values);
    };
  }
  try {
    const format = { format: "RGB3", width: 640, height: 360 };
    await using converter = await scaler.converterAsync({ to: { format: "RGB3" }, ...QUICK });
    await using encoder = await first.encoderAsync();
    await using decoder = await second.decoderAsync({ to: { format: "RGB3" } });
    await using output = await display.outputAsync(format);
    for await (const frame of decoder.process(encoder.process(converter.process(take(camera.frames(format), 3))))) {
      await output.write(frame);
    }
    for await (const _ of encoder.process(take(camera.frames(format), 2))) await encoder.flushAsync();
    assertEquals(output.stats.frames, 3);
  } finally {
    Object.assign(prototype, real);
  }
  assertEquals([...calls].filter((name) => !/^VIDIOC_(D?QBUF|DQEVENT|EXPBUF|ENUM_F\w+)$/.test(name)), []);
  assert(calls.has("VIDIOC_QBUF"));
});

test("multi-planar codecs look the same", async () => {
  reloadModule("vicodec", "multiplanar=1");
  using first = await openEncoder();
  using second = await openDecoder();
  assert(first.info.capabilities.includes("multiplanar"));
  const decoder = second.decoder();
  const frames = decoder.process(first.encoder({ from: raw(UNEVEN) }).process(sequenceOf(3, UNEVEN)));
  assertEquals(await collect(frames, numberOf), range(3));
  assertEquals(decoder.stats.dmabuf, 3);
});

test("events follow an encoder to the fresh file of each stream, read or not", async () => {
  using device = await openEncoder();
  using events = device.events({ types: ["end-of-stream"], controls: ["video_gop_size"] });
  const next = async () => {
    const { value: event } = await events.next();
    return event.value ?? event.type;
  };
  const encoder = device.encoder({ from: raw() });
  await collect(encoder.process(sequenceOf(1)));
  device.controls.set("video_gop_size", 3);
  await collect(encoder.process(sequenceOf(1)));
  assertEquals([await next(), await next(), await next()], ["end-of-stream", 3, "end-of-stream"]);
  const awaited = next();
  await collect(encoder.process(sequenceOf(1)));
  device.controls.set("video_gop_size", 4);
  // Each file numbers its own events, so the second of them shows that this one is fresh.
  assertEquals([await awaited, (await events.next()).value.sequence], ["end-of-stream", 1]);
});
