import type { Size } from "../../common/size.ts";
import {
  convertInto,
  decodeJpegInto,
  describeFormat,
  encodeJpeg,
  formatSize,
  isJpeg,
  type Picture,
  pictureOf,
} from "../../image/mod.ts";
import type { Job } from "./job.ts";
import type { Plan } from "./plan.ts";
import { drawCaption, fillText } from "./text.ts";

/** Where a renderer puts its results. The stream's memory is the snapshot's too if their sizes are the same. */
export interface Targets {
  readonly stream: Uint8Array;
  readonly snapshot: Uint8Array;
  readonly raw: Picture | undefined;
}

/** The lengths of the JPEGs in the targets, or 0 where there is none. */
export interface Lengths {
  readonly stream: number;
  readonly snapshot: number;
}

/** A new YU12 picture in JPEG's own colours, which neither decoding nor encoding has to convert. */
export function jpegPlanes(size: Size, allocate = (bytes: number): Uint8Array => new Uint8Array(bytes)): Picture {
  const format = describeFormat({ fourcc: "YU12", ...size, colorimetry: { encoding: "bt601", range: "full" } });
  return pictureOf(allocate(formatSize(format)), format);
}

/** Edits and encodes frames as a plan says, on whichever thread it is called. */
export class Renderer {
  readonly #plan: Plan;
  /** The memory for edited pictures, by their size in the plan. */
  readonly #canvases = new Map<Size, Picture>();

  constructor(plan: Plan) {
    this.#plan = plan;
  }

  /** `time` is when the frame was taken, by `Date.now()`. Throws if the frame cannot be decoded. */
  render(frame: Picture, wanted: Pick<Job, "stream" | "snapshot">, time: number, targets: Targets): Lengths {
    const { streamSize, snapshotSize } = this.#plan;
    const alike = streamSize.width === snapshotSize.width && streamSize.height === snapshotSize.height;
    const wantsSmall = wanted.stream || (alike && wanted.snapshot);
    const stream = this.#make(frame, streamSize, time, wantsSmall ? targets.stream : undefined, targets.raw);
    if (alike || !wanted.snapshot) return { stream, snapshot: alike ? stream : 0 };
    return { stream, snapshot: this.#make(frame, snapshotSize, time, targets.snapshot, undefined) };
  }

  /** Makes the picture at one size, as JPEG or raw or both, and returns the JPEG's length. */
  #make(frame: Picture, size: Size, time: number, into: Uint8Array | undefined, raw: Picture | undefined): number {
    if (into === undefined && raw === undefined) return 0;
    const { adjustments, text, quality, fourcc } = this.#plan;
    if (!isJpeg(fourcc) && text === undefined && raw === undefined) {
      return encodeJpeg(frame, { ...adjustments, ...size, quality, into }).length;
    }
    const canvas = this.#canvas(size);
    if (isJpeg(fourcc)) decodeJpegInto(frame.planes[0]!.data, canvas, adjustments);
    else convertInto(frame, canvas, adjustments);
    if (text !== undefined) drawCaption(canvas, fillText(text, new Date(time)));
    if (raw !== undefined) convertInto(canvas, raw);
    return into === undefined ? 0 : encodeJpeg(canvas, { quality, into }).length;
  }

  #canvas(size: Size): Picture {
    if (!this.#canvases.has(size)) this.#canvases.set(size, jpegPlanes(size));
    return this.#canvases.get(size)!;
  }
}
