// The counterpart of /dev: the paths of this thread's virtual nodes.

import { EEXIST, ErrnoError } from "../ffi/errno.ts";

export const PREFIX = "virtual:";

/** A node was registered or unregistered. */
export interface VirtualChange {
  readonly type: "added" | "removed";
  readonly path: string;
}

/** The standard spelling of a path or a bare name: with the prefix, and with its options sorted. */
export function canonicalPath(name: string): string {
  const path = name.startsWith(PREFIX) ? name : PREFIX + name;
  const mark = path.indexOf("?");
  if (mark < 0) return path;
  const options = path.slice(mark + 1).split("&").filter(Boolean).sort().join("&");
  return path.slice(0, options === "" ? mark : mark + 1) + options;
}

/** A 32-bit FNV-1a hash, for identifiers that must be the same in every run. */
export function hashText(text: string): number {
  return [...text].reduce((hash, letter) => Math.imul(hash ^ letter.codePointAt(0)!, 0x0100_0193), 0x811c_9dc5) >>> 0;
}

/** Nodes by path, and the listeners that hear of changes. */
export class Directory<Node> {
  readonly nodes: Map<string, Node> = new Map();
  readonly listeners: Set<(change: VirtualChange) => void> = new Set();

  /** Returns the node's path. */
  add(name: string, node: Node): string {
    if (typeof name !== "string" || name === "") {
      throw new TypeError("A node's name must be a string that is not empty");
    }
    const path = canonicalPath(name);
    if (this.nodes.has(path)) {
      throw new ErrnoError(EEXIST, `${path} is already registered. Unregister it, or use another name`);
    }
    this.nodes.set(path, node);
    this.#announce({ type: "added", path });
    return path;
  }

  remove(path: string): void {
    this.nodes.delete(path);
    this.#announce({ type: "removed", path });
  }

  #announce(change: VirtualChange): void {
    for (const listener of this.listeners) queueMicrotask(() => this.listeners.has(listener) && listener(change));
  }
}
