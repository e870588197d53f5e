import { checkOptions } from "../../common/options.ts";
import { monotonicMicroseconds } from "../../ffi/clock.ts";
import { EBUSY, EINVAL, ENOBUFS, ETIMEDOUT } from "../../ffi/errno.ts";
import { type Ending, Stream } from "../closable.ts";
import type { DeviceFile } from "../device_file.ts";
import { hasCode } from "../error.ts";
import { fitInput } from "../format/fitting.ts";
import type { StreamFormat } from "../format/negotiation.ts";
import { Frame } from "../frame.ts";
import { queryInfo, requireBufferType } from "../info.ts";
import type { Buffer } from "../queue/buffer.ts";
import { deadlineAfter, DEFAULT_TIMEOUT, LoopYielder } from "../readiness.ts";
import { inOrder, type Task } from "../tasks.ts";
import { type BufferOwner, OutputBuffer } from "./buffer.ts";
import { requestForFields, splitFields } from "./fields.ts";
import { type OutputOptions, outputSchema } from "./options.ts";
import { type Counts, OutputQueue, type TransferStats } from "./output_queue.ts";
import { type FrameInput, type Payload, toPayload } from "./payload.ts";

/** A display goes on showing its newest buffer. */
const SHOWN = 1;

/** What an output stream has sent so far. Buffers that you filled in place count as neither `dmabuf` nor `copied`. */
export interface OutputStats extends TransferStats {
  /** Buffers given to the device: frames, or fields where it takes those in turn. */
  readonly frames: number;
}

/** A file of its own where the driver allows two, since v4l2loopback knows a producer has left only by its closing. */
function* openWriter(device: DeviceFile): Task<DeviceFile> {
  try {
    return yield* device.reopen();
  } catch (error) {
    if (hasCode(error, "EBUSY")) return device;
    throw error;
  }
}

/**
 * Sends frames to a display or a loopback device. Streaming starts with the first one. Closing it stops at once, so
 * call `drain` first to let the queued frames play.
 */
export class OutputStream extends Stream {
  /** The layout of the device's buffers. Its `visible` part has the size that you asked for. */
  readonly format: StreamFormat;
  readonly #device: DeviceFile;
  readonly #file: DeviceFile;
  readonly #options: OutputOptions;
  readonly #output: OutputQueue;
  readonly #yielder = new LoopYielder();
  readonly #counts: Counts<OutputStats>;
  /** Settles when every frame given so far has gone. */
  #lastWrite: Promise<unknown> = Promise.resolve();
  /** Set while the queue starts or is replaced. */
  #changing: Promise<unknown> | undefined;
  /** Rejects each wait that is pending. */
  readonly #waits = new Set<(error: unknown) => void>();
  /** The `performance.now()` at which the next buffer is due, if the stream is paced. */
  #due = -Infinity;
  #timer: ReturnType<typeof setTimeout> | undefined;

  private constructor(device: DeviceFile, output: OutputQueue, counts: Counts<OutputStats>, options: OutputOptions) {
    super(device, { signal: options.signal, operation: "write" });
    this.format = output.queue.format;
    this.#device = device;
    this.#file = output.file;
    this.#options = options;
    this.#output = output;
    this.#counts = counts;
  }

  /** The task behind `device.output`. @internal */
  static *open(device: DeviceFile, given: OutputOptions | undefined): Task<OutputStream> {
    const options = checkOptions(outputSchema, given, "output");
    options.signal?.throwIfAborted();
    if ((yield* queryInfo(device)).kind === "mem2mem") {
      const advice = "Use encoder(), decoder() or converter()";
      throw device.failure("output", EINVAL, `this node is a codec or converter. ${advice}`);
    }
    if (device.children().some((child) => child instanceof OutputStream)) {
      throw device.failure("output", EBUSY, "this device has an open output stream. Close that first");
    }
    const file = yield* openWriter(device);
    const counts = { frames: 0, dmabuf: 0, copied: 0 };
    let output: OutputQueue | undefined;
    try {
      const type = requireBufferType(file, yield* queryInfo(file), "output");
      const format = yield* fitInput(file, type, yield* requestForFields(file, type, options));
      const { colorimetry } = options;
      output = yield* OutputQueue.allocate(file, { type, format, options, colorimetry, keeps: SHOWN, counts });
      return new OutputStream(device, output, counts, options).attach();
    } catch (error) {
      yield* inOrder(output?.end(), file === device ? undefined : file.end());
      throw error;
    }
  }

