import { checkOptions } from "../../common/options.ts";
import { monotonicMicroseconds } from "../../ffi/clock.ts";
import { EBUSY, ECANCELED, EINVAL, ENOBUFS, ETIMEDOUT } from "../../ffi/errno.ts";
import { hasCode } from "../error.ts";
import { fitInput } from "../format/fitting.ts";
import type { StreamFormat } from "../format/negotiation.ts";
import { Frame } from "../frame.ts";
import { queryInfo } from "../info.ts";
import { Link } from "../link.ts";
import type { Slot } from "../queue/buffer.ts";
import { requireBufferType } from "../queue/open_queue.ts";
import { deadlineAfter, TurnTaker } from "../readiness.ts";
import { type BufferOwner, OutputBuffer } from "./buffer.ts";
import { Feeder, type TransferStats } from "./feeder.ts";
import { type OutputOptions, outputSchema } from "./options.ts";
import { Pacer } from "./pacer.ts";
import { type FrameInput, type Parcel, toParcel } from "./parcel.ts";

const DEFAULT_TIMEOUT = 5000;
/** A display goes on showing its newest buffer. */
const SHOWN = 1;

/** What an output stream has sent so far. Buffers that you filled in place count as neither `dmabuf` nor `copied`. */
export interface OutputStats extends TransferStats {
  /** Frames given to the device. */
  readonly frames: number;
}

/** Checks the options and opens a stream. Throws `V4l2Error`. */
export function openOutput(device: Link, given?: OutputOptions): OutputStream {
  const options = checkOptions(outputSchema, given, "output");
  options.signal?.throwIfAborted();
  if (queryInfo(device).kind === "mem2mem") {
    throw device.failure(
      "output",
      EINVAL,
      "this node is a codec or converter. Use encoder(), decoder() or converter()",
    );
  }
  if (device.children().some((child) => child instanceof OutputStream)) {
    throw device.failure("output", EBUSY, "this device has an open output stream. Close that first");
  }
  const link = writerFor(device);
  try {
    return new OutputStream(device, link, options);
  } catch (error) {
    if (link !== device) link.close();
    throw error;
  }
}

/** A file of its own where the driver allows two, since v4l2loopback knows a producer has left only by its closing. */
function writerFor(device: Link): Link {
  try {
    return new Link(device.translate("open", () => device.handle.reopen()));
  } catch (error) {
    if (hasCode(error, "EBUSY")) return device;
    throw error;
  }
}

/** Sends frames to a display or a loopback device. Streaming starts with the first one. */
export class OutputStream {
  /** The layout of the device's buffers. Its `visible` part has the size that you asked for. */
  readonly format: StreamFormat;
  readonly #device: Link;
  readonly #link: Link;
  readonly #options: OutputOptions;
  readonly #feeder: Feeder;
  readonly #pacer: Pacer | undefined;
  readonly #turns = new TurnTaker();
  readonly #counts = { frames: 0, dmabuf: 0, copied: 0 };
  /** Settles when every frame given so far has gone. */
  #line: Promise<unknown> = Promise.resolve();
  #end: { readonly error: unknown } | undefined;

