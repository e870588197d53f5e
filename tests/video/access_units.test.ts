import { Buffer } from "node:buffer";
import { test } from "node:test";
import { describeFormat } from "../../image/mod.ts";
import { AccessUnitJoiner, accessUnits, inspectAccessUnit, Mp4Muxer } from "../../video/mod.ts";
import { assertEquals, assertMatch, assertRejects, assertThrows } from "../support/assert.ts";
import { checksums, encoded, ffprobe, inChunks } from "./support.ts";

const nal = (...bytes) => Buffer.of(0, 0, 0, 1, ...bytes);
const [AUD, SPS, PPS, IDR, SLICE] = [nal(9, 0xf0), nal(0x67, 1), nal(0x68, 2), nal(0x65, 0x88), nal(0x41, 0x9a)];
const join = (...units) => Buffer.concat(units);

for (const codec of ["H264", "HEVC"]) {
  test(`${codec} is cut into the packets and key frames that FFmpeg finds, however it arrives`, async () => {
    const bytes = encoded(codec, "slices=2:keyint=3:min-keyint=3:open-gop=1");
    const { packets } = ffprobe(bytes);
    for (const step of [1, 7, bytes.length]) {
      const units = await Array.fromAsync(accessUnits(inChunks(bytes, step), codec));
      assertEquals(Buffer.concat(units.map(({ data }) => data)), bytes);
      // FFmpeg leaves the first zero of a long HEVC start code with the packet before it.
      assertEquals(units.map(({ data }, at) => Math.abs(data.length - packets[at].size) <= 1), Array(8).fill(true));
      assertEquals(units.map(({ keyFrame }) => keyFrame), packets.map(({ flags }) => flags.startsWith("K")));
    }
  });

  test(`${codec} in MP4 fragments of one frame plays from any key frame`, async () => {
    const bytes = encoded(codec, "bframes=0:keyint=4:open-gop=0");
    const joiner = new AccessUnitJoiner(codec);
    const units = (await Array.fromAsync(accessUnits([bytes], codec))).map(({ data }) => joiner.push(data));
    const muxer = await Mp4Muxer.create(units[0].data, describeFormat({ fourcc: codec, width: 128, height: 128 }));
    const expected = codec === "H264" ? /^video\/mp4; codecs="avc1\.64000b"$/ : /codecs="hvc1\.1\.6\.L30\.90"$/;
    assertMatch(muxer.mimeType, expected);
    // Past 2^32 ticks, as after 13 hours.
    const start = 50_000e6;
    const fragments = units.map((unit, n) => muxer.fragment([{ ...unit, time: start + n * 4e4, duration: 4e4 }]));
    const late = join(muxer.header, ...fragments.slice(4));
    assertEquals(checksums(late), checksums(bytes).slice(4));
    assertEquals(ffprobe(late).packets.map(({ pts_time }) => +pts_time), [50000.16, 50000.2, 50000.24, 50000.28]);
  });
}

test("headers that come once, or alone, are put before every key frame, after its delimiter", () => {
  const joiner = new AccessUnitJoiner("H264");
  const newer = nal(0x68, 3);
  const results = [IDR, SPS, PPS, SLICE, IDR, SLICE, join(AUD, IDR), newer, SLICE, IDR].map((bytes) =>
    joiner.push(bytes)
  );
  assertEquals(results.map((unit) => unit && [Buffer.from(unit.data), unit.keyFrame]), [
    ...Array(4).fill(undefined),
    [join(SPS, PPS, IDR), true],
    [SLICE, false],
    [join(AUD, SPS, PPS, IDR), true],
    undefined,
    [join(SPS, newer, SLICE), false],
    [join(SPS, newer, IDR), true],
  ]);
  assertEquals(joiner.skipped, 2);
});

test("what is not H.264 or HEVC is refused", async () => {
  assertThrows(() => inspectAccessUnit(IDR, "MJPG"), TypeError, `not "MJPG"`);
  assertEquals(inspectAccessUnit(new Uint8Array(0), "H264").hasPicture, false);
  const format = describeFormat({ fourcc: "H264", width: 64, height: 48 });
  for (const bytes of [IDR, join(SPS, SPS, IDR)]) {
    await assertRejects(() => Mp4Muxer.create(bytes, format), TypeError, "parameter sets");
  }
});
