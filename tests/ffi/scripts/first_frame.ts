// Captures a frame. As a Worker it then says so and goes on; as a program it prints the camera's formats.
import process from "node:process";
import { parentPort, workerData } from "node:worker_threads";
import { open } from "../../../mod.ts";

using camera = await open(workerData ?? process.argv[2]);
for await (const frame of camera.frames({ width: 320, height: 180, timeout: 30_000 })) {
  if (!parentPort) break;
  parentPort.postMessage(frame.data.length);
}
console.log(camera.formats().map(({ fourcc }) => fourcc).join());
