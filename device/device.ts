import { checkOptions, optionsOf } from "../common/options.ts";
import type { NodeDirectory } from "../ffi/node_directory.ts";
import type { CaptureOptions, SnapshotOptions } from "./capture/options.ts";
import { captureSchema, captureShape, snapshotShape } from "./capture/options.ts";
import { CaptureStream } from "./capture/stream.ts";
import { OpenNode } from "./closable.ts";
import { Controls } from "./controls/controls.ts";
import { type DeviceFile, endOnFailure } from "./device_file.ts";
import { TrackedDevice } from "./discovery/tracked_device.ts";
import { unlessRefused } from "./error.ts";
import { type EventOptions, EventStream } from "./events/event_stream.ts";
import { ExtensionUnits } from "./extension/units.ts";
import { listFormats, listFourccs, type OfferedFormat } from "./format/listing.ts";
import type { FormatOptions, StreamFormat } from "./format/negotiation.ts";
import { formatShape, readFormat, releaseOwnership } from "./format/negotiation.ts";
import type { Frame } from "./frame.ts";
import type { Frames } from "./frames.ts";
import type { BufferType, DeviceInfo, Direction } from "./info.ts";
import { checkDirection, findBufferType, requireBufferType } from "./info.ts";
import type { MediaController } from "./media/controller.ts";
import { Pipeline, type PipelineLink, type PipelineOptions, pipelineSchema } from "./media/pipeline.ts";
import { allocateRequest, type MediaRequest } from "./media/request.ts";
import { openController } from "./media/topology.ts";
import type { OutputOptions } from "./output/options.ts";
import { OutputStream } from "./output/stream.ts";
import { openQueue } from "./queue/open_queue.ts";
import type { Queue, QueueOptions } from "./queue/queue.ts";
import { type WaitOptions, waitSchema } from "./readiness.ts";
import { openConverter } from "./session/converter.ts";
import { openDecoder } from "./session/decoder.ts";
import { type Encoder, openEncoder } from "./session/encoder.ts";
import type { DecoderOptions, EncoderOptions, SessionOptions } from "./session/options.ts";
import type { Session } from "./session/session.ts";
import { Connectors } from "./signal/connectors.ts";
import { Edid } from "./signal/edid.ts";
import { queuePlace, Selection } from "./signal/selection.ts";
import { followSource } from "./signal/source.ts";
import { Standards } from "./signal/standards.ts";
import { Timings } from "./signal/timings.ts";
import type { Task, TaskQueue } from "./tasks.ts";

const formatSchema = optionsOf<FormatOptions>(formatShape);
const stillSchema = optionsOf<CaptureOptions & SnapshotOptions>({ ...captureShape, ...snapshotShape });

/**
 * An open video node, real or virtual. Closing it closes every stream, queue and session made from it.
 *
 * A synchronous method may block for as long as the hardware takes, which is seconds on some webcams. Each has a twin
 * with `Async` in its name, which does not block. Calls of both kinds take effect in the order that they were made.
 */
export class Device extends OpenNode {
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
  /** The controls that a USB webcam's maker has added. */
  readonly extensionUnits: ExtensionUnits;
  readonly #file: DeviceFile;
  readonly #tasks: TaskQueue;
  readonly #device: TrackedDevice;
  readonly #pipeline: Pipeline;

