import fc from "fast-check";
import { Buffer } from "node:buffer";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { test } from "node:test";
import { REQUESTS } from "../../driver/ioctls/table.ts";
import { cloneDevice, EACCES, EINVAL, EIO, ENOSPC, ErrnoError } from "../../driver/mod.ts";
import { findNode } from "../../driver/registry.ts";
import plugInTvCard from "../../examples/tv_card.ts";
import * as abi from "../../ffi/abi/mod.ts";
import { requestSize } from "../../ffi/abi/struct.ts";
import { toRgba } from "../../image/mod.ts";
import { open } from "../../mod.ts";
import { startBridge } from "../../tools/bridge/bridge.ts";
import { outputOf } from "../bridge/support.ts";
import { assertFailure, jsonOf, v4l2 } from "../cli/support.ts";
import { assert, assertEquals, assertGreater, assertLess, assertMatch, assertRejects } from "../support/assert.ts";
import { descriptors } from "../support/resources.ts";
import { CAPTURE, Client, fresh, Rig, take, TINY, unique } from "./support.ts";

const FIXTURE = new URL("fixtures/clone_v1", import.meta.url).pathname;

/** A place for a clone. With `from`, it starts as a copy of that one. */
function folderFor(from?) {
  const parent = fs.mkdtempSync(`${tmpdir()}/clone-`);
  const folder = `${parent}/my clone`;
  if (from) fs.cpSync(from, folder, { recursive: true });
  const file = `${folder}/clone.json`;
  return {
    ...{ parent, folder, file },
    path: () => `virtual:clone?file=${folder}&id=${unique()}`,
    async record(path, options?) {
      await using device = await open(path);
      return await cloneDevice(device, folder, options);
    },
    json: () => JSON.parse(fs.readFileSync(file, "utf8")),
    edit(change) {
      const json = this.json();
      change(json);
      fs.writeFileSync(file, JSON.stringify(json));
    },
    [Symbol.dispose]: () => fs.rmSync(parent, { recursive: true }),
  };
}

async function printed(path, ...args) {
  using bridge = await startBridge([path]);
  const lists = ["--list-formats-ext", "--list-ctrls-menus", "--list-standards", "--list-dv-timings"];
  return String(await outputOf(bridge, ["v4l2-ctl", ...args, "--all", ...lists])).split("\n");
}

test("a clone answers as its original, and gives its frames byte for byte in a loop", async () => {
  for (const [query, fourcc] of [["", "MJPG"], ["multiplanar&requests&padding=16", "NM12"]]) {
    using clone = folderFor();
    const path = fresh("camera", `paced=false&${query}`);
    using camera = await open(path);
    camera.setFormat({ format: "GREY", width: 64, height: 48, fps: 7.5 });
    camera.controls.set({ hue: -20, test_pattern: 0 });
    const before = await printed(path);
    const report = await clone.record(path, { frames: 2 });
    assertEquals([report.frames, report.warnings], [2 * report.formats, []]);
    assertEquals([await printed(path), await printed(clone.path())], [before, before]);

    using copy = await open(`${clone.path()}&paced=false`);
    const pictures = async (device, count) =>
      (await take(device, count, { format: fourcc })).map(({ format, planes }) => ({ format, planes }));
    const [first, second] = await pictures(camera, 2);
    assertEquals(await pictures(copy, 3), [first, second, first]);
  }
});

