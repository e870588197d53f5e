import { WaitQueue } from "../../common/wait_queue.ts";
import type { NodeDirectory } from "../../ffi/node_directory.ts";
import { listNodes } from "../device_file.ts";
import { translateErrno } from "../error.ts";
import { TaskQueue } from "../tasks.ts";
import { describeNodesAtOnce, type ListedDevice } from "./listing.ts";

/** A node has come or gone. */
export interface DeviceChange {
  /** `"changed"` follows an `"added"` with an `error`, once the node can be opened after all. */
  readonly type: "added" | "removed" | "changed";
  /** The node, as it is or as it last was. */
  readonly device: ListedDevice;
}

/** The nodes that are there, and then each change. Leaving the loop or disposing ends it, even while it waits. */
export type DeviceWatcher = AsyncIterableIterator<DeviceChange> & Disposable;

type Known = Map<string, ListedDevice>;

/** Watching begins with the first `next`, which loses nothing, since that starts with what is there. */
export function watchNodes(directories: () => Promise<NodeDirectory[]>, signal?: AbortSignal): DeviceWatcher {
  const changes: DeviceChange[] = [];
  const stops: (() => void)[] = [];
  const waiters = new WaitQueue();
  let started: Promise<void> | undefined;
  let closed = false;
  let failure: { readonly error: unknown } | undefined;

  function close(): void {
    closed = true;
    signal?.removeEventListener("abort", close);
    for (const stop of stops.splice(0)) stop();
    waiters.wake();
  }

  function follow(nodes: NodeDirectory): void {
    if (closed) return;
    const known: Known = new Map();
    let updated = Promise.resolve();
    // One after another, so that the changes keep their order however long a node takes to open.
    const update = (removed: readonly string[]): void => {
      updated = updated.then(async () => void changes.push(...closed ? [] : await compare(nodes, known, removed)))
        .catch((error) => void (failure = { error })).then(() => waiters.wake());
    };
    signal?.addEventListener("abort", close);
    stops.push(translateErrno({ operation: "watchDevices", path: "/dev" }, () => nodes.watch(update)));
    update([]);
  }

  return {
    async next(): Promise<IteratorResult<DeviceChange>> {
      try {
        await (started ??= directories().then((all) => all.forEach(follow)));
        // Calls that wait together wake together, and one change serves only one of them.
        const hasNews = (): boolean => closed || failure !== undefined || changes.length > 0;
        do await waiters.until(hasNews, signal); while (!hasNews());
        if (failure) throw failure.error;
      } catch (error) {
        close();
        throw error;
      }
      return closed ? { done: true, value: undefined } : { done: false, value: changes.shift() as DeviceChange };
    },
    return: (): Promise<IteratorResult<DeviceChange>> => Promise.resolve({ done: true, value: close() }),
    [Symbol.asyncIterator](): DeviceWatcher {
      return this;
    },
    [Symbol.dispose]: close,
  };
}

/** Brings `known` up to date. A path in `removed` that is there again belongs to a new node. */
async function compare(nodes: NodeDirectory, known: Known, removed: readonly string[]): Promise<DeviceChange[]> {
  const entries = await new TaskQueue().start(listNodes(nodes));
  const changes: DeviceChange[] = [];
  for (const [path, device] of known) {
    if (!removed.includes(path) && entries.some((entry) => entry.path === path)) continue;
    known.delete(path);
    changes.push({ type: "removed", device });
  }
  // Opening a node can wake its hardware, so those that have answered are left alone.
  const unsettled = entries.filter(({ path }) => !known.has(path) || known.get(path)?.error !== undefined);
  for (const device of await describeNodesAtOnce(nodes, unsettled)) {
    if (!known.has(device.path)) changes.push({ type: "added", device });
    else if (device.error === undefined) changes.push({ type: "changed", device });
    known.set(device.path, device);
  }
  return changes;
}
