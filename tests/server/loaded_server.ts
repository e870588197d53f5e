// A server for a crowd, in a process of its own so that its memory can be told from the viewers'.
// Usage: loaded_server.ts HOST_INDEX ROUTE MOST_SECONDS
import process from "node:process";
import { h264Camera, makeClip } from "./h264.ts";
import { hosts, noisyJpeg, scriptedCamera } from "./support.ts";

const [host, route, seconds] = process.argv.slice(2);
const jpeg = noisyJpeg(160, 120);
const camera = route === "/stream"
  ? scriptedCamera(() => jpeg, { fps: 20 })
  : h264Camera(await makeClip({ bitrate: 4e6 }), { fps: 20 });
const [, start] = hosts[Number(host)];
const server = await start({ device: camera.path, viewerTimeout: 0, timeout: 30_000, buffers: 32 });
console.log(server.port);
setTimeout(() => process.exit(), 1000 * seconds);
