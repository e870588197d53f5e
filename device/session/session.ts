import { EBUSY } from "../../ffi/errno.ts";
import { type Ending, Stream } from "../closable.ts";
import { Controls } from "../controls/controls.ts";
import type { DeviceFile } from "../device_file.ts";
import type { StreamFormat } from "../format/negotiation.ts";
import { frameIterator, type Frames } from "../frames.ts";
import { type DeviceInfo, queryInfo } from "../info.ts";
import type { Counts } from "../output/output_queue.ts";
import { BaseQueue } from "../queue/queue.ts";
import { inOrder, type Task } from "../tasks.ts";
import type { CodecInterface } from "./codec_interface.ts";
import { ProcessLoop } from "./process_loop.ts";
import type { SessionStats } from "./queue_pair.ts";
import type { FrameInputs } from "./source.ts";

/** Makes a session on the device's own file, whose controls `device.controls` sets, or on another if that is in use. */
export function* openSession<Kind extends Session>(
  device: DeviceFile,
  create: (file: DeviceFile, info: DeviceInfo) => Kind,
): Task<Kind> {
  const inUse = device.children().some((child) =>
    (child instanceof BaseQueue && !child.closed) || (child instanceof Session && child.usesOwnFile)
  );
  const file = inUse ? yield* device.reopen() : device;
  try {
    const session = create(file, yield* queryInfo(file));
    yield* session.setUp();
    return session;
  } catch (error) {
    if (inUse) yield* file.end();
    throw error;
  }
}

/**
 * A converter, encoder or decoder at work. A device can have several at once. Closing it ends a running loop and frees
 * the buffers, and frames that are still out become unreadable.
 */
export class Session extends Stream {
  /** This session's controls, which may be set while it runs. */
  readonly controls: Controls;
  readonly #device: DeviceFile;
  readonly #codec: CodecInterface;
  readonly #counts: Counts<SessionStats> = { inputs: 0, frames: 0, errors: 0, dmabuf: 0, copied: 0 };
  #loop: ProcessLoop | undefined;

  /** Sessions come from `device.converter`, `encoder` and `decoder`. @internal */
  constructor(device: DeviceFile, codec: CodecInterface) {
    super(device, { signal: codec.options.signal, operation: "process", name: "session" });
    this.#device = device;
    this.#codec = codec;
    this.controls = new Controls(codec.file);
  }

  /** @internal */
  get usesOwnFile(): boolean {
    return this.#codec.file === this.#device;
  }

  /** Sets the formats and controls that the options name. @internal */
  *setUp(): Task {
    const { controls, signal } = this.#codec.options;
    signal?.throwIfAborted();
    yield* this.#codec.configure();
    if (controls !== undefined) yield* this.controls.setting(controls);
    this.attach();
  }

  /** The format of the input buffers. Its `visible` part has the size that you asked for, or that the frames have. */
  get from(): StreamFormat {
    return this.#codec.from;
  }

  /** The format of the frames that come out now. A decoder has none until it has seen its stream. */
  get to(): StreamFormat | undefined {
    return this.#codec.to;
  }

  /** The counts so far. */
  get stats(): SessionStats {
    return { ...this.#counts };
  }

  /**
   * Runs a source through the device, and drains it at the end. Each frame is released when the loop moves on, and
   * leaving the loop leaves the source too. Once it has ended, the session can process another stream.
   *
   * ```ts
   * import { open } from "@vb2/v4l2";
   *
   * await using device = await open("virtual:encoder");
   * const encoder = await device.encoderAsync({ from: { format: "GREY", width: 64, height: 48 } });
   * for await (const jpeg of encoder.process([new Uint8Array(64 * 48)])) console.log(jpeg.data.length);
   * ```
   *
   * @param source Frames, pictures, byte arrays or `{ data, timestamp }`, from an iterable or an async iterable.
   * @throws {V4l2Error} `EBUSY` during another `process`. The loop fails with `ETIMEDOUT` if the device stalls, and with
   * `RangeError` for an input of the wrong size or format.
   */
  process(source: FrameInputs): Frames {
    this.assertOpen();
    if (this.#loop?.ended === false) {
      const advice = "Finish that loop, or open a second session";
      throw this.#codec.file.failure("process", EBUSY, `this ${this.#codec.name} is processing a source. ${advice}`);
    }
    const loop = this.#loop = new ProcessLoop(this.#codec, this.#counts, source);
    // However the loop ends, the device and the source are free again by then.
    return frameIterator(
      () => loop.next(),
      () => Promise.all([this.#device.tasks.start(loop.end("keep")), loop.sourceClosed]),
    );
  }

  /**
   * Throws away the inputs and results that are on their way, for seeking. What the source gives next must start at a
   * key frame. You may call it from the loop or from inside the source.
   */
  flush(): void {
    this.#device.tasks.run(inOrder(this.#loop?.flush()));
  }

  /** Like `flush`, off the event loop. */
  flushAsync(): Promise<void> {
    return this.#device.tasks.start(inOrder(this.#loop?.flush()));
  }

  /** @internal */
  protected override free(ending: Ending): Task {
    const stopLoop = ending.reason === "closed" ? this.#loop?.end("revoke") : this.#loop?.end("keep", ending);
    return inOrder(stopLoop, this.usesOwnFile ? undefined : this.#codec.file.end());
  }
}
