import { test } from "node:test";
import {
  convert,
  decodeJpeg,
  describeFormat,
  encodeJpeg,
  inspectJpeg,
  pictureOf,
  sampleRange,
  toJpeg,
  toPng,
  toRgba,
  weaveFields,
} from "../../image/mod.ts";
import { assertEquals, assertGreater, assertThrows } from "../support/assert.ts";
import {
  assertClose,
  blank,
  ffmpeg,
  gradient,
  noisy,
  pictureFrom,
  rawInput,
  rawOutput,
  testBothPaths,
  wordsOf,
} from "./support.ts";

const SIZE = { width: 96, height: 64 };
const rgb = gradient(SIZE.width, SIZE.height);
const decodePng = (png, pixelFormat) => ffmpeg(png, "-f png_pipe", [`-f rawvideo -pix_fmt ${pixelFormat}`])[0];

const TURNS = [
  [{ rotate: 90 }, "transpose=clock"],
  [{ rotate: 180 }, "hflip,vflip"],
  [{ rotate: 270 }, "transpose=cclock"],
  [{ rotate: 90, flipHorizontal: true }, "hflip,transpose=clock"],
];
const turned = ffmpeg(
  rgb.data,
  rawInput("rgb24", SIZE),
  TURNS.map(([, filter]) => rawOutput("rgb24", "", `,${filter}`)),
);

testBothPaths("quarter turns agree with FFmpeg, in pixels and in JPEG", () => {
  const mjpg = pictureFrom(encodeJpeg(rgb, { quality: 98 }), "MJPG", SIZE);
  TURNS.forEach(([turn], index) => {
    assertEquals(convert(rgb, turn).data, turned[index]);
    for (const frame of [convert(rgb, { format: "YUYV" }), convert(rgb, { format: "NV12" }), mjpg]) {
      const { data } = decodeJpeg(toJpeg(frame, { ...turn, quality: 98 }), { format: "RGB3" });
      assertClose(data, turned[index], { worst: 14, mean: 2 }, `${frame.format.fourcc} by ${turn.rotate}`);
    }
  });
});

test("a given side is that of the turned picture, and the shape of a pixel follows", () => {
  const pal = blank({ fourcc: "GREY", width: 72, height: 48, pixelAspect: { width: 8, height: 9 } });
  const shape = (options) => {
    const { width, height, pixelAspect } = convert(pal, options).format;
    return [width, height, pixelAspect.width, pixelAspect.height];
  };
  assertEquals(shape({ rotate: 270, width: 24 }), [24, 36, 9, 8]);
  assertEquals(shape({ width: 64, height: 48 }), [64, 48, 1, 1]);
});

test("a JPEG frame is encoded again only if an adjustment changes it", () => {
  const frame = pictureFrom(encodeJpeg(rgb), "MJPG", SIZE);
  assertEquals(toJpeg(frame, { quality: 5, rotate: 0, stretch: true, deinterlace: true, ...SIZE }), frame.data);
  assertEquals(inspectJpeg(toJpeg(frame, { width: 48 })).height, 32);
});

/** A room and a warm hand, as a thermal camera reports them in hundredths of a kelvin. */
function thermal(fourcc = "Y16") {
  const picture = blank({ fourcc, width: 161, height: 3 });
  wordsOf(picture.data).forEach((_, at, words) => words[at] = 29315 + 10 * (at % 161));
  return picture;
}

testBothPaths("a thermal picture is stretched over all the levels of RGBA and JPEG", () => {
  const ramp = Array.from({ length: 161 }, (_, x) => x / 160 * 255);
  const reds = ({ data }) => data.filter((_, at) => at % 4 === 0).subarray(0, 161);
  assertEquals(sampleRange(thermal()), { low: 29315, high: 30915 });
  assertEquals(new Set(reds(toRgba(thermal()))).size, 7);
  assertClose(reds(toRgba(thermal(), { stretch: true })), ramp, { worst: 0.51, mean: 0.3 });
  assertClose(reds(toRgba(thermal(), { stretch: true, rotate: 180 })), ramp.toReversed(), { worst: 0.51, mean: 0.3 });
  assertClose(reds(decodeJpeg(toJpeg(thermal(), { stretch: true, quality: 95 }))), ramp, { worst: 2, mean: 0.7 });
});

