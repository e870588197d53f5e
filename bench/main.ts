// Runs the benchmark suites on both runtimes, one at a time, and gathers their figures.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { cpus, release } from "node:os";
import process from "node:process";
import { parseArgs } from "node:util";
import { runInMachine } from "../tools/machine/machine.ts";
import { projectRoot, run } from "../tools/run.ts";
import { drawChart } from "./harness/chart.ts";
import { type Figure, FIGURE_MARK } from "./harness/figure.ts";
import { markdownTable, RUNTIMES } from "./harness/table.ts";

const USAGE = `Usage: npm run bench -- [bun|deno] [native|emulated] [part of a suite's name...] [options]
  --json FILE   write every sample there
  --chart FILE  draw the ratios there, as SVG
  --docs        rewrite the table and the chart of docs/performance.md`;

const SUITES = [
  ["kernel_turnaround", "emulated"],
  ["virtual_turnaround", "native"],
  ["mem2mem", "native"],
  ["waiting", "native"],
  ["pauses", "emulated"],
  ["idling", "native"],
  ["cameras", "native"],
  ["cameras", "emulated"],
  ["server/native", "native"],
  ["server/emulated", "emulated"],
  ["pixels", "native"],
  ["startup", "native"],
  ["startup", "emulated"],
] as const;

async function runSuite(name: string, setting: string, runtime: string): Promise<Figure[]> {
  const command = [runtime, ...runtime === "deno" ? ["run", "-A"] : [], `${projectRoot}bench/${name}.ts`];
  let output = "";
  const take = (chunk: Uint8Array): void => void (output += new TextDecoder().decode(chunk));
  const code = setting === "emulated"
    ? await runInMachine(command, { timeout: 900, stdout: take })
    : await runNatively(command, take);
  if (code !== 0) {
    console.error(`${name} failed on ${runtime} with ${code}`);
    process.exitCode = 1;
  }
  return output.split("\n").filter((line) => line.startsWith(FIGURE_MARK)).map((line) =>
    JSON.parse(line.slice(FIGURE_MARK.length))
  );
}

async function runNatively([program = "", ...args]: string[], take: (chunk: Uint8Array) => void): Promise<number> {
  const child = spawn(program, args, { stdio: ["ignore", "pipe", "inherit"] });
  child.stdout.on("data", take);
  return (await once(child, "close"))[0];
}

function describeMachine(): string {
  const version = (program: string): string => /\d[\d.]+/.exec(run(program, ["--version"]))?.[0] ?? "";
  return `${cpus().length} cores of an ${cpus()[0]?.model} (${process.arch}), Linux ${release().split("-")[0]}, `
    + `Bun ${version("bun")}, Deno ${version("deno")}`;
}

function rewriteDocs(machine: string, figures: Figure[]): void {
  const page = `${projectRoot}docs/performance.md`;
  const section = `<!-- figures -->\n\nMeasured on ${machine}.\n\n${markdownTable(figures)}\n<!-- end of figures -->`;
  writeFileSync(page, readFileSync(page, "utf8").replace(/<!-- figures -->[^]*<!-- end of figures -->/, () => section));
  writeFileSync(`${projectRoot}docs/images/performance.svg`, drawChart(figures));
  run("dprint", ["fmt", page]);
}

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    json: { type: "string" },
    chart: { type: "string" },
    docs: { type: "boolean" },
    help: { type: "boolean" },
  },
});
const chosen = (choices: readonly string[], choice: string): boolean =>
  positionals.includes(choice) || !choices.some((other) => positionals.includes(other));
const SETTINGS = ["native", "emulated"];
const parts = positionals.filter((word) => ![...RUNTIMES, ...SETTINGS].includes(word));
const suites = SUITES.filter(([name, setting]) =>
  chosen(SETTINGS, setting) && (parts.length === 0 || parts.some((part) => name.includes(part)))
);
if (values.help || suites.length === 0 || (values.docs && positionals.length > 0)) {
  console.error(`${USAGE} (whole runs only)\nSuites: ${[...new Set(SUITES.map(([name]) => name))].join(", ")}`);
  process.exit(values.help ? 0 : 2);
}

const figures: Figure[] = [];
for (const [name, setting] of suites) {
  for (const runtime of RUNTIMES.filter((runtime) => chosen(RUNTIMES, runtime))) {
    console.error(`${name}, ${setting}, on ${runtime}`);
    figures.push(...await runSuite(name, setting, runtime));
  }
}

const machine = describeMachine();
console.log(`\n${machine}\nEach cell: ours / the peer's = median ratio (quartiles)\n\n${markdownTable(figures)}`);
if (values.json) writeFileSync(values.json, `${JSON.stringify({ machine, figures })}\n`);
if (values.chart) writeFileSync(values.chart, drawChart(figures));
if (values.docs && !process.exitCode) rewriteDocs(machine, figures);
