import { checkIndex, checkOptions, optionsOf } from "../../common/options.ts";
import * as is from "../../common/schema.ts";
import * as abi from "../../ffi/abi/core.ts";
import { EINVAL, ENOTTY } from "../../ffi/errno.ts";
import { fieldCode } from "../../image/field.ts";
import { OpenNode } from "../closable.ts";
import { Controls } from "../controls/controls.ts";
import { type DeviceFile, endOnFailure } from "../device_file.ts";
import { Settings } from "../discovery/settings.ts";
import { type EventOptions, EventStream } from "../events/event_stream.ts";
import { formatShape } from "../format/negotiation.ts";
import { Edid } from "../signal/edid.ts";
import { Selection } from "../signal/selection.ts";
import { Standards } from "../signal/standards.ts";
import { Timings } from "../signal/timings.ts";
import { collect, resolved, type Task } from "../tasks.ts";
import {
  atPad,
  busCodeName,
  busCodeNumber,
  listBusCodes,
  type PadFormat,
  readBusFormat,
  readPadFormat,
  requestPadRate,
  writeBusFormat,
} from "./pads.ts";

/** A media bus code that a pad offers. */
export interface OfferedPadFormat {
  /** Its name. */
  readonly code: string;
  /** Its sizes. A single size is a range with equal ends. */
  readonly sizes: readonly { minWidth: number; maxWidth: number; minHeight: number; maxHeight: number }[];
}

const { width, height, field, fps } = formatShape;
const padFormatSchema = optionsOf<Partial<PadFormat>>({ code: is.string, width, height, field, fps });
const MOST_PADS = 64;

/** One part of a media pipeline, such as a sensor or a scaler. What was set on it stays when it is closed. */
export class Subdevice extends OpenNode {
  /** Its controls. */
  readonly controls: Controls;
  /** A digital receiver's or transmitter's timings. */
  readonly timings: Timings;
  /** An analogue decoder's standards. */
  readonly standards: Standards;
  /** A digital receiver's or transmitter's EDID, by pad. */
  readonly edid: Edid;
  readonly #file: DeviceFile;

  private constructor(file: DeviceFile) {
    super(file);
    const receiver = { tasks: file.tasks, settings: new Settings(), open: (): Task<DeviceFile> => resolved(file) };
    this.#file = file;
    this.controls = new Controls(file);
    this.timings = new Timings(receiver);
    this.standards = new Standards(receiver);
    this.edid = new Edid(receiver);
  }

  /** Takes over `file`, and closes it if it is no sub-device. @internal */
  static *adopt(file: DeviceFile): Task<Subdevice> {
    const other = { [ENOTTY]: "this is no sub-device" };
    yield* endOnFailure(file, file.call(abi.VIDIOC_SUBDEV_QUERYCAP, new abi.v4l2_subdev_capability(), other));
    return new Subdevice(file);
  }

  /** Its node. */
  get path(): string {
    return this.#file.path;
  }

  /** The formats that a pad offers. Those of a source can depend on what its sink is set to. */
  formats(pad: number): OfferedPadFormat[] {
    return this.#file.tasks.run(this.#formats(pad));
  }

  /** Like `formats`, off the event loop. */
  formatsAsync(pad: number): Promise<OfferedPadFormat[]> {
    return this.#file.tasks.start(this.#formats(pad));
  }

  /** The format at a pad. */
  format(pad: number): PadFormat {
    return this.#file.tasks.run(readPadFormat(this.#file, pad));
  }

  /** Like `format`, off the event loop. */
  formatAsync(pad: number): Promise<PadFormat> {
    return this.#file.tasks.start(readPadFormat(this.#file, pad));
  }

  /**
   * Sets what is named, and returns what was granted: the nearest size and rate, but never another code. Go from the
   * sensor towards the video node, since setting a sink resets the sources behind it.
   */
  setFormat(pad: number, format: Partial<PadFormat>): PadFormat {
    return this.#file.tasks.run(this.#setFormat(pad, format));
  }

  /** Like `setFormat`, off the event loop. */
  setFormatAsync(pad: number, format: Partial<PadFormat>): Promise<PadFormat> {
    return this.#file.tasks.start(this.#setFormat(pad, format));
  }

  /** A pad's crop and compose rectangles. */
  selection(pad: number): Selection {
    const blank = (): abi.v4l2_subdev_selection => atPad(pad, new abi.v4l2_subdev_selection());
    const place = { get: abi.VIDIOC_SUBDEV_G_SELECTION, set: abi.VIDIOC_SUBDEV_S_SELECTION, blank };
    return new Selection(this.#file, { ...place, name: `pad ${checkIndex(pad, "pad")}` });
  }

  /** Its events, as `device.events` gives them. */
  events(options?: EventOptions): EventStream {
    return this.#file.tasks.run(EventStream.open(this.#file, options, MOST_PADS));
  }

  /** Like `events`, off the event loop. */
  eventsAsync(options?: EventOptions): Promise<EventStream> {
    return this.#file.tasks.start(EventStream.open(this.#file, options, MOST_PADS), options?.signal);
  }

  *#formats(pad: number): Task<OfferedPadFormat[]> {
    const file = this.#file;
    const budget = { left: 4096 };
    return yield* collect(yield* listBusCodes(file, pad), function*(code) {
      const limits = { question: atPad(pad, { code }), budget };
      const entries = yield* file.enumerate(abi.VIDIOC_SUBDEV_ENUM_FRAME_SIZE, abi.v4l2_subdev_frame_size_enum, limits);
      const sizes = entries.map((size) => ({
        minWidth: size.min_width,
        maxWidth: size.max_width,
        minHeight: size.min_height,
        maxHeight: size.max_height,
      }));
      return { code: busCodeName(code), sizes };
    });
  }

  *#setFormat(pad: number, format: Partial<PadFormat>): Task<PadFormat> {
    const file = this.#file;
    const wanted = checkOptions(padFormatSchema, format, "setFormat");
    const before = yield* readBusFormat(file, pad);
    const { width = before.width, height = before.height } = wanted;
    const code = wanted.code === undefined ? before.code : busCodeNumber(wanted.code);
    const field = wanted.field === undefined ? before.field : fieldCode(wanted.field);
    // A trial would not do: it runs against the trial formats of the other pads.
    const granted = yield* writeBusFormat(file, pad, before, { code, width, height, field });
    if (granted.code !== code && wanted.code !== undefined) {
      yield* writeBusFormat(file, pad, before);
      const codes = yield* listBusCodes(file, pad);
      const others = codes.filter((other) => other !== code).map(busCodeName).join(", ") || "no others";
      const proviso = codes.includes(code) ? " with the other pads as they are" : "";
      const explanation = `pad ${pad} does not grant ${wanted.code}${proviso}. It lists ${others}`;
      throw file.failure(abi.VIDIOC_SUBDEV_S_FMT, EINVAL, explanation);
    }
    if (wanted.fps !== undefined) yield* requestPadRate(file, pad, wanted.fps);
    return yield* readPadFormat(file, pad);
  }
}
