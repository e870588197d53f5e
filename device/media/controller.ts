import { show } from "../../common/options.ts";
import * as abi from "../../ffi/abi/core.ts";
import { EINVAL, ENOENT, ENOTTY } from "../../ffi/errno.ts";
import type { NodeDirectory } from "../../ffi/node_directory.ts";
import { OpenNode } from "../closable.ts";
import { type DeviceFile, endOnFailure, openFile } from "../device_file.ts";
import { notOffered } from "../error.ts";
import type { Task } from "../tasks.ts";
import { Subdevice } from "./subdevice.ts";
import { describeLink, type MediaEntity, type PadAddress, readTopology, setUpLink, type Topology } from "./topology.ts";

/** A media controller's identity. */
export interface MediaInfo {
  /** The name that it was opened by. */
  readonly path: string;
  /** The driver's name. */
  readonly driver: string;
  /** The product's name. */
  readonly model: string;
  /** Its serial number, or `""`. */
  readonly serial: string;
  /** Where it is attached. */
  readonly busInfo: string;
}

/** The graph of a device with several parts. Closing it closes its sub-devices, and leaves links and formats set. */
export class MediaController extends OpenNode {
  /** Its identity. */
  readonly info: MediaInfo;
  readonly #file: DeviceFile;
  readonly #nodes: NodeDirectory;

  private constructor(file: DeviceFile, nodes: NodeDirectory, answer: abi.media_device_info) {
    super(file);
    this.#file = file;
    this.#nodes = nodes;
    this.info = {
      path: file.path,
      driver: abi.readString(answer.driver),
      model: abi.readString(answer.model),
      serial: abi.readString(answer.serial),
      busInfo: abi.readString(answer.bus_info),
    };
  }

  /** Takes over `file`, and closes it if it is no media controller. @internal */
  static *adopt(file: DeviceFile, nodes: NodeDirectory): Task<MediaController> {
    const other = { [ENOTTY]: "this is no media controller. For a video node's, use device.media()" };
    const answer = yield* endOnFailure(file, file.call(abi.MEDIA_IOC_DEVICE_INFO, new abi.media_device_info(), other));
    return new MediaController(file, nodes, answer);
  }

  /** The entities and links, as they are now. */
  topology(): Topology {
    return this.#file.tasks.run(this.#topology());
  }

  /** Like `topology`, off the event loop. */
  topologyAsync(): Promise<Topology> {
    return this.#file.tasks.start(this.#topology());
  }

  /** The entity with this name or id. An unknown one throws `RangeError`, with the list. */
  entity(nameOrId: string | number): MediaEntity {
    return this.#file.tasks.run(this.#lookUp(nameOrId));
  }

  /** Like `entity`, off the event loop. */
  entityAsync(nameOrId: string | number): Promise<MediaEntity> {
    return this.#file.tasks.start(this.#lookUp(nameOrId));
  }

  /** Opens an entity's sub-device, for its formats and controls. */
  subdevice(nameOrId: string | number): Subdevice {
    return this.#file.tasks.run(this.#subdevice(nameOrId));
  }

  /** Like `subdevice`, off the event loop. */
  subdeviceAsync(nameOrId: string | number): Promise<Subdevice> {
    return this.#file.tasks.start(this.#subdevice(nameOrId));
  }

  /** Enables a link. An entity's name is enough for an end, unless the two are joined at several pads. */
  link(source: string | PadAddress, sink: string | PadAddress): void {
    this.#file.tasks.run(this.#setUp(source, sink, true));
  }

  /** Like `link`, off the event loop. */
  linkAsync(source: string | PadAddress, sink: string | PadAddress): Promise<void> {
    return this.#file.tasks.start(this.#setUp(source, sink, true));
  }

  /** Disables a link, named as for `link`. */
  unlink(source: string | PadAddress, sink: string | PadAddress): void {
    this.#file.tasks.run(this.#setUp(source, sink, false));
  }

  /** Like `unlink`, off the event loop. */
  unlinkAsync(source: string | PadAddress, sink: string | PadAddress): Promise<void> {
    return this.#file.tasks.start(this.#setUp(source, sink, false));
  }

  /** Disables every link that is not fixed. */
  resetLinks(): void {
    this.#file.tasks.run(this.#resetLinks());
  }

  /** Like `resetLinks`, off the event loop. */
  resetLinksAsync(): Promise<void> {
    return this.#file.tasks.start(this.#resetLinks());
  }

  #topology(): Task<Topology> {
    return readTopology(this.#file, this.#nodes);
  }

  *#lookUp(key: string | number): Task<MediaEntity> {
    return this.#entity(yield* this.#topology(), key);
  }

  *#subdevice(key: string | number): Task<Subdevice> {
    const file = this.#file;
    const { name, path, subdevice } = yield* this.#lookUp(key);
    if (path !== undefined && subdevice) {
      return yield* Subdevice.adopt(file.own(yield* openFile(this.#nodes, path, file.tasks)));
    }
    const instead = path === undefined ? "has no node" : `is the video node ${path}, which open() takes`;
    throw file.failure("subdevice", path === undefined ? ENOENT : EINVAL, `${show(name)} ${instead}`);
  }

  *#resetLinks(): Task {
    const topology = yield* this.#topology();
    for (const link of topology.links) {
      if (link.enabled && !link.immutable) yield* setUpLink(this.#file, topology, link, false);
    }
  }

  #entity({ entities }: Topology, key: string | number): MediaEntity {
    const found = entities.find(({ id, name }) => id === key || name === key);
    if (found !== undefined) return found;
    throw notOffered(this.#file.path, "entity", key, entities.map(({ name }) => show(name)));
  }

  *#setUp(source: string | PadAddress, sink: string | PadAddress, enabled: boolean): Task {
    const topology = yield* this.#topology();
    const entityAt = (end: string | PadAddress): MediaEntity =>
      this.#entity(topology, typeof end === "string" ? end : end?.entity);
    const [from] = [entityAt(source), entityAt(sink)];
    const outgoing = topology.links.filter((link) => link.source.entity === from.name);
    const matches = outgoing.filter((link) => isAt(link.source, source) && isAt(link.sink, sink));
    const [link] = matches;
    if (link === undefined || matches.length > 1) {
      const problem = link === undefined ? "no such link" : "several such links, so name the pads";
      const offers = (link === undefined ? outgoing : matches).map(describeLink).join(", ") || "none";
      throw new RangeError(`${this.#file.path} has ${problem}. From ${show(from.name)} it has ${offers}.`);
    }
    if (link.enabled !== enabled) yield* setUpLink(this.#file, topology, link, enabled);
  }
}

function isAt({ entity, pad }: PadAddress, end: string | PadAddress): boolean {
  return typeof end === "string" ? entity === end : entity === end.entity && pad === end.pad;
}
