// Where each kind of buffer gets its memory.

import { VIDIOC_QUERYBUF } from "../../ffi/abi/video.ts";
import { Mapping } from "../../ffi/mapping.ts";
import { closeDescriptor, duplicateDescriptor } from "../../ffi/memfd.ts";
import type { Format } from "../../image/format.ts";
import type { DeviceFile } from "../device_file.ts";
import type { Task } from "../tasks.ts";
import { type Buffer, BufferPlane, type BufferStruct } from "./buffer.ts";
import { allocateDmabuf, type DmaBuffer } from "./dma_buffer.ts";

/** Maps the driver's own memory. Planes join `buffer` one by one, so that closing it undoes a partial success. */
export function* mapDriverMemory(file: DeviceFile, buffer: Buffer, query: BufferStruct): Task {
  query.struct.index = buffer.index;
  yield* file.call(VIDIOC_QUERYBUF, query.struct);
  for (const { offset, length } of query.queriedPlanes()) {
    buffer.planes.push(new BufferPlane(file.translate("mmap", () => file.handle.mmap(offset, length))));
  }
}

/** Gives `buffer` page-aligned memory of this process. */
export function allocateUserMemory(file: DeviceFile, buffer: Buffer, format: Format): void {
  for (const { size } of format.memoryPlanes) {
    buffer.planes.push(new BufferPlane(file.translate("mmap", () => Mapping.anonymous(size))));
  }
}

/** Gives `buffer` new dma-bufs. */
export function allocateDmabufMemory(file: DeviceFile, buffer: Buffer, format: Format, heap?: string): void {
  for (const { size } of format.memoryPlanes) {
    buffer.planes.push(file.translate("allocating a dma-buf", () => mapDmabuf(allocateDmabuf(size, heap), size)));
  }
}

/** Gives `buffer` a hold of its own on the user's dma-bufs. Throws `RangeError` unless they suit the format. */
export function importDmabufMemory(file: DeviceFile, buffer: Buffer, format: Format, given: DmaBuffer[]): void {
  const sizesOf = (planes: readonly { size: number }[]): string => `[${planes.map(({ size }) => size).join(", ")}]`;
  const { width, height, fourcc, memoryPlanes } = format;
  if (given.length !== memoryPlanes.length || given.some(({ size }, plane) => size < memoryPlanes[plane]!.size)) {
    const need = `A ${width}x${height} ${fourcc} buffer takes dma-bufs of at least ${sizesOf(memoryPlanes)} bytes`;
    throw new RangeError(`${need}, but dmabufs[${buffer.index}] has ${sizesOf(given)}.`);
  }
  for (const { descriptor, size } of given) {
    buffer.planes.push(file.translate("importing a dma-buf", () => mapDmabuf(duplicateDescriptor(descriptor), size)));
  }
}

/** Takes over the descriptor, even if it fails. */
function mapDmabuf(descriptor: number, size: number): BufferPlane {
  try {
    return new BufferPlane(Mapping.shared(descriptor, 0, size), descriptor);
  } catch (error) {
    closeDescriptor(descriptor);
    throw error;
  }
}
