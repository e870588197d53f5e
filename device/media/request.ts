import { checkOptions } from "../../common/options.ts";
import * as abi from "../../ffi/abi/video.ts";
import { EBADF, EBUSY, ENOENT, ENOTTY, ETIMEDOUT } from "../../ffi/errno.ts";
import { POLLPRI } from "../../ffi/handle.ts";
import { Controls } from "../controls/controls.ts";
import { DeviceFile } from "../device_file.ts";
import type { Buffer } from "../queue/buffer.ts";
import type { Queue } from "../queue/queue.ts";
import { StreamingQueue } from "../queue/streaming_queue.ts";
import { deadlineAfter, DEFAULT_TIMEOUT, Readiness, type WaitOptions, waitSchema } from "../readiness.ts";
import { inOrder, type Task } from "../tasks.ts";

const NO_ARGUMENT = new abi.IntArgument();

/** Allocates a request from the device's media controller. Throws `V4l2Error`. */
export function allocateRequest(device: DeviceFile): MediaRequest {
  device.assertOpen("request");
  device.tasks.finish();
  const media = device.translate("open", () => device.handle.openMedia());
  const unsupported = (): Error => device.failure("request", ENOTTY, "this device does not support requests");
  if (media === undefined) throw unsupported();
  try {
    const controller = new DeviceFile(media);
    const descriptor = controller.tasks.run(controller.ask(abi.MEDIA_IOC_REQUEST_ALLOC, new abi.IntArgument()))?.value;
    if (descriptor === undefined) throw unsupported();
    return new MediaRequest(device, new DeviceFile(media.adopt(descriptor)), descriptor);
  } finally {
    media.close();
  }
}

/** Control values and buffers that the driver applies together, as stateless codecs need for each frame. */
export class MediaRequest {
  readonly #device: DeviceFile;
  readonly #file: DeviceFile;
  readonly #descriptor: number;
  readonly #controls: Controls;
  readonly #readiness: Readiness;
  /** The buffers that would come back by themselves if the request were dropped now. */
  #attached: { queue: StreamingQueue; buffer: Buffer }[] = [];
  #submitted = false;

  /** Requests come from `device.request`. @internal */
  constructor(device: DeviceFile, file: DeviceFile, descriptor: number) {
    this.#device = device;
    this.#file = file;
    this.#descriptor = descriptor;
    // Asked for each time, since a closed descriptor's number goes to the next request.
    const request = (): number => {
      this.#assertOpen("controls");
      return descriptor;
    };
    this.#controls = new Controls(device, request);
    this.#readiness = new Readiness(file);
    device.own(this);
  }

  /** Set values here before `submit`. Once the request has completed, they read as the driver used them. */
  get controls(): Controls {
    this.#assertOpen("controls");
    return this.#controls;
  }

  /** Whether the driver has finished with it since `submit`. */
  get completed(): boolean {
    return this.#submitted && !this.#file.closed && Math.max(0, this.#file.handle.poll(POLLPRI, 0)) === POLLPRI;
  }

  /** Adds one of a queue's buffers, as `queue.enqueue` would. It comes back through `queue.dequeue` as usual. */
  attach(queue: Queue, index: number, flags = 0): void {
    this.#assertOpen("attach");
    if (!(queue instanceof StreamingQueue)) {
      throw new TypeError(
        `attach takes a queue from device.queue(), with any memory but "read", and a buffer's index.`,
      );
    }
    const buffer = queue.buffer(index);
    this.#assertUnsubmitted("attach");
    queue.enqueueInRequest(buffer, this.#descriptor, flags);
    this.#attached.push({ queue, buffer });
  }

  /** Gives the request to the driver. */
  submit(): void {
    this.#assertOpen("submit");
    this.#assertUnsubmitted("submit");
    this.#device.tasks.finish();
    const lacking = { [ENOENT]: "the request has no buffer, or lacks a control that the driver needs" };
    this.#file.callNow(abi.MEDIA_REQUEST_IOC_QUEUE, NO_ARGUMENT, lacking);
    this.#submitted = true;
    this.#attached = [];
  }

  /** Resolves when the request has completed. Fails with `ETIMEDOUT` after 5,000 ms, unless told otherwise. */
  async wait(options?: WaitOptions): Promise<void> {
    const { timeout = DEFAULT_TIMEOUT, signal } = checkOptions(waitSchema, options, "wait");
    const deadline = deadlineAfter(timeout);
    for (;; await this.#readiness.wait(POLLPRI, deadline, signal)) {
      signal?.throwIfAborted();
      this.#assertOpen("wait");
      if (!this.#submitted) throw this.#file.failure("wait", ENOENT, "the request was not submitted");
      const isLate = performance.now() >= deadline;
      if (this.completed) return this.#readiness.progress();
      if (!isLate) continue;
      const advice = "Check that its queues are started and have buffers";
      throw this.#file.failure("wait", ETIMEDOUT, `the request did not complete in ${timeout} ms. ${advice}`);
    }
  }

  /** Empties the request, for use with another frame. Fails with `EBUSY` between `submit` and its completion. */
  reset(): void {
    this.#assertOpen("reset");
    const busy = { [EBUSY]: "the driver still has the request. Wait for it first" };
    this.#file.callNow(abi.MEDIA_REQUEST_IOC_REINIT, NO_ARGUMENT, busy);
    this.#submitted = false;
    this.#withdraw();
  }

  /** Lets go of the request. One that was submitted still runs. Repeatable. */
  close(): void {
    this.#readiness.close();
    this.#file.tasks.run(this.#file.end());
    this.#withdraw();
    this.#device.disown(this);
  }

  /** Closes the request. */
  [Symbol.dispose](): void {
    this.close();
  }

  /** Closing a request never sleeps, so nothing is left for the task. @internal */
  end(): Task {
    this.close();
    return inOrder();
  }

  #withdraw(): void {
    for (const { queue, buffer } of this.#attached.splice(0)) queue.markQueued(buffer, false);
  }

  #assertOpen(operation: string): void {
    if (this.#file.closed) throw this.#file.failure(operation, EBADF, "the request is closed");
  }

  #assertUnsubmitted(operation: string): void {
    if (this.#submitted) {
      throw this.#file.failure(operation, EBUSY, "the request was submitted. Call reset() to reuse it");
    }
  }
}
