import { spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, existsSync, readFileSync, writeFileSync } from "node:fs";
import process from "node:process";
import { test } from "node:test";
import { assertEquals, assertGreater } from "../support/assert.ts";
import { outputOf, runCommand } from "../support/child.ts";
import { scriptCommand } from "../support/machine.ts";
import { recipe } from "./recipes.ts";
import { ask, hosts, post, served, temporaryFolder, until, watch } from "./support.ts";

/** Has ffmpeg decode ten frames, which must be whole and different. */
async function assertPlays(url, size = "320x240") {
  const input = ["-v", "error", "-xerror", "-probesize", "32", "-analyzeduration", "0", "-i", url];
  const { code, stdout, stderr } = await runCommand(["ffmpeg", ...input, "-frames:v", "10", "-f", "framemd5", "-"]);
  assertEquals([code, stderr], [0, ""]);
  assertEquals(/^#dimensions 0: (.*)$/m.exec(stdout)[1], size);
  assertEquals(new Set(stdout.match(/\b[0-9a-f]{32}$/gm)).size, 10);
}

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

test("the manual's HLS recipe gives a playlist that plays", async () => {
  await using cleanup = new AsyncDisposableStack();
  const folder = temporaryFolder(cleanup);
  const command = scriptCommand(new URL("../../cli/main.ts", import.meta.url)).map((word) => `'${word}'`).join(" ");
  writeFileSync(`${folder}/v4l2`, `#!/bin/sh\nexec ${command} "$@" --frames 45\n`);
  chmodSync(`${folder}/v4l2`, 0o755);
  const script = recipe("sh", "-f hls").replace("/dev/video0", "virtual:camera").replace("1280x720", "320x180");
  const env = { ...process.env, PATH: `${folder}:${process.env.PATH}` };
  await outputOf(["bash", "-o", "pipefail", "-ec", script], { cwd: folder, env });
  assertEquals(existsSync(`${folder}/hls/live.m3u8`), true);
  assertGreater(readFileSync(`${folder}/hls/live.m3u8`, "utf8").match(/^#EXTINF/gm).length, 1);
  const server = cleanup.use(await served({ static: `${folder}/hls` }));
  await assertPlays(`${server.url}live.m3u8`, "320x180");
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
