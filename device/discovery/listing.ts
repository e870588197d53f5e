import * as abi from "../../ffi/abi/video.ts";
import type { BackgroundCall, Handle } from "../../ffi/handle.ts";
import type { NodeDirectory, NodeEntry, UsbIdentity } from "../../ffi/node_directory.ts";
import { type DeviceFile, listNodes, openFile } from "../device_file.ts";
import { hasCode, type V4l2Error } from "../error.ts";
import { type Capability, type DeviceKind, queryInfo } from "../info.ts";
import { collect, perform, type Task, TaskQueue } from "../tasks.ts";

/** Milliseconds that a listing waits for a node to close. */
const LONGEST_CLOSE = 500;

/** A node that `listDevices` found. */
export interface ListedDevice {
  /** What to give to `open`. Its number can change when the device is replugged. */
  readonly path: string;
  /** Links to it that stay the same: those under `/dev/v4l/by-id`, then those under `/dev/v4l/by-path`. */
  readonly stablePaths: readonly string[];
  /** The product's name. */
  readonly card: string;
  /** The driver's name, or `""` if the node cannot be opened. */
  readonly driver: string;
  /** Where it is attached, or `""` likewise. The nodes of one device share it. */
  readonly busInfo: string;
  /** What it is for, or `"other"` if it cannot be opened. */
  readonly kind: DeviceKind;
  /** What it can do. */
  readonly capabilities: readonly Capability[];
  /** Whether it gives pictures with no more set-up, as `open()` with no argument requires. */
  readonly camera: boolean;
  /** The USB device that it belongs to, if any. */
  readonly usb?: UsbIdentity;
  /** Why it cannot be opened. */
  readonly error?: V4l2Error;
}

interface Described {
  readonly device: ListedDevice;
  readonly hasInput: boolean;
}

/** Opens each node for a moment, to ask what it is. */
export function* describeNodes(
  nodes: NodeDirectory,
  entries?: readonly NodeEntry[],
): Task<ListedDevice[]> {
  return withoutFalseCameras(
    yield* collect(entries ?? (yield* listNodes(nodes)), (entry) => describeNode(nodes, entry)),
  );
}

/** Like `describeNodes`, with all the nodes asked at once, so that their delays do not add up. */
export async function describeNodesAtOnce(
  nodes: NodeDirectory,
  chosen?: readonly NodeEntry[],
): Promise<ListedDevice[]> {
  const entries = chosen ?? await new TaskQueue().start(listNodes(nodes));
  return withoutFalseCameras(
    await Promise.all(entries.map((entry) => new TaskQueue().start(describeNode(nodes, entry)))),
  );
}

/** Like `describeNodes`, up to the first camera. Opening a node wakes its hardware, and a radio's retunes it. */
export function* describeUpToCamera(nodes: NodeDirectory): Task<ListedDevice[]> {
  const described: Described[] = [];
  for (const entry of yield* listNodes(nodes)) {
    described.push(yield* describeNode(nodes, entry));
    if (described.find(({ device }) => device.camera)?.hasInput) break;
  }
  return withoutFalseCameras(described);
}

function withoutFalseCameras(described: readonly Described[]): ListedDevice[] {
  return described.map(({ device, hasInput }) => {
    // An image processor has capture nodes too, but they show only what is written to its output node.
    const fed = !hasInput
      && described.some((other) => other.device.kind === "output" && areSiblings(device, other.device));
    // libcamera answers for every node of a camera's pipeline as that one camera.
    const repeated = device.driver === "libcamera"
      && described.find((other) => areSiblings(device, other.device))?.device !== device;
    return fed || repeated ? { ...device, camera: false } : device;
  });
}

/** Whether two nodes belong to one device. */
export function areSiblings(...[a, b]: Pick<ListedDevice, "driver" | "busInfo">[]): boolean {
  return a?.driver === b?.driver && a?.busInfo === b?.busInfo;
}

function* describeNode(nodes: NodeDirectory, { path, stablePaths, label, usb }: NodeEntry): Task<Described> {
  const node = { path, stablePaths, ...usb && { usb } };
  let file: DeviceFile | undefined;
  try {
    file = yield* openFile(nodes, path);
    const { card, driver, busInfo, kind, capabilities } = yield* queryInfo(file);
    const camera = kind === "capture" && !capabilities.includes("media-controller") && !capabilities.includes("output");
    const hasInput = (yield* file.attempt(abi.VIDIOC_ENUMINPUT, new abi.v4l2_input())) === 0;
    return { device: { ...node, card, driver, busInfo, kind, capabilities, camera }, hasInput };
  } catch (error) {
    if (!hasCode(error)) throw error;
    const unknown = { driver: "", busInfo: "", kind: "other", capabilities: [], camera: false } as const;
    return { device: { ...node, card: label, ...unknown, error }, hasInput: false };
  } finally {
    if (file !== undefined) yield* closeBriefly(file.handle);
  }
}

/** Closing a webcam sleeps for as long as any of its controls hangs. A listing leaves that to finish by itself. */
function closeBriefly(handle: Handle): Task {
  function start(): BackgroundCall<void> | undefined {
    const call = handle.startClose?.();
    if (call === undefined) return undefined;
    const { promise: done, resolve } = Promise.withResolvers<void>();
    const timer = setTimeout(resolve, LONGEST_CLOSE);
    call.done.then(() => resolve(clearTimeout(timer)));
    return { done, result(): void {} };
  }
  return perform({ run: () => handle.close(), start });
}
