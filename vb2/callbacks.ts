// Calls into the driver: the kernel's `call_qop` and `call_vb_qop`, and the counters of `CONFIG_VIDEO_ADV_DEBUG`.

import { VIDEO_MAX_PLANES } from "../ffi/abi/video.ts";
import { EINVAL, EIO, ErrnoError } from "../ffi/errno.ts";
import type { Allocator } from "./memory.ts";
import { type DriverError, MistakeReporter } from "./mistakes.ts";
import { isMultiplanar, QUEUE_OPTIONS, type QueueOptions, serves, type Settings } from "./options.ts";
import type { BufferLayout, QueueCallbacks, SetupRequest, VideoBuffer } from "./types.ts";

type Queue = VideoBuffer["queue"];
type Name = Exclude<keyof QueueCallbacks, "setup">;
type Callback = (subject: VideoBuffer | Queue) => unknown;

/** One plane of a layout that has been checked. */
export interface PlaneLayout {
  readonly size: number;
  readonly allocator: Allocator;
}

const MAY_REFUSE: readonly Name[] = [
  "initBuffer",
  "validateOutput",
  "prepareBuffer",
  "prepareStreaming",
  "startStreaming",
];

/** The calls that debug mode expects to balance. */
const PAIRS = [
  ["initBuffer", "cleanupBuffer"],
  ["prepareBuffer", "finishBuffer"],
  ["queueBuffer", "done"],
  ["prepareStreaming", "unprepareStreaming"],
  ["startStreaming", "stopStreaming"],
] as const;

/** A queue's driver. Whatever a callback does, calling it from here gives 0 or a negated errno. */
export class Callbacks extends MistakeReporter {
  /** Why the latest operation failed, if the driver or the allocator was the cause. */
  failure: Error | undefined = undefined;
  /** How many callbacks are running. This takes the place of the kernel's queue lock. */
  depth = 0;
  readonly hasStopStreaming: boolean;
  /** In debug mode, the calls that succeeded on each buffer and on the queue. */
  readonly #counts: Map<object, Record<string, number>> | undefined;
  readonly #callbacks = {} as Record<Name, Callback | undefined>;
  readonly #options: QueueOptions;
  readonly #settings: Settings;

  constructor(options: QueueOptions, settings: Settings) {
    super(settings.name, options);
    this.#options = options;
    this.#settings = settings;
    this.#counts = options.debug ? new Map() : undefined;
    this.hasStopStreaming = options.stopStreaming !== undefined;
    for (const name of [...PAIRS.flat(), "validateOutput", "completeRequest"] as const) {
      if (name === "done") continue;
      const callback = options[name] as Callback | undefined;
      // In debug mode every callback exists and has a result, so that `#checkResult` counts it.
      this.#callbacks[name] = options.debug ? (subject) => callback?.call(options, subject) ?? null : callback;
    }
    this.unknownOptions(options, QUEUE_OPTIONS, "a queue");
  }

  /** Calls a callback, if the driver has it. */
  call(name: Name, subject: VideoBuffer | Queue): number {
    const callback = this.#callbacks[name];
    return callback === undefined ? 0 : this.#run(name, callback, subject);
  }

  // The four callbacks of every frame have a method each, which saves a look-up by name.

  validateOutput(buffer: VideoBuffer): number {
    const callback = this.#callbacks.validateOutput;
    return callback === undefined ? 0 : this.#run("validateOutput", callback, buffer);
  }

  prepareBuffer(buffer: VideoBuffer): number {
    const callback = this.#callbacks.prepareBuffer;
    return callback === undefined ? 0 : this.#run("prepareBuffer", callback, buffer);
  }

  queueBuffer(buffer: VideoBuffer): number {
    const callback = this.#callbacks.queueBuffer;
    return callback === undefined ? 0 : this.#run("queueBuffer", callback, buffer);
  }

  finishBuffer(buffer: VideoBuffer): number {
    const callback = this.#callbacks.finishBuffer;
    return callback === undefined ? 0 : this.#run("finishBuffer", callback, buffer);
  }

