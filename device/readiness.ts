import { abortSignal, duration, optionsOf } from "../common/options.ts";
import type * as is from "../common/schema.ts";
import { sleepSync } from "../ffi/clock.ts";
import { EINTR } from "../ffi/errno.ts";
import type { DeviceFile } from "./device_file.ts";

/** Milliseconds that a stream or a request waits for its device, unless told otherwise. */
export const DEFAULT_TIMEOUT = 5000;
const LONGEST_PAUSE = 20;
const LONGEST_TIMER = 0x7fff_ffff;

type Timer = ReturnType<typeof setTimeout>;
/** An older Deno, whose timers are plain numbers. */
type OlderDeno = { Deno?: { unrefTimer(timer: number): void } };

/** Limits on one wait. */
export interface WaitOptions {
  /** Milliseconds until it fails with `ETIMEDOUT`. 0 and `Infinity` mean no limit. */
  readonly timeout?: number;
  /** Ends the wait with the signal's reason. */
  readonly signal?: AbortSignal;
}

/** The checks for `WaitOptions`. */
export const waitSchema: is.Schema<WaitOptions> = optionsOf<WaitOptions>({ timeout: duration, signal: abortSignal });

/** The `performance.now()` at which a timeout ends. Both 0 and `Infinity` mean never. */
export function deadlineAfter(timeout: number): number {
  return timeout > 0 ? performance.now() + timeout : Infinity;
}

/**
 * Waits for a device on behalf of a loop that tries, waits and tries again. Wakes that bring no progress slow the loop
 * down, so a driver that is always ready cannot make it spin.
 */
export class Readiness {
  readonly #file: DeviceFile;
  #fruitlessWakes = 0;
  /** Progress since the last wait. */
  #gains = 0;
  #pending: Promise<number> | undefined;
  #events = 0;
  #resolve: ((ready: number) => void) | undefined;
  #cancel: (() => void) | undefined;
  // One timer outlives many waits, since setting and clearing one for each frame costs system calls.
  #alarm: Timer | undefined;
  #alarmTime = Infinity;
  #deadline = Infinity;

  constructor(file: DeviceFile) {
    this.#file = file;
  }

  /** Notes that the last wake brought a buffer or an event. */
  progress(): void {
    this.#gains = (this.#gains + 1) | 0;
  }

  /** Undoes one `progress`, for a buffer that turned out to be damaged. */
  setback(): void {
    this.#gains = (this.#gains - 1) | 0;
  }

  /**
   * Resolves with the ready poll events, or with 0 at a deadline, an abort, `interrupt` or the end of the driver's lock.
   * It never rejects, and callers that wait together wake together, so each checks its own deadline and signal.
   */
  wait(events: number, deadline: number, signal?: AbortSignal): Promise<number> {
    if (this.#pending !== undefined && (events & ~this.#events) !== 0) {
      events |= this.#events;
      this.interrupt();
    }
    const pending = this.#pending ?? this.#begin(events);
    // Under the lock, the caller has not looked at what it holds already, and no poll will announce that.
    this.#file.handle.locked?.then(this.interrupt);
    this.#setAlarm(deadline);
    if (signal === undefined) return pending;
    signal.addEventListener("abort", this.interrupt);
    return pending.finally(() => signal.removeEventListener("abort", this.interrupt));
  }

  /** Like `wait`, blocking the thread. */
  waitSync(events: number, deadline: number): number {
    sleepSync(Math.min(this.#nextPause(), deadline - performance.now()));
    const timeout = deadline === Infinity ? -1 : Math.max(0, deadline - performance.now());
    const ready = this.#file.handle.poll(events, timeout);
    if (ready < 0 && ready !== -EINTR) throw this.#file.failure("poll", ready);
    return Math.max(ready, 0);
  }

  /** Ends the pending wait now. */
  readonly interrupt = (): void => {
    this.#cancel?.();
    this.#wake(0);
  };

  /** Ends the pending wait and drops the timer. */
  close(): void {
    this.interrupt();
    clearTimeout(this.#alarm);
    this.#alarmTime = Infinity;
  }

  #begin(events: number): Promise<number> {
    this.#events = events;
    const pause = this.#nextPause();
    if (pause === 0) this.#listen();
    else {
      const timer = setTimeout(() => this.#listen(), pause);
      this.#cancel = (): void => clearTimeout(timer);
    }
    return this.#pending = new Promise((resolve) => this.#resolve = resolve);
  }

  #listen(): void {
    this.#cancel = this.#file.handle.wait(this.#events, this.#wake);
  }

  readonly #wake = (ready: number): void => {
    this.#resolve?.(ready);
    this.#pending = this.#resolve = this.#cancel = undefined;
    this.#deadline = Infinity;
  };

  #nextPause(): number {
    if (this.#gains !== 0) this.#fruitlessWakes = this.#gains = 0;
    const wakes = this.#fruitlessWakes++;
    return wakes < 3 ? 0 : Math.min(LONGEST_PAUSE, 2 ** (wakes - 3));
  }

  #setAlarm(deadline: number): void {
    this.#deadline = Math.min(this.#deadline, deadline);
    if (deadline >= this.#alarmTime) return;
    clearTimeout(this.#alarm);
    this.#alarmTime = deadline;
    const delay = Math.max(0, Math.ceil(deadline - performance.now()));
    this.#alarm = setTimeout(this.#onAlarm, Math.min(LONGEST_TIMER, delay));
    // The wait itself keeps the process alive.
    if (typeof this.#alarm === "number") (globalThis as OlderDeno).Deno?.unrefTimer(this.#alarm);
    else (this.#alarm as { unref(): void }).unref();
  }

  readonly #onAlarm = (): void => {
    this.#alarmTime = Infinity;
    if (performance.now() >= this.#deadline) this.interrupt();
    else this.#setAlarm(this.#deadline);
  };
}

const TURN_CHECK_INTERVAL = 8;
const LONGEST_TURN = 10;

/** Keeps a loop whose device is always ready from starving timers and I/O. */
export class LoopYielder {
  #streak = 0;
  #turnStart = 0;

  /** Notes that the loop waited, so timers and I/O have just run. */
  waited(): void {
    this.#streak = 0;
  }

  /** Counts one step without a wait. Returns a promise to await when timers and I/O are due to run. */
  step(): Promise<void> | undefined {
    if (++this.#streak % TURN_CHECK_INTERVAL !== 0) return undefined;
    const now = performance.now();
    if (this.#streak === TURN_CHECK_INTERVAL) this.#turnStart = now;
    if (now - this.#turnStart < LONGEST_TURN) return undefined;
    this.#turnStart = now;
    const { setImmediate } = globalThis as { setImmediate?(callback: () => void): unknown };
    return new Promise((resolve) => (setImmediate ?? setTimeout)(resolve));
  }
}
