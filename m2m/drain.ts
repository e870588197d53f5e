// The two ways in which a stateful codec halts behind a buffer flagged `LAST`: a drain that the application asks for,
// and an interruption by the driver when the source changes. A drain can be interrupted, and then goes on.

import { V4L2_BUF_FLAG_LAST, V4L2_FIELD_NONE } from "../ffi/abi/video.ts";
import { EBUSY } from "../ffi/errno.ts";
import type { BufferOutcome, VideoBuffer } from "../vb2/types.ts";
import type { ReadyList } from "./ready_list.ts";

/** The drain state of one context. Numeric results are 0 or a negated errno. */
export class Drain {
  /** `is_draining` and `has_stopped` in one. */
  state: "running" | "draining" | "stopped" = "running";
  interrupted = false;
  /** `next_buf_last`: an interruption is still to be announced with a last buffer. */
  #nextBufferLast = false;
  #newestSource: VideoBuffer | undefined = undefined;
  /** `last_src_buf`: the source that ends the drain. */
  #lastSource: VideoBuffer | undefined = undefined;
  readonly #destinations: ReadyList;
  readonly #callDriver: (name: "pending" | "drained") => unknown;

  constructor(destinations: ReadyList, callDriver: (name: "pending" | "drained") => unknown) {
    this.#destinations = destinations;
    this.#callDriver = callDriver;
  }

  sourceQueued(source: VideoBuffer): void {
    // The application has had the last source back, and now reuses it for what comes after the drain.
    if (source === this.#lastSource) this.#lastSource = undefined;
    this.#newestSource = source;
  }

  /** `v4l2_update_last_buf_state`: the STOP command. */
  begin(): number {
    if (this.state !== "running") return this.state === "draining" ? -EBUSY : 0;
    this.state = "draining";
    this.#lastSource = this.#newestSource;
    return 0;
  }

  /** The START command. */
  resume(): number {
    if (this.state === "draining" && !this.interrupted) return -EBUSY;
    if (this.state === "stopped") this.state = "running";
    this.interrupted = this.#nextBufferLast = this.#destinations.queue.lastDequeued = false;
    return 0;
  }

  interrupt(): void {
    this.#nextBufferLast ||= !this.interrupted && this.#destinations.queue.streaming;
    this.interrupted = true;
  }

  /** `v4l2_m2m_update_start_streaming_state` */
  queueStarted(output: boolean): void {
    if (!output) this.interrupted = false;
    else if (this.state === "stopped") this.resume();
  }

  /** `v4l2_m2m_update_stop_streaming_state`, for the capture queue. */
  captureStopped(): void {
    if (!this.interrupted) this.state = "running";
    this.#nextBufferLast = false;
  }

  /** Called between jobs. Sends an empty last buffer if one is due, and returns true if another job may run. */
  allowsJob(): boolean {
    return (this.state === "running" && !this.interrupted) || this.#advance();
  }

  /** `v4l2_m2m_is_last_draining_src_buf`: true if the frame that is made from this source ends the drain. */
  endsAfter(source: VideoBuffer): boolean {
    return this.state === "draining" && source === this.#lastSource && this.#callDriver("pending") !== true;
  }

  /** `v4l2_m2m_last_buffer_done`: ends the drain with a destination that holds a frame. */
  finishLast(destination: VideoBuffer, outcome: BufferOutcome): void {
    destination.flags |= V4L2_BUF_FLAG_LAST;
    this.#destinations.finish(outcome, destination);
    this.#markStopped();
  }

  #advance(): boolean {
    if (this.interrupted) this.#nextBufferLast &&= !this.#sendEmptyLast();
    else if (this.state === "draining") {
      if (this.#lastSource?.state === "active" || this.#callDriver("pending") === true) return true;
      if (this.#sendEmptyLast()) this.#markStopped();
    }
    return false;
  }

  /** `v4l2_m2m_mark_stopped` */
  #markStopped(): void {
    this.state = "stopped";
    this.#callDriver("drained");
  }

  /** `v4l2_m2m_force_last_buf_done`. Returns false if there is no destination yet. */
  #sendEmptyLast(): boolean {
    const destination = this.#destinations.first;
    if (destination === undefined) return false;
    // A held buffer has part of a frame in it.
    if (!destination.held) {
      for (const plane of destination.planes) plane.bytesUsed = 0;
      destination.field = V4L2_FIELD_NONE;
    }
    destination.held = false;
    destination.flags |= V4L2_BUF_FLAG_LAST;
    this.#destinations.finish("done", destination);
    return true;
  }
}
