// Sub-devices, and the I2C bus on which most of them sit. Kernel: v4l2-subdev.c and v4l2-i2c.c.

import type { Fraction } from "../common/fraction.ts";
import { EBUSY, ENODEV, ENXIO, ErrnoError } from "../ffi/errno.ts";
import type { Format } from "../image/format.ts";
import type { Controls } from "./controls/controls.ts";

/**
 * What a sub-device can do, by category. Every part is optional, so a bridge calls one with optional chaining:
 * `subdevice.operations.video?.setStream?.(true)`. An operation refuses by throwing `ErrnoError`.
 * Kernel: `struct v4l2_subdev_ops`, `v4l2_subdev_call`.
 */
export interface SubdeviceOperations {
  /** For any chip. `command` is for operations that fit no category. */
  readonly core?: {
    init?(): void;
    reset?(): void;
    setPower?(on: boolean): void;
    logStatus?(): void;
    command?(name: string, argument?: unknown): unknown;
  };
  /** For the video path. `inputStatus` gives `V4L2_IN_ST_*` bits. */
  readonly video?: {
    setStream?(on: boolean): void;
    setRouting?(input: number, output: number): void;
    setStandard?(standard: bigint): void;
    inputStatus?(): number;
  };
  /** For the pads, where pictures enter and leave a chip. The format includes the field order. */
  readonly pad?: { setFormat?(pad: number, format: Format): void; setInterval?(pad: number, interval: Fraction): void };
  /** For image sensors. `skipFrames` tells how many frames are bad after a start. */
  readonly sensor?: { skipFrames?(): number };
  /** For the audio path. */
  readonly audio?: { setStream?(on: boolean): void; setRouting?(input: number, output: number): void };
  /** For tuners. */
  readonly tuner?: { frequency?(): number; setFrequency?(hertz: number): void; standby?(): void };
}

/** The options of a `Subdevice`: its operations, and these. */
export interface SubdeviceOptions extends SubdeviceOperations {
  /** Names the sub-device in messages. */
  readonly name: string;
  /** Controls that the device shows as its own while the sub-device is registered. */
  readonly controls?: Controls;
  /** Called when the sub-device has been unregistered. */
  unregistered?(): void;
}

/** Receives what a sub-device passes to `notify`. */
export type NotificationListener = (subdevice: Subdevice, notification: string, argument?: unknown) => void;

const OPERATIONS: Readonly<Record<keyof SubdeviceOperations, readonly string[]>> = {
  core: ["init", "reset", "setPower", "logStatus", "command"],
  video: ["setStream", "setRouting", "setStandard", "inputStatus"],
  pad: ["setFormat", "setInterval"],
  sensor: ["skipFrames"],
  audio: ["setStream", "setRouting"],
  tuner: ["frequency", "setFrequency", "standby"],
};

/** A part of a device with a driver of its own, such as a sensor or a tuner. Kernel: `struct v4l2_subdev`. */
export class Subdevice {
  /** The sub-device's name. */
  readonly name: string;
  /** The sub-device's operations. */
  readonly operations: SubdeviceOperations;
  /** The bridge driver sets this to call some of its sub-devices and not others. Kernel: `grp_id`. */
  groupId = 0;
  /** @internal */
  readonly options: SubdeviceOptions;
  /** @internal */
  owner: Subdevices | undefined;

  /** Pass the sub-device to `device.subdevices.register` next. Kernel: `v4l2_subdev_init`. */
  constructor(options: SubdeviceOptions) {
    this.name = options.name;
    this.operations = this.options = options;
  }

  /** Calls the device's `notify` option, and returns whether it has one. Kernel: `v4l2_subdev_notify`. */
  notify(notification: string, argument?: unknown): boolean {
    const listener = this.owner?.listener;
    listener?.(this, notification, argument);
    return listener !== undefined;
  }

  /** Removes the sub-device from its device, if it has one. Kernel: `v4l2_device_unregister_subdev`. */
  unregister(): void {
    this.owner?.remove(this);
  }
}

/** A device's sub-devices, in the order of their registration. */
export class Subdevices implements Iterable<Subdevice> {
  /** @internal */
  readonly listener: NotificationListener | undefined;
  readonly #controls: Controls;
  readonly #members = new Map<Subdevice, I2cClient | undefined>();

  /** @internal */
  constructor(controls: Controls, listener: NotificationListener | undefined) {
    this.#controls = controls;
    this.listener = listener;
  }

  /** Adds a sub-device, and its controls to the device's. Kernel: `v4l2_device_register_subdev`. */
  register(subdevice: Subdevice): Subdevice {
    if (subdevice.owner) throw new ErrnoError(EBUSY, `The sub-device ${subdevice.name} is already registered`);
    const { name, options } = subdevice;
    const { mistakes } = this.#controls;
    mistakes.unknownOptions(options, ["name", "controls", "unregistered", ...Object.keys(OPERATIONS)], name);
    for (const [category, known] of Object.entries(OPERATIONS)) {
      mistakes.unknownOptions(options[category as keyof SubdeviceOperations] ?? {}, known, `${category} of ${name}`);
    }
    subdevice.owner = this;
    this.#members.set(subdevice, undefined);
    if (options.controls) this.#controls.include(options.controls);
    return subdevice;
  }