  /** `queue_setup`: asks what to allocate, and returns a layout that makes sense or a negated errno. */
  setup(request: SetupRequest): { count: number; planes: PlaneLayout[] } | number {
    let layout: Partial<BufferLayout> | undefined;
    this.depth++;
    try {
      layout = this.#options.setup(request);
    } catch (error) {
      return this.errnoOf("setup", error);
    } finally {
      this.depth--;
    }
    if (layout instanceof Promise) layout.catch((error) => this.threw("setup", error));
    const { sizes, count = request.count, allocators } = layout ?? {};
    const settings = this.#settings;
    const most = isMultiplanar(settings.type) ? VIDEO_MAX_PLANES : 1;
    if (!Array.isArray(sizes) || sizes.length < 1 || sizes.length > most || ![...sizes, count].every(isSize)) {
      const allowed = most === 1 ? "one size" : `1 to ${most} sizes`;
      const rule = `must return ${allowed}, and sizes and count must be whole numbers above 0`;
      this.report("bad-setup", `setup returned sizes [${sizes}] and count ${count}, but ${rule}`);
      return -EINVAL;
    }
    const planes = sizes.map((size, plane): PlaneLayout => {
      return { size, allocator: allocators?.[plane] ?? settings.allocators[plane] ?? settings.allocator };
    });
    const lacking = [...settings.io].find((mode) => !planes.every(({ allocator }) => serves(allocator, mode)));
    if (lacking === undefined) return { count, planes };
    this.report("bad-setup", `setup returned an allocator without ${lacking}. Leave that out of the io option`);
    return -EINVAL;
  }

  /** The negated errno for a throw from the driver or its allocator, where it may refuse. */
  errnoOf(source: string, error: unknown): number {
    const failure = this.failure = this.refused(source, error);
    return failure instanceof ErrnoError ? -failure.errno : -EIO;
  }

  /** The listener runs in the middle of an operation, so it is held to the same rules as a callback. */
  override forward(error: DriverError): DriverError {
    this.failure = error;
    this.depth++;
    super.forward(error);
    this.depth--;
    return error;
  }

  /** In debug mode, counts a call on a buffer or on the queue. */
  count(subject: object, call: string): void {
    const counts = this.#counts;
    counts?.set(subject, { ...counts.get(subject), [call]: (counts.get(subject)?.[call] ?? 0) + 1 });
  }

  /** In debug mode, reports the calls on a buffer or on the queue that do not balance, and starts counting afresh. */
  checkBalance(subject: object, label: string): void {
    const counts = this.#counts?.get(subject) ?? {};
    this.#counts?.delete(subject);
    const faults = PAIRS.filter(([opening, closing]) => counts[opening] !== counts[closing])
      .map((pair) => pair.map((call) => `${call} ${counts[call] ?? 0}`).join(", "));
    if (faults.length > 0) this.report("unbalanced", `unbalanced calls on ${label}: ${faults.join("; ")}`);
  }

  #run(name: Name, callback: Callback, subject: VideoBuffer | Queue): number {
    let result;
    this.depth++;
    try {
      result = callback.call(this.#options, subject);
    } catch (error) {
      return this.#caught(name, error);
    }
    this.depth--;
    return result === undefined ? 0 : this.#checkResult(name, result, subject);
  }

  #caught(name: Name, error: unknown): number {
    this.depth--;
    if (MAY_REFUSE.includes(name)) return this.errnoOf(name, error);
    this.threw(name, error);
    return -EIO;
  }

  /** Most results are ignored, since an arrow function returns one by accident. An errno or a promise was meant. */
  #checkResult(name: Name, result: unknown, subject: VideoBuffer | Queue): number {
    let errno = MAY_REFUSE.includes(name) ? this.returned(name, result)?.errno : undefined;
    if (result instanceof Promise) {
      const queue = "queue" in subject ? subject.queue : subject;
      result.catch((error) => {
        const mistake = this.threw(name, error);
        // Nobody can retry the work that was left undone, so the queue fails.
        if (queue.streaming && name !== "prepareBuffer") queue.fail(mistake);
      });
      if (name === "prepareBuffer") errno = EIO;
      if (name === "prepareBuffer" || name === "validateOutput") {
        this.report("returned-promise", `${name} returned a promise, but must accept or refuse the buffer at once`);
      }
    }
    if (errno !== undefined) return -errno;
    this.count(subject, name);
    return 0;
  }
}

function isSize(value: number): boolean {
  return Number.isInteger(value) && value > 0 && value < 2 ** 32;
}