  /** The counts so far. */
  get stats(): OutputStats {
    return { ...this.#counts };
  }

  /**
   * Sends one frame, and resolves once the device has it. A device that takes alternate fields gets a whole frame as two.
   *
   * ```ts
   * import { open } from "@vb2/v4l2";
   *
   * await using device = await open("virtual:loopback");
   * await using output = await device.outputAsync({ format: "GREY", width: 320, height: 240 });
   * await output.write(new Uint8Array(320 * 240).fill(200));
   * ```
   *
   * @param input Leave an array unchanged until the promise settles. A `Frame` you may release at once.
   * @throws {RangeError} For a picture of another size or format.
   * @throws {V4l2Error} `ETIMEDOUT` if the device gives no buffer back, `ECANCELED` once the stream is closed.
   */
  async write(input: FrameInput): Promise<void> {
    this.assertOpen();
    using held = input instanceof Frame ? input.retain() : undefined;
    const payload = toPayload(held ?? input);
    await this.#afterWrites(() => this.format.field === "alternate" ? this.#sendFields(payload) : this.#send(payload));
  }

  /** Waits for a free buffer, for you to fill in place and submit. Fails with `ENOBUFS` if you hold them all. */
  async acquire(): Promise<OutputBuffer> {
    for (;;) {
      await this.#until("acquire", () => this.#hasRoom());
      // Calls that wait together wake together.
      this.assertOpen();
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

  /** @internal */
  protected override free({ error }: Ending): Task {
    clearTimeout(this.#timer);
    for (const reject of this.#waits) reject(error);
    return inOrder(this.#output.end(), this.#file === this.#device ? undefined : this.#file.end());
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

  #afterWrites(write: () => Promise<void>): Promise<void> {
    const done = this.#lastWrite.then(write);
    this.#lastWrite = done.catch(this.#closeIfGone);
    return done;
  }

  readonly #closeIfGone = (error: unknown): void => {
    if (hasCode(error, "ENODEV")) this.stop({ reason: "failed", error });
  };

  async #sendFields(payload: Payload): Promise<void> {
    for (const field of splitFields(payload, this.format, this.#options.field)) await this.#send(field);
  }

  async #send(payload: Payload): Promise<void> {
    const output = this.#output;
    await this.#untilDue();
    for (;;) {
      await this.#until("write", () => this.#hasRoom());
      this.assertOpen();
      if (this.#blocker !== undefined || !output.hasRoom) continue;
      const blocker = output.blocker(payload);
      const preparation = blocker ? undefined : output.prepare(payload);
      if (blocker !== undefined) await this.#unlessClosed(blocker);
      else if (preparation !== undefined) await this.#replaceQueue(preparation);
      else if (output.send(payload, payload.timestamp ?? monotonicMicroseconds())) return await this.#afterQueueing();
      else await this.#stopSharing("write");
    }
  }

  async #submit(buffer: Buffer, timestamp: number | undefined): Promise<void> {
    await this.#untilDue();
    while (this.#blocker !== undefined) await this.#unlessClosed(this.#blocker);
    this.assertOpen();
    try {
      this.#output.submit(buffer, timestamp ?? monotonicMicroseconds());
    } finally {
      if (!buffer.queued) this.#output.putBack(buffer);
    }
    await this.#afterQueueing();
  }

  async #afterQueueing(): Promise<void> {
    const { queue } = this.#output;
    if (!queue.streaming) await this.#change(this.#output.streamOn());
    this.#counts.frames++;
    // The caller goes on to capture another frame, so its source must have buffers left by then.
    await this.#until("write", () => !this.#output.holdsTooMany && (queue.memory !== "read" || queue.queued === 0));
  }

  #untilDue(): Promise<void> | undefined {
    this.assertOpen();
    const { fps } = this.#options;
    return fps === undefined
      ? this.#yielder.step()
      : this.#pace((this.format.field === "alternate" ? 500 : 1000) / fps);
  }

  /** Spaces buffers `period` ms apart, for devices that take them as fast as they come. */
  async #pace(period: number): Promise<void> {
    const early = this.#due - performance.now();
    if (early > 0) await this.#unlessClosed(new Promise((done) => this.#timer = setTimeout(done, Math.ceil(early))));
    // A little lateness is made up for, so that the rate holds. After a real pause there is no burst.
    this.#due = (early < -period ? performance.now() : this.#due) + period;
  }

  #untilShown(operation: string): Promise<void> {
    return this.#until(operation, () => this.#output.queue.queued <= SHOWN);
  }

  async #stopSharing(operation: string): Promise<void> {
    const { queue } = this.#output;
    await this.#untilShown(operation);
    this.assertOpen();
    if (this.#output.queue !== queue || this.#changing !== undefined) return;
    await this.#replaceQueue(this.#output.stopSharing());
  }

  /** A failure leaves the stream without buffers, so it ends the stream. */
  #replaceQueue(task: Task): Promise<void> {
    return this.#change(task).catch((error) => this.fail(error));
  }

  /** Runs a task that starts or replaces the queue, and keeps other calls off the queue meanwhile. */
  async #change(task: Task): Promise<void> {
    const result = this.#file.tasks.start(task);
    this.#changing = result.catch(() => {});
    try {
      await this.#unlessClosed(result);
    } finally {
      this.#changing = undefined;
      this.assertOpen();
    }
  }

  /** Waits for a promise. If the stream closes first, it throws the reason for that at once. */
  async #unlessClosed(promise: Promise<unknown>): Promise<void> {
    this.assertOpen();
    const { promise: closing, reject } = Promise.withResolvers<never>();
    this.#waits.add(reject);
    await Promise.race([promise, closing]).finally(() => this.#waits.delete(reject));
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
      while (this.#blocker !== undefined) {
        await this.#unlessClosed(this.#blocker);
        // The time that another call took is not the device's.
        deadline = deadlineAfter(timeout);
      }
      this.assertOpen();
      const now = performance.now();
      if (this.guard(() => this.#output.reclaim()) > 0) deadline = deadlineAfter(timeout);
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
}
