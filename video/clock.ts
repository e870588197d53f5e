/** B-frames come at most this many microseconds out of order. */
const LONGEST_REORDERING = 2e6;
/** A step this many microseconds longer than the time that really passed means that the clock was set. */
const LONGEST_SKEW = 60e6;

/** Turns a device's timestamps, which may wrap, stand still or jump, into microseconds from the first frame. */
export class Clock {
  /** How many timestamps could not be used. */
  faults = 0;
  readonly #interval: number;
  #count = 0;
  #latest = 0;
  #previous = { timestamp: NaN, time: 0, arrival: 0 };

  /** `fps` spaces the frames that have no timestamp. */
  constructor(fps: number) {
    this.#interval = 1e6 / fps;
  }

  /** When the frames so far are over, if the last one lasts as long as the average. */
  get end(): number {
    return this.#latest + (this.#count > 1 ? this.#latest / (this.#count - 1) : this.#count * this.#interval);
  }

  /** The time of the next frame. Only one that `mayBeEarlier`, as a B-frame may, goes back. */
  timeOf(timestamp: number | undefined, mayBeEarlier: boolean): number {
    const previous = this.#previous;
    const arrival = performance.now() * 1000;
    let time = 0;
    if (this.#count++ > 0) {
      const step = timestamp! - previous.timestamp;
      const passed = arrival - previous.arrival;
      time = previous.time + step;
      const isInOrder = mayBeEarlier ? step !== 0 && time > this.#latest - LONGEST_REORDERING : time > this.#latest;
      if (timestamp === undefined) time = this.#latest + this.#interval;
      else if (!(isInOrder && step < passed + LONGEST_SKEW)) {
        this.faults++;
        time = this.#latest + Math.max(1000, passed);
      }
    }
    this.#previous = { timestamp: timestamp ?? NaN, time, arrival };
    this.#latest = Math.max(this.#latest, time);
    return time;
  }
}
