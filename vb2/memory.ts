// The allocator interface, and the memory behind MMAP, USERPTR and DMABUF planes that the built-in allocators share.

import { allocateFromHeap, beginCpuAccess, dmabufFromMemfd, endCpuAccess } from "../ffi/dmabuf.ts";
import { EACCES, EFAULT, ErrnoError } from "../ffi/errno.ts";
import { openDescriptor } from "../ffi/files.ts";
import { libc, O_RDONLY, orThrow } from "../ffi/libc.ts";
import { Mapping, pageAlign } from "../ffi/mapping.ts";
import { closeDescriptor, createMemfd, duplicateDescriptor, isSealedMemfd } from "../ffi/memfd.ts";
import { readMemory } from "../ffi/pointers.ts";
import { type CallerProcess, localProcess } from "./caller.ts";

/** What a driver does with a plane: reads it (output), writes it (capture), or both. */
export type Access = "read" | "write" | "read-write";

/** `struct vb2_plane`: one separately addressed piece of a buffer. */
export interface Plane {
  /** `vb2_plane_vaddr`: the whole plane, without a copy. Empty while a USERPTR or DMABUF plane has no memory. */
  readonly data: Uint8Array;
  /** A new view of `data`, from `dataOffset` up to `bytesUsed`. */
  readonly payload: Uint8Array;
  /** `vb2_plane_size`: the size of the plane in bytes. */
  readonly length: number;
  /**
   * `vb2_get_plane_payload`, `vb2_set_plane_payload`: where the payload ends. The driver sets it for capture, and the
   * application for output. A value outside the plane is clamped, and reported as a mistake.
   */
  bytesUsed: number;
  /** Where the payload starts, clamped in the same way. Only multi-planar queues show it to the application. */
  dataOffset: number;
  /** `vb2_plane_cookie`: what the allocator made for this plane. */
  readonly memory: PlaneMemory | undefined;
}

/** The memory behind one plane. */
export interface PlaneMemory {
  /** The bytes that the driver works on, as many as were asked for. */
  readonly data: Uint8Array;
  /** The plane is passing to the driver. Returns 0 or a negated errno. */
  prepare?(): number;
  /** The plane is passing back with `bytesUsed` bytes to show, or 0 if cancelled. Returns 0 or a negated errno. */
  finish?(bytesUsed: number): number;
  /** `put`, `put_userptr`, `detach_dmabuf`: frees it. What the application has mapped or exported must stay valid. */
  release(): void;
}

/** Memory that the queue allocated, which applications map and export. */
export interface AllocatedMemory extends PlaneMemory {
  /** A descriptor that maps to this memory from offset 0, in whole pages. The allocator closes it. */
  readonly descriptor: number;
  /** `get_dmabuf`: returns a new descriptor for `VIDIOC_EXPBUF`. Throws `ErrnoError`. */
  export?(): number;
}

/** Memory that an application brings. */
export interface Import {
  /** The size of the plane in bytes. */
  readonly length: number;
  /** What the driver will do with it. */
  readonly access: Access;
}

/** A USERPTR plane. */
export interface PointerImport extends Import {
  /** The process that the address belongs to. */
  readonly process: CallerProcess;
  /** Where the plane starts. Nothing has checked it yet. */
  readonly address: number;
}

/** A DMABUF plane. */
export interface DescriptorImport extends Import {
  /** A dma-buf, or a memfd that cannot shrink, of at least `length` bytes. It stays open until after `release`. */
  readonly descriptor: number;
}

/** `struct vb2_mem_ops`: where a queue's memory comes from. Each method fails by throwing `ErrnoError`. */
export interface Allocator {
  /** `alloc`: makes `length` zeroed bytes for an MMAP plane, or for `read` and `write`. */
  allocate(length: number): AllocatedMemory;
  /** `get_userptr`: makes an application's memory reachable. Without this method, the queue has no USERPTR. */
  pin?(source: PointerImport): PlaneMemory;
  /** `attach_dmabuf`, `map_dmabuf`: makes a shared buffer reachable. Without this method, the queue has no DMABUF. */
  attach?(source: DescriptorImport): PlaneMemory;
}

/** A run of addresses where a driver finds a plane. */
export interface Region {
  readonly stableBytes: Uint8Array;
  close(): void;
}

/** Where an allocator puts planes. Both methods throw `ErrnoError`. */
export interface AddressSpace {
  /** True if a driver can use the application's memory in place. */
  readonly reachesApplication: boolean;
  /** Makes a private region of zeroes. */
  blank(length: number): Region;
  /** Maps the start of a descriptor's memory. */
  map(descriptor: number, length: number): Region;
}

const PROT_READ = 0x1;
const MAP_SHARED = 0x1;

let hasUdmabuf: boolean | undefined;

/**
 * Allocates an MMAP plane. So that it can be exported as a real dma-buf, it is a memfd if the system has udmabuf, and
 * otherwise comes from the system heap. With neither, it is a memfd and is exported as one. Throws `ErrnoError`.
 */
export function allocateMemory(space: AddressSpace, length: number, heap: string | undefined): AllocatedMemory {
  if (heap !== undefined || !(hasUdmabuf ??= canOpen("/dev/udmabuf"))) {
    const descriptor = allocateFromHeap(heap ?? "system", length);
    if (descriptor >= 0) return new HeapMemory(space, descriptor, length);
    if (heap !== undefined) throw new ErrnoError(descriptor, `The DMA heap "${heap}" did not give ${length} bytes`);
  }
  return new MmapMemory(space, createMemfd("videobuf2", pageAlign(length)), length);
}

function canOpen(path: string): boolean {
  const descriptor = openDescriptor(path, O_RDONLY);
  if (descriptor >= 0) closeDescriptor(descriptor);
  return descriptor >= 0;
}

