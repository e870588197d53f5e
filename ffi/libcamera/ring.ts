// libcamera's DQBUF names its buffers in turn, 0, 1, 2 and round again, whichever it has filled. That is true only if
// they are queued in the same turn. So this holds buffers back until their turn comes, and an application can queue
// them in any order, as it can with a kernel driver.

import {
  type Struct,
  V4L2_BUF_FLAG_ERROR,
  V4L2_BUF_FLAG_QUEUED,
  V4L2_BUF_TYPE_VIDEO_CAPTURE,
  v4l2_buffer,
  v4l2_exportbuffer,
  V4L2_MEMORY_MMAP,
  VIDIOC_DQBUF,
  VIDIOC_EXPBUF,
  VIDIOC_QBUF,
  VIDIOC_QUERYBUF,
} from "../abi/video.ts";
import { EAGAIN, EINVAL, ErrnoError } from "../errno.ts";
import type { Handle } from "../handle.ts";
import { O_CLOEXEC, O_RDWR } from "../libc.ts";
import { Mapping } from "../mapping.ts";
import { closeDescriptor } from "../memfd.ts";

/** With fewer buffers than this, a camera drops frames. */
const LOW_WATER = 2;
const ONE = Uint8Array.of(1, 0, 0, 0, 0, 0, 0, 0);

class RingBuffer {
  /** The application has queued it. */
  queued = false;
  /** libcamera has it. */
  sent = false;
  /** The application still holds it, and has been left a private copy so that the ring can go on. */
  unshared = false;
  /** The application has its dma-buf, which no copy can stand in for. */
  exported = false;
  descriptor: number | undefined;
  mappings: Mapping[] = [];
  /** The timestamp of its last picture. */
  stamp = 0;
}

/** The buffers of one `VIDIOC_REQBUFS`. Methods return 0 or a negated errno. */
export class Ring {
  readonly #file: Handle;
  readonly #buffers: RingBuffer[];
  readonly #wire = Object.assign(new v4l2_buffer(), { type: V4L2_BUF_TYPE_VIDEO_CAPTURE, memory: V4L2_MEMORY_MMAP });
  #streaming = false;
  /** The buffer whose turn it is to be sent. */
  #next = 0;
  #sent = 0;

  constructor(file: Handle, count: number) {
    this.#file = file;
    this.#buffers = Array.from({ length: count }, () => new RingBuffer());
  }

  /** Maps a buffer's dma-buf. libcamera's own `mmap` keeps addresses, and so cannot have its mappings moved. */
  map(offset: number, length: number): Mapping {
    const index = offset / length;
    const buffer = this.#buffers[index];
    if (buffer === undefined) throw new ErrnoError(EINVAL);
    if (buffer.descriptor === undefined) {
      const question = { type: V4L2_BUF_TYPE_VIDEO_CAPTURE, index, flags: O_RDWR | O_CLOEXEC };
      const answer = Object.assign(new v4l2_exportbuffer(), question);
      const result = this.#file.ioctl(VIDIOC_EXPBUF, answer);
      if (result < 0) throw new ErrnoError(result);
      buffer.descriptor = answer.fd;
    }
    const mapping = Mapping.shared(buffer.descriptor, 0, length);
    buffer.mappings = [...buffer.mappings.filter(({ closed }) => !closed), mapping];
    return mapping;
  }

  /** Notes that the application has exported a buffer. */
  exported(index: number): void {
    const buffer = this.#buffers[index];
    if (buffer) buffer.exported = true;
  }

