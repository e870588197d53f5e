// Reads the rows of any format into lines, and writes them from lines. A line holds one component of each pixel of a
// row, in the high bits of 16. Bayer and HSV rows are red, green and blue as lines.

import { InputBand, OutputBand } from "./bands.ts";
import { ALPHA } from "./bit_layout.ts";
import type { Address, Workspace } from "./kernels.ts";
import { byteRecipe, componentsIn, type Pass, readingPasses, stepOf, writingPasses } from "./recipes.ts";
import type { Surface } from "./surface.ts";

/** The lines of a row, by component. */
export type Lines = readonly [Address, Address, Address, Address];

/** Fills or empties the lines of row `y`. Rows come in order. */
export type RowStep = (y: number, lines: Lines) => void;

/** Reserves a line. */
export function newLine(space: Workspace, width: number): Address {
  return space.reserve(2 * width);
}

/** Reserves a line for each component. */
export function newLines(space: Workspace, width: number): Lines {
  return [newLine(space, width), newLine(space, width), newLine(space, width), newLine(space, width)];
}

const recipes = new Map<string, unknown>();

function remembered<Recipe>(key: string, make: () => Recipe): Recipe {
  if (!recipes.has(key)) recipes.set(key, make());
  return recipes.get(key) as Recipe;
}

function placed(space: Workspace, passes: readonly Pass[]): (Omit<Pass, "recipe"> & { recipe: Address })[] {
  return passes.map((pass) => ({ ...pass, recipe: space.put(pass.recipe) }));
}

/** Reads the samples of some components as they are stored. */
export function sampleReader(space: Workspace, from: Surface, wanted: readonly number[]): RowStep {
  const { fourcc, raw, width, regions } = from;
  const { unpack } = space.kernels;
  const bands = regions.map((region) => new InputBand(space, region));
  const passes = wanted.flatMap((index) => {
    const { plane } = raw.components[index]!;
    const group = raw.groups[plane]!;
    return placed(space, remembered(`read ${fourcc} ${index}`, () => readingPasses(raw, index)))
      .map((pass) => ({ ...pass, band: bands[plane]!, step: stepOf(group), down: group.down }));
  });
  return (y, lines) => {
    for (const { band, down, step, component, recipe, shift } of passes) {
      unpack(band.row(y / down | 0), step, lines[component]!, width, recipe, shift);
    }
  };
}

/** Reads at least the `wanted` components. */
export function lineReader(space: Workspace, from: Surface, wanted: readonly number[]): RowStep {
  if (from.raw.mosaic) return mosaicReader(space, from);
  if (!from.raw.hsv) return sampleReader(space, from, wanted);
  const read = sampleReader(space, from, [0, 1, 2]);
  return (y, lines) => {
    read(y, lines);
    space.kernels.hsvToRgb(lines[0], lines[1], lines[2], from.width, from.colorimetry.hueSteps!);
  };
}

/** Which of red and blue row `y` of a mosaic has, as a component's index, and whether it begins with green. */
function mosaicRow(pattern: string, y: number): { own: 0 | 2; greenFirst: boolean } {
  const [first, second] = y % 2 === 0 ? [pattern[0], pattern[1]] : [pattern[2], pattern[3]];
  return { own: first === "r" || second === "r" ? 0 : 2, greenFirst: first === "g" };
}

function mosaicReader(space: Workspace, from: Surface): RowStep {
  const { width, height, raw } = from;
  const read = sampleReader(space, from, [0]);
  const ring = [0, 1, 2].map((): Lines => [newLine(space, width), 0, 0, 0]);
  const rows = [mosaicRow(raw.mosaic!, 0), mosaicRow(raw.mosaic!, 1)];
  const lineOf = (y: number): Address => ring[y % 3]![0];
  read(0, ring[0]!);
  return (y, lines) => {
    if (y + 1 < height) read(y + 1, ring[(y + 1) % 3]!);
    // Beyond an edge, the row on the other side has the right colours.
    const above = y > 0 ? y - 1 : Math.min(1, height - 1), below = y + 1 < height ? y + 1 : above;
    const { own, greenFirst } = rows[y % 2]!;
    const other = lines[2 - own]!;
    space.kernels.demosaic(lineOf(above), lineOf(y), lineOf(below), lines[own], lines[1], other, width, greenFirst);
  };
}

