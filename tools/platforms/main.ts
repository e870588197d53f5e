// `npm run platforms`: the tests that need no kernel, on other processors, C libraries and runtime versions.
import { spawnSync } from "node:child_process";
import { dirname, join } from "node:path";
import process from "node:process";
import { cacheDirectory } from "../cache.ts";
import { projectRoot, run } from "../run.ts";
import { commandOf, type Job, selectJobs, sourceOf } from "../test/jobs.ts";
import { countTests } from "../test/report.ts";
import { programOf, requirePackages, targetNamed, TARGETS } from "./targets.ts";

const ABI = "arm64-abi";
const NAMES = [ABI, ...Object.keys(TARGETS)];
const CROSS_COMPILER = "aarch64-linux-gnu-gcc";
const LIMIT_SECONDS = 900;

/** The others test the workshop and the packaging, or preload a library that is compiled for this machine. */
const isPortable = ({ file }: Job): boolean =>
  !file.includes(".once.") && !/tools\/bridge\/|LD_PRELOAD/.test(sourceOf(file));

const totals = { passed: 0, failed: 0 };

function runJobs(name: string, jobs: Job[], program: string, variables: Record<string, string>): void {
  const started = performance.now();
  const [first, ...others] = jobs as [Job, ...Job[]];
  const words = [program, ...commandOf(first).slice(1), ...others.map(({ file }) => file)];
  const limit = ["--foreground", "--kill-after=5", `${LIMIT_SECONDS * jobs.length}`];
  const { status, stdout, stderr } = spawnSync("timeout", [...limit, ...words], {
    cwd: projectRoot,
    env: { ...process.env, ...variables, NO_COLOR: "1" },
    encoding: "utf8",
    maxBuffer: 1 << 28,
  });
  const output = stdout + stderr;
  const { passed, failed } = countTests({ status: status ?? 128, output });
  totals.passed += passed;
  totals.failed += failed;
  const seconds = ((performance.now() - started) / 1000).toFixed(1).padStart(6);
  const what = `${name} ${others.length > 0 ? dirname(first.file) : first.file}`;
  console.log(`${failed ? "FAIL" : "ok  "} ${seconds} s  ${what} (${failed ? `${failed} of ` : ""}${passed + failed})`);
  if (failed) console.log(output.trimEnd().replace(/^/gm, "    | "));
}

function checkAbi(): void {
  requirePackages({
    "gcc-aarch64-linux-gnu": `/usr/bin/${CROSS_COMPILER}`,
    "libc6-dev-arm64-cross": "/usr/aarch64-linux-gnu/include/stdio.h",
  });
  runJobs(ABI, selectJobs(["tests/ffi/abi.once"]), process.execPath, { ABI_COMPILER: CROSS_COMPILER });
}

function testOn(name: string, paths: string[]): void {
  const target = targetNamed(name)!;
  const program = programOf(target);
  const variables = {
    VB2_V4L2_RUNTIME: program,
    VB2_V4L2_TARGET: name,
    // Versions of Deno do not share a cache well, and an old one cannot turn this flag on once it runs.
    DENO_DIR: join(cacheDirectory, `deno-${name}`),
    DENO_V8_FLAGS: "--expose-gc",
  };
  const jobs = selectJobs(["host", target.runtime, ...paths]).filter(isPortable);
  if (name !== "arm64-deno") return jobs.forEach((job) => runJobs(name, [job], program, variables));
  // Emulated, Deno is slow to transpile and to start. So the native one transpiles, and a folder shares one process.
  const files = ["cli/main.ts", ...jobs.map(({ file }) => file)];
  run("deno", ["cache", "--no-check", ...files], { cwd: projectRoot, env: { ...process.env, ...variables } });
  for (const group of Map.groupBy(jobs, ({ file }) => dirname(file)).values()) runJobs(name, group, program, variables);
}

const words = process.argv.slice(2);
if (words.some((word) => word.startsWith("-"))) {
  console.log(`Usage: npm run platforms -- [${NAMES.join(" | ")} | bun@1.3.0]... [part of a path...]`);
  process.exit(words.includes("--help") ? 0 : 2);
}
const named = words.filter((word) => word === ABI || targetNamed(word));
for (const name of named.length > 0 ? named : NAMES) {
  try {
    if (name === ABI) checkAbi();
    else testOn(name, words.filter((word) => !named.includes(word)));
  } catch (error) {
    console.log(`FAIL ${name}: ${(error as Error).message}`);
    totals.failed++;
  }
}
console.log(`${totals.passed} passed, ${totals.failed} failed`);
process.exitCode = Number(totals.failed > 0 || totals.passed === 0);
