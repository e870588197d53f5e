const BIG_ENDIAN = 0x8000_0000;
const TEXT_FORM = /^([!-~][ -~]{0,3})$|^([!-~][ -~]{1,3})-BE$/;
const NUMBER_FORM = /^0x[0-9a-f]{8}$/i;

/** What the kernel's constants, FFmpeg, GStreamer and people call each code, in capitals and without punctuation. */
const SPELLINGS: Readonly<Record<string, string>> = {
  MJPG: "MJPEG MOTIONJPEG",
  JPEG: "JPG JFIF",
  H264: "AVC",
  HEVC: "H265",
  VP80: "VP8",
  VP90: "VP9",
  MPG2: "MPEG2",
  MPG4: "MPEG4",
  YUYV: "YUY2 YUYV422",
  UYVY: "UYVY422",
  YVYU: "YVYU422",
  YU12: "I420 IYUV YUV420 YUV420P",
  YV12: "YVU420",
  "422P": "I422 YUV422P",
  NM12: "NV12M",
  NM21: "NV21M",
  NM16: "NV16M",
  NM61: "NV61M",
  YM12: "YUV420M",
  YM21: "YVU420M",
  YM16: "YUV422M",
  YM61: "YVU422M",
  YM24: "YUV444M",
  YM42: "YVU444M",
  GREY: "GRAY GRAY8 GREY8 Y8 Y800",
  Y16: "GRAY16 GREY16 GRAY16LE",
  "Y16-BE": "Y16BE GRAY16BE",
  RGB3: "RGB RGB24",
  BGR3: "BGR BGR24",
  RGBP: "RGB565 RGB565LE RGB16",
  RGBR: "RGB565X RGB565BE",
  RGBO: "RGB555",
  // Four letters give the order in memory. The kernel's names, which end in 32, do not always.
  AB24: "RGBA RGBA32",
  XB24: "RGBX RGB0 RGBX32",
  AR24: "BGRA ABGR32",
  XR24: "BGRX BGR0 XBGR32",
  BA24: "ARGB ARGB32",
  BX24: "XRGB XRGB32",
  RA24: "ABGR BGRA32",
  RX24: "XBGR BGRX32",
  RGB4: "RGB32",
  BGR4: "BGR32",
  RGB6: "RGB48 RGB48LE",
  BGR6: "BGR48 BGR48LE",
  P010: "P010LE",
  Y10: "GRAY10 GRAY10LE",
  Y12: "GRAY12 GRAY12LE",
  Y14: "GRAY14 GRAY14LE",
  ...bayerSpellings({
    8: "BA81 GBRG GRBG RGGB",
    10: "BG10 GB10 BA10 RG10",
    12: "BG12 GB12 BA12 RG12",
    14: "BG14 GB14 GR14 RG14",
    16: "BYR2 GB16 GR16 RG16",
    "10P": "pBAA pGAA pgAA pRAA",
    "12P": "pBCC pGCC pgCC pRCC",
    "14P": "pBEE pGEE pgEE pREE",
  }),
};

/** The kernel's names, such as `SRGGB10P`, for the four codes of each depth. A pattern alone means 8 bits. */
function bayerSpellings(codesByDepth: Readonly<Record<string, string>>): Record<string, string> {
  return Object.fromEntries(
    Object.entries(codesByDepth).flatMap(([depth, codes]) =>
      codes.split(" ").map((code, index) => {
        const pattern = ["BGGR", "GBRG", "GRBG", "RGGB"][index]!;
        return [code, `S${pattern}${depth}${depth === "8" ? ` ${pattern}` : ""}`];
      })
    ),
  );
}

const CODE_OF_SPELLING = new Map(
  Object.entries(SPELLINGS).flatMap(([code, spellings]) => spellings.split(" ").map((spelling) => [spelling, code])),
);

/** The kernel's codes that are not all capitals: packed and companded Bayer, IPU3, PiSP and DV. */
const MIXED_CASE = /^(p[BGgR](AA|CC|EE)|[ab][BGgR]A8|ip3[bgGrys]|PC[12]g|dvsd)$/;

/** The number that the kernel uses for a name that `fourccName` gives. Throws `TypeError` for anything else. */
export function fourccCode(text: string): number {
  const match = typeof text === "string" ? TEXT_FORM.exec(text) : null;
  if (!match) {
    if (typeof text === "string" && NUMBER_FORM.test(text)) return Number(text);
    throw notAFormat(text);
  }
  const letters = (match[1] ?? match[2]!).padEnd(4);
  let code = match[1] ? 0 : BIG_ENDIAN;
  for (let i = 0; i < 4; i++) code += letters.charCodeAt(i) << (8 * i);
  return code;
}

/** Names a kernel code: `"YUYV"`, `"Y16"`, `"Y16-BE"`, or `"0x00000001"` when it is not text. */
export function fourccName(code: number): string {
  const letters = String.fromCharCode(code & 255, (code >> 8) & 255, (code >> 16) & 255, (code >> 24) & 127);
  const name = letters.replace(/ +$/, "") + (code & BIG_ENDIAN ? "-BE" : "");
  if (TEXT_FORM.test(name) && fourccCode(name) === code >>> 0) return name;
  return `0x${(code >>> 0).toString(16).padStart(8, "0")}`;
}

/**
 * Turns a usual spelling (`"mjpeg"`, `"YUY2"`, `"rgb24"`, `"i420"`) into the V4L2 code. Codes are an open set, so an
 * unknown one passes, and one that a device has `offered` wins. Throws `TypeError` for what cannot be a code.
 */
export function normalizeFourcc(text: string, offered: readonly string[] = []): string {
  if (typeof text !== "string") throw notAFormat(text);
  if (offered.length === 0 && Object.hasOwn(SPELLINGS, text)) return text;
  const typed = text.trim();
  if (offered.includes(typed) || MIXED_CASE.test(typed)) return typed;
  const capitals = typed.toUpperCase();
  const spelling = capitals.replace(/^V4L2_PIX_FMT_|[-_. ]/g, "");
  const known = CODE_OF_SPELLING.get(spelling);
  if (known && offered.includes(known)) return known;
  const alike = offered.filter((code) => code.toUpperCase() === capitals);
  if (alike.length === 1) return alike[0]!;
  if (known) return known;
  const code = [capitals, spelling].find((name) => NUMBER_FORM.test(name) || /^[A-Z0-9]{2,4}(-BE)?$/.test(name));
  if (!code) throw notAFormat(text);
  return fourccName(fourccCode(code));
}

function notAFormat(text: unknown): TypeError {
  const shown = typeof text === "string" ? JSON.stringify(text) : String(text);
  return new TypeError(`${shown} is not a pixel format. Give a four-character code such as "YUYV", "MJPG" or "NV12".`);
}
