// Finding C functions as a native program does. An FFI asks one library, and so misses whatever LD_PRELOAD has put in
// front of it, such as libcamera's V4L2 layer.

import { readLong, readString, Struct } from "./abi/struct.ts";
import { bufferAt, type Library, openLibrary, PlatformError, type Signature } from "./runtime.ts";

/** musl's loader answers to glibc's name too. */
export const LIBC_PATH = "libc.so.6";

const RTLD_DEFAULT = 0;
const RTLD_LAZY = 1;
const AT_PHDR = 3;
/** libv4l's wrappers are passed over. They answer `mmap` with their own heap, which a `Mapping` would move away. */
const LIBV4L = /(^|\/)(v4l1compat|v4l2convert)\.so/;

const LOADER = {
  dladdr: [["long", "buffer"], "i32"],
  dlopen: [["buffer", "i32"], "long"],
  dlsym: [["long", "buffer"], "long"],
  getauxval: [["long"], "long"],
  strlen: [["long"], "i32"],
} as const;

/** Where a C function is. */
export interface Definition {
  /** What to call. */
  readonly address: number;
  /** The library that has it. */
  readonly path: string;
}

let loader: Library<typeof LOADER> | undefined;
let libcHandle = 0;
const definitions = new Map<string, Definition>();

function openLoader(): Library<typeof LOADER> {
  try {
    return openLibrary(LIBC_PATH, LOADER);
  } catch (error) {
    if (error instanceof PlatformError) throw error;
    // Before glibc 2.34, the loader's functions had a library of their own.
    return openLibrary("libdl.so.2", LOADER);
  }
}

/** Text with the zero byte that C expects. */
export function cString(text: string): Uint8Array {
  if (text.includes("\0")) throw new TypeError(`A path cannot hold a zero byte: ${JSON.stringify(text)}`);
  return new TextEncoder().encode(`${text}\0`);
}

/** The C library's function of this name, or the preloaded one that stands in for it. */
export function definitionOf(name: string): Definition {
  let definition = definitions.get(name);
  if (definition === undefined) definitions.set(name, definition = lookUp(name));
  return definition;
}

/** The address of the C library's own function, whatever is preloaded. */
export function addressInLibc(name: string): number {
  loader ??= openLoader();
  return loader.dlsym(libcHandle ||= loader.dlopen(cString(LIBC_PATH), RTLD_LAZY), cString(name));
}

function lookUp(name: string): Definition {
  const own = { address: addressInLibc(name), path: LIBC_PATH };
  const { dladdr, dlsym, getauxval, strlen } = loader as Library<typeof LOADER>;
  const address = dlsym(RTLD_DEFAULT, cString(name));
  if (address === 0) throw new PlatformError(`This system's C library has no ${name}.`);
  if (address === own.address) return own;
  const fileAt = (address: number): string | undefined => {
    const { bytes, view } = new Struct(32);
    const text = dladdr(address, bytes) === 0 ? 0 : readLong(view, 0);
    return text === 0 ? undefined : readString(new Uint8Array(bufferAt(text, strlen(text) + 1)));
  };
  const path = fileAt(address);
  // Bun and Deno each export a few such names themselves, and an executable cannot be opened as a library.
  return path === undefined || LIBV4L.test(path) || path === fileAt(getauxval(AT_PHDR)) ? own : { address, path };
}

/** Binds functions of the C library, each from where `definitionOf` finds it. */
export function openLibc<const Table extends Record<string, Signature>>(table: Table): Library<Table> {
  const byLibrary = Map.groupBy(Object.entries(table), ([name]) => definitionOf(name).path);
  return Object.assign({}, ...[...byLibrary].map(([path, entries]) => openLibrary(path, Object.fromEntries(entries))));
}
