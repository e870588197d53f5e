// The state of a queue, and the moves of its buffers between application and driver: the kernel's videobuf2-core.c.
// Numeric results are 0 or a negated errno. Per-frame code writes `=== true`, which Bun tests faster than truthiness.

import { List } from "../common/list.ts";
import { WaitQueue } from "../common/wait_queue.ts";
import * as abi from "../ffi/abi/video.ts";
import { EAGAIN, EBUSY, EDEADLK, EINVAL, EIO, EPIPE } from "../ffi/errno.ts";
import { type Buffer, State } from "./buffer.ts";
import { Callbacks } from "./callbacks.ts";
import type { Caller } from "./caller.ts";
import { checkQueueOptions, type QueueOptions, type Settings } from "./options.ts";
import type { MediaRequest, RequestObject } from "./request.ts";
import type { BufferOutcome, VideoBuffer } from "./types.ts";

// V8 folds constants of this module into its code, but loads an imported one at each use.
const { ACTIVE, DEQUEUED, DONE, ERROR, IN_REQUEST, PREPARING, QUEUED } = State;
const { V4L2_BUF_FLAG_LAST, V4L2_FIELD_ALTERNATE, V4L2_FIELD_ANY, V4L2_FIELD_NONE, V4L2_MEMORY_MMAP } = abi;

/** `struct vb2_fileio_data`: how far `read`, `write` or the pump has come. */
export interface FileIo {
  /** The buffer that is partly read or written. */
  current: Buffer | undefined;
  position: number;
  /** Output buffers that can be filled without dequeuing one. */
  readonly unused: Buffer[];
  /** A read-once queue has given its frame, so the next read is the end of the file. */
  ended: boolean;
}

/** The private part of `struct vb2_queue`. */
export class Core {
  // `declare` keeps a field from starting as undefined, which lets V8 skip its checks on each use.
  declare readonly queue: VideoBuffer["queue"];
  declare readonly settings: Settings;
  declare readonly callbacks: Callbacks;
  declare readonly output: boolean;
  declare readonly copyTimestamp: boolean;

  /** `bufs`: the buffers by index, with gaps where some were removed. */
  buffers: (Buffer | undefined)[] = [];
  count = 0;
  /** A `V4L2_MEMORY_*` value, or 0 without buffers. */
  memory = 0;
  nonCoherent = false;
  /** `is_busy`: buffers have been allocated, even if all have since been removed one by one. */
  busy = false;
  owner: Caller | undefined = undefined;
  fileIo: FileIo | undefined = undefined;

  // Unlike in the kernel, a buffer is in one list at most: the list of its state.
  readonly queuedList: List<Buffer> = new List();
  readonly activeList: List<Buffer> = new List();
  readonly doneList: List<Buffer> = new List();
  /** `done_wq`: woken when a buffer is finished, and when the queue fails or stops. */
  readonly doneWaiters: WaitQueue = new WaitQueue();

  /** The application has turned streaming on. */
  streaming = false;
  /** `start_streaming_called`: the driver runs. It starts later than `streaming` if it waits for buffers. */
  started = false;
  error = false;
  /** `waiting_for_buffers`: nothing has been queued since the last stop. */
  waitingForBuffers = true;
  /** `waiting_in_dqbuf`: someone waits for a buffer, and only one may. */
  waitingInDqbuf = false;
  lastBufferDequeued = false;
  // Between two stops, buffers come either directly or through requests.
  usesQbuf = false;
  usesRequests = false;
  /** The driver is starting or stopping, and so may return buffers unused. */
  #startingOrStopping = false;

  constructor(queue: VideoBuffer["queue"], options: QueueOptions) {
    this.queue = queue;
    this.settings = checkQueueOptions(options);
    this.callbacks = new Callbacks(options, this.settings);
    this.output = this.settings.output;
    this.copyTimestamp = this.settings.timestamps === "copy";
  }

  /** `vb2_get_buffer` */
  bufferAt(index: number): Buffer | undefined {
    return index >= 0 && index < this.buffers.length ? this.buffers[index] : undefined;
  }

  allBuffers(): Buffer[] {
    return this.buffers.filter((buffer) => buffer !== undefined);
  }

  /** `vb2_queue_is_busy`: true if another open file owns the queue. */
  ownedByOther(caller: Caller): boolean {
    return this.owner !== undefined && this.owner !== caller;
  }

