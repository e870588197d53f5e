import { V4L2_EVENT_SOURCE_CHANGE, VIDIOC_DQEVENT } from "../../ffi/abi/video.ts";
import { EPIPE, ETIMEDOUT } from "../../ffi/errno.ts";
import { POLLPRI } from "../../ffi/handle.ts";
import type { DeviceFile } from "../device_file.ts";
import { SEARCH_INTERVAL } from "../discovery/tracked_device.ts";
import { hasCode, type V4l2Error } from "../error.ts";
import { Subscription } from "../events/subscription.ts";
import { readFormat, type StreamFormat } from "../format/negotiation.ts";
import type { Frame } from "../frame.ts";
import { deadlineAfter, Readiness } from "../readiness.ts";
import { currentConnector, noteConnector } from "../signal/connectors.ts";
import { isSourceSteady, signalKind } from "../signal/source.ts";
import { inOrder, resolved, type Task } from "../tasks.ts";
import type { ReconnectOptions } from "./options.ts";
import type { Capture, QueueCapture, StatsCounter } from "./queue_capture.ts";
import { type CaptureSetup, captureType, startCapture } from "./start.ts";

// All in milliseconds.
const FIRST_RETRY = 10;
/** A start that fails costs a webcam seconds of transfers, so such retries back off this far. */
const LONGEST_RETRY = 5000;
const QUICKEST_REPLUG = 1000;
/** Between looks at a device whose lock a background call holds. */
const LOCKED_RETRY = 20;

/** Reasons that are cheap to check on, and that may be over at any moment. */
const AWAITED = ["ENODEV", "EACCES", "EBUSY", "ENOLINK", "ENOLCK", "ERANGE"];

/** Starts a new capture whenever one is lost. It has no timer of its own: each `take` sets off what is due. */
export class ReconnectingCapture implements Capture {
  /** A stall restarts the capture instead of failing the read. */
  readonly timeout = 0;
  format: StreamFormat;
  current: QueueCapture | undefined;
  interruption: V4l2Error | undefined;
  busy = false;
  readonly #setup: CaptureSetup;
  readonly #file: DeviceFile;
  readonly #policy: ReconnectOptions;
  readonly #counter: StatsCounter;
  /** For the time between captures. */
  readonly #idle: Readiness;
  /** Source-change events, and the file that they come from. */
  #changes: Subscription | undefined;
  #receiver: DeviceFile;
  #sourceChanged = false;
  /** When to start a capture if there is none, or else to give it up as stalled; `undefined` after each frame. */
  #due: number | undefined;
  #lastSeen = 0;
  #retryDelay = 0;
  #giveUp = Infinity;
  #reported: string | undefined;
  /** An error from a background task that is not the device's, and so ends the stream. */
  #failure: { readonly error: unknown } | undefined;
  #closed = false;

  private constructor(setup: CaptureSetup, counter: StatsCounter, format: StreamFormat) {
    const { device: { file }, options: { reconnect } } = setup;
    this.#setup = setup;
    this.#file = this.#receiver = file;
    this.#policy = typeof reconnect === "object" ? reconnect : {};
    this.#counter = counter;
    this.#idle = new Readiness(file);
    this.format = format;
  }

  /** Throws `V4l2Error` for any failure to start but the lack of a signal. */
  static *start(setup: CaptureSetup, counter: StatsCounter): Task<ReconnectingCapture> {
    const { device, pipeline } = setup;
    const { file } = device;
    yield* device.noteTwins();
    const input = yield* currentConnector(file, "input");
    if (input !== undefined) noteConnector(file, "input", device.settings, input);
    const hasSignal = (yield* signalKind(file, yield* pipeline.open())) !== undefined;
    const capture = new ReconnectingCapture(setup, counter, yield* readFormat(file, captureType(setup)));
    try {
      yield* capture.#start(undefined);
    } catch (error) {
      const isWaiting = hasCode(error, "ENOLCK", "ERANGE")
        || (hasCode(error, "ENOLINK") && hasSignal && !(pipeline.exists && error.operation === "VIDIOC_STREAMON"));
      yield* isWaiting ? capture.suspend(error) : capture.end("revoke");
      if (!isWaiting) throw error;
    }
    return capture;
  }

