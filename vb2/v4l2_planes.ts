// The array of `struct v4l2_plane` that a multi-planar `v4l2_buffer` points to.

import { writeLong } from "../ffi/abi/struct.ts";
import * as abi from "../ffi/abi/video.ts";
import { EINVAL } from "../ffi/errno.ts";
import type { Buffer } from "./buffer.ts";
import { type CallerProcess, localProcess } from "./caller.ts";
import type { Core } from "./core.ts";

const { V4L2_MEMORY_MMAP, V4L2_MEMORY_USERPTR, VIDEO_MAX_PLANES } = abi;
// Byte offsets in `struct v4l2_plane`.
const [BYTESUSED, LENGTH, M, DATA_OFFSET, RESERVED, PLANE_SIZE] = [0, 4, 8, 16, 20, 64];

/** The application's planes, for the length of one call. `load` and `store` return 0 or a negated errno. */
export class PlaneArray {
  entries: readonly abi.v4l2_plane[] = [];
  /** How many entries the application has room for. */
  length = 0;
  /** Where a copy goes back to, or 0 when `entries` are the application's own. */
  #address = 0;
  /** Copies of the array, by length. */
  readonly #copies: { bytes: Uint8Array; entries: abi.v4l2_plane[] }[] = [];
  #pointee: abi.Pointee | undefined;

  load(process: CallerProcess, struct: abi.v4l2_buffer): number {
    const length = this.length = struct.length;
    this.#address = 0;
    if (length > VIDEO_MAX_PLANES) return -EINVAL;
    if (length === 0) return 0;
    const { pointee, m: { planes: address } } = struct;
    if (pointee?.address === address && pointee.bytes.length >= length * PLANE_SIZE && process === localProcess) {
      if (pointee !== this.#pointee) this.entries = entriesOf(this.#pointee = pointee);
      return 0;
    }
    const copy = this.#copies[length] ??= newPlanes(new Uint8Array(new ArrayBuffer(length * PLANE_SIZE)));
    this.#pointee = undefined;
    this.#address = address;
    this.entries = copy.entries;
    return process.read(address, copy.bytes);
  }

  store(process: CallerProcess): number {
    return this.#address === 0 ? 0 : process.write(this.#address, this.#copies[this.length]!.bytes);
  }

  /** `__verify_length`: takes the payloads of an output buffer. Returns false if one is not inside its plane. */
  verifyLengths({ planes }: Buffer, { memory, settings }: Core): boolean {
    for (let i = 0; i < planes.length; i++) {
      const plane = planes[i]!;
      const { bytesused: bytesUsed, data_offset: start, length } = this.entries[i]!;
      const room = memory === V4L2_MEMORY_MMAP ? plane.length : length;
      if (bytesUsed > room || (start > 0 && start >= (bytesUsed || room))) return false;
      plane.userBytesUsed = bytesUsed !== 0 || settings.allowZeroBytesUsed ? bytesUsed : room;
      plane.userDataOffset = start;
    }
    return true;
  }

  /** The part of `__fill_v4l2_buffer` that writes each plane. */
  fill({ planes }: Buffer, memory: number): void {
    for (let i = 0; i < planes.length; i++) {
      const { length, m, payloadEnd, payloadStart } = planes[i]!;
      const { view } = this.entries[i]!;
      view.setInt32(BYTESUSED, payloadEnd, true);
      view.setInt32(LENGTH, length, true);
      view.setInt32(DATA_OFFSET, payloadStart, true);
      if (memory === V4L2_MEMORY_USERPTR) writeLong(view, M, m);
      else view.setInt32(M, m | 0, true);
      view.setInt32(RESERVED, 0, true);
      for (let at = RESERVED + 4; at < PLANE_SIZE; at += 8) view.setFloat64(at, 0, true);
    }
  }
}

const pointeeEntries = new WeakMap<abi.Pointee, abi.v4l2_plane[]>();

function entriesOf(pointee: abi.Pointee): abi.v4l2_plane[] {
  if (!pointeeEntries.has(pointee)) pointeeEntries.set(pointee, newPlanes(pointee.bytes).entries);
  return pointeeEntries.get(pointee)!;
}

function newPlanes(bytes: Uint8Array): { bytes: Uint8Array; entries: abi.v4l2_plane[] } {
  return { bytes, entries: abi.structArray(abi.v4l2_plane, bytes) };
}
