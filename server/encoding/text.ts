// A line of text on a picture.

import type { Size } from "../../common/size.ts";
import type { Picture } from "../../image/mod.ts";
import { GLYPH_HEIGHT, GLYPH_WIDTH, hasInk } from "./font.ts";

/** Where and how to draw. */
export interface Lettering {
  readonly left: number;
  readonly top: number;
  /** The pixels across one dot of the font. */
  readonly dot: number;
  /** The luma of the letters, and of the box behind them. */
  readonly ink: number;
  readonly paper: number;
}

const twoDigits = (value: number): string => String(value).padStart(2, "0");

/** The fields of strftime that a text may have. */
const FIELDS: Readonly<Record<string, (date: Date) => string>> = {
  "Y": (date) => String(date.getFullYear()),
  "y": (date) => twoDigits(date.getFullYear() % 100),
  "m": (date) => twoDigits(date.getMonth() + 1),
  "d": (date) => twoDigits(date.getDate()),
  "H": (date) => twoDigits(date.getHours()),
  "M": (date) => twoDigits(date.getMinutes()),
  "S": (date) => twoDigits(date.getSeconds()),
  "F": (date) => fillText("%Y-%m-%d", date),
  "T": (date) => fillText("%H:%M:%S", date),
  "z": (date) => /[+-]\d{4}/.exec(date.toTimeString())![0],
  "%": () => "%",
};

/** The words that complete "must be", for a text that `isDrawable` refuses. */
export const DRAWABLE_TEXT = "up to 200 Latin letters, digits and punctuation marks, with no fields but "
  + Object.keys(FIELDS).map((field) => `%${field}`).join(" ");

/** Puts the local time in a text's fields, and drops the accents that the font lacks. */
export function fillText(text: string, date: Date): string {
  return text.normalize("NFD").replace(/\p{M}/gu, "").replace(/%(.?)/g, (_, field) => FIELDS[field]?.(date) ?? "\0");
}

/** Whether the font has every character of a text, and its fields are known. */
export function isDrawable(text: string): boolean {
  return /^[ -~°]{1,200}$/.test(fillText(text, new Date()));
}

/** The size of a text's box, which has a margin of one dot. */
export function textSize(text: string, dot: number): Size {
  return { width: (text.length * (GLYPH_WIDTH + 1) + 1) * dot, height: (GLYPH_HEIGHT + 2) * dot };
}

/** Draws a text in its box on a YU12 picture. What does not fit is cut off. */
export function drawText({ format, planes }: Picture, text: string, { left, top, dot, ink, paper }: Lettering): void {
  const fill = (plane: number, x: number, y: number, { width, height }: Size, value: number): void => {
    const { data, stride } = planes[plane]!;
    const scale = plane === 0 ? 1 : 2;
    const first = (at: number): number => Math.floor(Math.max(0, at) / scale);
    const end = Math.ceil(Math.max(0, Math.min(format.width, x + width)) / scale);
    const bottom = Math.ceil(Math.min(format.height, y + height) / scale);
    for (let row = first(y); row < bottom; row++) data.fill(value, row * stride + first(x), row * stride + end);
  };
  [paper, 128, 128].forEach((value, plane) => fill(plane, left, top, textSize(text, dot), value));
  const square = { width: dot, height: dot };
  for (let index = 0; index < text.length; index++) {
    const x = left + (1 + index * (GLYPH_WIDTH + 1)) * dot;
    for (let row = 0; row < GLYPH_HEIGHT; row++) {
      for (let column = 0; column < GLYPH_WIDTH; column++) {
        if (hasInk(text[index]!, column, row)) fill(0, x + column * dot, top + (1 + row) * dot, square, ink);
      }
    }
  }
}

/** Draws a text in the top left corner of a YU12 picture, at a size that suits the picture. */
export function drawCaption(picture: Picture, text: string): void {
  const { width, height } = picture.format;
  const dot = Math.max(1, Math.min(Math.round(height / 270), Math.floor(width / textSize(text, 1).width)));
  drawText(picture, text, { left: 0, top: 0, dot, ink: 255, paper: 0 });
}
