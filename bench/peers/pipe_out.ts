// `v4l2-ctl --stream-mmap --stream-to=-`, with this library.

import process from "node:process";
import { open } from "../../mod.ts";

const camera = await open(process.argv[2]);
await camera.frames({ format: "YUYV", width: 1920, height: 1080, fps: 30, timeout: 0 }).pipeTo(process.stdout);
