// What the scaler, the encoder and the decoder share.

import { EBUSY, ErrnoError } from "../../../ffi/errno.ts";
import type { Colorimetry, Format, Picture } from "../../../image/format.ts";
import { describeFormat, pictureOf } from "../../../image/layout.ts";
import { rawFormat } from "../../../image/raw_formats.ts";
import type { Context } from "../../../m2m/mod.ts";
import type { VideoBuffer } from "../../../vb2/mod.ts";
import { DriverDevice, type OpenFile } from "../../device.ts";
import type { FormatOffer, SizeRange } from "../../formats.ts";
import { type Mem2MemDriver, registerMem2Mem } from "../../mem2mem.ts";
import type { Port, WantedFormat } from "../../port.ts";
import type { Timers } from "../../timers.ts";
import { busInfoFor, decimal, flag, parseQuery, type QueryOption, type QueryValues } from "../query.ts";

const COMMON_OPTIONS = { multiplanar: flag(false), delay: decimal(0, 600_000, 0) };

/** A device's own options, and those that all three take. */
export type Options<Table> = QueryValues<Table> & { multiplanar: boolean; delay: number; requests?: boolean };

/** Makes the `register` function of a device that has one mem2mem node. `table` has the device's own options. */
export function mem2memDevice<Table extends Record<string, QueryOption<unknown>>>(
  kind: "scaler" | "encoder" | "decoder",
  table: Table,
  open: (file: OpenFile, options: Options<Table>) => Mem2MemDriver,
): (path: string) => void {
  return (path) => {
    const options = parseQuery(path, { ...COMMON_OPTIONS, ...table }) as Options<Table>;
    const { multiplanar, requests } = options;
    const card = `Virtual ${kind[0]!.toUpperCase()}${kind.slice(1)}`;
    const device = new DriverDevice({ driver: `virtual-${kind}`, card, busInfo: busInfoFor(path), requests });
    const codec = kind === "scaler" ? undefined : kind;
    registerMem2Mem(device, { name: path, multiplanar, codec, open: (file) => open(file, options) });
  };
}

/** Does `job` at once or, like hardware, `delay` ms after it starts. Until then it can be aborted. */
export function timedJob(
  timers: Timers,
  delay: number,
  job: (context: Context) => void,
): Pick<Mem2MemDriver, "run" | "abort"> {
  if (delay === 0) return { run: job };
  let cancel: (() => void) | undefined;
  return {
    run(context) {
      cancel = timers.after(delay, () => job(context));
    },
    abort(context) {
      cancel?.();
      context.finishJob();
    },
  };
}

/** The longest side of a picture. */
export const MAX_SIDE = 8192;

const SINGLE_PLANE = ["YUYV", "UYVY", "NV12", "NV21", "YU12", "RGB3", "BGR3", "RGBP", "AB24", "GREY"];
const SEVERAL_PLANES = ["NM12", "YM12"];

/** Every size whose sides are multiples of `step`. */
function sizesBy(step: number): SizeRange {
  const square = (side: number) => ({ width: side, height: side });
  return { min: square(step), max: square(MAX_SIDE), step: square(step) };
}

/** The raw formats. Those that share chroma between pixels have even sides. */
export function rawOffers(multiplanar: boolean, alignment = 1): FormatOffer[] {
  return [...SINGLE_PLANE, ...multiplanar ? SEVERAL_PLANES : []].map((fourcc) => (
    { fourcc, sizes: sizesBy(Math.max(alignment, rawFormat(fourcc)!.model === "yuv" ? 2 : 1)) }
  ));
}

export function roundUp(value: number, step: number): number {
  return Math.ceil(value / step) * step;
}

/** Grants a wider stride, so that another device's padded buffers can be imported as they are. */
export function withWantedStride(format: Format, { stride = 0 }: WantedFormat): Format {
  const usable = stride > format.memoryPlanes[0]!.stride && stride <= 4 * MAX_SIDE;
  return usable ? describeFormat({ ...format, stride: roundUp(stride, 2) }) : format;
}

/** A source buffer's picture, which starts at each plane's data offset. Throws `RangeError` if too little is left. */
export function sourcePicture(port: Port, source: VideoBuffer): Picture {
  if (source.planes.every(({ dataOffset }) => dataOffset === 0)) return port.picture(source);
  return pictureOf(source.planes.map(({ data, dataOffset }) => data.subarray(dataOffset)), port.format);
}

/** Marks a destination as holding one whole raw picture. */
export function markFilled({ format }: Port, destination: VideoBuffer): void {
  const planes = format.memoryPlanes;
  for (let i = 0; i < planes.length; i++) destination.planes[i]!.bytesUsed = planes[i]!.size;
}

/** Runs image code on an application's data. Bad data fails the frame, and is no mistake of the driver's. */
export function outcomeOf(work: () => void): "done" | "error" {
  try {
    work();
    return "done";
  } catch (error) {
    if (error instanceof RangeError) return "error";
    throw error;
  }
}

/** JPEG's colorimetry. With `V4L2_COLORSPACE_JPEG`, the other three fields would have to stay at their defaults. */
export const FULL_SRGB: Partial<Colorimetry> = { colorspace: "srgb", range: "full" };

const MAX_CODED_SIZE = 256 << 20;

/** JPEG under both of its codes. */
export function codedOffers(alignment: number, flags = 0): FormatOffer[] {
  return ["JPEG", "MJPG"].map((fourcc) => ({ fourcc, sizes: sizesBy(alignment), flags, colorimetry: FULL_SRGB }));
}

/** The format with buffers of the size that an application wants, unless that is absurd. */
export function withCodedSize(format: Format, size: number): Format {
  return size > 0 && size <= MAX_CODED_SIZE ? { ...format, memoryPlanes: [{ stride: 0, size }] } : format;
}

/** The coded format determines the raw one, so it cannot change while the raw side has buffers. */
export function refuseWhileBusy(raw: Port): void {
  if (raw.queue.busy) throw new ErrnoError(EBUSY, "Free the buffers of both queues before setting the coded format");
}
