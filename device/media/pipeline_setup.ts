// Bringing up a media pipeline: enabling the links of a route, and finding formats on which all its pads agree.

import { intervalFor, isSameRate } from "../../common/fraction.ts";
import { show } from "../../common/options.ts";
import { EINVAL, EPIPE } from "../../ffi/errno.ts";
import { resolveColorimetry } from "../../image/colorimetry.ts";
import { fieldCode, fieldName } from "../../image/field.ts";
import type { DeviceFile } from "../device_file.ts";
import { unlessRefused } from "../error.ts";
import { readSignalInterval } from "../format/frame_rate.ts";
import { fpsOf, listFourccs } from "../format/listing.ts";
import type { FormatOptions, StreamFormat } from "../format/negotiation.ts";
import { matchFourcc, negotiateFormat, peekFormat, wantedSize } from "../format/negotiation.ts";
import { type BufferType, findBufferType, queryInfo } from "../info.ts";
import type { Task } from "../tasks.ts";
import { describeBusFormat, type Graph } from "./graph.ts";
import { type BusFormat, listBusCodes, readBusFormat, readPadFormat, requestPadRate, writeBusFormat } from "./pads.ts";
import { describeLink, type MediaLink, setUpLink } from "./topology.ts";

/** How many formats may be tried in all. Each stage multiplies the choices. */
const MOST_TRIALS = 400;

/** One attempt to bring up a route. If it fails, it leaves links and pads as they were. */
export class PipelineSetup {
  readonly #graph: Graph;
  readonly #route: readonly MediaLink[];
  readonly #wanted: FormatOptions;
  readonly #restoreLinks: Task[] = [];
  readonly #restorePads: Task<unknown>[] = [];
  #trials = 0;
  /** Why the trial that came nearest to the node failed. */
  #problem = { depth: -1, text: "" };

  constructor(graph: Graph, route: readonly MediaLink[], wanted: FormatOptions) {
    this.#graph = graph;
    this.#route = route;
    this.#wanted = wanted;
  }

