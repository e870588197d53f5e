import { STANDARD_HUFFMAN_SEGMENT } from "./huffman.ts";
import {
  END_OF_IMAGE,
  HUFFMAN_TABLES,
  nextMarker,
  PREFIX,
  segmentEnd,
  START_OF_IMAGE,
  START_OF_SCAN,
  startsAsJpeg,
  startsFrame,
  wordAt,
} from "./markers.ts";

/** What the markers of a whole JPEG say. */
export interface JpegInfo {
  /** The width that the header claims. */
  readonly width: number;
  /** The height that the header claims. */
  readonly height: number;
  /** 1 for grey, 3 for colour, 4 for CMYK. */
  readonly components: number;
  /** Bytes up to and including the last end marker. The rest is padding. */
  readonly length: number;
  /** False for the frames of webcams that leave the standard tables out. */
  readonly hasHuffmanTables: boolean;
}

/** Where the last `walkHeader` found things. It is reused, so that checking a frame allocates nothing. */
const header = { frame: 0, scan: 0, hasHuffmanTables: false };

function walkHeader(bytes: Uint8Array): boolean {
  if (!(bytes instanceof Uint8Array)) throw new TypeError("Expected a JPEG in a Uint8Array, such as frame.data.");
  if (!startsAsJpeg(bytes)) return false;
  header.frame = 0;
  header.hasHuffmanTables = false;
  for (let at = nextMarker(bytes, 2); at >= 0; at = nextMarker(bytes, segmentEnd(bytes, at))) {
    const code = bytes[at + 1]!;
    const end = segmentEnd(bytes, at);
    if (code === START_OF_IMAGE || code === END_OF_IMAGE || end > bytes.length) return false;
    if (code === START_OF_SCAN) {
      header.scan = at;
      return header.frame > 0;
    }
    if (code === HUFFMAN_TABLES) header.hasHuffmanTables = true;
    if (startsFrame(code)) {
      if (header.frame > 0 || end - at < 13 || wordAt(bytes, at + 5) === 0 || wordAt(bytes, at + 7) === 0) return false;
      header.frame = at;
    }
  }
  return false;
}

/** Coded data never holds an end marker, so a search from the back reads only the padding of a good frame. */
function wholeLength(bytes: Uint8Array): number {
  if (!walkHeader(bytes)) return 0;
  const data = segmentEnd(bytes, header.scan);
  for (let at = bytes.lastIndexOf(END_OF_IMAGE); at > data + 1; at = bytes.lastIndexOf(END_OF_IMAGE, at - 1)) {
    if (bytes[at - 1] === PREFIX) return at + 1;
  }
  return 0;
}

/** Whether the bytes hold a JPEG from its start marker to its end marker. Anything may follow. Nothing is decoded. */
export function isCompleteJpeg(bytes: Uint8Array): boolean {
  return wholeLength(bytes) > 0;
}

/** Reads the markers of a JPEG. Gives `undefined` where `isCompleteJpeg` gives false. */
export function inspectJpeg(bytes: Uint8Array): JpegInfo | undefined {
  const length = wholeLength(bytes);
  if (length === 0) return undefined;
  const { frame, hasHuffmanTables } = header;
  const components = bytes[frame + 9]!;
  return { width: wordAt(bytes, frame + 7), height: wordAt(bytes, frame + 5), components, length, hasHuffmanTables };
}

/**
 * The pieces that make a standalone JPEG when written in order: `bytes` alone, or its two halves around the standard
 * Huffman tables if it has none. The picture is not copied. Bytes that are not a JPEG come back as they are.
 */
export function repairedJpegParts(bytes: Uint8Array): Uint8Array[] {
  if (!walkHeader(bytes) || header.hasHuffmanTables) return [bytes];
  return [bytes.subarray(0, header.scan), STANDARD_HUFFMAN_SEGMENT.slice(), bytes.subarray(header.scan)];
}

/** A copy with the standard Huffman tables added, or `bytes` itself when nothing is missing. */
export function repairJpeg<Memory extends ArrayBufferLike>(
  bytes: Uint8Array<Memory>,
): Uint8Array<Memory | ArrayBuffer> {
  const parts = repairedJpegParts(bytes);
  return parts.length === 1 ? bytes : joinParts(parts);
}

/** Copies parts end to end into new memory, or into that from `allocate`. */
export function joinParts<Whole extends Uint8Array = Uint8Array<ArrayBuffer>>(
  parts: readonly Uint8Array[],
  allocate: (size: number) => Whole = (size) => new Uint8Array(size) as Whole,
): Whole {
  const whole = allocate(parts.reduce((size, part) => size + part.length, 0));
  let at = 0;
  for (const part of parts) {
    whole.set(part, at);
    at += part.length;
  }
  return whole;
}
