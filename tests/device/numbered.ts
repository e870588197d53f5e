// A camera whose frames can be told apart to the last byte, and a consumer that starts late and reads slowly.
import { Buffer } from "node:buffer";
import { DriverDevice, FrameSource } from "../../driver/mod.ts";
import { V4L2_BUF_FLAG_LAST } from "../../ffi/abi/mod.ts";
import { repairJpeg } from "../../image/mod.ts";
import { assertEquals } from "../support/assert.ts";
import { sleep } from "../support/cameras.ts";
import { framesOf } from "../support/webcam/pictures.ts";

export const SIZE = { width: 160, height: 120 };
const drawers = Object.fromEntries(["YUYV", "MJPG"].map((fourcc) => [fourcc, framesOf({ fourcc, ...SIZE })]));

/** What the camera gives as a frame: about 38 kB, which shows its number as `numberShown` reads it. */
export function numberedFrame(fourcc, number) {
  const picture = Buffer.from(drawers[fourcc](number, 128));
  if (fourcc === "YUYV") return picture.fill(number % 200 + 20, 16 * SIZE.width * 2);
  const comment = Buffer.concat([Buffer.of(0xff, 0xfe, 0x80, 0x02), Buffer.alloc(0x8000, number % 200 + 20)]);
  return Buffer.concat([picture.subarray(0, 2), comment, picture.subarray(2)]);
}

/** The frames from `first` on as `pipeTo` writes them: the JPEG has no Huffman tables until then. */
export function piped(fourcc, count, first = 0) {
  return Buffer.concat(Array.from({ length: count }, (_, index) => repairJpeg(numberedFrame(fourcc, first + index))));
}

/** The same frames as they are. */
export function unchanged(fourcc, count) {
  return Buffer.concat(Array.from({ length: count }, (_, number) => numberedFrame(fourcc, number)));
}

/** Plugs in `virtual:numbered`. It fills each buffer as soon as it is queued, and ends after `count` frames. */
export function plugNumbered(count = Infinity) {
  const device = new DriverDevice({ driver: "numbered" });
  const source = new FrameSource(device, {
    name: "numbered",
    paced: false,
    formats: ["YUYV", "MJPG"].map((fourcc) => ({ fourcc, sizes: [SIZE], rates: [30] })),
    queue: { startStreaming: () => void (source.stalled = false) },
    fill(buffer, port) {
      const bytes = numberedFrame(port.format.fourcc, buffer.sequence);
      buffer.planes[0].data.set(bytes);
      buffer.planes[0].bytesUsed = bytes.length;
      if (buffer.sequence < count - 1) return;
      buffer.flags |= V4L2_BUF_FLAG_LAST;
      source.stalled = true;
    },
  });
  return Object.assign(device, { source });
}

/** All the bytes of a Node or web stream. */
export async function readLateAndSlowly(readable, onBytes = (_count) => {}) {
  await sleep(300);
  const chunks = [];
  let [count, restedAt] = [0, 0];
  for await (const chunk of readable) {
    chunks.push(chunk);
    onBytes(count += chunk.length);
    if (count - restedAt < 100_000) continue;
    restedAt = count;
    await sleep(2);
  }
  return Buffer.concat(chunks);
}

/** Compares bytes without printing megabytes of them. */
export function assertSameBytes(actual, expected) {
  const difference = Buffer.compare(actual, expected) ? actual.findIndex((byte, at) => byte !== expected[at]) : -1;
  assertEquals({ length: actual.length, difference }, { length: expected.length, difference: -1 });
}
