import { Buffer } from "node:buffer";
import { writeFileSync } from "node:fs";
import { test } from "node:test";
import { V4L2_MEMORY_DMABUF } from "../../ffi/abi/mod.ts";
import { Timeline } from "../../server/broadcast/timeline.ts";
import { assert, assertEquals, assertGreater, assertLessOrEqual, assertMatch } from "../support/assert.ts";
import { ffmpegEncoder, h264Camera, makeClip, record } from "./h264.ts";
import {
  ask,
  assertPlays,
  freshCamera,
  hosts,
  post,
  result,
  served,
  temporaryFolder,
  until,
  watch,
} from "./support.ts";

const GOP = 10;
const CLIP = await makeClip({ gop: GOP });
const totals = async (server) => (await result(server, "/status")).totals;

/** Each picture must follow the one before it, or else be a key frame. Returns how often the stream skipped. */
function assertDecodable(numbers) {
  const starts = numbers.filter((number, at) => number !== numbers[at - 1] + 1);
  assertEquals(starts.filter((number) => number % GOP !== 0), [], `${numbers}`);
  assertEquals(numbers, numbers.toSorted((a, b) => a - b));
  return starts.length - 1;
}

for (const [host, start] of hosts) {
  test(`${host}: ffmpeg joins a camera's H.264 late, on either route, and decodes it without a complaint`, async () => {
    using camera = h264Camera(CLIP, { fps: 60 });
    await using server = await start({ device: camera.path });
    await until(async () => (await totals(server)).captured > GOP + 3);
    using early = await record(server, "/stream.mp4");
    assertEquals(early.headers["content-type"], "video/mp4");
    await until(() => early.numbers().length > 3);
    for (const route of ["stream.mp4", "stream.h264"]) await assertPlays(`http://127.0.0.1:${server.port}/${route}`);
    assertDecodable(early.numbers());
  });

  test(`${host}: stalled H.264 viewers skip to a key frame, and the others miss nothing because of them`, async () => {
    using cleanup = new DisposableStack();
    // A filler unit makes each picture large enough to fill the sockets soon.
    const filler = Buffer.concat([Buffer.from([0, 0, 1, 12]), Buffer.alloc(60_000, 0xff), Buffer.from([0x80])]);
    const camera = cleanup.use(h264Camera(CLIP.map((unit) => Buffer.concat([unit, filler])), { fps: 60 }));
    await using server = await start({ device: camera.path, buffers: 32 });
    using viewers = new DisposableStack();
    const [lively, ...stalled] = await Promise.all(
      ["mp4", "mp4", "h264"].map(async (kind) => viewers.use(await record(server, `/stream.${kind}`))),
    );
    await until(() => stalled.every((viewer) => viewer.bytes().length > 0));
    for (const viewer of stalled) viewer.pause();
    await until(async () => (await totals(server)).missed > 8 * GOP);
    const newest = camera.source.sequence;
    for (const viewer of stalled) viewer.resume();
    await until(() => stalled.every((viewer) => viewer.numbers().at(-1) > newest));
    assertDecodable(lively.numbers());
    const seen = (viewer) => viewer.numbers().filter((number) => number <= newest).length;
    for (const viewer of stalled) {
      assertGreater(assertDecodable(viewer.numbers()), 0);
      assertGreater(seen(lively), seen(viewer) + GOP);
    }
  });
}

test("a replayed H.264 file is served", async () => {
  using cleanup = new DisposableStack();
  const file = `${temporaryFolder(cleanup)}/clip.h264`;
  writeFileSync(file, Buffer.concat(CLIP));
  await using server = await served({ device: freshCamera(`file=${file}`) });
  await assertPlays(`${server.url}stream.mp4`);
});

test("after a lost picture, nothing is sent until the next key frame", async () => {
  using camera = h264Camera(CLIP, { fps: 120 });
  camera.lose = (sequence) => sequence % (2 * GOP) === 4;
  await using server = await served({ device: camera.path, buffers: 32 });
  using viewer = await record(server, "/stream.h264");
  await until(() => viewer.numbers().length > 3 * GOP);
  assertGreater(assertDecodable(viewer.numbers()), 0);
});

test("when the stream's size changes, an MP4 ends and a bare stream goes on", async () => {
  using camera = h264Camera(CLIP, { fps: 120 });
  const smaller = await makeClip({ size: "160x120", gop: GOP });
  await using server = await served({ device: camera.path });
  using mp4 = await record(server, "/stream.mp4");
  using bare = await record(server, "/stream.h264");
  await until(() => mp4.numbers().length > 0);
  camera.clip = smaller;
  await until(() => mp4.ended);
  await assertPlays(`${server.url}stream.mp4`, "160x120");
  assertEquals(bare.ended, false);
});

