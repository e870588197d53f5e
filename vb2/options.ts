// The fields of `struct vb2_queue` that a driver fills in, and the checks of `vb2_queue_init`.

import { checkOptions, count } from "../common/options.ts";
import * as is from "../common/schema.ts";
import * as abi from "../ffi/abi/video.ts";
import { VirtualAllocator } from "./allocators.ts";
import type { Allocator } from "./memory.ts";
import type { DriverError } from "./mistakes.ts";
import type { RequestTable } from "./request.ts";
import type { QueueCallbacks } from "./types.ts";

/** A way for frames to cross a queue. `read` is for capture queues and `write` for output queues. */
export type IoMode = "mmap" | "userptr" | "dmabuf" | "read" | "write";

/** What a queue offers and demands. */
export interface QueueTraits {
  /** A `V4L2_BUF_TYPE_*` value, which gives the direction and whether the queue is multi-planar. */
  type: number;
  /** Names the queue in error messages. */
  name?: string;
  /** `io_modes`: the ways that applications may use. By default, all that the allocators can serve. */
  io?: readonly IoMode[];
  /** `mem_ops`: where memory comes from. By default, a `VirtualAllocator`. */
  allocator?: Allocator;
  /** `alloc_devs`: an allocator for each plane. A plane that has none here uses `allocator`. */
  allocators?: readonly (Allocator | undefined)[];
  /** `startStreaming` waits until this many buffers are queued. Default 0. */
  minQueuedBuffers?: number;
  /** `VIDIOC_REQBUFS` allocates at least this many, and always more than `minQueuedBuffers`. */
  minBuffers?: number;
  /** The most buffers that the queue holds, up to 32768. Default 32. */
  maxBuffers?: number;
  /** The driver stamps buffers from the monotonic clock (the default), or copies stamps from output to capture. */
  timestamps?: "monotonic" | "copy";
  /** The moment that a monotonic timestamp stands for. Default `end-of-frame`. */
  timestampSource?: "end-of-frame" | "start-of-exposure";
  /** An output buffer with `bytesused` 0 is empty. By default it counts as full. */
  allowZeroBytesUsed?: boolean;
  /** Applications may skip the synchronisation of MMAP buffers. */
  cacheHints?: boolean;
  /** The driver also reads capture buffers, or writes output buffers. */
  bidirectional?: boolean;
  /** Output buffers may carry `V4L2_BUF_FLAG_M2M_HOLD_CAPTURE_BUF`. */
  holdCapture?: boolean;
  /** `read` reports the end of the file after one frame. */
  readOnce?: boolean;
  /** Each `write` is one buffer, full or not. */
  writeImmediately?: boolean;
  /** The media device's requests, if buffers may be queued through them. */
  requests?: RequestTable;
  /** Buffers may be queued through requests only. */
  requiresRequests?: boolean;
  /** Added to every mmap offset, so that two queues can share a node: 0 (the default) or 2 ** 30. */
  offsetBase?: number;
  /** Counts callbacks, and reports those that do not balance when buffers are freed. */
  debug?: boolean;
  /** Receives the driver's mistakes. By default they go to `console.error`. */
  onMistake?(error: DriverError): void;
}

/** A queue's traits and its driver's callbacks. */
export interface QueueOptions extends QueueTraits, QueueCallbacks {}

const { V4L2_BUF_TYPE_VIDEO_CAPTURE_MPLANE: CAPTURE_MPLANE, V4L2_BUF_TYPE_VIDEO_OUTPUT_MPLANE: OUTPUT_MPLANE } = abi;
const CAPTURE_TYPES = [
  abi.V4L2_BUF_TYPE_VIDEO_CAPTURE,
  CAPTURE_MPLANE,
  abi.V4L2_BUF_TYPE_VBI_CAPTURE,
  abi.V4L2_BUF_TYPE_SLICED_VBI_CAPTURE,
  abi.V4L2_BUF_TYPE_SDR_CAPTURE,
  abi.V4L2_BUF_TYPE_META_CAPTURE,
];
const OUTPUT_TYPES: number[] = [
  abi.V4L2_BUF_TYPE_VIDEO_OUTPUT,
  OUTPUT_MPLANE,
  abi.V4L2_BUF_TYPE_VBI_OUTPUT,
  abi.V4L2_BUF_TYPE_SLICED_VBI_OUTPUT,
  abi.V4L2_BUF_TYPE_SDR_OUTPUT,
  abi.V4L2_BUF_TYPE_META_OUTPUT,
];

/** `V4L2_TYPE_IS_MULTIPLANAR` */
export function isMultiplanar(type: number): boolean {
  return type === CAPTURE_MPLANE || type === OUTPUT_MPLANE;
}

/** The single-planar form of a buffer type. */
export function singlePlanar(type: number): number {
  if (type === CAPTURE_MPLANE) return abi.V4L2_BUF_TYPE_VIDEO_CAPTURE;
  return type === OUTPUT_MPLANE ? abi.V4L2_BUF_TYPE_VIDEO_OUTPUT : type;
}

