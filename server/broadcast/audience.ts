import type { Size } from "../../common/size.ts";
import { inspectJpeg, repairedJpegParts } from "../../image/mod.ts";
import { DUAL_FINAL_FRAMES, type Exposure } from "./framing.ts";
import { Part, Spares } from "./part.ts";
import { placeholderPicture } from "./placeholder.ts";
import { Rate } from "./rate.ts";
import { Viewer, type ViewerOwner } from "./viewer.ts";

/** Viewers give up after a few seconds of silence, so they are sent something this often, in milliseconds. */
const HEARTBEAT = 1000;

export interface AudienceOptions {
  readonly dropSameFrames?: number;
  readonly placeholder?: Uint8Array;
  readonly viewerTimeout: number;
  /** The size that the camera's streamed pictures or snapshots have, or would have. */
  sizeOf(use: "stream" | "snapshot"): Size;
  /** Called when someone starts to wait for a picture. */
  onDemand(): void;
}

interface SnapshotRequest {
  /** By `performance.now()`. */
  readonly asked: number;
  resolve(part: Part): void;
  reject(reason: unknown): void;
}

/** The clients of one camera's JPEG pictures: its viewers, and the requests that wait for a snapshot. */
export class Audience implements ViewerOwner {
  readonly viewers: Set<Viewer> = new Set();
  readonly totals = { published: 0, repeats: 0, sent: 0, sentBytes: 0, missed: 0, snapshots: 0 };
  readonly rate: Rate = new Rate();
  readonly #options: AudienceOptions;
  readonly #spares = new Spares();
  /** The oldest first. */
  readonly #requests: SnapshotRequest[] = [];
  /** The picture that viewers see now. With no viewer there is none, and no timer either. */
  #latest: Part | undefined;
  #timer: ReturnType<typeof setInterval> | undefined;
  #away = false;
  #repeats = 0;
  #lastSent = 0;

  constructor(options: AudienceOptions) {
    this.#options = options;
  }

  get wantsSnapshot(): boolean {
    return this.#requests.length > 0;
  }

  join(style: number, key: string): Viewer {
    const viewer = new Viewer(this, style, key);
    if (this.viewers.size === 0) this.#lastSent = performance.now();
    this.viewers.add(viewer);
    this.#timer ??= setInterval(() => this.#heartbeat(), HEARTBEAT);
    if (this.#away && this.#latest === undefined) this.#send(this.#placeholder("stream"));
    this.#options.onDemand();
    return viewer;
  }

  catchUp(viewer: Viewer): void {
    if (viewer.behind && this.#latest !== undefined) this.#offer(viewer, this.#latest, performance.now());
  }

  remove(viewer: Viewer): void {
    this.viewers.delete(viewer);
    if (this.viewers.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
    this.#keep(undefined);
  }

  /** The first picture that leaves the camera after this call, or the placeholder. Its bytes are never reused. */
  snapshot(): Promise<Part> {
    this.totals.snapshots++;
    return new Promise((resolve, reject) => {
      this.#requests.push({ asked: performance.now(), resolve, reject });
      if (this.#away) this.#answer(this.#placeholder("snapshot"));
      this.#options.onDemand();
    });
  }

  /** Answers the snapshot requests that were made before `grabbed`. Returns false if the bytes are no whole JPEG. */
  publishSnapshot(bytes: Uint8Array, grabbed: number): boolean {
    if ((this.#requests[0]?.asked ?? Infinity) > grabbed) return true;
    const part = this.#copy(bytes, grabbed, true);
    if (part !== undefined) this.#answer(part);
    return part !== undefined;
  }

  /** Sends the viewers a JPEG that left the device at `grabbed`. Returns false if the bytes are no whole JPEG. */
  publish(bytes: Uint8Array, grabbed: number): boolean {
    const part = this.#copy(bytes, grabbed, true);
    if (part === undefined) return false;
    const latest = this.#latest;
    if (this.#repeats < (this.#options.dropSameFrames ?? 0) && latest?.jpeg.equals(part.jpeg)) {
      part.release();
      this.totals.repeats++;
      if (this.#repeats++ > 0) return true;
      // WebKit paints a picture only when the next one has come.
      for (const viewer of this.viewers) if (viewer.style & DUAL_FINAL_FRAMES) this.#offer(viewer, latest, grabbed);
    } else {
      this.totals.published++;
      this.#send(part);
    }
    return true;
  }

  /** Notes whether the camera is away. While it is, everyone is shown the placeholder. */
  setAway(away: boolean): void {
    const leaving = away && !this.#away;
    this.#away = away;
    if (leaving && this.wantsSnapshot) this.#answer(this.#placeholder("snapshot"));
    if (leaving && this.viewers.size > 0) this.#send(this.#placeholder("stream"));
    else this.forget();
  }

  /** Makes new viewers wait for the next picture. */
  forget(): void {
    if (!this.#away) this.#keep(undefined);
  }

  /** Ends every stream, and rejects the snapshots that are awaited. */
  dismissAll(reason: unknown): void {
    for (const viewer of this.viewers) viewer.dismiss();
    for (const { reject } of this.#requests.splice(0)) reject(reason);
  }

  /** Copies a JPEG without its padding, and with Huffman tables. */
  #copy(bytes: Uint8Array, grabbed: number, online: boolean): Part | undefined {
    const info = inspectJpeg(bytes);
    if (info === undefined) return undefined;
    const { width, height, length, hasHuffmanTables } = info;
    const exposed = performance.now();
    const time = Date.now() - (exposed - grabbed);
    const exposure: Exposure = { online, width, height, repeats: this.#repeats, grabbed, exposed, time };
    const jpeg = length === bytes.length ? bytes : bytes.subarray(0, length);
    return new Part(hasHuffmanTables ? [jpeg] : repairedJpegParts(jpeg), exposure, this.#spares);
  }

  #placeholder(use: "stream" | "snapshot"): Part {
    const jpeg = this.#options.placeholder ?? placeholderPicture(this.#options.sizeOf(use));
    return this.#copy(jpeg, performance.now(), false)!;
  }

  /** The part is never released, since nothing tells when a response is done with it. */
  #answer(part: Part): void {
    while ((this.#requests[0]?.asked ?? Infinity) <= part.exposure.grabbed) this.#requests.shift()!.resolve(part);
  }

  #send(part: Part): void {
    const now = this.#lastSent = performance.now();
    this.#repeats = 0;
    this.rate.tick(now);
    if (this.viewers.size === 0) return part.release();
    this.#keep(part);
    for (const viewer of this.viewers) this.#offer(viewer, part, now);
  }

  #offer(viewer: Viewer, part: Part, now: number): void {
    viewer.behind = !viewer.ready;
    if (viewer.behind) this.totals.missed++;
    else viewer.send(part.chunk(viewer.style), now, part);
  }

  #keep(part: Part | undefined): void {
    this.#latest?.release();
    this.#latest = part;
  }

  #heartbeat(): void {
    const now = performance.now();
    for (const viewer of this.viewers) viewer.dismissIfStalled(now, this.#options.viewerTimeout);
    if (this.viewers.size === 0) return;
    const silence = now - this.#lastSent;
    if (this.#away || (this.#latest === undefined && silence > 3.5 * HEARTBEAT)) {
      this.#send(this.#placeholder("stream"));
    } else if (this.#latest !== undefined && silence > 1.5 * HEARTBEAT) this.#send(this.#latest.hold());
  }
}
