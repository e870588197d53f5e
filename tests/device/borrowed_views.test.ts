// What happens to programs that hand on frame.data itself.
import { Buffer } from "node:buffer";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createWriteStream, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { createServer, get } from "node:http";
import { tmpdir } from "node:os";
import process from "node:process";
import { Writable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { after, test } from "node:test";
import { Worker } from "node:worker_threads";
import { addressOf } from "../../ffi/runtime.ts";
import { open } from "../../mod.ts";
import { assertEquals, assertMatch, assertThrows } from "../support/assert.ts";
import { runtime } from "../support/machine.ts";
import { assertSameBytes, numberedFrame, plugNumbered, readLateAndSlowly, unchanged } from "./numbered.ts";

const COUNT = 40;
const driver = plugNumbered(COUNT);
const camera = await open("virtual:numbered");
const folder = mkdtempSync(`${tmpdir()}/borrowed-`);
const warnings = [];
process.on("warning", ({ message }) => warnings.push(message));
after(() => {
  camera.close();
  driver[Symbol.dispose]();
  rmSync(folder, { recursive: true });
});

async function* views(options = {}) {
  let left = COUNT;
  for await (const frame of camera.frames({ format: "YUYV", ...options })) {
    yield frame.data;
    if (--left === 0) return;
  }
}

test("a view that is written to a child that starts late arrives whole", async () => {
  for (const honoursDrain of [true, false]) {
    const cat = spawn("cat");
    const seen = readLateAndSlowly(cat.stdout);
    for await (const data of views()) if (!cat.stdin.write(data) && honoursDrain) await once(cat.stdin, "drain");
    cat.stdin.end();
    assertSameBytes(await seen, unchanged("YUYV", COUNT));
  }
});

test("a pipeline of views fills a file", async () => {
  await pipeline(views(), createWriteStream(`${folder}/pipeline`));
  assertSameBytes(readFileSync(`${folder}/pipeline`), unchanged("YUYV", COUNT));
});

test("a stream refuses a view that has turned empty, and other chunks reach it uncopied", async () => {
  const [kept] = await Array.fromAsync(views());
  const chunks = [];
  const sink = new Writable({ write: (chunk, _, done) => (chunks.push(chunk), done()) });
  assertThrows(() => sink.write(kept), TypeError, "detached");
  const own = new Uint8Array(new ArrayBuffer(100));
  sink.write(own);
  assertEquals(chunks.map(({ buffer }) => buffer === own.buffer), [true]);
});

test("a response that ends with a view sends that picture to a slow client", async () => {
  using big = await open("virtual:camera?paced=false");
  using stream = big.capture({ format: "RGB3", width: 1920, height: 1080, buffers: 2 });
  let picture;
  const server = createServer(async (_, response) => {
    {
      using frame = await stream.read();
      picture = frame.bytes();
      response.end(frame.data);
    }
    for (let count = 0; count < 4; count++) {
      using frame = await stream.read();
      frame.data.fill(0);
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const [response] = await once(get({ host: "127.0.0.1", port: server.address().port, agent: false }), "response");
  assertSameBytes(await readLateAndSlowly(response).finally(() => server.close()), picture);
});

test("writes that are awaited leave a stream without copies or warnings", async () => {
  const addresses = new Set();
  for await (const data of views({ buffers: 2 })) {
    addresses.add(addressOf(data));
    await writeFile(`${folder}/awaited`, data);
    if (runtime === "bun") await Bun.write(`${folder}/awaited`, data);
  }
  assertEquals([addresses.size, warnings], [2, []]);
});

for (const memory of ["mmap", "userptr", "dmabuf", "read"]) {
  test(`${memory}: a view that is transferred to a Worker keeps its own picture`, async () => {
    const source = `const { parentPort } = require("node:worker_threads");
      const kept = [];
      parentPort.on("message", (data) => data ? kept.push(data) : parentPort.postMessage(Buffer.concat(kept)));`;
    const worker = new Worker(source, { eval: true });
    for await (const data of views({ memory })) worker.postMessage(data, [data.buffer]);
    worker.postMessage(null);
    const [seen] = await once(worker, "message").finally(() => worker.terminate());
    assertSameBytes(Buffer.from(seen), unchanged("YUYV", COUNT));
    assertEquals(warnings.length, 1);
    assertMatch(warnings[0], /frame\.bytes\(\) or pipeTo\(\)/);
  });
}

if (runtime === "bun") {
  test("a file write that is left running writes its own picture", async () => {
    const writes = [];
    for await (const data of views()) writes.push(writeFile(`${folder}/${writes.length}`, data));
    await Promise.all(writes);
    writes.forEach((_, number) => assertSameBytes(readFileSync(`${folder}/${number}`), numberedFrame("YUYV", number)));
  });
}
