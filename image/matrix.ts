import type { RawFormat } from "./bit_layout.ts";
import type { Colorimetry } from "./format.ts";
import type { Surface } from "./surface.ts";

/** For each output, the weights of three inputs, then a constant. */
export type Matrix = readonly (readonly number[])[];

/** The share of red and of blue in luma. */
const LUMA_WEIGHTS: Readonly<Record<Colorimetry["encoding"], readonly [number, number]>> = {
  bt601: [0.299, 0.114],
  bt709: [0.2126, 0.0722],
  bt2020: [0.2627, 0.0593],
  smpte240m: [0.2122, 0.0865],
};

/** In a line, every sample is in the high bits of 16. This is the step from one 8-bit code to the next. */
const CODE = 256;

const NEUTRAL = 128 * CODE;

/** The highest value that a component has in a line. */
export function fullScale({ components }: RawFormat, index: number): number {
  return 0x10000 - 2 ** (16 - (components[index] ?? components[0]!).bits);
}

/** The matrix from one surface's lines to another's. Grey has one row as a target, and one column as a source. */
export function colourMatrix(from: Surface, to: Surface): Matrix {
  // Grey is luma by whichever weights the other side uses.
  const fromEncoding = (from.raw.model === "grey" ? to : from).colorimetry.encoding;
  const toEncoding = (to.raw.model === "grey" && from.raw.model === "yuv" ? from : to).colorimetry.encoding;
  return multiply(fromRgb(to, toEncoding), invert(fromRgb(from, fromEncoding)))
    .slice(0, to.raw.model === "grey" ? 1 : 3)
    .map(([a = 0, b = 0, c = 0, d = 0]) => from.raw.model === "grey" ? [a, 0, 0, d + (b + c) * NEUTRAL] : [a, b, c, d])
    // What is left of a weight that cancels out would cost a line's worth of work.
    .map((row) => row.map((weight) => Math.abs(weight) < 1e-8 ? 0 : weight));
}

/** Black in a line of luma or of a primary, and the distance from there to white. */
function levelsOf({ raw, colorimetry, stretch }: Surface, index: number): [black: number, span: number] {
  const unit = 2 ** (16 - raw.depth);
  if (stretch) return [stretch.low * unit, (stretch.high - stretch.low) * unit];
  return colorimetry.range === "limited" && !raw.hsv ? [16 * CODE, 219 * CODE] : [0, fullScale(raw, index)];
}

/** From R'G'B' between 0 and 1 to the surface's lines. */
function fromRgb(surface: Surface, encoding: Colorimetry["encoding"]): Matrix {
  if (surface.raw.model === "rgb") {
    return [0, 1, 2].map((index) => {
      const [black, span] = levelsOf(surface, index);
      return [0, 0, 0, black].with(index, span);
    });
  }
  const [black, span] = levelsOf(surface, 0);
  const [red, blue] = LUMA_WEIGHTS[encoding];
  const luma = [red, 1 - red - blue, blue];
  const difference = (index: number, primary: number): number[] => {
    const gain = surface.colorimetry.range === "limited" ? 224 * CODE : fullScale(surface.raw, index);
    return [...luma.map((weight, at) => (Number(at === primary) - weight) * gain / (2 - 2 * luma[primary]!)), NEUTRAL];
  };
  return [[...luma.map((weight) => weight * span), black], difference(1, 2), difference(2, 0)];
}

function multiply(outer: Matrix, inner: Matrix): Matrix {
  return outer.map((row) =>
    row.map((value, column) =>
      inner.reduce((sum, other, k) => sum + row[k]! * other[column]!, column === 3 ? value : 0)
    )
  );
}

function invert(matrix: Matrix): Matrix {
  const at = (row: number, column: number): number => matrix[row % 3]![column % 3]!;
  const cofactor = (r: number, c: number): number =>
    at(r + 1, c + 1) * at(r + 2, c + 2) - at(r + 1, c + 2) * at(r + 2, c + 1);
  const axes = [0, 1, 2];
  const determinant = axes.reduce((sum, column) => sum + at(0, column) * cofactor(0, column), 0);
  return axes.map((row) => {
    const weights = axes.map((column) => cofactor(column, row) / determinant);
    return [...weights, -weights.reduce((sum, weight, k) => sum + weight * matrix[k]![3]!, 0)];
  });
}
