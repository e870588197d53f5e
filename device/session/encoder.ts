import * as abi from "../../ffi/abi/mod.ts";
import { EBUSY, ENOTTY } from "../../ffi/errno.ts";
import { isJpeg } from "../../image/raw_formats.ts";
import type { DeviceFile } from "../device_file.ts";
import { withVisible } from "../format/fitting.ts";
import { negotiateFormat, readFormat } from "../format/negotiation.ts";
import { Frame } from "../frame.ts";
import { FrameMemory } from "../frame_memory.ts";
import type { DeviceInfo } from "../info.ts";
import { formatOf, type Payload } from "../output/payload.ts";
import type { Task } from "../tasks.ts";
import { CodecInterface } from "./codec_interface.ts";
import { HeaderKeeper } from "./headers.ts";
import type { EncoderOptions } from "./options.ts";
import { Session } from "./session.ts";

/** Formats whose key frames need no headers from earlier in the stream. */
const SELF_CONTAINED = ["MJPG", "JPEG", "FWHT", "VP80", "VP90"];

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

/** The kernel's stateful encoder interface. @internal */
export class EncoderInterface extends CodecInterface {
  override readonly name = "encoder";
  wantsKeyFrame = false;
  readonly #repeatsHeaders: boolean;
  #headers: HeaderKeeper | undefined;

  constructor(file: DeviceFile, info: DeviceInfo, options: EncoderOptions) {
    super(file, info, options);
    this.#repeatsHeaders = options.repeatHeaders ?? false;
  }

  override *configure(first?: Payload): Task {
    const { file, resultType, options } = this;
    const like = first && formatOf(first);
    const request = this.inputRequest(like);
    const [usual] = (yield* this.codecs(resultType)).keys();
    const { format = usual, width = request.width, height = request.height, bufferSize } = options.to ?? {};
    // The coded format comes first, since it decides which raw ones there are.
    yield* negotiateFormat(file, resultType, { format, width, height, bufferSize });
    const { visible } = this.from = yield* this.fitInput(request, like);
    const to = yield* readFormat(file, resultType);
    const isPadded = to.width === this.from.width && to.height === this.from.height;
    this.to = isPadded ? withVisible(to, visible) : to;
    this.wantsKeyFrame = false;
    if (this.#repeatsHeaders) yield* this.#repeatHeaders(to.fourcc);
  }

  override *requestStop(): Task<boolean> {
    const command = Object.assign(new abi.v4l2_encoder_cmd(), { cmd: abi.V4L2_ENC_CMD_STOP });
    return [0, -EBUSY].includes(yield* this.file.attempt(abi.VIDIOC_ENCODER_CMD, command));
  }

  override prepare(): Task<boolean> | undefined {
    return this.wantsKeyFrame && !isJpeg(this.to?.fourcc ?? "") ? this.#forceKeyFrame() : undefined;
  }

  override finish(frame: Frame): Frame {
    const whole = this.#headers?.complete(frame.data, frame.keyFrame);
    if (whole === undefined) return frame;
    frame.release();
    return new Frame(new FrameMemory(frame.format, [whole]), frame);
  }

  *#forceKeyFrame(): Task<boolean> {
    this.wantsKeyFrame = !(yield* this.#switchOn(abi.V4L2_CID_MPEG_VIDEO_FORCE_KEY_FRAME));
    return !this.wantsKeyFrame;
  }

  *#repeatHeaders(fourcc: string): Task {
    const byDriver = (yield* this.#switchOn(abi.V4L2_CID_MPEG_VIDEO_REPEAT_SEQ_HEADER))
      || (yield* this.#switchOn(abi.V4L2_CID_MPEG_VIDEO_PREPEND_SPSPPS_TO_IDR));
    this.#headers = byDriver ? undefined : HeaderKeeper.for(fourcc);
    if (byDriver || this.#headers !== undefined || SELF_CONTAINED.includes(fourcc)) return;
    throw this.file.failure("encoder", ENOTTY, `this encoder cannot repeat the headers of ${fourcc}`);
  }

  *#switchOn(id: number): Task<boolean> {
    return (yield* this.file.attempt(abi.VIDIOC_S_CTRL, Object.assign(new abi.v4l2_control(), { id, value: 1 }))) >= 0;
  }
}
