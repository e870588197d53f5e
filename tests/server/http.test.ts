import { chmodSync, readFileSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import process from "node:process";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { inspectJpeg } from "../../image/mod.ts";
import { assert, assertEquals, assertLess, assertMatch } from "../support/assert.ts";
import { outputOf } from "../support/child.ts";
import { descriptors } from "../support/resources.ts";
import {
  ask,
  exchange,
  freshCamera,
  hosts,
  noisyJpeg,
  result,
  scriptedCamera,
  served,
  temporaryFolder,
  until,
  watch,
} from "./support.ts";

const get = (path) => `GET ${path} HTTP/1.1\r\nHost: localhost\r\n\r\n`;
const LARGE = noisyJpeg(1024, 768);

/** The bytes in the send queue of each of the server's connections, from the kernel's table. */
function connectionsOf({ port }) {
  const row = RegExp(`^ *\\d+: \\w+:${port.toString(16).padStart(4, "0")} \\S+ 01 (\\w+):`, "gmi");
  return Array.from(readFileSync("/proc/net/tcp", "utf8").matchAll(row), ([, queued]) => parseInt(queued, 16));
}

function stalledClient({ port }, text) {
  const socket = connect(port, "127.0.0.1").pause();
  socket.on("error", () => {}).write(text);
  return { [Symbol.dispose]: () => void socket.destroy() };
}

test("mjpg-streamer's numbered actions give that camera, or 404", async () => {
  await using server = await served({ cameras: { a: {}, b: { device: freshCamera(), width: 160 } } });
  const widthAt = async (path) => inspectJpeg((await ask(server, path)).bytes).width;
  assertEquals([await widthAt("/?action=snapshot_0"), await widthAt("/?action=snapshot_1&n=5")], [320, 160]);
  using viewer = await watch(server, "/?action=stream_1");
  assertEquals(inspectJpeg((await viewer.next())[0].jpeg).width, 160);
  for (const path of ["/?action=snapshot_2", "/?action=stream_10", "/cameras/a/?action=stream_1"]) {
    assertEquals((await ask(server, path)).status, 404);
  }
});

test("a client that half-closes after its request gets its snapshot or stream", async () => {
  await using server = await served();
  assertMatch(await exchange(server, get("/snapshot"), undefined, { halfClose: true }), /^HTTP\/1.1 200[^]*\xff\xd9$/);
  const hasThree = (text) => text.split("image/jpeg").length > 3;
  assert(hasThree(await exchange(server, get("/stream"), hasThree, { halfClose: true })));
  await until(async () => (await result(server, "/status")).viewers === 0);
});

test("pipelined requests are answered in order, a stream included", async () => {
  await using server = await served();
  const requests = ["/snapshot", "/state", "/stream"].map(get).join("");
  const text = await exchange(server, requests, (text) => text.split("image/jpeg").length > 4);
  const types = Array.from(text.matchAll(/HTTP\/1.1 200 OK\r\n[^]*?Content-Type: ([\w/-]+)/g), ([, type]) => type);
  assertEquals(types, ["image/jpeg", "application/json", "multipart/x-mixed-replace"]);
  assertMatch(text, /\xff\xd9HTTP\/1.1 200 OK[^]*\}\nHTTP\/1.1 200 OK/);
});

test("the kernel keeps less than a picture for a viewer that has stopped reading", async () => {
  using camera = scriptedCamera(() => LARGE, { fps: 60 });
  await using server = await served({ device: camera.path });
  using _stalled = stalledClient(server, get("/stream"));
  await until(async () => (await result(server, "/status")).totals.missed > 10);
  assertLess(Math.max(...connectionsOf(server)), LARGE.length / 2);
  assert(Math.max(...connectionsOf(server)) > 0);
});

test("a client that takes nothing of its snapshots is dropped", async () => {
  using camera = scriptedCamera(() => LARGE, { fps: 60 });
  await using server = await served({ device: camera.path, viewerTimeout: 300 });
  using _stalled = stalledClient(server, get("/snapshot").repeat(8));
  await until(() => connectionsOf(server).some((queued) => queued > 0));
  await until(() => connectionsOf(server).length === 0);
});

