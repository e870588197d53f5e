import {
  media_device_info,
  MEDIA_IOC_DEVICE_INFO,
  readString,
  Struct,
  v4l2_capability,
  VIDIOC_QUERYCAP,
} from "./abi/core.ts";
import { finishedCall, type PendingCall, type SlowCall, ThreadCall } from "./background.ts";
import { EBADF, EBUSY, EISDIR, ENOTTY, ErrnoError } from "./errno.ts";
import { type FileStatus, fileStatus, mediaNodesOf, OPEN_FLAGS, openDescriptor } from "./files.ts";
import type { BackgroundCall, Handle } from "./handle.ts";
import { cString, libc, LIBC_PATH, O_RDWR, orErrno } from "./libc.ts";
import { hasLibcamera, isLibcameraFile, isTakenByLibcamera } from "./libcamera/detection.ts";
import { type LastRequest, LibcameraHandle } from "./libcamera/handle.ts";
import { Mapping } from "./mapping.ts";
import { allocateNative, copyToNative, freeNative, NativeStruct } from "./native_memory.ts";
import { isQueueRequest, NodeLock } from "./node_lock.ts";
import { type Library, pointerTo } from "./runtime.ts";
import { definitionOf, openLibc } from "./symbols.ts";
import { atThreadEnd } from "./thread_end.ts";
import { DescriptorWatch, holdWaiter } from "./waiter.ts";

const CLOSED = -1;
// The cheapest form to call: Bun converts a `u32` out of line, and Deno a `buffer`. The kernel reads 32 bits of a request.
const BY_POINTER = { ioctl: [["i32", "i32", "pointer"], "i32"] } as const;

let byPointer: Library<typeof BY_POINTER> | undefined;
/** The newest open or close under libcamera, which cannot take two at once. */
let lastInTurn: PendingCall[] = [];

function openIoctl(): Library<typeof BY_POINTER> {
  if (definitionOf("ioctl").path === LIBC_PATH) return openLibc(BY_POINTER);
  // A preloaded library may compare all 64 bits of a request, as libcamera did before 0.1.
  const { ioctl } = openLibc({ ioctl: [["i32", "long", "pointer"], "i32"] });
  return { ioctl: (descriptor, request, argument) => ioctl(descriptor, request >>> 0, argument) };
}

function takeTurn(call: PendingCall): PendingCall[] {
  if (!hasLibcamera()) return [];
  const earlier = lastInTurn;
  lastInTurn = [call];
  return earlier;
}

function nodeStatus(path: string): FileStatus {
  const status = fileStatus(path);
  if (typeof status === "number") throw new ErrnoError(status);
  if (status.kind !== "device") throw new ErrnoError(status.kind === "directory" ? EISDIR : ENOTTY);
  if (isTakenByLibcamera(status)) throw new ErrnoError(EBUSY);
  return status;
}

function handleOver(descriptor: number, path: string, status: FileStatus): Handle {
  if (descriptor < 0) throw new ErrnoError(descriptor);
  const handle = new KernelHandle(descriptor, path, NodeLock.of(status));
  return isLibcameraFile(descriptor) ? new LibcameraHandle(handle) : handle;
}

/** Opens a device node of the kernel's. Throws `ErrnoError`: `EISDIR` for a directory, `ENOTTY` for another file. */
export function openKernelHandle(path: string): Handle {
  const status = nodeStatus(path);
  for (const call of lastInTurn) call.finish();
  return handleOver(openDescriptor(path, O_RDWR), path, status);
}

/** Starts `openKernelHandle` in the background. */
export function startOpenKernelHandle(path: string): BackgroundCall<Handle> {
  let status: FileStatus;
  try {
    status = nodeStatus(path);
  } catch (error) {
    return failedCall(error);
  }
  const name = copyToNative(cString(path));
  const lock = NodeLock.of(status);
  if (!lock.queueOnly) lock.acquire();
  const call = new ThreadCall([["open", name.address, O_RDWR | OPEN_FLAGS]], ([descriptor]) => {
    freeNative(name);
    if (!lock.queueOnly) lock.release();
    return handleOver(descriptor as number, path, status);
  });
  return call.start(takeTurn(call));
}

function failedCall(error: unknown): BackgroundCall<never> {
  return finishedCall(() => {
    throw error;
  });
}

/** A `Handle` over a descriptor, which it owns. */
export class KernelHandle implements Handle {
  readonly path: string;
  readonly #ioctl = (byPointer ??= openIoctl()).ioctl;
  readonly #lock: NodeLock;
  readonly #watch: DescriptorWatch;
  /** The background calls that use the descriptor. */
  readonly #pending = new Set<PendingCall>();
  #descriptor: number;
  #pollRequest: Struct | undefined;
  #closing: BackgroundCall<void> | undefined;
  /** Whether closing may have a queue to stop. */
  #usedQueue = false;
  #lastRequests: readonly LastRequest[] = [];
  #withdraw: () => void;

