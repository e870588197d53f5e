// The first-generation videobuf interface, built on a videobuf2 queue.

import { checkOptions } from "../common/options.ts";
import * as is from "../common/schema.ts";
import * as abi from "../ffi/abi/video.ts";
import { EBUSY } from "../ffi/errno.ts";
import type { Buffer } from "./buffer.ts";
import type { Caller } from "./caller.ts";
import { read } from "./file_io.ts";
import { isReturnedRefusal } from "./mistakes.ts";
import type { QueueOptions, QueueTraits } from "./options.ts";
import { coreOf, Queue } from "./queue.ts";
import type { VideoBuffer } from "./types.ts";

/** `struct videobuf_queue_ops`, and the queue's traits: four callbacks, one plane, and no start or stop. */
export interface VideobufOptions extends Pick<QueueTraits, "name" | "allocator" | "debug" | "onMistake"> {
  /** A single-planar `V4L2_BUF_TYPE_*` value. Default: video capture. */
  type?: number;
  /** The `V4L2_FIELD_*` value that `prepare` gets, by default `NONE`. `ALTERNATE` gives `TOP` and `BOTTOM` in turn. */
  field?: number;
  /** Whether `read` means `readOne` or, by default, `readStream`. */
  read?: "one" | "stream";
  /** `buf_setup`: gives the size of a frame, and may change the suggested count. May refuse with `ErrnoError`. */
  setup(count: number): { size: number; count?: number };
  /** `buf_prepare`: readies a buffer each time that it is queued. May refuse with `ErrnoError`. */
  prepare(buffer: VideoBuffer, field: number): void;
  /** `buf_queue`: the driver has the buffer until `buffer.done()` or `release`. */
  queue(buffer: VideoBuffer): void;
  /** `buf_release`: a buffer is out of use, because streaming stops or its memory is freed. */
  release(buffer: VideoBuffer): void;
}

/** `enum videobuf_state`. A buffer is `needs-init` until it is first prepared, and again once it is released. */
export type VideobufState = "needs-init" | "prepared" | "queued" | "active" | "done" | "error" | "idle";

/** The fields of `struct videobuf_buffer` that a `VideoBuffer` lacks. */
export interface VideobufInfo {
  /** `queued` while the driver has the buffer, `active` after `activate`, and `idle` once it is dequeued. */
  readonly state: VideobufState;
  /** Pixels across, for the driver to set in `prepare` and to read as it fills the buffer. */
  width: number;
  /** Pixels down. */
  height: number;
  /** Bytes from one row to the next. */
  bytesPerLine: number;
  /** The size of the picture in bytes, which is the plane's `bytesUsed`. */
  size: number;
  /** `field_count`: the fields since the start. Setting it sets `buffer.sequence` to half as much. */
  fieldCount: number;
  /** Marks a queued buffer as being filled, which makes its state `active`. */
  activate(): void;
}

const shape = { setup: is.callback, prepare: is.callback, queue: is.callback, release: is.callback };
const schema = is.objectWith(shape);
const OPTIONS = ["type", "field", "read", "name", "allocator", "debug", "onMistake", ...Object.keys(shape)];

/** `struct videobuf_queue`. It is a `Queue`, so it serves wherever one does. */
export class VideobufQueue extends Queue {
  readonly #driver: Driver;
  readonly #readsOne: boolean;

  /** `videobuf_queue_vmalloc_init` and its kin. Throws `TypeError` or `RangeError` for options that make no sense. */
  constructor(options: VideobufOptions) {
    checkOptions(schema, options ?? {}, "VideobufQueue");
    const driver = new Driver(options);
    super(driver.queueOptions());
    this.#driver = driver;
    this.#readsOne = options.read === "one";
    coreOf(this).callbacks.unknownOptions(options, OPTIONS, "a videobuf queue");
  }

  /** The first-generation state and size fields of one of this queue's buffers. */
  info(buffer: VideoBuffer): VideobufInfo {
    if (buffer?.queue !== this) throw new TypeError("info takes one of this queue's buffers");
    return this.#driver.infoOf(buffer);
  }

  /** `readOne` or `readStream`, as the `read` option says. */
  override read(caller: Caller, target: Uint8Array): number {
    return this.#readsOne ? this.readOne(caller, target) : this.readStream(caller, target);
  }

  /** `videobuf_poll_stream`. On a queue with no buffers it starts the capture that `read` would start. */
  override poll(caller: Caller, events: number): number {
    return this.#driver.withOneBuffer(this.#readsOne, () => super.poll(caller, events));
  }

  /** `videobuf_read_one`: captures one frame into one buffer, and frees it once the whole frame is read. */
  readOne(caller: Caller, target: Uint8Array): number {
    const core = coreOf(this);
    const count = core.enter() || this.#driver.withOneBuffer(true, () => read(core, caller, target, true));
    if (count >= 0 && core.fileIo?.ended) this.release();
    return count;
  }

  /** `videobuf_read_stream`: reads across as many finished frames as `target` has room for, and goes on capturing. */
  readStream(caller: Caller, target: Uint8Array): number {
    let total = 0;
    do {
      const count = super.read(caller, target.subarray(total));
      if (count <= 0) return total || count;
      total += count;
    } while (total < target.length);
    return total;
  }

