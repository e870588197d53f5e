import { checkOptions } from "../../common/options.ts";
import * as abi from "../../ffi/abi/core.ts";
import { EBUSY, ENOTTY } from "../../ffi/errno.ts";
import { isJpeg, rawFormat } from "../../image/raw_formats.ts";
import type { DeviceFile } from "../device_file.ts";
import { withVisible } from "../format/fitting.ts";
import { ASSUMED_FPS } from "../format/frame_rate.ts";
import { type FormatRequest, negotiateFormat, readFormat, type StreamFormat } from "../format/negotiation.ts";
import { Frame, FrameMemory, type FramePool } from "../frame.ts";
import type { Buffer, BufferPlane } from "../queue/buffer.ts";
import type { Task } from "../tasks.ts";
import { CodecInterface } from "./codec_interface.ts";
import { HeaderKeeper } from "./headers.ts";
import { type EncoderOptions, encoderSchema } from "./options.ts";
import { openSession, Session } from "./session.ts";

/** Formats whose key frames need no headers from earlier in the stream. */
const SELF_CONTAINED = ["MJPG", "JPEG", "FWHT", "VP80", "VP90"];
const JPEG_COLOURS = { range: "full", encoding: "bt601" } as const;
/** The macroblocks per second that H.264's levels 4 and 4.2 allow, each with the level to take above that. */
const HIGHER_LEVELS = [
  [245_760, abi.V4L2_MPEG_VIDEO_H264_LEVEL_4_2],
  [522_240, abi.V4L2_MPEG_VIDEO_H264_LEVEL_5_1],
] as const;

/** A session that encodes. Headers may come as a frame of their own, so there is not always one frame for each input. */
export class Encoder extends Session {
  readonly #codec: EncoderInterface;

  /** Encoders come from `device.encoder`. @internal */
  constructor(device: DeviceFile, codec: EncoderInterface) {
    super(device, codec);
    this.#codec = codec;
  }

  /** Makes the next picture that goes in a key frame. An encoder with no control for that is drained and restarted. */
  requestKeyFrame(): void {
    this.#codec.wantsKeyFrame = true;
  }
}

export function* openEncoder(device: DeviceFile, given: EncoderOptions | undefined): Task<Encoder> {
  const options = checkOptions(encoderSchema, given, "encoder");
  return yield* openSession(device, (file, info) => new Encoder(device, new EncoderInterface(file, info, options)));
}

/** The kernel's stateful encoder interface. */
class EncoderInterface extends CodecInterface {
  override readonly name = "encoder";
  declare readonly options: EncoderOptions;
  wantsKeyFrame = false;
  #headers: HeaderKeeper | undefined;
  #addsHeaders = false;

  protected override *setFormats(): Task {
    const { file, resultType, options, origin } = this;
    const request = { ...this.inputRequest(), fps: options.fps ?? origin?.fps };
    const [usual] = (yield* this.codecs(resultType)).keys();
    const { format = usual, width = request.width, height = request.height, bufferSize } = options.to ?? {};
    // The coded format comes first, since it decides which raw ones there are.
    yield* negotiateFormat(file, resultType, { format, width, height, bufferSize });
    let to = yield* this.#setInput(request);
    if (request.colorimetry !== undefined && passesWrongColours(this.from, to)) {
      to = yield* this.#setInput({ ...request, colorimetry: { ...request.colorimetry, ...JPEG_COLOURS } });
    }
    const { from } = this;
    if (to.width === from.width && to.height === from.height) to = withVisible(to, from.visible);
    // A coded format's default colorspace does not follow the size, as that of its pictures does.
    const isSameColours = !isJpeg(to.fourcc) && rawFormat(from.fourcc)?.model === "yuv";
    this.to = this.withInputTraits(isSameColours ? { ...to, colorimetry: from.colorimetry } : to);
    this.wantsKeyFrame = false;
    this.#headers = HeaderKeeper.for(to.fourcc);
    if (options.repeatHeaders) yield* this.#repeatHeaders(to.fourcc);
    if (this.driver === "bcm2835-codec" && to.fourcc === "H264") yield* this.#raiseLevel();
  }

