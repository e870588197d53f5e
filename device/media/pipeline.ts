import { optionsOf } from "../../common/options.ts";
import * as is from "../../common/schema.ts";
import * as abi from "../../ffi/abi/video.ts";
import type { Handle } from "../../ffi/handle.ts";
import { type DeviceFile, openFile } from "../device_file.ts";
import type { Settings } from "../discovery/settings.ts";
import type { TrackedDevice } from "../discovery/tracked_device.ts";
import { unlessRefused, type V4l2Error } from "../error.ts";
import { readSignalInterval } from "../format/frame_rate.ts";
import { fpsOf } from "../format/listing.ts";
import { type FormatOptions, formatShape, type StreamFormat } from "../format/negotiation.ts";
import { requireBufferType } from "../info.ts";
import type { Receiver } from "../signal/receiver.ts";
import { collect, type Task, type TaskQueue } from "../tasks.ts";
import { Graph } from "./graph.ts";
import { type PadFormat, readPadFormat } from "./pads.ts";
import { PipelineSetup } from "./pipeline_setup.ts";
import { describeLink, type MediaLink, type PadAddress } from "./topology.ts";

/** What to bring a media pipeline up for. What is left out stays as the source has it. */
export interface PipelineOptions extends FormatOptions {
  /** The sensor or receiver, by its entity's name. Default: the one that is linked, or else the nearest. */
  readonly source?: string;
}

/** A link on the way from a source to a capture node, with the formats at its ends. */
export interface PipelineLink extends MediaLink {
  /** What leaves the source pad, if its entity has a sub-device node. */
  readonly sourceFormat: PadFormat | undefined;
  /** What the sink pad expects. The last sink is the capture node, which has `currentFormat` instead. */
  readonly sinkFormat: PadFormat | undefined;
}

export const pipelineSchema: is.Schema<PipelineOptions> = optionsOf<PipelineOptions>({
  ...formatShape,
  source: is.string,
});

/** Why a Raspberry Pi's receiver refuses a pipeline whose formats agree. */
const TOO_FEW_LANES = "the source may need more CSI-2 lanes than this connector has, which the kernel log would say. "
  + "Use UYVY, or a smaller size or rate, as the 720p EDID asks of an HDMI source";

/** What feeds a capture node. Most nodes stand alone; one with the `"media-controller"` capability ends a pipeline. */
export class Pipeline implements Receiver {
  readonly tasks: TaskQueue;
  readonly settings: Settings;
  readonly #device: TrackedDevice;
  /** The options of the last `setUp`, which hold when the signal changes. */
  #options: PipelineOptions = {};
  #receiver: { readonly file: DeviceFile; readonly of: Handle } | undefined;

  constructor(device: TrackedDevice) {
    this.#device = device;
    this.tasks = device.file.tasks;
    this.settings = device.settings;
  }

  get exists(): boolean {
    const { capabilities } = this.#device.info;
    return capabilities.includes("media-controller") && capabilities.includes("capture");
  }

