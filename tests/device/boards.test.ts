// Receivers and media pipelines on boards, on mocks of their drivers. pipeline.kernel.ts has the kernel's own vimc.
import { test } from "node:test";
import * as abi from "../../ffi/abi/mod.ts";
import { EAGAIN, EINVAL } from "../../ffi/errno.ts";
import { fourccCode } from "../../image/mod.ts";
import { open, V4l2Error } from "../../mod.ts";
import { assertEquals, assertRejects, assertStringIncludes, assertThrows } from "../support/assert.ts";
import { openWith } from "./internals.ts";
import { plug, rig } from "./rig.ts";
import { plugBoard, timing } from "./rp1_cfe.ts";

const shapeOf = ({ fourcc, width, height, fps }) => [fourcc, width, height, fps && Number(fps.toFixed(2))];

function hdmiBoard(options?) {
  const board = plugBoard("tc358743", options);
  board.camera.edid.set("720p");
  board.signal = timing(1280, 720, 60);
  return board;
}

test("rp1-cfe: a start with no pipeline names the link, and the two cures", () => {
  using board = plugBoard("sensor");
  const { code, message } = assertThrows(
    () => board.camera.capture(),
    V4l2Error,
    `"csi2":4 -> "rp1-cfe-csi2_ch0":0 is disabled`,
  );
  assertEquals(code, "EINVAL");
  for (const cure of ["--pipeline", "libcamerify"]) assertStringIncludes(message, cure);
  board.links[1].flags = abi.MEDIA_LNK_FL_ENABLED;
  assertThrows(
    () => board.camera.capture(),
    V4l2Error,
    `"csi2":4 -> "rp1-cfe-csi2_ch0":0 carries SRGGB10_1X10 at 640x480, but its sink has RGB3`,
  );
});

test("tc358743 on rp1-cfe: a snapshot follows the timings on the sub-device, and has their rate", async () => {
  using board = hdmiBoard();
  const { camera, links, opened } = board;
  assertEquals(shapeOf((await camera.snapshot({ format: "UYVY" })).format), ["UYVY", 1280, 720, 60]);
  assertEquals([camera.timings.current().name, camera.currentFormat().fps], ["1280x720p60", 60]);
  assertEquals(links.map(({ flags }) => flags & 1), [1, 1, 0], "rp1-cfe waits for every linked node to stream");
  const route = camera.pipeline().map((
    { source, sourceFormat, sinkFormat },
  ) => [source.entity, sourceFormat.code, sinkFormat?.width]);
  assertEquals(route, [["receiver", "UYVY8_1X16", 1280], ["csi2", "UYVY8_1X16", undefined]]);
  camera.close();
  assertEquals(opened.size, 0);
});

test("tc358743 on rp1-cfe: a reconnecting stream waits for a signal, and follows the sub-device's source change", async () => {
  using board = plugBoard("tc358743");
  board.signal = timing(320, 240, 50);
  await using stream = await board.camera.captureAsync({ pipeline: true, reconnect: true });
  assertEquals(stream.interruption.code, "ENOLINK");
  await board.camera.edid.setAsync("1080p");
  assertEquals(shapeOf((await stream.snapshot()).format), ["RGB3", 320, 240, 50]);
  board.change(timing(160, 120, 25));
  assertEquals(shapeOf((await stream.snapshot()).format), ["RGB3", 160, 120, 25]);
});

test("timings that the user selected are kept, and followSource decides otherwise", async () => {
  using board = hdmiBoard();
  const { camera } = board;
  const widthWith = async (options) => (await camera.snapshot({ pipeline: true, ...options })).format.width;
  assertEquals(await widthWith({ followSource: false }), 640);
  camera.timings.select("1280x720p60");
  board.signal = timing(320, 240, 50);
  assertEquals([await widthWith({}), await widthWith({ followSource: true })], [1280, 320]);
  board.signal = undefined;
  await assertRejects(() => widthWith({ followSource: true }), V4l2Error, "no signal");
});

test("a pipeline that cannot agree names the link, and leaves links and pads as they were", () => {
  using board = hdmiBoard({ widest: 1024 });
  const state = () => structuredClone([board.links, board.pads]);
  const before = state();
  const words =
    `"receiver":0 -> "csi2":0 carries RGB888_1X24 at 1280x720, but its sink takes only RGB888_1X24 at 1024x720`;
  assertEquals(assertThrows(() => board.camera.setUpPipeline(), V4l2Error, words).code, "EPIPE");
  assertEquals(state(), before);
  board.signal = timing(320, 240, 50);
  assertThrows(
    () => board.camera.setUpPipeline({ format: "NV12" }),
    V4l2Error,
    "the node stores that as RGB3, not NV12",
  );
  assertThrows(
    () => board.camera.setUpPipeline({ width: 64, height: 48, match: "exact" }),
    V4l2Error,
    "64x48 was asked for",
  );
  assertThrows(() => board.camera.setUpPipeline({ source: "imx219" }), RangeError, `It has "receiver"`);
  assertEquals(state(), before);
});

test("adv7180 on rp1-cfe: a standard is chosen or detected through the video node", async () => {
  using board = plugBoard("adv7180");
  const { camera } = board;
  camera.standards.select("pal");
  assertEquals(shapeOf(camera.setUpPipeline()), ["UYVY", 720, 576, 25]);
  board.signal = abi.V4L2_STD_NTSC;
  assertEquals(shapeOf((await camera.snapshot({ followSource: true })).format), ["UYVY", 720, 480, 29.97]);
});

