// The streams of Node, the web and Bun behind one interface.

import { show } from "./options.ts";

type Done = (error?: Error | null) => void;

/** What is used of a Node `Writable`, such as a child's `stdin`, a socket or an HTTP response. */
export interface NodeWritable {
  /** Calls back once the bytes have been taken. */
  write(bytes: Uint8Array, done: (error?: Error | null) => void): unknown;
  /** Ends the stream. */
  end(done: (error?: Error | null) => void): unknown;
  /** Listens for the stream's end. */
  on(event: "error" | "close", listener: (error?: Error) => void): unknown;
  /** Stops listening. */
  off?(event: "error" | "close", listener: (error?: Error) => void): unknown;
  /** Gives the stream up. */
  destroy?(): unknown;
  /** Whether it has been given up. */
  readonly destroyed?: boolean;
}

/** What is used of Bun's `FileSink`, such as the `stdin` of `Bun.spawn`. */
export interface BunFileSink {
  /** Takes the bytes. */
  write(bytes: Uint8Array): unknown;
  /** Resolves once they are written. */
  flush(): unknown;
  /** Closes the file. */
  end(): unknown;
}

/** Somewhere to write bytes. */
export interface ByteSink {
  /** Adds the parts with nothing between them, and settles once the sink has finished with them. */
  write(parts: readonly Uint8Array[]): Promise<void>;
  /** Tells the reader that all has been written. */
  close(): Promise<void>;
  /** Tells the reader that the rest will not come. */
  abort(reason: unknown): void;
  /** Leaves the stream to others. */
  release(): void;
}

/** Wraps a stream. `onFailure` hears of its failing between writes too. Throws `TypeError` for anything else. */
export function streamSink(stream: unknown, onFailure: (error: unknown) => void = () => {}): ByteSink {
  const has = (method: string): boolean => typeof Object(stream)[method] === "function";
  if (has("getWriter")) return webSink(stream as WritableStream<Uint8Array>, onFailure);
  if (has("write") && has("end") && has("on")) return nodeSink(stream as NodeWritable, onFailure);
  if (has("write") && has("end") && has("flush")) return bunSink(stream as BunFileSink);
  throw new TypeError(`A sink is a Node Writable, a WritableStream, a FileSink or a descriptor, not ${show(stream)}.`);
}

function webSink(stream: WritableStream<Uint8Array>, onFailure: (error: unknown) => void): ByteSink {
  const writer = stream.getWriter();
  let released = false;
  writer.closed.catch((error) => released || onFailure(error));
  return {
    write: async (parts) => void await Promise.all(parts.map((part) => writer.write(part))),
    close: () => writer.close(),
    abort: (reason) => void writer.abort(reason).catch(() => {}),
    release(): void {
      released = true;
      writer.releaseLock();
    },
  };
}

function nodeSink(stream: NodeWritable, onFailure: (error: unknown) => void): ByteSink {
  const closedEarly = (): Error => new Error("The stream closed before everything was written to it.");
  let failure: Error | undefined = stream.destroyed ? closedEarly() : undefined;
  let rejectPending: ((error: Error) => void) | undefined;
  let closing = false;
  const onError = (error?: Error): void => {
    failure ??= error instanceof Error ? error : closedEarly();
    rejectPending?.(failure);
    onFailure(failure);
  };
  let resolveClosing: (() => void) | undefined;
  // An HTTP response whose client has left may never call back.
  const onClose = (): void => closing ? resolveClosing?.() : onError();
  stream.on("error", onError);
  stream.on("close", onClose);
  const call = (start: (done: Done) => void): Promise<void> =>
    new Promise((resolve, reject) => {
      if (failure) return reject(failure);
      rejectPending = reject;
      resolveClosing = resolve;
      start((error) => error ? reject(failure ??= error) : resolve());
    });
  return {
    write: (parts) =>
      call((done) => {
        let left = parts.length;
        for (const part of parts) stream.write(part, (error) => (error || --left === 0) && done(error));
      }),
    close(): Promise<void> {
      closing = true;
      return call((done) => stream.end(done));
    },
    abort: () => void stream.destroy?.(),
    release(): void {
      stream.off?.("close", onClose);
      // A failed write is followed by an event, which would end the process if nothing listened.
      if (failure === undefined) stream.off?.("error", onError);
    },
  };
}

function bunSink(file: BunFileSink): ByteSink {
  const close = async (): Promise<void> => void await file.end();
  return {
    async write(parts): Promise<void> {
      await Promise.all(parts.map((part) => file.write(part)));
      await file.flush();
    },
    close,
    abort: () => void close().catch(() => {}),
    release(): void {},
  };
}
