import * as abi from "../../ffi/abi/mod.ts";
import { EBUSY, EINVAL } from "../../ffi/errno.ts";
import { JpegSplitter } from "../../image/jpeg_splitter.ts";
import { formatSize } from "../../image/layout.ts";
import { inspectJpeg, repairJpeg } from "../../image/mjpeg.ts";
import { isJpeg } from "../../image/raw_formats.ts";
import { readFormat, type StreamFormat } from "../format/negotiation.ts";
import { compressedBytes, formatOf, type Payload } from "../output/payload.ts";
import type { Task } from "../tasks.ts";
import { CodecInterface, isStateless } from "./codec_interface.ts";

/** The kernel's stateful decoder interface. */
export class DecoderInterface extends CodecInterface {
  override readonly name = "decoder";
  #isByteStream = false;
  #splitter = new JpegSplitter();

  override *configure(first?: Payload): Task {
    const like = first && formatOf(first);
    const codecs = yield* this.codecs(this.inputType);
    const [usual] = codecs.keys();
    const request = this.inputRequest(like);
    const bytes = first && compressedBytes(first);
    const { width, height } = request.width ? request : (bytes && inspectJpeg(bytes)) ?? request;
    const set = (bufferSize: number | undefined): Task<StreamFormat> =>
      this.fitInput({ ...request, format: request.format ?? usual, width, height, bufferSize }, undefined);
    // Buffers no larger than the frames' own can be the frames' own.
    this.from = yield* set(request.bufferSize ?? (like && formatSize(like)));
    const { fourcc } = this.from;
    if (isStateless(fourcc)) {
      const advice = "Drive it with device.queue() and device.request()";
      throw this.file.failure(
        "decoder",
        EINVAL,
        `this is a stateless decoder, which parses no ${fourcc} stream. ${advice}`,
      );
    }
    if (bytes && this.#outgrows(bytes)) this.from = yield* set(2 * bytes.length);
    this.#isByteStream = ((codecs.get(fourcc) ?? 0) & abi.V4L2_FMT_FLAG_CONTINUOUS_BYTESTREAM) !== 0;
    this.to = undefined;
  }

  override *readResult(): Task<StreamFormat> {
    const { file, resultType, options } = this;
    const chosen = yield* readFormat(file, resultType);
    const format = options.to?.format;
    if (format === undefined || chosen.width === 0) return chosen;
    const to = yield* this.setResult({ format }, chosen);
    // Some drivers take the padded size that is handed back to them for the picture's.
    return to.width === chosen.width && to.height === chosen.height ? { ...to, visible: chosen.visible } : to;
  }

  override *requestStop(): Task<boolean> {
    const command = Object.assign(new abi.v4l2_decoder_cmd(), { cmd: abi.V4L2_DEC_CMD_STOP });
    return [0, -EBUSY].includes(yield* this.file.attempt(abi.VIDIOC_DECODER_CMD, command));
  }

  /** JPEG decoders want one picture to a buffer, with its Huffman tables. */
  override unpack(payload: Payload): Payload[] {
    const { timestamp } = payload;
    const stated = formatOf(payload)?.fourcc;
    const bytes = compressedBytes(payload);
    if (bytes.length === 0) return [];
    if (!isJpeg(stated ?? this.from.fourcc)) return [payload];
    const pictures = stated === undefined ? this.#splitter.push(bytes) : [bytes];
    return pictures.map(repairJpeg).map((content) => stated && content === bytes ? payload : { content, timestamp });
  }

  override admit(payload: Payload): boolean {
    return super.admit(payload) && !this.#outgrows(compressedBytes(payload));
  }

  override get pieceSize(): number {
    return this.#isByteStream ? formatSize(this.from) : Infinity;
  }

  override reset(): void {
    this.#splitter = new JpegSplitter();
  }

  /** Only a JPEG decoder can start afresh on larger buffers at any frame. */
  #outgrows(bytes: Uint8Array): boolean {
    return isJpeg(this.from.fourcc) && bytes.length > formatSize(this.from) && !this.options.from?.bufferSize;
  }
}
