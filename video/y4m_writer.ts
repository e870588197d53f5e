import type { Format } from "../image/format.ts";
import type { Container, Output, Sample } from "./output.ts";
import { planarTarget, RawPacker } from "./raw_packer.ts";
import { FRAME_LINE, y4mHeader } from "./y4m.ts";

/** How far, in frames, the file may run from real time. More than a half, so that jitter repeats and drops nothing. */
const TOLERANCE = 0.75;
/** Where no rate is stated, it is measured over this many frames, or over a second. */
const MEASURED_FRAMES = 9;
/** Filling a gap may take this many milliseconds, or as long as the gap itself. */
const PATIENCE = 2000;

/** Y4M has one rate and no timestamps, so it keeps time by repeating or leaving out frames. */
export class Y4mWriter implements Container {
  readonly #output: Output;
  readonly #packer: RawPacker;
  readonly #mostFrames: number;
  readonly #signal: AbortSignal | undefined;
  #fps: number | undefined;
  #keepsTime = true;
  /** Frames that wait for the rate to be measured. */
  readonly #waiting: { bytes: Uint8Array; time: number }[] = [];
  /** The last frame written, and memory for the next. */
  #previous: Uint8Array | undefined;
  #spare: Uint8Array | undefined;

  constructor(
    output: Output,
    first: Format,
    { fps, frames, signal }: { fps?: number; frames?: number; signal?: AbortSignal },
  ) {
    this.#output = output;
    this.#packer = new RawPacker(first, planarTarget(first), output);
    this.#fps = fps;
    this.#mostFrames = frames ?? Infinity;
    this.#signal = signal;
    const { encoding } = this.#packer.format.colorimetry;
    if (encoding === "bt601") return;
    output.warn(
      "colour",
      `Y4M cannot state that the colours are ${encoding}, so players will show them wrongly. Use .mkv, or give `
        + `ffmpeg -vf scale=in_color_matrix=${encoding}.`,
    );
  }

  get held(): number {
    return this.#waiting.length;
  }

  async write(sample: Sample): Promise<void> {
    const bytes = this.#packer.pack(sample, this.#spare);
    if (bytes === undefined) return;
    this.#spare = undefined;
    if (this.#fps !== undefined) return await this.#place(bytes, sample.time);
    this.#waiting.push({ bytes, time: sample.time });
    if (this.#waiting.length >= MEASURED_FRAMES || sample.time >= 1e6) await this.#measure();
  }

  async finish(end: number): Promise<void> {
    if (this.#fps === undefined) await this.#measure();
    await this.#repeatUntil(end);
  }

  /** The rate is that of the median gap, which lost frames do not move. */
  async #measure(): Promise<void> {
    const frames = this.#waiting.splice(0);
    const gaps = frames.slice(1).map(({ time }, index) => time - frames[index]!.time).sort((a, b) => a - b);
    const fps = gaps.length > 0 ? 1e6 / gaps[gaps.length - 1 >> 1]! : 30;
    this.#fps = Math.abs(Math.round(fps) / fps - 1) < 0.02 ? Math.round(fps) : Number(fps.toPrecision(3));
    for (const { bytes, time } of frames) await this.#place(bytes, time);
  }

  async #place(bytes: Uint8Array, time: number): Promise<void> {
    await this.#repeatUntil(time);
    if (this.#lag(time) < -TOLERANCE) {
      this.#spare = bytes;
      return this.#output.leaveOut(`that came faster than the file's ${Number(this.#fps!.toFixed(2))} fps`);
    }
    if (this.#output.frames >= this.#mostFrames) return;
    const header = this.#previous === undefined ? [y4mHeader(this.#packer.format, this.#fps!)] : [];
    await this.#output.append([...header, FRAME_LINE, bytes], 1);
    [this.#spare, this.#previous] = [this.#previous, bytes];
  }

  /** How many frames the file is behind at this time. */
  #lag(time: number): number {
    return this.#keepsTime ? time * this.#fps! / 1e6 - this.#output.frames : 0;
  }

  async #repeatUntil(time: number): Promise<void> {
    const deadline = performance.now() + Math.max(PATIENCE, 1000 * this.#lag(time) / this.#fps!);
    while (this.#previous !== undefined && this.#lag(time) >= TOLERANCE && this.#output.frames < this.#mostFrames) {
      if (this.#signal?.aborted) return;
      await this.#output.append([FRAME_LINE, this.#previous], 1);
      this.#output.repeated++;
      if (performance.now() < deadline) continue;
      // Each gap would be longer than the one before, until the file held nothing but repeats.
      this.#keepsTime = false;
      this.#output.warn(
        "speed",
        "The output is too slow for Y4M to keep time, so from here on the file plays too fast. Use .mkv.",
      );
    }
  }
}
