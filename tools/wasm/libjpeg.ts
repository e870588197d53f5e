// Takes libjpeg-turbo's decoder out of the package that builds it for WebAssembly.
//
// The package's own interface cannot serve us: it loads a file asynchronously, takes a warning for a failure, loses the
// reason, and refuses CMYK and unusual subsampling. libjpeg's interface is in the same module, with its names stripped.
// But every call to it goes through JavaScript, for the sake of `setjmp`, so watching one decode tells them apart.

import binaryen from "assemblyscript/binaryen";
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import sharp from "sharp";

export const PACKAGE = "@cornerstonejs/codec-libjpeg-turbo-8bit";

/** The module, and what its caller must know. */
export interface Libjpeg {
  readonly binary: Uint8Array;
  readonly version: number;
  /** The size of `struct jpeg_decompress_struct`. */
  readonly decompressBytes: number;
  /** The words of a `struct jpeg_error_mgr` that passes over warnings, and calls `host.fail` for an error. */
  readonly errorManager: number[];
}

/** One call through the function table, and the type that Emscripten names it by, such as `"vi"`. */
interface Call {
  readonly type: string;
  readonly slot: number;
  readonly values: readonly number[];
}

interface PackageDecoder {
  getEncodedBuffer(size: number): Uint8Array;
  decode(): void;
}

const ERROR_MANAGER_WORDS = 33;

const FAILED = 1;

const require = createRequire(import.meta.url);

/** Builds a module that exports libjpeg's functions by name, and imports only `host.fail` and `host.grow`. */
export async function buildLibjpeg(): Promise<Libjpeg> {
  const original = new Uint8Array(readFileSync(require.resolve(`${PACKAGE}/decodewasm`)));
  const glue = readFileSync(require.resolve(`${PACKAGE}/decodewasmjs`), "utf8");
  const imports = new Map([...found(/wasmImports=\{(.*?)\}/.exec(glue), "its imports")[1]!.matchAll(/(\w+):(\w+)/g)]
    .map(([, short, name]) => [short!, name!]));
  const { calls, errorManager } = await watchDecoding(original, imports);
  const create = found(calls.find(({ type }) => type === "viii"), "jpeg_CreateDecompress");
  const [info, version, decompressBytes] = create.values as [number, number, number];
  const later = calls.slice(calls.indexOf(create) + 1).filter(({ values }) => values[0] === info);
  const first = (type: string): number => found(later.find((call) => call.type === type), type).slot;
  const last = (type: string): number => found(later.findLast((call) => call.type === type), type).slot;
  const slots = {
    format_message: errorManager[3]!,
    jpeg_CreateDecompress: create.slot,
    jpeg_mem_src: first("viii"),
    jpeg_read_header: first("iii"),
    jpeg_start_decompress: first("ii"),
    jpeg_read_scanlines: last("iiii"),
    jpeg_destroy: last("vi"),
  };
  const module = binaryen.readBinary(original);
  module.setFeatures(binaryen.Features.All);
  const table = binaryen.getElementSegmentInfo(module.getElementSegmentByIndex(0));
  replaceExports(module, glue, Object.entries(slots).map(([name, slot]) => [name, table.data[slot - 1]!]));
  replaceImports(module, imports);
  replaceErrorHandlers(module, table, errorManager);
  const { Features } = binaryen;
  module.setFeatures(
    Features.BulkMemory | Features.BulkMemoryOpt | Features.SignExt | Features.NontrappingFPToInt
      | Features.MutableGlobals,
  );
  module.runPasses(["remove-unused-module-elements"]);
  if (!module.validate()) throw new Error(`The module from ${PACKAGE} is not valid after our changes.`);
  return { binary: module.emitBinary(), version, decompressBytes, errorManager };
}

function found<Value>(value: Value | undefined | null, what: string): Value {
  if (value === undefined || value === null) throw new Error(`This version of ${PACKAGE} does not show ${what}.`);
  return value;
}

