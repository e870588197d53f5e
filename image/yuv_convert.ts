// The short cut from 8-bit 4:2:2 and 4:2:0 Y'CbCr to RGB and to its like, in one pass of assembly/yuv.ts.

import { InputBand, OutputBand } from "./bands.ts";
import { ALPHA, byteOffsetOf, type RawFormat } from "./bit_layout.ts";
import { type Address, Workspace } from "./kernels.ts";
import { colourMatrix } from "./matrix.ts";
import type { Surface } from "./surface.ts";

const THREE_PLANES = 0, TWO_PLANES = 1, LUMA_FIRST = 2, CHROMA_FIRST = 3;

/** Half a level, less the two that the kernels add to luma. */
const LUMA_ROUNDING = 0.5 - 2;

/** How the kernels see a format. */
interface Shape {
  readonly layout: number;
  /** The indices of luma and of the two chroma components, as those come in memory. */
  readonly order: readonly [0, number, number];
  readonly down: number;
}

function shapeOf({ model, groups, components }: RawFormat): Shape | undefined {
  const { across, down } = groups.at(-1)!;
  const [y, u, v] = components.map(byteOffsetOf);
  if (model !== "yuv" || across !== 2 || y === undefined || u === undefined || v === undefined) return undefined;
  if (groups.length === 1 && Math.abs(u - v) !== 2) return undefined;
  const layout = groups.length === 3 ? THREE_PLANES : groups.length === 2 ? TWO_PLANES : LUMA_FIRST + y;
  const cbFirst = components[1]!.plane + u < components[2]!.plane + v;
  return { layout, order: cbFirst ? [0, 1, 2] : [0, 2, 1], down };
}

/** Makes row `y` of the target from the source's samples, where `below` leads to the chroma of the next row. */
type RowWriter = (y: number, luma: Address, first: Address, second: Address, below: number) => void;

/** What both kinds of writer work with. */
interface Job {
  readonly space: Workspace;
  readonly source: Shape;
  readonly to: Surface;
  readonly outputs: readonly OutputBand[];
  /** For each of the target's components, the weights of luma and the two chroma samples, and a constant in levels. */
  readonly rows: readonly (readonly [number, number, number, number])[];
}

/** Converts between two surfaces of one size. Returns false, having done nothing, if the short cut does not fit. */
export function convertYuv(from: Surface, to: Surface): boolean {
  const source = shapeOf(from.raw), target = shapeOf(to.raw);
  const { model, hsv, components } = to.raw;
  const isRgb = model === "rgb" && !hsv && [0, 1, 2].every((index) => byteOffsetOf(components[index]) !== undefined);
  // A packed row of odd width ends in a luma sample that no pixel owns, which these kernels would leave to chance.
  if (!source || !(isRgb || target && (target.layout < LUMA_FIRST || to.width % 2 === 0))) return false;
  const space = Workspace.open();
  const inputs = from.regions.map((region) => new InputBand(space, region));
  const outputs = to.regions.map((region) => new OutputBand(space, region));
  const [, first, second] = source.order;
  const rows = colourMatrix(from, to).map((row) => [row[0]!, row[first]!, row[second]!, row[3]! / 256] as const);
  const job = { space, source, to, outputs, rows };
  const write = target ? yuvWriter(job, target) : rgbWriter(job);
  const { layout, down } = source;
  const below = down === 1 ? inputs.at(-1)!.stride : 0;
  for (let y = 0; y < from.height; y++) {
    const row = inputs[0]!.row(y);
    const chroma = inputs[1]?.row(y / down | 0) ?? row + Number(layout === LUMA_FIRST);
    const luma = row + Number(layout === CHROMA_FIRST);
    write(y, luma, chroma, inputs[2]?.row(y / down | 0) ?? 0, y + 1 < from.height ? below : 0);
  }
  for (const band of outputs) band.flush();
  return true;
}

