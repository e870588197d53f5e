import { tooManyEscaped } from "../ffi/mapping.ts";
import { guardNodeStreams } from "../ffi/node_streams.ts";
import type { Format, Picture, Plane } from "../image/format.ts";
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
  /** Whether one of its views could not be revoked, after which frames show copies. */
  readonly escaped: boolean;
  takeBack(buffer: Buffer): void;
  /** Hears of a view of this plane that could not be revoked, before its buffer is taken back. */
  noteEscape(plane: BufferPlane): void;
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
  /** Whether those are copies, though there is a buffer. */
  #copied = false;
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
      for (const plane of buffer.planes) if (!plane.mapping.revoke()) pool.noteEscape(plane);
      this.#payloads.length = 0;
      this.#copied = false;
    }
    pool.takeBack(buffer);
  }

  /** The picture in views that users never see. They are good until the memory is released, or else unpinned. */
  privatePicture(): Picture {
    return { format: this.format, planes: this.#split(this.#privatePayloads()) };
  }

  /** The payload, in new memory. */
  copyBytes(): Uint8Array<ArrayBuffer> {
    return joinParts(this.#privatePayloads(), (size) => new Uint8Array(size));
  }

  /** Holds the memory and keeps `privatePicture` whole, even if its stream closes, until the result is called. */
  pin(): () => void {
    const unpins = this.buffer?.planes.map(({ mapping }) => mapping.pin()) ?? [];
    this.hold();
    return () => {
      for (const unpin of unpins) unpin();
      this.release();
    };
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
    return this.#privatePayloads().map((payload) => payload.slice());
  }

  #privatePayloads(): Uint8Array[] {
    // The user may have drawn on the copies, or given them away.
    if (this.buffer === undefined || (this.#copied && this.#payloads.every(({ length }) => length > 0))) {
      return this.#payloads;
    }
    return this.buffer.planes.map((plane) => plane.privateBytes.subarray(plane.dataOffset, plane.bytesUsed));
  }

  /** Views are made when first asked for, and kept for as long as they still fit the payload. */
  #currentPayloads(): Uint8Array[] {
    const payloads = this.#payloads;
    const planes = this.buffer?.planes;
    if (planes === undefined) return payloads;
    const pool = this.#pool as BufferPool;
    if (payloads.length === 0) {
      guardNodeStreams();
      this.#copied = pool.revoke && (pool.escaped || tooManyEscaped());
    }
    for (let index = 0; index < planes.length; index++) {
      const plane = planes[index] as BufferPlane;
      const { bytesUsed, dataOffset } = plane;
      const bytes = this.#copied ? undefined : plane.bytes;
      const view = payloads[index];
      if (view?.length === bytesUsed - dataOffset && (!bytes || view.byteOffset === dataOffset)) continue;
      payloads[index] = bytes?.subarray(dataOffset, bytesUsed) ?? plane.privateBytes.slice(dataOffset, bytesUsed);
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
