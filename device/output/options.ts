import { abortSignal, duration, optionsOf } from "../../common/options.ts";
import * as is from "../../common/schema.ts";
import type { Colorimetry, Field } from "../../image/format.ts";
import { formatShape } from "../format/negotiation.ts";
import { type BufferOptions, bufferShape, queueShape } from "../queue/queue.ts";

/** The pictures that you give to a device. */
export interface InputFormat {
  /** A fourcc or a usual spelling of one. It is never substituted. */
  readonly format?: string;
  /** In pixels. Where the driver rounds it, the library adds the padding. */
  readonly width?: number;
  /** In pixels. Where the driver rounds it, the library adds the padding. */
  readonly height?: number;
  /** The field order of interlaced video. With `"alternate"`, `height` is that of one field, and the top one is first. */
  readonly field?: Field;
  /**
   * How the values map to colours, whatever the pictures say. V4L2's defaults fill in the rest. Pictures are converted
   * if the device grants another range or encoding.
   */
  readonly colorimetry?: Partial<Colorimetry>;
  /** Bytes in each buffer of a compressed format. Default: the driver's choice; a decoder's buffers grow as needed. */
  readonly bufferSize?: number;
}

/** The checks for `InputFormat`. */
export const inputShape: Record<keyof InputFormat, is.Schema> = {
  format: formatShape.format,
  width: formatShape.width,
  height: formatShape.height,
  field: formatShape.field,
  colorimetry: optionsOf<Colorimetry>({
    colorspace: is.string,
    encoding: is.string,
    range: is.string,
    transfer: is.string,
    hueSteps: is.oneOf([180, 256]),
  }),
  bufferSize: queueShape.bufferSize,
};

/** How to send frames to a device. What is left out of the format stays as the device has it. */
export interface OutputOptions extends InputFormat, BufferOptions {
  /** Frames per second. Given this, the stream holds each frame back until it is due. Fields go at twice the rate. */
  readonly fps?: number;
  /** Milliseconds that a call waits for the device before it fails with `ETIMEDOUT`; 0 for no limit. Default: 5,000. */
  readonly timeout?: number;
  /** Closes the stream, and fails its calls with the signal's reason. */
  readonly signal?: AbortSignal;
}

export const outputSchema: is.Schema<OutputOptions> = optionsOf<OutputOptions>({
  ...inputShape,
  ...bufferShape,
  fps: formatShape.fps,
  timeout: duration,
  signal: abortSignal,
});
