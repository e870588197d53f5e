import * as z from "zod/mini";
import { abortSignal, checkOptions, count, optionsOf } from "../../common/options.ts";
import * as abi from "../../ffi/abi/mod.ts";
import { ENOTTY } from "../../ffi/errno.ts";
import { POLLPRI } from "../../ffi/handle.ts";
import { isHeading, requireControl } from "../controls/catalogue.ts";
import { findControls } from "../controls/listing.ts";
import { nameOf } from "../controls/names.ts";
import type { Link } from "../link.ts";
import { deadlineAfter, Readiness, TurnTaker } from "../readiness.ts";
import { decodeEvent, type DeviceEvent, EVENT_CODES, type EventType } from "./event.ts";
import { Subscription } from "./subscription.ts";

/** Which events to hear of. */
export interface EventOptions {
  /**
   * By name, or a driver's own by number. One that the driver does not send is an error. Default: whichever of
   * `"control"`, `"source-change"` and `"end-of-stream"` it sends, or only the first if `controls` is given.
   */
  readonly types?: readonly (EventType | number)[];
  /** The controls to follow, by name or id. Default: all. */
  readonly controls?: readonly (string | number)[];
  /** Ends the iteration with the signal's reason. */
  readonly signal?: AbortSignal;
}

const TYPE_NAMES = Object.keys(EVENT_CODES) as EventType[];
const USUAL_TYPES: readonly EventType[] = ["control", "source-change", "end-of-stream"];

const eventSchema = optionsOf<EventOptions>({
  types: z.array(z.union([z.enum(TYPE_NAMES), count(1, 2 ** 32 - 1)], `a number or one of ${TYPE_NAMES.join(", ")}`)),
  controls: z.array(z.union([z.string(), z.number()], "a name or an id")),
  signal: abortSignal,
});

/** Milliseconds between looks for an unplug, or 0 for none. Only since Linux 5.12 does it wake a wait for events. */
function unplugCheckInterval(link: Link): number {
  const answer = new abi.v4l2_capability();
  return link.attempt(abi.VIDIOC_QUERYCAP, answer) === 0 && answer.version < 0x05_0c_00 ? 500 : 0;
}

/** A node's events from the moment of the call. It ends when it or its device is closed, or its loop is left. */
export class EventStream implements AsyncIterableIterator<DeviceEvent> {
  readonly #link: Link;
  readonly #readiness: Readiness;
  readonly #subscription: Subscription;
  readonly #signal: AbortSignal | undefined;
  readonly #turns = new TurnTaker();
  readonly #controlNames = new Map<number, string>();
  readonly #unplugCheck: number;
  #closed = false;
  #failure: { readonly error: unknown } | undefined;

  /** Event streams come from `events`. `sources` counts the inputs or pads. @internal */
  constructor(link: Link, options: EventOptions | undefined, sources: () => number) {
    const { types, controls, signal } = checkOptions(eventSchema, options, "events");
    signal?.throwIfAborted();
    this.#link = link;
    this.#unplugCheck = unplugCheckInterval(link);
    this.#readiness = new Readiness(link);
    this.#subscription = new Subscription(link, this.#readiness.interrupt);
    try {
      const wanted = new Set([...types ?? (controls ? [] : USUAL_TYPES), ...controls ? ["control" as const] : []]);
      const missing = [...wanted].filter((type) => !this.#subscribe(type, controls, sources));
      if (this.#subscription.empty || (types !== undefined && missing.length > 0)) {
        throw link.failure(abi.VIDIOC_SUBSCRIBE_EVENT, ENOTTY, `the driver sends no ${missing.join(" or ")} events`);
      }
    } catch (error) {
      this.#subscription.close();
      throw error;
    }
    this.#signal = signal;
    signal?.addEventListener("abort", this.#onAbort);
    link.own(this);
  }

  /** Waits for the next event. Rejects with `ENODEV` when the device is unplugged. */
  async next(): Promise<IteratorResult<DeviceEvent, undefined>> {
    await this.#turns.step();
    while (!this.#closed) {
      const event = this.#take();
      if (event !== undefined) return { done: false, value: decodeEvent(event, this.#controlNames) };
      this.#turns.waited();
      await this.#readiness.wait(POLLPRI, deadlineAfter(this.#unplugCheck));
    }
    if (this.#failure !== undefined) throw this.#failure.error;
    return { done: true, value: undefined };
  }

  /** Closes the stream, as leaving a loop does. */
  return(): Promise<IteratorResult<DeviceEvent, undefined>> {
    this.close();
    return Promise.resolve({ done: true, value: undefined });
  }

  /** The stream is its own iterator. */
  [Symbol.asyncIterator](): this {
    return this;
  }

  /** Unsubscribes, and ends a pending `next`. Repeatable. */
  close(): void {
    this.#closed = true;
    this.#signal?.removeEventListener("abort", this.#onAbort);
    this.#subscription.close();
    this.#readiness.close();
    this.#link.disown(this);
  }

  /** Closes the stream. */
  [Symbol.dispose](): void {
    this.close();
  }

  /** Ends the stream with an error. @internal */
  lose(error: unknown): void {
    this.#failure ??= { error };
    this.close();
  }

  readonly #onAbort = (): void => this.lose(this.#signal?.reason);

  #take(): abi.v4l2_event | undefined {
    try {
      const event = this.#subscription.take();
      if (event !== undefined) this.#readiness.progress();
      return event;
    } catch (error) {
      this.lose(error);
      throw error;
    }
  }

  #subscribe(type: EventType | number, controls: EventOptions["controls"], sources: () => number): boolean {
    const code = typeof type === "number" ? type : EVENT_CODES[type];
    let ids = [0];
    if (code === abi.V4L2_EVENT_SOURCE_CHANGE) ids = Array.from({ length: sources() || 1 }, (_, index) => index);
    if (code === abi.V4L2_EVENT_CTRL) {
      const queries = controls?.map((key) => requireControl(this.#link, key))
        ?? findControls(this.#link).filter(({ query, error }) => !error && !isHeading(query)).map(({ query }) => query);
      for (const query of queries) this.#controlNames.set(query.id, nameOf(query));
      ids = [...this.#controlNames.keys()];
    }
    return ids.filter((id) => this.#subscription.add(code, id)).length > 0;
  }
}
