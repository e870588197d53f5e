// A device's timers, which stand in for interrupts, and the applications that wait in a poll.

import { setImmediate } from "node:timers";
import { monotonicMicroseconds, sleepSync } from "../ffi/clock.ts";
import { EBADF, EDEADLK, ErrnoError } from "../ffi/errno.ts";
import { POLLERR, POLLHUP } from "../ffi/handle.ts";

/** A periodic timer that is further behind than this runs this many old ticks, and then skips to the newest. */
const MOST_LATE_TICKS = 64;
const LONGEST_TIMEOUT = 2 ** 31 - 1;

interface Timer {
  /** Microseconds on the monotonic clock. */
  deadline: number;
  fire(now: number): void;
}

/**
 * A device's stand-in for interrupts. Unlike `setTimeout`, these timers also run inside a blocking poll, and they
 * neither wake the process nor keep it alive unless an application waits on the device. Timers that fell due in the
 * meantime run, in order, before the device answers its next call.
 */
export class Timers {
  readonly #onError: (error: unknown) => void;
  readonly #timers = new Set<Timer>();
  #next: Timer | undefined;
  #running = false;
  #waiters = 0;
  #timeout: ReturnType<typeof setTimeout> | undefined;

  /** @internal */
  constructor(onError: (error: unknown) => void) {
    this.#onError = onError;
  }

  /** Calls `callback` once. Returns a function that cancels the timer. */
  after(milliseconds: number, callback: () => void): () => void {
    if (!(milliseconds >= 0)) throw new RangeError(`A delay must be 0 ms or more, not ${milliseconds}`);
    const timer: Timer = {
      deadline: monotonicMicroseconds() + milliseconds * 1000,
      fire: () => {
        this.#timers.delete(timer);
        callback();
      },
    };
    return this.#add(timer);
  }

  /**
   * Calls `tick` at exact multiples of the period, so that delays never add up. `tick` gets its number, from 0,
   * and the time that it was due, in microseconds on the monotonic clock. After a long pause, numbers are skipped.
   * Returns a function that stops the timer.
   */
  every(milliseconds: number, tick: (count: number, time: number) => void): () => void {
    if (!(milliseconds > 0)) throw new RangeError(`A period must be above 0 ms, not ${milliseconds}`);
    const period = milliseconds * 1000;
    const first = monotonicMicroseconds() + period;
    let count = 0;
    let late = 0;
    const timer: Timer = {
      deadline: first,
      fire: (now) => {
        const newest = Math.floor((now - first) / period);
        if (late >= MOST_LATE_TICKS && newest > count) count = newest;
        late = count < newest ? late + 1 : 0;
        timer.deadline = first + (count + 1) * period;
        tick(count, first + count++ * period);
      },
    };
    return this.#add(timer);
  }

