import { blankingArguments, blankRange, PROT_READ_WRITE, returnRange, takeRange } from "./address_ranges.ts";
import { EINVAL, ErrnoError } from "./errno.ts";
import { libc, orErrno, orThrow } from "./libc.ts";
import { bufferAt } from "./runtime.ts";
import { atThreadEnd } from "./thread_end.ts";

const MAP_SHARED = 0x1;
const MAP_PRIVATE_ANONYMOUS = 0x22;
const MREMAP_MAYMOVE_FIXED = 0x3;
const NO_BYTES: Uint8Array = new Uint8Array(0);
/** Nothing tells when an escaped view is done with, so its memory is never freed. This much of that is borne. */
const ABANDON_LIMIT = 64 << 20;

const live = new Set<Mapping>();
let abandoned = 0;

/** Where a shared mapping's memory comes from. */
interface Source {
  readonly descriptor: number;
  readonly offset: number;
}

/** Whether escaped views have cost so much memory that no more should be risked. */
export function tooManyEscaped(): boolean {
  return abandoned >= ABANDON_LIMIT;
}

/** The size of a memory page. */
export function pageSize(): number {
  return libc().getpagesize();
}

/** Rounds a length up to whole pages. */
export function pageAlign(length: number): number {
  const size = pageSize();
  return Math.ceil(length / size) * size;
}

/** Native memory that JavaScript can view. No view of it can fault, however long it is kept. */
export class Mapping {
  /** Its size in bytes. */
  readonly length: number;
  readonly #source: Source | undefined;
  #address: number;
  #bytes: Uint8Array = NO_BYTES;
  #stableBytes: Uint8Array = NO_BYTES;
  #closed = false;
  /** Whether a view of the present range could not be revoked. */
  #escaped = false;
  /** Whether closing left such a view a copy. */
  #leftCopy = false;
  #withdraw: () => void;
  #pins = 0;

  private constructor(length: number, source?: Source) {
    this.length = length;
    this.#source = source;
    this.#address = newRange(length, source);
    this.#withdraw = this.#blankAtThreadEnd();
    live.add(this);
  }

  /** Page-aligned zeroes. Throws `ErrnoError`. */
  static anonymous(length: number): Mapping {
    if (!Number.isSafeInteger(length) || length <= 0) throw new ErrnoError(EINVAL, `Cannot map ${length} bytes`);
    return new Mapping(length);
  }

  /** A shared, writable mapping of a descriptor whose size cannot shrink. Throws `ErrnoError`. */
  static shared(descriptor: number, offset: number, length: number): Mapping {
    return new Mapping(length, { descriptor, offset });
  }

  /** The open mapping that holds all of these bytes, if there is one. */
  static containing(address: number, length: number): Mapping | undefined {
    for (const mapping of live) {
      if (address >= mapping.address && address + length <= mapping.address + mapping.length) return mapping;
    }
    return undefined;
  }

