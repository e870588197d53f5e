// Questions for the C compiler about the kernel's UAPI headers.

import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { uapiIncludeDirectory } from "../machine/headers.ts";

const HEADERS = [
  "fcntl",
  "videodev2",
  "v4l2-subdev",
  "media",
  "dma-buf",
  "dma-heap",
  "udmabuf",
  "uvcvideo",
  "usb/video",
];
// A few codec masks use GENMASK, which the headers leave undefined outside the kernel.
const PRELUDE = "#define GENMASK(high, low) ((2u << (high)) - (1u << (low)))\n"
  + HEADERS.map((name) => `#include <linux/${name}.h>\n`).join("");

/** Runs a compiler on `source`, after the headers, and returns its output. Throws with its diagnostics. */
export function compile(source: string, flags: string[], compiler = "gcc"): string {
  return execFileSync(compiler, [`-I${uapiIncludeDirectory()}`, "-w", "-x", "c", ...flags, "-"], {
    input: PRELUDE + source,
    encoding: "utf8",
    maxBuffer: 1 << 26,
    stdio: "pipe",
  });
}

/** The values of integer constant expressions. */
export function evaluate(expressions: string[]): Map<string, bigint> {
  const directory = mkdtempSync(`${tmpdir()}/abi-`);
  try {
    const prints = expressions.map((expression) => `__builtin_printf("%lld\\n", (long long)(${expression}));`);
    compile(`int main(void) {\n${prints.join("\n")}\n}`, ["-o", `${directory}/probe`]);
    const lines = execFileSync(`${directory}/probe`, { encoding: "utf8" }).split("\n");
    return new Map(expressions.map((expression, index) => [expression, BigInt(lines[index] as string)]));
  } finally {
    rmSync(directory, { recursive: true });
  }
}
