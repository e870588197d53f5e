import { test } from "node:test";
import * as abi from "../../ffi/abi/mod.ts";
import { bitDepth, convert, fourccCode, normalizeFourcc, toRgba } from "../../image/mod.ts";
import { rawFormat, rawFourccs } from "../../image/raw_formats.ts";
import { assertEquals } from "../support/assert.ts";
import { assertClose, blank, ffmpeg, gradient, noisy, pictureFrom, rawInput, rawOutput, wordsOf } from "./support.ts";

const SIZE = { width: 128, height: 96 };
const rgb = gradient(SIZE.width, SIZE.height);

test("every code in the table is one of the kernel's, and keeps its case when it is typed", () => {
  const known = new Set(
    Object.entries(abi).filter(([name]) => name.startsWith("V4L2_PIX_FMT_")).map(([, code]) => code),
  );
  assertEquals(
    rawFourccs().filter((fourcc) => !known.has(fourccCode(fourcc)) || normalizeFourcc(fourcc) !== fourcc),
    [],
  );
});

test("the kernel's name for a Bayer format finds it, and tells its pattern and depth", () => {
  const names = Object.keys(abi).filter((name) => /^V4L2_PIX_FMT_S[BGR]{4}\d+P?$/.test(name));
  assertEquals(names.length, 32);
  for (const name of names) {
    const fourcc = normalizeFourcc(name);
    const { mosaic, depth } = rawFormat(fourcc);
    assertEquals(
      [fourccCode(fourcc), `V4L2_PIX_FMT_S${mosaic.toUpperCase()}${depth}`],
      [abi[name], name.replace(/P$/, "")],
    );
  }
});

test("each format knows its depth", () => {
  const fourccs = ["YUYV", "RGBP", "P010", "pRCC", "Z16", "MJPG", "H264", "aBA8"];
  assertEquals(fourccs.map(bitDepth), [8, 6, 10, 12, 16, 8, undefined, undefined]);
});

/** FFmpeg's name for each, and how far a primary may be off: it dithers what has few bits, and interpolates chroma. */
// dprint-ignore
const WRITTEN_BY_FFMPEG = {
  RGB1: ["rgb8", 85], XR12: ["rgb444le", 32], XB12: ["bgr444le", 32], XR15: ["rgb555le", 14], XB15: ["bgr555le", 14],
  RGBQ: ["rgb555be", 14], RGBR: ["rgb565be", 14], RA24: ["abgr", 0], BX24: ["0rgb", 0], RX24: ["0bgr", 0],
  RGB6: ["rgb48le", 2], BGR6: ["bgr48le", 2], AR30: ["x2rgb10le", 5], P010: ["p010le", 5], NV42: ["nv42", 2],
  "411P": ["yuv411p", 7], YUV9: ["yuv410p", 9],
};

test("what FFmpeg writes in each family of colour formats is read as its picture", () => {
  const entries = Object.entries(WRITTEN_BY_FFMPEG);
  const results = ffmpeg(rgb.data, rawInput("rgb24", SIZE), entries.map(([, [name]]) => rawOutput(name)));
  entries.forEach(([fourcc, [, worst]], index) => {
    const { data } = convert(pictureFrom(results[index], fourcc, SIZE), { format: "RGB3" });
    assertClose(data, rgb.data, { worst, mean: worst / 2.5 }, fourcc);
  });
});

test("deep grey agrees with FFmpeg's in every bit", () => {
  const source = noisy({ fourcc: "Y16", ...SIZE }, 1);
  const names = { Y10: "gray10le", Y12: "gray12le", Y14: "gray14le", "Y16-BE": "gray16be" };
  const results = ffmpeg(source.data, rawInput("gray16le", SIZE), Object.values(names).map((name) => rawOutput(name)));
  Object.keys(names).forEach((format, index) => {
    const worst = format === "Y16-BE" ? 0 : 1;
    assertClose(wordsOf(convert(source, { format }).data), wordsOf(results[index]), { worst, mean: worst }, format);
  });
});

test("FFmpeg reads deep 4:2:2 as its picture", () => {
  const [result] = ffmpeg(convert(rgb, { format: "Y210" }).data, rawInput("y210le", SIZE), [rawOutput("rgb24")]);
  assertClose(result, rgb.data, { worst: 4, mean: 1 });
});

test("each Bayer pattern is demosaiced as FFmpeg does it, away from the edges", () => {
  const names = { BA81: "bggr8", GBRG: "gbrg8", GRBG: "grbg8", RGGB: "rggb8", RG16: "rggb16le" };
  const inner = (data) => data.filter((_, at) => {
    const [x, y] = [Math.floor(at / 3) % SIZE.width, Math.floor(at / 3 / SIZE.width)];
    return x >= 2 && y >= 2 && x < SIZE.width - 2 && y < SIZE.height - 2;
  });
  for (const [fourcc, name] of Object.entries(names)) {
    const mosaic = noisy({ fourcc, ...SIZE }, 1);
    // With threads, it would take the ends of its slices for edges too.
    const input = `-filter_threads 1 ${rawInput(`bayer_${name}`, SIZE)}`;
    const [expected] = ffmpeg(mosaic.data, input, ["-f rawvideo -pix_fmt rgb24"]);
    assertClose(inner(convert(mosaic, { format: "RGB3" }).data), inner(expected), { worst: 1, mean: 0.5 }, fourcc);
  }
});

// Neither FFmpeg nor vivid has these, so the bytes are worked out from the V4L2 specification's tables.
const PACKED = [
  ["Y10P", "Y10", "pRAA", "RG10", [0x12, 0x34, 0x56, 0x78, 0b00_01_10_11], [0x04b, 0x0d2, 0x159, 0x1e0]],
  ["Y12P", "Y12", "pRCC", "RG12", [0xab, 0x12, 0x3c, 0xff, 0x00, 0x1f], [0xabc, 0x123, 0xfff, 0x001]],
  ["Y14P", "Y14", "pREE", "RG14", [1, 2, 3, 4, 0b10_000001, 0b0011_1000, 0b111101_11], [0x41, 0xa2, 0xf3, 0x13d]],
  ["Y10B", "Y10", "Y10B", "Y10", [0b10000000, 0b01_000000, 0b0010_1111, 0b111111_01, 0b01010101], [513, 2, 1023, 341]],
];

test("bit-packed grey and Bayer samples are unpacked and packed exactly", () => {
  for (const [grey, plainGrey, bayer, plainBayer, bytes, samples] of PACKED) {
    for (const [packed, plain] of [[grey, plainGrey], [bayer, plainBayer]]) {
      const unpacked = convert(pictureFrom(Uint8Array.from(bytes), packed, { width: 4, height: 1 }), { format: plain });
      assertEquals([...wordsOf(unpacked.data)], samples, packed);
      assertEquals([...convert(unpacked, { format: packed }).data], bytes, packed);
    }
  }
});

test("a crop that begins inside a Bayer pattern keeps its colours", () => {
  const red = blank({ fourcc: "RGGB", width: 8, height: 8, visible: { left: 1, top: 3, width: 4, height: 4 } });
  red.data.forEach((_, at) => red.data[at] = (at & 9) === 0 ? 200 : 0);
  assertEquals([...toRgba(red).data], Array(16).fill([200, 0, 0, 255]).flat());
});
