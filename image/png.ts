import process from "node:process";
import type { SizedAdjustments } from "./adjustments.ts";
import type { PackedPicture } from "./convert.ts";
import type { Picture } from "./format.ts";
import { pixelsOf } from "./jpeg.ts";
import { joinParts } from "./mjpeg.ts";
import { rawFormat } from "./raw_formats.ts";

const SIGNATURE = Uint8Array.of(0x89, 0x50, 0x4e, 0x47, 0x0d, 0x0a, 0x1a, 0x0a);
const GREYSCALE = 0, TRUE_COLOUR = 2;
const FILTER_UP = 2;

/**
 * A raw or JPEG frame as a PNG file, grey or RGB. A format of more than 8 bits gives 16, scaled up to that range, so
 * the samples of `Y16` and `Z16` come out exactly as they are.
 *
 * ```ts
 * import { open } from "@vb2/v4l2";
 * import { toPng } from "@vb2/v4l2/image";
 *
 * using camera = await open("virtual:camera");
 * const png = toPng(await camera.snapshot());
 * ```
 *
 * @param frame A frame, or a picture from `pictureOf`.
 * @param options The size to make, and adjustments.
 * @throws {TypeError} If the format is neither raw nor JPEG.
 * @throws {RangeError} If the bytes are too few, detached or damaged, or a number is out of bounds.
 */
export function toPng(frame: Picture, options: SizedAdjustments = {}): Uint8Array<ArrayBuffer> {
  const raw = rawFormat(frame?.format?.fourcc);
  const [grey, deep] = [raw?.model === "grey", (raw?.depth ?? 8) > 8];
  const format = grey ? (deep ? "Y16" : "GREY") : deep ? "RGB6" : "RGB3";
  const pixels = pixelsOf(frame, { ...options, format, colorimetry: { range: "full" } });
  const { width, height, pixelAspect } = pixels.format;
  // Importing zlib would slow the start of every program that never writes a PNG.
  const { crc32, deflateSync } = process.getBuiltinModule("node:zlib");
  const chunk = (name: string, ...content: Uint8Array[]): Uint8Array[] => {
    const body = joinParts([new TextEncoder().encode(name), ...content]);
    return [word(body.length - 4), body, word(crc32(body))];
  };
  const kind = Uint8Array.of(deep ? 16 : 8, grey ? GREYSCALE : TRUE_COLOUR, 0, 0, 0);
  // The chunk counts pixels per unit, so the wider pixel has the smaller number.
  const density = pixelAspect && Math.max(pixelAspect.width, pixelAspect.height) < 2 ** 31
    ? chunk("pHYs", word(pixelAspect.height), word(pixelAspect.width), Uint8Array.of(0))
    : [];
  return joinParts([
    SIGNATURE,
    ...chunk("IHDR", word(width), word(height), kind),
    ...density,
    ...chunk("IDAT", deflateSync(filteredRows(pixels, deep))),
    ...chunk("IEND"),
  ]);
}

/** Each row as its difference from the row above, with the high byte of a deep sample first. */
function filteredRows({ data, format: { height } }: PackedPicture, deep: boolean): Uint8Array {
  const stride = data.length / height, swap = Number(deep);
  const rows = new Uint8Array(data.length + height);
  for (let start = 0, to = 0; start < data.length; start += stride) {
    rows[to++] = FILTER_UP;
    for (let at = start; at < start + stride; at++) {
      rows[to++] = data[at ^ swap]! - (start > 0 ? data[(at ^ swap) - stride]! : 0);
    }
  }
  return rows;
}

function word(value: number): Uint8Array {
  return Uint8Array.of(value >>> 24, value >>> 16, value >>> 8, value);
}
