// From a device's formats, frames and controls to a webcam's.
import fc from "fast-check";
import { Buffer } from "node:buffer";
import { test } from "node:test";
import * as abi from "../../ffi/abi/mod.ts";
import { convert, describeFormat, formatSize, pictureOf } from "../../image/mod.ts";
import { describeCamera } from "../../uvc/function/descriptors.ts";
import { WIRE_FORMATS } from "../../uvc/function/formats.ts";
import { mapControls } from "../../uvc/source/controls.ts";
import { planOffers } from "../../uvc/source/offers.ts";
import { packerFor } from "../../uvc/source/packing.ts";
import { assert, assertAlmostEquals, assertEquals, assertRejects, assertThrows } from "../support/assert.ts";
import { notingCamera, SEEDED, splitDescriptors } from "./support.ts";

const discrete = (width, height, ...rates) => {
  return { kind: "discrete", width, height, rates: rates.map((fps) => ({ kind: "discrete", fps })) };
};
const range = (minWidth, maxWidth, stepWidth, rates = []) => {
  const [minHeight, maxHeight, stepHeight] = [minWidth, maxWidth, stepWidth];
  return { kind: "range", minWidth, maxWidth, stepWidth, minHeight, maxHeight, stepHeight, rates };
};
const summary = (offers) =>
  offers.map(({ fourcc, sizes }) =>
    `${fourcc}: ${sizes.map(({ width, height, source }) => `${width}x${height} ${source.format}`).join(", ")}`
  );

test("formats that UVC has are kept, and YUYV comes from the best raw format at each size", () => {
  const formats = [
    { fourcc: "GREY", sizes: [discrete(64, 48, 30), discrete(33, 21, 30)] },
    { fourcc: "RGB3", sizes: [discrete(64, 48, 30)] },
    { fourcc: "JPEG", sizes: [discrete(64, 48, 30), discrete(640, 480, 60, 29.97, 7.5)] },
    { fourcc: "NM12", sizes: [discrete(128, 96, 30)] },
    { fourcc: "FWHT", sizes: [discrete(256, 192, 30)] },
  ];
  const offers = planOffers(formats, { fourcc: "JPEG", width: 640, height: 480, fps: 30 });
  assertEquals(summary(offers), [
    "MJPG: 640x480 JPEG, 64x48 JPEG",
    "YUYV: 128x96 NM12, 32x21 GREY, 64x48 RGB3",
    "NV12: 128x96 NM12",
    "GREY: 64x48 GREY, 33x21 GREY",
  ]);
  const { intervals, defaultInterval } = offers[0].sizes[0];
  assertEquals([intervals, defaultInterval], [[166_667, 333_667, 1_333_333], 333_667]);
  assertEquals(planOffers(formats.slice(-1), { fourcc: "FWHT", width: 256, height: 192 }), []);
});

test("a range becomes the current and the usual sizes and rates within it, or the one size that is asked for", () => {
  const current = { fourcc: "YUYV", width: 400, height: 400, fps: 12 };
  const formats = [{ fourcc: "YUYV", sizes: [range(16, 640, 16, [{ kind: "range", minFps: 10, maxFps: 24 }])] }];
  const offers = planOffers(formats, current);
  assertEquals(summary(offers), ["YUYV: 400x400 YUYV, 320x240 YUYV, 640x480 YUYV"]);
  assertEquals(offers[0].sizes[0].intervals.map((interval) => Math.round(1e7 / interval)), [20, 15, 12, 10]);
  assertEquals(summary(planOffers(formats, current, { width: 48, height: 32 })), ["YUYV: 48x32 YUYV"]);
  assertEquals(planOffers(formats, current, { width: 50, height: 32 }), []);
  assertEquals(summary(planOffers([{ fourcc: "YUYV", sizes: [] }], current)), ["YUYV: 400x400 YUYV"]);
});

