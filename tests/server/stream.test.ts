import { Buffer } from "node:buffer";
import { writeFileSync } from "node:fs";
import { test } from "node:test";
import { inspectJpeg } from "../../image/mod.ts";
import {
  assert,
  assertAlmostEquals,
  assertEquals,
  assertGreater,
  assertLessOrEqual,
  assertMatch,
} from "../support/assert.ts";
import {
  ask,
  BOUNDARY,
  exchange,
  freshCamera,
  hosts,
  noisyJpeg,
  numbered,
  numberOf,
  result,
  scriptedCamera,
  served,
  temporaryFolder,
  until,
  watch,
} from "./support.ts";

const SMALL = Buffer.from(noisyJpeg(64, 48));
const LARGE = noisyJpeg(1024, 768);

function withoutHuffmanTables(jpeg) {
  const kept = [jpeg.subarray(0, 2)];
  let at = 2;
  while (jpeg[at + 1] !== 0xda) {
    const end = at + 2 + jpeg.readUInt16BE(at + 2);
    if (jpeg[at + 1] !== 0xc4) kept.push(jpeg.subarray(at, end));
    at = end;
  }
  return Buffer.concat([...kept, jpeg.subarray(at)]);
}

for (const [host, start] of hosts) {
  test(`${host}: a stream has a leading boundary, and a length and a time on each picture`, async () => {
    using camera = scriptedCamera((sequence) => numbered(SMALL, sequence));
    await using server = await start({ device: camera.path });
    using viewer = await watch(server);
    assertEquals(viewer.headers["content-type"], "multipart/x-mixed-replace;boundary=boundarydonotcross");
    assertMatch(viewer.headers["cache-control"], /no-store/);
    assertEquals(viewer.headers["x-accel-buffering"], "no");
    assertEquals(viewer.headers["access-control-allow-origin"], undefined);
    for (const part of await viewer.next(3)) {
      assertEquals(Object.keys(part.headers), ["Content-Type", "Content-Length", "X-Timestamp"]);
      assertEquals(part.headers["Content-Type"], "image/jpeg");
      assertMatch(part.headers["X-Timestamp"], /^\d+\.\d{6}$/);
      assertAlmostEquals(Number(part.headers["X-Timestamp"]), Date.now() / 1000, 30);
      assertEquals(part.jpeg, numbered(SMALL, numberOf(part)));
    }
  });

  test(`${host}: the boundary after a picture does not wait for the next picture`, async () => {
    using camera = scriptedCamera(() => (camera.source.stalled = true, SMALL));
    camera.source.stalled = true;
    await using server = await start({ device: camera.path, timeout: 60_000 });
    let asked = false;
    const received = await exchange(server, "GET /stream HTTP/1.0\r\nHost: localhost\r\n\r\n", (text) => {
      if (!asked) camera.source.stalled = !(asked = true);
      return text.includes(`\xff\xd9\r\n${BOUNDARY}`);
    });
    assertEquals(received.split("image/jpeg").length, 2);
  });

  test(`${host}: cache-busters on the mjpg-streamer addresses are ignored`, async () => {
    await using server = await start();
    for (const junk of ["", "&1700000000", "&t=0.5&cacheBust=x", "?1700000000", "_0&n=1"]) {
      using viewer = await watch(server, `/?action=stream${junk}`);
      assertEquals(inspectJpeg((await viewer.next())[0].jpeg).width, 320);
      assertEquals(inspectJpeg((await ask(server, `/?action=snapshot${junk}`)).bytes).width, 320);
    }
    assertEquals((await ask(server, "/?x=1&action=snapshot")).headers["content-type"], "image/jpeg");
    assertEquals((await ask(server, "/snapshot?action=stream&%zz")).headers["content-type"], "image/jpeg");
  });

  test(`${host}: a stalled viewer misses whole pictures, holds no device buffer and slows nobody`, async () => {
    using camera = scriptedCamera((sequence) => numbered(LARGE, sequence), { fps: 60 });
    await using server = await start({ device: camera.path, buffers: 2 });
    using stalled = await watch(server);
    using lively = await watch(server);
    await stalled.next();
    stalled.pause();
    const rates = async () => Object.values((await result(server, "/state")).stream.clients_stat).map(({ fps }) => fps);
    await until(async () => (await result(server, "/status")).totals.missed > 10);
    await until(async () => (await rates()).filter((fps) => fps === 0).length === 1);
    const [newest] = await lively.next();
    stalled.resume();
    await until(() => numberOf(stalled.parts.at(-1)) > numberOf(newest));
    const seen = ({ parts }) => parts.filter((part) => numberOf(part) <= numberOf(newest)).length;
    assertGreater(seen(lively), seen(stalled) + 5);
    for (const part of stalled.parts) assert(part.jpeg.equals(numbered(LARGE, numberOf(part))));
  });

  test(`${host}: a viewer that takes nothing for too long gives up its place, as does one that leaves`, async () => {
    using camera = scriptedCamera(() => LARGE, { fps: 120 });
    await using server = await start({ device: camera.path, viewerTimeout: 200 });
    const viewers = async () => (await result(server, "/status")).viewers;
    {
      using _leaving = await watch(server);
      assertEquals(await viewers(), 1);
    }
    await until(async () => await viewers() === 0);
    using stalled = await watch(server);
    stalled.pause();
    await until(async () => await viewers() === 0);
  });

  test(`${host}: closing ends every stream`, async () => {
    const server = await start();
    using viewer = await watch(server);
    await viewer.next();
    await server.close();
    await until(() => viewer.ended);
  });
}

