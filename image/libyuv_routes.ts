// libyuv converts only between certain pairs of formats. This finds a short chain of its functions for any other pair.

import { type Converter, converter } from "./libyuv.ts";
import { withTrueBlue } from "./libyuv_blue.ts";
import { rawFormat } from "./raw_formats.ts";

/** A layout, named by its V4L2 code, with the colours that it holds. */
export interface Station {
  readonly fourcc: string;
  /** `"rgb"` for full-range R'G'B', or an encoding and a range such as `"bt601 limited"`. */
  readonly colours: string;
}

/** One function of a chain, with what it produces. */
export interface Hop extends Station {
  readonly run: Converter;
}

interface Link extends Station {
  readonly bind: () => Converter | undefined;
}

/** libyuv names 32-bit pixels from the highest byte down, so its ARGB is B, G, R, A in memory. */
const LAYOUTS: Readonly<Record<string, string>> = {
  YUY2: "YUYV",
  UYVY: "UYVY",
  NV12: "NV12",
  NV21: "NV21",
  400: "GREY",
  420: "YU12",
  422: "422P",
  444: "YM24",
  ARGB: "AR24",
  ABGR: "AB24",
  RAW: "RGB3",
  RGB24: "BGR3",
  RGB565: "RGBP",
};

/** The letter before a number such as 420 tells the colours. Other names of Y'CbCr layouts imply `I`. */
const COLOURS: Readonly<Record<string, string>> = {
  I: "bt601 limited",
  J: "bt601 full",
  H: "bt709 limited",
  U: "bt2020 limited",
};

/** Source and targets. Among chains of equal length, the one that uses earlier entries wins. */
const FUNCTIONS: Readonly<Record<string, string>> = {
  YUY2: "ARGB I422 I420",
  UYVY: "ARGB I422 I420",
  NV12: "I420 ABGR ARGB RAW RGB24",
  NV21: "I420 ABGR ARGB RAW RGB24",
  I420: "ARGB ABGR RAW RGB24 NV12 NV21 YUY2 UYVY",
  I422: "ARGB ABGR YUY2 UYVY I420",
  I444: "ARGB ABGR I420",
  J400: "ARGB",
  J420: "ARGB ABGR",
  J422: "ARGB ABGR",
  J444: "ARGB ABGR",
  H420: "ARGB ABGR",
  H422: "ARGB ABGR",
  H444: "ARGB ABGR",
  U420: "ARGB ABGR",
  U422: "ARGB ABGR",
  U444: "ARGB ABGR",
  ARGB: "ABGR RAW RGB24 RGB565 I420 I422 I444 J420 J422 NV12 NV21 YUY2 UYVY",
  ABGR: "ARGB",
  RAW: "ARGB",
  RGB24: "ARGB",
  RGB565: "ARGB",
};

/** The weight of Cb in blue. libyuv is usually built to cap it at 2, which dims a pure BT.709 blue by 13 levels. */
const BLUE_WEIGHTS: Readonly<Record<string, number>> = { H: 2.112, U: 2.142 };

const routes = new Map<string, readonly Hop[] | undefined>();

/** The shortest chain that loses no more than the two ends demand, or `undefined` if libyuv has none. */
export function findRoute(from: Station, to: Station): readonly Hop[] | undefined {
  const key = `${nameOf(from)}>${nameOf(to)}`;
  if (!routes.has(key)) routes.set(key, search(from, to));
  return routes.get(key);
}

function search(from: Station, to: Station): Hop[] | undefined {
  const coarsest = Math.max(chromaArea(from), chromaArea(to));
  const recoloured = from.colours !== to.colours;
  const chains = new Map<string, Link[]>([[nameOf(from), []]]);
  for (const chain of chains.values()) {
    for (const link of linksFrom(chain.at(-1) ?? from)) {
      if (nameOf(link) === nameOf(to)) return bindAll([...chain, link]);
      const detour = link.colours !== from.colours && link.colours !== to.colours && !(recoloured && isRgb(link));
      const lossy = detour || link.fourcc === "RGBP" || chromaArea(link) > coarsest;
      if (!lossy && !chains.has(nameOf(link))) chains.set(nameOf(link), [...chain, link]);
    }
  }
  return undefined;
}

function bindAll(links: readonly Link[]): Hop[] | undefined {
  const hops = links.map(({ fourcc, colours, bind }) => ({ fourcc, colours, run: bind() }));
  return hops.every((hop): hop is Hop => hop.run !== undefined) ? hops : undefined;
}

function* linksFrom(here: Station): Generator<Link> {
  for (const [source, targets] of Object.entries(FUNCTIONS)) {
    const start = stationOf(source);
    if (start.fourcc !== here.fourcc) continue;
    for (const target of targets.split(" ")) {
      const end = stationOf(target);
      const rearranges = isRgb(start) === isRgb(end);
      if (!rearranges && start.colours !== here.colours) continue;
      const bind = (): Converter | undefined => {
        const run = converter(`${source}To${target}`, planeCount(start) + planeCount(end));
        const weight = BLUE_WEIGHTS[source[0]!];
        return run && weight && planeCount(start) === 3 ? withTrueBlue(run, weight, target) : run;
      };
      yield { fourcc: end.fourcc, colours: rearranges ? here.colours : end.colours, bind };
    }
  }
}

function stationOf(name: string): Station {
  const planar = /^[IJHU]4/.test(name);
  const fourcc = LAYOUTS[planar ? name.slice(1) : name]!;
  return { fourcc, colours: rawFormat(fourcc)!.model === "rgb" ? "rgb" : COLOURS[planar ? name[0]! : "I"]! };
}

function nameOf({ fourcc, colours }: Station): string {
  return `${fourcc} ${colours}`;
}

function isRgb({ colours }: Station): boolean {
  return colours === "rgb";
}

function planeCount({ fourcc }: Station): number {
  return rawFormat(fourcc)!.groups.length;
}

/** How many pixels share one chroma sample. */
function chromaArea({ fourcc }: Station): number {
  const { across, down } = rawFormat(fourcc)!.groups.at(-1)!;
  return across * down;
}
