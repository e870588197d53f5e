import { existsSync, mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import * as abi from "../../ffi/abi/mod.ts";
import { ENODEV, ErrnoError } from "../../ffi/errno.ts";
import type { Handle } from "../../ffi/handle.ts";
import { attachPointee } from "../../ffi/pointers.ts";
import { type CallerProcess, localProcess } from "../../vb2/caller.ts";
import type { BridgedHandle } from "./file.ts";

const VIDEO_MAJOR = 81;
/** The kernel picks the major number of media nodes as it boots. This one is set aside for local use. */
const MEDIA_MAJOR = 120;
/** Far from the numbers of real nodes. */
const MOST_INTERFACES = 1024;
const FIRST_MINOR = 192;

/** Opens a device on behalf of a process. */
export type Opener = (process: CallerProcess) => Promise<BridgedHandle>;

/** A node that programs find in /dev. */
export interface BridgedNode {
  /** Such as `video0`. */
  readonly name: string;
  /** Its `dev_t`. */
  readonly device: number;
  readonly open: Opener;
}

/** Makes `/dev/video<number>` of a virtual device, and its media node if it has one, with sysfs files under `root`. */
export async function publishNodes(openVideo: Opener, number: number, root: string): Promise<BridgedNode[]> {
  const handle = await openVideo(localProcess);
  const capability = new abi.v4l2_capability();
  handle.ioctl(abi.VIDIOC_QUERYCAP, capability);
  const media = handle.openMedia();
  const minor = (media && minorInTopology(media)) ?? FIRST_MINOR + number;
  media?.close();
  handle.close();

  const publish = (major: number, directory: string, open: Opener): BridgedNode => {
    const name = basename(directory);
    mkdirSync(join(directory, "device"), { recursive: true });
    writeFileSync(join(directory, "dev"), `${major}:${minor}\n`);
    writeFileSync(join(directory, "uevent"), `MAJOR=${major}\nMINOR=${minor}\nDEVNAME=${name}\n`);
    mkdirSync(join(root, "sys/dev/char"), { recursive: true });
    const link = join(root, `sys/dev/char/${major}:${minor}`);
    if (existsSync(link)) throw new RangeError(`/dev/${name} would have the device number of an earlier node`);
    symlinkSync(directory, link);
    return { name, device: major << 8 | minor, open };
  };

  const directory = join(root, `sys/class/video4linux/video${number}`);
  const video = publish(VIDEO_MAJOR, directory, openVideo);
  writeFileSync(join(directory, "name"), `${abi.readString(capability.card)}\n`);
  writeFileSync(join(directory, "index"), "0\n");
  if (media === undefined) return [video];
  return [
    video,
    publish(MEDIA_MAJOR, join(directory, `device/media${number}`), (process) => openMedia(video, process)),
  ];
}

/** Programs find a node in its media topology by device number, so a topology that states one decides. */
function minorInTopology(media: Handle): number | undefined {
  const topology = new abi.media_v2_topology();
  const { address, bytes } = attachPointee(topology, MOST_INTERFACES * abi.media_v2_interface.size);
  topology.num_interfaces = MOST_INTERFACES;
  topology.ptr_interfaces = BigInt(address);
  if (media.ioctl(abi.MEDIA_IOC_G_TOPOLOGY, topology) < 0) return undefined;
  const { major, minor } = new abi.media_v2_interface(bytes).devnode;
  return major === VIDEO_MAJOR && minor < FIRST_MINOR ? minor : undefined;
}

async function openMedia(video: BridgedNode, process: CallerProcess): Promise<BridgedHandle> {
  const handle = await video.open(process);
  try {
    const media = handle.openMedia();
    if (media === undefined) throw new ErrnoError(ENODEV);
    return media;
  } finally {
    handle.close();
  }
}
