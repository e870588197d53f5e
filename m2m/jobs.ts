// When a context gets a job, and how jobs begin and end: the scheduler of the kernel's v4l2-mem2mem.c.

import { List } from "../common/list.ts";
import { V4L2_BUF_FLAG_M2M_HOLD_CAPTURE_BUF } from "../ffi/abi/video.ts";
import type { MistakeReporter } from "../vb2/mistakes.ts";
import type { BufferOutcome } from "../vb2/types.ts";
import { Drain } from "./drain.ts";
import type { ReadyList } from "./ready_list.ts";

/** Jobs that finish at once could go on for ever, so the event loop gets a turn after this many. */
const JOBS_PER_BURST = 4096;

type ShortCallback = "ready" | "abort" | "pending" | "drained";

/** The part of `ContextOptions` that is about jobs. */
type JobOptions<Context> = Partial<Record<ShortCallback, (context: Context) => unknown>> & {
  run(context: Context): unknown;
  ignoreCaptureStreaming?: boolean;
};

/** `job_queue` and `curr_ctx` of `struct v4l2_m2m_dev`: runs one job at a time, in the order that they became ready. */
export class JobQueue<Context> {
  current: Job<Context> | undefined = undefined;
  paused = false;
  readonly waiting: List<Job<Context>> = new List();
  #looping = false;
  #timer: ReturnType<typeof setTimeout> | undefined = undefined;
  readonly #idleWaiters: (() => void)[] = [];

  /** `v4l2_m2m_try_run`. A job that finishes at once returns to this loop, so the stack does not grow. */
  tryRun(): void {
    if (this.#looping) return;
    this.#looping = true;
    for (let jobs = 0, job; (job = this.waiting.first) !== undefined && this.current === undefined && !this.paused;) {
      if (jobs++ === JOBS_PER_BURST) {
        this.#tryRunLater();
        break;
      }
      job.withdraw();
      this.current = job;
      job.run();
    }
    this.#looping = false;
  }

  /** Frees the device. `tryRun` must follow. */
  finish(): void {
    this.current = undefined;
    while (this.#idleWaiters.length > 0) this.#idleWaiters.shift()!();
  }

  /** Resolves once the running job, if there is one, has finished. */
  idle(): Promise<void> {
    return this.current === undefined ? Promise.resolve() : new Promise((resolve) => this.#idleWaiters.push(resolve));
  }

  #tryRunLater(): void {
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined;
      this.tryRun();
    });
  }
}

/** What a `Job` works with. */
interface JobSetup<Context> {
  readonly context: Context;
  readonly options: JobOptions<Context>;
  readonly sources: ReadyList;
  readonly destinations: ReadyList;
  readonly mistakes: MistakeReporter;
}

/** The job of one context, which is used again for each run: the `job_flags` of `struct v4l2_m2m_ctx`. */
export class Job<Context> {
  declare readonly context: Context;
  declare readonly drain: Drain;
  declare private readonly jobQueue: JobQueue<Context>;
  declare private readonly options: JobOptions<Context>;
  declare private readonly sources: ReadyList;
  declare private readonly destinations: ReadyList;
  declare private readonly mistakes: MistakeReporter;
  previous: Job<Context> | undefined = undefined;
  next: Job<Context> | undefined = undefined;
  /** `TRANS_ABORT`: the running job has been told to stop, and has not finished yet. */
  aborted = false;
  /** `TRANS_QUEUED`: the job waits in the job queue. */
  #queued = false;
  /** A queue has stopped under the running job, so the buffers now on the ready lists are not that job's. */
  #lostBuffers = false;
  #released = false;
  /** Counts runs, so that a late rejection cannot end a later one. */
  #serial = 0;
  #inCallback = false;

