import { test } from "node:test";
import { assertEquals, assertMatch } from "../support/assert.ts";
import { outputOf, runCommand } from "../support/child.ts";
import { emulated, scriptCommand } from "../support/machine.ts";

const script = scriptCommand(new URL("scripts/wait_on_counters.ts", import.meta.url));
const forbid = ["strace", "-f", "--seccomp-bpf", "-e", "trace=io_setup", "-e", "inject=io_setup:error=EPERM"];
const EXPECTED = "{\"woken\":600,\"closed\":true}\n";

test("waits serve many descriptors, can be cancelled, and hold the process only while pending", async () => {
  assertEquals(await outputOf(script), EXPECTED);
});

test("waiting works the same where a sandbox forbids asynchronous I/O", async () => {
  const { code, stdout, stderr } = await runCommand([...forbid, ...script]);
  // qemu-user refuses the call itself, so the kernel never sees it.
  if (!emulated) assertMatch(stderr, /EPERM.*INJECTED/);
  assertEquals([code, stdout], [0, EXPECTED]);
});

const workers = scriptCommand(new URL("scripts/wait_in_workers.ts", import.meta.url));

test("no descriptor or kernel context outlasts the last handle, or a Worker however it ends", async () => {
  assertEquals(await outputOf(workers), "0 left\n");
});

test("nothing is left behind where a sandbox forbids asynchronous I/O either", async () => {
  assertEquals(await outputOf([...forbid, ...workers]), "0 left\n");
});
