// `plug` and the system: what it says when that is not ready, its tables as uvcvideo reads them, and a blocked thread.
import { execFileSync } from "node:child_process";
import { existsSync, readdirSync } from "node:fs";
import { test } from "node:test";
import * as abi from "../../ffi/abi/mod.ts";
import { openLibc } from "../../ffi/symbols.ts";
import { open, V4l2Error } from "../../mod.ts";
import { UvcFunction } from "../../uvc/function/function.ts";
import { plug } from "../../uvc/mod.ts";
import { Attachment } from "../../uvc/usbip/vhci.ts";
import { rig } from "../device/rig.ts";
import { assert, assertEquals, assertRejects, assertThrows } from "../support/assert.ts";
import { loadUsbModules } from "../support/machine.ts";
import { notingCamera } from "./support.ts";

const camera = await open("virtual:camera");
const refusal = async (words) => (await assertRejects(() => plug(camera), V4l2Error, words)).code;
const usbDevices = () => readdirSync("/sys/bus/usb/devices").filter((name) => /^\d+-[1-9]/.test(name));

test("each missing module is named, with the command that loads it", async () => {
  for (const name of ["uvcvideo", "vhci_hcd"].filter((name) => existsSync(`/sys/module/${name}`))) {
    execFileSync("/run/machine/busybox", ["rmmod", name]);
  }
  assertEquals(await refusal("vhci-hcd module is not loaded. Run `sudo modprobe -a vhci-hcd uvcvideo`"), "ENOENT");
  execFileSync("/run/machine/modules.sh", ["load", "vhci_hcd"]);
  assertEquals(await refusal("uvcvideo module is not loaded. Run `sudo modprobe"), "ENOENT");
  assertEquals(usbDevices(), []);
});

test("a user who is not root is told to use sudo", async () => {
  loadUsbModules();
  const { setfsuid } = openLibc({ setfsuid: [["u32"], "i32"] });
  setfsuid(65534);
  try {
    assertEquals(await refusal("Put `sudo"), "EACCES");
  } finally {
    setfsuid(0);
  }
});

test("an abort stops the plugging, or unplugs", async () => {
  const [early, late] = [new AbortController(), new AbortController()];
  const plugging = plug(camera, { signal: early.signal });
  setTimeout(() => early.abort(new Error("enough")));
  await assertRejects(() => plugging, Error, "enough");
  const webcam = await plug(camera, { signal: late.signal });
  late.abort();
  assertEquals([await webcam.unplugged, usbDevices()], [undefined, []]);
});

// dprint-ignore
const NUMBERS = [
  "BRIGHTNESS", "CONTRAST", "SATURATION", "HUE", "RED_BALANCE", "BLUE_BALANCE", "GAMMA", "GAIN", "SHARPNESS",
  "WHITE_BALANCE_TEMPERATURE", "BACKLIGHT_COMPENSATION", "EXPOSURE_ABSOLUTE", "PAN_ABSOLUTE", "TILT_ABSOLUTE",
  "FOCUS_ABSOLUTE", "ZOOM_ABSOLUTE", "ZOOM_CONTINUOUS", "IRIS_ABSOLUTE", "PAN_SPEED", "TILT_SPEED",
];
const SWITCHES = ["AUTO_WHITE_BALANCE", "HUE_AUTO", "EXPOSURE_AUTO_PRIORITY", "FOCUS_AUTO", "PRIVACY"];
const MENUS = ["POWER_LINE_FREQUENCY", "EXPOSURE_AUTO"];
const idOf = (name) => abi[`V4L2_CID_${name}`];

test("uvcvideo knows every format and every control that a webcam can offer for what it is", async () => {
  const fourccs = ["YUYV", "UYVY", "NV12", "YU12", "YV12", "GREY", "Y16", "RGBP", "BGR3", "MJPG", "H264", "HEVC"];
  using made = await rig(({ controls }) => {
    const isSigned = (name) => /^(BRIGHTNESS|HUE|PAN_|TILT_)/.test(name);
    for (const name of NUMBERS) {
      controls.integer({ id: idOf(name), name, min: isSigned(name) ? -50 : 0, max: 50, default: 0 });
    }
    for (const name of SWITCHES) controls.boolean({ id: idOf(name), name });
    for (const name of MENUS) controls.menu({ id: idOf(name), name, items: ["a", "b", "c"] });
    return { formats: fourccs.map((fourcc) => ({ fourcc, sizes: [{ width: 16, height: 8 }], rates: [30] })) };
  });
  await using webcam = await plug(made.camera);
  await using node = await open(webcam.path);
  assertEquals((await node.formatsAsync()).map(({ fourcc }) => fourcc), fourccs);
  const values = Object.fromEntries([
    ...NUMBERS.map((name, index) => [idOf(name), /^(HUE|PAN_)/.test(name) ? -index : index + 1]),
    ...MENUS.map((name) => [idOf(name), 2]),
  ]);
  const valuesOn = (controls) => Object.fromEntries(Object.keys(values).map((id) => [id, controls.get(id)]));
  await node.controls.setAsync(values);
  assertEquals(valuesOn(made.camera.controls), values);
  for (const [index, name] of SWITCHES.entries()) {
    await node.controls.setAsync(idOf(name), true);
    assertEquals(SWITCHES.filter((name) => made.camera.controls.get(idOf(name))), SWITCHES.slice(0, index + 1));
  }
});

test("a thread that blocks on its own webcam is let go when the kernel unplugs that", async () => {
  const attachment = new Attachment(new UvcFunction(notingCamera()), { timeout: 3 });
  using node = await open((await attachment.videoNodes())[0]);
  assertThrows(() => node.controls.get("brightness"));
  assertEquals((await attachment.connection.ended).code, "ENODEV");
  await attachment.detach();
  assert(!existsSync(node.info.path));
});
