// The messages of USB/IP once a device is attached. Their fields are big-endian, but for the setup packet.

import type { Setup } from "../usb.ts";

/** The size of every message's header. */
export const HEADER_SIZE = 48;
/** The size of the descriptor of one isochronous packet. */
export const PACKET_SIZE = 16;

const CMD_SUBMIT = 1;
const CMD_UNLINK = 2;
const RET_SUBMIT = 3;
const RET_UNLINK = 4;

const MOST_PACKETS = 1024;
const MOST_BYTES_IN = 4 << 20;
const MOST_BYTES_OUT = 0xffff;
/** The size of the largest command that `parseCommand` takes. */
export const MOST_COMMAND_BYTES = HEADER_SIZE + MOST_BYTES_OUT + MOST_PACKETS * PACKET_SIZE;

/** Where an isochronous packet lies in the host's buffer. */
export interface Packet {
  readonly offset: number;
  readonly length: number;
}

/** A transfer that the host asks for: a USB request block. */
export interface Urb {
  readonly kind: "submit";
  readonly sequence: number;
  readonly endpoint: number;
  /** True if the data goes to the host. */
  readonly inward: boolean;
  /** The size of the host's buffer. */
  readonly length: number;
  readonly setup: Setup;
  /** A copy of what the host sends. */
  readonly data: Uint8Array;
  /** Empty unless the transfer is isochronous. */
  readonly packets: readonly Packet[];
}

/** The host takes back the transfer with the sequence number `target`. */
export interface Unlink {
  readonly kind: "unlink";
  readonly sequence: number;
  readonly target: number;
}

/** The first command in `bytes` and its size, or `undefined` until all of it is there. Throws `RangeError` for nonsense. */
export function parseCommand(bytes: Uint8Array): { command: Urb | Unlink; size: number } | undefined {
  if (bytes.length < HEADER_SIZE) return undefined;
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const code = view.getUint32(0);
  const sequence = view.getUint32(4);
  if (code === CMD_UNLINK) {
    return { command: { kind: "unlink", sequence, target: view.getUint32(20) }, size: HEADER_SIZE };
  }
  if (code !== CMD_SUBMIT) throw new RangeError(`USB/IP has no command ${code}.`);

  const inward = view.getUint32(12) !== 0;
  const length = view.getUint32(24);
  // A transfer that is not isochronous states 0 or -1.
  const packetCount = Math.max(0, view.getInt32(32));
  if (length > (inward ? MOST_BYTES_IN : MOST_BYTES_OUT) || packetCount > MOST_PACKETS) {
    throw new RangeError(`A USB transfer of ${length} bytes in ${packetCount} packets is too large.`);
  }
  const dataEnd = HEADER_SIZE + (inward ? 0 : length);
  const size = dataEnd + packetCount * PACKET_SIZE;
  if (bytes.length < size) return undefined;

  const packets: Packet[] = [];
  let total = 0;
  for (let at = dataEnd; at < size; at += PACKET_SIZE) {
    packets.push({ offset: view.getUint32(at), length: view.getUint32(at + 4) });
    total += view.getUint32(at + 4);
  }
  if (total > length) throw new RangeError(`Packets of ${total} bytes do not fit a USB transfer of ${length}.`);
  const setup = {
    type: view.getUint8(40),
    request: view.getUint8(41),
    value: view.getUint16(42, true),
    index: view.getUint16(44, true),
    length: view.getUint16(46, true),
  };
  const data = bytes.slice(HEADER_SIZE, dataEnd);
  const endpoint = view.getUint32(16);
  return { command: { kind: "submit", sequence, endpoint, inward, length, setup, data, packets }, size };
}

/** Writes the header that answers a command. `status` is 0 or a negated errno, and `actual` the bytes that moved. */
export function writeReply(target: Uint8Array, command: Urb | Unlink, status: number, actual = 0): void {
  const view = new DataView(target.buffer, target.byteOffset, HEADER_SIZE);
  target.fill(0, 0, HEADER_SIZE);
  view.setUint32(0, command.kind === "submit" ? RET_SUBMIT : RET_UNLINK);
  view.setUint32(4, command.sequence);
  view.setInt32(20, status);
  view.setUint32(24, actual);
  if (command.kind === "submit") view.setUint32(32, command.packets.length);
}

/** Writes the descriptors that follow an isochronous reply's data, whose packets lie end to end. */
export function writePackets(target: Uint8Array, packets: readonly Packet[], actuals: readonly number[]): void {
  const view = new DataView(target.buffer, target.byteOffset, packets.length * PACKET_SIZE);
  packets.forEach(({ offset, length }, index) => {
    const at = index * PACKET_SIZE;
    view.setUint32(at, offset);
    view.setUint32(at + 4, length);
    view.setUint32(at + 8, actuals[index] ?? 0);
    view.setUint32(at + 12, 0);
  });
}
