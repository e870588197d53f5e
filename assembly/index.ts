// The pixel kernels, in AssemblyScript. `npm run wasm` compiles them into image/wasm/, and image/kernels.ts types them.
//
// A kernel works on whole vectors, so it may read and write up to 64 bytes past the end of a row.

export { demosaic, mosaic } from "./bayer";
export { hsvToRgb, levels, matrix, rgbToHsv } from "./colour";
export { blend, mirror, transpose } from "./geometry";
export { encodeBlocks, finishScan, JPEG_TABLES, startScan } from "./jpeg";
export { average, extremes, packBits, packBytes, repeatLast, unpack } from "./lines";
export { interleave, yuvToChroma, yuvToLuma, yuvToRgb } from "./yuv";

/** Where the memory that the caller may use begins. */
export const HEAP: usize = __heap_base;
