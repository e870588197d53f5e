// Choosing the type of a video file, and reporting on it while it is written.

import { extname } from "node:path";
import { shapeOf } from "../../common/size.ts";
import { type Format, normalizeFourcc } from "../../image/mod.ts";
import { VIDEO_TYPES, type VideoType, videoTypeOf, type VideoWriter } from "../../video/mod.ts";
import { usageError } from "../failure.ts";
import type { Value } from "../flags/flag.ts";
import { choice } from "../flags/values.ts";
import { byteCount, plural, rounded } from "../terminal/layout.ts";
import type { Report } from "../terminal/reporter.ts";
import type { Sink } from "./sink.ts";

const TYPES = Object.keys(VIDEO_TYPES) as VideoType[];

export const TYPE_FLAG: { readonly value: Value<VideoType>; readonly help: string } = {
  value: choice("type", TYPES),
  help: `What to write: ${TYPES.join(", ")}. Default: by the file's name, or else y4m`,
};

/** The type that is a bare stream of this codec. */
export function typeOfCodec(fourcc: string | undefined): VideoType | undefined {
  return TYPES.findLast((type) => VIDEO_TYPES[type].codecs.includes(fourcc ?? ""));
}

/** What to write to `path`. A name that promises something else, such as AVI, is refused. */
export function outputType(path: string, format: string | undefined): VideoType {
  // A vendor's code may have any characters, and is no codec of ours.
  const fourcc = format !== undefined && /^[\w.]{4,}$/.test(format) ? normalizeFourcc(format) : undefined;
  const type = videoTypeOf(path) ?? (extname(path).length <= 1 ? typeOfCodec(fourcc) ?? "y4m" : undefined);
  if (type !== undefined) return type;
  throw usageError(
    `Cannot write ${extname(path)} files. Use one of .${TYPES.join(" .")}, give --type, `
      + `or write --type mkv to "-" and pipe that into: ffmpeg -i - ${path}`,
  );
}

/** What has been written since the time `started`. `format` is that of the latest frame. */
export function videoReport(
  { type, stats }: VideoWriter,
  { path, name }: Sink,
  { format, fps, started }: { format?: Format; fps?: number; started: number },
): Report {
  const { frames, bytes } = stats;
  const seconds = (performance.now() - started) / 1000;
  const what = `${plural(frames, "frame")}${format ? ` of ${shapeOf(format)}` : ""}`;
  const picture = { format: format?.fourcc, width: format?.visible.width, height: format?.visible.height, fps };
  return {
    text: `${name}: ${what} in ${seconds.toFixed(1)} s (${(frames / seconds).toFixed(1)} fps), ${byteCount(bytes)}`,
    data: { file: path, type, ...picture, ...stats, seconds: rounded(seconds, 3) },
  };
}
