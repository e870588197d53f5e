import {
  DMA_BUF_IOCTL_SYNC,
  dma_buf_sync,
  DMA_BUF_SYNC_END,
  DMA_BUF_SYNC_RW,
  DMA_BUF_SYNC_START,
  dma_heap_allocation_data,
  DMA_HEAP_IOCTL_ALLOC,
  UDMABUF_CREATE,
  udmabuf_create,
  UDMABUF_FLAGS_CLOEXEC,
} from "./abi/video.ts";
import { EAGAIN, EINTR } from "./errno.ts";
import { openDescriptor } from "./files.ts";
import { libc, O_CLOEXEC, O_RDONLY, O_RDWR, orErrno } from "./libc.ts";
import { pageAlign } from "./mapping.ts";

const BEGIN_ACCESS = syncRequest(DMA_BUF_SYNC_START | DMA_BUF_SYNC_RW);
const END_ACCESS = syncRequest(DMA_BUF_SYNC_END | DMA_BUF_SYNC_RW);

function syncRequest(flags: number): Uint8Array {
  const request = new dma_buf_sync();
  request.flags = BigInt(flags);
  return request.bytes;
}

function sync(descriptor: number, request: Uint8Array): number {
  for (;;) {
    const result = orErrno(libc().ioctl(descriptor, DMA_BUF_IOCTL_SYNC, request));
    if (result !== -EINTR && result !== -EAGAIN) return result;
  }
}

/** Makes a dma-buf's mapping coherent for the CPU. Returns 0 or the negated errno; a memfd needs none and refuses. */
export function beginCpuAccess(descriptor: number): number {
  return sync(descriptor, BEGIN_ACCESS);
}

/** Hands a dma-buf back to devices after `beginCpuAccess`. */
export function endCpuAccess(descriptor: number): number {
  return sync(descriptor, END_ACCESS);
}

/** Whether a descriptor is a real dma-buf. */
export function isDmabuf(descriptor: number): boolean {
  return beginCpuAccess(descriptor) === 0 && endCpuAccess(descriptor) === 0;
}

function askDevice(path: string, request: number, argument: Uint8Array): number {
  const device = openDescriptor(path, O_RDONLY);
  if (device < 0) return device;
  const result = orErrno(libc().ioctl(device, request, argument));
  libc().close(device);
  return result;
}

/** A new dma-buf from `/dev/dma_heap/<heap>`, or the negated errno. */
export function allocateFromHeap(heap: string, size: number): number {
  const request = new dma_heap_allocation_data();
  request.len = BigInt(pageAlign(size));
  request.fd_flags = O_RDWR | O_CLOEXEC;
  const result = askDevice(`/dev/dma_heap/${heap}`, DMA_HEAP_IOCTL_ALLOC, request.bytes);
  return result < 0 ? result : request.fd;
}

/** A real dma-buf over whole pages of a sealed memfd, made by udmabuf, or the negated errno. */
export function dmabufFromMemfd(memfd: number, offset: number, size: number): number {
  const request = new udmabuf_create();
  request.memfd = memfd;
  request.flags = UDMABUF_FLAGS_CLOEXEC;
  request.offset = BigInt(offset);
  request.size = BigInt(pageAlign(size));
  return askDevice("/dev/udmabuf", UDMABUF_CREATE, request.bytes);
}
