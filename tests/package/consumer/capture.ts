// A user's program: it touches every entry point, and all that is compiled or loaded on demand.
import { open, V4l2Error } from "@vb2/v4l2";
import { v4l2_capability, VIDIOC_QUERYCAP } from "@vb2/v4l2/abi";
import { DriverDevice } from "@vb2/v4l2/driver";
import { convert, decodeJpeg, describeFormat, inspectJpeg, pictureOf, toJpeg } from "@vb2/v4l2/image";
import { Scheduler } from "@vb2/v4l2/m2m";
import { createHandler } from "@vb2/v4l2/server";
import { plug } from "@vb2/v4l2/uvc";
import { Queue } from "@vb2/v4l2/vb2";
import { VideoWriter } from "@vb2/v4l2/video";

const entries = [V4l2Error, DriverDevice, Scheduler, createHandler, plug, Queue];
const loaded = entries.every((value) => typeof value === "function");
using camera = await open("virtual:camera");
camera.ioctl(VIDIOC_QUERYCAP, new v4l2_capability());

// A timer shows that the event loop is free.
let ticks = 0;
const timer = setInterval(() => ticks++, 1);
const widths: (number | undefined)[] = [];
for await (const frame of camera.frames({ format: "YUYV", width: 64, height: 48 })) {
  if (widths.push(inspectJpeg(toJpeg(frame))?.width) === 3) break;
}
clearInterval(timer);

// A real node is opened and asked on a thread, which has to bring its errno back.
const errno = await open("/dev/null").catch((error: V4l2Error) => `${error.operation} ${error.code}`);

// No system library takes Bayer or CMYK, so these reach the two WebAssembly modules.
const bayer = pictureOf(new Uint8Array(256).fill(90), describeFormat({ fourcc: "RGGB", width: 16, height: 16 }));
const fromBase64 = (text: string): Uint8Array => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
const pixels = [
  convert(bayer, { format: "RGB3" }).data[0],
  decodeJpeg(fromBase64("@CMYK@"), { format: "RGB3" }).data[0],
];

// MP4 loads its muxer, which is another package.
const written: string[] = [];
const append = (parts: readonly Uint8Array[]): void =>
  void written.push(...parts.map((part) => new TextDecoder().decode(part)));
const writer = new VideoWriter({ append }, { type: "mp4", fps: 30 });
await writer.write(pictureOf(fromBase64("@H264@"), describeFormat({ fourcc: "H264", width: 160, height: 120 })));
await writer.close();
const boxes = written.join("").match(/ftyp|moov|mdat/g);

console.log(JSON.stringify({ loaded, widths, asynchronous: ticks > 0, errno, pixels, boxes }));
