import type { Fraction } from "../common/fraction.ts";
import * as abi from "../ffi/abi/video.ts";
import { EBUSY, EINVAL, ErrnoError } from "../ffi/errno.ts";
import { fieldCode, frameHeight, isSingleField } from "../image/field.ts";
import type { Colorimetry, Field, Format, Picture, Rectangle } from "../image/format.ts";
import { normalizeFourcc } from "../image/fourcc.ts";
import { describeFormat, pictureOf } from "../image/layout.ts";
import { isJpeg } from "../image/raw_formats.ts";
import type { MistakeReporter } from "../vb2/mistakes.ts";
import { Queue, type QueueOptions, type RequestTable, type VideoBuffer } from "../vb2/mod.ts";
import { checkReturned } from "./checks.ts";
import type { FormatOffer, Signal } from "./formats.ts";
import { checkOffers, intervalsAt, nearestInterval, nearestSize, rateOf, withSignal } from "./formats.ts";

const { V4L2_FIELD_ANY, V4L2_FIELD_BOTTOM, V4L2_FIELD_NONE, V4L2_FIELD_TOP } = abi;

/** The part of a device that a port uses. This is a forward declaration, because device.ts imports this file. */
interface DriverDevice {
  readonly driver: string;
  readonly requests: RequestTable | undefined;
  /** @internal */
  readonly mistakes: MistakeReporter;
}

/** The format that an application has asked for. Its values have not been checked. */
export interface WantedFormat {
  /** The V4L2 code. */
  readonly fourcc: string;
  /** Pixels across. */
  readonly width: number;
  /** Pixels down. */
  readonly height: number;
  /** The first plane's bytes per row, or 0 for the driver's choice. */
  readonly stride?: number;
  /** The first plane's size, or 0 for the driver's choice. */
  readonly size?: number;
  /** How values map to colours, if the application said. */
  readonly colorimetry?: Colorimetry;
  /** The field order, unless the application leaves it to the driver. `height` counts the rows in a buffer. */
  readonly field?: Field;
}

/** Cropping and composing. `target` is a `V4L2_SEL_TGT_*` value, and `undefined` refuses it. */
export interface SelectionCallbacks {
  /** Returns the rectangle of a target. Kernel: `vidioc_g_selection`. */
  get(target: number): Rectangle | undefined;
  /** Sets the nearest rectangle that the driver can do, and returns it. `flags` has `V4L2_SEL_FLAG_*` bits. */
  set?(target: number, wanted: Rectangle, flags: number): Rectangle | undefined;
}

/** The options of a `Port`. The callbacks refuse by throwing `ErrnoError`. */
export interface PortOptions {
  /** Whether frames go to the application (`capture`, the default) or come from it. */
  readonly direction?: "capture" | "output";
  /** Whether the port uses the multi-planar structs. */
  readonly multiplanar?: boolean;
  /** Whether the port carries metadata and not pictures. */
  readonly metadata?: boolean;
  /** The formats, the default first. A function is asked each time, and returns a new list when they have changed. */
  readonly formats: readonly FormatOffer[] | (() => readonly FormatOffer[]);
  /** The format, size and rate before any is set. Default: the first that is listed, or 640x480 within a range. */
  readonly initial?: {
    readonly fourcc?: string;
    readonly width?: number;
    readonly height?: number;
    readonly fps?: number;
    readonly field?: Field;
  };
  /** The queue's callbacks and traits. The port sizes the buffers and checks them, unless `setup` is given. */
  readonly queue?: Partial<Omit<QueueOptions, "type">>;
  /** Cropping and composing. */
  readonly selection?: SelectionCallbacks;
  /** Returns the format to grant, given the nearest declared one. `TRY_FMT` calls it too, so it sets nothing. */
  adjustFormat?(nearest: Format, wanted: WantedFormat): Format;
  /** Called when an application sets a format. If it throws, the old format stays. */
  applyFormat?(format: Format): void;
  /** Called when an application sets a frame rate. If it throws, the old rate stays. */
  applyInterval?(interval: Fraction): void;
}

export const PORT_OPTIONS: readonly string[] =
  "direction multiplanar metadata formats initial queue selection adjustFormat applyFormat applyInterval".split(" ");

