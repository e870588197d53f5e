// The ways to take a run of frames from a capture or a session: a loop, a web stream and a pipe.

import { type Frame, memoryOf } from "./frame.ts";
import { Pipe, type PipeOptions } from "./pipe/pipe.ts";
import type { FrameSink } from "./pipe/sinks.ts";

/** The frames of `device.frames` or `session.process`, to loop over or to pipe. */
export interface Frames extends AsyncIterableIterator<Frame>, AsyncDisposable {
  /** Writes every frame to a sink as `CaptureStream.pipeTo` does, and ends these frames however it ends. */
  pipeTo(sink: FrameSink, options?: PipeOptions): Promise<void>;
}

/** The next frame, or `undefined` at the end: at once if that is known, and else as a promise. */
export type Upcoming = Frame | undefined | Promise<Frame | undefined>;
type NextFrame = () => Upcoming;

const DONE: IteratorReturnResult<undefined> = { done: true, value: undefined };

/**
 * Iterates frames, releasing each when the loop moves on, and waits for `finish` however the loop ends. It is no
 * generator, because a generator cannot be stopped while it waits.
 */
export function frameIterator(next: NextFrame, finish?: () => Promise<unknown> | undefined): Frames {
  let current: Frame | undefined;
  let done: Promise<IteratorResult<Frame>> | undefined;

  function end(): Promise<IteratorResult<Frame>> {
    current?.release();
    return done ??= Promise.resolve(finish?.()).then(() => DONE);
  }

  function deliver(frame: Frame | undefined): IteratorResult<Frame> | Promise<IteratorResult<Frame>> {
    // Only a caller that overlaps its calls still has a frame here.
    current?.release();
    current = frame;
    return frame === undefined || done ? end() : { done: false, value: frame };
  }

  async function fail(error: unknown): Promise<never> {
    await end();
    throw error;
  }

  return {
    next(): Promise<IteratorResult<Frame>> {
      current?.release();
      try {
        const frame = done ? undefined : next();
        return frame instanceof Promise ? frame.then(deliver, fail) : Promise.resolve(deliver(frame));
      } catch (error) {
        return fail(error);
      }
    },
    return: (): Promise<IteratorResult<Frame>> => end(),
    [Symbol.asyncIterator](): AsyncIterableIterator<Frame> {
      return this;
    },
    pipeTo(sink, options): Promise<void> {
      return pipeFrames(() => this, sink, options).finally(end);
    },
    [Symbol.asyncDispose]: (): Promise<void> => end().then(() => {}),
  };
}

/** A web stream that takes a frame only when its reader asks for one. */
export function frameStream(next: NextFrame, close: () => Promise<void>): ReadableStream<Frame> {
  let cancelled = false;
  return new ReadableStream<Frame>(
    {
      async pull(controller): Promise<void> {
        let frame: Frame | undefined;
        try {
          frame = await next();
        } catch (error) {
          await close();
          throw error;
        }
        if (cancelled) frame?.release();
        else if (frame === undefined) controller.close();
        else controller.enqueue(frame);
      },
      cancel(): Promise<void> {
        cancelled = true;
        return close();
      },
    },
    { highWaterMark: 0 },
  );
}

/** The task behind every stream's `pipeTo`. `iterate` may watch the signal, and else is left by `return`. */
export function pipeFrames(
  iterate: (signal: AbortSignal) => AsyncIterator<Frame>,
  sink: FrameSink,
  options: PipeOptions | undefined,
): Promise<void> {
  return Pipe.run(sink, { options, closes: true }, async (pipe) => {
    const { signal } = pipe;
    const frames = iterate(signal);
    let stopWaiting: ((reason: unknown) => void) | undefined;
    signal.addEventListener("abort", () => stopWaiting?.(signal.reason));
    try {
      while (true) {
        signal.throwIfAborted();
        const next = await new Promise<IteratorResult<Frame>>((resolve, reject) => {
          stopWaiting = reject;
          frames.next().then(resolve, reject);
        });
        if (next.done) return;
        // The stream was closed in the moment since it gave this frame.
        if (next.value.released) continue;
        const written = pipe.write(memoryOf(next.value));
        next.value.release();
        await written;
      }
    } finally {
      await frames.return?.();
    }
  });
}