  /** Streams come from `device.output`. @internal */
  constructor(device: Link, link: Link, options: OutputOptions) {
    this.#device = device;
    this.#link = link;
    this.#options = options;
    const type = requireBufferType(link, queryInfo(link), "output");
    const format = this.format = fitInput(link, type, options);
    this.#feeder = new Feeder(link, { type, format, options, keeps: SHOWN, counts: this.#counts });
    this.#pacer = options.fps === undefined ? undefined : new Pacer(options.fps);
    options.signal?.addEventListener("abort", this.#onAbort);
    device.own(this);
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
    const parcel = toParcel(held ?? input);
    await this.#inTurn(() => this.#send(parcel));
  }

  /** Waits for a free buffer, for you to fill in place and submit. Fails with `ENOBUFS` if you hold them all. */
  async acquire(): Promise<OutputBuffer> {
    for (;;) {
      await this.#until("acquire", () => this.#hasRoom());
      // Calls that wait together wake together.
      this.#assertOpen();
      if (!this.#feeder.hasRoom) continue;
      const slot = this.#feeder.take();
      if (slot !== undefined) return new OutputBuffer(slot, this.format, this.#owner);
      await this.#stopSharing("acquire");
    }
  }

  /** Waits until the device has come to the last frame written, which a display goes on showing. */
  drain(): Promise<void> {
    return this.#inTurn(() => this.#untilShown("drain"));
  }

  /** Stops streaming and frees the buffers at once. Call `drain` first to let queued frames play. Repeatable. */
  close(): void {
    if (this.#end === undefined) this.#finish(this.#link.failure("write", ECANCELED, "the stream is closed"));
  }

  /** Closes the stream. */
  [Symbol.dispose](): void {
    this.close();
  }

  readonly #owner: BufferOwner = {
    submit: (slot, timestamp) => this.#inTurn(() => this.#submit(slot, timestamp)),
    putBack: (slot) => {
      this.#feeder.putBack(slot);
      this.#feeder.queue.readiness.interrupt();
    },
  };

  #inTurn(task: () => Promise<void>): Promise<void> {
    const done = this.#line.then(task);
    this.#line = done.catch(() => {});
    return done;
  }

  async #send(parcel: Parcel): Promise<void> {
    await this.#untilDue();
    for (;;) {
      await this.#until("write", () => this.#hasRoom());
      this.#assertOpen();
      if (!this.#feeder.hasRoom) continue;
      if (this.#feeder.send(parcel, parcel.timestamp ?? monotonicMicroseconds())) break;
      await this.#stopSharing("write");
    }
    await this.#sent();
  }

  async #submit(slot: Slot, timestamp: number | undefined): Promise<void> {
    await this.#untilDue();
    this.#assertOpen();
    try {
      this.#feeder.submit(slot, timestamp ?? monotonicMicroseconds());
    } finally {
      if (!slot.queued) this.#feeder.putBack(slot);
    }
    await this.#sent();
  }

  /** The caller goes on to capture another frame, so its source must have buffers left by then. */
  #sent(): Promise<void> {
    this.#counts.frames++;
    const { queue } = this.#feeder;
    return this.#until("write", () => !this.#feeder.holdsTooMany && (queue.memory !== "read" || queue.queued === 0));
  }

  #untilDue(): Promise<void> | undefined {
    this.#assertOpen();
    return this.#pacer?.turn() ?? this.#turns.step();
  }

  #untilShown(operation: string): Promise<void> {
    return this.#until(operation, () => this.#feeder.queue.queued <= SHOWN);
  }

  async #stopSharing(operation: string): Promise<void> {
    const { queue } = this.#feeder;
    await this.#untilShown(operation);
    this.#assertOpen();
    if (this.#feeder.queue === queue) this.#guard(() => this.#feeder.stopSharing());
  }

  #hasRoom(): boolean {
    const { hasRoom, queue, taken } = this.#feeder;
    if (hasRoom || queue.queued > 0) return hasRoom;
    const advice = "Submit or discard one, or ask for more buffers";
    throw this.#link.failure("acquire", ENOBUFS, `you hold every buffer (all ${taken}). ${advice}`);
  }

  async #until(operation: string, isMet: () => boolean): Promise<void> {
    const { timeout = DEFAULT_TIMEOUT } = this.#options;
    for (let deadline = deadlineAfter(timeout);;) {
      this.#assertOpen();
      const now = performance.now();
      if (this.#guard(() => this.#feeder.reclaim()) > 0) deadline = deadlineAfter(timeout);
      if (isMet()) return;
      const { queue, taken } = this.#feeder;
      if (now >= deadline) {
        const hint = taken > 0 ? `You hold ${taken} of ${queue.count}` : "It is stalled, or nothing reads from it";
        throw this.#link.failure(operation, ETIMEDOUT, `the device gave no buffer back in ${timeout} ms. ${hint}`);
      }
      this.#turns.waited();
      await queue.readiness.wait(queue.readyEvent, deadline);
    }
  }

  /** Runs a step whose failure ends the stream. */
  #guard<Result>(step: () => Result): Result {
    try {
      return step();
    } catch (error) {
      this.#finish(error);
      throw error;
    }
  }

  #assertOpen(): void {
    if (this.#end !== undefined) throw this.#end.error;
  }

  readonly #onAbort = (): void => this.#finish(this.#options.signal?.reason);

  #finish(error: unknown): void {
    this.#end = { error };
    this.#options.signal?.removeEventListener("abort", this.#onAbort);
    this.#device.disown(this);
    this.#pacer?.interrupt();
    this.#feeder.close();
    if (this.#link !== this.#device) this.#link.close();
  }
}
