// Lists of C calls, and the threads that run them.

import { type Pointee, Struct, writeLong } from "./abi/struct.ts";
import { PROT_READ_WRITE } from "./address_ranges.ts";
import { ErrnoError, errnoName } from "./errno.ts";
import { libc, orThrow } from "./libc.ts";
import { allocateNative, freeNative } from "./native_memory.ts";
import { architecture, bufferAt, type Library } from "./runtime.ts";
import { definitionOf, openLibc } from "./symbols.ts";
import { CALL, ROUTINES } from "./thread_routine.ts";

const PROT_READ_EXEC = 0x5;
const MAP_PRIVATE_ANONYMOUS = 0x22;
const PTHREAD_CREATE_DETACHED = 1;
const SIG_BLOCK = 0;
const SIGSET_SIZE = 128;
/** Only the pages that are touched cost memory. A preloaded library may need many. */
const STACK_SIZE = 1 << 20;

const SYMBOLS = {
  mprotect: [["long", "long", "i32"], "i32"],
  pthread_attr_init: [["buffer"], "i32"],
  pthread_attr_setdetachstate: [["buffer", "i32"], "i32"],
  pthread_attr_setstacksize: [["buffer", "long"], "i32"],
  pthread_create: [["buffer", "buffer", "long", "long"], "i32"],
} as const;

/** A C function that returns an `int`, by name or address, and up to four integers or addresses to pass to it. */
export type NativeCall = readonly [callee: string | number, ...values: number[]];

interface Launcher {
  readonly library: Library<typeof SYMBOLS>;
  readonly attributes: Uint8Array;
  readonly routine: number;
}

let launcher: Launcher | undefined;

/** Throws `ErrnoError` where executable memory is refused. */
function createLauncher(): Launcher {
  const library = openLibc(SYMBOLS);
  const hex = (ROUTINES[architecture()] ?? []).map(([bytes]) => bytes).join("");
  const code = Uint8Array.from(hex.match(/../g) ?? [], (byte) => parseInt(byte, 16));
  // The page is never unmapped, since a thread may outlive the Worker that started it.
  const routine = orThrow(libc().mmap(0, code.length, PROT_READ_WRITE, MAP_PRIVATE_ANONYMOUS, -1, 0), "mmap");
  new Uint8Array(bufferAt(routine, code.length)).set(code);
  try {
    // On arm64 the kernel also cleans the instruction cache here.
    orThrow(library.mprotect(routine, code.length, PROT_READ_EXEC), "mprotect");
  } catch (error) {
    libc().munmap(routine, code.length);
    throw error;
  }
  const attributes = new Struct(64).bytes;
  library.pthread_attr_init(attributes);
  library.pthread_attr_setdetachstate(attributes, PTHREAD_CREATE_DETACHED);
  library.pthread_attr_setstacksize(attributes, STACK_SIZE);
  return { library, attributes, routine };
}

/** Calls for a thread to make in order, on the C heap. The last one's result is not kept. */
export class CallList {
  readonly #memory: Pointee;

  /** Throws `ErrnoError`. */
  constructor(calls: readonly NativeCall[]) {
    const { address, bytes, view } = this.#memory = allocateNative(SIGSET_SIZE + (calls.length + 1) * CALL.SIZE);
    bytes.fill(0xff, 0, SIGSET_SIZE);
    // No signal may interrupt a call. Blocking them in the starting thread would hold up its garbage collector.
    const all: NativeCall[] = [["pthread_sigmask", SIG_BLOCK, address, 0], ...calls];
    all.forEach(([callee, ...values], index) => {
      const start = SIGSET_SIZE + index * CALL.SIZE;
      writeLong(view, start + CALL.FUNCTION, typeof callee === "string" ? definitionOf(callee).address : callee);
      values.forEach((value, index) => writeLong(view, start + CALL.ARGUMENTS + index * 8, value));
      if (index < calls.length) writeLong(view, start + CALL.NEXT, address + start + CALL.SIZE);
      writeLong(view, start + CALL.ERRNO_LOCATION, definitionOf("__errno_location").address);
    });
  }

  /** Runs the calls on a new, detached thread. Throws `ErrnoError` where that is refused. */
  start(): void {
    const { library, attributes, routine } = launcher ??= createLauncher();
    const errno = library.pthread_create(new Uint8Array(8), attributes, routine, this.#memory.address + SIGSET_SIZE);
    if (errno !== 0) throw new ErrnoError(errno, `pthread_create failed with ${errnoName(errno)}`);
  }

  /** What a call that has been made returned, or its negated errno. */
  result(index: number): number {
    const start = SIGSET_SIZE + (index + 1) * CALL.SIZE;
    const result = this.#memory.view.getInt32(start + CALL.RESULT, true);
    return result === -1 ? -this.#memory.view.getInt32(start + CALL.ERROR, true) : result;
  }

  /** Frees a list that never started, or whose last call has been reached. */
  free(): void {
    freeNative(this.#memory);
  }
}
