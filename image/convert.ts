import {
  adjustedShape,
  type Adjustments,
  checkedAdjustments,
  type SampleRange,
  type Shape,
  type SizedAdjustments,
} from "./adjustments.ts";
import { inheritedColorimetry } from "./colorimetry.ts";
import type { Colorimetry, Format, Picture } from "./format.ts";
import { normalizeFourcc } from "./fourcc.ts";
import { copyField } from "./interlace.ts";
import { describeFormat, formatSize, pictureOf } from "./layout.ts";
import { isStretchable, rangeOf } from "./stretch.ts";
import { assertAttached, type Surface, surfaceOf } from "./surface.ts";
import { assertConvertible, convertibleSurface, transform } from "./transform.ts";

/** The picture to make. Whatever is left out stays as it is in the source. */
export interface ConvertOptions extends SizedAdjustments {
  /** The pixel format, as a V4L2 code or a usual spelling such as `"rgba"`. */
  readonly format?: string;
  /** The range and encoding. Between Y'CbCr formats they are kept; otherwise V4L2's defaults apply. */
  readonly colorimetry?: Partial<Colorimetry>;
  /** Memory to use instead of a new array. It must not overlap the source. */
  readonly into?: Uint8Array;
}

/** A picture with no padding, whose planes lie end to end in one array. */
export interface PackedPicture extends Picture {
  /** All of its bytes. */
  readonly data: Uint8Array;
}

/**
 * Converts, scales and adjusts the visible part of a raw picture or frame.
 *
 * ```ts
 * import { convert, describeFormat, pictureOf } from "@vb2/v4l2/image";
 *
 * const bayer = pictureOf(new Uint8Array(640 * 480), describeFormat({ fourcc: "RGGB", width: 640, height: 480 }));
 * const { data } = convert(bayer, { format: "rgb24", rotate: 90, width: 240 }); // 240x320
 * ```
 *
 * @param source A frame, or a picture from `pictureOf`.
 * @param options The picture to make.
 * @throws {TypeError} If either format is compressed or unknown.
 * @throws {RangeError} If the bytes are too few or detached, or a number is out of bounds.
 */
export function convert(source: Picture, options: ConvertOptions = {}): PackedPicture {
  const from = convertibleSurface(source);
  const adjustments = checkedAdjustments(options);
  const target = createTarget(from, adjustments, options);
  transform(from, convertibleSurface(target), adjustments);
  return target;
}

/**
 * Fills the visible part of `target` from that of `source`, converting and scaling as their formats demand. Padding is
 * left as it is. The two must not overlap.
 */
export function convertInto(source: Picture, target: Picture, adjustments: Adjustments = {}): void {
  transform(convertibleSurface(source), convertibleSurface(target), checkedAdjustments(adjustments));
}

/**
 * The darkest and the brightest sample of a grey, depth or Bayer picture, for `stretch`. In a `Z16` depth picture, 0
 * means "unknown" and does not count. Throws `TypeError` for any other format.
 */
export function sampleRange(picture: Picture): SampleRange {
  const surface = convertibleSurface(picture);
  if (!isStretchable(surface)) throw new TypeError(`${surface.fourcc} is not a grey, depth or Bayer format.`);
  assertAttached(surface);
  return rangeOf(surface);
}

/**
 * Makes one interlaced picture of twice the height from a top and a bottom field, such as two frames in a row of a
 * format whose field order is `"alternate"`. Throws `RangeError` unless they are such a pair.
 */
export function weaveFields(older: Picture, newer: Picture, options: Pick<ConvertOptions, "into"> = {}): PackedPicture {
  const fields = [surfaceOf(older), surfaceOf(newer)] as const;
  const [first, second] = fields.map(({ width, height, raw }) => `${width}x${height} ${raw.family}`);
  const order = fields.map(({ field = "none" }) => field).join(" and ");
  if (order !== "top and bottom" && order !== "bottom and top") {
    throw new RangeError(
      `Weaving takes a top and a bottom field, not ${order}. A frame between them may have been lost.`,
    );
  }
  if (first !== second) throw new RangeError(`Cannot weave a ${first} field with a ${second} one.`);
  const { fourcc, width, height, colorimetry, pixelAspect } = fields[0];
  const field = order === "top and bottom" ? "interlaced-tb" : "interlaced-bt";
  const format = describeFormat({ fourcc, width, height: 2 * height, colorimetry, field, pixelAspect });
  const frame = packedPicture(format, options.into);
  const woven = surfaceOf(frame);
  fields.forEach(assertAttached);
  for (const surface of fields) copyField(surface, woven);
  return frame;
}

/** The unfilled picture that checked adjustments and the other options describe for this source. */
export function createTarget(
  source: Shape & Pick<Surface, "fourcc" | "colorimetry">,
  adjustments: SizedAdjustments,
  { format, colorimetry, into }: ConvertOptions,
): PackedPicture {
  const fourcc = format === undefined ? source.fourcc : normalizeFourcc(format);
  assertConvertible(fourcc);
  const colours = { ...inheritedColorimetry(source.fourcc, source.colorimetry, fourcc), ...colorimetry };
  return packedPicture(describeFormat({ fourcc, ...adjustedShape(source, adjustments), colorimetry: colours }), into);
}

function packedPicture(format: Format, into: Uint8Array = new Uint8Array(formatSize(format))): PackedPicture {
  return { ...pictureOf(into, format), data: into.subarray(0, formatSize(format)) };
}
