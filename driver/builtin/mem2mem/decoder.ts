// virtual:decoder makes raw pictures from a JPEG byte stream, through the kernel's stateful decoder interface.

import type { Size } from "../../../common/size.ts";
import * as abi from "../../../ffi/abi/core.ts";
import type { Format, Rectangle } from "../../../image/format.ts";
import { decodeJpegInto } from "../../../image/jpeg.ts";
import { JpegSplitter } from "../../../image/jpeg_splitter.ts";
import { describeFormat } from "../../../image/layout.ts";
import { inspectJpeg } from "../../../image/mjpeg.ts";
import type { Context } from "../../../m2m/mod.ts";
import type { VideoBuffer } from "../../../vb2/mod.ts";
import { Controls } from "../../controls/controls.ts";
import type { OpenFile } from "../../device.ts";
import type { Mem2MemDriver } from "../../mem2mem.ts";
import { Port } from "../../port.ts";
import { choice } from "../query.ts";
import {
  codedOffers,
  FULL_SRGB,
  markFilled,
  MAX_SIDE,
  mem2memDevice,
  type Options,
  outcomeOf,
  rawOffers,
  refuseWhileBusy,
  roundUp,
  timedJob,
  withCodedSize,
} from "./common.ts";

const OPTIONS = { align: choice("16", "2", "4", "8", "32", "64") };

/** Plugs in the decoder that this path describes. */
export const register: (path: string) => void = mem2memDevice("decoder", OPTIONS, openDecoder);

const LEAST_DEFAULT_BUFFER = 1 << 18;
const VISIBLE_TARGETS: readonly number[] = [
  abi.V4L2_SEL_TGT_CROP,
  abi.V4L2_SEL_TGT_CROP_DEFAULT,
  abi.V4L2_SEL_TGT_COMPOSE,
  abi.V4L2_SEL_TGT_COMPOSE_DEFAULT,
  abi.V4L2_SEL_TGT_COMPOSE_BOUNDS,
  abi.V4L2_SEL_TGT_COMPOSE_PADDED,
];

class Decoder {
  readonly output: Port;
  readonly capture: Port;
  readonly #file: OpenFile;
  readonly #align: number;
  readonly #stream = new Bitstream();
  /** The visible size: the application's guess, until the stream has shown one. */
  #size: Size = { width: 640, height: 480 };
  #announced = false;

  constructor(file: OpenFile, { multiplanar, align }: Options<typeof OPTIONS>) {
    const { device } = file.node;
    this.#file = file;
    this.#align = Number(align);
    this.output = new Port(device, {
      direction: "output",
      multiplanar,
      formats: codedOffers(1, abi.V4L2_FMT_FLAG_CONTINUOUS_BYTESTREAM | abi.V4L2_FMT_FLAG_DYN_RESOLUTION),
      queue: {
        allowZeroBytesUsed: true,
        startStreaming: () => void (this.#announced &&= this.capture.queue.busy),
        stopStreaming: () => this.#stream.reset(),
      },
      adjustFormat: ({ fourcc, width, height }, { size }) =>
        withCodedSize(
          describeFormat({ fourcc, width, height, colorimetry: FULL_SRGB }),
          size || Math.max(2 * width * height, LEAST_DEFAULT_BUFFER),
        ),
      applyFormat: (format) => {
        refuseWhileBusy(this.capture);
        this.#resize(format);
      },
    });
    this.capture = new Port(device, {
      multiplanar,
      formats: rawOffers(multiplanar, this.#align),
      // With a `setup` of its own, the port checks no sizes: old buffers must be accepted until a change is complete.
      queue: { setup: () => ({ sizes: this.capture.format.memoryPlanes.map(({ size }) => size) }) },
      selection: { get: (target) => this.#rectangle(target), set: (target) => this.#settable(target) },
      adjustFormat: ({ fourcc }) => this.#rawFormat(fourcc),
    });
  }

  /** Reading the stream and announcing a change need no destination. */
  ready({ destinations }: Context): boolean {
    const picture = this.#stream.next;
    return picture === undefined || this.#changesSource(picture) || destinations.first !== undefined;
  }

  /** One step: reads the oldest source, announces a change, or decodes a picture. */
  run(context: Context): void {
    const { sources, destinations } = context;
    const stream = this.#stream;
    stream.read(sources.first!);
    const picture = stream.next;
    if (picture !== undefined && this.#changesSource(picture)) {
      this.#announce(picture);
      context.interrupt();
    } else if (picture === undefined) {
      sources.finish(stream.closeSource());
    } else if (destinations.first !== undefined) {
      return this.#decode(context, stream.take());
    }
    context.finishJob();
  }

  #decode(context: Context, { jpeg, timestamp }: CodedPicture): void {
    const destination = context.destinations.first!;
    destination.copyMetadata(context.sources.first!);
    destination.timestamp = timestamp;
    const outcome = outcomeOf(() => {
      decodeJpegInto(jpeg, this.capture.picture(destination));
      markFilled(this.capture, destination);
    });
    // The source's last picture may end a drain, which `finishFrame` knows. A damaged source goes back by itself.
    if (this.#stream.next === undefined && !this.#stream.damaged) {
      this.#stream.closeSource();
      return context.finishFrame(outcome);
    }
    context.destinations.finish(outcome);
    context.finishJob();
  }

  /** True if a picture calls for a source-change event. The first does not, if capture already streams at its size. */
  #changesSource({ width, height }: Size): boolean {
    this.#announced ||= this.capture.queue.streaming;
    return !this.#announced || width !== this.#size.width || height !== this.#size.height;
  }

  #announce(size: Size): void {
    const { width, height } = size;
    this.#resize(size);
    this.#announced = true;
    this.output.format = { ...this.output.format, width, height, visible: { left: 0, top: 0, width, height } };
    this.#file.queueEvent(abi.V4L2_EVENT_SOURCE_CHANGE, abi.V4L2_EVENT_SRC_CH_RESOLUTION);
  }

