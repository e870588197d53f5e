// The WebAssembly pixel kernels and their memory. Their source is in assembly/, which says what each does.

import { Keeper } from "./scratch.ts";
import { KERNELS } from "./wasm/kernels.ts";

/** A place in the kernels' memory. */
export type Address = number;

/** WebAssembly takes a boolean as 0 or 1. */
// dprint-ignore
interface Kernels {
  readonly memory: WebAssembly.Memory;
  readonly HEAP: { readonly value: Address };
  readonly JPEG_TABLES: { readonly value: Address };
  unpack(row: Address, step: number, line: Address, width: number, recipe: Address, shift: number): void;
  packBytes(
    row: Address, step: number, width: number, recipe: Address, a: Address, b: Address, c: Address, d: Address,
  ): void;
  packBits(row: Address, step: number, line: Address, width: number, recipe: Address, shift: number): void;
  repeatLast(line: Address, width: number): void;
  average(upper: Address, lower: Address, result: Address, width: number, across: number): void;
  extremes(line: Address, width: number, running: Address, floor: number): void;
  demosaic(
    above: Address, middle: Address, below: Address, own: Address, green: Address, other: Address, width: number,
    greenFirst: boolean,
  ): void;
  mosaic(own: Address, green: Address, result: Address, width: number, greenFirst: boolean): void;
  levels(line: Address, result: Address, width: number, bias: number, gain: number): void;
  matrix(a: Address, b: Address, c: Address, width: number, weights: Address): void;
  hsvToRgb(a: Address, b: Address, c: Address, width: number, steps: number): void;
  rgbToHsv(a: Address, b: Address, c: Address, h: Address, s: Address, v: Address, width: number, steps: number): void;
  yuvToRgb(
    layout: number, luma: Address, first: Address, second: Address, row: Address, step: number, width: number,
    weights: Address,
  ): void;
  yuvToLuma(
    layout: number, luma: Address, first: Address, second: Address, to: Address, width: number, weights: Address,
  ): void;
  yuvToChroma(
    layout: number, first: Address, second: Address, below: number, toFirst: Address, toSecond: Address, width: number,
    weights: Address,
  ): void;
  interleave(even: Address, odd: Address, row: Address, width: number): void;
  blend(
    from: Address, fromStride: number, to: Address, toStride: number, rowBytes: number, rows: number, taps: Address,
    tapBytes: number, deep: boolean,
  ): void;
  mirror(
    from: Address, fromStride: number, to: Address, toStride: number, rowBytes: number, rows: number, pixel: number,
  ): void;
  transpose(
    from: Address, fromStride: number, to: Address, toStride: number, columns: number, rows: number, pixelBytes: number,
  ): void;
  startScan(): void;
  encodeBlocks(
    luma: Address, lumaStride: number, cb: Address, cr: Address, chromaStride: number, units: number, words: Address,
    output: Address,
  ): Address;
  finishScan(output: Address): Address;
}

const PAGE = 1 << 16;

/** Kernels reach this far past the end of what they are given, and a little before its start. */
const SLACK = 128;

/** Addresses come back from WebAssembly as signed numbers. */
const MOST_BYTES = 2 ** 31 - PAGE;

let compiled: WebAssembly.Module | undefined;
const keeper = new Keeper<Workspace>();

/** An instance of the kernels, whose memory one job at a time divides up. */
export class Workspace {
  readonly kernels: Kernels;
  /** All of the memory. `reserve` may replace this view. */
  bytes: Uint8Array;
  #end = 0;

  private constructor() {
    compiled ??= new WebAssembly.Module(Uint8Array.fromBase64(KERNELS));
    this.kernels = new WebAssembly.Instance(compiled).exports as unknown as Kernels;
    this.bytes = new Uint8Array(this.kernels.memory.buffer);
    keeper.keep(this, this.bytes.length);
  }

  /** Begins a job. Whatever the job before it reserved is free again. */
  static open(): Workspace {
    const space = keeper.value ?? new Workspace();
    space.#end = space.kernels.HEAP.value + SLACK;
    return space;
  }

  /** Sets aside bytes of unspecified content. */
  reserve(size: number): Address {
    const start = Math.ceil(this.#end / 64) * 64;
    this.extendTo(start + size);
    return start;
  }

  /** Makes the last reservation reach up to `end`. */
  extendTo(end: Address): void {
    this.#end = end + SLACK;
    if (this.#end <= this.bytes.length) return;
    if (this.#end > MOST_BYTES) {
      throw new RangeError("The picture is too large: it needs over 2 GiB of working memory.");
    }
    const { memory } = this.kernels;
    memory.grow(Math.ceil((this.#end - this.bytes.length) / PAGE));
    this.bytes = new Uint8Array(memory.buffer);
    keeper.keep(this, this.bytes.length);
  }

  /** Copies a table in. */
  put({ buffer, byteOffset, byteLength }: ArrayBufferView): Address {
    const address = this.reserve(byteLength);
    this.bytes.set(new Uint8Array(buffer, byteOffset, byteLength), address);
    return address;
  }
}
