// Files hold interlaced video as whole frames whose rows take turns. V4L2 has seven other ways.

import { packedFormat, packPicture } from "../image/copy.ts";
import { isSingleField, olderField } from "../image/field.ts";
import type { Field, Format, Picture } from "../image/format.ts";
import { pictureOf } from "../image/layout.ts";
import { isConvertible, weaveFields } from "../image/mod.ts";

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
    const canWeave = isConvertible(format.fourcc);
    if (field === "alternate" && canWeave) {
      const older = olderField(2 * format.visible.height);
      const first = this.#first;
      this.#first = undefined;
      // Both fields of a frame have the same sequence number.
      if (first && frame.field !== older && first.sequence === sequence && isSameSize(first.format, format)) {
        return { ...weaveFields(first, frame), timestamp: first.timestamp };
      }
      if (first) this.#onUnpaired();
      if (frame.field !== older) this.#onUnpaired();
      else this.#first = { ...pictureOf(packPicture(frame), packedFormat(format)), field: older, timestamp, sequence };
      return undefined;
    }
    if (isSingleField(field)) {
      return withFormat({ field: undefined, pixelAspect: { ...pixelAspect, height: 2 * pixelAspect.height } });
    }
    if (field === "interlaced") return withFormat({ field: interlaced(olderField(format.visible.height)) });
    if (!field.startsWith("seq") || !canWeave) return frame;
    const [older, newer] = field === "seq-tb" ? ["top", "bottom"] as const : ["bottom", "top"] as const;
    return { ...weaveFields(half(frame, 0, older), half(frame, 1, newer)), timestamp };
  }
}

function interlaced(older: "top" | "bottom"): Field {
  return older === "top" ? "interlaced-tb" : "interlaced-bt";
}

function isSameSize(a: Format, b: Format): boolean {
  return a.fourcc === b.fourcc && a.visible.width === b.visible.width && a.visible.height === b.visible.height;
}

/** One of the two fields that lie one after the other in each plane. */
function half({ format, planes }: Picture, index: number, field: Field): Picture {
  const { height, visible } = format;
  return {
    format: {
      ...format,
      field,
      height: height >> 1,
      visible: { ...visible, top: visible.top >> 1, height: visible.height >> 1 },
    },
    planes: planes.map(({ data, stride }) => ({
      data: data.subarray(index * (data.length / stride >> 1) * stride),
      stride,
    })),
  };
}
