import { Buffer } from "node:buffer";
import { test } from "node:test";
import { decodeJpeg, describeFormat, encodeJpeg, inspectJpeg, pictureOf } from "../../image/mod.ts";
import { fillText } from "../../server/encoding/text.ts";
import { assert, assertEquals, assertGreater, assertLess, assertNotEquals, assertRejects } from "../support/assert.ts";
import { ask, noisyJpeg, numbered, result, scriptedCamera, served, until, watch } from "./support.ts";

const SIZE = { width: 128, height: 64 };
const LEVELS = [30, 90, 160, 230];
/** Four quarters that tell every turn and flip apart. */
const QUARTERS = Uint8Array.from({ length: 128 * 64 }, (_, at) => LEVELS[(at >> 6 & 1) + 2 * (at >> 12)]);
const JPEG = Buffer.from(encodeJpeg(pictureOf(QUARTERS, describeFormat({ fourcc: "GREY", ...SIZE }))));

function cameraOf(fourcc, frameAt, offer = {}) {
  return scriptedCamera(frameAt, { node: { formats: [{ fourcc, sizes: [SIZE], rates: [60], ...offer }] } });
}

function greyOf(jpeg) {
  const { data, format: { width, height } } = decodeJpeg(jpeg, { format: "GREY", colorimetry: { range: "full" } });
  return { data, width, height, at: (x, y) => data[Math.floor(y * height) * width + Math.floor(x * width)] };
}

/** The size, and which of the camera's quarters is in each corner, in reading order. */
function layoutOf(jpeg) {
  const { width, height, at } = greyOf(jpeg);
  const corners = [[0.25, 0.25], [0.75, 0.25], [0.25, 0.75], [0.75, 0.75]].map(([x, y]) => at(x, y));
  return `${width}x${height} ${
    corners.map((level) => LEVELS.findIndex((each) => Math.abs(each - level) < 20)).join("")
  }`;
}

async function picturesOf(server) {
  using viewer = await watch(server);
  return { stream: (await viewer.next())[0].jpeg, snapshot: (await ask(server, "/snapshot")).bytes };
}

test("a camera with no controls is turned and flipped by the server, from JPEG and from raw frames", async () => {
  const cases = [
    [{ rotate: 90 }, "64x128 2031"],
    [{ rotate: 180 }, "128x64 3210"],
    [{ rotate: 270 }, "64x128 1302"],
    [{ flipHorizontal: true }, "128x64 1032"],
    [{ flipVertical: true }, "128x64 2301"],
    [{ rotate: 90, flipHorizontal: true }, "64x128 3120"],
  ];
  for (const [fourcc, frame] of [["MJPG", JPEG], ["GREY", QUARTERS]]) {
    using camera = cameraOf(fourcc, () => frame);
    for (const [index, [options, layout]] of cases.entries()) {
      await using server = await served({ device: camera.path, workers: index === 0 ? 1 : 0, ...options });
      const { stream, snapshot } = await picturesOf(server);
      assertEquals([layoutOf(stream), layoutOf(snapshot)], [layout, layout], JSON.stringify([fourcc, options]));
      assertEquals(server.logged.filter(({ level }) => level !== "info"), []);
    }
  }
});

test("the camera's own controls come first, and then its frames pass through untouched", async () => {
  using camera = cameraOf("MJPG", () => JPEG);
  const { controls } = camera.device;
  const flips = ["Horizontal Flip", "Vertical Flip"].map((name) => controls.boolean({ name, default: false }));
  const quality = controls.integer({ name: "Compression Quality", min: 1, max: 100, default: 90 });
  const cases = [
    [{}, [false, false, 90]],
    [{ rotate: 180 }, [true, true, 90]],
    [{ rotate: 180, flipVertical: true }, [true, false, 90]],
    [{ flipHorizontal: false, flipVertical: true, recompress: true, quality: 20 }, [false, true, 20]],
    [{ rotate: 0, streamWidth: 128, quality: 50 }, [false, true, 20]],
  ];
  for (const [options, values] of cases) {
    await using server = await served({ device: camera.path, ...options });
    assertEquals(await picturesOf(server), { stream: JPEG, snapshot: JPEG });
    assertEquals([...flips, quality].map(({ value }) => value), values);
    assertEquals((await result(server, "/status")).totals.encoded, 0);
  }
});

test("where the camera turns the picture and the server flips it, the flip still comes first", async () => {
  using camera = cameraOf("MJPG", () => JPEG);
  const rotate = camera.device.controls.integer({ name: "Rotate", min: 0, max: 270, step: 90, default: 0 });
  await using server = await served({ device: camera.path, rotate: 90, flipHorizontal: true, workers: 0 });
  assertEquals([layoutOf((await picturesOf(server)).stream), rotate.value], ["128x64 2301", 90]);
});

test("a smaller stream leaves snapshots at full size, and a JPEG camera's as they are", async () => {
  for (const [fourcc, frame] of [["MJPG", numbered(JPEG, 7)], ["GREY", QUARTERS]]) {
    using camera = cameraOf(fourcc, () => frame);
    await using server = await served({ device: camera.path, streamWidth: 64, streamHeight: 64 });
    const { stream, snapshot } = await picturesOf(server);
    assertEquals([layoutOf(stream), layoutOf(snapshot)], ["64x32 0123", "128x64 0123"]);
    if (fourcc === "MJPG") assertEquals(snapshot, frame);
  }
});

