// The one place that knows how Bun and Deno call native code.

/** A C type. `long` also stands for sizes and addresses, which all fit a number. */
export type NativeType = "i32" | "u32" | "long" | "buffer" | "pointer";

/** What a `pointer` parameter takes. Deno passes one much faster than a `buffer`. */
export type Pointer = object;

/** A C function's parameter types and result type. */
export type Signature = readonly [parameters: readonly NativeType[], result: "i32" | "u32" | "long" | "void"];

type Value<Type> = Type extends "buffer" ? Uint8Array | null
  : Type extends "pointer" ? Pointer
  : Type extends "void" ? void
  : number;
type Values<Types> = Types extends readonly unknown[] ? { -readonly [Index in keyof Types]: Value<Types[Index]> }
  : never;

/** The functions that a table of signatures describes. */
export type Library<Table extends Record<string, Signature>> = {
  readonly [Name in keyof Table]: (...values: Values<Table[Name][0]>) => Value<Table[Name][1]>;
};

type NativeFunction = (...values: unknown[]) => unknown;
type OpenLibrary = (path: string, symbols: Record<string, object>) => { symbols: Record<string, NativeFunction> };

interface BunFfi {
  dlopen: OpenLibrary;
  ptr(bytes: Uint8Array): number;
  toArrayBuffer(address: number, offset: number, length: number): ArrayBuffer;
}

interface DenoFfi {
  dlopen: OpenLibrary;
  UnsafePointer: { of(bytes: Uint8Array): unknown; value(pointer: unknown): bigint; create(address: bigint): unknown };
  UnsafePointerView: { getArrayBuffer(pointer: unknown, length: number): ArrayBuffer };
}

interface Host {
  Bun?: unknown;
  Deno?: DenoFfi;
  process?: {
    platform: string;
    arch: string;
    getBuiltinModule(name: string): unknown;
    nextTick(callback: () => void): void;
  };
}

const host = globalThis as unknown as Host;
const deno = host.Deno;
let bunFfi: BunFfi | undefined;
/** Nothing ties a symbol to its library, which a runtime is free to unload once it is collected. */
const libraries: object[] = [];
const warnedOf = new Set<string>();

/** Whether this is Deno rather than Bun. */
export const isDeno: boolean = deno !== undefined;

/** This runtime or machine cannot run the library. */
export class PlatformError extends Error {
  override readonly name = "PlatformError";
}

/** One of the runtime's own modules, such as `node:net`, loaded at once. */
export function builtinModule<Module>(name: string): Module {
  return host.process?.getBuiltinModule(name) as Module;
}

/** Calls back once the promise jobs that are pending, and those that they add, have all run. */
export function afterMicrotasks(callback: () => void): void {
  queueMicrotask(() => host.process?.nextTick(callback));
}

/** Calls back when this process or Worker ends by itself. A terminated Worker calls nothing. */
export function onExit(callback: () => void): void {
  builtinModule<{ once(event: "exit", listener: () => void): void }>("node:process").once("exit", callback);
}

/** Emits a process warning, the first time that its `topic` comes up. */
export function warnOnce(topic: string, message: string): void {
  if (warnedOf.has(topic)) return;
  warnedOf.add(topic);
  builtinModule<{ emitWarning(message: string): void }>("node:process").emitWarning(`@vb2/v4l2 ${message}`);
}

/** The processor, as `process.arch` names it. */
export function architecture(): string {
  return host.process?.arch ?? "unknown";
}

function bun(): BunFfi {
  return bunFfi ??= builtinModule<BunFfi>("bun:ffi");
}

function checkPlatform(): void {
  if (deno === undefined && host.Bun === undefined) {
    throw new PlatformError("@vb2/v4l2 calls the kernel through the FFI of Bun or Deno. Run it with one of them.");
  }
  if (deno === undefined && host.process?.getBuiltinModule === undefined) {
    throw new PlatformError("This Bun is too old. Run bun upgrade.");
  }
  const system = host.process?.platform;
  if (system !== "linux") throw new PlatformError(`Video4Linux exists only on Linux, and this system is ${system}.`);
  if (architecture() !== "x64" && architecture() !== "arm64") {
    throw new PlatformError(`@vb2/v4l2 needs a 64-bit x86 or ARM system, and this one is ${architecture()}.`);
  }
}

function load(path: string, symbols: Record<string, object>): Record<string, NativeFunction> {
  checkPlatform();
  try {
    const library = (deno ?? bun()).dlopen(path, symbols);
    libraries.push(library);
    return library.symbols;
  } catch (cause) {
    if (cause instanceof Error && (cause.name === "NotCapable" || cause.name === "PermissionDenied")) {
      throw new PlatformError("Deno needs the --allow-ffi flag to reach video devices.", { cause });
    }
    throw cause;
  }
}

function describe([parameters, result]: Signature): object {
  const isMemory = (type: string): boolean => type === "buffer" || type === "pointer";
  const native = (type: string): string => type === "long" ? "i64" : isMemory(type) && !isDeno ? "ptr" : type;
  return isDeno
    ? { parameters: parameters.map(native), result: native(result) }
    : { args: parameters.map(native), returns: native(result) };
}

/** Opens a shared library for the life of the process. Throws if it or one of its symbols is missing. */
export function openLibrary<const Table extends Record<string, Signature>>(path: string, table: Table): Library<Table> {
  const signatures = Object.entries(table);
  const symbols = load(path, Object.fromEntries(signatures.map(([name, signature]) => [name, describe(signature)])));
  return Object.fromEntries(signatures.map(([name, [, result]]) => {
    const call = symbols[name] as NativeFunction;
    return [name, result === "long" ? (...values: unknown[]): number => Number(call(...values)) : call];
  })) as unknown as Library<Table>;
}

/** Binds a function that runs on one of the runtime's threads. Only Deno can. Its errno is lost. */
export function openBackgroundFunction<const Type extends Signature>(
  path: string,
  name: string,
  signature: Type,
): (...values: Values<Type[0]>) => Promise<unknown> {
  return load(path, { [name]: { ...describe(signature), nonblocking: true } })[name] as () => Promise<unknown>;
}

/** The address of an array's first byte. It stays valid only while an explicit ArrayBuffer backs it and is kept. */
export function addressOf(bytes: Uint8Array): number {
  if (bytes.length === 0) return 0;
  return deno ? Number(deno.UnsafePointer.value(deno.UnsafePointer.of(bytes))) : Number(bun().ptr(bytes));
}

/** A pointer to an array, valid as long as its address is. Keep one only for memory that no user can detach. */
export function pointerTo(bytes: Uint8Array): Pointer {
  return deno ? deno.UnsafePointer.of(bytes) as Pointer : bytes;
}

/** An ArrayBuffer over native memory, which must stay mapped for as long as the process runs. */
export function bufferAt(address: number, length: number): ArrayBuffer {
  return deno
    ? deno.UnsafePointerView.getArrayBuffer(deno.UnsafePointer.create(BigInt(address)), length)
    : bun().toArrayBuffer(address, 0, length);
}
