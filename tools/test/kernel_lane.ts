import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { runInMachine } from "../machine/machine.ts";
import type { Run } from "./host_lane.ts";
import { commandOf, type Job, JOB_LIMIT } from "./jobs.ts";

/** Emulated, compiling to machine code costs a short test more time than it saves. Child processes inherit this. */
const INTERPRETED = "env BUN_JSC_useBaselineJIT=0 BUN_JSC_useDFGJIT=0 DENO_V8_FLAGS=--max-optimized-bytecode-size=0,"
  + "--no-maglev,--no-sparkplug,--regexp-interpret-all,--single-threaded,--min-semi-space-size=32 ";
/** These make enough calls to be optimised, which changes how the runtimes call C. */
const LONG_RUNNING = /differential|cleanup|image/;

/** Runs, in a machine, each of `jobs` that no other lane has taken. A machine that dies fails one job only. */
export async function kernelLane(jobs: Job[], { report, scratch, signal }: Run, kvm: boolean): Promise<void> {
  const commands = jobs.map((job) => (LONG_RUNNING.test(job.file) ? "" : INTERPRETED) + commandOf(job).join(" "));
  const onDeno = jobs.filter(({ runtime }) => runtime === "deno").map(({ file }) => file);
  while (jobs.some((_, index) => !existsSync(join(scratch, String(index))))) {
    let running: { job: Job; since: number } | undefined;
    let progressed = false;
    let pending = "";
    let complaints = "";
    const end = (status: number, output: string) => {
      if (running) report.add(running.job, { status, output, seconds: (performance.now() - running.since) / 1000 });
      running = undefined;
    };
    const follow = (line: string) => {
      const [event, index, status] = line.split(" ");
      progressed = true;
      if (event === "start") running = { job: jobs[Number(index)]!, since: performance.now() };
      else end(Number(status), readFileSync(join(scratch, index!, "log"), "utf8"));
    };
    const status = await runInMachine(["bash", "tools/test/guest.sh", String(JOB_LIMIT), ...commands], {
      results: scratch,
      env: { NO_COLOR: "1" },
      transpile: onDeno.length > 0 ? ["cli/main.ts", ...onDeno] : [],
      timeout: JOB_LIMIT + 30,
      outputRenewsTimeout: true,
      kvm,
      signal,
      stdout(chunk) {
        const lines = (pending + new TextDecoder().decode(chunk)).split("\n");
        pending = lines.pop()!;
        lines.forEach(follow);
      },
      stderr: (chunk) => complaints += new TextDecoder().decode(chunk),
    });
    if (status !== 0 && !progressed) throw new Error(`The kernel test machine did not start:\n${complaints}`);
    end(status, complaints);
  }
}
