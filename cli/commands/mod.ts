import type { Command } from "../command.ts";

/** Each command's summary, and how to load it. A command line loads only its own command. */
export const COMMANDS: Readonly<Record<string, readonly [string, () => Promise<{ command: Command }>]>> = {
  list: ["List the video devices", () => import("./list.ts")],
  info: ["Show what a device is and which formats it offers", () => import("./info.ts")],
  controls: ["List, get, set and reset controls", () => import("./controls.ts")],
  snapshot: ["Take one picture", () => import("./snapshot.ts")],
  record: ["Record Matroska, MP4, Y4M or a bare stream", () => import("./record.ts")],
  convert: ["Pass a file through an encoder, decoder or scaler", () => import("./convert.ts")],
  serve: ["Serve a camera over HTTP, with ustreamer's flags and routes", () => import("./serve.ts")],
  plug: ["Make a camera appear as a USB webcam", () => import("./plug.ts")],
  xu: ["List, get and set a USB webcam's extension units", () => import("./xu.ts")],
  clone: ["Record a camera, so that virtual:clone can stand in for it", () => import("./clone.ts")],
  bench: ["Measure a device", () => import("./bench.ts")],
};
