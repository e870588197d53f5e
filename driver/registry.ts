// How applications reach virtual nodes: by path. A built-in device is loaded and registered when it is first opened.

import { ENOENT, ErrnoError } from "../ffi/errno.ts";
import { builtinModule } from "../ffi/runtime.ts";
import { type CallerProcess, localProcess } from "../vb2/mod.ts";
import { directory, type VideoNode } from "./device.ts";
import { canonicalPath, PREFIX, type VirtualChange } from "./directory.ts";
import { NodeHandle } from "./handles.ts";

/** Each module's `register` makes a device with a node of exactly this path, whose query holds the options. */
const BUILT_IN: Readonly<Record<string, () => Promise<{ register(path: string): void | Promise<void> }>>> = {
  "virtual:camera": () => import("./builtin/camera/camera.ts"),
  "virtual:clone": () => import("./builtin/clone/clone.ts"),
  "virtual:loopback": () => import("./builtin/loopback.ts"),
  "virtual:scaler": () => import("./builtin/mem2mem/scaler.ts"),
  "virtual:encoder": () => import("./builtin/mem2mem/encoder.ts"),
  "virtual:decoder": () => import("./builtin/mem2mem/decoder.ts"),
};

/** The built-in devices that are being registered. Two opens of one path wait for the same registration. */
const loading = new Map<string, Promise<void>>();

export function findNode(path: string): VideoNode | undefined {
  return directory.nodes.get(path);
}

/** The paths of the registered nodes. */
export function listVirtual(): string[] {
  return [...directory.nodes.keys()];
}

/** Tells `listener`, from a microtask, of each node that comes or goes. Returns a function that stops this. */
export function watchVirtual(listener: (change: VirtualChange) => void): () => void {
  const entry = (change: VirtualChange): void => listener(change);
  directory.listeners.add(entry);
  return () => void directory.listeners.delete(entry);
}

/**
 * Opens a virtual node, named with or without `virtual:`. A bridge passes the process that it serves. Throws
 * `ErrnoError`, or `TypeError` or `RangeError` for a bad option.
 */
export async function openVirtual(name: string, process: CallerProcess = localProcess): Promise<NodeHandle> {
  const path = canonicalPath(name);
  const load = BUILT_IN[path.split("?")[0]!];
  if (load !== undefined && findNode(path) === undefined && !loading.has(path)) {
    // An unplugged camera may come back by itself while its module is looked up.
    const registering = load().then(({ register }) => findNode(path) ? undefined : register(path));
    loading.set(path, registering.finally(() => loading.delete(path)));
  }
  await loading.get(path);
  return openRegistered(name, process);
}

/** Like `openVirtual`, but synchronous, and only for a node that is already registered. */
export function openRegistered(name: string, process: CallerProcess = localProcess): NodeHandle {
  const path = canonicalPath(name);
  const [base] = path.split("?") as [string];
  const node = findNode(path);
  if (node !== undefined) return new NodeHandle(node.open(process), name.startsWith(PREFIX) ? name : PREFIX + name);
  if (Object.hasOwn(BUILT_IN, base)) throw new ErrnoError(ENOENT, `${path} is not plugged in`);
  if (findNode(base) !== undefined) throw new TypeError(`${base} takes no options`);
  const known = new Set([...Object.keys(BUILT_IN), ...listVirtual().filter((other) => !other.includes("?"))]);
  throw new ErrnoError(ENOENT, `There is no ${base}${whyNotHere()}. The virtual devices are ${[...known].join(", ")}`);
}

function whyNotHere(): string {
  const { isMainThread } = builtinModule<{ isMainThread: boolean }>("node:worker_threads");
  if (isMainThread && !("WorkerGlobalScope" in globalThis)) return "";
  return " in this Worker. A virtual device exists only in the thread that registered it, so run its driver here too";
}
