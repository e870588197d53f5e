// Memory for another thread to use. A Worker that is terminated takes its arrays with it, even in the middle of a call.

import { type Pointee, readLong, writeLong } from "./abi/struct.ts";
import { ENOMEM, ErrnoError } from "./errno.ts";
import { libc } from "./libc.ts";
import { bufferAt } from "./runtime.ts";

/** Zeroes from the C heap, for `freeNative`. Their views must never reach a user. Throws `ErrnoError`. */
export function allocateNative(size: number): Pointee {
  const address = libc().calloc(size, 1);
  if (address === 0) throw new ErrnoError(ENOMEM);
  const buffer = bufferAt(address, size);
  return { address, bytes: new Uint8Array(buffer), view: new DataView(buffer) };
}

/** Frees what `allocateNative` or `copyToNative` gave. */
export function freeNative({ address }: Pointee): void {
  libc().free(address);
}

/** A copy on the C heap, with `spare` zeroes after it. */
export function copyToNative(bytes: Uint8Array, spare = 1): Pointee {
  const copy = allocateNative(bytes.length + spare);
  copy.bytes.set(bytes);
  return copy;
}

/** A struct and its pointee on the C heap, with their pointers to the pointee turned to its copy. */
export class NativeStruct {
  readonly #bytes: Uint8Array;
  readonly #pointee: Pointee | undefined;
  readonly #pointeeOffset: number;
  readonly #copy: Pointee;
  /** The offsets of the pointers that were turned, and what they held. */
  readonly #pointers = new Map<number, number>();

  constructor(bytes: Uint8Array, pointee: Pointee | undefined) {
    this.#bytes = bytes;
    this.#pointee = pointee;
    const start = this.#pointeeOffset = Math.ceil(bytes.length / 8) * 8;
    const copy = this.#copy = copyToNative(bytes, 8 + (pointee?.bytes.length ?? 0));
    if (pointee === undefined) return;
    copy.bytes.set(pointee.bytes, start);
    // Pointers are known by their value, which works for any request. Those of packed structs are aligned to 4.
    for (let offset = 0; offset + 8 <= copy.bytes.length; offset += 4) {
      const value = readLong(copy.view, offset);
      if (value < pointee.address || value > pointee.address + pointee.bytes.length) continue;
      this.#pointers.set(offset, value);
      writeLong(copy.view, offset, this.#moved(value));
      offset += 4;
    }
  }

  /** What to pass to C. */
  get address(): number {
    return this.#bytes.length === 0 ? 0 : this.#copy.address;
  }

  /** Copies what C wrote back to the struct and its pointee, and frees the copy. */
  finish(): void {
    const { bytes, view } = this.#copy;
    for (const [offset, value] of this.#pointers) {
      if (readLong(view, offset) === this.#moved(value)) writeLong(view, offset, value);
    }
    copyBack(bytes.subarray(0, this.#pointeeOffset), this.#bytes);
    if (this.#pointee) copyBack(bytes.subarray(this.#pointeeOffset), this.#pointee.bytes);
    freeNative(this.#copy);
  }

  #moved(pointer: number): number {
    return pointer - (this.#pointee as Pointee).address + this.#copy.address + this.#pointeeOffset;
  }
}

/** Copies as much as fits, since a user may have detached or resized `target` during the call. */
function copyBack(source: Uint8Array, target: Uint8Array): void {
  if (target.length > 0) target.set(source.subarray(0, target.length));
}
