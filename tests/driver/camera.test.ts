import { Buffer } from "node:buffer";
import { test } from "node:test";
import { openVirtual } from "../../driver/registry.ts";
import * as abi from "../../ffi/abi/mod.ts";
import { decodeJpeg, toRgba } from "../../image/jpeg.ts";
import { open } from "../../mod.ts";
import {
  assert,
  assertAlmostEquals,
  assertEquals,
  assertLess,
  assertNotEquals,
  assertRejects,
} from "../support/assert.ts";
import { Client, fresh, take } from "./support.ts";

const SIZE = { width: 256, height: 200 };
const unpaced = (query = "") => open(fresh("camera", `paced=false&${query}`));

/** Red, green and blue at a place that is given in fractions of the picture. */
function colourAt(frame, x, y) {
  const { data, width, height } = toRgba(frame.format.fourcc === "MJPG" ? decodeJpeg(frame.data) : frame);
  const at = 4 * (Math.floor(y * height) * width + Math.floor(x * width));
  return [...data.subarray(at, at + 3)];
}

function assertColour(actual, expected) {
  expected.forEach((level, index) => assertAlmostEquals(actual[index], level, 6, `${actual} is not near ${expected}`));
}

function counterOf(frame) {
  let number = 0;
  for (let bit = 0; bit < 32; bit++) number = 2 * number + Number(colourAt(frame, (bit + 0.5) / 32, 0.98)[1] > 128);
  return number;
}

test("every format shows the same colours and the frame's number, padded or not", async () => {
  for (const query of ["", "multiplanar&padding=24"]) {
    using camera = await unpaced(query);
    for (const format of ["YUYV", "NV12", "RGB3", "GREY", "MJPG", ...query ? ["NM12"] : []]) {
      const frame = (await take(camera, 6, { format, ...SIZE }))[5];
      assertEquals([frame.format.fourcc, counterOf(frame)], [format, 5]);
      assertColour(colourAt(frame, 5.5 / 7, 0.3), format === "GREY" ? [57, 57, 57] : [191, 0, 0]);
      if (format === "GREY") assertEquals(frame.planes[0].stride, query ? 280 : 256);
    }
  }
});

test("every byte of a picture is drawn, at odd, tiny and huge sizes", async () => {
  using camera = await unpaced();
  camera.controls.set("horizontal_flip", true);
  for (const [format, width, height] of [["RGB3", 17, 17], ["NV12", 18, 50], ["YUYV", 334, 17], ["GREY", 7680, 4320]]) {
    const [first, second] = [0x55, 0xaa].map((scribble) => {
      using stream = camera.capture({ format, width, height, buffers: 1, match: "exact" });
      const scribbled = stream.readSync();
      scribbled.data.fill(scribble);
      scribbled.release();
      using frame = stream.readSync();
      return frame.data.slice();
    });
    assertEquals(
      [first.length >= width * height, Buffer.compare(first, second)],
      [true, 0],
      `${format} ${width}x${height}`,
    );
  }
});

test("the picture moves, and is the same in every run", async () => {
  using first = await unpaced(), second = await unpaced();
  const [a, b] = [await take(first, 2, SIZE), await take(second, 2, SIZE)].map((frames) =>
    frames.map(({ data }) => data)
  );
  assertEquals(a, b);
  assertNotEquals(a[0].subarray(0, 50_000), a[1].subarray(0, 50_000));
});

test("the sensor's controls change the picture", async () => {
  const cases = [
    [{ brightness: 160 }, [223, 32, 32]],
    [{ contrast: 0 }, [128, 128, 128]],
    [{ saturation: 0 }, [57, 57, 57]],
    [{ hue: 180 }, [0, 114, 114]],
    [{ horizontal_flip: true }, [191, 191, 0]],
    [{ vertical_flip: true }, [16, 20, 28]],
    [{ test_pattern: 3 }, [128, 128, 128]],
    [{ exposure_time_absolute: 34 }, [191, 0, 0]],
    [{ auto_exposure: 1, exposure_time_absolute: 34 }, [96, 0, 0]],
  ];
  for (const [controls, expected] of cases) {
    using camera = await unpaced();
    camera.controls.set(controls);
    const [frame] = await take(camera, 1, { format: "RGB3", ...SIZE });
    assertColour(colourAt(frame, 0.82, 0.28), expected);
  }
});

test("the quality control changes the size of MJPG frames, which are valid even with drawing off", async () => {
  using camera = await unpaced("draw=false");
  const sizes: number[] = [];
  for (const quality of [10, 100]) {
    camera.controls.set("compression_quality", quality);
    const frames = await take(camera, 2, { format: "MJPG", ...SIZE });
    assertEquals(frames.map(counterOf), [0, 0]);
    sizes.push(frames[1].data.length);
  }
  assertLess(2 * sizes[0], sizes[1]);
});

test("each frame is announced by a frame-sync event", async () => {
  using client = await Client.open(fresh("camera", "paced=false&draw=false"));
  client.subscribe(abi.V4L2_EVENT_FRAME_SYNC);
  client.stream(3);
  assertEquals(client.events().map((event) => event.u.frame_sync.frame_sequence), [0, 1, 2]);
});

test("one path is one node, whatever the order of its options, and another path is another", async () => {
  const opened = await Promise.all(
    ["id=one&paced=false", "paced=false&id=one", "id=two"].map((q) => open(`virtual:camera?${q}`)),
  );
  opened[0].controls.set("hue", 9);
  assertEquals(opened.map(({ controls }) => controls.get("hue")), [9, 9, 0]);
  assert(opened[0].info.busInfo !== opened[2].info.busInfo);
  for (const camera of opened) camera.close();
});

test("a bad option is refused by name", async () => {
  const refused = (query, type, message) => assertRejects(() => openVirtual(`virtual:camera?${query}`), type, message);
  await refused("pace=false", TypeError, "no option \"pace\". Its options are paced");
  await refused("paced=maybe", TypeError, "\"paced\" must be true or false");
  await refused("drops=101", RangeError, "from 0 to 100");
  await refused("drops=", TypeError, "a whole number");
  await refused("fps=1&fps=2", TypeError, "twice");
  await refused("__proto__=1", TypeError, "no option");
});
