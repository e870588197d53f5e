// Conversion between any two formats: each row is read into lines, recoloured, and written out again.

import { ALPHA } from "./bit_layout.ts";
import { type Address, Workspace } from "./kernels.ts";
import { lineReader, type Lines, lineWriter, newLine, newLines } from "./lines.ts";
import { colourMatrix, fullScale, type Matrix } from "./matrix.ts";
import type { Surface } from "./surface.ts";

/** What makes the target's lines out of one set of the source's. */
interface Recolouring {
  readonly source: Lines;
  readonly steps: readonly (() => void)[];
  readonly result: Lines;
}

/** Converts between any two convertible surfaces of one size. */
export function convertByLines(from: Surface, to: Surface): void {
  const space = Workspace.open();
  const matrix = colourMatrix(from, to);
  const wanted = [0, 1, 2].filter((column) => matrix.some((row) => row[column] !== 0));
  const read = lineReader(space, from, from.raw.alpha && to.raw.alpha ? [...wanted, ALPHA] : wanted);
  const write = lineWriter(space, to);
  const sets = Array.from({ length: to.raw.groups.at(-1)!.down }, () => recolouring(space, from, to, matrix));
  for (let y = 0; y < from.height; y++) {
    const { source, steps, result } = sets[y % sets.length]!;
    read(y, source);
    for (const step of steps) step();
    write(y, result);
  }
}

function recolouring(space: Workspace, from: Surface, to: Surface, matrix: Matrix): Recolouring {
  const { width } = from;
  const source = newLines(space, width);
  const steps: (() => void)[] = [];
  const made = new Map<string, Address>();

  /** A line that holds `gain` times the samples of `line`, plus `offset`, by as little work as it takes. */
  function scaled(line: Address, gain: number, offset: number): Address {
    if (Math.abs(gain - 1) < 1e-7 && Math.abs(offset) < 0.01) return line;
    const key = `${line} ${gain.toFixed(7)} ${offset.toFixed(2)}`;
    if (made.has(key)) return made.get(key)!;
    const result = newLine(space, width);
    if (gain === 0) new Uint16Array(space.bytes.buffer, result, width).fill(Math.round(offset));
    else steps.push(() => space.kernels.levels(line, result, width, offset / gain, gain));
    made.set(key, result);
    return result;
  }

  const alpha = from.raw.alpha && to.raw.alpha
    ? scaled(source[ALPHA], fullScale(to.raw, ALPHA) / fullScale(from.raw, ALPHA), 0)
    : scaled(0, 0, 0xffff);
  if (matrix.some((row) => row.slice(0, 3).filter(Boolean).length > 1)) {
    const weights = space.put(Float32Array.from({ length: 12 }, (_, at) => matrix[at >> 2]?.[at & 3] ?? 0));
    steps.push(() => space.kernels.matrix(source[0], source[1], source[2], width, weights));
    return { source, steps, result: [source[0], source[1], source[2], alpha] };
  }
  const [first, second = first!, third = first!] = matrix.map((row) => {
    const column = row.slice(0, 3).findIndex(Boolean);
    return scaled(source[column] ?? 0, row[column] ?? 0, row[3]!);
  });
  return { source, steps, result: [first!, second, third, alpha] };
}
