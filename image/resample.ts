// Scales, flips and turns planes with assembly/geometry.ts, which can only blend rows. To blend columns, a band of rows
// is transposed, and for a quarter turn it then stays so.

import { copyIn, copyOut, inputStride } from "./bands.ts";
import { type Address, Workspace } from "./kernels.ts";
import type { Region, Surface } from "./surface.ts";

/** Mirrorings, and then perhaps an exchange of rows with columns. Together they make every flip and quarter turn. */
export interface Geometry {
  readonly reverseColumns: boolean;
  readonly reverseRows: boolean;
  readonly transpose: boolean;
  /** For a source that is one field: how much of its height the frame covers, and its shift, in its own rows. */
  readonly field?: { readonly share: number; readonly shift: number };
}

/** For each output, the first input that it covers, their count, and as many weights. */
interface Taps {
  readonly words: Int32Array;
  readonly wordsEach: number;
}

const BAND_ROWS = 16;

/** Fills one surface from another of the same format, whose pixels have 1, 2, 4 or 8 bytes in each plane. */
export function resample(from: Surface, to: Surface, geometry: Geometry): void {
  from.regions.forEach((region, index) => {
    resampleRegion(region, to.regions[index]!, from.raw.groups[index]!.bytes, from.raw.depth > 8, geometry);
  });
}

function resampleRegion(from: Region, to: Region, pixel: number, deep: boolean, geometry: Geometry): void {
  const space = Workspace.open();
  const { blend, mirror, transpose } = space.kernels;
  const width = from.rowBytes / pixel;
  const [columns, rows] = geometry.transpose ? [to.rows, to.rowBytes / pixel] : [to.rowBytes / pixel, to.rows];
  const wholeTiles = (count: number): number => Math.ceil(count / BAND_ROWS) * BAND_ROWS;
  const bandStride = wholeTiles(width) * pixel, columnBytes = BAND_ROWS * pixel;
  const toStride = Math.max(to.scratch ? to.stride : 0, wholeTiles(to.rowBytes / pixel) * pixel);
  const blendRows = rowBlender(space, from, tapsOf(from.rows, rows, geometry.reverseRows, geometry.field), deep);
  const across = tapsOf(width, columns, geometry.reverseColumns);
  const acrossTaps = space.put(across.words);
  const band = space.reserve(BAND_ROWS * bandStride);
  const turned = space.reserve(wholeTiles(width) * columnBytes);
  const blended = space.reserve(wholeTiles(columns) * columnBytes);
  const result = space.reserve((geometry.transpose ? to.rows : BAND_ROWS) * toStride);
  const blendColumns = (target: Address, stride: number): void => {
    transpose(band, bandStride, turned, columnBytes, width, BAND_ROWS, pixel);
    blend(turned, columnBytes, target, stride, columnBytes, columns, acrossTaps, 4 * across.wordsEach, deep);
  };
  for (let top = 0; top < rows; top += BAND_ROWS) {
    const count = Math.min(BAND_ROWS, rows - top);
    if (geometry.transpose) {
      blendRows(top, count, band, bandStride);
      blendColumns(result + top * pixel, toStride);
      continue;
    }
    if (columns !== width) {
      blendRows(top, count, band, bandStride);
      blendColumns(blended, columnBytes);
      transpose(blended, columnBytes, result, toStride, BAND_ROWS, columns, pixel);
    } else if (geometry.reverseColumns) {
      blendRows(top, count, band, bandStride);
      mirror(band, bandStride, result, toStride, from.rowBytes, count, pixel);
    } else blendRows(top, count, result, toStride);
    copyOut(space, result, toStride, to, top, count);
  }
  if (geometry.transpose) copyOut(space, result, toStride, to, 0, to.rows);
}

/** Returns a function that makes `count` output rows from `top` on, bringing in just the rows that they cover. */
function rowBlender(
  space: Workspace,
  from: Region,
  { words, wordsEach }: Taps,
  deep: boolean,
): (top: number, count: number, to: Address, toStride: number) => void {
  const stride = inputStride(from);
  const outputs = words.length / wordsEach;
  const taps = space.put(words);
  const address = space.reserve(Math.min(from.rows, Math.ceil(BAND_ROWS * from.rows / outputs) + wordsEach) * stride);
  return (top, count, to, toStride) => {
    const [first, last] = [top * wordsEach, (top + count - 1) * wordsEach];
    const start = Math.min(words[first]!, words[last]!);
    const end = Math.max(words[first]! + words[first + 1]!, words[last]! + words[last + 1]!);
    copyIn(space, from, start, end - start, address, stride);
    const rowZero = address - start * stride;
    space.kernels.blend(rowZero, stride, to, toStride, from.rowBytes, count, taps + 4 * first, 4 * wordsEach, deep);
  };
}

/** Weighs inputs by how much of a window they fill: area averaging when shrinking, and linear when enlarging. */
function tapsOf(inputs: number, outputs: number, reversed: boolean, { share, shift } = { share: 1, shift: 0 }): Taps {
  const ratio = inputs * share / outputs;
  const window = Math.max(1, ratio);
  const wordsEach = 2 + Math.ceil(window) + 1;
  const words = new Int32Array(outputs * wordsEach);
  const weights = new Float32Array(words.buffer);
  for (let output = 0, at = 0; output < outputs; output++, at += wordsEach) {
    const centre = ((reversed ? outputs - 1 - output : output) + 0.5) * ratio + shift;
    const low = Math.max(0, Math.min(inputs - window, centre - window / 2));
    const start = words[at] = Math.floor(low + 1e-9);
    const count = words[at + 1] = Math.ceil(low + window - 1e-9) - start;
    for (let tap = 0; tap < count; tap++) {
      weights[at + 2 + tap] = (Math.min(start + tap + 1, low + window) - Math.max(start + tap, low)) / window;
    }
  }
  return { words, wordsEach };
}
