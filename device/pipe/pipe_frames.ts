import { type Frame, memoryOf } from "../frame.ts";
import { Pipe, type PipeOptions } from "./pipe.ts";
import type { FrameSink } from "./sinks.ts";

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
