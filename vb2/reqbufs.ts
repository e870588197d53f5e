// Allocating, freeing, exporting and mapping a queue's buffers. Numeric results are 0 or a negated errno.

import * as abi from "../ffi/abi/video.ts";
import { EBUSY, EINVAL, ENOBUFS, ENOMEM, ErrnoError } from "../ffi/errno.ts";
import { O_ACCMODE, O_CLOEXEC } from "../ffi/libc.ts";
import { pageAlign } from "../ffi/mapping.ts";
import { Buffer, type BufferPlane } from "./buffer.ts";
import type { PlaneLayout } from "./callbacks.ts";
import type { Caller } from "./caller.ts";
import type { Core } from "./core.ts";
import type { IoMode, Settings } from "./options.ts";

const { VIDEO_MAX_PLANES, V4L2_MEMORY_MMAP } = abi;
/** mmap offsets are numbered as the kernel numbers them with 4 kB pages, whatever the size of the planes. */
const OFFSET_STEP = 4096;
const MEMORY_MODES: Readonly<Record<number, IoMode>> = {
  [V4L2_MEMORY_MMAP]: "mmap",
  [abi.V4L2_MEMORY_USERPTR]: "userptr",
  [abi.V4L2_MEMORY_DMABUF]: "dmabuf",
};

/** What to allocate. `sizes` are the plane sizes of `VIDIOC_CREATE_BUFS`. */
interface Wanted {
  readonly memory: number;
  readonly count: number;
  readonly nonCoherent: boolean;
  readonly sizes?: readonly number[];
}

/** `vb2_ioctl_reqbufs`, `vb2_reqbufs` */
export function reqbufs(core: Core, caller: Caller, request: abi.v4l2_requestbuffers): number {
  const { count, memory, type } = request;
  if (!verifyMemoryType(core.settings, type, memory)) return -EINVAL;
  if (core.fileIo !== undefined || core.ownedByOther(caller)) return -EBUSY;
  const flags = memoryFlags(core.settings, memory, request.flags);
  const result = replaceBuffers(core, { memory, count, nonCoherent: flags !== 0 });
  if (result < 0) return result;
  core.owner = core.count > 0 ? caller : undefined;
  Object.assign(request, { count: core.count, capabilities: capabilities(core.settings), flags }).reserved.fill(0);
  return 0;
}

/** `vb2_core_reqbufs`: frees all buffers and allocates others, or none. */
export function replaceBuffers(core: Core, wanted: Wanted): number {
  const { minBuffers, maxBuffers } = core.settings;
  if (core.streaming || (core.waitingInDqbuf && wanted.count > 0)) return -EBUSY;
  if (core.count > 0 || wanted.count === 0) cancelAndFree(core);
  if (wanted.count === 0) return 0;
  const count = Math.min(Math.max(wanted.count, minBuffers), maxBuffers);
  const buffers = allocateBuffers(core, { ...wanted, count }, minBuffers);
  return typeof buffers === "number" ? buffers : 0;
}

/** `vb2_ioctl_create_bufs`, `vb2_create_bufs`, `vb2_core_create_bufs`. Any file may ask with a count of 0. */
export function createBufs(core: Core, caller: Caller, request: abi.v4l2_create_buffers): number {
  const { count, format, memory } = request;
  const { settings } = core;
  if (!verifyMemoryType(settings, format.type, memory)) return -EINVAL;
  const flags = memoryFlags(settings, memory, request.flags);
  request.index = core.count;
  if (count > 0) {
    if (core.fileIo !== undefined || core.ownedByOther(caller)) return -EBUSY;
    const sizes = planeSizes(format);
    const nonCoherent = flags !== 0;
    const room = settings.maxBuffers - core.count;
    if (sizes.length === 0 || sizes.includes(0)) return -EINVAL;
    if (room === 0) return -ENOBUFS;
    if (core.count === 0 && core.waitingInDqbuf) return -EBUSY;
    if (core.count > 0 && (memory !== core.memory || nonCoherent !== core.nonCoherent)) return -EINVAL;
    const buffers = allocateBuffers(core, { memory, count: Math.min(count, room), nonCoherent, sizes }, 1);
    if (typeof buffers === "number") return buffers;
    core.owner = caller;
    request.index = buffers[0]!.index;
    request.count = buffers.length;
  }
  request.capabilities = capabilities(settings) | abi.V4L2_BUF_CAP_SUPPORTS_MAX_NUM_BUFFERS;
  Object.assign(request, { flags, max_num_buffers: settings.maxBuffers }).reserved.fill(0);
  return 0;
}

