// Works out what has to be done to the frames of one format.

import type { Size } from "../../common/size.ts";
import { type Adjustments, type Format, isJpeg } from "../../image/mod.ts";
import type { CameraOptions } from "../options.ts";

/** The options that the camera's own controls did not take care of. */
export type Edits = Pick<CameraOptions, "rotate" | "flipHorizontal" | "flipVertical" | "recompress">;

/** How to turn frames into pictures. It is plain data, so that a worker can be sent it. */
export interface Plan {
  /** The format of the frames. */
  readonly format: Format;
  /** The fourcc that their bytes really have. */
  readonly fourcc: string;
  readonly adjustments: Adjustments;
  readonly text: string | undefined;
  readonly quality: number;
  readonly snapshotSize: Size;
  readonly streamSize: Size;
  /** Whether snapshots, and streamed pictures, differ from the frames in more than their encoding. */
  readonly editsSnapshot: boolean;
  readonly editsStream: boolean;
}

const SWAPPED: Readonly<Record<string, string>> = { RGB3: "BGR3", BGR3: "RGB3" };

function isLoneField({ field }: Format): boolean {
  return field === "alternate" || field === "top" || field === "bottom";
}

/** The largest size of the same proportions that fits within the limits. Its sides are even, as encoders want. */
export function fitWithin(size: Size, { streamWidth = Infinity, streamHeight = Infinity }: CameraOptions): Size {
  const scale = Math.min(streamWidth / size.width, streamHeight / size.height);
  if (scale >= 1) return size;
  const even = (side: number, most: number): number =>
    2 * Math.max(1, Math.min(Math.round(side / 2), Math.floor(most / 2)));
  return { width: even(size.width * scale, streamWidth), height: even(size.height * scale, streamHeight) };
}

/** The size of a picture after it is rotated. */
export function rotated({ width, height }: Size, { rotate = 0 }: Edits): Size {
  return rotate % 180 === 0 ? { width, height } : { width: height, height: width };
}

export function planFor(format: Format, options: CameraOptions, edits: Edits): Plan {
  const { rotate = 0, flipHorizontal = false, flipVertical = false, recompress = false } = edits;
  const { text, quality = 80 } = options;
  const isRaw = !isJpeg(format.fourcc);
  const fourcc = (options.swapRgb && SWAPPED[format.fourcc]) || format.fourcc;
  const deinterlace = isRaw && options.deinterlace !== false && (format.field ?? "none") !== "none";
  const stretch = isRaw && (options.stretch ?? false);
  const { width, height } = format.visible;
  const snapshotSize = rotated({ width, height: deinterlace && isLoneField(format) ? 2 * height : height }, edits);
  const streamSize = fitWithin(snapshotSize, options);
  const editsSnapshot = rotate !== 0 || flipHorizontal || flipVertical || deinterlace || stretch !== false
    || text !== undefined || fourcc !== format.fourcc || (recompress && !isRaw);
  return {
    format,
    fourcc,
    adjustments: { rotate, flipHorizontal, flipVertical, deinterlace, stretch },
    text,
    quality,
    snapshotSize,
    streamSize,
    editsSnapshot,
    editsStream: editsSnapshot || streamSize !== snapshotSize,
  };
}
