import { ErrnoError, errnoName } from "./errno.ts";
import { bufferAt, type Library } from "./runtime.ts";
import { openLibc } from "./symbols.ts";

export { cString, LIBC_PATH } from "./symbols.ts";

export const O_RDONLY = 0;
export const O_WRONLY = 1;
export const O_RDWR = 2;
export const O_ACCMODE = 3;
export const O_NOCTTY = 0x100;
export const O_NONBLOCK = 0x800;
export const O_CLOEXEC = 0x80000;

// Variadic functions take fixed signatures here: both architectures pass integers alike either way.
// `read` and its kin return `i32` because the kernel moves less than 2 GiB in one call.
const SYMBOLS = {
  __errno_location: [[], "long"],
  calloc: [["long", "long"], "long"],
  clock_gettime: [["i32", "pointer"], "i32"],
  close: [["i32"], "i32"],
  epoll_create1: [["i32"], "i32"],
  epoll_ctl: [["i32", "i32", "i32", "buffer"], "i32"],
  epoll_wait: [["i32", "buffer", "i32", "i32"], "i32"],
  eventfd: [["u32", "i32"], "i32"],
  fcntl: [["i32", "i32", "i32"], "i32"],
  free: [["long"], "void"],
  ftruncate: [["i32", "long"], "i32"],
  getpagesize: [[], "i32"],
  getpid: [[], "i32"],
  inotify_add_watch: [["i32", "buffer", "u32"], "i32"],
  inotify_init1: [["i32"], "i32"],
  ioctl: [["i32", "u32", "buffer"], "i32"],
  lseek: [["i32", "long", "i32"], "long"],
  memfd_create: [["buffer", "u32"], "i32"],
  mmap: [["long", "long", "i32", "i32", "i32", "long"], "long"],
  mremap: [["long", "long", "long", "i32", "long"], "long"],
  munmap: [["long", "long"], "i32"],
  nanosleep: [["buffer", "buffer"], "i32"],
  open: [["buffer", "i32", "u32"], "i32"],
  pipe2: [["buffer", "i32"], "i32"],
  poll: [["buffer", "long", "i32"], "i32"],
  read: [["i32", "buffer", "long"], "i32"],
  realpath: [["buffer", "buffer"], "long"],
  syscall: [["long", "long", "long", "long", "long", "long", "long"], "i32"],
  write: [["i32", "buffer", "long"], "i32"],
} as const;

/** The C library's functions. */
export type Libc = Library<typeof SYMBOLS>;

let library: Libc | undefined;
let errnoCell: Int32Array = new Int32Array(1);

/** The C library, opened on first use. Throws `PlatformError` where that cannot be done. */
export function libc(): Libc {
  if (library === undefined) {
    library = openLibc(SYMBOLS);
    errnoCell = new Int32Array(bufferAt(library.__errno_location(), 4));
  }
  return library;
}

/** Turns the result of the libc call just made into the kernel's form: itself, or the negated errno. */
export function orErrno(result: number): number {
  return result === -1 ? -(errnoCell[0] as number) : result;
}

/** Returns the result of the libc call just made, or throws its errno. */
export function orThrow(result: number, operation: string): number {
  const outcome = orErrno(result);
  if (outcome < 0) throw new ErrnoError(outcome, `${operation} failed with ${errnoName(outcome)}`);
  return outcome;
}
