import { extname } from "node:path";
import { shapeOf } from "../../common/size.ts";
import { type Adjustments, isConvertible, type Picture, toJpeg, toPng, weaveFields } from "../../image/mod.ts";
import type { CaptureStream, Frame } from "../../mod.ts";
import { type Command, defineCommand } from "../command.ts";
import { AS_IT_IS, chooseFormat, isViewable, openDevice, startCapture } from "../devices/camera.ts";
import { usageError } from "../failure.ts";
import { Sink } from "../files/sink.ts";
import { CAPTURE_FLAGS, OUTPUT, outputPath, PROGRESS_FLAGS, QUALITY, STRETCH } from "../flags/common.ts";
import type { FlagValues } from "../flags/flag.ts";
import { choice, wholeNumber } from "../flags/values.ts";
import { abandonable } from "../signals.ts";
import { byteCount } from "../terminal/layout.ts";
import { Reporter } from "../terminal/reporter.ts";

const TYPES = ["jpeg", "png", "raw"] as const;
type PictureType = typeof TYPES[number];

/** How many fields to wait for two of one frame, before one has to do. */
const MOST_FIELDS = 8;

const FLAGS = {
  output: OUTPUT,
  ...CAPTURE_FLAGS,
  type: { value: choice("type", TYPES), help: "jpeg, png or raw. Default: by the file's name, or else jpeg" },
  quality: QUALITY,
  warmup: { value: wholeNumber(0, 10_000), help: "Frames to pass over while exposure settles. Default: 3" },
  rotate: { value: choice("degrees", ["0", "90", "180", "270"]), help: "Turn the picture clockwise by 90, 180 or 270" },
  stretch: STRETCH,
  deinterlace: { help: "Make an interlaced picture from one of its fields, so that motion leaves no comb" },
  quiet: PROGRESS_FLAGS.quiet,
} as const;

export const command: Command = defineCommand({
  usage: "[file] [options]",
  description: "Takes one picture, and writes it to a file or to standard output. A camera's own JPEG is not encoded "
    + "again, and gains Huffman tables if it has none. PNG keeps up to 16 bits of each sample.",
  examples: [
    "v4l2 snapshot photo.jpg",
    "v4l2 snapshot -d /dev/video2 -r 1080p --warmup 30 --rotate 90 photo.png",
    "v4l2 snapshot -m Y16 --stretch auto thermal.png",
    "v4l2 snapshot -d virtual:camera > photo.jpg",
  ],
  flags: FLAGS,
  mostOperands: 1,
  async run({ flags, operands, signal }) {
    const path = outputPath(flags.output, operands);
    const type = flags.type ?? await pictureType(path);
    const adjusting = (["rotate", "stretch", "deinterlace"] as const).find((name) => flags[name] !== undefined);
    if (type === "raw" && adjusting) {
      throw usageError(`--${adjusting} needs JPEG or PNG. Raw is the device's own bytes.`);
    }
    using sink = await Sink.open(path, signal);
    using reporter = new Reporter(flags);
    const { device, picture } = await abandonable(take(type, flags, reporter, signal), signal);
    await write(picture, type, flags, sink);
    sink.commit();
    const { fourcc, visible: { width, height } } = picture.format;
    await reporter.conclude({
      text: `${sink.name}: ${shapeOf(picture.format)} from ${device}, ${byteCount(sink.bytes)}`,
      data: { device, file: sink.path, type, format: fourcc, width, height, bytes: sink.bytes },
    }, sink);
  },
});

async function pictureType(path: string): Promise<PictureType> {
  const extension = extname(path).slice(1).toLowerCase();
  if (["", "jpg", "jpeg"].includes(extension)) return "jpeg";
  if (extension === "png") return "png";
  if ((await import("../../video/mod.ts")).videoTypeOf(path) === "raw") return "raw";
  throw usageError(`Cannot write .${extension} pictures. Use .jpg, .png or .raw, or give --type.`);
}

async function take(
  type: PictureType,
  flags: FlagValues<typeof FLAGS>,
  reporter: Reporter,
  signal: AbortSignal,
): Promise<{ device: string; picture: Picture }> {
  await using device = await openDevice(flags);
  const format = await chooseFormat(device, flags, type === "raw" ? AS_IT_IS : [isViewable]);
  const stream = await startCapture(device, flags, reporter, { format, signal });
  const { fourcc, field } = stream.format;
  if (type !== "raw" && !isViewable(fourcc)) {
    throw usageError(`${fourcc} frames cannot be made into ${type}. Choose another --format, or --type raw.`);
  }
  const frame = await stream.snapshot({ warmup: flags.warmup ?? 3 });
  const weaves = field === "alternate" && type !== "raw" && !flags.deinterlace && isConvertible(fourcc);
  return { device: device.info.path, picture: weaves ? await wholeFrame(frame, stream) : frame };
}

/** Weaves the next two fields that have the same sequence number. */
async function wholeFrame(older: Frame, stream: CaptureStream): Promise<Picture> {
  for (let count = 0; count < MOST_FIELDS; count++) {
    using newer = await stream.read();
    if (newer.sequence === older.sequence && newer.field !== older.field) return weaveFields(older, newer);
    older = newer.copy();
  }
  return older;
}

async function write(picture: Picture, type: PictureType, flags: FlagValues<typeof FLAGS>, sink: Sink): Promise<void> {
  if (type === "raw") {
    await using writer = new (await import("../../video/mod.ts")).VideoWriter(sink, { type, onWarning: () => {} });
    return await writer.write(picture);
  }
  const { field = "none" } = picture.format;
  const adjustments: Adjustments = {
    rotate: Number(flags.rotate ?? 0) as Adjustments["rotate"],
    stretch: flags.stretch,
    // A lone field, or two stored one after the other, is no picture as it stands.
    deinterlace: flags.deinterlace ?? !field.startsWith("interlaced"),
  };
  await sink.append([
    type === "png" ? toPng(picture, adjustments) : toJpeg(picture, { ...adjustments, quality: flags.quality }),
  ]);
}
