import type { Size } from "../common/size.ts";
import { completeColorimetry } from "./colorimetry.ts";
import { fieldCode } from "./field.ts";
import type { Colorimetry, Field, Format, MemoryPlane, Picture, Rectangle } from "./format.ts";
import { normalizeFourcc } from "./fourcc.ts";
import { type Group, rawFormat } from "./raw_formats.ts";

export { isCompressed, isJpeg } from "./raw_formats.ts";

/** What `describeFormat` needs to know. */
export interface DescribeFormatOptions {
  /** The V4L2 code, or a usual spelling of it. */
  readonly fourcc: string;
  /** The stored width. */
  readonly width: number;
  /** The stored height. */
  readonly height: number;
  /** Bytes from one row of the first plane to the next. The other planes follow from it. Default: no padding. */
  readonly stride?: number;
  /** The part that holds the picture. Default: all of it. */
  readonly visible?: Rectangle;
  /** How values map to colours. V4L2's defaults fill in the rest. */
  readonly colorimetry?: Partial<Colorimetry>;
  /** The field order. Default: progressive. */
  readonly field?: Field;
  /** The shape of a pixel, as a ratio of whole numbers. Default: square. */
  readonly pixelAspect?: Size;
}

/** Where one colour plane lies in a buffer. */
export interface PlaneLayout {
  /** The index of its memory plane. */
  readonly memoryPlane: number;
  /** Bytes from the start of that memory plane's data. */
  readonly offset: number;
  /** Bytes from one row to the next, or 0 in a compressed format. */
  readonly stride: number;
  /** Bytes of a row without its padding. In a compressed or unknown format, the whole plane is one row. */
  readonly rowBytes: number;
  /** The number of rows. */
  readonly rows: number;
  /** Bytes that it covers, padding included. */
  readonly size: number;
}

/** Builds a `Format`. A compressed or unknown one gets a single plane with room for any ordinary picture. */
export function describeFormat(options: DescribeFormatOptions): Format {
  const { width, height } = options;
  const fourcc = rawFormat(options.fourcc) ? options.fourcc : normalizeFourcc(options.fourcc);
  const visible = checkedRectangle(options.visible ?? { left: 0, top: 0, width, height }, width, height);
  const colorimetry = completeColorimetry(options.colorimetry ?? {}, fourcc);
  const memoryPlanes = memoryPlanesOf(fourcc, options);
  const { field, pixelAspect } = options;
  return {
    fourcc,
    width,
    height,
    visible,
    memoryPlanes,
    colorimetry,
    ...fieldCode(field) > 0 && { field },
    ...pixelAspect !== undefined && { pixelAspect: checkedAspect(pixelAspect) },
  };
}

/** A copy of a pixel's shape, or a `RangeError`. */
export function checkedAspect(aspect: Size): Size {
  const { width, height } = aspect ?? {};
  if ([width, height].every((side) => Number.isInteger(side) && side > 0)) return { width, height };
  throw new RangeError(`A pixelAspect needs a width and a height that are whole and above 0, not ${width}:${height}.`);
}

function memoryPlanesOf(fourcc: string, { width, height, stride }: DescribeFormatOptions): MemoryPlane[] {
  const raw = rawFormat(fourcc);
  if (!raw) return [{ stride: stride ?? 0, size: stride ? stride * height : width * height * 2 + 4096 }];
  const first = raw.groups[0]!;
  const least = rowBytesOf(first, width);
  const firstStride = stride ?? least;
  if (!Number.isInteger(firstStride) || firstStride < least) {
    throw new RangeError(`A ${fourcc} row of ${width} pixels takes ${least} bytes, so the stride cannot be ${stride}.`);
  }
  const planes = raw.groups.map((group) => {
    const stride = strideOf(group, first, firstStride);
    return { stride, size: stride * Math.ceil(height / group.down) };
  });
  return raw.separate ? planes : [{ stride: firstStride, size: planes.reduce((sum, plane) => sum + plane.size, 0) }];
}

