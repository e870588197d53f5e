import type { Format, Plane } from "../image/format.ts";
import { colourPlanes, type PlaneLayout } from "../image/layout.ts";
import { joinParts } from "../image/mjpeg.ts";
import { rawFormat } from "../image/raw_formats.ts";
import type { Buffer, BufferPlane } from "./queue/buffer.ts";
import type { BaseQueue } from "./queue/queue.ts";

/** Where a frame's buffer comes from and goes back to. */
export interface BufferPool {
  readonly queue: BaseQueue;
  /** Whether views are emptied when the buffer goes back. */
  readonly revoke: boolean;
  takeBack(buffer: Buffer): void;
}

/** The memory that one or more frames show, with a count of those frames. A buffer keeps one for all its pictures. */
export class FrameMemory {
  readonly format: Format;
  /** The buffer, unless the picture has moved to memory of its own. */
  buffer: Buffer | undefined;
  holders = 0;
  closed = false;
  readonly #pool: BufferPool | undefined;
  /** The payload of each memory plane. */
  readonly #payloads: Uint8Array[] = [];
  #planes: Plane[] | undefined;
  #joined: Uint8Array | undefined;
  #layout: PlaneLayout[] | undefined;

  constructor(format: Format, source: { buffer: Buffer; pool: BufferPool } | Uint8Array[]) {
    this.format = format;
    if (Array.isArray(source)) this.#payloads = source;
    else {
      this.buffer = source.buffer;
      this.#pool = source.pool;
    }
  }

  /** The queue that `buffer` belongs to. */
  get queue(): BaseQueue | undefined {
    return this.#pool?.queue;
  }

  get data(): Uint8Array {
    const payloads = this.#currentPayloads();
    return payloads.length === 1
      ? payloads[0] as Uint8Array
      : this.#joined ??= joinParts(payloads, (size) => new Uint8Array(size));
  }

  get planes(): readonly Plane[] {
    const payloads = this.#currentPayloads();
    return this.#planes ??= this.#split(payloads);
  }

  hold(): void {
    this.holders++;
  }

  release(): void {
    const { buffer } = this;
    if (--this.holders > 0 || buffer === undefined || this.closed) return;
    const pool = this.#pool as BufferPool;
    this.#joined = undefined;
    if (pool.revoke && this.#payloads.length > 0) {
      for (const plane of buffer.planes) plane.mapping.revoke();
      this.#payloads.length = 0;
    }
    pool.takeBack(buffer);
  }

  /** A copy of the picture, in memory of its own. */
  copy(): FrameMemory {
    return new FrameMemory(this.format, this.#copyPayloads());
  }

  /** Moves the picture to memory of its own, so that its frames outlive the buffer. */
  detach(): void {
    this.#payloads.splice(0, Infinity, ...this.#copyPayloads());
    this.buffer = this.#planes = undefined;
  }

  #copyPayloads(): Uint8Array[] {
    return this.buffer?.planes.map((plane) => plane.privateBytes.slice(plane.dataOffset, plane.bytesUsed))
      ?? this.#payloads.map((payload) => payload.slice());
  }

  /** Views are made when first asked for, and kept for as long as they still fit the payload. */
  #currentPayloads(): Uint8Array[] {
    const payloads = this.#payloads;
    const planes = this.buffer?.planes;
    if (planes === undefined) return payloads;
    for (let index = 0; index < planes.length; index++) {
      const { bytes, bytesUsed, dataOffset } = planes[index] as BufferPlane;
      const view = payloads[index];
      if (view?.length === bytesUsed - dataOffset && view.byteOffset === dataOffset) continue;
      payloads[index] = bytes.subarray(dataOffset, bytesUsed);
      this.#planes = undefined;
    }
    return payloads;
  }

  #split(payloads: Uint8Array[]): Plane[] {
    const layout = this.#layout ??= colourPlanes(this.format);
    const isRaw = rawFormat(this.format.fourcc) !== undefined;
    return layout.map(({ memoryPlane, offset, size, stride }, index) => {
      const payload = payloads[memoryPlane] ?? new Uint8Array(0);
      const isLast = layout[index + 1]?.memoryPlane !== memoryPlane;
      return { data: isRaw ? payload.subarray(offset, isLast ? undefined : offset + size) : payload, stride };
    });
  }
}
