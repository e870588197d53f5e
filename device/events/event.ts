import * as abi from "../../ffi/abi/video.ts";
import { flagNames } from "../abi_names.ts";
import { type ControlFlag, controlFlags, scalarOf, valueOf } from "../controls/info.ts";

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

export const EVENT_CODES: Readonly<Record<EventType, number>> = {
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

export function decodeEvent(event: abi.v4l2_event, controlNames: ReadonlyMap<number, string>): DeviceEvent {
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
