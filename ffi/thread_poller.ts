import type { Poller } from "./aio_poller.ts";
import { ErrnoError } from "./errno.ts";
import { POLLIN } from "./handle.ts";
import { libc } from "./libc.ts";
import { closeDescriptor, createPipe, duplicateDescriptor } from "./memfd.ts";
import { allocateNative, freeNative } from "./native_memory.ts";
import { closeCall, runDetached, warnOfNoThreads } from "./thread.ts";
import { atThreadEnd } from "./thread_end.ts";

const ONE = Uint8Array.of(1, 0, 0, 0, 0, 0, 0, 0);
/** How often to look where not even a thread can be had, in ms. */
const LOOK_INTERVAL = 5;

/** A poller that spends a thread on each wait. The thread has descriptors of its own, and so can outlive the poller. */
export function threadPoller(descriptor: number, eventfd: number): Poller {
  // Closing the writing end is what ends a wait early.
  const [stopped, stop] = createPipe();
  const withdraw = atThreadEnd([closeCall(stop), closeCall(stopped)]);
  let timer: ReturnType<typeof setTimeout> | undefined;
  let armed = false;
  return {
    arm(): void {
      if (armed) return;
      armed = true;
      try {
        startThread([descriptor, stopped, eventfd]);
      } catch (error) {
        if (!(error instanceof ErrnoError)) throw error;
        warnOfNoThreads(error);
        timer = setTimeout(() => libc().write(eventfd, ONE, 8), LOOK_INTERVAL);
      }
    },
    signalled: (): void => void (armed = false),
    close(): void {
      clearTimeout(timer);
      withdraw();
      closeDescriptor(stop);
      closeDescriptor(stopped);
    },
  };
}

function startThread(descriptors: readonly number[]): void {
  // Two of struct pollfd, and the count for the eventfd.
  const memory = allocateNative(24);
  const own: number[] = [];
  try {
    for (const descriptor of descriptors) own.push(duplicateDescriptor(descriptor));
    const [watched, stopped, eventfd] = own as [number, number, number];
    [watched, POLLIN, stopped, POLLIN, 1].forEach((value, index) => memory.view.setInt32(index * 4, value, true));
    runDetached([
      ["poll", memory.address, 2, -1],
      ["write", eventfd, memory.address + 16, 8],
      ...own.map(closeCall),
      ["free", memory.address],
    ]);
  } catch (error) {
    own.forEach(closeDescriptor);
    freeNative(memory);
    throw error;
  }
}
