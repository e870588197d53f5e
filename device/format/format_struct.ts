// Between `struct v4l2_format`, in its three layouts, and the one `Format` type.

import { aspectOf } from "../../common/fraction.ts";
import type { Size } from "../../common/size.ts";
import { V4L2_PIX_FMT_PRIV_MAGIC } from "../../ffi/abi/generated/fourccs.ts";
import * as abi from "../../ffi/abi/video.ts";
import { colorimetryCodes, completeColorimetry, resolveColorimetry } from "../../image/colorimetry.ts";
import { fieldCode, fieldName, frameHeight } from "../../image/field.ts";
import type { Colorimetry, Field, Format, MemoryPlane, Rectangle } from "../../image/format.ts";
import { fourccCode, fourccName } from "../../image/fourcc.ts";
import type { DeviceFile } from "../device_file.ts";
import { blankSelection, type BufferType } from "../info.ts";
import type { Task } from "../tasks.ts";

/** What to ask a driver for. It chooses whatever is left out. */
export interface FormatProposal {
  readonly fourcc: string;
  readonly width: number;
  readonly height: number;
  readonly field?: Field;
  readonly bufferSize?: number;
  readonly colorimetry?: Partial<Colorimetry>;
  readonly strides?: readonly number[];
}

/** The struct for `VIDIOC_TRY_FMT` or `VIDIOC_S_FMT`. */
export function encodeFormat(type: BufferType, proposal: FormatProposal): abi.v4l2_format {
  const { fourcc, width, height, bufferSize = 0, colorimetry, strides = [0] } = proposal;
  const struct = Object.assign(new abi.v4l2_format(), { type: type.code });
  if (type.layout === "metadata") {
    Object.assign(struct.fmt.meta, { dataformat: fourccCode(fourcc), buffersize: bufferSize });
    return struct;
  }
  const field = fieldCode(proposal.field);
  const colour = colorimetry && colorimetryCodes(completeColorimetry(colorimetry, fourcc));
  const shared = { pixelformat: fourccCode(fourcc), width, height, field, ...colour };
  if (type.layout === "multi") {
    Object.assign(struct.fmt.pix_mp, shared, { num_planes: strides.length });
    struct.fmt.pix_mp.plane_fmt.forEach((plane, index) => plane.bytesperline = strides[index] ?? 0);
    (struct.fmt.pix_mp.plane_fmt[0] as abi.v4l2_plane_pix_format).sizeimage = bufferSize;
  } else {
    const layout = { bytesperline: strides[0], sizeimage: bufferSize, priv: V4L2_PIX_FMT_PRIV_MAGIC };
    Object.assign(struct.fmt.pix, shared, layout);
  }
  return struct;
}

/** A driver's answer, with the whole picture taken as visible. */
export function decodeFormat(type: BufferType, { fmt }: abi.v4l2_format): Format {
  const picture = type.layout === "multi" ? fmt.pix_mp : type.layout === "single" ? fmt.pix : undefined;
  const fourcc = fourccName(picture?.pixelformat ?? fmt.meta.dataformat);
  const { width, height } = picture ?? fmt.meta;
  const field = (picture && fieldName(picture.field)) ?? "none";
  const frame = { width, height: frameHeight({ height, field }) };
  return {
    fourcc,
    width,
    height,
    visible: { left: 0, top: 0, width, height },
    memoryPlanes: memoryPlanesOf(type, fmt),
    colorimetry: picture ? resolveColorimetry(picture, fourcc, frame) : completeColorimetry({}, fourcc),
    ...field !== "none" && { field },
  };
}

function memoryPlanesOf(type: BufferType, { meta, pix, pix_mp }: abi.v4l2_format_fmt): MemoryPlane[] {
  if (type.layout === "metadata") return [{ stride: meta.bytesperline, size: meta.buffersize }];
  const planes = type.layout === "multi" ? pix_mp.plane_fmt.slice(0, pix_mp.num_planes || 1) : [pix];
  return planes.map((plane) => ({ stride: plane.bytesperline, size: plane.sizeimage }));
}

/** Where the picture lies within a buffer of this format, going by the driver's selection. */
export function* readVisible(file: DeviceFile, type: BufferType, format: Format): Task<Rectangle> {
  if (type.layout === "metadata") return format.visible;
  const selection = visibleSelection(type);
  if ((yield* file.attempt(abi.VIDIOC_G_SELECTION, selection)) < 0) return format.visible;
  const { left, top, width, height } = selection.r;
  const fits = left >= 0 && top >= 0 && left + width <= format.width && top + height <= format.height;
  return fits && width > 0 && height > 0 ? { left, top, width, height } : format.visible;
}

/** Tells the driver that the picture has this size, in the buffer's top left corner. Returns whether it agreed. */
export function* selectVisible(file: DeviceFile, type: BufferType, { width, height }: Size): Task<boolean> {
  const selection = visibleSelection(type);
  const { r } = selection;
  Object.assign(r, { width, height });
  return (yield* file.attempt(abi.VIDIOC_S_SELECTION, selection)) >= 0
    && r.left === 0 && r.top === 0 && r.width === width && r.height === height;
}

/** The shape of a captured picture's pixels, or `undefined` unless the signal's own pixels are not square. */
export function* readPixelAspect(file: DeviceFile, { visible, field }: Format): Task<Size | undefined> {
  const type = abi.V4L2_BUF_TYPE_VIDEO_CAPTURE;
  const limits = Object.assign(new abi.v4l2_cropcap(), { type });
  if ((yield* file.attempt(abi.VIDIOC_CROPCAP, limits)) < 0) return undefined;
  // V4L2 states height over width, for a picture that is not scaled.
  const { numerator: high, denominator: wide } = limits.pixelaspect;
  const crop = Object.assign(new abi.v4l2_selection(), { type, target: abi.V4L2_SEL_TGT_CROP });
  const source = high !== wide && (yield* file.attempt(abi.VIDIOC_G_SELECTION, crop)) === 0 ? crop.r : limits.defrect;
  const width = wide * source.width * frameHeight({ height: visible.height, field });
  const height = high * source.height * visible.width;
  return high === wide || width === height || width * height === 0 ? undefined : aspectOf(width, height);
}

function visibleSelection({ direction }: BufferType): abi.v4l2_selection {
  const target = direction === "capture" ? abi.V4L2_SEL_TGT_COMPOSE : abi.V4L2_SEL_TGT_CROP;
  return Object.assign(blankSelection(direction), { target });
}
