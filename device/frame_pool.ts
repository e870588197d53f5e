import { warnOnce } from "../ffi/runtime.ts";
import { Frame } from "./frame.ts";
import { type BufferPool, FrameMemory } from "./frame_memory.ts";
import type { Buffer, BufferPlane } from "./queue/buffer.ts";
import type { BaseQueue } from "./queue/queue.ts";
import type { Task } from "./tasks.ts";

/** Lends a capture queue's buffers out as frames, and queues each again when its last frame is released. */
export class FramePool implements BufferPool {
  readonly queue: BaseQueue;
  readonly revoke: boolean;
  escaped = false;
  /** How many buffers frames hold. */
  lent = 0;
  /** Why a buffer could not be queued again. `release` must not throw, so the next read reports it. */
  failure: unknown;
  readonly #memories: FrameMemory[];
  /** Buffers that were released while a background call held the driver's lock. */
  readonly #deferred: Buffer[] = [];

  constructor(queue: BaseQueue, revoke: boolean) {
    this.queue = queue;
    this.revoke = revoke;
    this.#memories = queue.buffers.map((buffer) => new FrameMemory(queue.format, { buffer, pool: this }));
  }

  /** Queues every buffer that no frame holds. */
  enqueueIdle(): void {
    this.#deferred.length = 0;
    for (const buffer of this.queue.buffers) {
      if (!buffer.queued && !this.isLent(buffer)) this.queue.enqueue(buffer.index);
    }
  }

  isLent(buffer: Buffer): boolean {
    return (this.#memories[buffer.index] as FrameMemory).holders > 0;
  }

  /** The frame for a buffer that was just dequeued. */
  lend(buffer: Buffer): Frame {
    this.lent++;
    return new Frame(this.#memories[buffer.index] as FrameMemory, buffer);
  }

  takeBack(buffer: Buffer): void {
    this.lent--;
    // A buffer that an escaped view still shows must not be filled again.
    if (this.failure !== undefined) return;
    const { locked } = this.queue.file.handle;
    if (locked === undefined) this.#enqueue(buffer);
    else if (this.#deferred.push(buffer) === 1) locked.then(this.#onUnlocked);
  }

  noteEscape({ mapping }: BufferPlane): void {
    this.escaped = true;
    warnOnce(
      "escape",
      "frame.data is borrowed, but was transferred or still being written when its frame was released. "
        + "That stream now copies every frame. Use frame.bytes() or pipeTo() instead.",
    );
    try {
      this.queue.file.translate("mmap", () => mapping.relocate());
    } catch (error) {
      this.#fail(error);
    }
  }

  /** Queues the buffers that `takeBack` had to put off. Throws if any buffer could not be queued again. */
  catchUp(): void {
    if (this.#deferred.length > 0) this.#enqueueDeferred();
    if (this.failure !== undefined) throw this.failure;
  }

  /** Ends the queue. Frames still out become unreadable, or with `"keep"` move to memory of their own. */
  end(frames: "revoke" | "keep" = "revoke"): Task {
    this.#deferred.length = 0;
    for (const memory of this.#memories.splice(0)) {
      if (frames === "keep" && memory.holders > 0) memory.detach();
      else memory.closed = true;
    }
    return this.queue.end();
  }

  readonly #onUnlocked = (): void => {
    const { locked } = this.queue.file.handle;
    if (locked === undefined) this.#enqueueDeferred();
    else locked.then(this.#onUnlocked);
  };

  #enqueueDeferred(): void {
    for (const buffer of this.#deferred.splice(0)) this.#enqueue(buffer);
  }

  #enqueue(buffer: Buffer): void {
    try {
      this.queue.enqueue(buffer.index);
    } catch (error) {
      this.#fail(error);
    }
  }

  #fail(error: unknown): void {
    this.failure ??= error;
    this.queue.readiness.interrupt();
  }
}
