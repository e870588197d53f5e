/**
 * Pixel formats, conversion, scaling, JPEG and PNG. Everything is synchronous. It runs in WebAssembly, or in libyuv and
 * libturbojpeg where the system has them and they are faster.
 *
 * @module
 */

import { planeFunctions } from "./libyuv.ts";
import { turboCodec } from "./turbojpeg.ts";

export type { Size } from "../common/size.ts";
export type { Adjustments, Flips, SampleRange, SizedAdjustments } from "./adjustments.ts";
export { convert, convertInto, type ConvertOptions, type PackedPicture, sampleRange, weaveFields } from "./convert.ts";
export { packPicture } from "./copy.ts";
export type { Colorimetry, Field, Format, MemoryPlane, Picture, Plane, Rectangle } from "./format.ts";
export { fourccCode, fourccName, normalizeFourcc } from "./fourcc.ts";
export {
  decodeJpeg,
  decodeJpegInto,
  type DecodeJpegOptions,
  encodeJpeg,
  type EncodeJpegOptions,
  type RgbaPicture,
  toJpeg,
  toRgba,
} from "./jpeg.ts";
export { JpegSplitter, type JpegSplitterOptions } from "./jpeg_splitter.ts";
export { describeFormat, type DescribeFormatOptions, formatSize, pictureOf } from "./layout.ts";
export { inspectJpeg, isCompleteJpeg, type JpegInfo, repairedJpegParts, repairJpeg } from "./mjpeg.ts";
export { toPng } from "./png.ts";
export { bitDepth, isCompressed, isConvertible, isJpeg, isSameKind } from "./raw_formats.ts";

/** Which of the optional system libraries are in use. Without them everything works, but more slowly. */
export function nativeLibraries(): { readonly libyuv: boolean; readonly libturbojpeg: boolean } {
  return { libyuv: planeFunctions() !== undefined, libturbojpeg: turboCodec() !== undefined };
}
