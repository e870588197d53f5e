import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { open } from "../../mod.ts";
import { assert, assertEquals, assertLess, assertMatch } from "../support/assert.ts";
import { SMALL } from "../support/cameras.ts";
import { outputOf } from "../support/child.ts";
import { vicodecDecoder, vim2m, vividCapture } from "../support/machine.ts";
import { plugWebcam } from "../support/webcam.ts";
import { assertFailure, jsonOfEach, probe, scratch, shell, start, until, v4l2 } from "./support.ts";

const CAMERA = ["-r", "320x180", "-f", "30", "-m", "YUYV"];

test("list tells cameras from codecs, with their stable paths and USB identity", async () => {
  await using webcam = await plugWebcam({ serial: "A1" });
  const { stdout } = await v4l2("list");
  assertMatch(stdout, RegExp(`^${vividCapture()} +camera +vivid .*\\n {2}/dev/v4l/by-`, "m"));
  assertMatch(stdout, RegExp(`^${vim2m()} +mem2mem +vim2m`, "m"));
  assertMatch(
    stdout,
    RegExp(`^${webcam.path} +camera .*(\\n  /dev.*)*\\n  USB 1209:0001 .*Test Webcam \\(serial A1\\)$`, "m"),
  );
});

test("Ctrl-C is acted on while a webcam is slow to start", async () => {
  await using webcam = await plugWebcam();
  using folder = scratch();
  const commit = await webcam.hold("commit");
  using child = start(["record", webcam.path, folder.file("clip.mkv")]);
  await commit.arrived;
  assertEquals(readdirSync(folder.path).length, 1);
  const ended = child.stop("SIGINT");
  await until(() => readdirSync(folder.path).length === 0);
  await commit.release();
  assertEquals(await ended, { code: null, signal: "SIGINT", stdout: "", stderr: "" });
});

test("with no device named, controls of every type are set on the first camera, busy as it is", async () => {
  using camera = await open(vividCapture());
  using _stream = camera.capture(SMALL);
  const settings =
    "brightness=7 integer_64_bits=9007199254740993 string=abc bitmask=0x80000000 menu=menu_item_4 button";
  const { code, stdout, stderr } = await v4l2("controls", "set", ...settings.split(" "));
  assertEquals({ code, stderr }, { code: 0, stderr: "" });
  assertMatch(stdout, /^integer_64_bits=9007199254740993\nstring=abc\nbitmask=0x80000000\nmenu=4$/m);
  const values = ["brightness", "integer_64_bits", "string"].map((name) => camera.controls.get(name));
  assertEquals(values, [7, 9007199254740993n, "abc"]);
  camera.controls.reset("brightness");
});

test("a recording goes through the machine's encoder, its decoder and a scaler", async () => {
  using folder = scratch();
  const [coded, decoded, flipped] = ["clip.fwht", "clip.y4m", "flipped.y4m"].map(folder.file);
  const [recording, decoding] = await jsonOfEach(
    ["record", "-r", "640x360", "-f", "30", "-n", "3", coded],
    ["convert", coded, decoded],
    ["convert", vim2m(), "--control", "vertical_flip=1", decoded, flipped],
  );
  assertEquals([recording.frames, decoding.device, decoding.frames], [3, vicodecDecoder(), 3]);
  assertMatch(await probe(flipped), /^rawvideo 640x360 \w+ 3$/);

  const firstLuma = (path) => readFileSync(path).subarray(readFileSync(path).indexOf("FRAME\n") + 6);
  const [before, after] = [decoded, flipped].map(firstLuma);
  const difference = (row) =>
    before.subarray(0, 640 * 360).reduce(
      (sum, value, at) => sum + Math.abs(value - after[row(Math.floor(at / 640)) * 640 + at % 640]),
      0,
    );
  assertLess(difference((row) => 359 - row), difference((row) => row));
  assert(before[640 * 200 + 20] > before[640 * 200 + 620] + 100, "the colour bars run from white to black");
});

test("a disk that fills up costs neither the old file nor the frames so far", async () => {
  using folder = scratch();
  await outputOf(["mount", "-t", "tmpfs", "-o", "size=300k", "small", folder.path]);
  try {
    writeFileSync(folder.file("clip.y4m"), "precious");
    const result = await shell(
      `v4l2 record ${vividCapture({ multiplanar: true })} ${CAMERA.join(" ")} clip.y4m`,
      folder.path,
    );
    assertFailure(result, 7, /the disk is full\. Kept 2 frames in /);
    assertEquals(readFileSync(folder.file("clip.y4m"), "utf8"), "precious");
    const kept = readFileSync(/ in (.*)/.exec(result.stderr)[1]);
    assertEquals(kept.length - kept.indexOf("FRAME"), 2 * (6 + 320 * 180 * 2));
  } finally {
    await outputOf(["umount", folder.path]);
  }
});