class MmapMemory implements AllocatedMemory {
  readonly descriptor: number;
  readonly #length: number;
  readonly #region: Region;

  constructor(space: AddressSpace, descriptor: number, length: number) {
    this.descriptor = descriptor;
    this.#length = length;
    try {
      this.#region = space.map(descriptor, length);
    } catch (error) {
      closeDescriptor(descriptor);
      throw error;
    }
  }

  get data(): Uint8Array {
    return this.#region.stableBytes;
  }

  export(): number {
    // udmabuf refuses a descriptor that is a dma-buf already, and by default anything over 64 MB.
    const dmabuf = dmabufFromMemfd(this.descriptor, 0, this.#length);
    return dmabuf >= 0 ? dmabuf : duplicateDescriptor(this.descriptor);
  }

  release(): void {
    this.#region.close();
    closeDescriptor(this.descriptor);
  }
}

/** Heap memory is a dma-buf from the start. Once it is exported a device may share it, so CPU access is bracketed. */
class HeapMemory extends MmapMemory {
  #exported = false;

  override export(): number {
    this.#exported = true;
    return super.export();
  }

  prepare(): number {
    return this.#exported ? beginCpuAccess(this.descriptor) : 0;
  }

  finish(): number {
    return this.#exported ? endCpuAccess(this.descriptor) : 0;
  }
}

/**
 * A USERPTR plane. Inside one of our own mappings the driver works on it in place. No other memory can be pinned from
 * user space, so there the driver works on a bounce buffer, and checked copies carry the frame across.
 */
export class UserptrMemory implements PlaneMemory {
  readonly #space: AddressSpace;
  readonly #source: PointerImport;
  #mapping: Mapping | undefined;
  #direct: Uint8Array | undefined;
  #bounce: Region | undefined;

  /** Throws `ErrnoError`. */
  constructor(space: AddressSpace, source: PointerImport) {
    this.#space = space;
    this.#source = source;
    if (this.#locate()) return;
    const { process, address, length, access } = source;
    // The last byte is tried first, so that an absurd length costs no memory.
    const reachable = process.read(address + length - 1, new Uint8Array(1)) === 0
      && process.read(address, this.data) === 0
      && (access === "read" || process.write(address, this.data) === 0);
    if (reachable) return;
    this.release();
    throw new ErrnoError(EFAULT, `The application has no ${length} usable bytes at 0x${address.toString(16)}`);
  }

  get data(): Uint8Array {
    // If the mapping is closed under a working driver, the rest of the frame goes to a bounce buffer and no further.
    if (this.#direct !== undefined && !this.#mapping!.closed) return this.#direct;
    return (this.#bounce ??= this.#space.blank(this.#source.length)).stableBytes;
  }

  prepare(): number {
    if (this.#mapping !== undefined && (!this.#mapping.closed || this.#locate())) return 0;
    const { process, address, access } = this.#source;
    return access === "write" ? 0 : process.read(address, this.data);
  }

  finish(bytesUsed: number): number {
    const { process, address, access } = this.#source;
    if (bytesUsed === 0 || access === "read") return 0;
    if (this.#mapping !== undefined) return this.#mapping.closed ? -EFAULT : 0;
    const data = this.data;
    return process.write(address, bytesUsed >= data.length ? data : data.subarray(0, bytesUsed));
  }

  release(): void {
    this.#bounce?.close();
  }

  #locate(): boolean {
    const { process, address, length } = this.#source;
    const inPlace = process === localProcess && this.#space.reachesApplication;
    const mapping = this.#mapping = inPlace ? Mapping.containing(address, length) : undefined;
    this.#direct = mapping?.stableBytes.subarray(address - mapping.address, address - mapping.address + length);
    return mapping !== undefined;
  }
}

/** Maps a DMABUF plane. Throws `ErrnoError`. */
export function attachMemory(space: AddressSpace, source: DescriptorImport): PlaneMemory {
  try {
    return new DmabufMemory(source.descriptor, space.map(source.descriptor, source.length));
  } catch (error) {
    if (!(error instanceof ErrnoError) || error.errno !== EACCES) throw error;
    if (source.access === "read") return new ReadOnlyMemory(space, source);
    throw new ErrnoError(EACCES, "The dma-buf is read-only: export it with O_RDWR", { cause: error });
  }
}

class DmabufMemory implements PlaneMemory {
  readonly #region: Region;
  /** The descriptor, if it is a real dma-buf: a memfd has no caches to keep in step. */
  readonly #dmabuf: number | undefined;

  constructor(descriptor: number, region: Region) {
    this.#region = region;
    this.#dmabuf = isSealedMemfd(descriptor) ? undefined : descriptor;
  }

  get data(): Uint8Array {
    return this.#region.stableBytes;
  }

  prepare(): number {
    return this.#dmabuf === undefined ? 0 : beginCpuAccess(this.#dmabuf);
  }

  finish(): number {
    return this.#dmabuf === undefined ? 0 : endCpuAccess(this.#dmabuf);
  }

  release(): void {
    this.#region.close();
  }
}

/** A write through a view of read-only pages would kill the process, so the driver gets a copy. */
class ReadOnlyMemory extends DmabufMemory {
  readonly #address: number;
  readonly #length: number;

  constructor(space: AddressSpace, { descriptor, length }: DescriptorImport) {
    super(descriptor, space.blank(length));
    this.#length = length;
    try {
      this.#address = orThrow(libc().mmap(0, length, PROT_READ, MAP_SHARED, descriptor, 0), "mmap");
    } catch (error) {
      super.release();
      throw error;
    }
  }

  override prepare(): number {
    return super.prepare() || readMemory(this.#address, this.data);
  }

  override release(): void {
    libc().munmap(this.#address, this.#length);
    super.release();
  }
}
