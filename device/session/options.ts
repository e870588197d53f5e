import { abortSignal, duration, optionsOf } from "../../common/options.ts";
import * as is from "../../common/schema.ts";
import type { ControlInput } from "../controls/info.ts";
import { formatShape } from "../format/negotiation.ts";
import { type InputFormat, inputShape } from "../output/options.ts";
import { bufferShape } from "../queue/queue.ts";

/** The frames to get from a device. */
export interface ResultFormat {
  /** A fourcc or a usual spelling of one. It is never substituted. */
  readonly format?: string;
  /** In pixels; the device grants the nearest. Default: that of the input. */
  readonly width?: number;
  /** In pixels; the device grants the nearest. Default: that of the input. */
  readonly height?: number;
  /** Bytes in each buffer of a compressed format. Default: the driver's choice. */
  readonly bufferSize?: number;
}

/** What every kind of session takes. */
export interface SessionOptions {
  /** What goes in. Whatever is left out follows the frames that come, also when they change in mid-stream. */
  readonly from?: InputFormat;
  /** What comes out. */
  readonly to?: ResultFormat;
  /** Frames per second, for an encoder's rate control and for stamping plain arrays. Default: the frames', or 30. */
  readonly fps?: number;
  /** Controls to set before the first frame, such as `{ video_bitrate: 4_000_000 }`. */
  readonly controls?: Readonly<Record<string, ControlInput>>;
  /** Buffers on each side, beyond those that the codec keeps for itself. Default: 4. */
  readonly buffers?: number;
  /**
   * The memory that inputs are copied into. Default: none for frames that can go by DMABUF, and else `"mmap"`. On arm64,
   * a USB camera's frames go by DMABUF only with `"dmabuf"`, since the device may miss what is in the CPU's cache.
   */
  readonly memory?: "mmap" | "userptr" | "dmabuf";
  /** Milliseconds that the device may stall before `ETIMEDOUT`; 0 for no limit. Default: 5,000. A source may take any time. */
  readonly timeout?: number;
  /** Closes the session, and fails its loop with the signal's reason. */
  readonly signal?: AbortSignal;
  /** Whether a frame's views turn empty on release, which is the default. `false` reuses one view per buffer. */
  readonly revoke?: boolean;
}

/** How to encode. */
export interface EncoderOptions extends SessionOptions {
  /** Whether every key frame comes with the stream's headers, so that a viewer can join at any of them. */
  readonly repeatHeaders?: boolean;
}

/** How to decode. */
export interface DecoderOptions extends SessionOptions {
  /** What comes out. The stream decides the size. Default: the decoder's own choice for the stream. */
  readonly to?: Pick<ResultFormat, "format">;
}

const { format, width, height, bufferSize } = inputShape;

const sessionShape: Record<keyof SessionOptions, is.Schema> = {
  from: optionsOf<InputFormat>(inputShape),
  to: optionsOf<ResultFormat>({ format, width, height, bufferSize }),
  fps: formatShape.fps,
  controls: is.recordOf(is.anything),
  buffers: bufferShape.buffers,
  memory: is.oneOf(["mmap", "userptr", "dmabuf"]),
  timeout: duration,
  signal: abortSignal,
  revoke: is.boolean,
};

export const converterSchema: is.Schema<SessionOptions> = optionsOf<SessionOptions>(sessionShape);

export const encoderSchema: is.Schema<EncoderOptions> = optionsOf<EncoderOptions>({
  ...sessionShape,
  repeatHeaders: is.boolean,
});

export const decoderSchema: is.Schema<DecoderOptions> = optionsOf<DecoderOptions>({
  ...sessionShape,
  to: optionsOf<Pick<ResultFormat, "format">>({ format }),
});
