import { mkdtempSync, readFileSync, rmSync, truncateSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { test } from "node:test";
import * as abi from "../../ffi/abi/mod.ts";
import { toRgba } from "../../image/mod.ts";
import { open } from "../../mod.ts";
import { assertEquals, assertLess, assertRejects } from "../support/assert.ts";
import { outputOf } from "../support/child.ts";
import { descriptors } from "../support/resources.ts";
import { CAPTURE, Client, fresh, pick, take } from "./support.ts";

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
    [[[0, 0, 0, 1, 0x41, 0x9a, 1, 2, 3]], "no H.264 key frame"],
    [[[0, 0, 1, 0x67, 0x42, 0, 30, 0xf8, 0, 0, 1, 0x65, 0x88, 1, 2, 3]], "parameter set is cut short"],
    [[[0, 0, 0, 1, 0x40, 1, 0x0c]], "it is an HEVC stream"],
    [[[0x89], "PNG\r\n"], "it is a PNG picture"],
    [["ID3", ...await jpegs(1, 48)], "it is a sound file"],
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

/** Has ffmpeg write a file in place of the clip. */
const make = ({ file }, source, options) =>
  outputOf(["ffmpeg", "-v", "error", "-y", "-f", "lavfi", "-i", source, ...options.split(" "), file]);

test("Y4M in 4:4:4 or with 10 bits, as ffmpeg writes it, is replayed with the right samples", async () => {
  using file = clip();
  const words = ({ data }) => new Uint16Array(data.buffer);
  // In limited-range BT.601, this colour is 65, 100 and 212.
  const cases = [
    ["yuv444p", "NV24", ({ planes: [y, uv] }) => [y.data[0], uv.data[0], uv.data[1]]],
    ["yuv420p10le", "P010", ({ planes: [y, uv] }) => [words(y)[0], ...words(uv).slice(0, 2)].map((word) => word / 256)],
    ["yuv422p10le", "Y210", ({ planes: [all] }) => [0, 1, 3].map((at) => words(all)[at] / 256)],
  ];
  for (const [pixels, fourcc, samples] of cases) {
    await make(file, "color=0xbf0000:s=16x8", `-frames:v 1 -pix_fmt ${pixels} -strict -1 -f yuv4mpegpipe`);
    using camera = await file.open();
    const [frame] = await take(camera, 1);
    assertEquals(frame.format.fourcc, fourcc);
    samples(frame).forEach((sample, index) => assertLess(Math.abs(sample - [65, 100, 212][index]), 1.1, pixels));
    if (fourcc === "NV24") assertLess(Math.abs(toRgba(frame).data[0] - 191), 3);
  }
});

test("a Y4M file keeps its field order and pixel shape", async () => {
  using file = clip("YUV4MPEG2 W2 H2 It A32:27 Cmono\nFRAME\nabcd");
  using client = await Client.open(`virtual:camera?paced=false&file=${file.file}`);
  const { pixelaspect } = client.ask("CROPCAP", abi.v4l2_cropcap, { type: CAPTURE });
  assertEquals(pick(pixelaspect, "numerator denominator"), [27, 32]);
  assertEquals(client.stream().dequeue().field, abi.V4L2_FIELD_INTERLACED_TB);
});

test("H.264 is replayed one picture to a buffer, with the size, rate and colours that it states", async () => {
  using file = clip();
  const cases = [
    ["s=50x38:r=30000/1001", "-profile:v baseline -pix_fmt yuv420p", [50, 38, 29.97, "smpte170m", "limited"]],
    ["s=64x36:r=10", "-pix_fmt yuvj422p -colorspace bt709 -x264-params cqm=jvt:sar=100/99", [
      64,
      36,
      10,
      "rec709",
      "full",
    ]],
    ["s=34x40:r=25", "-pix_fmt yuv420p -flags +ildct -x264-params cqm4=9,8,7,6,5,4,3,9,9,9,9,9,9,9,9,9", [
      34,
      40,
      25,
      "smpte170m",
      "limited",
    ]],
  ];
  for (const [source, options, expected] of cases) {
    await make(file, `testsrc=${source}`, `-frames:v 6 -c:v libx264 -g 3 -threads 1 ${options} -f h264`);
    using camera = await file.open();
    const { fourcc, width, height, fps, colorimetry: { colorspace, range } } = camera.currentFormat();
    assertEquals([fourcc, width, height, Number(fps.toFixed(2)), colorspace, range], ["H264", ...expected]);
    const frames = await take(camera, 7);
    assertEquals(
      [frames.slice(0, 6).flatMap(({ data }) => [...data]), frames[6].data],
      [[...readFileSync(file.file)], frames[0].data],
    );
    using client = await Client.open(camera.info.path);
    client.stream(7);
    assertEquals(frames.map(() => Math.sign(client.dequeue().flags & abi.V4L2_BUF_FLAG_KEYFRAME)), [
      1,
      0,
      0,
      1,
      0,
      0,
      1,
    ]);
  }
});

test("an MP4 with cover art is named as such, and a container of MJPEG is replayed", async () => {
  using file = clip();
  const cover = "-map 0 -map 0 -c:v:0 libx264 -c:v:1 mjpeg -filter:v:1 trim=end_frame=1 -disposition:v:1 attached_pic";
  await make(file, "testsrc=s=64x48:d=0.2", `${cover} -f mp4`);
  assertEquals(readFileSync(file.file).includes("covr"), true);
  await assertRejects(() => file.open(), TypeError, "it is an MP4 or QuickTime file, and not Y4M, MJPEG or bare H.264");
  await make(file, "testsrc=s=64x48:d=0.4", "-c:v mjpeg -f avi");
  using camera = await file.open();
  assertEquals((await take(camera, 1))[0].format.width, 64);
});
