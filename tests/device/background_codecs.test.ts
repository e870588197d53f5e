// Sessions and outputs on a device whose calls take time: closing, aborting, flushing and unplugging in the middle of one.
import { test } from "node:test";
import { DriverDevice, Port } from "../../driver/mod.ts";
import { EIO, ErrnoError } from "../../ffi/errno.ts";
import { V4l2Error } from "../../mod.ts";
import { assert, assertEquals, assertRejects, assertStrictEquals } from "../support/assert.ts";
import { sleep } from "../support/cameras.ts";
import { deviceResources } from "../support/resources.ts";
import { emit, idr, offers, plugCodec, PPS, slice, SPS, venusDecoder, wave5Encoder } from "./board_codecs.ts";
import { collect, fresh, join, openCamera, range, take } from "./codecs.ts";
import { openSlowly } from "./slow_handle.ts";

const GREY = { format: "GREY", width: 16, height: 16 };
const grey = (shade) => new Uint8Array(256).fill(shade);
const shadesOf = (frames) => collect(frames, ({ data }) => data.at(-1));
const stream = (count) => range(count).map((n) => Uint8Array.from(n ? slice(n + 1) : [...SPS, ...PPS, ...idr(1)]));
const outcomeOf = (promise) => promise.then(() => "ended", (error) => error);

const copier = () =>
  plugCodec("copier", {}, (driver) => ({
    output: new Port(driver, { direction: "output", formats: offers("GREY") }),
    capture: new Port(driver, { formats: offers("GREY") }),
    run: (context) => (emit(context, context.sources.first.planes[0].payload), context.finishFrame()),
  }));

let displays = 0;

/** A display that goes on showing its newest buffer. `refusals` starts fail first. */
function display({ refusals = 0 } = {}) {
  const driver = new DriverDevice({ driver: "display" });
  const shown = [];
  const port = new Port(driver, {
    direction: "output",
    formats: offers("GREY"),
    queue: {
      io: ["mmap", "dmabuf"],
      startStreaming() {
        if (refusals-- > 0) throw new ErrnoError(EIO);
      },
      queueBuffer(buffer) {
        if (refusals <= 0) shown.push(buffer.planes[0].data[0]);
        if (port.queue.nextBuffer !== buffer) port.queue.nextBuffer.done();
      },
      stopStreaming: () => port.queue.returnBuffers(),
    },
  });
  const { path } = driver.registerNode({ name: `slow-display-${displays++}`, ports: [port] });
  return { driver, path, shown, [Symbol.dispose]: () => driver.unregister() };
}

test("an output of write() memory starts its device in the background", async () => {
  using driver = new DriverDevice({ driver: "display" });
  const [starts, shown] = [[], []];
  const queue = {
    io: ["write"],
    startStreaming: () => void starts.push(writer.slow.locked ? "in the background" : "on this thread"),
    queueBuffer: (buffer) => (shown.push(buffer.planes[0].data[0]), buffer.done()),
  };
  const ports = [new Port(driver, { direction: "output", formats: offers("GREY"), queue })];
  await using writer = await openSlowly(driver.registerNode({ name: "slow-writer", ports }).path);
  await using output = await writer.device.outputAsync(GREY);
  for (const shade of [1, 2, 3]) await output.write(grey(shade));
  assertEquals([starts, shown], [["in the background"], [1, 2, 3]]);
});

test("sessions make no slow call on this thread, through restarts, growth, flushes and shared frames", async () => {
  using camera = await openCamera();
  using first = await wave5Encoder();
  using second = await venusDecoder();
  await using one = await openSlowly(first.path);
  await using two = await openSlowly(second.path);
  const [encoder, decoder] = [await one.device.encoderAsync(), await two.device.decoderAsync()];
  async function* source() {
    for await (const frame of take(camera.frames(GREY), 4)) {
      encoder.requestKeyFrame();
      encoder.controls.setAsync("video_bitrate", frame.sequence);
      yield frame;
    }
  }
  assertEquals((await collect(decoder.process(encoder.process(source())))).length, 4);
  assertEquals(encoder.stats.dmabuf, 4);
  const [start, next] = stream(2);
  for await (const frame of decoder.process([start, join([next, new Uint8Array(3 << 20)]), next])) {
    if (frame.sequence === 5) await decoder.flushAsync();
  }
  await Promise.all([encoder.closeAsync(), decoder.closeAsync()]);
  assert(two.slow.calls.includes("VIDIOC_CREATE_BUFS"));
  assertEquals([one.slow.blocked, two.slow.blocked], [[], []]);
});