  /** @internal Runs the timers that are due. */
  catchUp(): void {
    if (this.#next !== undefined && !this.#running) this.#run(monotonicMicroseconds());
  }

  /** @internal Blocks until the next timer or the deadline. Returns false at once if there is neither. */
  sleep(deadline: number): boolean {
    const until = Math.min(deadline, this.#running ? Infinity : this.#next?.deadline ?? Infinity);
    if (until === Infinity) return false;
    sleepSync((until - monotonicMicroseconds()) / 1000);
    return true;
  }

  /** @internal While anyone waits, the event loop runs the timers and the process stays alive. */
  countWaiters(change: number): void {
    const wasAwaited = this.#waiters > 0;
    this.#waiters += change;
    if (this.#waiters > 0 !== wasAwaited) this.#arm();
  }

  /** @internal Cancels every timer. */
  clear(): void {
    this.#timers.clear();
    this.#reschedule();
  }

  #add(timer: Timer): () => void {
    this.#timers.add(timer);
    this.#reschedule();
    return () => {
      if (this.#timers.delete(timer)) this.#reschedule();
    };
  }

  #run(now: number): void {
    if (this.#next!.deadline > now) return;
    this.#running = true;
    for (let timer; (timer = this.#next) !== undefined && timer.deadline <= now; this.#findNext()) {
      try {
        timer.fire(now);
      } catch (error) {
        this.#timers.delete(timer);
        this.#onError(error);
      }
    }
    this.#running = false;
    this.#arm();
  }

  #reschedule(): void {
    this.#findNext();
    if (!this.#running) this.#arm();
  }

  #findNext(): void {
    this.#next = undefined;
    this.#timers.forEach(this.#consider);
  }

  readonly #consider = (timer: Timer): void => {
    if (this.#next === undefined || timer.deadline < this.#next.deadline) this.#next = timer;
  };

  #arm(): void {
    if (this.#timeout !== undefined) clearTimeout(this.#timeout);
    this.#timeout = undefined;
    if (this.#waiters === 0) return;
    const delay = ((this.#next?.deadline ?? Infinity) - monotonicMicroseconds()) / 1000;
    this.#timeout = setTimeout(this.#expire, Math.min(Math.max(Math.ceil(delay), 0), LONGEST_TIMEOUT));
  }

  readonly #expire = (): void => {
    this.#timeout = undefined;
    this.catchUp();
    if (this.#timeout === undefined) this.#arm();
  };
}

interface Waiter {
  readonly events: number;
  readonly wake: (ready: number) => void;
}

/** `Handle.poll` and `Handle.wait`, given a function that says what is ready. Kernel: `poll_wait`. */
export class PollWaiters {
  readonly #timers: Timers;
  readonly #readiness: (events: number) => number;
  readonly #waiters = new Set<Waiter>();
  /** True while there are waiters. `wakeUp` runs for each buffer, and this is quicker to read than `size`. */
  #awaited = false;
  #scheduled = false;
  #closed = false;

  constructor(timers: Timers, readiness: (events: number) => number) {
    this.#timers = timers;
    this.#readiness = readiness;
  }

  poll(events: number, timeout: number): number {
    if (this.#closed) return -EBADF;
    let ready = this.#ready(events);
    if (ready !== 0 || timeout === 0) return ready;
    const deadline = timeout < 0 ? Infinity : monotonicMicroseconds() + timeout * 1000;
    do {
      if (!this.#timers.sleep(deadline)) {
        throw new ErrnoError(
          EDEADLK,
          "Blocking on this virtual device would never end: its driver has no timer pending, and nothing else can run. "
            + "Wait asynchronously, or set a timeout",
        );
      }
      ready = this.#ready(events);
    } while (ready === 0 && monotonicMicroseconds() < deadline);
    return ready;
  }

  wait(events: number, wake: (ready: number) => void): () => void {
    const waiter = { events, wake };
    const ready = this.#ready(events);
    this.#waiters.add(waiter);
    this.#awaited = true;
    this.#timers.countWaiters(1);
    if (ready !== 0) this.wakeUp();
    return () => this.#remove(waiter);
  }

  /** Checks the waiters on the event loop's next turn, so a fast driver starves nothing. Kernel: `wake_up`. */
  readonly wakeUp = (): void => {
    if (!this.#awaited || this.#scheduled) return;
    this.#scheduled = true;
    setImmediate(this.#wakeReady);
  };

  close(): void {
    this.#closed = true;
    this.wakeUp();
  }

  #ready(events: number): number {
    if (this.#closed) return POLLHUP;
    this.#timers.catchUp();
    return this.#readiness(events) & (events | POLLERR | POLLHUP);
  }

  #remove(waiter: Waiter): void {
    if (this.#waiters.delete(waiter)) this.#timers.countWaiters(-1);
    this.#awaited = this.#waiters.size > 0;
  }

  readonly #wakeReady = (): void => {
    this.#scheduled = false;
    for (const waiter of [...this.#waiters]) {
      const ready = this.#waiters.has(waiter) ? this.#ready(waiter.events) : 0;
      if (ready === 0) continue;
      this.#remove(waiter);
      try {
        waiter.wake(ready);
      } catch (error) {
        this.wakeUp();
        throw error;
      }
    }
  };
}
