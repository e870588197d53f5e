import { Frame } from "../frame.ts";
import type { FrameInput } from "../output/payload.ts";

/** What a session can be fed from. */
export type FrameInputs = Iterable<FrameInput> | AsyncIterable<FrameInput>;

type Step = IteratorResult<unknown>;

/** Called with each input (valid until the next `pull`), and with no argument at the end. It must not throw. */
type Listener = (step?: { readonly value: unknown }) => void;

/** Reads an iterable of either kind, one input at a time and without waiting for it. */
export class SourceReader {
  /** Whether an input has been asked for and has not come. */
  pending = false;
  done = false;
  /** What the source threw, if that ended it. */
  failure: { readonly error: unknown } | undefined;
  readonly #iterator: Iterator<unknown> | AsyncIterator<unknown>;
  readonly #listener: Listener;
  /** A web stream leaves the releasing of its frames to the reader, where our iterators do it themselves. */
  readonly #releases: boolean;
  #current: unknown;

  /** Throws `TypeError` for what is not a source. */
  constructor(source: FrameInputs, listener: Listener) {
    const iterable = Object(source) as Partial<Iterable<unknown> & AsyncIterable<unknown>>;
    const iterate = iterable[Symbol.asyncIterator] ?? iterable[Symbol.iterator];
    if (iterate === undefined || typeof source === "string" || ArrayBuffer.isView(source)) {
      throw new TypeError(
        "process takes an iterable or async iterable of frames or byte arrays. For one, use [frame].",
      );
    }
    this.#iterator = Reflect.apply(iterate, source, []);
    this.#listener = listener;
    this.#releases = source instanceof ReadableStream;
  }

  /** Asks for the next input. A plain iterable's arrives before this returns. */
  pull(): void {
    this.#releaseCurrent();
    this.pending = true;
    try {
      const step = this.#iterator.next();
      if ("then" in step) step.then(this.#onStep, this.#onError);
      else this.#onStep(step);
    } catch (error) {
      this.#onError(error);
    }
  }

  /** Tells the iterable that we are leaving. Resolves once it has cleaned up, unless it is in the middle of a wait. */
  async close(): Promise<void> {
    this.#releaseCurrent();
    if (this.done) return;
    this.done = true;
    const leaving = Promise.resolve().then(() => this.#iterator.return?.()).catch(() => {});
    // A generator that is waiting answers only afterwards, which may be never.
    if (!this.pending) await leaving;
  }

  readonly #onStep = (step: Step): void => {
    this.pending = false;
    this.#current = step?.value;
    if (this.done) return this.#releaseCurrent();
    this.done = Boolean(step?.done);
    this.#listener(this.done ? undefined : { value: this.#current });
  };

  readonly #onError = (error: unknown): void => {
    this.pending = false;
    if (this.done) return;
    this.done = true;
    this.failure = { error };
    this.#listener();
  };

  #releaseCurrent(): void {
    if (this.#releases && this.#current instanceof Frame) this.#current.release();
    this.#current = undefined;
  }
}
