// Address space for memory that JavaScript can see. A view can outlive every reference of ours (transferred, or held
// by a write in flight), so a range is never unmapped: it is covered with blank memory, and used again
// unless such a view is known of.

import { type Libc, libc, orThrow } from "./libc.ts";

export const PROT_READ_WRITE = 0x3;
const MAP_FIXED = 0x10;
const MAP_PRIVATE_ANONYMOUS_NORESERVE = 0x2 | 0x20 | 0x4000;
const SMALLEST_RANGE = 0x10000;

/** Blank ranges by capacity, oldest first. */
const spare = new Map<number, number[]>();

/** Powers of two keep the spare lists short whatever sizes are asked for. Untouched pages cost nothing. */
function capacityFor(length: number): number {
  return Math.max(SMALLEST_RANGE, 2 ** Math.ceil(Math.log2(length)));
}

/** The address of `length` blank bytes. Throws `ErrnoError`. */
export function takeRange(length: number): number {
  const capacity = capacityFor(length);
  return spare.get(capacity)?.shift()
    ?? orThrow(libc().mmap(0, capacity, PROT_READ_WRITE, MAP_PRIVATE_ANONYMOUS_NORESERVE, -1, 0), "mmap");
}

/** Lets go of whatever is mapped in a range from `takeRange`, in one step that leaves no hole. */
export function blankRange(address: number, length: number): boolean {
  return libc().mmap(...blankingArguments(address, length)) === address;
}

/** What `blankRange` passes to `mmap`. */
export function blankingArguments(address: number, length: number): Parameters<Libc["mmap"]> {
  return [address, capacityFor(length), PROT_READ_WRITE, MAP_PRIVATE_ANONYMOUS_NORESERVE | MAP_FIXED, -1, 0];
}

/** Blanks a range, to be used again. */
export function returnRange(address: number, length: number): void {
  if (!blankRange(address, length)) return;
  const capacity = capacityFor(length);
  const ranges = spare.get(capacity);
  if (ranges) ranges.push(address);
  else spare.set(capacity, [address]);
}
