// The kernel's virtual host controller, vhci-hcd, which takes a socket as the cable to a USB device.

import { EBUSY, ErrnoError, ETIMEDOUT } from "../../ffi/errno.ts";
import { fileStatus, listDirectory, openDescriptor, readAttribute } from "../../ffi/files.ts";
import { libc, orErrno } from "../../ffi/libc.ts";
import { closeDescriptor } from "../../ffi/memfd.ts";
import { setReceiveTimeout, socketPair } from "../../ffi/socket_pair.ts";
import type { UsbDevice } from "../usb.ts";
import { Connection } from "./connection.ts";

const CONTROLLER = "/sys/devices/platform/vhci_hcd.0";
const O_WRONLY = 1;
const HIGH_SPEED = 3;
const PORT_FREE = 4;
/** How long the kernel may take to find a device, or to let go of one, in milliseconds. */
const SETTLING_LIMIT = 30_000;

/** How to attach a device. */
export interface AttachOptions {
  /** The controller's port, from 0. Default: the first that is free. */
  readonly port?: number;
  /** Seconds without an answer after which the kernel unplugs the device, if a transfer is waiting. Default: never. */
  readonly timeout?: number;
}

/** A device in a port of the controller. */
export class Attachment {
  readonly connection: Connection;
  readonly port: number;
  /** The device's name in sysfs, such as `1-2`. */
  readonly name: string;
  /** The device's directory in sysfs. */
  readonly directory: string;
  #detached: Promise<unknown> | undefined;

  /** Plugs `device` in. Throws `ErrnoError`: `ENOENT` without vhci-hcd, and `EBUSY` without a free port. */
  constructor(device: UsbDevice, { port: wanted, timeout = 0 }: AttachOptions = {}) {
    using cleanup = new DisposableStack();
    const attach = openDescriptor(`${CONTROLLER}/attach`, O_WRONLY);
    if (attach < 0) throw new ErrnoError(attach);
    cleanup.adopt(attach, closeDescriptor);
    const bus = highSpeedBus();
    const nameOf = (port: number): string => `${bus}-${port + 1}`;
    const directoryOf = (port: number): string => `${CONTROLLER}/usb${bus}/${nameOf(port)}`;

    const [ours, theirs] = socketPair();
    cleanup.adopt(theirs, closeDescriptor);
    this.connection = new Connection(ours, device);
    setReceiveTimeout(theirs, timeout);
    // A port is free a moment before its last device has left sysfs.
    const ports = freePorts().filter((port) => (wanted ?? port) === port && !exists(directoryOf(port)));
    let result = -EBUSY;
    const port = ports.find((port) => {
      const line = new TextEncoder().encode(`${port} ${theirs} ${port + 1} ${HIGH_SPEED}`);
      result = orErrno(libc().write(attach, line, line.length));
      return result !== -EBUSY;
    });
    if (port === undefined || result < 0) {
      this.connection.close();
      throw new ErrnoError(result);
    }
    this.port = port;
    this.name = nameOf(port);
    this.directory = directoryOf(port);
  }

  /** The device's video nodes, in the driver's order, once they are there. Rejects with `ETIMEDOUT` if none comes. */
  async videoNodes(signal?: AbortSignal): Promise<string[]> {
    const folder = `${this.directory}/${this.name}:1.0/video4linux`;
    const indexOf = (node: string): number => Number(readAttribute(`${folder}/${node}/index`));
    let nodes: string[] = [];
    const found = await settle(() => {
      if (this.connection.closed || signal?.aborted) return true;
      // The second interface appears when the driver has finished with the first.
      if (!exists(`${this.directory}/${this.name}:1.1`)) return false;
      nodes = listDirectory(folder).sort((a, b) => indexOf(a) - indexOf(b)).map((node) => `/dev/${node}`);
      return nodes.length > 0 && nodes.every(exists);
    });
    signal?.throwIfAborted();
    if (this.connection.closed) throw await this.connection.ended ?? new Error("The webcam was unplugged.");
    if (!found) throw new ErrnoError(ETIMEDOUT);
    return nodes;
  }

  /** Unplugs the device at once, and resolves when the kernel has removed it. Repeatable. */
  detach(): Promise<unknown> {
    if (this.#detached !== undefined) return this.#detached;
    // Another device can take the port between two looks, but its directory is a new one.
    const ours = identityOf(this.directory);
    this.connection.close();
    return this.#detached = settle(() => ours === undefined || identityOf(this.directory) !== ours);
  }
}

function identityOf(path: string): string | undefined {
  const status = fileStatus(path);
  return typeof status === "number" ? undefined : status.identity;
}

function exists(path: string): boolean {
  return identityOf(path) !== undefined;
}

/** The controller has two buses, and USB 2 devices go on the slower one. */
function highSpeedBus(): string | undefined {
  return listDirectory(CONTROLLER).find((name) => readAttribute(`${CONTROLLER}/${name}/speed`) === "480")?.slice(3);
}

function freePorts(): number[] {
  return [...(readAttribute(`${CONTROLLER}/status`) ?? "").matchAll(/^hs +(\d+) (\d+)/gm)]
    .filter(([, , state]) => Number(state) === PORT_FREE).map(([, port]) => Number(port));
}

/** Polls, since sysfs gives no notice of changes. Returns false at the time limit. */
async function settle(isDone: () => boolean): Promise<boolean> {
  const deadline = performance.now() + SETTLING_LIMIT;
  while (!isDone()) {
    if (performance.now() > deadline) return false;
    await new Promise((resolve) => setTimeout(resolve, 20));
  }
  return true;
}
