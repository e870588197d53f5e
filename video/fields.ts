// Files hold interlaced video as whole frames whose rows take turns. V4L2 has seven other ways.

import { packPicture } from "../image/copy.ts";
import { isSingleField } from "../image/field.ts";
import type { Field, Format, Picture } from "../image/format.ts";
import { describeFormat, formatSize, isCompressed, pictureOf } from "../image/layout.ts";
import { isConvertible } from "../image/mod.ts";

/** A picture, and when it was taken if that is known. Every `Frame` is one. */
export interface TimedPicture extends Picture {
  /** Microseconds on any clock. */
  readonly timestamp?: number;
}

/** Makes pictures whose field order is absent, `"interlaced-tb"` or `"interlaced-bt"`. */
export class FieldWeaver {
  readonly #onUnpaired: () => void;
  #first: (TimedPicture & { readonly sequence?: number }) | undefined;

  constructor(onUnpaired: () => void) {
    this.#onUnpaired = onUnpaired;
  }

  /** Gives nothing for the first field of a pair. */
  push(frame: TimedPicture & { readonly sequence?: number }): TimedPicture | undefined {
    const { format, planes, timestamp, sequence } = frame;
    const { field = "none", pixelAspect = { width: 1, height: 1 } } = format;
    const withFormat = (changes: Partial<Format>): TimedPicture => ({
      format: { ...format, ...changes },
      planes,
      timestamp,
    });
    const canWeave = isConvertible(format.fourcc) && !isCompressed(format.fourcc);
    if (field === "alternate" && canWeave) {
      const older = olderField(2 * format.visible.height);
      const first = this.#first;
      this.#first = undefined;
      // Both fields of a frame have the same sequence number.
      if (first && frame.field !== older && first.sequence === sequence && isSameSize(first.format, format)) {
        return { ...weave(first, frame, older), timestamp: first.timestamp };
      }
      if (first) this.#onUnpaired();
      if (frame.field !== older) this.#onUnpaired();
      else this.#first = { ...pictureOf(packPicture(frame), packed(format, 1)), timestamp, sequence };
      return undefined;
    }
    if (isSingleField(field)) {
      return withFormat({ field: undefined, pixelAspect: { ...pixelAspect, height: 2 * pixelAspect.height } });
    }
    if (field === "interlaced") return withFormat({ field: interlaced(olderField(format.visible.height)) });
    if (!field.startsWith("seq") || !canWeave) return frame;
    return { ...weave(half(frame, 0), half(frame, 1), field === "seq-tb" ? "top" : "bottom"), timestamp };
  }
}

/** Where V4L2 leaves the order to the standard, NTSC is known by its number of lines. */
function olderField(height: number): "top" | "bottom" {
  return height === 480 || height === 486 ? "bottom" : "top";
}

function interlaced(older: "top" | "bottom"): Field {
  return older === "top" ? "interlaced-tb" : "interlaced-bt";
}

function isSameSize(a: Format, b: Format): boolean {
  return a.fourcc === b.fourcc && a.visible.width === b.visible.width && a.visible.height === b.visible.height;
}

function packed({ fourcc, visible: { width, height }, colorimetry, pixelAspect }: Format, fields: number): Format {
  return describeFormat({ fourcc, width, height: fields * height, colorimetry, pixelAspect });
}

/** One of the two fields that lie one after the other in each plane. */
function half({ format, planes }: Picture, index: number): Picture {
  const { height, visible } = format;
  return {
    format: {
      ...format,
      height: height >> 1,
      visible: { ...visible, top: visible.top >> 1, height: visible.height >> 1 },
    },
    planes: planes.map(({ data, stride }) => ({
      data: data.subarray(index * (data.length / stride >> 1) * stride),
      stride,
    })),
  };
}

function weave(first: Picture, second: Picture, older: "top" | "bottom"): Picture {
  const format = { ...packed(first.format, 2), field: interlaced(older) };
  const frame = pictureOf(new Uint8Array(formatSize(format)), format);
  (older === "top" ? [first, second] : [second, first]).forEach((field, parity) => {
    pictureOf(packPicture(field), packed(field.format, 1)).planes.forEach(({ data, stride }, index) => {
      const target = frame.planes[index]!.data;
      for (let at = 0; 2 * at + parity * stride < target.length; at += stride) {
        target.set(data.subarray(at, at + stride), 2 * at + parity * stride);
      }
    });
  });
  return frame;
}
