import { Struct } from "./abi/struct.ts";
import { cString, libc, O_CLOEXEC, orErrno, orThrow } from "./libc.ts";

const MFD_CLOEXEC_ALLOW_SEALING = 0x3;
const F_ADD_SEALS = 1033;
const F_GET_SEALS = 1034;
const F_DUPFD_CLOEXEC = 1030;
const F_SEAL_SHRINK = 0x2;
const SEEK_SET = 0;
const SEEK_END = 2;

/** A descriptor for `size` zero bytes that cannot shrink, so no mapping of it can fault. Throws `ErrnoError`. */
export function createMemfd(name: string, size: number): number {
  const { close, fcntl, ftruncate, memfd_create } = libc();
  const descriptor = orThrow(memfd_create(cString(name), MFD_CLOEXEC_ALLOW_SEALING), "memfd_create");
  try {
    orThrow(ftruncate(descriptor, size), "ftruncate");
    orThrow(fcntl(descriptor, F_ADD_SEALS, F_SEAL_SHRINK), "sealing a memfd");
    return descriptor;
  } catch (error) {
    close(descriptor);
    throw error;
  }
}

/** Whether a descriptor is a memfd that cannot shrink. */
export function isSealedMemfd(descriptor: number): boolean {
  const seals = libc().fcntl(descriptor, F_GET_SEALS, 0);
  return seals > 0 && (seals & F_SEAL_SHRINK) !== 0;
}

/** The size of a memfd or dma-buf, or the negated errno. */
export function descriptorSize(descriptor: number): number {
  const size = orErrno(libc().lseek(descriptor, 0, SEEK_END));
  if (size >= 0) libc().lseek(descriptor, 0, SEEK_SET);
  return size;
}

/** A second, close-on-exec descriptor for the same open file. Throws `ErrnoError`. */
export function duplicateDescriptor(descriptor: number): number {
  return orThrow(libc().fcntl(descriptor, F_DUPFD_CLOEXEC, 0), "duplicating a descriptor");
}

/** The two ends of a new, blocking pipe. Throws `ErrnoError`. */
export function createPipe(): [reading: number, writing: number] {
  const { bytes, view } = new Struct(8);
  orThrow(libc().pipe2(bytes, O_CLOEXEC), "pipe2");
  return [view.getInt32(0, true), view.getInt32(4, true)];
}

/** Closes a descriptor. */
export function closeDescriptor(descriptor: number): void {
  libc().close(descriptor);
}
