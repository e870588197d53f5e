// System calls that may sleep, each on a thread of its own. The thread owns the writing end of a pipe and closes it
// last, so it never touches a descriptor or memory that a terminated Worker has given up.

import { EINTR, ErrnoError } from "./errno.ts";
import { type BackgroundCall, POLLIN } from "./handle.ts";
import { libc, orErrno } from "./libc.ts";
import { createPipe, duplicateDescriptor } from "./memfd.ts";
import { allocateNative } from "./native_memory.ts";
import { afterMicrotasks } from "./runtime.ts";
import { openLibc } from "./symbols.ts";
import { CallList, closeCall, type NativeCall, warnOfNoThreads } from "./thread.ts";
import { atThreadEnd } from "./thread_end.ts";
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

let scratch = 0;
const directCalls = new Map<string, (a: number, b: number, c: number, d: number) => number>();

/** Calls that are made in order, away from the event loop. */
export class ThreadCall<Result> implements BackgroundCall<Result>, PendingCall {
  readonly done: Promise<void>;
  signal = -1;
  readonly #calls: readonly SlowCall[];
  readonly #collect: (results: number[]) => Result;
  #resolve!: () => void;
  #watch: DescriptorWatch | undefined;
  #withdraw: (() => void) | undefined;
  #list: CallList | undefined;
  /** How many calls in the list only wait for earlier ones. */
  #waits = 0;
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
      warnOfNoThreads(error);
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
    const { signal } = this;
    const list = this.#list;
    if (list) { while (orErrno(libc().read(signal, new Uint8Array(1), 1)) === -EINTR); }
    this.signal = -1;
    const results = this.#calls.map((call, index) => list?.result(this.#waits + index) ?? callDirectly(call));
    try {
      this.#outcome = { value: this.#collect(results) };
    } catch (error) {
      this.#outcome = { error };
    }
    if (list) {
      // Only now, so that the handle of a first `open` takes over the waiter and need not make another.
      this.#watch?.close();
      this.#withdraw?.();
      libc().close(signal);
      list.free();
    }
    // Frames that waited for the node's lock go first, or a long run of calls would starve them.
    afterMicrotasks(this.#resolve);
  }

  #launch(earlier: readonly PendingCall[]): void {
    const descriptors = createPipe();
    const [reading, writing] = descriptors;
    let list: CallList | undefined;
    try {
      for (const { signal } of earlier) descriptors.push(duplicateDescriptor(signal));
      const waits = descriptors.slice(2).flatMap(callsToAwait);
      this.#waits = waits.length;
      list = CallList.held([...waits, ...this.#calls, closeCall(writing)]);
      list.start();
    } catch (error) {
      for (const descriptor of descriptors) libc().close(descriptor);
      list?.free();
      throw error;
    }
    this.#list = list;
    this.signal = reading;
    // A Worker's devices must not be closed under its calls. Bun can terminate it at any line, so the thread is held
    // until the Worker's end would wait for it.
    try {
      this.#withdraw = atThreadEnd([list.releaseCall, ...callsToAwait(reading)], true);
    } finally {
      list.release();
    }
  }
}

/** Sleeps until the writing end of a pipe is closed, and closes this one. */
function callsToAwait(reading: number): NativeCall[] {
  return [["read", reading, scratch ||= allocateNative(1).address, 1], closeCall(reading)];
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
