import { Buffer } from "node:buffer";
import { mkdtempSync, rmSync } from "node:fs";
import { request } from "node:http";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { DriverDevice, FrameSource } from "../../driver/mod.ts";
import { describeFormat, encodeJpeg, pictureOf } from "../../image/mod.ts";
import { createHandler, serve } from "../../server/mod.ts";
import { assertEquals } from "../support/assert.ts";
import { sleep } from "../support/cameras.ts";
import { runCommand } from "../support/child.ts";
import { emulated, runtime } from "../support/machine.ts";

export const BOUNDARY = "--boundarydonotcross\r\n";

/** The path of a virtual camera that no other test has. */
export const freshCamera = (query = "") => `virtual:camera?id=${crypto.randomUUID()}${query && `&${query}`}`;

/** A folder that goes when `cleanup` does. */
export function temporaryFolder(cleanup) {
  return cleanup.adopt(mkdtempSync(`${tmpdir()}/server-`), (folder) => rmSync(folder, { recursive: true }));
}

export const isOnline = async (server) => (await result(server, "/state")).source.online;

/** Milliseconds. On the one emulated CPU, quicker polling would starve the server. */
const POLL = emulated ? 200 : 10;

/** Waits for `condition` to give something truthy, and returns that. */
export async function until(condition, limit = emulated ? 120_000 : 30_000) {
  for (const deadline = performance.now() + limit;; await sleep(POLL)) {
    const result = await condition();
    if (result) return result;
    if (performance.now() > deadline) throw new Error(`This never came true: ${condition}`);
  }
}

/** One request with exactly this path and these headers, which `fetch` would tidy up. */
export function ask(where, path, { method = "GET", headers = {}, body } = {}) {
  const address = where.socketPath ? { socketPath: where.socketPath } : { host: "127.0.0.1", port: where.port };
  return new Promise((resolve, reject) => {
    request({ ...address, path, method, headers, agent: false }, (response) => {
      const chunks = [];
      response.on("data", (chunk) => chunks.push(chunk)).on("error", reject).on("end", () => {
        const bytes = Buffer.concat(chunks);
        const { statusCode: status, headers } = response;
        resolve({ status, headers, bytes, text: `${bytes}`, json: () => JSON.parse(`${bytes}`) });
      });
    }).on("error", reject).end(body);
  });
}

export function post(where, path, value, headers = {}) {
  const json = { "Content-Type": "application/json", ...headers };
  return ask(where, path, { method: "POST", headers: json, body: JSON.stringify(value) });
}

/** The result of a JSON route, which must succeed. */
export async function result(where, path) {
  const answer = await ask(where, path);
  assertEquals(answer.status, 200, answer.text);
  return answer.json().result;
}

/** Sends these bytes and returns all that comes back until the server hangs up or `done` is satisfied. */
export function exchange({ port }, text, done = (_received) => false, { halfClose = false } = {}) {
  return new Promise((resolve) => {
    let received = "";
    const socket = connect(port, "127.0.0.1").on("error", () => {}).on("close", () => resolve(received));
    socket.on("data", (chunk) => done(received += chunk.toString("latin1")) && socket.destroy());
    socket[halfClose ? "end" : "write"](text);
  });
}

function parseHeaders(text) {
  const lines = text.split("\r\n").map((line) => /^([^:]+): (.*)$/.exec(line));
  return Object.fromEntries(lines.map(([, name, value]) => [name, value]));
}

/** A viewer that holds the stream to its framing, byte for byte. A part counts once the next boundary has come. */
export async function watch({ port }, path = "/stream", headers = {}) {
  const response = await new Promise((resolve, reject) => {
    request({ host: "127.0.0.1", port, path, headers, agent: false }, resolve).on("error", reject).end();
  });
  const parts = [];
  let pending = Buffer.alloc(0);
  let fault;
  const viewer = {
    status: response.statusCode,
    headers: response.headers,
    parts,
    ended: false,
    /** The next `count` parts from now on. */
    async next(count = 1) {
      const first = parts.length;
      await until(() => fault || parts.length >= first + count);
      if (fault) throw fault;
      return parts.slice(first, first + count);
    },
    pause: () => response.pause(),
    resume: () => response.resume(),
    [Symbol.dispose]: () => void response.destroy(),
  };
  function parse() {
    for (let headEnd; (headEnd = pending.indexOf("\r\n\r\n")) >= 0;) {
      assertEquals(pending.toString("latin1", 0, BOUNDARY.length), BOUNDARY);
      const headers = parseHeaders(pending.toString("latin1", BOUNDARY.length, headEnd));
      const end = headEnd + 4 + Number(headers["Content-Length"]);
      if (pending.length < end + 2 + BOUNDARY.length) return;
      assertEquals(pending.toString("latin1", end, end + 2 + BOUNDARY.length), `\r\n${BOUNDARY}`);
      parts.push({ headers, jpeg: pending.subarray(headEnd + 4, end), time: performance.now() });
      pending = pending.subarray(end + 2);
    }
  }
  response.on("error", () => {}).on("close", () => viewer.ended = true).on("data", (chunk) => {
    pending = Buffer.concat([pending, chunk]);
    try {
      parse();
    } catch (error) {
      fault ??= error;
    }
  });
  return viewer;
}

