import { Buffer } from "node:buffer";
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { PPS, SPS } from "../device/board_codecs.ts";
import { assertAlmostEquals, assertEquals, assertGreater, assertMatch } from "../support/assert.ts";
import { outputOf } from "../support/child.ts";
import { checksums, encoded, ffprobe } from "../video/support.ts";
import { assertFailure, batch, FAST, jsonOf, probe, scratch, shell, start, until, v4l2 } from "./support.ts";

const DIM = ["--driver", new URL("dim_webcam.ts", import.meta.url).pathname];

test("a camera that sends half the rate that it states is recorded at its true length", async () => {
  using folder = scratch();
  const [mkv, y4m, every, mjpeg] = ["a.mkv", "a.y4m", "every.y4m", "a.mjpeg"].map(folder.file);
  const results = await Promise.all(
    [[mkv], [y4m], [every, "--every-frame", "-n", "5"], [mjpeg]].map((rest) =>
      v4l2("record", ...DIM, "-t", "2", ...rest)
    ),
  );
  assertEquals(results.map(({ code }) => code), [0, 0, 0, 0]);
  assertEquals([results[0].stderr, results[2].stderr], ["", ""]);
  assertEquals(results[1].stderr, "v4l2: warning: Repeated 30 frames to keep time.\n");
  assertMatch(results[3].stderr, /cannot state the rate of 30 fps.*plays for 1 s, and it took 2 s/s);
  const lengths = [mkv, y4m].map(ffprobe).map((
    { stream, packets, format },
  ) => [stream.codec_name, packets.length, +format.duration]);
  assertEquals(lengths, [["mjpeg", 30, 2], ["rawvideo", 60, 2]]);
});

test("Matroska through a pipe reaches FFmpeg at the camera's pace", async () => {
  const times = "ffprobe -v error -show_entries packet=pts_time -of csv=p=0 -";
  const { stdout, stderr } = await shell(`v4l2 record '${FAST[1]}' -r 64x48 -f 5 -n 3 --type mkv | ${times}`);
  assertEquals([stderr, stdout.match(/[\d.]+/g).map(Number)], ["", [0, 0.2, 0.4]]);
});

test("with no format named, the one that gives the size and rate is taken", async () => {
  const take = (...wish) => jsonOf("record", ...DIM, ...wish, "-n", "1", "--type", "y4m", "/dev/null");
  const reports = await Promise.all([take("-r", "1080p", "-f", "30"), take("-r", "1080p", "-f", "5")]);
  assertEquals(reports.map(({ format, width, fps }) => [format, width, fps]), [["MJPG", 1920, 30], ["YUYV", 1920, 5]]);
});

test("Matroska plays after a kill, under its own name, and after the file could grow no more", async () => {
  using folder = scratch();
  const killed = folder.file("killed.mkv");
  using child = start(["record", ...FAST, killed]);
  await until(() => statSync(killed, { throwIfNoEntry: false })?.size > 100_000);
  await child.stop("SIGKILL");
  assertEquals(readdirSync(folder.path), ["killed.mkv"]);
  // The kill may have cut the last frame short, of which FFprobe complains.
  const show = ["-count_frames", "-show_entries", "stream=nb_read_frames:format=duration", "-of", "csv=p=0"];
  const [frames, seconds] = (await outputOf(["ffprobe", ...show, killed])).match(/[\d.]+/g).map(Number);
  assertGreater(frames, 30);
  assertAlmostEquals(seconds, frames / 30, 1.1);

  const full = await shell(`ulimit -f 4096; v4l2 record '${FAST[1]}' -m YUYV -r vga full.mkv`, folder.path);
  assertFailure(full, 7, /size limit\. Kept 6 frames in .*full\.mkv$/m);
  assertEquals(await probe(folder.file("full.mkv")), "rawvideo 640x480 yuyv422 6");
  assertAlmostEquals(+ffprobe(folder.file("full.mkv")).format.duration, 0.2, 0.001);
});

test("convert keeps a clip's field order and pixel shape, and names a container that it cannot read", async () => {
  using folder = scratch();
  const { stderr } = await shell(
    `{ echo YUV4MPEG2 W64 H48 F25:1 It A32:27 C422; echo FRAME; head -c 6144 /dev/zero; } > in.y4m
    v4l2 convert virtual:scaler in.y4m -r 32x48 out.y4m & v4l2 convert virtual:encoder in.y4m -m mjpeg out.mkv; wait`,
    folder.path,
  );
  assertEquals(stderr, "");
  assertMatch(readFileSync(folder.file("out.y4m"), "latin1"), /^YUV4MPEG2 W32 H48 F25:1 It A64:27 /);
  assertEquals(await probe(folder.file("out.mkv"), "codec_name,sample_aspect_ratio,field_order"), "mjpeg 32:27 tt");
  assertFailure(await v4l2("convert", folder.file("out.mkv"), folder.file("back.y4m")), 7, /it is a container/);
});

const CODECS = ["--driver", new URL("codec_drivers.ts", import.meta.url).pathname];

test("MP4 comes through an encoder that sends its headers once, from raw or JPEG frames, at their true length", async () => {
  using folder = scratch();
  const paths = ["raw.mp4", "jpeg.mp4"].map(folder.file);
  const through = ["record", ...DIM, ...CODECS, "virtual:dim", "-c", "virtual:h264", "-n", "8"];
  const results = await batch([...through, paths[0]], [...through, "-m", "MJPG", paths[1]]);
  assertEquals(results.map(({ stderr }) => stderr), ["", ""]);
  for (const path of paths) assertAlmostEquals(+ffprobe(path).format.duration, 8 / 15, 0.001);
  assertEquals(checksums(readFileSync(paths[0])), checksums(encoded("H264", "bframes=0", { size: "64x48" })));
});

test("a frame of 200 kB passes a decoder with wave5's small buffers, and a refusal names a flag that exists", async () => {
  using folder = scratch();
  const picture = (type, size) => Buffer.concat([Buffer.of(0, 0, 0, 1, type, 0x88), Buffer.alloc(size, 7)]);
  writeFileSync(
    folder.file("a.h264"),
    Buffer.concat([Buffer.of(...SPS, ...PPS), picture(0x65, 9), picture(0x65, 200_000)]),
  );
  const decode = ["convert", ...CODECS, "virtual:board-codec-0", folder.file("a.h264"), folder.file("a.y4m")];
  const [passed, refused] = await batch([...decode, "--json"], [...decode, "--buffer-size", "150000"]);
  assertEquals(JSON.parse(passed.stdout).frames, 2);
  assertMatch(refused.stderr, /Raise --buffer-size/);
});