test("a sub-device has its own timings, EDID, standards and rate", async () => {
  using hdmi = hdmiBoard();
  const tc358743 = (await hdmi.camera.media()).subdevice("receiver");
  assertEquals([tc358743.timings.current().name, tc358743.timings.list().length], ["640x480p60", 1]);
  await tc358743.timings.selectAsync(tc358743.timings.detect());
  assertEquals([tc358743.format(0).height, tc358743.edid.get().length], [720, 256]);
  assertThrows(() => tc358743.edid.set(new Uint8Array(9 * 128)), V4l2Error, "holds 8 EDID blocks, not 9");
  tc358743.edid.set(new Uint8Array(0));
  assertThrows(() => tc358743.timings.detect(), V4l2Error, "no signal");

  using tv = plugBoard("adv7180");
  const adv7180 = (await tv.camera.media()).subdevice("receiver");
  tv.signal = abi.V4L2_STD_PAL_I;
  adv7180.standards.select(adv7180.standards.detect());
  assertEquals([adv7180.standards.current().name, adv7180.format(0).fps], ["PAL", 25]);

  using board = plugBoard("sensor");
  assertEquals((await board.camera.media()).subdevice("receiver").setFormat(0, { fps: 90 }).fps, 60);
  assertEquals(shapeOf(board.camera.setUpPipeline({ fps: 15 })), ["UYVY", 320, 240, 15]);
  assertThrows(
    () => board.camera.setUpPipeline({ fps: 90, match: "exact" }),
    V4l2Error,
    "does not grant 90 fps. It has 60",
  );
});

test("rk_hdmirx: a receiver without VIDIOC_G_PARM has the rate of its timings, and follows them", async () => {
  using made = await rig(() => ({
    formats: [{ fourcc: "GREY", sizes: [{ width: 640, height: 480 }, { width: 1920, height: 1080 }] }],
    inputs: [{ name: "HDMI", timings: ["640x480p59.94", "1920x1080p50"], detectTimings: () => "1920x1080p50" }],
    ioctls: { VIDIOC_G_PARM: null },
  }));
  assertEquals(made.camera.currentFormat().interval, { numerator: 1001, denominator: 60000 });
  assertEquals(shapeOf((await made.camera.snapshot()).format), ["GREY", 1920, 1080, 50]);
});

test("unicam: a mode that needs more lanes than are wired, and a silent pipeline, come with what helps", async () => {
  using plugged = plug(() => ({ ioctls: { VIDIOC_STREAMON: () => -EINVAL } }), { driver: "unicam" });
  using camera = await open(plugged.path);
  assertThrows(() => camera.capture(), V4l2Error, "more CSI-2 lanes than this connector has");

  // With a route for metadata, the image node starts and then waits for the metadata node.
  using silent = await rig(() => ({
    ioctls: {
      VIDIOC_QUERYCAP: (answer, { next }) => next() || void (answer.device_caps |= abi.V4L2_CAP_IO_MC),
      VIDIOC_DQBUF: () => -EAGAIN,
    },
  }));
  await assertRejects(
    () => silent.camera.capture().read({ timeout: 20 }),
    V4l2Error,
    "until every linked node streams",
  );
});

test("IPU6: a node with both video and metadata gives whichever is asked for", async () => {
  using made = await rig(() => ({
    ioctls: { VIDIOC_QUERYCAP: (answer, { next }) => next() || void (answer.device_caps |= abi.V4L2_CAP_META_CAPTURE) },
  }));
  const { V4L2_BUF_TYPE_META_CAPTURE: META_CAPTURE, V4L2_BUF_TYPE_VIDEO_CAPTURE: VIDEO_CAPTURE } = abi;
  const typeOffsets = new Map([
    ...[abi.VIDIOC_G_FMT, abi.VIDIOC_STREAMON, abi.VIDIOC_STREAMOFF].map((request) => [request, 0]),
    ...[abi.VIDIOC_REQBUFS, abi.VIDIOC_QUERYBUF, abi.VIDIOC_QBUF, abi.VIDIOC_DQBUF].map((request) => [request, 4]),
  ]);
  const types = new Set();
  using camera = openWith(made.path, (handle) => ({
    ioctl(request, argument) {
      if (request === abi.VIDIOC_REQBUFS) types.add(argument.type);
      // The one queue serves both types, as in the driver.
      const at = typeOffsets.get(request);
      if (at === undefined || argument.view.getUint32(at, true) !== META_CAPTURE) {
        return handle.ioctl(request, argument);
      }
      if (request === abi.VIDIOC_G_FMT) {
        return Object.assign(argument.fmt.meta, { dataformat: fourccCode("MET8"), buffersize: 128 }), 0;
      }
      argument.view.setUint32(at, VIDEO_CAPTURE, true);
      const result = handle.ioctl(request, argument);
      argument.view.setUint32(at, META_CAPTURE, true);
      return result;
    },
  }));
  {
    using records = camera.metadata();
    assertEquals([(await records.read()).format.fourcc, [...types]], ["MET8", [META_CAPTURE]]);
  }
  assertEquals((await camera.snapshot()).format.fourcc, "GREY");
});

test("a name of the same kind finds a format, and a field order is kept or refused", async () => {
  using camera = await open("virtual:camera?id=kinds&field=alternate");
  assertEquals(camera.setFormat({ format: "jpeg" }).fourcc, "MJPG");
  assertEquals(camera.setFormat({ format: "NM12" }).fourcc, "NV12");
  assertThrows(() => camera.setFormat({ field: "seq-bt" }), V4l2Error, "the field order seq-bt. It offers alternate");
});
