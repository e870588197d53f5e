// clone.json: what a device answered. Every later release must still read version 1.

import * as z from "zod/mini";
import * as errnos from "../../../ffi/abi/errnos.ts";
import * as abi from "../../../ffi/abi/mod.ts";
import { StandardArgument } from "../../ioctls/table.ts";
import { converted, integerIn, integerToJson, structSchema, structToJson } from "./struct_json.ts";

export const DESCRIPTION_FILE = "clone.json";
export const VERSION = 1;
export const LARGEST_DESCRIPTION = 32 << 20;
/** The most entries in any list. A driver whose list never ends is cut off here. */
export const LONGEST_LIST = 1024;
/** The most bytes in the value of one control. */
export const LARGEST_PAYLOAD = 1 << 20;
/** The most bytes in one plane of a frame. */
export const LARGEST_PLANE = 1 << 28;

/** The ioctls whose answers are replayed, each with its struct and the field that holds the question. */
export const QUERIES = {
  VIDIOC_ENUMINPUT: [abi.v4l2_input, "index"],
  VIDIOC_ENUMSTD: [abi.v4l2_standard, "index"],
  VIDIOC_G_STD: [StandardArgument],
  VIDIOC_QUERYSTD: [StandardArgument],
  VIDIOC_ENUM_DV_TIMINGS: [abi.v4l2_enum_dv_timings, "index"],
  VIDIOC_DV_TIMINGS_CAP: [abi.v4l2_dv_timings_cap],
  VIDIOC_G_DV_TIMINGS: [abi.v4l2_dv_timings],
  VIDIOC_QUERY_DV_TIMINGS: [abi.v4l2_dv_timings],
  VIDIOC_G_TUNER: [abi.v4l2_tuner, "index"],
  VIDIOC_G_FREQUENCY: [abi.v4l2_frequency, "tuner"],
  VIDIOC_ENUMAUDIO: [abi.v4l2_audio, "index"],
  VIDIOC_G_AUDIO: [abi.v4l2_audio],
  VIDIOC_G_JPEGCOMP: [abi.v4l2_jpegcompression],
  VIDIOC_G_PARM: [abi.v4l2_streamparm],
  VIDIOC_CROPCAP: [abi.v4l2_cropcap],
  VIDIOC_G_CROP: [abi.v4l2_crop],
  VIDIOC_G_SELECTION: [abi.v4l2_selection, "target"],
} as const;

export type QueryName = keyof typeof QUERIES;

/** The answers to one ioctl. The last entry may be an errno's name, which is the answer to any other question. */
export type Answers<Answer> = readonly (Answer | string)[];

/** A picture format. A single-planar one is kept in this struct too, with one plane. */
export type PixFormat = abi.v4l2_pix_format_mplane;

export interface RecordedSize {
  /** One size, or a range. */
  readonly size: abi.v4l2_frmsize_discrete | abi.v4l2_frmsize_stepwise;
  /** For a range of sizes, the intervals are those of the largest. */
  readonly intervals: Answers<abi.v4l2_fract | abi.v4l2_frmival_stepwise>;
  /** Whether the ranges call themselves continuous. */
  readonly continuous?: { readonly size: boolean; readonly intervals: boolean };
}

export interface RecordedFormat {
  readonly entry: abi.v4l2_fmtdesc;
  readonly sizes: Answers<RecordedSize>;
  /** What `VIDIOC_TRY_FMT` gave for each listed size, or else for the present, the smallest and the largest size. */
  readonly granted: Answers<PixFormat>;
}

export interface RecordedControl {
  readonly query: abi.v4l2_query_ext_ctrl;
  /** A number, or the bytes of a payload in hexadecimal. A string control's is its text. */
  readonly value?: number | string;
  /** The labels or numbers of a menu, by index. */
  readonly menu?: Readonly<Record<string, string | number>>;
  /** The errno of describing the control, or of reading it. */
  readonly queryError?: string;
  readonly readError?: string;
}

/** What the device answers while one input is selected. */
export interface RecordedInput {
  readonly format: PixFormat;
  /** The `V4L2_FIELD_*` values that are granted. */
  readonly fields: readonly number[];
  /** What an unknown format code is turned into, or the errno. */
  readonly unknownFormat: PixFormat | string;
  readonly formats: readonly RecordedFormat[];
  /** The controls that differ from the description's own. */
  readonly controls: readonly RecordedControl[];
  /** An ioctl that is left out answers `ENOTTY`. */
  readonly answers: { readonly [Name in QueryName]?: Answers<InstanceType<typeof QUERIES[Name][0]>> };
}

