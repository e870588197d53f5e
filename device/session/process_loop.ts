import { EINVAL, ETIMEDOUT } from "../../ffi/errno.ts";
import { ASSUMED_FPS } from "../format/frame_rate.ts";
import { Frame } from "../frame.ts";
import type { Counts } from "../output/output_queue.ts";
import { compressedBytes, type Payload, toPayload } from "../output/payload.ts";
import { DEFAULT_TIMEOUT, LoopYielder, Readiness } from "../readiness.ts";
import { inOrder, type Task } from "../tasks.ts";
import type { CodecInterface } from "./codec_interface.ts";
import { QueuePair, RETRY_INTERVAL, type SessionStats } from "./queue_pair.ts";
import { type FrameInputs, SourceReader } from "./source.ts";

/** How many inputs a plain iterable may give between two looks at the results. */
const BATCH = 32;

/** The loop behind one call of `session.process`. Inputs go in as they come and as there is room, while results are awaited. */
export class ProcessLoop {
  readonly #codec: CodecInterface;
  readonly #counts: Counts<SessionStats>;
  readonly #framesBefore: number;
  readonly #source: SourceReader;
  readonly #readiness: Readiness;
  readonly #yielder = new LoopYielder();
  #queues: QueuePair | undefined;
  /** The payloads of the latest input that are not queued yet. The source is not asked for more until it is empty. */
  #backlog: Payload[] = [];
  /** Set once the device has refused a dma-buf. */
  #copies = false;
  #inputs = 0;
  #sent = 0;
  #flushed = false;
  /** How many background tasks and other waits are unfinished. The queues are left alone meanwhile. */
  #tasks = 0;
  /** Resolves once the source has been told of the end. */
  sourceClosed: Promise<void> | undefined;
  #end: { readonly failed: boolean; readonly error?: unknown } | undefined;

  constructor(codec: CodecInterface, counts: Counts<SessionStats>, source: FrameInputs) {
    this.#codec = codec;
    this.#counts = counts;
    this.#framesBefore = counts.frames;
    this.#readiness = new Readiness(codec.file);
    this.#source = new SourceReader(source, (step) => this.#wake(step && (() => this.#accept(step.value))));
    codec.reset();
  }

  get ended(): boolean {
    return this.#end !== undefined;
  }

