import type { Picture } from "./format.ts";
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
    for (let row = 0; row < shownRows; row++) {
      const end = row * stride + rowBytes;
      for (let at = row * stride + shownBytes; at < end; at++) data[at] = data[at - bytes]!;
    }
    const last = (shownRows - 1) * stride;
    for (let row = shownRows; row < rows; row++) data.copyWithin(row * stride, last, last + rowBytes);
  });
}
