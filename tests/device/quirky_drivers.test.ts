// What real drivers get wrong and the kernel's test drivers do not.
import { test } from "node:test";
import { DriverDevice, FrameSource } from "../../driver/mod.ts";
import * as abi from "../../ffi/abi/mod.ts";
import { EINTR, EINVAL, EIO, ENODEV, ENOMEM } from "../../ffi/errno.ts";
import { POLLIN } from "../../ffi/handle.ts";
import { fourccCode } from "../../image/fourcc.ts";
import { toJpeg } from "../../image/mod.ts";
import { open, V4l2Error } from "../../mod.ts";
import { assert, assertEquals, assertGreater, assertLess, assertRejects, assertThrows } from "../support/assert.ts";
import { sleep } from "../support/cameras.ts";
import { deviceResources } from "../support/resources.ts";

const sizes = [{ width: 16, height: 8 }];
let made = 0;

/** An open camera with a 16x8 grey picture and the quirks in `options`. Disposing of it removes the driver too. */
async function quirky(options = {}) {
  const device = new DriverDevice({ driver: "quirky", card: "Quirky" });
  const formats = [{ fourcc: "GREY", sizes, rates: [30] }];
  const source = new FrameSource(device, { name: `quirky${made++}`, paced: false, formats, fill() {}, ...options });
  const camera = await open(source.node.path);
  return {
    camera,
    source,
    device,
    [Symbol.dispose]() {
      camera.close();
      device.unregister();
    },
  };
}

/** A handler that lets the framework answer, and then changes the answer. */
const amend = (change) => (argument, { next }) => next() || void change(argument);

test("a driver that swaps in another format on the real call is refused, with its offers", async () => {
  const formats = [{ fourcc: "GREY", sizes }, { fourcc: "YUYV", sizes }];
  const VIDIOC_S_FMT = (format, { next }) => (format.fmt.pix.pixelformat = fourccCode("GREY"), next());
  using rig = await quirky({ formats, ioctls: { VIDIOC_S_FMT } });
  assertThrows(
    () => rig.camera.capture({ format: "YUYV" }),
    V4l2Error,
    "lists YUYV, but does not grant it with its present input, size and other settings. It also lists GREY (",
  );
  assertEquals(rig.camera.capture({ width: 640, height: 480 }).format.width, 16);
});

test("7.5 and 29.97 fps are set as fractions, after the format", async () => {
  const calls = [];
  const VIDIOC_S_FMT = amend(() => calls.push("format"));
  const VIDIOC_S_PARM = ({ parm }, { next }) => {
    calls.push(`${parm.capture.timeperframe.numerator}/${parm.capture.timeperframe.denominator}`);
    return next();
  };
  for (const rates of [[30, 29.97, 7.5], { min: 1, max: 60 }]) {
    using rig = await quirky({ formats: [{ fourcc: "GREY", sizes, rates }], ioctls: { VIDIOC_S_FMT, VIDIOC_S_PARM } });
    for (const [fps, granted] of [[7.5, 7.5], [29.97, 30000 / 1001]]) {
      using stream = rig.camera.capture({ format: "GREY", fps, match: "exact" });
      assertEquals(stream.format.fps, granted);
    }
    assertEquals(calls.splice(0), ["format", "2/15", "format", "1001/30000"]);
  }
});

test("a rate of 0/0 is no rate, and capture goes on", async () => {
  const zero = (fraction) => Object.assign(fraction, { numerator: 0, denominator: 0 });
  const ioctls = {
    VIDIOC_G_PARM: amend(({ parm }) => zero(parm.capture.timeperframe)),
    VIDIOC_ENUM_FRAMEINTERVALS: amend(({ discrete }) => zero(discrete)),
  };
  using rig = await quirky({ ioctls });
  assertEquals(rig.camera.formats()[0].sizes[0].rates, []);
  const stream = rig.camera.capture({ fps: 30 });
  assertEquals([stream.format.fps, stream.format.interval, stream.readSync().data.length], [undefined, undefined, 128]);
});

test("duplicate fourccs are listed once, and a vendor's own can be captured", async () => {
  const listed = ["GREY", "GREY", "Y16 ", "Zq1x"];
  const VIDIOC_ENUM_FMT = (entry) =>
    entry.index < 4 ? void (entry.pixelformat = fourccCode(listed[entry.index])) : -EINVAL;
  const asVendor = (format, { next }) => {
    const asked = format.fmt.pix.pixelformat;
    return next() || void (asked === fourccCode("Zq1x") && (format.fmt.pix.pixelformat = asked));
  };
  const formats = [{ fourcc: "GREY", sizes }, { fourcc: "Y16", sizes }];
  using rig = await quirky({ formats, ioctls: { VIDIOC_ENUM_FMT, VIDIOC_TRY_FMT: asVendor, VIDIOC_S_FMT: asVendor } });
  assertEquals(rig.camera.formats().map(({ fourcc }) => fourcc), ["GREY", "Y16", "Zq1x"]);
  for (const [format, fourcc, length] of [["y16", "Y16", 256], ["Y16 ", "Y16", 256], ["Zq1x", "Zq1x", 128]]) {
    const frame = await rig.camera.snapshot({ format });
    assertEquals([frame.format.fourcc, frame.planes[0].data.length], [fourcc, length]);
  }
});

