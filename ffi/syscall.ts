import { libc, orErrno } from "./libc.ts";
import { architecture } from "./runtime.ts";

// Calls that some C library in use does not wrap, as [x86-64, arm64] numbers.
const NUMBERS = {
  getdents64: [217, 61],
  gettid: [186, 178],
  io_destroy: [207, 1],
  io_getevents: [208, 4],
  io_setup: [206, 0],
  io_submit: [209, 2],
  pread64: [17, 67],
  process_vm_readv: [310, 270],
  process_vm_writev: [311, 271],
  pwrite64: [18, 68],
  sendto: [44, 206],
  statx: [332, 291],
} as const;

let column: 0 | 1 | undefined;

/** What `syscall` in C takes first. */
export function syscallNumber(name: keyof typeof NUMBERS): number {
  return NUMBERS[name][column ??= architecture() === "arm64" ? 1 : 0];
}

/** Makes a system call by name, with pointers as addresses. Returns its result or the negated errno. */
export function syscall(name: keyof typeof NUMBERS, a = 0, b = 0, c = 0, d = 0, e = 0): number {
  return orErrno(libc().syscall(syscallNumber(name), a, b, c, d, e, 0));
}
