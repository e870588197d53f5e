import type { Size } from "../../common/size.ts";
import { convertInto, type Format, formatSize, isJpeg, type Picture, pictureOf } from "../../image/mod.ts";
import type { Job, JobSink, Rendering } from "./job.ts";
import type { Order, Outcome, Setup } from "./jpeg_worker.ts";
import type { Plan } from "./plan.ts";
import { jpegPlanes, type Lengths, type Targets } from "./renderer.ts";

/** Never called. Naming the module in an import is what makes `deno compile` and JSR carry it along. */
export const includeWorker = (): Promise<unknown> => import("./jpeg_worker.ts");

const WORKER_FILE = `./jpeg_worker.${import.meta.url.endsWith(".ts") ? "ts" : "js"}`;

/** Noise at quality 100 stays below this, and pages that are never written cost nothing. */
const MOST_JPEG_BYTES_PER_PIXEL = 6;

function sharedBytes(size: number): Uint8Array {
  return new Uint8Array(new SharedArrayBuffer(size));
}

/** Memory for all that a plan can make, which a worker can share. */
export function allocateTargets({ streamSize, snapshotSize }: Plan, raw: Format | undefined): Targets {
  const roomFor = ({ width, height }: Size): Uint8Array =>
    sharedBytes((width + 16) * (height + 16) * MOST_JPEG_BYTES_PER_PIXEL + 2048);
  const stream = roomFor(streamSize);
  return {
    stream,
    snapshot: snapshotSize === streamSize ? stream : roomFor(snapshotSize),
    raw: raw && pictureOf(sharedBytes(formatSize(raw)), raw),
  };
}

/** The parts of the targets that a job asked for. */
export function renderingOf(job: Job, targets: Targets, lengths: Lengths): Rendering {
  return {
    stream: job.stream ? targets.stream.subarray(0, lengths.stream) : undefined,
    snapshot: job.snapshot ? targets.snapshot.subarray(0, lengths.snapshot) : undefined,
    raw: job.raw && targets.raw,
  };
}

/** When a job's frame was taken, by `Date.now()`. */
export function timeOf({ grabbed }: Job): number {
  return Date.now() - (performance.now() - grabbed);
}

/** One worker, with the memory that it shares with us. It renders one frame at a time. */
export class EncodingThread {
  /** Whether it has finished a frame, and so is past its slow start. */
  proven = false;
  readonly #worker: Worker;
  readonly #sink: JobSink;
  #setup: Setup | undefined;
  #job: Job | undefined;

  /** `onBroken` is called if the worker cannot be loaded, or dies. */
  constructor(sink: JobSink, onBroken: (reason: string) => void) {
    this.#sink = sink;
    this.#worker = new Worker(new URL(WORKER_FILE, import.meta.url), { type: "module" });
    this.#worker.onmessage = ({ data }: MessageEvent<Outcome>) => this.#finish(data);
    this.#worker.onerror = (event) => {
      event.preventDefault();
      onBroken(event.message);
    };
  }

  get busy(): boolean {
    return this.#job !== undefined;
  }

  /** Copies the frame, so that the caller may release it at once. */
  start(frame: Picture, plan: Plan, job: Job): void {
    const { planes, field } = frame;
    const setup = this.#suits(frame, plan, job) ? undefined : this.#setup = prepare(frame, plan, job);
    const { input } = this.#setup!;
    if (isConvertedAtOnce(plan)) convertInto(frame, input);
    else input.planes.forEach(({ data }, index) => data.set(planes[index]!.data));
    const length = isJpeg(plan.fourcc) ? planes[0]!.data.length : 0;
    const { stream, snapshot } = job;
    const order: Order = { setup, stream, snapshot, raw: job.raw !== undefined, length, field, time: timeOf(job) };
    this.#worker.postMessage(order);
    this.#job = job;
  }

  close(): void {
    this.#worker.onmessage = null;
    this.#worker.terminate();
  }

  #suits({ planes }: Picture, plan: Plan, { raw }: Job): boolean {
    const setup = this.#setup;
    return setup?.plan === plan && (raw === undefined || raw === setup.targets.raw?.format)
      && (isConvertedAtOnce(plan)
        || planes.every(({ data }, at) => data.length <= setup.input.planes[at]!.data.length));
  }

  #finish(outcome: Outcome): void {
    const job = this.#job!;
    this.#job = undefined;
    this.proven = true;
    if (typeof outcome === "string") this.#sink.fail(new Error(outcome));
    else this.#sink.deliver(job, renderingOf(job, this.#setup!.targets, outcome));
  }
}

/** For the usual formats, making JPEG's planes takes little longer than a copy, and saves the thread a pass. */
function isConvertedAtOnce({ fourcc, editsSnapshot }: Plan): boolean {
  return !editsSnapshot && (fourcc === "YUYV" || fourcc === "UYVY" || fourcc === "NV12");
}

function prepare({ format, planes }: Picture, plan: Plan, { raw }: Job): Setup {
  const targets = allocateTargets(plan, raw);
  if (isConvertedAtOnce(plan)) return { plan, input: jpegPlanes(plan.snapshotSize, sharedBytes), targets };
  // JPEG frames vary in length.
  const slack = isJpeg(plan.fourcc) ? 2 : 1;
  const copies = planes.map(({ data, stride }) => ({ data: sharedBytes(slack * data.length), stride }));
  return { plan, input: { format: { ...format, fourcc: plan.fourcc }, planes: copies }, targets };
}
