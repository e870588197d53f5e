// The camera's sensor: a chip with registers, and the sub-device driver that sets them over I2C.

import * as abi from "../../../ffi/abi/core.ts";
import { Controls } from "../../controls/controls.ts";
import { type I2cChip, type I2cClient, Subdevice } from "../../subdevice.ts";

/** The sensor's registers. */
export const REGISTERS = {
  chipId: 0,
  streaming: 1,
  brightness: 2,
  contrast: 3,
  saturation: 4,
  hue: 5,
  mirror: 6,
  flip: 7,
  exposure: 8,
  pattern: 9,
} as const;

/** The choices of the test pattern control. */
const PATTERNS = ["Test Card", "Color Bars", "Gray Ramp", "Solid Gray"];
const CHIP_ID = 0x7632;
/** The exposure, in units of 100 µs, at which colours come out as they are. */
const RIGHT_EXPOSURE = 156;
/** The brightness, contrast and saturation that change nothing. */
const NEUTRAL = 128;

/** The hardware of the camera's sensor: registers, and what they do to a colour. */
export class SensorChip implements I2cChip {
  /** Changes whenever a register does. */
  revision = 0;
  readonly #registers = new Int32Array(Object.keys(REGISTERS).length);

  read(register: number): number {
    return register === REGISTERS.chipId ? CHIP_ID : this.#registers[register] ?? 0;
  }

  write(register: number, value: number): void {
    this.#registers[register] = value;
    this.revision++;
  }

  /** Applies the registers to a colour given as 0xRRGGBB. Returns red, green and blue from 0 to 1. */
  see(colour: number): [number, number, number] {
    const gain = (this.read(REGISTERS.exposure) / RIGHT_EXPOSURE) ** (1 / 2.2) / 255;
    const [red, green, blue] = [(colour >> 16) * gain, (colour >> 8 & 255) * gain, (colour & 255) * gain];
    const contrast = this.read(REGISTERS.contrast) / NEUTRAL;
    const vividness = contrast * this.read(REGISTERS.saturation) / NEUTRAL;
    const angle = this.read(REGISTERS.hue) * Math.PI / 180;

    const plain = lumaOf(red, green, blue);
    const luma = (plain - 0.5) * contrast + 0.5 + (this.read(REGISTERS.brightness) - NEUTRAL) / 255;
    const [u, v] = [(blue - plain) / 1.772 * vividness, (red - plain) / 1.402 * vividness];
    const toBlue = 1.772 * (u * Math.cos(angle) - v * Math.sin(angle));
    const toRed = 1.402 * (u * Math.sin(angle) + v * Math.cos(angle));
    const clip = (value: number): number => Math.min(Math.max(value, 0), 1);
    return [clip(luma + toRed), clip(luma - lumaOf(toRed, 0, toBlue) / 0.587), clip(luma + toBlue)];
  }
}

/** The luma of a colour, by the weights of BT.601. */
export function lumaOf(red: number, green: number, blue: number): number {
  return 0.299 * red + 0.587 * green + 0.114 * blue;
}

/** The sensor's driver. It reaches the chip through registers alone. */
export function probeSensor(client: I2cClient): Subdevice | undefined {
  if (client.read(REGISTERS.chipId) !== CHIP_ID) return undefined;
  const controls = new Controls();
  const into = (register: number) => (value: number | boolean) => client.write(register, Number(value));
  const slider = { min: 0, max: 255, default: NEUTRAL, flags: abi.V4L2_CTRL_FLAG_SLIDER };

  controls.integer({ ...slider, id: abi.V4L2_CID_BRIGHTNESS, name: "Brightness", apply: into(REGISTERS.brightness) });
  controls.integer({ ...slider, id: abi.V4L2_CID_CONTRAST, name: "Contrast", apply: into(REGISTERS.contrast) });
  controls.integer({ ...slider, id: abi.V4L2_CID_SATURATION, name: "Saturation", apply: into(REGISTERS.saturation) });
  const degrees = { ...slider, min: -180, max: 180, default: 0 };
  controls.integer({ ...degrees, id: abi.V4L2_CID_HUE, name: "Hue", apply: into(REGISTERS.hue) });
  controls.boolean({ id: abi.V4L2_CID_HFLIP, name: "Horizontal Flip", apply: into(REGISTERS.mirror) });
  controls.boolean({ id: abi.V4L2_CID_VFLIP, name: "Vertical Flip", apply: into(REGISTERS.flip) });
  controls.menu({
    id: abi.V4L2_CID_TEST_PATTERN,
    name: "Test Pattern",
    items: PATTERNS,
    apply: into(REGISTERS.pattern),
  });

  const mode = controls.menu({
    id: abi.V4L2_CID_EXPOSURE_AUTO,
    name: "Auto Exposure",
    items: [undefined, "Manual Mode", undefined, "Aperture Priority Mode"],
    default: abi.V4L2_EXPOSURE_APERTURE_PRIORITY,
  });
  const exposure = controls.integer({
    id: abi.V4L2_CID_EXPOSURE_ABSOLUTE,
    name: "Exposure Time, Absolute",
    min: 1,
    max: 1000,
    default: RIGHT_EXPOSURE,
  });
  controls.autoCluster(mode, {
    manual: abi.V4L2_EXPOSURE_MANUAL,
    governed: [exposure],
    apply: () =>
      client.write(REGISTERS.exposure, mode.value === abi.V4L2_EXPOSURE_MANUAL ? exposure.value : RIGHT_EXPOSURE),
  });

  return new Subdevice({
    name: "virtual sensor",
    controls,
    core: { init: () => controls.applyAll() },
    video: { setStream: into(REGISTERS.streaming) },
  });
}
