import { V4L2_BUF_FLAG_ERROR, V4L2_EVENT_SOURCE_CHANGE } from "../../ffi/abi/video.ts";
import { ENOBUFS } from "../../ffi/errno.ts";
import { POLLIN, POLLOUT, POLLPRI } from "../../ffi/handle.ts";
import type { Field } from "../../image/format.ts";
import { colourPlanes, formatSize } from "../../image/layout.ts";
import { rawFormat } from "../../image/raw_formats.ts";
import { type DeviceFile, endOnFailure } from "../device_file.ts";
import { hasCode } from "../error.ts";
import { Subscription } from "../events/subscription.ts";
import type { StreamFormat } from "../format/negotiation.ts";
import { type Frame, FramePool } from "../frame.ts";
import { nextField } from "../output/fields.ts";
import { type Counts, OutputQueue, type TransferStats } from "../output/output_queue.ts";
import { compressedBytes, type Payload } from "../output/payload.ts";
import type { Buffer } from "../queue/buffer.ts";
import { allocateQueue, DEFAULT_BUFFERS } from "../queue/open_queue.ts";
import { inOrder, perform, type Task } from "../tasks.ts";
import type { CodecInterface } from "./codec_interface.ts";

/** Milliseconds of silence after which a driver is taken to have left out a step that it owed us. */
const PATIENCE = 250;
/** The same, where being wrong would lose frames. */
const LONG_PATIENCE = 1500;
/** Milliseconds between tries, once a driver is overdue and still has no answer. */
export const RETRY_INTERVAL = 50;
/** More inputs than any device holds at once. */
const MOST_IN_FLIGHT = 64;

/** What a session has done so far. An input that was cut to fit counts once for each piece in `copied`. */
export interface SessionStats extends TransferStats {
  /** Inputs taken from sources. */
  readonly inputs: number;
  /** Frames handed out. */
  readonly frames: number;
  /** Results left out because the device flagged them as damaged. */
  readonly errors: number;
}

/** How a `QueuePair` starts. */
export interface QueuePairSetup {
  /** The payload that the formats are set for. */
  readonly first: Payload;
  /** Whether to copy even those frames that could be shared. */
  readonly copies: boolean;
  /** Called when an event has come in a way that polling will not show. */
  readonly wake: () => void;
  /** Runs a task in the background. Returns true if it has already ended well, as on a virtual device. */
  readonly schedule: (task: Task) => boolean;
}

/** The two queues of a mem2mem device, from setting their formats to the end of a drain. It never waits. */
export class QueuePair {
  /** Whether the device has given all that it will. */
  finished = false;
  /** When the device last took or gave a buffer. */
  activeAt = performance.now();
  readonly inputs: OutputQueue;
  readonly #first: Payload;
  readonly #codec: CodecInterface;
  readonly #counts: Counts<SessionStats>;
  readonly #changes: Subscription;
  readonly #schedule: QueuePairSetup["schedule"];
  #pool: FramePool | undefined;
  /** `"flagged"`: the device will flag its last buffer. `"counted"`: it has no STOP command, so results are counted. */
  #drain: "none" | "wanted" | "flagged" | "counted" = "none";
  #changePending = false;
  /** Inputs that no result has answered yet. Only a guide: nothing promises one for one. */
  #owed = 0;
  #hasDelivered = false;
  /** When a decoder that has found no headers yet is worth asking again. */
  #nextGuess = 0;
  /** Whether the driver states a smaller payload than its pictures take. */
  #understates = false;
  /** Which field each input in the device is, where they alternate and the driver does not know. */
  readonly #fields: { readonly timestamp: number; readonly field: Field }[] = [];
  #lastField: Field = "bottom";

  private constructor(codec: CodecInterface, counts: Counts<SessionStats>, inputs: OutputQueue, setup: QueuePairSetup) {
    this.#first = setup.first;
    this.#codec = codec;
    this.#counts = counts;
    this.inputs = inputs;
    this.#changes = new Subscription(codec.file, setup.wake);
    this.#schedule = setup.schedule;
  }

