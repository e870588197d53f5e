// A buffer and its planes: `struct vb2_buffer`, and how a buffer gets, synchronises and loses its memory.

import { type Pointee, readLong } from "../ffi/abi/struct.ts";
import * as abi from "../ffi/abi/video.ts";
import { isDmabuf } from "../ffi/dmabuf.ts";
import { EFAULT, EINVAL } from "../ffi/errno.ts";
import { Mapping } from "../ffi/mapping.ts";
import { closeDescriptor, isSealedMemfd } from "../ffi/memfd.ts";
import { allocatePointee } from "../ffi/pointers.ts";
import { syscall } from "../ffi/syscall.ts";
import type { Callbacks, PlaneLayout } from "./callbacks.ts";
import { type CallerProcess, localProcess } from "./caller.ts";
import type { Access, AllocatedMemory, Allocator, Plane, PlaneMemory } from "./memory.ts";
import type { Settings } from "./options.ts";
import type { MediaRequest, RequestObject } from "./request.ts";
import type { BufferOutcome, BufferState, VideoBuffer } from "./types.ts";

const { V4L2_BUF_FLAG_TIMECODE, V4L2_BUF_FLAG_TSTAMP_SRC_MASK, V4L2_MEMORY_USERPTR } = abi;
const NO_BYTES: Uint8Array = new Uint8Array(0);

/** `VB2_BUF_STATE_*`. Numbers are cheaper to store and compare than the names that drivers see. */
export const State = { DEQUEUED: 0, IN_REQUEST: 1, PREPARING: 2, QUEUED: 3, ACTIVE: 4, DONE: 5, ERROR: 6 } as const;
export type State = typeof State[keyof typeof State];
const STATE_NAMES = ["dequeued", "in-request", "preparing", "queued", "active", "done", "error"] as const;

/** The flags that say how a frame was coded. */
export const FRAME_FLAGS: number = abi.V4L2_BUF_FLAG_KEYFRAME | abi.V4L2_BUF_FLAG_PFRAME | abi.V4L2_BUF_FLAG_BFRAME;

/** What a buffer needs of the queue's core. */
interface Parent {
  readonly queue: VideoBuffer["queue"];
  readonly settings: Settings;
  readonly callbacks: Callbacks;
  readonly memory: number;
  bufferDone(buffer: Buffer, outcome: BufferOutcome): void;
}

/** A plane, with the bookkeeping that `Plane` hides from drivers. */
export class BufferPlane implements Plane {
  length = 0;
  /** `bytesUsed` and `dataOffset`, for the queue to set without the clamp. */
  payloadEnd = 0;
  payloadStart = 0;
  /** The union `m`: the offset, address or descriptor by which the application knows the memory. */
  m = 0;
  // What the application last said. It takes effect when the buffer is prepared, which a request puts off.
  userBytesUsed = 0;
  userDataOffset = 0;
  userLength = 0;
  userM = 0;
  memory: PlaneMemory | undefined = undefined;
  /** The same as `memory`, for an MMAP plane. */
  allocation: AllocatedMemory | undefined = undefined;
  /** Our own descriptor for an attached dma-buf, or -1. */
  dmabuf = -1;
  readonly dmabufFile: FileStatus = new FileStatus();
  readonly minLength: number;
  readonly allocator: Allocator;
  /** Reports the first payload that is clamped. Later ones would only repeat it at the frame rate. */
  #warn: ((problem: string) => void) | undefined;

  constructor({ size, allocator }: PlaneLayout, warn: (problem: string) => void) {
    this.minLength = this.length = size;
    this.allocator = allocator;
    this.#warn = warn;
  }

  get data(): Uint8Array {
    return this.memory === undefined ? NO_BYTES : this.memory.data;
  }

  get payload(): Uint8Array {
    return this.data.subarray(this.payloadStart, this.payloadEnd);
  }

  get bytesUsed(): number {
    return this.payloadEnd;
  }

  set bytesUsed(value: number) {
    this.payloadEnd = value >= 0 && value <= this.length ? value : this.#clamp("bytesUsed", value);
  }

  get dataOffset(): number {
    return this.payloadStart;
  }

