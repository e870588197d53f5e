/** Every marker is this byte and a code. */
export const PREFIX = 0xff;
export const HUFFMAN_TABLES = 0xc4;
export const START_OF_IMAGE = 0xd8;
export const END_OF_IMAGE = 0xd9;
export const START_OF_SCAN = 0xda;

/** Whether the bytes begin with a start marker. */
export function startsAsJpeg(bytes: Uint8Array): boolean {
  return bytes[0] === PREFIX && bytes[1] === START_OF_IMAGE;
}

/** Whether the code is one of the thirteen that begin a frame header. */
export function startsFrame(code: number): boolean {
  return code >> 4 === 0xc && code !== HUFFMAN_TABLES && code !== 0xc8 && code !== 0xcc;
}

/**
 * The position of the next marker that shapes the file, or -1. Like decoders, it passes over stray bytes, fill bytes,
 * escaped data and restart markers.
 */
export function nextMarker(bytes: Uint8Array, from: number): number {
  for (let at = bytes.indexOf(PREFIX, from); at >= 0 && at + 1 < bytes.length; at = bytes.indexOf(PREFIX, at + 1)) {
    const code = bytes[at + 1]!;
    if (code > 0x01 && code !== PREFIX && (code & 0xf8) !== 0xd0) return at;
  }
  return -1;
}

/** The big-endian number at `at`. */
export function wordAt(bytes: Uint8Array, at: number): number {
  return bytes[at]! << 8 | bytes[at + 1]!;
}

/** The position just past the segment whose marker is at `at`. */
export function segmentEnd(bytes: Uint8Array, at: number): number {
  return at + 2 + Math.max(2, wordAt(bytes, at + 2));
}
