// Runs each block of docs/recipes.md as it stands, but for its port and its camera, which the bridge provides.
import { Buffer } from "node:buffer";
import { execFileSync, spawn } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { get } from "node:http";
import { createServer } from "node:net";
import process from "node:process";
import { test } from "node:test";
import { startBridge } from "../../tools/bridge/bridge.ts";
import { projectRoot } from "../../tools/run.ts";
import { assertEquals, assertGreater } from "../support/assert.ts";
import { sleep } from "../support/cameras.ts";
import { runtime, scriptCommand } from "../support/machine.ts";
import { numberShown } from "../support/webcam/pictures.ts";
import { assertSameBytes, piped, plugNumbered, readLateAndSlowly, SIZE, unchanged } from "./numbered.ts";

const COUNT = 300;
const NUMBERS = Array.from({ length: COUNT }, (_, number) => number);
const recipes = new Map(
  readFileSync(`${projectRoot}docs/recipes.md`, "utf8").split(/^## /m)
    .map((section) => [section.split("\n")[0], /```ts recipe\n([^]*?)```/.exec(section)?.[1]])
    .filter(([, code]) => code),
);

/** A camera, and a folder inside the package, where its own name resolves. */
async function kitchen() {
  const cleanup = new DisposableStack();
  cleanup.use(plugNumbered(COUNT));
  const bridge = cleanup.use(await startBridge(["virtual:numbered"]));
  mkdirSync(`${projectRoot}.cache`, { recursive: true });
  const cwd = cleanup.adopt(mkdtempSync(`${projectRoot}.cache/recipe-`), (path) => rmSync(path, { recursive: true }));
  return {
    cwd,
    /** Starts a recipe. `succeeded` rejects unless it ends well. */
    cook(name, { port = 0, flags = [] } = {}) {
      writeFileSync(`${cwd}/app.ts`, recipes.get(name).replace("8080", port).replace("open()", "open('/dev/video0')"));
      const [program, ...args] = scriptCommand("app.ts");
      const env = { ...process.env, ...bridge.env, PATH: `${cwd}:${process.env.PATH}` };
      const child = spawn(program, [...flags, ...args], {
        cwd,
        env,
        stdio: ["ignore", "pipe", "pipe"],
        timeout: 55_000,
      });
      cleanup.defer(() => child.kill("SIGKILL"));
      let errors = "";
      child.stderr.on("data", (text) => errors += text);
      const succeeded = once(child, "close").then(([code]) => assertEquals(code, 0, errors));
      succeeded.catch(() => {});
      return { child, succeeded, errors: () => errors };
    },
    /** Makes a FIFO, and gives a stream of what is written to it. */
    fifo(name) {
      execFileSync("mkfifo", [`${cwd}/${name}`]);
      const cat = spawn("cat", [name], { cwd });
      cleanup.defer(() => cat.kill());
      return cat.stdout;
    },
    [Symbol.dispose]: () => cleanup.dispose(),
  };
}

/** Reads late, counting from the first byte that is ready. */
async function readFromFirstByte(readable, onBytes?) {
  await once(readable, "readable");
  return await readLateAndSlowly(readable, onBytes);
}

/** The number that each picture of a video shows. */
function numbersIn(input, cwd) {
  const args = ["-v", "error", "-i", input, "-f", "rawvideo", "-pix_fmt", "gray", "-"];
  const pixels = execFileSync("ffmpeg", args, { cwd, maxBuffer: 1 << 26 });
  const size = SIZE.width * SIZE.height;
  return Array.from({ length: pixels.length / size }, (_, index) => numberShown(pixels.subarray(index * size), 1));
}

async function listening(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  return server.address().port;
}

test("every recipe has a test", () => {
  const names = ["ffmpeg", "A file", "An HTTP response", "A WebSocket", "A Worker", "sharp", "`bun --hot`"];
  assertEquals([...recipes.keys()], names);
});

test("the ffmpeg recipe", async () => {
  using room = await kitchen();
  const ffmpeg = execFileSync("sh", ["-c", "command -v ffmpeg"], { encoding: "utf8" }).trim();
  const wrapper = `#!/bin/sh\nunset LD_PRELOAD\ntee seen | ${ffmpeg} -v error "$@"\n`;
  writeFileSync(`${room.cwd}/ffmpeg`, wrapper, { mode: 0o755 });
  const [seen] = await Promise.all([readFromFirstByte(room.fifo("seen")), room.cook("ffmpeg").succeeded]);
  assertSameBytes(seen, piped("YUYV", COUNT));
  assertEquals(numbersIn("clip.mkv", room.cwd), NUMBERS);
});

test("the file recipe", async () => {
  using room = await kitchen();
  const [seen] = await Promise.all([readFromFirstByte(room.fifo("clip.mjpeg")), room.cook("A file").succeeded]);
  assertSameBytes(seen, piped("MJPG", COUNT));
});

test("the HTTP recipe", async () => {
  using room = await kitchen();
  const probe = createServer();
  const port = await listening(probe);
  await new Promise((resolve) => probe.close(resolve));
  const { child, errors } = room.cook("An HTTP response", { port });
  let response;
  while (response === undefined && child.exitCode === null) {
    await sleep(50);
    [response] = await once(get({ host: "127.0.0.1", port, agent: false }), "response").catch(() => []);
  }
  assertSameBytes(await readLateAndSlowly(response), piped("MJPG", COUNT));
  assertEquals(errors(), "");
});

/** The binary messages in what a WebSocket client sent. */
function messagesIn(bytes) {
  const messages = [];
  for (let at = 0; at < bytes.length;) {
    const [opcode, short] = [bytes[at] & 0xf, bytes[at + 1] & 0x7f];
    const [length, mask] = short === 126 ? [bytes.readUInt16BE(at + 2), at + 4] : [short, at + 2];
    const payload = bytes.subarray(mask + 4, at = mask + 4 + length);
    for (let index = 0; index < payload.length; index++) payload[index] ^= bytes[mask + index % 4];
    if (opcode === 2) messages.push(payload);
  }
  return messages;
}

test("the WebSocket recipe", async () => {
  using room = await kitchen();
  // A bare socket, since the runtimes' own servers read without pause.
  const server = createServer();
  const { succeeded } = room.cook("A WebSocket", { port: await listening(server) });
  const [socket] = await Promise.race([once(server, "connection"), succeeded]).finally(() => server.close());
  await once(socket, "readable");
  const key = /^sec-websocket-key: (.+?)\r/im.exec(socket.read())[1];
  const accept = createHash("sha1").update(`${key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`).digest("base64");
  const headers = `Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Accept: ${accept}`;
  socket.write(`HTTP/1.1 101 Switching Protocols\r\n${headers}\r\n\r\n`);
  const expected = unchanged("MJPG", COUNT);
  const CLOSE = Buffer.of(0x88, 0);
  const seen = await readLateAndSlowly(socket, (count) => {
    if (count > expected.length + 8 * COUNT && !socket.writableEnded) socket.end(CLOSE);
  });
  const messages = messagesIn(seen);
  assertEquals(messages.length, COUNT);
  assertSameBytes(Buffer.concat(messages), expected);
  await succeeded;
});

test("the Worker recipe", async () => {
  using room = await kitchen();
  writeFileSync(
    `${room.cwd}/worker.ts`,
    `import { appendFileSync } from "node:fs";
    import { parentPort } from "node:worker_threads";
    let delay = 300;
    parentPort.on("message", (bytes) => {
      setTimeout(() => parentPort.postMessage(appendFileSync("seen", bytes) ?? 0), delay);
      delay = 1;
    });`,
  );
  await room.cook("A Worker").succeeded;
  assertSameBytes(readFileSync(`${room.cwd}/seen`), unchanged("YUYV", COUNT));
});

test("the sharp recipe", async () => {
  using room = await kitchen();
  await room.cook("sharp").succeeded;
  assertEquals(numbersIn("frame-%d.png", room.cwd), NUMBERS);
});

if (runtime === "bun") {
  test("the bun --hot recipe", async () => {
    using room = await kitchen();
    const { child, errors, succeeded } = room.cook("`bun --hot`", { flags: ["--hot"] });
    const whole = piped("MJPG", COUNT);
    const first = piped("MJPG", 1);
    // The first run is saved over twice while it waits, in the middle of a frame, for this reader.
    await once(child.stdout, "readable");
    const source = readFileSync(`${room.cwd}/app.ts`);
    // Truncating the file first would count as a save of its own.
    const save = (word) => writeFileSync(`${room.cwd}/app.ts`, `console.error("${word}");\n${source}`, { flag: "r+" });
    await sleep(200);
    save("one");
    await Promise.race([once(child.stderr, "data"), succeeded]);
    // Bun keeps this save until the second run has begun to start its camera.
    save("two");
    await sleep(200);
    const chunks = [];
    for await (const chunk of child.stdout) {
      await sleep(chunks.push(chunk) === 1 ? 300 : 1);
      const count = chunks.reduce((sum, { length }) => sum + length, 0);
      if (count > whole.length && count - Buffer.concat(chunks).lastIndexOf(first) >= whole.length) break;
    }
    const seen = Buffer.concat(chunks);
    const [second, last] = [seen.indexOf(first, 1), seen.lastIndexOf(first)];
    assertEquals(errors(), "one\ntwo\n");
    assertGreater(last, 0);
    assertSameBytes(seen, Buffer.concat([whole.subarray(0, second), whole.subarray(0, last - second), whole]));
    assertEquals([seen.readUInt16BE(second - 2), seen.readUInt16BE(last - 2)], [0xffd9, 0xffd9]);
  });
}