for (const how of ["close", "device", "abort", "unplug"]) {
  test(`a session ends cleanly on ${how} during each of its slow calls`, async () => {
    const before = deviceResources();
    for (const call of ["S_FMT", "REQBUFS", "QUERYBUF", "STREAMON", "G_SELECTION", "DECODER_CMD", "STREAMOFF"]) {
      using codec = await venusDecoder();
      await using opened = await openSlowly(codec.path);
      const { device, slow } = opened;
      const controller = new AbortController();
      const decoder = await device.decoderAsync({ signal: controller.signal });
      const held = slow.hold(`VIDIOC_${call}`);
      const loop = outcomeOf(collect(decoder.process(stream(3))));
      await held.arrived;
      const closing = how === "close" ? decoder.closeAsync() : how === "device" && device.closeAsync();
      if (how === "abort") controller.abort();
      if (how === "unplug") codec.driver.unregister();
      held.release();
      const [outcome] = await Promise.all([loop, closing]);
      // Every frame is out before STREAMOFF, so an unplug there loses nothing.
      const unplugged = call === "STREAMOFF" ? "ended" : "ENODEV";
      if (how === "abort") assertStrictEquals(outcome, controller.signal.reason, call);
      else assertEquals(outcome.code ?? outcome, how === "unplug" ? unplugged : "ended", call);
      if (how === "close" || how === "abort") {
        assertEquals(await shadesOf((await device.decoderAsync()).process(stream(2))), [1, 2], call);
      }
      assertEquals(slow.blocked, [], call);
    }
    assertEquals(deviceResources(), before);
  });
}

test("a session's loop fails, and does not just end, when its device is found to be gone", async () => {
  using codec = await copier();
  const session = codec.device.converter({ from: GREY });
  const loop = outcomeOf(
    collect(session.process({ [Symbol.asyncIterator]: () => ({ next: () => new Promise(() => {}) }) })),
  );
  codec.driver.unregister();
  await assertRejects(() => codec.device.reconnect({ timeout: 1 }), V4l2Error);
  assertEquals((await loop).code, "ENODEV");
});

test("a flush while the first input is being set up for drops that input, and no later one", async () => {
  using codec = await copier();
  for (const call of ["VIDIOC_S_FMT", "VIDIOC_STREAMON"]) {
    await using opened = await openSlowly(codec.path);
    const session = await opened.device.converterAsync({ from: GREY });
    const held = opened.slow.hold(call);
    const shades = shadesOf(session.process([1, 2, 3].map(grey)));
    await held.arrived;
    const flushed = session.flushAsync();
    held.release();
    await flushed;
    assertEquals([await shades, opened.slow.blocked], [[2, 3], []]);
  }
});

test("a frame that is released while a flush stops its queue is queued once", async () => {
  using codec = await copier();
  await using opened = await openSlowly(codec.path);
  const { device, slow } = opened;
  const session = await device.converterAsync({ from: GREY, buffers: 2 });
  await using frames = session.process(range(20).map(grey));
  const kept = (await frames.next()).value;
  const ofInputs = slow.hold("VIDIOC_STREAMOFF");
  const flushed = session.flushAsync();
  await ofInputs.arrived;
  const ofResults = slow.hold("VIDIOC_STREAMOFF");
  ofInputs.release();
  await ofResults.arrived;
  kept.release();
  ofResults.release();
  await flushed;
  assertEquals([(await shadesOf(frames)).at(-1), slow.blocked], [19, []]);
});

test("a session waits out another call's hold on the driver's lock, and does not count it as a stall", async () => {
  await using opened = await openSlowly(fresh("scaler", "delay=5"));
  const { device, slow } = opened;
  const session = await device.converterAsync({ from: GREY, to: GREY, buffers: 1, timeout: 100 });
  const shades = [];
  for await (const { data, sequence } of session.process(range(4).map(grey))) {
    shades.push(data[0]);
    if (sequence !== 1) continue;
    const held = slow.hold("another file's call");
    slow.start("another file's call", () => {});
    setTimeout(held.release, 200);
  }
  assertEquals([shades, slow.blocked], [range(4), []]);
});