/** Writes a picture from lines. The lines of rows that share chroma must all last until the last of those rows. */
export function lineWriter(space: Workspace, to: Surface): RowStep {
  const { raw, width } = to;
  const write = sampleWriter(space, to);
  if (!raw.mosaic && !raw.hsv) return write;
  const [a, b, c] = newLines(space, width);
  return (y, lines) => {
    if (raw.mosaic) {
      const { own, greenFirst } = mosaicRow(raw.mosaic, y);
      space.kernels.mosaic(lines[own], lines[1], a, width, greenFirst);
    } else {
      space.kernels.rgbToHsv(lines[0], lines[1], lines[2], a, b, c, width, to.colorimetry.hueSteps!);
    }
    write(y, [a, b, c, lines[ALPHA]]);
  };
}

function sampleWriter(space: Workspace, to: Surface): RowStep {
  const { raw, width, height } = to;
  const { average, repeatLast } = space.kernels;
  const { across, down } = raw.groups.at(-1)!;
  const planes = to.regions.map((_, plane) => planeWriter(space, to, plane));
  const subsampled = raw.model === "yuv" && across > 1;
  const [cb, cr, spare] = newLines(space, width);
  const sharers: Lines[] = [];
  const meanOf = (component: 1 | 2, result: Address): void => {
    // The last row stands in for those that the picture lacks.
    const line = (row: number): Address => sharers[Math.min(row, sharers.length - 1)]![component];
    if (down <= 2) return average(line(0), line(1), result, width, across);
    average(line(0), line(1), result, width + 3, 1);
    average(line(2), line(3), spare, width + 3, 1);
    average(result, spare, result, width, across);
  };
  return (y, lines) => {
    if (width % across > 0) { for (const line of lines) repeatLast(line, width); }
    if (!subsampled) return planes.forEach((write) => write(y, lines));
    sharers.push(lines);
    if (sharers.length < down && y + 1 < height) return planes[0]!(y, lines);
    meanOf(1, cb);
    meanOf(2, cr);
    sharers.length = 0;
    const shared: Lines = [lines[0], cb, cr, lines[ALPHA]];
    planes.forEach((write, plane) => write(plane > 0 ? y / down | 0 : y, shared));
  };
}

function planeWriter(space: Workspace, { fourcc, raw, width, regions }: Surface, plane: number): RowStep {
  const { packBits, packBytes } = space.kernels;
  const region = regions[plane]!;
  const band = new OutputBand(space, region);
  const step = stepOf(raw.groups[plane]!);
  const bytes = remembered(`bytes ${fourcc} ${plane}`, () => byteRecipe(raw, plane));
  let pack: (row: Address, lines: Lines) => void;
  if (bytes) {
    const recipe = space.put(bytes);
    const [a = 0, b = a, c, d = c ?? a] = componentsIn(raw, plane);
    pack = (row, lines) =>
      packBytes(row, step, width, recipe, lines[a]!, lines[b]!, c === undefined ? 0 : lines[c]!, lines[d]!);
  } else {
    const passes = placed(space, remembered(`write ${fourcc} ${plane}`, () => writingPasses(raw, plane)));
    pack = (row, lines) => {
      space.bytes.fill(0, row, row + region.rowBytes);
      for (const { skip, component, recipe, shift } of passes) {
        packBits(row + skip, step, lines[component]!, width, recipe, shift);
      }
    };
  }
  return (y, lines) => {
    pack(band.row(y), lines);
    if (y + 1 === region.rows) band.flush();
  };
}
