// vivid's injected faults, which the virtual camera has under the same names, and coming back from them.
import { test } from "node:test";
import { open, V4l2Error } from "../../mod.ts";
import {
  assert,
  assertAlmostEquals,
  assertEquals,
  assertGreater,
  assertRejects,
  assertThrows,
} from "../support/assert.ts";
import { cameras, SMALL } from "../support/cameras.ts";
import { onKernel } from "../support/machine.ts";
import { descriptors, deviceResources } from "../support/resources.ts";

const path = () => onKernel ? cameras[0].path() : "virtual:camera?faults=true&id=faults";
const FAST = { ...SMALL, fps: 60 };
const codeOf = async (pending) => (await assertRejects(() => pending, V4l2Error)).code;

async function skip(stream, count) {
  for (let read = 0; read < count; read++) (await stream.read()).release();
}

/** A test with an open camera, after which nothing may be left open or mapped. */
function tidyTest(name, body) {
  test(name, async () => {
    const before = deviceResources();
    {
      using camera = await open(path());
      await body(camera);
    }
    assertEquals(deviceResources().descriptors, before.descriptors);
    assertEquals(deviceResources().mappings, before.mappings);
  });
}

for (const request of ["REQBUFS", "QBUF", "STREAMON"]) {
  tidyTest(`a refused VIDIOC_${request} is named, frees the buffers and leaves the device usable`, async (camera) => {
    const before = deviceResources();
    camera.controls.set(`inject_vidioc_${request}_error`);
    const error = assertThrows(() => camera.capture(FAST), V4l2Error);
    assertEquals([error.operation, error.code], [`VIDIOC_${request}`, "EINVAL"]);
    assertEquals(deviceResources(), before);
    await skip(camera.capture(FAST), 1);
  });
}

tidyTest("a buffer that is refused in mid-stream fails the next read", async (camera) => {
  const stream = camera.capture(FAST);
  const frame = await stream.read();
  camera.controls.set("inject_vidioc_qbuf_error");
  frame.release();
  assertEquals((await assertRejects(() => stream.read(), V4l2Error)).operation, "VIDIOC_QBUF");
  assert(stream.closed);
});

tidyTest("an error-flagged buffer and dropped buffers are counted, and the stream goes on", async (camera) => {
  const stream = camera.capture(FAST);
  camera.controls.set("inject_v4l2_buf_flag_error");
  await skip(stream, 8);
  assertEquals(stream.stats.errors, 1);
  const first = (await stream.snapshot()).sequence;
  const before = stream.stats;
  camera.controls.set("percentage_of_dropped_buffers", 70);
  const seen = [first];
  for await (const { sequence } of stream) if (seen.push(sequence) > 16) break;
  camera.controls.reset("percentage_of_dropped_buffers");
  assertGreater(stream.stats.dropped, before.dropped);
  assertEquals(stream.stats.dropped - before.dropped, seen.at(-1) - first + 1 - new Set(seen).size);
});

tidyTest("a fatal streaming error ends a stream with EIO, and restarts one that reconnects", async (camera) => {
  const plain = camera.capture(FAST);
  camera.controls.set("inject_fatal_streaming_error");
  assertEquals(await codeOf(skip(plain, 10)), "EIO");
  const lost = [];
  const stream = camera.capture({ ...FAST, reconnect: { onLost: ({ code }) => lost.push(code) } });
  camera.controls.set("inject_fatal_streaming_error");
  await skip(stream, 6);
  assertEquals([lost, stream.stats.reconnects], [["EIO"], 1]);
});

tidyTest("an unplug rejects every waiter, and the same device works again after reconnect()", async (camera) => {
  const stream = camera.capture(FAST);
  camera.controls.set("percentage_of_dropped_buffers", 100);
  const events = camera.events({ controls: ["hue"] });
  const waiters = [skip(stream, 10), stream.snapshot(), stream.readable().pipeTo(releasing()), events.next()];
  const codes = Promise.all(waiters.map(codeOf));
  camera.controls.set("disconnect");
  assertEquals(await codes, Array(4).fill("ENODEV"));
  assertEquals(assertThrows(() => camera.controls.get("hue"), V4l2Error).code, "ENODEV");
  await camera.reconnect({ timeout: 5000 });
  camera.controls.reset("percentage_of_dropped_buffers");
  await skip(camera.capture(FAST), 1);
});

const releasing = () => new WritableStream({ write: (frame) => frame.release() });

tidyTest("a reconnecting stream outlives 50 unplugs with its descriptors level", async (camera) => {
  const seen = [];
  const reconnect = { onLost: ({ code }) => seen.push(code), onResumed: ({ width }) => seen.push(width) };
  const stream = camera.capture({ ...FAST, buffers: 2, reconnect });
  let level;
  for (let unplugs = 1; unplugs <= 50; unplugs++) {
    using held = await stream.read();
    const picture = held.data.slice(0, 64);
    const events = codeOf(camera.events({ controls: ["hue"] }).next());
    camera.controls.set("disconnect");
    await skip(stream, 1);
    assertEquals([await events, stream.stats.reconnects, stream.interruption], ["ENODEV", unplugs, undefined]);
    assertEquals(held.data.slice(0, 64), picture, "a frame that was held stays readable");
    level ??= { all: descriptors().size, ...deviceResources() };
  }
  assertEquals({ all: descriptors().size, ...deviceResources() }, level);
  assertEquals(seen, Array(50).fill(["ENODEV", 320]).flat());
});

tidyTest("readSync and tryRead reconnect too", async (camera) => {
  const stream = camera.capture({ ...FAST, reconnect: true });
  camera.controls.set("disconnect");
  stream.readSync().release();
  assertEquals(stream.stats.reconnects, 1);
  camera.controls.set("disconnect");
  assertEquals([stream.tryRead(), stream.interruption.code], [undefined, "ENODEV"]);
  await skip(stream, 1);
});

if (onKernel) {
  tidyTest("a clock that is about to wrap does not spoil snapshots", async (camera) => {
    for (const [width, start] of [["32 Bit", 2 ** 31 * 1e6], ["64 Bit", 2 ** 63 / 1000]]) {
      camera.controls.set("wrap_timestamp", width);
      using stream = camera.capture({ ...FAST, policy: "latest" });
      const first = await stream.snapshot();
      assertGreater(stream.stats.frames + stream.stats.skipped, 1, "the frame that was under way is passed over");
      const second = await stream.snapshot({ warmup: 2 });
      assertAlmostEquals(first.timestamp, start - 16e6, 10e6);
      assertGreater(second.timestamp, first.timestamp);
    }
    camera.controls.reset("wrap_timestamp");
  });

  tidyTest("a request that fails validation is refused, and can be submitted again", async (camera) => {
    const queue = camera.queue("capture", FAST);
    const request = camera.request();
    queue.start();
    request.attach(queue, 0);
    camera.controls.set("inject_req_validate_error");
    assertEquals(assertThrows(() => request.submit(), V4l2Error).code, "EINVAL");
    request.submit();
    await request.wait();
  });
}
