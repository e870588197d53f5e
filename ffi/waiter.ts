// Waiting for descriptors without blocking the event loop: one epoll set holds them all, and one doorbell watches it.

import { Struct } from "./abi/struct.ts";
import { createDoorbell, type Doorbell } from "./doorbell.ts";
import { POLLERR, POLLHUP } from "./handle.ts";
import { libc, O_CLOEXEC, orThrow } from "./libc.ts";
import { afterMicrotasks, architecture, onExit } from "./runtime.ts";

const EPOLL_CTL_ADD = 1;
const EPOLL_CTL_DEL = 2;
const EPOLLONESHOT = 1 << 30;
const BATCH = 64;

type Listener = (ready: number) => void;

class EpollSet {
  readonly #descriptor = orThrow(libc().epoll_create1(O_CLOEXEC), "epoll_create1");
  // struct epoll_event is packed on x86-64 only.
  readonly #dataOffset = architecture() === "x64" ? 4 : 8;
  readonly #eventSize = this.#dataOffset + 8;
  readonly #request = new Struct(this.#eventSize);
  readonly #results = new Struct(this.#eventSize * BATCH);
  readonly #armed = new Map<number, Listener>();
  readonly #doorbell: Doorbell;
  #closed = false;

  constructor() {
    try {
      this.#doorbell = createDoorbell(this.#descriptor, this.dispatch);
    } catch (error) {
      libc().close(this.#descriptor);
      throw error;
    }
  }

  /** Has `listener` called once. Returns false if the descriptor cannot be watched. */
  arm(descriptor: number, events: number, listener: Listener): boolean {
    // Added afresh each time, because epoll joins a driver's wait queues only then, and only those that the driver
    // offers at that moment: v4l2loopback offers none while it is ready, and older kernels none while they are idle.
    libc().epoll_ctl(this.#descriptor, EPOLL_CTL_DEL, descriptor, null);
    this.#request.view.setUint32(0, events | EPOLLONESHOT, true);
    this.#request.view.setInt32(this.#dataOffset, descriptor, true);
    if (libc().epoll_ctl(this.#descriptor, EPOLL_CTL_ADD, descriptor, this.#request.bytes) < 0) return false;
    this.#armed.set(descriptor, listener);
    this.#doorbell.listen();
    return true;
  }

  remove(descriptor: number): void {
    libc().epoll_ctl(this.#descriptor, EPOLL_CTL_DEL, descriptor, null);
    this.#armed.delete(descriptor);
    this.#restIfIdle();
  }

  readonly #restIfIdle = (): void => {
    if (this.#armed.size === 0 && !this.#closed) this.#doorbell.rest();
  };

  /** Frees the set. */
  close(): void {
    this.#closed = true;
    this.#armed.clear();
    this.#doorbell.close();
  }

  /** Calls the listeners whose descriptors are ready. */
  readonly dispatch = (): void => {
    if (this.#closed) return;
    const { bytes, view } = this.#results;
    try {
      const count = libc().epoll_wait(this.#descriptor, bytes, BATCH, 0);
      for (let offset = 0; offset < count * this.#eventSize; offset += this.#eventSize) {
        const descriptor = view.getInt32(offset + this.#dataOffset, true);
        const listener = this.#armed.get(descriptor);
        this.#armed.delete(descriptor);
        listener?.(view.getUint32(offset, true));
      }
    } finally {
      if (this.#armed.size > 0) this.#doorbell.listen();
      // By then a capture loop waits again.
      else afterMicrotasks(this.#restIfIdle);
    }
  };
}

/** Made for the first wait, and freed when the last watch closes. */
let epoll: EpollSet | undefined;
let holds = 0;
let hasExitHook = false;

function openEpoll(): EpollSet {
  // Deno does not close the eventfd that it reads when a Worker ends with a device still open.
  if (!hasExitHook) onExit(closeEpoll);
  hasExitHook = true;
  return epoll = new EpollSet();
}

function closeEpoll(): void {
  epoll?.close();
  epoll = undefined;
}

/** Keeps the epoll set, if there is one, as an open watch does. Dispose of it once. */
export function holdWaiter(): Disposable {
  holds++;
  return {
    [Symbol.dispose](): void {
      if (--holds === 0) closeEpoll();
    },
  };
}

interface Wait {
  readonly events: number;
  readonly wake: Listener;
  settled: boolean;
}

/** The pending waits on one descriptor, with the contract of `Handle.wait`. Close it before the descriptor. */
export class DescriptorWatch {
  readonly #descriptor: number;
  readonly #hold: Disposable | undefined;
  #waits: Wait[] = [];
  #closed: boolean;
  #suspended = false;

  constructor(descriptor: number) {
    this.#descriptor = descriptor;
    this.#closed = descriptor < 0;
    if (!this.#closed) this.#hold = holdWaiter();
  }

  /** Calls `wake` once, when one of `events`, `POLLERR` or `POLLHUP` is ready. Returns the function that cancels. */
  wait(events: number, wake: Listener): () => void {
    const wait: Wait = { events, wake, settled: false };
    this.#waits.push(wait);
    if (this.#closed) this.#failAll(POLLHUP);
    else this.#arm();
    return () => this.#cancel(wait);
  }

  /** Takes the descriptor out of the epoll set, which polls it at moments of its own choosing. The waits remain. */
  suspend(): void {
    this.#suspended = true;
    if (this.#waits.length > 0 && !this.#closed) epoll?.remove(this.#descriptor);
  }

  /** Ends `suspend`, and wakes the waits that are due before anything can suspend them again. */
  resume(): void {
    this.#suspended = false;
    if (this.#waits.length === 0 || this.#closed) return;
    this.#arm();
    queueMicrotask(() => epoll?.dispatch());
  }

  /** Wakes every wait with `POLLHUP`. */
  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    epoll?.remove(this.#descriptor);
    this.#failAll(POLLHUP);
    this.#hold?.[Symbol.dispose]();
  }

  #cancel(wait: Wait): void {
    if (wait.settled) return;
    wait.settled = true;
    // After the close, the descriptor's number may be somebody else's.
    if (this.#closed) return;
    this.#waits = this.#waits.filter((other) => other !== wait);
    if (this.#waits.length > 0) this.#arm();
    else epoll?.remove(this.#descriptor);
  }

  #arm(): void {
    if (this.#suspended) return;
    let events = 0;
    for (const wait of this.#waits) events |= wait.events;
    const set = epoll ?? openEpoll();
    if (set.arm(this.#descriptor, events, this.#onReady)) return;
    set.remove(this.#descriptor);
    this.#failAll(POLLERR);
  }

  readonly #onReady = (ready: number): void => {
    const waits = this.#waits;
    this.#waits = [];
    const isDue = (wait: Wait): boolean => (ready & (wait.events | POLLERR | POLLHUP)) !== 0;
    for (const wait of waits) if (!isDue(wait)) this.#waits.push(wait);
    if (this.#waits.length > 0) this.#arm();
    for (const wait of waits) if (isDue(wait)) settle(wait, ready);
  };

  #failAll(ready: number): void {
    for (const wait of this.#waits.splice(0)) queueMicrotask(() => settle(wait, ready));
  }
}

function settle(wait: Wait, ready: number): void {
  if (wait.settled) return;
  wait.settled = true;
  wait.wake(ready);
}
