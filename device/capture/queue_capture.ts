// Taking a queue's buffers as frames: leaving out the damaged and the stale ones, and counting them all.

import * as abi from "../../ffi/abi/video.ts";
import { monotonicMicroseconds } from "../../ffi/clock.ts";
import { ENOBUFS, ETIMEDOUT } from "../../ffi/errno.ts";
import type { Format } from "../../image/format.ts";
import { colourPlanes } from "../../image/layout.ts";
import { isCompleteJpeg } from "../../image/mjpeg.ts";
import { isJpeg, rawFormat } from "../../image/raw_formats.ts";
import { unlessRefused, type V4l2Error } from "../error.ts";
import { ASSUMED_FPS } from "../format/frame_rate.ts";
import type { StreamFormat } from "../format/negotiation.ts";
import { type Frame, FramePool } from "../frame.ts";
import { queryInfo } from "../info.ts";
import type { Buffer, BufferPlane } from "../queue/buffer.ts";
import type { BaseQueue } from "../queue/queue.ts";
import { DEFAULT_TIMEOUT } from "../readiness.ts";
import { currentConnector } from "../signal/connectors.ts";
import { explainSilence } from "../signal/source.ts";
import type { Task } from "../tasks.ts";
import type { CaptureOptions } from "./options.ts";

const { V4L2_BUF_FLAG_ERROR, V4L2_BUF_FLAG_TIMESTAMP_MASK, V4L2_BUF_FLAG_TIMESTAMP_MONOTONIC } = abi;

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

/** Whether a timestamp with these buffer flags can be compared with `monotonicMicroseconds()`. */
function isMonotonic(flags: number): boolean {
  return (flags & V4L2_BUF_FLAG_TIMESTAMP_MASK) === V4L2_BUF_FLAG_TIMESTAMP_MONOTONIC;
}

/** Where a stream's frames come from: one queue, or with `reconnect` one queue after another. */
export interface Capture {
  readonly format: StreamFormat;
  /** The capture that is running, unless the stream is between two. */
  readonly current: QueueCapture | undefined;
  /** How long the next read may wait, in milliseconds. */
  readonly timeout: number;
  /** Why frames have stopped for now. */
  readonly interruption: V4l2Error | undefined;
  /** True while it stops or restarts in the background. */
  readonly busy: boolean;
  /** The next good frame, if one is ready. If the caller `canWait`, a stale latest one is skipped. Errors are final. */
  take(canWait: boolean): Frame | undefined;
  /** Skips every frame that is ready. */
  discardReady(): void;
  /** The error for a read that waited in vain. It asks the device for the reason only if it `mayAsk`. */
  timedOut(timeout: number, mayAsk: boolean): Task<V4l2Error>;
  /** Resolves when `take` is worth trying, or at the deadline, an abort or `interrupt`. */
  wait(deadline: number, signal?: AbortSignal): Promise<unknown>;
  waitSync(deadline: number): void;
  interrupt(): void;
  /** As `FramePool.end`. */
  end(frames: "revoke" | "keep"): Task;
}

/** Capture from one queue, from stream-on to stream-off. */
export class QueueCapture implements Capture {
  readonly busy = false;
  readonly interruption = undefined;
  readonly current: QueueCapture = this;
  readonly format: StreamFormat;
  readonly queue: BaseQueue;
  readonly pool: FramePool;
  /** Microseconds from one frame to the next. */
  readonly frameTime: number;
  /** True once this capture has handed out a frame. */
  delivered = false;
  readonly #counter: StatsCounter;
  readonly #inspector: Inspector;
  readonly #latestOnly: boolean;
  readonly #timeout: number;
  /** True after a frame was skipped as stale. The next is taken whatever its age, as some drivers' frames all look old. */
  #renewing = false;

  constructor(queue: BaseQueue, options: CaptureOptions, counter: StatsCounter) {
    this.queue = queue;
    this.format = queue.format;
    this.pool = new FramePool(queue, options.revoke ?? true);
    this.frameTime = 1e6 / (queue.format.fps ?? ASSUMED_FPS);
    this.#counter = counter;
    this.#inspector = new Inspector(queue.format, options.checkJpeg ?? true);
    this.#latestOnly = options.policy === "latest";
    this.#timeout = options.timeout ?? Math.max(DEFAULT_TIMEOUT, Math.ceil(3 * this.frameTime / 1000));
    counter.restart();
  }

  /** Sensors and USB links are slow to start. */
  get timeout(): number {
    const timeout = this.#timeout;
    return this.delivered || timeout === 0 ? timeout : timeout + Math.max(timeout, 1000);
  }

  take(canWait: boolean): Frame | undefined {
    this.pool.catchUp();
    const buffer = this.#latestOnly ? this.#newest(canWait) : this.#next();
    if (buffer === undefined) return undefined;
    this.delivered = true;
    this.#renewing = false;
    this.#counter.frames++;
    return this.pool.lend(buffer);
  }

  wait(deadline: number, signal?: AbortSignal): Promise<unknown> {
    return this.queue.readiness.wait(this.queue.readyEvent, deadline, signal);
  }

  waitSync(deadline: number): void {
    this.queue.readiness.waitSync(this.queue.readyEvent, deadline);
  }

  interrupt(): void {
    this.queue.readiness.interrupt();
  }

  end(frames: "revoke" | "keep"): Task {
    return this.pool.end(frames);
  }

