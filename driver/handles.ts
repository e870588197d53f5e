// The application's side of an open video node, media node or request. Kernel: `v4l2_fops` and the media equivalents.

import * as abi from "../ffi/abi/core.ts";
import { requestSize, type Struct } from "../ffi/abi/struct.ts";
import { EBADF, EFAULT, EINVAL, EIO, ENODEV, ENOTTY, ErrnoError } from "../ffi/errno.ts";
import { type Handle, POLLERR, POLLHUP } from "../ffi/handle.ts";
import type { Mapping } from "../ffi/mapping.ts";
import { closeDescriptor } from "../ffi/memfd.ts";
import { localProcess } from "../vb2/mod.ts";
import type { BufferIo } from "./buffer_io.ts";
import { KERNEL_VERSION, type OpenFile, type VideoNode } from "./device.ts";
import { checkResult, dispatch } from "./ioctls/dispatch.ts";
import { requestName } from "./ioctls/table.ts";
import { PollWaiters, type Timers } from "./timers.ts";

const { VIDIOC_DQBUF, VIDIOC_QBUF } = abi;

/** An open video node. */
export class NodeHandle implements Handle {
  readonly path: string;
  readonly #file: OpenFile;
  readonly #node: VideoNode;
  readonly #timers: Timers;
  /** `QBUF` and `DQBUF` go straight here, unless the driver has handlers for them. */
  readonly #direct: BufferIo | undefined;
  #failure: Error | undefined;
  #closed = false;

  constructor(file: OpenFile, path: string) {
    const { ioctls } = file.setup;
    this.path = path;
    this.#file = file;
    this.#node = file.node;
    this.#timers = file.node.device.timers;
    this.#direct = ioctls?.VIDIOC_QBUF === undefined && ioctls?.VIDIOC_DQBUF === undefined ? file.buffers : undefined;
  }

  /** Kernel: `v4l2_ioctl`. */
  ioctl(request: number, argument: Struct): number {
    const refusal = this.#enter();
    if (refusal !== 0) return refusal;
    const direct = this.#direct;
    if (direct === undefined || (request !== VIDIOC_DQBUF && request !== VIDIOC_QBUF)) {
      return this.#dispatch(request >>> 0, argument);
    }
    return this.#noteFailure(direct.ioctl(this.#file, request, argument));
  }

  /** Kernel: `v4l2_mmap`. */
  mmap(offset: number, length: number): Mapping {
    return this.#mappable().mmap(offset, length);
  }

  /** For a bridge: a descriptor that maps the same plane from offset 0. The queue keeps it. */
  descriptorAt(offset: number, length: number): number {
    return this.#mappable().descriptorAt(offset, length);
  }

  /** Kernel: `v4l2_read`. */
  read(target: Uint8Array): number {
    return this.#enter() || this.#noteFailure(this.#file.buffers?.read(this.#file, target) ?? -EINVAL);
  }

  /** Kernel: `v4l2_write`. */
  write(source: Uint8Array): number {
    return this.#enter() || this.#noteFailure(this.#file.buffers?.write(this.#file, source) ?? -EINVAL);
  }

  poll(events: number, timeout: number): number {
    return this.#file.waiters.poll(events, timeout);
  }

  wait(events: number, wake: (ready: number) => void): () => void {
    return this.#file.waiters.wait(events, wake);
  }

