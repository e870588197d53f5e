import * as requests from "../ffi/abi/generated/requests.ts";
import { requestSize, Struct } from "../ffi/abi/struct.ts";
import { EBADF, EINTR, EINVAL, ENODATA, ENOTTY } from "../ffi/errno.ts";
import type { Handle } from "../ffi/handle.ts";
import type { NodeDirectory, NodeEntry } from "../ffi/node_directory.ts";
import { errorFor, rethrow, translateErrno, type V4l2Error } from "./error.ts";
import { inOrder, perform, type SystemCall, type Task, TaskQueue } from "./tasks.ts";

const INTERRUPT_RETRIES = 100;

/** Lists that drivers answer from a table. Once the first entry has come, the rest need no thread. */
const TABLES = [requests.VIDIOC_ENUM_FMT, requests.VIDIOC_ENUM_FRAMESIZES, requests.VIDIOC_ENUM_FRAMEINTERVALS];

/** A stream, queue or the like, which must end before its device does. */
export interface Child {
  /** Marks the child closed at once, and returns the task that frees what it holds in the driver. Repeatable. */
  end(): Task;
  /** Like `end`, for a device that is gone and whose handle is about to be replaced. */
  lose?(error: V4l2Error): Task;
}

/** Words to replace an error's usual explanation: for any errno, or for those listed. */
type Explanation = string | Readonly<Record<number, string | false>>;

/** How many more entries one enumeration, or several nested ones, may ask for. Some drivers' lists never end. */
export interface Budget {
  left: number;
}

type Enumeration<Entry> = { question?: Partial<Entry>; budget?: Budget; isLast?(entry: Entry): boolean };

/** Opens a node of a directory. Throws `V4l2Error`. */
export function openFile(nodes: NodeDirectory, path: string, tasks?: TaskQueue): Task<DeviceFile> {
  return open(path, { run: () => nodes.open(path), start: () => nodes.startOpen?.(path) }, tasks);
}

function* open(path: string, call: SystemCall<Handle>, tasks: TaskQueue | undefined): Task<DeviceFile> {
  try {
    return new DeviceFile(yield* perform(call), tasks);
  } catch (error) {
    rethrow(error, { operation: "open", path });
  }
}

export function listNodes(nodes: NodeDirectory): Task<NodeEntry[]> {
  return perform({ run: () => nodes.list(), start: () => nodes.startList?.() });
}

export function fingerprintOf(nodes: NodeDirectory, path: string): Task<string> {
  return perform({ run: () => nodes.fingerprint(path), start: () => nodes.startFingerprint?.(path) });
}

export function closeHandle(handle: Handle): Task {
  return perform({ run: () => handle.close(), start: () => handle.startClose?.() });
}

/** Runs a task that sets `child` up, and ends the child if that fails. */
export function* endOnFailure<Result>(child: Child, task: Task<Result>): Task<Result> {
  try {
    return yield* task;
  } catch (error) {
    yield* child.end();
    throw error;
  }
}

/** An open node, which the kernel calls a file. This is the one place where return codes become errors. */
export class DeviceFile implements Child {
  /** Per-frame code calls it directly. It is replaced when the device is replugged. */
  handle: Handle;
  /** Shared with the other files that were opened for the same device. */
  readonly tasks: TaskQueue;
  readonly #children = new Set<Child>();
  #parent: DeviceFile | undefined;
  #closed = false;

  constructor(handle: Handle, tasks: TaskQueue = new TaskQueue()) {
    this.handle = handle;
    this.tasks = tasks;
  }

  get path(): string {
    return this.handle.path;
  }

  get closed(): boolean {
    return this.#closed;
  }

  /** Sends a request on this thread, again if a signal interrupts it. Returns its result or the negated errno. */
  attemptNow(request: number, argument: Struct): number {
    let result = this.handle.ioctl(request, argument);
    for (let retry = 0; result === -EINTR && retry < INTERRUPT_RETRIES; retry++) {
      result = this.handle.ioctl(request, argument);
    }
    return result;
  }

  /** Like `attemptNow`, for a request that may be slow. A background call is never interrupted. */
  attempt(request: number, argument: Struct): Task<number> {
    const run = (): number => this.attemptNow(request, argument);
    return perform({ run, start: () => this.handle.startIoctl?.(request, argument) });
  }

  /** Sends a request and returns its filled struct. Throws `V4l2Error`. */
  *call<Argument extends Struct>(request: number, argument: Argument, explanation?: Explanation): Task<Argument> {
    this.check(request, yield* this.attempt(request, argument), explanation);
    return argument;
  }

  /** Like `call`, on this thread. Returns the request's result. */
  callNow(request: number, argument: Struct, explanation?: Explanation): number {
    return this.check(request, this.attemptNow(request, argument), explanation);
  }

  /** Like `call`, but `undefined` when the driver lacks the request or has no answer to it. */
  *ask<Argument extends Struct>(request: number, argument: Argument): Task<Argument | undefined> {
    return this.#isAnswer(request, yield* this.attempt(request, argument)) ? argument : undefined;
  }

