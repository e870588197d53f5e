import type { Size } from "../common/size.ts";
import type { Colorimetry } from "./format.ts";
import type { Surface } from "./surface.ts";

/** What JFIF prescribes, whatever a driver says about its compressed frames. */
export const JPEG_COLORIMETRY: Colorimetry = { colorspace: "jpeg", encoding: "bt601", range: "full", transfer: "srgb" };

/** A JPEG implementation. Results are valid until the next call, and bad data gets a `RangeError`. */
export interface JpegCodec {
  encode(source: Surface, quality: number): Uint8Array;
  /** `jpeg` is a private copy, whole and with its tables, whose header gives `size`. */
  decode(jpeg: Uint8Array, size: Size, preferRgb: boolean): Surface;
}
