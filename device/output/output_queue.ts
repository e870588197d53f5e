import { isDmabuf } from "../../ffi/dmabuf.ts";
import type { Field } from "../../image/format.ts";
import type { BufferType } from "../buffer_type.ts";
import type { DeviceFile } from "../device_file.ts";
import { hasCode } from "../error.ts";
import type { StreamFormat } from "../format/negotiation.ts";
import { Frame, memoryOf } from "../frame.ts";
import type { Buffer } from "../queue/buffer.ts";
import { allocateQueue } from "../queue/open_queue.ts";
import type { BaseQueue, BufferOptions } from "../queue/queue.ts";
import { StreamingQueue } from "../queue/streaming_queue.ts";
import type { Task } from "../tasks.ts";
import { assertFits, copyInto, isSameLayout } from "./layout.ts";
import type { Payload } from "./payload.ts";

/** How many buffers a source is left with, so that it goes on capturing while we hold the rest. */
const SOURCE_RESERVE = 2;
/** What drivers answer when they cannot reach or attach a dma-buf. */
const REFUSALS = ["EINVAL", "EFAULT", "ENOMEM", "EBADF", "EIO", "ENOTTY", "EOPNOTSUPP"];

/** How inputs have reached a device. */
export interface TransferStats {
  /** Inputs that the device read in place, in another device's buffer. */
  readonly dmabuf: number;
  /** Inputs that were copied into a buffer. */
  readonly copied: number;
}

/** What an `OutputQueue` is made from. */
export interface OutputQueueSetup {
  readonly type: BufferType;
  readonly format: StreamFormat;
  readonly options: BufferOptions;
  /** How many buffers the device keeps for as long as it gets no newer one. */
  readonly keeps: number;
  readonly counts: { dmabuf: number; copied: number };
}

/** A captured frame's buffer, ready to be queued on another device. */
interface SharedFrame {
  readonly frame: Frame;
  readonly buffer: Buffer;
  readonly source: StreamingQueue;
}

/** Puts payloads into an output queue, by DMABUF where it can and by a copy where not. It never waits. */
export class OutputQueue {
  queue: BaseQueue;
  readonly file: DeviceFile;
  readonly #setup: OutputQueueSetup;
  /** How many buffers may be out at once. A sharing queue has more buffers, one for each of its source's buffers. */
  readonly #depth: number;
  /** Oldest first: a loopback's readers may still be looking at the newest. */
  #free: Buffer[];
  /** The frames that the device is reading. */
  readonly #borrowed = new Map<Buffer, Frame>();
  #borrowLimit = Infinity;
  #mayShare: boolean;
  #untouched = true;
  /** Whether the device has accepted a plain memfd, as a virtual one does. */
  #takesMemfd = false;
  #lastField: Field = "bottom";

  private constructor(file: DeviceFile, setup: OutputQueueSetup, queue: BaseQueue) {
    this.file = file;
    this.#setup = setup;
    this.queue = queue;
    this.#free = [...this.queue.buffers];
    this.#depth = this.queue.count;
    const { memory, dmabufs } = setup.options;
    this.#mayShare = this.queue instanceof StreamingQueue && this.queue.canImport && dmabufs === undefined
      && (memory === undefined || memory === "dmabuf");
  }

  /** Allocates the buffers. Throws `V4l2Error`. */
  static *allocate(file: DeviceFile, setup: OutputQueueSetup): Task<OutputQueue> {
    return new OutputQueue(file, setup, yield* allocateOwn(file, setup));
  }

  /** How many buffers are out with the user, between `take` and `submit`. */
  get taken(): number {
    return this.queue.count - this.queue.queued - this.#free.length;
  }

  /** True if holding one more frame would leave its source no buffer to fill. */
  get holdsTooMany(): boolean {
    return this.#borrowed.size > this.#borrowLimit;
  }

  get hasRoom(): boolean {
    return this.queue.count - this.#free.length < this.#depth && !this.holdsTooMany;
  }

  /** Takes back the buffers that the device is done with, and returns how many. */
  reclaim(): number {
    const { queue } = this;
    const before = queue.queued;
    // v4l2loopback hands out a buffer whenever it is asked, queued or not.
    for (let queued = before; queued > 0 && queue.streaming; queued--) {
      const index = queue.dequeue();
      if (queue.queued === queued) break;
      this.putBack(queue.buffer(index));
    }
    return before - queue.queued;
  }

  /** Like `send`, for a queue that is not streaming yet: it settles whether to share or to copy, and streams on. */
  *start(payload: Payload, timestamp: number): Task<boolean> {
    const { content } = payload;
    const { type, format } = this.#setup;
    assertFits(content, format);
    const shared = content instanceof Frame && this.#untouched && this.queue.memory !== "dmabuf"
      && this.#sharable(content);
    try {
      const buffers = shared ? Math.max(this.#depth, shared.source.count) : 0;
      if (shared) {
        yield* this.#replaceQueue(
          StreamingQueue.allocate(this.file, type, { format, buffers, memory: "dmabuf", bare: true }),
        );
      }
    } catch (error) {
      if (!hasCode(error, ...REFUSALS)) throw error;
      yield* this.stopSharing();
    }
    let isSent = this.send(payload, timestamp);
    if (!isSent && this.#untouched) {
      yield* this.stopSharing();
      isSent = this.send(payload, timestamp);
    }
    if (isSent) yield* this.queue.streamOn();
    return isSent;
  }

