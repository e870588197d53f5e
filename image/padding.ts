import type { Picture } from "./format.ts";
import type { RawFormat } from "./raw_formats.ts";
import { surfaceOf } from "./surface.ts";

/**
 * Repeats the last visible column and row of a raw picture up to its stored width and height. An encoder codes whole
 * blocks, so anything else there would bleed into the visible edge.
 */
export function repeatEdges(picture: Picture): void {
  const { format, planes } = picture;
  const { left, top, width, height } = format.visible;
  if (left + width === format.width && top + height === format.height) return;
  const shown = surfaceOf(picture);
  const visible = { left, top, width: format.width - left, height: format.height - top };
  surfaceOf({ format: { ...format, visible }, planes }).regions.forEach(({ data, stride, rowBytes, rows }, index) => {
    const { rowBytes: shownBytes, rows: shownRows } = shown.regions[index]!;
    const { bytes } = shown.raw.groups[index]!;
    // A packed group has two lumas, and it is the second that lies on the edge.
    const [inner, outer] = index === 0 && shown.raw.model === "yuv" ? lumaBytes(shown.raw) : [];
    for (let row = 0; row < shownRows; row++) {
      for (let at = row * stride + shownBytes; at < row * stride + rowBytes; at += bytes) {
        data.copyWithin(at, at - bytes, at);
        if (outer !== undefined) data[at + inner!] = data[at + outer]!;
      }
    }
    const last = (shownRows - 1) * stride;
    for (let row = shownRows; row < rows; row++) data.copyWithin(row * stride, last, last + rowBytes);
  });
}

/** Where the 8-bit lumas of a group are. */
function lumaBytes({ components: [luma] }: RawFormat): number[] {
  return luma?.bits === 8 ? luma.fields[0]!.offsets.map((bits) => bits / 8) : [];
}
