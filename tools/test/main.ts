import { mkdtempSync, rmSync } from "node:fs";
import { availableParallelism, tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { parseArgs } from "node:util";
import { interruption } from "../interruption.ts";
import { MACHINES_AT_ONCE } from "../machine/machine.ts";
import { projectRoot } from "../run.ts";
import { hostLane, type Run } from "./host_lane.ts";
import { type Job, selectJobs } from "./jobs.ts";
import { kernelLane } from "./kernel_lane.ts";
import { leaveOutUnrunnable } from "./left_out.ts";
import { Report } from "./report.ts";

const USAGE = `Usage: npm test -- [host | kernel] [bun | deno] [part of a path...] [options]

  --jobs COUNT   test files at once (one more than the cores)
  --verbose      show the output of files that pass, too
  --kvm          run the kernel test machine on KVM`;

/**
 * Lanes begin with the machines, which take longest, and turn to host jobs when no kernel job is left. A lane without
 * a core of its own waits until then, because a machine that shares its core loses more time than the lane gains.
 */
async function runJobs(jobs: Job[], run: Run, { lanes, kvm }: { lanes: number; kvm: boolean }): Promise<void> {
  const host = jobs.filter((job) => job.place === "host");
  const kernel = jobs.filter((job) => job.place === "kernel");
  const machines = Array.from({ length: Math.min(MACHINES_AT_ONCE, lanes, kernel.length) }, async () => {
    try {
      await kernelLane(kernel, run, kvm);
    } catch (error) {
      if (run.signal.aborted) return;
      console.log(`FAIL ${(error as Error).message}`);
      run.report.failed++;
    }
  });
  await Promise.all(Array.from({ length: lanes }, async (_, lane) => {
    if (lane < machines.length) await machines[lane];
    else if (lane >= availableParallelism()) await Promise.all(machines);
    await hostLane(host, run);
  }));
}

async function main(): Promise<number> {
  const flag = { type: "boolean", default: false } as const;
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: { jobs: { type: "string" }, verbose: flag, kvm: flag, help: flag },
  });
  if (values.help) {
    console.log(USAGE);
    return 0;
  }
  const lanes = Number(values.jobs ?? availableParallelism() + 1);
  if (!Number.isInteger(lanes) || lanes < 1) throw new RangeError("--jobs takes a positive whole number");
  const selected = selectJobs(positionals);
  if (selected.length === 0) throw new RangeError("No test matches all of these filters");

  process.chdir(projectRoot);
  const { runnable, notice } = leaveOutUnrunnable(selected);
  const report = new Report(values);
  const run = { report, scratch: mkdtempSync(join(tmpdir(), "v4l2-tests-")), signal: interruption() };
  const started = performance.now();
  await runJobs(report.longestFirst(runnable), run, { lanes, kvm: values.kvm });
  rmSync(run.scratch, { recursive: true });

  report.finish();
  if (notice) console.log(`\n${notice}`);
  if (notice && process.env.CI === "true") {
    console.log("With CI=true, what is left out has failed.");
    report.failed += selected.length - runnable.length;
  }
  console.log(`\n${run.signal.aborted ? "Interrupted after" : "Took"} ${((performance.now() - started) / 1000) | 0} s`);
  console.log(`${report.passed} passed, ${report.failed} failed`);
  return run.signal.aborted ? 130 : Number(report.failed > 0);
}

try {
  process.exitCode = await main();
} catch (error) {
  if (!(error instanceof RangeError || error instanceof TypeError)) throw error;
  console.error(`${error.message}\n\n${USAGE}`);
  process.exitCode = 2;
}
