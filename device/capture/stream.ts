import { checkOptions } from "../../common/options.ts";
import { monotonicMicroseconds } from "../../ffi/clock.ts";
import { ECANCELED, EPIPE } from "../../ffi/errno.ts";
import type { Attachment } from "../discovery/attachment.ts";
import type { V4l2Error } from "../error.ts";
import type { StreamFormat } from "../format/negotiation.ts";
import type { Frame } from "../frame.ts";
import type { Link } from "../link.ts";
import { type WaitOptions, waitSchema } from "../queue/queue.ts";
import { deadlineAfter, TurnTaker } from "../readiness.ts";
import type { Feed } from "./feed.ts";
import { frameIterator, frameStream, type Upcoming } from "./iteration.ts";
import { type CaptureOptions, type SnapshotOptions, snapshotSchema } from "./options.ts";
import { ReconnectingFeed } from "./reconnection.ts";
import { CaptureRun } from "./run.ts";
import { type CaptureStats, Tally } from "./stats.ts";

/** A running capture. Iterating it releases each frame when the loop moves on; frames from `read` are yours to release. */
export class CaptureStream implements AsyncIterable<Frame> {
  readonly #link: Link;
  readonly #signal: AbortSignal | undefined;
  readonly #tally = new Tally();
  readonly #turns = new TurnTaker();
  readonly #feed: Feed;
  /** Pending reads, oldest first. Only that one takes a frame, so overlapping reads get theirs in order. */
  readonly #line: number[] = [];
  #arrivals = 0;
  /** Set once the stream is over. Without an error, it was closed or the driver ended it. */
  #end: { readonly failed: boolean; readonly error: unknown } | undefined;

