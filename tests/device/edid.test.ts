import { Buffer } from "node:buffer";
import { test } from "node:test";
import { builtInEdid } from "../../device/signal/edid_data.ts";
import { parseEdid } from "../../mod.ts";
import { assertEquals, assertThrows } from "../support/assert.ts";

const edid = builtInEdid("1080p");
const rows = (separator, prefix = "") =>
  Buffer.from(edid).toString("hex").match(/.{32}/g).map((row) =>
    row.match(/../g).map((pair) => prefix + pair).join(separator)
  );

test("a built-in EDID has good checksums, and prefers its own size at 60 Hz", () => {
  for (const [name, mode] of [["720p", [1280, 720, 60, 4]], ["1080p", [1920, 1080, 60, 16]]]) {
    const bytes = builtInEdid(name);
    const sums = [0, 128].map((start) => bytes.subarray(start, start + 128).reduce((sum, byte) => sum + byte) % 256);
    const pair = (at) => [bytes[at] | bytes[at + 2] >> 4 << 8, bytes[at + 1] | (bytes[at + 2] & 15) << 8];
    const [[width, hBlank], [height, vBlank]] = [pair(56), pair(59)];
    const fps = (bytes[54] | bytes[55] << 8) * 1e4 / (width + hBlank) / (height + vBlank);
    assertEquals([sums, [width, height, fps, bytes[133]]], [[0, 0], mode]);
  }
});

test("an EDID is read from binary, and from hexadecimal text however it was saved", () => {
  const text = rows(" ").join("\n");
  const forms = [
    edid,
    text,
    rows("").join("").toUpperCase(),
    `edid-decode (hex):\n\n${text}\n\n----------------\n\nBlock 0, Base EDID:\n  ab cd`,
    `unsigned char edid[] = {\n${rows(", ", "0x").join(",\n\t")},\n};\n`,
    `# From the television\n${text}`,
    Buffer.from(`\ufeff${rows(" ").join("\r\n")}\r\n`),
    Buffer.from(`\ufeff${text}`, "utf16le"),
    Buffer.from(`\ufeff${text}`, "utf16le").swap16(),
  ];
  for (const form of forms) assertEquals(parseEdid(form), edid);
});

test("wrong checksums are corrected, and what is no whole EDID is refused", () => {
  assertEquals(parseEdid(edid.with(127, 0).with(255, 1)), edid);
  assertThrows(() => parseEdid(edid.subarray(0, 128)), RangeError, "256 at least");
  assertThrows(() => parseEdid(rows(" ").with(9, "00 1").join("\n")), RangeError, "has 144 bytes");
  for (const other of ["", "hello", new Uint8Array(1 << 20).fill(65), 7]) {
    assertThrows(() => parseEdid(other), TypeError, "EDID");
  }
});