  reopen(): NodeHandle {
    if (this.#closed) throw new ErrnoError(EBADF);
    return new NodeHandle(this.#node.open(this.#file.process), this.path);
  }

  openMedia(): Handle | undefined {
    const refusal = this.#enter();
    if (refusal !== 0) throw new ErrnoError(refusal);
    return (this.#node.device.requests ?? this.#file.setup.mediaIoctl) && new MediaHandle(this.#file, this.path);
  }

  adopt(descriptor: number): Handle {
    return new MediaHandle(this.#file, this.path, descriptor);
  }

  takeFailure(): Error | undefined {
    const failure = this.#failure;
    this.#failure = undefined;
    return failure;
  }

  /** Kernel: `v4l2_release`. */
  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#file.close();
  }

  /** Runs the timers that are due. Returns 0 if the node can still be used, or else a negated errno. */
  #enter(): number {
    this.#failure = undefined;
    if (this.#closed) return -EBADF;
    this.#timers.catchUp();
    return this.#node.registered ? 0 : -ENODEV;
  }

  #noteFailure(result: number): number {
    if (result < 0) this.#failure = this.#file.buffers?.failure;
    return result;
  }

  #dispatch(request: number, argument: Struct): number {
    try {
      return dispatch(this.#file, request, argument, (result) => this.#noteFailure(result));
    } catch (error) {
      const failure = this.#node.device.mistakes.refused(`answering ${requestName(request)}`, error);
      if (!(failure instanceof ErrnoError) || failure.message !== failure.code) this.#failure = failure;
      return failure instanceof ErrnoError ? -failure.errno : -EIO;
    } finally {
      // Starting or stopping a stream changes what is ready, and a queue does not announce every such change.
      for (const file of this.#node.files) file.waiters.wakeUp();
    }
  }

  #mappable(): BufferIo {
    const refusal = this.#enter();
    if (refusal === 0 && this.#file.buffers) return this.#file.buffers;
    throw new ErrnoError(refusal || ENODEV);
  }
}

/** The operations in which a media node and a request differ. */
interface MediaOperations {
  ioctl(request: number, argument: Struct): number;
  poll(events: number): number;
  release?(): void;
}

/** An open media node or request. Neither has buffers. */
class MediaHandle implements Handle {
  readonly path: string;
  readonly #file: OpenFile;
  readonly #waiters: PollWaiters;
  readonly #operations: MediaOperations;
  #closed = false;

  /** With a `descriptor`, takes over that request. Throws `ErrnoError` if it is none. */
  constructor(file: OpenFile, path: string, descriptor?: number) {
    this.path = path;
    this.#file = file;
    this.#waiters = new PollWaiters(file.node.device.timers, (events) => this.#operations.poll(events));
    this.#operations = descriptor === undefined ? mediaNode(file) : mediaRequest(file, descriptor, this.#waiters);
  }

  ioctl(request: number, argument: Struct): number {
    if (this.#closed) return -EBADF;
    if (argument.bytes.length < requestSize(request)) return -EFAULT;
    this.#file.node.device.timers.catchUp();
    return this.#operations.ioctl(request >>> 0, argument);
  }

  poll = (events: number, timeout: number): number => this.#waiters.poll(events, timeout);
  wait = (events: number, wake: (ready: number) => void): () => void => this.#waiters.wait(events, wake);
  read = (): number => this.#closed ? -EBADF : -EINVAL;
  write = this.read;
  reopen = (): Handle => new MediaHandle(this.#file, this.path);
  adopt = (descriptor: number): Handle => new MediaHandle(this.#file, this.path, descriptor);
  openMedia = (): undefined => undefined;

  mmap(): Mapping {
    throw new ErrnoError(ENODEV);
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#waiters.close();
    this.#operations.release?.();
  }
}

/** A media node gives out requests, and leaves the topology to the driver. Kernel: `media_device_fops`. */
function mediaNode(file: OpenFile): MediaOperations {
  const { device } = file.node;
  return {
    poll: () => device.connected ? 0 : POLLERR | POLLHUP,
    ioctl(request, argument) {
      if (!device.connected) return -ENODEV;
      if (request === abi.MEDIA_IOC_REQUEST_ALLOC) {
        const descriptor = device.requests?.allocate(file) ?? -ENOTTY;
        if (descriptor >= 0) argument.view.setInt32(0, descriptor, true);
        return Math.min(descriptor, 0);
      }
      if (request !== abi.MEDIA_IOC_DEVICE_INFO) {
        const ask = (): unknown => file.setup.mediaIoctl?.(request, argument, file) ?? -ENOTTY;
        return device.guard("mediaIoctl", () => checkResult(file, "mediaIoctl", ask())) ?? -EIO;
      }
      const info = new abi.media_device_info(argument.bytes.subarray(0, abi.media_device_info.size)).clear();
      abi.writeString(info.driver, device.driver);
      abi.writeString(info.model, device.card);
      abi.writeString(info.bus_info, device.busInfo);
      info.media_version = KERNEL_VERSION;
      info.driver_version = device.versionCode;
      if (file.setup.mediaInfo) info.bytes.set(file.setup.mediaInfo.bytes);
      return 0;
    },
  };
}

/** Kernel: `request_fops`. */
function mediaRequest(file: OpenFile, descriptor: number, waiters: PollWaiters): MediaOperations {
  const { path, device: { requests } } = file.node;
  const request = requests?.find(file, descriptor);
  if (request === undefined) throw new ErrnoError(EBADF, `Descriptor ${descriptor} is no request of ${path}`);
  const unwatch = request.watch(waiters.wakeUp);
  return {
    poll: (events) => request.poll(events),
    ioctl(command) {
      if (command === abi.MEDIA_REQUEST_IOC_QUEUE) return request.queue();
      return command === abi.MEDIA_REQUEST_IOC_REINIT ? request.reinit() : -ENOTTY;
    },
    release() {
      unwatch();
      requests!.forget(file, descriptor);
      // Another process closes its own descriptors.
      if (file.process === localProcess) closeDescriptor(descriptor);
    },
  };
}
