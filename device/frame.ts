// Frames, and who owns their buffers: the driver until one is dequeued, then its frames until the last is released.

import { V4L2_BUF_FLAG_KEYFRAME } from "../ffi/abi/video.ts";
import { tooManyEscaped } from "../ffi/mapping.ts";
import { guardNodeStreams } from "../ffi/node_streams.ts";
import { warnOnce } from "../ffi/runtime.ts";
import type { Field, Format, Picture, Plane } from "../image/format.ts";
import { colourPlanes, type PlaneLayout } from "../image/layout.ts";
import { joinParts } from "../image/mjpeg.ts";
import { rawFormat } from "../image/raw_formats.ts";
import { Pipe, type PipeOptions } from "./pipe/pipe.ts";
import type { FrameSink } from "./pipe/sinks.ts";
import type { Buffer, BufferPlane } from "./queue/buffer.ts";
import type { DmaBuffer } from "./queue/dma_buffer.ts";
import type { BaseQueue } from "./queue/queue.ts";
import type { Task } from "./tasks.ts";

let readMemory: (frame: Frame) => FrameMemory;

/** The memory behind a frame, for passing it to another device. Throws if the frame is no longer readable. */
export function memoryOf(frame: Frame): FrameMemory {
  return readMemory(frame);
}

/** One picture, in the driver's own memory until it is released. */
export class Frame implements Picture {
  /** What the bytes mean. */
  readonly format: Format;
  /** The driver's frame counter. A gap means that frames were dropped. */
  readonly sequence: number;
  /** Microseconds on the driver's clock, which is usually CLOCK_MONOTONIC. */
  readonly timestamp: number;
  /** The `V4L2_BUF_FLAG_` bits. */
  readonly flags: number;
  /** Its field order. Where the format says `"alternate"`, this is `"top"` or `"bottom"`. */
  readonly field: Field;
  #memory: FrameMemory | undefined;

  static {
    readMemory = (frame) => frame.#readable();
  }

  /** Frames come from streams and sessions. @internal */
  constructor(
    memory: FrameMemory,
    { sequence, timestamp, flags, field }: Pick<Frame, "sequence" | "timestamp" | "flags" | "field">,
  ) {
    this.format = memory.format;
    this.sequence = sequence;
    this.timestamp = timestamp;
    this.flags = flags;
    this.field = field;
    this.#memory = memory;
    memory.holders++;
  }

  /**
   * The payload, borrowed: it turns empty when the frame is released. Whatever reads it later needs `bytes()` or
   * `pipeTo()`. Only where a format keeps its planes apart, as NV12M does, are they copied and joined; `planes` never
   * copies. Throws `TypeError` once the frame is released or its stream closed.
   */
  get data(): Uint8Array<ArrayBuffer> {
    return this.#readable().data as Uint8Array<ArrayBuffer>;
  }

  /** The colour planes, such as luma and chroma for NV12. Throws as `data` does. */
  get planes(): readonly Plane[] {
    return this.#readable().planes;
  }

  /** Whether an encoder marked this frame as one that decodes by itself. */
  get keyFrame(): boolean {
    return (this.flags & V4L2_BUF_FLAG_KEYFRAME) !== 0;
  }

  /** Whether the picture is out of reach, because the frame was released or its stream closed. */
  get released(): boolean {
    return this.#memory === undefined || this.#memory.closed;
  }

  /**
   * A copy of `data` that is yours: to keep, to send later, or to transfer to a Worker.
   *
   * @throws {TypeError} Once the frame is released or its stream closed.
   */
  bytes(): Uint8Array<ArrayBuffer> {
    return this.#readable().copyBytes();
  }

  /**
   * Writes this frame as `stream.pipeTo` writes each, and leaves the sink open. The frame may be released at once,
   * since the write holds its buffer for as long as the sink needs it.
   *
   * @param sink A Node `Writable`, a web `WritableStream`, a `FileSink` of Bun's, or a descriptor.
   * @param options `signal`, and `close: true` to close the sink afterwards.
   * @throws The sink's error, the signal's reason, or `TypeError` as `data` does.
   */
  async pipeTo(sink: FrameSink, options?: PipeOptions): Promise<void> {
    const memory = this.#readable();
    await Pipe.run(sink, { options, closes: false }, (pipe) => pipe.write(memory));
  }

  /** Hands the buffer back to the driver, unless another frame from `retain` still holds it. Repeatable. */
  release(): void {
    const memory = this.#memory;
    this.#memory = undefined;
    memory?.release();
  }

  /** A second frame over the same buffer, for another consumer. Each is released by itself. */
  retain(): Frame {
    return new Frame(this.#readable(), this);
  }

  /** A frame with memory of its own, which holds no buffer, outlives the device and needs no release. */
  copy(): Frame {
    return new Frame(this.#readable().copy(), this);
  }

  /**
   * The frame's buffer as dma-bufs, one for each memory plane, which are yours to close. They hold this picture until the
   * frame is released, and later ones after that. Throws `V4l2Error` where the driver cannot export.
   */
  export(): DmaBuffer[] {
    const { queue, buffer } = this.#readable();
    if (queue !== undefined && buffer !== undefined) return queue.export(buffer.index);
    throw new TypeError(`Frame ${this.sequence} is a copy, so it has no buffer to export.`);
  }

  /** Releases the frame. */
  [Symbol.dispose](): void {
    this.release();
  }

  #readable(): FrameMemory {
    const memory = this.#memory;
    if (memory !== undefined && !memory.closed) return memory;
    throw new TypeError(
      memory === undefined
        ? `Frame ${this.sequence} was released. To keep a frame past its turn in the loop, use retain() or copy().`
        : `Frame ${this.sequence} was released when its stream closed. To keep a frame past that, use copy().`,
    );
  }
}

/** The memory that one or more frames show, with a count of those frames. A buffer keeps one for all its pictures. */
export class FrameMemory {
  readonly format: Format;
  /** The buffer, unless the picture has moved to memory of its own. */
  buffer: Buffer | undefined;
  holders = 0;
  closed = false;
  readonly #pool: FramePool | undefined;
  /** The payload of each memory plane. */
  readonly #payloads: Uint8Array[] = [];
  /** Whether those are copies, though there is a buffer. */
  #copied = false;
  #planes: Plane[] | undefined;
  #joined: Uint8Array | undefined;
  #layout: PlaneLayout[] | undefined;

