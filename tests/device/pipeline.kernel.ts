// Bringing up vimc's pipeline in one call, and vivid's signals, fields and rectangles.
import { test } from "node:test";
import { toRgba } from "../../image/mod.ts";
import { open, parseEdid, V4l2Error } from "../../mod.ts";
import { assertEquals, assertGreater, assertRejects, assertThrows } from "../support/assert.ts";
import { outputOf } from "../support/child.ts";
import { vimc, vividCapture } from "../support/machine.ts";
import { deviceResources } from "../support/resources.ts";

const SIZE = { width: 160, height: 120 };
const shapeOf = ({ fourcc, width, height }) => ({ format: fourcc, width, height });

function coloursAcross(frame) {
  const { data, width } = toRgba(frame);
  return new Set(new Uint32Array(data.slice(4 * width * 8, 4 * width * 9).buffer)).size;
}

test("from reset links, one call gives a picture from each of vimc's sources", async () => {
  const before = deviceResources();
  const camera = await open(vimc());
  const media = await camera.media();
  for (const [pipeline, format] of [[true, "BGR3"], ["Sensor B", "RGB3"]]) {
    await media.resetLinksAsync();
    const frame = await camera.snapshot({ pipeline, format, ...SIZE });
    assertEquals(shapeOf(frame.format), { format, ...SIZE });
    assertGreater(coloursAcross(frame), 6);
  }
  const route = await camera.pipelineAsync();
  assertEquals(route.map(({ source, enabled }) => [source.entity, enabled]), [
    ["Sensor B", true],
    ["Debayer B", true],
    ["Scaler", true],
  ]);
  // Another source takes over the scaler's sink from one that is linked.
  camera.setUpPipeline({ source: "Sensor A" });
  assertEquals(camera.pipeline()[0].source.entity, "Sensor A");
  assertGreater(coloursAcross(await camera.snapshot()), 6);
  await camera.closeAsync();
  assertEquals(deviceResources(), before);
});

test("a raw node's pipeline comes up although its sensor feeds a branch of another size", async () => {
  using camera = await open(vimc());
  using raw = await open((await camera.media()).entity("Raw Capture 0").path);
  const wanted = { format: "GRBG", width: 64, height: 48 };
  assertEquals(shapeOf((await raw.snapshot({ pipeline: true, ...wanted })).format), wanted);
});

test("the link that disagrees is named, by a failed start and by a failed set-up", async () => {
  using camera = await open(vimc());
  const media = await camera.media();
  camera.setUpPipeline({ source: "Sensor B", format: "RGB3", ...SIZE });
  const before = camera.pipeline();
  assertThrows(() => camera.setUpPipeline({ format: "BA81" }), V4l2Error, `"Scaler":1 -> "RGB/YUV Capture":0 carries`);
  assertEquals(camera.pipeline(), before);
  media.subdevice("Scaler").setFormat(0, { width: 80, height: 60 });
  camera.setFormat({ width: 80, height: 60 });
  const words = `"Debayer B":1 -> "Scaler":0 carries RGB888_1X24 at 160x120, but its sink has RGB888_1X24 at 80x60`;
  assertThrows(() => camera.capture(), V4l2Error, words);
});

test("a snapshot follows an HDMI signal, and an exact size fills its picture after a smaller one", async () => {
  using camera = await open(vividCapture());
  camera.inputs.select(3);
  camera.controls.set({ dv_timings_signal_mode: "Selected DV Timings", dv_timings: "720x576p50" });
  const { width, height, fps } = (await camera.snapshot({ format: "GREY" })).format;
  assertEquals([width, height, fps], [720, 576, 50]);
  camera.controls.set("dv_timings", "1280x720p60");
  await camera.snapshot({ width: 640, height: 360 });
  const exact = { width: 1280, height: 720, match: "exact" };
  assertEquals((await camera.snapshot(exact)).format.visible, { left: 0, top: 0, width: 1280, height: 720 });
  const chosen = camera.selection().set("compose", { left: 0, top: 0, width: 640, height: 360 });
  assertEquals(camera.setFormat({ width: 960, height: 540 }).visible, chosen);
  camera.controls.set("dv_timings", "720x576i25");
  await assertRejects(
    () => camera.snapshot({ followSource: true }),
    V4l2Error,
    "cannot take 720x576i50 (VIDIOC_S_DV_TIMINGS",
  );
  camera.controls.set("dv_timings_signal_mode", "No Signal");
  await assertRejects(() => camera.snapshot({ followSource: true }), V4l2Error, "no signal");
});

test("a built-in EDID reaches the receiver", async () => {
  using camera = await open(vividCapture());
  camera.inputs.select(3);
  await camera.edid.setAsync("720p");
  const theirs = await outputOf(["v4l2-ctl", "-d", camera.info.path, "--get-edid=pad=3"]);
  assertEquals(parseEdid(theirs), camera.edid.get());
  assertEquals(new TextDecoder().decode(camera.edid.get().subarray(95, 104)), "V4L2 720p");
});

test("at 1080i, formats and frames say which field they hold", async () => {
  using camera = await open(vividCapture({ multiplanar: true }));
  camera.inputs.select(3);
  camera.timings.select("1920x1080i50");
  using stream = camera.capture({ format: "GREY" });
  assertEquals([stream.format.field, stream.format.height, stream.format.fps], ["alternate", 540, 25]);
  const seen = new Set();
  for await (const frame of stream) if (seen.add(frame.copy().field).size === 2) break;
  assertEquals([...seen].sort(), ["bottom", "top"]);
});

test("a television's field order is kept when the format changes, and its pixels have their shape", async () => {
  using camera = await open(vividCapture({ multiplanar: true }));
  camera.inputs.select(2);
  camera.standards.select("PAL");
  const { field, pixelAspect } = camera.setFormat({ format: "YUYV", width: 720, height: 576 });
  assertEquals([field, pixelAspect], ["interlaced", { width: 59, height: 54 }]);
  assertEquals(camera.setFormat({ field: "top" }).height, 288);
  const kept = camera.setFormat({ format: "GREY" });
  assertEquals([kept.field, kept.height, kept.pixelAspect], ["top", 288, pixelAspect]);
  assertEquals((await camera.snapshot()).field, "top");
});
