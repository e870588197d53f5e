import type { Field, Format } from "./format.ts";

/** Indexed by the kernel's `enum v4l2_field`, in which 0 leaves the choice to the driver. */
// dprint-ignore
const BY_CODE: readonly (Field | undefined)[] = [
  undefined, "none", "top", "bottom", "interlaced", "seq-tb", "seq-bt", "alternate", "interlaced-tb", "interlaced-bt",
];

/** Every field order. */
export const FIELDS: readonly Field[] = BY_CODE.slice(1) as Field[];

/** The `V4L2_FIELD_*` number, which is `V4L2_FIELD_ANY` for `undefined`. Throws `TypeError` for an unknown name. */
export function fieldCode(field: Field | undefined): number {
  const code = BY_CODE.indexOf(field);
  if (code < 0) throw new TypeError(`The field order ${JSON.stringify(field)} is not one of ${FIELDS.join(", ")}.`);
  return code;
}

/** Names a `V4L2_FIELD_*` number. `V4L2_FIELD_ANY` and unknown numbers give `undefined`. */
export function fieldName(code: number): Field | undefined {
  return BY_CODE[code];
}

/** Whether each buffer holds one field, so that the format's height is half that of a frame. */
export function isSingleField(field: Field | undefined): boolean {
  return field === "top" || field === "bottom" || field === "alternate";
}

/** The height of a whole frame, which is twice the format's where a buffer holds one field. */
export function frameHeight({ height, field }: Pick<Format, "height" | "field">): number {
  return isSingleField(field) ? 2 * height : height;
}

/** The older field of a frame that is just `"interlaced"`. The standard decides, and NTSC is known by its height. */
export function olderField(height: number): "top" | "bottom" {
  return height === 480 || height === 486 ? "bottom" : "top";
}
