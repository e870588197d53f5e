import type { BackgroundCall, Handle } from "./handle.ts";

/** What a USB device says of itself. */
export interface UsbIdentity {
  /** Its maker's number, such as `0x046d`. */
  readonly vendorId: number;
  /** Its model's number. */
  readonly productId: number;
  /** Its serial number, if it has one. */
  readonly serial?: string;
  /** Its maker's name, if it gives one. */
  readonly manufacturer?: string;
  /** Its model's name, if it gives one. */
  readonly product?: string;
}

/** What is known of a node without opening it. */
export interface NodeEntry {
  /** Its own name, which it may not keep when it is replugged. */
  readonly path: string;
  /** Names that it does keep. */
  readonly stablePaths: readonly string[];
  /** The driver's words for it, or `""`. */
  readonly label: string;
  /** The same after replugging, and different for every other node but those of an identical twin. */
  readonly fingerprint: string;
  /** The USB device that it belongs to, if any. */
  readonly usb?: UsbIdentity;
}

/** A place where nodes are found: the kernel's, or the virtual ones. */
export interface NodeDirectory {
  /** The nodes that are there now, in order. */
  list(): NodeEntry[];
  /** The fingerprint of the node that a path or link leads to. */
  fingerprint(path: string): string;
  /** Starts `list`, which sleeps while a USB device is being set up. */
  startList?(): BackgroundCall<NodeEntry[]>;
  /** Starts `fingerprint`, which sleeps likewise. */
  startFingerprint?(path: string): BackgroundCall<string>;
  /** The path of the node with this device number. */
  pathOf?(major: number, minor: number): string | undefined;
  /** Opens a node that is there now. Throws `ErrnoError`. */
  open(path: string): Handle;
  /** Starts `open`. The result throws `ErrnoError`. */
  startOpen?(path: string): BackgroundCall<Handle>;
  /**
   * Calls `changed` when nodes have come, gone or had their permissions set, with the paths that went. The returned
   * function ends this; until then it keeps the process alive. Throws `ErrnoError`.
   */
  watch(changed: (removed: readonly string[]) => void): () => void;
}
