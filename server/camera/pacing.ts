/** Leaves frames out, evenly, so that no more than a given number pass in a second. */
export class RateLimit {
  #due = 0;

  /** Whether to use a frame that came at `now`, in milliseconds. */
  admits(now: number, fps: number): boolean {
    const interval = 1000 / fps;
    // A frame that jitter made early is still the one that is due.
    if (now < this.#due - interval / 4) return false;
    this.#due = Math.max(this.#due, now - interval / 2) + interval;
    return true;
  }
}

/** One pause at a time, which can be cut short. */
export class Pause {
  #end: (() => void) | undefined;

  /** With no time given, it lasts until `end`. */
  wait(milliseconds?: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = milliseconds === undefined ? undefined : setTimeout(() => this.end(), milliseconds);
      this.#end = () => resolve(clearTimeout(timer));
    });
  }

  end(): void {
    this.#end?.();
    this.#end = undefined;
  }
}

/** What a `Watchdog` watches. */
export interface Watched {
  /** Milliseconds of silence that are allowed. */
  limit(): number;
  /** Whether there are signs of life that the watchdog was not fed, as after the event loop was busy. */
  isAlive(): boolean;
  /** Called again and again for as long as the silence lasts. */
  onSilence(): void;
}

/** Notices silence, with no timer to set for each frame. */
export class Watchdog implements Disposable {
  /** The last sign of life, by `performance.now()`. */
  fed: number = performance.now();
  #timer: ReturnType<typeof setTimeout>;

  constructor({ limit, isAlive, onSilence }: Watched) {
    const look = (): void => {
      const left = this.fed + limit() - performance.now();
      this.#timer = setTimeout(look, left > 0 ? Math.max(left, 20) : limit());
      if (left <= 0 && !isAlive()) onSilence();
    };
    // Sensors are slow to start.
    this.#timer = setTimeout(look, Math.min(limit() + 1000, 2 ** 31 - 1));
  }

  [Symbol.dispose](): void {
    clearTimeout(this.#timer);
  }
}
