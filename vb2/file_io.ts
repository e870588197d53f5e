// `read`, `write` and the pump, which stream through buffers of the queue's own, and `poll`, which can start them.

import { V4L2_MEMORY_MMAP, VIDEO_MAX_PLANES } from "../ffi/abi/video.ts";
import { monotonicMicroseconds } from "../ffi/clock.ts";
import { EAGAIN, EBUSY, EINVAL, EPIPE, ErrnoError, errnoName } from "../ffi/errno.ts";
import { POLLERR, POLLIN, POLLOUT, POLLRDNORM, POLLWRNORM } from "../ffi/handle.ts";
import { type Caller, localProcess } from "./caller.ts";
import type { Core, FileIo } from "./core.ts";
import { releaseQueue, replaceBuffers } from "./reqbufs.ts";
import type { VideoBuffer } from "./types.ts";

/** `vb2_thread_fnc`: reads a capture buffer, or fills an output buffer and sets `bytesUsed`. `false` ends the pump. */
export type PumpHandler = (buffer: VideoBuffer) => boolean | void | Promise<boolean | void>;

/** How long the pump may keep the event loop waiting when the driver is always ready, in ms. */
const TIME_SLICE = 8;

/** `vb2_core_poll` */
export function poll(core: Core, caller: Caller, events: number): number {
  const ready = core.output ? POLLOUT | POLLWRNORM : POLLIN | POLLRDNORM;
  if ((events & ready) === 0) return 0;
  if (core.count === 0 && !core.fileIo && allowsFileIo(core) && core.callbacks.depth === 0) initFileIo(core, caller);
  if (!core.streaming || core.error || (core.waitingForBuffers && !core.output)) return POLLERR;
  if (core.doneList.size > 0 || core.lastBufferDequeued) return ready;
  const io = core.fileIo;
  return io !== undefined && (io.current !== undefined || io.unused.length > 0 || io.ended) ? ready : 0;
}

/** `__vb2_perform_fileio`, reading. With `once`, the file ends after this frame. */
export function read(core: Core, caller: Caller, target: Uint8Array, once: boolean): number {
  if (core.fileIo?.ended && !core.ownedByOther(caller)) {
    releaseQueue(core);
    return 0;
  }
  const result = core.output ? -EINVAL : beginTransfer(core, caller);
  if (result < 0) return result;
  const io = core.fileIo!;
  const { data, bytesUsed } = io.current!.planes[0];
  const end = Math.min(bytesUsed, data.length);
  const part = data.subarray(io.position, Math.min(end, io.position + target.length));
  target.set(part);
  io.position += part.length;
  if (io.position < end) return part.length;
  if (once) io.ended = true;
  else requeue(core, io);
  return part.length;
}

/** `__vb2_perform_fileio`, writing. */
export function write(core: Core, caller: Caller, source: Uint8Array): number {
  const result = core.output ? beginTransfer(core, caller) : -EINVAL;
  if (result < 0) return result;
  const io = core.fileIo!;
  const plane = io.current!.planes[0];
  const part = source.subarray(0, plane.length - io.position);
  plane.data.set(part, io.position);
  io.position += part.length;
  if (io.position < plane.length && !(core.settings.writeImmediately && part.length > 0)) return part.length;
  plane.userBytesUsed = io.position;
  return requeue(core, io) || part.length;
}

