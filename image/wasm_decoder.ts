// Decodes with libjpeg-turbo as WebAssembly, through libjpeg's own interface, as tools/wasm/libjpeg.ts exports it.

import process from "node:process";
import type { Decoding } from "./jpeg_codec.ts";
import { nextMarker, segmentEnd, START_OF_SCAN } from "./markers.ts";
import { Keeper } from "./scratch.ts";
import type { Region, Surface } from "./surface.ts";
import { DECOMPRESS_BYTES, DEFLATED_MODULE, ERROR_MANAGER, VERSION } from "./wasm/libjpeg.ts";

interface Libjpeg {
  readonly memory: WebAssembly.Memory;
  readonly stack: WebAssembly.Global;
  initialize(): void;
  malloc(size: number): number;
  free(address: number): void;
  format_message(info: number, text: number): void;
  jpeg_CreateDecompress(info: number, version: number, size: number): void;
  jpeg_mem_src(info: number, data: number, size: number): void;
  jpeg_read_header(info: number, requireImage: number): number;
  jpeg_start_decompress(info: number): number;
  jpeg_read_scanlines(info: number, rows: number, count: number): number;
  jpeg_destroy(info: number): void;
}

/** Members of `struct jpeg_decompress_struct`, in 32-bit words. */
const MEMBER = { errors: 0, width: 7, height: 8, colours: 10, outputColours: 11, smoothChroma: 19 };

/** From `J_COLOR_SPACE`. */
const GREY = 1, YCBCR = 3, CMYK = 4, YCCK = 5, RGBA = 12;

/** Each scan goes over the whole picture, so a small file with thousands could take minutes. libturbojpeg's limit. */
const MOST_SCANS = 500;

const BAND_ROWS = 16;
const MESSAGE_BYTES = 200;

let compiled: WebAssembly.Module | undefined;
const keeper = new Keeper<Decoder>();

/** Returns the surface that it has filled. Bad data gets a `RangeError`. */
export function decodeWithWasm(job: Decoding): Surface {
  if (countScans(job.jpeg) > MOST_SCANS) throw refusal(`it has more than ${MOST_SCANS} scans`);
  return (keeper.value ?? new Decoder()).decode(job);
}

class Decoder {
  readonly #library: Libjpeg;
  readonly #info: number;
  readonly #errors: number;
  readonly #message: number;
  #mostBytes = 0;

  constructor() {
    compiled ??= new WebAssembly.Module(
      process.getBuiltinModule("node:zlib").inflateSync(Uint8Array.fromBase64(DEFLATED_MODULE)),
    );
    const host = { fail: () => this.#fail(), grow: (bytes: number) => this.#grow(bytes >>> 0) };
    this.#library = new WebAssembly.Instance(compiled, { host }).exports as unknown as Libjpeg;
    this.#library.initialize();
    this.#info = this.#allocate(DECOMPRESS_BYTES);
    this.#errors = this.#allocate(4 * ERROR_MANAGER.length);
    this.#message = this.#allocate(MESSAGE_BYTES);
  }

  decode(job: Decoding): Surface {
    const { jpeg, width, height } = job;
    const library = this.#library, info = this.#info;
    // A progressive picture is held whole, as three components of 16 bits.
    keeper.keep(this, this.#mostBytes = Math.max(this.#mostBytes, jpeg.length + 6 * width * height));
    const stack = library.stack.value;
    const data = this.#allocate(jpeg.length);
    let band = 0;
    try {
      this.#bytes().set(jpeg, data);
      this.#words(this.#errors).set(ERROR_MANAGER);
      this.#words(info)[MEMBER.errors] = this.#errors;
      library.jpeg_CreateDecompress(info, VERSION, DECOMPRESS_BYTES);
      library.jpeg_mem_src(info, data, jpeg.length);
      library.jpeg_read_header(info, 1);
      const { surface, inks } = this.#chooseOutput(job);
      const region = surface.regions[0]!;
      library.jpeg_start_decompress(info);
      band = this.#allocate(BAND_ROWS * (4 + region.stride));
      this.#readRows(band, region);
      if (inks) inksToLight(region);
      return surface;
    } finally {
      // An error leaves by an exception, past the code that would give the stack back.
      library.stack.value = stack;
      library.jpeg_destroy(info);
      library.free(band);
      library.free(data);
    }
  }

  #chooseOutput({ width, height, preferRgb, surfaceFor }: Decoding): { surface: Surface; inks: boolean } {
    const info = this.#words(this.#info);
    if (info[MEMBER.width] !== width || info[MEMBER.height] !== height) throw refusal("bad header");
    const stored = info[MEMBER.colours];
    const inks = stored === CMYK || stored === YCCK;
    const kept = !preferRgb && (stored === GREY || stored === YCBCR);
    info[MEMBER.outputColours] = inks ? CMYK : kept ? stored : RGBA;
    // Chroma that is only repeated can be subsampled again with no loss.
    if (kept) info[MEMBER.smoothChroma] = 0;
    return { surface: surfaceFor(!kept ? "AB24" : stored === GREY ? "GREY" : "YUV3"), inks };
  }

  /** `band` has room for the pointers to a few rows, and then for those rows. */
  #readRows(band: number, { data, stride, rows }: Region): void {
    const first = band + 4 * BAND_ROWS;
    this.#words(band).set(Array.from({ length: BAND_ROWS }, (_, row) => first + row * stride));
    for (let top = 0; top < rows;) {
      const count = this.#library.jpeg_read_scanlines(this.#info, band, BAND_ROWS);
      if (count === 0) throw refusal("its data ends early");
      data.set(new Uint8Array(this.#library.memory.buffer, first, count * stride), top * stride);
      top += count;
    }
  }

  #allocate(size: number): number {
    const address = this.#library.malloc(size);
    if (address === 0) throw refusal("out of memory");
    return address;
  }

  #bytes(): Uint8Array {
    return new Uint8Array(this.#library.memory.buffer);
  }

  #words(address: number): Int32Array {
    return new Int32Array(this.#library.memory.buffer, address);
  }

  #fail(): never {
    this.#library.format_message(this.#info, this.#message);
    const text = this.#bytes().subarray(this.#message, this.#message + MESSAGE_BYTES);
    throw refusal(new TextDecoder().decode(text).split("\0")[0]!);
  }

  #grow(bytes: number): boolean {
    const { memory } = this.#library;
    try {
      memory.grow(Math.ceil((bytes - memory.buffer.byteLength) / 0x10000));
      return true;
    } catch {
      return false;
    }
  }
}

function refusal(reason: string): RangeError {
  return new RangeError(`Cannot decode the JPEG: ${reason}.`);
}

function countScans(jpeg: Uint8Array): number {
  let scans = 0;
  for (let at = nextMarker(jpeg, 2); at >= 0; at = nextMarker(jpeg, segmentEnd(jpeg, at))) {
    scans += Number(jpeg[at + 1] === START_OF_SCAN);
  }
  return scans;
}

/** From CMYK to RGBA in place. Such files store each ink as the light that it leaves, as Photoshop's first did. */
function inksToLight({ data, stride, rowBytes, rows }: Region): void {
  for (let row = 0; row < rows; row++) {
    for (let at = row * stride, end = at + rowBytes; at < end; at += 4) {
      for (let ink = 0; ink < 3; ink++) data[at + ink] = (data[at + ink]! * data[at + 3]! + 127) / 255;
      data[at + 3] = 255;
    }
  }
}
