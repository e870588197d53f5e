import fc from "fast-check";
import { test } from "node:test";
import { copyPicture } from "../../image/copy.ts";
import { convert, convertInto, isConvertible } from "../../image/mod.ts";
import { allowNativeLibraries } from "../../image/native.ts";
import { rawFormat, rawFourccs } from "../../image/raw_formats.ts";
import { assert, assertEquals } from "../support/assert.ts";
import { codeAt, colours, expectedCodes, reoriented, scaled } from "./reference.ts";
import { blank, noisy } from "./support.ts";

// libyuv rounds more coarsely. convert.test.ts holds it to FFmpeg.
allowNativeLibraries(false);

const ALL = rawFourccs().filter(isConvertible);
const EVERYDAY = "YUYV UYVY YVYU VYUY NV12 NV21 NV16 YU12 YV12 422P RGB3 BGR3 AB24 AR24 BA24 RX24".split(" ");
const isTarget = (fourcc) => !rawFormat(fourcc).hsv;

const size = (most) => fc.record({ width: fc.integer({ min: 1, max: most }), height: fc.integer({ min: 1, max: 9 }) });

const storage = (fourccs) =>
  fc.record({
    fourcc: fc.constantFrom(...fourccs),
    colorimetry: fc.record({
      range: fc.constantFrom("limited", "full"),
      encoding: fc.constantFrom("bt601", "bt709", "bt2020", "smpte240m"),
      hueSteps: fc.constantFrom(180, 256),
    }),
    margins: fc.tuple(fc.constantFrom(0, 4), fc.constantFrom(0, 4), fc.nat(3), fc.nat(3)),
    padding: fc.constantFrom(0, 0, 1, 7, 300),
  });

/** The options for a picture with this visible size, amid margins and padding. */
function stored({ fourcc, colorimetry, margins: [left, top, right, bottom], padding }, { width, height }) {
  const whole = { fourcc, width: left + width + right, height: top + height + bottom };
  const stride = blank(whole).planes[0].stride + padding;
  return { ...whole, stride, colorimetry, visible: { left, top, width, height } };
}

/** `slack` is in levels of 8 bits, beyond the rounding to the target's own codes. */
function assertMatches(target, pixels, slack, encoding?) {
  const { components, alpha } = rawFormat(target.format.fourcc);
  for (const [index, component] of components.entries()) {
    if (!component || index === 3 && !alpha) continue;
    const tolerance = 0.51 + slack * 2 ** (component.bits - 8);
    pixels.forEach((row, y) =>
      row.forEach((_, x) => {
        const actual = codeAt(target, index, x, y),
          expected = expectedCodes(pixels, target.format, index, x, y, encoding);
        if (!expected.some((code) => Math.abs(actual - code) <= tolerance)) {
          throw new Error(`Component ${index} at ${x},${y} is ${actual}, not ${expected[0]}.`);
        }
      })
    );
  }
}

function assertOnlyVisibleWritten(target) {
  const expected = blank({ ...target.format, stride: target.planes[0].stride }, 0xa5);
  copyPicture(target, expected);
  assert(target.data.every((byte, at) => byte === expected.data[at]), "A byte outside the visible part was written.");
}

function checkConversion(from, to, size, seed) {
  const [source, target] = [noisy(stored(from, size), seed), blank(stored(to, size), 0xa5)];
  convertInto(source, target);
  // The grey of a Y'CbCr picture is its own luma.
  const ownLuma = rawFormat(from.fourcc).model === "yuv" && rawFormat(to.fourcc).model === "grey";
  assertMatches(target, colours(source), slackOf(from), ownLuma ? from.colorimetry.encoding : undefined);
  assertOnlyVisibleWritten(target);
}

/** Y'CbCr with shared chroma can take a short cut that has only 6 fractional bits. */
function slackOf({ fourcc }) {
  const { model, depth, groups } = rawFormat(fourcc);
  return model === "yuv" && depth === 8 && groups.at(-1).across === 2 ? 1 : 0.03;
}

test("every format reads and writes as the reference does, at any size, stride and crop", () => {
  for (const fourcc of ALL) {
    fc.assert(
      fc.property(storage([fourcc]), storage(ALL.filter(isTarget)), size(21), fc.nat(), (one, other, size, seed) => {
        checkConversion(one, other, size, seed);
        if (isTarget(fourcc)) checkConversion(other, one, size, seed);
      }),
      { seed: ALL.indexOf(fourcc), numRuns: 4 },
    );
  }
});

test("the everyday formats convert as the reference does", () => {
  fc.assert(
    fc.property(storage(EVERYDAY), storage(EVERYDAY), size(40), fc.nat(), (from, to, size, seed) => {
      checkConversion(from, to, size, seed);
    }),
    { seed: 1, numRuns: 400 },
  );
});

test("a picture of many bands has no seams", () => {
  const plain = { colorimetry: { encoding: "bt601" }, margins: [0, 0, 0, 0], padding: 0 };
  for (const [from, to] of [["YUYV", "NV12"], ["YU12", "RGB3"], ["pRAA", "YUV9"]]) {
    checkConversion({ ...plain, fourcc: from }, { ...plain, fourcc: to }, { width: 4099, height: 13 }, 1);
  }
});

const orientation = fc.record({
  flipHorizontal: fc.boolean(),
  flipVertical: fc.boolean(),
  rotate: fc.constantFrom(0, 90, 180, 270),
});
const anySize = fc.record({ width: fc.integer({ min: 1, max: 40 }), height: fc.integer({ min: 1, max: 40 }) });

test("scaling, flips and quarter turns agree with the reference, in 8 bits and in 16", () => {
  const kinds = storage("GREY Y16 Y12P RGB3 AB24 RGB6 YM24 AYUV Y312".split(" "));
  fc.assert(
    fc.property(kinds, anySize, anySize, orientation, fc.nat(), (kind, from, to, turn, seed) => {
      const [source, target] = [noisy(stored(kind, from), seed), blank(stored(kind, to), 0xa5)];
      convertInto(source, target, turn);
      const slack = rawFormat(kind.fourcc).depth > 8 ? 0.01 : 0.51;
      assertMatches(target, scaled(reoriented(colours(source), turn), to.width, to.height), slack);
      assertOnlyVisibleWritten(target);
    }),
    { seed: 1, numRuns: 200 },
  );
});

test("turning a picture with shared chroma moves its colours, and changes none", () => {
  const kinds = storage("YUYV NV12 YV12 NV61 411P P010 RGGB".split(" "));
  fc.assert(
    fc.property(kinds, anySize, orientation, fc.nat(), (kind, size, turn, seed) => {
      const source = noisy(stored(kind, size), seed);
      assertMatches(
        convert(source, { format: "AB24", ...turn }),
        reoriented(colours(source), turn),
        kind.fourcc === "P010" ? 2 : 1,
      );
    }),
    { seed: 1, numRuns: 150 },
  );
});

test("any colour survives the way to HSV and back", () => {
  for (const [format, hueSteps] of [["HSV3", 180], ["HSV4", 256]]) {
    const source = noisy({ fourcc: "RGB3", width: 61, height: 20 }, 1);
    const hsv = convert(source, { format, colorimetry: { hueSteps } });
    assertEquals(hsv.format.colorimetry.hueSteps, hueSteps);
    // Half a step of hue moves a primary by this much.
    assertMatches(source, colours(hsv), 255 * 3 / hueSteps + 0.5);
  }
});