/** `serve` on a free port, by default with a small camera of its own. What it logs is in `logged`. */
export async function served(options = {}) {
  const logged = [];
  const log = (entry) => logged.push(entry);
  const server = await serve({ device: freshCamera(), width: 320, height: 240, port: 0, log, ...options });
  return { ...server, logged };
}

/** Like `served`, with the handler mounted in the runtime's own server. */
export function mounted(options = {}) {
  const handler = createHandler({ device: freshCamera(), width: 320, height: 240, log() {}, ...options });
  const address = { hostname: "127.0.0.1", port: 0 };
  const server = runtime === "bun"
    ? Bun.serve({ ...address, idleTimeout: 0, fetch: handler.fetch })
    : Deno.serve({ ...address, onListen() {} }, handler.fetch);
  async function close() {
    await handler.close();
    await (runtime === "bun" ? server.stop(true) : server.shutdown());
  }
  return { port: server.port ?? server.addr.port, close, [Symbol.asyncDispose]: close };
}

/** The two ways to run the server. */
export const hosts = [["serve()", served], [runtime === "bun" ? "Bun.serve" : "Deno.serve", mounted]];

/** A JPEG of seeded noise, which is about as many bytes as it has pixels. */
export function noisyJpeg(width, height, seed = 1) {
  const pixels = new Uint8Array(width * height * 2).map(() => (seed = Math.imul(seed, 1664525) + 1013904223) >>> 24);
  return encodeJpeg(pictureOf(pixels, describeFormat({ fourcc: "YUYV", width, height })));
}

/** The JPEG with a comment that holds a number, straight after its start marker. */
export function numbered(jpeg, number) {
  const comment = Buffer.from([0xff, 0xfe, 0, 6, 0, 0, 0, 0]);
  comment.writeUInt32BE(number, 4);
  return Buffer.concat([jpeg.subarray(0, 2), comment, jpeg.subarray(2)]);
}

export const numberOf = ({ jpeg }) => jpeg.readUInt32BE(6);

/** A camera whose MJPG frames are what `frameAt(sequence)` returns. */
export function scriptedCamera(frameAt, { fps = 30, driver = {}, node = {} } = {}) {
  const name = `scripted-${crypto.randomUUID().slice(0, 8)}`;
  const device = new DriverDevice({ driver: "scripted", ...driver });
  const source = new FrameSource(device, {
    name,
    formats: [{ fourcc: "MJPG", sizes: [{ width: 1280, height: 720 }], rates: [fps] }],
    fill({ planes: [plane], sequence }) {
      const frame = frameAt(sequence);
      plane.data.set(frame);
      plane.bytesUsed = frame.length;
    },
    ...node,
  });
  return { path: `virtual:${name}`, device, source, [Symbol.dispose]: () => device.unregister() };
}

/** Has ffmpeg decode ten frames, which must be whole and different. */
export async function assertPlays(url, size = "320x240") {
  const input = ["-v", "error", "-xerror", "-probesize", "32", "-analyzeduration", "0", "-i", url];
  const { code, stdout, stderr } = await runCommand([
    "ffmpeg",
    ...input,
    "-vsync",
    "0",
    "-frames:v",
    "10",
    "-f",
    "framemd5",
    "-",
  ]);
  assertEquals([code, stderr], [0, ""]);
  assertEquals(/^#dimensions 0: (.*)$/m.exec(stdout)[1], size);
  assertEquals(new Set(stdout.match(/\b[0-9a-f]{32}$/gm)).size, 10);
}
