import { Buffer } from "node:buffer";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import process from "node:process";
import { test } from "node:test";
import { assertEquals, assertGreater, assertMatch } from "../support/assert.ts";
import { outputOf } from "../support/child.ts";
import { h264Camera, makeClip, record } from "./h264.ts";
import { recipe } from "./recipes.ts";
import { ask, assertPlays, hosts, post, scriptedCamera, served, temporaryFolder, until, watch } from "./support.ts";

/** Starts nginx with these locations, and returns its port. */
async function nginx(cleanup, locations) {
  const folder = temporaryFolder(cleanup);
  const spare = await served();
  await spare.close();
  const paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path ${kind};`);
  writeFileSync(
    `${folder}/nginx.conf`,
    `daemon off; master_process off; pid pid; events {}
     http { access_log off; ${paths.join(" ")} server { listen 127.0.0.1:${spare.port}; ${locations} } }`,
  );
  const env = { PATH: `${process.env.PATH}:/usr/sbin` };
  const child = spawn("nginx", ["-p", folder, "-c", "nginx.conf", "-e", "stderr"], { env, stdio: "ignore" });
  const exited = once(child, "exit");
  cleanup.defer(() => (child.kill(), exited));
  await until(() => ask(spare, "/").catch(() => false));
  return spare.port;
}

for (const [host, start] of hosts) {
  test(`${host}: ffmpeg plays the stream, passed through or encoded`, async () => {
    for (const [format, path] of [["MJPG", "stream"], ["YUYV", "?action=stream"]]) {
      await using server = await start({ format, timeout: 30_000 });
      await assertPlays(`http://127.0.0.1:${server.port}/${path}`);
    }
  });
}

test("behind nginx as the manual has it, ffmpeg plays and changes work", async () => {
  await using cleanup = new AsyncDisposableStack();
  const server = cleanup.use(await served({ timeout: 30_000, allowChanges: true, allowedHosts: ["camera.test"] }));
  const port = await nginx(cleanup, recipe("nginx", "proxy_pass").replace("8080", server.port));
  await assertPlays(`http://127.0.0.1:${port}/webcam/?action=stream`);
  const browser = { Host: `camera.test:${port}`, Origin: `http://camera.test:${port}` };
  assertEquals((await post({ port }, "/webcam/controls", { contrast: 3 }, browser)).status, 200);
});

test("nginx with its buffering left on still passes each picture on as it comes", async () => {
  await using cleanup = new AsyncDisposableStack();
  const server = cleanup.use(await served({ device: "/nonexistent/video0" }));
  // Buffers this large would hold the placeholders of several minutes.
  const buffers = "proxy_buffer_size 2m; proxy_buffers 4 2m; proxy_busy_buffers_size 2m;";
  const port = await nginx(cleanup, `location / { ${buffers} proxy_pass http://127.0.0.1:${server.port}; }`);
  using viewer = await watch({ port });
  await viewer.next();
});

test("the manual's HLS recipe copies the H.264 route into a playlist that plays", async () => {
  await using cleanup = new AsyncDisposableStack();
  const folder = temporaryFolder(cleanup);
  const camera = cleanup.use(h264Camera(await makeClip({ size: "320x180" }), { size: { width: 320, height: 180 } }));
  const server = cleanup.use(await served({ device: camera.path, static: folder, timeout: 30_000, buffers: 32 }));
  const script = recipe("sh", "-f hls").replace("8080", server.port);
  assertMatch(script, / -c copy /);
  await outputOf(["bash", "-ec", script.replace("ffmpeg", "ffmpeg -probesize 32 -t 2.5")], { cwd: folder });
  assertGreater(readFileSync(`${folder}/hls/live.m3u8`, "utf8").match(/^#EXTINF/gm).length, 1);
  await assertPlays(`${server.url}hls/live.m3u8`, "320x180");
});

test("the address in the manual's go2rtc recipe starts with a long start code and the SPS, as go2rtc requires", async () => {
  const clip = await makeClip({ frames: 10 });
  const sei = Buffer.from([0, 0, 1, 6, 5, 1, 0, 0x80]);
  using camera = scriptedCamera((sequence) => Buffer.concat([sei, clip[sequence % clip.length]]), {
    node: { formats: [{ fourcc: "H264", sizes: [{ width: 320, height: 240 }], rates: [60] }] },
  });
  await using server = await served({ device: camera.path });
  const { pathname } = new URL(/http\S+/.exec(recipe("yaml", "streams"))[0]);
  using viewer = await record(server, pathname);
  await until(() => viewer.bytes().length > 0);
  assertEquals([...viewer.bytes().subarray(0, 5)], [0, 0, 0, 1, 0x67]);
});

test("behind a bare proxy_pass and with no password, nobody can make changes but local clients", async () => {
  await using cleanup = new AsyncDisposableStack();
  const server = cleanup.use(await served());
  const port = await nginx(cleanup, `location / { proxy_pass http://127.0.0.1:${server.port}; }`);
  const refusal = await post({ port }, "/format", { width: 160 });
  assertEquals([refusal.status, /through a proxy/.test(refusal.json().error)], [403, true]);
  assertEquals((await ask({ port }, "/snapshot")).headers["x-ustreamer-width"], "320");
  assertEquals((await post(server, "/format", { width: 160 })).status, 200);
});
