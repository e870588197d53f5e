import { test } from "node:test";
import { copyPicture } from "../../image/copy.ts";
import { convertWithLibyuv } from "../../image/libyuv_convert.ts";
import { convert, convertInto, packPicture, toRgba } from "../../image/mod.ts";
import { surfaceOf } from "../../image/surface.ts";
import { assert, assertEquals, assertStrictEquals, assertThrows } from "../support/assert.ts";
import { hasImageLibraries } from "../support/machine.ts";
import { assertClose, blank, ffmpeg, gradient, pictureFrom, rawInput, rawOutput, testBothPaths } from "./support.ts";

// dprint-ignore
const FFMPEG_NAMES = {
  YUYV: "yuyv422", UYVY: "uyvy422", YVYU: "yvyu422", NV12: "nv12", NV21: "nv21", NM12: "nv12", NV24: "nv24",
  YU12: "yuv420p", "422P": "yuv422p", YM24: "yuv444p", RGB3: "rgb24", BGR3: "bgr24", AB24: "rgba", AR24: "bgra",
  BA24: "argb", RGBP: "rgb565le", GREY: "gray",
};
const FOURCCS = Object.keys(FFMPEG_NAMES);
const SIZE = { width: 200, height: 136 };
const rgb = gradient(SIZE.width, SIZE.height);

/** The same scene in every format, as FFmpeg converts it. */
function references(source) {
  const outputs = Object.values(FFMPEG_NAMES).map((name) => rawOutput(name));
  const results = ffmpeg(source.data, rawInput("rgb24", source.format), outputs);
  return Object.fromEntries(FOURCCS.map((fourcc, i) => [fourcc, pictureFrom(results[i], fourcc, source.format)]));
}
const even = references(rgb);

/** Bytes that can be compared one by one. */
function samples({ data, format }) {
  if (format.fourcc !== "RGBP") return data;
  const pixels = new Uint16Array(data.slice().buffer);
  return [...pixels].flatMap((pixel) => [pixel >> 11, pixel >> 5 & 63, pixel & 31]);
}

testBothPaths("every format converts to every other as FFmpeg has it", () => {
  for (const from of FOURCCS.filter((fourcc) => fourcc !== "GREY")) {
    // FFmpeg dithers RGB565, by up to one step of 8 beyond rounding.
    const tolerance = from === "RGBP" ? { worst: 15, mean: 3.5 } : { worst: 6, mean: 1.3 };
    for (const to of FOURCCS) {
      assertClose(samples(convert(even[from], { format: to })), samples(even[to]), tolerance, `${from} to ${to}`);
    }
  }
});

testBothPaths("grey becomes neutral colour, and 16-bit grey keeps its byte order", () => {
  const [asRgb, asNv12, as16] = ffmpeg(
    even.GREY.data,
    rawInput("gray", SIZE),
    ["rgb24", "nv12", "gray16le"].map((name) => rawOutput(name)),
  );
  assertClose(convert(even.GREY, { format: "rgb24" }).data, asRgb, { worst: 1, mean: 0.5 });
  assertClose(convert(even.GREY, { format: "nv12" }).data, asNv12, { worst: 1, mean: 0.5 });
  assertEquals(convert(even.GREY, { format: "Y16" }).data, as16);
  const pixel = (fourcc) =>
    convert(pictureFrom(Uint8Array.of(1, 200), fourcc, { width: 1, height: 1 }), { format: "gray" });
  assertEquals([pixel("Y16").data[0], pixel("Y16-BE").data[0]], [199, 2]);
});

testBothPaths("YV12 is YU12 with its chroma planes exchanged", () => {
  const [y, u, v] = even.YU12.planes;
  const swapped = convert(even.YU12, { format: "YV12" });
  assertEquals(swapped.planes, [y, v, u]);
  assertEquals(toRgba(swapped).data, toRgba(even.YU12).data);
});

if (hasImageLibraries) {
  test("the everyday conversions take the libyuv path", () => {
    const everyday = ["YUYV", "UYVY", "NV12", "NV21", "YU12", "RGB3", "BGR3", "RGBP", "AB24"];
    for (const from of everyday) {
      for (const fourcc of everyday.filter((to) => to !== from)) {
        assert(convertWithLibyuv(surfaceOf(even[from]), surfaceOf(blank({ fourcc, ...SIZE }))), `${from} to ${fourcc}`);
      }
    }
  });
}

const COLOURS = ["bt601", "bt709", "bt2020", "smpte240m"].flatMap((encoding) =>
  ["limited", "full"].map((range) => ({ encoding, range }))
);
const coloured = ffmpeg(
  rgb.data,
  rawInput("rgb24", SIZE),
  COLOURS.map(({ encoding, range }) => rawOutput("yuyv422", `out_color_matrix=${encoding}:out_range=${range}:`)),
).map((data, index) => pictureFrom(data, "YUYV", SIZE, COLOURS[index]));

testBothPaths("limited or full range and BT.601 or BT.709 each give the true colours", () => {
  for (const picture of coloured) {
    const { colorimetry } = picture.format;
    const label = `${colorimetry.encoding} ${colorimetry.range}`;
    assertClose(toRgba(picture).data, even.AB24.data, { worst: 5, mean: 1 }, `from ${label}`);
    for (const source of [rgb, ...coloured.slice(0, 3)]) {
      assertClose(
        convert(source, { format: "YUYV", colorimetry }).data,
        picture.data,
        { worst: 3, mean: 1 },
        `to ${label}`,
      );
    }
  }
});