test("a route that the camera cannot feed says why", async () => {
  using camera = h264Camera(CLIP, { also: ["YUYV"] });
  await using server = await served({ device: camera.path, encoder: "cpu", workers: 0 });
  const refusalOf = async (path) => {
    const answer = await ask(server, path);
    return `${answer.status} ${answer.json().error}`;
  };
  assertMatch(await refusalOf("/stream.mp4"), /^409 .*sends YUYV.*no mem2mem H.264 encoder.*also offers H264/);
  using viewer = await watch(server);
  await viewer.next();
  assertEquals((await post(server, "/format", { format: "H264" })).status, 200);
  await until(() => viewer.ended);
  for (const path of ["/stream", "/snapshot"]) assertMatch(await refusalOf(path), /^409 .*sends H.264.*stream.mp4/);
  assertEquals((await ask(server, "/stream.mp4", { method: "HEAD" })).status, 200);
  using video = await record(server, "/stream.h264");
  await post(server, "/format", { format: "YUYV" });
  await until(() => video.ended);
  assertEquals((await result(server, "/status")).viewers, 0);

  await using away = await served({ device: "/nonexistent/video0" });
  const answer = await ask(away, "/stream.h264");
  assertEquals([answer.status, /no such device/.test(answer.json().error)], [503, true]);
  await using unfit = await served({ h264Encoder: "virtual:scaler" });
  assertMatch((await ask(unfit, "/stream.mp4")).json().error, /the encoder failed: .*is no encoder/);
});

test("a mem2mem encoder reads the camera's buffers, runs once for all viewers, and only while watched", async () => {
  using encoder = ffmpegEncoder();
  const { seen } = encoder;
  await using server = await served({ h264Encoder: encoder.path, h264Bitrate: 1e6, h264Gop: 100_000, workers: 0 });
  await until(async () => (await totals(server)).captured > 3);
  assertEquals([seen.files, seen.frames], [0, 0]);
  {
    using first = await record(server, "/stream.mp4");
    await until(() => first.bytes().length > 0 && seen.frames > 3);
    // The next key frame is an hour away, so a late viewer sees nothing unless one is asked for.
    await assertPlays(`${server.url}stream.h264`);
    assertGreater(seen.keyFrameRequests, 0);
    assertEquals([seen.files, seen.memory, seen.input], [1, V4L2_MEMORY_DMABUF, "YUYV 320x240"]);
    assertEquals([encoder.bitrate.value, encoder.gop.value], [1e6, 100_000]);
    assertEquals((await ask(server, "/snapshot")).headers["x-ustreamer-width"], "320");
    const { frames } = seen;
    assertLessOrEqual(frames, (await totals(server)).captured);
  }
  await until(() => seen.files === 0);
  assertEquals(server.logged.filter(({ level }) => level !== "info"), []);
});

test("the encoder gets edited pictures, in a format that it takes, even from a JPEG camera", async () => {
  using encoder = ffmpegEncoder(["NV12"]);
  const options = { format: "MJPG", rotate: 90, streamHeight: 160, text: "%T" };
  await using server = await served({ h264Encoder: encoder.path, ...options });
  await assertPlays(`${server.url}stream.mp4`, "120x160");
  assertEquals(encoder.seen.input, "NV12 120x160");
});

test("the MP4's timeline keeps real time, in whole frames where the camera keeps to its rate", () => {
  const lay = (gaps, fps) => {
    const timeline = new Timeline();
    let now = 5e9;
    return gaps.map((gap) => timeline.place(now += gap, now, fps));
  };
  const end = (samples) => samples.at(-1).time + samples.at(-1).duration;
  const jittery = Array.from({ length: 300 }, (_, at) => 20_000 + [0, 9000, -9000][at % 3]);
  assertEquals(new Set(lay(jittery, 50).map(({ duration }) => duration)), new Set([20_000]));
  for (const fps of [100, 30, undefined]) {
    const samples = lay(jittery, fps);
    assert(Math.abs(end(samples) - 6e6) < 0.35e6, `${fps}: ${end(samples)}`);
    assert(samples.slice(1).every(({ time }, at) => Math.abs(time - samples[at].time - samples[at].duration) < 1e-3));
  }
  assertEquals(lay([0, 20_000, 10e6], 50).at(-1), { time: 10_020_000, duration: 20_000 });
});

test("a viewer whose stream does not start in time is told so", async () => {
  using camera = h264Camera(CLIP);
  camera.source.stalled = true;
  await using server = await served({ device: camera.path, timeout: 60_000, viewerTimeout: 100 });
  const answer = await ask(server, "/stream.mp4");
  assertEquals([answer.status, answer.json().error], [503, "The H.264 stream did not start in time."]);
});
