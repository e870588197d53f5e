// Telling when libcamera's V4L2 layer, which `libcamerify` preloads, stands in for a node.

import { EACCES, EAGAIN } from "../errno.ts";
import { type FileStatus, fileStatus, mediaNodesOf, openDescriptor, readAttribute } from "../files.ts";
import { O_RDWR, orErrno } from "../libc.ts";
import type { Library } from "../runtime.ts";
import { definitionOf, openLibc } from "../symbols.ts";

const F_TEST = 3;
const SYMBOLS = { lockf: [["i32", "i32", "long"], "i32"] } as const;

let library: Library<typeof SYMBOLS> | undefined;
/** Media controllers by identity. Closing one would drop the lock that libcamera holds on it for this process. */
const controllers = new Map<string, number>();

/** Whether the process was started under `libcamerify`. */
export function hasLibcamera(): boolean {
  return /(^|\/)v4l2-compat\.so/.test(definitionOf("close").path);
}

/** Whether a descriptor that `open` gave for a device node is libcamera's, which is an eventfd. */
export function isLibcameraFile(descriptor: number): boolean {
  if (!hasLibcamera()) return false;
  const status = fileStatus(descriptor);
  return typeof status !== "number" && status.kind !== "device";
}

/**
 * Whether another process has this video node's camera through libcamera, which locks its media controller. The V4L2
 * layer must not be asked for it then: it reports success, and can never open that camera again.
 */
export function isTakenByLibcamera(node: FileStatus): boolean {
  if (!hasLibcamera()) return false;
  if (!/^DEVNAME=video/m.test(readAttribute(`/sys/dev/char/${node.major}:${node.minor}/uevent`) ?? "")) return false;
  const { lockf } = library ??= openLibc(SYMBOLS);
  return mediaNodesOf(node).some((path) => {
    const status = fileStatus(path);
    if (typeof status === "number") return false;
    const descriptor = controllers.get(status.identity) ?? openDescriptor(path, O_RDWR);
    if (descriptor < 0) return false;
    controllers.set(status.identity, descriptor);
    const result = orErrno(lockf(descriptor, F_TEST, 0));
    return result === -EACCES || result === -EAGAIN;
  });
}
