import { test } from "node:test";
import * as abi from "../../ffi/abi/mod.ts";
import { resolveColorimetry } from "../../image/colorimetry.ts";
import { packedFormat } from "../../image/copy.ts";
import { fieldCode, fieldName, FIELDS } from "../../image/field.ts";
import { describeFormat, isSameKind, pictureOf, toRgba } from "../../image/mod.ts";
import { repeatEdges } from "../../image/padding.ts";
import { assertEquals, assertThrows } from "../support/assert.ts";
import { assertClose, blank } from "./support.ts";

test("each field order has the kernel's number", () => {
  assertEquals(FIELDS.map(fieldCode), FIELDS.map((name) => abi[`V4L2_FIELD_${name.toUpperCase().replace("-", "_")}`]));
  assertEquals(FIELDS.map(fieldCode).map(fieldName), FIELDS);
  assertEquals([fieldCode(undefined), fieldName(0), fieldName(10)], [abi.V4L2_FIELD_ANY, undefined, undefined]);
});

test("a format keeps its field order and pixel shape, and refuses wrong ones", () => {
  const pal = { fourcc: "UYVY", width: 720, height: 576, field: "interlaced", pixelAspect: { width: 59, height: 54 } };
  const { field, pixelAspect } = packedFormat(describeFormat(pal));
  assertEquals([field, pixelAspect], [pal.field, pal.pixelAspect]);
  assertThrows(() => describeFormat({ ...pal, field: "odd" }), TypeError, "seq-tb");
  assertThrows(() => describeFormat({ ...pal, pixelAspect: 1.09 }), RangeError, "pixelAspect");
});

test("JPEG is of one kind with MJPG, and a format with its multi-planar twin", () => {
  const pairs = ["JPEG MJPG", "NV12 NM12", "H264 H264", "NV12 NV21", "H264 HEVC", "YM24 YM42"];
  assertEquals(pairs.map((pair) => isSameKind(...pair.split(" "))), [true, true, true, false, false, false]);
});

test("a driver's default colorspace follows the size", () => {
  const open = { colorspace: 0, ycbcr_enc: 0, quantization: 0, xfer_func: 0 };
  const of = (fourcc, width, height, codes = open) => resolveColorimetry(codes, fourcc, { width, height }).colorspace;
  assertEquals(
    [of("NV12", 1280, 720), of("NV12", 1088, 1920), of("UYVY", 720, 576)],
    ["rec709", "rec709", "smpte170m"],
  );
  assertEquals([of("YUYV", 640, 480), of("RGB3", 1280, 720), of("MJPG", 1280, 720)], ["srgb", "srgb", "jpeg"]);
  assertEquals(of("YUYV", 1280, 720, { ...open, colorspace: abi.V4L2_COLORSPACE_SRGB }), "srgb");
  const colorimetry = resolveColorimetry(open, "YUYV", { width: 1280, height: 720 });
  const red = pictureOf(
    Uint8Array.of(63, 102, 63, 240),
    describeFormat({ fourcc: "YUYV", width: 2, height: 1, colorimetry }),
  );
  assertClose(toRgba(red).data.subarray(0, 3), [255, 0, 0], { worst: 2, mean: 1 });
});

test("padding repeats the last visible column and row of every plane", () => {
  const visible = { left: 0, top: 0, width: 2, height: 2 };
  const picture = blank({ fourcc: "NV12", width: 4, height: 4, stride: 6, visible });
  picture.data.set([1, 2, 0, 0, 0, 0, 3, 4]);
  picture.data.set([5, 6], 24);
  repeatEdges(picture);
  const [upper, lower, chroma] = [[1, 2, 2, 2, 0, 0], [3, 4, 4, 4, 0, 0], [5, 6, 5, 6, 0, 0]];
  assertEquals([...picture.data], [upper, lower, lower, lower, chroma, chroma].flat());
  const packed = blank({ fourcc: "UYVY", width: 6, height: 1, visible: { ...visible, height: 1 } });
  packed.data.set([7, 1, 8, 2]);
  repeatEdges(packed);
  assertEquals([...packed.data], [7, 1, 8, 2, 7, 2, 8, 2, 7, 2, 8, 2]);
});
