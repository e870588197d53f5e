// The ioctls for inputs and outputs, and for their standards and timings.

import * as abi from "../../ffi/abi/video.ts";
import { decodeTiming, encodeTiming, type Timing } from "../../ffi/dv_timings.ts";
import { EBUSY, EINVAL, ENODATA, ENOLINK, ERANGE, ErrnoError } from "../../ffi/errno.ts";
import { checkReturned } from "../checks.ts";
import type { ConnectorOptions, SignalSettings } from "../connectors.ts";
import { isSameTiming, listStandards, resolveTiming, settingsFor, signalOf, standardsOf } from "../connectors.ts";
import type { OpenFile, VideoNode } from "../device.ts";
import type { IoctlGroup } from "./table.ts";

export const CONNECTOR_IOCTLS: readonly IoctlGroup<OpenFile>[] = [{
  valid: ({ node }) => node.options.inputs!.length > 0,
  /** Kernel: `v4l_enuminput`. */
  VIDIOC_ENUMINPUT(entry, { node }) {
    const input = node.options.inputs![entry.index];
    const isSilent = () => input?.detectStandard?.() === 0 || (input?.detectTimings && !input.detectTimings());
    entry.status = input?.status?.() ?? (isSilent() ? abi.V4L2_IN_ST_NO_SIGNAL : 0);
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
}, {
  valid: ({ node }) => node.connectors.some(({ standards }) => standards?.length),
  /** Kernel: `v4l_enumstd`, `v4l2_video_std_construct`. */
  VIDIOC_ENUMSTD(entry, { node }) {
    const found = listStandards(standardsOf(selected(node, "standards")))[entry.index];
    if (found === undefined) return -EINVAL;
    const { height, interval } = signalOf({ standard: found.id, timings: undefined })!;
    Object.assign(entry, { id: BigInt(found.id), framelines: height === 480 ? 525 : 625 });
    Object.assign(entry.frameperiod, interval);
    return abi.writeString(entry.name, found.name);
  },
  VIDIOC_G_STD: (id, { node }) => node.standard === undefined ? -ENODATA : void (id.value = BigInt(node.standard)),
  /** Kernel: `v4l_s_std`. */
  VIDIOC_S_STD({ value }, { node }) {
    const connector = selected(node, "standards");
    const standard = Number(value & BigInt(standardsOf(connector)));
    if (standard === 0) return -EINVAL;
    return standard === node.standard ? 0 : change(node, { standard, timings: undefined }, () => {
      checkReturned(node.device.mistakes, "applyStandard", connector.applyStandard?.(standard));
    });
  },
  /** Kernel: `v4l_querystd`. */
  VIDIOC_QUERYSTD(id, { node }) {
    const connector = selected(node, "standards");
    id.value = BigInt((connector.detectStandard?.() ?? node.standard!) & standardsOf(connector));
  },
}, {
  valid: ({ node }) => node.connectors.some(({ timings }) => timings?.length),
  /** Kernel: `v4l2_enum_dv_timings_cap`. */
  VIDIOC_ENUM_DV_TIMINGS(entry, { node }) {
    const timing = selected(node, "timings").timings![entry.index];
    return timing === undefined ? -EINVAL : writeTiming(entry.timings, resolveTiming(timing));
  },
  VIDIOC_DV_TIMINGS_CAP(struct, { node }) {
    const { bt } = Object.assign(struct, { type: abi.V4L2_DV_BT_656_1120 });
    const all = selected(node, "timings").timings!.map(resolveTiming);
    const bounds = (key: "width" | "height" | "pixelClock"): [number, number] => {
      const values = all.map((timing) => timing[key]);
      return [Math.min(...values), Math.max(...values)];
    };
    [bt.min_width, bt.max_width] = bounds("width");
    [bt.min_height, bt.max_height] = bounds("height");
    [bt.min_pixelclock, bt.max_pixelclock] = bounds("pixelClock").map(BigInt) as [bigint, bigint];
    for (const { standards, interlaced } of all) {
      bt.standards |= standards;
      bt.capabilities |= interlaced ? abi.V4L2_DV_BT_CAP_INTERLACED : abi.V4L2_DV_BT_CAP_PROGRESSIVE;
    }
  },
  VIDIOC_G_DV_TIMINGS: (struct, { node }) => node.timings === undefined ? -ENODATA : writeTiming(struct, node.timings),
  VIDIOC_S_DV_TIMINGS(struct, { node }) {
    const connector = selected(node, "timings");
    const timings = supported(connector, decodeTiming(struct));
    if (timings === undefined) return -EINVAL;
    writeTiming(struct, timings);
    if (isSameTiming(timings, node.timings!) && timings.fps === node.timings!.fps) return 0;
    return change(node, { standard: undefined, timings }, () => {
      checkReturned(node.device.mistakes, "applyTimings", connector.applyTimings?.(timings));
    });
  },
  VIDIOC_QUERY_DV_TIMINGS(struct, { node }) {
    const connector = selected(node, "timings");
    const detected = connector.detectTimings ? connector.detectTimings() : node.timings;
    if (detected === undefined) return -ENOLINK;
    const timing = resolveTiming(detected);
    writeTiming(struct, timing);
    return supported(connector, timing) ? 0 : -ERANGE;
  },
}];

function describe(entry: abi.v4l2_input | abi.v4l2_output, from: ConnectorOptions | undefined, type: number): number {
  if (from === undefined) return -EINVAL;
  abi.writeString(entry.name, from.name);
  entry.type = from.type ?? type;
  entry.std = BigInt(standardsOf(from));
  // Inputs and outputs use the same capability bits.
  entry.capabilities = (from.capabilities ?? 0) | (from.standards?.length ? abi.V4L2_IN_CAP_STD : 0)
    | (from.timings?.length ? abi.V4L2_IN_CAP_DV_TIMINGS : 0);
  return 0;
}

/** Kernel: `v4l_s_input`, `v4l_s_output`. */
function select(node: VideoNode, side: "input" | "output", index: number): number {
  const connectors = node.options[`${side}s`]!;
  const connector = connectors[index];
  if (connector === undefined) return -EINVAL;
  const before = node[side];
  if (index === before) return 0;
  const apply = (): void => {
    checkReturned(node.device.mistakes, "select", connector.select?.());
    node[side] = index;
  };
  const settings = connectors === node.connectors ? settingsFor(connector, node) : node;
  try {
    if (settings.standard !== node.standard || settings.timings !== node.timings) return change(node, settings, apply);
    apply();
    return 0;
  } catch (error) {
    node[side] = before;
    throw error;
  }
}

/** The selected connector. Throws `ENODATA` if it has no standards, or no timings. */
function selected(node: VideoNode, needed: "standards" | "timings"): ConnectorOptions {
  if (node.connector?.[needed]?.length) return node.connector;
  throw new ErrnoError(ENODATA);
}

/** Changes the standard or timings, and with them the format. If the driver refuses, the old ones stay. */
function change(node: VideoNode, settings: SignalSettings, apply: () => void): number {
  const port = node.signalPort;
  if (port?.queue.busy) return -EBUSY;
  const { standard, timings } = node;
  try {
    Object.assign(node, settings);
    apply();
    port?.setSignal(signalOf(settings), true);
    return 0;
  } catch (error) {
    Object.assign(node, { standard, timings });
    throw error;
  }
}

/** The connector's own timings for a mode, at 1000/1001 of the rate if that is asked for and allowed. */
function supported({ timings = [] }: ConnectorOptions, wanted: Timing): Timing | undefined {
  const found = timings.map(resolveTiming).find((timing) => isSameTiming(timing, wanted));
  if (found === undefined || !(found.flags & abi.V4L2_DV_FL_CAN_REDUCE_FPS)) return found;
  const { V4L2_DV_FL_REDUCED_FPS: REDUCED } = abi;
  return resolveTiming({ ...found, flags: found.flags & ~REDUCED | wanted.flags & REDUCED });
}

function writeTiming(struct: abi.v4l2_dv_timings, timing: Timing): void {
  struct.bytes.set(encodeTiming(timing).bytes);
}