test("a JPEG camera with no quality control is encoded again, once for all, and a bad frame is only counted", async () => {
  const noisy = noisyJpeg(128, 64);
  // The frame is whole, but its header names a quantization table that it lacks.
  const undecodable = Buffer.from(noisy);
  undecodable[undecodable.indexOf(Buffer.from([0xff, 0xc0])) + 12] = 3;
  using camera = cameraOf("MJPG", (sequence) => sequence % 3 === 0 ? undecodable : noisy);
  await using server = await served({ device: camera.path, recompress: true, quality: 15, workers: 0 });
  using first = await watch(server);
  using _second = await watch(server);
  assertLess((await first.next(8))[0].jpeg.length, noisy.length / 2);
  const { captured, encoded, damaged, outages } = (await result(server, "/status")).totals;
  assert(encoded + damaged <= captured && damaged > 0 && outages === 0);
});

test("a line of text is drawn in the corner, and its time moves on", async () => {
  using camera = cameraOf("MJPG", () => JPEG);
  await using server = await served({ device: camera.path, text: "Café %T", workers: 0 });
  const { stream, snapshot } = await picturesOf(server);
  for (const { data } of [stream, snapshot].map(greyOf)) {
    const line = [...data.subarray(0, 128 * 10)].filter((_, at) => at % 128 < 64);
    assertGreater(line.filter((level) => level > 200).length, 80);
    assert(data.subarray(128 * 16, 128 * 16 + 56).every((level) => Math.abs(level - LEVELS[0]) < 8));
  }
  await until(async () => !(await ask(server, "/snapshot")).bytes.equals(snapshot));
  assertEquals(
    fillText("%F %T %d.%m.%y 5%% Café", new Date(2031, 1, 3, 4, 5, 6)),
    "2031-02-03 04:05:06 03.02.31 5% Cafe",
  );
  for (const text of ["%Q", "100%", "玄関", "a\nb", ""]) {
    await assertRejects(() => served({ text }), TypeError, "\"text\"");
  }
});

test("a thermal camera's narrow range can be stretched", async () => {
  const samples = Uint16Array.from(QUARTERS, (level) => 29315 + (level - 30) * 8);
  using camera = cameraOf("Y16", () => new Uint8Array(samples.buffer));
  const levelsWith = async (stretch) => {
    await using server = await served({ device: camera.path, stretch, workers: 0 });
    const { at } = greyOf((await ask(server, "/snapshot")).bytes);
    return [at(0.25, 0.25), at(0.75, 0.75)].map((level) => Math.round(level / 32));
  };
  assertEquals(await levelsWith(undefined), [4, 4]);
  assertEquals(await levelsWith(true), [0, 8]);
  assertEquals(await levelsWith({ low: 29315, high: 29315 + 3200 }), [0, 4]);
  await assertRejects(() => served({ stretch: { low: 5, high: 5 } }), TypeError, "\"stretch\"");
});

test("a camera that offers only Bayer gives a picture", async () => {
  const red = new Uint8Array(new Uint16Array(128 * 64).map((_, at) => (at & 0x81) === 0 ? 1023 : 0).buffer);
  using camera = cameraOf("RG10", () => red);
  await using server = await served({ device: camera.path });
  const pixel = decodeJpeg((await ask(server, "/snapshot")).bytes).data.subarray(4 * (32 * 128 + 64));
  assertEquals([...pixel.subarray(0, 3)].map((level) => level > 128), [true, false, false]);
});

test("interlaced frames lose their combing, and lone fields get their height back", async () => {
  const combed = QUARTERS.map((_, at) => at >> 7 & 1 ? 230 : 30);
  const pictureWith = async (field, options) => {
    using camera = cameraOf("GREY", () => combed.subarray(0, field === "alternate" ? 128 * 32 : undefined), {
      fields: [field],
    });
    await using server = await served({ device: camera.path, quality: 95, ...options });
    const { data, height } = greyOf((await ask(server, "/snapshot")).bytes);
    return { height, combing: Math.abs(data[128 * 10] - data[128 * 11]) > 150 };
  };
  assertEquals(await pictureWith("interlaced", { workers: 0 }), { height: 64, combing: false });
  assertEquals(await pictureWith("interlaced", { workers: 0, deinterlace: false }), { height: 64, combing: true });
  assertEquals(await pictureWith("alternate"), { height: 64, combing: false });
});

test("red and blue can be swapped", async () => {
  using camera = cameraOf("RGB3", () => new Uint8Array(128 * 64 * 3).map((_, at) => at % 3 === 0 ? 255 : 0));
  for (const workers of [0, 1]) {
    await using server = await served({ device: camera.path, swapRgb: true, workers });
    const { data } = decodeJpeg((await ask(server, "/snapshot")).bytes);
    assertEquals([...data.subarray(0, 3)].map((level) => level > 128), [false, false, true]);
  }
});

test("cut-off JPEG frames are passed on only if that is allowed", async () => {
  const cut = JPEG.subarray(0, -8);
  using camera = cameraOf("MJPG", (sequence) => sequence % 2 ? cut : JPEG);
  for (const allowTruncated of [false, true]) {
    await using server = await served({ device: camera.path, allowTruncated });
    using viewer = await watch(server);
    await viewer.next(4);
    if (allowTruncated) await until(() => viewer.parts.some(({ jpeg }) => jpeg.length === cut.length + 2));
    else assert(viewer.parts.every(({ jpeg }) => jpeg.equals(JPEG)));
    for (const { jpeg } of viewer.parts) assertNotEquals(inspectJpeg(jpeg), undefined);
  }
});
