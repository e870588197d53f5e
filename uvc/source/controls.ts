// A device's standard controls as those of a camera terminal and a processing unit.

import * as abi from "../../ffi/abi/mod.ts";
import { type ControlInfo, type Controls, V4l2Error } from "../../mod.ts";
import {
  CAMERA_TERMINAL as LENS,
  type CameraControl,
  PROCESSING_UNIT as PICTURE,
  Refusal,
} from "../function/camera.ts";
import { littleEndian } from "../usb.ts";

/** One V4L2 control within the bytes of a UVC control. */
interface Field {
  readonly range: Pick<Record<keyof CameraControl, readonly number[]>, "min" | "max" | "step" | "default">;
  encode(value: number): number[];
  decode(bytes: Uint8Array): number;
}

type Limits = Record<"min" | "max" | "step" | "default", number> & Pick<ControlInfo, "items">;
type Layout = (limits: Limits) => Field;

/** A number of `size` bytes. A range that does not fit them is counted from 0, and thinned out if need be. */
function integer(size: number, signed = false): Layout {
  const span = 256 ** size;
  // uvcvideo does its sums in 32 signed bits.
  const [least, most] = [signed ? -span / 2 : 0, Math.min(signed ? span / 2 : span, 2 ** 31) - 1];
  return ({ min, max, step, default: initial }) => {
    const fits = min >= least && max <= most;
    const steps = Math.floor((max - min) / step);
    const top = Math.min(steps, most);
    const toWire = (value: number): number => fits ? value : Math.round((value - min) / step * (top / steps || 0));
    const encode = (value: number): number[] => littleEndian(toWire(value), size);
    return {
      range: {
        min: encode(min),
        max: encode(max),
        step: littleEndian(fits ? step : 1, size),
        default: encode(initial),
      },
      encode,
      decode(bytes) {
        const raw = bytes.reduceRight((sum, byte) => sum * 256 + byte, 0);
        const wire = signed && raw >= span / 2 ? raw - span : raw;
        return fits ? wire : min + Math.round(wire * (steps / top || 0)) * step;
      },
    };
  };
}

/** UVC's bit for each item of V4L2's menu of exposure modes. */
const EXPOSURE_BITS = [2, 1, 4, 8];

const exposureMode: Layout = ({ items = [], default: initial }) => {
  const encode = (index: number): number[] => [EXPOSURE_BITS[index] ?? 0];
  const offered = items.reduce((all, { index }) => all | (EXPOSURE_BITS[index] ?? 0), 0);
  return {
    range: { min: [0], max: [0], step: [offered], default: encode(initial) },
    encode,
    decode: ([bit = 0]) => EXPOSURE_BITS.indexOf(bit),
  };
};

/** A direction, and a speed in the last of `size` bytes. The default is to stand still, whatever the device says. */
function motion(size: number): Layout {
  const encode = (value: number): number[] =>
    [Math.sign(value) & 0xff, 0, Math.min(Math.abs(value), 0xff)].toSpliced(1, 3 - size);
  return ({ min, max }) => ({
    range: { min: encode(Math.min(min, 0)), max: encode(max), step: encode(1), default: encode(0) },
    encode,
    decode: (bytes) => Math.sign((bytes[0] ?? 0) << 24) * (bytes.at(-1) ?? 0),
  });
}

