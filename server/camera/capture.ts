import { type CaptureStream, type Device, type Frame, type StreamFormat, V4l2Error } from "../../mod.ts";
import type { FormatChange } from "../checks.ts";
import type { CameraOptions } from "../options.ts";
import type { Outputs } from "./outputs.ts";
import { Pause, RateLimit, Watchdog } from "./pacing.ts";

/** Milliseconds between frames with `slowdown`. */
const SLOWDOWN = 1000;
/** The stream recovers by itself from a signal that is missing or has changed, and from a silence. */
const SIGNAL_ERRORS = ["ENOLINK", "ENOLCK", "ERANGE", "EPIPE", "ETIMEDOUT"];

/** Frames lost on the way from the sensor. */
export interface Losses {
  readonly dropped: number;
  readonly damaged: number;
}

/** What a `Capture` needs from its camera. */
export interface CaptureOwner {
  readonly outputs: Outputs;
  /** Hears of each frame, before the outputs get it. */
  onFrame(format: StreamFormat, now: number): void;
  /** Hears why frames have stopped, while the capture goes on trying. */
  onLost(error: unknown): void;
  /** Hears that no frame has come for so many milliseconds. */
  onSilence(milliseconds: number): void;
}

/** One capture, from its start until it fails, is stopped, or is no longer wanted. */
export class Capture {
  readonly #stream: CaptureStream;
  readonly #options: CameraOptions;
  readonly #fps: number | undefined;
  readonly #owner: CaptureOwner;
  readonly #isH264: boolean;
  readonly #limit = new RateLimit();
  readonly #nap = new Pause();
  /** The frames that are still to be left out. */
  #warmup: number;
  /** The frames that the driver dropped during naps, which are no loss. */
  #slept = 0;
  /** The stream's count of lost frames at the last H.264 frame, and of skipped ones at the last silence. */
  #lostBefore = 0;
  #skippedBefore = 0;
  #stopped: { readonly failure: unknown } | undefined;

  /** Starts capturing in a format that the device offers. */
  static async start(
    device: Device,
    wanted: FormatChange,
    options: CameraOptions,
    owner: CaptureOwner,
  ): Promise<Capture> {
    const { buffers, memory, persistent, timeout, allowTruncated, standard, pipeline } = options;
    // The stream tells of losses only while it is read, and so only once the capture exists.
    const onLost = (error: V4l2Error): void =>
      SIGNAL_ERRORS.includes(error.code) ? owner.onLost(error) : capture.stop(error);
    const stream = await device.captureAsync({
      ...wanted,
      buffers,
      memory,
      timeout: persistent ? 0 : timeout,
      // Each H.264 picture needs those before it.
      policy: wanted.format === "H264" ? "every" : "latest",
      revoke: false,
      checkJpeg: !allowTruncated,
      followSource: standard === undefined,
      pipeline,
      reconnect: { onLost },
    });
    const capture = new Capture(stream, wanted.fps, options, owner);
    return capture;
  }

  private constructor(stream: CaptureStream, fps: number | undefined, options: CameraOptions, owner: CaptureOwner) {
    this.#stream = stream;
    this.#fps = fps;
    this.#options = options;
    this.#owner = owner;
    this.#isH264 = stream.format.fourcc === "H264";
    this.#warmup = options.warmup ?? (options.sleepAfter === undefined ? 0 : 10);
  }

  get format(): StreamFormat {
    return this.#stream.format;
  }

  /** The rate of the streams, which is lower than the device's if frames are left out to reach it. */
  get fps(): number | undefined {
    return this.#isLimited ? this.#fps : this.format.fps;
  }

  get losses(): Losses {
    const { dropped, errors } = this.#stream.stats;
    return { dropped: dropped - this.#slept, damaged: errors };
  }

  /** Ends the nap of a slowdown. */
  wake(): void {
    this.#nap.end();
  }

  /** Makes `run` end, and reject with the `failure` if there is one. */
  stop(failure?: unknown): void {
    this.#stopped ??= { failure };
    void this.#stream.closeAsync();
    this.#nap.end();
  }

  /** Resolves once the device's buffers are free. */
  async close(): Promise<void> {
    await Promise.all([this.#owner.outputs.stop(), this.#stream.closeAsync()]);
  }

  /** Hands on frames until it is stopped, or has been idle for `sleepAfter`. Rejects if the capture fails. */
  async run(): Promise<"idle" | "stopped"> {
    const { sleepAfter = Infinity, slowdown, timeout } = this.#options;
    const { outputs } = this.#owner;
    const limit = (): number => timeout ?? Math.max(1000, 3000 / (this.format.fps ?? Infinity));
    using watchdog: Watchdog = new Watchdog({
      limit,
      isAlive: () => this.#lookForFrames(watchdog),
      onSilence: () => this.#owner.onSilence(limit()),
    });
    let lastWanted = performance.now();
    let droppedBeforeNap: number | undefined;
    while (this.#stopped === undefined) {
      let frame: Frame;
      try {
        frame = await this.#stream.read();
      } catch (error) {
        if (this.#stopped !== undefined) break;
        if (!(error instanceof V4l2Error && error.code === "ENOBUFS")) throw error;
        // A mem2mem encoder has every buffer, and will be done with one soon.
        await this.#nap.wait(5);
        continue;
      }
      const now = performance.now();
      if (outputs.wanted) lastWanted = now;
      this.#take(frame, watchdog.fed = now);
      if (droppedBeforeNap !== undefined) this.#slept += this.#stream.stats.dropped - droppedBeforeNap;
      droppedBeforeNap = undefined;
      if (lastWanted === now || this.#stopped !== undefined) continue;
      if (now - lastWanted >= sleepAfter && !outputs.failing) return "idle";
      if (!slowdown || this.#isH264) continue;
      droppedBeforeNap = this.#stream.stats.dropped;
      watchdog.fed += SLOWDOWN;
      await this.#nap.wait(SLOWDOWN);
    }
    if (this.#stopped?.failure !== undefined) throw this.#stopped.failure;
    return "stopped";
  }

  get #isLimited(): boolean {
    return this.#fps !== undefined && !this.#isH264 && (this.format.fps ?? Infinity) > this.#fps * 1.01;
  }

  #take(frame: Frame, now: number): void {
    const { outputs } = this.#owner;
    // The stream may have been closed since it gave the frame.
    if (frame.released) return;
    this.#owner.onFrame(this.format, now);
    if (this.#isH264) {
      const { dropped, errors, reconnects } = this.#stream.stats;
      const lost = dropped + errors + reconnects;
      outputs.video!.pushCoded(frame, lost > this.#lostBefore, now);
      this.#lostBefore = lost;
    } else if (this.#warmup > 0) this.#warmup--;
    else outputs.push(frame, now, !this.#isLimited || this.#limit.admits(now, this.#fps!));
    frame.release();
  }

  /** Whether frames came while the event loop was too busy to take them. */
  #lookForFrames(watchdog: Watchdog): boolean {
    let frame: Frame | undefined;
    try {
      frame = this.#stream.tryRead();
    } catch {
      // The pending read gets the same error.
      return true;
    }
    if (frame !== undefined) this.#take(frame, watchdog.fed = performance.now());
    // Frames that waited too long are passed over for a newer one, but they too show that the camera works.
    const { skipped } = this.#stream.stats;
    const hasSkipped = skipped > this.#skippedBefore;
    this.#skippedBefore = skipped;
    return frame !== undefined || hasSkipped;
  }
}
