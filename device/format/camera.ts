// What setting a camera's format takes beyond `negotiateFormat`, which codecs and outputs share.

import type { Size } from "../../common/size.ts";
import type { Format } from "../../image/format.ts";
import { isJpeg, rawFormat } from "../../image/raw_formats.ts";
import type { BufferType } from "../buffer_type.ts";
import type { DeviceFile } from "../device_file.ts";
import type { Task } from "../tasks.ts";
import { selectVisible } from "./format_struct.ts";
import { includesSize, listFourccs, listRates, listSizes, nearestRate } from "./listing.ts";
import {
  type FormatRequest,
  negotiateFormat,
  peekFormat,
  readFormat,
  type StreamFormat,
  wantedSize,
} from "./negotiation.ts";

/** A rate within this share of the wanted one is no reason to change the format. */
const RATE_SLACK = 0.1;

/** Like `negotiateFormat`. `keepCompose` says that the user has chosen the compose rectangle. */
export function* negotiateCameraFormat(
  file: DeviceFile,
  type: BufferType,
  request: FormatRequest,
  keepCompose: boolean,
): Task<StreamFormat> {
  const before = yield* peekFormat(file, type);
  const format = request.format ?? (before && (yield* chooseFourcc(file, type, request, before)));
  const granted = yield* negotiateFormat(file, type, { ...request, format });
  const { width, height, visible } = granted;
  const isResized = width !== before?.width || height !== before.height;
  if (keepCompose || !isResized || (visible.width === width && visible.height === height)) return granted;
  // A driver that can compose keeps the rectangle of a smaller format, and fills only that part of the new one.
  yield* selectVisible(file, type, granted);
  return yield* readFormat(file, type);
}

/** Another format that comes closer to the size and rate than the current one, as MJPG does on a USB 2 webcam. */
function* chooseFourcc(
  file: DeviceFile,
  type: BufferType,
  request: FormatRequest,
  current: Format,
): Task<string | undefined> {
  if ((request.width ?? request.height ?? request.fps) === undefined) return undefined;
  const size = wantedSize(request, current);
  let least = yield* shortfall(file, current.fourcc, size, request.fps);
  let best: string | undefined;
  const family = rawFormat(current.fourcc)?.model;
  for (const fourcc of least > RATE_SLACK ? yield* listFourccs(file, type) : []) {
    // Nobody who leaves the format open expects H.264, or depth in place of colour.
    const model = rawFormat(fourcc)?.model;
    if (!isJpeg(fourcc) && (model === undefined || (model !== family && model !== "yuv" && model !== "rgb"))) continue;
    const missed = yield* shortfall(file, fourcc, size, request.fps);
    if (missed < least) [best, least] = [fourcc, missed];
    if (least === 0) break;
  }
  return best;
}

/** By what share of `fps` a format misses it, or `Infinity` if it lacks the size. What is not listed counts as met. */
function* shortfall(file: DeviceFile, fourcc: string, size: Size, fps: number | undefined): Task<number> {
  const sizes = yield* listSizes(file, fourcc);
  if (sizes.length > 0 && !sizes.some((listed) => includesSize(listed, size))) return Infinity;
  if (fps === undefined) return 0;
  return Math.abs((nearestRate(yield* listRates(file, { fourcc, ...size }), fps) ?? fps) - fps) / fps;
}
