import { checkOptions, optionsOf } from "../common/options.ts";
import type { Struct } from "../ffi/abi/struct.ts";
import { ENOTTY } from "../ffi/errno.ts";
import type { NodeDirectory } from "../ffi/node_directory.ts";
import { checkDirection, type Direction, findBufferType } from "./buffer_type.ts";
import {
  type CaptureOptions,
  captureSchema,
  captureShape,
  type SnapshotOptions,
  snapshotShape,
} from "./capture/options.ts";
import { startCapture } from "./capture/start.ts";
import { CaptureStream } from "./capture/stream.ts";
import { Controls } from "./controls/controls.ts";
import { Attachment } from "./discovery/attachment.ts";
import { type EventOptions, EventStream } from "./events/event_stream.ts";
import { releaseClaim } from "./format/claim.ts";
import { listFormats, type OfferedFormat } from "./format/listing.ts";
import {
  type FormatOptions,
  formatShape,
  negotiateFormat,
  readFormat,
  type StreamFormat,
} from "./format/negotiation.ts";
import type { Frame } from "./frame.ts";
import { type DeviceInfo, queryInfo } from "./info.ts";
import { Link } from "./link.ts";
import type { MediaController } from "./media/controller.ts";
import type { OutputOptions } from "./output/options.ts";
import { openOutput, type OutputStream } from "./output/stream.ts";
import { openQueue, requireBufferType } from "./queue/open_queue.ts";
import { type Queue, type QueueOptions, queueShape, type WaitOptions, waitSchema } from "./queue/queue.ts";
import { sendRaw } from "./raw_ioctl.ts";
import { allocateRequest, type MediaRequest } from "./request/request.ts";
import { openConverter } from "./session/converter.ts";
import { openDecoder } from "./session/decoder.ts";
import { type Encoder, openEncoder } from "./session/encoder.ts";
import type { DecoderOptions, EncoderOptions, SessionOptions } from "./session/options.ts";
import type { Session } from "./session/session.ts";
import { Connectors } from "./signal/connectors.ts";
import { Edid } from "./signal/edid.ts";
import { queuePlace, Selection } from "./signal/selection.ts";
import { Standards } from "./signal/standards.ts";
import { Timings } from "./signal/timings.ts";

const formatSchema = optionsOf<FormatOptions>(formatShape);
const queueSchema = optionsOf<QueueOptions>(queueShape);
const stillSchema = optionsOf<CaptureOptions & SnapshotOptions>({ ...captureShape, ...snapshotShape });

/** An open video node, real or virtual. Closing it closes every stream, queue and session made from it. */
export class Device {
  /** Its controls, such as brightness and exposure. */
  readonly controls: Controls;
  /** The sockets and sensors that it can capture from. */
  readonly inputs: Connectors;
  /** The sockets that it can send to. */
  readonly outputs: Connectors;
  /** The analogue standards of the selected input or output. */
  readonly standards: Standards;
  /** The digital video timings of the selected input or output. */
  readonly timings: Timings;
  /** The EDID of each digital input or output. */
  readonly edid: Edid;
  readonly #link: Link;
  readonly #attachment: Attachment;

  /** Devices come from `open`. It takes over `link`, and closes it if it is not to a V4L2 node. @internal */
  constructor(link: Link, nodes: NodeDirectory) {
    this.#link = link;
    try {
      this.#attachment = new Attachment(link, nodes);
    } catch (error) {
      link.close();
      throw error;
    }
    const { settings } = this.#attachment;
    this.controls = new Controls(link, { settings });
    this.inputs = new Connectors(link, "input", settings);
    this.outputs = new Connectors(link, "output", settings);
    this.standards = new Standards(link, settings);
    this.timings = new Timings(link, settings);
    this.edid = new Edid(link, () => (this.inputs.current() ?? this.outputs.current())?.index ?? 0, settings);
  }

  /** Identity and capabilities, as they are now, or as they last were if the device is closed or gone. */
  get info(): DeviceInfo {
    try {
      this.#attachment.info = queryInfo(this.#link);
    } catch {
      // The last answer stands.
    }
    return this.#attachment.info;
  }

  /** Whether `close` was called. */
  get closed(): boolean {
    return this.#link.closed;
  }

