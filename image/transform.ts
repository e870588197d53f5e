// Chooses the steps from one surface to another, and who takes each: libyuv, or the WebAssembly kernels.

import { type Adjustments, deinterlaces, isQuarterTurn, reorients } from "./adjustments.ts";
import { copyRegion } from "./copy.ts";
import type { Picture } from "./format.ts";
import { firstField } from "./interlace.ts";
import { convertWithLibyuv, resampleWithLibyuv } from "./libyuv_convert.ts";
import { convertByLines } from "./line_convert.ts";
import { isConvertible, isJpeg, rawFormat } from "./raw_formats.ts";
import { type Geometry, resample } from "./resample.ts";
import { Scratch } from "./scratch.ts";
import { stretched } from "./stretch.ts";
import { assertAttached, type Surface, surfaceOf } from "./surface.ts";
import { convertYuv } from "./yuv_convert.ts";

const before = new Scratch();
const after = new Scratch();

/** Throws a `TypeError` unless pictures can be converted from and to this format. */
export function assertConvertible(fourcc: string): void {
  if (isConvertible(fourcc)) return;
  const advice = isJpeg(fourcc)
    ? "Use decodeJpeg, encodeJpeg, toRgba or toJpeg for it."
    : "Use an uncompressed format, such as YUYV, NV12 or RGB3.";
  throw new TypeError(`Cannot convert pictures from or to ${fourcc}. ${advice}`);
}

/** The checked visible part of a picture that can be converted. */
export function convertibleSurface(picture: Picture): Surface {
  if (picture?.format) assertConvertible(picture.format.fourcc);
  const surface = surfaceOf(picture);
  assertConvertible(surface.fourcc);
  return surface;
}

/** Fills one surface from another, whatever their formats, colours and sizes. */
export function transform(source: Surface, to: Surface, adjustments: Adjustments = {}): void {
  assertAttached(source);
  assertAttached(to);
  const field = deinterlaces(source, adjustments) ? firstField(source) : undefined;
  const from = stretched(field?.surface ?? source, adjustments);
  if (!field && !reorients(adjustments) && from.width === to.width && from.height === to.height) {
    return recode(from, to);
  }
  const geometry = { ...geometryOf(adjustments), field };
  const fourcc = resamplingFormat(from, to, geometry);
  // If the target is in that format itself, its colours come with the first step, and the last step falls away.
  const direct = fourcc === to.fourcc;
  const full = from.stretch !== undefined || from.raw.hsv || from.raw.model !== rawFormat(fourcc)!.model;
  const colorimetry = direct
    ? to.colorimetry
    : full
    ? { ...from.colorimetry, range: "full" as const }
    : from.colorimetry;
  const planes = before.surface(fourcc, from, colorimetry);
  const scaled = direct ? to : after.surface(fourcc, to, colorimetry);
  recode(from, planes);
  if (!resampleWithLibyuv(planes, scaled, geometry)) resample(planes, scaled, geometry);
  if (!direct) recode(scaled, to);
}

function geometryOf(adjustments: Adjustments): Geometry {
  const { flipHorizontal, flipVertical, rotate } = adjustments;
  return {
    reverseColumns: Boolean(flipHorizontal) !== (rotate === 180 || rotate === 270),
    reverseRows: Boolean(flipVertical) !== (rotate === 90 || rotate === 180),
    transpose: isQuarterTurn(adjustments),
  };
}

/** A format in which each component can be filtered by itself, with all the detail that can reach the target. */
function resamplingFormat(from: Surface, to: Surface, { transpose }: Geometry): string {
  const { model, alpha, depth, groups } = from.raw;
  const deep = to.raw.depth > 8 && (depth > 8 || from.stretch !== undefined);
  if (model === "grey") return deep ? "Y16" : "GREY";
  if (model === "rgb") return deep ? "~rgb" : "AB24";
  if (deep) return "~yuv";
  if (alpha && to.raw.alpha) return "YUVA";
  // The last chroma sample of an odd row covers one pixel, so mirroring or scaling its plane would shift the colours.
  if ((from.width | from.height | to.width | to.height) % 2 === 0) {
    const { across, down } = groups.at(-1)!;
    const enlarged = to.width * to.height > 2 * from.width * from.height;
    if (down === 2 || to.raw.groups.at(-1)!.down === 2 && !enlarged) return "YU12";
    if (across === 2 && !transpose) return "422P";
  }
  return to.raw.model === "rgb" && to.raw.depth <= 8 ? "AB24" : "YM24";
}

/** Whether equal samples of two surfaces mean equal colours. */
export function haveSameColours({ raw, colorimetry: a, stretch }: Surface, b: Surface["colorimetry"]): boolean {
  const sameEncoding = raw.model !== "yuv" || a.encoding === b.encoding;
  return !stretch && sameEncoding && a.range === b.range && (!raw.hsv || a.hueSteps === b.hueSteps);
}

function recode(from: Surface, to: Surface): void {
  if (from.raw.family === to.raw.family && haveSameColours(from, to.colorimetry)) {
    from.regions.forEach((region, index) => copyRegion(region, to.regions[index]!));
  } else if (!convertWithLibyuv(from, to) && !convertYuv(from, to)) {
    convertByLines(from, to);
  }
}
