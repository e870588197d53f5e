import type { SampleRange, Shape } from "./adjustments.ts";
import { completeColorimetry } from "./colorimetry.ts";
import { fieldCode } from "./field.ts";
import type { Colorimetry, Picture } from "./format.ts";
import { checkedAspect, checkedRectangle, rowBytesOf } from "./layout.ts";
import { type RawFormat, rawFormat } from "./raw_formats.ts";

/** The visible rows of one colour plane. `data` runs from the first visible byte to the last. */
export interface Region {
  readonly data: Uint8Array;
  readonly stride: number;
  readonly rowBytes: number;
  readonly rows: number;
  /** Whether it is the library's own, so that the bytes between its rows may be written too. */
  readonly scratch?: boolean;
}

/** The visible part of a raw picture, checked, and with nothing left in it that the caller could change. */
export interface Surface extends Shape {
  readonly fourcc: string;
  readonly raw: RawFormat;
  readonly colorimetry: Colorimetry;
  readonly regions: readonly Region[];
  /** The stored rows above the visible ones. */
  readonly top: number;
  /** The samples that count as black and as white, in place of those of its range. */
  readonly stretch?: SampleRange;
}

const MAX_STRIDE = 0x7fff_ffff;

/**
 * Reads each of the picture's fields once and checks them against its bytes. A visible rectangle that starts inside a
 * group of pixels with shared chroma, or inside a Bayer pattern, is moved to its start, as capture hardware does.
 */
export function surfaceOf(picture: Picture): Surface {
  const { format, planes } = picture ?? {};
  if (!format || !planes) throw new TypeError("Expected a frame, or a picture such as pictureOf(bytes, format) gives.");
  const { fourcc } = format;
  const raw = rawFormat(fourcc);
  if (!raw) throw new TypeError(`${fourcc} is not a raw format whose layout this library knows.`);
  const { width, height, ...corner } = checkedRectangle(format.visible, format.width, format.height);
  const { across, down } = raw.groups.at(-1)!;
  const left = corner.left - corner.left % Math.max(across, raw.mosaic ? 2 : 1);
  const top = corner.top - corner.top % Math.max(down, raw.mosaic ? 2 : 1);
  const regions = raw.groups.map((group, index) => {
    const { data, stride = 0 } = planes[index] ?? {};
    const rowBytes = rowBytesOf(group, width);
    const rows = Math.ceil(height / group.down);
    const skipped = rowBytesOf(group, left);
    const refusal = (fault: string): Error =>
      new RangeError(`Plane ${index} of a ${width}x${height} ${fourcc} picture ${fault}.`);
    if (!(data instanceof Uint8Array)) throw refusal("is missing");
    if (!Number.isInteger(stride) || stride < skipped + rowBytes || stride > MAX_STRIDE) {
      throw refusal(`has rows of ${skipped + rowBytes} bytes, so its stride cannot be ${stride}`);
    }
    const start = top / group.down * stride + skipped;
    const end = start + (rows - 1) * stride + rowBytes;
    const whole = plainView(data);
    if (whole.length < end) throw refusal(`needs ${end} bytes, but has ${whole.length}`);
    return { data: whole.subarray(start, end), stride, rowBytes, rows };
  });
  const colorimetry = completeColorimetry(format.colorimetry ?? {}, fourcc);
  return { fourcc, raw, width, height, top, colorimetry, regions, ...scanOf(picture) };
}

/** A picture's own field order, checked, and the shape of its pixels. */
export function scanOf({ format, field = format.field }: Picture): Omit<Shape, "width" | "height"> {
  fieldCode(field);
  const { pixelAspect } = format;
  return { field, pixelAspect: pixelAspect && checkedAspect(pixelAspect) };
}

const TYPED_ARRAY: object = Object.getPrototypeOf(Uint8Array.prototype);

/** A fixed-length view of the same bytes, by the engine's own account of them: a subclass could claim any length. */
export function plainView(bytes: Uint8Array): Uint8Array {
  if (!(bytes instanceof Uint8Array)) throw new TypeError("Expected bytes in a Uint8Array.");
  const length: number = Reflect.get(TYPED_ARRAY, "length", bytes);
  if (length === 0) return new Uint8Array(0);
  return new Uint8Array(
    Reflect.get(TYPED_ARRAY, "buffer", bytes),
    Reflect.get(TYPED_ARRAY, "byteOffset", bytes),
    length,
  );
}

/** Reading one picture can run the caller's getters, which could detach another. Call this after the last such read. */
export function assertAttached(surface: Surface): void {
  for (const { data } of surface.regions) {
    if (data.length === 0) throw new RangeError("The picture's memory was detached or shrunk while it was in use.");
  }
}
