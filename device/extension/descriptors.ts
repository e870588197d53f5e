// A webcam's extension units, from the USB descriptors that sysfs shows. uvcvideo has no request that lists them.

import { fileStatus, openDescriptor, realPath } from "../../ffi/files.ts";
import { libc, O_RDONLY } from "../../ffi/libc.ts";

const CONFIGURATION = 0x02;
const INTERFACE = 0x04;
const CLASS_INTERFACE = 0x24;
const EXTENSION_UNIT = 0x06;
const LOGITECH = 0x046d;
/** Older Logitech webcams describe their units in the same layout, under this type and subtype. */
const LOGITECH_UNIT = [0x41, 0x01];
/** Room for a device descriptor and the largest configuration, of which webcams have one. */
const MOST_BYTES = 0x10100;

/** The place in the descriptor of each byte of a GUID as it is written, whose first three groups are little-endian. */
const GUID_ORDER = [3, 2, 1, 0, 5, 4, 7, 6, 8, 9, 10, 11, 12, 13, 14, 15];

/** A group of a USB webcam's controls that its maker has defined. */
export interface ExtensionUnit {
  /** Its number, which can differ from one model to the next. */
  readonly id: number;
  /** What kind of unit it is, in lower case, such as `"63610682-5070-49ab-b8cc-b3855e8d221f"`. */
  readonly guid: string;
  /** The numbers of its controls. */
  readonly selectors: readonly number[];
}

/** A GUID's 16 bytes as a descriptor has them. `guid` holds 32 hexadecimal digits, and dashes. */
export function guidBytes(guid: string): Uint8Array {
  const pairs = guid.match(/[\da-f]{2}/g) ?? [];
  return Uint8Array.from(GUID_ORDER, (index) => parseInt(pairs[index] ?? "", 16));
}

/** Bytes as they would be written in a GUID, in the order given. */
export function dashed(bytes: Iterable<number>): string {
  const digits = Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
  return digits.replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
}

/** The units of one interface among a device's descriptors. Whatever is malformed is passed over. */
export function parseUnits(bytes: Uint8Array, configuration: number, controlInterface: number): ExtensionUnit[] {
  const isLogitech = ((bytes[8] ?? 0) | (bytes[9] ?? 0) << 8) === LOGITECH;
  const units: ExtensionUnit[] = [];
  let inConfiguration = false;
  let inInterface = false;
  for (let at = 0, length; (length = bytes[at] ?? 0) >= 2 && at + length <= bytes.length; at += length) {
    const descriptor = bytes.subarray(at, at + length);
    const [, type, subtype] = descriptor;
    if (type === CONFIGURATION) inConfiguration = descriptor[5] === configuration;
    if (type === CONFIGURATION || type === INTERFACE) {
      inInterface = inConfiguration && type === INTERFACE && descriptor[2] === controlInterface && descriptor[3] === 0;
    }
    const isUnit = (type === CLASS_INTERFACE && subtype === EXTENSION_UNIT)
      || (isLogitech && type === LOGITECH_UNIT[0] && subtype === LOGITECH_UNIT[1]);
    const unit = inInterface && isUnit ? parseUnit(descriptor) : undefined;
    if (unit !== undefined) units.push(unit);
  }
  return units;
}

function parseUnit(descriptor: Uint8Array): ExtensionUnit | undefined {
  const bitmapAt = 23 + (descriptor[21] ?? 0);
  const bitmapEnd = bitmapAt + (descriptor[bitmapAt - 1] ?? 0);
  if (bitmapEnd >= descriptor.length) return undefined;
  const bitmap = descriptor.subarray(bitmapAt, bitmapEnd);
  const selectors = Array.from({ length: Math.min(bitmap.length * 8, 0xff) }, (_, bit) => bit + 1)
    .filter((selector) => (bitmap[selector - 1 >> 3] as number) >> (selector - 1 & 7) & 1);
  const guid = dashed(GUID_ORDER.map((index) => descriptor[4 + index] as number));
  return { id: descriptor[3] as number, guid, selectors };
}

/** The units of the USB interface behind a node, or `undefined` if sysfs does not show them. */
export function readUnits(path: string): ExtensionUnit[] | undefined {
  const status = fileStatus(path);
  const directory = typeof status === "number" ? "" : realPath(`/sys/dev/char/${status.major}:${status.minor}/device`);
  const [, configuration, controlInterface] = /:(\d+)\.(\d+)$/.exec(directory ?? "") ?? [];
  const descriptor = configuration === undefined ? -1 : openDescriptor(`${directory}/../descriptors`, O_RDONLY);
  if (descriptor < 0) return undefined;
  const bytes = new Uint8Array(MOST_BYTES);
  let filled = 0;
  for (let count; (count = libc().read(descriptor, bytes.subarray(filled), bytes.length - filled)) > 0;) {
    filled += count;
  }
  libc().close(descriptor);
  return parseUnits(bytes.subarray(0, filled), Number(configuration), Number(controlInterface));
}
