import { abortSignal, checkOptions, count, optionsOf } from "../../common/options.ts";
import * as is from "../../common/schema.ts";
import * as abi from "../../ffi/abi/video.ts";
import { ENOTTY } from "../../ffi/errno.ts";
import { POLLPRI } from "../../ffi/handle.ts";
import { Stream } from "../closable.ts";
import { requireControl, workingControls } from "../controls/listing.ts";
import { nameOf } from "../controls/names.ts";
import type { DeviceFile } from "../device_file.ts";
import { deadlineAfter, LoopYielder, Readiness } from "../readiness.ts";
import { listConnectors } from "../signal/connectors.ts";
import { collect, type Task } from "../tasks.ts";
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
  types: is.arrayOf(
    is.union([is.oneOf(TYPE_NAMES), count(1, 2 ** 32 - 1)], `a number or one of ${TYPE_NAMES.join(", ")}`),
  ),
  controls: is.arrayOf(is.union([is.string, is.number()], "a name or an id")),
  signal: abortSignal,
});

/** Milliseconds between looks for an unplug, or 0 for none. Only since Linux 5.12 does it wake a wait for events. */
function* unplugCheckInterval(file: DeviceFile): Task<number> {
  const answer = new abi.v4l2_capability();
  return (yield* file.attempt(abi.VIDIOC_QUERYCAP, answer)) === 0 && answer.version < 0x05_0c_00 ? 500 : 0;
}

/** A node's events from the moment of the call. It ends when it or its device is closed, or its loop is left. */
export class EventStream extends Stream implements AsyncIterableIterator<DeviceEvent> {
  readonly #file: DeviceFile;
  readonly #readiness: Readiness;
  readonly #subscription: Subscription;
  readonly #yielder = new LoopYielder();
  readonly #controlNames = new Map<number, string>();
  #unplugCheck = 0;

  private constructor(file: DeviceFile, signal: AbortSignal | undefined) {
    super(file, { signal, operation: "events" });
    this.#file = file;
    this.#readiness = new Readiness(file);
    this.#subscription = new Subscription(file, this.#readiness.interrupt);
  }

  /** The task behind `events`. A sub-device's sources are its `pads`, and a node's its inputs. @internal */
  static *open(file: DeviceFile, options: EventOptions | undefined, pads?: number): Task<EventStream> {
    const { types, controls, signal } = checkOptions(eventSchema, options, "events");
    signal?.throwIfAborted();
    const stream = new EventStream(file, signal);
    try {
      stream.#unplugCheck = yield* unplugCheckInterval(file);
      const missing: (EventType | number)[] = [];
      const wanted = new Set(types ?? (controls ? [] : USUAL_TYPES));
      for (const type of controls ? wanted.add("control") : wanted) {
        if (!(yield* stream.#subscribe(type, controls, pads))) missing.push(type);
      }
      if (stream.#subscription.empty || (types !== undefined && missing.length > 0)) {
        throw file.failure(abi.VIDIOC_SUBSCRIBE_EVENT, ENOTTY, `the driver sends no ${missing.join(" or ")} events`);
      }
      return stream.attach();
    } catch (error) {
      yield* stream.end();
      throw error;
    }
  }

  /** Waits for the next event. Rejects with `ENODEV` when the device is unplugged. */
  async next(): Promise<IteratorResult<DeviceEvent, undefined>> {
    await this.#yielder.step();
    while (!this.closed) {
      const event = this.#file.handle.locked === undefined ? this.#take() : undefined;
      if (event !== undefined) return { done: false, value: decodeEvent(event, this.#controlNames) };
      this.#yielder.waited();
      await this.#readiness.wait(POLLPRI, deadlineAfter(this.#unplugCheck));
    }
    if (this.ending?.reason === "failed") throw this.ending.error;
    return { done: true, value: undefined };
  }

  /** Closes the stream, as leaving a loop does. */
  async return(): Promise<IteratorResult<DeviceEvent, undefined>> {
    await this.closeAsync();
    return { done: true, value: undefined };
  }

  /** The stream is its own iterator. */
  [Symbol.asyncIterator](): this {
    return this;
  }

  /** @internal */
  protected override free(): Task {
    this.#readiness.close();
    return this.#subscription.end();
  }

  #take(): abi.v4l2_event | undefined {
    try {
      const event = this.#subscription.take();
      if (event !== undefined) this.#readiness.progress();
      return event;
    } catch (error) {
      this.fail(error);
    }
  }

  *#subscribe(type: EventType | number, controls: EventOptions["controls"], pads: number | undefined): Task<boolean> {
    const file = this.#file;
    const code = typeof type === "number" ? type : EVENT_CODES[type];
    let ids = [0];
    if (code === abi.V4L2_EVENT_SOURCE_CHANGE) {
      ids = [...Array(pads ?? ((yield* listConnectors(file, "input")).length || 1)).keys()];
    }
    if (code === abi.V4L2_EVENT_CTRL) {
      const queries = yield* controls ? collect(controls, (key) => requireControl(file, key)) : workingControls(file);
      for (const query of queries) this.#controlNames.set(query.id, nameOf(query));
      ids = [...this.#controlNames.keys()];
    }
    return (yield* collect(ids, (id) => this.#subscription.add(code, id))).includes(true);
  }
}
