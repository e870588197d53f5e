import type { Size } from "../common/size.ts";
import type { Colorimetry } from "./format.ts";
import type { Surface } from "./surface.ts";

/** What JFIF prescribes, whatever a driver says about its compressed frames. */
export const JPEG_COLORIMETRY: Colorimetry = { colorspace: "jpeg", encoding: "bt601", range: "full", transfer: "srgb" };

/** Encodes `GREY` or `YU12` in JPEG's colours, in scratch memory if a side is odd. The file lasts until the next. */
export type JpegEncoder = (planes: Surface, quality: number) => Uint8Array;

/** A JPEG to decode, and where its pixels go. */
export interface Decoding extends Size {
  /** A private copy, whole and with its tables, whose header gives this size. */
  readonly jpeg: Uint8Array;
  /** Whether RGBA is wanted even where the file's own grey or Y'CbCr could be given. */
  readonly preferRgb: boolean;
  /** Memory for pixels of this size in the format that the decoder has chosen. Its padding may be written. */
  surfaceFor(fourcc: string): Surface;
}