  /** `videobuf_waiton`: resolves once a buffer is neither waiting for the driver nor with it. */
  waitOn(buffer: VideoBuffer, signal?: AbortSignal): Promise<void> {
    return coreOf(this).doneWaiters.until(() => buffer.state !== "queued" && buffer.state !== "active", signal);
  }

  /** `videobuf_queue_is_busy`: true while streaming or reading, or while a buffer is mapped or waits for the driver. */
  isBusy(): boolean {
    return this.streaming || this.queuedCount > 0 || coreOf(this).allBuffers().some((buffer) => buffer.mapped);
  }

  /** `videobuf_stop`: ends reading or streaming. Buffers that the application allocated stay. */
  stop(): void {
    if (this.fileIoActive) this.release();
    else coreOf(this).cancel();
  }

  /** `videobuf_queue_cancel`: stops, and also releases the buffers that were prepared for a stream that never began. */
  cancel(): void {
    this.stop();
    for (const buffer of coreOf(this).allBuffers()) this.#driver.release(buffer);
  }

  /**
   * `videobuf_mmap_free`: passes each buffer to `release`, unless a stop has just done so, and frees them all.
   *
   * @returns 0, or `-EBUSY` while a buffer is mapped or the queue is streaming.
   */
  mmapFree(): number {
    const buffers = coreOf(this).allBuffers();
    if (this.streaming || buffers.some((buffer) => buffer.mapped)) return -EBUSY;
    for (const buffer of buffers) this.#driver.infoOf(buffer).freeing = true;
    this.release();
    return 0;
  }
}

class Info implements VideobufInfo {
  width = 0;
  height = 0;
  bytesPerLine = 0;
  /** Whether the driver has never seen the buffer, has prepared it, or has released it since. */
  use: "new" | "in-use" | "released" = "new";
  activated = false;
  /** `mmapFree` is about to free the buffer. */
  freeing = false;
  #fieldCount = 0;
  readonly #buffer: Buffer;

  constructor(buffer: Buffer) {
    this.#buffer = buffer;
  }

  get state(): VideobufState {
    const { state, prepared } = this.#buffer;
    if (this.use !== "in-use") return "needs-init";
    if (state === "active") return this.activated ? "active" : "queued";
    return state === "done" || state === "error" ? state : prepared ? "prepared" : "idle";
  }

  get size(): number {
    return this.#buffer.planes[0].bytesUsed;
  }

  set size(size: number) {
    this.#buffer.planes[0].bytesUsed = size;
  }

  get fieldCount(): number {
    return this.#fieldCount;
  }

  set fieldCount(count: number) {
    this.#fieldCount = count;
    this.#buffer.sequence = count >>> 1;
  }

  activate(): void {
    this.activated = true;
  }
}

/** Turns the callbacks of videobuf2 into those of a first-generation driver. */
class Driver {
  readonly #options: VideobufOptions;
  readonly #infos = new WeakMap<VideoBuffer, Info>();
  #oneBuffer = false;
  #topIsNext = true;

  constructor(options: VideobufOptions) {
    this.#options = options;
  }

  infoOf(buffer: VideoBuffer): Info {
    if (!this.#infos.has(buffer)) this.#infos.set(buffer, new Info(buffer as Buffer));
    return this.#infos.get(buffer)!;
  }

  /** Runs `step`. If `one` is set and the step allocates, it gets one buffer, whatever count the driver asks for. */
  withOneBuffer(one: boolean, step: () => number): number {
    this.#oneBuffer = one;
    try {
      return step();
    } finally {
      this.#oneBuffer = false;
    }
  }

  release(buffer: VideoBuffer): void {
    const info = this.infoOf(buffer);
    if (info.use === "released" || (info.use === "new" && !info.freeing)) return;
    info.use = "released";
    this.#options.release(buffer);
  }

  queueOptions(): QueueOptions {
    const options = this.#options;
    const { name, allocator, debug, onMistake, type = abi.V4L2_BUF_TYPE_VIDEO_CAPTURE } = options;
    return {
      ...{ type, name, allocator, debug, onMistake },
      setup: (request) => {
        const { size, count } = options.setup(request.count);
        return { sizes: [size], count: this.#oneBuffer ? 1 : count };
      },
      prepareBuffer: (buffer) => this.#prepare(buffer),
      queueBuffer: (buffer) => options.queue(buffer),
      stopStreaming: (queue) => {
        this.#topIsNext = true;
        for (const buffer of coreOf(queue).allBuffers()) this.release(buffer);
        queue.returnBuffers();
      },
      cleanupBuffer: (buffer) => this.release(buffer),
    };
  }

  /** With `videobuf_next_field`. An output buffer keeps the field that the application gave it. */
  #prepare(buffer: VideoBuffer): unknown {
    let { field = abi.V4L2_FIELD_NONE } = this.#options;
    if (field === abi.V4L2_FIELD_ALTERNATE) field = this.#topIsNext ? abi.V4L2_FIELD_TOP : abi.V4L2_FIELD_BOTTOM;
    if (buffer.queue.output && buffer.field !== abi.V4L2_FIELD_ANY) field = buffer.field;
    buffer.field = field;
    const result: unknown = this.#options.prepare(buffer, field);
    // The queue fails the buffer for these two results.
    if (result instanceof Promise || isReturnedRefusal(result)) return result;
    this.#topIsNext = field !== abi.V4L2_FIELD_TOP;
    Object.assign(this.infoOf(buffer), { use: "in-use", activated: false });
    return result;
  }
}
