// A clone beside its original: v4l2-ctl reads the original from the kernel, and the clone through the bridge.
import { mkdtempSync, readFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { test } from "node:test";
import { cloneDevice } from "../../driver/mod.ts";
import { open } from "../../mod.ts";
import { startBridge } from "../../tools/bridge/bridge.ts";
import { outputOf as outputOnBridge } from "../bridge/support.ts";
import { assert, assertEquals, assertGreater, assertStringIncludes } from "../support/assert.ts";
import { outputOf } from "../support/child.ts";
import { reloadModule, runtime, vividCapture } from "../support/machine.ts";
import { numberOf, plugWebcam } from "../support/webcam.ts";
import { take } from "./support.ts";

const EVERYTHING = ["--all", "--list-formats-ext", "--list-ctrls-menus"];
const MORE = [
  "--list-inputs",
  "--list-standards",
  "--list-dv-timings",
  "--get-detected-standard",
  "--query-dv-timings",
];

const real = async (path, ...args) => String(await outputOf(["v4l2-ctl", "-d", path, ...args])).split("\n");
const bridged = async (bridge, ...args) =>
  String(await outputOnBridge(bridge, ["v4l2-ctl", "-d", bridge.paths[0], ...args])).split("\n");

async function cloneOf(device, options) {
  const folder = mkdtempSync(`${tmpdir()}/clone-`);
  assertEquals((await cloneDevice(device, folder, options)).warnings, []);
  return { folder, path: `virtual:clone?file=${folder}` };
}

/** Shows only the first lines that differ, since there are thousands. */
function assertSameLines(actual, expected) {
  const first = Math.max(0, expected.findIndex((line, index) => line !== actual[index]));
  assertEquals([actual.slice(first, first + 8), actual.length], [expected.slice(first, first + 8), expected.length]);
}

// This makes 20,000 ioctls under emulation, so each runtime takes one kind of vivid.
const multiplanar = runtime === "deno";

test(`v4l2-ctl prints the same for ${multiplanar ? "multi" : "single"}-planar vivid and its clone, on each input`, async () => {
  // With two instances, v4l2-ctl prints the media controller of the first for both.
  reloadModule("vivid", `n_devs=1 multiplanar=${multiplanar ? 2 : 1}`);
  const path = vividCapture();
  await using vivid = await open(path);
  const format = multiplanar ? "NM12" : "YUYV";
  // vivid sets some flags at its first change of input, and its automatic gain follows the clock.
  for (const input of [2, 3, 0]) vivid.inputs.select(input);
  vivid.controls.set({ gain_automatic: false, osd_text_mode: 2, brightness: 99, colorspace: 1 });
  vivid.setFormat({ format, width: 320, height: 180, fps: 30 });
  const [picture] = await take(vivid, 1);
  const before = await real(path, "--all");
  // vivid answers 10,000 ioctls at once. Under emulation, handing each to another thread would take far longer.
  vivid.ioctlAsync = (request, struct) => Promise.try(() => vivid.ioctl(request, struct));
  const clone = await cloneOf(vivid, { formats: [format, "GREY"], frames: 2 });
  const counter = (line) => line.includes("read_only_integer_32_bits") ? "counts frames" : line;
  assertSameLines((await real(path, "--all")).map(counter), before.map(counter));

  using bridge = await startBridge([clone.path]);
  await using copy = await open(clone.path);
  const [{ format: granted, planes }] = await take(copy, 1);
  assertEquals([granted, planes], [picture.format, picture.planes]);
  // The webcam, television, S-Video and HDMI inputs.
  for (const input of ["0", "1", "2", "3"]) {
    const args = ["-i", input, ...EVERYTHING, ...MORE];
    const theirs = await real(path, ...args);
    assertGreater(theirs.length, 500);
    assertSameLines(await bridged(bridge, ...args), theirs);
  }
});

test("v4l2-ctl prints the same for the webcam and its clone, which has its frames and refusals but no serial number", async () => {
  await using webcam = await plugWebcam({ fail: { "contrast GET_CUR": "not ready" } });
  const before = await real(webcam.path, ...EVERYTHING);
  await using original = await open(webcam.path);
  const clone = await cloneOf(original, { frames: 2 });
  using bridge = await startBridge([clone.path]);
  assertSameLines(await real(webcam.path, ...EVERYTHING), before);
  const serial = before.join("\n").match(/SN\d+/)[0];
  assertSameLines(await bridged(bridge, ...EVERYTHING), before.map((line) => line.replace(serial, "")));
  assert(!readFileSync(`${clone.folder}/clone.json`, "utf8").includes(serial));
  assertStringIncludes(before.join("\n"), "error 16 getting ctrl Contrast");

  await using copy = await open(clone.path);
  const numbers = (await take(copy, 2, { format: "MJPG", width: 160, height: 120 })).map(({ data }) => numberOf(data));
  assertGreater(numbers[1], numbers[0]);
});
