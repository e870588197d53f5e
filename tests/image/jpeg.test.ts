import fc from "fast-check";
import { test } from "node:test";
import { Worker } from "node:worker_threads";
import { copyPicture } from "../../image/copy.ts";
import {
  convert,
  decodeJpeg,
  decodeJpegInto,
  encodeJpeg,
  inspectJpeg,
  packPicture,
  toJpeg,
  toRgba,
} from "../../image/mod.ts";
import { allowNativeLibraries } from "../../image/native.ts";
import {
  assert,
  assertAlmostEquals,
  assertEquals,
  assertGreater,
  assertInstanceOf,
  assertLessOrEqual,
  assertThrows,
} from "../support/assert.ts";
import { hasImageLibraries } from "../support/machine.ts";
import {
  assertClose,
  blank,
  concat,
  EXACT,
  ffmpeg,
  gradient,
  noisy,
  pictureFrom,
  rawInput,
  rawOutput,
  segmentsOf,
  testBothPaths,
  withoutHuffmanTables,
} from "./support.ts";

const SIZE = { width: 200, height: 136 };
const LOSSY = { worst: 12, mean: 1.6 };
const rgb = gradient(SIZE.width, SIZE.height);
const odd = gradient(199, 135);
const [jpegs, oddJpegs] = [rgb, odd].map(({ data, format }) =>
  ffmpeg(
    data,
    rawInput("rgb24", format),
    ["yuvj420p", "yuvj422p", "yuvj444p"].map((name) =>
      `-sws_flags ${EXACT} -pix_fmt ${name} -q:v 1 -qmin 1 -huffman default -f mjpeg`
    ),
  )
);

function decodedByFfmpeg(stream, pixelFormat = "rgb24") {
  return ffmpeg(stream, "-f mjpeg", [`-fps_mode passthrough ${rawOutput(pixelFormat)}`])[0];
}

testBothPaths("FFmpeg sees the true colours in a JPEG made from any format, range or encoding", () => {
  const sources = [
    ...["YUYV", "UYVY", "NV12", "NV21", "YU12", "RGB3", "AB24"].map((format) => convert(rgb, { format })),
    ...["YUYV", "YU12", "YM12", "YV12"].map((format) => convert(rgb, { format, colorimetry: { range: "full" } })),
    convert(rgb, { format: "NV12", colorimetry: { encoding: "bt709" } }),
  ];
  const decoded = decodedByFfmpeg(concat(...sources.map((source) => encodeJpeg(source, { quality: 95 }))));
  for (const [index, { format }] of sources.entries()) {
    assertClose(
      decoded.subarray(index * rgb.data.length, (index + 1) * rgb.data.length),
      rgb.data,
      LOSSY,
      format.fourcc,
    );
  }
});

testBothPaths("a JPEG holds just the visible part of a padded picture of odd size", () => {
  const visible = { left: 0, top: 0, width: 199, height: 135 };
  const padded = blank({ fourcc: "NV12", width: 208, height: 144, stride: 256, visible }, 255);
  copyPicture(convert(odd, { format: "NV12" }), padded);
  assertClose(decodedByFfmpeg(toJpeg(padded, { quality: 95 })), odd.data, LOSSY);
});

testBothPaths("grey makes the round trip", () => {
  const grey = convert(rgb, { format: "GREY" });
  const jpeg = encodeJpeg(grey, { quality: 95 });
  assertClose(decodedByFfmpeg(jpeg, "gray"), grey.data, { worst: 3, mean: 0.6 });
  assertClose(decodeJpeg(jpeg, { format: "GREY" }).data, grey.data, { worst: 3, mean: 0.6 });
});

testBothPaths("FFmpeg's JPEGs decode at every subsampling, to RGB and to Y'CbCr", () => {
  for (const [source, files] of [[rgb, jpegs], [odd, oddJpegs]]) {
    for (const jpeg of files) {
      assertClose(decodeJpeg(jpeg, { format: "rgb24" }).data, source.data, LOSSY);
      for (const format of ["YUYV", "NV12", "YU12"]) {
        const expected = convert(source, { format });
        assertClose(
          decodeJpeg(jpeg, { format }).data,
          convert(source, { format, colorimetry: { range: "full" } }).data,
          LOSSY,
        );
        assertClose(decodeJpeg(jpeg, { format, colorimetry: expected.format.colorimetry }).data, expected.data, LOSSY);
      }
    }
  }
});

testBothPaths("decoding scales and flips into given memory", () => {
  const target = blank({ fourcc: "NV12", width: 100, height: 68, stride: 128 });
  decodeJpegInto(jpegs[0], target, { flipVertical: true });
  assertClose(packPicture(target), convert(rgb, { format: "NV12", width: 100, flipVertical: true }).data, LOSSY);
});

testBothPaths("a webcam's frame without Huffman tables decodes, and is saved with them", () => {
  const frame = pictureFrom(concat(withoutHuffmanTables(jpegs[1]), [0, 0, 0]), "MJPG", SIZE);
  assertEquals(toRgba(frame).data, decodeJpeg(jpegs[1]).data);
  assert(inspectJpeg(toJpeg(frame)).hasHuffmanTables);
});

