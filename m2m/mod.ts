/**
 * mem2mem for drivers written in TypeScript: each open file gets a `Context` with two queues, and a `Scheduler` lets
 * the contexts of one device take turns.
 *
 * @module
 */

export { Context, type ContextOptions, type ContextQueueOptions, Scheduler } from "./context.ts";
export type { ReadyList } from "./ready_list.ts";
