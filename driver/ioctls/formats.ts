// The ioctls for formats, frame rates and cropping, which a file's ports answer.

import { V4L2_PIX_FMT_PRIV_MAGIC } from "../../ffi/abi/generated/fourccs.ts";
import * as abi from "../../ffi/abi/video.ts";
import { EINVAL } from "../../ffi/errno.ts";
import { colorimetryCodes, resolveColorimetry } from "../../image/colorimetry.ts";
import { fieldCode, fieldName } from "../../image/field.ts";
import type { Format, Rectangle } from "../../image/format.ts";
import { fourccCode, fourccName } from "../../image/fourcc.ts";
import { isCompressed } from "../../image/raw_formats.ts";
import type { OpenFile } from "../device.ts";
import { DESCRIPTIONS, type FormatOffer, intervalsAt, isRange } from "../formats.ts";
import type { Port, WantedFormat } from "../port.ts";
import type { IoctlGroup } from "./table.ts";

const { V4L2_SEL_TGT_CROP: CROP } = abi;

export const FORMAT_IOCTLS: readonly IoctlGroup<OpenFile>[] = [{
  valid: ({ ports }) => ports.length > 0,
  /** Kernel: `v4l_enum_fmt`, `v4l_fill_fmtdesc`. */
  VIDIOC_ENUM_FMT(entry, file) {
    const offer = portOf(file, entry.type)?.offers[entry.index];
    if (offer === undefined) return -EINVAL;
    entry.pixelformat = fourccCode(offer.fourcc);
    entry.flags = (offer.flags ?? 0) | (isCompressed(offer.fourcc) ? abi.V4L2_FMT_FLAG_COMPRESSED : 0);
    return abi.writeString(entry.description, offer.description ?? DESCRIPTIONS[offer.fourcc] ?? offer.fourcc);
  },
  VIDIOC_G_FMT: formatIoctl((port) => port.format),
  VIDIOC_TRY_FMT: formatIoctl((port, wanted) => port.tryFormat(wanted)),
  VIDIOC_S_FMT: formatIoctl((port, wanted) => port.setFormat(wanted)),
}, {
  valid: ({ ports }) => ports.some((port) => !port.options.metadata),
  VIDIOC_ENUM_FRAMESIZES(entry, file) {
    const sizes = findOffer(file, entry.pixel_format)?.sizes ?? [];
    if (entry.index >= (isRange(sizes) ? 1 : sizes.length)) return -EINVAL;
    if (isRange(sizes)) {
      const { min, max, step = { width: 1, height: 1 } } = sizes;
      entry.type = step.width * step.height === 1 ? abi.V4L2_FRMSIZE_TYPE_CONTINUOUS : abi.V4L2_FRMSIZE_TYPE_STEPWISE;
      Object.assign(entry.stepwise, { min_width: min.width, max_width: max.width, step_width: step.width });
      Object.assign(entry.stepwise, { min_height: min.height, max_height: max.height, step_height: step.height });
    } else {
      const { width, height } = sizes[entry.index]!;
      entry.type = abi.V4L2_FRMSIZE_TYPE_DISCRETE;
      Object.assign(entry.discrete, { width, height });
    }
    return 0;
  },
}, {
  valid: ({ ports }) => ports.some((port) => port.interval !== undefined),
  VIDIOC_ENUM_FRAMEINTERVALS(entry, file) {
    const offer = findOffer(file, entry.pixel_format);
    const intervals = (offer && intervalsAt(offer, entry)) ?? [];
    if (entry.index >= ("min" in intervals ? 1 : intervals.length)) return -EINVAL;
    if ("min" in intervals) {
      entry.type = intervals.step ? abi.V4L2_FRMIVAL_TYPE_STEPWISE : abi.V4L2_FRMIVAL_TYPE_CONTINUOUS;
      Object.assign(entry.stepwise.min, intervals.min);
      Object.assign(entry.stepwise.max, intervals.max);
      Object.assign(entry.stepwise.step, intervals.step ?? { numerator: 1, denominator: 1 });
    } else {
      entry.type = abi.V4L2_FRMIVAL_TYPE_DISCRETE;
      Object.assign(entry.discrete, intervals[entry.index]);
    }
    return 0;
  },
  VIDIOC_G_PARM: (struct, file) => writeParameters(struct, portOf(file, struct.type)),
  /** Kernel: `v4l_s_parm`. */
  VIDIOC_S_PARM(struct, file) {
    const port = portOf(file, struct.type);
    const { numerator, denominator } = struct.parm.capture.timeperframe;
    port?.setRate(numerator > 0 && denominator > 0 ? denominator / numerator : undefined);
    return writeParameters(struct, port);
  },
}, {
  valid: ({ ports }) => ports.some((port) => port.selection),
  VIDIOC_G_SELECTION: ({ type, target, r }, file) => getSelection(selectionPort(file, type), target, r),
  /** Kernel: `v4l_g_crop`. */
  VIDIOC_G_CROP({ type, c }, file) {
    const port = selectionPort(file, type);
    return getSelection(port, cropTarget(port, CROP), c);
  },
  /** Kernel: `v4l_cropcap`. */
  VIDIOC_CROPCAP({ type, bounds, defrect, pixelaspect }, file) {
    const port = selectionPort(file, type);
    const { width, height } = port?.format.pixelAspect ?? { width: 1, height: 1 };
    Object.assign(pixelaspect, { numerator: height, denominator: width });
    return getSelection(port, cropTarget(port, abi.V4L2_SEL_TGT_CROP_BOUNDS), bounds)
      || getSelection(port, cropTarget(port, abi.V4L2_SEL_TGT_CROP_DEFAULT), defrect);
  },
}, {
  valid: ({ ports }) => ports.some(({ options }) => options.selection?.set),
  VIDIOC_S_SELECTION: ({ type, target, r, flags }, file) => setSelection(selectionPort(file, type), target, r, flags),
  /** Kernel: `v4l_s_crop`. */
  VIDIOC_S_CROP({ type, c }, file) {
    const port = selectionPort(file, type);
    return setSelection(port, cropTarget(port, CROP), c, 0);
  },
}];

