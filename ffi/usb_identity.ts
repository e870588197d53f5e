// What sysfs says of the USB device behind a node.

import { readString } from "./abi/struct.ts";
import { finishedCall, type SlowCall, ThreadCall } from "./background.ts";
import { openDescriptor, readAttribute } from "./files.ts";
import type { BackgroundCall } from "./handle.ts";
import { O_RDONLY } from "./libc.ts";
import { allocateNative, freeNative } from "./native_memory.ts";
import type { UsbIdentity } from "./node_directory.ts";

/** Reading one of these takes the USB device's lock, which is held for seconds while drivers bind to it. */
const STRINGS = ["serial", "manufacturer", "product"] as const;
/** A string descriptor holds 126 characters, of up to three bytes each. */
const LONGEST_STRING = 512;

/** The text of an attribute, if it has one. */
export type AttributeReader = (path: string) => string | undefined;

/** The identity of the USB device above a node's sysfs directory, if there is one. */
export function usbIdentity(node: string, readLocked: AttributeReader): UsbIdentity | undefined {
  const [vendorId, productId] = ["idVendor", "idProduct"].map((name) => readAttribute(`${node}/device/../${name}`));
  if (vendorId === undefined || productId === undefined) return undefined;
  const strings = STRINGS.map((name) => [name, readLocked(`${node}/device/../${name}`)]).filter(([, text]) => text);
  return { vendorId: parseInt(vendorId, 16), productId: parseInt(productId, 16), ...Object.fromEntries(strings) };
}

/** Reads the USB strings of these sysfs directories in the background, and then calls `use`. */
export function withUsbStrings<Result>(
  nodes: readonly string[],
  use: (read: AttributeReader) => Result,
): BackgroundCall<Result> {
  const files = nodes.flatMap((node) => STRINGS.map((name) => `${node}/device/../${name}`))
    .map((path) => ({ path, descriptor: openDescriptor(path, O_RDONLY) }))
    .filter(({ descriptor }) => descriptor >= 0);
  if (files.length === 0) return finishedCall(() => use(() => undefined));
  const memory = allocateNative(files.length * LONGEST_STRING);
  const calls = files.flatMap(({ descriptor }, index): SlowCall[] => [
    ["read", descriptor, memory.address + index * LONGEST_STRING, LONGEST_STRING - 1],
    ["close", descriptor],
  ]);
  return new ThreadCall(calls, () => {
    const textAt = (index: number): string => readString(memory.bytes.subarray(index * LONGEST_STRING)).trim();
    const texts = new Map(files.map(({ path }, index) => [path, textAt(index)]));
    freeNative(memory);
    return use((path) => texts.get(path));
  }).start();
}
