import type { Size } from "../../common/size.ts";
import { encodeJpeg } from "../../image/mod.ts";
import { jpegPlanes } from "../encoding/renderer.ts";
import { drawText, textSize } from "../encoding/text.ts";

const WORDS = "NO SIGNAL";
const MOST_KEPT = 8;

/** By size. */
const pictures = new Map<string, Uint8Array>();

/**
 * A dark picture that says "no signal". It has the capture's size and is in colour, because players keep the size and
 * the pixel format of the first picture that they see.
 */
export function placeholderPicture({ width, height }: Size): Uint8Array {
  const known = pictures.get(`${width}x${height}`);
  if (known !== undefined) return known;
  const picture = jpegPlanes({ width, height }, (bytes) => new Uint8Array(bytes).fill(128));
  picture.planes[0]!.data.fill(20);
  const dot = Math.max(1, Math.floor(Math.min(width / 80, height / 30)));
  const text = textSize(WORDS, dot);
  drawText(picture, WORDS, {
    left: (width - text.width) >> 1,
    top: (height - text.height) >> 1,
    dot,
    ink: 180,
    paper: 20,
  });
  if (pictures.size >= MOST_KEPT) pictures.clear();
  const jpeg = encodeJpeg(picture);
  pictures.set(`${width}x${height}`, jpeg);
  return jpeg;
}
