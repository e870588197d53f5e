// Two cameras as webcams of the real uvcvideo: the virtual one through `plug`, and the example driver through the command.
import { existsSync, readdirSync, readFileSync, readlinkSync, writeFileSync } from "node:fs";
import process from "node:process";
import { after, test } from "node:test";
import { open, V4l2Error } from "../../mod.ts";
import { projectRoot } from "../../tools/run.ts";
import { plug } from "../../uvc/mod.ts";
import { start, until } from "../cli/support.ts";
import { rig } from "../device/rig.ts";
import { assert, assertEquals, assertGreater, assertMatch, assertRejects } from "../support/assert.ts";
import { outputOf } from "../support/child.ts";
import { loadUsbModules } from "../support/machine.ts";
import { descriptors } from "../support/resources.ts";

const SMALL = { width: 160, height: 120, fps: 15 };
const FRAME_BYTES = 160 * 120 * 2;

loadUsbModules();
// On a busy host, a first frame can hold an emulated runtime up for longer than uvcvideo waits for a start.
const START_TIMEOUT = "/sys/module/uvcvideo/parameters/timeout";
const usualTimeout = readFileSync(START_TIMEOUT);
writeFileSync(START_TIMEOUT, "60000");
const command = start(["plug", "--driver", `${projectRoot}examples/driver.ts`]);
const camera = await open("virtual:camera");
camera.controls.set("test_pattern", "Color Bars");
const [captures, errors] = [[], []];
const webcam = await plug(camera, {
  onCapture: (format) => captures.push(format?.fourcc),
  onError: (e) => errors.push(e),
});
const ripples = (await until(() => command.output.stdout || command.output.stderr)).trim();
after(() => {
  writeFileSync(START_TIMEOUT, usualTimeout);
  command[Symbol.dispose]();
  return webcam.unplug();
});

const meanLuma = ({ data }) => data.reduce((sum, byte, at) => at % 2 ? sum : sum + byte, 0) / (data.length / 2);

test("the webcams have their cameras' names, formats, rates and standard controls, and capture nothing yet", async () => {
  await using node = await open(webcam.path);
  assertEquals([node.info.driver, node.info.card], ["uvcvideo", "Virtual Camera"]);
  const formats = await node.formatsAsync();
  assertEquals(formats.map(({ fourcc }) => fourcc), ["YUYV", "NV12", "GREY", "MJPG"]);
  const ratesOf = ({ rates }) => rates.map(({ fps }) => fps.toFixed(2));
  assertEquals(ratesOf(formats[0].sizes[0]), ratesOf(camera.formats()[0].sizes[0]));
  const outline = ({ name, min, max, default: initial, value, items }) => [name, min, max, initial, value, items];
  const listed = await node.controls.listAsync();
  assertEquals(listed.map(({ name }) => name).sort(), [...webcam.controls].sort());
  assertEquals(listed.length, 6);
  assertEquals(listed.map(outline), listed.map(({ name }) => outline(camera.controls.describe(name))));
  assertEquals(captures, []);

  await using other = await open(ripples);
  const offered = (await other.formatsAsync()).map(({ fourcc, sizes }) => [fourcc, sizes.map(({ width }) => width)]);
  assertEquals([other.info.card, offered], ["Ripple Camera", [["GREY", [320, 160]], ["YUYV", [320, 160]]]]);
});

test("MJPEG and raw frames arrive byte for byte, and the camera is free in between", async () => {
  await using node = await open(webcam.path);
  for (const format of ["MJPG", "NV12"]) {
    const { data } = await camera.snapshot({ ...SMALL, format });
    assertEquals((await node.snapshot({ ...SMALL, format, warmup: 1 })).data, data);
  }
  assertEquals(captures.splice(0), ["MJPG", undefined, "NV12", undefined]);
});

