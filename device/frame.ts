import { V4L2_BUF_FLAG_KEYFRAME } from "../ffi/abi/video.ts";
import type { Field, Format, Picture, Plane } from "../image/format.ts";
import type { FrameMemory } from "./frame_memory.ts";
import { Pipe, type PipeOptions } from "./pipe/pipe.ts";
import type { FrameSink } from "./pipe/sinks.ts";
import type { DmaBuffer } from "./queue/dma_buffer.ts";

let readMemory: (frame: Frame) => FrameMemory;

/** The memory behind a frame, for passing it to another device. Throws if the frame is no longer readable. */
export function memoryOf(frame: Frame): FrameMemory {
  return readMemory(frame);
}

/** One picture, in the driver's own memory until it is released. */
export class Frame implements Picture {
  /** What the bytes mean. */
  readonly format: Format;
  /** The driver's frame counter. A gap means that frames were dropped. */
  readonly sequence: number;
  /** Microseconds on the driver's clock, which is usually CLOCK_MONOTONIC. */
  readonly timestamp: number;
  /** The `V4L2_BUF_FLAG_` bits. */
  readonly flags: number;
  /** Its field order. Where the format says `"alternate"`, this is `"top"` or `"bottom"`. */
  readonly field: Field;
  #memory: FrameMemory | undefined;

  static {
    readMemory = (frame) => frame.#readable();
  }

  /** Frames come from streams and sessions. @internal */
  constructor(
    memory: FrameMemory,
    { sequence, timestamp, flags, field }: Pick<Frame, "sequence" | "timestamp" | "flags" | "field">,
  ) {
    this.format = memory.format;
    this.sequence = sequence;
    this.timestamp = timestamp;
    this.flags = flags;
    this.field = field;
    this.#memory = memory;
    memory.hold();
  }

  /**
   * The payload, borrowed: it turns empty when the frame is released. Whatever reads it later needs `bytes()` or
   * `pipeTo()`. Only where a format keeps its planes apart, as NV12M does, are they copied and joined; `planes` never
   * copies. Throws `TypeError` once the frame is released or its stream closed.
   */
  get data(): Uint8Array<ArrayBuffer> {
    return this.#readable().data as Uint8Array<ArrayBuffer>;
  }

  /** The colour planes, such as luma and chroma for NV12. Throws as `data` does. */
  get planes(): readonly Plane[] {
    return this.#readable().planes;
  }

  /** Whether an encoder marked this frame as one that decodes by itself. */
  get keyFrame(): boolean {
    return (this.flags & V4L2_BUF_FLAG_KEYFRAME) !== 0;
  }

  /** Whether the picture is out of reach, because the frame was released or its stream closed. */
  get released(): boolean {
    return this.#memory === undefined || this.#memory.closed;
  }

  /**
   * A copy of `data` that is yours: to keep, to send later, or to transfer to a Worker.
   *
   * @throws {TypeError} Once the frame is released or its stream closed.
   */
  bytes(): Uint8Array<ArrayBuffer> {
    return this.#readable().copyBytes();
  }

  /**
   * Writes this frame as `stream.pipeTo` writes each, and leaves the sink open. The frame may be released at once,
   * since the write holds its buffer for as long as the sink needs it.
   *
   * @param sink A Node `Writable`, a web `WritableStream`, a `FileSink` of Bun's, or a descriptor.
   * @param options `signal`, and `close: true` to close the sink afterwards.
   * @throws The sink's error, the signal's reason, or `TypeError` as `data` does.
   */
  async pipeTo(sink: FrameSink, options?: PipeOptions): Promise<void> {
    const memory = this.#readable();
    await Pipe.run(sink, { options, closes: false }, (pipe) => pipe.write(memory));
  }

  /** Hands the buffer back to the driver, unless another frame from `retain` still holds it. Repeatable. */
  release(): void {
    const memory = this.#memory;
    this.#memory = undefined;
    memory?.release();
  }

  /** A second frame over the same buffer, for another consumer. Each is released by itself. */
  retain(): Frame {
    return new Frame(this.#readable(), this);
  }

  /** A frame with memory of its own, which holds no buffer, outlives the device and needs no release. */
  copy(): Frame {
    return new Frame(this.#readable().copy(), this);
  }

  /**
   * The frame's buffer as dma-bufs, one for each memory plane, which are yours to close. They hold this picture until the
   * frame is released, and later ones after that. Throws `V4l2Error` where the driver cannot export.
   */
  export(): DmaBuffer[] {
    const { queue, buffer } = this.#readable();
    if (queue !== undefined && buffer !== undefined) return queue.export(buffer.index);
    throw new TypeError(`Frame ${this.sequence} is a copy, so it has no buffer to export.`);
  }

  /** Releases the frame. */
  [Symbol.dispose](): void {
    this.release();
  }

  #readable(): FrameMemory {
    const memory = this.#memory;
    if (memory !== undefined && !memory.closed) return memory;
    throw new TypeError(
      memory === undefined
        ? `Frame ${this.sequence} was released. To keep a frame past its turn in the loop, use retain() or copy().`
        : `Frame ${this.sequence} was released when its stream closed. To keep a frame past that, use copy().`,
    );
  }
}
