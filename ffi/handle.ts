import type { Struct } from "./abi/struct.ts";
import type { Mapping } from "./mapping.ts";

/** A capture buffer can be dequeued, or `read` has data. */
export const POLLIN = 0x1;
/** An event is pending, or a request has completed. */
export const POLLPRI = 0x2;
/** An output buffer can be dequeued, or `write` has room. */
export const POLLOUT = 0x4;
/** The queue has failed, is not streaming, or has nothing queued. Always reported. */
export const POLLERR = 0x8;
/** The device is gone. Always reported. */
export const POLLHUP = 0x10;
/** Accompanies `POLLIN`. */
export const POLLRDNORM = 0x40;
/** Accompanies `POLLOUT`. */
export const POLLWRNORM = 0x100;

/** A system call that was started away from the event loop. */
export interface BackgroundCall<Result> {
  /** Resolves once the call has returned, and never rejects. A pending call keeps the process alive. */
  readonly done: Promise<void>;
  /** What the call gave. It blocks the thread if the call has not returned yet. Repeatable. */
  result(): Result;
}

/**
 * An open, non-blocking device node, in the kernel's binary interface. A kernel driver and a TypeScript driver look
 * the same through it. Numeric results follow system calls: a failure is the negated errno, and a closed handle
 * answers `-EBADF`.
 *
 * A node whose calls can sleep also has the `start` methods, which make the same calls in the background. They keep
 * no order among themselves. Their arguments are filled by the time that `done` resolves or `result` returns.
 */
export interface Handle {
  /** The name that it was opened by. */
  readonly path: string;
  /** Sends one request. `argument` holds at least as many bytes as the request encodes. */
  ioctl(request: number, argument: Struct): number;
  /** Maps the buffer plane with this offset cookie, shared and writable. Throws `ErrnoError`. */
  mmap(offset: number, length: number): Mapping;
  /** Reads into `target` and returns the byte count. */
  read(target: Uint8Array): number;
  /** Writes `source` and returns the byte count. */
  write(source: Uint8Array): number;
  /** Blocks the thread for up to `timeout` ms (0: not at all, -1: without limit) and returns the ready events. */
  poll(events: number, timeout: number): number;
  /**
   * Calls `wake` once, never from inside this call or an ioctl, when one of `events`, `POLLERR` or `POLLHUP` is
   * ready. Closing the handle wakes it with `POLLHUP`. A pending wait keeps the process alive; the returned function
   * cancels it. A wake can be spurious.
   */
  wait(events: number, wake: (ready: number) => void): () => void;
  /** Opens the same node once more, as a second file handle. Throws `ErrnoError`. */
  reopen(): Handle;
  /** Opens the media controller that this node belongs to, if it has one. Throws `ErrnoError`. */
  openMedia(): Handle | undefined;
  /** Takes over a descriptor that an ioctl on this handle returned, such as a request's. */
  adopt(descriptor: number): Handle;
  /** Tells, once, why the call just made failed, where the driver can say more than an errno. */
  takeFailure?(): Error | undefined;
  /** Closes the node, as soon as its background calls have returned. Repeatable. Mappings outlive it. */
  close(): void;
  /**
   * Set while a background call, on any handle of this thread, may hold a lock of this node's that QBUF, DQBUF, `read`,
   * `write` or `poll` would sleep for. It may be set again by the time it resolves. `wait` needs no such care.
   */
  readonly locked?: Promise<void> | undefined;
  /** Starts `ioctl`. Pointers in the struct should lead into its `pointee` or a `Mapping`, which outlive a Worker. */
  startIoctl?(request: number, argument: Struct): BackgroundCall<number>;
  /** Starts a `poll` that does not wait. On a queue that is used through `read`, the first one starts streaming. */
  startPoll?(events: number): BackgroundCall<number>;
  /** Starts `reopen`. The result throws `ErrnoError`. */
  startReopen?(): BackgroundCall<Handle>;
  /** Starts `close`. The handle counts as closed at once. Repeatable. */
  startClose?(): BackgroundCall<void>;
}