export interface RecordedFrame {
  /** Microseconds since the clip's first frame. */
  readonly time: number;
  readonly sequence: number;
  /** The key, P and B frame flags. */
  readonly flags: number;
  /** The bytes in each memory plane. They lie end to end in the file. */
  readonly planes: readonly number[];
  readonly file?: string;
}

/** A few frames of one format. */
export interface Clip {
  readonly format: PixFormat;
  /** The frame interval that the device stated. */
  readonly interval?: abi.v4l2_fract;
  readonly frames: readonly RecordedFrame[];
  /** The errno of starting the stream, or `ETIMEDOUT` if it started and gave no frame. */
  readonly error?: string;
}

export interface Description {
  readonly version: number;
  readonly capability: abi.v4l2_capability;
  /** The answer to `VIDIOC_REQBUFS` with a count of 0, which has the kinds of memory. */
  readonly buffers?: abi.v4l2_requestbuffers;
  /** The node's own interface is the first. */
  readonly media?: {
    readonly info: abi.media_device_info;
    readonly entities: readonly abi.media_v2_entity[];
    readonly interfaces: readonly abi.media_v2_interface[];
    readonly pads: readonly abi.media_v2_pad[];
    readonly links: readonly abi.media_v2_link[];
  };
  readonly controls: readonly RecordedControl[];
  /** The index of the selected input. */
  readonly input: number;
  /** By index. An input that could not be selected has the errno. A device with no inputs has one entry. */
  readonly inputs: readonly (RecordedInput | string)[];
  readonly clips: readonly Clip[];
}

/** The number of an errno's name, which may also be `E` and a number. */
export function errnoNamed(name: unknown): number | undefined {
  if (typeof name !== "string") return undefined;
  if (Object.hasOwn(errnos, name)) return errnos[name as keyof typeof errnos];
  return /^E[1-9]\d{0,2}$/.test(name) ? Number(name.slice(1)) : undefined;
}

/** The successful answers. */
export function given<Answer>(answers: Answers<Answer> | undefined): Answer[] {
  return (answers ?? []).filter((answer): answer is Answer => typeof answer !== "string");
}

export function isMultiplanar({ capabilities, device_caps }: abi.v4l2_capability): boolean {
  return !((capabilities & abi.V4L2_CAP_DEVICE_CAPS ? device_caps : capabilities) & abi.V4L2_CAP_VIDEO_CAPTURE);
}

export function readPixFormat({ type, fmt }: abi.v4l2_format): PixFormat {
  if (type === abi.V4L2_BUF_TYPE_VIDEO_CAPTURE_MPLANE) return new abi.v4l2_pix_format_mplane(fmt.pix_mp.bytes.slice());
  const format = copyPixFields(Object.assign(new abi.v4l2_pix_format_mplane(), { num_planes: 1 }), fmt.pix);
  Object.assign(format.plane_fmt[0]!, { bytesperline: fmt.pix.bytesperline, sizeimage: fmt.pix.sizeimage });
  return format;
}

export function writePixFormat(struct: abi.v4l2_format, format: PixFormat): abi.v4l2_format {
  const { pix, pix_mp } = struct.fmt.clear();
  const { bytesperline, sizeimage } = format.plane_fmt[0]!;
  if (struct.type === abi.V4L2_BUF_TYPE_VIDEO_CAPTURE_MPLANE) pix_mp.bytes.set(format.bytes);
  else Object.assign(copyPixFields(pix, format), { bytesperline, sizeimage, priv: abi.V4L2_PIX_FMT_PRIV_MAGIC });
  return struct;
}

function copyPixFields<Target extends object>(target: Target, source: PixFormat | abi.v4l2_pix_format): Target {
  const { width, height, pixelformat, field, colorspace, flags, ycbcr_enc, quantization, xfer_func } = source;
  return Object.assign(
    target,
    { width, height, pixelformat, field, colorspace, flags, ycbcr_enc, quantization },
    { xfer_func },
  );
}