for (const [host, start] of hosts) {
  test(`${host}: static files honour Range, and are closed when their client stalls`, async () => {
    using cleanup = new DisposableStack();
    const folder = temporaryFolder(cleanup);
    writeFileSync(`${folder}/digits`, "0123456789");
    writeFileSync(`${folder}/large`, new Uint8Array(32 << 20));
    await using server = await start({ static: folder, viewerTimeout: 300 });
    const cases = [
      ["bytes=2-4", 206, "234", "bytes 2-4/10"],
      ["bytes=7-", 206, "789", "bytes 7-9/10"],
      ["bytes=-2", 206, "89", "bytes 8-9/10"],
      ["bytes=-20", 206, "0123456789", "bytes 0-9/10"],
      ["bytes=8-99", 206, "89", "bytes 8-9/10"],
      ...["bytes=4-2", "bytes=0-1,4-5", "lines=1-2", "bytes=-"].map((range) => [range, 200, "0123456789", undefined]),
    ];
    for (const [Range, ...wanted] of cases) {
      const { status, text, headers } = await ask(server, "/digits", { headers: { Range } });
      assertEquals([Range, status, text, headers["content-range"]], [Range, ...wanted]);
    }
    for (const Range of ["bytes=10-", "bytes=-0"]) {
      const { status, headers } = await ask(server, "/digits", { headers: { Range } });
      assertEquals([status, headers["content-range"]], [416, "bytes */10"]);
    }
    assertEquals((await ask(server, "/digits", { headers: { "Range": "bytes=1-", "If-Range": "\"x\"" } })).status, 200);

    const isOpen = () => [...descriptors().values()].includes(`${folder}/large`);
    using _stalled = stalledClient(server, get("/large"));
    await until(isOpen);
    await until(() => !isOpen());
  });
}

test("a named origin may send credentials and its own headers, and a wildcard may not send credentials", async () => {
  const preflight = (server, method) =>
    ask(server, "/snapshot", {
      method: "OPTIONS",
      headers: {
        "Access-Control-Request-Method": method,
        "Access-Control-Request-Headers": "cache-control,content-type",
      },
    });
  await using named = await served({ allowOrigin: "http://app.test" });
  for (const { headers } of [await preflight(named, "GET"), await ask(named, "/snapshot")]) {
    assertEquals(headers["access-control-allow-origin"], "http://app.test");
    assertEquals(headers["access-control-allow-credentials"], "true");
  }
  assertEquals((await preflight(named, "GET")).headers["access-control-allow-headers"], "cache-control,content-type");
  assertEquals((await preflight(named, "POST")).headers["access-control-allow-headers"], "Authorization");
  await using open = await served({ allowOrigin: "*" });
  assertEquals((await ask(open, "/snapshot")).headers["access-control-allow-credentials"], undefined);
});

test("without a password, a service's user may look but not change, and the user's own clients may", async () => {
  using cleanup = new DisposableStack();
  const folder = temporaryFolder(cleanup);
  chmodSync(folder, 0o755);
  const unix = `${folder}/socket`;
  await using tcp = await served();
  await using _local = await served({ unix, unixMode: 0o666 });
  await using allowed = await served({ allowChanges: true });
  const script = fileURLToPath(new URL("./as_user.mjs", import.meta.url));
  const statusesAs = (user) => outputOf(["node", script, ...[user, tcp.port, unix, allowed.port].map(String)]);
  const head = "POST /controls HTTP/1.0\r\nHost: localhost\r\nContent-Type: application/json\r\nContent-Length: 2";
  assertMatch(await exchange(tcp, `${head}\r\n\r\n{}`), /^HTTP\/1.. 200/);
  assertEquals(await statusesAs(process.getuid()), "200 200 200 200 200 200 ");
  // Only root can act as other users, and CI runs as root.
  if (process.getuid() !== 0 && !process.env.CI) return;
  const [wwwData, nobody, person] = [33, 65534, 1000];
  for (const user of [wwwData, nobody]) assertEquals(await statusesAs(user), "200 403 200 403 200 200 ");
  assertEquals(await statusesAs(person), "200 200 200 200 200 200 ");
});

test("with an idle timeout, the server stays while someone watches and closes afterwards", async () => {
  const server = await served({ idleTimeout: 500 });
  let finished = false;
  server.finished.then(() => finished = true);
  {
    using viewer = await watch(server);
    await ask(server, "/state");
    await viewer.next(25);
    assertEquals(finished, false);
  }
  await server.finished;
  assertMatch(server.logged.at(-1).message, /no client for 0.5 s/);
});
