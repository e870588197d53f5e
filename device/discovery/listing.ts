// What each node is, which one is the first camera, and why another is none.

import * as abi from "../../ffi/abi/video.ts";
import type { BackgroundCall, Handle } from "../../ffi/handle.ts";
import type { NodeDirectory, NodeEntry, UsbIdentity } from "../../ffi/node_directory.ts";
import { type DeviceFile, listNodes, openFile } from "../device_file.ts";
import { hasCode, V4l2Error } from "../error.ts";
import { type Capability, type DeviceInfo, type DeviceKind, queryInfo } from "../info.ts";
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
export function* describeNodes(nodes: NodeDirectory, entries?: readonly NodeEntry[]): Task<ListedDevice[]> {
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
function* describeUpToCamera(nodes: NodeDirectory): Task<ListedDevice[]> {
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
function areSiblings(...[a, b]: Pick<ListedDevice, "driver" | "busInfo">[]): boolean {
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

/** The path of the first camera. Throws `V4l2Error`, with what there is instead. */
export function* firstCamera(nodes: NodeDirectory): Task<string> {
  const devices = yield* describeUpToCamera(nodes);
  const camera = devices.find((device) => device.camera);
  if (camera !== undefined) return camera.path;
  const denied = devices.find(({ error }) => error?.code === "EACCES" || error?.code === "EPERM");
  if (denied !== undefined) throw denied.error;
  const reasons = [...Map.groupBy(devices, whyNoCamera)]
    .map(([reason, group]) => `${group.map(({ path }) => path).join(", ")}: ${reason}. `);
  throw new V4l2Error(
    `there is no camera. ${reasons.join("")}Plug one in, or open "virtual:camera" to work without one`,
    { code: "ENOENT", operation: "open", path: "/dev" },
  );
}

/** Why a node cannot give this content, and which of its siblings can; or `undefined` if it is worth a try. */
export function* explainWrongNode(
  nodes: NodeDirectory,
  info: DeviceInfo,
  content: "video" | "metadata",
): Task<string | undefined> {
  const givesMetadata = ({ capabilities }: DeviceInfo | ListedDevice): boolean =>
    capabilities.includes("metadata-capture");
  function* elsewhere(what: string, fits: (device: ListedDevice) => boolean): Task<string> {
    const siblings = (yield* describeNodes(nodes)).filter((other) => areSiblings(other, info) && fits(other));
    const paths = siblings.map(({ path }) => path);
    return paths.length > 0 ? `For ${what}, open ${paths.join(" or ")}` : `Its device has no node for ${what}`;
  }
  if (content === "metadata") {
    return givesMetadata(info)
      ? undefined
      : `this is no metadata capture node. ${yield* elsewhere("metadata", givesMetadata)}`;
  }
  if (info.kind === "mem2mem") {
    return "this node is a codec or converter, not a camera. Use encoder(), decoder() or converter()";
  }
  if (info.kind !== "metadata") return undefined;
  const here = givesMetadata(info) ? ", which metadata() captures" : "";
  return `this node carries only metadata${here}. ${yield* elsewhere("pictures", ({ kind }) => kind === "capture")}`;
}

function whyNoCamera({ kind, capabilities, error }: ListedDevice): string {
  if (error !== undefined) return `cannot be opened (${error.code})`;
  if (kind === "mem2mem") return "a codec or converter";
  if (kind === "metadata") return "metadata only";
  if (kind === "output") return "output only";
  if (kind === "other") return "not for video";
  if (capabilities.includes("media-controller")) return "needs its media pipeline set up, so open it by its path";
  return "shows only what is written to its device";
}