/** Whether buffers can be made for a format. */
export function isSound({ width, height, num_planes, plane_fmt }: PixFormat): boolean {
  return [width, height].every((side) => side >= 1 && side <= 65535) && num_planes >= 1 && num_planes <= 8
    && plane_fmt.slice(0, num_planes).every(({ sizeimage }) => sizeimage >= 1 && sizeimage <= LARGEST_PLANE);
}

/** The bytes that a control's value may take. */
export function payloadSize({ elem_size, nr_of_dims, dims }: abi.v4l2_query_ext_ctrl): number {
  return dims.subarray(0, nr_of_dims).reduce((size, length) => size * length, elem_size);
}

/** JSON in which whatever is short stays on one line. */
export function formatDescription(value: unknown, indent = ""): string {
  const json = value instanceof abi.Struct
    ? structToJson(value)
    : typeof value === "bigint"
    ? integerToJson(value)
    : value;
  if (typeof json !== "object" || json === null) return JSON.stringify(json);
  const inner = `${indent}  `;
  const parts = Array.isArray(json)
    ? json.map((item) => formatDescription(item, inner))
    : Object.entries(json).filter(([, item]) => item !== undefined)
      .map(([key, item]) => `${JSON.stringify(key)}: ${formatDescription(item, inner)}`);
  const [open, close] = Array.isArray(json) ? "[]" : "{}";
  const line = parts.join(", ");
  if (line.length <= 160 && !line.includes("\n")) return `${open}${line}${close}`;
  return `${open}\n${inner}${parts.join(`,\n${inner}`)}\n${indent}${close}`;
}

/** Throws `SyntaxError`, whose message says what is wrong and where. */
export function parseDescription(bytes: Uint8Array): Description {
  const json = parseJson(bytes);
  const { version } = Object(json) as { version?: unknown };
  if (typeof version === "number" && version > VERSION) {
    throw new SyntaxError(`has version ${version}, and this release reads up to ${VERSION}. Update @vb2/v4l2`);
  }
  const result = descriptionSchema().safeParse(json);
  if (result.success) return result.data;
  throw new SyntaxError(`is damaged: ${explain(result.error.issues[0]!, [])}`);
}

/** An editor on Windows may have saved the file with a byte-order mark, or as UTF-16. */
function parseJson(bytes: Uint8Array): unknown {
  const [first, second] = bytes;
  const encoding = first === 0 || first === 0xfe ? "utf-16be" : second === 0 || first === 0xff ? "utf-16le" : "utf-8";
  let text;
  try {
    text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw new SyntaxError("is not text in UTF-8 or UTF-16. Save it as UTF-8");
  }
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new SyntaxError(`is not valid JSON (${(error as Error).message.replace(/\s+/g, " ")})`);
  }
}

function explain(issue: z.core.$ZodIssue, outer: readonly PropertyKey[]): string {
  const path = [...outer, ...issue.path];
  if (issue.code === "invalid_union") {
    // The alternative that got furthest is the one that was meant.
    const depth = ({ path, code }: z.core.$ZodIssue): number => 2 * path.length + Number(code === "unrecognized_keys");
    return explain(issue.errors.map(([first]) => first!).reduce((a, b) => depth(b) > depth(a) ? b : a), path);
  }
  const place = path.join(".") || "the whole";
  if (issue.code === "unrecognized_keys") return `${place} has the unknown field "${issue.keys[0]}"`;
  if (issue.code === "invalid_type") return `${place} is missing, or is no ${issue.expected}`;
  if (issue.code === "too_big") return `${place} is over its limit of ${issue.maximum}`;
  if (issue.code === "too_small") return `${place} is under its limit of ${issue.minimum}`;
  return `${place} must be ${issue.message}`;
}

