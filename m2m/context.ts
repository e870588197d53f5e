// A mem2mem device and its open files: `struct v4l2_m2m_dev` and `struct v4l2_m2m_ctx`.

import { checkOptions } from "../common/options.ts";
import * as is from "../common/schema.ts";
import * as abi from "../ffi/abi/video.ts";
import { EINVAL, EPERM } from "../ffi/errno.ts";
import { POLLERR, POLLIN, POLLOUT, POLLRDNORM, POLLWRNORM } from "../ffi/handle.ts";
import type { Mapping } from "../ffi/mapping.ts";
import type { Caller } from "../vb2/caller.ts";
import { type DriverError, MistakeReporter } from "../vb2/mistakes.ts";
import type { QueueOptions } from "../vb2/options.ts";
import { Queue } from "../vb2/queue.ts";
import type { BufferOutcome } from "../vb2/types.ts";
import { bufferTypeIn, CAPTURE_OFFSET } from "../vb2/v4l2.ts";
import { Job, JobQueue } from "./jobs.ts";
import { ReadyBuffers, type ReadyList } from "./ready_list.ts";

/**
 * One of a context's queues. The context chooses its type and offsets, makes it copy timestamps, keeps its ready list,
 * and returns its buffers after `stopStreaming`.
 */
export interface ContextQueueOptions extends Omit<QueueOptions, "type" | "offsetBase" | "timestamps" | "onMistake"> {
  /** Whether a job may run while this queue has no buffer ready. */
  buffered?: boolean;
}

/** `struct v4l2_m2m_ops`, and the rest of a driver's side of one open file. */
export interface ContextOptions {
  /** Names the context in error messages. */
  name?: string;
  /** Whether both queues use the multi-planar structs. */
  multiplanar?: boolean;
  /** The queue of source buffers, which the application fills. */
  output: ContextQueueOptions;
  /** The queue of destination buffers, which the driver fills. */
  capture: ContextQueueOptions;
  /** Lets jobs run before the capture queue streams, so that a decoder can read headers. Needs `capture.buffered`. */
  ignoreCaptureStreaming?: boolean;
  /**
   * `device_run`: starts a job, which has the device until it calls `context.finishFrame` or `context.finishJob`, at
   * once or later. If it throws or rejects, the oldest source and destination fail and the job ends.
   */
  run(context: Context): void | Promise<void>;
  /** `job_ready`: true if a job could run to its end now. By default one source and one destination are enough. */
  ready?(context: Context): boolean;
  /**
   * `job_abort`: streaming stops, or the file closes, in the middle of a job. Stop using the buffers and finish the
   * job, here if possible. A job that ends later keeps the device, but may touch no buffer once `context.aborted`.
   */
  abort?(context: Context): void;
  /** True while the driver has frames to come for sources that it has finished. A drain waits for those frames. */
  pending?(context: Context): boolean;
  /** A drain has ended with the buffer flagged `LAST`. This is the time for the end-of-stream event. */
  drained?(context: Context): void;
  /** Receives the driver's mistakes. By default they go to `console.error`. */
  onMistake?(error: DriverError): void;
}

const queueSchema = is.objectWith({ setup: is.callback });
const schema = is.objectWith({ run: is.callback, output: queueSchema, capture: queueSchema });
const OPTIONS = [
  ...["name", "multiplanar", "output", "capture", "ignoreCaptureStreaming"],
  ...["run", "ready", "abort", "pending", "drained", "onMistake"],
];

const { V4L2_BUF_FLAG_REQUEST_FD, VIDIOC_DQBUF, VIDIOC_QBUF, VIDIOC_STREAMOFF, VIDIOC_STREAMON } = abi;
const READABLE = POLLIN | POLLRDNORM;
const WRITABLE = POLLOUT | POLLWRNORM;
const BUFFER_TYPE_OFFSET = 4;
const BUFFER_FLAGS_OFFSET = 12;
const TYPES = {
  output: [abi.V4L2_BUF_TYPE_VIDEO_OUTPUT, abi.V4L2_BUF_TYPE_VIDEO_OUTPUT_MPLANE],
  capture: [abi.V4L2_BUF_TYPE_VIDEO_CAPTURE, abi.V4L2_BUF_TYPE_VIDEO_CAPTURE_MPLANE],
} as const;

let jobQueueOf: (scheduler: Scheduler) => JobQueue<Context>;

/** `v4l2_m2m_init`: one mem2mem device. Its contexts take turns, one job at a time, in order of readiness. */
export class Scheduler {
  readonly #jobQueue = new JobQueue<Context>();

  static {
    jobQueueOf = (scheduler) => scheduler.#jobQueue;
  }

  /** `v4l2_m2m_get_curr_priv`: the context whose job is running. */
  get current(): Context | undefined {
    return this.#jobQueue.current?.context;
  }

  /** `v4l2_m2m_suspend`: starts no more jobs. Resolves once the running one has finished. */
  suspend(): Promise<void> {
    this.#jobQueue.paused = true;
    return this.#jobQueue.idle();
  }

