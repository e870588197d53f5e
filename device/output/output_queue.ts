import { V4L2_BUF_FLAG_ERROR } from "../../ffi/abi/video.ts";
import { isDmabuf } from "../../ffi/dmabuf.ts";
import type { Colorimetry, Field, Format } from "../../image/format.ts";
import { formatSize } from "../../image/layout.ts";
import { rawFormat } from "../../image/raw_formats.ts";
import type { DeviceFile } from "../device_file.ts";
import { hasCode, unlessRefused } from "../error.ts";
import type { StreamFormat } from "../format/negotiation.ts";
import { Frame, memoryOf } from "../frame.ts";
import type { BufferType } from "../info.ts";
import type { Buffer } from "../queue/buffer.ts";
import { allocateQueue } from "../queue/open_queue.ts";
import type { BaseQueue, BufferOptions } from "../queue/queue.ts";
import { StreamingQueue } from "../queue/streaming_queue.ts";
import type { Task } from "../tasks.ts";
import { nextField } from "./fields.ts";
import {
  assertFits,
  coloursToConvert,
  compressedBytes,
  copyInto,
  fillPadding,
  formatOf,
  isSameLayout,
  loadConverter,
  type Payload,
} from "./payload.ts";

/** How many buffers a source is left with, so that it goes on capturing while we hold the rest. */
const SOURCE_RESERVE = 2;
/** What drivers answer when they cannot reach or attach a dma-buf. */
const REFUSALS = ["EINVAL", "EFAULT", "ENOMEM", "EBADF", "EIO", "ENOTTY", "EOPNOTSUPP"];
const PAGE = 4096;

/** How inputs have reached a device. */
export interface TransferStats {
  /** Inputs that the device read in place, in another device's buffer. */
  readonly dmabuf: number;
  /** Inputs that were copied into a buffer. */
  readonly copied: number;
}

/** The running totals behind some stats. */
export type Counts<Stats> = { -readonly [Name in keyof Stats]: number };

/** What an `OutputQueue` is made from. */
export interface OutputQueueSetup {
  readonly type: BufferType;
  readonly format: StreamFormat;
  readonly options: BufferOptions;
  /** The colours that the user states for every input. They overrule a picture's own. */
  readonly colorimetry: Partial<Colorimetry> | undefined;
  /** How many buffers the device keeps for as long as it gets no newer one. */
  readonly keeps: number;
  readonly counts: Counts<TransferStats>;
}

/** How inputs of one format compare with the device's format. It is worked out once, and not for each frame. */
interface Comparison {
  readonly format: Format | undefined;
  /** The inputs' colours, if they must be converted. */
  readonly colours: Colorimetry | undefined;
  isSameLayout?: boolean;
}

/**
 * Puts payloads into an output queue, by DMABUF where it can and by a copy where not. It never waits. For each payload,
 * the caller awaits `blocker` and runs `prepare` until both are `undefined`, and then calls `send`.
 */
export class OutputQueue {
  queue: BaseQueue;
  readonly file: DeviceFile;
  /** How many buffers the device has given back flagged as damaged. */
  rejected = 0;
  readonly #setup: OutputQueueSetup;
  /** How many buffers may be out at once. The queue has more if it imports frames, or has grown. */
  readonly #depth: number;
  /** The bytes that every buffer holds. */
  readonly #size: number;
  /** Oldest first: a loopback's readers may still be looking at the newest. */
  #free: Buffer[];
  /** The frames that the device is reading. */
  readonly #borrowed = new Map<Buffer, Frame>();
  #borrowLimit = Infinity;
  #mayShare: boolean;
  /** True until the first buffer is used. Up to then the queue can be replaced with nothing lost. */
  #isUnused = true;
  /** Whether the device has accepted a plain memfd, as a virtual one does. */
  #takesMemfd = false;
  #lastField: Field = "bottom";
  #comparison: Comparison | undefined;

