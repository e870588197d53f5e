import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { assertEquals, assertMatch } from "../support/assert.ts";
import { sleep } from "../support/cameras.ts";
import { outputOf, runCommand } from "../support/child.ts";
import { scriptCommand } from "../support/machine.ts";

/** A camera that never makes a test wait, with a small picture. */
export const FAST = ["-d", "virtual:camera?paced=false", "-r", "64x48"];

export const commandLine = (...args) => scriptCommand(new URL("../../cli/main.ts", import.meta.url), ...args);

export const v4l2 = (...args) => runCommand(commandLine(...args));

/** What a command that must succeed prints with `--json`. */
export const jsonOf = async (...args) => JSON.parse(await outputOf(commandLine(...args, "--json")));

/** Runs command lines one after another in one process, and gives each one's exit code and output. */
export async function batch(...lines) {
  const { stdout, stderr } = await runCommand(
    scriptCommand(new URL("batch.ts", import.meta.url), JSON.stringify(lines)),
  );
  const [out, errors] = [stdout.split("\0"), stderr.split("\0")];
  return lines.map((_, n) => ({ code: Number(out[2 * n + 1]), stdout: out[2 * n], stderr: errors[n] }));
}

/** What each of several commands, which must succeed, prints with `--json`. */
export async function jsonOfEach(...lines) {
  return (await batch(...lines.map((words) => [...words, "--json"]))).map(({ code, stdout, stderr }) => {
    assertEquals(code, 0, stderr);
    return JSON.parse(stdout);
  });
}

const quoted = (words) => words.map((word) => `'${word.replaceAll("'", "'\\''")}'`).join(" ");

/** Runs a bash script in `cwd`, with the command as `v4l2`. */
export function shell(script, cwd?) {
  const prelude = `set -o pipefail; v4l2() { ${quoted(commandLine())} "$@"; }`;
  return runCommand(["bash", "-c", `${prelude}; ${script}`], { cwd });
}

/** Runs the command on a terminal, and gives all that appears there as `stdout`. */
export function onTerminal(...args) {
  const env = { ...process.env, SHELL: "/bin/sh" };
  return runCommand(["script", "-qec", quoted(commandLine(...args)), "/dev/null"], { env });
}

/** A failure is one line on standard error, and nothing else. */
export function assertFailure({ code, stdout, stderr }, exitCode, pattern) {
  assertMatch(stderr, /^v4l2: [^\n]+\n$/);
  assertMatch(stderr, pattern);
  assertEquals({ code, stdout }, { code: exitCode, stdout: "" }, stderr);
}

/** Starts the command. It is killed, if need be, when disposed of. */
export function start(args, { readStdout = true } = {}) {
  const [program, ...rest] = commandLine(...args);
  const child = spawn(program, rest, { stdio: ["ignore", "pipe", "pipe"] });
  const output = { stdout: "", stderr: "" };
  for (const name of readStdout ? ["stdout", "stderr"] : ["stderr"]) {
    child[name].setEncoding("latin1").on("data", (text) => output[name] += text);
  }
  const ended = once(child, readStdout ? "close" : "exit").then(([code, signal]) => ({ code, signal, ...output }));
  return {
    output,
    ended,
    // After `child.kill`, Deno reports that signal however the child ended.
    stop: (signal) => (process.kill(child.pid, signal), ended),
    [Symbol.dispose]() {
      child.kill("SIGKILL");
      child.stdout.destroy();
    },
  };
}

/** Resolves with the first truthy result of `check`. */
export async function until(check) {
  for (const deadline = Date.now() + 60_000; Date.now() < deadline; await sleep(20)) {
    const result = await check();
    if (result) return result;
  }
  throw new Error(`Still false after a minute: ${check}`);
}

export function scratch() {
  const path = mkdtempSync(join(tmpdir(), "v4l2-cli-"));
  return { path, file: (name) => join(path, name), [Symbol.dispose]: () => rmSync(path, { recursive: true }) };
}

/** What FFmpeg finds in a file by decoding all of it, as "codec WxH pix_fmt frames". It must have no complaint. */
export async function probe(path, entries = "codec_name,width,height,pix_fmt,nb_read_frames") {
  const show = ["-count_frames", "-show_entries", `stream=${entries}`, "-of", "csv=p=0"];
  const { code, stdout, stderr } = await runCommand(["ffprobe", "-v", "error", ...show, path]);
  assertEquals({ code, stderr }, { code: 0, stderr: "" });
  return stdout.trim().replace(/,(\d+),(\d+),/, " $1x$2 ").replaceAll(",", " ");
}

/** FFmpeg's PSNR, in dB, of `actual` against `expected` passed through `filter`. */
export async function likeness(actual, expected, filter = "null") {
  const same = "format=rgb24,settb=1,setpts=N";
  const graph = `[0]${same}[a];[1]${filter},${same}[b];[a][b]psnr`;
  const { stderr } = await runCommand(["ffmpeg", "-i", actual, "-i", expected, "-lavfi", graph, "-f", "null", "-"]);
  const [, average] = /average:(\S+)/.exec(stderr) ?? [];
  if (average === undefined) throw new Error(stderr);
  return average === "inf" ? Infinity : Number(average);
}

/** Has FFmpeg make a clip of smooth, moving colours. */
export async function makeClip(
  path,
  { size = "128x96", frames = 6, rate = "25", options = ["-pix_fmt", "yuv420p"] } = {},
) {
  const source = `nullsrc=s=${size}:r=${rate},format=gbrp,geq=r=40+170*X/W:g=40+170*Y/H:b=40+N*20`;
  await outputOf(["ffmpeg", "-v", "error", "-f", "lavfi", "-i", source, "-frames:v", `${frames}`, ...options, path]);
  return path;
}
