import type { Size } from "../../common/size.ts";
import { describeFormat, type Format, isCompressed, normalizeFourcc, type Picture } from "../../image/mod.ts";
import { usageError } from "../failure.ts";
import type { Input } from "../files/input.ts";
import { accessUnits } from "./access_units.ts";
import { readPicture } from "./pictures.ts";
import { CODECS, typeOfCodec, typeOfName } from "./types.ts";
import { readY4m, Y4M_MAGIC } from "./y4m.ts";

/** A video being read: raw pictures, or a compressed stream that goes by any of `codecs`. */
export type Clip =
  | { readonly format: Format; readonly fps?: number; readonly frames: AsyncIterable<Picture> }
  | { readonly codecs: readonly string[]; readonly fps?: undefined; readonly frames: AsyncIterable<Uint8Array> };

const MAGICS = { MJPG: "\xff\xd8\xff", FWHT: "OOOO\xff\xff\xff\xff" };

/** Finds out what `input` holds: from what the user said, its first bytes, or its name. */
export async function readClip(input: Input, said: { format?: string; size?: Size }): Promise<Clip> {
  const start = String.fromCharCode(...await input.peek(Y4M_MAGIC.length));
  if (start === "") throw input.flaw("it is empty");
  if (start === Y4M_MAGIC) return readY4m(input);
  const named = typeOfName(input.name);
  const fourcc = said.format !== undefined
    ? normalizeFourcc(said.format)
    : Object.entries(MAGICS).find(([, magic]) => start.startsWith(magic))?.[0] ?? (named && CODECS[named]?.[0]);
  if (fourcc !== undefined && isCompressed(fourcc)) {
    const type = typeOfCodec(fourcc);
    const frames = type === "h264" || type === "hevc" ? accessUnits(input.chunks(), type === "hevc") : input.chunks();
    return { codecs: (type && CODECS[type]) ?? [fourcc], frames };
  }
  if (named === "y4m") throw input.flaw("it does not start with a Y4M header");
  if (fourcc === undefined || said.size === undefined) {
    throw usageError(`Cannot tell what ${input.name} holds. Give --from-format, and for raw frames --from-resolution.`);
  }
  const format = describeFormat({ fourcc, ...said.size });
  if (format.memoryPlanes[0]!.stride === 0) throw usageError(`The layout of ${fourcc} frames is not known.`);
  return { format, frames: rawPictures(input, format) };
}

async function* rawPictures(input: Input, format: Format): AsyncGenerator<Picture> {
  for (let number = 1; (await input.peek(1)).length > 0; number++) yield await readPicture(input, format, number);
}
