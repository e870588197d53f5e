/** A colour plane's smallest whole group: `bytes` bytes describe `across` by `down` pixels. */
export interface Group {
  readonly bytes: number;
  readonly across: number;
  readonly down: number;
}

/** Some of the bits of each of a component's samples. */
export interface BitField {
  readonly bits: number;
  /** For each sample in a group, the bits before its field. */
  readonly offsets: readonly number[];
}

/** Where the samples of luma, red, alpha or the like are. */
export interface Component {
  readonly plane: number;
  /** Of a whole sample. */
  readonly bits: number;
  /** Usually one. A MIPI layout has a second for the low bits. */
  readonly fields: readonly BitField[];
}

/** What the table of formats says about one. */
interface Traits {
  /** Bayer and HSV count as `"rgb"`, since they share its default range and are converted by way of it. */
  readonly model: "rgb" | "yuv" | "grey";
  /** Whether each colour plane has a memory plane of its own. */
  readonly separate: boolean;
  /** Equal for formats whose colour planes hold the same bytes, such as NV12 and NM12. */
  readonly family: string;
  /** The colours of a Bayer format's first two pixels in its first two rows, such as `"bggr"`. */
  readonly mosaic: string | undefined;
  readonly hsv: boolean;
}

/** A row of the table of formats. */
export interface Entry extends Traits {
  readonly layout: string;
}

/** How an uncompressed format lies in memory. */
export interface RawFormat extends Traits {
  /** One entry for each colour plane. */
  readonly groups: readonly Group[];
  /** Y'CbCr, R'G'B' or HSV in that order, and then alpha or unused bits. Grey and Bayer have only the first. */
  readonly components: readonly (Component | undefined)[];
  /** Whether the fourth component is alpha. */
  readonly alpha: boolean;
  readonly bigEndian: boolean;
  /** The bits of the deepest component. */
  readonly depth: number;
}

/** The index of the component that holds alpha or unused bits. */
export const ALPHA = 3;

const LETTERS = ["yrh", "ugs", "vb", "ax"];

/**
 * A layout lists the fields of a group from the lowest bit of its first byte on, or after `>` from the highest. A field
 * is a component's letter and its bits, 8 by default. A capital holds the low bits of a sample, `x` is written as ones,
 * and `z` as zeros. `|` begins another plane, and the last such part is how many pixels share chroma.
 */
export function parseLayout({ layout, ...traits }: Entry): RawFormat {
  const planes = layout.replace(">", "").split("|");
  const [across = 1, down = 1] = planes.length > 1 ? planes.pop()!.split("x").map(Number) : [];
  const components: (Component | undefined)[] = [undefined, undefined, undefined, undefined];
  const groups = planes.map((text, plane) => {
    const fields = new Map<string, { bits: number; offsets: number[] }>();
    let offset = 0;
    for (const word of text.split(" ")) {
      const [letter, bits] = [word[0]!, Number(word.slice(1) || 8)];
      fields.set(letter, { bits, offsets: [...fields.get(letter)?.offsets ?? [], offset] });
      offset += bits;
    }
    for (const [letter, field] of fields) {
      const index = LETTERS.findIndex((letters) => letters.includes(letter));
      const low = fields.get(letter.toUpperCase());
      const bits = field.bits + (low?.bits ?? 0);
      if (index >= 0) components[index] = { plane, bits, fields: low ? [field, low] : [field] };
    }
    const bytes = offset / 8;
    return plane > 0 ? { bytes, across, down } : { bytes, across: fields.get("y")?.offsets.length ?? 1, down: 1 };
  });
  const depth = Math.max(...components.slice(0, ALPHA).map((component) => component?.bits ?? 0));
  return { ...traits, groups, components, alpha: layout.includes("a"), bigEndian: layout.startsWith(">"), depth };
}

/** The byte of its group at which a component begins, if each of its samples is a whole byte. */
export function byteOffsetOf(component: Component | undefined): number | undefined {
  const first = component?.fields[0]?.offsets[0];
  return component?.bits === 8 && first! % 8 === 0 ? first! / 8 : undefined;
}