testBothPaths("black, white and neutral chroma survive a change to full range exactly", () => {
  const limited = pictureFrom(Uint8Array.of(16, 235, 0, 255, 128, 128), "YU12", { width: 2, height: 2 });
  assertEquals([...convert(limited, { colorimetry: { range: "full" } }).data], [0, 255, 0, 255, 128, 128]);
});

testBothPaths("limited-range RGB is expanded", () => {
  const data = Uint8Array.from({ length: 12 }, (_, index) => [16, 235, 126][index % 3]);
  const picture = pictureFrom(data, "RGB3", { width: 2, height: 2 }, { range: "limited" });
  assertEquals([...toRgba(picture).data.subarray(0, 4)], [0, 255, 128, 255]);
});

testBothPaths("alpha is kept between formats that have it, and an unused byte becomes opaque", () => {
  const first = (fourcc) => toRgba(blank({ fourcc, width: 2, height: 2 }, 9)).data[3];
  assertEquals(["AR24", "BA24", "XR24", "XB24", "RGBP"].map(first), [9, 9, 255, 255, 255]);
});

testBothPaths("padded rows and coded rows beyond the visible ones are neither read nor written", () => {
  const padded = (fourcc) => {
    const visible = { left: 4, top: 2, ...SIZE };
    return blank({ fourcc, width: 208, height: 144, stride: 896, visible }, 0xa5);
  };
  for (const [index, from] of FOURCCS.entries()) {
    const to = FOURCCS[(index + 5) % FOURCCS.length];
    const [source, actual, expected] = [padded(from), padded(to), padded(to)];
    copyPicture(even[from], source);
    convertInto(source, actual);
    copyPicture(convert(even[from], { format: to }), expected);
    assertClose(actual.data, expected.data, { worst: 0, mean: 0 }, `${from} to ${to}`);
  }
});

const odd = references(gradient(199, 135));
testBothPaths("odd sizes keep their last row and column", () => {
  for (const fourcc of ["NV12", "YU12", "422P", "BGR3"]) {
    assertClose(toRgba(odd[fourcc]).data, odd.AB24.data, { worst: 6, mean: 1.3 }, `from ${fourcc}`);
    assertClose(convert(odd.RGB3, { format: fourcc }).data, odd[fourcc].data, { worst: 3, mean: 1 }, `to ${fourcc}`);
  }
  assertClose(toRgba(convert(odd.RGB3, { format: "YUYV" })).data, odd.AB24.data, { worst: 4, mean: 1 });
});

testBothPaths("a picture of many strips has no seams", () => {
  const large = gradient(1000, 302);
  const back = convert(convert(convert(large, { format: "NV12" }), { format: "UYVY" }), { format: "RGB3" });
  assertClose(back.data, large.data, { worst: 7, mean: 1.3 });
});

const SCALINGS = [[100, 68, ""], [64, 50, ",hflip"], [320, 200, ",vflip"], [200, 136, ",hflip,vflip"], [151, 301, ""]];
const scaled = ffmpeg(
  rgb.data,
  rawInput("rgb24", SIZE),
  SCALINGS.map(([w, h, flips]) => rawOutput("rgb24", `${w}:${h}:`, flips)),
);

testBothPaths("scaling and flipping agree with FFmpeg", () => {
  for (const fourcc of ["RGB3", "YUYV", "NV12", "YM24"]) {
    for (const [index, [width, height, flips]] of SCALINGS.entries()) {
      const options = { width, height, flipHorizontal: flips.includes("hflip"), flipVertical: flips.includes("vflip") };
      const { data } = convert(even[fourcc], { format: "RGB3", ...options });
      assertClose(data, scaled[index], { worst: 12, mean: 2.5 }, `${fourcc} ${width}x${height}${flips}`);
    }
  }
});

testBothPaths("flipping alone changes no value", () => {
  const noise = blank({ fourcc: "YUYV", width: 34, height: 10 });
  noise.data.forEach((_, index) => noise.data[index] = index * index * 31 >> 3);
  const flips = { flipHorizontal: true, flipVertical: true };
  const once = convert(noise, flips);
  assertEquals(once.data[0], noise.data.at(-2));
  assertEquals(convert(once, flips).data, noise.data);
});

testBothPaths("shrinking averages fine detail instead of picking from it", () => {
  const stripes = blank({ fourcc: "GREY", width: 240, height: 240 });
  stripes.data.forEach((_, index) => stripes.data[index] = index % 3 === 0 ? 255 : 0);
  assertClose(convert(stripes, { width: 40 }).data, new Uint8Array(40 * 40).fill(85), { worst: 1, mean: 1 });
});

test("one given side keeps the proportions, and given memory is used", () => {
  const into = new Uint8Array(new SharedArrayBuffer(1 << 16));
  const result = toRgba(even.YUYV, { height: 34, into });
  assertEquals([result.width, result.height, result.data.length], [50, 34, 50 * 34 * 4]);
  assertStrictEquals(result.data.buffer, into.buffer);
  assertEquals([...packPicture(result)], [...toRgba(even.YUYV, { width: 50 }).data]);
});

test("a format that cannot be converted is named, with what to do", () => {
  assertThrows(() => convert(rgb, { format: "mjpeg" }), TypeError, "encodeJpeg");
  assertThrows(() => toRgba(blank({ fourcc: "H264", ...SIZE })), TypeError, "H264");
  assertThrows(() => toRgba(blank({ fourcc: "aBA8", ...SIZE })), TypeError, "aBA8");
  assertThrows(() => toRgba(rgb.data), TypeError, "Expected a frame");
  assertThrows(() => convert(rgb, { width: 0 }), RangeError);
});
