// Choosing a camera, and saying why a node is none.

import type { NodeDirectory } from "../../ffi/node_directory.ts";
import { V4l2Error } from "../error.ts";
import type { DeviceInfo } from "../info.ts";
import type { Task } from "../tasks.ts";
import { areSiblings, describeNodes, describeUpToCamera, type ListedDevice } from "./listing.ts";

/** The path of the first camera. Throws `V4l2Error`, with what there is instead. */
export function* firstCamera(nodes: NodeDirectory): Task<string> {
  const devices = yield* describeUpToCamera(nodes);
  const camera = devices.find((device) => device.camera);
  if (camera !== undefined) return camera.path;
  const denied = devices.find(({ error }) => error?.code === "EACCES" || error?.code === "EPERM");
  if (denied !== undefined) throw denied.error;
  const reasons = [...Map.groupBy(devices, whyNoCamera)]
    .map(([reason, group]) => `${group.map(({ path }) => path).join(", ")}: ${reason}. `);
  throw new V4l2Error(
    `there is no camera. ${reasons.join("")}Plug one in, or open "virtual:camera" to work without one`,
    { code: "ENOENT", operation: "open", path: "/dev" },
  );
}

/** Why a node cannot give this content, and which of its siblings can; or `undefined` if it is worth a try. */
export function* explainWrongNode(
  nodes: NodeDirectory,
  info: DeviceInfo,
  content: "video" | "metadata",
): Task<string | undefined> {
  const givesMetadata = ({ capabilities }: DeviceInfo | ListedDevice): boolean =>
    capabilities.includes("metadata-capture");
  function* elsewhere(what: string, fits: (device: ListedDevice) => boolean): Task<string> {
    const siblings = (yield* describeNodes(nodes)).filter((other) => areSiblings(other, info) && fits(other));
    const paths = siblings.map(({ path }) => path);
    return paths.length > 0 ? `For ${what}, open ${paths.join(" or ")}` : `Its device has no node for ${what}`;
  }
  if (content === "metadata") {
    return givesMetadata(info)
      ? undefined
      : `this is no metadata capture node. ${yield* elsewhere("metadata", givesMetadata)}`;
  }
  if (info.kind === "mem2mem") {
    return "this node is a codec or converter, not a camera. Use encoder(), decoder() or converter()";
  }
  if (info.kind !== "metadata") return undefined;
  const here = givesMetadata(info) ? ", which metadata() captures" : "";
  return `this node carries only metadata${here}. ${yield* elsewhere("pictures", ({ kind }) => kind === "capture")}`;
}

function whyNoCamera({ kind, capabilities, error }: ListedDevice): string {
  if (error !== undefined) return `cannot be opened (${error.code})`;
  if (kind === "mem2mem") return "a codec or converter";
  if (kind === "metadata") return "metadata only";
  if (kind === "output") return "output only";
  if (kind === "other") return "not for video";
  if (capabilities.includes("media-controller")) return "needs its media pipeline set up, so open it by its path";
  return "shows only what is written to its device";
}
