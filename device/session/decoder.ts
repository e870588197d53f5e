import { checkOptions } from "../../common/options.ts";
import * as abi from "../../ffi/abi/mod.ts";
import { EBUSY, EINVAL } from "../../ffi/errno.ts";
import { JpegSplitter } from "../../image/jpeg_splitter.ts";
import { formatSize } from "../../image/layout.ts";
import { inspectJpeg, repairJpeg } from "../../image/mjpeg.ts";
import { isJpeg } from "../../image/raw_formats.ts";
import { readFormat, type StreamFormat } from "../format/negotiation.ts";
import type { Link } from "../link.ts";
import { formatOf, type Parcel, payloadOf } from "../output/parcel.ts";
import { type DecoderOptions, decoderSchema } from "./options.ts";
import { isStateless, Role } from "./role.ts";
import { openSession, Session } from "./session.ts";

/** Checks the options and opens a session that decodes. Throws `V4l2Error`. */
export function openDecoder(device: Link, given?: DecoderOptions): Session {
  const options = checkOptions(decoderSchema, given, "decoder");
  return openSession(device, (link) => new Session(device, new DecoderRole(link, options)));
}

class DecoderRole extends Role {
  override readonly name = "decoder";
  #isByteStream = false;
  #splitter = new JpegSplitter();

  override configure(first?: Parcel): void {
    const like = first && formatOf(first);
    const codecs = this.codecs(this.inputType);
    const [usual] = codecs.keys();
    const request = this.inputRequest(like);
    const payload = first && payloadOf(first);
    const { width, height } = request.width ? request : (payload && inspectJpeg(payload)) ?? request;
    const set = (bufferSize: number | undefined): StreamFormat =>
      this.fitInput({ ...request, format: request.format ?? usual, width, height, bufferSize }, undefined);
    // Buffers no larger than the frames' own can be the frames' own.
    this.from = set(request.bufferSize ?? (like && formatSize(like)));
    const { fourcc } = this.from;
    if (isStateless(fourcc)) {
      const advice = "Drive it with device.queue() and device.request()";
      throw this.link.failure(
        "decoder",
        EINVAL,
        `this is a stateless decoder, which parses no ${fourcc} stream. ${advice}`,
      );
    }
    if (payload && this.#outgrows(payload)) this.from = set(2 * payload.length);
    this.#isByteStream = ((codecs.get(fourcc) ?? 0) & abi.V4L2_FMT_FLAG_CONTINUOUS_BYTESTREAM) !== 0;
    this.to = undefined;
  }

  override readResult(): StreamFormat {
    const { link, resultType, options } = this;
    const chosen = readFormat(link, resultType);
    const format = options.to?.format;
    if (format === undefined || chosen.width === 0) return chosen;
    const to = this.setResult({ format }, chosen);
    // Some drivers take the padded size that is handed back to them for the picture's.
    return to.width === chosen.width && to.height === chosen.height ? { ...to, visible: chosen.visible } : to;
  }

  override requestStop(): boolean {
    const command = Object.assign(new abi.v4l2_decoder_cmd(), { cmd: abi.V4L2_DEC_CMD_STOP });
    return [0, -EBUSY].includes(this.link.attempt(abi.VIDIOC_DECODER_CMD, command));
  }

  /** JPEG decoders want one picture to a buffer, with its Huffman tables. */
  override unpack(parcel: Parcel): Parcel[] {
    const { timestamp } = parcel;
    const stated = formatOf(parcel)?.fourcc;
    const payload = payloadOf(parcel);
    if (payload.length === 0) return [];
    if (!isJpeg(stated ?? this.from.fourcc)) return [parcel];
    const pictures = stated === undefined ? this.#splitter.push(payload) : [payload];
    return pictures.map(repairJpeg).map((content) => stated && content === payload ? parcel : { content, timestamp });
  }

  override admit(parcel: Parcel): boolean {
    return super.admit(parcel) && !this.#outgrows(payloadOf(parcel));
  }

  override get pieceSize(): number {
    return this.#isByteStream ? formatSize(this.from) : Infinity;
  }

  override reset(): void {
    this.#splitter = new JpegSplitter();
  }

  /** Only a JPEG decoder can start afresh on larger buffers at any frame. */
  #outgrows(payload: Uint8Array): boolean {
    return isJpeg(this.from.fourcc) && payload.length > formatSize(this.from) && !this.options.from?.bufferSize;
  }
}