/** `vb2_ioctl_remove_bufs`, `vb2_core_remove_bufs`: frees a run of dequeued buffers, all of them or none. */
export function removeBufs(core: Core, caller: Caller, request: abi.v4l2_remove_buffers): number {
  const { count, index, type } = request;
  if (type !== core.settings.type) return -EINVAL;
  request.reserved.fill(0);
  if (count === 0) return 0;
  if (core.fileIo !== undefined || core.ownedByOther(caller)) return -EBUSY;
  if (count > core.count || index + count > core.settings.maxBuffers) return -EINVAL;
  const buffers = Array.from({ length: count }, (_, offset) => core.bufferAt(index + offset));
  for (const buffer of buffers) if (buffer?.state !== "dequeued") return buffer === undefined ? -EINVAL : -EBUSY;
  freeBuffers(core, buffers as Buffer[]);
  return 0;
}

/** `vb2_ioctl_expbuf`, `vb2_expbuf`, `vb2_core_expbuf`. The descriptor is always writable and close-on-exec. */
export function expbuf(core: Core, caller: Caller, request: abi.v4l2_exportbuffer): number {
  if (core.ownedByOther(caller)) return -EBUSY;
  const memory = core.bufferAt(request.index)?.planes[request.plane]?.allocation;
  if (memory?.export === undefined || request.type !== core.settings.type) return -EINVAL;
  if (request.flags & ~(O_CLOEXEC | O_ACCMODE)) return -EINVAL;
  if (core.fileIo !== undefined) return -EBUSY;
  try {
    request.fd = caller.process.giveDescriptor(memory.export());
  } catch (error) {
    return core.callbacks.errnoOf("the allocator", error);
  }
  request.reserved.fill(0);
  return Math.min(request.fd, 0);
}

/** `__find_plane_by_offset` and the checks of `vb2_mmap`. Throws `ErrnoError`. */
export function findPlaneByOffset(core: Core, offset: number, length: number): [Buffer, BufferPlane] {
  const { name, offsetBase } = core.settings;
  if (core.memory !== V4L2_MEMORY_MMAP) throw new ErrnoError(EINVAL, `The ${name} has no MMAP buffers`);
  if (core.fileIo !== undefined) throw new ErrnoError(EBUSY, `The ${name} is in use by read or write`);
  const number = (offset - offsetBase) / OFFSET_STEP;
  const buffer = core.bufferAt(Math.floor(number / VIDEO_MAX_PLANES));
  const plane = buffer?.planes[number % VIDEO_MAX_PLANES];
  if (plane === undefined) throw new ErrnoError(EINVAL, `The ${name} has no plane at offset ${offset}`);
  if (!Number.isInteger(length) || length <= 0 || length > pageAlign(plane.length)) {
    throw new ErrnoError(EINVAL, `Cannot map ${length} bytes of a plane of ${plane.length}`);
  }
  return [buffer!, plane];
}

/** `vb2_core_queue_release`: stops everything and frees every buffer. The queue can be used again. */
export function releaseQueue(core: Core): void {
  core.fileIo = undefined;
  cancelAndFree(core);
  core.owner = undefined;
}

function cancelAndFree(core: Core): void {
  core.cancel();
  freeBuffers(core, core.allBuffers());
  core.buffers = [];
  core.busy = false;
  core.callbacks.checkBalance(core.queue, "the queue");
}

/** Agrees on buffers with the driver and makes them: at least `least`, or else none. */
function allocateBuffers(core: Core, { memory, count, nonCoherent, sizes }: Wanted, least: number): Buffer[] | number {
  const { callbacks, queue } = core;
  const buffers: Buffer[] = [];
  const undo = (result: number): number => (freeBuffers(core, buffers), result);
  if (core.count === 0) {
    core.memory = memory;
    core.nonCoherent = nonCoherent;
    core.waitingForBuffers = true;
  }
  const layout = callbacks.setup({ queue, count, sizes });
  if (typeof layout === "number") return undo(layout);
  const planes = layout.planes.map(({ size, allocator }, plane) => ({ size: sizes?.[plane] ?? size, allocator }));
  if (sizes !== undefined && sizes.length !== planes.length) return undo(-EINVAL);
  if (planes.some(({ size }, plane) => size < layout.planes[plane]!.size)) return undo(-EINVAL);
  const { start, length } = findFreeIndexes(core, layout.count);
  for (let buffer; buffers.length < length && (buffer = createBuffer(core, start + buffers.length, planes));) {
    buffers.push(buffer);
  }
  if (buffers.length < least) return undo(-ENOMEM);
  if (buffers.length < layout.count) {
    const fewer = callbacks.setup({ queue, count: buffers.length, sizes });
    if (typeof fewer === "number") return undo(sizes === undefined ? fewer : -ENOMEM);
    if (fewer.count > buffers.length) return undo(-ENOMEM);
  }
  core.busy = true;
  return buffers;
}