  /** `v4l2_m2m_resume`: starts jobs again after `suspend`. */
  resume(): void {
    this.#jobQueue.paused = false;
    this.#jobQueue.tryRun();
  }
}

/**
 * One open file of a mem2mem device, with an output queue of sources and a capture queue of destinations. Towards the
 * application it takes the place of a `Queue`. Numeric results are 0 or a negated errno.
 */
export class Context {
  /** The output buffers that wait to be read. */
  readonly sources: ReadyList;
  /** The capture buffers that wait to be filled. */
  readonly destinations: ReadyList;
  readonly #job: Job<Context>;
  readonly #output: Queue;
  readonly #capture: Queue;
  readonly #outputType: number;
  /** The queue that got the latest ioctl. */
  #latest: Queue;

  /**
   * `v4l2_m2m_ctx_init`
   *
   * @param scheduler The device, which all of its contexts share.
   * @param options The two queues and the job callbacks. An unknown option is reported as a mistake.
   * @throws {TypeError | RangeError} If an option has a value that makes no sense.
   */
  constructor(scheduler: Scheduler, options: ContextOptions) {
    checkOptions(schema, options ?? {}, "Context");
    const mistakes = new MistakeReporter(options.name ?? "mem2mem context", options);
    mistakes.unknownOptions(options, OPTIONS, "a context");
    const sources = this.sources = this.#openQueue(options, "output");
    const destinations = this.destinations = this.#openQueue(options, "capture");
    this.#job = new Job(jobQueueOf(scheduler), { context: this, options, sources, destinations, mistakes });
    this.#output = this.#latest = sources.queue;
    this.#outputType = sources.queue.type;
    this.#capture = destinations.queue;
  }

  /** True if the running job has been told to stop. It must still be finished. */
  get aborted(): boolean {
    return this.#job.aborted;
  }

  /** `new_frame`: true when the job begins a frame, and false when it adds to a held destination. */
  get newFrame(): boolean {
    return !this.destinations.first?.held;
  }

  /** `is_draining`: true from the start of a drain until its end. */
  get draining(): boolean {
    return this.#job.drain.state === "draining";
  }

  /** `v4l2_m2m_has_stopped`: true after a drain. No job runs until `resume`, or until either queue is restarted. */
  get stopped(): boolean {
    return this.#job.drain.state === "stopped";
  }

  /** True from `interrupt` until the application resumes. */
  get interrupted(): boolean {
    return this.#job.drain.interrupted;
  }

  /** The refusal or mistake behind the latest failed ioctl, if the driver was the cause. */
  get failure(): Error | undefined {
    return this.#latest.failure;
  }

  /** `v4l2_m2m_try_schedule`. Queuing a buffer does this already, so call it only when `ready` has a new answer. */
  schedule(): void {
    this.#job.withdraw();
    this.#job.trySchedule();
  }

  /** `v4l2_m2m_job_finish`: ends the job and passes the device on. The driver finishes the job's buffers first. */
  finishJob(): void {
    this.#job.finish();
  }

  /**
   * `v4l2_m2m_buf_done_and_job_finish`: finishes the oldest source and destination, and then the job. The destination
   * is held instead if the source asks for that, and is flagged `LAST` if the source ends a drain.
   *
   * @param outcome `done` by default, or `error` to mark both buffers as damaged.
   */
  finishFrame(outcome: BufferOutcome = "done"): void {
    this.#job.finishFrame(outcome);
  }

  /**
   * STOP in `v4l2_m2m_encoder_cmd` and `v4l2_m2m_decoder_cmd`: runs jobs for the sources queued so far, then flags a
   * destination `LAST`, an empty one if need be.
   */
  drain(): number {
    return this.#output.streaming ? this.#thenSchedule(this.#job.drain.begin()) : 0;
  }

  /** A codec's START command: goes on after a drain or an interruption. `-EBUSY` in the middle of a drain. */
  resume(): number {
    return this.#thenSchedule(this.#job.drain.resume());
  }

  /** FLUSH in `v4l2_m2m_ioctl_stateless_decoder_cmd`: no more slices will come, so the held destination is finished. */
  flush(): void {
    const { last } = this.sources;
    if (last === undefined) this.#job.finishHeld();
    else last.flags &= ~abi.V4L2_BUF_FLAG_M2M_HOLD_CAPTURE_BUF;
  }

  /**
   * Halts for a source change. A streaming capture queue gets an empty `LAST` buffer, and no job runs until that queue
   * is restarted or `resume` is called. A drain that has begun goes on after that.
   */
  interrupt(): void {
    this.#job.drain.interrupt();
    this.schedule();
  }

  /**
   * `v4l2_m2m_qbuf`, `v4l2_m2m_dqbuf`, `v4l2_m2m_reqbufs` and the rest: passes a request to the queue that its buffer
   * type names, and starts a job if that makes one possible.
   */
  ioctl(caller: Caller, request: number, argument: abi.Struct): number {
    const { view } = argument;
    const queuing = request === VIDIOC_QBUF;
    if (!queuing && request !== VIDIOC_DQBUF || view.byteLength < BUFFER_FLAGS_OFFSET + 4) {
      return this.#otherIoctl(caller, request, argument);
    }
    const type = view.getUint32(BUFFER_TYPE_OFFSET, true);
    const queue = this.#queueOf(type);
    if (queuing && view.getInt32(BUFFER_FLAGS_OFFSET, true) & V4L2_BUF_FLAG_REQUEST_FD && type === this.#capture.type) {
      return -EPERM;
    }
    const result = queue.ioctl(caller, request, argument);
    return queuing ? this.#thenSchedule(result) : result;
  }

