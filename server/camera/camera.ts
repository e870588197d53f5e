import { type Device, type DeviceInfo, type StreamFormat, V4l2Error } from "../../mod.ts";
import { Rate } from "../broadcast/rate.ts";
import type { FormatChange } from "../checks.ts";
import { Refusal } from "../http/replies.ts";
import { type Log, messageOf } from "../log.ts";
import type { CameraOptions } from "../options.ts";
import { Capture, type Losses } from "./capture.ts";
import { Connection } from "./connection.ts";
import { setIfPossible } from "./controls.ts";
import { chooseFormat, matchFormat } from "./formats.ts";
import { Outputs } from "./outputs.ts";
import { Pause } from "./pacing.ts";

const STARTING = "The camera is starting.";
/** The longest wait between two attempts, as a multiple of `retryDelay`. */
const MOST_BACKOFF = 16;
/** Looking for a device that is not there costs nothing, and whoever frees a busy one should not wait long. */
const MOST_BACKOFF_BY_CODE: Readonly<Record<string, number>> = { ENOENT: 1, ENODEV: 1, EACCES: 1, EBUSY: 4 };

/** A request for another format, which waits for the capture to restart. */
interface Change extends PromiseWithResolvers<void> {
  readonly wanted: FormatChange;
}

/** One camera for as long as the server runs, whether its device is there or not. It never makes a blocking call. */
export class Camera {
  readonly name: string;
  readonly outputs: Outputs;
  readonly rate: Rate = new Rate();
  readonly totals = { captured: 0, outages: 0 };
  /** The options as given, with what requests have changed about the format. */
  options: CameraOptions;
  /** The device's identity and format, as they last were. */
  info: DeviceInfo | undefined;
  format: StreamFormat | undefined;
  /** Why there are no pictures, or `undefined` while there are or the camera sleeps. */
  problem: string | undefined = STARTING;
  asleep = false;
  readonly #firstAttempt = Promise.withResolvers<void>();
  /** Resolves when the first attempt to start the device has been made. */
  readonly started: Promise<void> = this.#firstAttempt.promise;
  readonly #log: Log;
  readonly #connection: Connection;
  /** The wait before the next attempt, or the sleep. */
  readonly #pause = new Pause();
  readonly #changes: Change[] = [];
  #capture: Capture | undefined;
  #earlierLosses: Losses = { dropped: 0, damaged: 0 };
  #offered: readonly string[] = [];
  /** The format to go back to after a refused change. */
  #resumed: FormatChange | undefined;
  /** The format that was last logged. */
  #announced: StreamFormat | undefined;
  /** The attempts that have failed since the last frame. */
  #failures = 0;
  #running: Promise<void> | undefined;
  #closed = false;

  /** `connections` is shared by all of a server's cameras. */
  constructor(
    name: string,
    options: CameraOptions & { readonly viewerTimeout: number },
    log: Log,
    connections: Set<Connection>,
  ) {
    this.name = name;
    this.options = options;
    this.#log = log;
    this.#connection = new Connection(options, log, connections);
    this.outputs = new Outputs({
      options,
      log,
      onDemand: () => this.wake(),
      onFailure: (error) => this.#lose(error),
      fps: () => this.#capture?.fps,
      // Most webcams have no such control, and their viewers wait for the next key frame.
      requestKeyFrame: () => void setIfPossible(this.device!.controls, { force_key_frame: undefined }),
      offersH264: () => this.#offered.includes("H264"),
    });
  }

  /** The open device, if there is one. It may be unplugged. */
  get device(): Device | undefined {
    return this.#connection.device;
  }