/** The first run of `wanted` free indexes, or else the longest run. */
function findFreeIndexes(core: Core, wanted: number): { start: number; length: number } {
  let best = { start: 0, length: 0 };
  for (let index = 0, length = 0; index < core.settings.maxBuffers && best.length < wanted; index++) {
    length = core.bufferAt(index) === undefined ? length + 1 : 0;
    if (length > best.length) best = { start: index + 1 - length, length };
  }
  return best;
}

/** One round of `__vb2_queue_alloc`, with `__setup_offsets`. */
function createBuffer(core: Core, index: number, planes: readonly PlaneLayout[]): Buffer | undefined {
  const buffer = new Buffer(core, index, planes);
  if (core.memory === V4L2_MEMORY_MMAP) {
    for (const [number, plane] of buffer.planes.entries()) {
      plane.m = core.settings.offsetBase + (index * VIDEO_MAX_PLANES + number) * OFFSET_STEP;
    }
    if ((buffer.allocateMemory() || buffer.initialize()) < 0) return void buffer.releaseMemory();
  }
  core.count++;
  return core.buffers[index] = buffer;
}

/** `__vb2_queue_free` */
function freeBuffers(core: Core, buffers: readonly Buffer[]): void {
  for (const buffer of buffers) {
    core.finishBuffer(buffer, false);
    buffer.releaseMemory();
    core.callbacks.checkBalance(buffer, `buffer ${buffer.index}`);
    core.buffers[buffer.index] = undefined;
    core.count--;
  }
  if (core.count === 0) core.memory = 0;
}

/** `vb2_verify_memory_type` */
function verifyMemoryType(settings: Settings, type: number, memory: number): boolean {
  const mode = MEMORY_MODES[memory];
  return type === settings.type && mode !== undefined && settings.io.has(mode);
}

function memoryFlags({ cacheHints }: Settings, memory: number, flags: number): number {
  return cacheHints && memory === V4L2_MEMORY_MMAP ? flags & abi.V4L2_MEMORY_FLAG_NON_COHERENT : 0;
}

/** `vb2_set_flags_and_caps` */
function capabilities({ cacheHints, holdCapture, io, requests }: Settings): number {
  return abi.V4L2_BUF_CAP_SUPPORTS_ORPHANED_BUFS | abi.V4L2_BUF_CAP_SUPPORTS_REMOVE_BUFS
    | (io.has("mmap") ? abi.V4L2_BUF_CAP_SUPPORTS_MMAP : 0)
    | (io.has("userptr") ? abi.V4L2_BUF_CAP_SUPPORTS_USERPTR : 0)
    | (io.has("dmabuf") ? abi.V4L2_BUF_CAP_SUPPORTS_DMABUF : 0)
    | (io.has("mmap") && cacheHints ? abi.V4L2_BUF_CAP_SUPPORTS_MMAP_CACHE_HINTS : 0)
    | (holdCapture ? abi.V4L2_BUF_CAP_SUPPORTS_M2M_HOLD_CAPTURE_BUF : 0)
    | (requests === undefined ? 0 : abi.V4L2_BUF_CAP_SUPPORTS_REQUESTS);
}

function planeSizes({ fmt, type }: abi.v4l2_format): number[] {
  switch (type) {
    case abi.V4L2_BUF_TYPE_VIDEO_CAPTURE_MPLANE:
    case abi.V4L2_BUF_TYPE_VIDEO_OUTPUT_MPLANE:
      return fmt.pix_mp.plane_fmt.slice(0, Math.min(fmt.pix_mp.num_planes, VIDEO_MAX_PLANES)).map((plane) =>
        plane.sizeimage
      );
    case abi.V4L2_BUF_TYPE_VBI_CAPTURE:
    case abi.V4L2_BUF_TYPE_VBI_OUTPUT:
      return [Math.imul(fmt.vbi.samples_per_line, fmt.vbi.count[0]! + fmt.vbi.count[1]!) >>> 0];
    case abi.V4L2_BUF_TYPE_SLICED_VBI_CAPTURE:
    case abi.V4L2_BUF_TYPE_SLICED_VBI_OUTPUT:
      return [fmt.sliced.io_size];
    case abi.V4L2_BUF_TYPE_SDR_CAPTURE:
    case abi.V4L2_BUF_TYPE_SDR_OUTPUT:
      return [fmt.sdr.buffersize];
    case abi.V4L2_BUF_TYPE_META_CAPTURE:
    case abi.V4L2_BUF_TYPE_META_OUTPUT:
      return [fmt.meta.buffersize];
    default:
      return [fmt.pix.sizeimage];
  }
}