  /** Sets the formats and allocates, or throws and leaves the device without buffers. */
  static *open(codec: CodecInterface, counts: Counts<SessionStats>, setup: QueuePairSetup): Task<QueuePair> {
    yield* codec.configure(setup.first);
    const keeps = (yield* codec.leastBuffers(codec.inputType)) - 1;
    const { buffers = DEFAULT_BUFFERS, memory = setup.copies ? "mmap" : undefined } = codec.options;
    const { file, inputType: type, from: format, options: { from: { colorimetry } = {} } } = codec;
    const options = { buffers: buffers + keeps, memory };
    const inputs = yield* OutputQueue.allocate(file, { type, format, options, colorimetry, keeps, counts });
    const queues = new QueuePair(codec, counts, inputs, setup);
    const results = codec.to ? queues.#openResults(codec.to) : queues.#changes.add(V4L2_EVENT_SOURCE_CHANGE);
    yield* endOnFailure<unknown>(queues, results);
    return queues;
  }

  get hasRoom(): boolean {
    return this.#drain === "none" && this.inputs.hasRoom;
  }

  /** The poll events that are worth waiting for. */
  get events(): number {
    const forInputs = this.inputs.queue.queued > 0 ? POLLOUT : 0;
    return forInputs | (this.#pool?.queue.queued ? POLLIN : 0) | (this.#changes.empty ? 0 : POLLPRI);
  }

  /** When `take` would stop waiting for a step that some drivers leave out. */
  get patienceEnds(): number {
    const { queued } = this.inputs.queue;
    if (this.#pool === undefined) {
      if (queued === 0 && this.#drain === "none") return Infinity;
      return this.#changes.empty ? 0 : this.activeAt + PATIENCE;
    }
    if (this.#changePending) return this.activeAt + (this.#hasDelivered ? LONG_PATIENCE : PATIENCE);
    if (this.#drain !== "counted" || queued > 0) return Infinity;
    if (this.#owed > 0) return this.activeAt + LONG_PATIENCE;
    return this.#codec.isOneForOne ? 0 : this.activeAt + PATIENCE;
  }

  /** False if the formats do not suit a payload, so that the device must drain and restart for it. */
  admits(payload: Payload): boolean {
    return payload === this.#first || this.#codec.admit(payload);
  }

  /** The next task that must run before a payload can be sent, if any. It may start a drain. */
  prepare(payload: Payload): Task | undefined {
    const requests = this.#codec.prepare();
    if (requests !== undefined) return this.#drainUnless(requests);
    const grows = this.#codec.name === "decoder" && this.#codec.options.from?.bufferSize === undefined;
    return this.inputs.prepare(payload) ?? (grows && this.inputs.outgrows(payload) ? this.#grow(payload) : undefined);
  }

  /** As `OutputQueue.send`. */
  send(payload: Payload, timestamp: number): boolean {
    if (!this.inputs.send(payload, timestamp)) return false;
    this.#owed++;
    this.activeAt = performance.now();
    if (this.#codec.inputField === "alternate") this.#noteField(payload, timestamp);
    return true;
  }

  /** Takes back the inputs that the device has read. */
  reclaim(): void {
    const { inputs } = this;
    const before = inputs.rejected;
    if (inputs.reclaim() > 0) this.activeAt = performance.now();
    // Until there are result buffers, a decoder can only flag the input that it could not read. mxc-jpeg does.
    if (this.#pool === undefined) this.#counts.errors += inputs.rejected - before;
  }

  /** Takes no more inputs, and has the device finish those that it has. */
  drain(): void {
    if (this.#drain !== "none") return;
    this.#drain = "wanted";
    this.finished = !this.inputs.queue.streaming;
    this.activeAt = performance.now();
  }

  /**
   * The next result, if one is ready. Moves size changes and the drain along. `now` is from before the device was looked
   * at, so that a pause of this process cannot pass for its silence.
   */
  take(now: number): Frame | undefined {
    const pool = this.#pool;
    if (this.finished) return undefined;
    if (pool === undefined) return this.#awaitFormat(now);
    pool.catchUp();
    if (this.#drain === "wanted" && !this.#schedule(this.#requestStop())) return undefined;
    const frame = pool.queue.ended ? undefined : this.#dequeue(pool);
    if (frame !== undefined) return frame;
    this.#noteChanges();
    const isOverdue = now >= this.patienceEnds;
    if (this.#changePending ? pool.queue.ended || isOverdue : pool.queue.ended && this.#drain !== "flagged") {
      this.#schedule(this.#openResults(undefined));
    } else this.finished = pool.queue.ended || isOverdue;
    return undefined;
  }

  /** Throws if the device has work to do, and frames hold every buffer that it could do it in. */
  assertNotStarved(): void {
    const pool = this.#pool;
    if (pool === undefined || pool.lent < pool.queue.count) return;
    if (this.#drain === "none" && this.inputs.queue.queued === 0) return;
    const problem = `you hold every buffer (all ${pool.lent}), so the ${this.#codec.name} has none to fill`;
    const advice = "Release frames, copy() those that you keep, or ask for more buffers";
    throw this.#codec.file.failure("process", ENOBUFS, `${problem}. ${advice}`);
  }

  /** Throws away what is in the device. It keeps what it knows of the stream, such as its headers. */
  *flush(): Task {
    yield* this.inputs.discard();
    if (this.#drain !== "none") this.finished = true;
    this.#owed = this.#fields.length = 0;
    const pool = this.#pool;
    if (pool === undefined) return;
    yield* untilUnlocked(this.#codec.file);
    if (this.#noteChanges()) return yield* this.#openResults(undefined);
    yield* pool.queue.streamOff();
    yield* untilUnlocked(this.#codec.file);
    pool.enqueueIdle();
    yield* pool.queue.streamOn();
  }

  /** Frees both queues. Frames still out become unreadable, or with `"keep"` move to memory of their own. */
  end(frames: "revoke" | "keep" = "keep"): Task {
    // Inputs first: stopping the results is what clears a drain that is under way.
    const task = inOrder(this.inputs.end(), this.#pool?.end(frames), this.#changes.end());
    this.#pool = undefined;
    return task;
  }

  /** Starts the input queue, after its first payload. */
  *streamOn(): Task {
    yield* this.inputs.streamOn();
    this.activeAt = performance.now();
  }

  *#drainUnless(requests: Task<boolean>): Task {
    if (!(yield* requests)) this.drain();
  }

  /** Adds a larger buffer. wave5 cannot, so there the decoder restarts on larger ones if that loses no picture. */
  *#grow(payload: Payload): Task {
    if (yield* this.inputs.grow(payload)) return;
    if (payload !== this.#first && this.#codec.canRestartAt(payload)) return this.drain();
    const { from } = this.#codec;
    throw new RangeError(
      `This ${from.fourcc} frame is ${compressedBytes(payload).length} bytes, but a buffer holds ${formatSize(from)}, `
        + "and the decoder cannot get a larger one at this point of the stream. Raise bufferSize.",
    );
  }

  #noteField({ content }: Payload, timestamp: number): void {
    const field = this.#lastField = nextField(this.#lastField, "field" in content ? content.field : undefined);
    if (this.#fields.push({ timestamp, field }) > MOST_IN_FLIGHT) this.#fields.shift();
  }

  *#requestStop(): Task {
    this.#drain = (yield* this.#codec.requestStop()) ? "flagged" : "counted";
    this.activeAt = performance.now();
  }

  /** Returns whether the results need new buffers. */
  #noteChanges(): boolean {
    while (this.#changes.take() !== undefined) {
      this.#changePending = true;
      this.activeAt = performance.now();
    }
    return this.#changePending;
  }

  /** A decoder should announce the stream's format, but some only wait for buffers. */
  #awaitFormat(now: number): undefined {
    this.reclaim();
    if (this.#noteChanges()) this.#schedule(this.#openResults(undefined));
    else if (now >= Math.max(this.patienceEnds, this.#nextGuess)) this.#schedule(this.#openUnannounced());
  }

  *#openUnannounced(): Task {
    const format = yield* this.#guessFormat();
    if (format !== undefined) yield* this.#openResults(format);
    else if (this.#drain !== "none" && this.inputs.queue.queued === 0) this.finished = true;
    else this.#nextGuess = performance.now() + RETRY_INTERVAL;
  }

  *#guessFormat(): Task<StreamFormat | undefined> {
    // wave5 always announces it, and would decode into buffers of the guessed size whatever the stream's.
    if (this.#codec.driver === "wave5-dec") return undefined;
    try {
      const format = yield* this.#codec.readResult();
      return format.width > 0 && format.height > 0 ? format : undefined;
    } catch (error) {
      // How a decoder says that it has found no headers yet.
      if (hasCode(error, "EACCES") || (hasCode(error, "EINVAL") && error.operation === "VIDIOC_G_FMT")) return;
      throw error;
    }
  }

  /** New buffers serve for every change. The START command would save them at times, but some drivers ignore it. */
  *#openResults(known: StreamFormat | undefined): Task {
    const codec = this.#codec;
    const old = this.#pool;
    this.#pool = undefined;
    if (old !== undefined) yield* old.end("keep");
    const stated = known ?? (yield* codec.readResult());
    const format = codec.to = withWholePlanes(stated);
    this.#understates = format !== stated;
    const buffers = (codec.options.buffers ?? DEFAULT_BUFFERS) + (yield* codec.leastBuffers(codec.resultType)) - 1;
    const queue = yield* allocateQueue(codec.file, codec.resultType, { format, buffers });
    queue.holdsReferences = codec.name === "decoder";
    const pool = this.#pool = new FramePool(queue, codec.options.revoke ?? true);
    yield* untilUnlocked(codec.file);
    pool.enqueueIdle();
    yield* queue.streamOn();
    this.#changePending = this.#hasDelivered = false;
    this.activeAt = performance.now();
    // Stopping the queue has called off the drain.
    if (this.#drain !== "none") yield* this.#requestStop();
  }

  #dequeue(pool: FramePool): Frame | undefined {
    const { queue } = pool;
    // Bounded, since a broken driver can fail buffers as fast as they are queued.
    for (let attempts = queue.count; attempts > 0 && !queue.ended; attempts--) {
      const index = queue.dequeue();
      if (index < 0) return undefined;
      const buffer = queue.buffers[index] as Buffer;
      const isEmpty = buffer.planes.every(({ bytesUsed, dataOffset }) => bytesUsed === dataOffset);
      const failed = (buffer.flags & V4L2_BUF_FLAG_ERROR) !== 0;
      if (!isEmpty || !queue.ended) this.#owed--;
      if (!isEmpty && !failed) return this.#deliver(pool, buffer);
      if (failed && !(isEmpty && queue.ended)) this.#counts.errors++;
      // Before there was a flag for it, an empty buffer ended a drain.
      if (!failed && this.#drain === "flagged" && this.inputs.queue.queued === 0) queue.ended = true;
      if (!queue.ended) queue.enqueue(index);
    }
    return undefined;
  }

  #deliver(pool: FramePool, buffer: Buffer): Frame {
    this.activeAt = performance.now();
    this.#hasDelivered = true;
    // Drivers start counting again at each change of size.
    buffer.sequence = this.#counts.frames++ >>> 0;
    if (this.#understates) buffer.markFull(pool.queue.format);
    const field = this.#codec.carriedField;
    if (field !== undefined) buffer.field = field === "alternate" ? this.#fieldAt(buffer.timestamp) : field;
    return this.#codec.frameOf(pool, buffer);
  }

  #fieldAt(timestamp: number): Field {
    const index = this.#fields.findIndex((input) => Math.abs(input.timestamp - timestamp) < 1);
    return this.#fields.splice(Math.max(0, index), 1)[0]?.field ?? "top";
  }
}

/** wave5's decoder pads the height, but leaves the padding out of the size that it states, and so cuts off the chroma. */
function withWholePlanes(format: StreamFormat): StreamFormat {
  if (rawFormat(format.fourcc) === undefined) return format;
  const sizes = format.memoryPlanes.map(({ size }) => size);
  for (const { memoryPlane, offset, size } of colourPlanes(format)) {
    sizes[memoryPlane] = Math.max(sizes[memoryPlane] ?? 0, offset + size);
  }
  if (format.memoryPlanes.every(({ size }, index) => size === sizes[index])) return format;
  return { ...format, memoryPlanes: format.memoryPlanes.map(({ stride }, index) => ({ stride, size: sizes[index]! })) };
}

/** Ends when QBUF would not sleep behind a call on another file. A task that runs on this thread does not wait. */
function* untilUnlocked(file: DeviceFile): Task {
  for (let waited = true; waited && file.handle.locked !== undefined;) {
    const done = file.handle.locked;
    waited = yield* perform({ run: () => false, start: () => ({ done, result: () => true }) });
  }
}
