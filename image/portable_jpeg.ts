import jpegJs from "jpeg-js";
import type { Size } from "../common/size.ts";
import { JPEG_COLORIMETRY, type JpegCodec } from "./jpeg_codec.ts";
import { describeFormat, pictureOf } from "./layout.ts";
import { Scratch } from "./scratch.ts";
import { type Surface, surfaceOf } from "./surface.ts";
import { transform } from "./transform.ts";

const pixels = new Scratch();

/** The jpeg-js package. It works in RGBA and does not subsample chroma. */
export const portableCodec: JpegCodec = {
  encode(source, quality) {
    const { width, height } = source;
    const data = pixels.bytes(width * height * 4);
    transform(source, rgbaSurface(data, source));
    const jpeg: Uint8Array = jpegJs.encode({ data, width, height }, quality).data;
    return new Uint8Array(jpeg.buffer, jpeg.byteOffset, jpeg.length);
  },

  decode(jpeg, size) {
    // The size has been checked already. These limits hold the package to it, should it read the header otherwise.
    const megapixels = (size.width + 32) * (size.height + 32) / 1e6;
    const limits = { maxResolutionInMP: megapixels, maxMemoryUsageInMB: 16 + 48 * megapixels };
    try {
      return rgbaSurface(jpegJs.decode(jpeg, { useTArray: true, ...limits }).data, size);
    } catch (cause) {
      throw new RangeError(`Cannot decode the JPEG: ${cause instanceof Error ? cause.message : cause}.`, { cause });
    }
  },
};

function rgbaSurface(data: Uint8Array, { width, height }: Size): Surface {
  return surfaceOf(pictureOf(data, describeFormat({ fourcc: "AB24", width, height, colorimetry: JPEG_COLORIMETRY })));
}
