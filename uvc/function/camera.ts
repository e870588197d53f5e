// What stands behind the UVC function: a camera, in the terms of the USB Video Class.

import type { Size } from "../../common/size.ts";

/** The id of the camera terminal, which has the controls of the lens and the shutter. */
export const CAMERA_TERMINAL = 1;
/** The id of the processing unit, which has the controls of the picture. */
export const PROCESSING_UNIT = 2;
/** The id of the output terminal. Extension units take the ids above it. */
export const OUTPUT_TERMINAL = 3;

/** Why a camera refuses a request, as UVC numbers the reasons. */
export const REFUSALS = {
  "not ready": 1,
  "wrong state": 2,
  "power": 3,
  "out of range": 4,
  "invalid unit": 5,
  "invalid control": 6,
  "invalid request": 7,
  "invalid value": 8,
  "unknown": 0xff,
} as const;

/** Thrown to stall a request. The host then asks for the reason. */
export class Refusal extends Error {
  readonly code: number;

  constructor(reason: keyof typeof REFUSALS) {
    super(reason);
    this.code = REFUSALS[reason];
  }
}

/** One size of a format. */
export interface CameraSize extends Size {
  /** Frame intervals in units of 100 ns, shortest first. */
  readonly intervals: readonly number[];
  /** The interval that a host gets unless it asks for another. Default: the first. */
  readonly defaultInterval?: number;
}

/** A format that UVC can carry. */
export interface CameraFormat {
  readonly fourcc: string;
  /** The first is the default. */
  readonly sizes: readonly CameraSize[];
}

/** What the host has chosen to stream. */
export interface Mode extends Size {
  readonly fourcc: string;
  /** In units of 100 ns. */
  readonly interval: number;
}

/** A control of a terminal or unit. Its values are bytes, all of one length. */
export interface CameraControl {
  readonly unit: number;
  readonly selector: number;
  /** Its place in the unit's bitmap of controls. */
  readonly bit: number;
  /** True if the value can change without the host setting it, so that the host must not cache it. */
  readonly volatile: boolean;
  readonly min: Uint8Array;
  readonly max: Uint8Array;
  readonly step: Uint8Array;
  readonly default: Uint8Array;
  /** Absent if the control is write-only. */
  readonly get?: () => Uint8Array | Promise<Uint8Array>;
  /** Absent if the control is read-only. */
  readonly set?: (value: Uint8Array) => void | Promise<void>;
}

/** Takes a camera's frames. */
export interface FrameSink {
  /** Sends a frame, and resolves when its bytes are no longer needed. Wait for that before sending the next. */
  send(frame: Uint8Array, damaged?: boolean): Promise<void>;
}

/** A camera to present as a USB webcam. */
export interface Camera {
  readonly vendorId: number;
  readonly productId: number;
  readonly name: string;
  readonly serial?: string;
  readonly transfer: "bulk" | "isochronous";
  /** The first is the default. */
  readonly formats: readonly CameraFormat[];
  readonly controls: readonly CameraControl[];
  /** Each unit's GUID, as its 16 bytes on the wire. */
  readonly extensionUnits?: readonly { readonly id: number; readonly guid: Uint8Array }[];
  /** Starts sending frames to `sink`. A rejection fails the host's request. */
  start(mode: Mode, sink: FrameSink): void | Promise<void>;
  /** Follows each `start`, even one that failed or has not finished. It must not fail. */
  stop(): void | Promise<void>;
}
