// How everything that is opened gets closed: at once or in the background, by its user, its device or a signal.

import type { Struct } from "../ffi/abi/struct.ts";
import { ECANCELED } from "../ffi/errno.ts";
import type { DeviceFile } from "./device_file.ts";
import { inOrder, type Task, type TaskQueue } from "./tasks.ts";

/** Something to close, by hand or with `using` or `await using`. */
export abstract class Closable {
  readonly #tasks: TaskQueue;

  /** @internal */
  constructor(file: DeviceFile) {
    this.#tasks = file.tasks;
  }

  /** Frees what this object holds, after the device's pending calls. It may block. Repeatable. */
  close(): void {
    this.#tasks.run(this.end());
  }

  /** Like `close`, off the event loop. */
  closeAsync(): Promise<void> {
    return this.#tasks.start(this.end());
  }

  /** Calls `close`. */
  [Symbol.dispose](): void {
    this.close();
  }

  /** Calls `closeAsync`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.closeAsync();
  }

  /** As `Child.end`. @internal */
  abstract end(): Task;
}

/** An open video node, sub-device or media controller. */
export abstract class OpenNode extends Closable {
  readonly #file: DeviceFile;

  /** @internal */
  constructor(file: DeviceFile) {
    super(file);
    this.#file = file;
  }

  /**
   * Sends any request, with its struct as bytes or as a class from `@vb2/v4l2/abi`, and returns its result. A pointer
   * inside the struct goes to the kernel unchecked. Throws `V4l2Error`.
   */
  ioctl(request: number, struct?: Uint8Array | Struct): number {
    return this.#file.ioctl(request, struct);
  }

  /** Like `ioctl`, off the event loop. Leave the struct alone until the promise settles. */
  ioctlAsync(request: number, struct?: Uint8Array | Struct): Promise<number> {
    return this.#file.ioctlAsync(request, struct);
  }

  /** @internal */
  override end(): Task {
    return this.#file.end();
  }
}

/** Why a stream is over, and the error that its calls throw from then on. */
export interface Ending {
  /** `"closed"` by its user, `"ended"` by the driver's last buffer, or `"failed"`, which includes an abort. */
  readonly reason: "closed" | "ended" | "failed";
  readonly error: unknown;
}

interface StreamSetup {
  readonly signal: AbortSignal | undefined;
  /** The call that fails once the stream is closed, and what its error calls the stream. */
  readonly operation: string;
  readonly name?: string;
}

/** A capture, an output, a session or a stream of events. It ends once, and the first reason stands. */
export abstract class Stream extends Closable {
  readonly #device: DeviceFile;
  readonly #setup: StreamSetup;
  #ending: Ending | undefined;

  /** @internal */
  constructor(device: DeviceFile, setup: StreamSetup) {
    super(device);
    this.#device = device;
    this.#setup = setup;
  }

  /** Whether it is over: closed, aborted, failed, or ended by the driver. */
  get closed(): boolean {
    return this.#ending !== undefined;
  }

  /** @internal */
  override end(): Task {
    const { operation, name = "stream" } = this.#setup;
    const error = this.#device.failure(operation, ECANCELED, `the ${name} is closed`);
    return this.#finish({ reason: "closed", error });
  }

  /** @internal */
  lose(error: unknown): Task {
    return this.#finish({ reason: "failed", error });
  }

  /** @internal */
  protected get ending(): Ending | undefined {
    return this.#ending;
  }

  /** Has the stream end with its device and its signal. Throws if that is aborted already. @internal */
  protected attach(): this {
    this.#setup.signal?.throwIfAborted();
    this.#setup.signal?.addEventListener("abort", this.#onAbort);
    return this.#device.own(this);
  }

  /** @internal */
  protected assertOpen(): void {
    if (this.#ending !== undefined) throw this.#ending.error;
  }

  /** Ends the stream now, and frees it in the background. @internal */
  protected stop(ending: Ending): Promise<void> {
    return this.#device.tasks.start(this.#finish(ending));
  }

  /** @internal */
  protected fail(error: unknown): never {
    this.stop({ reason: "failed", error });
    throw error;
  }

  /** Runs a step whose failure ends the stream. @internal */
  protected guard<Result>(step: () => Result): Result {
    try {
      return step();
    } catch (error) {
      this.fail(error);
    }
  }

  /** Ends whatever waits on the stream, and returns the task that frees it in the driver. @internal */
  protected abstract free(ending: Ending): Task;

  readonly #onAbort = (): void => void this.stop({ reason: "failed", error: this.#setup.signal?.reason });

  #finish(ending: Ending): Task {
    if (this.#ending !== undefined) return inOrder();
    this.#ending = ending;
    this.#setup.signal?.removeEventListener("abort", this.#onAbort);
    this.#device.disown(this);
    return this.free(ending);
  }
}
