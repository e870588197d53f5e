// The JPEG encoder for machines without libturbojpeg: the headers and tables here, and the scan in assembly/jpeg.ts.
// No WebAssembly build of a JPEG library on npm uses SIMD, and so they take several times as long.

import type { Size } from "../common/size.ts";
import { copyIn } from "./bands.ts";
import { STANDARD_HUFFMAN_SEGMENT } from "./huffman.ts";
import { type Address, Workspace } from "./kernels.ts";
import { END_OF_IMAGE, PREFIX, START_OF_IMAGE, START_OF_SCAN } from "./markers.ts";
import { assertAttached, type Region, type Surface } from "./surface.ts";

/** The quantisers of luma and of chroma at quality 50, row by row, from ITU-T T.81, annex K.1. */
// dprint-ignore
const BASE_QUANTISERS = [[
  16, 11, 10, 16, 24, 40, 51, 61,      12, 12, 14, 19, 26, 58, 60, 55,
  14, 13, 16, 24, 40, 57, 69, 56,      14, 17, 22, 29, 51, 87, 80, 62,
  18, 22, 37, 56, 68, 109, 103, 77,    24, 35, 55, 64, 81, 104, 113, 92,
  49, 64, 78, 87, 103, 121, 120, 101,  72, 92, 95, 98, 112, 100, 103, 99,
], [
  17, 18, 24, 47, 99, 99, 99, 99,      18, 21, 26, 66, 99, 99, 99, 99,
  24, 26, 56, 99, 99, 99, 99, 99,      47, 66, 99, 99, 99, 99, 99, 99,
  ...Array<number>(32).fill(99),
]];

const JFIF = 0xe0, QUANTISATION_TABLES = 0xdb, BASELINE_FRAME = 0xc0;

/** 64 codes of 27 bits. Escaping can double that. */
const MOST_BLOCK_BYTES = 216;

/** The 32-bit words of one component's tables: reciprocals, DC codes and AC codes. */
const TABLE_WORDS = 64 + 16 + 256;

/** What follows from the quality. */
interface Tables {
  readonly quality: number;
  /** For the kernels' `JPEG_TABLES`. */
  readonly bytes: Uint8Array;
  /** The content of the header's segment. */
  readonly quantisers: readonly number[];
}

let latest: Tables | undefined;

/** A `JpegEncoder`. */
export function encodeWithWasm(planes: Surface, quality: number): Uint8Array {
  assertAttached(planes);
  const tables = latest = latest?.quality === quality ? latest : tablesFor(quality);
  const space = Workspace.open();
  const { kernels } = space;
  const grey = planes.regions.length === 1;
  const side = grey ? 8 : 16;
  const units = Math.ceil(planes.width / side);
  const bands = planes.regions.map((region, index) => blockBand(space, region, index > 0 ? 8 : side, units));
  const [luma, cb, cr] = bands as [BlockBand, BlockBand?, BlockBand?];
  const mostBytes = units * (grey ? 1 : 6) * MOST_BLOCK_BYTES + 8;
  const words = space.reserve(mostBytes);
  const header = headerOf(planes, grey, tables);
  const start = space.put(header);
  let end = start + header.length;
  space.bytes.set(tables.bytes, kernels.JPEG_TABLES.value);
  kernels.startScan();
  for (let row = 0; row * side < planes.height; row++) {
    space.extendTo(end + 2 * mostBytes);
    const [y, u, v] = [luma.read(row), cb?.read(row) ?? 0, cr?.read(row) ?? 0];
    end = kernels.encodeBlocks(y, luma.stride, u, v, cb?.stride ?? 0, units, words, end);
  }
  end = kernels.finishScan(end);
  space.bytes.set([PREFIX, END_OF_IMAGE], end);
  return space.bytes.subarray(start, end + 2);
}

/** The samples of one plane for a row of units. */
interface BlockBand {
  readonly stride: number;
  read(unitRow: number): Address;
}

