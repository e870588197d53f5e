// The table of uncompressed formats. Sizes, strides and every conversion follow from it.

import { type Entry, parseLayout, type RawFormat } from "./bit_layout.ts";

export type { Group, RawFormat } from "./bit_layout.ts";

// The MIPI layouts put the high bytes of a group's samples first, and all of their low bits after them.
const MIPI_10 = "y y y y Y2 Y2 Y2 Y2";
const MIPI_12 = "y y Y4 Y4";
const MIPI_14 = "y y y y Y6 Y6 Y6 Y6";

/**
 * Codes, and the layout that they share, in the notation of `parseLayout`. In `"NV12/NM12"`, the second is the first
 * with separate memory planes. Codes that begin with `~` are not V4L2's: deep pictures are scaled in them.
 */
// dprint-ignore
const TABLE: Readonly<Record<RawFormat["model"] | "hsv" | "bayer", Readonly<Record<string, string>>>> = {
  yuv: {
    YUYV: "y u y v", YVYU: "y v y u", UYVY: "u y v y", VYUY: "v y u y", YYUV: "y y u v",
    Y210: "z6 y10 z6 u10 z6 y10 z6 v10", Y212: "z4 y12 z4 u12 z4 y12 z4 v12", Y216: "y16 u16 y16 v16",
    Y444: "v4 u4 y4 x4", YUVO: "v5 u5 y5 x1", YUVP: "v5 u6 y5", YUV3: "y u v", Y312: "z4 y12 z4 u12 z4 v12",
    AYUV: "a y u v", "XYUV YUV4": "x y u v", VUYA: "v u y a", VUYX: "v u y x", YUVA: "y u v a", YUVX: "y u v x",
    "NV12/NM12": "y|u v|2x2", "NV21/NM21": "y|v u|2x2",
    "NV16/NM16": "y|u v|2x1", "NV61/NM61": "y|v u|2x1",
    NV24: "y|u v|1x1", NV42: "y|v u|1x1",
    P010: "z6 y10|z6 u10 z6 v10|2x2", "P012/PM12": "z4 y12|z4 u12 z4 v12|2x2",
    "YU12/YM12": "y|u|v|2x2", "YV12/YM21": "y|v|u|2x2",
    "422P/YM16": "y|u|v|2x1", "/YM61": "y|v|u|2x1",
    "/YM24": "y|u|v|1x1", "/YM42": "y|v|u|1x1",
    "411P": "y|u|v|4x1", YUV9: "y|u|v|4x4", YVU9: "y|v|u|4x4",
    "~yuv": "y16 u16 v16 a16",
  },
  rgb: {
    RGB1: "b2 g3 r3", RGBP: "b5 g6 r5", RGBR: ">r5 g6 b5", BGRH: ">b6 g6 r6 x14",
    AR12: "b4 g4 r4 a4", "XR12 R444": "b4 g4 r4 x4", RA12: "a4 b4 g4 r4", RX12: "x4 b4 g4 r4",
    AB12: "r4 g4 b4 a4", XB12: "r4 g4 b4 x4", GA12: "a4 r4 g4 b4", BX12: "x4 r4 g4 b4",
    AR15: "b5 g5 r5 a1", "XR15 RGBO": "b5 g5 r5 x1", RA15: "a1 b5 g5 r5", RX15: "x1 b5 g5 r5",
    AB15: "r5 g5 b5 a1", XB15: "r5 g5 b5 x1", BA15: "a1 r5 g5 b5", BX15: "x1 r5 g5 b5",
    "AR15-BE": ">a1 r5 g5 b5", "XR15-BE RGBQ": ">x1 r5 g5 b5",
    RGB3: "r g b", BGR3: "b g r",
    AB24: "r g b a", XB24: "r g b x", AR24: "b g r a", "XR24 BGR4": "b g r x",
    BA24: "a r g b", "BX24 RGB4": "x r g b", RA24: "a b g r", RX24: "x b g r",
    AR30: "b10 g10 r10 a2", RA30: "a2 b10 g10 r10", RX30: "x2 b10 g10 r10",
    RGB6: "r16 g16 b16", BGR6: "b16 g16 r16", B312: "z4 b12 z4 g12 z4 r12", B412: "z4 b12 z4 g12 z4 r12 z4 a12",
    "~rgb": "r16 g16 b16 a16",
  },
  hsv: { HSV3: "h s v", HSV4: "x h s v" },
  grey: {
    GREY: "y", Y04: "z4 y4", Y06: "z2 y6", Y10: "y10 z6", Y12: "y12 z4", Y012: "z4 y12", Y14: "y14 z2",
    "Y16 Z16": "y16", "Y16-BE": ">y16", Y10B: ">y10 y10 y10 y10", Y10P: MIPI_10, Y12P: MIPI_12, Y14P: MIPI_14,
    // Of a stereo pair, this is the left picture.
    Y8I: "y x",
  },
  // Four codes each, in the order of `PATTERNS`. Companded samples have a size, but cannot be converted.
  bayer: {
    "BA81 GBRG GRBG RGGB": "y", "BYR2 GB16 GR16 RG16": "y16",
    "BG10 GB10 BA10 RG10": "y10 z6", "BG12 GB12 BA12 RG12": "y12 z4", "BG14 GB14 GR14 RG14": "y14 z2",
    "pBAA pGAA pgAA pRAA": MIPI_10, "pBCC pGCC pgCC pRCC": MIPI_12, "pBEE pGEE pgEE pREE": MIPI_14,
    "aBA8 aGA8 agA8 aRA8": "z", "bBA8 bGA8 BD10 bRA8": "z",
  },
};

