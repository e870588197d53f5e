import { Buffer } from "node:buffer";
import { crc32, deflateSync } from "node:zlib";
import { convert, decodeJpeg, isJpeg, type Picture } from "../../image/mod.ts";

const SIGNATURE = Uint8Array.of(0x89, 0x50, 0x4e, 0x47, 0x0d, 0x0a, 0x1a, 0x0a);
const BIT_DEPTH = 8;
const TRUE_COLOUR = 2;
const FILTER_UP = 2;

/** The parts of a PNG file that holds a raw or JPEG picture as 8-bit RGB. */
export function pngParts(picture: Picture): Uint8Array[] {
  const rgb = { format: "RGB3", colorimetry: { range: "full" } } as const;
  const { data, format: { width, height } } = isJpeg(picture.format.fourcc)
    ? decodeJpeg(picture.planes[0]!.data, rgb)
    : convert(picture, rgb);
  const stride = 3 * width;
  const rows = new Uint8Array(data.length + height);
  for (let from = 0, to = 0; from < data.length; from++) {
    if (from % stride === 0) rows[to++] = FILTER_UP;
    rows[to++] = data[from]! - (from < stride ? 0 : data[from - stride]!);
  }
  const header = Buffer.concat([word(width), word(height), Uint8Array.of(BIT_DEPTH, TRUE_COLOUR, 0, 0, 0)]);
  return [SIGNATURE, ...chunk("IHDR", header), ...chunk("IDAT", deflateSync(rows)), ...chunk("IEND")];
}

function chunk(name: string, content: Uint8Array = new Uint8Array(0)): Uint8Array[] {
  const body = Buffer.concat([Buffer.from(name), content]);
  return [word(content.length), body, word(crc32(body))];
}

function word(value: number): Uint8Array {
  return Uint8Array.of(value >>> 24, value >>> 16, value >>> 8, value);
}
