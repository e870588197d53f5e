import type { Size } from "../../common/size.ts";

/** How UVC names a format. */
export interface WireFormat {
  readonly kind: "uncompressed" | "mjpeg" | "frame-based";
  /** For a compressed format, the bits that a frame may take for each pixel. */
  readonly bitsPerPixel: number;
  readonly guid: readonly number[];
}

/** Most formats' GUIDs are a fourcc followed by these bytes. */
const GUID_TAIL = [0, 0, 0x10, 0, 0x80, 0, 0, 0xaa, 0, 0x38, 0x9b, 0x71];
const BGR3_GUID = [0x7d, 0xeb, 0x36, 0xe4, 0x4f, 0x52, 0xce, 0x11, 0x9f, 0x53, 0, 0x20, 0xaf, 0x0b, 0xa7, 0x70];

function named(code: string, bitsPerPixel: number, kind: WireFormat["kind"] = "uncompressed"): WireFormat {
  return { kind, bitsPerPixel, guid: [...new TextEncoder().encode(code), ...GUID_TAIL] };
}

/** The formats that uvcvideo knows, by their V4L2 fourccs. */
export const WIRE_FORMATS: ReadonlyMap<string, WireFormat> = new Map([
  ["YUYV", named("YUY2", 16)],
  ["UYVY", named("UYVY", 16)],
  ["NV12", named("NV12", 12)],
  ["YU12", named("I420", 12)],
  ["YV12", named("YV12", 12)],
  ["GREY", named("Y800", 8)],
  ["Y16", named("Y16 ", 16)],
  ["RGBP", named("RGBP", 16)],
  ["BGR3", { kind: "uncompressed", bitsPerPixel: 24, guid: BGR3_GUID }],
  ["MJPG", named("MJPG", 16, "mjpeg")],
  ["H264", named("H264", 16, "frame-based")],
  ["HEVC", named("HEVC", 16, "frame-based")],
]);

/** Room for the headers and tables of a compressed frame, which can outweigh a tiny picture. */
const LEAST_COMPRESSED_BYTES = 0x10000;

/** Throws `TypeError` for a format that UVC cannot carry. */
export function wireFormat(fourcc: string): WireFormat {
  const format = WIRE_FORMATS.get(fourcc);
  if (format === undefined) throw new TypeError(`A USB webcam cannot send ${fourcc}.`);
  return format;
}

/** The size of a raw frame, or the most that a compressed one may take. */
export function frameBytes(fourcc: string, { width, height }: Size): number {
  const { kind, bitsPerPixel } = wireFormat(fourcc);
  return Math.max(width * height * bitsPerPixel / 8, kind === "uncompressed" ? 0 : LEAST_COMPRESSED_BYTES);
}
