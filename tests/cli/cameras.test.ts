import { readFileSync } from "node:fs";
import { test } from "node:test";
import { assertEquals, assertLess, assertMatch } from "../support/assert.ts";
import { ffmpeg } from "../video/support.ts";
import { assertFailure, batch, FAST, jsonOfEach, scratch } from "./support.ts";

const odd = (name) => ["--driver", new URL("odd_cameras.ts", import.meta.url).pathname, `virtual:${name}`];
const samplesOf = (path, format) => [
  ...new Uint16Array(new Uint8Array(ffmpeg(`-i ${path} -pix_fmt ${format} -f rawvideo`)).buffer),
];

test("a thermal picture keeps 16 bits in PNG and Matroska, and can be stretched and turned; Bayer gives a picture", async () => {
  using folder = scratch();
  const [plain, turned, bayer, clip] = ["plain.png", "turned.png", "bayer.png", "clip.mkv"].map(folder.file);
  const results = await batch(
    ["snapshot", ...odd("thermal"), plain],
    ["snapshot", ...odd("thermal"), "--stretch", "auto", "--rotate", "90", turned],
    ["record", ...odd("thermal"), "-n", "1", clip],
    ["snapshot", ...odd("thermal"), "-m", "RG10", bayer],
    ["record", ...odd("thermal"), "-m", "RG10", "-n", "1", "--type", "mkv", "/dev/null"],
    ["snapshot", ...odd("thermal"), "--rotate", "90", folder.file("a.raw")],
  );
  assertFailure(results.pop(), 2, /--rotate needs JPEG or PNG/);
  assertMatch(results.pop().stderr, /RG10 has 10 bits, and the file keeps 8/);
  assertEquals(results.map(({ stderr }) => stderr), ["", "", "", ""]);
  const temperatures = Array.from({ length: 16 }, (_, n) => 29_315 + 100 * n);
  assertEquals([samplesOf(plain, "gray16le"), samplesOf(clip, "gray16le")], [temperatures, temperatures]);
  const stretched = samplesOf(turned, "gray16le");
  assertEquals([stretched[3], stretched[12]], [0, 65_535]);
  assertEquals(new Set(samplesOf(bayer, "rgb48le")), new Set([65_535]));
});

test("alternate fields are woven into a snapshot, or one is stretched over the frame", async () => {
  using folder = scratch();
  const fields = ["virtual:camera?paced=false&field=alternate", "-m", "GREY", "-r", "64x24"];
  const [woven, single] = ["woven.png", "single.png"].map(folder.file);
  const [report] = await jsonOfEach(["snapshot", ...fields, woven], ["snapshot", ...fields, "--deinterlace", single]);
  assertEquals([report.width, report.height], [64, 48]);
  const [a, b] = [woven, single].map((path) => ffmpeg(`-i ${path} -f rawvideo`));
  assertEquals([a.length, b.length], [64 * 48, 64 * 48]);
  // Deinterlacing makes every other row the mean of its neighbours.
  const errors = [1, 2].map((first) => {
    let worst = 0;
    for (let row = first; row < 47; row += 2) {
      for (let at = 64 * row; at < 64 * row + 64; at++) {
        worst = Math.max(worst, Math.abs(2 * b[at] - b[at - 64] - b[at + 64]));
      }
    }
    return worst;
  });
  assertLess(Math.min(...errors), 3);
});

test("a receiver that states no rate is recorded at the size and rate of its signal", async () => {
  using folder = scratch();
  const [report] = await jsonOfEach(["record", ...odd("receiver"), "-n", "1", folder.file("a.y4m")]);
  assertEquals([report.width, report.fps], [1280, 50]);
  assertMatch(readFileSync(folder.file("a.y4m"), "latin1"), /^YUV4MPEG2 W1280 H720 F50:1 /);
});

test("JPEG and MJPG, and a format and its multi-planar twin, stand for each other", async () => {
  const reports = await jsonOfEach(
    ["snapshot", ...FAST, "-m", "jpeg", "/dev/null"],
    ["record", ...FAST, "-m", "jpeg", "-n", "1", "/dev/null"],
    ["record", ...FAST, "-m", "NV12M", "-n", "1", "/dev/null"],
  );
  assertEquals(reports.map(({ format, type }) => `${format} ${type}`), ["MJPG jpeg", "MJPG mjpeg", "NV12 y4m"]);
});

test("every format, size, rate, input and timing that info prints is accepted back exactly", async () => {
  const [{ stdout }, receiver] = await batch(["info", ...odd("unusual")], ["info", ...odd("receiver")]);
  const [, inputs, formats, size, rates] = /^Inputs\n(.*?)\n\nCapture formats.*?\n(.*)\n +(\d+x\d+) +(.*) fps/ms.exec(
    stdout,
  );
  const wishes = [
    ...formats.match(/(?<=^ {2})\S+/gm).map((fourcc) => ["-m", fourcc]),
    ...rates.split(", ").map((rate) => ["-f", rate]),
    ...inputs.match(/(?<=^ {2}\d {2})\S+ \S+/gm).map((name) => ["-i", name]),
  ];
  assertEquals(wishes.length, 11);
  const modes = receiver.stdout.match(/(?<=^(Timing|Signal) +)\S+/gm);
  assertEquals(modes, ["640x480p59.94", "1280x720p50"]);
  const once = ["--exact", "-n", "1", "--type", "raw", "/dev/null"];
  await jsonOfEach(
    ...wishes.map((wish) => ["record", ...odd("unusual"), "-r", size, ...wish, ...once]),
    ...modes.map((mode) => ["record", ...odd("receiver"), "--timing", mode, ...once]),
  );
});
