// How far behind a viewer is whose link is a fifth as fast as the stream: 2 Mbit/s against 10.

import { Buffer } from "node:buffer";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { DriverDevice, FrameSource } from "../../driver/mod.ts";
import { describeFormat, encodeJpeg, pictureOf } from "../../image/mod.ts";
import { startBridge } from "../../tools/bridge/bridge.ts";
import { median, report, type Series } from "../harness/figure.ts";
import { buildPeer } from "../harness/peers.ts";
import { makeClip } from "./clip.ts";
import { Contender, type Name, titleOf } from "./contenders.ts";
import { SIZE } from "./scene.ts";

const FPS = 30;
const FRAME_BYTES = Math.round(10e6 / 8 / FPS);
const SECONDS = 15;
const STAMP = /exposed=([\d.]+);/g;

/** The time, as text that no decoder minds at the end of a picture. */
const stamp = (): Buffer => Buffer.from(`exposed=${performance.now().toFixed(1)};`);

/** Frames of the stream's average size, each with the time just before its end. */
async function framesOf(fourcc: "MJPG" | "H264"): Promise<(sequence: number) => Buffer> {
  if (fourcc === "H264") {
    const clip = await makeClip({ size: "1280x720", frames: 60, gop: FPS, bitrate: 10e6 });
    const filler = Buffer.from([0, 0, 1, 12]);
    return (sequence) => Buffer.concat([clip[sequence % clip.length]!, filler, stamp()]);
  }
  const jpeg = encodeJpeg(
    pictureOf(new Uint8Array(64 * 64), describeFormat({ fourcc: "GREY", width: 64, height: 64 })),
  );
  const body = Buffer.concat([jpeg.subarray(0, -2), Buffer.alloc(FRAME_BYTES - jpeg.length, 1)]);
  return () => Buffer.concat([body, stamp(), jpeg.subarray(-2)]);
}

/** Seconds from the camera to the viewer, for the pictures that arrive once the queues have had time to fill. */
async function measure(name: Name, fourcc: "MJPG" | "H264", route: string): Promise<Series> {
  const frameAt = await framesOf(fourcc);
  using driver = new DriverDevice({ driver: "lag" });
  new FrameSource(driver, {
    name: "lag",
    formats: [{ fourcc, sizes: [SIZE], rates: [FPS] }],
    inputs: [{ name: "Camera" }],
    fill({ planes: [plane], sequence }): void {
      plane!.bytesUsed = frameAt(sequence).copy(plane!.data);
    },
  });
  using bridge = await startBridge(["virtual:lag"]);
  await using server = await Contender.start(name, { device: bridge.paths[0]!, fourcc, env: bridge.env });
  const args = [server.port, route, FRAME_BYTES * FPS / 5, SECONDS].map(String);
  const link = spawn(buildPeer(new URL("./slow_link.c", import.meta.url)), args, {
    stdio: ["ignore", "pipe", "inherit"],
  });
  const settled = performance.now() + 1000 * SECONDS * 2 / 3;
  const samples: number[] = [];
  link.stdout.setEncoding("latin1").on("data", (text: string) => {
    const now = performance.now();
    if (now > settled) { for (const [, exposed] of text.matchAll(STAMP)) samples.push((now - Number(exposed)) / 1000); }
  });
  const [code] = await once(link, "close");
  if (code !== 0 || samples.length === 0) throw new Error(`The slow viewer of "${name}" saw no picture.`);
  return { name: titleOf(name), samples };
}

const work = (kind: string): string => `Server lag of a 2 Mbit/s viewer of 10 Mbit/s ${kind}`;
const mjpeg = await measure("ours", "MJPG", "/stream");
const peer = await measure("ustreamer", "MJPG", "/stream");
const middle = ({ name, samples }: Series): Series => ({ name, samples: [median(samples)] });
report({ work: work("MJPEG"), unit: "s", ours: mjpeg, target: { atMost: 1 } });
report({ work: `${work("MJPEG")}, beside its peer`, unit: "s", ours: middle(mjpeg), peer: middle(peer) });
report({ work: work("H.264"), unit: "s", ours: await measure("ours", "H264", "/stream.mp4"), target: { atMost: 1 } });
