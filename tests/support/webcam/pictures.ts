// The webcam's frames: grey bars under a strip that shows the frame's number as 16 black or white blocks of 8 pixels.
// The JPEG and H.264 are written here, from flat blocks, so that the webcam loads no codec and costs little.
import { Buffer } from "node:buffer";

const BLOCK = 8;
const BITS = 16;
const [BLACK, WHITE] = [16, 235];
const MARK = "frame number ";

const barLuma = (x, width) => WHITE - 14 * Math.floor(x * 16 / width);
const stripLuma = (x, width, number) =>
  x >= BITS * BLOCK ? barLuma(x, width) : number >> Math.floor(x / BLOCK) & 1 ? WHITE : BLACK;
const markOf = (number) => Buffer.from(`${MARK}${number};`);

/** The number of a frame of the webcam, from its bytes in YUYV, MJPG or H264. */
export function numberOf(bytes) {
  const text = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  if (bytes[0] !== 0xff && bytes[0] !== 0) return numberShown(bytes, 2);
  const start = text.indexOf(MARK);
  if (start < 0) throw new Error("This frame has no number. If it was encoded again, use numberShown on its pixels.");
  return parseInt(text.toString("latin1", start + MARK.length, start + MARK.length + 12));
}

/** The number that unscaled pixels show. `step` is the bytes from one pixel to the next: 4 for RGBA, 1 for NV12. */
export function numberShown(pixels, step) {
  let number = 0;
  for (let bit = 0; bit < BITS; bit++) if (pixels[(bit * BLOCK + BLOCK / 2) * step] > 128) number |= 1 << bit;
  return number;
}

/** Returns the function that gives the frame with a number. A raw one shows the brightness, and lasts until the next call. */
export function framesOf(mode) {
  if (mode.fourcc === "MJPG") return jpegFrames(mode);
  return mode.fourcc === "H264" ? h264Frames(mode) : rawFrames(mode);
}

function rawFrames({ fourcc, width, height }) {
  const step = { YUYV: 2, BGR3: 3 }[fourcc] ?? 1;
  const greys = fourcc === "BGR3" ? 3 : 1;
  const frame = Buffer.alloc(width * height * (fourcc === "NV12" ? 1.5 : step), 128);
  const paint = (lumaAt) => {
    const row = Buffer.alloc(width * step, 128);
    for (let x = 0; x < width; x++) for (let part = 0; part < greys; part++) row[x * step + part] = lumaAt(x);
    frame.fill(row, 0, height * row.length);
  };
  let painted;
  return (number, brightness) => {
    if (brightness !== painted) paint((x) => Math.min(WHITE, barLuma(x, width) * brightness / 128));
    painted = brightness;
    for (let bit = 0; bit < BITS; bit++) {
      const luma = stripLuma(bit * BLOCK, width, number);
      for (let x = bit * BLOCK; x < (bit + 1) * BLOCK; x++) {
        for (let part = 0; part < greys; part++) frame[x * step + part] = luma;
      }
    }
    for (let y = 1; y < BLOCK; y++) frame.copyWithin(y * width * step, 0, BITS * BLOCK * step);
    return frame;
  };
}

/** A string of 0s and 1s as bytes, with the last filled up by `padding`. */
const pack = (bits, padding) => (bits.match(/.{1,8}/g) ?? []).map((byte) => parseInt(byte.padEnd(8, padding), 2));

/** The standard Huffman codes for the length of a change in luma, which these frames use without stating them. */
const LUMA_LENGTH_CODES = ["00", "010", "011", "100", "101", "110", "1110", "11110", "111110"];
const LUMA_END = "1010";
const UNCHANGED_CHROMA = "0000";