  /** `VIDIOC_QBUF`. */
  enqueue(argument: Struct): number {
    const request = new v4l2_buffer(argument.bytes);
    const buffer = this.#buffers[request.index];
    if (buffer === undefined || buffer.queued || !this.#isOurs(request)) return -EINVAL;
    const result = this.#setShared(buffer, true);
    if (result < 0) return result;
    buffer.queued = true;
    request.flags |= V4L2_BUF_FLAG_QUEUED;
    return this.#send();
  }

  /** `VIDIOC_DQBUF`. */
  dequeue(argument: Struct): number {
    if (!this.#isOurs(new v4l2_buffer(argument.bytes))) return -EINVAL;
    for (;;) {
      const result = this.#file.ioctl(VIDIOC_DQBUF, this.#wire);
      if (result < 0) return result === -EAGAIN ? this.#send() || result : result;
      const buffer = this.#buffers[this.#wire.index] as RingBuffer;
      const wanted = buffer.queued;
      buffer.queued = buffer.sent = false;
      this.#sent--;
      this.#correctErrorFlag(buffer);
      if (!wanted) continue;
      argument.bytes.set(this.#wire.bytes);
      // A failure here comes again, and is told, when there is no picture to lose.
      this.#send();
      return 0;
    }
  }

  /** Follows a successful `VIDIOC_STREAMON`. */
  start(): number {
    if (this.#streaming) return 0;
    this.#streaming = true;
    // Pictures that the last stream left behind are still counted as ready. Each takes a turn, and a signal.
    this.#wire.index = this.#next = 0;
    while (this.#file.write(ONE) > 0 && this.#file.ioctl(VIDIOC_DQBUF, this.#wire) === 0) {
      this.#next = (this.#wire.index + 1) % this.#buffers.length;
    }
    for (const counter = new Uint8Array(8); this.#file.read(counter) > 0;);
    return this.#send();
  }

  /** Follows a successful `VIDIOC_STREAMOFF`. */
  stop(): void {
    this.#streaming = false;
    this.#sent = 0;
    for (const buffer of this.#buffers) buffer.queued = buffer.sent = false;
    // libcamera files the pictures left behind when it is next asked, by which time their buffers could be gone.
    this.#file.ioctl(VIDIOC_QUERYBUF, this.#wire);
  }

  /** Lets go of the dma-bufs. Mappings keep their own hold. */
  close(): void {
    for (const { descriptor } of this.#buffers.splice(0)) if (descriptor !== undefined) closeDescriptor(descriptor);
  }

  #isOurs({ type, memory }: v4l2_buffer): boolean {
    return type === V4L2_BUF_TYPE_VIDEO_CAPTURE && memory === V4L2_MEMORY_MMAP;
  }

  /** libcamera never clears this flag, but it gives only good pictures a new timestamp. */
  #correctErrorFlag(buffer: RingBuffer): void {
    const { tv_sec, tv_usec } = this.#wire.timestamp;
    const stamp = Number(tv_sec) * 1e6 + Number(tv_usec);
    if (stamp !== buffer.stamp) this.#wire.flags &= ~V4L2_BUF_FLAG_ERROR;
    buffer.stamp = stamp;
  }

  /** Gives libcamera every buffer whose turn has come. */
  #send(): number {
    while (this.#streaming && this.#sent < this.#buffers.length) {
      const buffer = this.#buffers[this.#next] as RingBuffer;
      if (!buffer.queued && !this.#mustPass(buffer)) break;
      this.#wire.index = this.#next;
      const result = this.#setShared(buffer, buffer.queued) || this.#file.ioctl(VIDIOC_QBUF, this.#wire);
      if (result < 0) return result;
      buffer.sent = true;
      this.#sent++;
      this.#next = (this.#next + 1) % this.#buffers.length;
    }
    return 0;
  }

  /** Whether a buffer that the application holds should be filled for nothing, so that those behind it get a turn. */
  #mustPass({ exported, unshared }: RingBuffer): boolean {
    if (exported || (this.#sent >= LOW_WATER && !unshared)) return false;
    return this.#buffers.some(({ queued, sent }) => queued && !sent);
  }

  #setShared(buffer: RingBuffer, shared: boolean): number {
    if (buffer.unshared !== shared) return 0;
    try {
      for (const mapping of buffer.mappings) {
        if (shared) mapping.share();
        else mapping.unshare();
      }
    } catch (error) {
      if (error instanceof ErrnoError) return -error.errno;
      throw error;
    }
    buffer.unshared = !shared;
    return 0;
  }
}