  /**
   * Tries each address at which a chip answers, and registers the first sub-device that `driver` makes. The driver
   * returns `undefined` for a chip that is not its own. Throws `ErrnoError` with `ENODEV` if none is found.
   * Kernel: `v4l2_i2c_new_subdev`, `v4l2_i2c_new_probed_subdev`.
   */
  probeI2c(bus: I2cBus, addresses: readonly number[], driver: (client: I2cClient) => Subdevice | undefined): Subdevice {
    for (const address of addresses.filter((address) => bus.probe(address))) {
      let subdevice: Subdevice | undefined;
      const client = bus.claim(address, () => subdevice?.unregister());
      try {
        const made = driver(client);
        subdevice = made && this.register(made);
      } finally {
        if (subdevice === undefined) client.release();
      }
      if (subdevice === undefined) continue;
      this.#members.set(subdevice, client);
      return subdevice;
    }
    const tried = addresses.map((address) => `0x${address.toString(16)}`).join(", ");
    throw new ErrnoError(ENODEV, `The driver found no chip of its own at the I2C addresses ${tried}`);
  }

  /** Calls each sub-device of a group (0: all of them), and ignores refusals. Kernel: `v4l2_device_call_all`. */
  callAll(call: (operations: SubdeviceOperations) => unknown, groupId = 0): void {
    this.callUntilError((operations) => {
      try {
        call(operations);
      } catch (error) {
        if (!(error instanceof ErrnoError)) throw error;
      }
    }, groupId);
  }

  /** Calls each sub-device of a group (0: all of them), until one throws. Kernel: `v4l2_device_call_until_err`. */
  callUntilError(call: (operations: SubdeviceOperations) => unknown, groupId = 0): void {
    for (const subdevice of this) if (groupId === 0 || subdevice.groupId === groupId) call(subdevice.operations);
  }

  /** Iterates over the sub-devices. Kernel: `v4l2_device_for_each_subdev`. */
  [Symbol.iterator](): Iterator<Subdevice> {
    return this.#members.keys();
  }

  /** @internal */
  remove(subdevice: Subdevice): void {
    this.#members.get(subdevice)?.release();
    this.#members.delete(subdevice);
    subdevice.owner = undefined;
    if (subdevice.options.controls) this.#controls.exclude(subdevice.options.controls);
    subdevice.options.unregistered?.();
  }
}

/** The hardware's side of an I2C address: a set of registers. */
export interface I2cChip {
  /** Answers a read of one register. */
  read(register: number): number;
  /** Takes a write to one register. */
  write(register: number, value: number): void;
}

/** A driver's side of an I2C address. Its methods throw `ENXIO` when no chip answers. Kernel: `struct i2c_client`. */
export interface I2cClient extends I2cChip {
  /** The 7-bit address. */
  readonly address: number;
  /** Gives the address up, for another driver to claim. */
  release(): void;
}

/** An I2C adapter in memory, with chips on one side and their drivers on the other. Kernel: `struct i2c_adapter`. */
export class I2cBus {
  readonly #chips = new Map<number, I2cChip>();
  readonly #claims = new Map<number, () => void>();

  /** Wires a chip to an address from 0x08 to 0x77. */
  attach(address: number, chip: I2cChip): void {
    if (!Number.isInteger(address) || address < 0x08 || address > 0x77) {
      throw new RangeError(`An I2C address must be a whole number from 0x08 to 0x77, not ${address}`);
    }
    if (this.#chips.has(address)) throw new ErrnoError(EBUSY, `A chip already answers at ${hex(address)}`);
    this.#chips.set(address, chip);
  }

  /** Removes a chip, and with it the sub-device that drives it. */
  detach(address: number): void {
    this.#claims.get(address)?.();
    this.#claims.delete(address);
    this.#chips.delete(address);
  }

  /** Whether a chip answers at this address, and no driver has claimed it. */
  probe(address: number): boolean {
    return this.#chips.has(address) && !this.#claims.has(address);
  }

  /** Reserves an address. `onDetach` is called just before its chip is removed. Kernel: `i2c_new_client_device`. */
  claim(address: number, onDetach?: () => void): I2cClient {
    if (this.#claims.has(address)) throw new ErrnoError(EBUSY, `A driver has already claimed ${hex(address)}`);
    const claim = (): void => onDetach?.();
    this.#claims.set(address, claim);
    const chip = (): I2cChip => {
      const found = this.#chips.get(address);
      if (found === undefined) throw new ErrnoError(ENXIO, `No chip answers at ${hex(address)}`);
      return found;
    };
    return {
      address,
      read: (register) => chip().read(register),
      write: (register, value) => chip().write(register, value),
      release: () => {
        if (this.#claims.get(address) === claim) this.#claims.delete(address);
      },
    };
  }
}

function hex(address: number): string {
  return `I2C address 0x${address.toString(16).padStart(2, "0")}`;
}
