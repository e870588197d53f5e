/** Microseconds between two pictures beyond which the driver's timestamps are not believed. */
const LONGEST_GAP = 2e6;
/** How many frames the timeline may run ahead before the stated rate is no longer believed. */
const MOST_FRAMES_AHEAD = 8;
const ASSUMED_FPS = 30;

/** Gives a live stream's pictures their times in an MP4. All times are in microseconds. */
export class Timeline {
  /** The end of the last picture. */
  #end = 0;
  /** The time that has really passed by then. */
  #elapsed = 0;
  #previous: { readonly timestamp: number; readonly arrived: number } | undefined;

  /**
   * Places a picture with the driver's `timestamp`, which `arrived` at that time by our own clock. The next picture's
   * time is not known yet, so each lasts as long as the gap before it, which leaves no holes for a browser to stop at.
   */
  place(timestamp: number, arrived: number, fps: number | undefined): { time: number; duration: number } {
    const interval = 1e6 / (fps ?? ASSUMED_FPS);
    const previous = this.#previous;
    this.#previous = { timestamp, arrived };
    const stamped = previous === undefined ? interval : timestamp - previous.timestamp;
    const gap = stamped >= 100 && stamped <= LONGEST_GAP
      ? stamped
      : Math.max(1000, arrived - (previous?.arrived ?? arrived));
    const owed = (this.#elapsed += gap) - this.#end;
    // Whole frame times hide jitter, from which FFmpeg would round two pictures to one time and complain.
    const keepsRate = fps !== undefined && owed > -MOST_FRAMES_AHEAD * interval;
    const step = keepsRate ? interval * Math.max(1, Math.floor(owed / interval + 0.25)) : gap;
    // After an outage the picture is not drawn out, so that a player can jump the hole.
    const duration = step <= Math.max(LONGEST_GAP, interval) ? step : interval;
    return { time: (this.#end += step) - duration, duration };
  }
}