  private constructor(file: DeviceFile, setup: OutputQueueSetup, queue: BaseQueue) {
    this.file = file;
    this.#setup = setup;
    this.queue = queue;
    this.#free = [...queue.buffers];
    this.#depth = queue.count;
    this.#size = formatSize(setup.format);
    const { memory, dmabufs } = setup.options;
    this.#mayShare = queue instanceof StreamingQueue && queue.canImport && dmabufs === undefined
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

  /** True if the borrowed frames leave their source too few buffers to fill. */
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
      const buffer = queue.buffer(index);
      if (buffer.flags & V4L2_BUF_FLAG_ERROR) this.rejected++;
      this.putBack(buffer);
    }
    return before - queue.queued;
  }

  /** What a payload must wait for: the colour converter's module, or the lock of the device that has to export it. */
  blocker(payload: Payload): Promise<unknown> | undefined {
    if (this.#compare(payload).colours !== undefined) return loadConverter();
    if (!this.#mayShare || !(payload.content instanceof Frame)) return undefined;
    const { buffer, queue } = memoryOf(payload.content);
    const locked = buffer?.planes[0]?.descriptor === undefined ? queue?.file.handle.locked : undefined;
    return locked && this.#sourceOf(payload) && locked;
  }

  /** The task that changes the queue to DMABUF memory, if the first payload is a frame that can be shared. */
  prepare(payload: Payload): Task | undefined {
    const source = this.#isUnused && this.queue.memory !== "dmabuf" ? this.#exported(payload) : undefined;
    return source && this.#startSharing(source.count);
  }

  /** True if a payload is compressed data that no free buffer can hold. */
  outgrows(payload: Payload): boolean {
    if (rawFormat(this.#setup.format.fourcc) !== undefined) return false;
    const { length } = compressedBytes(payload);
    return length > this.#size && this.#freeBuffer(length) === undefined && this.#sourceOf(payload) === undefined;
  }

  /** Adds a buffer that holds twice this payload. Returns false if the driver cannot. */
  *grow(payload: Payload): Task<boolean> {
    const size = Math.ceil(2 * compressedBytes(payload).length / PAGE) * PAGE;
    const buffer = this.queue instanceof StreamingQueue && (yield* unlessRefused(this.queue.createBuffer(size)));
    if (buffer) this.#free.push(buffer);
    return !this.outgrows(payload);
  }

  /**
   * Queues a payload, given room. Returns false if only `stopSharing` can make way for it, which throws away what the
   * device holds. Throws `RangeError` for a payload that does not suit the format or the buffers.
   */
  send(payload: Payload, timestamp: number): boolean {
    const { content } = payload;
    const { format, counts } = this.#setup;
    const length = assertFits(content, format);
    const source = this.queue.memory === "dmabuf" ? this.#exported(payload) : undefined;
    if (source !== undefined && this.#share(content as Frame, source, timestamp)) return true;
    if (source !== undefined && this.#isUnused && this.#isBare) return false;
    const buffer = this.take(length);
    if (buffer === undefined) return false;
    try {
      copyInto(buffer, content, format, this.#compare(payload).colours);
      this.submit(buffer, timestamp, content instanceof Uint8Array ? undefined : content.field);
    } catch (error) {
      if (!buffer.queued) this.putBack(buffer);
      if (this.#isBare && !buffer.queued && hasCode(error, ...REFUSALS)) return false;
      throw error;
    }
    counts.copied++;
    return true;
  }

  /** A free buffer to fill, given room; or `undefined` if a sharing queue cannot get memory that the device takes. */
  take(length = 0): Buffer | undefined {
    const buffer = this.#freeBuffer(length) ?? (length <= this.#size ? this.#free[0] : undefined);
    if (buffer === undefined) {
      const size = Math.max(this.#size, ...this.#free.map(({ planes }) => planes[0]?.length ?? 0));
      throw new RangeError(
        `This ${this.#setup.format.fourcc} frame is ${length} bytes, but a buffer holds ${size}. Raise bufferSize.`,
      );
    }
    if (buffer.planes.length === 0) (this.queue as StreamingQueue).provide(buffer);
    if (this.#isBare && !this.#takesMemfd && !isDmabuf(buffer.planes[0]?.descriptor ?? -1)) return undefined;
    this.#mayShare &&= this.queue.memory === "dmabuf";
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

  /** Starts streaming. If the driver refuses, the queued buffers are taken back, so that no later start shows them. */
  *streamOn(): Task {
    try {
      yield* this.queue.streamOn();
    } catch (error) {
      yield* this.discard();
      throw error;
    }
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
    const { memory, heap, dmabufs } = this.#setup.options;
    return this.queue.memory === "dmabuf" && (memory ?? heap ?? dmabufs) === undefined;
  }

  #compare(payload: Payload): Comparison {
    const format = formatOf(payload);
    if (this.#comparison !== undefined && this.#comparison.format === format) return this.#comparison;
    const stated = this.#setup.colorimetry ?? format?.colorimetry;
    return this.#comparison = { format, colours: coloursToConvert(stated, this.#setup.format) };
  }

  /** The oldest free buffer that has memory for so many bytes. */
  #freeBuffer(length: number): Buffer | undefined {
    return this.#free.find(({ planes }) => planes.length > 0 && length <= Math.max(this.#size, planes[0]!.length));
  }

  /** The queue that a payload comes from, if it is a frame that the device could read in place. */
  #sourceOf(payload: Payload): StreamingQueue | undefined {
    const { content } = payload;
    if (!this.#mayShare || !(content instanceof Frame)) return undefined;
    const { buffer, queue: source } = memoryOf(content);
    if (buffer === undefined || !(source instanceof StreamingQueue)) return undefined;
    const { format, keeps, type, options } = this.#setup;
    if (keeps > 0 && keeps > source.count - SOURCE_RESERVE) return undefined;
    if (source.leavesCacheDirty && options.memory !== "dmabuf") return undefined;
    const comparison = this.#compare(payload);
    const isUsable = comparison.colours === undefined
      && (comparison.isSameLayout ??= isSameLayout(content.format, format))
      && buffer.planes.every(({ length, dataOffset }, index) =>
        length - dataOffset >= (format.memoryPlanes[index]?.size ?? 0) && (dataOffset === 0 || type.layout === "multi")
      );
    return isUsable ? source : undefined;
  }

  /** Like `#sourceOf`, and it has the frame's buffer exported. */
  #exported(payload: Payload): StreamingQueue | undefined {
    const source = this.#sourceOf(payload);
    return source?.tryExport(memoryOf(payload.content as Frame).buffer as Buffer) ? source : undefined;
  }

  /** Gives the queue a buffer for each of the source's, so that each dma-buf can keep its own. */
  *#startSharing(sourceBuffers: number): Task {
    const { type, format } = this.#setup;
    const buffers = Math.max(this.#depth, sourceBuffers);
    try {
      yield* this.#replaceQueue(
        StreamingQueue.allocate(this.file, type, { format, buffers, memory: "dmabuf", bare: true }),
      );
    } catch (error) {
      if (!hasCode(error, ...REFUSALS)) throw error;
      yield* this.stopSharing();
    }
  }

  /** Queues a frame's own buffer. Returns false, and shares no more, if the driver refuses it. */
  #share(frame: Frame, source: StreamingQueue, timestamp: number): boolean {
    const theirs = memoryOf(frame).buffer as Buffer;
    // A dma-buf that comes back to the same buffer stays attached and mapped in the kernel.
    const usual = this.queue.buffers[theirs.index];
    const buffer = usual !== undefined && this.#free.includes(usual) ? usual : this.#free[0] as Buffer;
    if (!source.holdsReferences) fillPadding(theirs, this.#setup.format);
    this.#stamp(buffer, timestamp, frame.field);
    try {
      (this.queue as StreamingQueue).enqueueShared(buffer, theirs.planes);
    } catch (error) {
      if (!hasCode(error, ...REFUSALS)) throw error;
      return this.#mayShare = false;
    }
    if (this.#isUnused) this.#takesMemfd = !isDmabuf(theirs.planes[0]?.descriptor ?? -1);
    this.#markTaken(buffer);
    this.#borrowed.set(buffer, frame.retain());
    this.#borrowLimit = Math.max(0, source.count - SOURCE_RESERVE);
    this.#setup.counts.dmabuf++;
    return true;
  }

  #stamp(buffer: Buffer, timestamp: number, field: Field | undefined): void {
    buffer.timestamp = timestamp;
    if (this.#setup.format.field === "alternate") buffer.field = this.#lastField = nextField(this.#lastField, field);
  }

  #markTaken(buffer: Buffer): void {
    this.#isUnused = false;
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
