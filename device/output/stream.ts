import { monotonicMicroseconds } from "../../ffi/clock.ts";
import { EBUSY, ECANCELED, EINVAL, ENOBUFS, ETIMEDOUT } from "../../ffi/errno.ts";
import { requireBufferType } from "../buffer_type.ts";
import type { DeviceFile } from "../device_file.ts";
import { hasCode } from "../error.ts";
import { fitInput } from "../format/fitting.ts";
import type { StreamFormat } from "../format/negotiation.ts";
import { Frame } from "../frame.ts";
import { queryInfo } from "../info.ts";
import type { Buffer } from "../queue/buffer.ts";
import { deadlineAfter, LoopYielder } from "../readiness.ts";
import { inOrder, type Task } from "../tasks.ts";
import { type BufferOwner, OutputBuffer } from "./buffer.ts";
import type { OutputOptions } from "./options.ts";
import { OutputQueue, type TransferStats } from "./output_queue.ts";
import { Pacer } from "./pacer.ts";
import { type FrameInput, type Payload, toPayload } from "./payload.ts";

const DEFAULT_TIMEOUT = 5000;
/** A display goes on showing its newest buffer. */
const SHOWN = 1;

/** What an output stream has sent so far. Buffers that you filled in place count as neither `dmabuf` nor `copied`. */
export interface OutputStats extends TransferStats {
  /** Frames given to the device. */
  readonly frames: number;
}

type Counts = { -readonly [Name in keyof OutputStats]: number };

/** A file of its own where the driver allows two, since v4l2loopback knows a producer has left only by its closing. */
function* openWriter(device: DeviceFile): Task<DeviceFile> {
  try {
    return yield* device.reopen();
  } catch (error) {
    if (hasCode(error, "EBUSY")) return device;
    throw error;
  }
}

/** Sends frames to a display or a loopback device. Streaming starts with the first one. */
export class OutputStream {
  /** The layout of the device's buffers. Its `visible` part has the size that you asked for. */
  readonly format: StreamFormat;
  readonly #device: DeviceFile;
  readonly #file: DeviceFile;
  readonly #options: OutputOptions;
  readonly #output: OutputQueue;
  readonly #pacer: Pacer | undefined;
  readonly #yielder = new LoopYielder();
  readonly #counts: Counts;
  /** Settles when every frame given so far has gone. */
  #lastWrite: Promise<unknown> = Promise.resolve();
  /** Set while the queue starts or is replaced. */
  #changing: Promise<unknown> | undefined;
  #end: { readonly error: unknown } | undefined;

  private constructor(device: DeviceFile, output: OutputQueue, counts: Counts, options: OutputOptions) {
    this.format = output.queue.format;
    this.#device = device;
    this.#file = output.file;
    this.#options = options;
    this.#output = output;
    this.#counts = counts;
    this.#pacer = options.fps === undefined ? undefined : new Pacer(options.fps);
    options.signal?.addEventListener("abort", this.#onAbort);
    device.own(this);
  }

  /** The task behind `device.output`. The options are already checked. @internal */
  static *open(device: DeviceFile, options: OutputOptions): Task<OutputStream> {
    options.signal?.throwIfAborted();
    if ((yield* queryInfo(device)).kind === "mem2mem") {
      throw device.failure(
        "output",
        EINVAL,
        "this node is a codec or converter. Use encoder(), decoder() or converter()",
      );
    }
    if (device.children().some((child) => child instanceof OutputStream)) {
      throw device.failure("output", EBUSY, "this device has an open output stream. Close that first");
    }
    const file = yield* openWriter(device);
    const counts = { frames: 0, dmabuf: 0, copied: 0 };
    let output: OutputQueue | undefined;
    try {
      const type = requireBufferType(file, yield* queryInfo(file), "output");
      const format = yield* fitInput(file, type, options);
      output = yield* OutputQueue.allocate(file, { type, format, options, keeps: SHOWN, counts });
      options.signal?.throwIfAborted();
      return new OutputStream(device, output, counts, options);
    } catch (error) {
      yield* inOrder(output?.end(), file === device ? undefined : file.end());
      throw error;
    }
  }

  /** The counts so far. */
  get stats(): OutputStats {
    return { ...this.#counts };
  }

  /** Whether the stream is over: closed, aborted or failed. */
  get closed(): boolean {
    return this.#end !== undefined;
  }

  /**
   * Sends one frame, and resolves once the device has it. Leave an array unchanged until then; a `Frame` you may release
   * at once. Throws `RangeError` for a picture of another size or format.
   */
  async write(input: FrameInput): Promise<void> {
    this.#assertOpen();
    using held = input instanceof Frame ? input.retain() : undefined;
    const payload = toPayload(held ?? input);
    await this.#afterWrites(() => this.#send(payload));
  }

  /** Waits for a free buffer, for you to fill in place and submit. Fails with `ENOBUFS` if you hold them all. */
  async acquire(): Promise<OutputBuffer> {
    for (;;) {
      await this.#until("acquire", () => this.#hasRoom());
      // Calls that wait together wake together.
      this.#assertOpen();
      if (this.#blocker !== undefined || !this.#output.hasRoom) continue;
      const buffer = this.#output.take();
      if (buffer !== undefined) return new OutputBuffer(buffer, this.format, this.#owner);
      await this.#stopSharing("acquire");
    }
  }

  /** Waits until the device has come to the last frame written, which a display goes on showing. */
  drain(): Promise<void> {
    return this.#afterWrites(() => this.#untilShown("drain"));
  }

  /** Stops streaming and frees the buffers. Call `drain` first to let queued frames play. Repeatable. */
  close(): void {
    this.#file.tasks.run(this.end());
  }

  /** Like `close`, off the event loop. */
  closeAsync(): Promise<void> {
    return this.#file.tasks.start(this.end());
  }

  /** Closes the stream. */
  [Symbol.dispose](): void {
    this.close();
  }

  /** Closes the stream, off the event loop. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.closeAsync();
  }

  /** @internal */
  end(): Task {
    return this.#finish(this.#file.failure("write", ECANCELED, "the stream is closed"));
  }

  /** What to wait for before the queue can be used without blocking. */
  get #blocker(): Promise<unknown> | undefined {
    return this.#changing ?? this.#file.handle.locked;
  }

  readonly #owner: BufferOwner = {
    submit: (buffer, timestamp) => this.#afterWrites(() => this.#submit(buffer, timestamp)),
    putBack: (buffer) => {
      this.#output.putBack(buffer);
      this.#output.queue.readiness.interrupt();
    },
  };

  #afterWrites(task: () => Promise<void>): Promise<void> {
    const done = this.#lastWrite.then(task);
    this.#lastWrite = done.catch(() => {});
    return done;
  }

  async #send(payload: Payload): Promise<void> {
    await this.#untilDue();
    for (;;) {
      await this.#until("write", () => this.#hasRoom());
      this.#assertOpen();
      if (this.#blocker !== undefined || !this.#output.hasRoom) continue;
      const timestamp = payload.timestamp ?? monotonicMicroseconds();
      const { streaming } = this.#output.queue;
      if (
        streaming
          ? this.#output.send(payload, timestamp)
          : await this.#change(this.#output.start(payload, timestamp))
      ) break;
      await this.#stopSharing("write");
    }
    await this.#sent();
  }

  async #submit(buffer: Buffer, timestamp: number | undefined): Promise<void> {
    await this.#untilDue();
    while (this.#blocker !== undefined) await this.#blocker;
    this.#assertOpen();
    try {
      this.#output.submit(buffer, timestamp ?? monotonicMicroseconds());
    } finally {
      if (!buffer.queued) this.#output.putBack(buffer);
    }
    if (!this.#output.queue.streaming) await this.#change(this.#output.queue.streamOn());
    await this.#sent();
  }

  /** The caller goes on to capture another frame, so its source must have buffers left by then. */
  #sent(): Promise<void> {
    this.#counts.frames++;
    const { queue } = this.#output;
    return this.#until("write", () => !this.#output.holdsTooMany && (queue.memory !== "read" || queue.queued === 0));
  }

  #untilDue(): Promise<void> | undefined {
    this.#assertOpen();
    return this.#pacer?.turn() ?? this.#yielder.step();
  }