test("a clone follows its inputs, standards and timings as its original does", async () => {
  using clone = folderFor(), _driver = plugInTvCard().node.device;
  const before = await printed("virtual:tv");
  assertEquals((await clone.record("virtual:tv", { frames: 0 })).inputs, 3);
  const path = clone.path();
  assertEquals([await printed("virtual:tv"), await printed(path)], [before, before]);
  for (const change of [["-i", "1"], ["-i", "2"]]) {
    assertEquals(await printed(path, ...change), await printed("virtual:tv", ...change));
  }
  using card = await open("virtual:tv"), copy = await open(path);
  const changes = [
    (device) => device.timings.select("1920x1080i50"),
    (device) => device.timings.select("1280x720p60"),
    (device) => device.inputs.select("Composite"),
    (device) => device.standards.select("NTSC"),
    (device) => device.setFormat({ field: "alternate" }),
  ];
  for (const change of changes) {
    const [theirs, ours] = [card, copy].map((device) => {
      change(device);
      const { width, height, field, fps, visible } = device.currentFormat();
      return {
        width,
        height,
        field,
        fps,
        visible,
        standard: device.standards.current(),
        timing: device.timings.current(),
      };
    });
    assertEquals(ours, theirs, String(change));
  }
});

test("a clone keeps refusals, controls of every type, and the pace that frames really had", async () => {
  using rig = new Rig(), clone = folderFor();
  const { controls } = rig;
  const refuse = (errno) => () => {
    throw new ErrnoError(errno);
  };
  controls.integer({ name: "Unreadable", min: 0, max: 9, read: refuse(EACCES) });
  controls.integer64({ name: "Wide", min: -(2n ** 63n), max: 2n ** 63n - 1n, default: 2n ** 62n + 1n });
  controls.integerMenu({ name: "Rate", items: [-1, undefined, 2n ** 60n] });
  controls.bitmask({ name: "Mask", mask: 0x8000_0001, default: 0x8000_0000 });
  controls.string({ name: "Label", max: 9, default: "café" });
  controls.string({ name: "Serial Number", max: 20, default: "A1B2C3D4" });
  controls.array({ name: "Table", element: "u16", dimensions: [2, 2], min: 0, max: 999, default: 258 });
  controls.button({ name: "Reset" });
  const source = rig.source({
    paced: true,
    formats: [TINY[0], { ...TINY[0], fourcc: "YUYV" }],
    inputs: [{ name: "Lens" }, { name: "Broken", select: refuse(EIO) }],
    // It states 100 frames a second, and sends 40.
    fill: (buffer) => void (buffer.timestamp = 1e6 + 25_000 * buffer.sequence),
    ioctls: {
      VIDIOC_STREAMON: (_, { next }) => source.port.format.fourcc === "YUYV" ? -ENOSPC : next(),
      VIDIOC_TRY_FMT: ({ fmt }, { next }) => fmt.pix.pixelformat === 0x3f3f3f3f ? -EINVAL : next(),
    },
  });
  const { warnings } = await clone.record(source.node.path);
  assertEquals(warnings, ["YUYV gave ENOSPC in place of frames.", "Input 1 gave EIO, so the clone refuses it too."]);
  assert(!fs.readFileSync(clone.file, "utf8").includes("A1B2C3D4"));

  using original = await open(source.node.path), copy = await open(clone.path());
  const names = ["wide", "rate", "mask", "label", "table"];
  const state = ({ controls }) => [
    controls.list().map((each) => ({
      ...each,
      error: each.error?.code,
      value: each.name === "serial_number" || each.value,
    })),
    names.map((name) => controls.get(name)),
  ];
  assertEquals([state(copy), copy.controls.get("serial_number")], [state(original), ""]);
  copy.controls.set({ rate: 2, label: "tea", table: [1, 2, 3, 4] });
  assertEquals(["rate", "label"].map((name) => copy.controls.get(name)), [2, "tea"]);
  assertEquals([...copy.controls.get("table")], [1, 2, 3, 4]);

  const refusals = [
    copy.controls.getAsync("unreadable"),
    copy.inputs.selectAsync(1),
    take(copy, 1, { format: "YUYV" }),
  ];
  assertEquals((await Promise.allSettled(refusals)).map(({ reason }) => reason?.code), ["EACCES", "EIO", "ENOSPC"]);
  using client = await Client.open(copy.info.path);
  assertEquals(client.ask("TRY_FMT", abi.v4l2_format, { type: CAPTURE }), "EINVAL");
  const [a, b] = await take(copy, 2, { format: "GREY" });
  assertEquals(
    [copy.currentFormat().fps, Math.round((b.timestamp - a.timestamp) / (b.sequence - a.sequence) / 10)],
    [100, 2500],
  );
});

