// The open file behind a call, and the way to its process's memory and descriptors.

import { ErrnoError } from "../ffi/errno.ts";
import { duplicateDescriptor } from "../ffi/memfd.ts";
import { readMemory, writeMemory } from "../ffi/pointers.ts";

/** The process whose pointers and descriptors a call's structs hold. No method throws: a failure is a negated errno. */
export interface CallerProcess {
  /** `copy_from_user`: fills `target` from the process's memory. Returns 0 or `-EFAULT`. */
  read(address: number, target: Uint8Array): number;
  /** `copy_to_user`: copies `source` into the process's memory. Returns 0 or `-EFAULT`. */
  write(address: number, source: Uint8Array): number;
  /** `dma_buf_get`: returns a new descriptor of ours for one of the process's. The queue closes it. */
  takeDescriptor(descriptor: number): number;
  /** `dma_buf_fd`: gives a descriptor of ours away, even on failure, and returns its number in the process. */
  giveDescriptor(descriptor: number): number;
}

/** One open file. A queue belongs to the caller that allocated its buffers, and tells callers apart by identity. */
export interface Caller {
  /** The process that opened the file: `localProcess`, unless a bridge serves another program. */
  readonly process: CallerProcess;
}

/** This process, as the caller of its own drivers. */
export const localProcess: CallerProcess = {
  read: (address, target) => readMemory(address, target),
  write: (address, source) => writeMemory(address, source),
  takeDescriptor(descriptor) {
    try {
      return duplicateDescriptor(descriptor);
    } catch (error) {
      if (error instanceof ErrnoError) return -error.errno;
      throw error;
    }
  },
  giveDescriptor: (descriptor) => descriptor,
};
