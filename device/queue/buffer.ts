// The per-frame path: a queue's buffers, and the single- or multi-planar `struct v4l2_buffer` that carries them.

import * as abi from "../../ffi/abi/video.ts";
import { beginCpuAccess, endCpuAccess } from "../../ffi/dmabuf.ts";
import { Mapping } from "../../ffi/mapping.ts";
import { closeDescriptor } from "../../ffi/memfd.ts";
import { attachPointee } from "../../ffi/pointers.ts";
import { pointerTo } from "../../ffi/runtime.ts";
import { readTimestamp, writeTimestamp } from "../../ffi/timestamp.ts";
import { fieldCode, fieldName } from "../../image/field.ts";
import type { Field, Format } from "../../image/format.ts";
import type { DeviceFile } from "../device_file.ts";
import type { BufferType } from "../info.ts";

const { V4L2_MEMORY_MMAP, V4L2_MEMORY_USERPTR } = abi;

/** One memory plane of a queue's buffer. */
export interface QueuePlane {
  /** All of the plane's memory, not a copy. It turns empty when the queue closes. */
  readonly bytes: Uint8Array;
  /** The plane's capacity. */
  readonly length: number;
  /** Where the payload ends. Capture sets it on `dequeue`; for output, set it before `enqueue`. */
  bytesUsed: number;
  /** Where the payload starts, which is 0 with most drivers. */
  dataOffset: number;
}

/** One of a queue's buffers. The same object serves every frame that passes through it. */
export interface QueueBuffer {
  /** Its number in the queue. */
  readonly index: number;
  /** Its memory planes. */
  readonly planes: readonly QueuePlane[];
  /** Whether the driver has it. */
  readonly queued: boolean;
  /** The driver's frame counter, as of the last `dequeue`. */
  readonly sequence: number;
  /** The `V4L2_BUF_FLAG_` bits, as of the last `dequeue`. */
  readonly flags: number;
  /** Microseconds on the driver's clock. For output, set it before `enqueue`. */
  timestamp: number;
  /** Its field order. For output in `"alternate"` fields, set it to `"top"` or `"bottom"` before `enqueue`. */
  field: Field;
}

/** A `QueuePlane` with the memory behind it, which it owns. */
export class BufferPlane implements QueuePlane {
  readonly mapping: Mapping;
  readonly length: number;
  bytesUsed = 0;
  dataOffset = 0;
  /** The dma-buf that is this plane's memory, or that was exported from it. */
  descriptor: number | undefined;
  readonly #needsSync: boolean;
  #cpuHasIt = false;

  constructor(mapping: Mapping, dmabuf?: number) {
    this.mapping = mapping;
    this.length = mapping.length;
    this.descriptor = dmabuf;
    this.#needsSync = dmabuf !== undefined;
  }

  get bytes(): Uint8Array {
    this.#beginCpuAccess();
    return this.mapping.bytes;
  }

  /** A view that users never see, so it survives revoking and costs nothing from frame to frame. */
  get privateBytes(): Uint8Array {
    this.#beginCpuAccess();
    return this.mapping.stableBytes;
  }

  /** Ends CPU access, ahead of giving the plane to a device. */
  yieldToDevice(): void {
    if (!this.#cpuHasIt) return;
    this.#cpuHasIt = false;
    endCpuAccess(this.descriptor as number);
  }

  close(): void {
    this.yieldToDevice();
    this.mapping.close();
    if (this.descriptor !== undefined) closeDescriptor(this.descriptor);
    this.descriptor = undefined;
  }

  #beginCpuAccess(): void {
    if (!this.#needsSync || this.#cpuHasIt || this.descriptor === undefined) return;
    this.#cpuHasIt = true;
    beginCpuAccess(this.descriptor);
  }
}

/** A `QueueBuffer` as its queue sees it. */
export class Buffer implements QueueBuffer {
  declare readonly index: number;
  readonly planes: BufferPlane[] = [];
  queued = false;
  sequence = 0;
  flags = 0;
  timestamp = 0;
  /** The `V4L2_FIELD_` number. */
  fieldCode: number;
  readonly #usualField: Field;
  readonly #alternates: boolean;

  constructor(index: number, { field = "none" }: Format) {
    this.index = index;
    this.#alternates = field === "alternate";
    this.#usualField = field === "alternate" ? "top" : field;
    this.fieldCode = fieldCode(this.#usualField);
  }

  get field(): Field {
    const field = fieldName(this.fieldCode);
    // v4l2loopback calls every buffer progressive. The format says better, unless its fields alternate.
    return field === undefined || (field === "none" && !this.#alternates) ? this.#usualField : field;
  }

  set field(field: Field) {
    this.fieldCode = fieldCode(field);
  }

  /** Sets the payload to one whole picture. */
  markFull({ memoryPlanes }: Format): void {
    this.planes.forEach((plane, index) => plane.bytesUsed = Math.min(plane.length, memoryPlanes[index]?.size ?? 0));
  }

  close(): void {
    for (const plane of this.planes) plane.close();
  }
}

/** Gives `buffer` page-aligned memory of this process. */
export function allocateUserMemory(file: DeviceFile, buffer: Buffer, format: Format): void {
  for (const { size } of format.memoryPlanes) {
    buffer.planes.push(new BufferPlane(file.translate("mmap", () => Mapping.anonymous(size))));
  }
}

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
