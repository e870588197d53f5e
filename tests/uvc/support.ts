// A host's side of USB/IP and UVC, written from the specifications, for tests that need no kernel.
import { Buffer } from "node:buffer";
import { createControls, EXTENSION_UNIT, formatOf } from "../support/webcam/model.ts";

export const SEEDED = { seed: 1, numRuns: 200 };

/** The bytes of a command, given in the form that the parser returns. */
export function encodeCommand(command) {
  const header = Buffer.alloc(48);
  const put = (...words) => words.forEach((word, index) => header.writeUInt32BE(word, 4 * index));
  if (command.kind === "unlink") return put(2, command.sequence, 1, 0, 0, command.target), header;
  const { sequence, inward, endpoint, length, setup, data, packets } = command;
  put(1, sequence, 1, Number(inward), endpoint, 0, length, 0, packets.length || (sequence % 2 ? 0xffff_ffff : 0));
  header.set([setup.type, setup.request], 40);
  [setup.value, setup.index, setup.length].forEach((word, index) => header.writeUInt16LE(word, 42 + 2 * index));
  const descriptors = Buffer.alloc(16 * packets.length);
  packets.forEach(({ offset, length }, index) => {
    descriptors.writeUInt32BE(offset, 16 * index);
    descriptors.writeUInt32BE(length, 16 * index + 4);
  });
  return Buffer.concat([header, data, descriptors]);
}

/** The descriptors that lie end to end in `bytes`. Throws unless they fill it exactly. */
export function splitDescriptors(bytes) {
  const descriptors = [];
  for (let at = 0; at < bytes.length; at += bytes[at]) {
    if (bytes[at] < 2 || at + bytes[at] > bytes.length) throw new Error(`The descriptor at ${at} has a bad length`);
    descriptors.push(Buffer.from(bytes.subarray(at, at + bytes[at])));
  }
  return descriptors;
}

/** A camera that notes its starts and stops in `calls`. */
export function notingCamera(more = {}) {
  const calls = [];
  return {
    ...{ vendorId: 1, productId: 2, name: "Camera", transfer: "bulk", calls, extensionUnits: [EXTENSION_UNIT] },
    ...{ formats: ["YUYV", "MJPG", "H264"].map(formatOf), controls: createControls() },
    start: (mode) => void calls.push(mode),
    stop: () => void calls.push("stop"),
    ...more,
  };
}
