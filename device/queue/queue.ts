import { checkOptions, count } from "../../common/options.ts";
import * as is from "../../common/schema.ts";
import * as abi from "../../ffi/abi/video.ts";
import { EBADF, EINVAL, ETIMEDOUT } from "../../ffi/errno.ts";
import { POLLIN, POLLOUT } from "../../ffi/handle.ts";
import { Closable } from "../closable.ts";
import type { DeviceFile } from "../device_file.ts";
import { type FormatOptions, formatShape, type StreamFormat } from "../format/negotiation.ts";
import type { BufferType, Direction } from "../info.ts";
import { deadlineAfter, Readiness, type WaitOptions, waitSchema } from "../readiness.ts";
import type { Task } from "../tasks.ts";
import type { Buffer, QueueBuffer } from "./buffer.ts";
import { DmaBuffer } from "./dma_buffer.ts";

/**
 * Whose memory holds the frames: the driver's (`"mmap"`), this process's (`"userptr"`), a dma-buf's (`"dmabuf"`), or
 * none that is shared, so that each frame is copied by `read()` or `write()` (`"read"`).
 */
export type Memory = "mmap" | "userptr" | "dmabuf" | "read";

/** Which buffers a queue gets. */
export interface BufferOptions {
  /** How many buffers to ask for. The driver may grant more or fewer. Default: 4. */
  readonly buffers?: number;
  /** Default: `"mmap"`, or `"read"` on a device that cannot stream. `heap` and `dmabufs` imply `"dmabuf"`. */
  readonly memory?: Memory;
  /** The DMA heap that `"dmabuf"` memory comes from, such as `"system"` or `"linux,cma"`. Default: the best there is. */
  readonly heap?: string;
  /** Your own memory to use as the buffers: for each, one dma-buf, or one for each memory plane. */
  readonly dmabufs?: readonly (DmaBuffer | readonly DmaBuffer[])[];
}

/** How to set up a queue. */
export interface QueueOptions extends FormatOptions, BufferOptions {
  /** Bytes in each buffer of a compressed format, where the driver lets you choose. */
  readonly bufferSize?: number;
}

const isDmaBuffers = (value: unknown): boolean =>
  Array.isArray(value) && value.length > 0 && value.flat().every((buffer) => buffer instanceof DmaBuffer);

/** The checks for `BufferOptions`. */
export const bufferShape: Record<keyof BufferOptions, is.Schema> = {
  buffers: count(1, 1024),
  memory: is.oneOf(["mmap", "userptr", "dmabuf", "read"]),
  heap: is.string,
  dmabufs: is.where(isDmaBuffers, "an array of DmaBuffers"),
};

/** The checks for `QueueOptions`. */
export const queueShape: Record<keyof QueueOptions, is.Schema> = {
  ...formatShape,
  ...bufferShape,
  bufferSize: count(1, 2 ** 31 - 1),
};

/** Buffers by index, passed to and from the driver. Nothing is allocated per frame. */
export interface Queue extends Disposable, AsyncDisposable {
  /** Which way pictures travel. */
  readonly direction: Direction;
  /** Whose memory holds them. */
  readonly memory: Memory;
  /** What the device granted. */
  readonly format: StreamFormat;
  /** How many buffers the driver granted. */
  readonly count: number;
  /** How many of them the driver has now. */
  readonly queued: number;
  /** Whether `start` has been called, and `stop` not since. */
  readonly streaming: boolean;
  /** Whether the driver has delivered its last buffer. */
  readonly ended: boolean;
  /** A buffer's memory and its latest metadata. Throws `RangeError` for a bad index. */
  buffer(index: number): QueueBuffer;
  /** A buffer's memory planes as dma-bufs, for a GPU or another device. They are yours to close. */
  export(index: number): DmaBuffer[];
  /**
   * Gives a buffer to the driver. An output buffer goes with its planes' `bytesUsed`, at first the format's size.
   *
   * @param flags `V4L2_BUF_FLAG_` bits from `@vb2/v4l2/abi`: `KEYFRAME`, `PFRAME`, `BFRAME`, `M2M_HOLD_CAPTURE_BUF`,
   * `NO_CACHE_INVALIDATE`, `NO_CACHE_CLEAN` or `TSTAMP_SRC_SOE`. Any other throws `RangeError`.
   */
  enqueue(index: number, flags?: number): void;
  /** Takes a finished buffer from the driver and returns its index, or -1 when none is ready. */
  dequeue(): number;
  /** Resolves when `dequeue` is worth trying. There is no time limit by default. */
  wait(options?: WaitOptions): Promise<void>;
  /** Blocks until `dequeue` is worth trying, or for `timeout` ms. Returns whether it is. */
  waitSync(timeout?: number): boolean;
  /** Starts streaming. Enqueue capture buffers first. */
  start(): void;
  /** Like `start`, off the event loop. */
  startAsync(): Promise<void>;
  /** Stops streaming and takes every buffer back. A new queue or stream on the device closes a stopped one. */
  stop(): void;
  /** Like `stop`, off the event loop. */
  stopAsync(): Promise<void>;
  /** Stops streaming and frees the buffers at once. Repeatable. */
  close(): void;
  /** Like `close`, off the event loop. */
  closeAsync(): Promise<void>;
}

export const NOT_STREAMING = "the queue is not streaming. Call start() first";

const SETTABLE_FLAGS = abi.V4L2_BUF_FLAG_KEYFRAME | abi.V4L2_BUF_FLAG_PFRAME | abi.V4L2_BUF_FLAG_BFRAME
  | abi.V4L2_BUF_FLAG_M2M_HOLD_CAPTURE_BUF | abi.V4L2_BUF_FLAG_NO_CACHE_INVALIDATE | abi.V4L2_BUF_FLAG_NO_CACHE_CLEAN
  | abi.V4L2_BUF_FLAG_TSTAMP_SRC_SOE;