const CAPABILITIES: Readonly<Record<number, number>> = {
  [abi.V4L2_BUF_TYPE_VIDEO_CAPTURE]: abi.V4L2_CAP_VIDEO_CAPTURE,
  [abi.V4L2_BUF_TYPE_VIDEO_CAPTURE_MPLANE]: abi.V4L2_CAP_VIDEO_CAPTURE_MPLANE,
  [abi.V4L2_BUF_TYPE_META_CAPTURE]: abi.V4L2_CAP_META_CAPTURE,
  [abi.V4L2_BUF_TYPE_VIDEO_OUTPUT]: abi.V4L2_CAP_VIDEO_OUTPUT,
  [abi.V4L2_BUF_TYPE_VIDEO_OUTPUT_MPLANE]: abi.V4L2_CAP_VIDEO_OUTPUT_MPLANE,
  [abi.V4L2_BUF_TYPE_META_OUTPUT]: abi.V4L2_CAP_META_OUTPUT,
};

/**
 * One direction of a node: its formats, its current format, and the videobuf2 queue of its buffers.
 *
 * ```ts
 * import { DriverDevice, Port } from "@vb2/v4l2/driver";
 *
 * using device = new DriverDevice({ driver: "sink" });
 * const port = new Port(device, {
 *   direction: "output",
 *   formats: [{ fourcc: "YUYV", sizes: [{ width: 640, height: 480 }] }],
 *   queue: { queueBuffer: (buffer) => buffer.done() },
 * });
 * device.registerNode({ name: "sink", ports: [port] });
 * ```
 */
export class Port {
  /** The port's `V4L2_BUF_TYPE_*` value. */
  readonly type: number;
  /** Whether frames come from the application. */
  readonly output: boolean;
  /** The options that the queue is made from, for a driver that makes the queue itself and then sets `queue`. */
  readonly queueOptions: QueueOptions;
  /** The current format. A driver may replace it, as a decoder does when its stream changes. */
  format: Format;
  /** The current frame interval, if the format has rates. */
  interval: Fraction | undefined;
  /** @internal */
  readonly options: PortOptions;
  /** @internal The selected connector's signal, if it has a standard or timings. */
  signal: Signal | undefined;
  readonly #mistakes: MistakeReporter;
  readonly #checkedOffers = new WeakMap<readonly FormatOffer[], FormatOffer[]>();
  readonly #pictures = new WeakMap<VideoBuffer, { memory: Uint8Array[]; picture: Picture }>();
  #queue: Queue | undefined;

  /**
   * @param device The device that the port belongs to.
   * @param options Only `formats` is required. An unknown option is reported as a mistake.
   * @throws {TypeError} If there are no formats, a format has no sizes, or the direction is unknown.
   * @throws {RangeError} If a size or a rate is not a positive number.
   */
  constructor(device: DriverDevice, options: PortOptions) {
    const { direction = "capture", initial } = options;
    if (direction !== "capture" && direction !== "output") {
      throw new TypeError(`A port's direction is "capture" or "output", not ${JSON.stringify(direction)}`);
    }
    this.#mistakes = device.mistakes;
    this.#mistakes.unknownOptions(options, PORT_OPTIONS, "a port");
    this.#mistakes.unknownOptions(initial ?? {}, ["fourcc", "width", "height", "fps", "field"], "initial");
    this.#mistakes.unknownOptions(options.selection ?? {}, ["get", "set"], "selection");
    this.options = options;
    this.output = direction === "output";
    this.type = bufferType(this.output, options);
    const { offers } = this;
    const named = initial?.fourcc && normalizeFourcc(initial.fourcc, offers.map(({ fourcc }) => fourcc));
    const { fourcc, sizes, fields } = offers.find((offer) => offer.fourcc === named) ?? offers[0]!;
    if (named && named !== fourcc) this.#mistakes.report("bad-setup", `the initial format ${named} is not in formats`);
    const field = initial?.field ?? fields?.[0];
    const first = Array.isArray(sizes) ? sizes[0] : { width: 640, height: 480 };
    this.format = this.tryFormat({
      fourcc,
      width: initial?.width ?? first.width,
      height: (initial?.height ?? first.height) / (isSingleField(field) ? 2 : 1),
      field,
    });
    this.interval = this.#nearestInterval(initial?.fps);
    this.queueOptions = this.#completeQueueOptions(device);
  }

