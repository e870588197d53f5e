// Turns a format's bit fields into the swizzles and multipliers with which assembly/lines.ts reads and writes its rows.

import { type BitField, byteOffsetOf, type Component, type Group, type RawFormat } from "./bit_layout.ts";

/** A kernel takes this many pixels at a time, one in each 16-bit lane. */
const LANES = 8;

/** In a swizzle, this gives a zero byte. */
const NONE = 0x80;

/** One call of `unpack` or `packBits`. */
export interface Pass {
  /** The index of the component. */
  readonly component: number;
  readonly recipe: Uint8Array;
  readonly shift: number;
  /** Bytes from the start of the row to where the pass begins. */
  readonly skip: number;
}

/** Where one lane's field lies in the bytes of a step: in a 16-bit word of two of them, `position` bits up. */
interface Place {
  readonly lane: number;
  /** The word's low and high byte, each left out if the field has no bits there. */
  readonly bytes: readonly (number | undefined)[];
  readonly position: number;
  /** False for a pixel that shares the sample of the pixel before it. */
  readonly owner: boolean;
}

/** The bytes of a plane that one turn of a kernel covers. */
export function stepOf({ bytes, across }: Group): number {
  return LANES / across * bytes;
}

function placesOf(raw: RawFormat, { plane }: Component, { bits, offsets }: BitField): Place[] {
  const { across, bytes } = raw.groups[plane]!;
  const sharers = across / offsets.length;
  return Array.from({ length: LANES }, (_, lane) => {
    const offset = Math.floor(lane / across) * 8 * bytes + offsets[Math.floor(lane % across / sharers)]!;
    const [byte, bit] = [offset >> 3, offset & 7];
    const pair = [byte, bit + bits > 8 ? byte + 1 : undefined];
    const owner = lane % sharers === 0;
    return raw.bigEndian
      ? { lane, owner, bytes: pair.reverse(), position: 16 - bit - bits }
      : { lane, owner, bytes: pair, position: bit };
  });
}

function words(valueOf: (lane: number) => number): Uint8Array {
  return new Uint8Array(Uint16Array.from({ length: LANES }, (_, lane) => valueOf(lane)).buffer);
}

function halfOf(bits: number): Uint8Array {
  return words(() => 0x8000 >> bits);
}

/** The calls of `unpack` that read one component. */
export function readingPasses(raw: RawFormat, index: number): Pass[] {
  const component = raw.components[index]!;
  const vectors = Math.max(2, Math.ceil(stepOf(raw.groups[component.plane]!) / 16));
  return component.fields.map((field, part) => {
    const places = placesOf(raw, component, field);
    const recipe = new Uint8Array(32 + 16 * vectors).fill(NONE);
    recipe.set(words(() => 0xffff << 16 - field.bits));
    recipe.set(words((lane) => 1 << 16 - field.bits - places[lane]!.position), 16);
    for (const { lane, bytes } of places) {
      bytes.forEach((byte, half) => {
        if (byte !== undefined) recipe[32 + (byte & ~15) + 2 * lane + half] = byte & 15;
      });
    }
    return { component: index, recipe, shift: part === 0 ? 0 : component.bits - field.bits, skip: 0 };
  });
}

/** The indices of the components in a plane. */
export function componentsIn(raw: RawFormat, plane: number): number[] {
  return [0, 1, 2, 3].filter((index) => raw.components[index]?.plane === plane);
}

/** The recipe with which `packBytes` writes a plane from its components in their order, if they are all bytes. */
export function byteRecipe(raw: RawFormat, plane: number): Uint8Array | undefined {
  const components = componentsIn(raw, plane).map((index) => raw.components[index]!);
  if (components.some((component) => byteOffsetOf(component) === undefined)) return undefined;
  const recipe = new Uint8Array(80).fill(NONE);
  recipe.set(halfOf(8));
  components.forEach((component, slot) => {
    for (const { lane, owner, bytes: [byte = 0] } of placesOf(raw, component, component.fields[0]!)) {
      if (owner) recipe[16 + 32 * (byte >> 4) + 16 * (slot >> 1) + (byte & 15)] = LANES * (slot & 1) + lane;
    }
  });
  return recipe;
}

/** The calls of `packBits` that write a plane. */
export function writingPasses(raw: RawFormat, plane: number): Pass[] {
  return componentsIn(raw, plane).flatMap((index) => {
    const component = raw.components[index]!;
    return component.fields.flatMap((field, part) => {
      const places = placesOf(raw, component, field);
      const shift = 16 - (part === 0 ? field.bits : component.bits);
      const head = [halfOf(component.bits), words(() => (1 << field.bits) - 1), words((i) => 1 << places[i]!.position)];
      return scatter(places).map(({ skip, order }) => {
        const recipe = new Uint8Array(64);
        [...head, order].forEach((vector, at) => recipe.set(vector, 16 * at));
        return { component: index, recipe, shift, skip };
      });
    });
  });
}

/** A swizzle fills one vector and gives each byte one source, so samples that share a byte take several. */
function scatter(places: readonly Place[]): { skip: number; order: Uint8Array }[] {
  const swizzles: { skip: number; order: Uint8Array }[] = [];
  for (const { lane, bytes } of places.filter(({ owner }) => owner)) {
    bytes.forEach((byte, half) => {
      if (byte === undefined) return;
      let free = swizzles.find(({ skip, order }) => skip === (byte & ~15) && order[byte & 15] === NONE);
      if (!free) swizzles.push(free = { skip: byte & ~15, order: new Uint8Array(16).fill(NONE) });
      free.order[byte & 15] = 2 * lane + half;
    });
  }
  return swizzles;
}
