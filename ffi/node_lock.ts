// A driver sleeps with its lock held, and QBUF, DQBUF and poll then sleep for that lock, non-blocking or not. This
// keeps the event loop away from them for as long as a background call may hold it.

import { QUEUE_REQUESTS } from "./abi/queue_requests.ts";
import { type FileStatus, identityOf, readAttribute } from "./files.ts";
import type { DescriptorWatch } from "./waiter.ts";

const locks = new Map<string, NodeLock>();

/** Whether a request works on the buffer queue. */
export function isQueueRequest(request: number): boolean {
  return QUEUE_REQUESTS.includes(request >>> 0);
}

/** Whether uvcvideo holds the queue's lock for queue requests only. Since Linux 6.17 it does for every request. */
export function uvcLocksQueueOnly(release: string): boolean {
  const [major = NaN, minor = NaN] = release.split(".").map((part) => parseInt(part));
  return major < 6 || (major === 6 && minor < 17);
}

/** What this thread knows of one driver lock. */
export class NodeLock {
  /** Set while a background call may hold the lock. */
  locked: Promise<void> | undefined;
  /** Whether only queue requests take it. */
  readonly queueOnly: boolean;
  readonly #key: string | undefined;
  readonly #watches = new Set<DescriptorWatch>();
  #holders = 0;
  #unlock: (() => void) | undefined;

  constructor(key?: string, queueOnly = false) {
    this.#key = key;
    this.queueOnly = queueOnly;
  }

  /** The lock of a device node. Use it at once, since one that nothing uses is forgotten. */
  static of({ major, minor }: FileStatus): NodeLock {
    const parent = `/sys/dev/char/${major}:${minor}/device`;
    const driver = identityOf(`${parent}/driver`);
    const isUvc = driver !== undefined && driver === identityOf("/sys/bus/usb/drivers/uvcvideo");
    // uvcvideo has a lock for each node. Most drivers have one for all the nodes of a device.
    const key = (isUvc ? undefined : identityOf(parent)) ?? `node ${major}:${minor}`;
    return locks.get(key)
      ?? new NodeLock(key, isUvc && uvcLocksQueueOnly(readAttribute("/proc/sys/kernel/osrelease") ?? ""));
  }

  /** Has the waits of an open handle suspended whenever the lock is held. */
  add(watch: DescriptorWatch): void {
    this.#watches.add(watch);
    if (this.locked) watch.suspend();
    this.#register();
  }

  /** Undoes `add`. */
  delete(watch: DescriptorWatch): void {
    this.#watches.delete(watch);
    this.#register();
  }

  /** Notes a call that is about to start. */
  acquire(): void {
    if (this.#holders++ > 0) return;
    this.locked = new Promise((resolve) => this.#unlock = resolve);
    for (const watch of this.#watches) watch.suspend();
    this.#register();
  }

  /** Notes that it has returned. */
  release(): void {
    if (--this.#holders > 0) return;
    this.locked = undefined;
    this.#unlock?.();
    for (const watch of this.#watches) watch.resume();
    this.#register();
  }

  #register(): void {
    if (this.#key === undefined) return;
    if (this.#holders > 0 || this.#watches.size > 0) locks.set(this.#key, this);
    else locks.delete(this.#key);
  }
}
