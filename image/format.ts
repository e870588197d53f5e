import type { Size } from "../common/size.ts";

/** A rectangle in pixels. */
export interface Rectangle extends Size {
  /** Pixels from the left edge. */
  readonly left: number;
  /** Pixels from the top edge. */
  readonly top: number;
}

/** How pixel values map to colours. The driver's "default" answers are already resolved. */
export interface Colorimetry {
  /** The primaries and white point. */
  readonly colorspace:
    | "smpte170m"
    | "smpte240m"
    | "rec709"
    | "470m"
    | "470bg"
    | "jpeg"
    | "srgb"
    | "oprgb"
    | "bt2020"
    | "raw"
    | "dci-p3";
  /** The matrix between Y'CbCr and R'G'B'. */
  readonly encoding: "bt601" | "bt709" | "bt2020" | "smpte240m";
  /** Whether luma spans 16 to 235 or 0 to 255. */
  readonly range: "limited" | "full";
  /** The transfer function. */
  readonly transfer: "rec709" | "srgb" | "oprgb" | "smpte240m" | "none" | "dci-p3" | "smpte2084";
  /** In an HSV format, the codes in a whole turn of hue. Default: 256. */
  readonly hueSteps?: 180 | 256;
}

/**
 * How a buffer holds the two fields of interlaced video.
 *
 * - `"none"`: the picture is progressive.
 * - `"top"`, `"bottom"`: that field alone. `"alternate"`: each in turn, and every frame says which it is.
 * - `"interlaced-tb"`, `"interlaced-bt"`: their rows take turns, and the top or the bottom field is the older.
 *   `"interlaced"` leaves that to the video standard: bottom first for NTSC, and top first for the rest.
 * - `"seq-tb"`, `"seq-bt"`: all rows of the older field, and then all rows of the newer.
 */
export type Field =
  | "none"
  | "top"
  | "bottom"
  | "interlaced"
  | "seq-tb"
  | "seq-bt"
  | "alternate"
  | "interlaced-tb"
  | "interlaced-bt";

/** One block of a buffer's memory. Most formats have one; NV12M and its kin have one per colour plane. */
export interface MemoryPlane {
  /** Bytes from one row to the next, or 0 in a compressed format. */
  readonly stride: number;
  /** The most bytes that the plane holds. */
  readonly size: number;
}

/** What a picture's bytes mean. */
export interface Format {
  /** The V4L2 code without trailing spaces, such as `"YUYV"`, `"MJPG"` or `"Y16"`. */
  readonly fourcc: string;
  /** The stored width. `visible` may be narrower. */
  readonly width: number;
  /** The stored height. `visible` may be shorter, as when 1088 coded rows hold 1080. */
  readonly height: number;
  /** The part that holds the picture. */
  readonly visible: Rectangle;
  /** The buffer's memory planes. */
  readonly memoryPlanes: readonly MemoryPlane[];
  /** How pixel values map to colours. */
  readonly colorimetry: Colorimetry;
  /** The field order, where absent means `"none"`. If a buffer holds one field, `height` is that of the field. */
  readonly field?: Field;
  /** The shape of a whole frame's pixels as a ratio, such as 54 wide to 59 high. Absent means square. */
  readonly pixelAspect?: Size;
}

/** One colour plane. NV12 has two, whether they lie in one memory plane or in two. */
export interface Plane {
  /** The plane's bytes, padding included. */
  readonly data: Uint8Array;
  /** Bytes from one row to the next, or 0 in a compressed format. */
  readonly stride: number;
}

/** Pixels with their format. Every `Frame` is one. A packed, compressed or unknown format has one plane. */
export interface Picture {
  /** What the bytes mean. */
  readonly format: Format;
  /** The colour planes. */
  readonly planes: readonly Plane[];
  /** This picture's own field order, which is `"top"` or `"bottom"` where its format says `"alternate"`. */
  readonly field?: Field;
}
