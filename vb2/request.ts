// The media request API, as far as buffers need it: the kernel's mc-request.c.

import { WaitQueue } from "../common/wait_queue.ts";
import { EBUSY, ENOENT } from "../ffi/errno.ts";
import { POLLERR, POLLPRI } from "../ffi/handle.ts";
import { libc, O_CLOEXEC, orErrno } from "../ffi/libc.ts";
import type { Caller, CallerProcess } from "./caller.ts";
import type { VideoBuffer } from "./types.ts";

/** `struct media_request_object`: a buffer or a set of control values in a request. No method may throw. */
export interface RequestObject {
  /** The buffer, if the part is one. Buffers are prepared and queued after all other parts. */
  readonly buffer?: VideoBuffer;
  /** The request is about to be queued. Returns 0, or a negated errno to refuse. */
  prepare?(): number;
  /** A later part refused, so the request stays idle. */
  unprepare?(): void;
  /** The request has been queued. */
  queue?(): void;
  /** The part has left the request. */
  unbind?(): void;
}

/** A request is filled while `idle`, worked on while `queued`, and read back when `complete`. */
export type RequestState = "idle" | "queued" | "complete";

/** `struct media_request`: buffers and controls that take effect together. Numeric results are 0 or a negated errno. */
export class MediaRequest {
  readonly #validate: ((request: MediaRequest) => number) | undefined;
  readonly #waiters = new WaitQueue();
  readonly #unfinished = new Set<RequestObject>();
  #objects: readonly RequestObject[] = [];
  #state: RequestState = "idle";

  /** Requests come from `RequestTable.allocate`. */
  constructor(validate?: (request: MediaRequest) => number) {
    this.#validate = validate;
  }

  /** How far the request has come. */
  get state(): RequestState {
    return this.#state;
  }

  /** The request's parts, with buffers last. A buffer leaves as the driver finishes it. */
  get objects(): readonly RequestObject[] {
    return this.#objects;
  }

  /** `media_request_object_bind`: adds a part. The request completes when every part has completed or left. */
  bind(object: RequestObject): number {
    if (this.#state === "complete" || this.#objects.includes(object)) return -EBUSY;
    this.#objects = object.buffer === undefined ? [object, ...this.#objects] : [...this.#objects, object];
    this.#unfinished.add(object);
    return 0;
  }

  /** `media_request_object_unbind`: removes a part. */
  unbind(object: RequestObject): void {
    if (!this.#objects.includes(object)) return;
    this.#objects = this.#objects.filter((other) => other !== object);
    object.unbind?.();
    this.complete(object);
  }

  /** `media_request_object_complete`: marks a part as finished. It stays, for the application to read back. */
  complete(object: RequestObject): void {
    this.#unfinished.delete(object);
    if (this.#state !== "queued" || this.#unfinished.size > 0) return;
    this.#state = "complete";
    this.#waiters.wake();
  }

  /** `vb2_request_validate`, `vb2_request_queue`: answers `MEDIA_REQUEST_IOC_QUEUE`. Queues every part, or none. */
  queue(): number {
    if (this.#state !== "idle") return -EBUSY;
    const objects = this.#objects;
    if (!objects.some((object) => object.buffer !== undefined)) return -ENOENT;
    const verdict = this.#validate?.(this) ?? 0;
    if (verdict < 0) return verdict;
    for (const [position, object] of objects.entries()) {
      const result = object.prepare?.() ?? 0;
      if (result >= 0) continue;
      for (const prepared of objects.slice(0, position).reverse()) prepared.unprepare?.();
      return result;
    }
    this.#state = "queued";
    for (const object of objects) object.queue?.();
    return 0;
  }

  /** Answers `MEDIA_REQUEST_IOC_REINIT`: empties the request for another use. */
  reinit(): number {
    if (this.#state === "queued") return -EBUSY;
    this.#state = "idle";
    for (const object of this.#objects) this.unbind(object);
    this.#waiters.wake();
    return 0;
  }

  /** `media_request_poll`: if `events` has `POLLPRI`, returns `POLLPRI` once complete and `POLLERR` while idle. */
  poll(events: number): number {
    if ((events & POLLPRI) === 0 || this.#state === "queued") return 0;
    return this.#state === "complete" ? POLLPRI : POLLERR;
  }

  /** Calls `listener`, at once, whenever `poll` may have a new answer. Returns the function that ends this. */
  watch(listener: () => void): () => void {
    return this.#waiters.add(listener);
  }
}

/** What a media device adds to its requests. */
export interface RequestTableOptions {
  /** `req_validate`: checks a request as it is queued, before its parts are prepared. Returns 0 or a negated errno. */
  validate?(request: MediaRequest): number;
}

/** The requests of one media device, by the descriptors that applications know them by. */
export class RequestTable {
  readonly #validate: RequestTableOptions["validate"];
  readonly #requests = new WeakMap<CallerProcess, Map<number, MediaRequest>>();

  /** Give the table to each queue of the device, as its `requests` option. */
  constructor(options: RequestTableOptions = {}) {
    this.#validate = options.validate;
  }

  /** `media_request_alloc`: returns a real descriptor, which the caller closes, or a negated errno. */
  allocate({ process }: Caller): number {
    const token = orErrno(libc().eventfd(0, O_CLOEXEC));
    const descriptor = token < 0 ? token : process.giveDescriptor(token);
    if (descriptor < 0) return descriptor;
    const requests = this.#requests.get(process) ?? new Map<number, MediaRequest>();
    this.#requests.set(process, requests.set(descriptor, new MediaRequest(this.#validate)));
    return descriptor;
  }

  /** `media_request_get_by_fd`: the request that a descriptor stands for in the caller's process. */
  find({ process }: Caller, descriptor: number): MediaRequest | undefined {
    return this.#requests.get(process)?.get(descriptor);
  }

  /** Forgets a descriptor that is being closed. A queued request still runs to its end. */
  forget({ process }: Caller, descriptor: number): void {
    this.#requests.get(process)?.delete(descriptor);
  }
}