  /** The answers to a request for index 0, 1, 2 and on, until the list or the budget ends, or an entry `isLast`. */
  *enumerate<Entry extends Struct & { index: number }>(
    request: number,
    Type: new() => Entry,
    { question, budget = { left: 256 }, isLast }: Enumeration<Entry> = {},
  ): Task<Entry[]> {
    const entries: Entry[] = [];
    for (let index = 0; budget.left > 0; index++) {
      budget.left--;
      const entry = Object.assign(new Type(), question, { index });
      const isQuick = index > 0 && TABLES.includes(request) && this.handle.locked === undefined;
      const result = isQuick ? this.attemptNow(request, entry) : yield* this.attempt(request, entry);
      if (!this.#isAnswer(request, result)) break;
      entries.push(entry);
      if (isLast?.(entry)) break;
    }
    return entries;
  }

  /** Sends a user's request on this thread. It makes no task, since some programs call it for each frame. */
  ioctl(request: number, struct?: Uint8Array | Struct): number {
    const argument = checkRequest(request, struct);
    this.tasks.finish();
    return this.callNow(request >>> 0, argument);
  }

  /** Sends a user's request in the background. */
  async ioctlAsync(request: number, struct?: Uint8Array | Struct): Promise<number> {
    return await this.tasks.start(this.#send(request >>> 0, checkRequest(request, struct)));
  }

  /** Opens the same node again. Throws `V4l2Error`. */
  reopen(): Task<DeviceFile> {
    return open(this.path, { run: () => this.handle.reopen(), start: () => this.handle.startReopen?.() }, this.tasks);
  }

  /** The error for a request, or another named operation, that just failed. */
  failure(operation: number | string, errno: number, words?: Explanation): V4l2Error {
    const name = typeof operation === "string" ? operation : requestName(operation);
    let explanation = typeof words === "object" ? words[Math.abs(errno)] || undefined : words;
    if (this.#closed && Math.abs(errno) === EBADF) explanation ??= "the device is closed";
    const cause = explanation === undefined ? this.handle.takeFailure?.() : undefined;
    return errorFor(errno, { operation: name, path: this.path, explanation, cause });
  }

  /** Returns a request's result, or throws its `failure`. */
  check(request: number, result: number, explanation?: Explanation): number {
    if (result < 0) throw this.failure(request, result, explanation);
    return result;
  }

  /** Runs a step that throws `ErrnoError`, and throws `V4l2Error` in its place. */
  translate<Result>(operation: string, step: () => Result): Result {
    return translateErrno({ operation, path: this.path }, step);
  }

  /** Throws unless the device is open. */
  assertOpen(operation: string): void {
    if (this.#closed) throw this.failure(operation, EBADF);
  }

  /** Has `child` ended with this file, unless it is disowned first. Returns the child. */
  own<Owned extends Child>(child: Owned): Owned {
    this.#children.add(child);
    if (child instanceof DeviceFile) child.#parent = this;
    return child;
  }

  disown(child: Child): void {
    this.#children.delete(child);
  }

  /** The open children, oldest first. */
  children(): Child[] {
    return [...this.#children];
  }

  /** Ends the children of a device that is gone, newest first, so that none of them uses its next handle. */
  loseChildren(error: V4l2Error): Task {
    return inOrder(...this.children().reverse().map((child) => child.lose?.(error) ?? child.end()));
  }

  /** Ends the children, newest first, and then closes the node. */
  end(): Task {
    this.#closed = true;
    return this.#close(this.#endChildren());
  }

  #endChildren(): Task {
    return inOrder(...this.children().reverse().map((child) => child.end()));
  }

  *#close(freeChildren: Task): Task {
    try {
      yield* freeChildren;
      // The tasks that were ahead of this one may have added children.
      yield* this.#endChildren();
    } finally {
      this.#parent?.disown(this);
      yield* closeHandle(this.handle);
    }
  }

  *#send(request: number, argument: Struct): Task<number> {
    return this.check(request, yield* this.attempt(request, argument));
  }

  #isAnswer(request: number, result: number): boolean {
    return result !== -ENOTTY && result !== -EINVAL && result !== -ENODATA && this.check(request, result) >= 0;
  }
}

/** Checks the number of a user's request and the size of its struct. */
function checkRequest(request: number, struct: Uint8Array | Struct = new Uint8Array(0)): Struct {
  if (!Number.isInteger(request) || request < -(2 ** 31) || request >= 2 ** 32) {
    throw new TypeError(`An ioctl request is a 32-bit number, not ${request}.`);
  }
  if (!(struct instanceof Uint8Array || struct instanceof Struct)) {
    throw new TypeError("An ioctl's struct must be a Uint8Array or a struct from @vb2/v4l2/abi.");
  }
  const { length } = struct instanceof Struct ? struct.bytes : struct;
  const size = requestSize(request);
  if (length < size) throw new RangeError(`This request takes a struct of ${size} bytes, not ${length}.`);
  return struct instanceof Struct ? struct : new Struct(size, struct);
}

function requestName(request: number): string {
  // Some requests have a second, longer name for sub-devices.
  const names = Object.entries(requests).filter(([, number]) => number === request).map(([name]) => name);
  return names.sort((a, b) => a.length - b.length)[0] ?? `ioctl 0x${request.toString(16)}`;
}
