/** A colour plane's smallest whole group: `bytes` bytes describe `across` by `down` pixels. */
export interface Group {
  readonly bytes: number;
  readonly across: number;
  readonly down: number;
}

/** How an uncompressed format lies in memory. */
export interface RawFormat {
  /** Bayer and HSV count as `"rgb"`, since they share its default range. */
  readonly model: "rgb" | "yuv" | "grey";
  /** One entry for each colour plane. */
  readonly groups: readonly Group[];
  /** Whether each colour plane has a memory plane of its own. */
  readonly separate: boolean;
  /** Equal for formats whose colour planes hold the same bytes, such as NV12 and NM12. */
  readonly family: string;
}

const table = new Map<string, RawFormat>();

function packed(model: RawFormat["model"], bytes: number, across: number, codes: string): void {
  for (const code of codes.split(" ")) {
    table.set(code, { model, groups: [{ bytes, across, down: 1 }], separate: false, family: code });
  }
}

/** `codes` lists families; in `"NV12/NM12"` the second is the first with separate memory planes. */
function planar(groups: readonly Group[], codes: string): void {
  for (const family of codes.split(" ")) {
    family.split("/").forEach((code, index) => {
      if (code) table.set(code, { model: "yuv", groups, separate: index === 1, family });
    });
  }
}

function twoPlanes(across: number, down: number, depth = 1): Group[] {
  return [{ bytes: depth, across: 1, down: 1 }, { bytes: 2 * depth, across, down }];
}

function threePlanes(across: number, down: number): Group[] {
  return [{ bytes: 1, across: 1, down: 1 }, { bytes: 1, across, down }, { bytes: 1, across, down }];
}

packed("rgb", 1, 1, "RGB1 BA81 GBRG GRBG RGGB aBA8 aGA8 agA8 aRA8 bBA8 bGA8 BD10 bRA8");
packed("rgb", 2, 1, "RGBP RGBR RGBO RGBQ R444 AR12 XR12 RA12 RX12 AB12 XB12 GA12 BX12");
packed("rgb", 2, 1, "AR15 XR15 RA15 RX15 AB15 XB15 BA15 BX15 AR15-BE XR15-BE");
packed("rgb", 2, 1, "BG10 GB10 BA10 RG10 BG12 GB12 BA12 RG12 BG14 GB14 GR14 RG14 BYR2 GB16 GR16 RG16");
packed("rgb", 3, 1, "RGB3 BGR3 HSV3");
packed("rgb", 4, 1, "AB24 XB24 AR24 XR24 BA24 BX24 RA24 RX24 RGB4 BGR4 BGRH HSV4");
packed("rgb", 5, 4, "pBAA pGAA pgAA pRAA");
packed("rgb", 3, 2, "pBCC pGCC pgCC pRCC");
packed("rgb", 7, 4, "pBEE pGEE pgEE pREE");
packed("grey", 1, 1, "GREY Y04 Y06");
packed("grey", 2, 1, "Y10 Y12 Y14 Y16 Y16-BE Z16 Y8I");
packed("grey", 5, 4, "Y10P Y10B");
packed("yuv", 4, 2, "YUYV YVYU UYVY VYUY YYUV");
packed("yuv", 8, 2, "Y210 Y212 Y216");
packed("yuv", 2, 1, "Y444 YUVO YUVP");
packed("yuv", 3, 1, "YUV3");
packed("yuv", 4, 1, "YUV4 AYUV XYUV VUYA VUYX YUVA YUVX");
planar(twoPlanes(2, 2), "NV12/NM12 NV21/NM21");
planar(twoPlanes(2, 1), "NV16/NM16 NV61/NM61");
planar(twoPlanes(1, 1), "NV24 NV42");
planar(twoPlanes(2, 2, 2), "P010 P012/PM12");
planar(threePlanes(2, 2), "YU12/YM12 YV12/YM21");
planar(threePlanes(2, 1), "422P/YM16 /YM61");
planar(threePlanes(1, 1), "/YM24 /YM42");
planar(threePlanes(4, 1), "411P");
planar(threePlanes(4, 4), "YUV9 YVU9");

const COMPRESSED = new Set(
  ("MJPG JPEG PJPG JPGL dvsd MPEG H263 H264 AVC1 M264 S264 HEVC S265 MPG1 MPG2 MG2S MPG4 XVID VC1G VC1L "
    + "VP80 VP8F VP90 VP9F AV1F AV01 FWHT SFWH SPK0 RV30 RV40").split(" "),
);

/** The layout of a known uncompressed format. */
export function rawFormat(fourcc: string): RawFormat | undefined {
  return table.get(fourcc);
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