  constructor(format: Format, source: { buffer: Buffer; pool: FramePool } | Uint8Array[]) {
    this.format = format;
    if (Array.isArray(source)) this.#payloads = source;
    else {
      this.buffer = source.buffer;
      this.#pool = source.pool;
    }
  }

  /** The queue that `buffer` belongs to. */
  get queue(): BaseQueue | undefined {
    return this.#pool?.queue;
  }

  get data(): Uint8Array {
    const payloads = this.#currentPayloads();
    return payloads.length === 1 ? payloads[0] as Uint8Array : this.#joined ??= joinParts(payloads);
  }

  get planes(): readonly Plane[] {
    const payloads = this.#currentPayloads();
    return this.#planes ??= this.#split(payloads);
  }

  release(): void {
    const { buffer } = this;
    if (--this.holders > 0 || buffer === undefined || this.closed) return;
    const pool = this.#pool as FramePool;
    this.#joined = undefined;
    if (pool.revoke && this.#payloads.length > 0) {
      for (const plane of buffer.planes) if (!plane.mapping.revoke()) pool.noteEscape(plane);
      this.#payloads.length = 0;
      this.#copied = false;
    }
    pool.takeBack(buffer);
  }

  /** The picture in views that users never see. They are good until the memory is released, or else unpinned. */
  privatePicture(): Picture {
    return { format: this.format, planes: this.#split(this.#privatePayloads()) };
  }

  /** The payload, in new memory. */
  copyBytes(): Uint8Array<ArrayBuffer> {
    return joinParts(this.#privatePayloads());
  }

  /** Holds the memory and keeps `privatePicture` whole, even if its stream closes, until the result is called. */
  pin(): () => void {
    const unpins = this.buffer?.planes.map(({ mapping }) => mapping.pin()) ?? [];
    this.holders++;
    return () => {
      for (const unpin of unpins) unpin();
      this.release();
    };
  }

  /** A copy of the picture, in memory of its own. */
  copy(): FrameMemory {
    return new FrameMemory(this.format, this.#copyPayloads());
  }

  /** Moves the picture to memory of its own, so that its frames outlive the buffer. */
  detach(): void {
    this.#payloads.splice(0, Infinity, ...this.#copyPayloads());
    this.buffer = this.#planes = undefined;
  }

  #copyPayloads(): Uint8Array[] {
    return this.#privatePayloads().map((payload) => payload.slice());
  }

  #privatePayloads(): Uint8Array[] {
    // The user may have drawn on the copies, or given them away.
    if (this.buffer === undefined || (this.#copied && this.#payloads.every(({ length }) => length > 0))) {
      return this.#payloads;
    }
    return this.buffer.planes.map((plane) => plane.privateBytes.subarray(plane.dataOffset, plane.bytesUsed));
  }

  /** Views are made when first asked for, and kept for as long as they still fit the payload. */
  #currentPayloads(): Uint8Array[] {
    const payloads = this.#payloads;
    const planes = this.buffer?.planes;
    if (planes === undefined) return payloads;
    const pool = this.#pool as FramePool;
    if (payloads.length === 0) {
      guardNodeStreams();
      this.#copied = pool.revoke && (pool.escaped || tooManyEscaped());
    }
    for (let index = 0; index < planes.length; index++) {
      const plane = planes[index] as BufferPlane;
      const { bytesUsed, dataOffset } = plane;
      const bytes = this.#copied ? undefined : plane.bytes;
      const view = payloads[index];
      if (view?.length === bytesUsed - dataOffset && (!bytes || view.byteOffset === dataOffset)) continue;
      payloads[index] = bytes?.subarray(dataOffset, bytesUsed) ?? plane.privateBytes.slice(dataOffset, bytesUsed);
      this.#planes = undefined;
    }
    return payloads;
  }

  #split(payloads: Uint8Array[]): Plane[] {
    const layout = this.#layout ??= colourPlanes(this.format);
    const isRaw = rawFormat(this.format.fourcc) !== undefined;
    return layout.map(({ memoryPlane, offset, size, stride }, index) => {
      const payload = payloads[memoryPlane] ?? new Uint8Array(0);
      const isLast = layout[index + 1]?.memoryPlane !== memoryPlane;
      return { data: isRaw ? payload.subarray(offset, isLast ? undefined : offset + size) : payload, stride };
    });
  }
}

/** Lends a capture queue's buffers out as frames, and queues each again when its last frame is released. */
export class FramePool {
  readonly queue: BaseQueue;
  /** Whether views are emptied when a buffer goes back. */
  readonly revoke: boolean;
  /** Whether a view could not be revoked, after which frames show copies. */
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

  /** Hears of a view of this plane that could not be revoked, before its buffer is taken back. */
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
