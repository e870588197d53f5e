import { test } from "node:test";
import { decodeJpeg } from "../../image/mod.ts";
import { assertThrows } from "../support/assert.ts";
import { assertClose, concat, testBothPaths } from "./support.ts";

const SIZE = { width: 64, height: 32 };
const segment = (code, ...content) => [0xff, code, content.length + 2 >> 8, content.length + 2 & 255, ...content];
const adobe = (transform) => segment(0xee, ...new TextEncoder().encode("Adobe"), 0, 100, 0, 0, 0, 0, transform);

/** A JPEG of one colour. Each unit is a restart interval, and `beforeRestart` goes before each restart marker. */
function flatJpeg(samples, { sampling = 0x11, ids = [1, 2, 3, 4], head = [], beforeRestart = [], scans = 0 } = {}) {
  const [across, down] = [sampling >> 4, sampling & 15];
  const progressive = scans > 0;
  // The DC code of each size is that size in four bits, and the one AC code, 0, ends a block.
  const block = (difference) => {
    const size = difference === 0 ? 0 : Math.abs(difference).toString(2).length;
    const value = size === 0 ? "" : (difference < 0 ? difference + 2 ** size - 1 : difference).toString(2);
    return size.toString(2).padStart(4, "0") + value.padStart(size, "0") + (progressive ? "" : "0");
  };
  const bits = samples.map((sample, index) => block(sample - 128) + block(0).repeat(index ? 0 : across * down - 1));
  const unit = bits.join("").match(/.{1,8}/g).map((byte) => parseInt(byte.padEnd(8, "1"), 2))
    .flatMap((byte) => byte === 0xff ? [0xff, 0] : [byte]);
  const units = Math.ceil(SIZE.width / 8 / across) * Math.ceil(SIZE.height / 8 / down);
  const scan = [
    ...segment(0xda, samples.length, ...samples.flatMap((_, index) => [ids[index], 0]), 0, progressive ? 0 : 63, 0),
    ...Array.from(
      { length: units },
      (_, at) => at === 0 ? unit : [...beforeRestart, 0xff, 0xd0 + (at - 1) % 8, ...unit],
    ),
  ].flat();
  const components = samples.flatMap((_, index) => [ids[index], index ? 0x11 : sampling, 0]);
  return concat(
    [0xff, 0xd8],
    head,
    segment(0xdb, 0, ...Array(64).fill(8)),
    segment(progressive ? 0xc2 : 0xc0, 8, 0, SIZE.height, 0, SIZE.width, samples.length, ...components),
    segment(0xc4, 0x00, 0, 0, 0, 12, ...Array(12).fill(0), ...Array(12).keys(), 0x10, 1, ...Array(15).fill(0), 0),
    segment(0xdd, 0, 1),
    ...Array(scans || 1).fill(scan),
    [0xff, 0xd9],
  );
}

const RED = [255, 0, 0], RED_AS_YCBCR = [76, 85, 255];

const KINDS = {
  "a fill byte before each restart marker": [flatJpeg(RED_AS_YCBCR, { beforeRestart: [0xff] }), RED],
  "stray bytes before each restart marker": [flatJpeg(RED_AS_YCBCR, { beforeRestart: [1, 2, 3] }), RED],
  "stray bytes in the header": [flatJpeg(RED_AS_YCBCR, { head: [...segment(0xfe), 7, 7] }), RED],
  "RGB by its marker": [flatJpeg(RED, { head: adobe(0) }), RED],
  "RGB by its components' names": [flatJpeg(RED, { ids: [82, 71, 66] }), RED],
  CMYK: [flatJpeg([255, 102, 0, 200], { head: adobe(0) }), [200, 80, 0]],
  YCCK: [flatJpeg([...RED_AS_YCBCR, 200], { head: adobe(2) }), [0, 200, 200]],
  "4x2 sampling": [flatJpeg(RED_AS_YCBCR, { sampling: 0x42 }), RED],
  "4x1 sampling": [flatJpeg(RED_AS_YCBCR, { sampling: 0x41 }), RED],
  "1x2 sampling": [flatJpeg(RED_AS_YCBCR, { sampling: 0x12 }), RED],
  "3x1 sampling": [flatJpeg(RED_AS_YCBCR, { sampling: 0x31 }), RED],
  progressive: [flatJpeg(RED_AS_YCBCR, { sampling: 0x22, scans: 1 }), RED],
  grey: [flatJpeg([90]), [90, 90, 90]],
};

testBothPaths("every ordinary kind of JPEG decodes to its colour, as RGB and as Y'CbCr", () => {
  const flat = (colour) => Array(SIZE.width * SIZE.height).fill(colour).flat();
  for (const [kind, [jpeg, [red, green, blue]]] of Object.entries(KINDS)) {
    assertClose(decodeJpeg(jpeg, { format: "RGB3" }).data, flat([red, green, blue]), { worst: 1, mean: 1 }, kind);
    const luma = decodeJpeg(jpeg, { format: "NV12" }).planes[0].data;
    assertClose(luma, flat([0.299 * red + 0.587 * green + 0.114 * blue]), { worst: 2, mean: 2 }, kind);
  }
});

testBothPaths("a file of endless scans is refused, and a refusal gives libjpeg's reason", () => {
  assertThrows(() => decodeJpeg(flatJpeg([90], { scans: 501 })), RangeError, "500 scans");
  const tooFine = flatJpeg(RED_AS_YCBCR, { sampling: 0x44 });
  // Each refusal must give back its stack and memory, or the decoder would run out.
  for (let count = 0; count < 300; count++) assertThrows(() => decodeJpeg(tooFine), RangeError, "Sampling factors");
  assertClose(decodeJpeg(KINDS.grey[0]).data.subarray(0, 4), [90, 90, 90, 255], { worst: 0, mean: 0 });
});

test("a file of another kind is not taken for a JPEG, even with one inside it", () => {
  const movie = concat([0, 0, 0, 8], new TextEncoder().encode("ftyp"), KINDS.grey[0]);
  assertThrows(() => decodeJpeg(movie), RangeError, "not a JPEG");
});
