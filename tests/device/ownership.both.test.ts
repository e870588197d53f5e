import { test } from "node:test";
import * as abi from "../../ffi/abi/mod.ts";
import { Mapping } from "../../ffi/mapping.ts";
import { closeDescriptor } from "../../ffi/memfd.ts";
import { addressOf } from "../../ffi/runtime.ts";
import { open, V4l2Error } from "../../mod.ts";
import { assert, assertEquals, assertMatch, assertRejects, assertThrows } from "../support/assert.ts";
import { cameras, SMALL } from "../support/cameras.ts";
import { scriptOutput } from "../support/child.ts";
import { mappings } from "../support/resources.ts";

for (const { name, path, multiplanar } of cameras) {
  test(`${name}: frame.data is the driver's memory and not a copy`, async () => {
    using camera = await open(path());
    using stream = camera.capture(SMALL);
    const { data } = await stream.read();
    const address = addressOf(data);
    const home = mappings().find(({ start, end }) => address >= start && address < end);
    assert(home.shared);
    assertMatch(home.name, /^\/dev\/video|memfd:/);

    // The driver exports its first buffer by a route that the frame has no part in.
    const type = multiplanar ? abi.V4L2_BUF_TYPE_VIDEO_CAPTURE_MPLANE : abi.V4L2_BUF_TYPE_VIDEO_CAPTURE;
    const exported = Object.assign(new abi.v4l2_exportbuffer(), { type, index: 0, flags: 2 });
    camera.ioctl(abi.VIDIOC_EXPBUF, exported);
    using driverMemory = Mapping.shared(exported.fd, 0, data.length);
    closeDescriptor(exported.fd);
    driverMemory.bytes.set([1, 2, 3, 4], 100);
    assertEquals([...data.subarray(100, 104)], [1, 2, 3, 4]);
  });

  test(`${name}: a transferred view keeps its picture while its buffer is filled again`, async () => {
    using camera = await open(path());
    using stream = camera.capture({ ...SMALL, buffers: 2 });
    const first = await stream.read();
    const escaped = new Uint8Array(first.data.fill(7).buffer.transfer());
    first.release();
    for (let count = 0; count < 4; count++) {
      using frame = await stream.read();
      assert(frame.data.some((byte) => byte !== 7));
    }
    assert(escaped.every((byte) => byte === 7));
  });

  test(`${name}: a released frame throws, and its views stay empty`, async () => {
    using camera = await open(path());
    const kept = [];
    for await (const frame of camera.frames({ ...SMALL, format: "NV12" })) {
      for (const old of kept) {
        assertEquals([old.frame.released, old.data.length, old.chroma.length], [true, 0, 0]);
        for (const use of ["data", "planes"]) assertThrows(() => old.frame[use], TypeError, "released");
        for (const use of ["copy", "retain"]) assertThrows(() => old.frame[use](), TypeError, "released");
      }
      assertEquals(frame.data.length, 320 * 270);
      if (kept.push({ frame, data: frame.data, chroma: frame.planes[1].data }) === 7) break;
    }
  });

  test(`${name}: without revoking, each buffer has one view until the stream closes`, async () => {
    using camera = await open(path());
    const views = new Set();
    let frames = 0;
    for await (const frame of camera.frames({ ...SMALL, buffers: 3, revoke: false })) {
      views.add(frame.data);
      assert([...views].every((view) => view.length > 0));
      if (++frames === 9) break;
    }
    assertEquals([...views].map((view) => view.length), [0, 0, 0]);
  });

  test(`${name}: releasing twice does not take a buffer from its next frame`, async () => {
    using camera = await open(path());
    using stream = camera.capture({ ...SMALL, buffers: 3 });
    const first = await stream.read();
    first.release();
    for (let round = 0; round < 4; round++) {
      using frame = await stream.read();
      first.release();
      assertEquals(frame.data.length, 320 * 180 * 2);
    }
  });

  test(`${name}: a copy outlives its frame and its device`, async () => {
    const camera = await open(path());
    const frame = await camera.capture(SMALL).read();
    const [copy, bytes] = [frame.copy(), frame.data.slice()];
    camera.close();
    assertThrows(() => frame.data, TypeError, "stream closed");
    frame.release();
    assertEquals([copy.data, copy.sequence, copy.format], [bytes, frame.sequence, frame.format]);
  });

  test(`${name}: holding every buffer is an error, not a hang, and releasing one mends it`, async () => {
    using camera = await open(path());
    using stream = camera.capture({ ...SMALL, buffers: 3, timeout: Infinity });
    const held = [await stream.read(), await stream.read(), await stream.read()];
    assertEquals((await assertRejects(() => stream.read(), V4l2Error, "hold every buffer")).code, "ENOBUFS");
    assertThrows(() => stream.readSync(), V4l2Error, "hold every buffer");
    held[0].release();
    assert((await stream.read()).timestamp > held[2].timestamp);
  });
}

test("views that are kept, transferred or being written cannot crash the runtime", async () => {
  const script = new URL("scripts/abuse_views.ts", import.meta.url);
  assertEquals(
    await scriptOutput(script, ...cameras.map(({ path }) => path())),
    `survived ${6 * cameras.length} rounds\n`,
  );
});
