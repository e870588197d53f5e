import { abortSignal, checkOptions, count, duration, optionsOf, show } from "../common/options.ts";
import * as is from "../common/schema.ts";
import { shapeOf } from "../common/size.ts";
import type { Format } from "../image/format.ts";
import { isCompressed, isConvertible, isJpeg } from "../image/mod.ts";
import { AccessUnitJoiner, isNalCodec } from "./access_units.ts";
import { BareWriter } from "./bare_writer.ts";
import { Clock } from "./clock.ts";
import { FieldWeaver, type TimedPicture } from "./fields.ts";
import { MatroskaWriter } from "./matroska.ts";
import { Mp4Writer } from "./mp4_writer.ts";
import { type Container, Output, type VideoTarget } from "./output.ts";
import { VIDEO_TYPES, type VideoType, videoTypeOf } from "./types.ts";
import { Y4mWriter } from "./y4m_writer.ts";

/** How to write a video. */
export interface VideoWriterOptions {
  /** Default: what the path's extension says, and `"mkv"` for a stream. */
  readonly type?: VideoType;
  /** The rate that the file states. Default: that of the frames' format, or else what their timestamps show. */
  readonly fps?: number;
  /** `false` ignores timestamps, and writes each frame once at `fps`, as for a timelapse. Default: true. */
  readonly keepTime?: boolean;
  /** From 1 to 100, where raw frames are encoded as JPEG. Default: 80. */
  readonly quality?: number;
  /** The writer is `done` when the file has this many frames. */
  readonly frames?: number;
  /** The writer is `done` when the file plays for this many milliseconds. */
  readonly duration?: number;
  /** The writer is `done` when this aborts. */
  readonly signal?: AbortSignal;
  /** Hears of whatever the file cannot hold, and of frames repeated or left out. Default: `console.warn`. */
  readonly onWarning?: (message: string) => void;
}

/** What a `VideoWriter` has written so far. */
export interface VideoWriterStats {
  /** Frames in the file, with the repeated ones. */
  readonly frames: number;
  /** Frames that Y4M wrote again to keep time. */
  readonly repeated: number;
  /** Frames left out: to keep time, before the first key frame, undecodable, or fields without a partner. */
  readonly skipped: number;
  /** The size of the file. */
  readonly bytes: number;
}

const schema = optionsOf<VideoWriterOptions>({
  type: is.oneOf(Object.keys(VIDEO_TYPES)),
  fps: is.number(0.001, 1e6),
  keepTime: is.boolean,
  quality: count(1, 100),
  frames: count(1, Number.MAX_SAFE_INTEGER),
  duration: is.where<number>((value) => value > 0, "more than 0", duration),
  signal: abortSignal,
  onWarning: is.callback,
});

/**
 * Writes frames as Matroska, MP4, Y4M or a bare stream. What has been written plays even if `close` is never reached.
 *
 * ```ts
 * import { open } from "@vb2/v4l2";
 * import { VideoWriter } from "@vb2/v4l2/video";
 *
 * using camera = await open("virtual:camera");
 * await using writer = new VideoWriter("clip.mkv", { duration: 300 });
 * for await (const frame of camera.frames({ format: "MJPG" })) {
 *   await writer.write(frame);
 *   if (writer.done) break;
 * }
 * ```
 */
export class VideoWriter {
  /** The type of file. */
  readonly type: VideoType;
  readonly #options: VideoWriterOptions;
  readonly #output: Output;
  readonly #weaver = new FieldWeaver(() => this.#output.leaveOut("that were fields without a partner"));
  #joiner: AccessUnitJoiner | undefined;
  /** Made for the first picture. */
  #track: { readonly fourcc: string; readonly clock: Clock; readonly container: Container } | undefined;
  /** The time at which the file ends, once a frame has passed the duration. */
  #end: number | undefined;
  /** The size and fourcc of the latest picture. */
  #shape: string | undefined;
  #writing: Promise<void> | undefined;
  #closing: Promise<void> | undefined;

  /**
   * @param target A file to create or replace, a web or Node stream, or a `VideoSink`. Closing the writer closes it.
   * @throws {TypeError | RangeError} For a bad option, or a path whose extension names no type.
   */
  constructor(target: VideoTarget, options?: VideoWriterOptions) {
    this.#options = checkOptions(schema, options, "VideoWriter");
    const type = this.#options.type ?? (typeof target === "string" ? videoTypeOf(target) : "mkv");
    if (type === undefined) {
      throw new TypeError(
        `${show(target)} names no type of video. Use .${Object.keys(VIDEO_TYPES).join(" .")}, or give type.`,
      );
    }
    this.type = type;
    this.#output = new Output(target, this.#options.onWarning ?? console.warn);
  }

  /** The counts so far. */
  get stats(): VideoWriterStats {
    const { frames, repeated, bytes, leftOut } = this.#output;
    return { frames, repeated, skipped: [...leftOut.values()].reduce((sum, count) => sum + count, 0), bytes };
  }

  /** Whether a limit has been reached. Later frames are ignored. */
  get done(): boolean {
    const { frames = Infinity, signal } = this.#options;
    const taken = this.#output.frames + (this.#track?.container.held ?? 0);
    return this.#end !== undefined || taken >= frames || signal?.aborted === true;
  }

