import { Buffer } from "node:buffer";
import { existsSync } from "node:fs";
import { Writable } from "node:stream";
import { test } from "node:test";
import { describeFormat, encodeJpeg, packPicture, pictureOf } from "../../image/mod.ts";
import { readY4m, VideoWriter } from "../../video/mod.ts";
import { scratch } from "../cli/support.ts";
import { assertEquals, assertMatch, assertRejects, assertThrows } from "../support/assert.ts";
import { flat, written } from "./support.ts";

async function asY4m(frames, options?) {
  const { bytes, ...rest } = await written(frames, { type: "y4m", ...options });
  const { format, fps, frames: read } = await readY4m([bytes]);
  const pictures = await Array.fromAsync(read, (picture) => packPicture(picture));
  return { ...rest, format, fps, pictures, values: pictures.map(([first]) => first).join("") };
}

const numbered = (times) => times.map((time, n) => flat(n, time));

test("Y4M keeps time by repeating and leaving out frames, says so, and lets jitter be", async () => {
  const { values, warnings, stats } = await asY4m(numbered([0, 200, 400, 500, 510, 600]), { fps: 10 });
  assertEquals([values, stats.repeated, stats.skipped], ["0011235", 2, 1]);
  assertMatch(
    warnings,
    /^Repeated 2 frames to keep time\.\nLeft out 1 frame that came faster than the file's 10 fps\.$/,
  );
  const shaky = await asY4m(numbered([0, 149, 251, 349, 451, 470]), { fps: 10 });
  assertEquals([shaky.values, shaky.warnings], ["012345", ""]);
  assertEquals((await asY4m(numbered([0, 900, 901]), { fps: 10, keepTime: false })).values, "012");
});

test("a limit ends the file exactly, in frames or in time", async () => {
  const frames = numbered([0, 100, 500, 1200]);
  assertEquals((await asY4m(frames, { fps: 10, frames: 4 })).values, "0111");
  assertEquals((await asY4m(frames, { fps: 10, duration: 700 })).values, "0111122");
});

test("with no rate stated, Y4M takes it from the timestamps, in spite of lost frames", async () => {
  const { fps, values } = await asY4m(numbered([0, 20.1, 60, 80, 99.9, 120, 160, 180, 200, 220]));
  assertEquals([fps, values], [50, "011234556789"]);
  assertEquals((await asY4m(numbered([0, 4000]))).fps, 0.25);
});

test("a clock that wraps, stands still or leaps a year neither floods the file nor ends it", async () => {
  const { values, warnings } = await asY4m(numbered([0, 1e4, -4e6, -4e6 + 1e4, -4e6 + 1e4, 3e10, 3e10 + 1e4]), {
    fps: 0.1,
  });
  assertEquals(values, "0136");
  assertMatch(warnings, /timestamps stood still or jumped at 3 frames/);
});

test("an output that is too slow for the repeats gets each frame once, with a warning", async () => {
  const { now } = performance;
  let time = 0;
  performance.now = () => time;
  try {
    const warnings = [];
    const slow = { append: () => void (time += 1000) };
    const writer = new VideoWriter(slow, { type: "y4m", fps: 10, onWarning: (text) => warnings.push(text) });
    for (const frame of numbered([0, 1000, 9000, 20_000])) await writer.write(frame);
    await writer.close();
    assertEquals([writer.stats.frames, writer.stats.repeated], [6, 2]);
    assertMatch(warnings[0], /too slow for Y4M to keep time/);
  } finally {
    performance.now = now;
  }
});

test("Y4M gives back field order, pixel shape and matrix, and warns that players will miss the matrix", async () => {
  const layout = {
    colorimetry: { colorspace: "rec709" },
    field: "interlaced-tb",
    pixelAspect: { width: 32, height: 27 },
  };
  const { format, warnings } = await asY4m([flat(9, 0, { fourcc: "YUYV", ...layout })]);
  assertEquals(
    [format.field, format.pixelAspect, format.colorimetry.encoding],
    [layout.field, layout.pixelAspect, "bt709"],
  );
  assertMatch(warnings, /cannot state that the colours are bt709/);
  const rgb = await asY4m([flat(9, 0, { fourcc: "RGB3", ...layout })]);
  assertEquals([rgb.format.colorimetry.encoding, rgb.warnings], ["bt601", ""]);
});

