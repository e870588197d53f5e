import { readLong, Struct, writeLong } from "../ffi/abi/struct.ts";
import { readMemory } from "../ffi/pointers.ts";
import { addressOf } from "../ffi/runtime.ts";
import type { Decoding, JpegEncoder } from "./jpeg_codec.ts";
import { optionalLibrary } from "./native.ts";
import { Scratch } from "./scratch.ts";
import { assertAttached, type Surface } from "./surface.ts";

const turbo = optionalLibrary("libturbojpeg.so.0", {
  tjInitCompress: [[], "long"],
  tjInitDecompress: [[], "long"],
  tjDestroy: [["long"], "i32"],
  tjBufSize: [["i32", "i32", "i32"], "long"],
  tjCompressFromYUVPlanes: [["long", "buffer", "i32", "buffer", "i32", "i32", "buffer", "buffer", "i32", "i32"], "i32"],
  tjDecompressHeader3: [["long", "buffer", "long", "buffer", "buffer", "buffer", "buffer"], "i32"],
  tjDecompressToYUVPlanes: [["long", "buffer", "long", "buffer", "i32", "buffer", "i32", "i32"], "i32"],
  tjDecompress2: [["long", "buffer", "long", "buffer", "i32", "i32", "i32", "i32", "i32"], "i32"],
  tjGetErrorStr2: [["long"], "long"],
});

/** Planar formats by libturbojpeg's number for their subsampling. */
const SUBSAMPLINGS = ["YM24", "422P", "YU12", "GREY"];
const PIXEL_FORMAT_RGBA = 7;
const COLORSPACE_YCBCR = 1;
const COLORSPACE_GREY = 2;
const FLAG_NO_REALLOC = 1024;
const FLAG_ACCURATE_DCT = 4096;
const FLAG_LIMIT_SCANS = 32768;
/** After these the library carries on and fills the picture. Many webcams provoke them in every frame. */
const WARNING = /^(Corrupt JPEG data|Invalid SOS parameters|Warning)/;

const coded = new Scratch();

/** libturbojpeg, if the system has version 2.0 or later. */
export function turboCodec(): { encode: JpegEncoder; decode: typeof decode } | undefined {
  return turbo() && { encode, decode };
}

function encode(planes: Surface, quality: number): Uint8Array {
  const library = turbo()!;
  const { width, height } = planes;
  repeatOddEdges(planes);
  const subsampling = SUBSAMPLINGS.indexOf(planes.raw.model === "grey" ? "GREY" : "YU12");
  const output = coded.bytes(library.tjBufSize(width, height, subsampling));
  const [pointers, strides] = planeTables(planes);
  const { bytes: result, view } = new Struct(16);
  writeLong(view, 0, addressOf(output));
  writeLong(view, 8, output.length);
  const flags = FLAG_NO_REALLOC | FLAG_ACCURATE_DCT;
  withHandle(library.tjInitCompress(), "encode", (handle) => {
    const length = result.subarray(8);
    return library.tjCompressFromYUVPlanes(
      handle,
      pointers,
      width,
      strides,
      height,
      subsampling,
      result,
      length,
      quality,
      flags,
    );
  });
  // Native code had only their addresses, so this use is also what keeps the caller's planes alive until now.
  assertAttached(planes);
  return output.subarray(0, readLong(view, 8));
}

/** Gives `undefined` for what it does not take but libjpeg itself does: CMYK, and unusual subsampling. */
function decode({ jpeg, preferRgb, surfaceFor, ...size }: Decoding): Surface | undefined {
  const library = turbo()!;
  const { bytes: header } = new Struct(16);
  const [a, b, c, d] = [0, 4, 8, 12].map((offset) => header.subarray(offset));
  let status = 0;
  withHandle(library.tjInitDecompress(), "decode", (handle) => {
    status = library.tjDecompressHeader3(handle, jpeg, jpeg.length, a!, b!, c!, d!);
    return 0;
  });
  const [width = 0, height = 0, subsampling = 0, colorspace = 0] = new Int32Array(header.buffer, header.byteOffset, 4);
  if (status < 0 || colorspace > COLORSPACE_GREY || width !== size.width || height !== size.height) return undefined;
  const planar = !preferRgb && (colorspace === COLORSPACE_YCBCR || colorspace === COLORSPACE_GREY);
  const surface = surfaceFor((planar && SUBSAMPLINGS[subsampling]) || "AB24");
  const { data, stride } = surface.regions[0]!;
  const [pointers, strides] = planeTables(surface);
  const flags = FLAG_ACCURATE_DCT | FLAG_LIMIT_SCANS;
  withHandle(library.tjInitDecompress(), "decode", (handle) =>
    surface.fourcc === "AB24"
      ? library.tjDecompress2(handle, jpeg, jpeg.length, data, width, stride, height, PIXEL_FORMAT_RGBA, flags)
      : library.tjDecompressToYUVPlanes(handle, jpeg, jpeg.length, pointers, width, strides, height, flags));
  return surface;
}

/** A fresh handle costs microseconds, remembers no tables from another picture, and cannot leak with a Worker. */
function withHandle(handle: number, action: string, call: (handle: number) => number): void {
  const library = turbo()!;
  if (handle === 0) throw new RangeError(`Cannot ${action} the JPEG: out of memory.`);
  try {
    if (call(handle) === 0) return;
    const text = new Uint8Array(200);
    readMemory(library.tjGetErrorStr2(handle), text);
    const message = new TextDecoder().decode(text).split("\0")[0]!;
    if (!WARNING.test(message)) throw new RangeError(`Cannot ${action} the JPEG: ${message}.`);
  } finally {
    library.tjDestroy(handle);
  }
}

/** The arrays of pointers and of strides. Scratch memory is held until the current task ends, so they stay valid. */
function planeTables(surface: Surface): [Uint8Array, Uint8Array] {
  assertAttached(surface);
  const { bytes, view } = new Struct(40);
  surface.regions.forEach(({ data, stride }, index) => {
    writeLong(view, 8 * index, addressOf(data));
    view.setInt32(24 + 4 * index, stride, true);
  });
  return [bytes, bytes.subarray(24)];
}

/** The library reads luma up to an even size. Stale bytes there would ring into the last visible pixels. */
function repeatOddEdges({ regions, width, height }: Surface): void {
  const { data, stride } = regions[0]!;
  if (width % 2 === 1) { for (let at = width; at < height * stride; at += stride) data[at] = data[at - 1]!; }
  if (height % 2 === 1) data.copyWithin(height * stride, (height - 1) * stride, height * stride);
}