test("a view ends at the payload, and never passes the mapping however much the driver claims", async () => {
  const claims = [10, 2 ** 32 - 1, 700];
  const VIDIOC_DQBUF = amend((buffer) => buffer.bytesused = claims[buffer.sequence % 3]);
  for (const revoke of [true, false]) {
    using rig = await quirky({ formats: [{ fourcc: "H264", sizes, bufferSize: 1000 }], ioctls: { VIDIOC_DQBUF } });
    const lengths = [];
    for await (const frame of rig.camera.frames({ buffers: 2, revoke })) {
      assertEquals(frame.planes[0].data.length, frame.data.length);
      if (lengths.push(frame.data.length) === 6) break;
    }
    assertEquals(lengths, [10, 1000, 700, 10, 1000, 700]);
  }
});

test("error-flagged, empty and short buffers are skipped, queued again and counted", async () => {
  const fill = ({ sequence, planes }) => {
    if (sequence % 4 === 0) return "error";
    if (sequence % 4 < 3) planes[0].bytesUsed = sequence % 4 === 1 ? 0 : 127;
  };
  using rig = await quirky({ fill });
  const stream = rig.camera.capture({ buffers: 2 });
  const sequences = [];
  for await (const frame of stream) if (sequences.push(frame.sequence) === 3) break;
  assertEquals([sequences, stream.stats.errors, stream.stats.dropped], [[3, 7, 11], 9, 0]);
});

test("bad buffers do not hold off the timeout, and a flood of them burns no CPU", async () => {
  using rig = await quirky({ fill: ({ sequence }) => sequence === 0 ? "done" : "error" });
  const stream = rig.camera.capture({ timeout: 200 });
  stream.readSync().release();
  assertEquals((await assertRejects(() => stream.read(), V4l2Error, "damaged")).code, "ETIMEDOUT");
  assertThrows(() => stream.readSync(), V4l2Error, "damaged");
  assertLess(stream.stats.errors, 400);
});

test("a cut-off JPEG is dropped and padding after its end is accepted, unless the check is off", async () => {
  using pictures = await open("virtual:camera?paced=false");
  const jpeg = toJpeg(await pictures.snapshot({ format: "GREY", width: 64, height: 64 }));
  const payloads = [jpeg.subarray(0, -20), [...jpeg, 0, 0, 0], [...jpeg, 0xff, 0xd9]];
  const fill = ({ sequence, planes: [plane] }) => {
    plane.data.set(payloads[sequence % 3]);
    plane.bytesUsed = payloads[sequence % 3].length;
  };
  using rig = await quirky({ formats: [{ fourcc: "MJPG", sizes, bufferSize: 20_000 }], fill });
  for (const [checkJpeg, expected] of [[true, [1, 2, 4]], [false, [0, 1, 2]]]) {
    const sequences = [];
    for await (const frame of rig.camera.frames({ format: "mjpeg", checkJpeg })) {
      if (sequences.push(frame.sequence) === 3) break;
    }
    assertEquals(sequences, expected);
  }
});

test("one granted buffer is enough to stream", async () => {
  using rig = await quirky({ queue: { setup: () => ({ sizes: [128], count: 1 }) } });
  {
    using queue = rig.camera.queue("capture", { buffers: 8 });
    assertEquals(queue.count, 1);
  }
  const sequences = [];
  for await (const frame of rig.camera.frames({ buffers: 8 })) if (sequences.push(frame.sequence) === 3) break;
  assertEquals(sequences, [0, 1, 2]);
});

for (const [request, breakThird] of Object.entries({
  VIDIOC_QUERYBUF: () => -ENOMEM,
  mmap: (buffer) => void (buffer.m.offset = 0x7fff_f000),
  VIDIOC_QBUF: () => -EIO,
})) {
  test(`a failure of ${request} half-way through the buffers is undone fully`, async () => {
    let broken = true;
    const handler = (buffer, { next }) => next() || (broken && buffer.index === 2 ? breakThird(buffer) : 0);
    using rig = await quirky({ ioctls: { [request === "mmap" ? "VIDIOC_QUERYBUF" : request]: handler } });
    const before = deviceResources();
    assertEquals(assertThrows(() => rig.camera.capture(), V4l2Error).operation, request);
    assertEquals([deviceResources(), rig.source.port.queue.busy], [before, false]);
    broken = false;
    assertEquals(rig.camera.capture().readSync().sequence, 0);
  });
}