/** Baseline 4:2:2 with a restart after each row of blocks, so that rows can be reused. */
function jpegFrames({ width, height }) {
  const u16 = (value) => [value >> 8, value & 0xff];
  const segment = (marker, body) => Buffer.from([0xff, marker, ...u16(body.length + 2), ...body]);
  const columns = Math.ceil(width / 16);
  const row = (lumaAt) => {
    let bits = "";
    for (let block = 0, last = 128; block < 2 * columns; block++) {
      const change = lumaAt(block * BLOCK) - last;
      const length = 32 - Math.clz32(Math.abs(change));
      const digits = (change < 0 ? change + 2 ** length - 1 : change).toString(2).padStart(length, "0");
      bits += LUMA_LENGTH_CODES[length] + (length ? digits : "") + LUMA_END + UNCHANGED_CHROMA.repeat(block % 2 * 2);
      last += change;
    }
    return Buffer.from(pack(bits, "1").flatMap((byte) => byte === 0xff ? [byte, 0] : byte));
  };
  const head = Buffer.concat([
    segment(0xdb, [0, ...Array(64).fill(8)]),
    segment(0xc0, [8, ...u16(height), ...u16(width), 3, 1, 0x21, 0, 2, 0x11, 0, 3, 0x11, 0]),
    segment(0xdd, u16(columns)),
    segment(0xda, [3, 1, 0, 2, 0x11, 3, 0x11, 0, 63, 0]),
  ]);
  const bars = row((x) => barLuma(x, width));
  const rows = Array.from({ length: Math.ceil(height / BLOCK) - 1 }, (_, y) => [Buffer.of(0xff, 0xd0 + y % 8), bars]);
  const tail = Buffer.concat([...rows.flat(), Buffer.of(0xff, 0xd9)]);
  return (number) =>
    Buffer.concat([
      Buffer.of(0xff, 0xd8),
      segment(0xfe, markOf(number)),
      head,
      row((x) => stripLuma(x, width, number)),
      tail,
    ]);
}

const KEY_FRAME_PERIOD = 15;

/** Baseline H.264 of a grey picture, whose last macroblock is stored raw and holds the number as text. */
function h264Frames({ width, height }) {
  const golomb = (value) => "0".repeat(31 - Math.clz32(value + 1)) + (value + 1).toString(2);
  const golombs = (...values) => values.map(golomb).join("");
  const field = (value, size) => value.toString(2).padStart(size, "0");
  // No unit here has two zero bytes in a row, so none needs escaping.
  const unit = (type, bits, ...rest) => Buffer.concat([Buffer.from([0, 0, 0, 1, type, ...pack(bits, "0")]), ...rest]);
  const [columns, rows] = [Math.ceil(width / 16), Math.ceil(height / 16)];
  const crop = golombs(0, (columns * 16 - width) / 2, 0, (rows * 16 - height) / 2);
  const profile = field(66, 8) + field(0xc0, 8) + field(40, 8);
  const sequenceSet = unit(0x67, `${profile}${golombs(0, 0, 2, 1)}0${golombs(columns - 1, rows - 1)}111${crop}01`);
  const pictureSet = unit(0x68, `${golombs(0, 0)}00${golombs(0, 0, 0)}000${golombs(0, 0, 0)}0001`);
  const greyMacroblock = `${golombs(3, 0, 0)}1`;
  const others = columns * rows - 1;
  let count = 0;
  return (number) => {
    const samples = Buffer.alloc(385, 0x80);
    samples.set(markOf(number));
    const [period, place] = [Math.floor(count / KEY_FRAME_PERIOD), count++ % KEY_FRAME_PERIOD];
    if (place > 0) return unit(0x41, `${golombs(0, 5, 0)}${field(place, 4)}000${golombs(0, others, 30)}`, samples);
    const header = `${golombs(0, 7, 0)}${field(0, 4)}${golomb(period % 2)}00${golomb(0)}`;
    return Buffer.concat([
      sequenceSet,
      pictureSet,
      unit(0x65, header + greyMacroblock.repeat(others) + golomb(25), samples),
    ]);
  };
}
