import { aspectOf, intervalFor } from "../../common/fraction.ts";
import * as abi from "../../ffi/abi/core.ts";
import { EINVAL } from "../../ffi/errno.ts";
import { inheritedColorimetry } from "../../image/colorimetry.ts";
import { isSingleField } from "../../image/field.ts";
import type { Field, Format } from "../../image/format.ts";
import { normalizeFourcc } from "../../image/fourcc.ts";
import { isCompressed, isJpeg, isSameKind, rawFormat } from "../../image/raw_formats.ts";
import type { DeviceFile } from "../device_file.ts";
import { fitInput } from "../format/fitting.ts";
import { describeFourccs, listFourccs } from "../format/listing.ts";
import type { FormatRequest, StreamFormat } from "../format/negotiation.ts";
import { matchFourcc, negotiateFormat, readFormat } from "../format/negotiation.ts";
import type { Frame, FramePool } from "../frame.ts";
import { type BufferType, type DeviceInfo, requireBufferType } from "../info.ts";
import { formatOf, isSameShape, type Payload } from "../output/payload.ts";
import type { Buffer } from "../queue/buffer.ts";
import { resolved, type Task } from "../tasks.ts";
import { markUsed, renewHandle } from "./fresh_file.ts";
import type { SessionOptions } from "./options.ts";

/** Whether the application must parse this format's headers itself, and send them along with each frame. */
export function isStateless(fourcc: string): boolean {
  return ["SFWH", "S264", "S265", "MG2S", "VP8F", "VP9F", "AV1F"].includes(fourcc);
}

/** The steps in which V4L2's interfaces for converters, encoders and decoders differ. One loop serves all three. */
export abstract class CodecInterface {
  abstract readonly name: "converter" | "encoder" | "decoder";
  readonly file: DeviceFile;
  readonly driver: string;
  readonly options: SessionOptions;
  /** The queue that inputs go to, which V4L2 calls output. */
  readonly inputType: BufferType;
  readonly resultType: BufferType;
  from!: StreamFormat;
  /** Left open by `configure` where the stream decides it. */
  to: StreamFormat | undefined;
  /** The inputs' field order, if the driver knows nothing of it and the results still have it. */
  carriedField: Field | undefined;
  /** The format of the stream's first input, if that states one. Those of a `Frame` have a rate. */
  protected origin: (Format & Partial<StreamFormat>) | undefined;

  constructor(file: DeviceFile, info: DeviceInfo, options: SessionOptions) {
    if (!info.capabilities.includes("mem2mem")) {
      throw file.failure("mem2mem", EINVAL, "this node is not a codec or converter. findCodec() finds one by format");
    }
    this.file = file;
    this.driver = info.driver;
    this.options = options;
    this.inputType = requireBufferType(file, info, "output");
    this.resultType = requireBufferType(file, info, "capture");
  }

  /** Sets the formats, for a stream that starts with `first` if that is known yet. Neither queue has buffers. */
  *configure(first?: Payload): Task {
    const { file, name, inputType, resultType } = this;
    this.origin = first && formatOf(first);
    if (name !== "converter") {
      yield* renewHandle(file, name === "encoder" ? [resultType, inputType] : [inputType, resultType]);
      if (first !== undefined) markUsed(file);
    }
    yield* this.setFormats(first);
  }

  protected abstract setFormats(first: Payload | undefined): Task;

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

  /** The payload that a stream starts or restarts with, and in front of it whatever the device needs to begin there. */
  opening(payload: Payload): Payload {
    return payload;
  }

  /** Whether the device can drain and restart at this payload with no picture lost. */
  canRestartAt(_payload: Payload): boolean {
    return false;
  }

  /** Checks each later payload of a stream. Returns false if the device must drain and restart first. */
  admit(payload: Payload): boolean {
    const format = formatOf(payload);
    return format === undefined || isSameShape(format, this.from) || !this.#follows(format);
  }

  /** The requests that must precede the next payload, if any. The task returns false if the device must restart. */
  prepare(): Task<boolean> | undefined {
    return undefined;
  }

  /** The field order that the user or the frames state. */
  get inputField(): Field | undefined {
    return this.options.from?.field ?? this.origin?.field;
  }

  /** Whether each input gives exactly one result. A video codec's may give none or several. */
  get isOneForOne(): boolean {
    const deinterlaces = this.from.field !== undefined && this.from.field !== this.to?.field;
    return !deinterlaces && [this.from, this.to].every((f) => f && (isJpeg(f.fourcc) || !isCompressed(f.fourcc)));
  }

  /** How many bytes of a long input go into one buffer, where the device takes its stream cut anywhere. */
  get pieceSize(): number {
    return Infinity;
  }

  /** Makes the user's frame from a finished buffer. */
  frameOf(pool: FramePool, buffer: Buffer): Frame {
    return pool.lend(buffer);
  }

  /** Forgets what it knew of the stream so far. */
  reset(): void {}

  /** How many buffers the device says that it needs on one side, or 1. */
  *leastBuffers({ direction }: BufferType): Task<number> {
    const id = direction === "output" ? abi.V4L2_CID_MIN_BUFFERS_FOR_OUTPUT : abi.V4L2_CID_MIN_BUFFERS_FOR_CAPTURE;
    return Math.max(1, (yield* this.getControl(id)) ?? 1);
  }

  /** A control's value, or `undefined` if the driver does not tell it. */
  protected *getControl(id: number): Task<number | undefined> {
    const control = Object.assign(new abi.v4l2_control(), { id });
    return (yield* this.file.attempt(abi.VIDIOC_G_CTRL, control)) < 0 ? undefined : control.value;
  }

  /** The user's `from`, with what it leaves open taken from a frame. */
  protected inputRequest(): FormatRequest {
    const { origin: like, options: { from = {}, fps } } = this;
    const { width, height } = (from.width ?? from.height) === undefined ? like?.visible ?? from : from;
    const { format = like?.fourcc, colorimetry = like?.colorimetry, bufferSize } = from;
    return { format, width, height, preferredField: this.inputField, colorimetry, bufferSize, fps };
  }

  /** Sets the inputs' format, with the layout of the first frame if the driver takes that. */
  protected fitInput(request: FormatRequest): Task<StreamFormat> {
    const like = this.origin;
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

  /** Adds to the results' format what drivers do not pass on: the inputs' rate, field order and pixel shape. */
  protected withInputTraits(to: StreamFormat): StreamFormat {
    const { from, origin, options } = this;
    const field = this.inputField ?? "none";
    const size = this.name === "decoder" ? to.visible : from.visible;
    // Scaling blends the rows of two fields that share a buffer.
    const survives = field !== "none" && (isSingleField(field) || size.height === to.visible.height);
    this.carriedField = survives && (from.field ?? to.field) === undefined ? field : undefined;
    const fps = options.fps ?? origin?.fps;
    const aspect = to.pixelAspect ? undefined : origin?.pixelAspect;
    const pixelAspect = aspect
      && aspectOf(aspect.width * size.width * to.visible.height, aspect.height * size.height * to.visible.width);
    return {
      ...to,
      ...this.carriedField && { field },
      ...fps && { fps, interval: intervalFor(fps) },
      ...pixelAspect && { pixelAspect },
    };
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
