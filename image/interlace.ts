import { copyRegion } from "./copy.ts";
import { isSingleField } from "./field.ts";
import type { Region, Surface } from "./surface.ts";

/** One field as a surface, and where its rows lie in their frame. */
export interface FieldView {
  readonly surface: Surface;
  /** How much of the field's height the frame covers, which is less than all if the frame's height is odd. */
  readonly share: number;
  /** In the field's own rows: each is centred a quarter of a row above or below the two frame rows that it spans. */
  readonly shift: number;
}

/** Every second row of a region, from row `first` on. */
function everyOtherRow({ data, stride, rowBytes, rows }: Region, first: number): Region {
  return { data: data.subarray(first * stride), stride: 2 * stride, rowBytes, rows: Math.ceil((rows - first) / 2) };
}

/** The field of an interlaced surface that begins first in memory. */
export function firstField(whole: Surface): FieldView {
  const { field, raw } = whole;
  const shift = field === "alternate" ? 0 : field === "bottom" || field === "seq-bt" ? -0.25 : 0.25;
  if (isSingleField(field)) return { surface: whole, share: 1, shift };
  const height = Math.ceil(whole.height / 2);
  const regions = whole.regions.map((region, index) => {
    if (field !== "seq-tb" && field !== "seq-bt") return everyOtherRow(region, 0);
    // Where fields follow each other, the visible part of the first begins only half as far down.
    const { down } = raw.groups[index]!;
    const { data, stride, rowBytes } = region;
    const rows = Math.ceil(height / down);
    const skipped = Math.floor(whole.top / down) - Math.floor(whole.top / 2 / down);
    const start = data.byteOffset - skipped * stride;
    return { data: new Uint8Array(data.buffer, start, (rows - 1) * stride + rowBytes), stride, rowBytes, rows };
  });
  return { surface: { ...whole, height, regions }, share: whole.height / 2 / height, shift };
}

/** Copies a field into the even or the odd rows of a frame of the same format. */
export function copyField(field: Surface, frame: Surface): void {
  field.regions.forEach((region, index) => {
    const target = everyOtherRow(frame.regions[index]!, Number(field.field === "bottom"));
    // Fields of odd height have a row of chroma more between them than their frame has.
    copyRegion({ ...region, rows: target.rows }, target);
  });
}
