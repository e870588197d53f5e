import {
  adjustedShape,
  type Adjustments,
  checkedAdjustments,
  deinterlaces,
  reorients,
  type Shape,
  type SizedAdjustments,
} from "./adjustments.ts";
import { convert, type ConvertOptions, createTarget, type PackedPicture } from "./convert.ts";
import type { Picture } from "./format.ts";
import { JPEG_COLORIMETRY } from "./jpeg_codec.ts";
import { checkedRectangle } from "./layout.ts";
import { startsAsJpeg } from "./markers.ts";
import { inspectJpeg, joinParts, type JpegInfo, repairedJpegParts } from "./mjpeg.ts";
import { isJpeg } from "./raw_formats.ts";
import { Scratch } from "./scratch.ts";
import { assertAttached, scanOf, type Surface } from "./surface.ts";
import { convertibleSurface, haveSameColours, transform } from "./transform.ts";
import { turboCodec } from "./turbojpeg.ts";
import { decodeWithWasm } from "./wasm_decoder.ts";
import { encodeWithWasm } from "./wasm_encoder.ts";

/** How to make a JPEG. */
export interface EncodeJpegOptions<Memory extends ArrayBufferLike = ArrayBuffer> extends SizedAdjustments {
  /** From 1 to 100, on libjpeg's scale. Default: 80. */
  readonly quality?: number;
  /** Memory to use instead of a new array. A `RangeError` gives the size needed if it is too small. */
  readonly into?: Uint8Array<Memory>;
}

/** The picture to make from a JPEG. The default format is RGBA. */
export interface DecodeJpegOptions extends ConvertOptions {
  /** A header that claims more pixels is refused. Default: 8192 squared. */
  readonly maxPixels?: number;
}

/** Pixels as a canvas's `ImageData` has them: red, green, blue and alpha, with no padding. */
export interface RgbaPicture extends PackedPicture {
  /** The width in pixels. */
  readonly width: number;
  /** The height in pixels. */
  readonly height: number;
}

const MAX_PIXELS = 8192 * 8192;

/** libjpeg, and so nearly every program, reads nothing larger. */
const MAX_SIDE = 65500;

const input = new Scratch();
const decoded = new Scratch();
const prepared = new Scratch();

/** Encodes the visible part of a raw picture or frame as a baseline JPEG, grey or 4:2:0. */
export function encodeJpeg<Memory extends ArrayBufferLike = ArrayBuffer>(
  picture: Picture,
  options: EncodeJpegOptions<Memory> = {},
): Uint8Array<Memory> {
  const { quality, into } = options;
  const adjustments = checkedAdjustments(options);
  return deliver([encode(convertibleSurface(picture), adjustments, quality)], into);
}

/** Decodes a JPEG, with or without Huffman tables. Throws `RangeError` if it is truncated, malformed or too large. */
export function decodeJpeg(bytes: Uint8Array, options: DecodeJpegOptions = {}): PackedPicture {
  return decodeAs(bytes, {}, options);
}

/** Decodes a JPEG into the visible part of `target`, converting and scaling as its format demands. */
export function decodeJpegInto(bytes: Uint8Array, target: Picture, adjustments: Adjustments = {}): void {
  const to = convertibleSurface(target);
  const checked = checkedAdjustments(adjustments);
  const { jpeg, info } = admit(bytes, Math.max(MAX_PIXELS, to.width * to.height));
  decodeTo(jpeg, info, to, checked);
}

/**
 * The pixels of a raw or JPEG frame as RGBA, in memory that outlives the frame.
 *
 * ```ts
 * import { open } from "@vb2/v4l2";
 * import { toRgba } from "@vb2/v4l2/image";
 *
 * using camera = await open("virtual:camera");
 * const { data, width, height } = toRgba(await camera.snapshot(), { width: 320 });
 * ```
 *
 * @param frame A frame, or a picture from `pictureOf`.
 * @param options The size to make, adjustments, and memory to reuse.
 * @throws {TypeError} If the format is neither raw nor JPEG.
 * @throws {RangeError} If the bytes are too few, detached or damaged, or a number is out of bounds.
 */