test("a control that cannot be described does not hide those after it", async () => {
  using rig = new Rig(), clone = folderFor();
  const { V4L2_CID_CONTRAST: broken, V4L2_CID_HUE: later } = abi;
  for (const [id, name] of [[broken, "Contrast"], [later, "Hue"]]) rig.controls.integer({ id, name, min: 0, max: 9 });
  const describe = (query, { next }) => next() || (query.id === broken ? -EIO : 0);
  const { node } = rig.source({ ioctls: { VIDIOC_QUERY_EXT_CTRL: describe, VIDIOC_QUERYCTRL: describe } });
  await clone.record(node.path, { frames: 0 });
  using original = await open(node.path), copy = await open(clone.path());
  const listed = ({ controls }) => controls.list().map(({ name, error }) => [name, error?.code]);
  assertEquals([listed(copy), listed(original)], Array(2).fill([["contrast", "EIO"], ["hue", undefined]]));
});

test("with no pictures, or at another size, a clone shows colour bars", async () => {
  using clone = folderFor();
  await clone.record(fresh("camera", "paced=false"), { pictures: false });
  assertEquals([fs.readdirSync(clone.folder), clone.json().clips[0].frames.length], [["clone.json"], 3]);
  using copy = await open(clone.path());
  for (const format of ["YUYV", "MJPG"]) {
    const [frame] = await take(copy, 1, { format, width: 112, height: 16 });
    const { data } = toRgba(frame);
    // The sixth bar is red.
    [191, 0, 0].forEach((level, index) => assertLess(Math.abs(data[4 * 88 + index] - level), 4, format));
  }
});

test("cloning that fails or is stopped leaves the device and the folder as they were", async () => {
  using rig = new Rig(), clone = folderFor();
  const stop = new AbortController();
  const { node, port } = rig.source({
    formats: [TINY[0], { ...TINY[0], fourcc: "YUYV" }],
    fill: (_, { format }) => void (format.fourcc === "YUYV" && stop.abort()),
  });
  assertEquals((await assertRejects(() => clone.record(node.path, { signal: stop.signal }))).name, "AbortError");
  await assertRejects(() => clone.record(node.path, { formats: ["NV12"] }), RangeError, "It has GREY, YUYV");
  await assertRejects(() => clone.record(node.path, { frame: 1 }), TypeError, "no option \"frame\"");
  await assertRejects(() => clone.record("virtual:scaler"), TypeError, "only nodes that capture video");
  assertEquals([port.format.fourcc, port.queue.busy, fs.existsSync(clone.folder)], ["GREY", false, false]);

  rig.open().stream();
  assertMatch((await clone.record(node.path)).warnings.join(), /Another program is using the device/);
  const recorded = fs.readFileSync(clone.file);
  await assertRejects(() => clone.record(node.path), TypeError, "is not empty");
  assertEquals(fs.readFileSync(clone.file), recorded);
});

test("a setting that cannot be put back is named", async () => {
  using rig = new Rig(), clone = folderFor();
  const level = rig.controls.integer({ name: "Level", min: 0, max: 9, default: 5 });
  const stuck = rig.controls.integer({ name: "Stuck", min: 0, max: 9, default: 5 });
  const select = () => void (level.value = stuck.value = 0, stuck.grabbed = true);
  const { node } = rig.source({ inputs: [{ name: "A" }, { name: "B", select }] });
  assertEquals((await clone.record(node.path)).warnings, [
    "The device's control \"Stuck\" could not be put back.",
    "The driver has changed the range or flags of Stuck.",
  ]);
  assertEquals([node.input, level.value], [0, 5]);
});

