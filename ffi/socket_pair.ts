// A Unix socket pair, of which one end can be handed to the kernel.

import { Struct, writeLong } from "./abi/struct.ts";
import { libc, O_CLOEXEC, orErrno, orThrow } from "./libc.ts";
import type { Library } from "./runtime.ts";
import { openLibc } from "./symbols.ts";

const AF_UNIX = 1;
const SOCK_STREAM = 1;
const SOL_SOCKET = 1;
const SO_RCVTIMEO = 20;
const MSG_DONTWAIT = 0x40;
const MSG_NOSIGNAL = 0x4000;

const SYMBOLS = {
  recv: [["i32", "buffer", "long", "i32"], "i32"],
  send: [["i32", "buffer", "long", "i32"], "i32"],
  setsockopt: [["i32", "i32", "i32", "buffer", "u32"], "i32"],
  socketpair: [["i32", "i32", "i32", "buffer"], "i32"],
} as const;

let library: Library<typeof SYMBOLS> | undefined;

function sockets(): Library<typeof SYMBOLS> {
  // Opening the C library is what finds errno.
  libc();
  return library ??= openLibc(SYMBOLS);
}

/** Two connected stream sockets, close-on-exec. Throws `ErrnoError`. */
export function socketPair(): [number, number] {
  const { bytes, view } = new Struct(8);
  orThrow(sockets().socketpair(AF_UNIX, SOCK_STREAM | O_CLOEXEC, 0, bytes), "socketpair");
  return [view.getInt32(0, true), view.getInt32(4, true)];
}

/** Makes a blocking read of the socket fail with `EAGAIN` after this many whole seconds. */
export function setReceiveTimeout(socket: number, seconds: number): void {
  const { bytes, view } = new Struct(16);
  writeLong(view, 0, seconds);
  orThrow(sockets().setsockopt(socket, SOL_SOCKET, SO_RCVTIMEO, bytes, bytes.length), "setsockopt");
}

/** Reads what has arrived, without waiting. Returns the count, 0 at the end, or the negated errno. */
export function receive(socket: number, target: Uint8Array): number {
  return orErrno(sockets().recv(socket, target, target.length, MSG_DONTWAIT));
}

/** Writes what fits, without waiting. Returns the count or the negated errno. */
export function send(socket: number, source: Uint8Array): number {
  return orErrno(sockets().send(socket, source, source.length, MSG_DONTWAIT | MSG_NOSIGNAL));
}
