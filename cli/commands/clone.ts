import { cloneDevice } from "../../driver/mod.ts";
import { open, V4l2Error } from "../../mod.ts";
import { type Command, defineCommand } from "../command.ts";
import { fileError, usageError } from "../failure.ts";
import { DEVICE, PROGRESS_FLAGS } from "../flags/common.ts";
import { text, wholeNumber } from "../flags/values.ts";
import { byteCount } from "../terminal/layout.ts";
import { Reporter } from "../terminal/reporter.ts";

export const command: Command = defineCommand({
  usage: "<folder> [options]",
  description: "Records what a camera answers, and a few frames of each format, in a new folder. "
    + "virtual:clone?file=<folder> is then that camera on any machine. The camera is left as it was, and serial "
    + "numbers are left out.",
  examples: [
    "v4l2 clone -d /dev/video0 -o my-webcam",
    "v4l2 clone --no-pictures bug-report",
    "v4l2 info 'virtual:clone?file=my-webcam'",
  ],
  flags: {
    "device": DEVICE,
    "output": { short: "o", value: text("folder"), help: "Another way to name the folder" },
    "frames": { short: "n", value: wholeNumber(0, 300), help: "Frames of each format; 0 for none. Default: 3" },
    "format": {
      short: "m",
      value: text("format"),
      repeated: true,
      help: "Record frames of this format only; repeatable",
    },
    "no-pictures": { help: "Keep the frames' timing, and leave out what the camera saw" },
    "quiet": PROGRESS_FLAGS.quiet,
  },
  mostOperands: 1,
  async run({ flags, operands, signal }) {
    const [folder, other] = [flags.output ?? [], operands].flat();
    if (folder === undefined || folder === "-") throw usageError("Name a folder for the clone, as in -o my-webcam.");
    if (other !== undefined) throw usageError(`Name one folder, not ${folder} and ${other}.`);
    using reporter = new Reporter(flags);
    await using device = await open(flags.device);
    const options = { frames: flags.frames, formats: flags.format, pictures: !flags["no-pictures"], signal };
    const { warnings, ...report } = await cloneDevice(device, folder, options).catch((error) => {
      throw error instanceof V4l2Error || signal.aborted ? error : fileError("write", folder, error);
    });
    for (const warning of warnings) reporter.warn(warning);
    const clone = `virtual:clone?file=${folder.replace(/[%&]/g, encodeURIComponent)}`;
    const { formats, controls, frames, bytes } = report;
    await reporter.conclude(
      {
        text: `${clone}: ${formats} formats, ${controls} controls and ${frames} frames, ${byteCount(bytes)}`,
        data: { device: device.info.path, folder, clone, ...report },
      },
      { isStdout: false },
    );
  },
});
