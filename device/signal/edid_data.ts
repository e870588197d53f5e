// The bytes of an EDID: reading them from a file's content, and making those of a plain HDMI display.

import { show } from "../../common/options.ts";

export const BLOCK_SIZE = 128;
const HEADER = [0, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0];

/** For each built-in display: its CTA-861 mode numbers, best first, and the detailed timing of the first. */
const DISPLAYS = {
  // 720p60, 720p50, 640x480p60.
  "720p": { modes: [4, 19, 1], clock: 74_250, across: [1280, 370, 110, 40], down: [720, 30, 5, 5] },
  // 1080p at 60, 50, 30, 25 and 24, and then the above.
  "1080p": {
    modes: [16, 31, 34, 33, 32, 4, 19, 1],
    clock: 148_500,
    across: [1920, 280, 88, 44],
    down: [1080, 45, 4, 5],
  },
} as const;

/** A 1.3 EDID with one CTA-861 extension: progressive modes in RGB or Y'CbCr, and no audio. */
export function builtInEdid(name: keyof typeof DISPLAYS): Uint8Array {
  const { modes, clock, across: [width, hBlank, hPorch, hSync], down: [height, vBlank, vPorch, vSync] } =
    DISPLAYS[name];
  const split = (a: number, b: number): number[] => [a & 0xff, b & 0xff, (a >> 8 << 4) | (b >> 8)];
  const edid = new Uint8Array(2 * BLOCK_SIZE);
  edid.set([
    ...HEADER,
    ...[0x31, 0xd8, height & 0xff, height >> 8, 0, 0, 0, 0, 0, 30], // Maker "LNX", product, serial number, year
    ...[1, 3, 0x80, 64, 36, 120, 0x0e], // Version, digital input, centimetres, gamma 2.2, sRGB with a preferred mode
    ...[0xee, 0x91, 0xa3, 0x54, 0x4c, 0x99, 0x26, 0x0f, 0x50, 0x54], // The primaries of sRGB
    ...[0x20, 0, 0, ...Array(16).fill(1)], // Of the old computer modes, only 640x480
    ...[clock / 10 & 0xff, clock / 10 >> 8, ...split(width, hBlank), ...split(height, vBlank)],
    ...[hPorch, hSync, vPorch << 4 | vSync, 0, ...split(640, 360), 0, 0, 0x1e], // Sync, millimetres, polarities
    ...descriptor(0xfd, [23, 61, 26, 68, Math.ceil(clock / 10_000), 0, 0x0a]), // Limits in Hz, kHz and 10 MHz
    ...descriptor(0xfc, [...new TextEncoder().encode(`V4L2 ${name}\n`)]),
    ...descriptor(0x10, Array(13).fill(0)),
    1,
  ]);
  const blocks = [
    ...[0x40 | modes.length, ...modes],
    ...[0x65, 0x03, 0x0c, 0x00, 0x10, 0x00], // HDMI, at address 1.0.0.0
    ...[0xe2, 0x00, 0x4a], // The source may choose the RGB range, and nothing is overscanned
  ];
  edid.set([2, 3, 4 + blocks.length, 0xb1, ...blocks], BLOCK_SIZE);
  return withChecksums(edid);
}

/** One of the 18-byte descriptors that are no timing, padded with spaces. */
function descriptor(tag: number, data: number[]): number[] {
  return [0, 0, 0, tag, 0, ...data, ...Array(13 - data.length).fill(0x20)];
}

/**
 * Reads the content of an EDID file, for `device.edid.set`. A block's wrong checksum is corrected, as the files that
 * come with HDMI boards need.
 *
 * @param content The EDID itself, or hexadecimal text as `v4l2-ctl` and `edid-decode` print it, or as a C array.
 * @throws {TypeError} If it is neither.
 * @throws {RangeError} If it is cut short.
 */
export function parseEdid(content: Uint8Array | string): Uint8Array {
  if (typeof content !== "string" && !(content instanceof Uint8Array)) {
    throw new TypeError(`An EDID file's content is a Uint8Array or a string, not ${show(content)}.`);
  }
  const edid = typeof content !== "string" && hasHeader(content) ? new Uint8Array(content) : readHex(textOf(content));
  if (!hasHeader(edid)) throw new TypeError("This is no EDID: one starts with the bytes 00 ff ff ff ff ff ff 00.");
  const least = BLOCK_SIZE * (1 + (edid[BLOCK_SIZE - 2] ?? 0));
  if (edid.length < least || edid.length % BLOCK_SIZE !== 0) {
    throw new RangeError(`This EDID has ${edid.length} bytes, but needs whole blocks of 128, and ${least} at least.`);
  }
  return withChecksums(edid);
}

/** Sets each block's last byte so that the block adds up to 0. */
function withChecksums(edid: Uint8Array): Uint8Array {
  for (let end = BLOCK_SIZE; end <= edid.length; end += BLOCK_SIZE) {
    edid[end - 1] = edid.subarray(end - BLOCK_SIZE, end - 1).reduce((rest, byte) => rest - byte, 0);
  }
  return edid;
}

function hasHeader(bytes: Uint8Array): boolean {
  return HEADER.every((byte, index) => bytes[index] === byte);
}

/** Windows saves text as UTF-16 too. Only ASCII matters here, so dropping the zero bytes reads either byte order. */
function textOf(content: Uint8Array | string): string {
  return typeof content === "string"
    ? content
    : String.fromCodePoint(...content.subarray(0, 1 << 16).filter((byte) => byte > 0 && byte < 0x80));
}

/** The first run of lines that hold only hexadecimal bytes. What comes before and after it is commentary. */
function readHex(text: string): Uint8Array {
  let digits = "";
  for (const line of text.split(/[\r\n]+/)) {
    const bare = line.replace(/(#|\/\/).*|^.*\{|\}.*|\b0x|[\s,]/gi, "");
    if (/^([\da-f]{2})*$/i.test(bare)) digits += bare;
    else if (digits !== "") break;
  }
  return Uint8Array.from(digits.match(/../g) ?? [], (pair) => parseInt(pair, 16));
}