  /** The formats on offer, with their sizes and rates. The direction defaults to capture where the node has it. */
  formats(direction?: Direction): OfferedFormat[] {
    const type = findBufferType(queryInfo(this.#link), this.#direction(direction));
    return type === undefined ? [] : listFormats(this.#link, type);
  }

  /** The format and rate that the device is set to. The direction defaults as for `formats`. */
  currentFormat(direction?: Direction): StreamFormat {
    return readFormat(this.#link, requireBufferType(this.#link, this.info, this.#direction(direction)));
  }

  /** Sets format and rate without streaming, as cropping may need first, and returns what was granted. */
  setFormat(options: FormatOptions, direction?: Direction): StreamFormat {
    const checked = checkOptions(formatSchema, options, "setFormat");
    const type = requireBufferType(this.#link, this.info, this.#direction(direction));
    const granted = negotiateFormat(this.#link, type, checked);
    releaseClaim(this.#link, type);
    this.#attachment.noteFormat(type, granted);
    return granted;
  }

  /** The crop and compose rectangles. The direction defaults as for `formats`. */
  selection(direction?: Direction): Selection {
    return new Selection(this.#link, queuePlace(this.#direction(direction)), this.#attachment.settings);
  }

  /** Starts capturing. Close the stream when you are done, or use `frames`. */
  capture(options?: CaptureOptions): CaptureStream {
    return startCapture(this.#attachment, "video", checkOptions(captureSchema, options, "capture"));
  }

  /** Captures for as long as a `for await` loop runs. Each frame is released when the loop moves on. */
  frames(options?: CaptureOptions): AsyncIterableIterator<Frame> & AsyncDisposable {
    const checked = checkOptions(captureSchema, options, "frames");
    return CaptureStream.frames(() => startCapture(this.#attachment, "video", checked));
  }

  /** Starts capturing, takes one frame with memory of its own, and stops. */
  async snapshot(options?: CaptureOptions & SnapshotOptions): Promise<Frame> {
    const { warmup = 0, ...capture } = checkOptions(stillSchema, options, "snapshot");
    using stream = startCapture(this.#attachment, "video", capture);
    for (let passed = 0; passed < warmup; passed++) (await stream.read()).release();
    return (await stream.read()).copy();
  }

  /** Starts capturing from a metadata node. Each frame's `data` is one record, with its picture's `sequence`. */
  metadata(options?: CaptureOptions): CaptureStream {
    return startCapture(this.#attachment, "metadata", checkOptions(captureSchema, options, "metadata"));
  }

  /** Starts sending pictures to the device. Close the stream when you are done. */
  output(options?: OutputOptions): OutputStream {
    return openOutput(this.#link, options);
  }

  /** A session on a mem2mem node that scales pictures or changes their format. */
  converter(options?: SessionOptions): Session {
    return openConverter(this.#link, options);
  }

  /** A session on a mem2mem node that compresses pictures. */
  encoder(options?: EncoderOptions): Encoder {
    return openEncoder(this.#link, options);
  }

  /** A session on a mem2mem node that turns a compressed stream into pictures. */
  decoder(options?: DecoderOptions): Session {
    return openDecoder(this.#link, options);
  }

  /** A new request, which ties control values to one buffer. */
  request(): MediaRequest {
    return allocateRequest(this.#link);
  }

  /** The level under the streams: buffers by index, with nothing allocated per frame. */
  queue(direction: Direction, options?: QueueOptions): Queue {
    return openQueue(this.#link, checkDirection(direction), checkOptions(queueSchema, options, "queue"));
  }

  /** Subscribes to events now, and gives them as an async iterable. It works alongside streaming. */
  events(options?: EventOptions): EventStream {
    return new EventStream(this.#link, options, () => this.inputs.list().length);
  }

  /** Opens the media controller that this node belongs to. Rejects with `ENOTTY` if it has none. */
  async media(): Promise<MediaController> {
    const { MediaController } = await import("./media/controller.ts");
    const link = this.#link;
    const handle = link.translate("open", () => link.handle.openMedia());
    if (handle === undefined) throw link.failure("media", ENOTTY, "this device has no media controller");
    return new MediaController(link.ownLink(new Link(handle)), this.#attachment.nodes);
  }

  /**
   * Waits until an unplugged device is back, under whatever node, and restores what was set through this object. It
   * resolves at once if the device is there. There is no time limit by default.
   */
  async reconnect(options?: WaitOptions): Promise<void> {
    await this.#attachment.waitForReturn(checkOptions(waitSchema, options, "reconnect"));
  }

  /**
   * Sends any request, with its struct as bytes or as a class from `@vb2/v4l2/abi`, and returns its result. A pointer
   * inside the struct goes to the kernel unchecked. Throws `V4l2Error`.
   */
  ioctl(request: number, struct?: Uint8Array | Struct): number {
    return sendRaw(this.#link, request, struct);
  }

  /** Closes the device, at once. Repeatable. */
  close(): void {
    this.#link.close();
  }

  /** Closes the device. */
  [Symbol.dispose](): void {
    this.close();
  }

  #direction(given: Direction | undefined): Direction {
    if (given !== undefined) return checkDirection(given);
    return findBufferType(queryInfo(this.#link), "capture") === undefined ? "output" : "capture";
  }
}
