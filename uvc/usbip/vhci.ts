// The kernel's virtual host controller, vhci-hcd, which takes a socket as the cable to a USB device.

import { EACCES, EBUSY, ENODEV, ENOENT, EPERM, EROFS, ErrnoError, ETIMEDOUT } from "../../ffi/errno.ts";
import { identityOf, listDirectory, openDescriptor, readAttribute } from "../../ffi/files.ts";
import { libc, O_WRONLY, orErrno } from "../../ffi/libc.ts";
import { closeDescriptor } from "../../ffi/memfd.ts";
import { setReceiveTimeout, socketPair } from "../../ffi/socket_pair.ts";
import type { UsbDevice } from "../usb.ts";
import { Connection } from "./connection.ts";

const CONTROLLER = "/sys/devices/platform/vhci_hcd.0";
const DRIVER = "/sys/bus/usb/drivers/uvcvideo";
const HIGH_SPEED = 3;
const PORT_FREE = 4;
/** How long the kernel may take to find a device, or to let go of one, in milliseconds. */
const SETTLING_LIMIT = 30_000;
/** How long udev may take to load the driver for a new device. */
const LOADING_LIMIT = 4000;

const LOAD_MODULES = "Run `sudo modprobe -a vhci-hcd uvcvideo`";
const AS_ROOT = "only root may plug in a USB device. Put `sudo env \"PATH=$PATH\"` in front of the command";
const REMEDIES: Readonly<Record<number, string>> = {
  [ENOENT]: `the kernel's vhci-hcd module is not loaded. ${LOAD_MODULES}, and then this command as root`,
  [EACCES]: AS_ROOT,
  [EPERM]: AS_ROOT,
  [EROFS]: "/sys is read-only here, as it is in most containers. Run this on the host",
  [EBUSY]: `vhci-hcd has no free port. ${CONTROLLER}/status shows what takes them`,
};

/** How to attach a device. */
export interface AttachOptions {
  /** The controller's port, from 0. Default: the first that is free. */
  readonly port?: number;
  /** Seconds without an answer after which the kernel unplugs the device, if a transfer is waiting. Default: never. */
  readonly timeout?: number;
}

/** A webcam in a port of the controller. Its failures are `ErrnoError`s that say what to do. */
export class Attachment {
  readonly connection: Connection;
  readonly port: number;
  /** Its directory in sysfs. */
  readonly #directory: string;
  /** The path of any of its interfaces there, but for the number. */
  readonly #interfaces: string;
  /** Tells its directory in sysfs from that of the next device in the same port. */
  #identity: string | undefined;

  /** Plugs `device` in. */
  constructor(device: UsbDevice, { port: wanted, timeout = 0 }: AttachOptions = {}) {
    using cleanup = new DisposableStack();
    const attach = openDescriptor(`${CONTROLLER}/attach`, O_WRONLY);
    if (attach < 0) throw refusal(-attach);
    cleanup.adopt(attach, closeDescriptor);
    const bus = highSpeedBus();
    const directoryOf = (port: number): string => `${CONTROLLER}/usb${bus}/${bus}-${port + 1}`;

    const [ours, theirs] = socketPair();
    cleanup.adopt(theirs, closeDescriptor);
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
      closeDescriptor(ours);
      throw refusal(-result);
    }
    this.connection = new Connection(ours, device);
    this.port = port;
    this.#directory = directoryOf(port);
    this.#interfaces = `${this.#directory}/${bus}-${port + 1}:1`;
  }

  /** Its video nodes, in the driver's order, once they are there. */
  async videoNodes(): Promise<string[]> {
    const until = async (isDone: () => boolean, limit: number, errno: number, message: string): Promise<void> => {
      const done = await settle(() => this.connection.closed || isDone(), limit);
      if (this.connection.closed) throw await this.connection.ended ?? new ErrnoError(ENODEV, "it was unplugged");
      if (!done) throw new ErrnoError(errno, message);
    };
    const folder = `${this.#interfaces}.0/video4linux`;
    const indexOf = (node: string): number => Number(readAttribute(`${folder}/${node}/index`));
    const nodes = (): string[] =>
      listDirectory(folder).sort((a, b) => indexOf(a) - indexOf(b)).map((node) => `/dev/${node}`);
    const refused = "the kernel did not take the webcam. `sudo dmesg` may say why";

    // The second interface appears when a driver that is loaded has finished with the first.
    await until(() => exists(`${this.#interfaces}.1`), SETTLING_LIMIT, ETIMEDOUT, refused);
    this.#identity = identityOf(this.#directory);
    await until(
      () => exists(DRIVER),
      LOADING_LIMIT,
      ENOENT,
      `the kernel's uvcvideo module is not loaded. ${LOAD_MODULES}`,
    );
    await until(() => nodes().length > 0, LOADING_LIMIT, ETIMEDOUT, refused);
    const elsewhere = "the webcam's node did not appear in /dev. In a container, mount the host's /dev";
    await until(() => nodes().every(exists), LOADING_LIMIT, ENOENT, elsewhere);
    return nodes();
  }

  /** Unplugs the webcam at once, and resolves when the kernel has removed its nodes. Repeatable. */
  async detach(): Promise<void> {
    this.connection.close();
    const ours = this.#identity;
    await settle(() => ours === undefined || identityOf(this.#directory) !== ours, SETTLING_LIMIT);
  }
}

function refusal(errno: number): ErrnoError {
  return new ErrnoError(errno, REMEDIES[errno] ?? "vhci-hcd refused the webcam. `sudo dmesg` may say why");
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

/** Polls, since sysfs gives no notice of changes. Returns false after `limit` milliseconds. */
async function settle(isDone: () => boolean, limit: number): Promise<boolean> {
  const deadline = performance.now() + limit;
  while (!isDone()) {
    if (performance.now() > deadline) return false;
    await new Promise((resolve) => setTimeout(resolve, 20));
  }
  return true;
}