  #resize({ width, height }: Size): void {
    this.#size = { width, height };
    this.capture.format = this.#rawFormat(this.capture.format.fourcc);
  }

  #rawFormat(fourcc: string): Format {
    const [width, height] = [this.#size.width, this.#size.height].map((side) => roundUp(side, this.#align));
    const visible = { left: 0, top: 0, ...this.#size };
    return describeFormat({ fourcc, width: width!, height: height!, visible, colorimetry: FULL_SRGB });
  }

  #rectangle(target: number): Rectangle | undefined {
    const { width, height, visible } = this.capture.format;
    if (target === abi.V4L2_SEL_TGT_CROP_BOUNDS) return { left: 0, top: 0, width, height };
    return VISIBLE_TARGETS.includes(target) ? visible : undefined;
  }

  /** The decoder neither crops nor composes, so the nearest rectangle is always the one that is set. */
  #settable(target: number): Rectangle | undefined {
    const settable = target === abi.V4L2_SEL_TGT_COMPOSE || target === abi.V4L2_SEL_TGT_CROP;
    return settable ? this.capture.format.visible : undefined;
  }
}

function openDecoder(file: OpenFile, options: Options<typeof OPTIONS>): Mem2MemDriver {
  const decoder = new Decoder(file, options);
  const controls = new Controls();
  controls.integer({
    id: abi.V4L2_CID_MIN_BUFFERS_FOR_CAPTURE,
    name: "Min Number of Capture Buffers",
    min: 1,
    max: 32,
    default: 1,
    flags: abi.V4L2_CTRL_FLAG_READ_ONLY,
  });
  return {
    output: decoder.output,
    capture: decoder.capture,
    controls,
    bufferedCapture: true,
    ready: (context) => decoder.ready(context),
    ...timedJob(file.node.device.timers, options.delay, (context) => decoder.run(context)),
  };
}

/** A whole JPEG, with the timestamp of the source buffer in which it began. */
interface CodedPicture extends Size {
  readonly jpeg: Uint8Array;
  readonly timestamp: number;
}

/** The decoder's place in its input. A source buffer is open from `read` until its last picture has been taken. */
class Bitstream {
  /** Whether the open source ended a picture that was truncated or too large. */
  damaged = false;
  readonly #splitter = new JpegSplitter();
  #pictures: CodedPicture[] = [];
  #open = false;
  #unfinishedTimestamp = 0;

  /** The oldest picture that the open source completes. */
  get next(): CodedPicture | undefined {
    return this.#pictures[0];
  }

  /** Opens a source, unless one is open. */
  read({ planes, timestamp }: VideoBuffer): void {
    if (this.#open) return;
    const { payload } = planes[0];
    const splitter = this.#splitter;
    const { dropped, pending } = splitter;
    const jpegs = splitter.push(payload);
    const continues = pending > 0 && splitter.dropped === dropped;
    const pictures = jpegs.map((jpeg, index) => {
      const { width, height } = inspectJpeg(jpeg)!;
      return { jpeg, width, height, timestamp: index === 0 && continues ? this.#unfinishedTimestamp : timestamp };
    });
    this.#pictures = pictures.filter(({ width, height }) => width <= MAX_SIDE && height <= MAX_SIDE);
    this.damaged = splitter.dropped > dropped || this.#pictures.length < pictures.length;
    if (splitter.pending <= payload.length) this.#unfinishedTimestamp = timestamp;
    this.#open = true;
  }

  take(): CodedPicture {
    return this.#pictures.shift()!;
  }

  /** Returns how the source should be given back. */
  closeSource(): "done" | "error" {
    this.#open = false;
    return this.damaged ? "error" : "done";
  }

  /** Forgets everything, as a seek demands. */
  reset(): void {
    this.#splitter.reset();
    this.#pictures = [];
    this.#open = false;
  }
}
