import { test } from "node:test";
import { open, openMedia, openSubdevice, V4l2Error } from "../../mod.ts";
import {
  assert,
  assertEquals,
  assertGreater,
  assertNotEquals,
  assertRejects,
  assertThrows,
} from "../support/assert.ts";
import { outputOf } from "../support/child.ts";
import { loopback, mediaNode, vimc, vividCapture } from "../support/machine.ts";
import { deviceResources } from "../support/resources.ts";

test("the topology agrees with media-ctl", async () => {
  using media = await openMedia(mediaNode(vimc()));
  assertEquals([media.info.driver, media.info.model, media.info.busInfo], ["vimc", "VIMC MDEV", "platform:vimc"]);
  const { entities, links } = media.topology();
  const theirs = (await outputOf(["media-ctl", "-d", media.info.path, "-p"])).split("- entity ").slice(1).map((
    text,
  ) => [
    ...text.match(/^(\d+): (.*) \(/).slice(1),
    /node name (.*)/.exec(text)[1],
    text.includes("V4L2 subdev"),
    [...text.matchAll(/pad(\d+): (\w+)/g)].map(([, index, direction]) => ({
      index: +index,
      direction: direction.toLowerCase(),
    })),
    [...text.matchAll(/-> "(.*)":(\d+) \[(.*)\]/g)]
      .map(([, entity, pad, flags]) => [{ entity, pad: +pad }, flags.includes("ENABLED"), flags.includes("IMMUTABLE")]),
  ]);
  const ours = entities.map(({ id, name, path, subdevice, pads }) => [
    ...[`${id}`, name, path, subdevice, pads],
    links.filter(({ source }) => source.entity === name).map((
      { sink, enabled, immutable },
    ) => [sink, enabled, immutable]),
  ]);
  assertEquals(ours.length, 11);
  assertEquals(ours, theirs);
  const functions = ["Sensor A", "Scaler", "Lens A", "Raw Capture 0"].map((name) => media.entity(name).function);
  assertEquals(functions, ["cam-sensor", "proc-video-scaler", "lens", "io-v4l"]);
});

test("a pipeline is linked, formatted and streamed with this library alone", async () => {
  const before = deviceResources();
  const camera = await open(vimc());
  const media = await camera.media();
  const small = { format: "RGB3", width: 80, height: 60 };
  assertThrows(() => camera.capture(small), V4l2Error, "media pipeline");
  media.resetLinks();
  assertThrows(() => camera.capture(small), V4l2Error, "media pipeline");

  media.link("Debayer B", { entity: "Scaler", pad: 0 });
  const [sensor, debayer, scaler] = ["Sensor B", "Debayer B", "Scaler"].map((name) => media.subdevice(name));
  const bayer = sensor.setFormat(0, { code: "SBGGR8_1X8", width: 160, height: 120 });
  assertEquals(bayer, { code: "SBGGR8_1X8", width: 160, height: 120 });
  // The sensor feeds this node as well, and every enabled link must match.
  using raw = await open(media.entity("Raw Capture 1").path);
  raw.setFormat({ format: "BA81", width: 160, height: 120 });
  raw.close();
  debayer.setFormat(0, bayer);
  scaler.setFormat(0, debayer.format(1));
  const whole = { left: 0, top: 0, width: 160, height: 120 };
  assertEquals(scaler.selection(0).set("crop", whole), scaler.selection(0).get("crop-bounds"));
  assertEquals(scaler.setFormat(1, { width: 80, height: 60 }), { code: "RGB888_1X24", width: 80, height: 60 });

  using events = sensor.events({ controls: ["test_pattern"] });
  sensor.controls.set({ test_pattern: "100% Red", show_information: "None" });
  assertEquals((await events.next()).value.name, "test_pattern");
  const stream = camera.capture(small);
  const centre = async () => [
    ...(await stream.snapshot({ warmup: 1 })).data.subarray(3 * (30 * 80 + 40)).subarray(0, 3),
  ];
  assertEquals((await centre()).map((value) => value > 128), [true, false, false]);
  sensor.controls.set("test_pattern", "100% Blue");
  assertEquals((await centre()).map((value) => value > 128), [false, false, true]);
  assertThrows(() => media.unlink("Debayer B", "Scaler"), V4l2Error, "while it streams");

  camera.close();
  assertEquals(assertThrows(() => sensor.format(0), V4l2Error).code, "EBADF");
  assertEquals(deviceResources(), before);
});

test("mistakes with links, pads and codes say what there is, and change nothing", async () => {
  using media = await openMedia(mediaNode(vimc()));
  assertThrows(() => media.subdevice("Sensor C"), RangeError, `It has "Sensor A", "Sensor B"`);
  assertThrows(() => media.subdevice("Raw Capture 0"), V4l2Error, `the video node ${vimc("Raw Capture 0")}`);
  assertThrows(() => media.link("Sensor A", "Scaler"), RangeError, `"Sensor A":0 -> "Debayer A":0`);
  assertThrows(() => media.unlink("Sensor A", "Debayer A"), V4l2Error, "is fixed");
  using debayer = await openSubdevice(vimc("Debayer A"));
  const format = debayer.format(0);
  assertThrows(() => debayer.setFormat(0, { code: "RGB888_1X24", width: 64 }), V4l2Error, "It lists SBGGR8_1X8");
  assertThrows(() => debayer.setFormat(0, { code: "YUYV" }), TypeError, "no media bus code");
  assertThrows(() => debayer.format(2), V4l2Error, "no pad 2");
  assertEquals(debayer.format(0), format);
  const offer = debayer.formats(0).find(({ code }) => code === format.code);
  assertGreater(offer.sizes[0].maxWidth, offer.sizes[0].minWidth);
});

test("each kind of node is refused by the other kinds' functions, which leave nothing open", async () => {
  const before = deviceResources();
  await assertRejects(() => openMedia(vimc()), V4l2Error, "no media controller");
  await assertRejects(() => openSubdevice(vimc()), V4l2Error, "no sub-device");
  await assertRejects(() => open(vimc("Scaler")), V4l2Error, "openSubdevice");
  assertEquals(deviceResources(), before);
  using plain = await open(loopback());
  await assertRejects(() => plain.media(), V4l2Error, "no media controller");
});

test("each of two devices with one parent has its own controller", async () => {
  using first = await open(vividCapture());
  using second = await open(vividCapture({ multiplanar: true }));
  const controllers = [await first.media(), await second.media()];
  assertNotEquals(controllers[0].info.path, controllers[1].info.path);
  assert(controllers[1].topology().entities.some(({ path }) => path === second.info.path));
});

test("an abort fails a sub-device's eventsAsync at once, ahead of the calls before it", async () => {
  await using media = await openMedia(mediaNode(vimc()));
  const sensor = await media.subdeviceAsync("Sensor A");
  const controller = new AbortController();
  const earlier = sensor.controls.listAsync();
  const events = sensor.eventsAsync({ signal: controller.signal });
  controller.abort(new SyntaxError("enough"));
  await assertRejects(() => Promise.race([earlier, events]), SyntaxError, "enough");
  assertGreater((await earlier).length, 0);
});
