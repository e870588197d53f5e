// The three built-in allocators: videobuf2-vmalloc, videobuf2-dma-sg and videobuf2-dma-contig.

import { PROT_READ_WRITE } from "../ffi/address_ranges.ts";
import { ENOMEM, ErrnoError } from "../ffi/errno.ts";
import { libc, orThrow } from "../ffi/libc.ts";
import { Mapping, pageAlign, pageSize } from "../ffi/mapping.ts";
import { addressOf } from "../ffi/runtime.ts";
import type {
  AddressSpace,
  AllocatedMemory,
  Allocator,
  DescriptorImport,
  Plane,
  PlaneMemory,
  PointerImport,
  Region,
} from "./memory.ts";
import { allocateMemory, attachMemory, UserptrMemory } from "./memory.ts";

const MAP_SHARED_FIXED = 0x1 | 0x10;
const MAP_PRIVATE_ANONYMOUS_FIXED = 0x2 | 0x20 | 0x10;

const processSpace: AddressSpace = {
  reachesApplication: true,
  blank: (length) => Mapping.anonymous(length),
  map: (descriptor, length) => Mapping.shared(descriptor, 0, length),
};

/** What all the built-in allocators take. */
export interface AllocatorOptions {
  /** Allocates from `/dev/dma_heap/<heap>`, as for a device that needs `linux,cma` memory, instead of from memfds. */
  heap?: string;
}

/** `vb2_vmalloc_memops`: each plane is one run of addresses, anywhere in the process. */
export class VirtualAllocator implements Allocator {
  readonly #heap: string | undefined;

  /** One allocator may serve many queues. */
  constructor(options: AllocatorOptions = {}) {
    this.#heap = options.heap;
  }

  /** Makes an MMAP plane. */
  allocate(length: number): AllocatedMemory {
    return allocateMemory(processSpace, length, this.#heap);
  }

  /** Reaches a USERPTR plane: in place inside one of the library's mappings, and otherwise by copying. */
  pin(source: PointerImport): PlaneMemory {
    return new UserptrMemory(processSpace, source);
  }

  /** Maps a DMABUF plane. */
  attach(source: DescriptorImport): PlaneMemory {
    return attachMemory(processSpace, source);
  }
}

/** `vb2_dma_sg_memops`: for a driver that works through its planes page by page. */
export class ScatterGatherAllocator extends VirtualAllocator {
  readonly #lists = new WeakMap<Uint8Array, readonly Uint8Array[]>();

  /** `vb2_dma_sg_plane_desc`: the plane's page list, made once. The first and last entries may be parts of a page. */
  pages({ data }: Plane): readonly Uint8Array[] {
    if (data.length === 0) return [];
    const known = this.#lists.get(data);
    if (known !== undefined) return known;
    const size = pageSize();
    const pages = [];
    for (let start = -(addressOf(data) % size); start < data.length; start += size) {
      pages.push(data.subarray(Math.max(start, 0), start + size));
    }
    this.#lists.set(data, pages);
    return pages;
  }
}

/** The pool of a `ContiguousAllocator`. */
export interface ContiguousAllocatorOptions extends AllocatorOptions {
  /** Its size in bytes, rounded up to whole pages. */
  size: number;
}

/**
 * `vb2_dma_contig_memops`: all planes lie in one pool, which can run out and fragment. A driver can name a plane
 * by its address in the pool, as hardware does.
 */
export class ContiguousAllocator implements Allocator {
  readonly #pool: Pool;
  readonly #heap: string | undefined;

  /** One pool may serve many queues. It takes memory only while it holds planes. */
  constructor({ size, heap }: ContiguousAllocatorOptions) {
    if (!Number.isSafeInteger(size) || size <= 0) throw new RangeError(`A pool cannot have a size of ${size}`);
    this.#pool = new Pool(size);
    this.#heap = heap;
  }

  /** The whole pool. It is empty while it holds no plane. */
  get data(): Uint8Array {
    return this.#pool.bytes;
  }

  /** How many bytes are free, though perhaps not in one run. */
  get available(): number {
    return this.#pool.size - this.#pool.used;
  }

  /** `vb2_dma_contig_plane_dma_addr`: where a plane starts in `data`. Throws `RangeError` if it is not in this pool. */
  addressOf({ data }: Plane): number {
    if (data.buffer !== this.data.buffer) throw new RangeError("The plane has no memory in this pool");
    return data.byteOffset;
  }

  /** Makes an MMAP plane in the pool. */
  allocate(length: number): AllocatedMemory {
    return allocateMemory(this.#pool, length, this.#heap);
  }

  /** Gives a USERPTR plane a bounce buffer in the pool. */
  pin(source: PointerImport): PlaneMemory {
    return new UserptrMemory(this.#pool, source);
  }

  /** Maps a DMABUF plane into the pool, without a copy. */
  attach(source: DescriptorImport): PlaneMemory {
    return attachMemory(this.#pool, source);
  }
}

/**
 * One run of addresses, shared out in whole pages by first fit. Each piece has pages of its own mapped into it, so it
 * can be exported alone, and a freed buffer that is still mapped never shows the frames of its successor.
 */
class Pool implements AddressSpace {
  readonly reachesApplication = false;
  readonly size: number;
  /** The pieces in use, by rising offset. */
  #pieces: { start: number; end: number }[] = [];
  /** The pool's addresses. They are mapped only while a piece is in use, so a pool needs no closing. */
  #window: Mapping | undefined;

  constructor(size: number) {
    this.size = pageAlign(size);
  }

  get bytes(): Uint8Array {
    return this.#window?.stableBytes ?? new Uint8Array(0);
  }

  get used(): number {
    return this.#pieces.reduce((sum, { start, end }) => sum + end - start, 0);
  }

  blank(length: number): Region {
    const span = pageAlign(length);
    let start = 0;
    let position = 0;
    for (const piece of this.#pieces) {
      if (piece.start - start >= span) break;
      start = piece.end;
      position++;
    }
    if (start + span > this.size) {
      throw new ErrnoError(ENOMEM, `The pool of ${this.size} bytes has no free run of ${length}`);
    }
    const window = this.#window ??= Mapping.anonymous(this.size);
    const piece = { start, end: start + span };
    this.#pieces.splice(position, 0, piece);
    const close = (): void => {
      libc().mmap(window.address + start, span, PROT_READ_WRITE, MAP_PRIVATE_ANONYMOUS_FIXED, -1, 0);
      this.#pieces = this.#pieces.filter((other) => other !== piece);
      if (this.#pieces.length > 0) return;
      window.close();
      this.#window = undefined;
    };
    return { stableBytes: window.stableBytes.subarray(start, start + length), close };
  }

  map(descriptor: number, length: number): Region {
    const region = this.blank(length);
    const address = this.#window!.address + region.stableBytes.byteOffset;
    try {
      orThrow(libc().mmap(address, length, PROT_READ_WRITE, MAP_SHARED_FIXED, descriptor, 0), "mmap");
      return region;
    } catch (error) {
      // This also covers the hole that a refused mapping may have left.
      region.close();
      throw error;
    }
  }
}