  constructor(descriptor: number, path: string, lock: NodeLock = new NodeLock()) {
    // `orErrno` reads the errno that this finds.
    libc();
    this.#descriptor = descriptor;
    this.path = path;
    this.#lock = lock;
    lock.add(this.#watch = new DescriptorWatch(descriptor));
    this.#withdraw = atThreadEnd(this.#closingCalls());
  }

  get locked(): Promise<void> | undefined {
    return this.#lock.locked;
  }

  ioctl(request: number, argument: Struct): number {
    const ioctl = this.#ioctl;
    return orErrno(ioctl(this.#descriptor, request | 0, argument.pointer ?? pointerTo(argument.bytes)));
  }

  mmap(offset: number, length: number): Mapping {
    this.#usedQueue = true;
    return Mapping.shared(this.#descriptor, offset, length);
  }

  read(target: Uint8Array): number {
    return orErrno(libc().read(this.#descriptor, target, target.length));
  }

  write(source: Uint8Array): number {
    return orErrno(libc().write(this.#descriptor, source, source.length));
  }

  poll(events: number, timeout: number): number {
    if (this.#descriptor === CLOSED) return -EBADF;
    const { bytes, view } = this.#pollRequest ??= new Struct(8);
    view.setInt32(0, this.#descriptor, true);
    view.setUint32(4, events, true);
    const result = orErrno(libc().poll(bytes, 1, Math.min(Math.ceil(timeout), 0x7fff_ffff)));
    return result < 0 ? result : view.getUint16(6, true);
  }

  wait(events: number, wake: (ready: number) => void): () => void {
    return this.#watch.wait(events, wake);
  }

  reopen(): Handle {
    if (this.#descriptor === CLOSED) throw new ErrnoError(EBADF);
    return openKernelHandle(this.path);
  }

  openMedia(): Handle | undefined {
    const status = fileStatus(this.#descriptor);
    if (typeof status === "number") throw new ErrnoError(status);
    const paths = mediaNodesOf(status);
    // Several instances of one driver can share a parent, and then only their bus tells them apart.
    const path = paths.length > 1 ? paths.find((path) => mediaBus(path) === videoBus(this)) ?? paths[0] : paths[0];
    return path === undefined ? undefined : openKernelHandle(path);
  }

  adopt(descriptor: number): Handle {
    return new KernelHandle(descriptor, this.path, this.#lock);
  }

  close(): void {
    if (this.#descriptor === CLOSED) return;
    // A thread that has yet to make its call would find the number given to another file.
    if (this.#pending.size > 0 || lastInTurn.some(({ signal }) => signal >= 0)) this.startClose();
    else if (this.#lastRequests.length > 0) this.startClose().result();
    else libc().close(this.#giveUpDescriptor());
  }

  /** Sets the requests to send just before closing, for a node that does not clean up after itself. */
  setLastRequests(requests: readonly LastRequest[]): void {
    if (this.#descriptor === CLOSED) return;
    this.#withdraw();
    this.#lastRequests = requests;
    this.#withdraw = atThreadEnd(this.#closingCalls());
  }

  startIoctl(request: number, { bytes, pointee }: Struct, then?: (result: number) => number): BackgroundCall<number> {
    const copy = new NativeStruct(bytes, pointee);
    const onQueue = isQueueRequest(request);
    this.#usedQueue ||= onQueue;
    return this.#start(["ioctl", this.#descriptor, request >>> 0, copy.address], onQueue, (result) => {
      copy.finish();
      return then?.(result) ?? result;
    });
  }

  startPoll(events: number): BackgroundCall<number> {
    if (this.#descriptor === CLOSED) return finishedCall(() => -EBADF);
    const request = allocateNative(8);
    request.view.setInt32(0, this.#descriptor, true);
    request.view.setUint32(4, events, true);
    return this.#start(["poll", request.address, 1, 0], true, (result) => {
      const ready = request.view.getUint16(6, true);
      freeNative(request);
      return result < 0 ? result : ready;
    });
  }

  startReopen(): BackgroundCall<Handle> {
    return this.#descriptor === CLOSED ? failedCall(new ErrnoError(EBADF)) : startOpenKernelHandle(this.path);
  }

  startClose(): BackgroundCall<void> {
    if (this.#descriptor === CLOSED) return this.#closing ??= finishedCall(() => {});
    const locks = this.#usedQueue || !this.#lock.queueOnly;
    if (locks) this.#lock.acquire();
    const calls = this.#closingCalls();
    // The waiter is kept for the call, which would otherwise make a new one.
    using _waiter = holdWaiter();
    this.#giveUpDescriptor();
    const call = new ThreadCall(calls, () => {
      if (locks) this.#lock.release();
    });
    return this.#closing = call.start([...this.#pending, ...takeTurn(call)]);
  }

  #start(slow: SlowCall, onQueue: boolean, collect: (result: number) => number): BackgroundCall<number> {
    const locks = onQueue || !this.#lock.queueOnly;
    if (locks) this.#lock.acquire();
    const call: ThreadCall<number> = new ThreadCall([slow], ([result]) => {
      this.#pending.delete(call);
      if (locks) this.#lock.release();
      return collect(result as number);
    });
    this.#pending.add(call);
    return call.start();
  }

  #closingCalls(): SlowCall[] {
    const descriptor = this.#descriptor;
    return [...this.#lastRequests.map((request): SlowCall => ["ioctl", descriptor, ...request]), ["close", descriptor]];
  }

  #giveUpDescriptor(): number {
    this.#withdraw();
    const descriptor = this.#descriptor;
    this.#descriptor = CLOSED;
    this.#lock.delete(this.#watch);
    this.#watch.close();
    return descriptor;
  }
}

function videoBus(handle: Handle): string {
  const answer = new v4l2_capability();
  handle.ioctl(VIDIOC_QUERYCAP, answer);
  return readString(answer.bus_info);
}

function mediaBus(path: string): string {
  const media = openKernelHandle(path);
  const answer = new media_device_info();
  media.ioctl(MEDIA_IOC_DEVICE_INFO, answer);
  media.close();
  return readString(answer.bus_info);
}
