// System calls that may sleep, each on a thread of its own. The thread owns the writing end of a pipe and closes it
// last, so it never touches a descriptor or memory that a terminated Worker has given up.

import { Struct } from "./abi/struct.ts";
import { EINTR, ErrnoError } from "./errno.ts";
import { type BackgroundCall, POLLIN } from "./handle.ts";
import { libc, O_CLOEXEC, orErrno, orThrow } from "./libc.ts";
import { duplicateDescriptor } from "./memfd.ts";
import { allocateNative, freeNative } from "./native_memory.ts";
import { afterMicrotasks, builtinModule } from "./runtime.ts";
import { addressInLibc, openLibc } from "./symbols.ts";
import { CallList } from "./thread.ts";
import { DescriptorWatch } from "./waiter.ts";

/** A C function that returns an `int`, and up to four integers or native addresses to pass to it. */
export type SlowCall = readonly [name: string, ...values: number[]];

/** A call that another can be made to wait for. */
export interface PendingCall {
  /** A descriptor that reads as ended once the call has returned, or -1 if that has been seen already. */
  readonly signal: number;
  /** Blocks until it has returned. */
  finish(): void;
}

let plainClose = 0;
let warned = false;
const directCalls = new Map<string, (a: number, b: number, c: number, d: number) => number>();

/** Calls that are made in order, away from the event loop. */
export class ThreadCall<Result> implements BackgroundCall<Result>, PendingCall {
  readonly done: Promise<void>;
  signal = -1;
  readonly #calls: readonly SlowCall[];
  readonly #collect: (results: number[]) => Result;
  #resolve!: () => void;
  #watch: DescriptorWatch | undefined;
  #takeResults: (() => number[]) | undefined;
  #outcome: { value: Result } | { error: unknown } | undefined;

  /** `collect` gets each call's result or negated errno, exactly once, on this thread. */
  constructor(calls: readonly SlowCall[], collect: (results: number[]) => Result) {
    this.#calls = calls;
    this.#collect = collect;
    this.done = new Promise((resolve) => this.#resolve = resolve);
  }

  /** Starts the calls, once those in `after` have returned. Where no thread can be had, it blocks and warns. */
  start(after: Iterable<PendingCall> = []): this {
    const earlier = [...after].filter(({ signal }) => signal >= 0);
    try {
      this.#launch(earlier);
      this.#watch = new DescriptorWatch(this.signal);
      this.#watch.wait(POLLIN, () => this.finish());
    } catch (error) {
      if (!(error instanceof ErrnoError)) throw error;
      warnOnce(error);
      for (const call of earlier) call.finish();
      this.finish();
    }
    return this;
  }

  result(): Result {
    this.finish();
    const outcome = this.#outcome as { value: Result } | { error: unknown };
    if ("error" in outcome) throw outcome.error;
    return outcome.value;
  }

  finish(): void {
    if (this.#outcome !== undefined) return;
    if (this.signal >= 0) {
      while (orErrno(libc().read(this.signal, new Uint8Array(1), 1)) === -EINTR);
      this.#watch?.close();
      libc().close(this.signal);
      this.signal = -1;
    }
    try {
      this.#outcome = { value: this.#collect(this.#takeResults?.() ?? this.#calls.map(callDirectly)) };
    } catch (error) {
      this.#outcome = { error };
    }
    // Frames that waited for the node's lock go first, or a long run of calls would starve them.
    afterMicrotasks(this.#resolve);
  }

  #launch(earlier: readonly PendingCall[]): void {
    // libcamera's `close` reads a table that has no lock.
    plainClose ||= addressInLibc("close");
    const descriptors: number[] = [];
    const scratch = earlier.length > 0 ? allocateNative(1) : undefined;
    let list: CallList | undefined;
    const free = (): void => {
      list?.free();
      if (scratch) freeNative(scratch);
    };
    try {
      const { bytes, view } = new Struct(8);
      orThrow(libc().pipe2(bytes, O_CLOEXEC), "pipe2");
      const [reading, writing] = [view.getInt32(0, true), view.getInt32(4, true)];
      descriptors.push(reading, writing);
      const waits = earlier.flatMap(({ signal }) => {
        const own = duplicateDescriptor(signal);
        descriptors.push(own);
        return [["read", own, scratch?.address ?? 0, 1], [plainClose, own]] as const;
      });
      const started = list = new CallList([...waits, ...this.#calls, [plainClose, writing]]);
      started.start();
      this.signal = reading;
      this.#takeResults = (): number[] => {
        const results = this.#calls.map((_, index) => started.result(waits.length + index));
        free();
        return results;
      };
    } catch (error) {
      for (const descriptor of descriptors) libc().close(descriptor);
      free();
      throw error;
    }
  }
}

/** A call that had nothing to wait for. `answer` gives its result or throws its error. */
export function finishedCall<Result>(answer: () => Result): BackgroundCall<Result> {
  const call = new ThreadCall([], answer);
  call.finish();
  return call;
}

function callDirectly([name, a = 0, b = 0, c = 0, d = 0]: SlowCall): number {
  const call = directCalls.get(name) ?? openLibc({ [name]: [["long", "long", "long", "long"], "i32"] })[name]!;
  directCalls.set(name, call);
  return orErrno(call(a, b, c, d));
}

function warnOnce(error: ErrnoError): void {
  if (warned) return;
  warned = true;
  builtinModule<{ emitWarning(message: string): void }>("node:process").emitWarning(
    `@vb2/v4l2 cannot make calls in the background (${error.message}), so a slow device will block the event loop.`,
  );
}
