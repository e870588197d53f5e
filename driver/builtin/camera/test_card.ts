// The camera's picture. It depends only on the frame's number and the sensor, so two runs give the same bytes.

import type { Format, Picture } from "../../../image/format.ts";
import { type Group, rawFormat } from "../../../image/raw_formats.ts";
import { lumaOf, REGISTERS, type SensorChip } from "./sensor.ts";

const BARS = [0xbfbfbf, 0xbfbf00, 0x00bfbf, 0x00bf00, 0xbf00bf, 0xbf0000, 0x0000bf];
const GREYS = Array.from({ length: 16 }, (_, step) => step * 0x111111);
const RAINBOW = Array.from({ length: 160 }, (_, step) => {
  const wave = (third: number): number => Math.round(140 + 105 * Math.cos(2 * Math.PI * (step / 160 - third / 3)));
  return wave(0) << 16 | wave(1) << 8 | wave(2);
});
const PANEL = 0x10141c;
const UNLIT = 0x1a2130;
const LIT = 0xffffff;

const DIGITS = 6;
/** For each digit, a bit for each of the segments below. */
const SHAPES = [0x3f, 0x06, 0x5b, 0x4f, 0x66, 0x6d, 0x7d, 0x07, 0x7f, 0x6f];
/** Left, top, right and bottom, in a cell of 6 by 11. */
const SEGMENTS = [[1, 0, 5, 1], [5, 1, 6, 5], [5, 6, 6, 10], [1, 10, 5, 11], [0, 6, 1, 10], [0, 1, 1, 5], [1, 5, 5, 6]];

const bits = Array.from({ length: 32 }, () => 0);

export function drawPattern(canvas: Canvas, pattern: number, frame: number): void {
  const { width, height } = canvas.format;
  if (pattern === 0) drawCard(canvas, frame);
  else if (pattern === 3) canvas.fill(0, 0, width, height, 0x808080);
  else canvas.stripes(0, 0, width, height, pattern === 1 ? BARS : GREYS, 0);
}

function drawCard(canvas: Canvas, frame: number): void {
  const { width, height } = canvas.format;
  canvas.stripes(0, 0, width, 0.56 * height, BARS, 0);
  canvas.stripes(0, 0.56 * height, width, 0.63 * height, RAINBOW, frame % RAINBOW.length);
  canvas.stripes(0, 0.63 * height, width, 0.7 * height, GREYS, 0);
  canvas.fill(0, 0.7 * height, width, 0.96 * height, PANEL);
  for (let bit = 0; bit < 32; bit++) bits[bit] = frame >>> (31 - bit) & 1 ? LIT : 0;
  canvas.stripes(0, 0.96 * height, width, height, bits, 0);
  drawCounter(canvas, frame);

  const radius = Math.min(0.09 * height, 0.09 * width);
  const x = radius + (width - 2 * radius) * (1 - Math.abs(frame % 240 / 120 - 1));
  const rise = 1 - (frame % 50 / 25 - 1) ** 2;
  const y = 0.56 * height - radius - rise * (0.53 * height - 2 * radius);
  drawDisc(canvas, x, y, radius, PANEL);
  drawDisc(canvas, x, y, 0.86 * radius, LIT);
}

function drawCounter(canvas: Canvas, frame: number): void {
  const { width, height } = canvas.format;
  const unit = Math.min(0.19 * height / 11, width / (8 * DIGITS + 2));
  const top = 0.83 * height - 5.5 * unit;
  for (let place = 0, rest = frame; place < DIGITS; place++, rest = Math.floor(rest / 10)) {
    const left = width / 2 + (4 * DIGITS - 7 - 8 * place) * unit;
    for (let segment = 0; segment < SEGMENTS.length; segment++) {
      const box = SEGMENTS[segment]!;
      const colour = SHAPES[rest % 10]! >> segment & 1 ? LIT : UNLIT;
      canvas.fill(left + box[0]! * unit, top + box[1]! * unit, left + box[2]! * unit, top + box[3]! * unit, colour);
    }
  }
}

function drawDisc(canvas: Canvas, x: number, y: number, radius: number, colour: number): void {
  for (let row = Math.ceil(y - radius); row + 0.5 < y + radius; row++) {
    const reach = Math.sqrt(radius ** 2 - (row + 0.5 - y) ** 2);
    canvas.fill(x - reach, row, x + reach, row + 1, colour);
  }
}