test("a given range clips what lies outside it, however narrow it is", () => {
  const { data } = convert(thermal(), { stretch: { low: 30000, high: 30001 } });
  assertEquals([...wordsOf(data).subarray(0, 161)], [...Array(69).fill(0), ...Array(92).fill(65535)]);
});

test("stretching passes over unknown depth, padding, flat pictures and colour", () => {
  const depth = thermal("Z16");
  depth.data.fill(0, 400, 410);
  assertEquals(sampleRange(depth), { low: 29315, high: 30915 });
  assertEquals(sampleRange(blank({ fourcc: "Z16", ...SIZE })), { low: 0, high: 0 });
  const padded = blank({ fourcc: "Y10", width: 4, height: 2, visible: { left: 1, top: 0, width: 2, height: 2 } });
  wordsOf(padded.data).set([0, 70, 90, 1023, 0, 80, 60, 1023]);
  assertEquals(sampleRange(padded), { low: 60, high: 90 });
  assertEquals(toRgba(blank({ fourcc: "GREY", ...SIZE }, 77), { stretch: true }).data[0], 77);
  assertEquals(convert(rgb, { stretch: { low: 1, high: 2 } }).data, rgb.data);
});

test("a dim Bayer picture is stretched, and keeps its colours", () => {
  const dim = blank({ fourcc: "RG10", width: 4, height: 4 });
  wordsOf(dim.data).forEach((_, at, words) => words[at] = [164, 84, 84, 64][(at & 1) + (at >> 1 & 2)]);
  assertEquals([...toRgba(dim, { stretch: true }).data], Array(16).fill([255, 51, 0, 255]).flat());
});

test("a PNG keeps every bit of a deep picture", () => {
  const grey = noisy({ fourcc: "Y16", ...SIZE }, 1);
  assertEquals(decodePng(toPng(grey, { rotate: 90 }), "gray16le"), convert(grey, { rotate: 90 }).data);
  assertEquals(decodePng(toPng(thermal("Z16")), "gray16le"), thermal().data);
  const bayer = noisy({ fourcc: "pRCC", ...SIZE }, 1);
  const colour = pictureFrom(decodePng(toPng(bayer), "rgb48le"), "RGB6", SIZE);
  assertEquals(convert(colour, { format: "pRCC" }).data, bayer.data);
});

test("a PNG of an 8-bit or JPEG frame has 8 bits, and tells the shape of its pixels", () => {
  const jpeg = encodeJpeg(rgb);
  assertEquals(decodePng(toPng(pictureFrom(jpeg, "MJPG", SIZE)), "rgb24"), decodeJpeg(jpeg, { format: "RGB3" }).data);
  const wide = toPng(blank({ fourcc: "GREY", ...SIZE, pixelAspect: { width: 2, height: 1 } }));
  assertEquals([wide[24], wide[25]], [8, 0]);
  // One pixel across is as long as two down.
  assertEquals([...wide.subarray(37, 50)], [...new TextEncoder().encode("pHYs"), 0, 0, 0, 1, 0, 0, 0, 2, 0]);
  assertEquals(decodePng(wide, "gray").length, SIZE.width * SIZE.height);
});

/** A picture two pixels wide, with one value in each row. */
function rowsOf(values, options) {
  const format = describeFormat({ fourcc: "GREY", width: 2, height: values.length, ...options });
  return pictureOf(Uint8Array.from(values.flatMap((value) => [value, value])), format);
}
const column = ({ data }) => [...data.filter((_, at) => at % 2 === 0)];