  /**
   * Writes one frame, which must stay readable until the promise settles. Await each call before the next.
   *
   * @param frame A `Frame` from a camera or an encoder, or any picture with a `timestamp` in microseconds or none.
   * @throws {TypeError} If this type of file cannot hold the frame. The target's own errors are passed on.
   */
  async write(frame: TimedPicture): Promise<void> {
    if (this.#closing || this.#output.failed && !this.#writing) {
      throw new TypeError("This VideoWriter is closed or has failed.");
    }
    if (this.#writing) throw new TypeError("Await each write of a VideoWriter before the next.");
    if (!frame?.format || !Array.isArray(frame.planes)) throw new TypeError(`Expected a frame, not ${show(frame)}.`);
    if (this.done) return;
    try {
      await (this.#writing = this.#write(frame));
    } finally {
      this.#writing = undefined;
    }
  }

  /** Writes what is held back and the index, and closes the target. Repeatable. */
  close(): Promise<void> {
    return this.#closing ??= this.#close();
  }

  /** Closes the writer. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #write(frame: TimedPicture): Promise<void> {
    const { fourcc } = frame.format;
    this.#check(fourcc);
    const picture = this.type === "raw" ? frame : this.#weaver.push(frame);
    if (picture === undefined) return;
    let { planes } = picture;
    let keyFrame = !isNalCodec(fourcc);
    if (isNalCodec(fourcc) && (this.type === "mkv" || this.type === "mp4")) {
      const joiner = this.#joiner ??= new AccessUnitJoiner(fourcc);
      const { skipped } = joiner;
      const unit = joiner.push(planes[0]!.data);
      if (joiner.skipped > skipped) this.#output.leaveOut("before the first key frame");
      if (unit === undefined) return;
      [planes, keyFrame] = [[{ data: unit.data, stride: 0 }], unit.keyFrame];
    }
    const { clock, container } = this.#track ??= this.#start(picture.format, (frame.format as { fps?: number }).fps);
    this.#noteShape(picture.format);
    const { keepTime = true, duration = Infinity } = this.#options;
    const time = clock.timeOf(keepTime ? picture.timestamp : undefined, !keyFrame);
    if (time >= 1000 * duration - 1 && time > 0) this.#end = 1000 * duration;
    else if (time < 0 && this.#joiner) this.#output.leaveOut("before the first key frame");
    else await container.write({ format: picture.format, planes, time, keyFrame });
  }

  #check(fourcc: string): void {
    const { type } = this;
    const { codecs } = VIDEO_TYPES[type];
    const takesPixels = type === "mkv" || type === "y4m" || type === "mjpeg";
    if (type !== "raw" && !codecs.includes(fourcc) && !(takesPixels && (isConvertible(fourcc) || isJpeg(fourcc)))) {
      const advice = takesPixels ? "" : ` It takes ${codecs.join(" or ")}, from a camera or from device.encoder().`;
      throw new TypeError(`A ${type} file cannot hold ${fourcc} frames.${advice}`);
    }
    const first = this.#track?.fourcc ?? fourcc;
    if (type !== "raw" && first !== fourcc && (isNalCodec(first) || isNalCodec(fourcc))) {
      throw new TypeError(`The frames changed from ${first} to ${fourcc}, and a file has one codec.`);
    }
  }

  #noteShape(format: Format): void {
    const [before, now] = [this.#shape, this.#shape = shapeOf(format)];
    if (before === undefined || before === now) return;
    const isScaled = this.type === "y4m" || (this.type === "mkv" && !isCompressed(this.#track!.fourcc));
    const result = isScaled
      ? "The file has one size, so they are scaled to the first."
      : "Not every player follows that.";
    this.#output.warn(
      now,
      `The pictures change from ${before} to ${now} at frame ${this.#output.frames + 1}. ${result}`,
    );
  }

  #start(first: Format, statedFps: number | undefined): { fourcc: string; clock: Clock; container: Container } {
    const { type } = this;
    const output = this.#output;
    const { keepTime = true, quality } = this.#options;
    const fps = this.#options.fps ?? (statedFps || (keepTime ? undefined : 30));
    const container = type === "mkv"
      ? new MatroskaWriter(output, first, { fps, quality })
      : type === "mp4"
      ? new Mp4Writer(output)
      : type === "y4m"
      ? new Y4mWriter(output, first, { ...this.#options, fps })
      : new BareWriter(output, first, { type, fps, quality, keepTime });
    return { fourcc: first.fourcc, clock: new Clock(fps ?? 30), container };
  }

  async #close(): Promise<void> {
    await this.#writing?.catch(() => {});
    const output = this.#output;
    const track = this.#track;
    try {
      if (!output.failed) await track?.container.finish?.(this.#end ?? track.clock.end);
    } finally {
      if (!output.failed) await output.sink.close?.();
      else {
        // The caller has the sink's first error, which says more than these would.
        await track?.container.repair?.().catch(() => {});
        await Promise.try(() => output.sink.close?.()).catch(() => {});
      }
    }
    const frames = (count: number): string => `${count} frame${count === 1 ? "" : "s"}`;
    if (output.repeated > 0) output.warn("repeated", `Repeated ${frames(output.repeated)} to keep time.`);
    for (const [reason, count] of output.leftOut) output.warn(reason, `Left out ${frames(count)} ${reason}.`);
    if (track?.clock.faults && !(track.container instanceof BareWriter)) {
      output.warn(
        "clock",
        `The timestamps stood still or jumped at ${frames(track.clock.faults)}, so the time of arrival was used.`,
      );
    }
  }
}
