import { main as assemblyScript } from "assemblyscript/asc";
import binaryen from "assemblyscript/binaryen";
import { projectRoot } from "../run.ts";

const FLAGS = "--runtime stub --enable simd --noAssert --use abort= -O3 --outFile kernels.wasm";

/** Compiles assembly/ into one WebAssembly module. */
export async function buildKernels(): Promise<Uint8Array> {
  let binary: Uint8Array | undefined;
  const { error, stderr } = await assemblyScript(["assembly/index.ts", "--baseDir", projectRoot, ...FLAGS.split(" ")], {
    writeFile: (_, content) => void (binary = content as Uint8Array),
  });
  if (error || !binary) throw new Error(`Cannot compile assembly/:\n${stderr.toString()}`);
  return inlined(binary);
}

/** A call in a kernel's loop would put every vector on the stack, so each helper goes into its callers. */
function inlined(binary: Uint8Array): Uint8Array {
  const { Features } = binaryen;
  const module = binaryen.readBinary(binary);
  module.setFeatures(
    Features.SIMD128 | Features.BulkMemory | Features.BulkMemoryOpt | Features.SignExt | Features.NontrappingFPToInt
      | Features.MutableGlobals,
  );
  binaryen.setOptimizeLevel(3);
  binaryen.setShrinkLevel(0);
  binaryen.setAlwaysInlineMaxSize(2000);
  binaryen.setAllowInliningFunctionsWithLoops(true);
  // This lets it fold a constant that is added to an address into the load itself.
  binaryen.setLowMemoryUnused(true);
  module.optimize();
  module.optimize();
  return module.emitBinary();
}
