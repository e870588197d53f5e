// Which sinks can be lent a driver's memory, and which need bytes of their own.

import { type BunFileSink, type ByteSink, type NodeWritable, streamSink } from "../../common/byte_sink.ts";
import { checkIndex } from "../../common/options.ts";
import { DescriptorWriter } from "../../ffi/descriptor_writer.ts";
import { builtinModule } from "../../ffi/runtime.ts";

/** Where `pipeTo` can write: a Node `Writable`, a web stream, a `FileSink` of Bun's, or an open descriptor. */
export type FrameSink = NodeWritable | WritableStream<Uint8Array> | BunFileSink | number;

/** A sink, and how it treats what it is given. */
export interface OpenSink extends ByteSink {
  /** Whether it may use the bytes after `write` has settled. */
  readonly keepsBytes: boolean;
}

type Class = abstract new(...values: never[]) => object;

/** Throws `TypeError` or `RangeError` for what is no sink, and `ErrnoError` for a descriptor that cannot be written. */
export function openSink(sink: FrameSink, onFailure: (error: unknown) => void): OpenSink {
  if (typeof sink === "number") return descriptorSink(checkIndex(sink, "descriptor"));
  const stream = streamSink(sink, onFailure);
  const standard = standardDescriptor(sink);
  if (standard === undefined) return { ...stream, keepsBytes: !passesToKernel(sink) };
  // Deno's standard streams block the event loop while a pipe is full. What they hold already goes first.
  const direct = descriptorSink(standard);
  const flushed = stream.write([new Uint8Array(0)]).finally(stream.release);
  flushed.catch(onFailure);
  return { ...direct, write: (parts) => flushed.then(() => direct.write(parts)) };
}

function descriptorSink(descriptor: number): OpenSink {
  const writer = new DescriptorWriter(descriptor);
  return {
    keepsBytes: false,
    write: (parts) => writer.write(parts),
    close: () => Promise.resolve(),
    abort(): void {},
    release: () => writer.close(),
  };
}

function standardDescriptor(sink: object): number | undefined {
  const { fd } = sink as { fd?: unknown };
  if (fd !== 1 && fd !== 2) return undefined;
  return sink === builtinModule<Record<string, unknown>>("node:process")[fd === 1 ? "stdout" : "stderr"]
    ? fd
    : undefined;
}

/** True for the runtime's own files and sockets. Any other stream, a subclass included, may pass its chunks on. */
function passesToKernel(sink: object): boolean {
  const { name } = Object.getPrototypeOf(sink)?.constructor ?? {};
  const module = name === "Socket" ? "node:net" : name === "WriteStream" ? "node:fs" : undefined;
  return module !== undefined
    && Object.getPrototypeOf(sink) === builtinModule<Record<string, Class>>(module)[name]?.prototype;
}