  /** Begins an application's call. One from inside a callback is refused, where the kernel would deadlock. */
  enter(): number {
    const { callbacks } = this;
    if (callbacks.depth > 0) return this.#refuseReentry();
    if (this.error === false) callbacks.failure = undefined;
    return 0;
  }

  /** Changes a buffer's state and list. Only `prepareBuffer` does without this, since its states have no list. */
  setState(buffer: Buffer, state: State): void {
    if (buffer.stateCode >= QUEUED) this.#listOf(buffer.stateCode).remove(buffer);
    buffer.stateCode = state;
    if (state >= QUEUED) this.#listOf(state).append(buffer);
  }

  /** `vb2_core_prepare_buf`, `__buf_prepare`: readies a buffer with what the application said of its planes. */
  prepareBuffer(buffer: Buffer): number {
    if (this.error === true) return -EIO;
    if (buffer.prepared === true) return 0;
    const { callbacks } = this;
    let result = this.output === true ? callbacks.validateOutput(buffer) : 0;
    if (result < 0) return result;
    const state = buffer.stateCode;
    buffer.stateCode = PREPARING;
    if (this.copyTimestamp === false) buffer.timestamp = 0;
    const imported = this.memory !== V4L2_MEMORY_MMAP;
    if (imported) result = buffer.importMemory();
    if (result === 0) {
      const { planes } = buffer;
      for (let i = 0; i < planes.length; i++) {
        const plane = planes[i]!;
        plane.payloadEnd = plane.userBytesUsed;
        plane.payloadStart = plane.userDataOffset;
      }
      result = imported || buffer.needsSync === true ? this.#syncAndPrepare(buffer) : callbacks.prepareBuffer(buffer);
    }
    if (result < 0 && imported) buffer.releaseMemory();
    buffer.prepared = result === 0;
    buffer.stateCode = state;
    return result;
  }

  /** The first half of `vb2_core_qbuf`: prepares and takes a buffer. `enqueueInDriver` or `startIfDue` follows. */
  qbuf(buffer: Buffer): number {
    if (this.error === true) return -EIO;
    if (buffer.stateCode !== IN_REQUEST) {
      this.usesQbuf = true;
      if (buffer.stateCode !== DEQUEUED) return -EINVAL;
    }
    const result = this.prepareBuffer(buffer);
    if (result < 0) return result;
    this.waitingForBuffers = false;
    this.setState(buffer, this.started === true ? ACTIVE : QUEUED);
    return 0;
  }

  /** `__enqueue_in_driver`: tells the driver of an active buffer. A throw fails the buffer and not the call. */
  enqueueInDriver(buffer: Buffer): void {
    if (this.callbacks.queueBuffer(buffer) < 0 && buffer.stateCode === ACTIVE) this.#complete(buffer, ERROR);
  }

  /** Starts a driver that was waiting for this buffer. If the driver refuses, the application gets the buffer back. */
  startIfDue(buffer: Buffer): number {
    const result = this.streaming ? this.#startStreaming() : 0;
    if (result < 0) this.setState(buffer, DEQUEUED);
    return result;
  }

  /** The whole of `vb2_core_qbuf`, for callers with no struct to fill in between. */
  enqueue(buffer: Buffer): number {
    const result = this.qbuf(buffer);
    if (result < 0 || !this.started) return result || this.startIfDue(buffer);
    this.enqueueInDriver(buffer);
    return 0;
  }

  /** `vb2_core_qbuf` with a request, which prepares and queues the buffer later through `vb2_core_req_ops`. */
  qbufInRequest(buffer: Buffer, request: MediaRequest): number {
    if (this.error) return -EIO;
    this.usesRequests = true;
    const result = this.output && !buffer.prepared ? this.callbacks.validateOutput(buffer) : 0;
    if (result < 0) return result;
    const object: RequestObject = {
      buffer,
      prepare: () => this.prepareBuffer(buffer),
      // The buffer stays prepared for the next attempt, but no longer shows its request.
      unprepare: () => void (buffer.requestFd = -1),
      // An earlier part of the same request may have stopped the queue.
      queue: () => void (buffer.requestObject === object && this.enqueue(buffer)),
      unbind: () => {
        buffer.requestObject = undefined;
        if (buffer.stateCode === IN_REQUEST) this.returnToUser(buffer);
      },
    };
    buffer.request = request;
    buffer.requestObject = object;
    this.setState(buffer, IN_REQUEST);
    return request.bind(object);
  }

