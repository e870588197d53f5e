import * as abi from "../../ffi/abi/mod.ts";
import { EINVAL } from "../../ffi/errno.ts";
import { inheritedColorimetry } from "../../image/colorimetry.ts";
import type { Format } from "../../image/format.ts";
import { normalizeFourcc } from "../../image/fourcc.ts";
import { isCompressed, isJpeg, isSameKind, rawFormat } from "../../image/raw_formats.ts";
import { type BufferType, requireBufferType } from "../buffer_type.ts";
import type { DeviceFile } from "../device_file.ts";
import { fitInput } from "../format/fitting.ts";
import { describeFourccs, listFourccs } from "../format/listing.ts";
import {
  type FormatRequest,
  matchFourcc,
  negotiateFormat,
  readFormat,
  type StreamFormat,
} from "../format/negotiation.ts";
import type { Frame } from "../frame.ts";
import type { DeviceInfo } from "../info.ts";
import { formatOf, isSameShape, type Payload } from "../output/payload.ts";
import { resolved, type Task } from "../tasks.ts";
import type { SessionOptions } from "./options.ts";

/** Whether the application must parse this format's headers itself, and send them along with each frame. */
export function isStateless(fourcc: string): boolean {
  return ["SFWH", "S264", "S265", "MG2S", "VP8F", "VP9F", "AV1F"].includes(fourcc);
}

/** The steps in which V4L2's interfaces for converters, encoders and decoders differ. One loop serves all three. */
export abstract class CodecInterface {
  abstract readonly name: "converter" | "encoder" | "decoder";
  readonly file: DeviceFile;
  readonly options: SessionOptions;
  /** The queue that inputs go to, which V4L2 calls output. */
  readonly inputType: BufferType;
  readonly resultType: BufferType;
  from!: StreamFormat;
  /** Left open by `configure` where the stream decides it. */
  to: StreamFormat | undefined;

  constructor(file: DeviceFile, info: DeviceInfo, options: SessionOptions) {
    if (!info.capabilities.includes("mem2mem")) {
      throw file.failure("mem2mem", EINVAL, "this node is not a codec or converter. findCodec() finds one by format");
    }
    this.file = file;
    this.options = options;
    this.inputType = requireBufferType(file, info, "output");
    this.resultType = requireBufferType(file, info, "capture");
  }

  /** Sets the formats, for a stream that starts with `first` if that is known yet. Neither queue has buffers. */
  abstract configure(first?: Payload): Task;

  /** The format for result buffers that are about to be allocated. */
  readResult(): Task<StreamFormat> {
    return resolved(this.to as StreamFormat);
  }

  /** Asks the device to finish what it has and flag its last buffer. Returns whether it will. */
  requestStop(): Task<boolean> {
    return resolved(false);
  }

  /** Turns one input into the payloads that go into a buffer each. */
  unpack(payload: Payload): Payload[] {
    return [payload];
  }

  /** Comes before each payload of a running stream. Returns false if the device must drain and start afresh first. */
  admit(payload: Payload): boolean {
    const format = formatOf(payload);
    return format === undefined || isSameShape(format, this.from) || !this.#follows(format);
  }

  /** Requests that must reach the device ahead of the next payload. The task gives false as `admit` does. */
  prepare(): Task<boolean> | undefined {
    return undefined;
  }

  /** Whether each input gives exactly one result. A video codec's may give none or several. */
  get isOneForOne(): boolean {
    return [this.from, this.to].every((format) => format && (isJpeg(format.fourcc) || !isCompressed(format.fourcc)));
  }

  /** How many bytes of a long input go into one buffer, where the device takes its stream cut anywhere. */
  get pieceSize(): number {
    return Infinity;
  }

  /** The last look at a frame before the user gets it. */
  finish(frame: Frame): Frame {
    return frame;
  }

  /** Forgets what it knew of the stream so far. */
  reset(): void {}

  /** How many buffers the device says that it needs on one side, or 1. */
  *leastBuffers({ direction }: BufferType): Task<number> {
    const id = direction === "output" ? abi.V4L2_CID_MIN_BUFFERS_FOR_OUTPUT : abi.V4L2_CID_MIN_BUFFERS_FOR_CAPTURE;
    const control = Object.assign(new abi.v4l2_control(), { id });
    return (yield* this.file.attempt(abi.VIDIOC_G_CTRL, control)) < 0 ? 1 : Math.max(1, control.value);
  }

  /** The user's `from`, with what it leaves open taken from a frame. */
  protected inputRequest(like: Format | undefined): FormatRequest {
    const { from = {}, fps } = this.options;
    const size = (from.width ?? from.height) === undefined ? like?.visible : from;
    const colorimetry = from.colorimetry ?? like?.colorimetry;
    const format = from.format ?? like?.fourcc;
    return {
      format,
      width: size?.width,
      height: size?.height,
      field: from.field,
      colorimetry,
      bufferSize: from.bufferSize,
      fps,
    };
  }

  protected fitInput(request: FormatRequest, like: Format | undefined): Task<StreamFormat> {
    const alike = like && rawFormat(like.fourcc) && this.#follows(like) ? like : undefined;
    return fitInput(this.file, this.inputType, request, alike);
  }

  /** Sets the raw results' format, naming the colours that they get from `origin`: some drivers forget them otherwise. */
  protected *setResult(request: FormatRequest, origin: Format): Task<StreamFormat> {
    const { file, resultType } = this;
    const fourcc = request.format === undefined
      ? (yield* readFormat(file, resultType)).fourcc
      : matchFourcc(request.format, yield* listFourccs(file, resultType));
    const colorimetry = inheritedColorimetry(origin.fourcc, origin.colorimetry, fourcc);
    return yield* negotiateFormat(file, resultType, { ...request, colorimetry });
  }

  /** The compressed formats of one side, with their `V4L2_FMT_FLAG_` bits. Throws `V4l2Error` if it has none. */
  protected *codecs(type: BufferType): Task<Map<string, number>> {
    const offered = [...yield* describeFourccs(this.file, type)];
    const codecs = offered.filter(([fourcc, { flags }]) =>
      flags & abi.V4L2_FMT_FLAG_COMPRESSED || isCompressed(fourcc)
    );
    if (codecs.length > 0) return new Map(codecs.map(([fourcc, { flags }]) => [fourcc, flags]));
    const verb = type.direction === "output" ? "takes" : "gives";
    const list = offered.map(([fourcc]) => fourcc).join(", ");
    throw this.file.failure(this.name, EINVAL, `this node is no ${this.name}: it only ${verb} ${list}`);
  }

  /** Whether the options leave room for pictures of this format. */
  #follows({ fourcc, visible }: Format): boolean {
    const { format, width = visible.width, height = visible.height } = this.options.from ?? {};
    return (format === undefined || isSameKind(normalizeFourcc(format, [fourcc]), fourcc))
      && width === visible.width && height === visible.height;
  }
}
