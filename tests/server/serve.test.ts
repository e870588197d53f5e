import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { createHandler, serve } from "../../server/mod.ts";
import { assertEquals, assertGreater, assertRejects, assertThrows } from "../support/assert.ts";
import { ask, freshCamera, post, served, temporaryFolder, until, watch } from "./support.ts";

test("bad options are refused by name", async () => {
  const mistakes = [
    [{ quality: 0 }, RangeError, "\"quality\" must be at least 1"],
    [{ port: "80" }, TypeError, "\"port\" must be"],
    [{ prot: 80 }, TypeError, "has no option \"prot\""],
    [{ auth: { user: "a" } }, TypeError, "\"auth.password\" must be a string"],
    [{ encoder: "gpu" }, TypeError, "\"encoder\" must be \"auto\""],
    [{ allowOrigin: "a\r\nb: c" }, TypeError, "\"allowOrigin\""],
    [{ cameras: { "a/b": {} } }, TypeError, "named with letters"],
    [{ cameras: { a: { fps: -1 } } }, RangeError, "\"cameras.a.fps\""],
    [{ placeholder: new Uint8Array(9) }, TypeError, "a whole JPEG"],
    [{ static: "/nonexistent" }, TypeError, "no folder"],
  ];
  for (const [options, type, words] of mistakes) await assertRejects(() => served(options), type, words);
  assertThrows(() => createHandler({ port: 80 }), TypeError, "has no option \"port\"");
  await assertRejects(() => serve({ signal: AbortSignal.abort(new Error("early")) }), Error, "early");
});

test("a port in use is said in words", async () => {
  await using first = await served();
  const error = await assertRejects(() => served({ port: first.port }), Error, "the address is in use");
  assertEquals(error.code, "EADDRINUSE");
});

test("a Unix socket replaces a dead one, and neither a live one nor a file", async () => {
  using cleanup = new DisposableStack();
  const folder = temporaryFolder(cleanup);
  const unix = `${folder}/socket`;
  const crashed = spawn("node", [
    "-e",
    "net.createServer().listen(process.argv[1]); setTimeout(process.exit, 30000)",
    unix,
  ]);
  await until(() => existsSync(unix));
  crashed.kill("SIGKILL");
  await once(crashed, "exit");
  {
    await using server = await served({ unix, unixMode: 0o640 });
    assertEquals([server.url, statSync(unix).mode & 0o777], [`unix:${unix}`, 0o640]);
    await assertRejects(() => served({ unix }), Error, "in use");
    assertEquals((await ask({ socketPath: unix }, "/snapshot")).headers["content-type"], "image/jpeg");
    assertEquals((await post({ socketPath: unix }, "/controls", { contrast: 1 })).status, 200);
  }
  assertEquals(existsSync(unix), false);
  writeFileSync(unix, "precious");
  await assertRejects(() => served({ unix }), Error, "in use");
  assertEquals(readFileSync(unix, "utf8"), "precious");
});

test("a handler needs no listener, leaves a slow reader's picture alone, and refuses once closed", async () => {
  const { fetch, close } = createHandler({ device: freshCamera(), width: 160 });
  const get = (path) => fetch(new Request(`http://localhost${path}`));
  const reader = (await get("/stream")).body.getReader();
  await reader.read();
  const { value: kept } = await reader.read();
  const copy = Uint8Array.from(kept);
  for (let count = 0; count < 6; count++) await reader.read();
  assertEquals(Uint8Array.from(kept), copy);
  await close();
  assertEquals((await reader.read()).done, true);
  assertEquals((await get("/state")).status, 503);
});

test("closing with viewers connected clears every timer that the server set", async () => {
  using cleanup = new DisposableStack();
  const pending = new Map();
  for (const kind of ["Timeout", "Interval"]) {
    const { [`set${kind}`]: set, [`clear${kind}`]: clear } = globalThis;
    cleanup.defer(() => Object.assign(globalThis, { [`set${kind}`]: set, [`clear${kind}`]: clear }));
    globalThis[`clear${kind}`] = (timer) => (pending.delete(timer), clear(timer));
    globalThis[`set${kind}`] = (callback, delay, ...values) => {
      const timer = set(() => (kind === "Timeout" && pending.delete(timer), callback(...values)), delay);
      const place = /(?<!tests)\/server\/(\w+\/)?\w+\.ts:\d+/.exec(new Error().stack.split("\n")[2]);
      if (place) pending.set(timer, place[0]);
      return timer;
    };
  }
  const server = await served({ cameras: { here: {}, away: { device: "/nonexistent/video0", retryDelay: 60_000 } } });
  for (const name of ["here", "away"]) await cleanup.use(await watch(server, `/cameras/${name}/stream`)).next();
  assertGreater(pending.size, 2);
  await server.close();
  assertEquals([...pending.values()], []);
});