test("a control that is set on the webcam changes the picture", async () => {
  for (const path of [webcam.path, ripples]) {
    await using node = await open(path);
    const { min, max } = await node.controls.describeAsync("brightness");
    const lumas = [];
    for (const brightness of [min, max]) {
      await node.controls.setAsync("brightness", brightness);
      lumas.push(meanLuma(await node.snapshot({ ...SMALL, format: "YUYV" })));
    }
    await node.controls.resetAsync("brightness");
    assertGreater(lumas[1], lumas[0] + 60);
  }
});

test("v4l2-ctl and ffmpeg stream from both", async () => {
  const paths = [webcam.path, ripples];
  for (const path of paths) {
    const file = `/tmp/plugged-${process.pid}.yuv`;
    const format = ["-v", "width=160,height=120,pixelformat=YUYV", "-p", "15"];
    await outputOf(["v4l2-ctl", "-d", path, ...format, "--stream-mmap", "--stream-count=3", `--stream-to=${file}`]);
    const bytes = readFileSync(file);
    assertEquals(bytes.length, 3 * FRAME_BYTES);
    assertGreater(new Set(bytes.subarray(-320)).size, 6);
  }
  const input = ["-f", "v4l2", "-input_format", "yuyv422", "-video_size", "160x120", "-framerate", "1", "-i"];
  const inputs = paths.flatMap((path) => ["-probesize", "32", "-fpsprobesize", "0", ...input, path]);
  const output = ["-map", "0", "-map", "1", "-frames:v", "2", "-fps_mode", "passthrough", "-f", "framecrc", "-"];
  const sums = await outputOf(["ffmpeg", "-v", "error", ...inputs, ...output]);
  for (const stream of [0, 1]) assertMatch(sums, new RegExp(`^${stream},.* ${FRAME_BYTES}, 0x`, "m"));
});

test("a busy camera fails the start and is reported, and a closed one unplugs the webcam", async () => {
  await using node = await open(webcam.path);
  {
    await using other = await open("virtual:camera");
    await using _stream = await other.captureAsync({ ...SMALL, fps: 1 });
    await assertRejects(() => node.captureAsync(SMALL), V4l2Error);
    assertEquals(errors.map(({ code }) => code), ["EBUSY"]);
  }
  const stream = await node.captureAsync(SMALL);
  (await stream.read()).release();
  camera.close();
  assert(await webcam.unplugged instanceof Error);
  const readOn = async () => {
    for await (const _ of stream);
  };
  assertEquals((await assertRejects(readOn, V4l2Error)).code, "ENODEV");
  assert(!existsSync(webcam.path));
});

test("the command opens no network port, and its webcam leaves when it is killed", async () => {
  const pid = readdirSync("/proc").find((name) =>
    /^\d+$/.test(name) && existsSync(`/proc/${name}/exe`) && readFileSync(`/proc/${name}/cmdline`).includes("\0plug\0")
  );
  const sockets = readdirSync(`/proc/${pid}/fd`).flatMap((name) =>
    /^socket:\[(\d+)\]/.exec(readlinkSync(`/proc/${pid}/fd/${name}`))?.[1] ?? []
  );
  const local = readFileSync("/proc/net/unix", "utf8");
  assertGreater(sockets.length, 0);
  assertEquals(sockets.filter((inode) => !new RegExp(` ${inode}\\b`).test(local)), []);
  assertMatch(command.output.stderr, /Capturing 160x120 GREY at 30 fps\.\nStopped capturing\./);
  await command.stop("SIGKILL");
  await until(() => !existsSync(ripples));
});

test("twenty replugs leave descriptors level", async () => {
  using made = await rig();
  const levels = [];
  for (let round = 0; round <= 20; round++) {
    const { path, unplug, unplugged } = await plug(made.camera, { width: 32, height: 16 });
    {
      await using node = await open(path);
      // Some unplugs come in mid-stream.
      if (round % 5 === 0) assertEquals((await (await node.captureAsync()).read()).data.length, 32 * 16);
      await unplug();
    }
    assertEquals([await unplugged, existsSync(path)], [undefined, false]);
    levels.push(descriptors().size);
  }
  assertEquals(levels.at(-1), levels[0]);
});
