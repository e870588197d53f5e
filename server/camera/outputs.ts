import { Buffer } from "node:buffer";
import type { Size } from "../../common/size.ts";
import { type Format, isCompleteJpeg, isJpeg } from "../../image/mod.ts";
import type { Frame } from "../../mod.ts";
import { Audience } from "../broadcast/audience.ts";
import type { Job, JobSink, Rendering } from "../encoding/job.ts";
import { type Edits, fitWithin, type Plan, planFor, rotated } from "../encoding/plan.ts";
import { Transcoder } from "../encoding/transcoder.ts";
import { Refusal } from "../http/replies.ts";
import { type Log, messageOf } from "../log.ts";
import type { Video, VideoOwner } from "./video.ts";

const END_OF_IMAGE = Uint8Array.of(0xff, 0xd9);
/** How many JPEG frames in a row may fail to decode before the camera counts as away. */
const MOST_UNDECODABLE = 5;
/** A size that was only asked for may be absurd, and the placeholder has to be encoded at it. */
const MOST_GUESSED_PIXELS = 4096 * 2160;

/** What `Outputs` needs from its camera. */
export interface OutputsOwner extends Omit<VideoOwner, "totals"> {
  /** Called when a client starts to wait for a picture. */
  onDemand(): void;
  /** Called when frames cannot be made into pictures. */
  onFailure(error: unknown): void;
}

/** Takes a camera's frames to its clients, and does for each frame only what some client needs. */
export class Outputs implements JobSink {
  readonly audience: Audience;
  readonly transcoder: Transcoder;
  /** Set once `loadVideo` has resolved. */
  video: Video | undefined;
  /** Frames that turned out to be no whole JPEG. */
  damaged = 0;
  /** Whether the frames could not be made into pictures when that was last tried. */
  failing = false;
  readonly #owner: OutputsOwner;
  readonly #log: Log;
  #edits: Edits;
  #plan: Plan | undefined;
  /** The format that the transcoder and the plan are ready for. */
  #expected: Format | undefined;
  #failures = 0;
  #away = false;

  constructor(owner: OutputsOwner) {
    const { options, log } = this.#owner = owner;
    this.#log = log;
    this.#edits = options;
    this.audience = new Audience({ ...options, onDemand: owner.onDemand, sizeOf: (use) => this.sizeOf(use) });
    this.transcoder = new Transcoder(options, this, log);
  }

  /** The open streams, of either kind. */
  get viewers(): number {
    return this.audience.viewers.size + (this.video?.audience.viewers.size ?? 0);
  }

  /** Whether a picture would reach anyone. */
  get wanted(): boolean {
    return this.viewers > 0 || this.audience.wantsSnapshot;
  }

  /** Why the JPEG routes cannot be served in the present format, if they cannot. */
  get jpegRefusal(): Refusal | undefined {
    if (this.#plan?.fourcc !== "H264") return undefined;
    const advice = "Use stream.mp4 or stream.h264, or choose another format";
    return new Refusal(409, `The camera sends H.264, which the server does not decode to JPEG. ${advice}.`);
  }

  /** The size of the pictures, or before the first capture the size that they are likely to have. */
  sizeOf(use: "stream" | "snapshot"): Size {
    if (this.#plan !== undefined) return use === "stream" ? this.#plan.streamSize : this.#plan.snapshotSize;
    const { options } = this.#owner;
    const { width = Math.round((options.height ?? 480) * 4 / 3), height = Math.ceil(width * 3 / 4) } = options;
    const likely = width * height <= MOST_GUESSED_PIXELS && Math.max(width, height) <= 8192;
    const size = rotated(likely ? { width, height } : { width: 640, height: 480 }, options);
    return use === "stream" ? fitWithin(size, options) : size;
  }

  async loadVideo(): Promise<Video> {
    const { Video } = await import("./video.ts");
    return this.video ??= new Video({ ...this.#owner, totals: this.audience.totals });
  }

  /** Gets ready for a capture that has started, with the edits that the device's controls left over. */
  start(format: Format, edits: Edits): void {
    this.#edits = edits;
    this.#expect(format);
    this.audience.forget();
  }

  /** Lets go of threads and encoders, and of the frames that they hold. */
  async stop(): Promise<void> {
    this.#expected = undefined;
    await Promise.all([this.transcoder.reset(), this.video?.reset()]);
  }

  /** Notes why the camera is away, or with `undefined` that it is back. */
  setProblem(problem: string | undefined): void {
    this.audience.setAway(this.#away = problem !== undefined);
    if (problem !== undefined) this.video?.refuse(new Refusal(503, problem, { "Retry-After": "5" }));
  }

  /** Ends every stream. */
  close(problem: string): void {
    this.audience.dismissAll(new Refusal(503, problem));
    this.video?.audience.dismissAll();
    this.setProblem(problem);
  }

  /** Takes a JPEG or raw frame, which the caller may release at once. Streams get it only if it is `due`. */
  push(frame: Frame, grabbed: number, due: boolean): void {
    // After a failure, only another try can tell that the camera is fit to be shown again.
    const stream = (due && this.audience.viewers.size > 0) || this.failing;
    if (frame.format !== this.#expected) this.#expect(frame.format);
    let job: Job = {
      grabbed,
      timestamp: frame.timestamp,
      stream,
      snapshot: this.audience.wantsSnapshot,
      raw: undefined,
    };
    const raw = due ? this.video?.pushRaw(frame, this.#plan!, job) : undefined;
    if (raw !== undefined) job = { ...job, raw };
    if (job.stream || job.snapshot || raw !== undefined) this.transcoder.push(frame, job);
  }

  deliver(job: Job, { stream, snapshot, raw }: Rendering): void {
    this.failing = false;
    this.#failures = 0;
    if (this.#away) return;
    let whole = snapshot === undefined || this.audience.publishSnapshot(this.#completed(snapshot), job.grabbed);
    if (stream !== undefined) whole = this.audience.publish(this.#completed(stream), job.grabbed) && whole;
    if (!whole) this.damaged++;
    if (raw !== undefined) this.video?.pushConverted(raw, job);
  }

  fail(error: unknown): void {
    if (isJpeg(this.#plan?.fourcc ?? "") && ++this.#failures < MOST_UNDECODABLE) {
      this.damaged++;
      return this.#log("warning", `A frame was left out: ${messageOf(error)}`);
    }
    this.failing = true;
    this.#owner.onFailure(error);
  }

  /** Gives a cut-off JPEG its end marker, if such frames are allowed. */
  #completed(jpeg: Uint8Array): Uint8Array {
    return !this.#owner.options.allowTruncated || isCompleteJpeg(jpeg) ? jpeg : Buffer.concat([jpeg, END_OF_IMAGE]);
  }

  #expect(format: Format): void {
    const plan = planFor(this.#expected = format, this.#owner.options, this.#edits);
    if (plan.fourcc !== "H264") return this.transcoder.expect(this.#plan = plan);
    if (plan.editsStream) {
      this.#log(
        "warning",
        "The camera sends H.264, which cannot be rotated, flipped, scaled or written on. It is sent as it is.",
      );
    }
    this.#plan = planFor(format, {}, {});
    this.transcoder.expect(this.#plan);
    this.audience.dismissAll(this.jpegRefusal);
  }
}
