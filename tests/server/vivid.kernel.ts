import { spawn } from "node:child_process";
import { once } from "node:events";
import { test } from "node:test";
import { inspectJpeg } from "../../image/mod.ts";
import { open } from "../../mod.ts";
import { assertEquals, assertMatch, assertNotEquals } from "../support/assert.ts";
import { reloadModule, vimc, vividCapture } from "../support/machine.ts";
import { ask, isOnline, post, result, served, until, watch } from "./support.ts";

const PICTURE = { format: "YUYV", width: 320, height: 180, fps: 5, timeout: 20_000 };
const shown = ({ parts }) => parts.at(-1)?.headers["X-UStreamer-Online"];

/** The same JSON, with each value's type in its place and each viewer's id made the same. */
function shapeOf(value) {
  if (typeof value !== "object") return typeof value;
  return Object.fromEntries(
    Object.entries(value).map(([key, inner]) => [key.replace(/^[\da-f]{1,16}$/, "id"), shapeOf(inner)]),
  );
}

/** What a client can tell about a server, with the digits of times, lengths and ids masked. */
async function observe(server) {
  const mask = (headers) =>
    Object.fromEntries(
      Object.entries(headers).filter(([name]) => !/^(date|connection|keep-alive)$/.test(name)).map(([name, value]) => [
        name,
        /time|length|latency/i.test(name)
          ? value.replace(/^\d+/, "0").replace(/\d/g, "0")
          : `${value}`.replace(/\/[\da-f]+;/, "/id;"),
      ]),
    );
  await until(() => isOnline(server).catch(() => false));
  const seen = {};
  for (const path of ["/snapshot", "/?action=snapshot"]) {
    const { status, headers, bytes } = await ask(server, path);
    seen[path] = { status, ...mask(headers), width: inspectJpeg(bytes).width };
  }
  for (const path of ["/stream?key=k", "/?action=stream", "/stream?extra_headers=1", "/stream?zero_data=1"]) {
    using viewer = await watch(server, path);
    const [part] = await viewer.next();
    seen[path] = { status: viewer.status, ...mask(viewer.headers), ...mask(part.headers) };
    seen.state ??= (await ask(server, "/state")).json();
  }
  const { encoder, source: { resolution, online, desired_fps } } = seen.state.result;
  seen.state = { ...shapeOf(seen.state), encoder, resolution, online, desired_fps };
  for (const path of ["/", "/state", "/nothing"]) seen[path] = { status: (await ask(server, path)).status };
  return seen;
}

test("routes, headers and state match ustreamer's on the same device, but for what the manual lists", async () => {
  const device = vividCapture();
  const server = await served({ device, ...PICTURE, allowOrigin: "*" });
  const ours = await observe(server).finally(server.close);
  const flags = `-d ${device} -m YUYV -r 320x180 -f 5 -p ${server.port} --device-timeout 20 --allow-origin *`;
  const peer = spawn("ustreamer", flags.split(" "), { stdio: "ignore" });
  const exited = once(peer, "exit");
  const theirs = await observe(server).finally(() => (peer.kill("SIGKILL"), exited));
  for (const [path, seen] of Object.entries(ours)) {
    if (!/stream|snapshot/.test(path)) continue;
    Object.assign(theirs[path], { "x-accel-buffering": "no", "x-content-type-options": "nosniff" });
    if (path.includes("extra")) seen["X-UStreamer-Client-FPS"] = theirs[path]["X-UStreamer-Client-FPS"];
  }
  // ustreamer 5 added these two.
  theirs.state.result.instance_id ??= "string";
  theirs.state.result.stream.clients_stat.id.key ??= "string";
  assertEquals(ours, theirs);
});

