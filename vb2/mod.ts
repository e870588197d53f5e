/**
 * videobuf2 for drivers written in TypeScript: a `Queue` answers the buffer requests of V4L2 as the kernel does, and
 * calls the driver back.
 *
 * @module
 */

export { ErrnoError } from "../ffi/errno.ts";
export type { BufferOutcome, BufferState, Plane, VideoBuffer } from "./buffer.ts";
export type { BufferLayout, QueueCallbacks, SetupRequest } from "./callbacks.ts";
export type { Caller, CallerProcess } from "./caller.ts";
export { localProcess } from "./local_process.ts";
export type {
  Access,
  AllocatedMemory,
  Allocator,
  DescriptorImport,
  Import,
  PlaneMemory,
  PointerImport,
} from "./memory/allocator.ts";
export { ContiguousAllocator, type ContiguousAllocatorOptions } from "./memory/contiguous_allocator.ts";
export { ScatterGatherAllocator } from "./memory/scatter_gather_allocator.ts";
export { type AllocatorOptions, VirtualAllocator } from "./memory/virtual_allocator.ts";
export { DriverError, type DriverMistake } from "./mistakes.ts";
export type { IoMode, QueueOptions, QueueTraits } from "./options.ts";
export type { PumpHandler } from "./pump.ts";
export { Queue } from "./queue.ts";
export { MediaRequest, type RequestObject, type RequestState } from "./request.ts";
export { RequestTable, type RequestTableOptions } from "./request_table.ts";
export { type VideobufOptions, VideobufQueue } from "./videobuf1.ts";
