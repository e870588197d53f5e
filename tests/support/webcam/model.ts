// What the webcam is: the modes and controls of an ordinary one with a motorised head.
import { CAMERA_TERMINAL as LENS, PROCESSING_UNIT as PICTURE, Refusal } from "../../../uvc/function/camera.ts";
import { littleEndian } from "../../../uvc/usb.ts";

const RATES = [30, 15, 10, 7.5, 5];
const SIZES = [[160, 120], [320, 180], [320, 240], [640, 360], [640, 480], [1280, 720], [1920, 1080]];
/** What USB 2 leaves of the rates of raw pictures, by their height. */
const TOP_RAW_RATES = { 720: 10, 1080: 5 };

export function formatOf(fourcc) {
  const top = (height) => fourcc === "MJPG" || fourcc === "H264" ? Infinity : TOP_RAW_RATES[height] ?? Infinity;
  const intervals = (height) => RATES.filter((fps) => fps <= top(height)).map((fps) => Math.floor(1e7 / fps));
  return { fourcc, sizes: SIZES.map(([width, height]) => ({ width, height, intervals: intervals(height) })) };
}

const VENDOR = 6;
/** Its GUID reads a3a2a1a0-a5a4-a7a6-a8a9-aaabacadaeaf. */
export const EXTENSION_UNIT = { id: VENDOR, guid: Uint8Array.from({ length: 16 }, (_, index) => 0xa0 + index) };

const numbers = (size, ...range) => range.map((value) => littleEndian(value, size));
const twice = (range) => range.map((bytes) => [...bytes, ...bytes]);

/** By name: unit, selector, bit, the bytes of the minimum, maximum, step and default, and what else is special. */
const CONTROLS = {
  auto_exposure: [LENS, 2, 1, numbers(1, 1, 8, 9, 8)],
  exposure_dynamic_framerate: [LENS, 3, 2, numbers(1, 0, 1, 1, 0)],
  exposure_time_absolute: [LENS, 4, 3, numbers(4, 3, 2047, 1, 250), { needs: ["auto_exposure", 1] }],
  focus_absolute: [LENS, 6, 5, numbers(2, 0, 250, 5, 0), { needs: ["focus_automatic_continuous", 0] }],
  focus_automatic_continuous: [LENS, 8, 17, numbers(1, 0, 1, 1, 1)],
  zoom_absolute: [LENS, 11, 9, numbers(2, 100, 500, 1, 100)],
  // A motion is a direction and a speed. Its default has no direction, but uvcvideo reports the speed alone.
  zoom_continuous: [LENS, 12, 10, [0, 100, 1, 100].map((speed) => [0, 0, speed])],
  pan_tilt_absolute: [LENS, 13, 11, twice(numbers(4, -36000, 36000, 3600, 0))],
  pan_tilt_speed: [LENS, 14, 12, twice([20, 20, 1, 20].map((speed) => [0, speed]))],
  backlight_compensation: [PICTURE, 1, 8, numbers(2, 0, 1, 1, 0)],
  brightness: [PICTURE, 2, 0, numbers(2, 0, 255, 1, 128)],
  contrast: [PICTURE, 3, 1, numbers(2, 0, 255, 1, 128)],
  gain: [PICTURE, 4, 9, numbers(2, 0, 255, 1, 0)],
  power_line_frequency: [PICTURE, 5, 10, numbers(1, 0, 2, 1, 2)],
  saturation: [PICTURE, 7, 3, numbers(2, 0, 255, 1, 128)],
  sharpness: [PICTURE, 8, 4, numbers(2, 0, 255, 1, 128)],
  white_balance_temperature: [PICTURE, 10, 6, numbers(2, 2000, 6500, 1, 4000), {
    needs: ["white_balance_automatic", 0],
  }],
  white_balance_automatic: [PICTURE, 11, 12, numbers(1, 0, 1, 1, 1)],
  led: [VENDOR, 1, 0, [[0, 0, 0], [3, 0, 255], [1, 0, 1], [3, 0, 10]]],
  firmware: [VENDOR, 2, 1, numbers(4, 0, 0xffffffff, 1, 0x01020304), { only: "get" }],
  command: [VENDOR, 10, 9, [0, 255, 1, 0].map((byte) => Array(60).fill(byte)), { only: "set" }],
};

/** What a request can be for. */
export const TARGETS = [...Object.keys(CONTROLS), "probe", "commit", "start", "stop"];

/** The controls as they are at power-on. Each has its `name` and its `value`. */
export function createControls() {
  const controls = Object.entries(CONTROLS).map(([name, [unit, selector, bit, range, { needs, only } = {}]]) => {
    const [min, max, step, initial] = range.map((bytes) => Uint8Array.from(bytes));
    const set = (value) => {
      if (needs && controls.find(({ name }) => name === needs[0]).value[0] !== needs[1]) {
        throw new Refusal("wrong state");
      }
      if (name === "led" && value[0] > max[0]) throw new Refusal("out of range");
      control.value = value;
    };
    const control = {
      ...{ name, unit, selector, bit, min, max, step, default: initial, value: initial, volatile: Boolean(needs) },
      get: only === "set" ? undefined : () => control.value,
      set: only === "get" ? undefined : set,
    };
    return control;
  });
  return controls;
}
