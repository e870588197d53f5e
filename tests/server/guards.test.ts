import { execFileSync } from "node:child_process";
import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { assert, assertEquals, assertFalse, assertMatch, assertStringIncludes } from "../support/assert.ts";
import { descriptors } from "../support/resources.ts";
import {
  ask,
  exchange,
  hosts,
  mounted,
  noisyJpeg,
  post,
  result,
  scriptedCamera,
  served,
  temporaryFolder,
  until,
  watch,
} from "./support.ts";

const AUTH = { user: "zoë", password: "p:ss wörd" };
const basic = (text) => ({ Authorization: `Basic ${new TextEncoder().encode(text).toBase64()}` });
const SIGNED_IN = basic(`${AUTH.user}:${AUTH.password}`);
const change = async (server, headers = {}) => (await post(server, "/controls", { brightness: 9 }, headers)).status;

for (const [host, start] of hosts) {
  test(`${host}: with a password, every route asks for it`, async () => {
    await using server = await start({ auth: AUTH });
    const routes = ["/", "/snapshot", "/state", "/status", "/metrics", "/controls", "/format", "/?action=snapshot"];
    for (const path of [...routes, "/stream", "/?action=stream", "/cameras/default/state", "/nothing"]) {
      const { status, headers } = await ask(server, path);
      assertEquals([path, status], [path, 401]);
      assertMatch(headers["www-authenticate"], /^Basic realm=/);
    }
    const wrong = ["zoë:p:ss wör", "zoë:p:ss wörd ", "zoe:p:ss wörd", "zoë:", ":", ""].map(basic);
    for (const headers of [...wrong, { Authorization: "Basic %%%" }, { Authorization: "Bearer x" }]) {
      assertEquals((await ask(server, "/state", { headers })).status, 401);
    }
    assertEquals([await change(server), await change(server, SIGNED_IN)], [401, 200]);
    for (const path of routes) assertEquals((await ask(server, path, { headers: SIGNED_IN })).status, 200);
    using viewer = await watch(server, "/stream", SIGNED_IN);
    await viewer.next();
  });

  test(`${host}: another origin may be allowed to read, and never to change`, async () => {
    await using server = await start({ allowOrigin: "*", allowChanges: true });
    const own = `127.0.0.1:${server.port}`;
    for (const Origin of ["http://other.test", "null", "http://127.0.0.1:1", `http://${own}.other.test`]) {
      assertEquals(await change(server, { Origin }), 403);
      assertEquals((await post(server, "/format", { width: 160 }, { Origin })).status, 403);
    }
    assertEquals(await change(server, { "Sec-Fetch-Site": "cross-site" }), 403);
    const form = { method: "POST", headers: { "Content-Type": "text/plain" }, body: "{\"brightness\":9}" };
    assertEquals((await ask(server, "/controls", form)).status, 415);
    const read = await ask(server, "/controls?brightness=9");
    assert(read.json().result.find(({ name }) => name === "brightness").value !== 9);
    assertEquals(read.headers["access-control-allow-origin"], "*");
    assertEquals(
      (await ask(server, "/controls", { method: "OPTIONS" })).headers["access-control-allow-methods"],
      "GET, HEAD",
    );
    using viewer = await watch(server);
    assertEquals(viewer.headers["access-control-allow-origin"], "*");
    assertEquals(await change(server, { Origin: `http://${own}`, "Sec-Fetch-Site": "same-origin" }), 200);
  });

  test(`${host}: a viewer over the limit is refused at once, until another leaves`, async () => {
    await using server = await start({ maxViewers: 2 });
    const viewers = await Promise.all([watch(server), watch(server), watch(server), watch(server)]);
    assertEquals(viewers.map(({ status }) => status).sort(), [200, 200, 503, 503]);
    const refusal = await ask(server, "/stream");
    assertStringIncludes(refusal.json().error, "limit of 2 viewers");
    assertEquals(refusal.headers["retry-after"], "5");
    assertEquals((await ask(server, "/snapshot")).status, 200);
    for (const viewer of viewers) viewer[Symbol.dispose]();
    await until(async () => (await ask(server, "/stream", { method: "HEAD" })).status === 200);
    await until(async () => (await result(server, "/status")).viewers === 0);
  });

  test(`${host}: a body over the limit is refused without waiting for its end`, async () => {
    await using server = await start({ maxBodySize: 100, allowChanges: true });
    const head = "POST /controls HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n";
    const declared = `${head}Content-Length: 1000000\r\n\r\n`;
    const chunked = `${head}Transfer-Encoding: chunked\r\n\r\nc8\r\n${" ".repeat(200)}\r\n`;
    for (const request of [declared, chunked]) {
      assertMatch(await exchange(server, request, (text) => text.includes("}")), /^HTTP\/1.1 413[^]*100 bytes at most/);
    }
    assertMatch(await exchange(server, `${head}Content-Length: 1\r\n\r\n{`, (text) => text.includes("}")), / 400 /);
    assertEquals(await change(server), 200);
  });

  test(`${host}: static files are served, and nothing outside their folder`, async () => {
    using cleanup = new DisposableStack();
    const folder = temporaryFolder(cleanup);
    const large = "0123456789".repeat(100_000);
    mkdirSync(`${folder}/www/deep`, { recursive: true });
    mkdirSync(`${folder}/www-private`);
    const files = {
      "index.html": "home",
      "deep/index.html": "deep",
      "a b.css": "css",
      "large.txt": large,
      "empty": "",
    };
    for (const [name, text] of Object.entries(files)) writeFileSync(`${folder}/www/${name}`, text);
    for (const name of ["secret", "www-private/secret", "www/.secret"]) writeFileSync(`${folder}/${name}`, "SECRET");
    symlinkSync(`${folder}/secret`, `${folder}/www/link`);
    symlinkSync(folder, `${folder}/www/up`);
    execFileSync("mkfifo", [`${folder}/www/pipe`]);
    await using server = await start({ static: `${folder}/www` });
    for (const [path, text] of [["/", "home"], ["/deep/", "deep"], ["/large.txt", large], ["/empty", ""]]) {
      const answer = await ask(server, path);
      assert(answer.status === 200 && answer.text === text, path);
    }
    assertMatch((await ask(server, "/a%20b.css")).headers["content-type"], /^text\/css/);
    assertEquals((await ask(server, "/deep")).headers.location, "./deep/");
    assertEquals((await ask(server, "/large.txt", { method: "HEAD" })).text, "");
    assertEquals((await ask(server, "/?action=snapshot")).headers["content-type"], "image/jpeg");
    const escapes = ["/../secret", "/%2e%2e/secret", "/..%2fsecret", "/deep/..%2f..%2fsecret", "/..\\secret", "/%"]
      .concat([
        "/..%2fwww-private/secret",
        `/${folder}/secret`,
        "/link",
        "/up/secret",
        "/up",
        "/.secret",
        "/pipe",
        "/a%00",
      ]);
    for (const path of escapes) {
      const text = await exchange(server, `GET ${path} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n`);
      assertMatch(text, /^HTTP\/1.1 404/, `${path}: ${text}`);
    }
    await exchange(server, "GET /large.txt HTTP/1.1\r\nHost: localhost\r\n\r\n", () => true);
    await until(() => ![...descriptors().values()].some((name) => name.startsWith(folder)));
  });
}

