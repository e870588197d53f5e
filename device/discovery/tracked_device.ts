import * as abi from "../../ffi/abi/video.ts";
import { sleepSync } from "../../ffi/clock.ts";
import { EBADF, ENODEV, ENXIO, ErrnoError, ETIMEDOUT } from "../../ffi/errno.ts";
import { type Handle, POLLHUP } from "../../ffi/handle.ts";
import type { NodeDirectory, NodeEntry } from "../../ffi/node_directory.ts";
import { type Child, closeHandle, type DeviceFile, fingerprintOf, listNodes, openFile } from "../device_file.ts";
import { hasCode, unlessRefused } from "../error.ts";
import type { FormatRequest, StreamFormat } from "../format/negotiation.ts";
import { negotiateCameraFormat, negotiateFormat } from "../format/negotiation.ts";
import { type BufferType, type DeviceInfo, queryInfo } from "../info.ts";
import { deadlineAfter, Readiness, type WaitOptions } from "../readiness.ts";
import { inOrder, type Task } from "../tasks.ts";
import { describeNodes } from "./listing.ts";
import { Settings } from "./settings.ts";

/** The longest time between two looks for a device or a signal that is away, in milliseconds. */
export const SEARCH_INTERVAL = 250;

interface Candidate {
  readonly file: DeviceFile;
  readonly info: DeviceInfo;
}

/** A file, with what it takes to find its hardware again after a replug and to set that up as it was. */
export class TrackedDevice {
  readonly file: DeviceFile;
  readonly nodes: NodeDirectory;
  readonly settings: Settings = new Settings();
  /** The latest answer of the device. */
  info: DeviceInfo;
  readonly #openedAs: string;
  readonly #fingerprint: string;
  /** The buses on which identical devices have been seen. */
  readonly #twins = new Set<string>();
  #detached = false;

  private constructor(file: DeviceFile, nodes: NodeDirectory, info: DeviceInfo, fingerprint: string) {
    this.file = file;
    this.nodes = nodes;
    this.info = info;
    this.#openedAs = file.path;
    this.#fingerprint = fingerprint;
  }

  /** Throws `V4l2Error` if the file is no V4L2 node. */
  static *identify(file: DeviceFile, nodes: NodeDirectory): Task<TrackedDevice> {
    return new TrackedDevice(file, nodes, yield* queryInfo(file), yield* fingerprintOf(nodes, file.path));
  }

  /** Asks the device what it is now. Throws `V4l2Error`. */
  *refreshInfo(): Task<DeviceInfo> {
    return this.info = yield* queryInfo(this.file);
  }

  /** Sets the format of one of the node's queues. */
  negotiate(type: BufferType, request: FormatRequest): Task<StreamFormat> {
    const isCamera = this.info.kind === "capture" && type.direction === "capture" && type.layout !== "metadata";
    if (!isCamera) return negotiateFormat(this.file, type, request);
    return negotiateCameraFormat(this.file, type, request, this.settings.has("selection", "capture compose"));
  }

  /** Notes a granted format, to be restored. */
  noteFormat(type: BufferType, { fourcc, width, height, field, fps }: StreamFormat): void {
    const request = { format: fourcc, field, fps, ...width > 0 && { width, height } };
    this.settings.note("format", () => this.negotiate(type, request), type.code);
  }

