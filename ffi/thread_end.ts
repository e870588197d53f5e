// What a Worker leaves open when it ends. No JavaScript runs when one is terminated, but the destructors of its
// thread's keys do. So the calls that would clean up after it are kept ready in a list.

import { Struct } from "./abi/struct.ts";
import { ErrnoError } from "./errno.ts";
import { libc } from "./libc.ts";
import type { Library } from "./runtime.ts";
import { openLibc } from "./symbols.ts";
import { syscall } from "./syscall.ts";
import { CallList, type NativeCall, routineAddress } from "./thread.ts";

const SYMBOLS = {
  pthread_key_create: [["buffer", "long"], "i32"],
  pthread_setspecific: [["u32", "long"], "i32"],
} as const;

const duties = new Set<{ readonly calls: readonly NativeCall[]; readonly first: boolean }>();
/** `null` where there is nothing to do: the main thread's end is the process's. */
let slot: { key: number; library: Library<typeof SYMBOLS> } | null | undefined;
let list: CallList | undefined;

function createSlot(): typeof slot {
  if (syscall("gettid") === libc().getpid()) return null;
  const library = openLibc(SYMBOLS);
  const { bytes, view } = new Struct(4);
  return library.pthread_key_create(bytes, routineAddress()) === 0 ? { key: view.getUint32(0, true), library } : null;
}

/**
 * Has `calls` made if this Worker ends, those marked `first` before all others. The returned function withdraws them:
 * call it before doing their work some other way.
 */
export function atThreadEnd(calls: readonly NativeCall[], first = false): () => void {
  try {
    if (slot === undefined) slot = createSlot();
  } catch (error) {
    if (!(error instanceof ErrnoError)) throw error;
    // Executable memory is refused, which the first background call warns of.
    slot = null;
  }
  if (slot === null) return () => {};
  const duty = { calls, first };
  duties.add(duty);
  publish();
  return () => {
    if (duties.delete(duty)) publish();
  };
}

function publish(): void {
  const { key, library } = slot as NonNullable<typeof slot>;
  const calls = [...duties].sort((a, b) => Number(b.first) - Number(a.first)).flatMap((duty) => duty.calls);
  const old = list;
  // The calls can sleep, so the ending thread only starts another to make them.
  list = CallList.starting([["pthread_key_delete", key], ...calls]);
  library.pthread_setspecific(key, list.address);
  old?.free();
}