function rgbWriter({ space, source, to, outputs, rows }: Job): RowWriter {
  // Cb drives blue, and Cr red.
  const primaries = source.order[1] === 1 ? [2, 0] : [0, 2];
  const factors = primaries.map((primary, slot) => Math.round(64 * rows[primary]![1 + slot]!));
  // A factor is rounded, so the constant is made to suit it at neutral chroma, where an error would tint grey.
  const constants = primaries.map((primary, slot) =>
    64 * (rows[primary]![3] + 128 * rows[primary]![1 + slot]! + LUMA_ROUNDING) - 128 * factors[slot]!
  );
  const { bytes } = to.raw.groups[0]!;
  const swizzles = new Uint8Array(64).fill(0x80);
  for (let pixel = 0; pixel < 8; pixel++) {
    to.raw.components.forEach((component, index) => {
      if (!component) return;
      const at = pixel * bytes + byteOffsetOf(component)!;
      const slot = primaries.indexOf(index);
      if (slot >= 0) swizzles[32 * (at >> 4) + (at & 15)] = slot === pixel % 2 ? pixel : 8 + pixel;
      else swizzles[32 * (at >> 4) + 16 + (at & 15)] = index === ALPHA ? 8 : pixel;
    });
  }
  const weights = putVectors(space, [...lumaWeights(rows[1]!), factors, constants], swizzles);
  const { yuvToRgb } = space.kernels;
  return (y, luma, first, second) =>
    yuvToRgb(source.layout, luma, first, second, outputs[0]!.row(y), 8 * bytes, to.width, weights);
}

function yuvWriter({ space, source: { layout }, to: { width }, outputs, rows }: Job, target: Shape): RowWriter {
  const chromaWeights = target.order.slice(1).flatMap((index) => {
    const [, first, second, constant] = rows[index]!;
    const sum = Math.round((constant + 0.5) * 2 ** 15);
    return [[first * 2 ** 14, second * 2 ** 14], [sum & 0xffff, sum >> 16]];
  });
  const weights = putVectors(space, [...lumaWeights(rows[0]!), ...chromaWeights]);
  const { interleave, yuvToChroma, yuvToLuma } = space.kernels;
  if (target.layout >= LUMA_FIRST) {
    const [lumas, pairs] = [space.reserve(width), space.reserve(width)];
    const [even, odd] = target.layout === LUMA_FIRST ? [lumas, pairs] : [pairs, lumas];
    return (y, luma, first, second) => {
      yuvToLuma(layout, luma, first, second, lumas, width, weights);
      yuvToChroma(layout, first, second, 0, pairs, 0, width, weights);
      interleave(even, odd, outputs[0]!.row(y), width);
    };
  }
  const { down } = target;
  return (y, luma, first, second, below) => {
    yuvToLuma(layout, luma, first, second, outputs[0]!.row(y), width, weights);
    if (y % down > 0) return;
    const toFirst = outputs[1]!.row(y / down | 0), toSecond = outputs[2]?.row(y / down | 0) ?? 0;
    yuvToChroma(layout, first, second, down === 2 ? below : 0, toFirst, toSecond, width, weights);
  };
}

/** The gain, the pair and the constant that make luma or green. */
function lumaWeights([luma, first, second, constant]: Job["rows"][number]): number[][] {
  return [[128 * luma], [first * 2 ** 14, second * 2 ** 14], [64 * (constant + LUMA_ROUNDING)]];
}

/** Copies in a vector of 16-bit numbers for each pattern, which repeats to fill it, and then any swizzles. */
function putVectors(space: Workspace, patterns: readonly number[][], swizzles = new Uint8Array(0)): Address {
  const lanes = Int16Array.from({ length: 8 * patterns.length }, (_, lane) => {
    const pattern = patterns[lane >> 3]!;
    return Math.round(pattern[lane % pattern.length]!);
  });
  const address = space.put(lanes);
  space.extendTo(address + lanes.byteLength + swizzles.length);
  space.bytes.set(swizzles, address + lanes.byteLength);
  return address;
}
