import { convert, describeFormat, type Format, type Picture } from "../../image/mod.ts";
import type { Mode } from "../function/camera.ts";
import { frameBytes, wireFormat } from "../function/formats.ts";

/** A frame, as far as it is needed here. */
type Source = Picture & { readonly data: Uint8Array };

/**
 * Returns the function that gives a frame's bytes as the host expects them in `mode`. Raw pictures have no padding
 * and no fields, and the range and matrix that the descriptors state. A frame that is so already is not copied. The
 * function throws `RangeError` for a compressed frame that cannot be sent.
 */
export function packerFor(mode: Mode): (frame: Source) => Uint8Array {
  const { fourcc, width, height } = mode;
  const size = frameBytes(fourcc, mode);
  if (wireFormat(fourcc).kind !== "uncompressed") return (frame) => checkCompressed(frame, mode, size);
  const wanted = describeFormat({ fourcc, width, height });
  const { range, encoding } = wanted.colorimetry;
  let into: Uint8Array | undefined;
  return (frame) => {
    if (isSameLayout(frame.format, wanted)) return frame.data.subarray(0, size);
    into ??= new Uint8Array(size);
    return convert(frame, { format: fourcc, width, height, colorimetry: { range, encoding }, deinterlace: true, into })
      .data;
  };
}

function isSameLayout(a: Format, b: Format): boolean {
  return a.fourcc === b.fourcc && a.width === b.width && a.height === b.height
    && a.visible.width === b.width && a.visible.height === b.height
    && a.memoryPlanes[0]?.stride === b.memoryPlanes[0]?.stride && (a.field ?? "none") === "none"
    && a.colorimetry.range === b.colorimetry.range && a.colorimetry.encoding === b.colorimetry.encoding;
}

function checkCompressed({ format: { width, height }, data }: Source, mode: Mode, most: number): Uint8Array {
  if (width !== mode.width || height !== mode.height) {
    throw new RangeError(`The camera sends ${mode.fourcc} at ${width}x${height}, not ${mode.width}x${mode.height}.`);
  }
  if (data.length > most) throw new RangeError(`The camera sends ${mode.fourcc} frames of more than ${most} bytes.`);
  return data;
}
