import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { formatSize } from "../../image/layout.ts";
import { describeFormat, nativeLibraries, pictureOf } from "../../image/mod.ts";
import { allowNativeLibraries } from "../../image/native.ts";
import { assertEquals, assertLessOrEqual } from "../support/assert.ts";
import { hasImageLibraries } from "../support/machine.ts";

/** Runs a test with the system's libraries, which must be installed, and again without them. */
export function testBothPaths(name, body) {
  for (const native of hasImageLibraries ? [true, false] : [false]) {
    test(`${name} (${native ? "native" : "portable"})`, () => {
      allowNativeLibraries(native);
      try {
        assertEquals(nativeLibraries(), { libyuv: native, libturbojpeg: native });
        body();
      } finally {
        allowNativeLibraries(true);
      }
    });
  }
}

/** A picture with `data`, filled with one value. */
export function blank(options, value = 0) {
  const format = describeFormat(options);
  const data = new Uint8Array(formatSize(format)).fill(value);
  return { ...pictureOf(data, format), data };
}

/** A picture with `data`, in which every bit is random, padding included. */
export function noisy(options, seed) {
  const picture = blank(options);
  for (let at = 0; at < picture.data.length; at++) {
    seed = Math.imul(seed, 1664525) + 1013904223 | 0;
    picture.data[at] = seed >>> 24;
  }
  return picture;
}

/** The same memory as 16-bit samples. */
export function wordsOf({ buffer, byteOffset, length }) {
  return new Uint16Array(buffer, byteOffset, length / 2);
}

export function pictureFrom(data, fourcc, { width, height }, colorimetry?) {
  return { ...pictureOf(data, describeFormat({ fourcc, width, height, colorimetry })), data };
}

/** Smooth, so that chroma siting hardly matters, with no symmetry, and saturated in its corners. */
export function gradient(width, height) {
  const picture = blank({ fourcc: "RGB3", width, height });
  for (let y = 0; y < height; y++) {
    for (let x = 0; x < width; x++) {
      const [u, v] = [x / width, y / height];
      picture.data.set([255 * u, 255 * v, 255 * (1 - u) * (1 - v / 2)], 3 * (y * width + x));
    }
  }
  return picture;
}

/** Runs FFmpeg once on `input`, and returns one result for each string of output arguments. */
export function ffmpeg(input, inputArguments, outputs) {
  const folder = mkdtempSync(join(tmpdir(), "image-"));
  try {
    const paths = outputs.map((_, index) => join(folder, String(index)));
    const tail = outputs.flatMap((output, index) => [...output.split(" "), paths[index]]);
    execFileSync("ffmpeg", ["-v", "error", "-xerror", ...inputArguments.split(" "), "-i", "-", ...tail], { input });
    return paths.map((path) => new Uint8Array(readFileSync(path)));
  } finally {
    rmSync(folder, { recursive: true });
  }
}

export function rawInput(pixelFormat, { width, height }) {
  return `-f rawvideo -pix_fmt ${pixelFormat} -s ${width}x${height}`;
}

/** Without full chroma input, FFmpeg reads past the end of an odd row. */
export const EXACT = "bilinear+accurate_rnd+full_chroma_int+full_chroma_inp";

export function rawOutput(pixelFormat, scale = "", filters = "") {
  return `-vf scale=${scale}flags=${EXACT}${filters} -f rawvideo -pix_fmt ${pixelFormat}`;
}

export function assertClose(actual, expected, { worst, mean }, label = "") {
  assertEquals(actual.length, expected.length, `${label}: ${actual.length} bytes, not ${expected.length}`);
  let [largest, sum] = [0, 0];
  for (let i = 0; i < actual.length; i++) {
    const error = Math.abs(actual[i] - expected[i]);
    largest = Math.max(largest, error);
    sum += error;
  }
  assertLessOrEqual(largest, worst, `${label}: a byte is off by ${largest}`);
  assertLessOrEqual(sum / actual.length, mean, `${label}: bytes are off by ${sum / actual.length} on average`);
}

/** The segments before the scan, as `[code, start, end]`. Written apart from the library's walker. */
export function segmentsOf(jpeg) {
  const segments = [];
  for (let at = 2; segments.at(-1)?.[0] !== 0xda;) {
    segments.push([jpeg[at + 1], at, at += 2 + jpeg[at + 2] * 256 + jpeg[at + 3]]);
  }
  return segments;
}

export function concat(...parts) {
  return Uint8Array.from(parts.flatMap((part) => [...part]));
}

export function withoutHuffmanTables(jpeg) {
  const tables = segmentsOf(jpeg).filter(([code]) => code === 0xc4);
  return jpeg.filter((_, at) => !tables.some(([, start, end]) => at >= start && at < end));
}
