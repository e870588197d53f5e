import { plug } from "../../uvc/mod.ts";
import { type Command, defineCommand } from "../command.ts";
import { openDevice } from "../devices/camera.ts";
import { CAMERA_FLAGS, DEVICE } from "../flags/common.ts";
import { size, text } from "../flags/values.ts";
import { rounded } from "../terminal/layout.ts";
import { note, noteJson, print, printJsonLine } from "../terminal/print.ts";

export const command: Command = defineCommand({
  usage: "[device] [options]",
  description: "Makes a camera appear as a USB webcam to every program, and prints its node. It captures only while "
    + "a program streams, and unplugs when it ends. It needs root, and the kernel's vhci-hcd and uvcvideo modules.",
  examples: [
    "v4l2 plug virtual:camera",
    "v4l2 plug --driver ./mine.ts --name 'My Camera'",
    "v4l2 plug 'virtual:camera?file=clip.mjpeg'",
  ],
  flags: {
    device: DEVICE,
    name: { value: text("text"), help: "The name that programs show. Default: the camera's own" },
    resolution: { short: "r", value: size, help: "Offer only this size" },
    input: CAMERA_FLAGS.input,
    control: CAMERA_FLAGS.control,
    quiet: { help: "Do not say when programs start and stop streaming" },
  },
  mostOperands: 0,
  async run({ flags, signal }) {
    const tell = (line: string, json: object): void => flags.json ? noteJson(json) : note(line);
    await using camera = await openDevice(flags);
    await using webcam = await plug(camera, {
      ...flags.resolution,
      name: flags.name,
      signal,
      onError: (error) => tell(`v4l2: ${error.message}`, { warning: error.message }),
      onCapture(format) {
        if (flags.quiet) return;
        if (format === undefined) return tell("Stopped capturing.", { capture: null });
        const { fourcc, width, height, fps } = format;
        const rate = fps === undefined ? "" : ` at ${rounded(fps)} fps`;
        tell(`Capturing ${width}x${height} ${fourcc}${rate}.`, { capture: { fourcc, width, height, fps } });
      },
    });
    const { path, name, formats, controls } = webcam;
    await (flags.json ? printJsonLine({ path, name, formats, controls }) : print([path]));
    if (!flags.quiet && !flags.json) note(`"${name}" is plugged in, with ${formats.join(", ")}. Ctrl-C unplugs it.`);
    const reason = await webcam.unplugged;
    if (reason !== undefined) throw reason;
  },
});