/** `vb2_thread`: streams with no application, until the handler, the signal, the last buffer or a release ends it. */
export async function pump(core: Core, handler: PumpHandler, signal?: AbortSignal): Promise<void> {
  const { callbacks, output } = core;
  const check = (result: number): void => {
    if (result >= 0) return;
    const reason = result === -EBUSY ? "it is busy" : errnoName(result);
    throw callbacks.failure ?? new ErrnoError(result, `Cannot pump the ${core.settings.name}: ${reason}`);
  };
  if (signal?.aborted) return;
  callbacks.failure = undefined;
  check(core.busy ? -EBUSY : initFileIo(core, { process: localProcess }, VIDEO_MAX_PLANES));
  const io = core.fileIo!;
  const running = (): boolean => core.fileIo === io && !signal?.aborted;
  let sliceStart = performance.now();
  try {
    while (running()) {
      const damaged = !output && core.doneList.first?.state === "error";
      const result = nextBuffer(core, io);
      if (result === -EPIPE) return;
      if (result === -EAGAIN) {
        await core.waitForDone(signal);
        continue;
      }
      check(result);
      const buffer = io.current!;
      for (const plane of output ? buffer.planes : []) plane.bytesUsed = plane.length;
      if (!damaged && await handler(buffer) === false || !running()) return;
      for (const plane of output ? buffer.planes : []) plane.userBytesUsed = plane.bytesUsed;
      check(requeue(core, io));
      if (performance.now() - sliceStart < TIME_SLICE) continue;
      await new Promise((resolve) => setTimeout(resolve));
      sliceStart = performance.now();
    }
  } catch (error) {
    if (!signal?.aborted || error !== signal.reason) throw error;
  } finally {
    if (core.fileIo === io) releaseQueue(core);
  }
}

function allowsFileIo({ output, settings }: Core): boolean {
  return settings.io.has(output ? "write" : "read");
}

/** `__vb2_init_fileio`: allocates, queues the buffers for capture, and starts. A byte stream has only one plane. */
function initFileIo(core: Core, owner: Caller, maxPlanes = 1): number {
  if (core.streaming || core.count > 0) return -EBUSY;
  const io: FileIo = core.fileIo = { current: undefined, position: 0, unused: [], ended: false };
  let result = replaceBuffers(core, { memory: V4L2_MEMORY_MMAP, count: 1, nonCoherent: false });
  for (const buffer of core.allBuffers()) {
    if (buffer.planes.length > maxPlanes) result = -EBUSY;
    if (core.output) io.unused.push(buffer);
    else result ||= core.enqueue(buffer);
  }
  result ||= core.streamOn();
  const formerOwner = core.owner;
  if (result < 0) releaseQueue(core);
  core.owner = result < 0 ? formerOwner : owner;
  return result;
}

/** Starts file I/O if need be, and makes sure that there is a current buffer. */
function beginTransfer(core: Core, caller: Caller): number {
  if (!allowsFileIo(core)) return -EINVAL;
  if (core.ownedByOther(caller) || core.waitingInDqbuf) return -EBUSY;
  const result = core.fileIo === undefined ? initFileIo(core, caller) : 0;
  // As in `vb2_fop_read`, a read that cannot start leaves the queue without an owner.
  if (result < 0 && !core.output) core.owner = undefined;
  return result || (core.fileIo!.current === undefined ? nextBuffer(core, core.fileIo!) : 0);
}

/** Makes the next buffer the current one, or returns why there is none. */
function nextBuffer(core: Core, io: FileIo): number {
  let buffer = io.unused.shift();
  if (buffer === undefined) {
    const result = core.checkDone();
    if (result < 0) return result;
    buffer = core.doneList.first!;
    core.dqbuf(buffer);
    core.returnToUser(buffer);
  }
  io.current = buffer;
  io.position = core.output ? 0 : buffer.planes[0].dataOffset;
  return 0;
}

/** Queues the current buffer again. */
function requeue(core: Core, io: FileIo): number {
  const buffer = io.current!;
  buffer.flags = 0;
  if (core.output && core.copyTimestamp) buffer.timestamp = monotonicMicroseconds();
  const result = core.enqueue(buffer);
  io.current = undefined;
  // A refused output buffer is filled again. A capture stream would be a buffer short for good, so it fails.
  if (result < 0 && core.output) io.unused.push(buffer);
  else if (result < 0) core.fail(core.callbacks.failure);
  return result;
}
