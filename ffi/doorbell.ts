// Neither runtime can watch an arbitrary descriptor, but both can read an eventfd on their event loop. The kernel's
// asynchronous poll rings that eventfd with no thread in between; where a sandbox forbids it, a thread does.

import { Struct } from "./abi/struct.ts";
import { aioPoller, type Poller } from "./aio_poller.ts";
import { type EventfdReader, readEventfd } from "./eventfd_reader.ts";
import { POLLIN } from "./handle.ts";
import { libc, LIBC_PATH, O_CLOEXEC, O_NONBLOCK, orThrow } from "./libc.ts";
import { closeDescriptor } from "./memfd.ts";
import { openBackgroundFunction } from "./runtime.ts";
import { closeCall } from "./thread.ts";
import { atThreadEnd } from "./thread_end.ts";
import { threadPoller } from "./thread_poller.ts";

/** Tells the event loop that one descriptor has turned readable. It may also ring without cause. */
export interface Doorbell {
  /** Rings once when the descriptor is readable, and keeps the process alive until then. Repeatable. */
  listen(): void;
  /** Stops keeping the process alive. */
  rest(): void;
  /** Frees what it holds, and closes the descriptor. */
  close(): void;
}

/** The fastest doorbell that works here. It takes over the descriptor, unless it throws `ErrnoError`. */
export function createDoorbell(descriptor: number, ring: () => void): Doorbell {
  const eventfd = orThrow(libc().eventfd(0, O_CLOEXEC | O_NONBLOCK), "eventfd");
  let poller: Poller;
  let reader: EventfdReader | undefined;
  try {
    reader = readEventfd(eventfd, () => {
      poller.signalled?.();
      ring();
    });
    if (reader === undefined) return new ThreadPoolDoorbell(descriptor, eventfd, ring);
    poller = aioPoller(descriptor, eventfd) ?? threadPoller(descriptor, eventfd);
  } catch (error) {
    reader?.close();
    closeDescriptor(eventfd);
    throw error;
  }
  const withdraw = atThreadEnd([closeCall(eventfd), closeCall(descriptor)]);
  return {
    listen(): void {
      poller.arm();
      reader.listen();
    },
    rest: (): void => reader.rest(),
    close(): void {
      withdraw();
      poller.close();
      reader.close();
      closeDescriptor(eventfd);
      closeDescriptor(descriptor);
    },
  };
}

/** For a Deno that cannot read an eventfd: blocks one of its own threads in `poll`. The eventfd ends that call early. */
class ThreadPoolDoorbell implements Doorbell {
  readonly #poll = openBackgroundFunction(LIBC_PATH, "poll", [["buffer", "long", "i32"], "i32"]);
  readonly #request = new Struct(16);
  readonly #counter = new Uint8Array(8);
  readonly #descriptor: number;
  readonly #eventfd: number;
  readonly #ring: () => void;
  #polling = false;
  #closed = false;

  constructor(descriptor: number, eventfd: number, ring: () => void) {
    [descriptor, POLLIN, eventfd, POLLIN].forEach((value, index) =>
      this.#request.view.setInt32(index * 4, value, true)
    );
    this.#descriptor = descriptor;
    this.#eventfd = eventfd;
    this.#ring = ring;
  }

  listen(): void {
    if (this.#polling) return;
    this.#polling = true;
    this.#poll(this.#request.bytes, 2, -1).then(() => {
      this.#polling = false;
      if (this.#closed) return this.close();
      libc().read(this.#eventfd, this.#counter, 8);
      this.#ring();
    });
  }

  rest(): void {
    if (this.#polling) libc().write(this.#eventfd, Uint8Array.of(1, 0, 0, 0, 0, 0, 0, 0), 8);
  }

  close(): void {
    this.#closed = true;
    if (this.#polling) return this.rest();
    closeDescriptor(this.#eventfd);
    closeDescriptor(this.#descriptor);
  }
}