  /** `vb2_buffer_done`: the driver gives a buffer back. */
  bufferDone(buffer: Buffer, outcome: BufferOutcome): void {
    if (buffer.stateCode !== ACTIVE || outcome !== "done") return this.#bufferNotDone(buffer, outcome);
    this.callbacks.count(buffer, "done");
    const { field } = buffer;
    if ((field === V4L2_FIELD_ANY || field === V4L2_FIELD_ALTERNATE) && !this.output) this.#checkField(buffer);
    this.#complete(buffer, DONE);
  }

  /** `__vb2_wait_for_done_vb` without the wait: 0 if the first of `doneList` can be dequeued, or else why not. */
  checkDone(): number {
    if (this.waitingInDqbuf === true) return -EBUSY;
    if (this.streaming === false) return -EINVAL;
    if (this.error === true) return -EIO;
    if (this.lastBufferDequeued === true) return -EPIPE;
    return this.doneList.first === undefined ? -EAGAIN : 0;
  }

  /** `__vb2_wait_for_done_vb`: waits until `checkDone` no longer gives `-EAGAIN`. */
  async waitForDone(signal?: AbortSignal): Promise<void> {
    const over = (): boolean => this.doneList.size > 0 || !this.streaming || this.error || this.lastBufferDequeued;
    while (this.checkDone() === -EAGAIN) {
      this.waitingInDqbuf = true;
      try {
        await this.doneWaiters.until(over, signal);
      } finally {
        this.waitingInDqbuf = false;
      }
    }
  }

  /** The first half of `vb2_core_dqbuf`: finishes the oldest done buffer. `returnToUser` must follow. */
  dqbuf(buffer: Buffer): void {
    if (this.finishBuffer(buffer, true) < 0) this.setState(buffer, ERROR);
    if (buffer.flags & V4L2_BUF_FLAG_LAST && !this.output) this.lastBufferDequeued = true;
  }

  /** `__vb2_dqbuf`: makes a buffer the application's again. */
  returnToUser(buffer: Buffer): void {
    if (buffer.stateCode !== DEQUEUED) buffer.requestFd = -1;
    this.setState(buffer, DEQUEUED);
    if (buffer.requestObject !== undefined) buffer.request?.unbind(buffer.requestObject);
    buffer.request = undefined;
  }

  /** Undoes `prepareBuffer`. With `deliver`, fails if the frame did not reach the application's memory. */
  finishBuffer(buffer: Buffer, deliver: boolean): number {
    if (buffer.prepared === false) return 0;
    const result = this.callbacks.finishBuffer(buffer);
    buffer.prepared = false;
    return buffer.needsSync === true ? buffer.finishMemory(deliver) || result : result;
  }

  /** `vb2_core_streamon` */
  streamOn(): number {
    const { callbacks, queue } = this;
    if (this.streaming) return 0;
    if (this.count < Math.max(1, this.settings.minQueuedBuffers)) return -EINVAL;
    const refusal = callbacks.call("prepareStreaming", queue);
    if (refusal < 0) return refusal;
    const result = this.#startStreaming();
    if (result < 0) callbacks.call("unprepareStreaming", queue);
    else this.streaming = true;
    return result;
  }

  /** `vb2_core_streamoff`, `__vb2_queue_cancel`: stops the driver and returns every buffer to the application. */
  cancel(): void {
    const { callbacks } = this;
    if (this.started) this.#stopStreaming();
    if (this.streaming) callbacks.call("unprepareStreaming", this.queue);
    this.streaming = this.started = this.error = false;
    this.lastBufferDequeued = this.usesRequests = this.usesQbuf = false;
    this.waitingForBuffers = true;
    for (const buffer of this.allBuffers()) {
      if (buffer.requestObject && buffer.request?.state === "queued") callbacks.call("completeRequest", buffer);
      this.finishBuffer(buffer, false);
      this.returnToUser(buffer);
      buffer.copiedTimestamp = false;
    }
    this.doneWaiters.wake();
  }

  /** `vb2_queue_error` */
  fail(cause: Error | undefined): void {
    this.error = true;
    this.callbacks.failure = cause;
    this.doneWaiters.wake();
  }