  /** The sub-device on the route that has timings or standards, or else the node itself. */
  *open(): Task<DeviceFile> {
    const { file } = this.#device;
    if (!this.exists || file.closed) return file;
    if (this.#receiver?.of !== file.handle) {
      const found = yield* unlessRefused(this.#use((graph) => this.#findReceiver(graph)));
      this.#receiver = { file: found ?? file, of: file.handle };
    }
    return this.#receiver.file;
  }

  /** Makes the route start at this source from now on. */
  *chooseSource(source: string | undefined): Task {
    if (source === undefined || source === this.#options.source || !this.exists) return;
    yield* this.#use((graph) => collect(graph.route(source), ({ source }) => graph.open(source.entity)));
    this.#options = { source };
    if (this.#receiver !== undefined && this.#receiver.file !== this.#device.file) yield* this.#receiver.file.end();
    this.#receiver = undefined;
  }

  *describe(): Task<PipelineLink[]> {
    if (!this.exists) return [];
    return yield* this.#use((graph) => {
      function* formatAt({ entity, pad }: PadAddress): Task<PadFormat | undefined> {
        const file = yield* graph.subdevice(entity);
        return file && (yield* unlessRefused(readPadFormat(file, pad)));
      }
      return collect(graph.route(this.#options.source), function*(link) {
        return { ...link, sourceFormat: yield* formatAt(link.source), sinkFormat: yield* formatAt(link.sink) };
      });
    });
  }

  /** Brings the pipeline up. A node that stands alone only has its format set. */
  *setUp({ format, width, height, field, fps, match, source }: PipelineOptions): Task<StreamFormat> {
    const device = this.#device;
    const named = Object.entries({ format, width, height, field, fps, match });
    const given = Object.fromEntries(named.filter(([, value]) => value !== undefined));
    const type = requireBufferType(device.file, device.info, "capture");
    if (!this.exists) return yield* device.negotiate(type, given);
    yield* this.chooseSource(source);
    const replacesSize = (width ?? height) !== undefined;
    const options: PipelineOptions = { ...this.#options, ...replacesSize && { width, height }, ...given };
    const run = (): Task<StreamFormat> =>
      this.#use((graph) => new PipelineSetup(graph, graph.route(options.source), options).run());
    const granted = yield* run();
    this.#options = options;
    this.settings.note("pipeline", run);
    return granted;
  }

  /** Gives a format without a rate that of the receiver's timings or standard. */
  *withSignalRate(format: StreamFormat): Task<StreamFormat> {
    if (format.fps !== undefined || !this.exists) return format;
    const interval = yield* readSignalInterval(yield* this.open());
    return interval === undefined ? format : { ...format, fps: fpsOf(interval), interval };
  }

  /** Says what is wrong with the pipeline, for an error that `VIDIOC_STREAMON` gave. */
  *explain(error: V4l2Error): Task<V4l2Error> {
    if (!["EINVAL", "EPIPE", "ENOLINK"].includes(error.code)) return error;
    const problem = this.exists ? yield* unlessRefused(this.#use((graph) => this.#findProblem(graph))) : undefined;
    if (problem === undefined && error.code === "EINVAL") {
      return /^(unicam|rp1-cfe)/.test(this.#device.info.driver) ? error.reworded(TOO_FEW_LANES) : error;
    }
    if (!this.exists) return error;
    return error.reworded(
      `${problem ?? "no source is linked to this node, or the formats on the way differ"}. `
        + "Set up its media pipeline first, with the pipeline option or --pipeline. "
        + "For finished pictures from a Raspberry Pi camera, run the program under libcamerify",
    );
  }

  #use<Result>(task: (graph: Graph) => Task<Result>): Task<Result> {
    return Graph.use(this.#device, task);
  }

  *#findProblem(graph: Graph): Task<string | undefined> {
    const unlinked = graph.route(this.#options.source).find(({ enabled }) => !enabled);
    if (unlinked !== undefined) return `no source is linked to this node, since ${describeLink(unlinked)} is disabled`;
    return (yield* collect(graph.enabledLinks(), (link) => graph.disagreement(link)))[0];
  }

  *#findReceiver(graph: Graph): Task<DeviceFile | undefined> {
    const { file: node, nodes } = this.#device;
    for (const { source } of graph.route(this.#options.source)) {
      const file = yield* graph.subdevice(source.entity);
      if (file === undefined) continue;
      const isReceiver = (yield* file.attempt(abi.VIDIOC_G_DV_TIMINGS, new abi.v4l2_dv_timings())) === 0
        || (yield* file.attempt(abi.VIDIOC_G_STD, new abi.Struct(8))) === 0;
      if (isReceiver) return node.own(yield* openFile(nodes, file.path, node.tasks));
    }
    return undefined;
  }
}