  /** The formats that the port supports now. */
  get offers(): readonly FormatOffer[] {
    const { formats, metadata = false } = this.options;
    const declared = typeof formats === "function" ? formats() : formats;
    const offers = this.#checkedOffers.get(declared) ?? checkOffers(declared, metadata, this.#mistakes);
    this.#checkedOffers.set(declared, offers);
    return this.signal === undefined ? offers : offers.map((offer) => withSignal(offer, this.signal!));
  }

  /** The videobuf2 queue, made on first use unless the driver has set one. */
  get queue(): Queue {
    return this.#queue ??= new Queue(this.queueOptions);
  }

  set queue(queue: Queue) {
    this.#queue = queue;
  }

  /** @internal The `V4L2_CAP_*` bits that the port gives its node. */
  get capabilities(): number {
    const { io } = this.queue;
    const streams = io.has("mmap") || io.has("userptr") || io.has("dmabuf");
    const copies = io.has("read") || io.has("write");
    return CAPABILITIES[this.type]! | (streams ? abi.V4L2_CAP_STREAMING : 0) | (copies ? abi.V4L2_CAP_READWRITE : 0);
  }

  /** Returns the format that an application would get if it asked for `wanted`. Kernel: `vidioc_try_fmt_*`. */
  tryFormat(wanted: WantedFormat): Format {
    const { offers } = this;
    const asked = offers.find((offer) => offer.fourcc === wanted.fourcc) ?? offers[0]!;
    const { fourcc, bufferSize, fields = [], pixelAspect, strideAlignment = 1 } = asked;
    const chosen = fields.find((field) => field === wanted.field) ?? fields[0];
    const field = chosen === "none" ? undefined : chosen;
    const buffersPerFrame = isSingleField(field) ? 2 : 1;
    const { width, height } = nearestSize(asked, { width: wanted.width, height: wanted.height * buffersPerFrame });
    const colorimetry = (this.output ? suitable(wanted.colorimetry, fourcc) : undefined) ?? asked.colorimetry;
    let format = describeFormat({
      fourcc,
      width,
      height: Math.ceil(height / buffersPerFrame),
      colorimetry,
      field,
      pixelAspect,
    });
    const { stride } = format.memoryPlanes[0]!;
    const aligned = Math.ceil(stride / strideAlignment) * strideAlignment;
    if (aligned > stride) format = describeFormat({ ...format, stride: aligned });
    if (bufferSize !== undefined) {
      format = { ...format, memoryPlanes: [{ ...format.memoryPlanes[0]!, size: bufferSize }] };
    }
    format = this.options.adjustFormat?.(format, wanted) ?? format;
    if (format.memoryPlanes.length > 1 && !this.options.multiplanar) {
      throw new TypeError(`${format.fourcc} has several memory planes, so its port must be multiplanar`);
    }
    return format;
  }

  /** Sets the nearest format. Throws `ErrnoError`, with `EBUSY` while buffers exist. Kernel: `vidioc_s_fmt_*`. */
  setFormat(wanted: WantedFormat): Format {
    const format = this.tryFormat(wanted);
    if (this.#queue?.busy) throw new ErrnoError(EBUSY);
    const { interval } = this;
    this.#change(() => {
      this.format = format;
      this.interval = this.#nearestInterval(interval && rateOf(interval));
      checkReturned(this.#mistakes, "applyFormat", this.options.applyFormat?.(format));
    });
    return this.format;
  }

