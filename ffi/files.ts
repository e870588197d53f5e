// File access through libc, since Deno's own calls demand --allow-all for /dev and /sys.

import { readLong, readString } from "./abi/struct.ts";
import { EINTR } from "./errno.ts";
import { cString, libc, O_CLOEXEC, O_NOCTTY, O_NONBLOCK, O_RDONLY, orErrno } from "./libc.ts";
import { allocatePointee } from "./pointers.ts";
import { syscall } from "./syscall.ts";

const AT_FDCWD = -100;
const AT_EMPTY_PATH = 0x1000;
const STATX_BASIC_STATS = 0x7ff;
const STATX_SIZE = 256;
const PATH_MAX = 4096;
const FILE_KINDS: Readonly<Record<number, FileStatus["kind"]>> = {
  0x1: "pipe",
  0x2: "device",
  0x4: "directory",
  0x8: "file",
  0xc: "socket",
};

/** What every file is opened with. */
export const OPEN_FLAGS = O_CLOEXEC | O_NONBLOCK | O_NOCTTY;

/** What a path or descriptor refers to. */
export interface FileStatus {
  /** `device` means a character device. */
  readonly kind: "device" | "directory" | "file" | "pipe" | "socket" | "other";
  /** A device's major number. */
  readonly major: number;
  /** A device's minor number. */
  readonly minor: number;
  /** The same for two descriptors of one file. */
  readonly identity: string;
  /** The size in bytes. */
  readonly size: number;
}

/** Opens a file, non-blocking and close-on-exec. Returns the descriptor or the negated errno. */
export function openDescriptor(path: string, flags: number): number {
  const name = cString(path);
  for (;;) {
    const descriptor = orErrno(libc().open(name, flags | OPEN_FLAGS, 0));
    if (descriptor !== -EINTR) return descriptor;
  }
}

/** The status of a path, with links followed, or of a descriptor; or the negated errno. */
export function fileStatus(file: string | number): FileStatus | number {
  const byPath = typeof file === "string";
  const name = cString(byPath ? file : "");
  const { address, bytes, view } = allocatePointee(STATX_SIZE + name.length);
  bytes.set(name, STATX_SIZE);
  const flags = byPath ? 0 : AT_EMPTY_PATH;
  const result = syscall("statx", byPath ? AT_FDCWD : file, address + STATX_SIZE, flags, STATX_BASIC_STATS, address);
  if (result < 0) return result;
  return {
    kind: FILE_KINDS[view.getUint16(28, true) >> 12] ?? "other",
    major: view.getUint32(128, true),
    minor: view.getUint32(132, true),
    identity: `${view.getUint32(136, true)}:${view.getUint32(140, true)}:${view.getBigUint64(32, true)}`,
    size: readLong(view, 40),
  };
}

/** The path with every link resolved, or `undefined` if it leads nowhere. */
export function realPath(path: string): string | undefined {
  const resolved = new Uint8Array(PATH_MAX);
  return libc().realpath(cString(path), resolved) === 0 ? undefined : readString(resolved);
}

/** The trimmed text of a small file such as a sysfs attribute, or `undefined` if it cannot be read. */
export function readAttribute(path: string): string | undefined {
  const descriptor = openDescriptor(path, O_RDONLY);
  if (descriptor < 0) return undefined;
  const text = new Uint8Array(PATH_MAX);
  const length = libc().read(descriptor, text, text.length);
  libc().close(descriptor);
  return length < 0 ? undefined : readString(text.subarray(0, length)).trim();
}

/** The names in a directory, unsorted. A directory that cannot be read has none. */
export function listDirectory(path: string): string[] {
  const descriptor = openDescriptor(path, O_RDONLY);
  if (descriptor < 0) return [];
  const { address, bytes, view } = allocatePointee(0x4000);
  const names: string[] = [];
  for (let filled; (filled = syscall("getdents64", descriptor, address, bytes.length)) > 0;) {
    for (let entry = 0; entry < filled; entry += view.getUint16(entry + 16, true)) {
      names.push(readString(bytes.subarray(entry + 19)));
    }
  }
  libc().close(descriptor);
  return names.filter((name) => name !== "." && name !== "..");
}

/** The paths of the media controllers that share a parent with a device node. */
export function mediaNodesOf({ major, minor }: FileStatus): string[] {
  const siblings = listDirectory(`/sys/dev/char/${major}:${minor}/device`);
  return siblings.filter((name) => /^media\d+$/.test(name)).map((name) => `/dev/${name}`);
}

/** The `identity` of the file at `path`, or `undefined` if there is none. */
export function identityOf(path: string): string | undefined {
  const status = fileStatus(path);
  return typeof status === "number" ? undefined : status.identity;
}