test("on the default binding, a foreign Host name may look but not change", async () => {
  await using server = await served();
  assertMatch(server.url, /^http:\/\/127\.0\.0\.1:\d+\/$/);
  for (const Host of ["rebound.test", "localhost.rebound.test", "127.0.0.1.rebound.test:80"]) {
    assertEquals(await change(server, { Host, Origin: `http://${Host}` }), 403);
    assertEquals((await ask(server, "/snapshot", { headers: { Host } })).status, 200);
  }
  for (const Host of ["localhost:8080", "[::1]:8080", "127.0.0.1"]) assertEquals(await change(server, { Host }), 200);
});

test("a request with any of a proxy's headers may not make changes without a password", async () => {
  await using open = await served();
  await using guarded = await served({ auth: AUTH });
  for (const name of ["Forwarded", "X-Forwarded-For", "X-Real-IP"]) {
    const headers = { [name]: name === "Forwarded" ? "for=192.0.2.1" : "192.0.2.1" };
    assertEquals([name, await change(open, headers)], [name, 403]);
    assertEquals([name, await change(guarded, { ...headers, ...SIGNED_IN })], [name, 200]);
  }
});

test("with allowed hosts, those may change, and no other may even look", async () => {
  await using server = await served({ allowedHosts: ["Camera.test"] });
  assertEquals(await change(server, { Host: "camera.test:443", Origin: "https://camera.test:443" }), 200);
  assertEquals((await ask(server, "/snapshot", { headers: { Host: "rebound.test" } })).status, 403);
});

test("beyond loopback, changes need a password or to be asked for", async () => {
  for (const start of [(options) => served({ host: "0.0.0.0", ...options }), mounted]) {
    await using open = await start({});
    assertEquals(await change(open), 403);
    assertMatch((await result(open, "/status")).locked, /has no password/);
    await using asked = await start({ allowChanges: true });
    assertEquals(await change(asked, { Host: "printer.test" }), 200);
    await using frozen = await start({ auth: AUTH, allowChanges: false });
    assertEquals(await change(frozen, SIGNED_IN), 403);
  }
});

test("odd requests are refused, and the server goes on", async () => {
  await using server = await served();
  assertEquals((await ask(server, "/stream", { method: "DELETE" })).headers.allow, "GET, HEAD");
  assertEquals((await post(server, "/state", {})).status, 405);
  for (
    const line of ["TRACE / HTTP/1.1", "OPTIONS * HTTP/1.1", "GET //x:y/ HTTP/1.1", "\x01\x02", "GET http://[ HTTP/1.1"]
  ) {
    assertMatch(
      await exchange(server, `${line}\r\nHost: localhost\r\nConnection: close\r\n\r\n`),
      /^(HTTP\/1.1 [45]|$)/,
    );
  }
  assertEquals((await ask(server, "/state")).status, 200);
});

test("a hostile device name stays text in metrics, headers and the log", async () => {
  const card = "a\"} 1\r\nSet-Cookie: x\\";
  using camera = scriptedCamera(() => noisyJpeg(16, 16), { driver: { card } });
  await using server = await served({ device: camera.path });
  assertFalse("set-cookie" in (await ask(server, "/snapshot")).headers);
  assertEquals((await result(server, "/status")).device.card, card);
  const { text, headers } = await ask(server, "/metrics");
  assertMatch(headers["content-type"], /^text\/plain; version=0\.0\.4/);
  assertStringIncludes(text, String.raw`card="a\"} 1 \nSet-Cookie: x\\"`);
  const line = /^(# (HELP \w+ .+|TYPE \w+ (counter|gauge))|\w+\{(\w+="([^"\\\r]|\\["\\n])*",?)+\} \d+)$/;
  for (const each of text.trimEnd().split("\n")) assertMatch(each, line);
  assertMatch(text, /^v4l2_snapshots_total\{camera="default"\} 1$/m);
  assertMatch(server.logged[0].message, /^[^\r\n]*Set-Cookie[^\r\n]*$/);
});