  set dataOffset(value: number) {
    this.payloadStart = value >= 0 && value <= this.length ? value : this.#clamp("dataOffset", value);
  }

  #clamp(name: string, value: number): number {
    const warn = this.#warn;
    this.#warn = undefined;
    warn?.(`${name} to ${value}, but the plane has ${this.length} bytes`);
    return value > 0 ? this.length : 0;
  }
}

/** A buffer, with the bookkeeping that `VideoBuffer` hides from drivers. Numeric results are 0 or a negated errno. */
export class Buffer implements VideoBuffer {
  // `declare` keeps a field from starting as undefined, which lets V8 skip its checks on each use.
  declare readonly queue: VideoBuffer["queue"];
  declare readonly index: number;
  declare readonly planes: readonly [BufferPlane, ...BufferPlane[]];
  /** `planes[0]`, without the checks of an array. */
  declare readonly firstPlane: BufferPlane;
  declare private readonly core: Parent;
  timestamp = 0;
  sequence = 0;
  flags = 0;
  field = 0;
  held = false;
  driverData: unknown = undefined;
  request: MediaRequest | undefined = undefined;

  stateCode: State = State.DEQUEUED;
  previous: Buffer | undefined = undefined;
  next: Buffer | undefined = undefined;
  /** `initBuffer` has succeeded, and `cleanupBuffer` is still to come. */
  initialized = false;
  /** `prepareBuffer` has succeeded, and `finishBuffer` is still to come. */
  prepared = false;
  /** The memory of some plane has a `prepare` or `finish` method. */
  needsSync = false;
  /** The timestamp came from an output buffer, so `findBuffer` may match it. */
  copiedTimestamp = false;
  /** A mem2mem driver has taken the buffer off its ready list. */
  taken = false;
  /** The process whose addresses or descriptors the planes' `userM` holds. */
  process: CallerProcess = localProcess;
  /** `req_obj`: the buffer's part in `request`, until the driver has finished the buffer. */
  requestObject: RequestObject | undefined = undefined;
  requestFd = -1;
  /** Few buffers ever have a timecode, so it is made on first use. */
  storedTimecode: abi.v4l2_timecode | undefined = undefined;
  /** The application's mappings of any plane. Every ioctl asks `mapped`, so the newest open one is kept at hand. */
  #mappings: Mapping[] = [];
  #newestMapping: Mapping | undefined = undefined;

  constructor(core: Parent, index: number, layout: readonly PlaneLayout[]) {
    this.core = core;
    this.queue = core.queue;
    this.index = index;
    this.planes = layout.map((plane, number) =>
      new BufferPlane(plane, (problem) => {
        core.callbacks.report("bad-payload", `in plane ${number} of buffer ${index}, the driver set ${problem}`);
      })
    ) as [BufferPlane, ...BufferPlane[]];
    this.firstPlane = this.planes[0];
  }

  get state(): BufferState {
    return STATE_NAMES[this.stateCode];
  }

  get timecode(): abi.v4l2_timecode {
    return this.storedTimecode ??= new abi.v4l2_timecode();
  }

