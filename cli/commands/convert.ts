import { type Format, isCompressed, isConvertible, isSameKind, normalizeFourcc } from "../../image/mod.ts";
import type { Session } from "../../mod.ts";
import { VIDEO_TYPES, type VideoType, VideoWriter } from "../../video/mod.ts";
import { type Command, defineCommand } from "../command.ts";
import { type Codec, inFormat, inputFormat, type Need, openCodec, withLayoutOf } from "../devices/codec.ts";
import { parseAssignments } from "../devices/control_text.ts";
import { usageError } from "../failure.ts";
import { asFlaw, type Clip, flawOf, readClip } from "../files/input.ts";
import { Sink } from "../files/sink.ts";
import { outputType, TYPE_FLAG, videoReport } from "../files/types.ts";
import { CAPTURE_FLAGS, DEVICE, PROGRESS_FLAGS } from "../flags/common.ts";
import type { FlagValues } from "../flags/flag.ts";
import { size, text, wholeNumber } from "../flags/values.ts";
import { abandonable } from "../signals.ts";
import { plural } from "../terminal/layout.ts";
import { type Report, Reporter } from "../terminal/reporter.ts";

const FLAGS = {
  "device": { ...DEVICE, help: "The mem2mem device. Default: the first that can do the job" },
  "resolution": { ...CAPTURE_FLAGS.resolution, help: "The size to scale to" },
  "format": { ...CAPTURE_FLAGS.format, help: "The pixel format or codec that the device is to give" },
  "type": TYPE_FLAG,
  "from-format": { value: text("format"), help: "What the input holds, where it does not say so itself" },
  "from-resolution": { value: size, help: "The size of a raw input" },
  "fps": { ...CAPTURE_FLAGS.fps, help: "The frame rate. Default: the input's, or else 30" },
  "buffer-size": { value: wholeNumber(1024, 2 ** 30), help: "Bytes in each buffer of the compressed stream" },
  "control": CAPTURE_FLAGS.control,
  "timeout": { ...CAPTURE_FLAGS.timeout, help: "How long the device may stall; 0 for ever. Default: 5 seconds" },
  ...PROGRESS_FLAGS,
} as const;

export const command: Command = defineCommand({
  usage: "<input> <output> [options]",
  description: "Passes a file through a mem2mem device. Raw to compressed takes an encoder, compressed to raw a "
    + "decoder, and raw to raw a scaler. Either file may be \"-\". An existing file is replaced only on success.",
  examples: [
    "v4l2 convert clip.y4m clip.h264",
    "v4l2 convert -d virtual:decoder clip.mjpeg clip.y4m",
    "v4l2 convert -d virtual:scaler -r 320x240 --control horizontal_flip=1 clip.y4m small.y4m",
    "v4l2 convert --from-format NV12 --from-resolution 1920x1080 -m RGB24 in.yuv out.rgb",
  ],
  flags: FLAGS,
  mostOperands: 2,
  async run({ flags, operands: [from, to], signal }) {
    if (!from || !to) throw usageError("convert needs an input and an output. See v4l2 convert --help.");
    const format = flags.format && normalizeFourcc(flags.format);
    const type = flags.type ?? outputType(to, format);
    const clip = await readClip(from, { format: flags["from-format"], size: flags["from-resolution"] }, signal);
    const need = needOf(clip, type, format);
    if (flags.resolution && need.role === "decoder") {
      throw usageError("A decoder keeps the stream's size. To scale, pipe its output into a second v4l2 convert.");
    }
    using sink = await Sink.open(to, signal);
    using reporter = new Reporter(flags);
    await using codec = await abandonable(openCodec(flags.device, need), signal);
    const fps = flags.fps ?? clip.fps;
    await using session = await openSession(codec, { clip, need, type }, { ...flags, fps }, signal);
    const source = "format" in clip ? clip : undefined;
    if (source?.droppedBits) reporter.warn(`No V4L2 format holds this 4:4:4 in full, so it is cut to 8 bits.`);
    // B-frames need the encoder's timestamps. A decoder's mean nothing: they follow the chunks that it was given.
    const keepTime = need.role === "encoder" && (fps !== undefined || type === "mkv" || type === "mp4");
    const writer = new VideoWriter(sink, { type, fps: fps ?? 30, keepTime, onWarning: (text) => reporter.warn(text) });
    const progress = { format: undefined as Format | undefined, fps, started: performance.now() };
    const report = (): Report => videoReport(writer, sink, progress);
    reporter.follow(report);
    try {
      for await (const frame of session.process(source ? inFormat(source.frames, session.from.fourcc) : clip.frames)) {
        const { width, height } = frame.format.visible;
        const { resolution = { width, height } } = flags;
        if (progress.format === undefined && (width !== resolution.width || height !== resolution.height)) {
          reporter.warn(`The device gives ${width}x${height}, not ${resolution.width}x${resolution.height}.`);
        }
        progress.format = frame.format;
        await writer.write(source ? withLayoutOf(source.format, frame) : frame);
      }
    } catch (error) {
      throw asFlaw(from, error);
    }
    signal.throwIfAborted();
    await writer.close();
    if (writer.stats.frames === 0) throw flawOf(from, `The ${need.role} found no picture in it.`);
    sink.commit();
    const { errors } = session.stats;
    if (errors > 0) reporter.warn(`Left out ${plural(errors, "frame")} that the device flagged as damaged.`);
    const { text, data } = report();
    await reporter.conclude({ text, data: { device: codec.device.info.path, role: need.role, ...data, errors } }, sink);
  },
});

