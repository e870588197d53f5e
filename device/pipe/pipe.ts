// Writing frames to a sink, as the bytes that files and FFmpeg expect.

import { abortSignal, checkOptions, optionsOf } from "../../common/options.ts";
import * as is from "../../common/schema.ts";
import { shapeOf } from "../../common/size.ts";
import { warnOnce } from "../../ffi/runtime.ts";
import { packedFormat, packPicture } from "../../image/copy.ts";
import type { Format, Picture } from "../../image/format.ts";
import { colourPlanes, formatSize } from "../../image/layout.ts";
import { joinParts, repairedJpegParts } from "../../image/mjpeg.ts";
import { isJpeg, rawFormat } from "../../image/raw_formats.ts";
import { type FrameSink, type OpenSink, openSink } from "./sinks.ts";

/** How long a sink has to take the rest of a frame, or to close, once the signal is aborted, in ms. */
const GRACE = 1000;

/** Options of `pipeTo`. */
export interface PipeOptions {
  /** Stops it, and it rejects with the reason. The frame under way is finished, if the sink takes it within a second. */
  readonly signal?: AbortSignal;
  /**
   * Whether to close the sink at the end: by default true for a stream of frames, and false for a single one.
   * Descriptors, `process.stdout` and `process.stderr` always stay open.
   */
  readonly close?: boolean;
}

/** What a pipe needs of the `FrameMemory` behind a frame. */
interface PictureMemory {
  readonly format: Format;
  privatePicture(): Picture;
  pin(): () => void;
}

const schema = optionsOf<PipeOptions>({ signal: abortSignal, close: is.boolean });

/** One use of a sink, from the first frame to its closing. */
export class Pipe {
  readonly #stopper = new AbortController();
  readonly #sink: OpenSink;
  readonly #userSignal: AbortSignal | undefined;
  readonly #closes: boolean;
  #bytes: FrameBytes | undefined;
  /** Set when the sink has failed, or has stalled past the grace. */
  #broken: { readonly error: unknown } | undefined;
  #giveUp: ((error: unknown) => void) | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;

  private constructor(sink: FrameSink, options: PipeOptions | undefined, closes: boolean) {
    const { signal, close = closes } = checkOptions(schema, options, "pipeTo");
    this.#closes = close;
    this.#userSignal = signal;
    this.#sink = openSink(sink, this.#break);
    if (signal?.aborted) this.#onAbort();
    else signal?.addEventListener("abort", this.#onAbort);
  }

  /** Opens the sink, has `fill` write to it, and ends it as the outcome and the options ask. */
  static async run(
    sink: FrameSink,
    { options, closes }: { options: PipeOptions | undefined; closes: boolean },
    fill: (pipe: Pipe) => Promise<void>,
  ): Promise<void> {
    const pipe = new Pipe(sink, options, closes);
    let wasAborted = false;
    try {
      try {
        pipe.signal.throwIfAborted();
        await fill(pipe);
      } catch (error) {
        // Every frame so far is whole, so an abort ends the sink in good order, and a recording is complete.
        if (pipe.#broken !== undefined || !pipe.#userSignal?.aborted) throw error;
        wasAborted = true;
      }
      if (pipe.#closes) await pipe.#unlessBroken(pipe.#sink.close());
    } catch (error) {
      if (pipe.#closes) pipe.#sink.abort(error);
      throw error;
    } finally {
      pipe.#userSignal?.removeEventListener("abort", pipe.#onAbort);
      clearTimeout(pipe.#timer);
      pipe.#sink.release();
    }
    if (wasAborted) throw pipe.#userSignal?.reason;
  }

  /** Aborted when no more frames are wanted: by the user, or because the sink has failed. */
  get signal(): AbortSignal {
    return this.#stopper.signal;
  }

  /** Writes one picture. Its frame may be released at once: the memory is held for as long as the sink needs it. */
  write(memory: PictureMemory): Promise<void> {
    const bytes = this.#bytesFor(memory.format);
    if (this.#sink.keepsBytes) return this.#unlessBroken(this.#sink.write([bytes.copy(memory.privatePicture())]));
    const unpin = memory.pin();
    let written: Promise<void>;
    try {
      written = this.#sink.write(bytes.borrow(memory.privatePicture()));
    } catch (error) {
      unpin();
      throw error;
    }
    return this.#unlessBroken(written.finally(unpin));
  }

  #bytesFor(format: Format): FrameBytes {
    const old = this.#bytes?.format;
    if (old === format) return this.#bytes as FrameBytes;
    if (old && shapeOf(old) !== shapeOf(format) && (rawFormat(old.fourcc) || old.fourcc !== format.fourcc)) {
      const change = `from ${shapeOf(old)} to ${shapeOf(format)}`;
      warnOnce(change, `pipeTo: the frames changed ${change}, which their reader cannot tell from the bytes.`);
    }
    return this.#bytes = new FrameBytes(format);
  }

  #unlessBroken(step: Promise<void>): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#giveUp = reject;
      step.then(resolve, this.#break);
      if (this.#broken) reject(this.#broken.error);
    });
  }

  readonly #break = (error: unknown): void => {
    this.#broken ??= { error };
    this.#stopper.abort(error);
    this.#giveUp?.(this.#broken.error);
  };

  readonly #onAbort = (): void => {
    const reason: unknown = this.#userSignal?.reason;
    this.#stopper.abort(reason);
    this.#timer = setTimeout(this.#break, GRACE, reason);
  };
}

/** Turns pictures of one format into bytes: raw ones without their padding, and JPEG with its Huffman tables. */
class FrameBytes {
  readonly format: Format;
  /** The size of each plane, if a raw format's visible rows lie end to end from its start. */
  readonly #planeSizes: number[] | undefined;
  readonly #packedSize: number | undefined;
  #scratch: Uint8Array | undefined;

  constructor(format: Format) {
    this.format = format;
    if (rawFormat(format.fourcc) === undefined) return;
    const packed = packedFormat(format);
    const [ours, wanted] = [colourPlanes(format), colourPlanes(packed)];
    const { left, top } = format.visible;
    const isTight = left === 0 && top === 0 && ours.every(({ stride }, index) => stride === wanted[index]?.stride);
    this.#planeSizes = isTight ? wanted.map(({ size }) => size) : undefined;
    this.#packedSize = formatSize(packed);
  }

  /** Views of the picture, or of memory that the next call uses again. Throws `RangeError` for a short raw picture. */
  borrow(picture: Picture): Uint8Array[] {
    return this.#inPlace(picture) ?? [packPicture(picture, this.#scratch ??= new Uint8Array(this.#packedSize ?? 0))];
  }

  /** The same bytes, in new memory. */
  copy(picture: Picture): Uint8Array {
    const parts = this.#inPlace(picture);
    return parts ? joinParts(parts) : packPicture(picture);
  }

  #inPlace({ planes }: Picture): Uint8Array[] | undefined {
    const data = planes.map((plane) => plane.data);
    if (this.#packedSize === undefined) return isJpeg(this.format.fourcc) ? data.flatMap(repairedJpegParts) : data;
    const sizes = this.#planeSizes;
    if (sizes === undefined || data.some(({ length }, index) => length < (sizes[index] as number))) return undefined;
    return data.map((plane, index) => plane.subarray(0, sizes[index]));
  }
}
