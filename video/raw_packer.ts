import type { Colorimetry, Format, Picture } from "../image/format.ts";
import { bitDepth, convert, decodeJpeg, describeFormat, formatSize, isJpeg } from "../image/mod.ts";
import { rawFormat } from "../image/raw_formats.ts";
import type { Output } from "./output.ts";
import { samplingOf } from "./y4m.ts";
import { FrameLayout } from "./y4m_layout.ts";

/** The formats that Y4M has, each with the others that it holds without loss. The rest become YM24. */
const PLANAR: Readonly<Record<string, string>> = {
  "YU12": "YV12 NV12 NV21 YM12 YM21 NM12 NM21 YUV9 YVU9",
  "422P": "YUYV YVYU UYVY VYUY NV16 NV61 YM16 YM61 NM16 NM61 MJPG JPEG",
  "411P": "",
  "GREY": "",
  "Y10": "Y10P",
  "Y12": "Y12P",
  "Y16": "Y16-BE Y14 Y14P Z16",
  "P010": "",
  "P012": "PM12",
  "Y210": "",
  "Y212": "",
  "Y216": "",
};

/** A file's fourcc, and whatever of its colorimetry is not to be that of the pictures. */
export interface RawTarget {
  readonly fourcc: string;
  readonly colorimetry?: Partial<Colorimetry>;
}

/** The planar format that best holds these pictures. RGB becomes BT.601, which players assume unless they are told. */
export function planarTarget({ fourcc }: Format): RawTarget {
  const planar = Object.keys(PLANAR).find((planar) => `${planar} ${PLANAR[planar]}`.split(" ").includes(fourcc));
  const isYuv = isJpeg(fourcc) || rawFormat(fourcc)?.model !== "rgb";
  return { fourcc: planar ?? "YM24", colorimetry: isYuv ? {} : { encoding: "bt601", range: "limited" } };
}

/** Brings raw or JPEG pictures to the one size, format and colour encoding that a file's header states. */
export class RawPacker {
  /** The format of the file's pictures. */
  readonly format: Format;
  readonly #output: Output;
  readonly #layout: FrameLayout | undefined;

  constructor(first: Format, target: RawTarget, output: Output) {
    const { fourcc } = target;
    const { visible: { width, height }, field, pixelAspect } = first;
    const colorimetry = { ...first.colorimetry, ...target.colorimetry };
    this.format = describeFormat({ fourcc, width, height, colorimetry, field, pixelAspect });
    const sampling = samplingOf(fourcc);
    this.#layout = sampling === undefined ? undefined : new FrameLayout(sampling, this.format);
    this.#output = output;
    const [has = 8, keeps = 8] = [first.fourcc, fourcc].map(bitDepth);
    if (has > keeps) {
      output.warn("depth", `${first.fourcc} has ${has} bits, and the file keeps ${keeps}. A .raw file keeps all.`);
    }
  }

  /** The picture's bytes for the file, in `spare` if they fit. A JPEG that cannot be decoded is counted as left out. */
  pack(picture: Picture, spare?: Uint8Array): Uint8Array | undefined {
    const { fourcc, width, height, colorimetry } = this.format;
    const from = picture.format;
    const into = spare !== undefined && spare.length >= formatSize(this.format) ? spare : undefined;
    const options = { format: fourcc, width, height, colorimetry, into };
    let bytes: Uint8Array;
    if (isJpeg(from.fourcc)) {
      try {
        bytes = decodeJpeg(picture.planes[0]!.data, options).data;
      } catch (error) {
        if (!(error instanceof RangeError)) throw error;
        return void this.#output.leaveOut("that could not be decoded");
      }
    } else bytes = convert(picture, options).data;
    return this.#layout?.pack(bytes) ?? bytes;
  }
}