export function toRgba(frame: Picture, options: Omit<DecodeJpegOptions, "format" | "colorimetry"> = {}): RgbaPicture {
  const picture = pixelsOf(frame, { ...options, format: "AB24", colorimetry: { range: "full" } });
  return { ...picture, width: picture.format.width, height: picture.format.height };
}

/**
 * A raw or JPEG frame as a standalone JPEG file, in memory that outlives the frame. A JPEG frame is encoded again only
 * if it must be scaled or adjusted. Otherwise it just gains Huffman tables if it has none.
 *
 * ```ts
 * import { open } from "@vb2/v4l2";
 * import { toJpeg } from "@vb2/v4l2/image";
 *
 * using camera = await open("virtual:camera");
 * const jpeg = toJpeg(await camera.snapshot(), { quality: 90, rotate: 180 });
 * ```
 *
 * @param frame A frame, or a picture from `pictureOf`.
 * @param options The quality, the size to make, adjustments, and memory to reuse.
 * @throws {TypeError} If the format is neither raw nor JPEG.
 * @throws {RangeError} If the bytes are too few or detached, or a number is out of bounds.
 */
export function toJpeg<Memory extends ArrayBufferLike = ArrayBuffer>(
  frame: Picture,
  options: EncodeJpegOptions<Memory> = {},
): Uint8Array<Memory> {
  const bytes = jpegOf(frame);
  if (!bytes) return encodeJpeg(frame, options);
  if (bytes.length === 0) throw new RangeError("The frame is empty, or its memory was detached.");
  const { quality, into } = options;
  const adjustments = checkedAdjustments(options);
  const scan = scanOf(frame);
  const { width, height } = frame.format;
  if (!reshapes({ width, height, ...scan }, adjustments)) return deliver(repairedJpegParts(bytes), into);
  const { jpeg, info } = admit(bytes, MAX_PIXELS);
  return deliver([encode(decode(jpeg, { ...info, ...scan }, false), adjustments, quality)], into);
}

/** A raw or JPEG frame in the raw format that `options` describe. */
export function pixelsOf(frame: Picture, options: DecodeJpegOptions): PackedPicture {
  const bytes = jpegOf(frame);
  return bytes ? decodeAs(bytes, scanOf(frame), options) : convert(frame, options);
}

function jpegOf(frame: Picture): Uint8Array | undefined {
  return isJpeg(frame?.format?.fourcc) ? frame.planes[0]?.data : undefined;
}

function reshapes(source: Shape, adjustments: SizedAdjustments): boolean {
  const { width = source.width, height = source.height } = adjustments;
  const resized = width !== source.width || height !== source.height;
  return resized || reorients(adjustments) || deinterlaces(source, adjustments);
}

function encode(source: Surface, adjustments: SizedAdjustments, quality = 80): Uint8Array {
  if (!Number.isInteger(quality) || quality < 1 || quality > 100) {
    throw new RangeError(`JPEG quality must be a whole number from 1 to 100, not ${quality}.`);
  }
  return (turboCodec()?.encode ?? encodeWithWasm)(jpegPlanes(source, adjustments), quality);
}

/** The source itself if it is what JPEG holds already, and otherwise a conversion of it. */
function jpegPlanes(source: Surface, adjustments: SizedAdjustments): Surface {
  const { width, height } = adjustedShape(source, adjustments);
  checkedRectangle({ left: 0, top: 0, width, height }, width, height);
  if (width > MAX_SIDE || height > MAX_SIDE) {
    throw new RangeError(`A JPEG can have ${MAX_SIDE} pixels a side at most, not ${width}x${height}.`);
  }
  const ready = source.raw.family === "YU12/YM12" && haveSameColours(source, JPEG_COLORIMETRY);
  if (ready && (width | height) % 2 === 0 && !reshapes(source, adjustments)) return source;
  const planes = prepared.surface(source.raw.model === "grey" ? "GREY" : "YU12", { width, height }, JPEG_COLORIMETRY);
  transform(source, planes, adjustments);
  return planes;
}