  private constructor(device: TrackedDevice) {
    super(device.file);
    const { file, settings } = this.#device = device;
    this.#file = file;
    this.#tasks = file.tasks;
    this.#pipeline = new Pipeline(device);
    this.controls = new Controls(file, "current", settings);
    this.inputs = new Connectors(file, "input", settings);
    this.outputs = new Connectors(file, "output", settings);
    this.standards = new Standards(this.#pipeline);
    this.timings = new Timings(this.#pipeline);
    this.edid = new Edid(this.#pipeline);
    this.extensionUnits = new ExtensionUnits(file, settings);
  }

  /** Takes over `file`, and closes it if it is no V4L2 node. @internal */
  static *adopt(file: DeviceFile, nodes: NodeDirectory): Task<Device> {
    return new Device(yield* endOnFailure(file, TrackedDevice.identify(file, nodes)));
  }

  /** Identity and capabilities: as they are now, or as they last were if the device is busy, closed or gone. */
  get info(): DeviceInfo {
    if (!this.#tasks.busy && this.#file.handle.locked === undefined) {
      try {
        this.#tasks.run(this.#device.refreshInfo());
      } catch {
        // The last answer stands.
      }
    }
    return this.#device.info;
  }

  /** Whether `close` was called. */
  get closed(): boolean {
    return this.#file.closed;
  }

  /** The formats on offer, with their sizes and rates. The direction defaults to capture where the node has it. */
  formats(direction?: Direction): OfferedFormat[] {
    return this.#tasks.run(this.#list(direction, listFormats));
  }

  /** Like `formats`, off the event loop. */
  formatsAsync(direction?: Direction): Promise<OfferedFormat[]> {
    return this.#tasks.start(this.#list(direction, listFormats));
  }

  /** The fourccs of `formats`, without the hundreds of requests that its sizes and rates can take. */
  fourccs(direction?: Direction): string[] {
    return this.#tasks.run(this.#list(direction, listFourccs));
  }

  /** Like `fourccs`, off the event loop. */
  fourccsAsync(direction?: Direction): Promise<string[]> {
    return this.#tasks.start(this.#list(direction, listFourccs));
  }

  /** The format and rate that the device is set to. The direction defaults as for `formats`. */
  currentFormat(direction?: Direction): StreamFormat {
    return this.#tasks.run(this.#currentFormat(direction));
  }

  /** Like `currentFormat`, off the event loop. */
  currentFormatAsync(direction?: Direction): Promise<StreamFormat> {
    return this.#tasks.start(this.#currentFormat(direction));
  }

  /**
   * Sets format and rate without streaming, as cropping may need first, and returns what was granted.
   *
   * @throws {V4l2Error} With what the device offers, if it refuses. The format is then as it was.
   */
  setFormat(options: FormatOptions, direction?: Direction): StreamFormat {
    return this.#tasks.run(this.#setFormat(options, direction));
  }

  /** Like `setFormat`, off the event loop. */
  setFormatAsync(options: FormatOptions, direction?: Direction): Promise<StreamFormat> {
    return this.#tasks.start(this.#setFormat(options, direction));
  }

  /** The crop and compose rectangles. The direction defaults as for `formats`. */
  selection(direction?: Direction): Selection {
    return new Selection(this.#file, queuePlace(directionOf(this.info, direction)), this.#device.settings);
  }

  /**
   * Starts capturing. Close the stream when you are done, or use `frames`.
   *
   * ```ts
   * import { open } from "@vb2/v4l2";
   *
   * using camera = await open("virtual:camera");
   * using stream = camera.capture({ format: "YUYV", width: 640, height: 480 });
   * using frame = await stream.read();
   * console.log(stream.format.fps, frame.data.length);
   * ```
   *
   * @param options The format, buffers and limits. What is left out stays as the device has it.
   * @throws {V4l2Error} `EINVAL` for a format that it lacks, `EBUSY` if another program streams from it, `ENOSPC` if
   * USB has too little bandwidth. The format is then as it was.
   * @throws {TypeError | RangeError} For a bad option.
   */
  capture(options?: CaptureOptions): CaptureStream {
    return this.#tasks.run(this.#capture("video", options));
  }

  /** Like `capture`, off the event loop. */
  captureAsync(options?: CaptureOptions): Promise<CaptureStream> {
    return this.#tasks.start(this.#capture("video", options), options?.signal);
  }

  /**
   * Captures for as long as a `for await` loop runs, and never blocks. Each frame is released when the loop moves on.
   *
   * ```ts
   * import { open } from "@vb2/v4l2";
   *
   * await using camera = await open("virtual:camera");
   * for await (const frame of camera.frames({ format: "MJPG" })) {
   *   console.log(frame.sequence, frame.data.length);
   *   if (frame.sequence >= 2) break;
   * }
   * ```
   *
   * @param options As for `capture`. The loop fails with the errors of `capture` and of `stream.read`.
   * @throws {TypeError | RangeError} For a bad option, at once.
   */
  frames(options?: CaptureOptions): Frames {
    const checked = checkOptions(captureSchema, options, "frames");
    return CaptureStream.frames(this.#file, () => this.captureAsync(checked));
  }

  /**
   * Starts capturing, takes one frame with memory of its own, and stops. It never blocks.
   *
   * @param options As for `capture`, and `warmup`: how many frames to pass over while exposure settles.
   * @throws {V4l2Error} As `capture` and `stream.read` do.
   */
  async snapshot(options?: CaptureOptions & SnapshotOptions): Promise<Frame> {
    const { warmup = 0, ...capture } = checkOptions(stillSchema, options, "snapshot");
    await using stream = await this.captureAsync(capture);
    for (let passed = 0; passed < warmup; passed++) (await stream.read()).release();
    return (await stream.read()).copy();
  }

  /** Starts capturing metadata. Each frame's `data` is one record, with its picture's `sequence`. */
  metadata(options?: CaptureOptions): CaptureStream {
    return this.#tasks.run(this.#capture("metadata", options));
  }

  /** Like `metadata`, off the event loop. */
  metadataAsync(options?: CaptureOptions): Promise<CaptureStream> {
    return this.#tasks.start(this.#capture("metadata", options), options?.signal);
  }

  /**
   * Starts sending pictures to a display or a loopback device. Close the stream when you are done.
   *
   * @param options The pictures that you will write, and the rate at which to pace them.
   * @throws {V4l2Error} `EINVAL` if the node has no output or cannot take the format.
   */
  output(options?: OutputOptions): OutputStream {
    return this.#tasks.run(OutputStream.open(this.#file, options));
  }

  /** Like `output`, off the event loop. */
  outputAsync(options?: OutputOptions): Promise<OutputStream> {
    return this.#tasks.start(OutputStream.open(this.#file, options), options?.signal);
  }

  /** A session on a mem2mem node that scales pictures or changes their format. */
  converter(options?: SessionOptions): Session {
    return this.#tasks.run(openConverter(this.#file, options));
  }

  /** Like `converter`, off the event loop. */
  converterAsync(options?: SessionOptions): Promise<Session> {
    return this.#tasks.start(openConverter(this.#file, options), options?.signal);
  }

  /** A session on a mem2mem node that compresses pictures. */
  encoder(options?: EncoderOptions): Encoder {
    return this.#tasks.run(openEncoder(this.#file, options));
  }

  /** Like `encoder`, off the event loop. */
  encoderAsync(options?: EncoderOptions): Promise<Encoder> {
    return this.#tasks.start(openEncoder(this.#file, options), options?.signal);
  }

  /** A session on a mem2mem node that turns a compressed stream into pictures. */
  decoder(options?: DecoderOptions): Session {
    return this.#tasks.run(openDecoder(this.#file, options));
  }

  /** Like `decoder`, off the event loop. */
  decoderAsync(options?: DecoderOptions): Promise<Session> {
    return this.#tasks.start(openDecoder(this.#file, options), options?.signal);
  }

  /** A new request, which ties control values to one buffer. */
  request(): MediaRequest {
    return allocateRequest(this.#file);
  }

  /** The level under the streams: buffers by index, with nothing allocated per frame. */
  queue(direction: Direction, options?: QueueOptions): Queue {
    return this.#tasks.run(openQueue(this.#device, direction, options));
  }

  /** Like `queue`, off the event loop. */
  queueAsync(direction: Direction, options?: QueueOptions): Promise<Queue> {
    return this.#tasks.start(openQueue(this.#device, direction, options));
  }

  /** Subscribes to events now, and gives them as an async iterable. It works alongside streaming. */
  events(options?: EventOptions): EventStream {
    return this.#tasks.run(EventStream.open(this.#file, options));
  }

  /** Like `events`, off the event loop. */
  eventsAsync(options?: EventOptions): Promise<EventStream> {
    return this.#tasks.start(EventStream.open(this.#file, options), options?.signal);
  }

  /** Opens the media controller that this node belongs to. Rejects with `ENOTTY` if it has none. */
  async media(): Promise<MediaController> {
    const { MediaController } = await import("./media/controller.ts");
    return await this.#tasks.start(
      MediaController.adopt(this.#file.own(openController(this.#file)), this.#device.nodes),
    );
  }

  /** The links from the sensor or receiver to this node, enabled or not. Empty if it needs no media pipeline. */
  pipeline(): PipelineLink[] {
    return this.#tasks.run(this.#pipeline.describe());
  }

  /** Like `pipeline`, off the event loop. */
  pipelineAsync(): Promise<PipelineLink[]> {
    return this.#tasks.start(this.#pipeline.describe());
  }

  /**
   * Brings up the media pipeline of a capture node: finds the route from the source, enables its links, follows the
   * incoming timings and carries a format along the pads. On a node that needs no pipeline it only sets the format.
   *
   * @returns The node's format.
   * @throws {V4l2Error} `EPIPE`, naming the link that disagrees. Links and pads are then as they were.
   */
  setUpPipeline(options?: PipelineOptions): StreamFormat {
    return this.#tasks.run(this.#setUpPipeline(options));
  }

  /** Like `setUpPipeline`, off the event loop. */
  setUpPipelineAsync(options?: PipelineOptions): Promise<StreamFormat> {
    return this.#tasks.start(this.#setUpPipeline(options));
  }

  /**
   * Waits until an unplugged device is back, under whatever node, and restores what was set through this object. It
   * resolves at once if the device is there. There is no time limit by default.
   */
  async reconnect(options?: WaitOptions): Promise<void> {
    await this.#device.waitForReturn(checkOptions(waitSchema, options, "reconnect"));
  }

  *#type(direction: Direction | undefined): Task<BufferType> {
    const info = yield* this.#device.refreshInfo();
    return requireBufferType(this.#file, info, directionOf(info, direction));
  }

  *#list<Entry>(
    direction: Direction | undefined,
    list: (file: DeviceFile, type: BufferType) => Task<Entry[]>,
  ): Task<Entry[]> {
    const info = yield* this.#device.refreshInfo();
    const type = findBufferType(info, directionOf(info, direction));
    return type === undefined ? [] : yield* list(this.#file, type);
  }

  *#currentFormat(direction: Direction | undefined): Task<StreamFormat> {
    return yield* this.#pipeline.withSignalRate(yield* readFormat(this.#file, yield* this.#type(direction)));
  }

  *#setFormat(options: FormatOptions, direction: Direction | undefined): Task<StreamFormat> {
    const checked = checkOptions(formatSchema, options, "setFormat");
    const type = yield* this.#type(direction);
    return yield* this.#keep(type, yield* this.#device.negotiate(type, checked));
  }

  *#setUpPipeline(options: PipelineOptions | undefined): Task<StreamFormat> {
    const checked = checkOptions(pipelineSchema, options, "setUpPipeline");
    const type = yield* this.#type("capture");
    yield* this.#pipeline.chooseSource(checked.source);
    if (!this.#device.settings.modeChosen) yield* unlessRefused(followSource(this.#file, this.#pipeline, false));
    return yield* this.#keep(type, yield* this.#pipeline.setUp(checked));
  }

  /** Notes a format that was set without streaming, and leaves the device free for others. */
  *#keep(type: BufferType, granted: StreamFormat): Task<StreamFormat> {
    yield* releaseOwnership(this.#file, type);
    this.#device.noteFormat(type, granted);
    return granted;
  }

  *#capture(content: "video" | "metadata", given: CaptureOptions | undefined): Task<CaptureStream> {
    const options = checkOptions(captureSchema, given, content === "video" ? "capture" : content);
    return yield* CaptureStream.start({ device: this.#device, pipeline: this.#pipeline, content, options });
  }
}

function directionOf(info: DeviceInfo, given: Direction | undefined): Direction {
  if (given !== undefined) return checkDirection(given);
  return findBufferType(info, "capture") === undefined ? "output" : "capture";
}
