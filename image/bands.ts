// WebAssembly reaches only its own memory. So pictures pass through it in bands of rows that stay in the cache.

import type { Address, Workspace } from "./kernels.ts";
import type { Region } from "./surface.ts";

const BAND_BYTES = 1 << 15;

/** A multiple of 4, so that rows which share chroma are in one band. */
function bandRows(stride: number): number {
  return 4 * Math.ceil(BAND_BYTES / 4 / stride);
}

/** The stride for a copy of a region. Its own stride lets a band be one copy, which is worth a little padding. */
export function inputStride({ stride, rowBytes }: Region): number {
  return stride < 2 * rowBytes + 128 ? stride : rowBytes;
}

/** Copies `rows` rows from `top` on into the workspace. */
export function copyIn(space: Workspace, from: Region, top: number, rows: number, to: Address, toStride: number): void {
  const { data, stride, rowBytes } = from;
  if (stride === toStride) return space.bytes.set(data.subarray(top * stride, (top + rows) * stride), to);
  for (let at = top * stride; rows > 0; rows--, at += stride, to += toStride) {
    space.bytes.set(data.subarray(at, at + rowBytes), to);
  }
}

/** Copies `rows` rows out of the workspace, to `top` and on. A caller's padding is left as it is. */
export function copyOut(
  space: Workspace,
  from: Address,
  fromStride: number,
  to: Region,
  top: number,
  rows: number,
): void {
  const { data, stride, rowBytes } = to;
  if (fromStride === stride && (stride === rowBytes || to.scratch)) {
    return data.set(space.bytes.subarray(from, from + (rows - 1) * stride + rowBytes), top * stride);
  }
  for (let at = top * stride; rows > 0; rows--, at += stride, from += fromStride) {
    data.set(space.bytes.subarray(from, from + rowBytes), at);
  }
}

/** Brings in the rows of a plane as they are asked for, from the top down. */
export class InputBand {
  readonly stride: number;
  readonly #space: Workspace;
  readonly #region: Region;
  readonly #address: Address;
  readonly #rows: number;
  #top: number;

  constructor(space: Workspace, region: Region) {
    this.#space = space;
    this.#region = region;
    this.stride = inputStride(region);
    this.#rows = bandRows(this.stride);
    this.#top = -this.#rows;
    this.#address = space.reserve(this.#rows * this.stride);
  }

  /** Where row `y` is. */
  row(y: number): Address {
    if (y >= this.#top + this.#rows) {
      this.#top = y - y % this.#rows;
      const rows = Math.min(this.#rows, this.#region.rows - this.#top);
      copyIn(this.#space, this.#region, this.#top, rows, this.#address, this.stride);
    }
    return this.#address + (y - this.#top) * this.stride;
  }
}

/** Gathers the rows of a plane, which must be written in order, since a kernel runs over into the next. */
export class OutputBand {
  readonly #space: Workspace;
  readonly #region: Region;
  readonly #stride: number;
  readonly #address: Address;
  readonly #rows: number;
  #top = 0;

  constructor(space: Workspace, region: Region) {
    this.#space = space;
    this.#region = region;
    this.#stride = region.scratch ? region.stride : region.rowBytes;
    this.#rows = bandRows(this.#stride);
    this.#address = space.reserve(this.#rows * this.#stride);
  }

  /** Where to write row `y`. */
  row(y: number): Address {
    if (y >= this.#top + this.#rows) this.flush();
    return this.#address + (y - this.#top) * this.#stride;
  }

  /** Copies out what has been gathered. Call it after the last row. */
  flush(): void {
    const rows = Math.min(this.#rows, this.#region.rows - this.#top);
    copyOut(this.#space, this.#address, this.#stride, this.#region, this.#top, rows);
    this.#top += rows;
  }
}