test("a frame is not exported while a slow call holds its camera's lock", async () => {
  await using source = await openSlowly(fresh("camera", "paced=false"));
  using codec = await copier();
  using screen = display();
  await using sink = await openSlowly(screen.path);
  const capture = await source.device.captureAsync(GREY);
  const [session, output] = [codec.device.converter(), await sink.device.outputAsync(GREY)];
  for (const send of [(frame) => collect(session.process([frame])), (frame) => output.write(frame)]) {
    using frame = await capture.read();
    const held = source.slow.hold("a control");
    source.slow.start("a control", () => {});
    await Promise.all([send(frame), sleep(20).then(held.release)]);
  }
  assertEquals([session.stats.dmabuf, output.stats.dmabuf, source.slow.blocked], [1, 1, []]);
});

test("an output makes no slow call on this thread, and keeps its writes in order around other calls", async () => {
  using screen = display();
  await using opened = await openSlowly(screen.path);
  const { device, slow } = opened;
  const output = await device.outputAsync(GREY);
  const calls = range(6).flatMap((shade) => [output.write(grey(shade)), device.formatsAsync()]);
  await Promise.all(calls);
  const buffer = await output.acquire();
  buffer.data.fill(6);
  await Promise.all([device.formatsAsync(), buffer.submit(), output.drain()]);
  await output.closeAsync();
  assertEquals([screen.shown, slow.blocked], [range(7), []]);
});

for (const how of ["close", "device", "abort", "unplug"]) {
  test(`on ${how} during a slow call, an output's write fails and its camera gets every frame back`, async () => {
    const before = deviceResources();
    for (const call of ["VIDIOC_REQBUFS", "VIDIOC_STREAMON"]) {
      using camera = await openCamera();
      using screen = display();
      await using opened = await openSlowly(screen.path);
      const { device, slow } = opened;
      const controller = new AbortController();
      const output = await device.outputAsync({ ...GREY, signal: controller.signal });
      const capture = camera.capture({ ...GREY, buffers: 3 });
      const held = slow.hold(call);
      const frame = await capture.read();
      const writes = [output.write(frame), output.write(grey(1))].map(outcomeOf);
      frame.release();
      await held.arrived;
      const closing = how === "close" ? output.closeAsync() : how === "device" && device.closeAsync();
      if (how === "abort") controller.abort();
      // Only an unplug is not known until the call returns.
      if (how === "unplug") (screen.driver.unregister(), held.release());
      const errors = await Promise.all(writes);
      const expected = how === "abort" ? controller.signal.reason.code : how === "unplug" ? "ENODEV" : "ECANCELED";
      assertEquals([errors.map(({ code }) => code), output.closed], [[expected, expected], true], call);
      held.release();
      await Promise.all([closing, device.closeAsync()]);
      for (const _ of range(3)) await capture.read();
      assertEquals(slow.blocked, [], call);
    }
    assertEquals(deviceResources(), before);
  });
}

test("closing an output releases the frame that it was showing", async () => {
  using camera = await openCamera();
  using screen = display();
  await using opened = await openSlowly(screen.path);
  const capture = camera.capture({ ...GREY, buffers: 3 });
  const output = await opened.device.outputAsync(GREY);
  const frame = await capture.read();
  await output.write(frame);
  const { data } = frame;
  frame.release();
  assertEquals([output.stats.dmabuf, data.length], [1, 256]);
  await output.closeAsync();
  assertEquals(data.length, 0);
  for (const _ of range(3)) await capture.read();
});

test("a write whose start is refused is not shown by a later one", async () => {
  using screen = display({ refusals: 5 });
  await using opened = await openSlowly(screen.path);
  const output = await opened.device.outputAsync({ ...GREY, buffers: 2, timeout: 1000 });
  for (const shade of range(5)) assertEquals((await assertRejects(() => output.write(grey(shade)))).code, "EIO");
  screen.shown.length = 0;
  await output.write(grey(9));
  assertEquals([screen.shown, output.stats.frames], [[9], 1]);
});
