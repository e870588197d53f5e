import {
  IntArgument,
  type Struct,
  V4L2_BUF_TYPE_VIDEO_CAPTURE,
  v4l2_buffer,
  v4l2_exportbuffer,
  v4l2_fmtdesc,
  V4L2_MEMORY_MMAP,
  v4l2_requestbuffers,
  VIDIOC_DQBUF,
  VIDIOC_ENUM_FMT,
  VIDIOC_EXPBUF,
  VIDIOC_QBUF,
  VIDIOC_QUERYBUF,
  VIDIOC_REQBUFS,
  VIDIOC_S_FMT,
  VIDIOC_STREAMOFF,
  VIDIOC_STREAMON,
} from "../abi/video.ts";
import { finishedCall } from "../background.ts";
import { EBUSY, EINVAL, ErrnoError } from "../errno.ts";
import { type BackgroundCall, type Handle, POLLIN } from "../handle.ts";
import type { Mapping } from "../mapping.ts";
import { copyToNative } from "../native_memory.ts";
import { onExit } from "../runtime.ts";
import { Ring } from "./ring.ts";

const type = V4L2_BUF_TYPE_VIDEO_CAPTURE;

/** The handles that have buffers. libcamera aborts a process that exits while it streams. */
let owners: Set<LibcameraHandle> | undefined;
/** Made once and never freed, since they may be sent after this Worker has ended. */
let lastRequests: readonly LastRequest[] | undefined;

function closeOwners(): void {
  for (const handle of owners ?? []) handle.startClose().result();
}

/** A request, and the native address of its struct. */
export type LastRequest = readonly [request: number, argument: number];

/** The descriptor that libcamera gave. */
export interface LibcameraFile extends Required<Omit<Handle, "takeFailure" | "locked">> {
  readonly locked: Promise<void> | undefined;
  setLastRequests(requests: readonly LastRequest[]): void;
  /** Like `startIoctl`, with the result passed through `then` as soon as the call has returned. */
  startIoctl(request: number, argument: Struct, then?: (result: number) => number): BackgroundCall<number>;
}

/** A camera of libcamera's V4L2 layer, made to behave as a kernel driver does. */
export class LibcameraHandle implements Handle {
  readonly path: string;
  readonly #file: LibcameraFile;
  #ring: Ring | undefined;
  #streaming = false;

  constructor(file: LibcameraFile) {
    this.#file = file;
    this.path = file.path;
  }

  get locked(): Promise<void> | undefined {
    return this.#file.locked;
  }

  ioctl(request: number, argument: Struct): number {
    request >>>= 0;
    return this.#answer(request, argument) ?? this.#follow(request, argument, this.#file.ioctl(request, argument));
  }

  startIoctl(request: number, argument: Struct): BackgroundCall<number> {
    request >>>= 0;
    const answer = this.#answer(request, argument);
    if (answer !== undefined) return finishedCall(() => answer);
    return this.#file.startIoctl(request, argument, (result) => this.#follow(request, argument, result));
  }

  mmap(offset: number, length: number): Mapping {
    if (this.#ring === undefined) throw new ErrnoError(EINVAL);
    return this.#ring.map(offset, length);
  }

  /** Reading the eventfd would take a frame's signal away. */
  read(): number {
    return -EINVAL;
  }

  write(): number {
    return -EINVAL;
  }

  /** An eventfd is always writable, so only `POLLIN` means anything. */
  poll(events: number, timeout: number): number {
    return this.#file.poll(events & POLLIN, timeout);
  }

  wait(events: number, wake: (ready: number) => void): () => void {
    return this.#file.wait(events & POLLIN, wake);
  }

  reopen(): Handle {
    return this.#file.reopen();
  }

  startReopen(): BackgroundCall<Handle> {
    return this.#file.startReopen();
  }

  /** The pipeline is libcamera's to set up. */
  openMedia(): undefined {
    return undefined;
  }

  adopt(descriptor: number): Handle {
    return this.#file.adopt(descriptor);
  }

  close(): void {
    this.#setRing(undefined);
    this.#file.close();
    this.#forgetWhenClosed(this.#file.startClose());
  }

  startClose(): BackgroundCall<void> {
    this.#setRing(undefined);
    return this.#forgetWhenClosed(this.#file.startClose());
  }

  #forgetWhenClosed(closing: BackgroundCall<void>): BackgroundCall<void> {
    closing.done.then(() => owners?.delete(this));
    return closing;
  }

  /** The result of a request that is not for libcamera to answer. */
  #answer(request: number, argument: Struct): number | undefined {
    if (request === VIDIOC_QBUF) return this.#ring?.enqueue(argument);
    if (request === VIDIOC_DQBUF) return this.#ring?.dequeue(argument);
    if (request !== VIDIOC_S_FMT && request !== VIDIOC_REQBUFS) return undefined;
    // libcamera would free buffers that are in use.
    if (this.#streaming || (request === VIDIOC_S_FMT && this.#ring !== undefined)) return -EBUSY;
    // A camera that it failed to acquire has no formats, and configuring that would crash.
    const first = Object.assign(new v4l2_fmtdesc(), { type });
    if (!this.locked && this.#file.ioctl(VIDIOC_ENUM_FMT, first) === -EINVAL) return -EBUSY;
    if (request === VIDIOC_REQBUFS) this.#cleanUpAtClose();
    return undefined;
  }

  /** Keeps the ring in step with a request that libcamera has answered. */
  #follow(request: number, { bytes }: Struct, result: number): number {
    if (result < 0) return result;
    if (request === VIDIOC_REQBUFS) {
      const { count } = new v4l2_requestbuffers(bytes);
      this.#setRing(count > 0 ? new Ring(this.#file, count) : undefined);
      if (count === 0) this.#file.setLastRequests([]);
    } else if (request === VIDIOC_EXPBUF) this.#ring?.exported(new v4l2_exportbuffer(bytes).index);
    else if (request === VIDIOC_STREAMOFF) {
      this.#streaming = false;
      this.#ring?.stop();
    } else if (request === VIDIOC_STREAMON) {
      this.#streaming = true;
      return this.#ring?.start() ?? result;
    }
    return result;
  }

  /** Closing does not stop libcamera, which would go on filling buffers that it has freed. */
  #cleanUpAtClose(): void {
    if (owners === undefined) onExit(closeOwners);
    (owners ??= new Set()).add(this);
    const native = ({ bytes }: Struct): number => copyToNative(bytes).address;
    this.#file.setLastRequests(
      lastRequests ??= [
        [VIDIOC_STREAMOFF, native(IntArgument.of(type))],
        [VIDIOC_QUERYBUF, native(Object.assign(new v4l2_buffer(), { type }))],
        [VIDIOC_REQBUFS, native(Object.assign(new v4l2_requestbuffers(), { type, memory: V4L2_MEMORY_MMAP }))],
      ],
    );
  }

  #setRing(ring: Ring | undefined): void {
    this.#ring?.close();
    this.#ring = ring;
  }
}