  /** The next result, or `undefined` after the last. */
  async next(): Promise<Frame | undefined> {
    // Time that the consumer took is not the device's.
    this.#restartTimeout();
    for (;;) {
      const { locked } = this.#codec.file.handle;
      if (locked !== undefined && this.#tasks === 0 && this.#end === undefined) {
        await locked;
        this.#restartTimeout();
      }
      const turn = this.#yielder.step();
      if (turn !== undefined) await turn;
      const now = performance.now();
      const frame = this.#end === undefined ? this.#guard(() => this.#step(now)) : undefined;
      if (frame !== undefined) return frame;
      const deadline = this.#end === undefined ? this.#guard(() => this.#deadline(now)) : undefined;
      if (this.#end?.failed) throw this.#end.error;
      if (this.#end !== undefined) return undefined;
      if (deadline === undefined) continue;
      this.#yielder.waited();
      const before = this.#queues?.activeAt;
      await this.#readiness.wait(this.#isBusy ? 0 : this.#queues?.events ?? 0, deadline);
      if (!this.#isBusy) this.#guard(() => this.#queues?.reclaim());
      if (this.#queues?.activeAt !== before) this.#readiness.progress();
    }
  }

  /** Throws away every input and result that is on its way. */
  flush(): Task {
    this.#backlog = [];
    this.#flushed = true;
    this.#codec.reset();
    return this.#supervised(this.#flushQueues());
  }

  /** Ends the loop at once, and returns the task that frees the device. */
  end(frames: "revoke" | "keep", failure?: { readonly error: unknown }): Task {
    this.#end ??= { failed: failure !== undefined, error: failure?.error };
    this.#backlog = [];
    this.#readiness.close();
    const task = inOrder(this.#queues?.end(frames), this.#freeQueues());
    this.sourceClosed ??= this.#source.close();
    return task;
  }

  /** True while the queues cannot be used: a task is changing them, or another call holds the driver's lock. */
  get #isBusy(): boolean {
    return this.#tasks > 0 || this.#end !== undefined || this.#codec.file.handle.locked !== undefined;
  }

  /** Frees the queues as they are when this task runs. An earlier task may have allocated them since it was made. */
  *#freeQueues(): Task {
    const queues = this.#queues;
    this.#queues = undefined;
    if (queues !== undefined) yield* queues.end();
  }

  *#flushQueues(): Task {
    if (this.#queues === undefined || this.#end !== undefined) return;
    // Not every encoder can go on after STREAMOFF, and its next picture must be a key frame anyway.
    yield* this.#codec.name === "encoder" ? this.#freeQueues() : this.#queues.flush();
  }

  #restartTimeout(): void {
    if (this.#queues !== undefined) this.#queues.activeAt = performance.now();
  }

  /** Keeps the loop off the queues until a promise settles. */
  #pause(blocker: Promise<unknown>): void {
    this.#tasks++;
    blocker.catch((error) => void this.#codec.file.tasks.start(this.end("keep", { error }))).then(() => {
      this.#tasks--;
      this.#restartTimeout();
      this.#wake();
    });
  }

  readonly #schedule = (task: Task): boolean => {
    this.#codec.file.tasks.start(this.#supervised(task));
    return !this.#isBusy;
  };

