// Outputs that take interlaced video one field to a buffer, as HDMI transmitters do at 1080i.

import { packedFormat } from "../../image/copy.ts";
import { isSingleField, olderField } from "../../image/field.ts";
import type { Field, Picture } from "../../image/format.ts";
import { formatSize, pictureOf } from "../../image/layout.ts";
import { rawFormat } from "../../image/raw_formats.ts";
import { surfaceOf } from "../../image/surface.ts";
import type { DeviceFile } from "../device_file.ts";
import { type FormatRequest, negotiateFormat, peekFormat, type StreamFormat } from "../format/negotiation.ts";
import type { BufferType } from "../info.ts";
import type { Task } from "../tasks.ts";
import { isSameShape, type Payload } from "./payload.ts";

/** The field that a picture states, or else the one that is due after `last`. */
export function nextField(last: Field, stated: Field | undefined): Field {
  return stated === "top" || stated === "bottom" ? stated : last === "top" ? "bottom" : "top";
}

/** The request to make of a device that insists on alternate fields, where the user has described whole frames. */
export function* requestForFields(file: DeviceFile, type: BufferType, request: FormatRequest): Task<FormatRequest> {
  const current = isSingleField(request.field) ? undefined : yield* peekFormat(file, type);
  if (current?.field !== "alternate") return request;
  const whole = { ...request, field: undefined, preferredField: request.field, height: request.height };
  const granted = yield* negotiateFormat(file, type, { ...whole, width: request.width ?? current.width });
  if (granted.field !== "alternate") return request;
  // The height that the device's fields already have is taken as that of a field.
  const { width = current.width, height = current.height } = request;
  return { ...request, field: "alternate", width, height: height === current.height ? height : Math.ceil(height / 2) };
}

/**
 * The two fields of a whole frame, the older first, for a device that is set to alternate fields. Any other payload is
 * returned as it is. `order` is the field order that the user stated.
 */
export function splitFields(payload: Payload, format: StreamFormat, order: Field | undefined): Payload[] {
  if (rawFormat(format.fourcc) === undefined) return [payload];
  const { content, timestamp } = payload;
  const fieldFormat = packedFormat(format);
  const height = 2 * fieldFormat.height;
  const frameFormat = packedFormat({ ...fieldFormat, visible: { ...fieldFormat.visible, height }, field: undefined });
  const isBytes = content instanceof Uint8Array;
  const isWhole = isBytes
    ? content.length === formatSize(frameFormat)
    : isSameShape(content.format, frameFormat) && !isSingleField(content.format.field);
  if (!isWhole) return [payload];
  const { regions, colorimetry, field: own } = surfaceOf(isBytes ? pictureOf(content, frameFormat) : content);
  const field = own === undefined || own === "none" ? order ?? "interlaced" : own;
  const isBottomFirst = field.endsWith("-bt") || (field === "interlaced" && olderField(height) === "bottom");
  const names: Field[] = isBottomFirst ? ["bottom", "top"] : ["top", "bottom"];
  return names.map((name, age) => {
    const planes = regions.map(({ data, stride, rows }) =>
      field.startsWith("seq")
        ? { data: data.subarray(age * Math.floor(rows / 2) * stride), stride }
        : { data: data.subarray(name === "top" ? 0 : stride), stride: 2 * stride }
    );
    const picture: Picture = { format: { ...fieldFormat, colorimetry }, planes, field: name };
    const delay = format.fps === undefined ? 0 : Math.round(age * 5e5 / format.fps);
    return { content: picture, timestamp: timestamp === undefined ? undefined : timestamp + delay };
  });
}
