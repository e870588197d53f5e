import { execFileSync } from "node:child_process";
import { test } from "node:test";
import { ROUTINES } from "../../ffi/thread_routine.ts";
import { assertEquals } from "../support/assert.ts";

const TARGETS = { x64: ["-triple=x86_64", "-x86-asm-syntax=intel"], arm64: ["-triple=aarch64"] };

for (const [processor, instructions] of Object.entries(ROUTINES)) {
  test(`the thread's bytes for ${processor} are what an assembler makes of their source`, () => {
    const input = instructions.map(([, source]) => `${source}\n`).join("");
    const object = execFileSync("llvm-mc", [...TARGETS[processor], "-filetype=obj"], { input });
    const code = execFileSync("llvm-objcopy", ["--output-target=binary", "--only-section=.text", "-"], {
      input: object,
    });
    assertEquals(code.toString("hex"), instructions.map(([hex]) => hex).join(""));
  });
}