  #untilShown(operation: string): Promise<void> {
    return this.#until(operation, () => this.#output.queue.queued <= SHOWN);
  }

  async #stopSharing(operation: string): Promise<void> {
    const { queue } = this.#output;
    await this.#untilShown(operation);
    this.#assertOpen();
    if (this.#output.queue !== queue || this.#changing !== undefined) return;
    await this.#change(this.#output.stopSharing()).catch((error) => this.#fail(error));
  }

  /** Runs a task that starts or replaces the queue. If the stream closes meanwhile, it throws the reason for that. */
  async #change<Result>(task: Task<Result>): Promise<Result> {
    const result = this.#file.tasks.start(task, this.#options.signal);
    this.#changing = result.catch(() => {});
    try {
      return await result;
    } finally {
      this.#changing = undefined;
      this.#assertOpen();
    }
  }

  #hasRoom(): boolean {
    const { hasRoom, queue, taken } = this.#output;
    if (hasRoom || queue.queued > 0) return hasRoom;
    const advice = "Submit or discard one, or ask for more buffers";
    throw this.#file.failure("acquire", ENOBUFS, `you hold every buffer (all ${taken}). ${advice}`);
  }

  async #until(operation: string, isMet: () => boolean): Promise<void> {
    const { timeout = DEFAULT_TIMEOUT } = this.#options;
    for (let deadline = deadlineAfter(timeout);;) {
      while (this.#blocker !== undefined && this.#end === undefined) await this.#blocker;
      this.#assertOpen();
      const now = performance.now();
      if (this.#reclaim() > 0) deadline = deadlineAfter(timeout);
      if (isMet()) return;
      const { queue, taken } = this.#output;
      if (now >= deadline) {
        const hint = taken > 0 ? `You hold ${taken} of ${queue.count}` : "It is stalled, or nothing reads from it";
        throw this.#file.failure(operation, ETIMEDOUT, `the device gave no buffer back in ${timeout} ms. ${hint}`);
      }
      this.#yielder.waited();
      await queue.readiness.wait(queue.readyEvent, deadline);
    }
  }

  #reclaim(): number {
    try {
      return this.#output.reclaim();
    } catch (error) {
      this.#fail(error);
    }
  }

  #fail(error: unknown): never {
    this.#file.tasks.start(this.#finish(error));
    throw error;
  }

  #assertOpen(): void {
    if (this.#end !== undefined) throw this.#end.error;
  }

  readonly #onAbort = (): void => void this.#file.tasks.start(this.#finish(this.#options.signal?.reason));

  #finish(error: unknown): Task {
    if (this.#end !== undefined) return inOrder();
    this.#end = { error };
    this.#options.signal?.removeEventListener("abort", this.#onAbort);
    this.#device.disown(this);
    this.#pacer?.interrupt();
    return inOrder(this.#output.end(), this.#file === this.#device ? undefined : this.#file.end());
  }
}
