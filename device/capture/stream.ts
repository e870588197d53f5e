import { checkOptions } from "../../common/options.ts";
import { monotonicMicroseconds } from "../../ffi/clock.ts";
import { ECANCELED, EPIPE } from "../../ffi/errno.ts";
import { type Ending, Stream } from "../closable.ts";
import type { DeviceFile } from "../device_file.ts";
import { hasCode, type V4l2Error } from "../error.ts";
import type { StreamFormat } from "../format/negotiation.ts";
import type { Frame } from "../frame.ts";
import { frameIterator, type Frames, frameStream, pipeFrames, type Upcoming } from "../frames.ts";
import type { PipeOptions } from "../pipe/pipe.ts";
import type { FrameSink } from "../pipe/sinks.ts";
import { deadlineAfter, LoopYielder, type WaitOptions, waitSchema } from "../readiness.ts";
import { type Task, TaskQueue } from "../tasks.ts";
import { type SnapshotOptions, snapshotSchema } from "./options.ts";
import { type Capture, type CaptureStats, StatsCounter } from "./queue_capture.ts";
import { ReconnectingCapture } from "./reconnection.ts";
import { type CaptureSetup, checkNode, startCapture } from "./start.ts";

/**
 * A running capture. Iterating it releases each frame when the loop moves on; frames from `read` are yours to release.
 * Closing it stops streaming and frees the buffers, and frames that are still out become unreadable.
 */
export class CaptureStream extends Stream implements AsyncIterable<Frame> {
  readonly #file: DeviceFile;
  readonly #counter: StatsCounter;
  readonly #yielder = new LoopYielder();
  readonly #capture: Capture;
  /** Pending reads, oldest first. Only that one takes a frame, so overlapping reads get theirs in order. */
  readonly #readers: number[] = [];
  #arrivals = 0;
  /** Awaited before a failure is told, so that the device is free by then. Not behind a call that may hang. */
  #freed: Promise<void> | undefined;

  private constructor(file: DeviceFile, capture: Capture, counter: StatsCounter, signal: AbortSignal | undefined) {
    super(file, { signal, operation: "read" });
    this.#file = file;
    this.#capture = capture;
    this.#counter = counter;
  }

  /** The task behind `device.capture`. @internal */
  static *start(setup: CaptureSetup): Task<CaptureStream> {
    const { device, options: { reconnect, signal } } = setup;
    signal?.throwIfAborted();
    if (reconnect) yield* device.reattach();
    yield* checkNode(setup);
    const counter = new StatsCounter();
    const capture = reconnect ? yield* ReconnectingCapture.start(setup, counter) : yield* startCapture(setup, counter);
    if (signal?.aborted || device.file.closed) {
      yield* capture.end("revoke");
      signal?.throwIfAborted();
      throw device.file.failure("capture", ECANCELED, "the device was closed during the start");
    }
    return new CaptureStream(device.file, capture, counter, signal).attach();
  }

  /** The format and rate that the device granted. They can change when the stream reconnects. */
  get format(): StreamFormat {
    return this.#capture.format;
  }

  /** The counts so far. */
  get stats(): CaptureStats {
    return this.#counter.report();
  }

  /** With `reconnect`, why no frames are coming just now, such as `ENODEV` or `ENOLINK`. */
  get interruption(): V4l2Error | undefined {
    return this.#capture.interruption;
  }

  /** The next frame if one is ready now, or else `undefined`. Throws as `read` does. It may block to reconnect. */
  tryRead(): Frame | undefined {
    const frame = this.#takeSync(false);
    if (frame === undefined) this.assertOpen();
    return frame;
  }

  /**
   * Waits for the next frame. After `ETIMEDOUT`, or `ENOBUFS` when you hold every buffer, the stream goes on. Any other
   * `V4l2Error` is final: `ECANCELED` once closed, `EPIPE` after the driver's last frame, `ENODEV` after an unplug.
   */
  async read(options?: WaitOptions): Promise<Frame> {
    try {
      const frame = await this.#next(options && checkOptions(waitSchema, options, "read"));
      if (frame === undefined) throw this.ending?.error;
      return frame;
    } catch (error) {
      await this.#freed;
      throw error;
    }
  }

  /** Like `read`, blocking the thread. */
  readSync(): Frame {
    for (let deadline: number | undefined;;) {
      const frame = this.#takeSync(true);
      if (frame !== undefined) return frame;
      this.assertOpen();
      const { timeout } = this.#capture;
      if (performance.now() >= (deadline ??= deadlineAfter(timeout))) {
        throw this.#file.tasks.run(this.#capture.timedOut(timeout, true));
      }
      this.#capture.waitSync(deadline);
    }
  }

