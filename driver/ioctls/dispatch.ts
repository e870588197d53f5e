// The way of an ioctl from a handle to its handler, and the handlers that every node has. Kernel: v4l2-ioctl.c.

import { QUEUE_REQUESTS } from "../../ffi/abi/queue_requests.ts";
import { requestSize, type Struct } from "../../ffi/abi/struct.ts";
import * as abi from "../../ffi/abi/video.ts";
import { EBUSY, EFAULT, EINVAL, ENOENT, ENOTTY, errnoName } from "../../ffi/errno.ts";
import { isReturnedRefusal } from "../../vb2/mistakes.ts";
import type { IoctlHandler, OpenFile } from "../device.ts";
import { CONNECTOR_IOCTLS } from "./connectors.ts";
import { CONTROL_IOCTLS, subscribeToControl } from "./controls.ts";
import { FORMAT_IOCTLS } from "./formats.ts";
import { type IoctlGroup, REQUESTS } from "./table.ts";

const IOC_WRITE = 2 ** 30;
const IOC_READ = 2 ** 31;
/** How many events of one type and id wait for a slow reader. Source changes merge, so one of those is enough. */
const EVENT_DEPTH = 32;

const CORE_IOCTLS: readonly IoctlGroup<OpenFile>[] = [{
  valid: () => true,
  /** Kernel: `v4l_querycap`. */
  VIDIOC_QUERYCAP(capability, { node }) {
    const { device } = node;
    abi.writeString(capability.driver, device.driver);
    abi.writeString(capability.card, device.card);
    abi.writeString(capability.bus_info, device.busInfo);
    capability.version = device.versionCode;
    capability.device_caps = node.capabilities | abi.V4L2_CAP_EXT_PIX_FORMAT;
    const own = capability.device_caps | abi.V4L2_CAP_DEVICE_CAPS;
    capability.capabilities = device.nodes.reduce((bits, sibling) => bits | sibling.capabilities, own);
  },
  VIDIOC_G_PRIORITY: (priority, { node }) => void (priority.value = node.device.priority),
  /** Kernel: `v4l2_prio_change`. */
  VIDIOC_S_PRIORITY({ value }, file) {
    if (value < abi.V4L2_PRIORITY_BACKGROUND || value > abi.V4L2_PRIORITY_RECORD) return -EINVAL;
    file.priority = value;
    return 0;
  },
}, {
  valid: ({ node }) => [...node.device.subdevices].some(({ operations }) => operations.core?.logStatus),
  VIDIOC_LOG_STATUS: (_, { node }) => node.device.subdevices.callAll(({ core }) => core?.logStatus?.()),
}, {
  valid: ({ controls, node }) => !controls.empty || (node.options.events ?? []).length > 0,
  /** Kernel: `v4l2_event_subscribe`. */
  VIDIOC_SUBSCRIBE_EVENT({ type, id, flags }, file) {
    if (file.events.find(type, id)) return 0;
    if (type === abi.V4L2_EVENT_CTRL) return subscribeToControl(file, id, flags);
    if (!file.node.options.events?.includes(type)) return -EINVAL;
    file.events.subscribe({ type, id, depth: type === abi.V4L2_EVENT_SOURCE_CHANGE ? 1 : EVENT_DEPTH });
    return 0;
  },
  VIDIOC_UNSUBSCRIBE_EVENT: ({ type, id }, { events }) =>
    type === abi.V4L2_EVENT_ALL ? events.unsubscribeAll() : events.unsubscribe(type, id),
  VIDIOC_DQEVENT(struct, { events }) {
    const event = events.shift();
    return event === undefined ? -ENOENT : struct.bytes.set(event.bytes);
  },
}];

const GROUPS = [...CORE_IOCTLS, ...FORMAT_IOCTLS, ...CONNECTOR_IOCTLS, ...CONTROL_IOCTLS];

type Handler = (argument: Struct, file: OpenFile) => number | void;

/**
 * Checks an ioctl and runs its handler, which may throw. `fromQueue` sees each result of a queue. Kernel:
 * `video_ioctl2`, which is `video_usercopy` and `__video_do_ioctl`.
 */
export function dispatch(
  file: OpenFile,
  request: number,
  argument: Struct,
  fromQueue: (result: number) => number,
): number {
  const size = requestSize(request);
  if (argument.bytes.length < size) return -EFAULT;
  const info = REQUESTS.get(request);
  if (info === undefined) return checkInteger(file.setup.privateIoctl?.(request, argument, file) ?? -ENOTTY);

  const { name } = info;
  const { buffers } = file;
  const forQueue = QUEUE_REQUESTS.includes(request);
  const standard: Handler | undefined = forQueue
    ? buffers && ((struct) => fromQueue(buffers.ioctl(file, request, struct)))
    : GROUPS.find((group) => name in group && group.valid(file))?.[name] as Handler | undefined;
  const handler = file.setup.ioctls?.[name] as IoctlHandler<Struct> | null | undefined;
  if (handler === null || (handler ?? standard) === undefined) return -ENOTTY;
  // Kernel: `v4l2_prio_check`.
  if (info.needsPriority && file.priority < file.node.device.priority) return -EBUSY;
  if (forQueue && handler === undefined) return checkInteger(standard!(argument, file));

  // The handler works on a copy, so that a refusal leaves the application's struct as it was.
  const copy = new info.type();
  copy.pointee = argument.pointee;
  if (request & IOC_WRITE) copy.bytes.set(argument.bytes.subarray(0, info.inputSize ?? size));
  let result = -1;
  try {
    const next = (): number => standard ? checkInteger(standard(copy, file)) : -ENOTTY;
    return result = handler ? checkResult(file, name, handler(copy, { file, next })) : next();
  } finally {
    if (request >= IOC_READ && (result >= 0 || info.alwaysCopy)) argument.bytes.set(copy.bytes);
  }
}

/**
 * No standard ioctl has a positive result, so a handler's is reported. An errno that lacks its sign still refuses. Any
 * other number, 1 included, is more likely what an arrow function happened to return, as in `(i) => i.value = 1`.
 */
export function checkResult({ node }: OpenFile, name: string, returned: unknown): number {
  const result = checkInteger(returned);
  if (result <= 0) return result;
  const refuses = isReturnedRefusal(-result);
  const advice = refuses ? `To refuse, return -${errnoName(result)}` : "To succeed, return nothing";
  node.device.mistakes.report("bad-errno", `the handler of ${name} returned ${result}. ${advice}`);
  return refuses ? -result : result;
}

function checkInteger(result: unknown): number {
  if (result === undefined) return 0;
  if (Number.isInteger(result)) return result as number;
  throw new TypeError(`An ioctl handler must return nothing, 0 or a negated errno at once, not ${String(result)}`);
}