  /** Whether a buffer is the one behind some mapping's `bytes`. */
  static lends(buffer: ArrayBufferLike): boolean {
    for (const mapping of live) if (mapping.#bytes !== NO_BYTES && mapping.#bytes.buffer === buffer) return true;
    return false;
  }

  /** Where the memory starts. Only `relocate` changes it. */
  get address(): number {
    return this.#address;
  }

  /** Whether `close` was called. */
  get closed(): boolean {
    return this.#closed;
  }

  /** The whole memory: the same array until `revoke`, and empty once closed. Made on demand, which is slow on Bun. */
  get bytes(): Uint8Array {
    if (this.#bytes.length === 0) {
      this.revoke();
      this.#bytes = this.#createView();
    }
    return this.#bytes;
  }

  /** Like `bytes`, but for a second party, such as a virtual driver: `revoke` leaves it alone. */
  get stableBytes(): Uint8Array {
    if (this.#stableBytes.length === 0) this.#stableBytes = this.#createView();
    return this.#stableBytes;
  }

  /**
   * Empties every view made from `bytes` so far. The memory stays as it is. Returns false if a view has escaped: its
   * buffer was transferred, or native I/O holds it.
   */
  revoke(): boolean {
    if (this.#bytes !== NO_BYTES && !detach(this.#bytes)) this.#escaped = true;
    this.#bytes = NO_BYTES;
    return !this.#escaped;
  }

  /**
   * Moves to a new address, and leaves escaped views a private copy of what they show now. The descriptor that was
   * mapped must still be open. Throws `ErrnoError`.
   */
  relocate(): void {
    if (this.#closed) return;
    const address = newRange(this.length, this.#source);
    if (this.#source === undefined) copyMemory(this.#address, address, this.length);
    try {
      this.unshare();
    } catch (error) {
      returnRange(address, this.length);
      throw error;
    }
    this.#revokeAll();
    abandoned += this.length;
    this.#withdraw();
    this.#address = address;
    this.#withdraw = this.#blankAtThreadEnd();
    this.#escaped = false;
  }

  /** Puts a private copy in place of the shared memory, under the views that there are. Throws `ErrnoError`. */
  unshare(): void {
    if (this.#closed || this.#source === undefined) return;
    const copy = orThrow(libc().mmap(0, this.length, PROT_READ_WRITE, MAP_PRIVATE_ANONYMOUS, -1, 0), "mmap");
    copyMemory(this.#address, copy, this.length);
    moveOver(copy, this.#address, this.length);
  }

  /** Undoes `unshare`. The descriptor that was mapped must still be open. Throws `ErrnoError`. */
  share(): void {
    if (this.#closed || this.#source === undefined) return;
    moveOver(mapAnywhere(this.length, this.#source), this.#address, this.length);
  }

  /** Keeps the views of `stableBytes` whole, even through `close`, until the returned function is called once. */
  pin(): () => void {
    this.#pins++;
    return () => {
      if (--this.#pins === 0 && this.#closed) this.#giveUpRange();
    };
  }

  /** Empties the views and lets go of the memory at once. An escaped view keeps a copy, within a limit. Repeatable. */
  close(): void {
    if (this.#closed) return;
    if (this.#pins === 0) this.#revokeAll();
    else this.revoke();
    const keepsCopy = this.#escaped && !tooManyEscaped();
    if ((keepsCopy || this.#pins > 0) && this.#tryUnshare() && keepsCopy) {
      abandoned += this.length;
      this.#leftCopy = true;
    }
    this.#closed = true;
    live.delete(this);
    if (this.#pins === 0) this.#giveUpRange();
  }

  /** Closes the mapping. */
  [Symbol.dispose](): void {
    this.close();
  }

  #createView(): Uint8Array {
    return this.#closed ? NO_BYTES : new Uint8Array(bufferAt(this.#address, this.length));
  }

  /** A mapping holds its device open, and would go on doing so after its Worker. */
  #blankAtThreadEnd(): () => void {
    return atThreadEnd([["mmap", ...blankingArguments(this.#address, this.length)]]);
  }

  #revokeAll(): void {
    this.revoke();
    if (this.#stableBytes !== NO_BYTES && !detach(this.#stableBytes)) this.#escaped = true;
    this.#stableBytes = NO_BYTES;
  }

  #tryUnshare(): boolean {
    try {
      this.unshare();
      return true;
    } catch {
      return false;
    }
  }

  #giveUpRange(): void {
    this.#withdraw();
    this.#revokeAll();
    if (!this.#escaped) returnRange(this.#address, this.length);
    else if (!this.#leftCopy) blankRange(this.#address, this.length);
  }
}

function mapAnywhere(length: number, { descriptor, offset }: Source): number {
  return orThrow(libc().mmap(0, length, PROT_READ_WRITE, MAP_SHARED, descriptor, offset), "mmap");
}

/** Memory is mapped elsewhere and then moved, because a refused MAP_FIXED leaves a hole under old views. */
function moveOver(staged: number, address: number, length: number): void {
  const span = pageAlign(length);
  const moved = orErrno(libc().mremap(staged, span, span, MREMAP_MAYMOVE_FIXED, address));
  if (moved >= 0) return;
  libc().munmap(staged, length);
  throw new ErrnoError(moved, "The mapping could not be moved into place");
}

function newRange(length: number, source: Source | undefined): number {
  const address = takeRange(length);
  try {
    if (source !== undefined) moveOver(mapAnywhere(length, source), address, length);
    return address;
  } catch (error) {
    returnRange(address, length);
    throw error;
  }
}

function copyMemory(from: number, to: number, length: number): void {
  new Uint8Array(bufferAt(to, length)).set(new Uint8Array(bufferAt(from, length)));
}

/** Returns false if the memory is still in reach through the view's buffer, or through one that it was moved to. */
function detach(view: Uint8Array): boolean {
  const buffer = view.buffer as ArrayBuffer;
  try {
    // While native I/O holds a buffer, Bun copies it here and leaves it attached.
    buffer.transfer(0);
    return buffer.detached;
  } catch {
    return false;
  }
}
