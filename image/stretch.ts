import type { Adjustments, SampleRange } from "./adjustments.ts";
import { Workspace } from "./kernels.ts";
import { newLines, sampleReader } from "./lines.ts";
import type { Surface } from "./surface.ts";

/** Whether the format has one sample for each pixel, as grey, depth and Bayer formats do. */
export function isStretchable({ raw }: Surface): boolean {
  return raw.components[1] === undefined;
}

/** The lowest and the highest sample. A depth of 0 means "unknown", and counts only if there is nothing else. */
export function rangeOf(surface: Surface): SampleRange {
  const space = Workspace.open();
  const read = sampleReader(space, surface, [0]);
  const lines = newLines(space, surface.width);
  const running = space.put(new Uint16Array(16).fill(0xffff, 0, 8));
  const floor = Number(surface.fourcc === "Z16");
  for (let y = 0; y < surface.height; y++) {
    read(y, lines);
    space.kernels.extremes(lines[0], surface.width, running, floor);
  }
  const extremes = new Uint16Array(space.bytes.buffer, running, 16);
  const unused = 16 - surface.raw.depth;
  const low = Math.min(...extremes.subarray(0, 8)) + floor & 0xffff;
  return { low: low >> unused, high: Math.max(...extremes.subarray(8)) >> unused };
}

/** The surface, marked with the samples that are to be black and white. A range of one value stretches nothing. */
export function stretched(surface: Surface, { stretch }: Adjustments): Surface {
  if (!stretch || !isStretchable(surface)) return surface;
  const range = stretch === true ? rangeOf(surface) : stretch;
  return range.high > range.low ? { ...surface, stretch: range } : surface;
}
