import { abortSignal, count, duration, optionsOf } from "../../common/options.ts";
import * as is from "../../common/schema.ts";
import type { V4l2Error } from "../error.ts";
import type { StreamFormat } from "../format/negotiation.ts";
import { type QueueOptions, queueShape } from "../queue/queue.ts";

/** How to capture. */
export interface CaptureOptions extends QueueOptions {
  /** `"every"`, the default, gives frames in order. `"latest"` passes over those that a slow reader has missed. */
  readonly policy?: "every" | "latest";
  /**
   * Milliseconds that a read waits for a good frame before it fails with `ETIMEDOUT`; 0 or `Infinity` for no limit.
   * The first frame gets twice as long, and at least a second more. Default: 5,000, or three frames if that is longer.
   */
  readonly timeout?: number;
  /** Closes the stream, and fails its reads with the signal's reason. */
  readonly signal?: AbortSignal;
  /** Whether a frame's views turn empty on release, which is the default. `false` reuses one view per buffer. */
  readonly revoke?: boolean;
  /** Whether to leave out JPEG frames that are cut off. Default: true. */
  readonly checkJpeg?: boolean;
  /**
   * Keeps the stream going through an unplug, a change or loss of signal, a fatal error, and a stall longer than
   * `timeout`. Reads wait meanwhile, and they are what looks for the device. Default: false.
   */
  readonly reconnect?: boolean | ReconnectOptions;
  /**
   * Whether to set an HDMI or analogue input to the signal that is coming in. `true` detects timings or a standard, and
   * fails if there is no signal. By default timings are followed where they can be read, unless you have selected some.
   */
  readonly followSource?: boolean;
  /** Brings up the node's media pipeline first, as `setUpPipeline` does. A string names the source. Default: false. */
  readonly pipeline?: boolean | string;
}

/** How to come back after losing the device or its signal. */
export interface ReconnectOptions {
  /** Milliseconds without a frame after which the stream fails with what keeps it away. Default: no limit. */
  readonly timeout?: number;
  /** Hears why frames have stopped, and again whenever the reason changes. */
  readonly onLost?: (error: V4l2Error) => void;
  /** Hears that frames are coming again, ahead of the first. */
  readonly onResumed?: (format: StreamFormat) => void;
}

/** How to take a still picture. */
export interface SnapshotOptions {
  /** How many frames to pass over first, while exposure and focus settle. Default: 0. */
  readonly warmup?: number;
  /** Ends the wait with the signal's reason. */
  readonly signal?: AbortSignal;
}

const reconnectSchema = optionsOf<ReconnectOptions>({ timeout: duration, onLost: is.callback, onResumed: is.callback });

/** The checks for `CaptureOptions`. */
export const captureShape: Record<keyof CaptureOptions, is.Schema> = {
  ...queueShape,
  policy: is.oneOf(["every", "latest"]),
  timeout: duration,
  signal: abortSignal,
  revoke: is.boolean,
  checkJpeg: is.boolean,
  followSource: is.boolean,
  pipeline: is.union([is.boolean, is.string], "a boolean, or the name of a source"),
  reconnect: is.union([is.boolean, reconnectSchema], "a boolean, or an object with timeout, onLost or onResumed"),
};

/** The checks for `SnapshotOptions`. */
export const snapshotShape: Record<keyof SnapshotOptions, is.Schema> = {
  warmup: count(0, 10_000),
  signal: abortSignal,
};

export const captureSchema: is.Schema<CaptureOptions> = optionsOf<CaptureOptions>(captureShape);
export const snapshotSchema: is.Schema<SnapshotOptions> = optionsOf<SnapshotOptions>(snapshotShape);
