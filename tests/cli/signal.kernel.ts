import { Buffer } from "node:buffer";
import { readFileSync, statSync, writeFileSync } from "node:fs";
import { after, test } from "node:test";
import { decodeJpeg } from "../../image/mod.ts";
import { open, openMedia } from "../../mod.ts";
import { assertEquals, assertGreater, assertLess, assertMatch } from "../support/assert.ts";
import { mediaNode, vimc, vividCapture } from "../support/machine.ts";
import { assertFailure, batch, scratch, start, until } from "./support.ts";

const controls = (settings) => Object.entries(settings).flatMap((pair) => ["--control", pair.join("=")]);
const grabber = (path) => [path, "-m", "GREY", "--json"];
const hdmi = (mode, path = vividCapture()) => [
  ...grabber(path),
  "-i",
  "3",
  ...controls({ dv_timings_signal_mode: 4, dv_timings: mode }),
];
const PAL = [
  ...grabber(vividCapture()),
  "-i",
  "TV 000-0",
  ...controls({ standard_signal_mode: 4, standard: "PAL-BGH" }),
];
const TWIN = vividCapture({ multiplanar: true });

const folder = scratch();
after(() => folder[Symbol.dispose]());
const still = (...words) => ["snapshot", ...words, "--warmup", "0", "/dev/null"];
const clip = (name, ...words) => ["record", ...words, "-n", "1", folder.file(`${name}.y4m`)];
const headerOf = (name) => /.*/.exec(readFileSync(folder.file(`${name}.y4m`), "latin1"))[0];

// The receiver's own EDID with another serial number, as Windows would save it.
const edid = await open(TWIN).then((device) => [device.edid.get(3), device.close()][0]);
[edid[12], edid[13]] = [edid[12] + 1, edid[13] - 1];
const text = Buffer.from(edid).toString("hex").replace(/../g, "$& ").replace(/.{48}/g, "$&\r\n");
writeFileSync(folder.file("edid.txt"), `\ufeff${text}`, "utf16le");
writeFileSync(folder.file("notes.txt"), "Nothing here.");
await openMedia(mediaNode(vimc())).then((media) => (media.resetLinks(), media.close()));

const lines = {
  hdmi: still(...hdmi("1280x720p60"), "--edid", "720p"),
  hdmiClip: clip("hdmi", ...hdmi("720x576p50", TWIN), "--edid", folder.file("edid.txt")),
  noEdid: still(TWIN, "--edid", folder.file("notes.txt")),
  chosen: still(...hdmi("1280x720p60"), "--timing", "640x480p59.94"),
  fields: still(...hdmi("1920x1080i25"), "--field", "alternate"),
  fieldsClip: clip("fields", ...hdmi("1920x1080i25"), "--field", "alternate"),
  pal: still(...PAL),
  ntscClip: clip("ntsc", ...PAL, "-a", "ntsc"),
  palClip: clip("pal", ...PAL),
  palInfo: ["info", vividCapture()],
  silent: still(TWIN, "-i", "3", "--control", "dv_timings_signal_mode=No Signal", "--timeout", "0.2"),
  unlinkedInfo: ["info", vimc()],
  unlinked: still(vimc()),
  linked: ["snapshot", vimc(), "--pipeline", "-r", "qvga", "--warmup", "0", folder.file("vimc.jpg")],
  sensor: still(vimc(), "--source", "Sensor B", "-r", "qqvga"),
  sensorInfo: ["info", vimc()],
};
const ran = await batch(...Object.values(lines));
const results = Object.fromEntries(Object.keys(lines).map((name, n) => [name, ran[n]]));

function sizeOf(name) {
  assertEquals(results[name].code, 0, results[name].stderr);
  const { width, height } = JSON.parse(results[name].stdout);
  return `${width}x${height}`;
}

test("snapshot and record follow vivid's HDMI signal, unless a timing is chosen, and wait a while for one", () => {
  assertEquals(["hdmi", "hdmiClip", "chosen"].map(sizeOf), ["1280x720", "720x576", "640x480"]);
  assertMatch(headerOf("hdmi"), / W720 H576 F50:1 Ip /);
  assertEquals(results.silent.code, 6);
  assertMatch(results.silent.stderr.split("\n").at(-2), /no signal/);
});

test("the fields of 1080i50 are woven into frames", () => {
  assertEquals(sizeOf("fields"), "1920x1080");
  assertMatch(headerOf("fields"), / W1920 H1080 F25:1 It /);
});

test("snapshot and record follow vivid's TV signal, unless a standard is chosen", () => {
  assertEquals(["pal", "ntscClip", "palClip"].map(sizeOf), ["720x576", "720x480", "720x576"]);
  assertMatch(headerOf("pal"), / F25:1 It A59:54 /);
  assertMatch(headerOf("ntsc"), / F30000:1001 Ib A10:11 /);
  assertMatch(results.palInfo.stdout, /^Standard +PAL.*\nSignal +PAL.*^Standards\n {2}NTSC /ms);
});

test("an EDID is loaded, built in or from a text file", async () => {
  using first = await open(vividCapture());
  using second = await open(TWIN);
  assertMatch(Buffer.from(first.edid.get(3)).toString("latin1"), /V4L2 720p/);
  assertEquals(second.edid.get(3), edid);
  assertFailure(results.noEdid, 7, /notes\.txt\. This is no EDID/);
});

test("from reset links, one snapshot gives vimc's picture, and info shows the pipeline", () => {
  const { unlinkedInfo, unlinked, linked, sensor, sensorInfo } = results;
  assertMatch(unlinkedInfo.stdout, /^Pipeline\n.*-> Scaler:0 .*disabled/m);
  assertMatch(unlinked.stderr, /is disabled.*--pipeline/);
  assertEquals([linked.stderr, sensor.stderr], ["", ""]);
  const { data, format: { width, height } } = decodeJpeg(readFileSync(folder.file("vimc.jpg")), { format: "GREY" });
  assertEquals([width, height], [320, 240]);
  assertGreater(data[200 * 320 + 10], 150);
  assertLess(data[200 * 320 + 310], 50);
  assertMatch(
    sensorInfo.stdout,
    /^Pipeline\n {2}Sensor B:0 +-> Debayer B:0 +\d+x\d+ S\w+\n.*\n.*-> RGB\/YUV Capture:0 +160x120 \w+\n/m,
  );
});

test("a recording goes on through a change of mode", async () => {
  using camera = await open(vividCapture());
  const path = folder.file("clip.mkv");
  using child = start(["record", ...hdmi("640x480p59"), "--timeout", "60", path]);
  await until(() => statSync(path, { throwIfNoEntry: false })?.size);
  camera.controls.set("dv_timings", "720x576p50");
  await until(() => /change from 640x480 GREY to 720x576 GREY/.test(child.output.stderr));
  const { code, stdout } = await child.stop("SIGINT");
  assertEquals([code, JSON.parse(stdout).height], [0, 576]);
});
