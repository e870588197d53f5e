import { isCompressed, isJpeg } from "../../image/mod.ts";
import { findCodec, type Frame } from "../../mod.ts";
import { type Log, messageOf } from "../log.ts";
import type { CameraOptions } from "../options.ts";
import { CpuEncoder } from "./cpu_encoder.ts";
import { DeviceEncoder } from "./device_encoder.ts";
import type { Job, JobSink, Rendering } from "./job.ts";
import type { Plan } from "./plan.ts";

/** Gets JPEG out of a camera's frames in the cheapest way that works: as they are, by a mem2mem device, or by the CPU. */
export class Transcoder implements JobSink {
  /** Frames that were encoded, and frames that were left out because the encoder could not keep up. */
  readonly totals = { encoded: 0, skipped: 0 };
  readonly #options: CameraOptions;
  readonly #sink: JobSink;
  readonly #log: Log;
  readonly #cpu: CpuEncoder;
  #plan: Plan | undefined;
  #device: DeviceEncoder | undefined;
  #newest = 0;

  constructor(options: CameraOptions, sink: JobSink, log: Log) {
    this.#options = options;
    this.#sink = sink;
    this.#log = log;
    this.#cpu = new CpuEncoder(this, log, options.workers);
  }

  /** ustreamer's name for what makes the streamed pictures now. */
  get type(): "CPU" | "HW" | "M2M-IMAGE" {
    if (this.#plan !== undefined && isCompressed(this.#plan.fourcc) && !this.#plan.editsStream) return "HW";
    return this.#device?.session === undefined ? "CPU" : "M2M-IMAGE";
  }

  /** Gets ready for frames of another format. */
  expect(plan: Plan): void {
    const { encoder = "auto" } = this.#options;
    void this.#closeDevice();
    this.#plan = plan;
    const triesDevice = !isCompressed(plan.fourcc) && !plan.editsStream && encoder !== "cpu" && encoder !== "camera";
    if (triesDevice) this.#device = this.#openDevice(plan, encoder);
  }

  /** Starts on a frame of the expected format, which the caller may release at once. */
  push(frame: Frame, job: Job): void {
    try {
      const plan = this.#plan!;
      const rest = isJpeg(plan.fourcc) ? this.#passThrough(frame, plan, job) : this.#giveToDevice(frame, job);
      if (rest !== undefined && !this.#cpu.submit(frame, plan, rest)) this.totals.skipped++;
    } catch (error) {
      this.fail(error);
    }
  }

  deliver(job: Job, rendering: Rendering): void {
    if (job.stream || job.snapshot) this.totals.encoded++;
    // Threads can overtake each other, and time must not run backwards on screen.
    const overtaken = job.stream && job.grabbed < this.#newest;
    if (overtaken) this.totals.skipped++;
    else if (job.stream) this.#newest = job.grabbed;
    this.#sink.deliver(job, overtaken ? { ...rendering, stream: undefined } : rendering);
  }

  fail(error: unknown): void {
    this.#sink.fail(error);
  }

  /** Lets go of threads and devices, until the next `expect`. */
  reset(): Promise<void> {
    this.#cpu.close();
    return this.#closeDevice();
  }

  /** Delivers a JPEG frame where it needs no editing, and returns what is left of the job. */
  #passThrough({ data }: Frame, { editsStream, editsSnapshot }: Plan, job: Job): Job | undefined {
    const stream = job.stream && editsStream;
    const snapshot = job.snapshot && editsSnapshot;
    if (stream !== job.stream || snapshot !== job.snapshot) {
      this.#sink.deliver(job, {
        stream: job.stream && !stream ? data : undefined,
        snapshot: job.snapshot && !snapshot ? data : undefined,
      });
    }
    return stream || snapshot || job.raw ? { ...job, stream, snapshot } : undefined;
  }

  /** Gives a raw frame to the mem2mem encoder if there is one, and returns what is left of the job. */
  #giveToDevice(frame: Frame, job: Job): Job | undefined {
    const device = this.#device;
    if (device === undefined || !(job.stream || job.snapshot)) return job;
    if (device.hasRoom(job.grabbed)) device.submit(frame, job);
    else if (device.session !== undefined) this.totals.skipped++;
    return job.raw && { ...job, stream: false, snapshot: false };
  }

  #openDevice({ format: { fourcc: from, visible: { width, height } }, quality }: Plan, choice: string): DeviceEncoder {
    return new DeviceEncoder({
      async find(): Promise<string | undefined> {
        if (choice !== "auto" && choice !== "m2m") return choice;
        return await findCodec({ from, to: "JPEG" }) ?? await findCodec({ from, to: "MJPG" });
      },
      async openSession(device) {
        const format = (await device.fourccsAsync("capture")).find(isJpeg) ?? "JPEG";
        const session = await device.encoderAsync({
          from: { format: from, width, height },
          to: { format },
          revoke: false,
        });
        const { controls } = session;
        if (await controls.hasAsync("compression_quality")) await controls.setAsync("compression_quality", quality);
        return session;
      },
      deliver: ({ data }, job) => {
        if (job === undefined) return;
        this.deliver(job, { stream: job.stream ? data : undefined, snapshot: job.snapshot ? data : undefined });
      },
      onBroken: (error) => {
        this.#device = undefined;
        if (error === undefined && choice === "auto") return;
        const reason = messageOf(error ?? `no mem2mem device makes JPEG from ${from}`);
        this.#log("warning", `Encoding on the CPU instead: ${reason}`);
      },
    });
  }

  async #closeDevice(): Promise<void> {
    const device = this.#device;
    this.#device = undefined;
    await device?.close();
  }
}
