import { type Format, isCompressed, isConvertible, isJpeg } from "../../image/mod.ts";
import type { CaptureStream, Device } from "../../mod.ts";
import { type TimedPicture, VIDEO_TYPES, type VideoType, VideoWriter } from "../../video/mod.ts";
import { type Command, defineCommand } from "../command.ts";
import { AS_IT_IS, chooseFormat, isViewable, openDevice, startCapture } from "../devices/camera.ts";
import { type Codec, inFormat, inputFormat, type Need, openCodec, withLayoutOf } from "../devices/codec.ts";
import { parseAssignments } from "../devices/control_text.ts";
import { describeFailure, Failure, usageError } from "../failure.ts";
import { Sink } from "../files/sink.ts";
import { outputType, TYPE_FLAG, videoReport } from "../files/types.ts";
import { CAPTURE_FLAGS, LIMIT_FLAGS, OUTPUT, outputPath, PROGRESS_FLAGS, QUALITY } from "../flags/common.ts";
import type { FlagValues } from "../flags/flag.ts";
import { assignment, text } from "../flags/values.ts";
import { abandonable } from "../signals.ts";
import { plural } from "../terminal/layout.ts";
import { type Report, Reporter } from "../terminal/reporter.ts";

const FLAGS = {
  "output": OUTPUT,
  ...CAPTURE_FLAGS,
  "buffers": { ...CAPTURE_FLAGS.buffers, help: "How many buffers to ask for. Default: 8, to ride out a slow disk" },
  ...LIMIT_FLAGS,
  "type": TYPE_FLAG,
  "every-frame": { help: "Write each frame once at the stated rate, whenever it came" },
  "quality": QUALITY,
  "encoder": { short: "c", value: text("path"), help: "The mem2mem encoder to use, such as /dev/video11" },
  "encoder-control": { value: assignment, repeated: true, help: "Set one of the encoder's controls; repeatable" },
  ...PROGRESS_FLAGS,
} as const;

type RecordFlags = FlagValues<typeof FLAGS>;

/** An unpaced virtual camera's timestamps tell only how fast it was read. */
const UNPACED = /^virtual:.*[?&]paced=(false|0)(&|$)/;

export const command: Command = defineCommand({
  usage: "[file] [options]",
  description: "Records to a file or to standard output, until a limit or Ctrl-C. Matroska (.mkv) takes whatever the "
    + "camera gives, with its timing and colours. H.264 and HEVC come from the camera, or else from a mem2mem encoder. "
    + "An existing file is replaced only when the recording has ended well.",
  examples: [
    "v4l2 record -t 10 clip.mkv",
    "v4l2 record -r 1080p -f 30 --encoder-control video_bitrate=4000000 clip.mp4",
    "v4l2 record --type mkv | ffmpeg -i - clip.webm",
  ],
  flags: FLAGS,
  mostOperands: 1,
  async run({ flags, operands, signal }) {
    const path = outputPath(flags.output, operands);
    const type = flags.type ?? outputType(path, flags.format);
    const need = encoderNeed(type, path);
    if (wantsEncoder(flags) && need.fourccs.length === 0) {
      throw usageError(`${type} is not compressed, so it has no encoder.`);
    }
    using sink = await Sink.open(path, signal);
    using reporter = new Reporter(flags);
    const { device, codec, stream, devices } = await abandonable(start(type, need, flags, reporter, signal), signal);
    await using _ = devices;
    const { fps } = stream.format;

    const keepTime = !flags["every-frame"] && !UNPACED.test(flags.device ?? "");
    const { quality, frames, duration } = flags;
    const onWarning = (text: string): void => reporter.warn(text);
    // After Ctrl-C, an encoder's last frames are still to be written.
    const limits = { frames, duration: keepTime ? duration : undefined, signal: codec ? undefined : signal };
    const writer = new VideoWriter(sink, { type, fps, keepTime, quality, onWarning, ...limits });
    const progress = { format: undefined as Format | undefined, fps, started: performance.now() };
    const encoding = { errors: 0 };
    const losses = () => ({ dropped: stream.stats.dropped, errors: stream.stats.errors + encoding.errors });
    const lost = (): number => losses().dropped + losses().errors;
    const report = (): Report => {
      const { text, data } = videoReport(writer, sink, progress);
      return { text: `${text}, ${lost()} lost`, data: { device: device.info.path, ...data, ...losses() } };
    };
    reporter.follow(report);

    const captured = untilStopped(
      stream,
      { frames: codec && frames, duration: keepTime ? undefined : duration },
      signal,
    );
    try {
      for await (const frame of codec ? encoded(captured, stream, codec, flags, encoding) : captured) {
        await writer.write(frame);
        // A container can be played while it grows, and is to be found under its name after a kill.
        if (progress.format === undefined && (type === "mkv" || type === "mp4")) sink.publish();
        progress.format = frame.format;
        if (writer.done) break;
      }
      await writer.close();
      if (writer.stats.frames === 0) {
        signal.throwIfAborted();
        throw new Error(`${device.info.path} gave no frame that could be recorded.`);
      }
      sink.commit();
    } catch (error) {
      // The first error is the one to report.
      await writer.close().catch(() => {});
      throw salvaged(error, sink, writer.stats.frames);
    }
    if (lost() > 0 && !flags.quiet) reporter.warn(`Lost ${plural(lost(), "frame")} that a device dropped or damaged.`);
    await reporter.conclude(report(), sink);
  },
});