function assertDescribed(offers) {
  const configuration = describeCamera(notingCamera({ formats: offers, name: "é".repeat(300) })).get(0x200);
  const descriptors = splitDescriptors(configuration);
  assertEquals(descriptors[0].readUInt16LE(2), configuration.length);
  const streaming = descriptors.slice(descriptors.findLastIndex(([, type]) => type === 4)).filter((d) => d[1] === 0x24);
  assertEquals(streaming[0].readUInt16LE(4), streaming.reduce((sum, { length }) => sum + length, 0));
  const stated = streaming.filter((bytes) => [5, 7, 17].includes(bytes[2])).map((bytes) => ({
    width: bytes.readUInt16LE(5),
    height: bytes.readUInt16LE(7),
    intervals: Array.from({ length: bytes[bytes[2] === 17 ? 21 : 25] }, (_, at) => bytes.readUInt32LE(26 + 4 * at)),
  }));
  const offered = offers.flatMap(({ sizes }) => sizes);
  assertEquals(stated, offered.map(({ width, height, intervals }) => ({ width, height, intervals })));
  assert(offered.every(({ width, height, intervals }) => width * height * intervals[0] > 0));
}

test("whatever a device lists, the descriptors are well formed and state the offers", () => {
  const side = fc.oneof(fc.nat(2000), fc.nat(100_000));
  const rate = fc.double({ min: 1e-9, max: 1e9, noNaN: true });
  const sizes = fc.oneof(
    fc.tuple(side, side, fc.array(rate)).map(([width, height, rates]) => discrete(width, height, ...rates)),
    fc.tuple(side, side, fc.nat(16), rate).map(([least, more, step, maxFps]) =>
      range(least, least + more, step + 1, [{ kind: "range", minFps: 0, maxFps }])
    ),
  );
  const fourccs = [...WIRE_FORMATS.keys(), "RGB3", "JPEG", "ZZZZ"];
  const formats = fc.array(fc.record({ fourcc: fc.constantFrom(...fourccs), sizes: fc.array(sizes) }), {
    maxLength: 4,
  });
  const current = { fourcc: "MJPG", width: 641, height: 481 };
  fc.assert(fc.property(formats, (listed) => assertDescribed(planOffers(listed, current))), SEEDED);

  const rates = Array.from({ length: 64 }, (_, index) => index + 1);
  const most = Array.from({ length: 60 }, (_, index) => discrete(2 * index + 2, 2, ...rates));
  assertDescribed(planOffers(fourccs.map((fourcc) => ({ fourcc, sizes: most })), current));
});

function frameOf(options, fill) {
  const format = describeFormat({ width: 16, height: 8, ...options });
  const data = Uint8Array.from({ length: formatSize(format) }, (_, index) => fill[index % fill.length]);
  return { ...pictureOf(data, format), data };
}

test("a frame that suits is sent from its own memory, and any other is converted to what the descriptors state", () => {
  const pack = packerFor({ fourcc: "YUYV", width: 16, height: 8 });
  const plain = frameOf({ fourcc: "YUYV" }, [81, 90, 81, 240]);
  assert(pack(plain).buffer === plain.data.buffer);
  const red = frameOf({ fourcc: "RGB3" }, [255, 0, 0]);
  const others = [
    red,
    convert(red, { format: "YUYV", colorimetry: { range: "full" } }),
    convert(red, { format: "YUYV", colorimetry: { encoding: "bt709" } }),
    frameOf({ fourcc: "YUYV", stride: 64 }, [81, 90, 81, 240]),
    frameOf(
      { fourcc: "YUYV", field: "interlaced-tb" },
      [...Array(8).fill([81, 90, 81, 240]), ...Array(8).fill([9, 9, 9, 9])].flat(),
    ),
    frameOf({ fourcc: "YUYV", width: 32, height: 16 }, [81, 90, 81, 240]),
  ];
  for (const frame of others) {
    const packed = pack(frame);
    assertEquals(packed.length, plain.data.length);
    packed.forEach((byte, index) => assertAlmostEquals(byte, plain.data[index], 2));
  }
});