test("the clone of version 1 opens", async () => {
  for (const file of [FIXTURE, `${FIXTURE}/`, `${FIXTURE}/clone.json`]) {
    using webcam = await open(`virtual:clone?file=${file}`);
    assertEquals([webcam.info.driver, webcam.formats().map(({ fourcc }) => fourcc)], ["uvcvideo", ["MJPG"]]);
    assertEquals([webcam.controls.get("brightness"), webcam.formats()[0].sizes.length], [128, 7]);
    const [frame] = await take(webcam, 1);
    assertEquals([...frame.data], [...fs.readFileSync(`${FIXTURE}/0-MJPG-0.jpg`)]);
    using media = await webcam.media();
    assertEquals([media.info.serial, media.topology().entities.filter(({ path }) => path)], ["", []]);
  }
});

test("a description that an editor saved with a byte-order mark, or as UTF-16, opens", async () => {
  using clone = folderFor(FIXTURE);
  const text = `\ufeff${fs.readFileSync(clone.file, "utf8").replace("Test Webcam", "Caméra").replaceAll("\n", "\r\n")}`;
  for (const bytes of [Buffer.from(text), Buffer.from(text, "utf16le"), Buffer.from(text, "utf16le").swap16()]) {
    fs.writeFileSync(clone.file, bytes);
    using webcam = await open(clone.path());
    assertMatch(webcam.info.card, /^Caméra/);
  }
});

test("a damaged, oversized or newer clone is refused with the reason", async () => {
  const name = (file) => (clone) => clone.edit((json) => json.clips[0].frames[0].file = file);
  const link = (name) => ({ folder, parent }) => {
    fs.renameSync(`${folder}/${name}`, `${parent}/my clone-outside`);
    fs.symlinkSync(`${parent}/my clone-outside`, `${folder}/${name}`);
  };
  const edit = (change) => (clone) => clone.edit(change);
  const cases = [
    [({ file }) => fs.rmSync(file), "clone.json: there is no such file"],
    [({ file }) => fs.truncateSync(file, 500), "is not valid JSON"],
    [({ file }) => fs.writeFileSync(file, Buffer.of(0x7b, 0xe9, 0x7d)), "is not text in UTF-8"],
    [({ file }) => fs.writeFileSync(file, "[]"), "is damaged"],
    [({ file }) => fs.truncateSync(file, 33 << 20), "larger than 32 MiB"],
    [edit((json) => Object.assign(json, { version: 2, more: 1 })), "has version 2, and this release reads up to 1"],
    [edit((json) => delete json.capability), "capability is missing"],
    [edit((json) => json.input = 1), "input must be the index of a recorded input"],
    [edit((json) => json.inputs[0].format.widht = 1), "inputs.0.format has the unknown field \"widht\""],
    [edit((json) => json.inputs[0].format.width = -1), "inputs.0.format.width must be a whole number that fits"],
    [edit((json) => json.inputs[0].format.plane_fmt[0].sizeimage = 2 ** 31), "planes of up to 256 MiB"],
    [edit((json) => json.controls[1].value = "bright"), "controls.1 must be a control whose value"],
    [edit((json) => Object.assign(json.controls[1].query, { nr_of_dims: 1, dims: [2 ** 30] })), "and 1 MiB"],
    [edit((json) => json.controls = Array(2000).fill(json.controls[1])), "controls is over its limit"],
    [edit((json) => json.clips[0].frames[0].planes = [2 ** 27]), "a clip whose frames fit its format"],
    [({ folder }) => fs.truncateSync(`${folder}/0-MJPG-1.jpg`, 9), "0-MJPG-1.jpg: it has 9 bytes"],
    [name("gone.jpg"), "gone.jpg: there is no such file"],
    ...["../my clone/0-MJPG-0.jpg", `${FIXTURE}/0-MJPG-0.jpg`, "..", "a\0b"].map((
      file,
    ) => [name(file), "the plain name of a file"]),
    [link("0-MJPG-0.jpg"), "it is a link out of the folder"],
    [link("clone.json"), "it is a link out of the folder"],
  ];
  for (const [damage, reason] of cases) {
    using clone = folderFor(FIXTURE);
    damage(clone);
    await assertRejects(() => open(clone.path()), TypeError, reason);
    assertEquals([...descriptors().values()].filter((file) => file.startsWith(clone.parent)), []);
  }
  await assertRejects(() => open("virtual:clone"), TypeError, "virtual:clone?file=<folder>");
});

