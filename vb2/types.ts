// What a driver sees of a buffer, and the callbacks that it writes. A buffer names its queue and its request, so these
// types refer to classes from higher up. No other file in this folder does.

import type { v4l2_timecode } from "../ffi/abi/video.ts";
import type { Allocator, Plane } from "./memory.ts";
import type { Queue } from "./queue.ts";
import type { MediaRequest } from "./request.ts";

/**
 * `enum vb2_buffer_state`. A buffer is with the application (`dequeued`), in a request that is not queued yet
 * (`in-request`), on its way to the driver (`preparing`, `queued`), with the driver (`active`), or waiting to be
 * dequeued (`done`, `error`).
 */
export type BufferState = "dequeued" | "in-request" | "preparing" | "queued" | "active" | "done" | "error";

/** How a driver gives a buffer back. `queued` means unused, and is allowed only while starting or stopping. */
export type BufferOutcome = "done" | "error" | "queued";

/** `struct vb2_v4l2_buffer`: a buffer as its driver sees it. The driver has it from `queueBuffer` until `done`. */
export interface VideoBuffer {
  /** The queue that the buffer belongs to. */
  readonly queue: Queue;
  /** The buffer's number in that queue. */
  readonly index: number;
  /** Who has the buffer now. */
  readonly state: BufferState;
  /** The buffer's one to eight planes. */
  readonly planes: readonly [Plane, ...Plane[]];
  /** The request that the buffer was queued through, until the buffer is dequeued. */
  readonly request: MediaRequest | undefined;
  /** `vb2_buffer_in_use`: true while the application has one of the planes mapped. */
  readonly mapped: boolean;
  /** The timecode, which is valid when `flags` has `V4L2_BUF_FLAG_TIMECODE`. */
  readonly timecode: v4l2_timecode;
  /** Microseconds, on the clock that the queue's `timestamps` option names. */
  timestamp: number;
  /** The frame counter. The two fields of one frame have the same number. */
  sequence: number;
  /** `V4L2_BUF_FLAG_*` bits such as `KEYFRAME` and `LAST`. The queue adds those that show the state. */
  flags: number;
  /**
   * A `V4L2_FIELD_*` value, set by the driver for capture and by the application for output. When the format says
   * `ALTERNATE`, each buffer says `TOP` or `BOTTOM`. A capture buffer that is finished without a value gets `NONE`.
   */
  field: number;
  /** `is_held`: true while a mem2mem driver keeps this capture buffer over several jobs. */
  held: boolean;
  /** Anything that the driver wants to keep with the buffer. */
  driverData: unknown;
  /**
   * `vb2_buffer_done`: gives the buffer back, from inside a callback or at any later time.
   *
   * @param outcome `done` by default, or `error` for a damaged frame.
   */
  done(outcome?: BufferOutcome): void;
  /**
   * `v4l2_m2m_buf_copy_metadata`: copies the timestamp, timecode and field of an output buffer.
   *
   * @param frameFlags Whether to copy the key, P and B frame flags too.
   */
  copyMetadata(source: VideoBuffer, frameFlags?: boolean): void;
}

/** What an application has asked a queue to allocate. */
export interface SetupRequest {
  /** The queue that asks. */
  readonly queue: Queue;
  /** How many buffers are wanted. In the second call after a short allocation, how many could be made. */
  readonly count: number;
  /** The plane sizes given to `VIDIOC_CREATE_BUFS`, or undefined for `VIDIOC_REQBUFS`. */
  readonly sizes: readonly number[] | undefined;
}

/** What a driver needs of its buffers. */
export interface BufferLayout {
  /** The size of each plane in the current format. `VIDIOC_CREATE_BUFS` may ask for more, but not for less. */
  readonly sizes: readonly number[];
  /** How many buffers to allocate, if not the number asked for. */
  readonly count?: number;
  /** `alloc_devs`: an allocator for each plane of these buffers. Where there is none, the queue's options decide. */
  readonly allocators?: readonly (Allocator | undefined)[];
}

/**
 * `struct vb2_ops`: a driver's side of a queue, in the order of the calls. A callback that may refuse does so by
 * throwing `ErrnoError`, and the application gets that errno. Any other throw is reported as a `DriverError`. The queue
 * never waits for a promise.
 */
export interface QueueCallbacks {
  /** `queue_setup`: says what to allocate. Called again if only some of the buffers could be made. May refuse. */
  setup(request: SetupRequest): BufferLayout;
  /** `buf_init`: a buffer has new memory, once for MMAP and at each change for USERPTR and DMABUF. May refuse. */
  initBuffer?(buffer: VideoBuffer): void;
  /** `buf_out_validate`: checks the field and flags of an output buffer, before its memory is known. May refuse. */
  validateOutput?(buffer: VideoBuffer): void;
  /** `buf_prepare`: checks a buffer each time that it is queued or prepared. May refuse, and must not be async. */
  prepareBuffer?(buffer: VideoBuffer): void;
  /** `prepare_streaming`: the application has asked to stream, so reserve what streaming needs. May refuse. */
  prepareStreaming?(queue: Queue): void;
  /** `buf_queue`: the driver has the buffer until `buffer.done()`. The first arrive just before `startStreaming`. */
  queueBuffer?(buffer: VideoBuffer): void;
  /** `start_streaming`: starts the work, once the driver has `minQueuedBuffers`. May refuse, and they stay queued. */
  startStreaming?(queue: Queue): void;
  /** `buf_finish`: undoes `prepareBuffer`, as the buffer is dequeued or cancelled. `buffer.state` tells which. */
  finishBuffer?(buffer: VideoBuffer): void;
  /** `stop_streaming`: stops the work and gives back every buffer at once, as `queue.returnBuffers()` does. */
  stopStreaming?(queue: Queue): void;
  /** `unprepare_streaming`: undoes `prepareStreaming`. */
  unprepareStreaming?(queue: Queue): void;
  /** `buf_request_complete`: a buffer of a queued request was cancelled, so complete the rest of `buffer.request`. */
  completeRequest?(buffer: VideoBuffer): void;
  /** `buf_cleanup`: undoes `initBuffer`. */
  cleanupBuffer?(buffer: VideoBuffer): void;
}
