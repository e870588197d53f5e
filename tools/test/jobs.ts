import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join, relative, resolve } from "node:path";
import { projectRoot } from "../run.ts";

const PLACES = ["host", "kernel"] as const;
const RUNTIMES = ["bun", "deno"] as const;

/** One test file, on one runtime, in one place. */
export interface Job {
  /** Relative to the project's root. */
  file: string;
  place: typeof PLACES[number];
  runtime: typeof RUNTIMES[number];
}

/** Seconds after which a job is stopped and has failed. */
export const JOB_LIMIT = 300;

/**
 * The longest files in the machine, with the runtime that each takes unless the words name one. All on both would take
 * CI past 20 minutes. They test layers above device/, whose own kernel tests always run on both.
 */
const USUAL_RUNTIME: Readonly<Record<string, Job["runtime"]>> = {
  "tests/cli/command.kernel.ts": "bun",
  "tests/cli/record.kernel.ts": "deno",
  "tests/cli/signal.kernel.ts": "bun",
  "tests/driver/clone.kernel.ts": "bun",
  "tests/project/samples.both.test.ts": "deno",
  "tests/server/vivid.kernel.ts": "bun",
  "tests/server/webcams.kernel.ts": "deno",
  "tests/uvc/plug.kernel.ts": "bun",
};

/** The jobs that the words select. Words of one kind (place, runtime, path) add up; different kinds narrow down. */
export function selectJobs(words: string[]): Job[] {
  const chosen = <T extends string>(all: readonly T[]) => {
    const named = all.filter((name) => words.includes(name));
    return named.length > 0 ? named : all;
  };
  const files = readdirSync(join(projectRoot, "tests"), { recursive: true, encoding: "utf8" })
    .map((name) => `tests/${name}`).filter((file) => placesOf(file).length > 0).sort();
  const matches = words.filter((word) => ![...PLACES, ...RUNTIMES].some((name) => name === word)).map((word) => {
    const part = word.startsWith("/") || word.startsWith(".") ? relative(projectRoot, resolve(word)) : word;
    const found = files.filter((file) => file.includes(part));
    if (found.length === 0) throw new RangeError(`No test file has "${word}" in its path`);
    return found;
  });
  const runtimesOf = (file: string, place: Job["place"]): readonly Job["runtime"][] => {
    const usual = place === "kernel" && !RUNTIMES.some((name) => words.includes(name)) && USUAL_RUNTIME[file];
    return usual ? [usual] : chosen(RUNTIMES).slice(0, file.includes(".once.") ? 1 : undefined);
  };
  return [...new Set(matches.length > 0 ? matches.flat() : files)].flatMap((file) =>
    placesOf(file).filter((place) => chosen(PLACES).includes(place)).flatMap((place) =>
      runtimesOf(file, place).map((runtime) => ({ file, place, runtime }))
    )
  );
}

function placesOf(file: string): Job["place"][] {
  if (file.endsWith(".both.test.ts")) return ["host", "kernel"];
  if (file.endsWith(".kernel.ts")) return ["kernel"];
  return file.endsWith(".test.ts") ? ["host"] : [];
}

/** The words that run a job from the project's root. */
export function commandOf({ file, runtime }: Job): string[] {
  return runtime === "bun"
    ? ["bun", "test", `--timeout=${JOB_LIMIT * 1000}`, `./${file}`]
    : ["deno", "test", "-A", "--no-check", file];
}

/** A job's name in reports. */
export function labelOf({ file, place, runtime }: Job): string {
  return `${place.padEnd(6)} ${runtime.padEnd(4)} ${file}`;
}

/** The text of a test and of the test and tool files that it imports, to tell which programs it runs. */
export function sourceOf(file: string, seen: Set<string> = new Set()): string {
  const path = join(projectRoot, file);
  if (seen.has(file) || !/^(tests|tools|bench)\//.test(file) || !existsSync(path)) return "";
  seen.add(file);
  const text = readFileSync(path, "utf8");
  const imports = [...text.matchAll(/"(\.\.?\/[^"]+\.ts)"/g)].map((match) => join(dirname(file), match[1]!));
  return text + imports.map((next) => sourceOf(next, seen)).join("");
}
