import fc from "fast-check";
import { Buffer } from "node:buffer";
import { test } from "node:test";
import { POLLIN } from "../../ffi/handle.ts";
import { closeDescriptor } from "../../ffi/memfd.ts";
import { receive, send, socketPair } from "../../ffi/socket_pair.ts";
import { DescriptorWatch } from "../../ffi/waiter.ts";
import { Connection } from "../../uvc/usbip/connection.ts";
import { MOST_COMMAND_BYTES, parseCommand } from "../../uvc/usbip/protocol.ts";
import { assert, assertEquals, assertInstanceOf, assertLessOrEqual } from "../support/assert.ts";
import { encodeCommand, SEEDED } from "./support.ts";

const u32 = fc.integer({ min: 0, max: 0xffff_ffff });
const setups = fc.record(
  { type: fc.nat(255), request: fc.nat(255), value: fc.nat(0xffff), index: fc.nat(0xffff), length: fc.nat(0xffff) },
  { noNullPrototype: true },
);
const submits = fc.tuple(u32, fc.nat(2), fc.boolean(), setups, fc.array(fc.nat(300), { maxLength: 4 }), fc.nat(40))
  .map(([sequence, endpoint, inward, setup, sizes, spare]) => {
    let length = 0;
    const packets = sizes.map((size) => ({ offset: (length += size) - size, length: size }));
    const data = Uint8Array.from({ length: inward ? 0 : length + spare }, (_, index) => index + spare);
    return { kind: "submit", sequence, endpoint, inward, length: length + spare, setup, data, packets };
  });
const commands = fc.oneof(
  submits,
  fc.tuple(u32, u32).map(([sequence, target]) => ({ kind: "unlink", sequence, target })),
);

test("a command is parsed as it was sent, and not before all of it is there", () => {
  fc.assert(
    fc.property(commands, fc.uint8Array(), fc.nat(), (command, following, cut) => {
      const bytes = Uint8Array.from(encodeCommand(command));
      assertEquals(parseCommand(Uint8Array.from([...bytes, ...following])), { command, size: bytes.length });
      assertEquals(parseCommand(bytes.subarray(0, cut % bytes.length)), undefined);
    }),
    SEEDED,
  );
});

test("damaged bytes give a command within bounds, a wait that can end, or a RangeError", () => {
  const outcomes = new Set();
  const damage = fc.array(fc.tuple(fc.nat(79), fc.nat(255)), { minLength: 1, maxLength: 6 });
  const room = new Uint8Array(MOST_COMMAND_BYTES);
  fc.assert(
    fc.property(commands, damage, (command, changes) => {
      room.fill(0).set(encodeCommand(command));
      for (const [at, byte] of changes) room[at] = byte;
      let parsed;
      try {
        parsed = parseCommand(room);
      } catch (error) {
        outcomes.add("refused");
        return assertInstanceOf(error, RangeError);
      }
      outcomes.add(parsed.command.kind);
      const { packets = [], length = 0 } = parsed.command;
      assertLessOrEqual(packets.reduce((sum, packet) => sum + packet.length, 0), length);
      assertLessOrEqual(length, 4 << 20);
    }),
    { ...SEEDED, numRuns: 1000 },
  );
  assertEquals(outcomes.size, 3);
});

/** A connection to `device`, and the host's end of it. */
function connect(device) {
  const [ours, theirs] = socketPair();
  const connection = new Connection(theirs, device);
  const watch = new DescriptorWatch(ours);
  return {
    connection,
    write: (bytes) => assertEquals(send(ours, bytes), bytes.length),
    async read(size) {
      const bytes = Buffer.alloc(size);
      for (let filled = 0; filled < size;) {
        const count = receive(ours, bytes.subarray(filled));
        assert(count !== 0, "the device hung up");
        if (count > 0) filled += count;
        else await new Promise((resolve) => watch.wait(POLLIN, resolve));
      }
      return bytes;
    },
    [Symbol.dispose]() {
      watch.close();
      closeDescriptor(ours);
    },
  };
}

/** Reads one reply. `sent` has the commands by sequence number, since a reply does not say which way its data went. */
async function readReply(host, sent) {
  const header = await host.read(48);
  const [code, sequence, status, actual, packets] = [0, 4, 20, 24, 32].map((at) => header.readInt32BE(at));
  const data = await host.read(sent[sequence].inward ? actual : 0);
  const descriptors = await host.read(16 * packets);
  const actuals = Array.from({ length: packets }, (_, index) => descriptors.readUInt32BE(16 * index + 8));
  return { code, sequence, status, actual, data, actuals };
}

