import { Mp4Muxer, type Mp4Sample } from "./mp4.ts";
import type { Container, Output, Sample } from "./output.ts";

/** Microseconds of pictures in a fragment, which is about what a crash loses. */
const FRAGMENT_LENGTH = 250_000;

type Held = Omit<Mp4Sample, "duration">;

/** Writes H.264 or HEVC as fragmented MP4, which plays however early it ends. */
export class Mp4Writer implements Container {
  readonly #output: Output;
  #muxer: Mp4Muxer | undefined;
  /** The pictures of the next fragment. */
  #fragment: Held[] = [];
  /** The latest picture, and the B-frames since, which are shown before it. The earliest ends the fragment's time. */
  #group: Held[] = [];

  constructor(output: Output) {
    this.#output = output;
  }

  get held(): number {
    return this.#fragment.length + this.#group.length;
  }

  async write({ format, planes, time, keyFrame }: Sample): Promise<void> {
    const data = new Uint8Array(planes[0]!.data);
    if (this.#muxer === undefined) {
      this.#muxer = await Mp4Muxer.create(data, format);
      if ((format.field ?? "none") !== "none") {
        this.#output.warn("field", "MP4 cannot state the field order. Use .mkv.");
      }
    }
    if (time > (this.#group[0]?.time ?? Infinity)) await this.#endGroup();
    this.#group.push({ data, time, keyFrame });
  }

  async finish(end: number): Promise<void> {
    await this.#endGroup();
    await this.#flush(end);
  }

  async #endGroup(): Promise<void> {
    const start = earliest(this.#group);
    if (this.#group[0]?.keyFrame || start - earliest(this.#fragment) >= FRAGMENT_LENGTH) await this.#flush(start);
    this.#fragment.push(...this.#group.splice(0));
  }

  /** Pictures are decoded at the times at which they are shown, in sorted order. */
  async #flush(end: number): Promise<void> {
    const held = this.#fragment.splice(0);
    if (held.length === 0) return;
    const times = [...held.map(({ time }) => time).sort((a, b) => a - b), end];
    const samples = held.map((sample, index) => ({
      ...sample,
      duration: Math.max(0, times[index + 1]! - times[index]!),
    }));
    const header = this.#output.bytes === 0 ? [this.#muxer!.header] : [];
    await this.#output.append([...header, this.#muxer!.fragment(samples)], samples.length);
  }
}

function earliest(samples: readonly Held[]): number {
  return Math.min(...samples.map(({ time }) => time));
}
