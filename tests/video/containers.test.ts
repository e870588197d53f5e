import { Buffer } from "node:buffer";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { convert, describeFormat, encodeJpeg, pictureOf } from "../../image/mod.ts";
import { accessUnits, VideoWriter } from "../../video/mod.ts";
import { scratch } from "../cli/support.ts";
import { assertAlmostEquals, assertEquals, assertGreater, assertLess, assertMatch } from "../support/assert.ts";
import { scriptOutput } from "../support/child.ts";
import { checksums, encoded, ffmpeg, ffprobe, flat, written } from "./support.ts";

const TIMES = [0, 33, 67, 200, 233, 1500, 1533, 1567];
const millisecondsOf = ({ packets }) =>
  packets.map(({ pts_time }) => Math.round(1000 * (pts_time - packets[0].pts_time)));
const LAYOUT = {
  colorimetry: { colorspace: "rec709" },
  field: "interlaced-bt",
  pixelAspect: { width: 32, height: 27 },
};

test("Matroska keeps each frame's time, and the colours, field order and pixel shape, in a file or a pipe", async () => {
  using folder = scratch();
  const frames = TIMES.map((time, n) => flat(20 * n, time, { fourcc: "NM12", ...LAYOUT }));
  const piped = await written(frames, { fps: 30 });
  await written(frames, { fps: 30 }, folder.file("a.mkv"));
  assertEquals(piped.warnings, "");
  const probes = [piped.bytes, folder.file("a.mkv")].map(ffprobe);
  for (const probe of probes) {
    const { pix_fmt, color_space, color_range, color_primaries, field_order, sample_aspect_ratio } = probe.stream;
    assertEquals(
      [pix_fmt, color_space, color_range, color_primaries, field_order, sample_aspect_ratio],
      ["nv12", "bt709", "tv", "bt709", "bb", "32:27"],
    );
    assertEquals(millisecondsOf(probe), TIMES);
  }
  assertAlmostEquals(+probes[1].format.duration, 1.567 * 8 / 7, 0.002);
  assertEquals(ffmpeg(`-ss 1.5 -i ${folder.file("a.mkv")} -frames:v 1 -f rawvideo`)[0], 100);
});

test("FFmpeg shows each kind of raw or JPEG frame in Matroska in its own colour", async () => {
  using folder = scratch();
  const COLOUR = [200, 90, 30];
  const rgb = describeFormat({ fourcc: "RGB3", width: 16, height: 16 });
  const source = pictureOf(new Uint8Array(16 * 16 * 3).map((_, at) => COLOUR[at % 3]), rgb);
  const formats = "YUYV UYVY YVYU VYUY NV21 YV12 NV16 NV24 RGB3 BGR3 AB24 AR24 BA24 RX24 RGBP".split(" ");
  const pictures = [
    ...formats.map((format) => convert(source, { format, colorimetry: { encoding: "bt709" } })),
    convert(source, { format: "RGB3", colorimetry: { range: "limited" } }),
    pictureOf(encodeJpeg(source), describeFormat({ fourcc: "MJPG", width: 16, height: 16 })),
  ];
  for (const [n, picture] of pictures.entries()) await written([picture], {}, folder.file(`${n}.mkv`));
  const inputs = pictures.map((_, n) => `-i ${folder.file(`${n}.mkv`)}`).join(" ");
  const graph = pictures.map((_, n) => `[${n}]scale=flags=accurate_rnd+full_chroma_int,format=rgb24[s${n}];`).join("");
  const stack = `${pictures.map((_, n) => `[s${n}]`).join("")}vstack=${pictures.length}`;
  const shown = ffmpeg(`${inputs} -filter_complex ${graph}${stack} -f rawvideo`);
  pictures.forEach(({ format: { fourcc } }, n) => {
    const pixel = shown.subarray(3 * (256 * n + 136));
    COLOUR.forEach((value, at) => assertAlmostEquals(pixel[at], value, fourcc === "RGBP" ? 7 : 3, fourcc));
  });
});

for (const codec of ["H264", "HEVC"]) {
  test(`${codec} with B-frames keeps its pictures and their times in Matroska and MP4`, async () => {
    using folder = scratch();
    const bytes = encoded(codec, "bframes=2:b-adapt=0:b-pyramid=0:scenecut=0:keyint=7:open-gop=0");
    const units = await Array.fromAsync(accessUnits([bytes], codec));
    const times = [0, 3, 1, 2, 6, 4, 5, 7].map((shown) => TIMES[shown]);
    const format = describeFormat({ fourcc: codec, width: 128, height: 128, ...LAYOUT });
    const frames = units.map(({ data }, n) => ({ ...pictureOf(data, format), timestamp: 9e9 + 1000 * times[n] }));
    // The capture begins between key frames.
    frames.unshift({ ...frames[2], timestamp: 0 });
    for (const type of ["mkv", "mp4"]) {
      const path = folder.file(`a.${type}`);
      const { warnings, stats } = await written(frames, { duration: 1600 }, path);
      assertMatch(
        warnings,
        type === "mp4" ? /^MP4 cannot state the field order.*\nLeft out 1 frame before/ : /^Left out 1/,
      );
      const probe = ffprobe(path);
      assertEquals([stats.frames, millisecondsOf(probe), probe.stream.sample_aspect_ratio], [8, times, "32:27"]);
      assertEquals(probe.packets.map(({ flags }) => flags[0]).join(""), "K______K");
      assertAlmostEquals(+probe.format.duration, 1.79, 0.01);
      assertEquals(checksums(readFileSync(path)), checksums(bytes));
    }
  });
}

test("a file that is never closed plays all but its last moments, even with one key frame in all", async () => {
  using folder = scratch();
  const format = describeFormat({ fourcc: "H264", width: 32, height: 32 });
  const bytes = encoded("H264", "bframes=0:keyint=999:scenecut=0", { frames: 70, size: "32x32" });
  for (const type of ["mkv", "mp4"]) {
    await using writer = new VideoWriter(folder.file(`a.${type}`), { fps: 30 });
    for await (const { data } of accessUnits([bytes], "H264")) await writer.write(pictureOf(data, format));
    const { packets, format: { duration } } = ffprobe(folder.file(`a.${type}`));
    assertEquals(packets.length, type === "mkv" ? 70 : 64);
    assertGreater(+duration, 2);
  }
});

test("after a write has failed, Matroska states the length that it has, and takes no more", async () => {
  const file = Buffer.alloc(2000);
  let length = 0;
  const writer = new VideoWriter(
    {
      append(parts) {
        const bytes = Buffer.concat(parts);
        if (length + bytes.length > file.length) throw new Error("full");
        length += bytes.copy(file, length);
      },
      overwrite: (position, bytes) => file.set(bytes, position),
    },
    { fps: 10 },
  );
  const results = [];
  for (let n = 0; n < 8; n++) results.push(await writer.write(flat(n)).catch(({ message }) => message));
  await writer.close();
  assertEquals(results.slice(6), ["full", "This VideoWriter is closed or has failed."]);
  assertEquals([writer.stats.frames, +ffprobe(file.subarray(0, length)).format.duration], [6, 0.6]);
});

test("memory stays level over an hour's worth of frames", async () => {
  const growth = JSON.parse(await scriptOutput(new URL("scripts/hour.ts", import.meta.url)));
  assertEquals(Object.keys(growth), ["mkv", "mp4", "y4m"]);
  // One number kept for each of these 81,000 frames would take 648 kB.
  for (const bytes of Object.values(growth)) assertLess(bytes, 500_000, JSON.stringify(growth));
});
