import { show } from "../../common/options.ts";
import * as abi from "../../ffi/abi/mod.ts";
import { EBUSY, EINVAL, ENOENT, ENOTTY } from "../../ffi/errno.ts";
import type { NodeDirectory } from "../../ffi/node_directory.ts";
import { openLink } from "../discovery/listing.ts";
import type { Link } from "../link.ts";
import { Subdevice } from "./subdevice.ts";
import { type MediaEntity, type MediaLink, type PadAddress, readTopology, type Topology } from "./topology.ts";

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

/** The graph of a device with several parts. Closing it closes the sub-devices opened from it. */
export class MediaController {
  /** Its identity. */
  readonly info: MediaInfo;
  readonly #link: Link;
  readonly #nodes: NodeDirectory;

  /** Controllers come from `openMedia` and `device.media`. It takes over `link`. @internal */
  constructor(link: Link, nodes: NodeDirectory) {
    const answer = new abi.media_device_info();
    const result = link.attempt(abi.MEDIA_IOC_DEVICE_INFO, answer);
    if (result < 0) {
      const other = result === -ENOTTY
        ? "this is no media controller. For a video node's, use device.media()"
        : undefined;
      const error = link.failure(abi.MEDIA_IOC_DEVICE_INFO, result, other);
      link.close();
      throw error;
    }
    this.#link = link;
    this.#nodes = nodes;
    this.info = {
      path: link.path,
      driver: abi.readString(answer.driver),
      model: abi.readString(answer.model),
      serial: abi.readString(answer.serial),
      busInfo: abi.readString(answer.bus_info),
    };
  }

  /** The entities and links, as they are now. */
  topology(): Topology {
    return readTopology(this.#link, this.#nodes);
  }

  /** The entity with this name or id. An unknown one throws `RangeError`, with the list. */
  entity(nameOrId: string | number): MediaEntity {
    return this.#entity(this.topology(), nameOrId);
  }

  /** Opens an entity's sub-device, for its formats and controls. */
  subdevice(nameOrId: string | number): Subdevice {
    const { name, path, subdevice } = this.entity(nameOrId);
    if (path === undefined || !subdevice) {
      const instead = path === undefined ? "has no node" : `is the video node ${path}, which open() takes`;
      throw this.#link.failure("subdevice", path === undefined ? ENOENT : EINVAL, `${show(name)} ${instead}`);
    }
    return new Subdevice(this.#link.ownLink(openLink(this.#nodes, path)));
  }

  /** Enables a link. An entity's name is enough for an end, unless the two are joined at several pads. */
  link(source: string | PadAddress, sink: string | PadAddress): void {
    this.#setUp(source, sink, true);
  }

  /** Disables a link, named as for `link`. */
  unlink(source: string | PadAddress, sink: string | PadAddress): void {
    this.#setUp(source, sink, false);
  }

  /** Disables every link that is not fixed. */
  resetLinks(): void {
    for (const { source, sink, immutable } of this.topology().links) if (!immutable) this.unlink(source, sink);
  }

  /** Closes the controller. Links and formats stay as they were set. Repeatable. */
  close(): void {
    this.#link.close();
  }

  /** Closes the controller. */
  [Symbol.dispose](): void {
    this.close();
  }

  #entity({ entities }: Topology, key: string | number): MediaEntity {
    const found = entities.find(({ id, name }) => id === key || name === key);
    if (found !== undefined) return found;
    const names = entities.map(({ name }) => show(name)).join(", ");
    throw new RangeError(`${this.#link.path} has no entity ${show(key)}. It has ${names}.`);
  }

  #setUp(source: string | PadAddress, sink: string | PadAddress, enabled: boolean): void {
    const topology = this.topology();
    const entityAt = (end: string | PadAddress): MediaEntity =>
      this.#entity(topology, typeof end === "string" ? end : end?.entity);
    const [from, to] = [entityAt(source), entityAt(sink)];
    const outgoing = topology.links.filter((link) => link.source.entity === from.name);
    const matches = outgoing.filter((link) => isAt(link.source, source) && isAt(link.sink, sink));
    const [link] = matches;
    if (link === undefined || matches.length > 1) {
      const problem = link === undefined ? "no such link" : "several such links, so name the pads";
      const offers = (link === undefined ? outgoing : matches).map(describeLink).join(", ") || "none";
      throw new RangeError(`${this.#link.path} has ${problem}. From ${show(from.name)} it has ${offers}.`);
    }
    if (link.enabled === enabled) return;
    if (link.immutable) throw this.#link.failure(abi.MEDIA_IOC_SETUP_LINK, EINVAL, `${describeLink(link)} is fixed`);
    const request = new abi.media_link_desc();
    Object.assign(request.source, { entity: from.id, index: link.source.pad });
    Object.assign(request.sink, { entity: to.id, index: link.sink.pad });
    request.flags = (enabled ? abi.MEDIA_LNK_FL_ENABLED : 0) | (link.dynamic ? abi.MEDIA_LNK_FL_DYNAMIC : 0);
    const result = this.#link.attempt(abi.MEDIA_IOC_SETUP_LINK, request);
    if (result >= 0) return;
    const busy = `${describeLink(link)} cannot change while it streams, or while another link feeds the same pad`;
    throw this.#link.failure(abi.MEDIA_IOC_SETUP_LINK, result, result === -EBUSY ? busy : undefined);
  }
}

function isAt({ entity, pad }: PadAddress, end: string | PadAddress): boolean {
  return typeof end === "string" ? entity === end : entity === end.entity && pad === end.pad;
}

function describeLink({ source, sink }: MediaLink): string {
  return `${show(source.entity)}:${source.pad} -> ${show(sink.entity)}:${sink.pad}`;
}
