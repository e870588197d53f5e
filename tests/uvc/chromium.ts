// Shows that Chromium's getUserMedia takes a plugged camera. It is too slow for CI under emulation, so run it separately:
//   npm run machine -- --timeout 600 bun tests/uvc/chromium.ts
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { open } from "../../mod.ts";
import { plug } from "../../uvc/mod.ts";
import { assertEquals } from "../support/assert.ts";
import { loadUsbModules } from "../support/machine.ts";

/** Runs in the page. It names the colours at eight points across the seven bars by their strong channels. */
async function look() {
  const { deviceId } = (await navigator.mediaDevices.enumerateDevices()).find(({ label }) =>
    label.startsWith("Plugged")
  );
  const video = { deviceId: { exact: deviceId }, width: 320, height: 240, frameRate: 5 };
  const [track] = (await navigator.mediaDevices.getUserMedia({ video })).getTracks();
  const { value: frame } = await new MediaStreamTrackProcessor({ track }).readable.getReader().read();
  const context = new OffscreenCanvas(320, 240).getContext("2d");
  context.drawImage(frame, 0, 0);
  const bars = [0, 1, 2, 3, 4, 5, 6, 7].map((bar) => {
    const pixel = context.getImageData(20 + 40 * bar, 100, 1, 1).data;
    return [..."rgb"].filter((_, channel) => pixel[channel] > 128).join("");
  });
  return { label: track.label, width: frame.displayWidth, bars };
}

loadUsbModules();
await using camera = await open("virtual:camera");
camera.controls.set("test_pattern", "Color Bars");
await using _webcam = await plug(camera, { name: "Plugged", onCapture: (format) => console.log(format?.fourcc) });

const report = Promise.withResolvers();
const page = `<script>(${look})().catch((error) => String(error))
  .then((seen) => fetch("/", { method: "POST", body: JSON.stringify(seen) }))</script>`;
const server = createServer((request, response) => {
  console.log(request.method, request.url);
  if (request.method === "POST") report.resolve(json(request));
  else response.setHeader("Content-Type", "text/html").end(page);
});
await once(server.listen(0, "127.0.0.1"), "listening");
const chromium = spawn("chromium", [
  ...["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--no-first-run"],
  ...["--use-fake-ui-for-media-stream", "--user-data-dir=/tmp/chromium", "--remote-debugging-pipe"],
  // Under emulation, its child processes take longer to start than it would wait.
  ...["--ipc-connection-timeout=600", "--disable-gpu-watchdog", "--disable-hang-monitor"],
  ...["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
  `http://127.0.0.1:${server.address().port}/`,
], { stdio: ["ignore", "ignore", "inherit", "pipe", "pipe"] });
chromium.on("exit", (code, signal) => report.resolve(`Chromium ended with ${signal ?? code}`));
const seen = await report.promise;
chromium.kill("SIGKILL");
server.close().closeAllConnections();
console.log(seen);
assertEquals(seen, { label: "Plugged", width: 320, bars: ["rgb", "rg", "gb", "g", "g", "rb", "r", "b"] });
