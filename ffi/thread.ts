// Lists of C calls, and the threads that run them.

import { type Pointee, writeLong } from "./abi/struct.ts";
import { PROT_READ_WRITE } from "./address_ranges.ts";
import { ErrnoError, errnoName } from "./errno.ts";
import { libc, orThrow } from "./libc.ts";
import { allocateNative, freeNative } from "./native_memory.ts";
import { architecture, bufferAt, type Library, warnOnce } from "./runtime.ts";
import { addressInLibc, definitionOf, openLibc } from "./symbols.ts";
import { CALL, ROUTINES } from "./thread_routine.ts";

const PROT_READ_EXEC = 0x5;
const MAP_PRIVATE_ANONYMOUS = 0x22;
const PTHREAD_CREATE_DETACHED = 1;
const SIG_BLOCK = 0;
const SIGSET_SIZE = 128;
const SEMAPHORE_SIZE = 32;
/** A list's calls come after a signal set and a semaphore. */
const HEADER_SIZE = SIGSET_SIZE + SEMAPHORE_SIZE;
const ATTRIBUTES_SIZE = 64;
/** Only the pages that are touched cost memory. A preloaded library may need many. */
const STACK_SIZE = 1 << 20;

const SYMBOLS = {
  mprotect: [["long", "long", "i32"], "i32"],
  pthread_attr_init: [["long"], "i32"],
  pthread_attr_setdetachstate: [["long", "i32"], "i32"],
  pthread_attr_setstacksize: [["long", "long"], "i32"],
  pthread_create: [["long", "long", "long", "long"], "i32"],
  sem_init: [["long", "i32", "u32"], "i32"],
  sem_post: [["long"], "i32"],
} as const;

/** A C function that returns an `int`, by name or address, and up to six integers or addresses to pass to it. */
export type NativeCall = readonly [callee: string | number, ...values: number[]];

interface Launcher {
  readonly library: Library<typeof SYMBOLS>;
  readonly routine: number;
  /** The arguments of `pthread_create`, but for the list. */
  readonly values: readonly [thread: number, attributes: number, routine: number];
}

let created: Launcher | undefined;
let plainClose = 0;

/** Throws `ErrnoError` where executable memory is refused. */
function launcher(): Launcher {
  return created ??= createLauncher();
}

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
  const attributes = allocateNative(ATTRIBUTES_SIZE + 8).address;
  library.pthread_attr_init(attributes);
  library.pthread_attr_setdetachstate(attributes, PTHREAD_CREATE_DETACHED);
  library.pthread_attr_setstacksize(attributes, STACK_SIZE);
  return { library, routine, values: [attributes + ATTRIBUTES_SIZE, attributes, routine] };
}

/** A C function that makes the calls of the list whose `address` it is given. Throws `ErrnoError`. */
export function routineAddress(): number {
  return launcher().routine;
}

/** Closes a descriptor that is no device's. It goes past libcamera's `close`, which reads a table that has no lock. */
export function closeCall(descriptor: number): NativeCall {
  return [plainClose ||= addressInLibc("close"), descriptor];
}

/** Calls for a thread to make in order, on the C heap. The last one's result is not kept. */
export class CallList {
  readonly #memory: Pointee;

  /** Makes room for `count` calls. */
  private constructor(count: number) {
    this.#memory = allocateNative(HEADER_SIZE + (count + 1) * CALL.SIZE);
    this.#memory.bytes.fill(0xff, 0, SIGSET_SIZE);
  }

  /** A list for its maker to free, whose thread makes no call until `release`. Throws `ErrnoError`. */
  static held(calls: readonly NativeCall[]): CallList {
    const { library } = launcher();
    const list = new CallList(calls.length + 1);
    library.sem_init(list.#semaphore, 0, 0);
    return list.#write(0, [["sem_wait", list.#semaphore], ...calls]);
  }

  /** A list that frees itself once it has run. Throws `ErrnoError`. */
  static selfFreeing(calls: readonly NativeCall[]): CallList {
    const list = new CallList(calls.length + 1);
    return list.#write(0, [...calls, ["free", list.#memory.address]]);
  }

  /** Like `selfFreeing`, but the thread that runs it only starts another, which makes the calls. */
  static starting(calls: readonly NativeCall[]): CallList {
    const list = new CallList(calls.length + 3);
    const { values } = launcher();
    list.#write(0, [["pthread_create", ...values, list.address + 2 * CALL.SIZE]]);
    return list.#write(2, [...calls, ["free", list.#memory.address]]);
  }

  /** Where its first call is. */
  get address(): number {
    return this.#memory.address + HEADER_SIZE;
  }

  /** Runs the calls on a new, detached thread. Throws `ErrnoError` where that is refused. */
  start(): void {
    const { library, values } = launcher();
    const errno = library.pthread_create(...values, this.address);
    if (errno !== 0) throw new ErrnoError(errno, `pthread_create failed with ${errnoName(errno)}`);
  }

  /** Lets the thread of a held list go on. Repeatable. */
  release(): void {
    launcher().library.sem_post(this.#semaphore);
  }

  /** `release`, as a call for another list to make. */
  get releaseCall(): NativeCall {
    return ["sem_post", this.#semaphore];
  }

  /** What a call of a held list returned, or its negated errno. */
  result(index: number): number {
    // The first two block signals and wait for the release.
    const start = HEADER_SIZE + (index + 2) * CALL.SIZE;
    const result = this.#memory.view.getInt32(start + CALL.RESULT, true);
    return result === -1 ? -this.#memory.view.getInt32(start + CALL.ERROR, true) : result;
  }

  /** Frees a list that never started, or a held one whose last call has been reached. */
  free(): void {
    freeNative(this.#memory);
  }

  get #semaphore(): number {
    return this.#memory.address + SIGSET_SIZE;
  }

  #write(first: number, calls: readonly NativeCall[]): this {
    const { address, view } = this.#memory;
    // No signal may interrupt a call. Blocking them in the starting thread would hold up its garbage collector.
    const all: NativeCall[] = [["pthread_sigmask", SIG_BLOCK, address, 0], ...calls];
    all.forEach(([callee, ...values], index) => {
      const start = HEADER_SIZE + (first + index) * CALL.SIZE;
      writeLong(view, start + CALL.FUNCTION, typeof callee === "string" ? definitionOf(callee).address : callee);
      values.forEach((value, index) => writeLong(view, start + CALL.ARGUMENTS + index * 8, value));
      if (index < calls.length) writeLong(view, start + CALL.NEXT, address + start + CALL.SIZE);
      writeLong(view, start + CALL.ERRNO_LOCATION, definitionOf("__errno_location").address);
    });
    return this;
  }
}

/** Has a thread make calls whose results nobody needs. Throws `ErrnoError` where that is refused. */
export function runDetached(calls: readonly NativeCall[]): void {
  const list = CallList.selfFreeing(calls);
  try {
    list.start();
  } catch (error) {
    list.free();
    throw error;
  }
}

/** Says, once, that work meant for a thread is done on the event loop. */
export function warnOfNoThreads(error: ErrnoError): void {
  warnOnce("no threads", `cannot use a thread (${error.message}), so a slow device will block the event loop.`);
}