  /** Notes the identical devices that are plugged in now, so that none is ever taken for this one. */
  *noteTwins(): Task {
    const candidates = yield* this.#candidates();
    if (candidates.length < ((yield* this.#isAbsent()) ? 1 : 2)) return;
    for (const { busInfo, error } of yield* describeNodes(this.nodes, candidates)) {
      if (error === undefined && busInfo !== this.info.busInfo) this.#twins.add(busInfo);
    }
  }

  /**
   * If the device was unplugged, looks for it once, restores its settings and returns true. The file's children end
   * with `ENODEV`, except those that wait for the device. Throws `V4l2Error` while it is not back.
   */
  *reattach(): Task<boolean> {
    if (!(yield* this.#isAbsent())) return false;
    const { file } = this;
    let reason = file.failure("reconnect", ENODEV);
    if (!this.#detached) {
      const lost = file.handle;
      file.handle = absentHandle(file.path);
      this.#detached = true;
      yield* inOrder(file.loseChildren(reason), closeHandle(lost));
    }
    const found: Candidate[] = [];
    for (const entry of yield* this.#candidates()) {
      try {
        found.push(...yield* this.#examine(entry));
      } catch (error) {
        if (!hasCode(error)) throw error;
        if (error.code === "EACCES") reason = error;
      }
    }
    const best = found.find(({ info }) => info.busInfo === this.info.busInfo) ?? found[0];
    for (const other of found) if (other !== best) yield* other.file.end();
    if (best === undefined) throw reason;
    file.handle = best.file.handle;
    this.info = best.info;
    this.#detached = false;
    yield* this.settings.restore();
    return true;
  }

  /** Calls `reattach` until it works. */
  async waitForReturn({ timeout = 0, signal }: WaitOptions): Promise<void> {
    const { file } = this;
    const deadline = deadlineAfter(timeout);
    const readiness = new Readiness(file);
    const child: Child = file.own({ end: () => inOrder(void readiness.interrupt()), lose: () => inOrder() });
    try {
      for (;;) {
        signal?.throwIfAborted();
        file.assertOpen("reconnect");
        if (await file.tasks.start(this.#isBack(), signal)) return;
        if (performance.now() >= deadline) {
          throw file.failure("reconnect", ETIMEDOUT, `the device did not come back in ${timeout} ms`);
        }
        await readiness.wait(0, Math.min(deadline, performance.now() + SEARCH_INTERVAL), signal);
      }
    } finally {
      readiness.close();
      file.disown(child);
    }
  }

  *#isBack(): Task<boolean> {
    yield* unlessRefused(this.reattach(), "ENODEV");
    return !(yield* this.#isAbsent());
  }

  /** True if the device was unplugged, and has not been found again yet. */
  *#isAbsent(): Task<boolean> {
    const result = yield* this.file.attempt(abi.VIDIOC_QUERYCAP, new abi.v4l2_capability());
    return result === -ENODEV || result === -ENXIO;
  }

  *#candidates(): Task<NodeEntry[]> {
    return (yield* listNodes(this.nodes))
      .filter(({ fingerprint, stablePaths }) =>
        fingerprint === this.#fingerprint || stablePaths.includes(this.#openedAs)
      );
  }

  /** The node, open, if it may be this device. */
  *#examine({ path, stablePaths }: NodeEntry): Task<Candidate[]> {
    const file = yield* openFile(this.nodes, stablePaths.includes(this.#openedAs) ? this.#openedAs : path);
    const info = yield* unlessRefused(queryInfo(file), "ENODEV");
    const { driver, card } = this.info;
    if (info?.driver === driver && info.card === card && !this.#twins.has(info.busInfo)) return [{ file, info }];
    yield* file.end();
    return [];
  }
}

/**
 * Takes the place of an unplugged device's handle, which must be closed for the node's number to be used again. A wait
 * on this one lasts until it is time to look for the device.
 */
function absentHandle(path: string): Handle {
  let errno = ENODEV;
  const answer = (): number => -errno;
  const refuse = (): never => {
    throw new ErrnoError(errno);
  };
  return {
    path,
    ...{ ioctl: answer, read: answer, write: answer, mmap: refuse, reopen: refuse, openMedia: refuse, adopt: refuse },
    poll(_events, timeout): number {
      sleepSync(timeout < 0 ? SEARCH_INTERVAL : Math.min(timeout, SEARCH_INTERVAL));
      return POLLHUP;
    },
    wait(_events, wake): () => void {
      const timer = setTimeout(() => wake(POLLHUP), SEARCH_INTERVAL);
      return () => clearTimeout(timer);
    },
    close(): void {
      errno = EBADF;
    },
  };
}
