import { checkOptions } from "../../common/options.ts";
import * as abi from "../../ffi/abi/video.ts";
import { EBUSY, EINVAL } from "../../ffi/errno.ts";
import { normalizeFourcc } from "../../image/fourcc.ts";
import { JpegSplitter } from "../../image/jpeg_splitter.ts";
import { formatSize } from "../../image/layout.ts";
import { inspectJpeg, repairJpeg } from "../../image/mjpeg.ts";
import { isJpeg } from "../../image/raw_formats.ts";
import type { DeviceFile } from "../device_file.ts";
import { readFormat, type StreamFormat } from "../format/negotiation.ts";
import { Frame } from "../frame.ts";
import { compressedBytes, formatOf, type Payload } from "../output/payload.ts";
import type { Task } from "../tasks.ts";
import { CodecInterface, isStateless } from "./codec_interface.ts";
import { HeaderKeeper } from "./headers.ts";
import { type DecoderOptions, decoderSchema } from "./options.ts";
import { openSession, Session } from "./session.ts";

/** Holds the key frames of ordinary 1080p and 4K streams. Drivers default to as little as 96 kB. */
const LEAST_BUFFER_SIZE = 2 << 20;

export function* openDecoder(device: DeviceFile, given: DecoderOptions | undefined): Task<Session> {
  const options = checkOptions(decoderSchema, given, "decoder");
  return yield* openSession(device, (file, info) => new Session(device, new DecoderInterface(file, info, options)));
}

/** The kernel's stateful decoder interface. */
class DecoderInterface extends CodecInterface {
  override readonly name = "decoder";
  #isByteStream = false;
  #splitter = new JpegSplitter();
  #headers: HeaderKeeper | undefined;

  protected override *setFormats(first: Payload | undefined): Task {
    const codecs = yield* this.codecs(this.inputType);
    const [usual = ""] = codecs.keys();
    const request = this.inputRequest();
    const format = request.format ?? usual;
    const bytes = first && compressedBytes(first);
    const { width, height } = request.width ? request : (bytes && inspectJpeg(bytes)) ?? request;
    // Some drivers give their results the colorimetry that they were told, and JPEG's is not the default.
    const colorimetry = request.colorimetry ?? (isJpeg(normalizeFourcc(format)) ? {} : undefined);
    const set = (bufferSize: number | undefined): Task<StreamFormat> =>
      this.fitInput({ ...request, format, width, height, colorimetry, bufferSize });
    // A frame can go by DMABUF only if its buffer is as large as the decoder's.
    this.from = yield* set(request.bufferSize ?? (this.origin && formatSize(this.origin)));
    const { fourcc } = this.from;
    if (isStateless(fourcc)) {
      const problem = `this is a stateless decoder, which parses no ${fourcc} stream`;
      throw this.file.failure("decoder", EINVAL, `${problem}. Drive it with device.queue() and device.request()`);
    }
    this.#isByteStream = ((codecs.get(fourcc) ?? 0) & abi.V4L2_FMT_FLAG_CONTINUOUS_BYTESTREAM) !== 0;
    const size = formatSize(this.from);
    const least = isJpeg(fourcc) || this.#isByteStream || first?.content instanceof Frame ? 0 : LEAST_BUFFER_SIZE;
    const needed = bytes === undefined || (this.#isByteStream && !isJpeg(fourcc)) ? 0 : bytes.length;
    if (request.bufferSize === undefined && size < Math.max(least, needed)) {
      this.from = yield* set(Math.max(least, 2 * needed));
    }
    this.to = undefined;
  }

  override *readResult(): Task<StreamFormat> {
    const chosen = yield* readFormat(this.file, this.resultType);
    const format = this.options.to?.format;
    if (chosen.width === 0) return chosen;
    const to = format === undefined ? chosen : yield* this.setResult({ format }, chosen);
    // Some drivers take the padded size that is handed back to them for the picture's.
    const { visible } = to.width === chosen.width && to.height === chosen.height ? chosen : to;
    return this.withInputTraits({ ...to, visible });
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
    this.#noteHeaders(stated ?? this.from.fourcc, bytes);
    if (!isJpeg(stated ?? this.from.fourcc)) return [payload];
    const pictures = stated === undefined ? this.#splitter.push(bytes) : [bytes];
    return pictures.map(repairJpeg).map((content) => stated && content === bytes ? payload : { content, timestamp });
  }

  override opening(payload: Payload): Payload {
    const content = this.#headers?.complete(compressedBytes(payload));
    return content === undefined ? payload : { content, timestamp: payload.timestamp };
  }

  override canRestartAt(payload: Payload): boolean {
    if (isJpeg(this.from.fourcc) || (payload.content instanceof Frame && payload.content.keyFrame)) return true;
    return this.#headers?.isKeyFrame(compressedBytes(payload)) ?? false;
  }

  override get pieceSize(): number {
    return this.#isByteStream ? formatSize(this.from) : Infinity;
  }

  override reset(): void {
    this.#splitter = new JpegSplitter();
  }

  /** A restart needs the parameter sets, which many streams have only at their start. */
  #noteHeaders(fourcc: string, bytes: Uint8Array): void {
    if (this.#headers?.fourcc !== fourcc) this.#headers = HeaderKeeper.for(fourcc);
    if (!this.#isByteStream) this.#headers?.read(bytes);
  }
}