  take(canWait: boolean): Frame | undefined {
    const frame = this.busy ? undefined : this.#attempt(canWait);
    if (this.#failure !== undefined) throw this.#failure.error;
    if (this.interruption === undefined) return frame;
    if (frame === undefined) this.#reportLoss(this.interruption);
    else this.#reportReturn();
    // A listener may have closed the stream.
    return this.#closed ? undefined : frame;
  }

  /** Ends the current capture, if there is one, and sets the time for the next. */
  suspend(error: V4l2Error): Task {
    if (this.interruption === undefined) this.#giveUp = deadlineAfter(this.#policy.timeout ?? 0);
    this.interruption = error;
    const longest = AWAITED.includes(error.code) ? SEARCH_INTERVAL : LONGEST_RETRY;
    const delay = Math.min(this.#retryDelay, longest);
    this.#due = performance.now() + delay;
    this.#retryDelay = 2 * delay || FIRST_RETRY;
    return this.#stop("keep");
  }

  discardReady(): void {
    try {
      if (this.current === undefined || this.busy) return;
      this.#due = undefined;
      this.current.discardReady();
    } catch (error) {
      this.#inBackground(this.#recoverFrom(error));
    }
  }

  timedOut(timeout: number, mayAsk: boolean): Task<V4l2Error> {
    const explanation = `no frame came in ${timeout} ms. The stream is reconnecting after ${this.interruption?.code}`;
    return this.current?.timedOut(timeout, mayAsk) ?? resolved(this.#file.failure("read", ETIMEDOUT, explanation));
  }

  wait(deadline: number, signal?: AbortSignal): Promise<unknown> {
    return this.#readiness.wait(this.#events, this.#wakeTime(deadline), signal);
  }

  waitSync(deadline: number): void {
    if (this.busy) this.#file.tasks.finish();
    else this.#readiness.waitSync(this.#events, this.#wakeTime(deadline));
  }

  readonly interrupt = (): void => {
    this.#idle.interrupt();
    this.current?.interrupt();
  };

  end(frames: "revoke" | "keep"): Task {
    this.#closed = true;
    this.#idle.close();
    return inOrder(this.#stop(frames), this.#stopLater());
  }

  get #readiness(): Readiness {
    return this.busy || this.current === undefined ? this.#idle : this.current.queue.readiness;
  }

  get #events(): number {
    if (this.busy || this.current === undefined) return 0;
    return this.current.queue.readyEvent
      | (this.#changes !== undefined && this.#receiver === this.#file ? POLLPRI : 0);
  }

  /** When a wait must end. It is never in the past, so that the event loop runs between two tries. */
  #wakeTime(deadline: number): number {
    const now = performance.now();
    // A sub-device's events are not waited for. Its frames stop when the signal changes, and then it is looked at.
    const look = this.#receiver === this.#file ? Infinity : now + SEARCH_INTERVAL;
    const due = Math.min(this.busy ? Infinity : this.#due ?? Infinity, this.#giveUp, look);
    return Math.max(now + 1, Math.min(deadline, this.#file.handle.locked ? Math.max(due, now + LOCKED_RETRY) : due));
  }

  #attempt(canWait: boolean): Frame | undefined {
    try {
      if (this.current === undefined && performance.now() >= (this.#due ?? 0)) this.#inBackground(this.#restart());
      if (!this.busy && !this.#receiver.handle.locked && this.#changes?.take()) this.#inBackground(this.#checkSource());
      const capture = this.current;
      if (this.busy || capture === undefined) return undefined;
      const { skipped } = this.#counter;
      const frame = capture.take(canWait);
      const now = this.#lastSeen = performance.now();
      const isAlive = frame !== undefined || this.#counter.skipped > skipped
        || capture.pool.lent === capture.queue.count;
      if (isAlive) this.#due = undefined;
      else if (now >= (this.#due ??= deadlineAfter(capture.timeout))) this.#inBackground(giveUpOn(capture));
      return frame;
    } catch (error) {
      this.#inBackground(this.#recoverFrom(error));
      return undefined;
    }
  }

  /** Runs a task whose `V4l2Error` is a reason to try again later. On a virtual device it has ended on return. */
  #inBackground(task: Task): void {
    this.busy = true;
    this.#file.tasks.start(this.#supervise(task));
  }

  *#supervise(task: Task): Task {
    try {
      yield* task;
    } catch (error) {
      yield* this.#recoverFrom(error);
    } finally {
      this.busy = false;
      this.#idle.progress();
      this.interrupt();
    }
  }

  #recoverFrom(error: unknown): Task {
    if (!hasCode(error)) {
      this.#failure = { error };
      return inOrder();
    }
    // An identical device that is there so soon after the unplug cannot be this one in another port.
    const isPrompt = this.#due !== undefined || performance.now() - this.#lastSeen < QUICKEST_REPLUG;
    const wasUnplugged = error.code === "ENODEV" && this.current !== undefined && isPrompt;
    return inOrder(this.suspend(error), wasUnplugged ? this.#setup.device.noteTwins() : undefined);
  }

  *#checkSource(): Task {
    // Setting timings and starting to stream can raise an event themselves, which must not start it all over.
    if (!this.current?.delivered && (yield* isSourceSteady(this.#file, this.#setup.pipeline))) return;
    this.#sourceChanged = true;
    throw this.#file.failure(VIDIOC_DQEVENT, EPIPE, "the source has changed");
  }

  *#restart(): Task {
    const wasReplugged = !this.#closed && (yield* this.#setup.device.reattach());
    if (!this.#closed) yield* this.#start(wasReplugged ? this.format : undefined);
  }

  *#start(restored: StreamFormat | undefined): Task {
    const receiver = this.#receiver = yield* this.#setup.pipeline.open();
    const input = yield* currentConnector(receiver, "input");
    // Subscribed first, so that no change falls between detecting the signal and streaming it.
    const changes = this.#changes = new Subscription(receiver, this.interrupt);
    if (!(yield* changes.add(V4L2_EVENT_SOURCE_CHANGE, input?.index))) {
      this.#changes = undefined;
      yield* changes.end();
    }
    this.current = yield* startCapture(this.#setup, this.#counter, { sourceChanged: this.#sourceChanged, restored });
    this.format = this.current.format;
    this.#sourceChanged = false;
    this.#due = undefined;
  }

  #stop(frames: "revoke" | "keep"): Task {
    const task = inOrder(this.current?.end(frames), this.#changes?.end());
    this.current = this.#changes = undefined;
    return task;
  }

  /** Stops the capture that a restart, under way when the stream closed, has begun since. */
  *#stopLater(): Task {
    yield* this.#stop("revoke");
  }

  #reportLoss(error: V4l2Error): void {
    if (error.code !== this.#reported) {
      this.#reported = error.code;
      this.#policy.onLost?.(error);
    }
    if (performance.now() >= this.#giveUp) throw error;
  }

  #reportReturn(): void {
    this.interruption = this.#reported = undefined;
    this.#giveUp = Infinity;
    this.#retryDelay = 0;
    this.#counter.reconnects++;
    this.#policy.onResumed?.(this.format);
  }
}

function* giveUpOn(capture: QueueCapture): Task {
  throw yield* capture.timedOut(capture.timeout, true);
}
