// The media graph around one capture node: the route that pictures take to it, and the formats on the way.

import { show } from "../../common/options.ts";
import { ENOLINK } from "../../ffi/errno.ts";
import { type DeviceFile, fingerprintOf, openFile } from "../device_file.ts";
import type { TrackedDevice } from "../discovery/tracked_device.ts";
import { notOffered, unlessRefused } from "../error.ts";
import { listFourccs } from "../format/listing.ts";
import { peekFormat } from "../format/negotiation.ts";
import { findBufferType, queryInfo } from "../info.ts";
import { collect, type Task } from "../tasks.ts";
import { busCodeName, type BusFormat, readBusFormat } from "./pads.ts";
import type { MediaEntity, MediaLink, Topology } from "./topology.ts";
import { describeLink, openController, readTopology } from "./topology.ts";

const MOST_ROUTES = 256;

/** One look at the graph, with the files that were opened for it. */
export class Graph {
  readonly controller: DeviceFile;
  readonly topology: Topology;
  /** The entity of the capture node. */
  readonly node: MediaEntity;
  readonly #device: TrackedDevice;
  readonly #files = new Map<string, DeviceFile>();

  private constructor(device: TrackedDevice, controller: DeviceFile, topology: Topology, node: MediaEntity) {
    this.controller = controller;
    this.topology = topology;
    this.node = node;
    this.#device = device;
    this.#files.set(node.name, device.file);
  }

  /** Runs a task on the graph of a video node, and closes what it opened. Throws `V4l2Error` if there is no graph. */
  static *use<Result>(device: TrackedDevice, task: (graph: Graph) => Task<Result>): Task<Result> {
    const { file, nodes } = device;
    const controller = openController(file);
    try {
      const topology = yield* readTopology(controller, nodes);
      const fingerprint = yield* fingerprintOf(nodes, file.path);
      const [node] = yield* collect(topology.entities, function*(entity) {
        const { path, subdevice } = entity;
        const isNode = path !== undefined && !subdevice && (yield* fingerprintOf(nodes, path)) === fingerprint;
        return isNode ? entity : undefined;
      });
      if (node === undefined) {
        throw file.failure("pipeline", ENOLINK, `this node is not in the graph of ${controller.path}`);
      }
      return yield* task(new Graph(device, controller, topology, node));
    } finally {
      yield* controller.end();
    }
  }

  entity(name: string): MediaEntity {
    return this.topology.entities.find((entity) => entity.name === name) as MediaEntity;
  }

  /** The open node of an entity, or `undefined` if it has none. */
  *open(name: string): Task<DeviceFile | undefined> {
    const { path } = this.entity(name);
    if (path !== undefined && !this.#files.has(name)) {
      this.#files.set(name, this.controller.own(yield* openFile(this.#device.nodes, path, this.controller.tasks)));
    }
    return this.#files.get(name);
  }

  /** The open node of an entity, if it is a sub-device. */
  *subdevice(name: string): Task<DeviceFile | undefined> {
    return this.entity(name).subdevice ? yield* this.open(name) : undefined;
  }

  /** The links from a source to the node, in order. Of several routes it takes the one with least to enable. */
  route(source: string | undefined): MediaLink[] {
    const disabled = (route: MediaLink[]): number => route.filter(({ enabled }) => !enabled).length;
    const all = this.#routes().sort((a, b) => disabled(a) - disabled(b) || a.length - b.length);
    const sourceOf = (route: MediaLink[]): string => (route[0] as MediaLink).source.entity;
    const best = all.find((route) => source === undefined || sourceOf(route) === source);
    if (best !== undefined) return best;
    const { file } = this.#device;
    if (all.length > 0) throw notOffered(file.path, "source", source, [...new Set(all.map(sourceOf))].map(show));
    throw file.failure("pipeline", ENOLINK, "no sensor or receiver leads to this node. Check its cable and its driver");
  }

  /** The enabled links that are connected to the node, all of which the kernel checks when streaming starts. */
  enabledLinks(): MediaLink[] {
    const reached = new Set([this.node.name]);
    const links = new Set<MediaLink>();
    for (const name of reached) {
      for (const link of this.topology.links) {
        if (!link.enabled || (link.source.entity !== name && link.sink.entity !== name)) continue;
        links.add(link);
        reached.add(link.source.entity).add(link.sink.entity);
      }
    }
    return [...links];
  }

  /** The format that leaves by a link, or `undefined` if its source does not say. */
  *sentOver({ source }: MediaLink): Task<BusFormat | undefined> {
    const file = yield* this.subdevice(source.entity);
    return file && (yield* unlessRefused(readBusFormat(file, source.pad)));
  }

  /** Says how the two ends of a link differ, or `undefined` if they agree or cannot be read. */
  *disagreement(link: MediaLink): Task<string | undefined> {
    const sent = yield* this.sentOver(link);
    const file = sent && (yield* this.open(link.sink.entity));
    if (sent === undefined || file === undefined) return undefined;
    let taken: string;
    if (this.entity(link.sink.entity).subdevice) {
      const format = yield* unlessRefused(readBusFormat(file, link.sink.pad));
      if (format === undefined || describeBusFormat(format) === describeBusFormat(sent)) return undefined;
      taken = describeBusFormat(format);
    } else {
      const type = findBufferType(yield* queryInfo(file), "capture");
      const format = type && type.layout !== "metadata" && (yield* peekFormat(file, type));
      if (!format) return undefined;
      const fits = (yield* listFourccs(file, type, sent.code)).includes(format.fourcc);
      if (fits && format.width === sent.width && format.height === sent.height) return undefined;
      taken = `${format.fourcc} at ${format.width}x${format.height}`;
    }
    return `the link ${describeLink(link)} carries ${describeBusFormat(sent)}, but its sink has ${taken}`;
  }

  #routes(): MediaLink[][] {
    const found: MediaLink[][] = [];
    const partial = this.topology.links.filter(({ sink }) => sink.entity === this.node.name).map((link) => [link]);
    for (const route of partial) {
      const { source } = route[0] as MediaLink;
      const entity = this.entity(source.entity);
      // A video node at the head of a route feeds it from memory, and a connector has no format to set.
      if (entity.function === "io-v4l" || entity.function.startsWith("conn-")) continue;
      const pads = sinksBehind(entity, source.pad);
      const feeds = this.topology.links.filter(({ source: from, sink }) =>
        sink.entity === entity.name && pads.includes(sink.pad) && !this.entity(from.entity).function.startsWith("conn-")
        && route.every((link) => link.source.entity !== from.entity)
      );
      if (feeds.length === 0 && (pads.length === 0 || !entity.function.startsWith("proc-"))) found.push(route);
      if (partial.length < MOST_ROUTES) partial.push(...feeds.map((link) => [link, ...route]));
    }
    return found;
  }
}

export function describeBusFormat({ code, width, height }: BusFormat): string {
  return `${busCodeName(code)} at ${width}x${height}`;
}

/** The sink pads that can feed a source pad. A CSI-2 receiver with as many sinks as sources pairs them in order. */
function sinksBehind({ pads }: MediaEntity, sourcePad: number): number[] {
  const indexes = (direction: string): number[] =>
    pads.filter((pad) => pad.direction === direction).map(({ index }) => index);
  const [sinks, sources] = [indexes("sink"), indexes("source")];
  return sinks.length === sources.length ? sinks.filter((_, rank) => sources[rank] === sourcePad) : sinks;
}