function descriptionSchema(): z.ZodMiniType<Description> {
  const list = <Item>(item: z.ZodMiniType<Item>) => z.array(item).check(z.maxLength(LONGEST_LIST + 1));
  const errno = converted(
    "the name of an errno, such as \"EINVAL\"",
    (json) => errnoNamed(json) ? json as string : undefined,
  );
  const orErrno = <Answer>(...answers: z.ZodMiniType<Answer>[]) => z.union([...answers, errno]);
  const count = (least: number, most: number) => z.int().check(z.gte(least), z.lte(most));
  const integer = z.union([z.string(), z.number()]);
  const word = count(0, 2 ** 32 - 1);
  const fraction = structSchema(abi.v4l2_fract);
  const format = structSchema(abi.v4l2_pix_format_mplane)
    .check(z.refine(isSound, "a format of 1 to 65535 pixels a side, with 1 to 8 planes of up to 256 MiB"));

  const control = z.strictObject({
    query: structSchema(abi.v4l2_query_ext_ctrl).check(z.refine(
      (query) => query.nr_of_dims <= 4 && payloadSize(query) <= LARGEST_PAYLOAD,
      "a control with up to four dimensions and 1 MiB",
    )),
    value: z.optional(integer),
    menu: z.optional(z.record(z.string().check(z.regex(/^\d{1,4}$/)), integer, { error: "a list of items by index" })),
    queryError: z.optional(errno),
    readError: z.optional(errno),
  }).check(z.refine(hasSoundValues, "a control whose value and menu suit its type"));

  const size = z.strictObject({
    size: z.union([structSchema(abi.v4l2_frmsize_discrete), structSchema(abi.v4l2_frmsize_stepwise)]),
    intervals: list(
      orErrno<abi.v4l2_fract | abi.v4l2_frmival_stepwise>(fraction, structSchema(abi.v4l2_frmival_stepwise)),
    ),
    continuous: z.optional(z.strictObject({ size: z.boolean(), intervals: z.boolean() })),
  });
  const input = z.strictObject({
    format,
    fields: list(count(1, 9)),
    unknownFormat: orErrno(format),
    formats: list(z.strictObject({
      entry: structSchema(abi.v4l2_fmtdesc),
      sizes: list(orErrno(size)),
      granted: list(orErrno(format)),
    })),
    controls: list(control),
    answers: z.strictObject(Object.fromEntries(
      Object.entries(QUERIES).map((
        [name, [type]],
      ) => [name, z.optional(list(orErrno(structSchema<abi.Struct>(type))))]),
    )),
  });
  const frame = z.strictObject({
    time: z.int(),
    sequence: word,
    flags: word,
    planes: z.array(count(0, LARGEST_PLANE)).check(z.minLength(1), z.maxLength(8)),
    file: z.optional(z.string().check(z.regex(/^\w[\w.-]{0,99}$/, "the plain name of a file in the clone's folder"))),
  });
  const clip = z.strictObject({ format, interval: z.optional(fraction), frames: list(frame), error: z.optional(errno) })
    .check(z.refine(
      ({ format, frames }) =>
        frames.every(({ planes }) => planes.every((size, index) => size <= format.plane_fmt[index]!.sizeimage)),
      "a clip whose frames fit its format",
    ));

  return z.strictObject({
    version: z.literal(VERSION, `${VERSION}. Was the file written by v4l2 clone?`),
    capability: structSchema(abi.v4l2_capability),
    buffers: z.optional(structSchema(abi.v4l2_requestbuffers)),
    media: z.optional(z.strictObject({
      info: structSchema(abi.media_device_info),
      entities: list(structSchema(abi.media_v2_entity)),
      interfaces: list(structSchema(abi.media_v2_interface)),
      pads: list(structSchema(abi.media_v2_pad)),
      links: list(structSchema(abi.media_v2_link)),
    })),
    controls: list(control),
    input: word,
    inputs: list(orErrno(input)),
    clips: list(clip),
  }).check(z.refine(({ input, inputs }) => typeof inputs[input] === "object", {
    error: "the index of a recorded input",
    path: ["input"],
  })) as z.ZodMiniType<Description>;
}

function hasSoundValues({ query, value, menu = {} }: RecordedControl): boolean {
  const { type, flags, elem_size } = query;
  if (type === abi.V4L2_CTRL_TYPE_INTEGER_MENU && Object.values(menu).some((item) => integerIn(item) === undefined)) {
    return false;
  }
  if (!(flags & abi.V4L2_CTRL_FLAG_HAS_PAYLOAD)) return value === undefined || integerIn(value) !== undefined;
  if (payloadSize(query) === 0 || typeof value === "number") return false;
  if (value === undefined) return true;
  if (type === abi.V4L2_CTRL_TYPE_STRING && query.nr_of_dims === 0) return value.length < elem_size;
  const whole = value.length % (2 * elem_size) === 0 && /^[\da-f]+$/i.test(value);
  const dynamic = (flags & abi.V4L2_CTRL_FLAG_DYNAMIC_ARRAY) !== 0;
  return whole && (dynamic ? value.length <= 2 * payloadSize(query) : value.length === 2 * payloadSize(query));
}