/** The unit, the selector, the bit in the unit's bitmap, the layout of each field, and the controls in the fields. */
const STANDARD_CONTROLS: readonly (readonly [number, number, number, Layout, ...number[]])[] = [
  [LENS, 0x02, 1, exposureMode, abi.V4L2_CID_EXPOSURE_AUTO],
  [LENS, 0x03, 2, integer(1), abi.V4L2_CID_EXPOSURE_AUTO_PRIORITY],
  [LENS, 0x04, 3, integer(4), abi.V4L2_CID_EXPOSURE_ABSOLUTE],
  [LENS, 0x06, 5, integer(2), abi.V4L2_CID_FOCUS_ABSOLUTE],
  [LENS, 0x08, 17, integer(1), abi.V4L2_CID_FOCUS_AUTO],
  [LENS, 0x09, 7, integer(2), abi.V4L2_CID_IRIS_ABSOLUTE],
  [LENS, 0x0b, 9, integer(2), abi.V4L2_CID_ZOOM_ABSOLUTE],
  [LENS, 0x0c, 10, motion(3), abi.V4L2_CID_ZOOM_CONTINUOUS],
  [LENS, 0x0d, 11, integer(4, true), abi.V4L2_CID_PAN_ABSOLUTE, abi.V4L2_CID_TILT_ABSOLUTE],
  [LENS, 0x0e, 12, motion(2), abi.V4L2_CID_PAN_SPEED, abi.V4L2_CID_TILT_SPEED],
  [LENS, 0x11, 18, integer(1), abi.V4L2_CID_PRIVACY],
  [PICTURE, 0x01, 8, integer(2), abi.V4L2_CID_BACKLIGHT_COMPENSATION],
  [PICTURE, 0x02, 0, integer(2, true), abi.V4L2_CID_BRIGHTNESS],
  [PICTURE, 0x03, 1, integer(2), abi.V4L2_CID_CONTRAST],
  [PICTURE, 0x04, 9, integer(2), abi.V4L2_CID_GAIN],
  [PICTURE, 0x05, 10, integer(1), abi.V4L2_CID_POWER_LINE_FREQUENCY],
  [PICTURE, 0x06, 2, integer(2, true), abi.V4L2_CID_HUE],
  [PICTURE, 0x07, 3, integer(2), abi.V4L2_CID_SATURATION],
  [PICTURE, 0x08, 4, integer(2), abi.V4L2_CID_SHARPNESS],
  [PICTURE, 0x09, 5, integer(2), abi.V4L2_CID_GAMMA],
  [PICTURE, 0x0a, 6, integer(2), abi.V4L2_CID_WHITE_BALANCE_TEMPERATURE],
  [PICTURE, 0x0b, 12, integer(1), abi.V4L2_CID_AUTO_WHITE_BALANCE],
  [PICTURE, 0x0c, 7, integer(2, true), abi.V4L2_CID_BLUE_BALANCE, abi.V4L2_CID_RED_BALANCE],
  [PICTURE, 0x10, 11, integer(1), abi.V4L2_CID_HUE_AUTO],
];

const NUMERIC_TYPES = ["integer", "boolean", "menu"];
/** Stands in for the missing half of a pair, such as tilt on a camera that only pans. */
const FIXED: Limits = { min: 0, max: 0, step: 1, default: 0 };

const REASONS: Readonly<Record<string, ConstructorParameters<typeof Refusal>[0]>> = {
  EBUSY: "not ready",
  EACCES: "wrong state",
  ERANGE: "out of range",
  EINVAL: "invalid value",
};

/** A control of the webcam, with the names of the device's controls behind it. */
export interface MappedControl extends CameraControl {
  readonly names: readonly string[];
}

/** Those of the `listed` controls that UVC has. They read and write through `controls`. */
export function mapControls(listed: readonly ControlInfo[], controls: Controls): MappedControl[] {
  const usable = listed.filter(({ type, error }) => error === undefined && NUMERIC_TYPES.includes(type));
  return STANDARD_CONTROLS.flatMap(([unit, selector, bit, layout, ...ids]) => {
    const parts = ids.map((id) => usable.find((control) => control.id === id))
      .map((control) => ({ control, field: layout(control ? limitsOf(control) : FIXED) }));
    const present = parts.flatMap(({ control }) => control ?? []);
    if (present.length === 0) return [];
    const joined = (key: keyof Field["range"]): Uint8Array =>
      Uint8Array.from(parts.flatMap(({ field }) => field.range[key]));
    const get = async (): Promise<Uint8Array> => {
      const bytes: number[] = [];
      for (const { control, field } of parts) {
        bytes.push(...field.encode(control ? Number(await controls.getAsync(control.id).catch(refuse)) : 0));
      }
      return Uint8Array.from(bytes);
    };
    const set = (bytes: Uint8Array): Promise<void> => {
      const size = bytes.length / parts.length;
      const values = parts.flatMap(({ control, field }, index) =>
        control ? [[control.id, field.decode(bytes.subarray(index * size, (index + 1) * size))] as const] : []
      );
      return controls.setAsync(Object.fromEntries(values)).catch(refuse);
    };
    const some = (flag: "read-only" | "write-only"): boolean => present.some(({ flags }) => flags.includes(flag));
    return {
      ...{ unit, selector, bit, names: present.map(({ name }) => name) },
      ...{ min: joined("min"), max: joined("max"), step: joined("step"), default: joined("default") },
      // Other programs can change the device's controls, so the host must ask each time.
      volatile: true,
      get: some("write-only") ? undefined : get,
      set: some("read-only") ? undefined : set,
    };
  });
}

function limitsOf({ min, max, step, default: initial, items }: ControlInfo): Limits {
  return { min: Number(min), max: Number(max), step: Number(step), default: Number(initial), items };
}

function refuse(error: unknown): never {
  const code = error instanceof V4l2Error ? error.code : error instanceof RangeError ? "ERANGE" : "";
  throw new Refusal(REASONS[code] ?? "unknown");
}
