import { test } from "node:test";
import { EFAULT, ErrnoError } from "../../ffi/errno.ts";
import { Mapping, tooManyEscaped } from "../../ffi/mapping.ts";
import { closeDescriptor, createMemfd } from "../../ffi/memfd.ts";
import { allocatePointee, readMemory, writeMemory } from "../../ffi/pointers.ts";
import { addressOf } from "../../ffi/runtime.ts";
import { assertEquals, assertLessOrEqual, assertThrows } from "../support/assert.ts";

function mappedTwice() {
  const file = createMemfd("test", 8192);
  return { file, witness: Mapping.shared(file, 0, 8192), mapping: Mapping.shared(file, 0, 8192) };
}

test("a view that escaped keeps what it showed when its mapping closes, and its range is never used again", () => {
  const { file, witness, mapping } = mappedTwice();
  closeDescriptor(file);
  mapping.bytes.fill(7);
  const escaped = new Uint8Array(mapping.bytes.buffer.transfer());
  assertEquals(mapping.bytes[8191], 7);
  mapping.close();
  assertEquals([mapping.bytes.length, escaped[8191]++, witness.bytes[8191]], [0, 7, 7]);
  const later = Array.from({ length: 20 }, () => Mapping.anonymous(8192));
  for (const each of later) each.bytes.fill(9);
  assertEquals(escaped[0], 7);
  for (const each of [witness, ...later]) each.close();
});

test("revoking tells of an escaped view, and relocating leaves it behind", () => {
  const { file, witness, mapping: shared } = mappedTwice();
  for (const mapping of [shared, Mapping.anonymous(8192)]) {
    mapping.bytes.fill(7);
    assertEquals(mapping.revoke(), true);
    const escaped = new Uint8Array(mapping.bytes.buffer.transfer());
    assertEquals(mapping.revoke(), false);
    mapping.relocate();
    assertEquals([mapping.bytes[8191]++, escaped[8191], mapping.revoke()], [7, 7, true]);
    mapping.close();
  }
  assertEquals(witness.bytes[8191], 8);
  witness.close();
  closeDescriptor(file);
});

test("escaped views cost a bounded amount of memory, and after that turn blank", () => {
  const shown = Array.from({ length: 6 }, () => {
    using mapping = Mapping.anonymous(16 << 20);
    mapping.bytes[0] = 7;
    return new Uint8Array(mapping.bytes.buffer.transfer());
  });
  assertEquals([shown.map((view) => view[0]), tooManyEscaped()], [[7, 7, 7, 7, 0, 0], true]);
});

test("address ranges are used again, blank each time", () => {
  const addresses = new Set();
  for (let round = 0; round < 100; round++) {
    using mapping = Mapping.anonymous(3_000_000 + round);
    assertEquals(mapping.bytes[0]++, 0);
    addresses.add(mapping.address);
  }
  assertLessOrEqual(addresses.size, 10);
});

test("a refused mapping is an error with its errno", () => {
  assertEquals(assertThrows(() => Mapping.shared(-1, 0, 4096), ErrnoError).code, "EBADF");
  assertEquals(assertThrows(() => Mapping.anonymous(0), ErrnoError).code, "EINVAL");
  assertEquals(assertThrows(() => Mapping.anonymous(2 ** 52), ErrnoError).code, "ENOMEM");
});

test("copies through a bad pointer answer EFAULT", () => {
  const { address, bytes } = allocatePointee(4);
  assertEquals([writeMemory(address, Uint8Array.of(1, 2, 3, 4)), [...bytes]], [0, [1, 2, 3, 4]]);
  for (const bad of [0, 8, -1, 2 ** 60, NaN]) {
    assertEquals([readMemory(bad, new Uint8Array(4)), writeMemory(bad, new Uint8Array(4))], [-EFAULT, -EFAULT]);
  }
});

test("memory behind a pointer field stays put through 200,000 calls", () => {
  const pointee = allocatePointee(64);
  const target = new Uint8Array(4);
  for (let call = 0; call < 200_000; call++) {
    pointee.view.setUint32(0, call, true);
    if (addressOf(pointee.bytes) !== pointee.address) throw new Error(`moved at call ${call}`);
  }
  readMemory(pointee.address, target);
  assertEquals(new DataView(target.buffer).getUint32(0, true), 199_999);
});
