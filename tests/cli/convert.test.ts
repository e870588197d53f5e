import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { assertEquals, assertGreater, assertMatch } from "../support/assert.ts";
import { assertFailure, jsonOf, likeness, makeClip, probe, scratch, shell, v4l2 } from "./support.ts";

test("a clip goes through an encoder and a decoder, by files and pipes", async () => {
  using folder = scratch();
  const clip = await makeClip(folder.file("clip.y4m"), { size: "120x90" });
  const { code, stderr } = await shell(
    "v4l2 convert virtual:encoder clip.y4m - --type mjpeg | tee clip.mjpeg | v4l2 convert virtual:decoder - back.y4m",
    folder.path,
  );
  assertEquals({ code, stderr }, { code: 0, stderr: "" });
  assertMatch(await probe(folder.file("clip.mjpeg")), /^mjpeg 120x90 \w+ 6$/);
  assertMatch(await probe(folder.file("back.y4m")), /^rawvideo 120x90 \w+ 6$/);
  assertGreater(await likeness(folder.file("back.y4m"), clip), 33);
});

test("a scaler resizes and flips, keeps the rate, and may write over its own input", async () => {
  using folder = scratch();
  const clip = await makeClip(folder.file("clip.y4m"), { rate: "30000/1001", options: ["-pix_fmt", "yuv444p"] });
  const copy = folder.file("copy.y4m");
  writeFileSync(copy, readFileSync(clip));
  const report = await jsonOf("convert", "virtual:scaler", "-r", "64x48", "--control", "horizontal_flip=1", copy, copy);
  assertEquals([report.role, report.frames, await probe(copy, "r_frame_rate")], ["converter", 6, "30000/1001"]);
  assertGreater(await likeness(copy, clip, "hflip,scale=64:48"), 33);
});

test("raw frames are read at the stated size, and written in the stated format", async () => {
  using folder = scratch();
  const raw = await makeClip(folder.file("in.yuv"), { options: ["-pix_fmt", "nv12"] });
  const said = ["--from-format", "nv12", "--from-resolution", "128x96"];
  await jsonOf("convert", "virtual:scaler", ...said, "-m", "grey", raw, folder.file("out.raw"));
  assertEquals(statSync(folder.file("out.raw")).size, 6 * 128 * 96);
});

test("bad input is explained, and the output stays as it was", async () => {
  using folder = scratch();
  const clip = await makeClip(folder.file("clip.y4m"));
  const inputs = {
    "cut.y4m": [readFileSync(clip).subarray(0, 30_000), 7, /ends inside frame 2/],
    "huge.y4m": ["YUV4MPEG2 W99999 H99999\n", 7, /no size between/],
    "unknown.yuv": ["0123456789", 2, /--from-format/],
    "text.mjpeg": ["This is no JPEG.", 1, /made no frame/],
  };
  const out = folder.file("out.y4m");
  writeFileSync(out, "precious");
  await Promise.all(
    Object.entries(inputs).map(async ([name, [content, code, pattern]]) => {
      writeFileSync(folder.file(name), content);
      const device = name.endsWith("mjpeg") ? "virtual:decoder" : "virtual:scaler";
      assertFailure(await v4l2("convert", device, folder.file(name), out), code, pattern);
    }),
  );
  assertEquals([readFileSync(out, "utf8"), readdirSync(folder.path).length], ["precious", 6]);
});
