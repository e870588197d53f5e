import { readFileSync } from "node:fs";
import { test } from "node:test";
import { assertAlmostEquals, assertEquals, assertGreater, assertLess } from "../support/assert.ts";
import { runCommand } from "../support/child.ts";
import { vividCapture } from "../support/machine.ts";
import { plugWebcam } from "../support/webcam.ts";
import { jsonOfEach, scratch } from "./support.ts";

// One run of the command and one of FFmpeg serve every test, because each takes seconds to start here.
using folder = scratch();
await using webcam = await plugWebcam({ slowdown: 2 });
const DIM = [webcam.path, "-r", "160x120", "-f", "10", "-t", "2"];
const LOSSY = [
  vividCapture(),
  "-m",
  "GREY",
  "-r",
  "320x180",
  "-f",
  "15",
  "--control",
  "percentage_of_dropped_buffers=25",
];
const BARS = [vividCapture({ multiplanar: true }), "-m", "YUYV", "-r", "320x180", "--control", "colorspace=Rec. 709"];
const recordings = Object.entries({
  "bars.mkv": [...BARS, "-n", "1", "--control", "osd_text_mode=None"],
  "dim.mkv": DIM,
  "dim.mp4": DIM,
  "dim.y4m": DIM,
  "lossy.mkv": [...LOSSY, "-n", "30"],
  "lossy.y4m": [...LOSSY, "-t", "2.6"],
});
const reports = await jsonOfEach(...recordings.map(([name, words]) => ["record", ...words, folder.file(name)]));
// FFmpeg's quick conversion is 2 levels too dark, and vivid's own rounding takes up to 3.
const { code, stderr } = await runCommand([
  ...["ffmpeg", "-xerror", ...recordings.flatMap(([name]) => ["-i", folder.file(name)])],
  ...["-map", "0", "-sws_flags", "accurate_rnd+full_chroma_int", "-pix_fmt", "rgb24", folder.file("bars.rgb")],
  ...[...recordings.flatMap((_, n) => ["-map", `${n}`]), "-f", "null", "-"],
]);
assertEquals(code, 0, stderr);
const found = [...stderr.matchAll(/Duration: 00:00:([\d.]+).*?Video: (\w+)/gs)];
const files = Object.fromEntries(
  recordings.map(([name], n) => [name, { ...reports[n], duration: Number(found[n][1]), codec: found[n][2] }]),
);
const bars = readFileSync(folder.file("bars.rgb"));

test("a webcam that sends half the rate that it states is recorded at its true length", () => {
  for (const [name, expected] of Object.entries({ "dim.mkv": "mjpeg", "dim.mp4": "h264", "dim.y4m": "rawvideo" })) {
    const { codec, fps, frames, repeated, duration } = files[name];
    assertEquals([codec, fps], [expected, 10]);
    assertLess(frames - repeated, 13, name);
    assertAlmostEquals(duration, 2, 2 / 10, name);
  }
});

test("with a quarter of vivid's frames dropped, a recording plays for as long as it took", () => {
  const { "lossy.mkv": mkv, "lossy.y4m": y4m } = files;
  assertGreater(Math.min(mkv.dropped, y4m.repeated), 0);
  // The driver's sequence numbers tell the true length.
  assertAlmostEquals(mkv.duration, (mkv.frames + mkv.dropped) / 15, 2 / 15);
  assertAlmostEquals(y4m.duration, 2.6, 2 / 15);
});

test("FFmpeg shows vivid's Rec. 709 bars from Matroska within 3 levels", () => {
  ["111", "110", "011", "010", "101", "100", "001", "000"].forEach((bar, n) => {
    const pixel = bars.subarray(3 * (320 * 90 + 40 * n + 20)).subarray(0, 3);
    [...bar].forEach((on, at) => assertAlmostEquals(pixel[at], 191 * on, 3, `bar ${n} is ${pixel.join()}`));
  });
});
