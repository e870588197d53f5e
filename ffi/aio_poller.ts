import { readLong, writeLong } from "./abi/struct.ts";
import { ErrnoError } from "./errno.ts";
import { POLLIN } from "./handle.ts";
import { allocatePointee } from "./pointers.ts";
import { syscall, syscallNumber } from "./syscall.ts";
import { type NativeCall, runDetached } from "./thread.ts";
import { atThreadEnd } from "./thread_end.ts";

const IOCB_CMD_POLL = 5;
const IOCB_FLAG_RESFD = 1;

// One block holds a struct iocb, the list of one pointer to it, the context, a struct io_event and a zero timeout.
const IOCB = 0;
const IOCB_LIST = 64;
const CONTEXT = 72;
const EVENT = 80;
const NO_TIMEOUT = 112;
const BLOCK_SIZE = 128;

/** Signals an eventfd when a descriptor turns readable. */
export interface Poller {
  /** Asks for one more signal. Repeatable. */
  arm(): void;
  /** Hears that the signal has been read. */
  signalled?(): void;
  /** Lets go of both descriptors, without waiting. */
  close(): void;
}

/** A poller that uses Linux AIO, or `undefined` where that is missing or forbidden. */
export function aioPoller(descriptor: number, eventfd: number): Poller | undefined {
  const block = allocatePointee(BLOCK_SIZE);
  const { view } = block;
  if (syscall("io_setup", 1, block.address + CONTEXT) < 0) return undefined;
  const context = readLong(view, CONTEXT);
  view.setUint16(IOCB + 16, IOCB_CMD_POLL, true);
  view.setInt32(IOCB + 20, descriptor, true);
  view.setUint32(IOCB + 24, POLLIN, true);
  view.setUint32(IOCB + 56, IOCB_FLAG_RESFD, true);
  view.setInt32(IOCB + 60, eventfd, true);
  writeLong(view, IOCB_LIST, block.address + IOCB);

  const submit = (): number => syscall("io_submit", context, 1, block.address + IOCB_LIST);
  const destroy: NativeCall[] = [["syscall", syscallNumber("io_destroy"), context]];
  const withdraw = atThreadEnd(destroy);
  const close = (): void => {
    withdraw();
    try {
      // This sleeps for tens of milliseconds.
      runDetached(destroy);
    } catch {
      syscall("io_destroy", context);
    }
  };
  if (submit() !== 1) return void close();
  return {
    arm(): void {
      // Exactly one request is out at any time, so nothing to collect means that it is still waiting.
      if (syscall("io_getevents", context, 0, 1, block.address + EVENT, block.address + NO_TIMEOUT) !== 1) return;
      const result = submit();
      if (result < 0) throw new ErrnoError(result, "The kernel refused to wait for a device");
    },
    close,
  };
}