  override *requestStop(): Task<boolean> {
    const command = Object.assign(new abi.v4l2_encoder_cmd(), { cmd: abi.V4L2_ENC_CMD_STOP });
    return [0, -EBUSY].includes(yield* this.file.attempt(abi.VIDIOC_ENCODER_CMD, command));
  }

  override prepare(): Task<boolean> | undefined {
    return this.wantsKeyFrame && !isJpeg(this.to?.fourcc ?? "") ? this.#forceKeyFrame() : undefined;
  }

  override frameOf(pool: FramePool, buffer: Buffer): Frame {
    const headers = this.#headers;
    if (headers === undefined) return pool.lend(buffer);
    const { privateBytes, dataOffset, bytesUsed } = buffer.planes[0] as BufferPlane;
    const data = privateBytes.subarray(dataOffset, bytesUsed);
    // wave5 flags the key frames of H.264 as predicted ones.
    if (headers.read(data)) buffer.flags = (buffer.flags & ~abi.V4L2_BUF_FLAG_PFRAME) | abi.V4L2_BUF_FLAG_KEYFRAME;
    const frame = pool.lend(buffer);
    const whole = this.#addsHeaders && frame.keyFrame ? headers.complete(data) : undefined;
    if (whole === undefined) return frame;
    frame.release();
    return new Frame(new FrameMemory(frame.format, [whole]), frame);
  }

  /** Sets the raw format and the rate, and returns the coded format that follows from them. */
  *#setInput(request: FormatRequest): Task<StreamFormat> {
    const { fps } = request;
    this.from = yield* this.fitInput(request);
    // wave5 drops the fraction, which makes 29 of 29.97.
    if (fps !== undefined && this.from.fps === Math.floor(fps) && fps % 1 > 0.5) {
      this.from = yield* this.fitInput({ ...request, fps: Math.ceil(fps) });
    }
    return yield* readFormat(this.file, this.resultType);
  }

  /** The Pi's encoder does not start above 1080p30 at its default level. A level that the user chose is left alone. */
  *#raiseLevel(): Task {
    const { visible: { width, height }, fps = ASSUMED_FPS } = this.from;
    const rate = Math.ceil(width / 16) * Math.ceil(height / 16) * fps;
    const id = abi.V4L2_CID_MPEG_VIDEO_H264_LEVEL;
    const level = yield* this.getControl(id);
    if (level !== abi.V4L2_MPEG_VIDEO_H264_LEVEL_4_0 || "h264_level" in (this.options.controls ?? {})) return;
    for (const [limit, higher] of HIGHER_LEVELS) if (rate > limit) yield* this.#set(id, higher);
  }

  *#forceKeyFrame(): Task<boolean> {
    this.wantsKeyFrame = !(yield* this.#set(abi.V4L2_CID_MPEG_VIDEO_FORCE_KEY_FRAME, 1));
    return !this.wantsKeyFrame;
  }

  *#repeatHeaders(fourcc: string): Task {
    const byDriver = (yield* this.#set(abi.V4L2_CID_MPEG_VIDEO_REPEAT_SEQ_HEADER, 1))
      || (yield* this.#set(abi.V4L2_CID_MPEG_VIDEO_PREPEND_SPSPPS_TO_IDR, 1));
    this.#addsHeaders = !byDriver;
    if (byDriver || this.#headers !== undefined || SELF_CONTAINED.includes(fourcc)) return;
    throw this.file.failure("encoder", ENOTTY, `this encoder cannot repeat the headers of ${fourcc}`);
  }

  /** Sets a control, and returns whether the driver took the value. */
  *#set(id: number, value: number): Task<boolean> {
    return (yield* this.file.attempt(abi.VIDIOC_S_CTRL, Object.assign(new abi.v4l2_control(), { id, value }))) >= 0;
  }
}

/** True if the results are JPEGs that keep the inputs' limited range or other matrix, as hantro's do. No viewer expects that. */
function passesWrongColours(from: StreamFormat, { fourcc, colorimetry: { range, encoding } }: StreamFormat): boolean {
  return isJpeg(fourcc) && rawFormat(from.fourcc)?.model === "yuv"
    && (range !== JPEG_COLOURS.range || encoding !== JPEG_COLOURS.encoding);
}
