import * as abi from "../../ffi/abi/video.ts";
import { isDmabuf } from "../../ffi/dmabuf.ts";
import { EAGAIN, EBADR, EBUSY, EINTR, EINVAL, ENOMEM, EPERM, EPIPE, EPROTO } from "../../ffi/errno.ts";
import { O_CLOEXEC, O_RDWR } from "../../ffi/libc.ts";
import { Mapping } from "../../ffi/mapping.ts";
import { closeDescriptor, duplicateDescriptor } from "../../ffi/memfd.ts";
import type { Format } from "../../image/format.ts";
import type { DeviceFile } from "../device_file.ts";
import { encodeFormat } from "../format/format_struct.ts";
import type { StreamFormat } from "../format/negotiation.ts";
import type { BufferType } from "../info.ts";
import type { Task } from "../tasks.ts";
import { allocateUserMemory, Buffer, BufferPlane, BufferStruct } from "./buffer.ts";
import { allocateDmabuf, type DmaBuffer, holdAll } from "./dma_buffer.ts";
import { BaseQueue, type BufferOptions, checkFlags, NOT_STREAMING } from "./queue.ts";

const { V4L2_BUF_FLAG_LAST, VIDIOC_DQBUF, VIDIOC_QBUF } = abi;
const MEMORY_CODES = { mmap: abi.V4L2_MEMORY_MMAP, userptr: abi.V4L2_MEMORY_USERPTR, dmabuf: abi.V4L2_MEMORY_DMABUF };

const REQUEST_REFUSALS: Readonly<Record<number, string>> = {
  [EBADR]: "this queue does not take requests",
  [EBUSY]: "this queue was given buffers without a request. Stop it first",
  [EPERM]: "a codec's capture buffers cannot be part of a request. Enqueue them as usual",
};

/** What a `StreamingQueue` allocates. */
export interface StreamingSetup extends Pick<BufferOptions, "heap" | "dmabufs"> {
  readonly format: StreamFormat;
  readonly memory: keyof typeof MEMORY_CODES;
  readonly buffers: number;
  /** Leaves the buffers without memory, for `enqueueShared` or until `provide`. */
  readonly bare?: boolean;
}

/** A queue whose buffers the driver fills or reads in place. */
export class StreamingQueue extends BaseQueue {
  override readonly memory: keyof typeof MEMORY_CODES;
  /** Whether the driver says that it takes dma-bufs on this queue. */
  canImport = false;
  readonly #struct: BufferStruct;
  readonly #setup: StreamingSetup;
  #canExport = true;

  private constructor(file: DeviceFile, type: BufferType, setup: StreamingSetup) {
    super(file, type, setup.format);
    this.memory = setup.memory;
    this.#struct = new BufferStruct(type, MEMORY_CODES[setup.memory]);
    this.#setup = setup;
  }