  get mapped(): boolean {
    const newest = this.#newestMapping;
    return newest !== undefined && (!newest.closed || this.#findOpenMapping());
  }

  done(outcome: BufferOutcome = "done"): void {
    this.core.bufferDone(this, outcome);
  }

  copyMetadata(source: VideoBuffer, frameFlags = false): void {
    const mask = V4L2_BUF_FLAG_TIMECODE | V4L2_BUF_FLAG_TSTAMP_SRC_MASK | (frameFlags ? FRAME_FLAGS : 0);
    this.timestamp = source.timestamp;
    this.copiedTimestamp = true;
    this.field = source.field;
    this.flags = this.flags & ~mask | source.flags & mask;
    if (source.flags & V4L2_BUF_FLAG_TIMECODE) this.timecode.bytes.set(source.timecode.bytes);
  }

  /** Maps a plane for the application. The driver has a mapping of its own, so either can outlive the other. */
  map(plane: BufferPlane, length: number): Mapping {
    const mapping = Mapping.shared(plane.allocation!.descriptor, 0, length);
    this.#mappings = [...this.#mappings.filter(({ closed }) => !closed), mapping];
    return this.#newestMapping = mapping;
  }

  /** `__vb2_buf_mem_alloc`: gives an MMAP buffer its memory. After a failure, `releaseMemory` must follow. */
  allocateMemory(): number {
    try {
      for (const plane of this.planes) plane.memory = plane.allocation = plane.allocator.allocate(plane.length);
    } catch (error) {
      return this.core.callbacks.errnoOf("the allocator", error);
    }
    return 0;
  }

  /** Gives a USERPTR or DMABUF buffer its memory, which is kept for as long as the application names the same. */
  importMemory(): number {
    const { callbacks, memory, settings: { bidirectional, output } } = this.core;
    const access = bidirectional ? "read-write" : output ? "read" : "write";
    try {
      return memory === V4L2_MEMORY_USERPTR ? this.#prepareUserptr(access) : this.#prepareDmabuf(access);
    } catch (error) {
      return callbacks.errnoOf("the allocator", error);
    }
  }

  /** Calls `initBuffer`, for memory that is new. */
  initialize(): number {
    const result = this.core.callbacks.call("initBuffer", this);
    this.initialized = result === 0;
    this.needsSync = this.planes.some(({ memory }) => (memory!.prepare ?? memory!.finish) !== undefined);
    return result;
  }

  /** `__vb2_buf_mem_prepare`: passes every plane's memory to the driver, or none. */
  prepareMemory(): number {
    if (this.flags & abi.V4L2_BUF_FLAG_NO_CACHE_CLEAN) return 0;
    for (let ready = 0; ready < this.planes.length; ready++) {
      const result = this.#sync(this.planes[ready]!, "prepare", 0);
      if (result === 0) continue;
      this.unprepareMemory(ready);
      return result;
    }
    return 0;
  }

  /** Undoes `prepareMemory` for the first `count` planes. */
  unprepareMemory(count: number): void {
    if (this.flags & abi.V4L2_BUF_FLAG_NO_CACHE_CLEAN) return;
    while (count > 0) this.#sync(this.planes[--count]!, "finish", 0);
  }

  /** `__vb2_buf_mem_finish`: passes the memory back to the application, with the payload if `deliver` is set. */
  finishMemory(deliver: boolean): number {
    if (this.flags & abi.V4L2_BUF_FLAG_NO_CACHE_INVALIDATE) return 0;
    let result = 0;
    for (let i = 0; i < this.planes.length; i++) {
      const plane = this.planes[i]!;
      result = this.#sync(plane, "finish", deliver ? plane.payloadEnd : 0) || result;
    }
    return result;
  }

  /** `__vb2_buf_mem_free`, `__vb2_buf_userptr_put`, `__vb2_buf_dmabuf_put` */
  releaseMemory(): void {
    this.#cleanUp();
    for (const plane of this.planes) this.#releasePlane(plane);
  }

  #findOpenMapping(): boolean {
    return (this.#newestMapping = this.#mappings.findLast(({ closed }) => !closed)) !== undefined;
  }

  /** `__prepare_userptr` */
  #prepareUserptr(access: Access): number {
    for (let i = 0; i < this.planes.length; i++) {
      const plane = this.planes[i]!;
      const { userM: address, userLength: length } = plane;
      if (plane.memory !== undefined && plane.m === address && plane.length === length) continue;
      if (length < plane.minLength) return -EINVAL;
      this.#cleanUp();
      this.#releasePlane(plane);
      plane.payloadEnd = plane.payloadStart = 0;
      plane.memory = plane.allocator.pin!({ process: this.process, address, length, access });
      plane.m = address;
      plane.length = length;
    }
    return 0;
  }