  get losses(): Losses {
    const { dropped, damaged } = addLosses(this.#earlierLosses, this.#capture?.losses);
    return { dropped, damaged: damaged + this.outputs.damaged };
  }

  /** Whether the camera is away, as opposed to running, starting or asleep. */
  get away(): boolean {
    return this.problem !== undefined && this.problem !== STARTING;
  }

  start(): void {
    this.#running = this.#supervise();
  }

  /** Ends a sleep or a slowdown. */
  wake(): void {
    this.#capture?.wake();
    if (this.asleep) this.#pause.end();
  }

  /** Goes on in another format, or rejects and goes on as before. What is left out stays as it is. */
  async changeFormat(device: Device, wanted: FormatChange): Promise<void> {
    // An unplugged device, and a format that it lacks, are refused without stopping the capture.
    const offered = await device.fourccsAsync("capture");
    if (wanted.format !== undefined) matchFormat(device.info.path, wanted.format, offered);
    if (this.#closed) throw new Refusal(503, this.problem!);
    const change = { ...Promise.withResolvers<void>(), wanted };
    this.#changes.push(change);
    this.#interrupt();
    await change.promise;
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.outputs.close(this.problem = "The server is closed.");
    for (const { reject } of this.#changes.splice(0)) reject(new Refusal(503, this.problem));
    this.#interrupt();
    await Promise.all([this.#connection.close(), this.#running]);
  }

  get #isInterrupted(): boolean {
    return this.#closed || this.#changes.length > 0;
  }

  #interrupt(): void {
    this.#capture?.stop();
    this.#pause.end();
  }

  async #supervise(): Promise<void> {
    while (!this.#closed) {
      const began = performance.now();
      try {
        const change = this.#changes.shift();
        const capture = await (change === undefined ? this.#startUsual() : this.#startChanged(change));
        this.#firstAttempt.resolve();
        if (capture !== undefined && await this.#run(capture) === "idle") await this.#sleep();
      } catch (error) {
        this.#lose(error);
        this.#firstAttempt.resolve();
        if (!this.#isInterrupted) await this.#pause.wait(this.#delayAfter(error, began));
      }
    }
    this.#firstAttempt.resolve();
  }

  /** Milliseconds until the next attempt, after one that `began` at that time has failed. */
  #delayAfter(error: unknown, began: number): number {
    const { retryDelay = 1000 } = this.options;
    const most = error instanceof V4l2Error && MOST_BACKOFF_BY_CODE[error.code] || MOST_BACKOFF;
    // Looking for an unplugged device is itself the wait, so that it is found as soon as it is back.
    if (most === 1) return Math.max(0, began + retryDelay - performance.now());
    return Math.min(retryDelay * Math.min(2 ** this.#failures++, most), 2 ** 31 - 1);
  }

  async #startUsual(): Promise<Capture> {
    const { format, width, height, fps, dvTimings, retryDelay = 1000 } = this.options;
    const wanted = { format, fps, ...!dvTimings && { width, height }, ...this.#resumed };
    this.#resumed = undefined;
    return await this.#start(await this.#connection.acquire(retryDelay), wanted);
  }

  /** Settles the request, and gives no capture if it was refused. */
  async #startChanged({ wanted, resolve, reject }: Change): Promise<Capture | undefined> {
    const { options, format: before } = this;
    try {
      const request = { format: before?.fourcc ?? options.format, fps: options.fps, ...wanted };
      const capture = await this.#start(await this.#connection.acquire(1), request);
      // The options keep only what somebody asked for, so that the rest is chosen afresh after an unplug.
      const { fourcc, width, height } = capture.format;
      const isSized = (wanted.width ?? wanted.height ?? options.width ?? options.height) !== undefined;
      const format = wanted.format === undefined ? options.format : fourcc;
      this.options = { ...options, format, fps: request.fps, ...isSized && { width, height } };
      this.#resumed = undefined;
      resolve();
      return capture;
    } catch (error) {
      if (before !== undefined && !this.away) {
        this.#resumed = { format: before.fourcc, width: before.width, height: before.height };
      }
      reject(error);
      return undefined;
    }
  }

  async #start(device: Device, wanted: FormatChange): Promise<Capture> {
    const { options, outputs } = this;
    const { path } = this.info = device.info;
    this.#offered = await device.fourccsAsync("capture");
    // Which format a pipeline can deliver is for its set-up to find.
    const format = options.pipeline && wanted.format === undefined
      ? undefined
      : await chooseFormat(device, this.#offered, { ...options, format: wanted.format }, this.#log);
    if (format === "H264") await outputs.loadVideo();
    const capture = await Capture.start(device, { ...wanted, format }, options, {
      outputs,
      onFrame: (format, now) => this.#notice(format, now),
      onLost: (error) => this.#lose(error),
      onSilence: (milliseconds) => {
        if (!this.away) this.#lose(`${path}: no frame came in ${Math.round(milliseconds)} ms`);
      },
    });
    outputs.start(this.format = capture.format, this.#connection.edits);
    return capture;
  }

  async #run(capture: Capture): Promise<"idle" | "stopped"> {
    this.#capture = capture;
    if (this.#isInterrupted) capture.stop();
    try {
      return await capture.run();
    } catch (error) {
      // Viewers hear of it now, since closing a failed device can take seconds.
      this.#lose(error);
      throw error;
    } finally {
      await capture.close();
      this.#earlierLosses = addLosses(this.#earlierLosses, capture.losses);
      this.#capture = undefined;
    }
  }

  async #sleep(): Promise<void> {
    if (this.outputs.wanted || this.#isInterrupted) return;
    this.asleep = true;
    await this.#pause.wait();
    this.asleep = false;
  }

  /** Counts a frame, and tells of the camera's return or of a new format. */
  #notice(format: StreamFormat, now: number): void {
    this.totals.captured++;
    this.rate.tick(now);
    this.format = format;
    this.#failures = 0;
    if ((this.problem === undefined && format === this.#announced) || this.outputs.failing || this.#closed) return;
    const isNews = this.problem !== undefined || describe(format) !== describe(this.#announced!);
    const { path, card } = this.info = this.device!.info;
    this.#announced = format;
    this.outputs.setProblem(this.problem = undefined);
    if (isNews) this.#log("info", `${path} (${card}): capturing ${describe(format)}`);
  }

  #lose(error: unknown): void {
    if (this.#closed) return;
    if (this.problem === undefined) this.totals.outages++;
    this.outputs.setProblem(this.problem = messageOf(error));
    this.#log("error", this.problem);
  }
}

function addLosses(a: Losses, b: Losses | undefined): Losses {
  return { dropped: a.dropped + (b?.dropped ?? 0), damaged: a.damaged + (b?.damaged ?? 0) };
}

function describe({ fourcc, visible, fps }: StreamFormat): string {
  const rate = fps === undefined ? "" : ` at ${Number(fps.toFixed(2))} fps`;
  return `${fourcc} ${visible.width}x${visible.height}${rate}`;
}