function needOf(clip: Clip, type: VideoType, format: string | undefined): Need {
  const flag = "--device";
  const held = VIDEO_TYPES[type].codecs;
  const takesRaw = held.length === 0 || type === "mkv";
  let codecs = takesRaw ? undefined : held;
  if (format && isCompressed(format)) {
    codecs = type === "raw" ? [format] : held.filter((codec) => isSameKind(codec, format));
  }
  if (format && (isCompressed(format) ? codecs!.length === 0 : !takesRaw)) {
    throw usageError(`A ${type} file cannot hold ${format}. Leave --format out, or give another --type.`);
  }
  if ("format" in clip) {
    return { role: codecs ? "encoder" : "converter", fourccs: codecs ?? [clip.format.fourcc], flag };
  }
  if (codecs === undefined) return { role: "decoder", fourccs: clip.codecs, flag };
  throw usageError(
    "One device cannot both decode and encode. Use two: v4l2 convert <input> - | v4l2 convert - <output>",
  );
}

async function openSession(
  codec: Codec,
  { clip, need, type }: { clip: Clip; need: Need; type: VideoType },
  { format, resolution, fps, timeout, control, "buffer-size": bufferSize }: FlagValues<typeof FLAGS>,
  signal: AbortSignal,
): Promise<Session> {
  const { device, coded } = codec;
  const common = { fps, timeout, signal, controls: await parseAssignments(device, control) };
  if (!("format" in clip)) {
    return device.decoderAsync({ ...common, from: { format: coded, bufferSize }, to: { format } });
  }
  const { fourcc, width, height } = clip.format;
  const from = { format: inputFormat(codec, fourcc), width, height };
  if (need.role === "encoder") {
    return device.encoderAsync({ ...common, from, to: { format: coded, bufferSize, ...resolution } });
  }
  const gives = codec.gives.filter((fourcc) => !isCompressed(fourcc));
  if (gives.length === 0) throw usageError(`${device.info.path} is an encoder, so it cannot make ${type}.`);
  const kept = [fourcc, from.format].find((fourcc) => gives.includes(fourcc)) ?? gives.find(isConvertible);
  return device.converterAsync({ ...common, from, to: { format: format ?? kept, ...resolution } });
}
