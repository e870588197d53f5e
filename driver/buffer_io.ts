// Routes a file's buffer calls to the queue that they are for.

import type { Struct } from "../ffi/abi/struct.ts";
import type { Mapping } from "../ffi/mapping.ts";
import type { Caller, Queue } from "../vb2/mod.ts";
import { bufferTypeIn, CAPTURE_OFFSET } from "../vb2/v4l2.ts";
import type { Port } from "./port.ts";

/** Answers the buffer ioctls, `read`, `write` and `mmap` of a file: one `Queue`, or something that has two. */
export type BufferIo = Pick<
  Queue,
  "ioctl" | "poll" | "mmap" | "descriptorAt" | "read" | "write" | "release" | "watch" | "failure"
>;

/** The object that answers a file's buffer calls: the driver's own `buffers`, or else the queues of its ports. */
export function buffersOf(
  { buffers, ports = [] }: { buffers?: BufferIo; ports?: readonly Port[] },
): BufferIo | undefined {
  if (buffers !== undefined || ports.length < 2) return buffers ?? ports[0]?.queue;
  const output = ports.find((port) => port.output);
  const capture = ports.find((port) => !port.output);
  if (!output || !capture || ports.length > 2) throw new TypeError("A node has at most one port for each direction");
  capture.queueOptions.offsetBase = CAPTURE_OFFSET;
  return new QueuePair(output.queue, capture.queue);
}

/** Two independent queues on one node, which different files may own. */
class QueuePair implements BufferIo {
  readonly #output: Queue;
  readonly #capture: Queue;
  #latest: Queue;

  constructor(output: Queue, capture: Queue) {
    this.#output = this.#latest = output;
    this.#capture = capture;
  }

  get failure(): Error | undefined {
    return this.#latest.failure;
  }

  ioctl(caller: Caller, request: number, argument: Struct): number {
    this.#latest = bufferTypeIn(request, argument) === this.#output.type ? this.#output : this.#capture;
    return this.#latest.ioctl(caller, request, argument);
  }

  /** A file that owns one queue does not poll the other, which would report `POLLERR` while it is idle. */
  poll(caller: Caller, events: number): number {
    const writes = this.#output.owner === caller;
    const reads = this.#capture.owner === caller;
    return (writes || !reads ? this.#output.poll(caller, events) : 0)
      | (reads || !writes ? this.#capture.poll(caller, events) : 0);
  }

  mmap(offset: number, length: number): Mapping {
    return this.#queueAt(offset).mmap(offset, length);
  }

  descriptorAt(offset: number, length: number): number {
    return this.#queueAt(offset).descriptorAt(offset, length);
  }

  read(caller: Caller, target: Uint8Array): number {
    return (this.#latest = this.#capture).read(caller, target);
  }

  write(caller: Caller, source: Uint8Array): number {
    return (this.#latest = this.#output).write(caller, source);
  }

  release(caller?: Caller): void {
    this.#output.release(caller);
    this.#capture.release(caller);
  }

  watch(listener: () => void): () => void {
    const stops = [this.#output.watch(listener), this.#capture.watch(listener)];
    return () => stops.forEach((stop) => stop());
  }

  #queueAt(offset: number): Queue {
    return offset < CAPTURE_OFFSET ? this.#output : this.#capture;
  }
}
