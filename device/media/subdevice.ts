import * as z from "zod/mini";
import { checkIndex, checkOptions, optionsOf } from "../../common/options.ts";
import * as abi from "../../ffi/abi/mod.ts";
import { EINVAL, ENOTTY } from "../../ffi/errno.ts";
import { Controls } from "../controls/controls.ts";
import { type EventOptions, EventStream } from "../events/event_stream.ts";
import { intervalFor } from "../format/frame_rate.ts";
import { fpsOf } from "../format/listing.ts";
import { formatShape } from "../format/negotiation.ts";
import type { Link } from "../link.ts";
import { sendRaw } from "../raw_ioctl.ts";
import { Edid } from "../signal/edid.ts";
import { Selection } from "../signal/selection.ts";
import { Standards } from "../signal/standards.ts";
import { Timings } from "../signal/timings.ts";
import { busCodeName, busCodeNumber } from "./bus_codes.ts";

/** The pictures at a pad. */
export interface PadFormat {
  /** The media bus code, as `media-ctl` prints it, such as `"SRGGB10_1X10"`. */
  readonly code: string;
  /** In pixels. */
  readonly width: number;
  /** In pixels. */
  readonly height: number;
  /** Frames per second, where the driver states them. */
  readonly fps?: number;
}

/** A media bus code that a pad offers. */
export interface OfferedPadFormat {
  /** Its name. */
  readonly code: string;
  /** Its sizes. A single size is a range with equal ends. */
  readonly sizes: readonly { minWidth: number; maxWidth: number; minHeight: number; maxHeight: number }[];
}

const { width, height, fps } = formatShape;
const padFormatSchema = optionsOf<Partial<PadFormat>>({ code: z.string(), width, height, fps });
const MOST_PADS = 64;

/** One part of a media pipeline, such as a sensor or a scaler. */
export class Subdevice {
  /** Its controls. */
  readonly controls: Controls;
  /** A digital receiver's or transmitter's timings. */
  readonly timings: Timings;
  /** An analogue decoder's standards. */
  readonly standards: Standards;
  /** A digital receiver's or transmitter's EDID, by pad. */
  readonly edid: Edid;
  readonly #link: Link;

  /** Sub-devices come from `openSubdevice` and `media.subdevice`. It takes over `link`. @internal */
  constructor(link: Link) {
    const result = link.attempt(abi.VIDIOC_SUBDEV_QUERYCAP, new abi.v4l2_subdev_capability());
    if (result < 0) {
      const error = link.failure(
        abi.VIDIOC_SUBDEV_QUERYCAP,
        result,
        result === -ENOTTY ? "this is no sub-device" : undefined,
      );
      link.close();
      throw error;
    }
    this.#link = link;
    this.controls = new Controls(link);
    this.timings = new Timings(link);
    this.standards = new Standards(link);
    this.edid = new Edid(link, () => 0);
  }

  /** Its node. */
  get path(): string {
    return this.#link.path;
  }

  /** The formats that a pad offers. Those of a source can depend on what its sink is set to. */
  formats(pad: number): OfferedPadFormat[] {
    const link = this.#link;
    const allowance = { left: 4096 };
    const codes = link.enumerate(abi.VIDIOC_SUBDEV_ENUM_MBUS_CODE, () => at(pad, new abi.v4l2_subdev_mbus_code_enum()));
    return [...codes].map(({ code }) => {
      const question = (): abi.v4l2_subdev_frame_size_enum =>
        Object.assign(at(pad, new abi.v4l2_subdev_frame_size_enum()), { code });
      const sizes = [...link.enumerate(abi.VIDIOC_SUBDEV_ENUM_FRAME_SIZE, question, allowance)].map((size) => ({
        minWidth: size.min_width,
        maxWidth: size.max_width,
        minHeight: size.min_height,
        maxHeight: size.max_height,
      }));
      return { code: busCodeName(code), sizes };
    });
  }

  /** The format at a pad. */
  format(pad: number): PadFormat {
    const { code, width, height } = this.#read(pad).format;
    const rate = this.#link.ask(abi.VIDIOC_SUBDEV_G_FRAME_INTERVAL, at(pad, new abi.v4l2_subdev_frame_interval()));
    const fps = rate && fpsOf(rate.interval);
    return { code: busCodeName(code), width, height, ...fps !== undefined && { fps } };
  }

  /**
   * Sets what is named, and returns what was granted: the nearest size and rate, but never another code. Go from the
   * sensor towards the video node, since setting a sink resets the sources behind it.
   */
  setFormat(pad: number, format: Partial<PadFormat>): PadFormat {
    const link = this.#link;
    const wanted = checkOptions(padFormatSchema, format, "setFormat");
    const before = this.#read(pad);
    const { width = before.format.width, height = before.format.height } = wanted;
    const code = wanted.code === undefined ? before.format.code : busCodeNumber(wanted.code);
    const request = new abi.v4l2_subdev_format(before.bytes.slice());
    Object.assign(request.format, { code, width, height });
    // A trial would not do: it runs against the trial formats of the other pads.
    if (link.call(abi.VIDIOC_SUBDEV_S_FMT, request).format.code !== code && wanted.code !== undefined) {
      link.attempt(abi.VIDIOC_SUBDEV_S_FMT, before);
      const offers = this.formats(pad).map((offer) => offer.code).join(", ") || "no others";
      throw link.failure(
        abi.VIDIOC_SUBDEV_S_FMT,
        EINVAL,
        `pad ${pad} does not grant ${wanted.code}. It lists ${offers}`,
      );
    }
    if (wanted.fps !== undefined) {
      const rate = at(pad, new abi.v4l2_subdev_frame_interval());
      Object.assign(rate.interval, intervalFor(wanted.fps));
      link.ask(abi.VIDIOC_SUBDEV_S_FRAME_INTERVAL, rate);
    }
    return this.format(pad);
  }

  /** A pad's crop and compose rectangles. */
  selection(pad: number): Selection {
    const blank = (): abi.v4l2_subdev_selection => at(pad, new abi.v4l2_subdev_selection());
    const requests = { get: abi.VIDIOC_SUBDEV_G_SELECTION, set: abi.VIDIOC_SUBDEV_S_SELECTION };
    return new Selection(this.#link, { ...requests, name: `pad ${checkIndex(pad, "pad")}`, blank });
  }

  /** Its events, as `device.events` gives them. */
  events(options?: EventOptions): EventStream {
    return new EventStream(this.#link, options, () => MOST_PADS);
  }

  /** Sends any request, as `device.ioctl` does. */
  ioctl(request: number, struct?: Uint8Array | abi.Struct): number {
    return sendRaw(this.#link, request, struct);
  }

  /** Closes the node. What was set stays. Repeatable. */
  close(): void {
    this.#link.close();
  }

  /** Closes the node. */
  [Symbol.dispose](): void {
    this.close();
  }

  #read(pad: number): abi.v4l2_subdev_format {
    const answer = this.#link.ask(abi.VIDIOC_SUBDEV_G_FMT, at(pad, new abi.v4l2_subdev_format()));
    if (answer !== undefined) return answer;
    throw this.#link.failure(abi.VIDIOC_SUBDEV_G_FMT, EINVAL, `there is no pad ${pad} with a format`);
  }
}

/** Aims a struct at the active state of a pad. */
function at<Question extends { pad: number; which: number }>(pad: number, question: Question): Question {
  return Object.assign(question, { pad: checkIndex(pad, "pad"), which: abi.V4L2_SUBDEV_FORMAT_ACTIVE });
}