  #listOf(state: State): List<Buffer> {
    return state > ACTIVE ? this.doneList : state === ACTIVE ? this.activeList : this.queuedList;
  }

  #refuseReentry(): number {
    this.callbacks.report("reentered", "a callback made an ioctl, read or write on its own queue");
    return -EDEADLK;
  }

  /** The CPU is the device here, so memory is synchronised before `prepareBuffer`, not after as in the kernel. */
  #syncAndPrepare(buffer: Buffer): number {
    let result = buffer.initialized ? 0 : buffer.initialize();
    if (result === 0 && buffer.needsSync) result = buffer.prepareMemory();
    if (result < 0) return result;
    result = this.callbacks.prepareBuffer(buffer);
    if (result < 0 && buffer.needsSync) buffer.unprepareMemory(buffer.planes.length);
    return result;
  }

  /** Passes the buffers of `queuedList` to the driver, and returns them. */
  #enqueueAllInDriver(): Buffer[] {
    const buffers = this.queuedList.toArray();
    for (const buffer of buffers) {
      this.setState(buffer, ACTIVE);
      this.enqueueInDriver(buffer);
    }
    return buffers;
  }

  #complete(buffer: Buffer, state: State): void {
    this.setState(buffer, state);
    if (buffer.requestObject !== undefined) buffer.request?.unbind(buffer.requestObject);
    this.doneWaiters.wake();
  }

  #checkField(buffer: Buffer): void {
    if (buffer.field === V4L2_FIELD_ANY) return void (buffer.field = V4L2_FIELD_NONE);
    const rule = "Only a format can alternate: each buffer is V4L2_FIELD_TOP or V4L2_FIELD_BOTTOM";
    this.callbacks.report("bad-field", `the driver finished buffer ${buffer.index} as V4L2_FIELD_ALTERNATE. ${rule}`);
  }

  /** The rest of `vb2_buffer_done`: a failed buffer, an unused one, or a mistake. */
  #bufferNotDone(buffer: Buffer, outcome: BufferOutcome): void {
    const { callbacks } = this;
    const action = `the driver finished buffer ${buffer.index}`;
    if (buffer.stateCode !== ACTIVE) {
      const message = `${action} twice, or after it had been taken back: its state is "${buffer.state}"`;
      return void callbacks.report("finished-twice", message);
    }
    const unused = outcome === "queued" && this.#startingOrStopping;
    if (outcome !== "error" && !unused) {
      callbacks.report("bad-outcome", `${action} as "${outcome}", but while streaming only "done" and "error" will do`);
    }
    callbacks.count(buffer, "done");
    if (unused) this.setState(buffer, QUEUED);
    else this.#complete(buffer, ERROR);
  }

  /** `vb2_start_streaming`, if enough buffers are queued. */
  #startStreaming(): number {
    if (this.queuedList.size < this.settings.minQueuedBuffers) return 0;
    const buffers = this.#enqueueAllInDriver();
    this.started = this.#startingOrStopping = true;
    const result = this.callbacks.call("startStreaming", this.queue);
    this.#startingOrStopping = false;
    if (result === 0) {
      this.#enqueueAllInDriver();
      return 0;
    }
    this.started = false;
    // The buffers go back in the application's order, whatever the driver did with them.
    for (const buffer of buffers) {
      if (buffer.stateCode === ACTIVE) this.callbacks.count(buffer, "done");
      this.setState(buffer, QUEUED);
    }
    return result;
  }

  #stopStreaming(): void {
    const { callbacks, queue } = this;
    this.#startingOrStopping = true;
    const result = callbacks.call("stopStreaming", queue);
    this.#startingOrStopping = false;
    if (!callbacks.hasStopStreaming) queue.returnBuffers();
    const kept = this.activeList.toArray();
    if (kept.length > 0 && result === 0) {
      const indexes = kept.map(({ index }) => index).join(", ");
      const advice = "It must finish each one there, or call queue.returnBuffers()";
      callbacks.report("kept-buffers", `the driver kept buffers after stopStreaming (${indexes}). ${advice}`);
    }
    for (const buffer of kept) {
      if (buffer.requestObject !== undefined) callbacks.call("completeRequest", buffer);
      this.#complete(buffer, ERROR);
    }
  }
}