  /** A copy of a frame that was exposed after this call, however long the stream has gone unread. */
  async snapshot(options?: SnapshotOptions): Promise<Frame> {
    const { warmup = 0, signal } = checkOptions(snapshotSchema, options, "snapshot");
    const asked = monotonicMicroseconds();
    if (!this.closed && !this.#isLocked) this.guard(() => this.#capture.discardReady());
    for (let passed = 0;; passed++) {
      using frame = await this.read({ signal });
      if (passed >= warmup && this.#capture.current?.isFresh(frame, asked, passed)) return frame.copy();
    }
  }

  /** The frames as a web stream. Its reader releases each one, and cancelling it closes this stream. */
  readable(): ReadableStream<Frame> {
    return frameStream(() => this.#next(undefined), () => this.closeAsync());
  }

  /**
   * Writes every frame to a sink, whole and in order, until this stream is closed, and then closes the sink. Raw frames
   * lose their row padding, and JPEG gets its Huffman tables. Files, pipes and sockets are written straight from the
   * driver's memory; any other sink gets one copy of each frame. While a sink is slow, the driver drops frames, which
   * `stats` counts. If the sink fails or the signal is aborted, this stream stays open.
   *
   * ```ts
   * import { open } from "@vb2/v4l2";
   * import { createWriteStream } from "node:fs";
   *
   * await using camera = await open("virtual:camera");
   * const stream = await camera.captureAsync({ format: "MJPG" });
   * setTimeout(() => stream.closeAsync(), 200);
   * await stream.pipeTo(createWriteStream("clip.mjpeg"));
   * ```
   *
   * @param sink A Node `Writable`, a web `WritableStream`, a `FileSink` of Bun's, or a descriptor.
   * @param options `signal`, and `close: false` to leave the sink open.
   * @throws The sink's error, the signal's reason, or the errors of `read`.
   */
  pipeTo(sink: FrameSink, options?: PipeOptions): Promise<void> {
    return pipeFrames((signal) => frameIterator(() => this.#next({ signal })), sink, options);
  }

  /** Ends when the stream is closed. Leaving the loop early leaves the stream open. */
  [Symbol.asyncIterator](): AsyncIterableIterator<Frame> {
    return frameIterator(() => this.#next(undefined), () => this.#freed);
  }

  /** Ends the stream of a device that is gone, unless it is to reconnect. @internal */
  override lose(error: V4l2Error): Task {
    return this.#capture instanceof ReconnectingCapture ? this.#capture.suspend(error) : super.lose(error);
  }

  /** Iterates a stream that starts with the first frame asked for, and closes when the loop ends. @internal */
  static frames(file: DeviceFile, start: () => Promise<CaptureStream>): Frames {
    let starting: Promise<CaptureStream> | undefined;
    let stream: CaptureStream | undefined;
    const first = (started: CaptureStream): Upcoming => (stream = started).#next(undefined);
    // Closing the device ends the loop quietly, also while a slow camera is still starting.
    const failed = (error: unknown): Upcoming =>
      file.closed && hasCode(error, "ECANCELED") ? undefined : Promise.reject(error);
    return frameIterator(
      () => stream ? stream.#next(undefined) : (starting ??= start()).then(first, failed),
      async () => await (stream ?? await starting?.catch(() => undefined))?.closeAsync(),
    );
  }

  /** @internal */
  protected override stop(ending: Ending): Promise<void> {
    return this.#file.tasks.busy ? super.stop(ending) : this.#freed = super.stop(ending);
  }

  /** Unless the consumer chose this moment, the frames that it holds stay readable. @internal */
  protected override free({ reason }: Ending): Task {
    return this.#capture.end(reason === "closed" ? "revoke" : "keep");
  }

  /** True while DQBUF could sleep behind a background call. Waits on the handle then last until that has returned. */
  get #isLocked(): boolean {
    return this.#file.handle.locked !== undefined;
  }

  /** A frame that is ready costs no promise. The end is `undefined` only if it is orderly. */
  #next(options: WaitOptions | undefined): Upcoming {
    const turn = this.#yielder.step();
    if (turn !== undefined) return this.#waitForFrame(options, turn);
    options?.signal?.throwIfAborted();
    const frame = this.#takeInTurn(this.#readers.length === 0);
    return frame !== undefined || this.closed ? frame : this.#waitForFrame(options, undefined);
  }

  /** Waits for a frame behind the earlier reads. Given `turn`, it first waits for that, and not for the device. */
  async #waitForFrame(options: WaitOptions | undefined, turn: Promise<void> | undefined): Promise<Frame | undefined> {
    const readers = this.#readers;
    const place = this.#arrivals++;
    readers.push(place);
    try {
      for (let deadline: number | undefined;; turn = undefined) {
        if (turn === undefined) {
          const timeout = options?.timeout ?? this.#capture.timeout;
          if (performance.now() >= (deadline ??= deadlineAfter(timeout))) throw await this.#timedOut(timeout);
          this.#yielder.waited();
          await this.#capture.wait(deadline, options?.signal);
        } else await turn;
        options?.signal?.throwIfAborted();
        const frame = this.#takeInTurn(readers[0] === place);
        if (frame !== undefined || this.closed) return frame;
      }
    } finally {
      if (readers.length === 1) readers.pop();
      else {
        readers.splice(readers.indexOf(place), 1);
        this.#capture.interrupt();
      }
    }
  }

  #takeInTurn(isFirst: boolean): Frame | undefined {
    return (isFirst && !this.#isLocked) || this.closed ? this.#take(true) : undefined;
  }

  /** A device that is busy with a slow call is not asked why it is silent, since the error would then be late. */
  #timedOut(timeout: number): Promise<V4l2Error> {
    const { tasks } = this.#file;
    return (tasks.busy ? new TaskQueue() : tasks).start(this.#capture.timedOut(timeout, !tasks.busy));
  }

  /** Like `#take`, but it finishes on this thread whatever stopping or restarting that sets off. */
  #takeSync(canWait: boolean): Frame | undefined {
    try {
      const frame = this.#take(canWait);
      if (!this.#capture.busy) return frame;
      this.#file.tasks.finish();
      return frame ?? this.#take(canWait);
    } finally {
      if (this.closed) this.#file.tasks.finish();
    }
  }

  #take(canWait: boolean): Frame | undefined {
    if (this.ending?.reason === "failed") throw this.ending.error;
    if (this.closed) return undefined;
    const capture = this.#capture;
    let frame: Frame | undefined;
    try {
      frame = capture.take(canWait);
    } catch (error) {
      this.fail(error);
    }
    if (frame !== undefined) return frame;
    if (capture.current?.queue.ended) {
      this.stop({ reason: "ended", error: this.#file.failure("read", EPIPE, "the stream has ended") });
    } else capture.current?.assertNotStarved();
    return undefined;
  }
}