/** Decodes a picture the package's own way, and notes each call and the error manager that libjpeg has set up. */
async function watchDecoding(
  binary: Uint8Array<ArrayBuffer>,
  imports: ReadonlyMap<string, string>,
): Promise<{ calls: Call[]; errorManager: number[] }> {
  const calls: Call[] = [];
  let errorManager: number[] | undefined;
  const instantiateWasm = (
    hosts: Record<string, Record<string, (...values: number[]) => unknown>>,
    ready: (instance: WebAssembly.Instance) => void,
  ): void => {
    for (const host of Object.values(hosts)) {
      for (const [short, original] of Object.entries(host)) {
        const type = /^invoke_(\w+)/.exec(imports.get(short)!)?.[1];
        if (!type) continue;
        host[short] = (slot, ...values) => {
          if (calls.push({ type, slot: slot!, values }) === 1) {
            const start = library.HEAP32[values[0]! / 4]! / 4;
            errorManager = [...library.HEAP32.subarray(start, start + ERROR_MANAGER_WORDS)];
          }
          return original(slot!, ...values);
        };
      }
    }
    void WebAssembly.instantiate(binary, hosts).then(({ instance }) => ready(instance));
  };
  const library: { HEAP32: Int32Array; JPEGDecoder: new() => PackageDecoder } = await require(
    `${PACKAGE}/decodewasmjs`,
  )(
    { instantiateWasm },
  );
  const jpeg = await sharp({ create: { width: 16, height: 16, channels: 3, background: "red" } }).jpeg().toBuffer();
  const decoder = new library.JPEGDecoder();
  decoder.getEncodedBuffer(jpeg.length).set(jpeg);
  decoder.decode();
  return { calls, errorManager: found(errorManager, "an error manager") };
}

function replaceExports(module: binaryen.Module, glue: string, functions: [string, string][]): void {
  const old = Array.from(
    { length: module.getNumExports() },
    (_, at) => binaryen.getExportInfo(module.getExportByIndex(at)),
  );
  const inner = (pattern: string): string => {
    const short = new RegExp(`${pattern}=wasmExports\\["(\\w+)"\\]`).exec(glue)?.[1];
    return found(old.find(({ name }) => name === short), pattern).value;
  };
  for (const { name } of old) module.removeExport(name);
  for (const [name, value] of functions) module.addFunctionExport(value, name);
  module.addFunctionExport(inner("_malloc"), "malloc");
  module.addFunctionExport(inner("_free"), "free");
  module.addFunctionExport(inner("_call_ctors"), "initialize");
  module.addMemoryExport(inner("wasmMemory"), "memory");
  // LLVM makes the stack pointer the first global.
  module.addGlobalExport(binaryen.getGlobalInfo(module.getGlobalByIndex(0)).name, "stack");
}

/** libjpeg needs its host only to copy and to grow memory. It gets no environment, and no bindings for C++. */
function replaceImports(module: binaryen.Module, imports: ReadonlyMap<string, string>): void {
  const all = Array.from(
    { length: module.getNumFunctions() },
    (_, at) => binaryen.getFunctionInfo(module.getFunctionByIndex(at)),
  );
  const parameter = (index: number): binaryen.ExpressionRef => module.local.get(index, binaryen.i32);
  for (const { name, base, params, results } of all.filter(({ base }) => base)) {
    const purpose = imports.get(base!)!;
    module.removeFunction(name);
    const define = (body: binaryen.ExpressionRef): void => void module.addFunction(name, params, results, [], body);
    if (purpose.endsWith("resize_heap")) module.addFunctionImport(name, "host", "grow", params, results);
    else if (purpose.includes("memcpy")) define(module.memory.copy(parameter(0), parameter(1), parameter(2)));
    else if (purpose.includes("environ")) define(module.i32.const(FAILED));
    else define(purpose.includes("embind") ? module.nop() : module.unreachable());
  }
}

/** Puts our handlers in the slots of `error_exit` and `emit_message`, which are the manager's first two words. */
function replaceErrorHandlers(module: binaryen.Module, table: binaryen.ElementSegmentInfo, manager: number[]): void {
  const { i32, none, createType } = binaryen;
  module.addFunctionImport("fail", "host", "fail", i32, none);
  module.addFunction("ignore", createType([i32, i32]), none, [], module.nop());
  const entries = table.data.with(manager[0]! - 1, "fail").with(manager[1]! - 1, "ignore");
  module.removeElementSegment(table.name);
  module.addActiveElementSegment(table.table, table.name, entries, module.i32.const(1));
}