function decodeAs(bytes: Uint8Array, scan: Partial<Shape>, options: DecodeJpegOptions): PackedPicture {
  const { maxPixels = MAX_PIXELS, ...wanted } = options;
  const adjustments = checkedAdjustments(wanted);
  const { jpeg, info } = admit(bytes, maxPixels);
  const shape = { ...info, ...scan };
  const target = createTarget({ ...shape, fourcc: "AB24", colorimetry: JPEG_COLORIMETRY }, adjustments, wanted);
  decodeTo(jpeg, shape, convertibleSurface(target), adjustments);
  return target;
}

function decodeTo(jpeg: Uint8Array, shape: Shape, to: Surface, adjustments: Adjustments): void {
  const { width, height, fourcc, regions: [region] } = to;
  const isRgba = fourcc === "AB24" && haveSameColours(to, JPEG_COLORIMETRY) && region!.stride === region!.rowBytes;
  assertAttached(to);
  if (isRgba && !reshapes(shape, { ...adjustments, width, height })) decode(jpeg, shape, true, to);
  else transform(decode(jpeg, shape, to.raw.model === "rgb"), to, adjustments);
}

/** Without `rgba` to fill, the pixels last until the next call. */
function decode(jpeg: Uint8Array, shape: Shape, preferRgb: boolean, rgba?: Surface): Surface {
  const { width, height, field, pixelAspect } = shape;
  const surfaceFor = (fourcc: string): Surface => rgba ?? decoded.surface(fourcc, shape, JPEG_COLORIMETRY);
  const job = { jpeg, width, height, preferRgb, surfaceFor };
  return { ...turboCodec()?.decode(job) ?? decodeWithWasm(job), field, pixelAspect };
}

/** Checks a private copy, since a driver or another thread could change the original between check and use. */
function admit(bytes: Uint8Array, maxPixels: number): { jpeg: Uint8Array; info: JpegInfo } {
  const parts = repairedJpegParts(bytes);
  const jpeg = bytes.length > 0 ? joinParts(parts, (size) => input.bytes(size)) : new Uint8Array(0);
  const info = inspectJpeg(jpeg);
  if (jpeg.length > 1 && !startsAsJpeg(jpeg)) {
    throw new RangeError(`These ${bytes.length} bytes are not a JPEG: they do not begin with its start marker.`);
  }
  if (!info) throw new RangeError(`These ${bytes.length} bytes are not a whole JPEG: it is truncated or malformed.`);
  const { width, height, length } = info;
  const claim = `The JPEG's header claims ${width}x${height} pixels`;
  if (!(width * height <= maxPixels)) {
    throw new RangeError(`${claim}, more than the limit of ${maxPixels} (maxPixels).`);
  }
  // Even a blank block of 8 by 8 pixels takes a bit.
  if (width * height > length * 8 * 64) throw new RangeError(`${claim}, which its ${length} bytes cannot hold.`);
  return { jpeg: jpeg.subarray(0, length), info };
}

function deliver<Memory extends ArrayBufferLike>(
  parts: readonly Uint8Array[],
  into?: Uint8Array<Memory>,
): Uint8Array<Memory> {
  return joinParts(parts, (size) => {
    if (into === undefined) return new Uint8Array(size);
    if (!(into instanceof Uint8Array)) throw new TypeError("`into` must be a Uint8Array.");
    if (into.length < size) throw new RangeError(`The JPEG needs ${size} bytes, but \`into\` has ${into.length}.`);
    return into.subarray(0, size);
  }) as Uint8Array<Memory>;
}