test("a sequence number that stands still or starts again counts no drops", async () => {
  const numbers = [5, 5, 5, 0, 1, 4, 2 ** 32 - 1];
  using rig = await quirky({ fill: (buffer) => void (buffer.sequence = numbers[buffer.sequence] ?? 0) });
  const stream = rig.camera.capture();
  for (const number of numbers) {
    using frame = stream.readSync();
    assertEquals(frame.sequence, number);
  }
  assertEquals(stream.stats.dropped, 2);
});

test("an unplug fails every waiter, keeps a held frame readable, and cleans up though STREAMOFF fails", async () => {
  using rig = await quirky({
    fill: ({ planes }) => void planes[0].data.fill(9),
    ioctls: { VIDIOC_STREAMOFF: () => -ENODEV },
  });
  const before = deviceResources();
  const stream = rig.camera.capture({ buffers: 2, timeout: 0 });
  rig.source.stalled = true;
  const held = stream.readSync();
  stream.readSync().release();
  const waiters = Promise.allSettled([stream.read(), stream.read()]);
  rig.device.unregister();
  assertEquals((await waiters).map(({ reason }) => reason.code), ["ENODEV", "ENODEV"]);
  assertEquals(assertThrows(() => stream.tryRead(), V4l2Error, "unplugged").code, "ENODEV");
  assertEquals([held.data[127], deviceResources()], [9, before]);
});

test("the first frame gets longer than the rest, and a silent camera can be awaited without limit", async () => {
  using rig = await quirky();
  rig.source.stalled = true;
  const stream = rig.camera.capture({ timeout: 50, buffers: 1 });
  await assertRejects(() => stream.read(), V4l2Error, "1050 ms");
  const trigger = () => sleep(200).then(() => rig.source.stalled = false);
  const [first] = await Promise.all([stream.read({ timeout: Infinity }), trigger()]);
  rig.source.stalled = true;
  first.release();
  await assertRejects(() => stream.read(), V4l2Error, " 50 ms");
  assertEquals(
    (await assertRejects(() => stream.read({ timeout: 0, signal: AbortSignal.timeout(100) }))).name,
    "TimeoutError",
  );
  assertEquals((await Promise.all([stream.read({ timeout: 0 }), trigger()]))[0].sequence, 1);
});

test("interrupted calls are made again", async () => {
  const interrupted = () => {
    let calls = 0;
    return (_, { next }) => calls++ % 3 < 2 ? -EINTR : next();
  };
  const names = ["QUERYCAP", "S_FMT", "REQBUFS", "QUERYBUF", "QBUF", "DQBUF", "STREAMON"];
  using rig = await quirky({ ioctls: Object.fromEntries(names.map((name) => [`VIDIOC_${name}`, interrupted()])) });
  const sequences = [];
  for await (const frame of rig.camera.frames({ format: "GREY" })) if (sequences.push(frame.sequence) === 6) break;
  assertEquals(sequences, [0, 1, 2, 3, 4, 5]);
});

test("a driver that is always ready, and a queue that is empty, cause no spinning", async () => {
  let attempts = 0;
  using rig = await quirky({
    poll: (ready) => ready | POLLIN,
    ioctls: { VIDIOC_DQBUF: (_, { next }) => (attempts++, next()) },
  });
  rig.source.stalled = true;
  {
    using stream = rig.camera.capture();
    assertEquals((await assertRejects(() => stream.read({ timeout: 300 }))).code, "ETIMEDOUT");
    assertGreater(attempts, 1);
    assertLess(attempts, 40);
  }
  using queue = rig.camera.queue("capture");
  queue.start();
  attempts = 0;
  for (const end = performance.now() + 300; performance.now() < end && queue.dequeue() < 0;) await queue.wait();
  assertLess(attempts, 40);
});

test("a camera that is never short of frames leaves timers their turn", async () => {
  using rig = await quirky();
  let fired = false;
  setTimeout(() => fired = true, 1);
  const end = performance.now() + 20_000;
  for await (const _ of rig.camera.frames()) if (fired || performance.now() > end) break;
  assert(fired);
});

test("the driver's last buffer ends the loop", async () => {
  const VIDIOC_DQBUF = amend((buffer) => buffer.flags |= buffer.sequence === 2 ? abi.V4L2_BUF_FLAG_LAST : 0);
  const queue = { finishBuffer: ({ sequence, queue }) => void (sequence === 2 && (queue.lastDequeued = true)) };
  using rig = await quirky({ ioctls: { VIDIOC_DQBUF }, queue });
  const stream = rig.camera.capture();
  assertEquals(await Array.fromAsync(stream, (frame) => frame.sequence), [0, 1, 2]);
  assertEquals((await assertRejects(() => stream.read(), V4l2Error, "ended")).code, "EPIPE");
});
