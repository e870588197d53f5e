// The public face of a queue. The work is done in core.ts, v4l2.ts, reqbufs.ts and file_io.ts.

import type { Struct } from "../ffi/abi/struct.ts";
import { VIDIOC_DQBUF } from "../ffi/abi/video.ts";
import { EAGAIN } from "../ffi/errno.ts";
import type { Mapping } from "../ffi/mapping.ts";
import { State } from "./buffer.ts";
import type { Caller } from "./caller.ts";
import { Core } from "./core.ts";
import { poll, pump, type PumpHandler, read, write } from "./file_io.ts";
import { type IoMode, isMultiplanar, type QueueOptions } from "./options.ts";
import { findPlaneByOffset, releaseQueue } from "./reqbufs.ts";
import type { BufferOutcome, VideoBuffer } from "./types.ts";
import { Ioctls } from "./v4l2.ts";

/** A queue's core, for videobuf1.ts and mem2mem. */
export let coreOf: (queue: Queue) => Core;

/**
 * `struct vb2_queue`. An application reaches a queue through `ioctl`, `mmap`, `poll`, `read` and `write`, and the queue
 * reaches its driver through callbacks. Numeric results follow system calls: a failure is the negated errno.
 *
 * @example
 * ```ts
 * import { V4L2_BUF_TYPE_VIDEO_CAPTURE } from "@vb2/v4l2/abi";
 * import { Queue } from "@vb2/v4l2/vb2";
 *
 * const queue = new Queue({
 *   type: V4L2_BUF_TYPE_VIDEO_CAPTURE,
 *   setup: () => ({ sizes: [640 * 480] }),
 *   queueBuffer(buffer) {
 *     buffer.planes[0].bytesUsed = buffer.planes[0].data.fill(128).length;
 *     buffer.done();
 *   },
 * });
 * await queue.pump((buffer) => buffer.planes[0].payload[0] !== 128);
 * ```
 */
export class Queue {
  readonly #core: Core;
  readonly #ioctls: Ioctls;

  static {
    coreOf = (queue) => queue.#core;
  }

  /**
   * `vb2_queue_init`
   *
   * @param options The queue's traits and its driver's callbacks. An unknown option is reported as a mistake.
   * @throws {TypeError | RangeError} If an option has a value that makes no sense.
   */
  constructor(options: QueueOptions) {
    this.#core = new Core(this, options);
    this.#ioctls = new Ioctls(this.#core);
  }

  /** The queue's `V4L2_BUF_TYPE_*` value. */
  get type(): number {
    return this.#core.settings.type;
  }

  /** True if frames go from the application to the driver. */
  get output(): boolean {
    return this.#core.output;
  }

  /** True if the queue uses the multi-planar structs. */
  get multiplanar(): boolean {
    return isMultiplanar(this.type);
  }

  /** The ways that applications may use the queue. */
  get io(): ReadonlySet<IoMode> {
    return this.#core.settings.io;
  }

  /** The `V4L2_MEMORY_*` value of the buffers, or 0 when there are none. */
  get memory(): number {
    return this.#core.memory;
  }

  /** The open file that allocated the buffers. */
  get owner(): Caller | undefined {
    return this.#core.owner;
  }

  /** `vb2_is_busy`: true while buffers are allocated, so that the format must not change. */
  get busy(): boolean {
    return this.#core.busy;
  }

  /** `vb2_is_streaming`: true once the application has turned streaming on. It is still false in `startStreaming`. */
  get streaming(): boolean {
    return this.#core.streaming;
  }

  /** `vb2_start_streaming_called`: true from within `startStreaming` until after `stopStreaming`. */
  get started(): boolean {
    return this.#core.started;
  }

  /** True if `fail` was called since the last stop. */
  get failed(): boolean {
    return this.#core.error;
  }

  /** `vb2_fileio_is_active`: true while `read`, `write` or the pump uses the queue. */
  get fileIoActive(): boolean {
    return this.#core.fileIo !== undefined;
  }

  /** True after a buffer flagged `LAST` was dequeued. Setting it to false is `vb2_clear_last_buffer_dequeued`. */
  get lastDequeued(): boolean {
    return this.#core.lastBufferDequeued;
  }

  set lastDequeued(value: boolean) {
    this.#core.lastBufferDequeued = value;
    if (value) this.#core.doneWaiters.wake();
  }

  /** `vb2_get_num_buffers`: how many buffers exist. */
  get count(): number {
    return this.#core.count;
  }

  /** `queued_count`: how many buffers the application has queued and not yet dequeued. */
  get queuedCount(): number {
    return this.#core.queuedList.size + this.activeCount + this.doneCount;
  }

  /** `owned_by_drv_count`: how many buffers the driver has. */
  get activeCount(): number {
    return this.#core.activeList.size;
  }

  /** How many buffers wait to be dequeued. */
  get doneCount(): number {
    return this.#core.doneList.size;
  }

  /** The buffer that the driver has had longest. A driver that works in order needs no list of its own. */
  get nextBuffer(): VideoBuffer | undefined {
    return this.#core.activeList.first;
  }