/** Blocks that reach past the picture repeat its edge, which costs the fewest bits and does not ring. */
function blockBand(space: Workspace, region: Region, side: number, units: number): BlockBand {
  const { rowBytes } = region;
  const width = side * units;
  const stride = region.scratch ? region.stride : width;
  const address = space.reserve(side * stride);
  const read = (unitRow: number): Address => {
    const { bytes } = space;
    const rows = Math.min(side, region.rows - unitRow * side);
    copyIn(space, region, unitRow * side, rows, address, stride);
    for (let row = 0, at = address; row < side; row++, at += stride) {
      if (row >= rows) bytes.copyWithin(at, at - stride, at);
      else if (rowBytes < width) bytes.fill(bytes[at + rowBytes - 1]!, at + rowBytes, at + width);
    }
    return address;
  };
  return { stride, read };
}

function headerOf({ width, height }: Size, grey: boolean, { quantisers }: Tables): Uint8Array {
  const segment = (code: number, ...content: number[]): number[] => [
    PREFIX,
    code,
    ...pair(content.length + 2),
    ...content,
  ];
  const pair = (value: number): number[] => [value >> 8, value & 255];
  // A component has a number, its samples per unit and its quantisers, and in the scan a number and its Huffman tables.
  const frame = grey ? [1, 1, 0x11, 0] : [3, 1, 0x22, 0, 2, 0x11, 1, 3, 0x11, 1];
  const scan = grey ? [1, 1, 0x00] : [3, 1, 0x00, 2, 0x11, 3, 0x11];
  return Uint8Array.from([
    ...[PREFIX, START_OF_IMAGE],
    ...segment(JFIF, ...new TextEncoder().encode("JFIF\0"), 1, 1, 0, ...pair(1), ...pair(1), 0, 0),
    ...segment(QUANTISATION_TABLES, ...quantisers),
    ...segment(BASELINE_FRAME, 8, ...pair(height), ...pair(width), ...frame),
    ...STANDARD_HUFFMAN_SEGMENT,
    ...segment(START_OF_SCAN, ...scan, 0, 63, 0),
  ]);
}

/** The index, row by row, of each step of the zigzag. It walks the diagonals up and down in turn. */
function zigzag(): number[] {
  const rank = (index: number): number => {
    const [row, column] = [index >> 3, index & 7];
    return 8 * (row + column) + ((row + column) % 2 === 1 ? row : column);
  };
  return Array.from({ length: 64 }, (_, index) => index).sort((a, b) => rank(a) - rank(b));
}

function tablesFor(quality: number): Tables {
  // This is libjpeg's scale of quality, which everybody knows.
  const percent = quality < 50 ? Math.floor(5000 / quality) : 200 - 2 * quality;
  const bytes = new Uint8Array(2 * 4 * TABLE_WORDS + 64);
  const order = zigzag();
  const byColumn = (index: number): number => 8 * (index & 7) + (index >> 3);
  const dctGain = (frequency: number): number => frequency === 0 ? 1 : Math.SQRT2 * Math.cos(frequency * Math.PI / 16);
  const quantisers = BASE_QUANTISERS.flatMap((base, component) => {
    const scaled = base.map((value) => Math.max(1, Math.min(255, Math.round(value * percent / 100))));
    const reciprocals = new Float32Array(bytes.buffer, 4 * TABLE_WORDS * component, 64);
    scaled.forEach((value, at) => reciprocals[byColumn(at)] = 1 / (8 * value * dctGain(at >> 3) * dctGain(at & 7)));
    return [component, ...order.map((index) => scaled[index]!)];
  });
  bytes.set(order.map((index) => 2 * byColumn(index)), 2 * 4 * TABLE_WORDS);
  fillCodes(new Uint32Array(bytes.buffer));
  return { quality, bytes, quantisers };
}

/** Derives each symbol's code from the counts and symbols in the segment, as a decoder will. */
function fillCodes(words: Uint32Array): void {
  const segment = STANDARD_HUFFMAN_SEGMENT;
  for (let at = 4; at < segment.length;) {
    const table = TABLE_WORDS * (segment[at]! & 1) + (segment[at]! >> 4 ? 64 + 16 : 64);
    const counts = segment.subarray(at + 1, at += 17);
    for (let length = 1, code = 0; length <= 16; length++, code <<= 1) {
      for (const symbol of segment.subarray(at, at += counts[length - 1]!)) {
        const valueBits = symbol & 15;
        words[table + symbol] = code++ << valueBits + 5 | length + valueBits;
      }
    }
  }
}
