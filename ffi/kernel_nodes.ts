// The kernel's video nodes, as /dev, sysfs and udev's links show them.

import { readString, Struct } from "./abi/struct.ts";
import { fileStatus, listDirectory, readAttribute, realPath } from "./files.ts";
import { type BackgroundCall, POLLIN } from "./handle.ts";
import { openKernelHandle, startOpenKernelHandle } from "./kernel_handle.ts";
import { cString, libc, O_CLOEXEC, O_NONBLOCK, orThrow } from "./libc.ts";
import type { NodeDirectory, NodeEntry } from "./node_directory.ts";
import { type AttributeReader, usbIdentity, withUsbStrings } from "./usb_identity.ts";
import { DescriptorWatch } from "./waiter.ts";

const FAMILIES = ["video", "vbi", "radio", "swradio", "v4l-touch"];
const NODE_NAME = new RegExp(`^(${FAMILIES.join("|")})(\\d+)$`);
const LINK_DIRECTORIES = ["/dev/v4l/by-id", "/dev/v4l/by-path"];

const IN_ATTRIB = 0x4;
const IN_ARRIVED = 0x100 | 0x80;
const IN_LEFT = 0x200 | 0x40;
const IN_Q_OVERFLOW = 0x4000;
/** Time for udev to give a new node its permissions and links. */
const SETTLING_TIME = 200;

/** The nodes under /dev. */
export const kernelNodes: NodeDirectory = {
  list: () => describe(findNodes(), readAttribute),
  startList(): BackgroundCall<NodeEntry[]> {
    const nodes = findNodes();
    return withUsbStrings(nodes.flatMap(({ sysfs }) => sysfs ?? []), (read) => describe(nodes, read));
  },
  fingerprint: (path) => fingerprint(sysfsOf(path), readAttribute),
  startFingerprint(path: string): BackgroundCall<string> {
    const sysfs = sysfsOf(path);
    return withUsbStrings(sysfs === undefined ? [] : [sysfs], (read) => fingerprint(sysfs, read));
  },
  pathOf,
  open: openKernelHandle,
  startOpen: startOpenKernelHandle,
  watch,
};

interface FoundNode {
  readonly path: string;
  readonly sysfs: string | undefined;
}

function findNodes(): FoundNode[] {
  return listDirectory("/dev").filter((name) => NODE_NAME.test(name)).sort((a, b) => rank(a) - rank(b))
    .map((name) => ({ path: `/dev/${name}`, sysfs: sysfsOf(`/dev/${name}`) }));
}

function describe(nodes: readonly FoundNode[], readLocked: AttributeReader): NodeEntry[] {
  const links = LINK_DIRECTORIES.flatMap((folder) => listDirectory(folder).sort().map((name) => `${folder}/${name}`))
    .map((link) => ({ link, target: realPath(link) }));
  return nodes.map(({ path, sysfs }) => {
    const stablePaths = links.filter(({ target }) => target === path).map(({ link }) => link);
    const label = (sysfs && readAttribute(`${sysfs}/name`)) ?? "";
    const usb = sysfs && usbIdentity(sysfs, readLocked);
    return { path, stablePaths, label, fingerprint: fingerprint(sysfs, readLocked), ...(usb && { usb }) };
  });
}

function rank(name: string): number {
  const [, family, number] = NODE_NAME.exec(name) as RegExpExecArray;
  return FAMILIES.indexOf(family as string) * 2 ** 32 + Number(number);
}

function fingerprint(sysfs: string | undefined, readLocked: AttributeReader): string {
  if (sysfs === undefined) return "";
  const parts = [
    readAttribute(`${sysfs}/name`),
    readAttribute(`${sysfs}/index`),
    readLocked(`${sysfs}/device/../serial`),
  ];
  return parts.map((part) => part ?? "").join("\n");
}

/** By device number, since a container can give a node any name. */
function sysfsOf(path: string): string | undefined {
  const status = fileStatus(path);
  return typeof status === "number" ? undefined : `/sys/dev/char/${status.major}:${status.minor}`;
}

function pathOf(major: number, minor: number): string | undefined {
  const name = /^DEVNAME=(.+)$/m.exec(readAttribute(`/sys/dev/char/${major}:${minor}/uevent`) ?? "")?.[1];
  return name && `/dev/${name}`;
}

function watch(changed: (removed: readonly string[]) => void): () => void {
  const { close, inotify_add_watch, inotify_init1 } = libc();
  const descriptor = orThrow(inotify_init1(O_CLOEXEC | O_NONBLOCK), "inotify_init1");
  try {
    orThrow(inotify_add_watch(descriptor, cString("/dev"), IN_ATTRIB | IN_ARRIVED | IN_LEFT), "inotify_add_watch");
  } catch (error) {
    close(descriptor);
    throw error;
  }
  const readable = new DescriptorWatch(descriptor);
  const removed: string[] = [];
  let timer: ReturnType<typeof setTimeout> | undefined;
  const onReadable = (): void => {
    for (const { name, mask } of readChanges(descriptor)) {
      if (!NODE_NAME.test(name) && !(mask & IN_Q_OVERFLOW)) continue;
      if (mask & IN_LEFT) removed.push(`/dev/${name}`);
      clearTimeout(timer);
      timer = setTimeout(() => changed(removed.splice(0)), SETTLING_TIME);
    }
    cancel = readable.wait(POLLIN, onReadable);
  };
  let cancel = readable.wait(POLLIN, onReadable);
  return () => {
    clearTimeout(timer);
    cancel();
    readable.close();
    close(descriptor);
  };
}

function* readChanges(descriptor: number): Generator<{ name: string; mask: number }, void> {
  const { bytes, view } = new Struct(4096);
  for (let filled; (filled = libc().read(descriptor, bytes, bytes.length)) > 0;) {
    for (let start = 0, end; start < filled; start = end) {
      end = start + 16 + view.getUint32(start + 12, true);
      yield { name: readString(bytes.subarray(start + 16, end)), mask: view.getUint32(start + 4, true) };
    }
  }
}
