// Between `struct v4l2_buffer`, single- or multi-planar, and a `Buffer`. This is the per-frame path.

import * as abi from "../../ffi/abi/video.ts";
import { attachPointee } from "../../ffi/pointers.ts";
import { pointerTo } from "../../ffi/runtime.ts";
import { readTimestamp, writeTimestamp } from "../../ffi/timestamp.ts";
import type { BufferType } from "../buffer_type.ts";
import type { Buffer, BufferPlane } from "./buffer.ts";

const { V4L2_MEMORY_MMAP, V4L2_MEMORY_USERPTR } = abi;

/** The one struct through which a queue passes all its buffers. */
export class BufferStruct {
  readonly struct: abi.v4l2_buffer = new abi.v4l2_buffer();
  /** Where each plane's fields are: in an array of their own, or in the buffer itself. */
  readonly planes: readonly (abi.v4l2_plane | abi.v4l2_buffer)[];
  readonly #planeArray: readonly abi.v4l2_plane[] | undefined;
  readonly #memory: number;
  readonly #isOutput: boolean;

  constructor(type: BufferType, memory: number) {
    const { struct } = this;
    struct.pointer = pointerTo(struct.bytes);
    struct.type = type.code;
    struct.memory = this.#memory = memory;
    this.#isOutput = type.direction === "output";
    if (type.layout === "multi") {
      const { address, bytes } = attachPointee(struct, abi.VIDEO_MAX_PLANES * abi.v4l2_plane.size);
      struct.m.planes = address;
      struct.length = abi.VIDEO_MAX_PLANES;
      this.#planeArray = abi.structArray(abi.v4l2_plane, bytes);
    }
    this.planes = this.#planeArray ?? [struct];
  }

  /** The length and offset cookie of each plane, after `VIDIOC_QUERYBUF`. */
  queriedPlanes(): { length: number; offset: number }[] {
    const { length, m } = this.struct;
    return this.#planeArray?.slice(0, length).map((plane) => ({ length: plane.length, offset: plane.m.mem_offset }))
      ?? [{ length, offset: m.offset }];
  }

  /** Describes `buffer` for `VIDIOC_QBUF`, with its own memory or with another buffer's. */
  write(buffer: Buffer, flags: number, planes: readonly BufferPlane[] = buffer.planes): abi.v4l2_buffer {
    const { struct } = this;
    struct.index = buffer.index;
    struct.flags = flags;
    if (this.#isOutput) {
      struct.field = buffer.fieldCode;
      if (this.#planeArray === undefined) struct.bytesused = (planes[0] as BufferPlane).bytesUsed;
      else writePlanes(this.#planeArray, planes);
      writeTimestamp(struct, buffer);
    }
    if (this.#memory !== V4L2_MEMORY_MMAP) this.#writeMemory(planes);
    return struct;
  }

  /** Takes the answer to `VIDIOC_DQBUF` into `buffer`. A payload never passes the end of its memory. */
  read(buffer: Buffer): void {
    const { struct } = this;
    buffer.sequence = struct.sequence;
    buffer.flags = struct.flags;
    if (!this.#isOutput) this.#readPayload(buffer);
  }

  #readPayload(buffer: Buffer): void {
    const { struct } = this;
    readTimestamp(struct, buffer);
    buffer.fieldCode = struct.field;
    if (this.#planeArray !== undefined) return readPlanes(this.#planeArray, buffer.planes);
    const plane = buffer.planes[0] as BufferPlane;
    plane.bytesUsed = Math.min(struct.bytesused, plane.length);
  }

  #writeMemory(planes: readonly BufferPlane[]): void {
    for (let index = 0; index < planes.length; index++) {
      const plane = planes[index] as BufferPlane;
      const target = this.planes[index] as abi.v4l2_plane | abi.v4l2_buffer;
      plane.yieldToDevice();
      target.length = plane.length;
      if (this.#memory === V4L2_MEMORY_USERPTR) target.m.userptr = plane.mapping.address;
      else target.m.fd = plane.descriptor as number;
    }
  }
}

function readPlanes(answers: readonly abi.v4l2_plane[], planes: readonly BufferPlane[]): void {
  for (let index = 0; index < planes.length; index++) {
    const plane = planes[index] as BufferPlane;
    const answer = answers[index] as abi.v4l2_plane;
    plane.bytesUsed = Math.min(answer.bytesused, plane.length);
    plane.dataOffset = Math.min(answer.data_offset, plane.bytesUsed);
  }
}

function writePlanes(targets: readonly abi.v4l2_plane[], planes: readonly BufferPlane[]): void {
  for (let index = 0; index < planes.length; index++) {
    const plane = planes[index] as BufferPlane;
    const target = targets[index] as abi.v4l2_plane;
    target.bytesused = plane.bytesUsed;
    target.data_offset = plane.dataOffset;
  }
}
