import { beginCpuAccess, endCpuAccess } from "../../ffi/dmabuf.ts";
import type { Mapping } from "../../ffi/mapping.ts";
import { closeDescriptor } from "../../ffi/memfd.ts";
import { fieldCode, fieldName } from "../../image/field.ts";
import type { Field, Format } from "../../image/format.ts";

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