  /** `vb2_get_buffer`: the buffer with this index. */
  buffer(index: number): VideoBuffer | undefined {
    return this.#core.bufferAt(index);
  }

  /** `vb2_find_buffer`: the capture buffer that `copyMetadata` gave this timestamp, as stateless codecs need. */
  findBuffer(timestamp: number): VideoBuffer | undefined {
    return this.#core.allBuffers().find((buffer) => buffer.copiedTimestamp && buffer.timestamp === timestamp);
  }

  /** Finishes every buffer that the driver has, by default as `error`. */
  returnBuffers(outcome: BufferOutcome = "error"): void {
    for (const buffer of this.#core.activeList.toArray()) buffer.done(outcome);
  }

  /** `vb2_discard_done`: marks the buffers that wait to be dequeued as `error`, for instance after a suspend. */
  discardDone(): void {
    for (const buffer of this.#core.doneList.toArray()) this.#core.setState(buffer, State.ERROR);
  }

  /** `vb2_wait_for_all_buffers`: resolves once the driver has no buffer. */
  waitForAllBuffers(signal?: AbortSignal): Promise<void> {
    return this.#core.doneWaiters.until(() => this.activeCount === 0, signal);
  }

  /** `vb2_queue_error`: declares a fatal error. Queuing and dequeuing give `EIO` until streaming is turned off. */
  fail(cause?: Error): void {
    this.#core.fail(cause);
  }

  /**
   * `vb2_thread_start`: streams with no application.
   *
   * @param handler Gets each capture buffer that is not damaged, or each output buffer to fill.
   * @param signal Aborting it is `vb2_thread_stop`, and resolves the promise.
   * @throws What the handler threw, or `ErrnoError` or `DriverError` if the queue is busy or fails.
   */
  pump(handler: PumpHandler, signal?: AbortSignal): Promise<void> {
    return pump(this.#core, handler, signal);
  }

  /**
   * Answers `VIDIOC_REQBUFS`, `CREATE_BUFS`, `REMOVE_BUFS`, `QUERYBUF`, `PREPARE_BUF`, `QBUF`, `DQBUF`, `EXPBUF`,
   * `STREAMON` and `STREAMOFF`. It never waits.
   *
   * @param caller The open file that asks.
   * @param argument The request's struct, which a refusal leaves unchanged.
   * @returns 0 or a negated errno, which is `-ENOTTY` for any other request.
   */
  ioctl(caller: Caller, request: number, argument: Struct): number {
    return this.#core.enter() || this.#ioctls.answer(caller, request, argument);
  }

  /** `VIDIOC_DQBUF` as on a blocking descriptor. Meanwhile, other attempts to dequeue get `-EBUSY`. */
  async dequeue(caller: Caller, argument: Struct, signal?: AbortSignal): Promise<number> {
    for (;;) {
      const result = this.ioctl(caller, VIDIOC_DQBUF, argument);
      if (result !== -EAGAIN) return result;
      await this.#core.waitForDone(signal);
    }
  }

  /** `vb2_mmap`: maps the plane at this offset. The mapping outlives the buffer. Throws `ErrnoError`. */
  mmap(offset: number, length: number): Mapping {
    const [buffer, plane] = findPlaneByOffset(this.#core, offset, length);
    return buffer.map(plane, length);
  }

  /** For another process: a descriptor that maps to the same plane from offset 0. The queue closes it. */
  descriptorAt(offset: number, length: number): number {
    return findPlaneByOffset(this.#core, offset, length)[1].allocation!.descriptor;
  }

  /** `vb2_poll`: the ready events, or `POLLERR`. As in the kernel, polling a queue with no buffers starts file I/O. */
  poll(caller: Caller, events: number): number {
    return poll(this.#core, caller, events);
  }

  /** `vb2_read`: reads from the current frame, starting the stream if need be. Returns the byte count. */
  read(caller: Caller, target: Uint8Array): number {
    return this.#core.enter() || read(this.#core, caller, target, this.#core.settings.readOnce);
  }

  /** `vb2_write`: writes into the current frame, starting the stream if need be. Returns the byte count. */
  write(caller: Caller, source: Uint8Array): number {
    return this.#core.enter() || write(this.#core, caller, source);
  }

  /**
   * Calls `listener` when a buffer is finished, or the queue fails or stops. That happens in the middle of an
   * operation, so the listener must not throw, and must put off any ioctl. Returns the function that ends this.
   */
  watch(listener: () => void): () => void {
    return this.#core.doneWaiters.add(listener);
  }

  /** The refusal or mistake behind the latest failed call, if the driver or its allocator was the cause. */
  get failure(): Error | undefined {
    return this.#core.callbacks.failure;
  }

  /** `vb2_queue_release`: stops and frees everything. With a `caller` that is not the owner, it does nothing. */
  release(caller?: Caller): void {
    const core = this.#core;
    if (caller !== undefined && core.ownedByOther(caller)) return;
    if (core.callbacks.depth === 0) return releaseQueue(core);
    // The operation that called the driver still needs its buffers.
    this.fail(core.callbacks.failure);
    queueMicrotask(() => this.release(caller));
  }
}
