// What the server needs of sockets, and neither runtime offers.

import { listDirectory, openDescriptor } from "./files.ts";
import { cString, libc, LIBC_PATH, O_CLOEXEC, O_RDONLY } from "./libc.ts";
import { bufferAt, type Library, openLibrary } from "./runtime.ts";

const AF_UNIX = 1;
const AF_INET = 2;
const AF_INET6 = 10;
const SOCK_DGRAM = 2;
const SOL_SOCKET = 1;
const SO_PEERCRED = 17;
const SO_ACCEPTCONN = 30;
const IPPROTO_TCP = 6;
const TCP_NOTSENT_LOWAT = 25;
const MSG_DONTWAIT = 0x40;
const LONGEST_SOCKET_PATH = 108;

const SYMBOLS = {
  geteuid: [[], "u32"],
  getenv: [["buffer"], "long"],
  getsockname: [["i32", "buffer", "buffer"], "i32"],
  getsockopt: [["i32", "i32", "i32", "buffer", "buffer"], "i32"],
  sendto: [["i32", "buffer", "long", "i32", "buffer", "u32"], "i32"],
  setsockopt: [["i32", "i32", "i32", "buffer", "u32"], "i32"],
  socket: [["i32", "i32", "i32"], "i32"],
  strlen: [["long"], "long"],
} as const;

let library: Library<typeof SYMBOLS> | undefined;

function calls(): Library<typeof SYMBOLS> {
  return library ??= openLibrary(LIBC_PATH, SYMBOLS);
}

function intBytes(value: number): Uint8Array {
  return new Uint8Array(Int32Array.of(value).buffer);
}

/** A socket option that is made of `count` integers, or `undefined` if the descriptor has no such option. */
function readOption(descriptor: number, option: number, count: number): Uint32Array | undefined {
  const value = new Uint32Array(new ArrayBuffer(4 * count));
  const result = calls().getsockopt(descriptor, SOL_SOCKET, option, new Uint8Array(value.buffer), intBytes(4 * count));
  return result === 0 ? value : undefined;
}

/** Where a descriptor listens: a TCP port, or a Unix socket's path. `undefined` if it is no listening socket. */
export function listeningAddress(descriptor: number): number | string | undefined {
  if (readOption(descriptor, SO_ACCEPTCONN, 1)?.[0] !== 1) return undefined;
  const address = new Uint8Array(128);
  calls().getsockname(descriptor, address, intBytes(address.length));
  if (address[0] === AF_INET || address[0] === AF_INET6) return address[2]! << 8 | address[3]!;
  if (address[0] !== AF_UNIX) return undefined;
  return new TextDecoder().decode(address.subarray(2)).replace(/\0+$/, "").replace(/^\0/, "@");
}

/**
 * Limits how many unsent bytes the kernel keeps for each connection that this process accepts on a port. Connections
 * inherit the limit from the listener, which is found by its port because neither runtime gives its descriptor.
 * Returns whether the limit was set.
 */
export function limitUnsentBytes(port: number, bytes: number): boolean {
  const listeners = listDirectory("/proc/self/fd").map(Number).filter((each) => listeningAddress(each) === port);
  const set = (listener: number): boolean =>
    calls().setsockopt(listener, IPPROTO_TCP, TCP_NOTSENT_LOWAT, intBytes(bytes), 4) === 0;
  return listeners.length > 0 && listeners.every(set);
}

/** The user id that this process runs as. */
export function ownUser(): number {
  return calls().geteuid();
}

/** The user id of the program at the other end of a Unix socket. */
export function unixPeerUser(descriptor: number): number | undefined {
  return readOption(descriptor, SO_PEERCRED, 3)?.[1];
}

/**
 * The user ids of this machine's open TCP sockets that go from one port to another, or `undefined` if the kernel's
 * table cannot be read.
 */
export function tcpSocketUsers(fromPort: number, toPort: number): number[] | undefined {
  const [from, to] = [fromPort, toPort].map((port) => port.toString(16).toUpperCase().padStart(4, "0"));
  // A socket that was closed has inode 0, and may be listed as root's whoever owned it.
  const row = RegExp(String.raw`^ *\d+: \w+:${from} \w+:${to}(?: \S+){4} +(\d+) +\d+ [1-9]`, "gm");
  const table = readTable("/proc/self/net/tcp");
  if (table === undefined) return undefined;
  return Array.from((table + (readTable("/proc/self/net/tcp6") ?? "")).matchAll(row), ([, user]) => Number(user));
}

function readTable(path: string): string | undefined {
  const descriptor = openDescriptor(path, O_RDONLY);
  if (descriptor < 0) return undefined;
  const chunk = new Uint8Array(0x4000);
  const decoder = new TextDecoder();
  let text = "";
  for (let length; (length = libc().read(descriptor, chunk, chunk.length)) > 0;) {
    text += decoder.decode(chunk.subarray(0, length));
  }
  libc().close(descriptor);
  return text;
}

/** Sends a state such as `READY=1` to the socket that systemd named in NOTIFY_SOCKET. False only if that failed. */
export function notifySystemd(state: string): boolean {
  // Through libc, so that Deno needs no --allow-env.
  const variable = calls().getenv(cString("NOTIFY_SOCKET"));
  const length = variable === 0 ? 0 : calls().strlen(variable);
  if (length === 0) return true;
  if (length > LONGEST_SOCKET_PATH) return false;
  const address = Uint8Array.of(AF_UNIX, 0, ...new Uint8Array(bufferAt(variable, length)));
  // An abstract name is written with "@" for its leading zero.
  if (address[2] === "@".charCodeAt(0)) address[2] = 0;
  const socket = calls().socket(AF_UNIX, SOCK_DGRAM | O_CLOEXEC, 0);
  if (socket < 0) return false;
  const message = new TextEncoder().encode(state);
  const sent = calls().sendto(socket, message, message.length, MSG_DONTWAIT, address, address.length);
  libc().close(socket);
  return sent === message.length;
}
