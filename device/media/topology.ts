// The graph of a media controller, from `MEDIA_IOC_G_TOPOLOGY`.

import { show } from "../../common/options.ts";
import * as abi from "../../ffi/abi/core.ts";
import { EAGAIN, EBUSY, EINVAL, ENOSPC, ENOTTY } from "../../ffi/errno.ts";
import type { NodeDirectory } from "../../ffi/node_directory.ts";
import { attachPointee } from "../../ffi/pointers.ts";
import { constantName } from "../abi_names.ts";
import { DeviceFile } from "../device_file.ts";
import type { Task } from "../tasks.ts";

/** A place where pictures enter or leave an entity. */
export interface MediaPad {
  /** Its number within the entity. */
  readonly index: number;
  /** Pictures leave by a source and enter by a sink. */
  readonly direction: "source" | "sink";
}

/** A part of a device: a sensor, a lens, a processing step, or a video node. */
export interface MediaEntity {
  /** Its number in the graph. */
  readonly id: number;
  /** Such as `"imx219 10-0010"`. */
  readonly name: string;
  /** Its `MEDIA_ENT_F_` name in lower case, such as `"cam-sensor"`, `"proc-video-scaler"` or `"io-v4l"`. */
  readonly function: string;
  /** Its pads. */
  readonly pads: readonly MediaPad[];
  /** Its node, if it has one: for `open` if it is a video node, and else for `openSubdevice`. */
  readonly path: string | undefined;
  /** Whether that node is a sub-device's. */
  readonly subdevice: boolean;
}

/** One end of a link. */
export interface PadAddress {
  /** The entity's name. */
  readonly entity: string;
  /** The pad's index. */
  readonly pad: number;
}

/** A way that pictures can take from one entity to another. */
export interface MediaLink {
  /** Where they come from. */
  readonly source: PadAddress;
  /** Where they go. */
  readonly sink: PadAddress;
  /** Whether they take it. */
  readonly enabled: boolean;
  /** Whether that is fixed. */
  readonly immutable: boolean;
  /** Whether it can change while streaming. */
  readonly dynamic: boolean;
}

/** A device's parts and the links between their pads. */
export interface Topology {
  /** The parts. */
  readonly entities: readonly MediaEntity[];
  /** The links. */
  readonly links: readonly MediaLink[];
}

const TABLES = {
  entities: abi.media_v2_entity,
  interfaces: abi.media_v2_interface,
  pads: abi.media_v2_pad,
  links: abi.media_v2_link,
};
type Tables = { [Name in keyof typeof TABLES]: InstanceType<typeof TABLES[Name]>[] };

const ATTEMPTS = 8;

/** Opens the media controller of a video node. That never sleeps. Throws `V4l2Error`, with `ENOTTY` if there is none. */
export function openController(node: DeviceFile): DeviceFile {
  const handle = node.translate("open", () => node.handle.openMedia());
  if (handle === undefined) throw node.failure("media", ENOTTY, "this device has no media controller");
  return new DeviceFile(handle, node.tasks);
}

/** Enables or disables a link. Throws `V4l2Error`. */
export function* setUpLink(file: DeviceFile, { entities }: Topology, link: MediaLink, enabled: boolean): Task {
  if (link.immutable) throw file.failure(abi.MEDIA_IOC_SETUP_LINK, EINVAL, `${describeLink(link)} is fixed`);
  const request = new abi.media_link_desc();
  for (const end of ["source", "sink"] as const) {
    const entity = entities.find(({ name }) => name === link[end].entity);
    Object.assign(request[end], { entity: entity?.id, index: link[end].pad });
  }
  request.flags = (enabled ? abi.MEDIA_LNK_FL_ENABLED : 0) | (link.dynamic ? abi.MEDIA_LNK_FL_DYNAMIC : 0);
  const busy = `${describeLink(link)} cannot change while it streams, or while another link feeds the same pad`;
  yield* file.call(abi.MEDIA_IOC_SETUP_LINK, request, { [EBUSY]: busy });
}

export function describeLink({ source, sink }: MediaLink): string {
  return `${show(source.entity)}:${source.pad} -> ${show(sink.entity)}:${sink.pad}`;
}

/** Throws `V4l2Error`. */
export function* readTopology(file: DeviceFile, nodes: NodeDirectory): Task<Topology> {
  const { entities, interfaces, pads, links } = yield* readTables(file);
  const linksOf = (type: number): abi.media_v2_link[] =>
    links.filter(({ flags }) => (flags & abi.MEDIA_LNK_FL_LINK_TYPE) === type);
  const names = new Map(entities.map(({ id, name }) => [id, abi.readString(name)]));
  const addresses = new Map(pads.map(({ id, entity_id, index }) => [id, { entity: names.get(entity_id), pad: index }]));
  return {
    entities: entities.map((entity) => {
      const interfaceId = linksOf(abi.MEDIA_LNK_FL_INTERFACE_LINK).find(({ sink_id }) => sink_id === entity.id)
        ?.source_id;
      const node = interfaces.find(({ id }) => id === interfaceId);
      return {
        id: entity.id,
        name: names.get(entity.id) as string,
        function: functionName(entity.function),
        pads: pads.filter(({ entity_id }) => entity_id === entity.id)
          .map(({ index, flags }) => ({ index, direction: flags & abi.MEDIA_PAD_FL_SOURCE ? "source" : "sink" })),
        path: node && nodes.pathOf?.(node.devnode.major, node.devnode.minor),
        subdevice: node?.intf_type === abi.MEDIA_INTF_T_V4L_SUBDEV,
      };
    }),
    links: linksOf(abi.MEDIA_LNK_FL_DATA_LINK).map(({ source_id, sink_id, flags }) => ({
      source: addresses.get(source_id) as PadAddress,
      sink: addresses.get(sink_id) as PadAddress,
      enabled: (flags & abi.MEDIA_LNK_FL_ENABLED) !== 0,
      immutable: (flags & abi.MEDIA_LNK_FL_IMMUTABLE) !== 0,
      dynamic: (flags & abi.MEDIA_LNK_FL_DYNAMIC) !== 0,
    })),
  };
}

/** One call counts and the next fills, and a sensor may bind in between. */
function* readTables(file: DeviceFile): Task<Tables> {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const struct = yield* file.call(abi.MEDIA_IOC_G_TOPOLOGY, new abi.media_v2_topology());
    const version = struct.topology_version;
    const names = Object.keys(TABLES) as (keyof Tables)[];
    const sizeOf = (name: keyof Tables): number => struct[`num_${name}`] * TABLES[name].size;
    const { address, bytes } = attachPointee(struct, names.reduce((sum, name) => sum + sizeOf(name), 0));
    let used = 0;
    const tables = Object.fromEntries(names.map((name) => {
      struct[`ptr_${name}`] = BigInt(address + used);
      return [name, abi.structArray<abi.Struct>(TABLES[name], bytes.subarray(used, used += sizeOf(name)))];
    })) as Tables;
    const result = yield* file.attempt(abi.MEDIA_IOC_G_TOPOLOGY, struct);
    if (result < 0 && result !== -ENOSPC) throw file.failure(abi.MEDIA_IOC_G_TOPOLOGY, result);
    if (result >= 0 && struct.topology_version === version) return tables;
  }
  throw file.failure(abi.MEDIA_IOC_G_TOPOLOGY, EAGAIN, "the graph keeps changing");
}

function functionName(code: number): string {
  return constantName(abi, /^MEDIA_ENT_F_(?!.*BASE$)/, code)?.toLowerCase().replaceAll("_", "-") ?? "unknown";
}