testBothPaths("deinterlacing keeps one field's rows where they belong, and fills in between them", () => {
  const frameOf = (values, options) => column(convert(rowsOf(values, options), { deinterlace: true }));
  const fromTop = [10, 20, 30, 40, 50, 50], fromBottom = [10, 10, 20, 30, 40, 50];
  assertEquals(frameOf([10, 200, 30, 200, 50, 200], { field: "interlaced" }), fromTop);
  assertEquals(frameOf([10, 200, 30, 200, 50], { field: "interlaced-bt" }), fromTop.slice(0, 5));
  assertEquals(frameOf([10, 30, 50, 200, 200, 200], { field: "seq-tb" }), fromTop);
  assertEquals(frameOf([10, 30, 50, 200, 200, 200], { field: "seq-bt" }), fromBottom);
  assertEquals(frameOf([10, 30, 50], { field: "top" }), fromTop);
  assertEquals(frameOf([10, 200, 30], { field: "none" }), [10, 200, 30]);
  const visible = { left: 0, top: 2, width: 2, height: 6 };
  assertEquals(frameOf([0, 10, 30, 50, 200, 200, 200, 200], { field: "seq-tb", visible }), fromTop);
  const frame = { ...rowsOf([10, 30, 50], { field: "alternate" }), field: "bottom" };
  assertEquals(column(convert(frame, { deinterlace: true })), fromBottom);
});

testBothPaths("something that moved between the fields of a colour or JPEG frame leaves no comb", () => {
  const [still, moved] = [{}, { flipHorizontal: true }].map((flips) => convert(rgb, { format: "NV12", ...flips }));
  const half = (picture, field) => ({ ...convert(picture, { ...SIZE, height: 32 }), field });
  const woven = weaveFields(half(still, "top"), half(moved, "bottom"));
  assertClose(toRgba(woven, { deinterlace: true }).data, toRgba(rgb).data, { worst: 16, mean: 2 });
  const combed = convert(woven, { format: "GREY" });
  const format = describeFormat({ fourcc: "MJPG", ...SIZE, field: "interlaced" });
  const smooth = decodeJpeg(toJpeg(pictureOf(encodeJpeg(combed, { quality: 98 }), format), { deinterlace: true }), {
    format: "GREY",
  });
  assertClose(smooth.data, convert(rgb, { format: "GREY" }).data, { worst: 8, mean: 2 });
  assertGreater(Math.abs(combed.data[0] - combed.data[SIZE.width]), 30);
});

test("a field order lasts as long as the rows stay as they are", () => {
  const woven = blank({ fourcc: "UYVY", ...SIZE, field: "interlaced-bt" });
  const options = [
    { format: "NV12" },
    { width: 48, height: 64 },
    { width: 48 },
    { rotate: 180 },
    { deinterlace: true },
  ];
  const fields = options.map((options) => convert(woven, options).format.field);
  assertEquals(fields, ["interlaced-bt", "interlaced-bt", undefined, undefined, undefined]);
});

test("two fields are woven in either order, and anything else is refused", () => {
  const [top, bottom] = [rowsOf([1, 3], { field: "top" }), rowsOf([2, 4], { field: "bottom" })];
  for (const [pair, field] of [[[top, bottom], "interlaced-tb"], [[bottom, top], "interlaced-bt"]]) {
    const frame = weaveFields(...pair);
    assertEquals([column(frame), frame.format.field], [[1, 2, 3, 4], field]);
  }
  const odd = (field, value) => blank({ fourcc: "NV12", width: 2, height: 1, field }, value);
  assertEquals([...weaveFields(odd("top", 1), odd("bottom", 2)).data], [1, 1, 2, 2, 1, 1]);
  assertThrows(() => weaveFields(top, top), RangeError, "not top and top");
  assertThrows(() => weaveFields(top, rowsOf([2], { field: "bottom" })), RangeError, "2x1 GREY");
});

test("a wrong adjustment is named, and the next call works", () => {
  for (const use of [convert, toRgba, toJpeg, toPng]) {
    for (const rotate of [45, -90, "90"]) assertThrows(() => use(rgb, { rotate }), RangeError, "rotate");
    assertThrows(() => use(rgb, { stretch: "auto" }), TypeError, "stretch");
    for (const low of [9, -1, NaN]) assertThrows(() => use(rgb, { stretch: { low, high: 8 } }), RangeError, "stretch");
    assertThrows(() => use(rgb, { width: 1e6 }), RangeError, "65535");
    assertThrows(() => use({ ...rgb, field: "odd" }), TypeError, "field order");
    assertThrows(() => use(undefined), TypeError, "Expected a frame");
  }
  assertThrows(() => sampleRange(rgb), TypeError, "RGB3");
  assertThrows(() => toJpeg(rgb, { width: 65501, height: 1 }), RangeError, "65500");
  assertEquals(convert(rgb, { rotate: 90 }).data, turned[0]);
});