function portOf({ ports }: OpenFile, type: number): Port | undefined {
  return ports.find((port) => port.type === type);
}

/** The ioctls for sizes and rates name no buffer type, so the first port that has the format answers. */
function findOffer({ ports }: OpenFile, code: number): FormatOffer | undefined {
  return ports.flatMap((port) => port.offers).find(({ fourcc }) => fourccCode(fourcc) === code);
}

/** Kernel: `v4l_g_fmt`, `v4l_try_fmt`, `v4l_s_fmt`. */
function formatIoctl(choose: (port: Port, wanted: WantedFormat) => Format) {
  return (struct: abi.v4l2_format, file: OpenFile): number | void => {
    const port = portOf(file, struct.type);
    return port === undefined ? -EINVAL : writeFormat(struct, port, choose(port, readFormat(struct, port)));
  };
}

/** Kernel: `v4l_sanitize_format`. */
function readFormat({ fmt }: abi.v4l2_format, { options }: Port): WantedFormat {
  if (options.metadata) return { fourcc: fourccName(fmt.meta.dataformat), width: 1, height: 1 };
  const pix = options.multiplanar ? fmt.pix_mp : fmt.pix;
  const { bytesperline, sizeimage } = options.multiplanar ? fmt.pix_mp.plane_fmt[0]! : fmt.pix;
  // An application that does not set the magic number predates the fields after it, and may have left garbage there.
  if (!options.multiplanar && fmt.pix.priv !== V4L2_PIX_FMT_PRIV_MAGIC) {
    Object.assign(pix, { ycbcr_enc: 0, quantization: 0, xfer_func: 0 });
  }
  const fourcc = fourccName(pix.pixelformat);
  const named = pix.colorspace !== abi.V4L2_COLORSPACE_DEFAULT && pix.colorspace <= abi.V4L2_COLORSPACE_DCI_P3;
  const colorimetry = named ? resolveColorimetry(pix, fourcc) : undefined;
  const { width, height, field } = pix;
  return { fourcc, width, height, stride: bytesperline, size: sizeimage, colorimetry, field: fieldName(field) };
}

function writeFormat({ fmt }: abi.v4l2_format, { options }: Port, format: Format): void {
  const { width, height, memoryPlanes } = format;
  const pixelformat = fourccCode(format.fourcc);
  const planes = memoryPlanes.map(({ stride, size }) => ({ bytesperline: stride, sizeimage: size }));
  const field = fieldCode(format.field ?? "none");
  const common = { width, height, pixelformat, field, ...colorimetryCodes(format.colorimetry) };
  fmt.clear();
  if (options.metadata) {
    Object.assign(fmt.meta, { dataformat: pixelformat, buffersize: planes[0]!.sizeimage });
  } else if (options.multiplanar) {
    Object.assign(fmt.pix_mp, common, { num_planes: planes.length });
    planes.forEach((plane, index) => Object.assign(fmt.pix_mp.plane_fmt[index]!, plane));
  } else {
    Object.assign(fmt.pix, common, planes[0], { priv: V4L2_PIX_FMT_PRIV_MAGIC });
  }
}

/** `v4l2_captureparm` and `v4l2_outputparm` have the same layout. Kernel: `v4l_g_parm`. */
function writeParameters({ parm }: abi.v4l2_streamparm, port: Port | undefined): number {
  if (port?.interval === undefined) return -EINVAL;
  const { io } = port.queue;
  parm.clear().capture.capability = abi.V4L2_CAP_TIMEPERFRAME;
  Object.assign(parm.capture.timeperframe, port.interval);
  parm.capture.readbuffers = io.has("read") || io.has("write") ? 2 : 0;
  return 0;
}

/** A selection may name the single-planar or the multi-planar type, whichever the port has. */
function selectionPort({ ports }: OpenFile, type: number): Port | undefined {
  const capture = type === abi.V4L2_BUF_TYPE_VIDEO_CAPTURE || type === abi.V4L2_BUF_TYPE_VIDEO_CAPTURE_MPLANE;
  const output = type === abi.V4L2_BUF_TYPE_VIDEO_OUTPUT || type === abi.V4L2_BUF_TYPE_VIDEO_OUTPUT_MPLANE;
  return ports.find((port) => port.output ? output : capture);
}

/** On an output, the old crop ioctls mean composing. */
function cropTarget(port: Port | undefined, target: number): number {
  return target + (port?.output ? abi.V4L2_SEL_TGT_COMPOSE : 0);
}

function getSelection(port: Port | undefined, target: number, struct: abi.v4l2_rect): number {
  return writeRectangle(struct, port?.selection?.get(target));
}

function setSelection(port: Port | undefined, target: number, struct: abi.v4l2_rect, flags: number): number {
  const { left, top, width, height } = struct;
  return writeRectangle(struct, port?.options.selection?.set?.(target, { left, top, width, height }, flags));
}

function writeRectangle(struct: abi.v4l2_rect, rectangle: Rectangle | undefined): number {
  if (rectangle === undefined) return -EINVAL;
  const { left, top, width, height } = rectangle;
  Object.assign(struct, { left, top, width, height });
  return 0;
}