/** Stalls odd requests, never answers every seventh, and has `supply` packets or transfers to give. */
const scriptedDevice = (supply) => ({
  get readable() {
    return supply > 0;
  },
  read: (target) => (supply--, target.fill(7).length),
  control({ request }) {
    if (request % 7 === 0) return new Promise(() => {});
    return request % 2 ? Promise.reject(new Error("stall")) : Promise.resolve(new Uint8Array(request));
  },
});

test("however the bytes are split, each transfer is either answered once or given back by its unlink", async () => {
  const seen = new Set();
  const cuts = fc.array(fc.integer({ min: 1, max: 200 }), { maxLength: 4 });
  await fc.assert(
    fc.asyncProperty(fc.array(submits, { maxLength: 8 }), fc.nat(6), cuts, async (urbs, supply, pieces) => {
      using host = connect(scriptedDevice(supply));
      const unlinks = urbs.map((_, target) => ({ kind: "unlink", target }));
      // The answer to an unlink of nothing shows that the device has had its turn with the transfers.
      const first = [...urbs, { kind: "unlink", target: 99 }];
      const sent = [...first, ...unlinks].map((command, sequence) => ({ ...command, sequence }));
      const answered = new Set([99]);
      for (const batch of [sent.slice(0, first.length), sent.slice(first.length)]) {
        let bytes = Buffer.concat(batch.map(encodeCommand));
        for (const size of [...pieces, Infinity]) {
          host.write(bytes.subarray(0, size));
          bytes = bytes.subarray(size);
          await new Promise((resolve) => setImmediate(resolve));
        }
        for (let left = batch.filter(({ kind }) => kind === "unlink").length; left > 0;) {
          const { code, sequence, status, actual, actuals } = await readReply(host, sent);
          const { kind, target, length, packets } = sent[sequence];
          seen.add(`${kind} ${status}`);
          if (kind === "unlink") {
            assertEquals([code, status], [4, answered.has(target) ? 0 : -104]);
            answered.add(target);
            left--;
          } else {
            assertEquals([code, answered.has(sequence), actuals.length], [3, false, packets.length]);
            assertLessOrEqual(actual, length);
            if (packets.length > 0) assertEquals(actuals.reduce((a, b) => a + b), actual);
            answered.add(sequence);
          }
        }
      }
      host.connection.close();
      assertEquals(await host.connection.ended, undefined);
    }),
    SEEDED,
  );
  assertEquals([...seen].sort(), ["submit -32", "submit 0", "unlink -104", "unlink 0"]);
});

const SETUP = { type: 0x80, request: 2, value: 0, index: 0, length: 64 };
const inward = (sequence, endpoint, length, request = 2) => {
  const setup = { ...SETUP, request };
  return { kind: "submit", sequence, endpoint, inward: true, length, setup, data: new Uint8Array(), packets: [] };
};

test("a control transfer waits behind one that hangs, until the host gives that up", async () => {
  using host = connect(scriptedDevice(1));
  const sent = [inward(0, 0, 64, 7), inward(1, 0, 64), inward(2, 1, 9), { kind: "unlink", sequence: 3, target: 0 }];
  host.write(Buffer.concat(sent.slice(0, 3).map(encodeCommand)));
  assertEquals((await readReply(host, sent)).sequence, 2);
  host.write(encodeCommand(sent[3]));
  const replies = [await readReply(host, sent), await readReply(host, sent)];
  assertEquals(replies.map(({ sequence, status, actual }) => [sequence, status, actual]), [[3, -104, 0], [1, 0, 2]]);
});

test("replies that outgrow the socket arrive whole, and a beat ends one idle read", async () => {
  using host = connect(scriptedDevice(3));
  const sent = [0, 1, 2, 3].map((sequence) => inward(sequence, 1, 1 << 20));
  host.write(Buffer.concat(sent.map(encodeCommand)));
  for (let count = 0; count < 3; count++) assert((await readReply(host, sent)).data.equals(Buffer.alloc(1 << 20, 7)));
  host.connection.beat();
  const { sequence, status, actual } = await readReply(host, sent);
  assertEquals([sequence, status, actual], [3, 0, 0]);
});

test("nonsense from the host, or its leaving, ends the connection with the reason", async () => {
  using host = connect(scriptedDevice(0));
  host.write(new Uint8Array(48).fill(9));
  assertInstanceOf(await host.connection.ended, RangeError);
  const leaving = connect(scriptedDevice(0));
  leaving[Symbol.dispose]();
  assertEquals((await leaving.connection.ended).code, "ENODEV");
});
