import { Buffer } from "node:buffer";
import { readFileSync, statSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { inspectJpeg, JpegSplitter } from "../../image/mod.ts";
import { assert, assertEquals, assertGreater, assertMatch } from "../support/assert.ts";
import { assertFailure, FAST, jsonOf, likeness, makeClip, probe, scratch, shell, v4l2 } from "./support.ts";

test("a snapshot is a JPEG, a PNG or raw, and shows what the camera saw", async () => {
  using folder = scratch();
  const scene = await makeClip(folder.file("scene.y4m"), { frames: 1 });
  const [jpeg, png, raw] = ["a.jpg", "a.png", "a.raw"].map(folder.file);
  const take = (file, ...more) => jsonOf("snapshot", `virtual:camera?paced=false&file=${scene}`, file, ...more);
  const [report] = await Promise.all([take(jpeg, "-q", "95"), take(png), take(raw)]);
  assertEquals([report.width, report.height, report.bytes], [128, 96, statSync(jpeg).size]);
  assertEquals(await probe(png), "png 128x96 rgb24 1");
  for (const file of [jpeg, png]) assertGreater(await likeness(file, scene), 35);
  assertEquals(readFileSync(raw), readFileSync(scene).subarray(-128 * 96 * 1.5));
});

test("a Y4M recording has the camera's sampling, rate and pixels, without its padding", async () => {
  using folder = scratch();
  const RAMP = ["--control", "test_pattern=gray_ramp"];
  const record = (name, query, ...more) =>
    jsonOf(
      "record",
      `virtual:camera?paced=false&${query}`,
      "-r",
      "64x48",
      "-n",
      "4",
      ...RAMP,
      ...more,
      folder.file(name),
    );
  await Promise.all([
    record("plain.y4m", "fps=29.97"),
    record("padded.y4m", "fps=29.97&padding=32"),
    record("planes.y4m", "multiplanar=true", "-m", "NV12M"),
    record("jpeg.y4m", "", "-m", "mjpeg"),
    record("rgb.y4m", "", "-m", "rgb24"),
  ]);
  const [plain, padded, planes, jpeg, rgb] = ["plain", "padded", "planes", "jpeg", "rgb"].map((n) =>
    folder.file(`${n}.y4m`)
  );
  assertEquals(await probe(plain), "rawvideo 64x48 yuv422p 4");
  assertMatch(await probe(plain, "r_frame_rate"), /^(30000\/1001|2997\/100)$/);
  assertEquals(readFileSync(padded), readFileSync(plain));
  assertEquals(await probe(planes), "rawvideo 64x48 yuv420p 4");
  for (const other of [jpeg, rgb]) assertGreater(await likeness(other, plain), 33);
});

test("an MJPEG recording gains the Huffman tables that the camera leaves out", async () => {
  using folder = scratch();
  const options = ["-pix_fmt", "yuvj422p", "-huffman", "default"];
  const whole = await makeClip(folder.file("whole.jpg"), { frames: 1, options });
  const bytes = readFileSync(whole);
  const at = bytes.indexOf(Buffer.of(0xff, 0xc4));
  const bare = Buffer.concat([bytes.subarray(0, at), bytes.subarray(at + 2 + bytes.readUInt16BE(at + 2))]);
  assertEquals(inspectJpeg(bare).hasHuffmanTables, false);
  writeFileSync(folder.file("bare.mjpeg"), bare);
  const clip = folder.file("clip.mjpeg");
  await jsonOf("record", `virtual:camera?paced=false&file=${folder.file("bare.mjpeg")}`, "-n", "3", clip);
  const pictures = new JpegSplitter().push(readFileSync(clip));
  assertEquals(pictures.map((picture) => inspectJpeg(picture).hasHuffmanTables), [true, true, true]);
  assertEquals(await likeness(clip, whole), Infinity);
});

test("raw frames become MJPEG on the CPU or on an encoder, and can be piped", async () => {
  using folder = scratch();
  const camera = `'${FAST[1]}' -r 64x48 -n 5 -m YUYV`;
  const { code, stderr } = await shell(
    `v4l2 record ${camera} --type mjpeg --json | cat > cpu.mjpeg && v4l2 record ${camera} -c virtual:encoder -q 50 m2m.mjpeg`,
    folder.path,
  );
  assertEquals([code, JSON.parse(stderr).frames], [0, 5]);
  for (const name of ["cpu.mjpeg", "m2m.mjpeg"]) assertMatch(await probe(folder.file(name)), /^mjpeg 64x48 \w+ 5$/);
});

test("a duration ends a recording, progress comes when asked for, and another size is told", async () => {
  const { code, stderr } = await v4l2("record", "virtual:camera", "-r", "2x2", "-t", "1.2", "--progress", "/dev/null");
  assertEquals(code, 0);
  assertMatch(stderr, /^v4l2: warning: The device gives 16x16, the nearest to 2x2/);
  assert(stderr.match(/^\/dev\/null: \d+ frames? .*fps/gm).length >= 2);
});

test("what cannot be recorded is refused in words, with its own exit code", async () => {
  const [container, stalled, codec] = await Promise.all([
    v4l2("record", ...FAST, "clip.mp4"),
    v4l2("record", "virtual:camera?stallAfter=1", "--timeout", "100ms", "/dev/null"),
    v4l2("record", ...FAST, "--type", "h264", "-c", "virtual:encoder", "/dev/null"),
  ]);
  assertFailure(container, 2, /Record to \.mkv.*ffmpeg -i - clip\.mp4/);
  assertFailure(stalled, 6, /ETIMEDOUT/);
  assertFailure(codec, 2, /virtual:encoder is no H264 encoder.*gives JPEG/);
});