  constructor(jobQueue: JobQueue<Context>, setup: JobSetup<Context>) {
    Object.assign(this, setup);
    this.jobQueue = jobQueue;
    this.drain = new Drain(setup.destinations, (name) => this.#call(name));
  }

  /** `TRANS_RUNNING` */
  get running(): boolean {
    return this.jobQueue.current === this;
  }

  /** `v4l2_m2m_try_schedule`: joins the job queue if this job could run, and starts whichever job is next. */
  trySchedule(): void {
    if (this.#inCallback) return;
    const { jobQueue } = this;
    if (!this.running && !this.#queued && this.#isReady()) {
      this.#queued = true;
      jobQueue.waiting.append(this);
    }
    if (jobQueue.waiting.first !== undefined) jobQueue.tryRun();
  }

  /** Leaves the job queue. */
  withdraw(): void {
    if (this.#queued) this.jobQueue.waiting.remove(this);
    this.#queued = false;
  }

  /** Calls the driver's `device_run`. Never throws. */
  run(): void {
    const serial = this.#serial = this.#serial + 1 | 0;
    try {
      const result = this.options.run(this.context);
      if (result !== undefined) this.#failIfRejected(result, serial);
    } catch (error) {
      this.#fail(error, serial);
    }
  }

  /** `v4l2_m2m_buf_done_and_job_finish` */
  finishFrame(outcome: BufferOutcome): void {
    if (!this.running || this.#lostBuffers) return this.finish();
    const source = this.sources.first;
    const destination = this.destinations.first;
    if (destination !== undefined) {
      destination.held = source !== undefined && (source.flags & V4L2_BUF_FLAG_M2M_HOLD_CAPTURE_BUF) !== 0;
      // The destination goes first, because finishing the source completes its request.
      if (source !== undefined && this.drain.endsAfter(source)) this.drain.finishLast(destination, outcome);
      else if (!destination.held) this.destinations.finish(outcome, destination);
    }
    this.sources.finish(outcome, source);
    this.finish();
  }

  /** `v4l2_m2m_job_finish` */
  finish(): void {
    if (!this.running) {
      return void this.mistakes.report("finished-twice", "the driver finished a job that was not running");
    }
    this.aborted = this.#lostBuffers = false;
    this.jobQueue.finish();
    if (this.#released) this.#releaseQueues();
    this.trySchedule();
  }

  /** `v4l2_m2m_cancel_job`, without the wait: leaves the job queue, or tells the running job to stop. */
  cancel(): void {
    this.withdraw();
    if (!this.running || this.aborted) return;
    this.aborted = true;
    this.#call("abort");
  }

  /** A queue stops, and takes its buffers back whether or not the job has finished. */
  queueStopping(): void {
    this.cancel();
    this.#lostBuffers = this.running;
  }

  /** `v4l2_m2m_ctx_release`: frees both queues, as soon as the job no longer uses them. */
  release(): void {
    if (this.#released) return;
    this.#released = true;
    this.cancel();
    if (!this.running) this.#releaseQueues();
    this.jobQueue.tryRun();
  }

  /** Hands back a held destination, since no more of its frame will come. */
  finishHeld(): void {
    const destination = this.destinations.first;
    if (!destination?.held) return;
    destination.held = false;
    this.destinations.finish("done", destination);
  }

  /** The checks of `__v4l2_m2m_try_queue`. */
  #isReady(): boolean {
    const { sources, destinations, options } = this;
    if (this.#released || !this.drain.allowsJob()) return false;
    const source = sources.first;
    if ((source === undefined && !sources.buffered) || !sources.queue.streaming) return false;
    if (!destinations.queue.streaming && !options.ignoreCaptureStreaming) return false;
    let destination = destinations.first;
    if (source !== undefined && destination?.held && destination.timestamp !== source.timestamp) {
      this.finishHeld();
      destination = destinations.first;
    }
    if (destination === undefined && !destinations.buffered) return false;
    return options.ready === undefined || Boolean(this.#call("ready"));
  }

  /** Calls one of the driver's short callbacks, during which this context is not scheduled. */
  #call(name: ShortCallback): unknown {
    const outer = this.#inCallback;
    this.#inCallback = true;
    try {
      return this.options[name]?.(this.context);
    } catch (error) {
      this.mistakes.threw(name, error);
      if (name === "abort" && this.running) this.finish();
      return undefined;
    } finally {
      this.#inCallback = outer;
    }
  }

  #failIfRejected(result: unknown, serial: number): void {
    if (result instanceof Promise) result.catch((error) => this.#fail(error, serial));
  }

  #fail(error: unknown, serial: number): void {
    this.mistakes.threw("run", error);
    if (this.running && serial === this.#serial) this.finishFrame("error");
  }

  #releaseQueues(): void {
    this.destinations.queue.release();
    this.sources.queue.release();
  }
}
