import type { Format, Picture, Plane } from "../../image/format.ts";
import { pictureOf } from "../../image/layout.ts";
import { rawFormat } from "../../image/raw_formats.ts";
import type { Buffer, BufferPlane } from "../queue/buffer.ts";
import { checkTimestamp, fillPadding } from "./payload.ts";

/** What goes with a filled buffer. */
export interface SubmitOptions {
  /** How many bytes of `data` you wrote. A compressed format needs it; a raw picture is always whole. */
  readonly bytesUsed?: number;
  /** In microseconds. Default: now, on CLOCK_MONOTONIC. */
  readonly timestamp?: number;
}

/** The stream that a buffer goes back to. */
export interface BufferOwner {
  submit(buffer: Buffer, timestamp: number | undefined): Promise<void>;
  putBack(buffer: Buffer): void;
}

/** One of the device's buffers, yours to fill until you submit or discard it. It still holds an earlier picture. */
export class OutputBuffer implements Picture {
  /** The layout to write in. */
  readonly format: Format;
  readonly #owner: BufferOwner;
  #buffer: Buffer | undefined;
  #planes: readonly Plane[] | undefined;

  /** Buffers come from `acquire`. @internal */
  constructor(buffer: Buffer, format: Format, owner: BufferOwner) {
    this.#buffer = buffer;
    this.format = format;
    this.#owner = owner;
  }

  /** The driver's memory, padding included. Views turn empty on `submit`. A format such as NV12M has only `planes`. */
  get data(): Uint8Array {
    const { planes } = this.#held();
    if (planes.length > 1) {
      throw new TypeError(`${this.format.fourcc} keeps its planes apart. Fill them through planes.`);
    }
    return (planes[0] as BufferPlane).bytes.subarray(0, this.format.memoryPlanes[0]?.size);
  }

  /** The colour planes, each with its stride. */
  get planes(): readonly Plane[] {
    const { planes } = this.#held();
    return this.#planes ??= pictureOf(planes.map(({ bytes }) => bytes), this.format).planes;
  }

  /** Gives the buffer to the device, when it is due. */
  async submit({ bytesUsed, timestamp }: SubmitOptions = {}): Promise<void> {
    const buffer = this.#held();
    checkTimestamp(timestamp);
    buffer.markFull(this.format);
    const [plane] = buffer.planes as [BufferPlane];
    const isRaw = rawFormat(this.format.fourcc) !== undefined;
    if (bytesUsed !== undefined || (!isRaw && !this.format.memoryPlanes[0]?.stride)) {
      if (bytesUsed === undefined || !Number.isInteger(bytesUsed) || bytesUsed < 1 || bytesUsed > plane.length) {
        throw new RangeError(`submit needs bytesUsed, a whole number from 1 to ${plane.length}, not ${bytesUsed}.`);
      }
      if (!isRaw) plane.bytesUsed = bytesUsed;
    }
    fillPadding(buffer, this.format);
    this.#giveUp(buffer);
    await this.#owner.submit(buffer, timestamp);
  }

  /** Hands the buffer back unsent. It does nothing after `submit`. */
  discard(): void {
    const buffer = this.#buffer;
    if (buffer === undefined) return;
    this.#giveUp(buffer);
    this.#owner.putBack(buffer);
  }

  /** Discards the buffer, unless it was submitted. */
  [Symbol.dispose](): void {
    this.discard();
  }

  #held(): Buffer {
    const buffer = this.#buffer;
    if (buffer !== undefined && !buffer.planes[0]?.mapping.closed) return buffer;
    throw new TypeError(
      `This buffer ${buffer ? "went with its stream, which is closed" : "was submitted or discarded"}.`,
    );
  }

  #giveUp(buffer: Buffer): void {
    this.#buffer = this.#planes = undefined;
    for (const plane of buffer.planes) plane.mapping.revoke();
  }
}
