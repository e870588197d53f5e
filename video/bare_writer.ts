import type { Format, Picture } from "../image/format.ts";
import { encodeJpeg, isJpeg, packPicture, repairedJpegParts } from "../image/mod.ts";
import { rawFormat } from "../image/raw_formats.ts";
import type { Container, Output, Sample } from "./output.ts";

/** The rate at which FFmpeg and VLC play a stream that states none. */
const ASSUMED_FPS = 25;

/** Writes frames end to end with no container, and warns of all that is lost that way. */
export class BareWriter implements Container {
  readonly #output: Output;
  readonly #type: string;
  readonly #quality: number | undefined;
  /** The rate to hold the recording's length against, if it is to keep time. */
  readonly #fps: number | undefined;

  constructor(
    output: Output,
    first: Format,
    options: { type: string; fps?: number; quality?: number; keepTime: boolean },
  ) {
    const { type, fps, keepTime } = options;
    this.#output = output;
    this.#type = type;
    this.#quality = options.quality;
    this.#fps = keepTime ? fps : undefined;
    const { field = "none", pixelAspect, colorimetry: { encoding } } = first;
    const lost = [
      keepTime && type !== "raw" && type !== "fwht" && fps !== ASSUMED_FPS
      && `the rate${fps ? ` of ${Number(fps.toFixed(2))} fps` : ""}, for which players assume ${ASSUMED_FPS}`,
      field !== "none" && `the field order (${field})`,
      pixelAspect && pixelAspect.width !== pixelAspect.height
      && `the pixel shape (${pixelAspect.width}:${pixelAspect.height})`,
      type === "raw" && encoding !== "bt601" && `the colour encoding (${encoding})`,
    ].filter(Boolean);
    if (lost.length > 0) output.warn("type", `Bare ${type} cannot state ${lost.join(", nor ")}. Matroska (.mkv) can.`);
  }

  write(sample: Sample): Promise<void> {
    return this.#output.append(this.#partsOf(sample), 1);
  }

  finish(end: number): Promise<void> {
    const [took, plays] = [end / 1e6, this.#output.frames / this.#fps!];
    if (Math.abs(took - plays) > Math.max(2 / this.#fps!, took / 100)) {
      const seconds = (value: number): string => `${Number(value.toPrecision(3))} s`;
      const rate = Number(this.#fps!.toFixed(2));
      this.#output.warn(
        "time",
        `At ${rate} fps the file plays for ${seconds(plays)}, and it took ${seconds(took)}. Use .mkv.`,
      );
    }
    return Promise.resolve();
  }

  #partsOf(picture: Picture): Uint8Array[] {
    if (this.#type !== "mjpeg") return unpadded(picture);
    const quality = this.#quality;
    return isJpeg(picture.format.fourcc)
      ? repairedJpegParts(picture.planes[0]!.data)
      : [encodeJpeg(picture, { quality })];
  }
}

/** A frame's bytes without padding. Those of a compressed or unknown format come as they are. */
function unpadded(picture: Picture): Uint8Array[] {
  const isKnown = rawFormat(picture.format.fourcc) !== undefined;
  return isKnown ? [packPicture(picture)] : picture.planes.map(({ data }) => data);
}
