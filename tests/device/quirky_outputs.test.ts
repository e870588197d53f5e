import { test } from "node:test";
import { DriverDevice, Port } from "../../driver/mod.ts";
import { describeFormat } from "../../image/layout.ts";
import { open, V4l2Error } from "../../mod.ts";
import { assertEquals, assertRejects } from "../support/assert.ts";
import { deviceResources } from "../support/resources.ts";
import { noise, range } from "./codecs.ts";

let count = 0;

/** A display that rounds its size up to 16, pads its rows by 8, and notes what it is given and told. */
async function plug({ stalled = false } = {}) {
  const driver = new DriverDevice({ driver: "quirky" });
  const name = `quirky-output-${count++}`;
  const shown = [];
  const calls = [];
  const roundUp = (length) => Math.ceil(length / 16) * 16;
  const port = new Port(driver, {
    direction: "output",
    formats: [{ fourcc: "NV12", sizes: [{ width: 16, height: 16 }] }],
    adjustFormat(_, wanted) {
      const [width, height] = [wanted.width, wanted.height].map(roundUp);
      return describeFormat({ fourcc: "NV12", width, height, stride: width + 8, colorimetry: wanted.colorimetry });
    },
    queue: {
      queueBuffer(buffer) {
        shown.push(buffer.planes[0].data.slice(0, buffer.planes[0].bytesUsed));
        if (!stalled) setTimeout(() => port.queue.nextBuffer?.done());
      },
      stopStreaming: () => port.queue.returnBuffers(),
    },
  });
  const ioctls = { VIDIOC_STREAMOFF: (_, { next }) => (calls.push("off"), next()) };
  driver.registerNode({
    name,
    ports: [port],
    open: () => ({ ports: [port], ioctls, close: () => calls.push("close") }),
  });
  const device = await open(`virtual:${name}`);
  return { device, driver, port, shown, calls, [Symbol.dispose]: () => (device.close(), driver.unregister()) };
}

test("a packed picture lands at the driver's stride and plane offsets when it rounds the size up", async () => {
  using display = await plug();
  const output = display.device.output({ width: 22, height: 10 });
  assertEquals(output.format.visible, { left: 0, top: 0, width: 22, height: 10 });
  const bytes = noise(1, 22 * 15);
  await output.write(bytes);
  const expected = new Uint8Array(40 * 24);
  // The padding repeats the last pixel and the last row: 16 rows of luma, and then 8 of chroma pairs.
  for (const row of range(24)) {
    const from = 22 * (row < 16 ? Math.min(row, 9) : Math.min(row - 6, 14));
    const edge = (x) => row < 16 ? 21 : 20 + x % 2;
    expected.set(range(32).map((x) => bytes[from + (x < 22 ? x : edge(x))]), row * 40);
  }
  assertEquals(display.shown, [expected]);
});

test("an output tells the driver its colorimetry, with the defaults resolved", async () => {
  using display = await plug();
  const { format } = display.device.output({ colorimetry: { colorspace: "rec709", range: "full" } });
  const expected = { colorspace: "rec709", encoding: "bt709", range: "full", transfer: "rec709" };
  assertEquals([format.colorimetry, display.port.format.colorimetry], [expected, expected]);
});

test("closing a device stops its output before any file is closed", async () => {
  using display = await plug();
  await display.device.output().write(noise(0, 384));
  display.device.close();
  assertEquals(display.calls, ["off", "close", "close"]);
});

test("a write to a stalled display times out, and fails for good once that is unplugged", async () => {
  const before = deviceResources();
  using display = await plug({ stalled: true });
  const output = display.device.output({ buffers: 2, timeout: 200 });
  const write = () => output.write(noise(0, 384));
  await Promise.all([write(), write()]);
  assertEquals((await assertRejects(write, V4l2Error, "stalled")).code, "ETIMEDOUT");
  setTimeout(() => display.driver.unregister());
  assertEquals((await assertRejects(write, V4l2Error)).code, "ENODEV");
  assertEquals(output.closed, true);
  display.device.close();
  assertEquals(deviceResources(), before);
});
