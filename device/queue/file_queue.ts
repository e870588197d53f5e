import { V4L2_BUF_FLAG_TIMESTAMP_MONOTONIC } from "../../ffi/abi/video.ts";
import { monotonicMicroseconds } from "../../ffi/clock.ts";
import { EAGAIN, EINTR, EINVAL } from "../../ffi/errno.ts";
import { closeHandle, type DeviceFile } from "../device_file.ts";
import type { StreamFormat } from "../format/negotiation.ts";
import type { BufferType } from "../info.ts";
import { perform, type Task } from "../tasks.ts";
import { allocateUserMemory, Buffer, type BufferPlane } from "./buffer.ts";
import { BaseQueue, NOT_STREAMING } from "./queue.ts";

/**
 * A queue over `read()` and `write()`. A driver streams for these until their file closes, so the queue has a file of
 * its own. Frames are counted and stamped here, since the driver's figures do not come along.
 */
export class FileQueue extends BaseQueue {
  override readonly memory = "read";
  readonly #device: DeviceFile;
  /** Queued buffers, oldest first. */
  readonly #waiting: Buffer[] = [];
  /** How much of the oldest output buffer the driver has taken. */
  #written = 0;
  #sequence = 0;

  private constructor(device: DeviceFile, file: DeviceFile, type: BufferType, format: StreamFormat) {
    super(file, type, format);
    this.#device = device;
  }

  /** Opens the file and allocates the buffers, or throws `V4l2Error` and leaves neither. */
  static *allocate(
    device: DeviceFile,
    type: BufferType,
    { format, buffers }: { format: StreamFormat; buffers: number },
  ): Task<FileQueue> {
    if (format.memoryPlanes.length > 1) {
      const explanation = `${format.fourcc} has several memory planes, which "read" memory cannot carry`;
      throw device.failure("read", EINVAL, explanation);
    }
    const queue = new FileQueue(device, yield* device.reopen(), type, format);
    try {
      for (let index = 0; index < buffers; index++) {
        const buffer = new Buffer(index, format);
        queue.buffers.push(buffer);
        allocateUserMemory(device, buffer, format);
        for (const plane of buffer.planes) plane.bytesUsed = plane.length;
      }
    } catch (error) {
      yield* queue.end();
      throw error;
    }
    return device.own(queue);
  }

  override enqueue(index: number, flags = 0): void {
    if (flags !== 0) throw new RangeError(`"read" memory cannot carry buffer flags.`);
    const buffer = this.buffer(index);
    if (buffer.queued) throw this.file.failure("enqueue", EINVAL, `buffer ${index} is queued already`);
    this.markQueued(buffer, true);
    this.#waiting.push(buffer);
  }

  override dequeue(): number {
    this.assertOpen("dequeue");
    if (!this.streaming) throw this.file.failure("dequeue", EINVAL, NOT_STREAMING);
    const buffer = this.#waiting[0];
    if (buffer === undefined) return -1;
    const plane = buffer.planes[0] as BufferPlane;
    if (!(this.direction === "capture" ? this.#fill(buffer, plane) : this.#drain(plane))) return -1;
    buffer.sequence = this.#sequence++ >>> 0;
    this.#waiting.shift();
    this.markQueued(buffer, false);
    this.readiness.progress();
    return buffer.index;
  }

  protected override *startDevice(): Task {
    if (this.stopped) this.file.handle = (yield* this.#device.reopen()).handle;
    // Polling makes a driver allocate and start, which the first `read()` or `write()` would do on this thread.
    const { file: { handle }, readyEvent } = this;
    yield* perform({ run: () => handle.poll(readyEvent, 0), start: () => handle.startPoll?.(readyEvent) });
  }

  protected override *stopDevice(): Task {
    yield* closeHandle(this.file.handle);
    this.#waiting.length = this.#written = this.#sequence = 0;
  }

  protected override *freeDevice(): Task {
    yield* this.file.end();
    this.#device.disown(this);
  }

  #fill(buffer: Buffer, plane: BufferPlane): boolean {
    const length = this.file.handle.read(plane.privateBytes);
    if (!this.#succeeded("read", length)) return false;
    plane.bytesUsed = length;
    buffer.timestamp = Math.floor(monotonicMicroseconds());
    buffer.flags = V4L2_BUF_FLAG_TIMESTAMP_MONOTONIC;
    return true;
  }

  #drain(plane: BufferPlane): boolean {
    const length = this.file.handle.write(plane.privateBytes.subarray(this.#written, plane.bytesUsed));
    if (!this.#succeeded("write", length)) return false;
    this.#written += length;
    if (this.#written < plane.bytesUsed) return false;
    this.#written = 0;
    return true;
  }

  #succeeded(operation: string, result: number): boolean {
    if (result < 0 && result !== -EAGAIN && result !== -EINTR) throw this.file.failure(operation, result);
    return result >= 0;
  }
}