test("whatever is changed in a description, it is refused or it makes a device that never throws", async () => {
  using clone = folderFor(), _driver = plugInTvCard().node.device;
  await clone.record("virtual:tv", { pictures: false });
  using webcam = folderFor(FIXTURE);
  const places = (json, path = []) =>
    Object.entries(json).flatMap((
      [key, value],
    ) => [[...path, key], ...typeof value === "object" ? places(value, [...path, key]) : []]);
  const values = fc.constantFrom(
    undefined,
    0,
    1,
    7,
    4097,
    2 ** 32 - 1,
    -1,
    "0x100",
    "0/0",
    "1/4294967295",
    "EIO",
    "H264",
    [],
    {},
  );
  const word = fc.oneof(fc.nat(2), fc.constantFrom(1, 1, 0x980900, abi.V4L2_PIX_FMT_GREY, 2 ** 32 - 1));
  const calls = fc.sample(fc.tuple(fc.constantFrom(...REQUESTS.keys()), fc.array(word, { minLength: 8 })), {
    seed: 2,
    numRuns: 250,
  });
  let opened = 0;
  for (const each of [clone, webcam]) {
    const original = fs.readFileSync(each.file);
    const change = fc.tuple(fc.constantFrom(...places(each.json())), values);
    for (const [path, value] of fc.sample(change, { seed: 1, numRuns: 30 })) {
      fs.writeFileSync(each.file, original);
      each.edit((json) => path.slice(0, -1).reduce((outer, key) => outer[key], json)[path.at(-1)] = value);
      const name = `virtual:clone?file=${each.folder}&id=${unique()}&paced=false`;
      using client = await Client.open(name).catch((error) => assertMatch(error.message, /^virtual:clone cannot use/));
      if (client === undefined) continue;
      opened++;
      const check = () => {
        const failure = client.handle.takeFailure();
        assert(
          failure === undefined || failure instanceof ErrnoError,
          `${path.join(".")} = ${value}: ${failure?.stack}`,
        );
      };
      for (const step of [
        () => client.allocate(1),
        () => client.enqueue(0),
        () => client.send("STREAMON", CAPTURE),
        () => client.dequeue(),
        () => client.send("STREAMOFF", CAPTURE),
        () => client.allocate(0),
      ]) step(), check();
      for (const [request, words] of calls) {
        const struct = new abi.Struct(requestSize(request));
        words.slice(0, struct.bytes.length / 4).forEach((value, index) =>
          struct.view.setUint32(4 * index, value, true)
        );
        client.handle.ioctl(request, struct), check();
      }
      findNode(name).device.unregister();
    }
  }
  assertGreater(opened, 10);
});

test("v4l2 clone writes a folder that every command can use", async () => {
  using clone = folderFor();
  const camera = ["-d", "virtual:camera?paced=false"];
  const report = await jsonOf("clone", ...camera, "-o", clone.folder, "-n", "1", "-m", "mjpeg");
  assertEquals(
    [report.formats, report.frames, fs.readdirSync(clone.folder).sort()],
    [5, 1, ["0-MJPG-0.jpg", "clone.json"]],
  );
  const [info, again, unnamed, blocked] = await Promise.all([
    jsonOf("info", report.clone),
    v4l2("clone", ...camera, clone.folder),
    v4l2("clone", ...camera),
    v4l2("clone", ...camera, "--no-pictures", clone.file),
  ]);
  assertEquals(info.card, "Virtual Camera");
  assertFailure(again, 2, /is not empty/);
  assertFailure(unnamed, 2, /Name a folder/);
  assertFailure(blocked, 7, /Cannot write .*not a folder/);
});
