import fc from "fast-check";
import { Buffer } from "node:buffer";
import { test } from "node:test";
import { Refusal } from "../../uvc/function/camera.ts";
import { UvcFunction } from "../../uvc/function/function.ts";
import { Payloads } from "../../uvc/function/payloads.ts";
import { assert, assertEquals, assertGreater, assertInstanceOf, assertRejects } from "../support/assert.ts";
import { notingCamera, SEEDED } from "./support.ts";

const NONE = new Uint8Array();
const [SET_CUR, GET_CUR] = [{ type: 0x21, request: 0x01 }, { type: 0xa1, request: 0x81 }];
const [PROBE, COMMIT] = [{ value: 0x100, index: 1 }, { value: 0x200, index: 1 }];
const CLEAR_HALT = { type: 2, request: 1, value: 0, index: 0x81 };
const errorCode = async (device) => (await device.control({ ...GET_CUR, value: 0x200, index: 0 }, NONE))[0];

function probe(format, frame, interval) {
  const bytes = Buffer.alloc(34);
  bytes.set([format, frame], 2);
  bytes.writeUInt32LE(interval, 4);
  return bytes;
}

const probes = fc.tuple(fc.nat(4), fc.nat(8), fc.nat(3e6)).map((fields) => probe(...fields));
const mostly = (values, max) => fc.oneof({ arbitrary: fc.constantFrom(...values), weight: 9 }, fc.nat(max));
const requests = fc.oneof(
  fc.tuple(
    fc.record({
      type: mostly([0, 1, 2, 0x21, 0x80, 0xa1], 255),
      request: mostly([0, 1, 6, 9, 11, 0x81, 0x82, 0x85, 0x86, 0x87], 255),
      value: mostly([0, 1, 0x100, 0x200, 0x301, 0x400, 0xa00], 0xffff),
      index: mostly([0, 1, 0x81, 0x100, 0x200, 0x600], 0xffff),
    }),
    fc.oneof(fc.uint8Array({ maxLength: 4 }), fc.uint8Array({ maxLength: 60, size: "max" }), probes),
  ),
  fc.tuple(
    fc.constantFrom({ ...SET_CUR, ...COMMIT }, CLEAR_HALT, { type: 1, request: 11, value: 1, index: 1 }),
    probes,
  ),
);

test("any requests are answered or refused, and start the camera only in its modes and never twice", async () => {
  const tally = { answered: 0, refused: 0, started: 0 };
  await fc.assert(
    fc.asyncProperty(
      fc.array(requests, { maxLength: 30, size: "max" }),
      fc.constantFrom("bulk", "isochronous"),
      fc.boolean(),
      async (sent, transfer, overlapping) => {
        const camera = notingCamera({ transfer });
        const device = new UvcFunction(camera);
        const outcomes = [];
        for (const [setup, data] of sent) {
          outcomes.push(
            device.control(setup, data).then(
              (answer) => (tally.answered++, assert(answer === undefined || answer instanceof Uint8Array)),
              (error) => (tally.refused++, assertInstanceOf(error, Refusal)),
            ),
          );
          if (!overlapping) await outcomes.at(-1);
        }
        await Promise.all([...outcomes, device.close()]);
        assertEquals(camera.calls.length % 2, 0);
        camera.calls.forEach((call, index) => {
          if (index % 2) return assertEquals(call, "stop");
          tally.started++;
          const { sizes } = camera.formats.find(({ fourcc }) => fourcc === call.fourcc);
          const size = sizes.find(({ width, height }) => width === call.width && height === call.height);
          assert(size.intervals.includes(call.interval));
        });
        for (const { value, min } of camera.controls) assertEquals(value.length, min.length);
      },
    ),
    SEEDED,
  );
  for (const count of Object.values(tally)) assertGreater(count, 50);
});

test("a probe gives the nearest rate and starts nothing, and a refusal leaves its reason", async () => {
  const camera = notingCamera();
  const device = new UvcFunction(camera);
  await device.control({ ...SET_CUR, ...PROBE }, probe(1, 7, 333_333));
  await assertRejects(() => device.control({ ...SET_CUR, ...PROBE }, probe(9, 1, 0)), Refusal);
  assertEquals(await errorCode(device), 4);
  const granted = Buffer.from(await device.control({ ...GET_CUR, ...PROBE }, NONE));
  assertEquals([granted[3], granted.readUInt32LE(4), granted.readUInt32LE(18)], [7, 2e6, 1920 * 1080 * 2]);
  assertEquals([await errorCode(device), camera.calls], [0, []]);
});

test("a camera that fails to start is stopped, and stalls the commit", async () => {
  const camera = notingCamera({ start: () => Promise.reject(new Error("busy")) });
  const device = new UvcFunction(camera);
  await assertRejects(() => device.control({ ...SET_CUR, ...COMMIT }, probe(1, 1, 0)), Error, "busy");
  assertEquals([await errorCode(device), camera.calls], [0xff, ["stop"]]);
});

/** The frames that a host makes of the transfers. A payload ends with a short transfer, or at its greatest size. */
function assemble(payloads, payloadBytes, transferBytes) {
  const frame = { bytes: [], flags: [] };
  while (payloads.readable) {
    const payload = [];
    for (let count = transferBytes; count === transferBytes && payload.length < payloadBytes;) {
      assert(payloads.readable, "the host is left waiting for the end of a payload");
      const transfer = new Uint8Array(transferBytes);
      count = payloads.read(transfer);
      payload.push(...transfer.subarray(0, count));
    }
    frame.flags.push(payload[1]);
    frame.bytes.push(...payload.slice(payload[0]));
  }
  return frame;
}

test("frames of any length come out of transfers of any size whole, marked and alternating", async () => {
  const frames = fc.array(fc.tuple(fc.uint8Array({ minLength: 1, maxLength: 100, size: "max" }), fc.boolean()));
  await fc.assert(
    fc.asyncProperty(frames, fc.constantFrom(4, 8, 16, 20), async (sent, transferBytes) => {
      const payloads = new Payloads(16, () => {});
      for (const [index, [bytes, damaged]] of sent.entries()) {
        const done = payloads.send(bytes, damaged);
        const { bytes: received, flags } = assemble(payloads, 16, transferBytes);
        const usual = 0x80 | (damaged ? 0x40 : 0) | (index + 1) % 2;
        assertEquals([received, flags], [[...bytes], [...flags.slice(1).map(() => usual), usual | 2]]);
        await done;
      }
    }),
    SEEDED,
  );
});

test("a frame whose memory is taken away ends with the error bit, and closing frees the sender", async () => {
  const payloads = new Payloads(16, () => {});
  const bytes = new Uint8Array(40);
  payloads.send(bytes);
  payloads.read(new Uint8Array(16));
  bytes.buffer.transfer(0);
  assertEquals(assemble(payloads, 16, 16).flags, [0xc1, 0xc3]);
  const unread = payloads.send(new Uint8Array(40));
  payloads.close();
  await Promise.all([unread, payloads.send(new Uint8Array(40))]);
  assert(!payloads.readable);
});