test("an HDMI source is followed through a change of mode and a loss of signal", async () => {
  const device = vividCapture({ multiplanar: true });
  using source = await open(device);
  const input = source.inputs.list().find(({ name }) => name.startsWith("HDMI")).index;
  const mode = (start) =>
    source.controls.describe("dv_timings").items.find(({ label }) => label.startsWith(start)).index;
  source.inputs.select(input);
  source.controls.set({ dv_timings_signal_mode: "Selected DV Timings", dv_timings: mode("640x480p59") });
  await using server = await served({ device, input, ...PICTURE, dvTimings: true });
  using viewer = await watch(server, "/stream?extra_headers=1");
  const showsWidth = (width) => shown(viewer) === "true" && inspectJpeg(viewer.parts.at(-1).jpeg).width === width;
  await until(() => showsWidth(640));
  source.controls.set({ dv_timings_signal_mode: "No Signal" });
  await until(async () => /no signal/.test((await result(server, "/status")).problem));
  await until(() => shown(viewer) === "false");
  source.controls.set({ dv_timings_signal_mode: "Selected DV Timings", dv_timings: mode("720x480p59") });
  await until(() => showsWidth(720));
});

test("unplugging under viewers shows the placeholder, and the picture and controls return with no restart", async () => {
  await using server = await served({ device: vividCapture(), ...PICTURE });
  using first = await watch(server, "/stream?extra_headers=1");
  using second = await watch(server, "/stream?extra_headers=1");
  const allShow = (online) => () => shown(first) === online && shown(second) === online;
  await until(allShow("true"));
  assertEquals((await post(server, "/controls", { brightness: 200 })).status, 200);
  await post(server, "/controls", { disconnect: true });
  await until(() =>
    [first, second].every(({ parts }) => parts.some(({ headers }) => headers["X-UStreamer-Online"] === "false"))
  );
  assertMatch(server.logged.find(({ level }) => level === "error").message, /unplugged/);
  await until(allShow("true"));
  assertEquals(inspectJpeg(first.parts.at(-1).jpeg).width, 320);
  assertEquals((await result(server, "/controls")).find(({ name }) => name === "brightness").value, 200);
});

test("a TV signal is detected and followed, unless a standard is named", async () => {
  reloadModule("vivid");
  const device = vividCapture();
  using source = await open(device);
  const input = source.inputs.list().find(({ name }) => name.startsWith("S-Video")).index;
  source.inputs.select(input);
  source.controls.set({ standard_signal_mode: "Selected Standard", standard: "NTSC-M" });
  const options = { device, input, format: "YUYV", width: undefined, height: undefined, timeout: 20_000, workers: 0 };
  const showsHeight = (server, height) =>
    until(async () => {
      const { headers } = await ask(server, "/snapshot");
      return headers["x-ustreamer-online"] === "true" && headers["x-ustreamer-height"] === height;
    });
  {
    await using server = await served(options);
    await showsHeight(server, "480");
    source.controls.set({ standard: "PAL-I" });
    await showsHeight(server, "576");
  }
  await using server = await served({ ...options, standard: "NTSC" });
  await showsHeight(server, "480");
});

test("an EDID is loaded, and a field of an interlaced HDMI signal is served as a whole picture", async () => {
  reloadModule("vivid");
  const device = vividCapture();
  using source = await open(device);
  const input = source.inputs.list().find(({ name }) => name.startsWith("HDMI")).index;
  source.inputs.select(input);
  const before = source.edid.get();
  const mode = source.controls.describe("dv_timings").items.find(({ label }) => label.startsWith("1024x768i43")).index;
  source.controls.set({ dv_timings_signal_mode: "Selected DV Timings", dv_timings: mode });
  await using server = await served({ device, input, ...PICTURE, dvTimings: true, edid: "720p", workers: 0 });
  await until(() => isOnline(server));
  const { width, height } = inspectJpeg((await ask(server, "/snapshot")).bytes);
  assertEquals([width, height, source.currentFormat().field], [1024, 768, "alternate"]);
  assertNotEquals(source.edid.get(), before);
});

test("from reset links, vimc's pipeline is brought up, and again for another size", async () => {
  using node = await open(vimc());
  (await node.media()).resetLinks();
  const options = { device: vimc(), width: 96, height: 72, timeout: 20_000, workers: 0 };
  await using server = await served({ ...options, pipeline: "Sensor B" });
  const width = async () => {
    const { headers } = await ask(server, "/snapshot");
    return headers["x-ustreamer-online"] === "true" ? headers["x-ustreamer-width"] : server.logged;
  };
  assertEquals(await width(), "96");
  assertEquals((await post(server, "/format", { width: 144, height: 96 })).status, 200);
  assertEquals(await width(), "144");
});
