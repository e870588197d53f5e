import { extname } from "node:path";
import { toJpeg } from "../../image/mod.ts";
import type { Frame } from "../../mod.ts";
import { videoTypeOf, VideoWriter } from "../../video/mod.ts";
import { type Command, defineCommand } from "../command.ts";
import { AS_IT_IS, chooseFormat, isViewable, openDevice, startCapture } from "../devices/camera.ts";
import { usageError } from "../failure.ts";
import { Sink } from "../files/sink.ts";
import { CAPTURE_FLAGS, OUTPUT, outputPath, PROGRESS_FLAGS, QUALITY } from "../flags/common.ts";
import { choice, wholeNumber } from "../flags/values.ts";
import { byteCount, shapeOf } from "../terminal/layout.ts";
import { Reporter } from "../terminal/reporter.ts";

const TYPES = ["jpeg", "png", "raw"] as const;
type PictureType = typeof TYPES[number];

export const command: Command = defineCommand({
  usage: "[file] [options]",
  description: "Takes one picture, and writes it to a file or to standard output. A camera's own JPEG is not encoded "
    + "again, and gains Huffman tables if it has none.",
  examples: [
    "v4l2 snapshot photo.jpg",
    "v4l2 snapshot -d /dev/video2 -r 1920x1080 --warmup 30 photo.png",
    "v4l2 snapshot -d virtual:camera > photo.jpg",
  ],
  flags: {
    output: OUTPUT,
    ...CAPTURE_FLAGS,
    type: { value: choice("type", TYPES), help: "jpeg, png or raw. Default: by the file's name, or else jpeg" },
    quality: QUALITY,
    warmup: { value: wholeNumber(0, 10_000), help: "Frames to pass over while exposure settles. Default: 3" },
    quiet: PROGRESS_FLAGS.quiet,
  },
  mostOperands: 1,
  async run({ flags, operands, signal }) {
    const path = outputPath(flags.output, operands);
    const type = flags.type ?? pictureType(path);
    using sink = await Sink.open(path, signal);
    using reporter = new Reporter(flags);
    using device = await openDevice(flags);
    const format = chooseFormat(device, flags, type === "raw" ? AS_IT_IS : [isViewable]);
    using stream = startCapture(device, flags, reporter, { format, signal });
    const frame = await stream.snapshot({ warmup: flags.warmup ?? 3 });
    device.close();
    if (type !== "raw") await sink.append(await partsOf(frame, type, flags.quality));
    else await new VideoWriter(sink, { type, onWarning: () => {} }).write(frame);
    sink.commit();
    const { fourcc, visible: { width, height } } = frame.format;
    await reporter.conclude({
      text: `${sink.name}: ${shapeOf(frame.format)} from ${device.info.path}, ${byteCount(sink.bytes)}`,
      data: { device: device.info.path, file: sink.path, type, format: fourcc, width, height, bytes: sink.bytes },
    }, sink);
  },
});

function pictureType(path: string): PictureType {
  const extension = extname(path).slice(1).toLowerCase();
  if (["", "jpg", "jpeg"].includes(extension)) return "jpeg";
  if (extension === "png") return "png";
  if (videoTypeOf(path) === "raw") return "raw";
  throw usageError(`Cannot write .${extension} pictures. Use .jpg, .png or .raw, or give --type.`);
}

async function partsOf(frame: Frame, type: PictureType, quality: number | undefined): Promise<Uint8Array[]> {
  if (!isViewable(frame.format.fourcc)) {
    throw usageError(
      `${frame.format.fourcc} frames cannot be made into ${type}. Choose another --format, or --type raw.`,
    );
  }
  return type === "jpeg" ? [toJpeg(frame, { quality })] : (await import("../files/png.ts")).pngParts(frame);
}