  /** Sets the nearest frame rate, or the default one if none is given. Kernel: `vidioc_s_parm`. */
  setRate(fps?: number): void {
    this.#change(() => {
      this.interval = this.#nearestInterval(fps ?? this.options.initial?.fps);
      if (this.interval) checkReturned(this.#mistakes, "applyInterval", this.options.applyInterval?.(this.interval));
    });
  }

  /** @internal Makes the format follow a new signal. With `apply`, the driver is told, and may refuse. */
  setSignal(signal: Signal | undefined, apply: boolean): void {
    this.#change(() => {
      this.signal = signal;
      this.format = apply ? this.setFormat(this.format) : this.tryFormat(this.format);
      this.interval = this.#nearestInterval(this.options.initial?.fps);
    });
  }

  /** @internal The driver's own cropping. A port without any has a fixed crop if its pixels may not be square. */
  get selection(): SelectionCallbacks | undefined {
    if (this.options.selection || !this.offers.some(({ pixelAspect }) => pixelAspect)) return this.options.selection;
    const first = this.output ? abi.V4L2_SEL_TGT_COMPOSE : abi.V4L2_SEL_TGT_CROP;
    return { get: (target) => target >= first && target <= first + 2 ? this.format.visible : undefined };
  }

  /** A buffer's whole memory as a picture in the current format, without a copy. */
  picture(buffer: VideoBuffer): Picture {
    const known = this.#pictures.get(buffer);
    let fresh = known?.picture.format === this.format;
    for (let i = 0; fresh && i < buffer.planes.length; i++) fresh = known!.memory[i] === buffer.planes[i]!.data;
    if (fresh) return known!.picture;
    const memory = buffer.planes.map((plane) => plane.data);
    const picture = pictureOf(memory, this.format);
    this.#pictures.set(buffer, { memory, picture });
    return picture;
  }

  /** Runs a change, and undoes it if the driver refuses. */
  #change(run: () => void): void {
    const { format, interval, signal } = this;
    try {
      run();
    } catch (error) {
      Object.assign(this, { format, interval, signal });
      throw error;
    }
  }

  #nearestInterval(fps: number | undefined): Fraction | undefined {
    const offer = this.offers.find(({ fourcc }) => fourcc === this.format.fourcc);
    const frame = { width: this.format.width, height: frameHeight(this.format) };
    const intervals = offer && intervalsAt(offer, nearestSize(offer, frame));
    return intervals && nearestInterval(intervals, fps);
  }

  #completeQueueOptions(device: DriverDevice): QueueOptions {
    const own = this.options.queue ?? {};
    const { prepareBuffer, setup } = own;
    return {
      name: `${device.driver} ${this.output ? "output" : "capture"} queue`,
      requests: device.requests,
      onMistake: (error) => void device.mistakes.forward(error),
      setup: () => ({ sizes: this.format.memoryPlanes.map(({ size }) => size) }),
      validateOutput: (buffer) => this.#checkField(buffer),
      ...own,
      type: this.type,
      prepareBuffer: (buffer) => {
        if (setup === undefined) this.#checkSize(buffer);
        const { field } = this.format;
        if (field !== undefined && field !== "alternate" && !this.output) buffer.field = fieldCode(field);
        return prepareBuffer?.call(own, buffer);
      },
    };
  }

  /** An output buffer has the field order of the format. Only under `alternate` does the application choose. */
  #checkField(buffer: VideoBuffer): void {
    const { field = "none" } = this.format;
    if (field === "alternate") {
      if (buffer.field === V4L2_FIELD_TOP || buffer.field === V4L2_FIELD_BOTTOM) return;
      throw new ErrnoError(EINVAL, "The fields alternate, so each buffer must be marked as top or bottom");
    }
    if (field !== "none") buffer.field = fieldCode(field);
    else if (buffer.field === V4L2_FIELD_ANY || this.options.metadata) buffer.field = V4L2_FIELD_NONE;
    else if (buffer.field !== V4L2_FIELD_NONE) throw new ErrnoError(EINVAL, "The port takes progressive frames only");
  }

  #checkSize({ planes }: VideoBuffer): void {
    const needed = this.format.memoryPlanes;
    for (let i = 0; i < needed.length; i++) {
      const length = i < planes.length ? planes[i]!.length : 0;
      if (length < needed[i]!.size) throw tooSmall(i, length, needed[i]!.size);
    }
  }
}

function tooSmall(plane: number, length: number, needed: number): ErrnoError {
  return new ErrnoError(EINVAL, `Plane ${plane} has ${length} bytes, but the format needs ${needed}`);
}

function bufferType(output: boolean, { metadata, multiplanar }: PortOptions): number {
  if (metadata) return output ? abi.V4L2_BUF_TYPE_META_OUTPUT : abi.V4L2_BUF_TYPE_META_CAPTURE;
  if (multiplanar) return output ? abi.V4L2_BUF_TYPE_VIDEO_OUTPUT_MPLANE : abi.V4L2_BUF_TYPE_VIDEO_CAPTURE_MPLANE;
  return output ? abi.V4L2_BUF_TYPE_VIDEO_OUTPUT : abi.V4L2_BUF_TYPE_VIDEO_CAPTURE;
}

/** Only JPEG may name the JPEG colorspace, which is sRGB at full range. */
function suitable(colorimetry: Colorimetry | undefined, fourcc: string): Colorimetry | undefined {
  return colorimetry?.colorspace === "jpeg" && !isJpeg(fourcc) ? { ...colorimetry, colorspace: "srgb" } : colorimetry;
}
