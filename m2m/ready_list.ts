// The buffers of one queue that wait for a job: `struct v4l2_m2m_queue_ctx` and its `rdy_queue`.

import type { List } from "../common/list.ts";
import * as abi from "../ffi/abi/video.ts";
import type { Buffer } from "../vb2/buffer.ts";
import { coreOf, type Queue } from "../vb2/queue.ts";
import type { BufferOutcome, VideoBuffer } from "../vb2/types.ts";

const { V4L2_FIELD_BOTTOM, V4L2_FIELD_TOP } = abi;

/** The buffers of one queue that wait for a job, oldest first. A buffer leaves when it is taken or finished. */
export interface ReadyList extends Iterable<VideoBuffer> {
  /** `v4l2_m2m_get_vq`: the queue that the buffers come from. */
  readonly queue: Queue;
  /** `v4l2_m2m_set_src_buffered`, `v4l2_m2m_set_dst_buffered`: true if a job may run while this list is empty. */
  buffered: boolean;
  /** `v4l2_m2m_next_buf`: the oldest buffer. */
  readonly first: VideoBuffer | undefined;
  /** `v4l2_m2m_last_buf`: the newest buffer. */
  readonly last: VideoBuffer | undefined;
  /** `v4l2_m2m_num_src_bufs_ready`, `v4l2_m2m_num_dst_bufs_ready`: how many buffers there are. */
  readonly size: number;
  /** `v4l2_m2m_buf_remove`: removes a buffer, by default the oldest, which stays active. Returns it if it was there. */
  take(buffer?: VideoBuffer): VideoBuffer | undefined;
  /**
   * `v4l2_m2m_buf_done`: gives a buffer, by default the oldest, the queue's next sequence number, and hands it back.
   * A top field and the bottom field after it, or the reverse, get the same number.
   */
  finish(outcome?: BufferOutcome, buffer?: VideoBuffer): void;
}

/** The queue's own list of active buffers, less those that were taken. So `buffer.done()` also removes a buffer. */
export class ReadyBuffers implements ReadyList {
  declare readonly queue: Queue;
  declare private readonly active: List<Buffer>;
  buffered = false;
  #nextSequence = 0;
  /** The field that would complete the frame of the last finished buffer, or -1. */
  #secondField = -1;

  constructor(queue: Queue) {
    this.queue = queue;
    this.active = coreOf(queue).activeList;
  }

  get first(): VideoBuffer | undefined {
    let buffer = this.active.first;
    while (buffer !== undefined && buffer.taken) buffer = buffer.next;
    return buffer;
  }

  get last(): VideoBuffer | undefined {
    let buffer = this.active.last;
    while (buffer !== undefined && buffer.taken) buffer = buffer.previous;
    return buffer;
  }

  get size(): number {
    let size = 0;
    for (let buffer = this.active.first; buffer !== undefined; buffer = buffer.next) if (!buffer.taken) size++;
    return size;
  }

  /** `v4l2_m2m_for_each_src_buf_safe` and its kin: the loop may take or finish any buffer. */
  *[Symbol.iterator](): Iterator<VideoBuffer> {
    for (const buffer of this.active.toArray()) if (this.#has(buffer)) yield buffer;
  }

  /** `v4l2_m2m_buf_queue` */
  add(buffer: VideoBuffer): void {
    (buffer as Buffer).taken = false;
  }

  take(buffer: VideoBuffer | undefined = this.first): VideoBuffer | undefined {
    if (buffer === undefined || !this.#has(buffer as Buffer)) return undefined;
    (buffer as Buffer).taken = true;
    return buffer;
  }

  finish(outcome: BufferOutcome = "done", buffer: VideoBuffer | undefined = this.first): void {
    if (buffer === undefined) return;
    const { field } = buffer;
    if (field === this.#secondField) this.#secondField = -1;
    else {
      this.#nextSequence = this.#nextSequence + 1 >>> 0;
      this.#secondField = field === V4L2_FIELD_TOP
        ? V4L2_FIELD_BOTTOM
        : field === V4L2_FIELD_BOTTOM
        ? V4L2_FIELD_TOP
        : -1;
    }
    buffer.sequence = this.#nextSequence - 1 >>> 0;
    buffer.done(outcome);
  }

  /** Numbers buffers from 0 again, as streaming starts. */
  restartSequence(): void {
    this.#nextSequence = 0;
    this.#secondField = -1;
  }

  #has(buffer: Buffer): boolean {
    return buffer.queue === this.queue && buffer.state === "active" && !buffer.taken;
  }
}