test("alternate and sequential fields are woven, and a lone field keeps its proportions", async () => {
  const small = { width: 1, height: 2, field: "alternate" };
  const fields = [["bottom", 0], ["top", 1], ["bottom", 1], ["top", 2], ["bottom", 3], ["top", 4], ["bottom", 4]]
    .map(([field, sequence], n) => ({ ...flat(n, undefined, small), field, sequence }));
  const woven = await asY4m(fields);
  assertEquals([woven.pictures.map((rows) => rows.join("")), woven.format.field], [["1212", "5656"], "interlaced-tb"]);
  assertMatch(woven.warnings, /Left out 3 frames that were fields without a partner/);

  const column = (field) =>
    pictureOf(Uint8Array.of(1, 2, 3, 4), describeFormat({ fourcc: "GREY", width: 1, height: 4, field }));
  const sequential = await asY4m([column("seq-bt")]);
  assertEquals([sequential.pictures[0].join(""), sequential.format.field], ["3142", "interlaced-bt"]);
  assertEquals((await asY4m([column("top")])).format.pixelAspect, { width: 1, height: 2 });
  assertEquals((await asY4m([flat(0, 0, { height: 480, field: "interlaced" })])).format.field, "interlaced-bt");
});

test("a JPEG that cannot be decoded is left out and told, and another size is scaled and told", async () => {
  const format = describeFormat({ fourcc: "MJPG", width: 16, height: 16 });
  const jpeg = encodeJpeg(flat(128));
  const frames = [pictureOf(jpeg, format), pictureOf(jpeg.subarray(0, 99), format), flat(1, undefined, { width: 32 })];
  const { pictures, warnings } = await asY4m(frames, { fps: 30 });
  assertEquals(pictures.map(([first]) => first), [128, 128, 1]);
  assertMatch(warnings, /change from 16x16 MJPG to 32x16 GREY.*Left out 1 frame that could not be decoded/s);
});

test("a bare stream warns of the rate, field order, pixel shape and time that it loses", async () => {
  const layout = { field: "interlaced-tb", pixelAspect: { width: 32, height: 27 } };
  const { warnings } = await written([0, 400, 800, 1200].map((time) => flat(0, time, layout)), {
    type: "mjpeg",
    fps: 5,
  });
  assertMatch(
    warnings,
    /rate of 5 fps, for which players assume 25, nor the field order.*, nor the pixel shape \(32:27\)/,
  );
  assertMatch(warnings, /plays for 0\.8 s, and it took 1\.6 s/);
  assertEquals((await written(numbered([0, 40, 80]), { type: "mjpeg", fps: 25 })).warnings, "");
});

test("a Node stream gets bytes of its own, is ended, and has its errors passed on", async () => {
  const chunks = [];
  const slow = new Writable({ write: (chunk, _, done) => void (chunks.push(chunk), setTimeout(done, 1)) });
  const frames = numbered([0, 100, 200]);
  await written(frames, { type: "y4m", fps: 10 }, slow);
  assertEquals(
    [Buffer.concat(chunks), slow.writableFinished],
    [(await written(frames, { type: "y4m", fps: 10 })).bytes, true],
  );
  const broken = new Writable({ write: (_chunk, _, done) => done(new Error("gone")) });
  await using writer = new VideoWriter(broken);
  await assertRejects(() => writer.write(flat(0)), Error, "gone");
});

test("mistakes are refused in words, and leave no file", async () => {
  using folder = scratch();
  assertThrows(() => new VideoWriter("clip.avi"), TypeError, "names no type of video");
  assertThrows(() => new VideoWriter(5), TypeError, "a path, a web or Node stream");
  assertThrows(() => new VideoWriter("a.mkv", { rate: 5 }), TypeError, `no option "rate"`);
  assertThrows(() => new VideoWriter("a.mkv", { fps: 0 }), RangeError, "fps");
  const writer = new VideoWriter(folder.file("a.mp4"));
  await assertRejects(
    () => writer.write(flat(0)),
    TypeError,
    "takes H264 or HEVC, from a camera or from device.encoder()",
  );
  await assertRejects(() => writer.write(new Uint8Array(9)), TypeError, "Expected a frame");
  await writer.close();
  await assertRejects(() => writer.write(flat(0)), TypeError, "closed");
  assertEquals(existsSync(folder.file("a.mp4")), false);

  await using hasty = new VideoWriter(folder.file("a.mkv"));
  const first = hasty.write(flat(0));
  await assertRejects(() => hasty.write(flat(1)), TypeError, "Await each write");
  await first;
});
