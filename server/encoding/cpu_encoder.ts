import type { Picture } from "../../image/mod.ts";
import { type Log, messageOf } from "../log.ts";
import type { Job, JobSink } from "./job.ts";
import type { Plan } from "./plan.ts";
import { Renderer, type Targets } from "./renderer.ts";
import { allocateTargets, EncodingThread, renderingOf, timeOf } from "./thread.ts";

/** Renders on as many threads as the frames keep busy, or on the event loop where threads cannot be had. */
export class CpuEncoder {
  readonly #sink: JobSink;
  readonly #log: Log;
  readonly #threads: EncodingThread[] = [];
  #mostThreads: number;
  #inline: { readonly plan: Plan; readonly renderer: Renderer; readonly targets: Targets } | undefined;

  constructor(sink: JobSink, log: Log, mostThreads: number = navigator.hardwareConcurrency) {
    this.#sink = sink;
    this.#log = log;
    this.#mostThreads = mostThreads;
  }

  /** Starts on a frame, which the caller may release at once. Returns false if every thread is busy. */
  submit(frame: Picture, plan: Plan, job: Job): boolean {
    const thread = this.#threads.find(({ busy }) => !busy) ?? this.#grow();
    if (thread !== undefined) thread.start(frame, plan, job);
    else if (this.#mostThreads > 0) return false;
    else this.#renderHere(frame, plan, job);
    return true;
  }

  /** Ends the threads. More start if another frame comes. */
  close(): void {
    for (const thread of this.#threads.splice(0)) thread.close();
    this.#inline = undefined;
  }

  #renderHere({ format, planes, field }: Picture, plan: Plan, job: Job): void {
    if (this.#inline?.plan !== plan || (job.raw && job.raw !== this.#inline.targets.raw?.format)) {
      this.#inline = { plan, renderer: new Renderer(plan), targets: allocateTargets(plan, job.raw) };
    }
    const { renderer, targets } = this.#inline;
    const frame = { format: { ...format, fourcc: plan.fourcc }, planes, field };
    const lengths = renderer.render(frame, job, timeOf(job), { ...targets, raw: job.raw && targets.raw });
    this.#sink.deliver(job, renderingOf(job, targets, lengths));
  }

  #grow(): EncodingThread | undefined {
    // A thread that is still starting says nothing about how many are needed.
    if (this.#threads.length >= this.#mostThreads || this.#threads.at(-1)?.proven === false) return undefined;
    try {
      this.#threads.push(new EncodingThread(this.#sink, (reason) => this.#giveUpThreads(reason)));
    } catch (error) {
      this.#giveUpThreads(messageOf(error));
    }
    return this.#threads.at(-1);
  }

  #giveUpThreads(reason: string): void {
    this.#mostThreads = 0;
    this.close();
    this.#log("warning", `Encoding on the event loop, because a worker thread cannot run: ${reason}`);
  }
}