  /** Keeps the loop off the queues until a task has run. Its failure ends the loop, for `next` to report. */
  #supervised(task: Task): Task {
    this.#tasks++;
    return this.#supervise(task);
  }

  *#supervise(task: Task): Task {
    try {
      yield* task;
    } catch (error) {
      yield* this.end("keep", { error });
    } finally {
      this.#tasks--;
      this.#wake();
    }
  }

  #step(now: number): Frame | undefined {
    if (this.#isBusy) return undefined;
    this.#queues?.reclaim();
    this.#feed();
    for (let pulls = 0; pulls < BATCH && this.#wantsInput; pulls++) this.#source.pull();
    if (this.#isBusy) return undefined;
    if (this.#source.done && this.#backlog.length === 0) this.#queues?.drain();
    const frame = this.#queues?.take(now);
    if (frame !== undefined) {
      this.#readiness.progress();
      return frame;
    }
    if (this.#queues?.finished && !this.#isBusy) this.#schedule(this.#freeQueues());
    if (!this.#isBusy && this.#queues === undefined && this.#source.done && this.#backlog.length === 0) {
      this.#conclude();
    }
    return undefined;
  }

  /** When the next wait must end, or `undefined` if there is more to do now. Throws if the device has stalled. */
  #deadline(now: number): number | undefined {
    const queues = this.#queues;
    if (this.#isBusy) return this.#tasks > 0 ? Infinity : undefined;
    if (this.#wantsInput || (this.#backlog.length > 0 && this.#hasRoom)) return undefined;
    if (queues === undefined) return Infinity;
    if (queues.finished) return undefined;
    queues.assertNotStarved();
    const { timeout = DEFAULT_TIMEOUT } = this.#codec.options;
    const limit = queues.hasRoom || timeout === 0 ? Infinity : queues.activeAt + timeout;
    if (now < limit) return Math.min(limit, queues.patienceEnds > now ? queues.patienceEnds : now + RETRY_INTERVAL);
    const problem = `the ${this.#codec.name} took and gave nothing for ${timeout} ms`;
    const advice = "It is stalled, or needs more buffers than it has. The timeout option sets this limit";
    throw this.#codec.file.failure("process", ETIMEDOUT, `${problem}. ${advice}`);
  }

  get #hasRoom(): boolean {
    return !this.#isBusy && (this.#queues?.hasRoom ?? true);
  }

  get #wantsInput(): boolean {
    return !this.#source.done && !this.#source.pending && this.#backlog.length === 0 && this.#hasRoom;
  }

  #accept(input: unknown): void {
    this.#backlog = this.#codec.unpack(toPayload(input));
    this.#inputs++;
    this.#counts.inputs++;
    this.#feed();
  }

  /** Moves the backlog into the device, one step at a time, for as long as there is room and no step has to wait. */
  #feed(): void {
    for (let payload; (payload = this.#backlog[0]) !== undefined && this.#hasRoom;) {
      const queues = this.#queues;
      if (isReleased(payload)) this.#backlog.shift();
      else if (queues === undefined) this.#schedule(this.#openQueues(this.#backlog[0] = this.#codec.opening(payload)));
      else if (queues.admits(payload)) this.#send(queues, payload);
      else queues.drain();
    }
  }

  *#openQueues(first: Payload): Task {
    const setup = { first, copies: this.#copies, wake: this.#readiness.interrupt, schedule: this.#schedule };
    try {
      if (this.#end === undefined) this.#queues = yield* QueuePair.open(this.#codec, this.#counts, setup);
    } catch (error) {
      if (!isReleased(first)) throw error;
    }
  }

  /** Sends the first payload of the backlog, or begins whatever must come before that. */
  #send(queues: QueuePair, payload: Payload): void {
    const [piece, rest] = cut(payload, this.#codec.pieceSize);
    const blocker = queues.inputs.blocker(piece);
    if (blocker !== undefined) return this.#pause(blocker);
    const preparation = queues.prepare(piece);
    if (preparation !== undefined) return void this.#schedule(preparation);
    const timestamp = payload.timestamp ?? Math.round(this.#sent * 1e6 / (this.#codec.options.fps ?? ASSUMED_FPS));
    if (!queues.send(piece, timestamp)) {
      this.#copies = true;
      return queues.drain();
    }
    if (rest !== undefined) this.#backlog[0] = rest;
    else {
      this.#backlog.shift();
      this.#sent++;
    }
    if (!queues.inputs.queue.streaming) this.#schedule(queues.streamOn());
  }

  #conclude(): void {
    // A source's error comes after the frames that were made before it.
    if (this.#source.failure !== undefined) throw this.#source.failure.error;
    if (this.#inputs > 0 && this.#counts.frames === this.#framesBefore && !this.#flushed) {
      const { file, name, from } = this.#codec;
      throw file.failure("process", EINVAL, `the ${name} made no frame of its input. Check that it is ${from.fourcc}`);
    }
    this.#codec.file.tasks.start(this.end("keep"));
  }

  /** Takes in something that happened outside `next`, which may be waiting. */
  #wake(step?: () => void): void {
    if (this.#end !== undefined) return;
    if (step !== undefined) this.#guard(step);
    this.#readiness.progress();
    this.#readiness.interrupt();
  }

  /** Runs a step whose failure ends the loop, for `next` to report. */
  #guard<Result>(step: () => Result): Result | undefined {
    try {
      return step();
    } catch (error) {
      this.#codec.file.tasks.start(this.end("keep", { error }));
      return undefined;
    }
  }
}

/** The first `size` bytes of a payload and the rest, or only the payload if it is no longer than that. */
function cut(payload: Payload, size: number): [Payload, Payload?] {
  const bytes = size === Infinity ? undefined : compressedBytes(payload);
  if (bytes === undefined || bytes.length <= size) return [payload];
  const { timestamp } = payload;
  return [{ content: bytes.subarray(0, size), timestamp }, { content: bytes.subarray(size), timestamp }];
}

/** True for a frame whose stream was closed while it waited to be queued. */
function isReleased({ content }: Payload): boolean {
  return content instanceof Frame && content.released;
}