  /** True if a frame was exposed after the moment `asked`. `passed` counts the frames that were skipped since. */
  isFresh({ flags, timestamp }: Frame, asked: number, passed: number): boolean {
    // Once every buffer has been round, a frame is fresh whatever its timestamp says. With no usable timestamp, only
    // the first frame can have been under way.
    if (passed > this.queue.count + 2) return true;
    if (!isMonotonic(flags) || timestamp > monotonicMicroseconds() + this.frameTime) return passed > 0;
    // `read()` hands out what the driver has kept, stamped as if it were new.
    if (this.queue.memory === "read") return false;
    return timestamp - (flags & abi.V4L2_BUF_FLAG_TSTAMP_SRC_SOE ? 0 : this.frameTime) >= asked;
  }

  discardReady(): void {
    const buffer = this.#newest(false);
    if (buffer !== undefined) this.#skip(buffer);
  }

  /** Throws if no frame can ever come, because frames hold every buffer. */
  assertNotStarved(): void {
    const { count, file } = this.queue;
    if (this.pool.lent < count) return;
    const cause = `you hold every buffer (all ${count}), so the driver has none to fill`;
    throw file.failure("read", ENOBUFS, `${cause}. Release a frame, or ask for more buffers`);
  }

  *timedOut(timeout: number, mayAsk: boolean): Task<V4l2Error> {
    const { errors } = this.#counter;
    const { lent } = this.pool;
    const silence = mayAsk
      ? explainSilence(yield* unlessRefused(currentConnector(this.queue.file, "input"), "ENODEV"))
      : undefined;
    const info = mayAsk ? yield* unlessRefused(queryInfo(this.queue.file), "ENODEV") : undefined;
    const needsPipeline = info?.capabilities.includes("media-controller");
    const idleness = this.queue.type.layout === "metadata"
      ? "gives metadata only while its video node streams"
      : "is stalled, has no signal or awaits a trigger";
    const fault = errors > 0 ? `has sent ${errors} damaged ones` : idleness;
    const hints = [
      silence === undefined ? `The device ${fault}` : `There is ${silence}`,
      ...needsPipeline ? ["Some receivers wait until every linked node streams, or need libcamera to drive them"] : [],
      ...lent > 0 ? [`You hold ${lent} of ${this.queue.count} buffers, and some drivers need several to go on`] : [],
      "The timeout option sets this limit",
    ];
    return this.queue.file.failure("read", ETIMEDOUT, `no frame came in ${timeout} ms. ${hints.join(". ")}`);
  }

  #next(): Buffer | undefined {
    const { queue } = this;
    // Bounded, since a broken driver can fail buffers as fast as they are queued.
    for (let attempts = queue.buffers.length; attempts > 0; attempts--) {
      const index = queue.dequeue();
      if (index < 0) return undefined;
      const buffer = queue.buffers[index] as Buffer;
      this.#counter.see(buffer);
      // v4l2loopback dequeues a buffer again even while a frame still holds it.
      const lent = this.pool.isLent(buffer);
      if (!lent && this.#inspector.isWhole(buffer)) return buffer;
      queue.readiness.setback();
      if (lent) this.#counter.dropped++;
      else if (!queue.ended) {
        this.#counter.errors++;
        queue.enqueue(index);
      }
    }
    return undefined;
  }

  #newest(canWait: boolean): Buffer | undefined {
    const queued = this.queue.queued;
    let newest = this.#next();
    let taken = 1;
    for (; newest !== undefined && taken < queued; taken++) {
      const newer = this.#next();
      if (newer === undefined) return newest;
      if (newer !== newest) this.#skip(newest);
      newest = newer;
    }
    // Every buffer was full, so the driver has been dropping frames and even the newest may be old.
    if (newest === undefined || !canWait || this.#renewing || !this.#isStale(newest)) return newest;
    this.#renewing = true;
    this.#skip(newest);
    return undefined;
  }

  #isStale({ flags, timestamp }: Buffer): boolean {
    return isMonotonic(flags) && monotonicMicroseconds() - timestamp > 2 * this.frameTime;
  }

  #skip(buffer: Buffer): void {
    this.#counter.skipped++;
    this.queue.enqueue(buffer.index);
  }
}

/** Tells whole pictures from buffers that are error-flagged, empty, short or cut off. */
class Inspector {
  /** The shortest payload that holds a picture, for each memory plane. */
  readonly #least: number[];
  readonly #checksJpeg: boolean;

  constructor(format: Format, checkJpeg: boolean) {
    this.#checksJpeg = checkJpeg && isJpeg(format.fourcc);
    this.#least = format.memoryPlanes.map(() => 1);
    if (rawFormat(format.fourcc) === undefined) return;
    for (const { memoryPlane, offset, stride, rows, rowBytes } of colourPlanes(format)) {
      // Drivers round odd sizes down as well as up, so their own figure has the last word.
      const stated = format.memoryPlanes[memoryPlane]?.size || Infinity;
      this.#least[memoryPlane] = Math.min(stated, offset + stride * (rows - 1) + rowBytes);
    }
  }

  isWhole({ flags, planes }: Buffer): boolean {
    if (flags & V4L2_BUF_FLAG_ERROR) return false;
    for (let index = 0; index < planes.length; index++) {
      const plane = planes[index] as BufferPlane;
      if (plane.bytesUsed - plane.dataOffset < (this.#least[index] ?? 0)) return false;
    }
    if (!this.#checksJpeg) return true;
    const { privateBytes, dataOffset, bytesUsed } = planes[0] as BufferPlane;
    return isCompleteJpeg(privateBytes.subarray(dataOffset, bytesUsed));
  }
}