  /** `__prepare_dmabuf` */
  #prepareDmabuf(access: Access): number {
    const { planes } = this;
    let unchanged = true;
    for (let i = 0; i < planes.length; i++) {
      const plane = planes[i]!;
      if (!namedFile.loadFrom(this.process, plane.userM)) return -EINVAL;
      const length = plane.userLength || namedFile.size;
      if (length < plane.minLength) return -EINVAL;
      unchanged &&= plane.memory !== undefined && plane.length === length && plane.dmabufFile.isSame(namedFile);
    }
    const result = unchanged ? 0 : this.#attachDmabufs(access);
    for (let i = 0; i < planes.length && result === 0; i++) planes[i]!.m = planes[i]!.userM;
    return result;
  }

  #attachDmabufs(access: Access): number {
    const descriptors = this.planes.map((plane) => this.process.takeDescriptor(plane.userM));
    try {
      // Any other file could shrink under the mapping, and touching it would then kill the process.
      if (!descriptors.every((descriptor) => isSealedMemfd(descriptor) || isDmabuf(descriptor))) return -EINVAL;
      this.releaseMemory();
      for (const plane of this.planes) {
        const descriptor = descriptors[0]!;
        const file = plane.dmabufFile;
        const length = file.load(descriptor) ? plane.userLength || file.size : Infinity;
        if (length > file.size || length >= 2 ** 32) return -EFAULT;
        plane.memory = plane.allocator.attach!({ descriptor, length, access });
        plane.dmabuf = descriptors.shift()!;
        plane.length = length;
      }
      return 0;
    } finally {
      for (const descriptor of descriptors) if (descriptor >= 0) closeDescriptor(descriptor);
    }
  }

  #sync({ memory }: BufferPlane, step: "prepare" | "finish", bytesUsed: number): number {
    let result;
    try {
      result = (step === "prepare" ? memory!.prepare?.() : memory!.finish?.(bytesUsed)) ?? 0;
    } catch (error) {
      return this.core.callbacks.errnoOf("the allocator", error);
    }
    if (result <= 0) return result;
    this.core.callbacks.report("bad-errno", `the allocator's ${step} returned ${result}, not 0 or a negated errno`);
    return 0;
  }

  #cleanUp(): void {
    if (this.initialized) this.core.callbacks.call("cleanupBuffer", this);
    this.initialized = this.copiedTimestamp = false;
  }

  #releasePlane(plane: BufferPlane): void {
    // A DMABUF plane that never had memory goes on showing the size that it needs.
    if (plane.memory === undefined && this.core.memory !== V4L2_MEMORY_USERPTR) return;
    try {
      plane.memory?.release();
    } catch (error) {
      this.core.callbacks.threw("the allocator", error);
    }
    if (plane.dmabuf >= 0) {
      closeDescriptor(plane.dmabuf);
      plane.payloadEnd = plane.payloadStart = 0;
    }
    plane.dmabuf = -1;
    plane.memory = plane.allocation = undefined;
    plane.length = plane.m = 0;
  }
}

const AT_EMPTY_PATH = 0x1000;
const STATX_INO_SIZE = 0x300;
const STATX_BYTES = 256;

/** A `struct statx`, followed by an empty path. */
let statx: Pointee | undefined;

/** Which file a descriptor is open on, and its size. Every DMABUF QBUF asks, so loading allocates nothing. */
class FileStatus {
  size = 0;
  #inode = 0;
  #device = 0;

  /** Returns false if the descriptor is not open. */
  load(descriptor: number): boolean {
    const { address, view } = statx ??= allocatePointee(STATX_BYTES + 1);
    if (descriptor < 0) return false;
    if (syscall("statx", descriptor, address + STATX_BYTES, AT_EMPTY_PATH, STATX_INO_SIZE, address) < 0) return false;
    this.#inode = readLong(view, 32);
    this.size = readLong(view, 40);
    this.#device = view.getUint32(136, true) * 2 ** 20 + view.getUint32(140, true);
    return true;
  }

  /** Like `load`, for a descriptor of any process. */
  loadFrom(process: CallerProcess, descriptor: number): boolean {
    if (process === localProcess) return this.load(descriptor);
    const ours = process.takeDescriptor(descriptor);
    const open = this.load(ours);
    if (ours >= 0) closeDescriptor(ours);
    return open;
  }

  isSame(other: FileStatus): boolean {
    return this.#inode === other.#inode && this.#device === other.#device;
  }
}

/** The file that a QBUF names, for the length of that call. */
const namedFile = new FileStatus();