/**
 * Paints rectangles straight into a picture's own format, as the sensor sees them. It works out one row of each and
 * copies that downwards, so a frame costs little more than clearing it. Colours are 0xRRGGBB.
 */
export class Canvas {
  readonly format: Format;
  readonly #sensor: SensorChip;
  readonly #groups: readonly Group[];
  /** Each colour's group of bytes, for each plane. */
  readonly #inks = new Map<number, number[][]>();
  readonly #single = [0];
  #planes: Picture["planes"] = [];
  #revision = -1;
  #mirrored = false;
  #flipped = false;

  constructor(format: Format, sensor: SensorChip) {
    this.format = format;
    this.#sensor = sensor;
    this.#groups = rawFormat(format.fourcc)!.groups;
  }

  begin({ planes }: Picture): void {
    const sensor = this.#sensor;
    this.#planes = planes;
    if (sensor.revision === this.#revision) return;
    this.#revision = sensor.revision;
    this.#mirrored = sensor.read(REGISTERS.mirror) !== 0;
    this.#flipped = sensor.read(REGISTERS.flip) !== 0;
    this.#inks.clear();
  }

  fill(left: number, top: number, right: number, bottom: number, colour: number): void {
    this.#single[0] = colour;
    this.stripes(left, top, right, bottom, this.#single, 0);
  }

  /** Upright stripes of equal width, starting with `colours[first]`. Edges are in pixels, and may have fractions. */
  stripes(left: number, top: number, right: number, bottom: number, colours: readonly number[], first: number): void {
    const { width, height } = this.format;
    const count = colours.length;
    for (let plane = 0; plane < this.#groups.length; plane++) {
      const { bytes, across, down } = this.#groups[plane]!;
      const { data, stride } = this.#planes[plane]!;
      const firstRow = edge(this.#flipped ? bottom : top, height, down, this.#flipped);
      const endRow = edge(this.#flipped ? top : bottom, height, down, this.#flipped);
      if (firstRow >= endRow) continue;
      const row = firstRow * stride;
      const start = row + edge(left, width, across, this.#mirrored) * bytes;
      let from = start;
      for (let stripe = 1; stripe <= count; stripe++) {
        const x = stripe === count ? right : left + (right - left) * stripe / count;
        const to = row + edge(x, width, across, this.#mirrored) * bytes;
        const ink = this.#ink(colours[(first + stripe - 1) % count]!)[plane]!;
        repeat(data, ink, Math.min(from, to), Math.max(from, to));
        from = to;
      }
      const low = Math.min(start, from);
      const high = Math.max(start, from);
      for (let below = 1; below < endRow - firstRow; below++) data.copyWithin(low + below * stride, low, high);
    }
  }

  #ink(colour: number): number[][] {
    let ink = this.#inks.get(colour);
    if (ink === undefined) this.#inks.set(colour, ink = this.#mix(colour));
    return ink;
  }

  #mix(colour: number): number[][] {
    const [r, g, b] = this.#sensor.see(colour);
    const luma = lumaOf(r, g, b);
    const full = this.format.colorimetry.range === "full";
    const y = Math.round(full ? luma * 255 : 16 + luma * 219);
    const u = Math.round(128 + (b - luma) / 1.772 * (full ? 254 : 224));
    const v = Math.round(128 + (r - luma) / 1.402 * (full ? 254 : 224));
    const { fourcc } = this.format;
    if (fourcc === "RGB3") return [[Math.round(r * 255), Math.round(g * 255), Math.round(b * 255)]];
    return fourcc === "YUYV" ? [[y, u, y, v]] : [[y], [u, v]];
  }
}

/** The boundary between groups that is nearest to a position, counted from the far end if `reversed`. */
function edge(position: number, extent: number, pixelsInGroup: number, reversed: boolean): number {
  const groups = Math.round(Math.min(Math.max(position, 0), extent) / pixelsInGroup);
  return reversed ? Math.ceil(extent / pixelsInGroup) - groups : groups;
}

function repeat(data: Uint8Array, ink: readonly number[], start: number, end: number): void {
  const seeded = Math.min(end, start + 8 * ink.length);
  for (let at = start; at < seeded; at += ink.length) for (let i = 0; i < ink.length; i++) data[at + i] = ink[i]!;
  for (let at = seeded; at < end; at += at - start) data.copyWithin(at, start, Math.min(at, start + end - at));
}
