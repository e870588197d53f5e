// Pictures the plain way: one sample at a time, in floating point. Only the table of formats is the library's, and
// formats.test.ts and vivid.kernel.ts check that against FFmpeg and the kernel.

import { rawFormat } from "../../image/raw_formats.ts";

const WEIGHTS = {
  bt601: [0.299, 0.114],
  bt709: [0.2126, 0.0722],
  bt2020: [0.2627, 0.0593],
  smpte240m: [0.2122, 0.0865],
};

const clamp = (value, low, high) => Math.max(low, Math.min(high, value));

/** A grid of `valueAt(x, y)`, as rows. */
export function grid(width, height, valueAt) {
  return Array.from({ length: height }, (_, y) => Array.from({ length: width }, (_, x) => valueAt(x, y)));
}

/** The code of a component at a visible pixel, bit by bit. */
export function codeAt({ format, planes }, index, x, y) {
  const { components, groups, bigEndian } = rawFormat(format.fourcc);
  const { plane, fields } = components[index];
  const { bytes, across, down } = groups[plane];
  const [column, row] = [format.visible.left + x, format.visible.top + y];
  const start = Math.floor(row / down) * planes[plane].stride + Math.floor(column / across) * bytes;
  let code = 0;
  for (const { bits, offsets } of fields) {
    const offset = offsets[Math.floor(column % across * offsets.length / across)];
    for (let count = 0; count < bits; count++) {
      const bit = offset + (bigEndian ? count : bits - 1 - count);
      code = 2 * code + (planes[plane].data[start + (bit >> 3)] >> (bigEndian ? 7 - bit % 8 : bit % 8) & 1);
    }
  }
  return code;
}

/** The code of black, or of neutral chroma, and the codes from there to white. */
function scaleOf({ fourcc, colorimetry }, index) {
  const { model, components, hsv } = rawFormat(fourcc);
  const { bits } = components[index] ?? components[0];
  const isChroma = model === "yuv" && (index === 1 || index === 2);
  const limited = colorimetry.range === "limited" && index < 3 && !hsv;
  const span = limited ? (isChroma ? 224 : 219) * 2 ** (bits - 8) : 2 ** bits - 1;
  return [isChroma ? 2 ** (bits - 1) : limited ? 2 ** (bits - 4) : 0, span];
}

function colourOfSite(mosaic, x, y) {
  return "rgb".indexOf(mosaic[2 * (y & 1) + (x & 1)]);
}

function hsvToRgb([hue, saturation, value], steps) {
  const sixths = hue * 255 / steps * 6 % 6, rest = sixths % 1;
  const [p, q, t] = [1, rest, 1 - rest].map((share) => value * (1 - saturation * share));
  return [[value, t, p], [q, value, p], [p, value, t], [p, q, value], [t, p, value], [value, p, q]][Math.floor(sixths)];
}

/** Red, green, blue and alpha from 0 to 1, not clamped. */
export function colours(picture) {
  const { format } = picture;
  const { model, mosaic, hsv, alpha } = rawFormat(format.fourcc);
  const { width, height } = format.visible;
  const valueAt = (index, x, y) => {
    const [zero, span] = scaleOf(format, index);
    return (codeAt(picture, index, x, y) - zero) / span;
  };
  const mirrored = (at, size) => clamp(at < 0 ? 1 : at >= size ? size - 2 : at, 0, size - 1);
  const nearestMean = (colour, x, y) => {
    if (colourOfSite(mosaic, x, y) === colour) return valueAt(0, x, y);
    const sites = grid(3, 3, (dx, dy) => [x + dx - 1, y + dy - 1]).flat()
      .filter((site) => colourOfSite(mosaic, ...site) === colour);
    return sites.reduce((sum, [u, v]) => sum + valueAt(0, mirrored(u, width), mirrored(v, height)), 0) / sites.length;
  };
  return grid(width, height, (x, y) => {
    const opacity = alpha ? valueAt(3, x, y) : 1;
    if (mosaic) return [...[0, 1, 2].map((colour) => nearestMean(colour, x, y)), 1];
    if (model === "grey") return [...Array(3).fill(valueAt(0, x, y)), 1];
    const values = [0, 1, 2].map((index) => valueAt(index, x, y));
    if (model === "rgb") return [...hsv ? hsvToRgb(values, format.colorimetry.hueSteps) : values, opacity];
    const [luma, cb, cr] = values, [kr, kb] = WEIGHTS[format.colorimetry.encoding];
    const [red, blue] = [luma + cr * (2 - 2 * kr), luma + cb * (2 - 2 * kb)];
    return [red, (luma - kr * red - kb * blue) / (1 - kr - kb), blue, opacity];
  });
}

/** The unrounded codes that a component may have at a pixel. Shared chroma is a mean, clamped before or after. */
export function expectedCodes(pixels, format, index, x, y, encoding = format.colorimetry.encoding) {
  const { model, mosaic, groups, components } = rawFormat(format.fourcc);
  const [zero, span] = scaleOf(format, index);
  const [kr, kb] = WEIGHTS[encoding];
  const { bits } = components[index];
  const codeOf = (x, y) => {
    const pixel = pixels[Math.min(y, pixels.length - 1)][Math.min(x, pixels[0].length - 1)];
    const luma = kr * pixel[0] + (1 - kr - kb) * pixel[1] + kb * pixel[2];
    const values = model === "rgb"
      ? pixel
      : [luma, (pixel[2] - luma) / (2 - 2 * kb), (pixel[0] - luma) / (2 - 2 * kr), pixel[3]];
    return zero + span * values[mosaic ? colourOfSite(mosaic, x, y) : index];
  };
  const { across, down } = model === "yuv" && index % 3 > 0 ? groups.at(-1) : { across: 1, down: 1 };
  const codes = grid(across, down, (dx, dy) => codeOf(x - x % across + dx, y - y % down + dy)).flat();
  const mean = (codes) => codes.reduce((sum, code) => sum + code) / codes.length;
  // A line has 16 bits, so a shallower sample can be a little above its highest code until it is rounded.
  const within = (code, highest = 2 ** bits - 1) => clamp(code, 0, highest);
  return [within(mean(codes.map((code) => within(code, 2 ** bits - 2 ** (bits - 16))))), within(mean(codes))];
}

/** Flips, and then turns clockwise. */
export function reoriented(pixels, { flipHorizontal, flipVertical, rotate = 0 }) {
  let result = pixels.map((row) => flipHorizontal ? row.toReversed() : row);
  if (flipVertical) result = result.toReversed();
  for (let turned = 0; turned < rotate; turned += 90) {
    const rows = result;
    result = grid(rows.length, rows[0].length, (x, y) => rows[rows.length - 1 - x][y]);
  }
  return result;
}

/** Each result is the mean of the area that it covers, widened to one pixel if it is smaller, and kept inside. */
export function scaled(pixels, width, height) {
  const shares = (at, outputs, inputs) => {
    const size = Math.max(1, inputs / outputs);
    const low = clamp((at + 0.5) * inputs / outputs - size / 2, 0, inputs - size);
    return Array.from({ length: inputs }, (_, i) => [i, (Math.min(i + 1, low + size) - Math.max(i, low)) / size])
      .filter(([, share]) => share > 0);
  };
  return grid(width, height, (x, y) => {
    const sum = [0, 0, 0, 0];
    for (const [row, down] of shares(y, height, pixels.length)) {
      for (const [column, across] of shares(x, width, pixels[0].length)) {
        pixels[row][column].forEach((value, index) => sum[index] += value * across * down);
      }
    }
    return sum;
  });
}
