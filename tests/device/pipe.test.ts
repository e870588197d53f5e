import { Buffer } from "node:buffer";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, constants, createWriteStream, mkdtempSync, openSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { PassThrough, Writable } from "node:stream";
import { after, test } from "node:test";
import { libc } from "../../ffi/libc.ts";
import { createPipe } from "../../ffi/memfd.ts";
import { packPicture } from "../../image/mod.ts";
import { open } from "../../mod.ts";
import { assertEquals, assertRejects, assertThrows } from "../support/assert.ts";
import { sleep } from "../support/cameras.ts";
import { runtime, scriptCommand } from "../support/machine.ts";
import { assertSameBytes, numberedFrame, piped, plugNumbered, readLateAndSlowly } from "./numbered.ts";

const YUYV = { format: "YUYV" };
const FRAME = numberedFrame("YUYV", 0).length;
const folder = mkdtempSync(`${tmpdir()}/pipe-`);
after(() => rmSync(folder, { recursive: true }));

async function numbered(count?) {
  const driver = plugNumbered(count);
  const camera = await open("virtual:numbered");
  return { camera, source: driver.source, [Symbol.dispose]: () => (camera.close(), driver[Symbol.dispose]()) };
}

/** A sink that keeps its chunks, as any Writable may. */
function keeper() {
  const chunks = [];
  return { chunks, sink: new Writable({ write: (chunk, _, done) => (chunks.push(chunk), done()) }) };
}

/** Each gives a sink, and the promise of what arrives once `done` is called. */
const SINKS = {
  "a child's stdin"() {
    const cat = spawn("cat");
    return { sink: cat.stdin, seen: readLateAndSlowly(cat.stdout) };
  },
  "a PassThrough"() {
    const sink = new PassThrough({ highWaterMark: 1 << 20 });
    return { sink, seen: readLateAndSlowly(sink) };
  },
  "a web stream"() {
    const { readable, writable } = new TransformStream();
    return { sink: writable, seen: readLateAndSlowly(readable) };
  },
  "a pipe's descriptor"() {
    execFileSync("mkfifo", [`${folder}/fifo`]);
    const sink = openSync(`${folder}/fifo`, constants.O_RDWR);
    const cat = spawn("cat", [`${folder}/fifo`]);
    return { sink, done: () => closeSync(sink), seen: readLateAndSlowly(cat.stdout) };
  },
  "a file's descriptor"() {
    const sink = openSync(`${folder}/file`, "w");
    const { promise: seen, resolve } = Promise.withResolvers();
    return { sink, done: () => (closeSync(sink), resolve(readFileSync(`${folder}/file`))), seen };
  },
  ...runtime === "bun" && {
    "a FileSink"() {
      const cat = Bun.spawn(["cat"], { stdin: "pipe" });
      return { sink: cat.stdin, seen: readLateAndSlowly(cat.stdout) };
    },
  },
};

for (const [name, create] of Object.entries(SINKS)) {
  test(`frames reach ${name} whole and in order`, async () => {
    using rig = await numbered(60);
    const { sink, done, seen } = create();
    await rig.camera.frames({ format: "MJPG" }).pipeTo(sink);
    done?.();
    assertSameBytes(await seen, piped("MJPG", 60));
  });
}

test("frames follow what process.stdout holds, and timers run while it is full", async () => {
  const [program, ...args] = scriptCommand(new URL("scripts/pipe_to_stdout.ts", import.meta.url));
  const child = spawn(program, args, { stdio: ["ignore", "pipe", "pipe"] });
  // Nothing is read until the child's timer has fired.
  assertEquals(String((await once(child.stderr, "data"))[0]), "timer\n");
  const expected = Buffer.concat([Buffer.from("header"), piped("YUYV", 60), Buffer.from("trailer")]);
  assertSameBytes(await readLateAndSlowly(child.stdout), expected);
});

test("a file or socket is lent the driver's memory, and a frame's buffer is held until it has been written", async () => {
  using rig = await numbered();
  using stream = rig.camera.capture({ ...YUYV, buffers: 2 });
  const file = createWriteStream(`${folder}/lent`);
  const calls = [];
  file.write = (chunk, done) => calls.push({ chunk, done });
  const frame = await stream.read();
  const written = frame.pipeTo(file);
  frame.data[0] = 1;
  frame.release();
  assertEquals([calls[0].chunk[0], rig.source.sequence], [1, 2]);
  calls[0].done();
  await written;
  assertEquals([rig.source.sequence, file.writableEnded], [3, false]);
  file.destroy();
});

test("closing the stream in the middle of a write finishes that frame", async () => {
  using rig = await numbered();
  const cat = spawn("cat");
  const stream = rig.camera.capture(YUYV);
  const piping = stream.pipeTo(cat.stdin);
  let last;
  while (last !== rig.source.sequence) {
    last = rig.source.sequence;
    await sleep(100);
  }
  stream.close();
  // These take over the address ranges that have been given up.
  using next = rig.camera.capture({ format: "MJPG" });
  (await next.read()).release();
  const [seen] = await Promise.all([readLateAndSlowly(cat.stdout), piping]);
  assertSameBytes(seen, piped("YUYV", stream.stats.frames));
});

test("single frames that are not awaited keep their order", async () => {
  using rig = await numbered();
  const file = openSync(`${folder}/single`, "w");
  const writes = [];
  for await (const frame of rig.camera.frames({ format: "MJPG", buffers: 8 })) {
    if (writes.push(frame.pipeTo(file)) === 6) break;
  }
  await Promise.all(writes).finally(() => closeSync(file));
  assertSameBytes(readFileSync(`${folder}/single`), piped("MJPG", 6));
});

