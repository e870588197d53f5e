import { writeFileSync } from "node:fs";
import { test } from "node:test";
import { assert, assertEquals, assertGreater, assertMatch, assertStringIncludes } from "../support/assert.ts";
import { runCommand } from "../support/child.ts";
import { scriptCommand } from "../support/machine.ts";
import { assertFailure, jsonOf, scratch, v4l2 } from "./support.ts";

test("virtual devices are listed only when asked for", async () => {
  const [plain, asked] = await Promise.all([jsonOf("list"), v4l2("list", "--virtual")]);
  assert(plain.every(({ path }) => path.startsWith("/dev/")));
  assertMatch(asked.stdout, /^DEVICE +KIND +NAME/);
  assertMatch(asked.stdout, /^virtual:camera +camera /m);
  assertMatch(asked.stdout, /^virtual:scaler +mem2mem /m);
});

test("info shows formats, sizes and both sides of a codec", async () => {
  const [camera, encoder] = await Promise.all([v4l2("info", "virtual:camera"), jsonOf("info", "virtual:encoder")]);
  assertMatch(camera.stdout, /^Capture formats \(now 640x480 YUYV at 30 fps\)\n {2}YUYV .*16x16 to 7680x4320/ms);
  assertEquals([encoder.kind, encoder.capture.formats[0].compressed], ["mem2mem", true]);
  assert(encoder.output.formats.some(({ fourcc }) => fourcc === "YUYV"));
});

test("controls are listed, read, and set by number, word, label or default", async () => {
  const settings = ["brightness=0x10", "vertical_flip=on", "exposure_auto=Manual Mode", "contrast=default"];
  const [listing, one, changed] = await Promise.all([
    v4l2("controls", "virtual:camera"),
    v4l2("controls", "virtual:camera", "get", "vertical_flip"),
    jsonOf("controls", "virtual:camera", ...settings),
  ]);
  const [, contrast] = /^ {2}contrast +(\d+) +\1 +\d+ to \d+$/m.exec(listing.stdout);
  assertStringIncludes(listing.stdout, "1: Manual Mode");
  assertEquals(one.stdout, "false\n");
  assertEquals(changed, { brightness: 16, vertical_flip: true, auto_exposure: 1, contrast: Number(contrast) });
});

test("a wrong control gets the nearest names, and a wrong value the range", async () => {
  const [name, value] = await Promise.all(
    ["brigthness=1", "brightness=99999"].map((word) => v4l2("controls", "virtual:camera", "set", word)),
  );
  assertFailure(name, 2, /brightness/);
  assertFailure(value, 2, /takes -?\d+ to \d+, not 99999/);
});

test("a device's names cannot control the terminal, in tables, errors or JSON", async () => {
  const run = (...args) => runCommand(scriptCommand(new URL("hostile_names.ts", import.meta.url), ...args));
  const results = await Promise.all([
    run("list", "--virtual"),
    run("info", "virtual:hostile"),
    run("controls", "virtual:hostile"),
    run("snapshot", "virtual:hostile", "-i", "other", "/dev/null"),
    run("info", "virtual:hostile", "--json"),
  ]);
  for (const { stdout, stderr } of results) {
    assertMatch(stdout + stderr, /\\(x|u00)1b\[2J/);
    assertMatch(stdout + stderr, /^[ -~\n]*$/);
  }
  assertEquals(JSON.parse(results[4].stdout).card, "card\x1b[2J\x9b\r\n\u202e");
});

test("--driver loads a driver, whose camera is then listed and is the default", async () => {
  using folder = scratch();
  const entry = JSON.stringify(new URL("../../driver/mod.ts", import.meta.url).href);
  const sources = {
    "mine #1.ts": `import { DriverDevice, FrameSource } from ${entry};
      export default function() {
        const formats = [{ fourcc: "GREY", sizes: [{ width: 4, height: 2 }], rates: [100] }];
        const device = new DriverDevice({ driver: "mine", card: "Mine" });
        new FrameSource(device, { name: "mine", formats, fill: ({ planes }) => void planes[0].data.fill(65) });
      }`,
    "idle.ts": "export {};",
    "broken.ts": `\nthrow new Error("no sensor");`,
  };
  const [mine, idle, broken] = Object.entries(sources).map(([name, text]) => {
    writeFileSync(folder.file(name), text);
    return folder.file(name);
  });
  const [listed, picture, ...failures] = await Promise.all([
    jsonOf("list", "--driver", mine),
    v4l2("snapshot", "--driver", mine, "--type", "raw"),
    ...[idle, broken, folder.file("absent.ts")].map((file) => v4l2("info", "--driver", file)),
  ]);
  assertEquals([listed.at(-1).path, picture.stdout], ["virtual:mine", "AAAAAAAA"]);
  assertFailure(failures[0], 2, /idle\.ts registered no device/);
  assertFailure(failures[1], 1, /broken\.ts failed at line 2: no sensor/);
  assertFailure(failures[2], 7, /absent\.ts: no such file/);
});

test("bench measures a camera and counts its lost frames", async () => {
  const result = await jsonOf("bench", "virtual:camera?paced=false&errors=30", "-r", "64x48", "-n", "100");
  assertEquals(
    [result.role, result.frames, result.formats],
    ["capture", 100, [{ format: "YUYV", width: 64, height: 48 }]],
  );
  assertGreater(result.errors, 0);
  const { fps, bytesPerSecond, intervalMs: { median, p99, max } } = result.steady;
  assertEquals(Math.round(bytesPerSecond / fps / 64), 48 * 2);
  assert(median > 0 && median <= p99 && p99 <= max);
});

test("bench feeds encoders, decoders, scalers and outputs", async () => {
  const works = { encoder: "encoder", decoder: "decoder", scaler: "converter", "loopback?side=output": "output" };
  await Promise.all(
    Object.entries(works).map(async ([name, role]) => {
      const { stdout, stderr } = await v4l2("bench", `virtual:${name}`, "-r", "64x48", "-n", "5");
      assertMatch(stdout + stderr, RegExp(`^Work +${role}, 64x48 .*^Frames +5 in .*^Rate +[\\d.]+ fps`, "ms"));
    }),
  );
});
