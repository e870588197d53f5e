// Reads and writes that leave the event loop free, so that a stalled pipe cannot keep Ctrl-C from being heard.

import { closeSync, constants, fstatSync, open, openSync, read, write } from "node:fs";
import { codeOf } from "../failure.ts";

export const STDIN = 0;
export const STDOUT = 1;
export const STDERR = 2;

type Callback = (error: Error | null, result: number) => void;

/** Retries on EAGAIN, since another program can leave a shared descriptor non-blocking. */
async function call(start: (callback: Callback) => void): Promise<number> {
  for (let delay = 1;; delay = Math.min(2 * delay, 20)) {
    try {
      return await new Promise((resolve, reject) => start((error, result) => error ? reject(error) : resolve(result)));
    } catch (error) {
      if (codeOf(error) !== "EAGAIN" && codeOf(error) !== "EINTR") throw error;
      await new Promise((resolve) => setTimeout(resolve, delay));
    }
  }
}

/** Opening a FIFO waits for its other end. */
export function openFile(path: string, flags: number): Promise<number> {
  return call((done) => open(path, flags, done));
}

export async function writeAll(descriptor: number, bytes: Uint8Array): Promise<void> {
  const writeSome: WriteSome = await denoPipe(descriptor)
    ?? ((rest) => call((done) => write(descriptor, rest, 0, rest.length, null, done)));
  for (let offset = 0; offset < bytes.length;) offset += await writeSome(bytes.subarray(offset));
}

/** Replaces a few bytes of a regular file. */
export function writeAt(descriptor: number, bytes: Uint8Array, position: number): Promise<number> {
  return call((done) => write(descriptor, bytes, 0, bytes.length, position, done));
}

/** Gives the number of bytes read, which is 0 at the end. */
export function readSome(descriptor: number, into: Uint8Array): Promise<number> {
  return call((done) => read(descriptor, into, 0, into.length, null, done));
}

/** Writes some of the bytes, and gives their number. */
type WriteSome = (bytes: Uint8Array) => Promise<number>;

const { Deno } = globalThis as { Deno?: { openSync(path: string, options: object): { write: WriteSome } } };
const writers = new Map<number, Promise<WriteSome | undefined>>();

/**
 * Another way to write to a pipe or socket, or `undefined` where fs.write will do. On Deno, fs.write blocks the event
 * loop while a pipe is full, and loses count of its bytes if the pipe is non-blocking.
 */
function denoPipe(descriptor: number): Promise<WriteSome | undefined> | undefined {
  if (Deno !== undefined && !writers.has(descriptor)) {
    writers.set(descriptor, openDenoPipe(descriptor).catch(() => undefined));
  }
  return writers.get(descriptor);
}

async function openDenoPipe(descriptor: number): Promise<WriteSome | undefined> {
  const file = fstatSync(descriptor);
  if (!file.isFIFO() && !file.isSocket()) return undefined;
  try {
    return reopen(`/proc/self/fd/${descriptor}`);
  } catch {
    // A socket is the second choice, since it leaves the descriptor non-blocking for whoever shares it.
    const { Socket } = await import("node:net");
    const socket = new Socket({ fd: descriptor, readable: false, writable: true }).on("error", () => {});
    return (bytes) =>
      new Promise((resolve, reject) => socket.write(bytes, (error) => error ? reject(error) : resolve(bytes.length)));
  }
}

function reopen(path: string): WriteSome {
  // If a FIFO's reader has left, this open fails, where the blocking one below would wait.
  closeSync(openSync(path, constants.O_WRONLY | constants.O_NONBLOCK));
  const own = Deno!.openSync(path, { write: true });
  return (bytes) => own.write(bytes);
}