testBothPaths("stray bytes before the end marker do not stop decoding", () => {
  const jpeg = concat(jpegs[0].subarray(0, -2), new Uint8Array(40), [0xff, 0xd9]);
  assertEquals(decodeJpeg(jpeg).data, decodeJpeg(jpegs[0]).data);
});

testBothPaths("a header that claims an absurd size is refused before anything is allocated", () => {
  const [, start] = segmentsOf(jpegs[0]).find(([code]) => code === 0xc0);
  const claiming = (...size) => concat(jpegs[0].subarray(0, start + 5), size, jpegs[0].subarray(start + 9));
  assertThrows(() => decodeJpeg(claiming(255, 255, 255, 255)), RangeError, "65535x65535 pixels, more than the limit");
  assertThrows(
    () => decodeJpegInto(claiming(31, 0, 31, 0), blank({ fourcc: "GREY", ...SIZE })),
    RangeError,
    "cannot hold",
  );
  assertThrows(() => decodeJpeg(jpegs[0], { maxPixels: 1000 }), RangeError, "maxPixels");
});

testBothPaths("a truncated or damaged JPEG gets a RangeError or a picture, and nothing else", () => {
  const jpeg = encodeJpeg(gradient(24, 16));
  assertThrows(() => decodeJpeg(jpeg.subarray(0, -1)), RangeError, "truncated");
  let refused = 0;
  const edits = fc.array(fc.tuple(fc.nat(jpeg.length - 1), fc.nat(255)), { minLength: 1, maxLength: 4 });
  fc.assert(
    fc.property(edits, fc.constantFrom("AB24", "YU12"), (edits, format) => {
      const damaged = jpeg.slice();
      for (const [at, value] of edits) damaged[at] = value;
      try {
        decodeJpeg(damaged, { format });
      } catch (error) {
        assertInstanceOf(error, RangeError);
        refused += Number(error.message.startsWith("Cannot decode"));
      }
    }),
    { seed: 1, numRuns: 400 },
  );
  assertGreater(refused, 0);
});

testBothPaths("quality sets the size, and given memory must be large enough", () => {
  const jpeg = encodeJpeg(rgb);
  assertGreater(encodeJpeg(rgb, { quality: 100 }).length, jpeg.length);
  assertEquals(encodeJpeg(rgb, { into: new Uint8Array(jpeg.length) }), jpeg);
  assertThrows(() => encodeJpeg(rgb, { into: new Uint8Array(100) }), RangeError, `needs ${jpeg.length} bytes`);
  for (const quality of [0, 101, 0.8, "80"]) assertThrows(() => encodeJpeg(rgb, { quality }), RangeError, "quality");
});

test("the portable encoder's files decode in FFmpeg at any size, quality and content", () => {
  allowNativeLibraries(false);
  try {
    // Noise and a chessboard give the longest codes and the most escaped bytes, and a flat picture the fewest.
    for (const [fourcc, name] of [["GREY", "gray"], ["YU12", "yuvj420p"]]) {
      for (const size of [{ width: 1, height: 1 }, { width: 75, height: 41 }]) {
        const options = { fourcc, ...size, colorimetry: { range: "full" } };
        const chess = blank(options);
        chess.data.forEach((_, at) => chess.data[at] = at % 2 * 255);
        const sources = [noisy(options, 1), chess, blank(options, 0), blank(options, 255)];
        const files = [100, 1].flatMap((quality) => sources.map((source) => encodeJpeg(source, { quality })));
        const [decoded] = ffmpeg(concat(...files), "-f mjpeg", [`-fps_mode passthrough -f rawvideo -pix_fmt ${name}`]);
        const expected = concat(...sources.map(({ data }) => data));
        assertEquals(decoded.length, 2 * expected.length);
        assertClose(decoded.subarray(0, expected.length), expected, { worst: 2, mean: 0.2 }, fourcc);
      }
    }
  } finally {
    allowNativeLibraries(true);
  }
});

if (hasImageLibraries) {
  test("the portable encoder's files are as small and as true as libturbojpeg's, and both decoders agree", () => {
    const scene = convert(noisy({ fourcc: "RGB3", width: 80, height: 50 }, 1), { format: "YUYV", width: 320 });
    const original = toRgba(scene).data;
    for (const quality of [30, 80, 95]) {
      const [ours, theirs] = [false, true].map((native) => {
        allowNativeLibraries(native);
        const jpeg = encodeJpeg(scene, { quality });
        const { data } = decodeJpeg(jpeg);
        return { jpeg, data, error: data.reduce((sum, byte, at) => sum + (byte - original[at]) ** 2, 0) };
      });
      assertAlmostEquals(ours.jpeg.length / theirs.jpeg.length, 1, 0.02);
      assertLessOrEqual(ours.error / theirs.error, 1.02);
      assertEquals(decodeJpeg(ours.jpeg).data, ours.data);
    }
  });
}

test("a Worker encodes from shared memory", async () => {
  const { data, format } = convert(rgb, { format: "YUYV", into: new Uint8Array(new SharedArrayBuffer(1 << 16)) });
  const worker = new Worker(new URL("./encode_worker.ts", import.meta.url));
  try {
    worker.postMessage({ data, format });
    const jpeg = await new Promise((resolve, reject) => worker.once("message", resolve).once("error", reject));
    assertEquals(jpeg, encodeJpeg(convert(rgb, { format: "YUYV" })));
  } finally {
    await worker.terminate();
  }
});