/** Locates each colour plane. A compressed or unknown format has one for each memory plane, covering all of it. */
export function colourPlanes(format: Format): PlaneLayout[] {
  const { memoryPlanes, width, height } = format;
  const raw = rawFormat(format.fourcc);
  if (!raw) {
    return memoryPlanes.map(({ stride, size }, memoryPlane) => (
      { memoryPlane, offset: 0, stride, rowBytes: size, rows: 1, size }
    ));
  }
  const first = raw.groups[0]!;
  // Some drivers leave the stride at 0 when rows have no padding.
  const firstStride = memoryPlanes[0]?.stride || rowBytesOf(first, width);
  const separate = memoryPlanes.length === raw.groups.length;
  let end = 0;
  return raw.groups.map((group, index) => {
    const stride = (separate && memoryPlanes[index]!.stride) || strideOf(group, first, firstStride);
    const rows = Math.ceil(height / group.down);
    const offset = separate ? 0 : end;
    const size = stride * rows;
    end += size;
    return { memoryPlane: separate ? index : 0, offset, stride, rowBytes: rowBytesOf(group, width), rows, size };
  });
}

/** The bytes that all of a format's memory planes hold together. */
export function formatSize(format: Format): number {
  return format.memoryPlanes.reduce((sum, plane) => sum + plane.size, 0);
}

/**
 * Views bytes as a picture, without copying. Give one array for each memory plane, or one that holds them end to end.
 * Throws `RangeError` when they are too few for a raw format.
 */
export function pictureOf(bytes: Uint8Array | readonly Uint8Array[], format: Format): Picture {
  const memory = bytes instanceof Uint8Array ? splitMemory(bytes, format) : bytes;
  if (!Array.isArray(memory)) throw new TypeError("A picture's bytes must be a Uint8Array, or one for each plane.");
  const raw = rawFormat(format.fourcc);
  const planes = colourPlanes(format).map(({ memoryPlane, offset, stride, rowBytes, rows, size }) => {
    const data: Uint8Array | undefined = memory[memoryPlane];
    const needed = raw ? offset + stride * (rows - 1) + rowBytes : 0;
    if (!data || data.length < needed) {
      throw new RangeError(
        `A ${format.width}x${format.height} ${format.fourcc} picture needs ${needed} bytes in memory plane `
          + `${memoryPlane}, but has ${data?.length ?? 0}.`,
      );
    }
    return { data: raw ? data.subarray(offset, offset + size) : data, stride };
  });
  return { format, planes };
}

function splitMemory(bytes: Uint8Array, { memoryPlanes }: Format): Uint8Array[] {
  if (memoryPlanes.length === 1) return [bytes];
  let end = 0;
  return memoryPlanes.map(({ size }) => bytes.subarray(end, end += size));
}

/** Bytes that `width` pixels take in one row of a plane. */
export function rowBytesOf(group: Group, width: number): number {
  return Math.ceil(width / group.across) * group.bytes;
}

/** V4L2 states the first plane's stride only; the others have the same padding, counted in pixels. */
function strideOf(group: Group, first: Group, firstStride: number): number {
  return group === first ? firstStride : rowBytesOf(group, firstStride / first.bytes);
}

/** A copy of `rectangle`, or a `RangeError` unless it lies within a picture of this size. */
export function checkedRectangle(rectangle: Rectangle, outerWidth: number, outerHeight: number): Rectangle {
  if (!isCount(outerWidth, 1) || !isCount(outerHeight, 1)) {
    throw new RangeError(`A picture's size must be whole numbers from 1 to 65535, not ${outerWidth}x${outerHeight}.`);
  }
  const { left, top, width, height } = rectangle;
  const whole = isCount(left, 0) && isCount(top, 0) && isCount(width, 1) && isCount(height, 1);
  if (!whole || left + width > outerWidth || top + height > outerHeight) {
    throw new RangeError(
      `The rectangle ${width}x${height} at ${left},${top} does not lie within ${outerWidth}x${outerHeight} pixels.`,
    );
  }
  return { left, top, width, height };
}

function isCount(value: number, least: number): boolean {
  return Number.isInteger(value) && value >= least && value <= 65535;
}