test("padded and multi-planar frames are written as FFmpeg expects them", async () => {
  for (const [query, format] of [["padding=24", "YUYV"], ["padding=24", "NV12"], ["multiplanar=true", "NM12"]]) {
    using camera = await open(`virtual:camera?paced=false&${query}`);
    using stream = camera.capture({ format, width: 320, height: 180 });
    using frame = await stream.read();
    const { chunks, sink } = keeper();
    await frame.pipeTo(sink, { close: true });
    await frame.pipeTo(createWriteStream(`${folder}/packed`), { close: true });
    assertEquals([chunks.length, chunks[0].length], [1, 320 * 180 * (format === "YUYV" ? 2 : 1.5)]);
    for (const seen of [chunks[0], readFileSync(`${folder}/packed`)]) assertSameBytes(seen, packPicture(frame));
  }
});

test("a session's frames can be piped", async () => {
  using rig = await numbered(5);
  using scaler = await open("virtual:scaler");
  const shape = { format: "YUYV", width: 160, height: 120 };
  using session = scaler.converter({ from: shape, to: { ...shape, width: 80, height: 60 } });
  const { chunks, sink } = keeper();
  await session.process(rig.camera.frames(YUYV)).pipeTo(sink);
  assertEquals([chunks.map(({ length }) => length), sink.writableFinished], [Array(5).fill(FRAME / 4), true]);
  assertEquals(new Set(chunks.map((chunk) => chunk.at(-2))).size, 5);
});

test("an abort ends the sink after a whole frame, and leaves the capture open", async () => {
  using rig = await numbered();
  using stream = rig.camera.capture(YUYV);
  const controller = new AbortController();
  const cat = spawn("cat");
  const seen = readLateAndSlowly(cat.stdout, () => controller.abort(new Error("enough")));
  await assertRejects(() => stream.pipeTo(cat.stdin, { signal: controller.signal }), Error, "enough");
  const count = (await seen).length / FRAME;
  assertSameBytes(await seen, piped("YUYV", count));
  using next = await stream.read();
  assertEquals(next.sequence, count);
});

test("an abort is heard while the camera is silent, and while the sink is stalled", async () => {
  using rig = await numbered();
  const [reading, writing] = createPipe();
  await assertRejects(() => rig.camera.frames(YUYV).pipeTo(writing, { signal: AbortSignal.timeout(50) }), DOMException);
  using stream = rig.camera.capture({ ...YUYV, timeout: 0 });
  rig.source.stalled = true;
  const { sink } = keeper();
  await assertRejects(() => stream.pipeTo(sink, { signal: AbortSignal.timeout(50), close: false }), DOMException);
  assertEquals([sink.writableEnded, sink.listenerCount("error")], [false, 0]);
  for (const descriptor of [reading, writing]) libc().close(descriptor);
});

test("a sink's error is passed on, also while no frame comes, and frees the camera", async () => {
  using rig = await numbered();
  const refuse = () => Promise.reject(new Error("no room"));
  const node = new Writable({ write: (_chunk, _, done) => refuse().catch(done) });
  for (const sink of [node, new WritableStream({ write: refuse })]) {
    await assertRejects(() => rig.camera.frames(YUYV).pipeTo(sink), Error, "no room");
  }
  await assertRejects(() => rig.camera.frames(YUYV).pipeTo(node), Error, "closed before");
  const full = openSync("/dev/full", "w");
  await assertRejects(() => rig.camera.frames(YUYV).pipeTo(full).finally(() => closeSync(full)), Error, "ENOSPC");
  const [reading, writing] = createPipe();
  setTimeout(() => libc().close(reading), 50);
  await assertRejects(() => rig.camera.frames(YUYV).pipeTo(writing), Error, "EPIPE");
  libc().close(writing);

  using stream = rig.camera.capture({ ...YUYV, timeout: 0 });
  rig.source.stalled = true;
  const { sink } = keeper();
  setTimeout(() => sink.destroy(new Error("gone")), 50);
  await assertRejects(() => stream.pipeTo(sink), Error, "gone");
});

test("a camera's failure does not look to the reader like a good end", async () => {
  const driver = plugNumbered();
  using camera = await open("virtual:numbered");
  let reason;
  const sink = new WritableStream({ write: () => driver[Symbol.dispose](), abort: (error) => reason = error });
  const error = await assertRejects(() => camera.frames(YUYV).pipeTo(sink));
  assertEquals([error.code, reason, sink.locked], ["ENODEV", error, false]);
});

test("what is no sink is refused by name", async () => {
  using rig = await numbered();
  using stream = rig.camera.capture(YUYV);
  await assertRejects(() => stream.pipeTo("clip.yuv"), TypeError, "A sink is a Node Writable");
  await assertRejects(() => stream.pipeTo(-1), RangeError, "descriptor");
  await assertRejects(() => stream.pipeTo(9999), Error, "descriptor 9999 failed with EBADF");
  await assertRejects(() => stream.pipeTo(keeper().sink, { end: true }), TypeError, "signal, close");
  assertEquals(stream.stats.frames, 0);
});

test("bytes() is a copy that outlives its frame, and can be transferred", async () => {
  using rig = await numbered();
  const kept = [];
  let last;
  for await (last of rig.camera.frames({ format: "MJPG" })) if (kept.push(last.bytes()) === 10) break;
  kept.forEach((bytes, number) => {
    assertSameBytes(new Uint8Array(bytes.buffer.transfer()), numberedFrame("MJPG", number));
  });
  assertThrows(() => last.bytes(), TypeError, "released");
  await assertRejects(() => last.pipeTo(keeper().sink), TypeError, "released");
});