test("a compressed frame of another size, or too long for the host's buffer, is refused", () => {
  const pack = packerFor({ fourcc: "MJPG", width: 16, height: 8 });
  const frame = (width, length) => ({ format: { width, height: 8 }, data: new Uint8Array(length) });
  assertEquals(pack(frame(16, 700)).length, 700);
  assertThrows(() => pack(frame(32, 700)), RangeError, "32x8, not 16x8");
  assertThrows(() => pack(frame(16, 70_000)), RangeError, "more than");
});

/** The webcam's controls for a device that has these, and whose values are in `values`. */
function mapped(...listed) {
  const values = Object.fromEntries(listed.map(({ id, default: initial }) => [id, initial]));
  const controls = {
    getAsync: (id) => Promise.resolve(values[id]),
    setAsync: (changes) => Promise.resolve(void Object.assign(values, changes)),
  };
  const described = listed.map((control) => ({ type: "integer", step: 1, flags: [], ...control }));
  return { values, controls, list: mapControls(described, controls) };
}

test("any range of a control keeps its ends, and keeps its numbers if UVC's field can hold them", async () => {
  const fields = fc.constantFrom(
    [abi.V4L2_CID_BRIGHTNESS, -0x8000, 0x7fff],
    [abi.V4L2_CID_CONTRAST, 0, 0xffff],
    [abi.V4L2_CID_EXPOSURE_ABSOLUTE, 0, 2 ** 31 - 1],
  );
  const near = (most) => fc.oneof(fc.nat(300), fc.nat(most));
  await fc.assert(
    fc.asyncProperty(
      fields,
      fc.oneof(fc.nat(9), fc.integer({ min: -70_000, max: 70_000 })),
      near(1e6),
      fc.integer({ min: 1, max: 9 }),
      async ([id, least, most], min, steps, step) => {
        const max = min + steps * step;
        const { values, list: [control] } = mapped({ id, min, max, step, default: min });
        const numberIn = (bytes) => Buffer.from(bytes)[least < 0 ? "readIntLE" : "readUIntLE"](0, bytes.length);
        assert(numberIn(control.min) <= numberIn(control.max) && numberIn(control.step) > 0);
        for (const [bytes, value] of [[control.max, max], [control.min, min]]) {
          await control.set(bytes);
          assertEquals([values[id], await control.get()], [value, bytes]);
          if (min >= least && max <= most) assertEquals(numberIn(bytes), value);
        }
      },
    ),
    SEEDED,
  );
});

test("exposure modes become bits, a motion stands still by default, and what UVC lacks is left out", async () => {
  const { values, controls, list: [mode, speed, gain, ...rest] } = mapped(
    { id: abi.V4L2_CID_EXPOSURE_AUTO, type: "menu", min: 0, max: 3, default: 3, items: [{ index: 1 }, { index: 3 }] },
    { id: abi.V4L2_CID_TILT_SPEED, min: -20, max: 20, default: 20 },
    { id: abi.V4L2_CID_GAIN, min: 0, max: 9, default: 0, flags: ["read-only"] },
    { id: abi.V4L2_CID_HFLIP, type: "boolean", min: 0, max: 1, default: false },
    { id: abi.V4L2_CID_HUE, min: 0, max: 0, error: new Error("broken") },
  );
  assertEquals(
    [[...mode.step], [...mode.default], [...speed.default], gain.set, rest],
    [[9], [8], [0, 0, 0, 0], undefined, []],
  );
  await mode.set(Uint8Array.of(1));
  await speed.set(Uint8Array.of(1, 5, 0xff, 7));
  assertEquals([values[abi.V4L2_CID_EXPOSURE_AUTO], values[abi.V4L2_CID_TILT_SPEED]], [1, -7]);
  assertEquals([[...await speed.get()], abi.V4L2_CID_PAN_SPEED in values], [[0, 0, 0xff, 7], false]);
  controls.setAsync = () => Promise.reject(new RangeError("too much"));
  assertEquals((await assertRejects(() => mode.set(Uint8Array.of(2)))).code, 4);
});