  /** Streams come from `device.capture`. @internal */
  constructor(attachment: Attachment, options: CaptureOptions) {
    options.signal?.throwIfAborted();
    this.#link = attachment.link;
    this.#feed = options.reconnect
      ? new ReconnectingFeed(attachment, options, this.#tally)
      : new CaptureRun(attachment, options, this.#tally);
    this.#signal = options.signal;
    this.#signal?.addEventListener("abort", this.#onAbort);
    this.#link.own(this);
  }

  /** The format and rate that the device granted. They can change when the stream reconnects. */
  get format(): StreamFormat {
    return this.#feed.format;
  }

  /** The counts so far. */
  get stats(): CaptureStats {
    return this.#tally.report();
  }

  /** With `reconnect`, why no frames are coming just now, such as `ENODEV` or `ENOLINK`. */
  get interruption(): V4l2Error | undefined {
    return this.#feed.interruption;
  }

  /** Whether the stream is over: closed, aborted, failed, or ended by the driver. */
  get closed(): boolean {
    return this.#end !== undefined;
  }

  /** The next frame if one is ready now, or else `undefined`. Throws as `read` does. */
  tryRead(): Frame | undefined {
    const frame = this.#take(false);
    if (frame === undefined && this.#end !== undefined) throw this.#end.error;
    return frame;
  }

  /**
   * Waits for the next frame. After `ETIMEDOUT`, or `ENOBUFS` when you hold every buffer, the stream goes on. Any other
   * `V4l2Error` is final: `ECANCELED` once closed, `EPIPE` after the driver's last frame, `ENODEV` after an unplug.
   */
  async read(options?: WaitOptions): Promise<Frame> {
    const frame = await this.#next(options && checkOptions(waitSchema, options, "read"));
    if (frame === undefined) throw this.#end?.error;
    return frame;
  }

  /** Like `read`, blocking the thread. */
  readSync(): Frame {
    for (let deadline: number | undefined;;) {
      const frame = this.#take(true);
      if (frame !== undefined) return frame;
      if (this.#end !== undefined) throw this.#end.error;
      const { timeout } = this.#feed;
      if (performance.now() >= (deadline ??= deadlineAfter(timeout))) throw this.#feed.timedOut(timeout);
      this.#feed.waitSync(deadline);
    }
  }

  /** A copy of a frame that was exposed after this call, however long the stream has gone unread. */
  async snapshot(options?: SnapshotOptions): Promise<Frame> {
    const { warmup = 0, signal } = checkOptions(snapshotSchema, options, "snapshot");
    const asked = monotonicMicroseconds();
    if (this.#end === undefined) this.#guard(() => this.#feed.discardReady());
    for (let passed = 0;; passed++) {
      using frame = await this.read({ signal });
      if (passed >= warmup && this.#feed.isFresh(frame, asked, passed)) return frame.copy();
    }
  }

  /** The frames as a web stream. Its reader releases each one, and cancelling it closes this stream. */
  readable(): ReadableStream<Frame> {
    return frameStream(() => this.#next(undefined), () => this.close());
  }

  /** Ends when the stream is closed. Leaving the loop early leaves the stream open. */
  [Symbol.asyncIterator](): AsyncIterableIterator<Frame> {
    return frameIterator(() => this.#next(undefined));
  }

  /** Stops streaming and frees the buffers at once. Frames that are still out become unreadable. Repeatable. */
  close(): void {
    if (this.#end !== undefined) return;
    this.#finish(false, this.#link.failure("read", ECANCELED, "the stream is closed"), "revoke");
  }

  /** Closes the stream. */
  [Symbol.dispose](): void {
    this.close();
  }

  /** Ends the stream of a device that is gone, unless it is to reconnect. @internal */
  lose(error: V4l2Error): void {
    if (this.#feed instanceof ReconnectingFeed) this.#feed.suspend(error);
    else this.#finish(true, error, "keep");
  }

  /** Iterates a stream that starts with the first frame asked for, and closes when the loop ends. @internal */
  static frames(start: () => CaptureStream): AsyncIterableIterator<Frame> & AsyncDisposable {
    let stream: CaptureStream | undefined;
    return frameIterator(() => (stream ??= start()).#next(undefined), () => stream?.close());
  }

  /** A frame that is ready costs no promise. The end is `undefined` only if it is orderly. */
  #next(options: WaitOptions | undefined): Upcoming {
    const turn = this.#turns.step();
    if (turn !== undefined) return this.#waitInLine(options, turn);
    options?.signal?.throwIfAborted();
    const frame = this.#line.length === 0 || this.#end !== undefined ? this.#take(true) : undefined;
    return frame !== undefined || this.#end !== undefined ? frame : this.#waitInLine(options, undefined);
  }

  /** Waits, at first for `turn` if there is one, and tries again. */
  async #waitInLine(options: WaitOptions | undefined, turn: Promise<void> | undefined): Promise<Frame | undefined> {
    const line = this.#line;
    const place = this.#arrivals++;
    line.push(place);
    try {
      for (let deadline: number | undefined;; turn = undefined) {
        if (turn === undefined) {
          const timeout = options?.timeout ?? this.#feed.timeout;
          if (performance.now() >= (deadline ??= deadlineAfter(timeout))) throw this.#feed.timedOut(timeout);
          this.#turns.waited();
          await this.#feed.wait(deadline, options?.signal);
        } else await turn;
        options?.signal?.throwIfAborted();
        const frame = line[0] === place || this.#end !== undefined ? this.#take(true) : undefined;
        if (frame !== undefined || this.#end !== undefined) return frame;
      }
    } finally {
      if (line.length === 1) line.pop();
      else {
        line.splice(line.indexOf(place), 1);
        this.#feed.interrupt();
      }
    }
  }

  #take(canWait: boolean): Frame | undefined {
    if (this.#end !== undefined) {
      if (this.#end.failed) throw this.#end.error;
      return undefined;
    }
    const feed = this.#feed;
    let frame: Frame | undefined;
    try {
      frame = feed.take(canWait);
    } catch (error) {
      this.#fail(error);
    }
    if (frame !== undefined) return frame;
    if (feed.ended) this.#finish(false, this.#link.failure("read", EPIPE, "the stream has ended"), "keep");
    else feed.assertNotStarved();
    return undefined;
  }

  #guard(step: () => void): void {
    try {
      step();
    } catch (error) {
      this.#fail(error);
    }
  }

  /** The consumer did not choose this moment, so the frames that it holds stay readable. */
  #fail(error: unknown): never {
    this.#finish(true, error, "keep");
    throw error;
  }

  readonly #onAbort = (): void => this.#finish(true, this.#signal?.reason, "keep");

  #finish(failed: boolean, error: unknown, frames: "revoke" | "keep"): void {
    if (this.#end !== undefined) return;
    this.#end = { failed, error };
    this.#signal?.removeEventListener("abort", this.#onAbort);
    this.#link.disown(this);
    this.#feed.close(frames);
  }
}
