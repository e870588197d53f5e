import type { CaptureStream, Device, StreamFormat } from "../../mod.ts";
import type { FrameSink, Mode } from "../function/camera.ts";
import { wireFormat } from "../function/formats.ts";
import type { Offer, OfferedSize } from "./offers.ts";
import { packerFor } from "./packing.ts";

/** uvcvideo gives up on a request after 5 s, so a camera that is slower than this is left to catch up afterwards. */
const PATIENCE = 3000;
/** How long to look for a camera that was unplugged while nobody streamed. */
const RETURN_TIMEOUT = 1000;

/** Hears what a `Feed` does. */
export interface FeedListener {
  /** A capture has started, or with `undefined` stopped. */
  onCapture(format: StreamFormat | undefined): void;
  /** Something went wrong that the webcam outlives. */
  onError(error: Error): void;
  /** No more frames will come, though the host still waits for them. */
  onFailure(error: Error): void;
}

/** Captures from a device for as long as the host streams. */
export class Feed {
  readonly #device: Device;
  readonly #offers: readonly Offer[];
  readonly #listener: FeedListener;
  #stopper: AbortController | undefined;
  #finished: Promise<void> = Promise.resolve();

  constructor(device: Device, offers: readonly Offer[], listener: FeedListener) {
    this.#device = device;
    this.#offers = offers;
    this.#listener = listener;
  }

  /** Resolves when the camera has started, or is taking long. Rejects if it refuses before that. */
  start(mode: Mode, sink: FrameSink): Promise<void> {
    const { signal } = this.#stopper = new AbortController();
    const { promise, resolve, reject } = Promise.withResolvers<void>();
    let answered = false;
    const answer = (): void => {
      answered = true;
      resolve();
    };
    const timer = setTimeout(answer, PATIENCE);
    this.#finished = this.#finished.then(() => this.#run(mode, sink, signal, answer)).catch((error: Error) => {
      if (signal.aborted) return;
      if (answered || this.#device.closed) this.#listener.onFailure(error);
      else this.#listener.onError(error);
      reject(error);
    }).finally(() => {
      clearTimeout(timer);
      resolve();
    });
    return promise;
  }

  /** Resolves when the camera is free. */
  stop(): Promise<void> {
    this.#stopper?.abort();
    return this.#finished;
  }

  async #run(mode: Mode, sink: FrameSink, signal: AbortSignal, onStarted: () => void): Promise<void> {
    await using stream = await this.#capture(mode, signal);
    onStarted();
    this.#listener.onCapture(stream.format);
    const pack = packerFor(mode);
    let complaint = "";
    try {
      for (;;) {
        using frame = await stream.read({ signal });
        try {
          await sink.send(pack(frame));
        } catch (error) {
          if (!(error instanceof RangeError)) throw error;
          if (error.message !== complaint) this.#listener.onError(error);
          complaint = error.message;
        }
      }
    } finally {
      this.#listener.onCapture(undefined);
    }
  }

  async #capture({ fourcc, width, height, interval }: Mode, signal: AbortSignal): Promise<CaptureStream> {
    const { sizes } = this.#offers.find((offer) => offer.fourcc === fourcc) as Offer;
    const { source } = sizes.find((size) => size.width === width && size.height === height) as OfferedSize;
    await this.#device.reconnect({ timeout: RETURN_TIMEOUT, signal });
    return await this.#device.captureAsync({
      ...source,
      fps: 1e7 / interval,
      // A codec's frames depend on those before them.
      policy: wireFormat(fourcc).kind === "frame-based" ? "every" : "latest",
      reconnect: { onLost: (error) => this.#listener.onError(error) },
    });
  }
}
