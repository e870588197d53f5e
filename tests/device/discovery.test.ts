import { test } from "node:test";
import { DriverDevice, ErrnoError, FrameSource, Port } from "../../driver/mod.ts";
import * as abi from "../../ffi/abi/mod.ts";
import { EACCES } from "../../ffi/errno.ts";
import { listDevices, open, V4l2Error, watchDevices } from "../../mod.ts";
import { assert, assertEquals, assertFalse, assertLess, assertRejects, assertThrows } from "../support/assert.ts";
import { descriptors } from "../support/resources.ts";
import { firstCamera } from "./internals.ts";
import { GREY, lookalikes, plug, rig } from "./rig.ts";

const denied = () => {
  throw new ErrnoError(EACCES);
};

test("virtual nodes are listed only on request, and one that cannot be opened is listed with the reason", async () => {
  using good = plug(undefined, { card: "Good", busInfo: "usb-9" });
  using locked = plug(() => ({ open: denied }));
  assertFalse((await listDevices()).some(({ path }) => path.startsWith("virtual:")));
  const listed = await listDevices({ virtual: true });
  const { card, driver, busInfo, kind, camera, error } = listed.find(({ path }) => path === good.path);
  assertEquals([card, driver, busInfo, kind, camera, error], ["Good", "rig", "usb-9", "capture", true, undefined]);
  assertEquals(listed.find(({ path }) => path === locked.path).error.code, "EACCES");
  await assertRejects(() => listDevices({ all: true }), TypeError, `no option "all"`);
});

test("an image processor's nodes are not taken for a camera, and a locked node is not taken for none", () => {
  using processor = new DriverDevice({ driver: "isp" });
  processor.registerNode({ name: "choice-in", ports: [new Port(processor, { direction: "output", formats: GREY })] });
  new FrameSource(processor, { name: "choice-out", formats: GREY, fill() {}, ioctls: { VIDIOC_ENUMINPUT: null } });
  const nodes = lookalikes("choice-");
  assertEquals(
    assertThrows(() => firstCamera(nodes), V4l2Error, "choice-out: shows only what is written").code,
    "ENOENT",
  );
  using _locked = plug(() => ({ name: "choice-locked", open: denied }));
  assertThrows(() => firstCamera(nodes), V4l2Error, "usermod");
  using camera = plug(() => ({ name: "choice-camera" }));
  assertEquals(firstCamera(nodes), camera.path);
});

test("a watcher gives what is there, then arrivals and departures, even of a node that is back at once", async () => {
  using present = plug(() => ({ name: "watched-a" }));
  using watcher = watchDevices({ virtual: true });
  const next = async () => {
    for (;;) {
      const { type, device } = (await watcher.next()).value;
      if (device.path.startsWith("virtual:watched-")) return `${type} ${device.path.at(-1)} ${device.card}`;
    }
  };
  assertEquals(await next(), "added a rig");
  const arrival = next();
  using _arrived = plug(() => ({ name: "watched-b" }));
  assertEquals(await arrival, "added b rig");
  present.device.unregister();
  using _back = plug(() => ({ name: "watched-a" }), { card: "new" });
  assertEquals([await next(), await next()], ["removed a rig", "added a new"]);
});

test("a watcher ends on abort or return while it waits, and leaves no descriptor", async () => {
  const watching = () => [...descriptors().values()].filter((name) => name.includes("inotify")).length;
  const before = watching();
  const drain = (watcher) => Array.fromAsync(watcher);
  const abort = new AbortController();
  const [aborted, left] = [watchDevices({ signal: abort.signal }), watchDevices()];
  const ends = [assertRejects(() => drain(aborted), Error, "enough"), drain(left)];
  await new Promise((resolve) => setTimeout(resolve, 20));
  assertEquals(watching(), before + 2);
  abort.abort(new Error("enough"));
  await left.return();
  await Promise.all(ends);
  assertEquals(watching(), before);
});

test("a driver that answers nothing but VIDIOC_QUERYCAP opens, and has empty lists", async () => {
  const others = Object.keys(abi).filter((name) => /^VIDIOC_(?!QUERYCAP|SUBDEV)/.test(name));
  using made = await rig(() => ({ ioctls: Object.fromEntries(others.map((name) => [name, null])) }));
  const { camera } = made;
  const { controls, inputs, outputs, standards, timings } = camera;
  assertEquals(
    [camera.formats(), ...[controls, inputs, outputs, standards, timings].map((part) => part.list())].flat(),
    [],
  );
  const answers = [inputs.current(), standards.current(), standards.detect(), timings.current(), timings.detect()];
  assertEquals([...answers, camera.edid.get(), camera.selection().get("crop")], Array(7).fill(undefined));
  assertThrows(() => camera.events(), V4l2Error, "sends no control or source-change or end-of-stream events");
  assertThrows(() => controls.get("gain"), TypeError, "none at all");
  assertThrows(() => camera.edid.set(new Uint8Array(128)), V4l2Error, "no EDID");
  await assertRejects(() => camera.media(), V4l2Error, "no media controller");
  assert((await listDevices({ virtual: true })).some(({ path, error }) => path === made.path && !error));
});

test("lists of formats, sizes, rates, inputs, standards and timings that never end are cut off", async () => {
  let calls = 0;
  const endless = (fill = (_entry) => {}) => (entry) => void (calls++, fill(entry));
  const ioctls = {
    VIDIOC_ENUM_FMT: endless((entry) => entry.pixelformat = abi.V4L2_PIX_FMT_GREY + entry.index % 2),
    VIDIOC_ENUM_FRAMESIZES: endless((entry) => {
      entry.type = abi.V4L2_FRMSIZE_TYPE_DISCRETE;
      Object.assign(entry.discrete, { width: 1 + entry.index % 8, height: 8 });
    }),
    VIDIOC_ENUM_FRAMEINTERVALS: endless((entry) => entry.type = abi.V4L2_FRMIVAL_TYPE_DISCRETE),
    VIDIOC_ENUMINPUT: endless(),
    VIDIOC_ENUMSTD: endless(),
    VIDIOC_ENUM_DV_TIMINGS: endless(),
  };
  using made = await rig(() => ({ ioctls }));
  const { inputs, standards, timings } = made.camera;
  assertEquals(made.camera.formats().map(({ sizes }) => sizes.length), [8, 8]);
  assertEquals([inputs, standards, timings].map((part) => part.list().length), [256, 256, 512]);
  assertLess(calls, 5000);
});

test("sizes up to 16376 square in steps of 1 stay one range", async () => {
  const range = { minWidth: 1, maxWidth: 16376, stepWidth: 1, minHeight: 1, maxHeight: 16376, stepHeight: 1 };
  using plugged = plug(() => ({
    formats: [{ fourcc: "GREY", sizes: { min: { width: 1, height: 1 }, max: { width: 16376, height: 16376 } } }],
  }));
  using camera = await open(plugged.path);
  assertEquals(camera.formats()[0].sizes, [{ kind: "range", ...range, rates: [] }]);
  assertEquals((await camera.snapshot({ width: 333, height: 77, match: "exact" })).data.length, 333 * 77);
});

test("a node that arrived locked is announced again once it opens", async () => {
  let locked = true;
  using late = plug(() => ({ open: () => void (locked && denied()) }));
  const seen = [];
  for await (const { type, device } of watchDevices({ virtual: true })) {
    if (device.path !== late.path) continue;
    if (seen.push([type, device.error?.code]) === 2) break;
    locked = false;
    plug().device.unregister();
  }
  assertEquals(seen, [["added", "EACCES"], ["changed", undefined]]);
});
