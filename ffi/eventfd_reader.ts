import { closeDescriptor, duplicateDescriptor } from "./memfd.ts";
import { builtinModule, isDeno } from "./runtime.ts";

/** Calls back from the event loop when an eventfd is signalled. */
export interface EventfdReader {
  /** Keeps the process alive, and calls back on the next signal. Repeatable. */
  listen(): void;
  /** Stops keeping the process alive. */
  rest(): void;
  /** Stops for good. The eventfd stays open: the runtime reads a duplicate, and closes that. */
  close(): void;
}

interface KeepAlive {
  ref(): void;
  unref(): void;
}

interface Socket extends KeepAlive {
  resume(): void;
  destroy(): void;
}

interface Host {
  Bun: { file(descriptor: number): { stream(): ReadableStream<Uint8Array> } };
  process: { binding(name: "pipe_wrap"): { Pipe: new(type: number) => { open(descriptor: number): number } } };
}

const host = globalThis as unknown as Host;

/** A reader for `eventfd`, or `undefined` on a Deno whose event loop cannot take a descriptor. */
export function readEventfd(eventfd: number, ring: () => void): EventfdReader | undefined {
  if (!isDeno) return readOnBun(eventfd, ring);
  const duplicate = duplicateDescriptor(eventfd);
  try {
    const reader = readOnDeno(duplicate, ring);
    if (reader !== undefined) return reader;
  } catch {
    // This Deno has no such handle.
  }
  closeDescriptor(duplicate);
  return undefined;
}

function readOnBun(eventfd: number, ring: () => void): EventfdReader {
  const stream = host.Bun.file(eventfd).stream();
  // The stream keeps the process alive until it is unlocked, and not again after that. A timer that never fires does.
  const keepAlive = setInterval(() => {}, 0x7fff_ffff) as unknown as KeepAlive;
  let reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
  let reading = false;
  const onRead = (): void => {
    reading = false;
    ring();
  };
  const onWithdrawn = (): void => {};
  return {
    listen(): void {
      if (reading) return;
      reading = true;
      keepAlive.ref();
      (reader ??= stream.getReader()).read().then(onRead, onWithdrawn);
    },
    rest(): void {
      keepAlive.unref();
      reader?.releaseLock();
      reader = undefined;
      reading = false;
    },
    close(): void {
      clearInterval(keepAlive as unknown as number);
      reader?.releaseLock();
      stream.cancel().catch(onWithdrawn);
    },
  };
}

function readOnDeno(eventfd: number, ring: () => void): EventfdReader | undefined {
  // `new Socket({ fd })` turns down anything but pipes and sockets; the handle under it takes any descriptor.
  const handle = new (host.process.binding("pipe_wrap").Pipe)(0);
  if (handle.open(eventfd) !== 0) return undefined;
  const net = builtinModule<{ Socket: new(options: object) => Socket }>("node:net");
  const onread = { buffer: new Uint8Array(8), callback: ring };
  const socket = new net.Socket({ handle, readable: true, writable: false, onread });
  socket.resume();
  return { listen: (): void => socket.ref(), rest: (): void => socket.unref(), close: (): void => socket.destroy() };
}