const PATTERNS = ["bggr", "gbrg", "grbg", "rggb"];

const entries = new Map<string, Entry>();
const parsed = new Map<string, RawFormat>();

for (const [kind, layouts] of Object.entries(TABLE)) {
  const model = kind === "yuv" || kind === "grey" ? kind : "rgb";
  for (const [codes, layout] of Object.entries(layouts)) {
    codes.split(" ").forEach((family, index) => {
      const mosaic = kind === "bayer" ? PATTERNS[index] : undefined;
      family.split("/").forEach((code, twin) => {
        if (code) entries.set(code, { layout, model, family, separate: twin === 1, mosaic, hsv: kind === "hsv" });
      });
    });
  }
}

/** The V4L2 code of every format in the table. */
export function rawFourccs(): string[] {
  return [...entries.keys()].filter((code) => !code.startsWith("~"));
}

const COMPRESSED = new Set(
  ("MJPG JPEG PJPG JPGL dvsd MPEG H263 H264 AVC1 M264 S264 HEVC S265 MPG1 MPG2 MG2S MPG4 XVID VC1G VC1L "
    + "VP80 VP8F VP90 VP9F AV1F AV01 FWHT SFWH SPK0 RV30 RV40").split(" "),
);

/** The layout of a known uncompressed format. */
export function rawFormat(fourcc: string): RawFormat | undefined {
  let raw = parsed.get(fourcc);
  const entry = raw ? undefined : entries.get(fourcc);
  if (entry) parsed.set(fourcc, raw = parseLayout(entry));
  return raw;
}

/** Whether pictures can be converted from and to this format. */
export function isConvertible(fourcc: string): boolean {
  return rawFormat(fourcc)?.components[0] !== undefined;
}

/** The bits of a raw format's deepest sample, such as 10 for `"P010"`. A JPEG has 8, and an unknown format none. */
export function bitDepth(fourcc: string): number | undefined {
  return isJpeg(fourcc) ? 8 : rawFormat(fourcc)?.depth || undefined;
}

/** Whether the code names a known compressed format. An unknown code is neither compressed nor raw. */
export function isCompressed(fourcc: string): boolean {
  return COMPRESSED.has(fourcc);
}

/** Whether two codes name the same bytes: they are equal, or JPEG and MJPG, or twins such as NV12 and NM12. */
export function isSameKind(first: string, second: string): boolean {
  if (first === second || isJpeg(first) && isJpeg(second)) return true;
  const family = rawFormat(first)?.family;
  return family !== undefined && family === rawFormat(second)?.family;
}

/** Whether each buffer of this format is a JPEG file. */
export function isJpeg(fourcc: string): boolean {
  return fourcc === "MJPG" || fourcc === "JPEG";
}