  /** Returns the node's format. Throws `V4l2Error`, naming the link that disagrees. */
  *run(): Task<StreamFormat> {
    const node = (yield* this.#graph.open(this.#graph.node.name)) as DeviceFile;
    try {
      for (const link of this.#route) yield* this.#enable(link);
      yield* this.#savePads();
      const format = yield* this.#carry(0);
      if (format === undefined) throw node.failure("pipeline", EPIPE, this.#problem.text);
      yield* this.#settleBranches();
      return yield* this.#withRate(format);
    } catch (error) {
      for (const step of [...this.#restorePads, ...this.#restoreLinks]) yield* unlessRefused(step, "ENODEV");
      throw error;
    }
  }

  *#enable(link: MediaLink): Task {
    if (link.enabled) return;
    // A sink pad takes one source at a time.
    for (const rival of this.#graph.topology.links) {
      const isRival = rival.enabled && rival.sink.entity === link.sink.entity && rival.sink.pad === link.sink.pad;
      if (isRival) yield* this.#switch(rival, false);
    }
    yield* this.#switch(link, true);
  }

  *#switch(link: MediaLink, enabled: boolean): Task {
    const { controller, topology } = this.#graph;
    yield* setUpLink(controller, topology, link, enabled);
    this.#restoreLinks.unshift(setUpLink(controller, topology, link, !enabled));
  }

  *#savePads(): Task {
    for (const { entity, pad } of this.#route.flatMap(({ source, sink }) => [source, sink])) {
      const file = yield* this.#graph.subdevice(entity);
      if (file !== undefined) this.#restorePads.push(writeBusFormat(file, pad, yield* readBusFormat(file, pad)));
    }
  }

  /** Tries each code that the link at `depth` can carry, the present one first, until one reaches the node. */
  *#carry(depth: number): Task<StreamFormat | undefined> {
    const link = this.#route[depth] as MediaLink;
    const isLast = depth === this.#route.length - 1;
    const { entity, pad } = link.source;
    const source = yield* this.#graph.subdevice(entity);
    if (source === undefined) return isLast ? yield* this.#setNode(link, undefined) : yield* this.#carry(depth + 1);
    const present = yield* readBusFormat(source, pad);
    const { width, height, field } = this.#wanted;
    // The source comes as near to the size as it can, and a scaler at the end does the rest.
    const size = (width ?? height) !== undefined && (depth === 0 || isLast)
      && wantedSize({ width, height }, { width: present.width, height: present.height });
    const changes = { ...size, ...field && { field: fieldCode(field) } };
    for (const code of new Set([present.code, ...yield* listBusCodes(source, pad)])) {
      if (this.#trials++ >= MOST_TRIALS) break;
      const sent = yield* writeBusFormat(source, pad, present, { code, ...changes });
      if (sent.code !== code && code !== present.code) continue;
      const format = isLast ? yield* this.#setNode(link, sent) : yield* this.#setSink(depth, sent);
      if (format !== undefined) return format;
    }
    return undefined;
  }

  *#setSink(depth: number, sent: BusFormat): Task<StreamFormat | undefined> {
    const link = this.#route[depth] as MediaLink;
    const sink = yield* this.#graph.subdevice(link.sink.entity);
    const taken = sink === undefined ? sent : yield* writeBusFormat(sink, link.sink.pad, sent);
    if (describeBusFormat(taken) === describeBusFormat(sent)) return yield* this.#carry(depth + 1);
    return this.#fail(depth, sent, `its sink takes only ${describeBusFormat(taken)}`);
  }

  *#setNode(link: MediaLink, sent: BusFormat | undefined): Task<StreamFormat | undefined> {
    const node = (yield* this.#graph.open(link.sink.entity)) as DeviceFile;
    const type = findBufferType(yield* queryInfo(node), "capture") as BufferType;
    if (sent === undefined) return yield* negotiateFormat(node, type, this.#wanted);
    const depth = this.#route.length - 1;
    const { format, width = sent.width, height = sent.height, match } = this.#wanted;
    const offered = yield* listFourccs(node, type, sent.code);
    const fourcc = format === undefined ? yield* usualFourcc(node, type, offered) : matchFourcc(format, offered);
    if (fourcc === undefined || !offered.includes(fourcc)) {
      const made = offered.length > 0 ? `stores that as ${offered.join(" or ")}, not ${fourcc}` : "cannot store that";
      return this.#fail(depth, sent, `the node ${made}`);
    }
    if (match === "exact" && (width !== sent.width || height !== sent.height)) {
      return this.#fail(depth + 1, sent, `${width}x${height} was asked for`);
    }
    const granted = yield* storeAs(node, type, fourcc, sent);
    if (granted.width === sent.width && granted.height === sent.height) return granted;
    return this.#fail(depth + 1, sent, `the node takes only ${granted.width}x${granted.height}`);
  }

  #fail(depth: number, sent: BusFormat, reason: string): undefined {
    if (depth <= this.#problem.depth) return;
    const link = this.#route[Math.min(depth, this.#route.length - 1)] as MediaLink;
    this.#problem = { depth, text: `the link ${describeLink(link)} carries ${describeBusFormat(sent)}, but ${reason}` };
  }

  /**
   * The kernel checks every enabled link, and some receivers wait for every linked node to stream. So branches off the
   * route are unlinked, or given the format where their link is fixed.
   */
  *#settleBranches(): Task {
    const graph = this.#graph;
    const reached = new Set(this.#route.map(({ source }) => source.entity));
    for (const name of reached) {
      for (const link of graph.topology.links) {
        if (!link.enabled || link.source.entity !== name || this.#route.includes(link)) continue;
        if (link.immutable) reached.add(link.sink.entity);
        yield* unlessRefused(link.immutable ? this.#passOn(link) : this.#switch(link, false));
      }
    }
  }

  *#passOn(link: MediaLink): Task {
    const sent = (yield* this.#graph.disagreement(link)) && (yield* this.#graph.sentOver(link));
    if (!sent) return;
    const sink = (yield* this.#graph.open(link.sink.entity)) as DeviceFile;
    if (this.#graph.entity(link.sink.entity).subdevice) return void (yield* writeBusFormat(sink, link.sink.pad, sent));
    const type = findBufferType(yield* queryInfo(sink), "capture") as BufferType;
    yield* storeAs(sink, type, yield* usualFourcc(sink, type, yield* listFourccs(sink, type, sent.code)), sent);
  }

  /** The source sets the pace, and the node seldom knows it. */
  *#withRate(format: StreamFormat): Task<StreamFormat> {
    const { entity, pad } = (this.#route[0] as MediaLink).source;
    const source = yield* this.#graph.subdevice(entity);
    if (source === undefined) return format;
    if (this.#wanted.fps !== undefined) yield* requestPadRate(source, pad, this.#wanted.fps);
    const stated = (yield* readPadFormat(source, pad)).fps;
    const interval = stated === undefined
      ? (yield* readSignalInterval(source)) ?? format.interval
      : intervalFor(stated);
    const fps = interval && fpsOf(interval);
    const { fps: wanted, match } = this.#wanted;
    if (match !== "exact" || wanted === undefined || isSameRate(fps ?? 0, wanted)) return { ...format, fps, interval };
    const has = fps === undefined ? "It states no rate" : `It has ${Number(fps.toPrecision(5))}`;
    throw source.failure("pipeline", EINVAL, `${show(entity)} does not grant ${wanted} fps. ${has}`);
  }
}

/** The node's present fourcc if it is among those offered, or else the first. */
function* usualFourcc(node: DeviceFile, type: BufferType, offered: string[]): Task<string | undefined> {
  const present = (yield* peekFormat(node, type))?.fourcc;
  return offered.find((fourcc) => fourcc === present) ?? offered[0];
}

/** Sets a video node to store what arrives at its pad. */
function storeAs(node: DeviceFile, type: BufferType, format: string | undefined, sent: BusFormat): Task<StreamFormat> {
  const { width, height, field, colorspace } = sent;
  const colorimetry = format !== undefined && colorspace !== 0 ? resolveColorimetry(sent, format, sent) : undefined;
  return negotiateFormat(node, type, { format, width, height, colorimetry, preferredField: fieldName(field) });
}