test("a replayed frame without Huffman tables is served with them, and without its padding", async () => {
  using cleanup = new DisposableStack();
  const folder = temporaryFolder(cleanup);
  const bare = withoutHuffmanTables(SMALL);
  assertEquals(inspectJpeg(bare).hasHuffmanTables, false);
  writeFileSync(`${folder}/bare.mjpeg`, bare);
  using padded = scriptedCamera(() => Buffer.concat([bare, Buffer.alloc(100)]));
  for (const device of [freshCamera(`file=${folder}/bare.mjpeg`), padded.path]) {
    await using server = await served({ device });
    using viewer = await watch(server);
    for (const jpeg of [(await viewer.next())[0].jpeg, (await ask(server, "/snapshot")).bytes]) {
      const { hasHuffmanTables, length } = inspectJpeg(jpeg);
      assertEquals([hasHuffmanTables, length], [true, jpeg.length]);
      assertEquals(withoutHuffmanTables(jpeg), bare);
    }
  }
});

test("a snapshot with no viewer is a new picture", async () => {
  using camera = scriptedCamera((sequence) => numbered(SMALL, sequence));
  await using server = await served({ device: camera.path });
  await ask(server, "/snapshot");
  const later = camera.source.sequence + 5;
  await until(() => camera.source.sequence > later);
  const { bytes, headers } = await ask(server, "/snapshot");
  assertGreater(numberOf({ jpeg: bytes }), later - 2);
  assertEquals([headers["x-ustreamer-online"], headers["x-ustreamer-width"]], ["true", "64"]);
  assertEquals(headers["content-length"], String(bytes.length));
});

test("ustreamer's query parameters vary the framing for the viewer that asks", async () => {
  using camera = scriptedCamera(() => SMALL);
  await using server = await served({ device: camera.path });
  using plain = await watch(server);
  using extra = await watch(server, "/stream?extra_headers=1&key=a%0D%0Ab;c");
  using empty = await watch(server, "/stream?zero_data=1");
  assertEquals((await plain.next())[0].headers["X-UStreamer-Width"], undefined);
  assertEquals((await extra.next())[0].headers["X-UStreamer-Width"], "64");
  assertEquals((await empty.next())[0].jpeg.length, 0);
  const [, id] = /^stream_client=a%0D%0Ab%3Bc\/(\w{16});/.exec(extra.headers["set-cookie"][0]);
  assertEquals((await result(server, "/state")).stream.clients_stat[id].extra_headers, true);
  assertEquals((await result(server, "/state")).stream.clients_stat[id].key, "a%0D%0Ab%3Bc");

  const ahead = /\xd9\r\n--boundarydonotcross\r\nContent-Type: image\/jpeg\r\nX-Timestamp: [\d.]+\r\n\r\n$/;
  const text = await exchange(server, "GET /stream?advance_headers=1 HTTP/1.0\r\n\r\n", (text) => ahead.test(text));
  assert(text.includes(`\r\n\r\n${SMALL.toString("latin1")}\r\n`) && !text.includes("Content-Length"));
});

test("identical frames are left out, but no more in a row than asked", async () => {
  using camera = scriptedCamera(() => SMALL, { fps: 120 });
  await using server = await served({ device: camera.path, dropSameFrames: 4 });
  using viewer = await watch(server, "/stream?extra_headers=1");
  await viewer.next();
  for (const { headers } of await viewer.next(3)) assertEquals(headers["X-UStreamer-Dropped"], "4");
  const { published, repeats } = (await result(server, "/status")).totals;
  assertAlmostEquals(repeats, 4 * published, 4);
});

test("a rate below the camera's slowest is reached by leaving frames out", async () => {
  using camera = scriptedCamera((sequence) => numbered(SMALL, sequence), { fps: 120 });
  await using server = await served({ device: camera.path, fps: 10 });
  using viewer = await watch(server);
  const times = (await viewer.next(6)).map(({ headers }) => Number(headers["X-Timestamp"]));
  assertLessOrEqual(0.4, times[5] - times[0]);
});
