import { checkOptions, optionsOf } from "../../common/options.ts";
import { EBUSY, EINVAL } from "../../ffi/errno.ts";
import { architecture } from "../../ffi/runtime.ts";
import type { DeviceFile } from "../device_file.ts";
import type { TrackedDevice } from "../discovery/tracked_device.ts";
import { restoreFormatOnFailure, type StreamFormat } from "../format/negotiation.ts";
import type { BufferType, DeviceInfo, Direction } from "../info.ts";
import { checkDirection, queryInfo, requireBufferType } from "../info.ts";
import type { Task } from "../tasks.ts";
import { FileQueue } from "./file_queue.ts";
import { BaseQueue, type BufferOptions, type Memory, type Queue, type QueueOptions, queueShape } from "./queue.ts";
import { StreamingQueue } from "./streaming_queue.ts";

/** How many buffers a queue asks for, unless told. */
export const DEFAULT_BUFFERS = 4;

const queueSchema = optionsOf<QueueOptions>(queueShape);

/** The task behind `device.queue`. If it fails, the format is as it was. */
export function* openQueue(device: TrackedDevice, direction: Direction, given: QueueOptions | undefined): Task<Queue> {
  const { file } = device;
  checkDirection(direction);
  const options = checkOptions(queueSchema, given, "queue");
  const type = requireBufferType(file, yield* device.refreshInfo(), direction);
  yield* prepareForQueue(file, direction, options);
  function* allocate(): Task<Queue> {
    return yield* allocateQueue(file, type, { ...options, format: yield* device.negotiate(type, options) });
  }
  return yield* restoreFormatOnFailure(file, type, allocate());
}

/** Throws unless the node could have a new queue with these options. It comes first, since it changes no format. */
export function* prepareForQueue(file: DeviceFile, direction: Direction, options: BufferOptions): Task {
  yield* chooseMemory(file, direction, options);
  for (const child of file.children()) {
    if (!(child instanceof BaseQueue) || child.direction !== direction) continue;
    if (child.stopped) yield* child.end();
    else throw file.failure(direction, EBUSY, `this device has an open ${direction} stream or queue. Close that first`);
  }
}

/** Allocates buffers for the format that is set. */
export function* allocateQueue(
  file: DeviceFile,
  type: BufferType,
  setup: BufferOptions & { format: StreamFormat },
): Task<BaseQueue> {
  const { format, heap, dmabufs, buffers = dmabufs?.length ?? DEFAULT_BUFFERS } = setup;
  const memory = yield* chooseMemory(file, type.direction, setup);
  if (memory === "read") return yield* FileQueue.allocate(file, type, { format, buffers });
  // x86 keeps its caches in step with devices.
  const leavesCacheDirty = architecture() !== "x64" && isFilledByCpu(yield* queryInfo(file));
  const queue = yield* StreamingQueue.allocate(file, type, { format, buffers, memory, heap, dmabufs });
  return Object.assign(queue, { leavesCacheDirty });
}

/** USB drivers copy each packet into the buffer, and their dma-bufs do nothing about the cache. */
function isFilledByCpu({ driver, busInfo }: DeviceInfo): boolean {
  return driver === "uvcvideo" || busInfo.startsWith("usb-");
}

function* chooseMemory(
  file: DeviceFile,
  direction: Direction,
  { memory, heap, dmabufs, buffers }: BufferOptions,
): Task<Memory> {
  if (dmabufs !== undefined && (heap !== undefined || (buffers ?? dmabufs.length) !== dmabufs.length)) {
    throw new TypeError(`With "dmabufs", those are the buffers. Leave "heap" and "buffers" out.`);
  }
  if ((heap ?? dmabufs) !== undefined) {
    if ((memory ?? "dmabuf") === "dmabuf") return "dmabuf";
    throw new TypeError(`"heap" and "dmabufs" go with "dmabuf" memory, not with "${memory}".`);
  }
  const { capabilities } = yield* queryInfo(file);
  memory ??= capabilities.includes("streaming") ? "mmap" : "read";
  if (memory !== "read" || capabilities.includes("read-write")) return memory;
  throw file.failure(direction, EINVAL, `this node has no read() or write(). Use "mmap" memory`);
}
