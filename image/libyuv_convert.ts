import { ALPHA } from "./bit_layout.ts";
import { planeFunctions } from "./libyuv.ts";
import { findRoute, type Station } from "./libyuv_routes.ts";
import type { Geometry } from "./resample.ts";
import { Scratch } from "./scratch.ts";
import { assertAttached, type Region, type Surface } from "./surface.ts";

/** A chain of functions runs over strips of about this many pixels, so that what lies between them stays in cache. */
const STRIP_PIXELS = 1 << 17;

/** Formats that are another's bytes under a different name, or with its chroma planes exchanged. */
const EQUIVALENTS: Readonly<Record<string, string>> = {
  "NV12/NM12": "NV12",
  "NV21/NM21": "NV21",
  "YU12/YM12": "YU12",
  "YV12/YM21": "YU12",
  "422P/YM16": "422P",
  "/YM61": "422P",
  "/YM42": "YM24",
  XB24: "AB24",
  XR24: "AR24",
  BGR4: "AR24",
};

const FILTER_BOX = 3;

const between: Scratch[] = [];

/** Converts between two surfaces of one size with libyuv. Returns false, having done nothing, if it cannot. */
export function convertWithLibyuv(from: Surface, to: Surface): boolean {
  const { width, height } = from;
  // Some of libyuv's functions touch a sample beyond the end of an odd row.
  if (width % 2 === 1 || height % 2 === 1 || !fitsLibyuv(from) || !fitsLibyuv(to)) return false;
  // It would take an unused byte for alpha, and it cannot stretch.
  if (from.raw.components[ALPHA] && !from.raw.alpha && to.raw.alpha || from.stretch) return false;
  // From one kind of Y'CbCr to another it would go by way of RGB, which is slower than the kernels, and clips.
  const [start, end] = [stationOf(from), stationOf(to)];
  if (from.raw.model === "yuv" && to.raw.model === "yuv" && start.colours !== end.colours) return false;
  const route = planeFunctions() && findRoute(start, end);
  if (!route) return false;
  assertAttached(from);
  assertAttached(to);
  const stripRows = Math.min(height, 2 * Math.ceil(STRIP_PIXELS / width / 2));
  // Exchanging red and blue works in place. The hop before it then reads and writes main memory at once: quicker.
  const inPlace = route.at(-2)?.fourcc === "AR24" && route.at(-1)?.fourcc === "AB24";
  const stops = route.slice(0, inPlace ? -2 : -1).map(({ fourcc }, index) =>
    (between[index] ??= new Scratch()).surface(fourcc, { width, height: stripRows }, from.colorimetry)
  );
  const [source, target, ...middles] = [from, to, ...stops].map(stripsOf) as [Strips, Strips, ...Strips[]];
  for (let top = 0; top < height; top += stripRows) {
    const rows = Math.min(stripRows, height - top);
    const end = target(top, rows);
    let input = source(top, rows);
    for (let hop = 0; hop < route.length; hop++) {
      const output = middles[hop]?.(0, rows) ?? end;
      route[hop]!.run(input.concat(output), width, rows);
      input = output;
    }
  }
  return true;
}

/** Scales or mirrors scratch planes with libyuv. Returns false, having done nothing, unless one step does it. */
export function resampleWithLibyuv(from: Surface, to: Surface, geometry: Geometry): boolean {
  const { reverseColumns, reverseRows, transpose, field } = geometry;
  const scaling = from.width !== to.width || from.height !== to.height;
  // It steps in 16.16 fixed point, sums rows in 16 bits, and has special cases for tiny pictures.
  const sides = [from.width, from.height, to.width, to.height];
  const ordinary = sides.every((side) => side >= 8 && side <= 16384) && from.height < 128 * to.height;
  const oneStep = !transpose && !field && !(scaling && reverseColumns);
  const libyuv = ordinary && oneStep && from.raw.depth === 8 && fitsLibyuv(from) && fitsLibyuv(to) && planeFunctions();
  if (!libyuv) return false;
  const { bytes } = from.raw.groups[0]!;
  const [scale, mirror] = bytes === 1 ? [libyuv.ScalePlane, libyuv.MirrorPlane] : [libyuv.ARGBScale, libyuv.ARGBMirror];
  from.regions.forEach(({ data, stride, rowBytes, rows }, index) => {
    const target = to.regions[index]!;
    // A negative height makes libyuv read from the bottom up.
    const [width, height] = [rowBytes / bytes, reverseRows ? -rows : rows];
    if (reverseColumns) mirror(data, stride, target.data, target.stride, width, height);
    else {
      scale(data, stride, width, height, target.data, target.stride, target.rowBytes / bytes, target.rows, FILTER_BOX);
    }
  });
  return true;
}

/** libyuv counts bytes in 32-bit integers. */
function fitsLibyuv({ regions }: Surface): boolean {
  return regions.every(({ stride, rows }) => stride * (rows + 2) < 2 ** 31);
}

function stationOf({ fourcc, raw, colorimetry: { encoding, range } }: Surface): Station {
  const colours = raw.model === "rgb" && range === "full" ? "rgb" : `${encoding} ${range}`;
  // Limited-range RGB, which libyuv lacks, must not pass for the usual kind.
  return { fourcc: raw.model === "rgb" && range === "limited" ? "RGB1" : EQUIVALENTS[raw.family] ?? fourcc, colours };
}

/** Gives the planes of some rows, in the order that libyuv takes them. */
type Strips = (top: number, height: number) => Region[];

function stripsOf(surface: Surface): Strips {
  const planes = surface.regions.map((region, index) => ({ ...region, down: surface.raw.groups[index]!.down }));
  if (surface.raw.components[1]?.plane === 2) planes.push(...planes.splice(1, 1));
  return (top, height) =>
    planes.map(({ data, stride, rowBytes, down }) => (
      { data: top === 0 ? data : data.subarray(top / down * stride), stride, rowBytes, rows: height / down }
    ));
}
