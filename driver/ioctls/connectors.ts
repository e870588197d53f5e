// The ioctls for inputs and outputs.

import * as abi from "../../ffi/abi/mod.ts";
import { EINVAL } from "../../ffi/errno.ts";
import { checkReturned } from "../checks.ts";
import type { ConnectorOptions } from "../connectors.ts";
import type { OpenFile, VideoNode } from "../device.ts";
import type { IoctlGroup } from "./table.ts";

export const CONNECTOR_IOCTLS: readonly IoctlGroup<OpenFile>[] = [{
  valid: ({ node }) => node.options.inputs!.length > 0,
  /** Kernel: `v4l_enuminput`. */
  VIDIOC_ENUMINPUT(entry, { node }) {
    const input = node.options.inputs![entry.index];
    entry.status = input?.status?.() ?? 0;
    return describe(entry, input, abi.V4L2_INPUT_TYPE_CAMERA);
  },
  VIDIOC_G_INPUT: (index, { node }) => void (index.value = node.input),
  VIDIOC_S_INPUT: ({ value }, { node }) => select(node, "input", value),
}, {
  valid: ({ node }) => node.options.outputs!.length > 0,
  /** Kernel: `v4l_enumoutput`. */
  VIDIOC_ENUMOUTPUT: (entry, { node }) =>
    describe(entry, node.options.outputs![entry.index], abi.V4L2_OUTPUT_TYPE_ANALOG),
  VIDIOC_G_OUTPUT: (index, { node }) => void (index.value = node.output),
  VIDIOC_S_OUTPUT: ({ value }, { node }) => select(node, "output", value),
}];

function describe(entry: abi.v4l2_input | abi.v4l2_output, from: ConnectorOptions | undefined, type: number): number {
  if (from === undefined) return -EINVAL;
  abi.writeString(entry.name, from.name);
  entry.type = type;
  entry.capabilities = from.capabilities ?? 0;
  return 0;
}

/** Kernel: `v4l_s_input`, `v4l_s_output`. */
function select(node: VideoNode, side: "input" | "output", index: number): number {
  const connector = node.options[`${side}s`]![index];
  if (connector === undefined) return -EINVAL;
  if (index !== node[side]) checkReturned(node.device.mistakes, "select", connector.select?.());
  node[side] = index;
  return 0;
}
