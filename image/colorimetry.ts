import type { Size } from "../common/size.ts";
import type { Colorimetry } from "./format.ts";
import { isJpeg, rawFormat } from "./raw_formats.ts";

/** The four colour fields of `v4l2_pix_format` and its kin, where 0 means "the default". */
export interface ColorimetryCodes {
  readonly colorspace: number;
  readonly ycbcr_enc: number;
  readonly quantization: number;
  readonly xfer_func: number;
}

// Each list is indexed by the kernel's enumeration. Variants that share a matrix share a name.
type Names<Field extends keyof Colorimetry> = readonly (Colorimetry[Field] | undefined)[];
// dprint-ignore
const COLORSPACES: Names<"colorspace"> = [
  undefined, "smpte170m", "smpte240m", "rec709", "smpte170m", "470m", "470bg", "jpeg", "srgb", "oprgb", "bt2020", "raw",
  "dci-p3",
];
// dprint-ignore
const ENCODINGS: Names<"encoding"> = [
  undefined, "bt601", "bt709", "bt601", "bt709", "bt601", "bt2020", "bt2020", "smpte240m",
];
const RANGES: Names<"range"> = [undefined, "full", "limited"];
const TRANSFERS: Names<"transfer"> = [undefined, "rec709", "srgb", "oprgb", "smpte240m", "none", "dci-p3", "smpte2084"];

/** HSV has its steps of hue where Y'CbCr has its encoding. vivid draws 256 steps when it names none. */
const HSV_ENCODINGS = { 180: 128, 256: 129 };

type Defaults<Field extends keyof Colorimetry> = Partial<Record<Colorimetry["colorspace"], Colorimetry[Field]>>;
const DEFAULT_ENCODINGS: Defaults<"encoding"> = {
  rec709: "bt709",
  "dci-p3": "bt709",
  bt2020: "bt2020",
  smpte240m: "smpte240m",
};
const DEFAULT_TRANSFERS: Defaults<"transfer"> = {
  srgb: "srgb",
  jpeg: "srgb",
  oprgb: "oprgb",
  smpte240m: "smpte240m",
  "dci-p3": "dci-p3",
  raw: "none",
};

/** Fills in what `given` leaves open by V4L2's rules. Grey and JPEG are full range unless stated, like RGB. */
export function completeColorimetry(given: Partial<Colorimetry>, fourcc: string): Colorimetry {
  const colorspace = given.colorspace ?? (isJpeg(fourcc) ? "jpeg" : "srgb");
  const full = colorspace === "jpeg" || isJpeg(fourcc) || (rawFormat(fourcc)?.model ?? "yuv") !== "yuv";
  return {
    colorspace: known(COLORSPACES, colorspace, "colorspace"),
    encoding: known(ENCODINGS, given.encoding ?? DEFAULT_ENCODINGS[colorspace] ?? "bt601", "encoding"),
    range: known(RANGES, given.range ?? (full ? "full" : "limited"), "range"),
    transfer: known(TRANSFERS, given.transfer ?? DEFAULT_TRANSFERS[colorspace] ?? "rec709", "transfer"),
    ...rawFormat(fourcc)?.hsv && { hueSteps: given.hueSteps === 180 ? 180 : 256 },
  };
}

/**
 * Names a driver's answer. A number that this library does not know counts as the default. Given the `frame` size,
 * which is that of both fields together, the default colorspace of Y'CbCr follows it.
 */
export function resolveColorimetry(codes: ColorimetryCodes, fourcc: string, frame?: Size): Colorimetry {
  const bySize = frame && rawFormat(fourcc)?.model === "yuv" ? televisionColorspace(frame) : undefined;
  return completeColorimetry({
    colorspace: COLORSPACES[codes.colorspace] ?? bySize,
    encoding: ENCODINGS[codes.ycbcr_enc],
    range: RANGES[codes.quantization],
    transfer: TRANSFERS[codes.xfer_func],
    hueSteps: codes.ycbcr_enc === HSV_ENCODINGS[180] ? 180 : 256,
  }, fourcc);
}

/** V4L2's default is SMPTE 170M for SDTV and Rec. 709 for HDTV. */
function televisionColorspace({ width, height }: Size): Colorimetry["colorspace"] | undefined {
  if (width >= 1280 && height >= 720 || width >= 720 && height >= 1280) return "rec709";
  return width >= 704 && width <= 768 && height >= 480 && height <= 576 ? "smpte170m" : undefined;
}

/** The kernel's numbers, with 0 for what is left open. `Object.assign` puts them into a format struct. */
export function colorimetryCodes(colorimetry: Partial<Colorimetry>): ColorimetryCodes {
  return {
    colorspace: COLORSPACES.indexOf(known(COLORSPACES, colorimetry.colorspace, "colorspace")),
    ycbcr_enc: colorimetry.hueSteps
      ? HSV_ENCODINGS[colorimetry.hueSteps]
      : ENCODINGS.indexOf(known(ENCODINGS, colorimetry.encoding, "encoding")),
    quantization: RANGES.indexOf(known(RANGES, colorimetry.range, "range")),
    xfer_func: TRANSFERS.indexOf(known(TRANSFERS, colorimetry.transfer, "transfer")),
  };
}

function known<Name>(names: readonly unknown[], name: Name, field: string): Name {
  if (names.includes(name)) return name;
  throw new TypeError(`The ${field} ${JSON.stringify(name)} is not one of ${[...new Set(names.slice(1))].join(", ")}.`);
}

/** Primaries and transfer are never converted. Range and encoding carry over only within one colour model. */
export function inheritedColorimetry(from: string, colorimetry: Colorimetry, to: string): Partial<Colorimetry> {
  const { colorspace, transfer } = colorimetry;
  return rawFormat(from)?.model === rawFormat(to)?.model ? colorimetry : { colorspace, transfer };
}
