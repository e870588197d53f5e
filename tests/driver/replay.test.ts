import { mkdtempSync, rmSync, truncateSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { test } from "node:test";
import { open } from "../../mod.ts";
import { assertEquals, assertRejects } from "../support/assert.ts";
import { descriptors } from "../support/resources.ts";
import { fresh, take } from "./support.ts";

const text = (value) => new TextEncoder().encode(value);

function clip(...parts) {
  const folder = mkdtempSync(`${tmpdir()}/replay-`);
  const file = `${folder}/a+b clip`;
  writeFileSync(file, Uint8Array.from(parts.flatMap((part) => [...typeof part === "string" ? text(part) : part])));
  return {
    file,
    open: (name = file) => open(`virtual:camera?paced=false&file=${name}`),
    isOpen: () => [...descriptors().values()].includes(file),
    [Symbol.dispose]: () => rmSync(folder, { recursive: true }),
  };
}

async function jpegs(count, width) {
  using camera = await open(fresh("camera", "paced=false"));
  return (await take(camera, count, { format: "MJPG", width, height: 32 })).map(({ data }) => data);
}

test("an MJPEG file is passed on byte for byte, in a loop, without what lies between its pictures", async () => {
  const [a, b] = await jpegs(2, 48);
  using file = clip(a, "--boundary\r\n", b, a.subarray(0, 300));
  using camera = await file.open();
  const frames = await take(camera, 3, { width: 1920, height: 1080 });
  assertEquals([frames.map(({ data }) => data), frames[0].format.width, file.isOpen()], [[a, b, a], 48, false]);
});

test("a Y4M file keeps its layout, rate and range, and is closed with the camera", async () => {
  using file = clip("YUV4MPEG2 W2 H2 F30000:1001 C420mpeg2 XCOLORRANGE=FULL\nFRAME\nabcdefFRAME Ip\nghijklFRAME\nmn");
  const camera = await file.open();
  const frames = await take(camera, 3);
  assertEquals(frames.map(({ data }) => data), ["abcdef", "ghijkl", "abcdef"].map(text));
  assertEquals([frames[0].format.fourcc, frames[0].format.colorimetry.range], ["YU12", "full"]);
  truncateSync(file.file, 10);
  await assertRejects(() => take(camera, 1), Error, "has shrunk");
  assertEquals(file.isOpen(), true);
  camera.close();
  assertEquals(file.isOpen(), false);
});

test("a file that cannot be replayed is refused with the reason", async () => {
  const cases = [
    [[""], "holds no complete JPEG"],
    [["some text"], "holds no complete JPEG"],
    [[...await jpegs(1, 48), ...await jpegs(1, 64)], "its size changes from 48x32 at frame 1"],
    [["YUV4MPEG2 W2"], "header does not end"],
    [["YUV4MPEG2 W2 H99999999\n"], "gives no size"],
    [["YUV4MPEG2 W2 H2 C410\n"], "its sampling is 410"],
    [["YUV4MPEG2 W2 H2\nFRAME\nabc"], "no complete frame"],
    [["YUV4MPEG2 W2 H2\nFRAME\nabcdefgFRAME\nabcdef"], "frame 1 does not start with FRAME"],
  ];
  for (const [parts, reason] of cases) {
    using file = clip(...parts);
    await assertRejects(() => file.open(), TypeError, reason);
    assertEquals(file.isOpen(), false);
  }
  using file = clip();
  await assertRejects(() => file.open(`${file.file}.missing`), TypeError, "no such file");
  await assertRejects(() => file.open(tmpdir()), TypeError, "not a regular file");
});