/** Returns buffer flags that an application may set. Throws `RangeError` for any others. */
export function checkFlags(flags: number): number {
  if (flags === (flags & SETTABLE_FLAGS)) return flags;
  throw new RangeError(
    `A buffer is queued with V4L2_BUF_FLAG_ bits among 0x${SETTABLE_FLAGS.toString(16)}, not ${flags}.`,
  );
}

/** What queues share, however their buffers reach the driver. A buffer changes hands only in `markQueued`. */
export abstract class BaseQueue extends Closable implements Queue {
  readonly file: DeviceFile;
  readonly type: BufferType;
  readonly direction: Direction;
  readonly format: StreamFormat;
  readonly buffers: Buffer[] = [];
  readonly readiness: Readiness;
  /** The poll event that announces a finished buffer. */
  readonly readyEvent: number;
  abstract readonly memory: Memory;
  queued = 0;
  streaming = false;
  /** Whether `stop` ended its streaming, so that a newer queue may take its place. */
  stopped = false;
  ended = false;
  closed = false;
  /** Whether a decoder predicts later pictures from these buffers, so that not even their padding may be written. */
  holdsReferences = false;
  /** Whether pictures may still be in the CPU's cache, where another device that imports them would not see them. */
  leavesCacheDirty = false;
  /** The buffers of a closed queue, until they are freed. */
  #unfreed: Buffer[] | undefined;

  constructor(file: DeviceFile, type: BufferType, format: StreamFormat) {
    super(file);
    this.file = file;
    this.type = type;
    this.direction = type.direction;
    this.format = format;
    this.readiness = new Readiness(file);
    this.readyEvent = type.direction === "capture" ? POLLIN : POLLOUT;
  }

  get count(): number {
    return this.buffers.length;
  }

  abstract enqueue(index: number, flags?: number): void;
  abstract dequeue(): number;
  protected abstract startDevice(): Task;
  /** Must not throw: it also runs after an unplug. */
  protected abstract stopDevice(): Task;
  /** Must not throw either. */
  protected abstract freeDevice(): Task;

  buffer(index: number): Buffer {
    const buffer = this.buffers[index];
    if (buffer !== undefined && typeof index === "number") return buffer;
    this.assertOpen("buffer");
    throw new RangeError(`The buffer index must be a whole number from 0 to ${this.count - 1}, not ${index}.`);
  }

  export(index: number): DmaBuffer[] {
    this.buffer(index);
    throw this.file.failure("export", EINVAL, `"${this.memory}" memory cannot be exported. Use "mmap" or "dmabuf"`);
  }

  async wait(options?: WaitOptions): Promise<void> {
    const { timeout = 0, signal } = options === undefined ? {} : checkOptions(waitSchema, options, "wait");
    const deadline = deadlineAfter(timeout);
    for (let ready = 0;; ready = await this.readiness.wait(this.readyEvent, deadline, signal)) {
      signal?.throwIfAborted();
      this.assertOpen("wait");
      if (ready !== 0) return;
      if (performance.now() >= deadline) throw this.file.failure("wait", ETIMEDOUT, `no buffer came in ${timeout} ms`);
    }
  }

  waitSync(timeout = 0): boolean {
    if (!(timeout >= 0)) throw new RangeError(`The timeout must be 0 or more milliseconds, not ${timeout}.`);
    this.assertOpen("waitSync");
    return this.readiness.waitSync(this.readyEvent, deadlineAfter(timeout)) !== 0;
  }

  start(): void {
    this.file.tasks.run(this.streamOn());
  }

  startAsync(): Promise<void> {
    return this.file.tasks.start(this.streamOn());
  }

  stop(): void {
    this.file.tasks.run(this.streamOff());
  }

  stopAsync(): Promise<void> {
    return this.file.tasks.start(this.streamOff());
  }

  *streamOn(): Task {
    this.assertOpen("start");
    yield* this.startDevice();
    this.streaming = !this.closed;
    this.stopped = this.ended = false;
  }

  *streamOff(): Task {
    if (this.closed) return;
    // A frame that is released as the call returns has its buffer queued again before this task goes on.
    const returned = this.buffers.filter((buffer) => buffer.queued);
    yield* this.stopDevice();
    this.#noteStopped(returned);
  }

  override end(): Task {
    if (!this.closed) {
      this.closed = true;
      this.#noteStopped(this.buffers);
      this.readiness.close();
      this.#unfreed = this.buffers.splice(0);
    }
    return this.#free();
  }

  #noteStopped(returned: readonly Buffer[]): void {
    this.streaming = this.ended = false;
    this.stopped = true;
    for (const buffer of returned) this.markQueued(buffer, false);
    this.readiness.interrupt();
  }

  *#free(): Task {
    const buffers = this.#unfreed;
    if (buffers === undefined) return;
    this.#unfreed = undefined;
    yield* this.stopDevice();
    // Unmapped first: a driver keeps mapped buffers alive, or refuses to free them.
    for (const buffer of buffers) buffer.close();
    yield* this.freeDevice();
  }

  markQueued(buffer: Buffer, queued: boolean): void {
    if (buffer.queued === queued) return;
    buffer.queued = queued;
    this.queued += queued ? 1 : -1;
  }

  protected assertOpen(operation: string): void {
    if (this.closed) throw this.file.failure(operation, EBADF, "the queue is closed");
  }
}