  /** Allocates the buffers, or throws `V4l2Error` and leaves none. */
  static *allocate(file: DeviceFile, type: BufferType, setup: StreamingSetup): Task<StreamingQueue> {
    const { format, memory, dmabufs, bare } = setup;
    const { count, capabilities } = yield* file.call(abi.VIDIOC_REQBUFS, bufferRequest(type, memory, setup.buffers));
    const queue = new StreamingQueue(file, type, setup);
    queue.canImport = (capabilities & abi.V4L2_BUF_CAP_SUPPORTS_DMABUF) !== 0;
    try {
      if (count === 0) throw file.failure(abi.VIDIOC_REQBUFS, ENOMEM);
      if (dmabufs !== undefined && count > dmabufs.length) {
        throw new RangeError(`This device needs at least ${count} buffers, but dmabufs has ${dmabufs.length}.`);
      }
      for (let index = 0; index < count; index++) queue.buffers.push(new Buffer(index, format));
      for (const buffer of bare ? [] : queue.buffers) {
        if (memory === "mmap") yield* mapDriverMemory(file, buffer, queue.#struct);
        queue.provide(buffer);
      }
    } catch (error) {
      yield* queue.end();
      throw error;
    }
    return file.own(queue);
  }

  /** Adds one buffer of `size` bytes, for a compressed format. The queue may be streaming. Throws `V4l2Error`. */
  *createBuffer(size: number): Task<Buffer> {
    const { file, type, memory } = this;
    const request = Object.assign(new abi.v4l2_create_buffers(), { count: 1, memory: MEMORY_CODES[memory] });
    request.format.bytes.set(encodeFormat(type, { ...this.format, bufferSize: size }).bytes);
    const { index, count } = yield* file.call(abi.VIDIOC_CREATE_BUFS, request);
    this.assertOpen("createBuffer");
    if (count !== 1 || index !== this.count) throw file.failure(abi.VIDIOC_CREATE_BUFS, ENOMEM);
    const format = { ...this.format, memoryPlanes: [{ stride: 0, size }] };
    const buffer = new Buffer(index, format);
    try {
      if (memory === "mmap") yield* mapDriverMemory(file, buffer, new BufferStruct(type, MEMORY_CODES.mmap));
      this.assertOpen("createBuffer");
      this.provide(buffer, format);
    } catch (error) {
      buffer.close();
      throw error;
    }
    this.buffers.push(buffer);
    return buffer;
  }

  override enqueue(index: number, flags = 0): void {
    const buffer = this.buffer(index);
    const result = this.file.handle.ioctl(VIDIOC_QBUF, this.#struct.write(buffer, flags === 0 ? 0 : checkFlags(flags)));
    if (result < 0) this.#retryEnqueue(buffer, flags, result);
    this.markQueued(buffer, true);
  }

  /** Queues a buffer with the memory and payload of another queue's buffer, which `tryExport` has passed. */
  enqueueShared(buffer: Buffer, planes: readonly BufferPlane[]): void {
    this.file.callNow(VIDIOC_QBUF, this.#struct.write(buffer, 0, planes));
    this.markQueued(buffer, true);
  }

  /** Puts a buffer into a request, where it waits until that is queued. */
  enqueueInRequest(buffer: Buffer, request: number, flags: number): void {
    const struct = this.#struct.write(buffer, checkFlags(flags) | abi.V4L2_BUF_FLAG_REQUEST_FD);
    struct.request_fd = request;
    const result = this.file.attemptNow(VIDIOC_QBUF, struct);
    struct.request_fd = 0;
    this.file.check(VIDIOC_QBUF, result, REQUEST_REFUSALS);
    this.markQueued(buffer, true);
  }

  override export(index: number): DmaBuffer[] {
    if (this.memory === "userptr") return super.export(index);
    const buffer = this.buffer(index);
    this.file.check(abi.VIDIOC_EXPBUF, this.#exportPlanes(buffer));
    for (const plane of buffer.planes) plane.yieldToDevice();
    return holdAll(buffer.planes.map(({ descriptor }) => descriptor as number));
  }

  /** Gives each of a buffer's planes its `descriptor`, if the driver can. */
  tryExport(buffer: Buffer): boolean {
    return this.#canExport &&= this.memory !== "userptr" && this.#exportPlanes(buffer) === 0;
  }

  /** Gives a buffer its memory, unless that is the driver's. */
  provide(buffer: Buffer, format: StreamFormat = this.format): void {
    const { file } = this;
    const given = this.#setup.dmabufs?.[buffer.index];
    if (this.memory === "userptr") allocateUserMemory(file, buffer, format);
    else if (given !== undefined) importDmabufMemory(file, buffer, format, [given].flat());
    else if (this.memory === "dmabuf") allocateDmabufMemory(file, buffer, format, this.#setup.heap);
    if (this.direction === "output") buffer.markFull(format);
  }

  override dequeue(): number {
    // A closed queue must not take a buffer from its successor.
    this.assertOpen("dequeue");
    const { struct } = this.#struct;
    const result = this.file.handle.ioctl(VIDIOC_DQBUF, struct);
    if (result < 0) return result === -EAGAIN ? -1 : this.#noBuffer(result);
    const buffer = this.buffers[struct.index];
    if (buffer === undefined) {
      throw this.file.failure(VIDIOC_DQBUF, EPROTO, "the driver returned a buffer it never had");
    }
    this.#struct.read(buffer);
    this.markQueued(buffer, false);
    if (buffer.flags & V4L2_BUF_FLAG_LAST) this.ended = true;
    this.readiness.progress();
    return buffer.index;
  }

  protected override *startDevice(): Task {
    yield* this.file.call(abi.VIDIOC_STREAMON, abi.IntArgument.of(this.type.code));
  }

  protected override *stopDevice(): Task {
    yield* this.file.attempt(abi.VIDIOC_STREAMOFF, abi.IntArgument.of(this.type.code));
  }

  protected override *freeDevice(): Task {
    yield* this.file.attempt(abi.VIDIOC_REQBUFS, bufferRequest(this.type, this.memory, 0));
    this.file.disown(this);
  }

  #exportPlanes({ index, planes }: Buffer): number {
    for (let number = 0; number < planes.length; number++) {
      const plane = planes[number] as BufferPlane;
      if (plane.descriptor !== undefined) continue;
      const question = { type: this.type.code, index, plane: number, flags: O_RDWR | O_CLOEXEC };
      const answer = Object.assign(new abi.v4l2_exportbuffer(), question);
      const result = this.file.attemptNow(abi.VIDIOC_EXPBUF, answer);
      if (result < 0) return result;
      plane.descriptor = answer.fd;
    }
    return 0;
  }

  #retryEnqueue(buffer: Buffer, flags: number, failure: number): void {
    const result = failure === -EINTR ? this.file.attemptNow(VIDIOC_QBUF, this.#struct.write(buffer, flags)) : failure;
    const needsRequest = "this queue takes buffers only in a request";
    this.file.check(VIDIOC_QBUF, result, { [EBADR]: needsRequest, [EINVAL]: this.#whyInvalid(buffer) });
  }

  #whyInvalid({ index, queued, planes }: Buffer): string | false {
    if (queued) return `buffer ${index} is queued already`;
    if (this.memory !== "dmabuf" || planes.every(({ descriptor = -1 }) => isDmabuf(descriptor))) return false;
    return "this memory is no dma-buf. Making one takes access to /dev/dma_heap or /dev/udmabuf, "
      + `which some kernels lack. Use "mmap" memory, whose frames can be exported`;
  }

  #noBuffer(failure: number): number {
    if (failure === -EPIPE) this.ended = true;
    else if (failure !== -EINTR) this.file.check(VIDIOC_DQBUF, failure, { [EINVAL]: !this.streaming && NOT_STREAMING });
    return -1;
  }
}

function bufferRequest({ code }: BufferType, memory: StreamingSetup["memory"], count: number): abi.v4l2_requestbuffers {
  return Object.assign(new abi.v4l2_requestbuffers(), { count, type: code, memory: MEMORY_CODES[memory] });
}

/** Maps the driver's own memory. Planes join `buffer` one by one, so that closing it undoes a partial success. */
function* mapDriverMemory(file: DeviceFile, buffer: Buffer, query: BufferStruct): Task {
  query.struct.index = buffer.index;
  yield* file.call(abi.VIDIOC_QUERYBUF, query.struct);
  for (const { offset, length } of query.queriedPlanes()) {
    buffer.planes.push(new BufferPlane(file.translate("mmap", () => file.handle.mmap(offset, length))));
  }
}

/** Gives `buffer` new dma-bufs. */
function allocateDmabufMemory(file: DeviceFile, buffer: Buffer, format: Format, heap?: string): void {
  for (const { size } of format.memoryPlanes) {
    buffer.planes.push(file.translate("allocating a dma-buf", () => mapDmabuf(allocateDmabuf(size, heap), size)));
  }
}

/** Gives `buffer` a hold of its own on the user's dma-bufs. Throws `RangeError` unless they suit the format. */
function importDmabufMemory(file: DeviceFile, buffer: Buffer, format: Format, given: DmaBuffer[]): void {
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
