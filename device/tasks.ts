// Any call to a driver but QBUF and DQBUF can sleep for seconds. So each operation is written once, as a generator that
// yields its system calls, and is then run either on this thread or with those calls in the background.

import type { BackgroundCall } from "../ffi/handle.ts";

/** One system call, in both of the ways that it can be made. */
export interface SystemCall<Result> {
  /** Makes it on this thread. */
  run(): Result;
  /** Starts it on another thread, or returns `undefined` for a device that answers at once. */
  start(): BackgroundCall<Result> | undefined;
}

/** An operation on a device. It does nothing until a `TaskQueue` runs it, or another task does with `yield*`. */
export type Task<Result = void> = Generator<SystemCall<unknown>, Result, unknown>;

interface Pending {
  readonly task: Task<unknown>;
  readonly resolve: (result: unknown) => void;
  readonly reject: (error: unknown) => void;
  call?: BackgroundCall<unknown>;
}

/** The task that makes one system call. */
export function* perform<Result>(call: SystemCall<Result>): Task<Result> {
  return (yield call) as Result;
}

/** The task that runs these in turn. */
export function* inOrder(...tasks: (Task | undefined)[]): Task {
  for (const task of tasks) if (task !== undefined) yield* task;
}

/** The task that makes no call. */
export function* resolved<Result>(result: Result): Task<Result> {
  yield* inOrder();
  return result;
}

/** Runs a task for each item in turn, and returns the results that are not `undefined`. */
export function* collect<Item, Result>(
  items: Iterable<Item>,
  taskFor: (item: Item) => Task<Result | undefined>,
): Task<Result[]> {
  const results: Result[] = [];
  for (const item of items) {
    const result = yield* taskFor(item);
    if (result !== undefined) results.push(result);
  }
  return results;
}

/** Runs the tasks of one device, one at a time and in the order of asking. A task that has begun runs to its end. */
export class TaskQueue {
  readonly #pending: Pending[] = [];
  #advancing = false;

  /** True while a task from `start` is unfinished. */
  get busy(): boolean {
    return this.#pending.length > 0;
  }

  /** Runs a task on this thread, after those that are pending. */
  run<Result>(task: Task<Result>): Result {
    this.finish();
    let step = task.next();
    while (!step.done) step = resume(task, step.value.run);
    return step.value;
  }

  /**
   * Runs a task with its calls in the background. On an idle virtual device it has ended by the time this returns.
   * `signal` rejects the promise at once; the task must look at the signal itself, and undo its own work.
   */
  start<Result>(task: Task<Result>, signal?: AbortSignal): Promise<Result> {
    if (signal?.aborted) return Promise.reject(signal.reason);
    const result = new Promise<Result>((resolve, reject) => {
      if (this.#pending.push({ task, resolve: resolve as Pending["resolve"], reject }) === 1) this.#advance(false);
    });
    if (signal === undefined) return result;
    return new Promise((resolve, reject) => {
      const onAbort = (): void => reject(signal.reason);
      signal.addEventListener("abort", onAbort);
      result.then(resolve, reject).finally(() => signal.removeEventListener("abort", onAbort));
    });
  }

  /** Blocks the thread until no task is pending. */
  finish(): void {
    if (this.#pending.length > 0) this.#advance(true);
  }

  #advance(blocking: boolean): void {
    // A virtual driver can call back into its own device from inside a request.
    if (this.#advancing) return;
    this.#advancing = true;
    for (let pending; (pending = this.#pending[0]) !== undefined; this.#pending.shift()) {
      try {
        if (!this.#continue(pending, blocking)) break;
      } catch (error) {
        pending.reject(error);
      }
    }
    this.#advancing = false;
  }

  /** Returns true once the task has ended, or false if it waits for a background call. */
  #continue(pending: Pending, blocking: boolean): boolean {
    const { task, call } = pending;
    let step = call === undefined ? task.next() : resume(task, () => call.result());
    while (!step.done) {
      try {
        pending.call = blocking ? undefined : step.value.start();
      } catch (error) {
        step = task.throw(error);
        continue;
      }
      if (pending.call !== undefined) {
        this.#continueAfter(pending.call);
        return false;
      }
      step = resume(task, step.value.run);
    }
    pending.resolve(step.value);
    return true;
  }

  async #continueAfter(call: BackgroundCall<unknown>): Promise<void> {
    await call.done;
    // `finish` may have taken the result meanwhile.
    if (this.#pending[0]?.call === call) this.#advance(false);
  }
}

/** Gives a task the result of its call, or the exception. */
function resume<Result>(task: Task<Result>, outcome: () => unknown): IteratorResult<SystemCall<unknown>, Result> {
  let result: unknown;
  try {
    result = outcome();
  } catch (error) {
    return task.throw(error);
  }
  return task.next(result);
}