const hook = is.optional(is.callback);
const flag = is.optional(is.boolean);
const anything = is.optional(is.anything);
const shape: Record<keyof QueueOptions, is.Schema> = {
  type: is.oneOf([...CAPTURE_TYPES, ...OUTPUT_TYPES]),
  name: anything,
  io: is.optional(
    is.where<IoMode[]>(
      (modes) => modes.length > 0,
      "one mode or more",
      is.arrayOf(is.oneOf(["mmap", "userptr", "dmabuf", "read", "write"])),
    ),
  ),
  allocator: anything,
  allocators: is.optional(is.arrayOf(is.optional(is.objectWith({ allocate: is.callback })))),
  minQueuedBuffers: is.optional(count(0, 32768)),
  minBuffers: is.optional(count(1, 32768)),
  maxBuffers: is.optional(count(1, 32768)),
  timestamps: is.optional(is.oneOf(["monotonic", "copy"])),
  timestampSource: is.optional(is.oneOf(["end-of-frame", "start-of-exposure"])),
  allowZeroBytesUsed: flag,
  cacheHints: flag,
  bidirectional: flag,
  holdCapture: flag,
  readOnce: flag,
  writeImmediately: flag,
  requests: anything,
  requiresRequests: flag,
  offsetBase: is.optional(is.oneOf([0, 2 ** 30])),
  debug: anything,
  onMistake: anything,
  setup: is.callback,
  initBuffer: hook,
  validateOutput: hook,
  prepareBuffer: hook,
  prepareStreaming: hook,
  queueBuffer: hook,
  startStreaming: hook,
  finishBuffer: hook,
  stopStreaming: hook,
  unprepareStreaming: hook,
  completeRequest: hook,
  cleanupBuffer: hook,
};
const schema = is.objectWith(shape);

/** The name of every queue option. */
export const QUEUE_OPTIONS: readonly string[] = Object.keys(shape);

/** A queue's traits, checked and with the defaults filled in. */
export interface Settings extends Readonly<Required<Omit<QueueTraits, "io" | "requests" | "debug" | "onMistake">>> {
  readonly output: boolean;
  readonly io: ReadonlySet<IoMode>;
  readonly requests: RequestTable | undefined;
}

/** `vb2_core_queue_init`: checks a driver's options. Throws `TypeError` or `RangeError`. */
export function checkQueueOptions(options: QueueOptions): Settings {
  checkOptions(schema, options ?? {}, "Queue");
  const { type, requests, minQueuedBuffers = 0, maxBuffers = 32, allocator = new VirtualAllocator(), allocators = [] } =
    options;
  const output = OUTPUT_TYPES.includes(type);
  const minBuffers = Math.max(options.minBuffers ?? 1, minQueuedBuffers + 1);
  if (minBuffers > maxBuffers) {
    throw new RangeError(`The queue needs ${minBuffers} buffers, but maxBuffers is ${maxBuffers}`);
  }
  if (options.requiresRequests && requests === undefined) throw new TypeError("requiresRequests needs requests");
  if (requests !== undefined && minQueuedBuffers > 0) {
    throw new TypeError("A queue with requests cannot have minQueuedBuffers, because queuing a request must not fail");
  }
  const possible = (["mmap", output ? "write" : "read", "userptr", "dmabuf"] as IoMode[])
    .filter((mode) => [allocator, ...allocators].every((each) => serves(each ?? allocator, mode)));
  const impossible = options.io?.find((mode) => !possible.includes(mode));
  if (impossible !== undefined) {
    throw new TypeError(`This queue's direction and allocator allow ${possible.join(", ")}, but not ${impossible}`);
  }
  return {
    type,
    name: options.name ?? (output ? "output queue" : "capture queue"),
    output,
    io: new Set(options.io ?? possible),
    allocator,
    allocators,
    minQueuedBuffers,
    minBuffers,
    maxBuffers,
    timestamps: options.timestamps ?? "monotonic",
    timestampSource: options.timestampSource ?? "end-of-frame",
    allowZeroBytesUsed: options.allowZeroBytesUsed ?? false,
    cacheHints: options.cacheHints ?? false,
    bidirectional: options.bidirectional ?? false,
    holdCapture: options.holdCapture ?? false,
    readOnce: options.readOnce ?? false,
    writeImmediately: options.writeImmediately ?? false,
    requests,
    requiresRequests: options.requiresRequests ?? false,
    offsetBase: options.offsetBase ?? 0,
  };
}

/** `__verify_userptr_ops`, `__verify_dmabuf_ops`: true if the allocator has the method that this mode needs. */
export function serves(allocator: Allocator, mode: IoMode): boolean {
  if (mode === "userptr") return allocator.pin !== undefined;
  return mode !== "dmabuf" || allocator.attach !== undefined;
}
