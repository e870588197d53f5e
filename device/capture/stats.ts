import type { Buffer } from "../queue/buffer.ts";

/** What a capture stream has seen so far. */
export interface CaptureStats {
  /** Frames handed out. */
  readonly frames: number;
  /** Frames that never arrived, going by gaps in the driver's sequence numbers. */
  readonly dropped: number;
  /** Buffers left out because they were error-flagged, empty, short or a cut-off JPEG. */
  readonly errors: number;
  /** Good frames passed over for a newer one. */
  readonly skipped: number;
  /** Times that the stream came back after losing its device or its signal. */
  readonly reconnects: number;
  /** Buffers per second since streaming started, by the driver's timestamps. 0 until there are two. */
  readonly fps: number;
}

/** Keeps the figures for `CaptureStats`. */
export class StatsCounter {
  frames = 0;
  dropped = 0;
  errors = 0;
  skipped = 0;
  reconnects = 0;
  #buffers = 0;
  #lastSequence = 0;
  #firstTimestamp = 0;
  #lastTimestamp = 0;

  /** Notes a dequeued buffer, good or bad. */
  see({ sequence, timestamp }: Buffer): void {
    if (this.#buffers++ === 0) this.#firstTimestamp = timestamp;
    else {
      // 32-bit arithmetic survives the wrap, and makes a counter that stands still or restarts come out negative.
      const gap = (sequence - this.#lastSequence - 1) | 0;
      if (gap > 0) this.dropped += gap;
      // The clock has wrapped or been set back, so the rate is measured from here.
      if (timestamp < this.#firstTimestamp) {
        this.#firstTimestamp = timestamp;
        this.#buffers = 1;
      }
    }
    this.#lastSequence = sequence;
    this.#lastTimestamp = timestamp;
  }

  /** Notes that the driver starts counting afresh. */
  restart(): void {
    this.#buffers = 0;
  }

  report(): CaptureStats {
    const { frames, dropped, errors, skipped, reconnects } = this;
    const span = this.#lastTimestamp - this.#firstTimestamp;
    const fps = this.#buffers > 1 && span > 0 ? (this.#buffers - 1) * 1e6 / span : 0;
    return { frames, dropped, errors, skipped, reconnects, fps };
  }
}
