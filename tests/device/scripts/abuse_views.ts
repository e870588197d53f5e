// Keeps frame memory in every way that JavaScript allows, and uses it after release, close and garbage collection.
import { Buffer } from "node:buffer";
import { mkdtempSync, rmSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import process from "node:process";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { open } from "../../../mod.ts";

function collectGarbage() {
  if (globalThis.Bun) return Bun.gc(true);
  if (globalThis.gc) return globalThis.gc();
  setFlagsFromString("--expose-gc");
  runInNewContext("gc")();
}

const directory = mkdtempSync(`${tmpdir()}/views-`);
const views = [];
const writes = [];
const nativeWrite = (path, bytes) => globalThis.Bun ? Bun.write(path, bytes) : Deno.writeFile(path, bytes);
const ways = [
  (data) => views.push(data, data.subarray(16), Buffer.from(data.buffer)),
  (data) => views.push(new Uint8Array(data.buffer.transfer())),
  (data) => views.push(new Uint8Array(structuredClone(data.buffer, { transfer: [data.buffer] }))),
  (data) => writes.push(writeFile(`${directory}/${writes.length}`, data).catch(() => {})),
  (data) => writes.push(nativeWrite(`${directory}/${writes.length}`, data).catch(() => {})),
];

function touchEveryPage() {
  for (const view of views) for (let offset = 0; offset < view.length; offset += 4096) view[offset]++;
}

let rounds = 0;
for (const path of process.argv.slice(2)) {
  for (const memory of ["mmap", "userptr", "dmabuf"]) {
    for (const revoke of [true, false]) {
      const camera = await open(path);
      const stream = camera.capture({ format: "YUYV", width: 320, height: 180, fps: 60, buffers: 11, memory, revoke });
      // All the views are taken first, since a stream hands out copies once one has escaped.
      const frames = [];
      while (frames.length < 2 * ways.length) frames.push(await stream.read());
      frames.map((frame) => frame.data).forEach((data, index) => {
        ways[index % ways.length](data);
        if (index < ways.length) frames[index].release();
        touchEveryPage();
      });
      camera.close();
      touchEveryPage();
      collectGarbage();
      touchEveryPage();
      rounds++;
    }
  }
}
await Promise.all(writes);
if (!views.some((view) => view.length > 0)) throw new Error("no view escaped, so nothing was put to the test");
touchEveryPage();
views.length = 0;
collectGarbage();
rmSync(directory, { recursive: true });
console.log(`survived ${rounds} rounds`);
