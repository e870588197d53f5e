import { checkOptions } from "../../common/options.ts";
import * as abi from "../../ffi/abi/mod.ts";
import { EBUSY, ENOTTY } from "../../ffi/errno.ts";
import { isJpeg } from "../../image/raw_formats.ts";
import { withVisible } from "../format/fitting.ts";
import { negotiateFormat, readFormat } from "../format/negotiation.ts";
import { Frame } from "../frame.ts";
import { Lease } from "../lease.ts";
import type { Link } from "../link.ts";
import { formatOf, type Parcel } from "../output/parcel.ts";
import { HeaderKeeper } from "./headers.ts";
import { type EncoderOptions, encoderSchema } from "./options.ts";
import { Role } from "./role.ts";
import { openSession, Session } from "./session.ts";

/** Formats whose key frames need no headers from earlier in the stream. */
const SELF_CONTAINED = ["MJPG", "JPEG", "FWHT", "VP80", "VP90"];

/** Checks the options and opens a session that encodes. Throws `V4l2Error`. */
export function openEncoder(device: Link, given?: EncoderOptions): Encoder {
  const options = checkOptions(encoderSchema, given, "encoder");
  return openSession(device, (link) => new Encoder(device, new EncoderRole(link, options)));
}

/** A session that encodes. Headers may come as a frame of their own, so there is not always one frame for each input. */
export class Encoder extends Session {
  readonly #role: EncoderRole;

  /** Encoders come from `device.encoder`. @internal */
  constructor(device: Link, role: EncoderRole) {
    super(device, role);
    this.#role = role;
  }

  /** Makes the next picture that goes in a key frame. An encoder with no control for that is drained and restarted. */
  requestKeyFrame(): void {
    this.#role.wantsKeyFrame = true;
  }
}

/** @internal */
export class EncoderRole extends Role {
  override readonly name = "encoder";
  wantsKeyFrame = false;
  readonly #repeatsHeaders: boolean;
  #headers: HeaderKeeper | undefined;

  constructor(link: Link, options: EncoderOptions) {
    super(link, options);
    this.#repeatsHeaders = options.repeatHeaders ?? false;
  }

  override configure(first?: Parcel): void {
    const { link, resultType, options } = this;
    const like = first && formatOf(first);
    const request = this.inputRequest(like);
    const [usual] = this.codecs(resultType).keys();
    const { format = usual, width = request.width, height = request.height, bufferSize } = options.to ?? {};
    // The coded format comes first, since it decides which raw ones there are.
    negotiateFormat(link, resultType, { format, width, height, bufferSize });
    const { visible } = this.from = this.fitInput(request, like);
    const to = readFormat(link, resultType);
    const isPadded = to.width === this.from.width && to.height === this.from.height;
    this.to = isPadded ? withVisible(to, visible) : to;
    this.wantsKeyFrame = false;
    if (this.#repeatsHeaders) this.#repeatHeaders(to.fourcc);
  }

  override requestStop(): boolean {
    const command = Object.assign(new abi.v4l2_encoder_cmd(), { cmd: abi.V4L2_ENC_CMD_STOP });
    return [0, -EBUSY].includes(this.link.attempt(abi.VIDIOC_ENCODER_CMD, command));
  }

  override admit(parcel: Parcel): boolean {
    if (!super.admit(parcel)) return false;
    if (!this.wantsKeyFrame || isJpeg(this.to?.fourcc ?? "")) return true;
    this.wantsKeyFrame = !this.#switchOn(abi.V4L2_CID_MPEG_VIDEO_FORCE_KEY_FRAME);
    return !this.wantsKeyFrame;
  }

  override finish(frame: Frame): Frame {
    const whole = this.#headers?.complete(frame.data, frame.keyFrame);
    if (whole === undefined) return frame;
    frame.release();
    return new Frame(new Lease(frame.format, [whole]), frame);
  }

  #repeatHeaders(fourcc: string): void {
    const byDriver = this.#switchOn(abi.V4L2_CID_MPEG_VIDEO_REPEAT_SEQ_HEADER)
      || this.#switchOn(abi.V4L2_CID_MPEG_VIDEO_PREPEND_SPSPPS_TO_IDR);
    this.#headers = byDriver ? undefined : HeaderKeeper.for(fourcc);
    if (byDriver || this.#headers !== undefined || SELF_CONTAINED.includes(fourcc)) return;
    throw this.link.failure("encoder", ENOTTY, `this encoder cannot repeat the headers of ${fourcc}`);
  }

  #switchOn(id: number): boolean {
    return this.link.attempt(abi.VIDIOC_S_CTRL, Object.assign(new abi.v4l2_control(), { id, value: 1 })) >= 0;
  }
}
