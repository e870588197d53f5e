// What the camera shows. The live scene is here, and replay.ts has the scenes that come from files.

import { V4L2_CID_JPEG_COMPRESSION_QUALITY, V4L2_CTRL_FLAG_SLIDER } from "../../../ffi/abi/core.ts";
import type { Field, Picture } from "../../../image/format.ts";
import { encodeJpeg } from "../../../image/jpeg.ts";
import { describeFormat, formatSize, pictureOf } from "../../../image/layout.ts";
import type { VideoBuffer } from "../../../vb2/mod.ts";
import type { Control } from "../../controls/control.ts";
import type { DriverDevice } from "../../device.ts";
import type { FormatOffer } from "../../formats.ts";
import type { Port } from "../../port.ts";
import { I2cBus } from "../../subdevice.ts";
import { probeSensor, REGISTERS, SensorChip } from "./sensor.ts";
import { Canvas, drawPattern } from "./test_card.ts";

/** A source of the camera's frames. */
export interface Scene {
  readonly formats: readonly FormatOffer[];
  /** Puts the frame that `buffer.sequence` names into the buffer. */
  fill(buffer: VideoBuffer, port: Port): void;
  /** Frees what only streaming needs. */
  stop?(): void;
  close?(): void;
}

const RATES = [240, 120, 60, 59.94, 50, 30, 29.97, 25, 24, 20, 15, 10, 7.5, 5, 1];
const SENSOR_ADDRESSES = [0x10, 0x36];

/** The test card, seen through a sensor on an I2C bus. */
export class LiveScene implements Scene {
  readonly formats: readonly FormatOffer[];
  readonly #chip = new SensorChip();
  readonly #quality: Control<number>;
  readonly #draws: boolean;
  #canvas: Canvas | undefined;
  /** For MJPG, the raw picture that is drawn and then compressed. */
  #sketch: Picture | undefined;
  /** With drawing off, the JPEG that every frame repeats. */
  #still: Uint8Array | undefined;

  constructor(device: DriverDevice, options: { draw: boolean; multiplanar: boolean; fps?: number; field: Field }) {
    const rates = options.fps === undefined ? RATES : [options.fps];
    const offer = (fourcc: string, across: number, down: number): FormatOffer => ({
      fourcc,
      rates,
      fields: fourcc === "MJPG" ? undefined : [options.field],
      sizes: {
        min: { width: 16, height: 16 },
        max: { width: 7680, height: 4320 },
        step: { width: across, height: down },
      },
    });
    this.formats = [
      offer("YUYV", 2, 1),
      offer("NV12", 2, 2),
      ...options.multiplanar ? [offer("NM12", 2, 2)] : [],
      offer("RGB3", 1, 1),
      offer("GREY", 1, 1),
      offer("MJPG", 1, 1),
    ];
    this.#draws = options.draw;
    this.#quality = device.controls.integer({
      id: V4L2_CID_JPEG_COMPRESSION_QUALITY,
      name: "Compression Quality",
      flags: V4L2_CTRL_FLAG_SLIDER,
      min: 1,
      max: 100,
      default: 80,
    });
    const bus = new I2cBus();
    bus.attach(0x36, this.#chip);
    device.subdevices.probeI2c(bus, SENSOR_ADDRESSES, probeSensor).operations.core?.init?.();
  }

  fill(buffer: VideoBuffer, port: Port): void {
    if (port.format.fourcc === "MJPG") this.#compress(buffer, port);
    else if (this.#draws) this.#draw(port.picture(buffer), buffer.sequence);
  }

  stop(): void {
    this.#canvas = this.#sketch = this.#still = undefined;
  }

  #draw(picture: Picture, frame: number): void {
    if (this.#canvas?.format !== picture.format) this.#canvas = new Canvas(picture.format, this.#chip);
    this.#canvas.begin(picture);
    drawPattern(this.#canvas, this.#chip.read(REGISTERS.pattern), frame);
  }

  #compress({ planes: [plane], sequence }: VideoBuffer, { format: { width, height, colorimetry } }: Port): void {
    if (this.#still !== undefined) {
      plane.data.set(this.#still);
      plane.bytesUsed = this.#still.length;
      return;
    }
    if (this.#sketch === undefined) {
      const format = describeFormat({ fourcc: "YUYV", width, height, colorimetry });
      this.#sketch = pictureOf(new Uint8Array(formatSize(format)), format);
    }
    this.#draw(this.#sketch, sequence);
    const jpeg = encodeJpeg(this.#sketch, { quality: this.#quality.value, into: plane.data });
    plane.bytesUsed = jpeg.length;
    if (!this.#draws) this.#still = jpeg.slice();
  }
}
