// Writing to any descriptor, whole, without a copy, without changing its flags, and with the event loop left free.

import { Struct } from "./abi/struct.ts";
import { ThreadCall } from "./background.ts";
import { EAGAIN, EBADF, ECANCELED, EINTR, ENXIO, EPIPE, ErrnoError, errnoName } from "./errno.ts";
import { fileStatus, openDescriptor } from "./files.ts";
import { POLLOUT } from "./handle.ts";
import { libc, O_ACCMODE, O_WRONLY, orErrno } from "./libc.ts";
import { Mapping } from "./mapping.ts";
import { closeDescriptor, duplicateDescriptor } from "./memfd.ts";
import { copyToNative, freeNative } from "./native_memory.ts";
import { addressOf } from "./runtime.ts";
import { syscall } from "./syscall.ts";
import { closeCall } from "./thread.ts";
import { atThreadEnd } from "./thread_end.ts";
import { DescriptorWatch } from "./waiter.ts";

const F_GETFL = 3;
const F_SETPIPE_SZ = 1031;
const F_GETPIPE_SZ = 1032;
const MSG_DONTWAIT_NOSIGNAL = 0x40 | 0x4000;
/** What Linux grants without privilege. */
const LARGEST_PIPE = 1 << 20;
/** How long one `write` may wait for its reader in all without giving way to the event loop, in ms. */
const PATIENCE = 3;

/** The last write to each of the user's descriptors, for the next to follow. */
const lastWrites = new Map<number, Promise<void>>();

/** Writes to a descriptor that stays its owner's. */
export class DescriptorWriter {
  readonly #given: number;
  /** A descriptor of our own, so that the owner's can be closed under a write. */
  readonly #own: number;
  /** Pipes and sockets can be written to without sleeping. Anything else takes a thread. */
  readonly #way: "pipe" | "socket" | "thread";
  readonly #watch: DescriptorWatch;
  readonly #withdraw: () => void;
  readonly #pollRequest = new Struct(8);
  #patience = 0;
  #largestPart = 0;
  #writing = 0;
  #closed = false;

  /** Throws `ErrnoError`. */
  constructor(descriptor: number) {
    this.#given = descriptor;
    const status = fileStatus(descriptor);
    if (typeof status === "number") throw this.#failure(status);
    if ((libc().fcntl(descriptor, F_GETFL, 0) & O_ACCMODE) === 0) throw this.#failure(EBADF);
    // Opening a pipe again gives a file whose flags are not shared with other processes.
    const pipe = status.kind === "pipe" ? openDescriptor(`/proc/self/fd/${descriptor}`, O_WRONLY) : -EBADF;
    if (pipe === -ENXIO) throw this.#failure(EPIPE);
    this.#way = pipe >= 0 ? "pipe" : status.kind === "socket" ? "socket" : "thread";
    this.#own = pipe >= 0 ? pipe : duplicateDescriptor(descriptor);
    this.#watch = new DescriptorWatch(this.#own);
    this.#withdraw = atThreadEnd([closeCall(this.#own)]);
  }

  /** Writes the parts after all earlier ones. They must stay as they are until it settles. Throws `ErrnoError`. */
  async write(parts: readonly Uint8Array[]): Promise<void> {
    const earlier = lastWrites.get(this.#given);
    const { promise, resolve } = Promise.withResolvers<void>();
    lastWrites.set(this.#given, promise);
    this.#writing++;
    try {
      if (earlier) await earlier;
      this.#patience = PATIENCE;
      for (const part of parts) await this.#writeWhole(part);
    } finally {
      if (lastWrites.get(this.#given) === promise) lastWrites.delete(this.#given);
      resolve();
      if (--this.#writing === 0 && this.#closed) this.#closeOwn();
    }
  }

  /** Gives up the writes that are waiting for room. Repeatable. */
  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#watch.close();
    if (this.#writing === 0) this.#closeOwn();
  }

  async #writeWhole(bytes: Uint8Array): Promise<void> {
    if (this.#way === "pipe" && bytes.length > this.#largestPart) this.#widenPipe(bytes.length);
    for (let offset = 0, { length } = bytes; offset < length;) {
      if (this.#closed) throw this.#failure(ECANCELED);
      if (bytes.length < length) throw new TypeError("The bytes were detached while they were being written.");
      const rest = bytes.subarray(offset);
      const result = this.#way === "thread" ? await this.#writeOnThread(rest) : this.#writeNow(rest);
      if (result < 0 && result !== -EAGAIN && result !== -EINTR) throw this.#failure(result);
      offset += Math.max(result, 0);
      const isFull = result === -EAGAIN || (this.#way !== "thread" && offset < length);
      if (isFull && !this.#hasRoomSoon()) await new Promise((resolve) => this.#watch.wait(POLLOUT, resolve));
    }
  }

  /** A reader that keeps up makes room in less time than a trip through the event loop costs. */
  #hasRoomSoon(): boolean {
    if (this.#patience < 1) return false;
    const { bytes, view } = this.#pollRequest;
    view.setInt32(0, this.#own, true);
    view.setUint32(4, POLLOUT, true);
    const start = performance.now();
    const ready = libc().poll(bytes, 1, 1) > 0;
    this.#patience = ready ? this.#patience - (performance.now() - start) : 0;
    return ready;
  }

  #writeNow(bytes: Uint8Array): number {
    return this.#way === "pipe"
      ? orErrno(libc().write(this.#own, bytes, bytes.length))
      : syscall("sendto", this.#own, addressOf(bytes), bytes.length, MSG_DONTWAIT_NOSIGNAL);
  }

  async #writeOnThread(bytes: Uint8Array): Promise<number> {
    const address = addressOf(bytes);
    const copy = Mapping.containing(address, bytes.length) ? undefined : copyToNative(bytes);
    const call = new ThreadCall([["write", this.#own, copy?.address ?? address, bytes.length]], ([result]) => {
      if (copy) freeNative(copy);
      return result as number;
    });
    await call.start().done;
    return call.result();
  }

  /** Each time that a pipe fills costs a wake, and its usual 64 kB hold a small part of a picture. */
  #widenPipe(size: number): void {
    this.#largestPart = size;
    const wanted = Math.min(size, LARGEST_PIPE);
    if (libc().fcntl(this.#own, F_GETPIPE_SZ, 0) < wanted) libc().fcntl(this.#own, F_SETPIPE_SZ, wanted);
  }

  #closeOwn(): void {
    this.#withdraw();
    closeDescriptor(this.#own);
  }

  #failure(errno: number): ErrnoError {
    return new ErrnoError(errno, `Writing to descriptor ${this.#given} failed with ${errnoName(errno)}.`);
  }
}
