import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { test } from "node:test";
import { projectRoot } from "../../tools/run.ts";
import { commandOf, selectJobs } from "../../tools/test/jobs.ts";
import { countTests } from "../../tools/test/report.ts";
import { assertEquals, assertThrows } from "../support/assert.ts";

function countsFor(runtime, body) {
  const cwd = mkdtempSync(`${tmpdir()}/runner-`);
  try {
    writeFileSync(`${cwd}/a.test.ts`, `import { test } from "node:test";\n${body}`);
    const [program, ...args] = commandOf({ file: "a.test.ts", runtime });
    const options = { cwd, encoding: "utf8", env: { HOME: cwd, NO_COLOR: "1" } };
    const { status, stdout, stderr } = spawnSync(`${projectRoot}node_modules/.bin/${program}`, args, options);
    return countTests({ status, output: stdout + stderr });
  } finally {
    rmSync(cwd, { recursive: true });
  }
}

for (const runtime of ["bun", "deno"]) {
  test(`the runner counts what ${runtime} reports, and a skip, an empty file or a crash is a failure`, () => {
    const good = `test("a", () => {}); test("b", () => console.log(" 99 pass"));`;
    assertEquals(countsFor(runtime, good), { passed: 2, failed: 0 });
    assertEquals(countsFor(runtime, `${good} test("c", () => { throw new Error(); });`), { passed: 2, failed: 1 });
    assertEquals(countsFor(runtime, `${good} test("c", { skip: true }, () => {});`), { passed: 2, failed: 1 });
    assertEquals(countsFor(runtime, "").failed, 1);
    assertEquals(countsFor(runtime, `test("a", () => process.kill(process.pid, "SIGKILL"));`).failed, 1);
  });
}

test("filters of one kind add up, and different kinds narrow down", () => {
  const names = (...words) => selectJobs(words).map(({ place, runtime }) => `${place} ${runtime}`);
  assertEquals(names("bridge/probe"), ["kernel bun", "host bun", "host deno"]);
  assertEquals(names("bridge/probe", "deno"), ["kernel deno", "host deno"]);
  assertEquals(names("bridge/probe", "tools/runner", "host", "bun"), ["host bun", "host bun"]);
  assertEquals(names("server/webcams"), ["kernel deno"]);
  assertEquals(names("server/webcams", "bun", "deno"), ["kernel bun", "kernel deno"]);
  assertThrows(() => selectJobs(["no/such/test"]), RangeError, "no/such/test");
});
