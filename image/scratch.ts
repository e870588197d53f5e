import type { Size } from "../common/size.ts";
import type { Colorimetry } from "./format.ts";
import { rowBytesOf } from "./layout.ts";
import { rawFormat } from "./raw_formats.ts";
import type { Surface } from "./surface.ts";

/** Vector code reads a little past the last pixel, and JPEG planes are padded to whole blocks. */
const SPARE = 32;

/** Enough for any step of the work on a 1080p picture. */
const MOST_KEPT_BYTES = 16 << 20;

/** Holds on to something with memory, but lets the garbage collector take it between uses if that memory is large. */
export class Keeper<Value extends object> {
  #small: Value | undefined;
  #large: WeakRef<Value> | undefined;

  get value(): Value | undefined {
    return this.#small ?? this.#large?.deref();
  }

  keep(value: Value, bytes: number): void {
    this.#small = bytes <= MOST_KEPT_BYTES ? value : undefined;
    this.#large = this.#small ? undefined : new WeakRef(value);
  }
}

/** Working memory that is reused from frame to frame, and that the garbage collector may take back in between. */
export class Scratch {
  #memory: WeakRef<ArrayBuffer> | undefined;

  /** At least `size` bytes of unspecified content, valid until the next call. */
  bytes(size: number): Uint8Array {
    let memory = this.#memory?.deref();
    if (!memory || memory.byteLength < size) {
      memory = new ArrayBuffer(Math.max(size, Math.ceil(1.5 * (memory?.byteLength ?? 0))));
      this.#memory = new WeakRef(memory);
    }
    return new Uint8Array(memory, 0, size);
  }

  /** A picture whose planes each have spare columns and rows, valid until the next call. */
  surface(fourcc: string, { width, height }: Size, colorimetry: Colorimetry): Surface {
    const raw = rawFormat(fourcc)!;
    const shapes = raw.groups.map((group) => {
      const rowBytes = rowBytesOf(group, width);
      return { rowBytes, stride: Math.ceil((rowBytes + SPARE) / 64) * 64, rows: Math.ceil(height / group.down) };
    });
    const bytes = this.bytes(shapes.reduce((size, { stride, rows }) => size + stride * (rows + SPARE), 0));
    let end = 0;
    const regions = shapes.map(({ rowBytes, stride, rows }) => (
      { data: bytes.subarray(end, end += stride * (rows + SPARE)), stride, rowBytes, rows, scratch: true }
    ));
    return { fourcc, raw, width, height, top: 0, colorimetry, regions };
  }
}