/** Opens the camera, and an encoder if the camera's formats will not do, and starts capturing. */
async function start(
  type: VideoType,
  need: Need,
  flags: RecordFlags,
  reporter: Reporter,
  signal: AbortSignal,
): Promise<{ device: Device; codec?: Codec; stream: CaptureStream; devices: AsyncDisposable }> {
  await using devices = new AsyncDisposableStack();
  const device = devices.use(await openDevice(flags));
  const direct = wantsEncoder(flags) ? undefined : await directFormat(device, type, flags);
  const isEncoded = direct === undefined && (wantsEncoder(flags) || !takesPixels(type));
  const codec = isEncoded ? devices.use(await openCodec(flags.encoder, need)) : undefined;
  const format = codec ? await formatForEncoder(device, codec, flags) : direct;
  const stream = await startCapture(device, flags, reporter, { format, signal, buffers: flags.buffers ?? 8 });
  return { device, codec, stream, devices: devices.move() };
}

function wantsEncoder(flags: RecordFlags): boolean {
  return flags.encoder !== undefined || flags["encoder-control"] !== undefined;
}

/** Whether the CPU can make this type from raw or JPEG frames. */
function takesPixels(type: VideoType): boolean {
  return ["mkv", "y4m", "mjpeg", "raw"].includes(type);
}

function encoderNeed(type: VideoType, path: string): Need {
  const otherwise = usageError(
    "MP4 takes H.264 or HEVC, which neither the camera nor an encoder of this machine gives. Record to .mkv, or encode "
      + `on the CPU: v4l2 record --type mkv | ffmpeg -i - ${path === "-" ? "clip.mp4" : path}`,
  );
  return { role: "encoder", fourccs: VIDEO_TYPES[type].codecs, flag: "--encoder", ...type === "mp4" && { otherwise } };
}

/** The camera's format for a recording without an encoder, if it has one. */
async function directFormat(device: Device, type: VideoType, flags: RecordFlags): Promise<string | undefined> {
  if (type === "raw") return chooseFormat(device, flags, AS_IT_IS);
  const isStored = (fourcc: string): boolean => VIDEO_TYPES[type].codecs.includes(fourcc);
  const stored = [(fourcc: string, isCurrent: boolean) => isStored(fourcc) && (isCurrent || isJpeg(fourcc)), isStored];
  const fourcc = await chooseFormat(device, flags, takesPixels(type) ? [...stored, isConvertible, isJpeg] : stored);
  if (fourcc === undefined || isStored(fourcc)) return fourcc;
  if (isViewable(fourcc)) return takesPixels(type) ? fourcc : undefined;
  if (!takesPixels(type) && !isCompressed(fourcc)) return undefined;
  throw usageError(`${fourcc} frames cannot be made into ${type}. Choose another --format.`);
}

/** Best is a format in which frames go straight from the camera to the encoder. */
async function formatForEncoder(camera: Device, { takes }: Codec, flags: RecordFlags): Promise<string | undefined> {
  const fourcc = await chooseFormat(camera, flags, [(fourcc) => takes.includes(fourcc), isConvertible, isJpeg]);
  if (fourcc === undefined || isJpeg(fourcc) || !isCompressed(fourcc)) return fourcc;
  throw usageError(`${fourcc} frames cannot be encoded again. Choose another --format.`);
}

/** Passes frames on until a limit or Ctrl-C. The duration is by the wall clock, from the first frame. */
async function* untilStopped(
  stream: CaptureStream,
  { frames = Infinity, duration = Infinity }: { frames?: number; duration?: number },
  signal: AbortSignal,
): AsyncGenerator<TimedPicture> {
  let end: number | undefined;
  try {
    for await (const frame of stream) {
      if (performance.now() >= (end ??= performance.now() + duration)) return;
      yield frame;
      if (--frames === 0 || signal.aborted) return;
    }
  } catch (error) {
    if (end === undefined || error !== signal.reason) throw error;
  }
}

/** The frames after the encoder. Those that are damaged on the way are added to `counts`. */
async function* encoded(
  frames: AsyncIterable<TimedPicture>,
  stream: CaptureStream,
  codec: Codec,
  flags: RecordFlags,
  counts: { errors: number },
): AsyncGenerator<TimedPicture> {
  const { fourcc, fps } = stream.format;
  const from = { format: inputFormat(codec, fourcc) };
  const quality = flags.quality ? [["compression_quality", `${flags.quality}`] as const] : [];
  const controls = await parseAssignments(codec.device, [...quality, ...flags["encoder-control"] ?? []]);
  const encoder = await codec.device.encoderAsync({ from, to: { format: codec.coded }, fps, controls });
  try {
    const pictures = inFormat(frames, from.format, () => counts.errors++);
    for await (const frame of encoder.process(pictures)) yield withLayoutOf(stream.format, frame);
  } finally {
    counts.errors += encoder.stats.errors;
  }
}

/** Keeps what was recorded before a failure, and adds to the error where it is. */
function salvaged(error: unknown, sink: Sink, frames: number): unknown {
  const kept = sink.salvage();
  if (kept === undefined) return error;
  const { message, exitCode, code } = describeFailure(error);
  return new Failure(`${message.replace(/\.$/, "")}. Kept ${plural(frames, "frame")} in ${kept}`, exitCode, code);
}
