import { Buffer } from "node:buffer";
import { test } from "node:test";
import { packPicture } from "../../image/mod.ts";
import { readY4m } from "../../video/mod.ts";
import { assertEquals, assertRejects } from "../support/assert.ts";
import { ffmpeg, inChunks } from "./support.ts";

const bytesOf = (picture) => Buffer.from(packPicture(picture));
const picturesOf = async (text) => Array.fromAsync((await readY4m([Buffer.from(text, "latin1")])).frames);

for (
  const [stored, fourcc, same, options] of [
    ["yuv420p", "YU12", "yuv420p"],
    ["yuv411p", "411P", "yuv411p"],
    ["yuv444p", "YM24", "yuv444p"],
    ["yuv444p", "NV24", "nv24", { singlePlane: true }],
    ["yuv420p10le", "P010", "p010le"],
    ["gray12le", "Y12", "gray12le"],
  ]
) {
  test(`FFmpeg's ${stored} is read as ${fourcc}`, async () => {
    const source = `-f lavfi -i testsrc2=s=32x18:r=30000/1001 -frames:v 2 -pix_fmt ${stored} -strict -1`;
    const file = ffmpeg(`${source} -f yuv4mpegpipe`);
    const { format, fps, frames } = await readY4m(inChunks(file, 101), options);
    assertEquals([format.fourcc, format.width, format.height, fps], [fourcc, 32, 18, 30000 / 1001]);
    const pictures = await Array.fromAsync(frames, bytesOf);
    assertEquals(Buffer.concat(pictures), ffmpeg(`-i - -pix_fmt ${same} -f rawvideo`, file));
  });
}

test("deep 4:2:2 is interleaved with every bit, deep 4:4:4 keeps 8, and alpha is passed over", async () => {
  const deep = (...values) => Buffer.from(Uint16Array.from(values).buffer).toString("latin1");
  const read = async (tags, frame) => (await picturesOf(`YUV4MPEG2 ${tags}\nFRAME\n${frame}FRAME\n${frame}`))[1];
  const samples = (picture) => [...new Uint16Array(packPicture(picture).buffer)].map((value) => value >> 6);
  assertEquals(samples(await read("W2 H1 C422p10", deep(1, 2, 1023, 512))), [1, 1023, 2, 512]);
  assertEquals([...bytesOf(await read("W1 H1 C444p10", deep(64, 512, 1023)))], [16, 128, 255]);
  assertEquals(`${bytesOf(await read("W1 H1 C444alpha", "yuva"))}`, "yuv");
});

test("field order, pixel shape, range and matrix are read", async () => {
  const [{ format }] = await picturesOf(
    "YUV4MPEG2 W1 H1 Ib A32:27 C444 XCOLORRANGE=FULL XMATRIX=BT709\r\nFRAME Ib\nyuv",
  );
  const { field, pixelAspect, colorimetry: { range, encoding } } = format;
  assertEquals([field, pixelAspect, range, encoding], ["interlaced-bt", { width: 32, height: 27 }, "full", "bt709"]);
  const [plain] = await picturesOf("YUV4MPEG2 W1 H1 I? A0:0 F0:0\nFRAME\nyuv");
  assertEquals([plain.format.field, plain.format.pixelAspect], [undefined, undefined]);
});

test("a damaged file is refused with its flaw", async () => {
  for (
    const [text, flaw] of [
      ["", "does not start with a Y4M header"],
      [`YUV4MPEG2 ${"X".repeat(2000)}\n`, "header does not end"],
      ["YUV4MPEG2 W99999 H1\n", "no size between"],
      ["YUV4MPEG2 W1 H1 Cconstructor\n", "sampling is constructor"],
      ["YUV4MPEG2 W1 H1\nFRAME\nyuvFRAME\ny", "ends inside frame 2, after 1 of 3 bytes"],
      ["YUV4MPEG2 W1 H1\nFRAME\nyuv!FRAME\nyuv", "Frame 2 does not start with FRAME"],
    ]
  ) await assertRejects(() => picturesOf(text), SyntaxError, flaw);
});
