import { Buffer } from "node:buffer";
import { LONG_START_CODE } from "../../common/nal_units.ts";
import type { Format } from "../../image/mod.ts";
import { type AccessUnit, inspectAccessUnit, Mp4Muxer } from "../../video/mod.ts";
import { Timeline } from "./timeline.ts";
import { type SendTotals, Viewer, type ViewerOwner } from "./viewer.ts";

/** How H.264 is packed: as fragmented MP4, or as a bare Annex B stream. */
export type Container = "mp4" | "h264";

/**
 * Milliseconds for which a picture waits for viewers that are busy. Without any, a viewer whose link needs more than one
 * frame's time for a key frame would never get the pictures after it.
 */
const MOST_LAG = 400;

/** A stretch of the stream with one set of parameters, and so with one MP4 header. */
interface Sequence {
  readonly parameterSets: Buffer;
  readonly format: Format;
  muxer?: Mp4Muxer | "loading";
}

/** One picture, in the single copy that every viewer is sent. Times on the stream's timeline are in microseconds. */
interface Sample extends AccessUnit {
  readonly sequence: Sequence;
  readonly time: number;
  readonly duration: number;
  /** By `performance.now()`. */
  readonly published: number;
  fragment?: Uint8Array;
}

/** How far a viewer has come. */
interface Position {
  readonly container: Container;
  /** The number of the next sample to consider. */
  next: number;
  needsKeyFrame: boolean;
  /** The sequence whose MP4 header it was sent. */
  sequence?: Sequence;
}

/** A sample's bytes in a bare stream. go2rtc recognises one only if it starts with a long start code and the SPS. */
function bare({ sequence }: Position, { data }: Sample): Uint8Array {
  const start = Buffer.from(data.subarray(0, 11)).toString("hex");
  if (sequence !== undefined || /^00000001(09..00000001)?[0246]7/.test(start)) return data;
  return Buffer.concat([
    ...inspectAccessUnit(data, "H264").parameterSets.flatMap((unit) => [LONG_START_CODE, unit]),
    data,
  ]);
}

export interface VideoAudienceOptions {
  readonly totals: SendTotals;
  readonly viewerTimeout: number;
  /** The rate that the stream is meant to have, if it is known. */
  fps(): number | undefined;
  /** Called when the last viewer has gone. */
  onEmpty(): void;
  /** Called if the stream cannot be packed as MP4. */
  onError(error: unknown): void;
}

/** The viewers of one camera's H.264. Each starts at a key frame, and one that falls behind skips to a later one. */
export class VideoAudience implements ViewerOwner {
  readonly viewers: Map<Viewer, Position> = new Map();
  readonly totals: SendTotals;
  readonly #options: VideoAudienceOptions;
  /** The samples of the last `MOST_LAG`, which all viewers share. */
  readonly #recent: Sample[] = [];
  /** The number of the first of them. */
  #first = 0;
  #sequence: Sequence | undefined;
  #timeline = new Timeline();
  #lastActive = 0;
  #timer: ReturnType<typeof setInterval> | undefined;

  constructor(options: VideoAudienceOptions) {
    this.totals = options.totals;
    this.#options = options;
  }

  join(container: Container): Viewer {
    const viewer = new Viewer(this);
    this.viewers.set(viewer, { container, next: this.#first + this.#recent.length, needsKeyFrame: true });
    this.#lastActive = performance.now();
    this.#timer ??= setInterval(() => this.#dismissIdle(), 1000);
    return viewer;
  }

  remove(viewer: Viewer): void {
    if (!this.viewers.delete(viewer) || this.viewers.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
    this.#timeline = new Timeline();
    this.#recent.length = 0;
    this.#options.onEmpty();
  }

  dismissAll(): void {
    for (const viewer of this.viewers.keys()) viewer.dismiss();
  }

  /** Copies a picture and sends it. A key frame must have its parameter sets. */
  publish({ data, keyFrame }: AccessUnit, format: Format, timestamp: number): void {
    if (this.viewers.size === 0) return;
    if (keyFrame) {
      const parameterSets = Buffer.concat(inspectAccessUnit(data, "H264").parameterSets);
      if (!this.#sequence?.parameterSets.equals(parameterSets)) this.#sequence = { parameterSets, format };
    }
    const sequence = this.#sequence;
    if (sequence === undefined) return;
    const published = this.#lastActive = performance.now();
    const place = this.#timeline.place(timestamp, 1000 * published, this.#options.fps());
    this.#recent.push({ data: Buffer.from(data), keyFrame, sequence, ...place, published });
    // The first viewer's key frame is kept while the muxer loads.
    while (sequence.muxer !== "loading" && published - this.#recent[0]!.published > MOST_LAG) {
      this.#recent.shift();
      this.#first++;
    }
    for (const viewer of this.viewers.keys()) this.catchUp(viewer);
  }

  catchUp(viewer: Viewer): void {
    const position = this.viewers.get(viewer)!;
    if (position.next < this.#first) {
      this.totals.missed += this.#first - position.next;
      position.next = this.#first;
      position.needsKeyFrame = true;
    }
    for (let sample; viewer.ready && (sample = this.#recent[position.next - this.#first]) !== undefined;) {
      if (position.needsKeyFrame && !sample.keyFrame) {
        if (position.sequence !== undefined) this.totals.missed++;
      } else {
        const chunk = position.container === "mp4" ? this.#mp4(viewer, position, sample) : bare(position, sample);
        if (chunk === undefined) return;
        position.needsKeyFrame = false;
        position.sequence = sample.sequence;
        viewer.send(chunk, performance.now());
      }
      position.next++;
    }
  }

  /** A sample's fragment, after the header for a new viewer. `undefined` if the viewer must wait, or was dismissed. */
  #mp4(viewer: Viewer, position: Position, sample: Sample): Uint8Array | undefined {
    const { sequence } = sample;
    // An MP4 has one header, so a player has to connect again when the size changes.
    if ((position.sequence ?? sequence) !== sequence) return void viewer.dismiss();
    if (sequence.muxer === undefined) void this.#loadMuxer(sample);
    if (typeof sequence.muxer !== "object") return undefined;
    sample.fragment ??= sequence.muxer.fragment([sample]);
    return position.sequence === undefined ? Buffer.concat([sequence.muxer.header, sample.fragment]) : sample.fragment;
  }

  async #loadMuxer({ sequence, data }: Sample): Promise<void> {
    sequence.muxer = "loading";
    try {
      sequence.muxer = await Mp4Muxer.create(data, sequence.format);
    } catch (error) {
      sequence.muxer = undefined;
      for (const [viewer, { container }] of this.viewers) if (container === "mp4") viewer.dismiss();
      this.#options.onError(error);
    }
    for (const viewer of this.viewers.keys()) this.catchUp(viewer);
  }

  /** With no pictures to write, a client that has gone would never be noticed, so a long silence ends every stream. */
  #dismissIdle(): void {
    const now = performance.now();
    const { viewerTimeout } = this.#options;
    for (const viewer of this.viewers.keys()) viewer.dismissIfStalled(now, viewerTimeout);
    if (now - this.#lastActive > Math.max(viewerTimeout, 60_000)) this.dismissAll();
  }
}