  /** `v4l2_m2m_poll`: `POLLOUT` for a finished source, `POLLIN` for a destination, `POLLERR` if both are idle. */
  poll(_caller: Caller, events: number): number {
    if ((events & (READABLE | WRITABLE)) === 0) return 0;
    const output = this.#output;
    const capture = this.#capture;
    if (isIdle(output) && isIdle(capture)) return POLLERR;
    return (output.doneCount > 0 ? WRITABLE : 0) | (capture.doneCount > 0 || capture.lastDequeued ? READABLE : 0);
  }

  /** `v4l2_m2m_mmap`: maps a plane of either queue. Capture offsets start at 2 ** 30. Throws `ErrnoError`. */
  mmap(offset: number, length: number): Mapping {
    return this.#queueAt(offset).mmap(offset, length);
  }

  /** For another process: a descriptor that maps to the same plane from offset 0. The queue closes it. */
  descriptorAt(offset: number, length: number): number {
    return this.#queueAt(offset).descriptorAt(offset, length);
  }

  /** mem2mem has no `read`: always `-EINVAL`. */
  read(): number {
    return -EINVAL;
  }

  /** mem2mem has no `write`: always `-EINVAL`. */
  write(): number {
    return -EINVAL;
  }

  /** Watches both queues, as `Queue.watch` does. Returns the function that ends this. */
  watch(listener: () => void): () => void {
    const ends = [this.#output.watch(listener), this.#capture.watch(listener)];
    return () => ends.forEach((end) => end());
  }

  /** `v4l2_m2m_ctx_release`: aborts a running job, and frees both queues once it has finished. Repeatable. */
  release(): void {
    this.#job.release();
  }

  /** Releases the context. */
  [Symbol.dispose](): void {
    this.release();
  }

  /** Makes one of the two queues, with the context's bookkeeping around the driver's callbacks. */
  #openQueue(context: ContextOptions, side: "output" | "capture"): ReadyList {
    const options = context[side];
    const { buffered: _, ...queueOptions } = options;
    const { queueBuffer } = options;
    const output = side === "output";
    const queue = new Queue({
      name: `${context.name ?? "mem2mem"} ${side} queue`,
      io: ["mmap", "userptr", "dmabuf"],
      ...queueOptions,
      type: TYPES[side][context.multiplanar ? 1 : 0],
      offsetBase: output ? 0 : CAPTURE_OFFSET,
      timestamps: "copy",
      onMistake: context.onMistake,
      queueBuffer: (buffer) => {
        list.add(buffer);
        if (output) this.#job.drain.sourceQueued(buffer);
        const result = queueBuffer?.call(options, buffer);
        // `v4l2_m2m_request_queue`: a request has its own descriptor, so no ioctl of this context follows.
        if (buffer.request !== undefined) this.#job.trySchedule();
        return result;
      },
      startStreaming: () => {
        list.restartSequence();
        const result = options.startStreaming?.(queue);
        this.#job.drain.queueStarted(output);
        return result;
      },
      stopStreaming: () => {
        this.#job.queueStopping();
        if (!output) this.#job.drain.captureStopped();
        options.stopStreaming?.(queue);
        for (let buffer; (buffer = queue.nextBuffer) !== undefined;) {
          if (buffer.request !== undefined) options.completeRequest?.(buffer);
          buffer.done("error");
        }
      },
    });
    const list: ReadyBuffers = new ReadyBuffers(queue);
    list.buffered = options.buffered ?? false;
    return list;
  }

  #otherIoctl(caller: Caller, request: number, argument: abi.Struct): number {
    const type = bufferTypeIn(request, argument);
    const queue = this.#queueOf(type);
    // `v4l2_m2m_streamoff` cancels the job first, so that a job which finishes in `abort` still has its buffers.
    if (request === VIDIOC_STREAMOFF && type === queue.type) this.#job.cancel();
    const result = queue.ioctl(caller, request, argument);
    if (request === VIDIOC_STREAMON || request === VIDIOC_STREAMOFF) this.#job.trySchedule();
    return result;
  }

  #thenSchedule(result: number): number {
    if (result === 0) this.#job.trySchedule();
    return result;
  }

  #queueOf(type: number | undefined): Queue {
    return this.#latest = type === this.#outputType ? this.#output : this.#capture;
  }

  #queueAt(offset: number): Queue {
    return offset < CAPTURE_OFFSET ? this.#output : this.#capture;
  }
}

function isIdle(queue: Queue): boolean {
  return !queue.streaming || queue.failed || (queue.queuedCount === 0 && !queue.lastDequeued);
}
