import { readFileSync } from "node:fs";
import process from "node:process";
import { test } from "node:test";
import { cached, digest } from "../../tools/cache.ts";
import { run } from "../../tools/run.ts";
import { assertEquals, assertMatch } from "../support/assert.ts";
import { runCommand } from "../support/child.ts";
import { runtime, scriptCommand } from "../support/machine.ts";

const source = `${import.meta.dirname}/slow_device.c`;
const built = cached(`slow-device-${digest(readFileSync(source))}`, (cwd) => {
  run("gcc", ["-shared", "-fPIC", "-O2", "-Wall", "-o", "slow_device.so", source], { cwd });
});

/** Runs a scenario of the script, which must end well, and gives its standard error. */
async function scenario(name, variables = {}) {
  const env = { ...process.env, LD_PRELOAD: `${built}/slow_device.so`, ...variables };
  const command = scriptCommand(new URL("scripts/slow_calls.ts", import.meta.url), name);
  const { code, stdout, stderr } = await runCommand(command, { env, timeout: 50_000 });
  assertEquals([code, stdout], [0, "ok\n"], stderr);
  return stderr;
}

test("closing during a slow call keeps the descriptor until the call returns", async () => {
  assertEquals(await scenario("close"), "");
});

test("a slow call holds back the waits of its own node only, and they go first when it returns", async () => {
  assertEquals(await scenario("lock"), "");
});

test("a process exits in the middle of a call that never returns", async () => {
  assertEquals(await scenario("exit"), "");
});

test("a call outlives its terminated Worker, whose device is closed afterwards", async () => {
  assertEquals(await scenario("terminate"), "");
});

// Deno does not interrupt a Worker's running code.
if (runtime === "bun") {
  test("a Worker that is terminated as it starts a call has it made on an open device, or not at all", async () => {
    assertEquals(await scenario("terminateAt", { STEP: "start" }), "posts: 0\n");
    assertEquals(await scenario("terminateAt", { STEP: "release" }), "posts: 2\n");
  });
}

test("without executable memory, calls are made at once, with one warning", async () => {
  const stderr = await scenario("refused", { NO_EXECUTABLE_MEMORY: "1" });
  assertMatch(stderr, /mprotect failed with EACCES.*will block the event loop/);
  assertEquals(stderr.match(/will block/g).length, 1);
});