  /**
   * Queues a payload, given room. Returns false if only `stopSharing` can make way for it, which throws away what the
   * device holds.
   */
  send({ content }: Payload, timestamp: number): boolean {
    assertFits(content, this.#setup.format);
    const shared = content instanceof Frame && this.queue.memory === "dmabuf" && this.#sharable(content);
    if (shared && this.#tryToShare(shared, timestamp)) return true;
    if (shared && this.#untouched && this.#isBare) return false;
    const buffer = this.take();
    if (buffer === undefined) return false;
    try {
      copyInto(buffer, content, this.#setup.format);
      this.submit(buffer, timestamp, content instanceof Uint8Array ? undefined : content.field);
    } catch (error) {
      if (!buffer.queued) this.putBack(buffer);
      if (this.#isBare && !buffer.queued && hasCode(error, ...REFUSALS)) return false;
      throw error;
    }
    this.#setup.counts.copied++;
    return true;
  }

  /** A free buffer to fill, given room; or `undefined` if a sharing queue cannot get memory that the device takes. */
  take(): Buffer | undefined {
    const buffer = this.#free.find(({ planes }) => planes.length > 0) ?? this.#free[0] as Buffer;
    if (buffer.planes.length === 0) (this.queue as StreamingQueue).provide(buffer);
    if (this.#isBare && !this.#takesMemfd && !isDmabuf(buffer.planes[0]?.descriptor ?? -1)) return undefined;
    this.#untouched = false;
    this.#markTaken(buffer);
    return buffer;
  }

  /** Queues a buffer from `take`. */
  submit(buffer: Buffer, timestamp: number, field?: Field): void {
    this.#stamp(buffer, timestamp, field);
    this.queue.enqueue(buffer.index);
  }

  /** Makes a buffer free again. */
  putBack(buffer: Buffer): void {
    this.#borrowed.get(buffer)?.release();
    this.#borrowed.delete(buffer);
    this.#free.push(buffer);
  }

  /** Takes every buffer away from the device, finished or not. */
  *discard(): Task {
    const queued = this.queue.buffers.filter((buffer) => buffer.queued);
    const { streaming } = this.queue;
    yield* this.queue.streamOff();
    for (const buffer of queued) this.putBack(buffer);
    // At once: a decoder takes what is queued before its start for the beginning of a new stream.
    if (streaming) yield* this.queue.streamOn();
  }

  /** Goes back to buffers of the driver's, and to copying, for good. */
  *stopSharing(): Task {
    this.#mayShare = false;
    yield* this.#replaceQueue(allocateOwn(this.file, this.#setup));
  }

  end(): Task {
    return this.#releaseAfter(this.queue.end());
  }

  /** The device may read the borrowed frames until it has stopped. */
  *#releaseAfter(stop: Task): Task {
    yield* stop;
    // A task that was under way at the end may have replaced the queue.
    yield* this.queue.end();
    for (const frame of this.#borrowed.values()) frame.release();
    this.#borrowed.clear();
  }

  /** Whether the queue was made for sharing, with no memory of its own. */
  get #isBare(): boolean {
    return this.queue.memory === "dmabuf" && this.#setup.options.memory === undefined
      && this.#setup.options.heap === undefined && this.#setup.options.dmabufs === undefined;
  }

  #tryToShare(shared: SharedFrame, timestamp: number): boolean {
    try {
      this.#enqueueShared(shared, timestamp);
      return true;
    } catch (error) {
      if (!hasCode(error, ...REFUSALS)) throw error;
      return this.#mayShare = false;
    }
  }

  #sharable(frame: Frame): SharedFrame | undefined {
    if (!this.#mayShare) return undefined;
    const { buffer, queue: source } = memoryOf(frame);
    if (buffer === undefined || !(source instanceof StreamingQueue)) return undefined;
    const { format, keeps, type } = this.#setup;
    if (keeps > 0 && keeps > source.count - SOURCE_RESERVE) return undefined;
    const usable = isSameLayout(frame.format, format)
      && buffer.planes.every(({ length, dataOffset }, index) =>
        length - dataOffset >= (format.memoryPlanes[index]?.size ?? 0) && (dataOffset === 0 || type.layout === "multi")
      );
    return usable && source.tryExport(buffer) ? { frame, buffer, source } : undefined;
  }

  #enqueueShared({ frame, buffer: theirs, source }: SharedFrame, timestamp: number): void {
    // A dma-buf that comes back to the same buffer stays attached and mapped in the kernel.
    const usual = this.queue.buffers[theirs.index];
    const buffer = usual !== undefined && this.#free.includes(usual) ? usual : this.#free[0] as Buffer;
    this.#stamp(buffer, timestamp, frame.field);
    (this.queue as StreamingQueue).enqueueShared(buffer, theirs.planes);
    if (this.#untouched) this.#takesMemfd = !isDmabuf(theirs.planes[0]?.descriptor ?? -1);
    this.#untouched = false;
    this.#markTaken(buffer);
    this.#borrowed.set(buffer, frame.retain());
    this.#borrowLimit = Math.max(0, source.count - SOURCE_RESERVE);
    this.#setup.counts.dmabuf++;
  }

  #stamp(buffer: Buffer, timestamp: number, field: Field | undefined): void {
    buffer.timestamp = timestamp;
    if (this.#setup.format.field !== "alternate") return;
    const next = this.#lastField === "top" ? "bottom" : "top";
    buffer.field = this.#lastField = field === "top" || field === "bottom" ? field : next;
  }

  #markTaken(buffer: Buffer): void {
    this.#free.splice(this.#free.indexOf(buffer), 1);
  }

  *#replaceQueue(allocate: Task<BaseQueue>): Task {
    yield* this.end();
    this.#free = [];
    this.queue = yield* allocate;
    this.#free = [...this.queue.buffers];
  }
}

function allocateOwn(file: DeviceFile, { type, format, options }: OutputQueueSetup): Task<BaseQueue> {
  return allocateQueue(file, type, { ...options, format });
}
