// A Node stream keeps a chunk until its reader has room, long after a frame's view is emptied, and then writes nothing
// and reports nothing. Both runtimes pass every plain Uint8Array that a stream is given through one function, so that
// is where a borrowed view is swapped for a copy. All other chunks go through untouched.

import { Mapping } from "./mapping.ts";
import { builtinModule } from "./runtime.ts";

interface StreamModule {
  _uint8ArrayToBuffer?: (chunk: Uint8Array) => Uint8Array;
}

let guarded = false;

/** From now on, Node streams copy the views of `Mapping.bytes` that they are given. Repeatable. */
export function guardNodeStreams(): void {
  if (guarded) return;
  guarded = true;
  const stream = builtinModule<StreamModule>("node:stream");
  const toBuffer = stream._uint8ArrayToBuffer;
  if (typeof toBuffer !== "function") return;
  Reflect.set(stream, "_uint8ArrayToBuffer", (chunk: Uint8Array): Uint8Array => {
    const { buffer, byteOffset, byteLength } = chunk;
    return toBuffer(Mapping.lends(buffer) ? new Uint8Array(buffer, byteOffset, byteLength).slice() : chunk);
  });
}
