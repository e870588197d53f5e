// Events as users get them: their types, and the stream that gives them.

import { abortSignal, checkOptions, count, optionsOf } from "../../common/options.ts";
import * as is from "../../common/schema.ts";
import * as abi from "../../ffi/abi/video.ts";
import { ENOTTY } from "../../ffi/errno.ts";
import { POLLPRI } from "../../ffi/handle.ts";
import { flagNames } from "../abi_names.ts";
import { Stream } from "../closable.ts";
import { type ControlFlag, controlFlags, scalarOf, valueOf } from "../controls/info.ts";
import { requireControl, workingControls } from "../controls/listing.ts";
import { nameOf } from "../controls/names.ts";
import type { DeviceFile } from "../device_file.ts";
import { deadlineAfter, LoopYielder, Readiness } from "../readiness.ts";
import { listConnectors } from "../signal/connectors.ts";
import { collect, type Task } from "../tasks.ts";
import { Subscription } from "./subscription.ts";

/** What every event carries. */
export interface EventStamp {
  /** Counts the events of this open device. A gap means that some were merged, lost or meant for another listener. */
  readonly sequence: number;
  /** Microseconds on CLOCK_MONOTONIC. */
  readonly timestamp: number;
}

/** A control has changed, through this device or any other. */
export interface ControlEvent extends EventStamp {
  /** Tells it from other events. */
  readonly type: "control";
  /** The control's id. */
  readonly id: number;
  /** The control's name. */
  readonly name: string;
  /** What is new. */
  readonly changes: readonly ("value" | "flags" | "range" | "dimensions")[];
  /** The value. Events do not carry strings, arrays or structs: `controls.get` reads those. */
  readonly value: boolean | number | bigint | undefined;
  /** How the control now behaves. */
  readonly flags: readonly ControlFlag[];
  /** Its least value, cut to 32 bits. */
  readonly min: number;
  /** Its greatest value, cut to 32 bits. */
  readonly max: number;
}

/** Something that a driver announces. `"private"` is an event that was asked for by its number. */
export type DeviceEvent =
  | ControlEvent
  | EventStamp
    & (
      | { readonly type: "source-change"; /** The input or pad. */ readonly index: number }
      | { readonly type: "end-of-stream" }
      | { readonly type: "frame-sync"; /** The `sequence` of the frame that has begun. */ readonly frame: number }
      | { readonly type: "vsync"; /** A `V4L2_FIELD_` number. */ readonly field: number }
      | { readonly type: "motion"; /** One bit for each region with motion. */ readonly regions: number }
      | { readonly type: "private"; readonly code: number; readonly data: Uint8Array }
    );

/** The events that have names. */
export type EventType = Exclude<DeviceEvent["type"], "private">;

const EVENT_CODES: Readonly<Record<EventType, number>> = {
  "control": abi.V4L2_EVENT_CTRL,
  "source-change": abi.V4L2_EVENT_SOURCE_CHANGE,
  "end-of-stream": abi.V4L2_EVENT_EOS,
  "frame-sync": abi.V4L2_EVENT_FRAME_SYNC,
  "vsync": abi.V4L2_EVENT_VSYNC,
  "motion": abi.V4L2_EVENT_MOTION_DET,
};

const CHANGE_BITS = {
  value: abi.V4L2_EVENT_CTRL_CH_VALUE,
  flags: abi.V4L2_EVENT_CTRL_CH_FLAGS,
  range: abi.V4L2_EVENT_CTRL_CH_RANGE,
  dimensions: abi.V4L2_EVENT_CTRL_CH_DIMENSIONS,
};

function decodeEvent(event: abi.v4l2_event, controlNames: ReadonlyMap<number, string>): DeviceEvent {
  const { id, u, sequence, timestamp: { tv_sec, tv_nsec } } = event;
  const stamp = { sequence, timestamp: Number(tv_sec) * 1e6 + Math.floor(Number(tv_nsec) / 1000) };
  switch (event.type) {
    case abi.V4L2_EVENT_CTRL:
      return { type: "control", id, name: controlNames.get(id) ?? "", ...decodeControl(u.ctrl), ...stamp };
    case abi.V4L2_EVENT_SOURCE_CHANGE:
      return { type: "source-change", index: id, ...stamp };
    case abi.V4L2_EVENT_EOS:
      return { type: "end-of-stream", ...stamp };
    case abi.V4L2_EVENT_FRAME_SYNC:
      return { type: "frame-sync", frame: u.frame_sync.frame_sequence, ...stamp };
    case abi.V4L2_EVENT_VSYNC:
      return { type: "vsync", field: u.vsync.field, ...stamp };
    case abi.V4L2_EVENT_MOTION_DET:
      return { type: "motion", regions: u.motion_det.region_mask, ...stamp };
    default:
      return { type: "private", code: event.type, data: u.data.slice(), ...stamp };
  }
}

function decodeControl(control: abi.v4l2_event_ctrl): Omit<ControlEvent, "type" | "id" | "name" | keyof EventStamp> {
  const { type, flags } = control;
  const valueless = flags & (abi.V4L2_CTRL_FLAG_HAS_PAYLOAD | abi.V4L2_CTRL_FLAG_WRITE_ONLY);
  const raw = type === abi.V4L2_CTRL_TYPE_INTEGER64 ? control.value64 : BigInt(control.value);
  return {
    changes: flagNames(control.changes, CHANGE_BITS),
    value: valueless ? undefined : valueOf(type, raw),
    flags: controlFlags(flags),
    min: control.minimum,
    max: Number(scalarOf(type, BigInt(control.maximum))),
  };
}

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
      const event = this.guard(() => this.#subscription.take(this.#file.handle.locked === undefined));
      if (event !== undefined) {
        this.#readiness.progress();
        return { done: false, value: decodeEvent(event, this.#controlNames) };
      }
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
