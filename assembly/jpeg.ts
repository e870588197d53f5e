// The scan of a baseline JPEG, grey or 4:2:0. image/wasm_encoder.ts writes the headers and supplies the tables.

import { COEFFICIENTS, transformBlock } from "./dct";

/**
 * Luma and then chroma each have 64 reciprocals of their quantisers, as floats in the order of `COEFFICIENTS`, then 16
 * DC codes and 256 AC codes. A code is its bits with room for the value after them, above 5 bits of their whole length.
 */
const DC_CODES: usize = 256, AC_CODES: usize = DC_CODES + 64, COMPONENT_BYTES: usize = AC_CODES + 1024;

/** The tables of both components, and then the byte offset in `COEFFICIENTS` of each step of the zigzag. */
export const JPEG_TABLES = memory.data(<i32> (2 * COMPONENT_BYTES + 64), 16);
const ZIGZAG = JPEG_TABLES + 2 * COMPONENT_BYTES;

/** For each column of coefficients and each set of its 8 members, the same set in zigzag order. */
const ZIGZAG_SETS = memory.data(8 * 256 * 8, 16);
const LAST_DC = memory.data(12, 4);
const END_OF_BLOCK: usize = 0x00, SIXTEEN_ZEROS: usize = 0xf0;

/** Codes go into 32-bit words with no branch. Putting their bytes in order and escaping them comes later, in bulk. */
let pending: u64 = 0, pendingCount: u32 = 0, nextWord: usize = 0;

/** Begins a picture, once `JPEG_TABLES` is filled. */
export function startScan(): void {
  pendingCount = 0;
  memory.fill(LAST_DC, 0, 12);
  if (load<u64>(ZIGZAG_SETS, 8)) return;
  for (let step: usize = 0; step < 64; step++) {
    const index: usize = load<u8>(ZIGZAG + step) / 2;
    for (let set: usize = 0; set < 256; set++) {
      const entry = ZIGZAG_SETS + 8 * (index / 8 * 256 + set);
      if (set >> (index & 7) & 1) store<u64>(entry, load<u64>(entry) | <u64> 1 << step);
    }
  }
}

function zigzagSet(set: u64, column: usize): u64 {
  return load<u64>(ZIGZAG_SETS + 2048 * column + 8 * <usize> (set >> 8 * column & 255));
}

/** The code for a value after a run of zeros, with the value's own bits in it. */
function codeOf(codes: usize, run: u32, value: i32): u32 {
  const sign = value >> 31, lessOne = value + sign;
  const size = 32 - clz(lessOne ^ sign);
  return load<u32>(codes + 64 * run + 4 * size) | (lessOne & (1 << size) - 1) << 5;
}

function encodeBlock(samples: usize, stride: usize, component: usize): void {
  const tables = JPEG_TABLES + (component ? COMPONENT_BYTES : 0);
  const set = transformBlock(samples, stride, tables);
  let steps = (zigzagSet(set, 0) | zigzagSet(set, 1) | zigzagSet(set, 2) | zigzagSet(set, 3)
    | zigzagSet(set, 4) | zigzagSet(set, 5) | zigzagSet(set, 6) | zigzagSet(set, 7)) & ~1;
  const dc: i32 = load<i16>(COEFFICIENTS);
  let code = codeOf(tables + DC_CODES, 0, dc - load<i32>(LAST_DC + 4 * component));
  store<i32>(LAST_DC + 4 * component, dc);
  let bits = pending, count = pendingCount, word = nextWord;
  // Each turn writes the code that the turn before has chosen. `next` is the first step that is not yet coded.
  for (let next: u32 = 1;;) {
    bits = bits << (code & 31) | code >> 5;
    count += code & 31;
    store<u32>(word, <u32> (bits >> (count & 31)));
    word += count >> 5 << 2;
    count &= 31;
    if (steps) {
      const step = <u32> ctz(steps);
      if (step - next < 16) {
        code = codeOf(tables + AC_CODES, step - next, load<i16>(COEFFICIENTS + load<u8>(ZIGZAG + step)));
        steps &= steps - 1;
        next = step + 1;
      } else {
        code = load<u32>(tables + AC_CODES + 4 * SIXTEEN_ZEROS);
        next += 16;
      }
    } else if (next < 64) {
      code = load<u32>(tables + AC_CODES + 4 * END_OF_BLOCK);
      next = 64;
    } else break;
  }
  pending = bits;
  pendingCount = count;
  nextWord = word;
}

/** Writes one byte of the scan, in which a zero must follow each 0xff. */
function putByte(output: usize, byte: u32): usize {
  store<u16>(output, byte);
  return output + 1 + usize(byte === 0xff);
}

function putWords(words: usize, end: usize, output: usize): usize {
  while (words < end) {
    const vector = v128.load(words);
    if (words + 16 <= end && !v128.any_true(i8x16.eq(vector, i8x16.splat(-1)))) {
      v128.store(output, v128.shuffle<u8>(vector, vector, 3, 2, 1, 0, 7, 6, 5, 4, 11, 10, 9, 8, 15, 14, 13, 12));
      words += 16;
      output += 16;
    } else {
      for (let byte: usize = 0; byte < 4; byte++) output = putByte(output, load<u8>(words + 3 - byte));
      words += 4;
    }
  }
  return output;
}

/**
 * Codes one row of `units` units, each 16 pixels square, or 8 if `cb` is 0 and the picture is grey. The planes must be
 * padded to whole units. `words` is working memory. Returns the new end of `output`.
 */
export function encodeBlocks(
  luma: usize,
  lumaStride: usize,
  cb: usize,
  cr: usize,
  chromaStride: usize,
  units: usize,
  words: usize,
  output: usize,
): usize {
  nextWord = words;
  for (let unit: usize = 0; unit < units; unit++) {
    // One call for all six blocks keeps one copy of the inlined code.
    for (let block: usize = 0; block < <usize> (cb ? 6 : 1); block++) {
      const component = block < 4 ? 0 : block - 3;
      const samples = component
        ? (component === 1 ? cb : cr) + 8 * unit
        : luma + (cb ? 16 : 8) * unit + 8 * (block & 1) + 8 * (block >> 1) * lumaStride;
      encodeBlock(samples, component ? chromaStride : lumaStride, component);
    }
  }
  return putWords(words, nextWord, output);
}

/** Writes the last bits, filled up to a byte with ones. Returns the new end of `output`. */
export function finishScan(output: usize): usize {
  const bits = pending << 7 | 0x7f;
  for (let count = <i32> pendingCount + 7; count >= 8; count -= 8) {
    output = putByte(output, <u32> (bits >> count - 8) & 255);
  }
  return output;
}
