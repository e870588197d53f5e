import { spawn } from "node:child_process";
import { once } from "node:events";
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { after } from "node:test";
import sharp from "sharp";
import { inspectJpeg } from "../../image/mod.ts";
import { projectRoot, run } from "../../tools/run.ts";
import { until } from "../cli/support.ts";
import { assertEquals } from "../support/assert.ts";
import { outputOf, runCommand } from "../support/child.ts";
import { framesOf } from "../support/webcam/pictures.ts";

/** What consumer/capture.ts has filled in, since it may read no file. */
const SAMPLES = {
  CMYK: await sharp({ create: { width: 8, height: 8, channels: 3, background: "white" } }).toColourspace("cmyk").jpeg()
    .toBuffer(),
  H264: framesOf({ fourcc: "H264", width: 160, height: 120 })(0),
};

const scratch = mkdtempSync(join(tmpdir(), "v4l2-package-"));
after(() => rmSync(scratch, { recursive: true }));

/** The executable of one of the checkout's tools. */
export const tool = (name) => realpathSync(join(projectRoot, "node_modules/.bin", name));

/** An empty folder outside the checkout. */
export function folder(name) {
  mkdirSync(join(scratch, name));
  return join(scratch, name);
}

/** The working tree as it is now, as a repository with one commit. */
export function snapshot() {
  const cwd = folder("source");
  const files = run("git", ["ls-files", "-z", "--cached", "--others", "--exclude-standard"], { cwd: projectRoot });
  for (const file of files.split("\0").filter((file) => file && existsSync(projectRoot + file))) {
    cpSync(projectRoot + file, join(cwd, file));
  }
  const identity = ["-c", "user.name=Test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"];
  for (const words of [["init"], ["add", "."], [...identity, "commit", "-m", "Snapshot"]]) run("git", words, { cwd });
  symlinkSync(join(projectRoot, "node_modules"), join(cwd, "node_modules"));
  return cwd;
}

/** A new project of someone who has only these runtimes, beside the system's own programs. */
export function user(name, runtimes, variables = {}) {
  const [cwd, bin] = [folder(name), folder(`${name}-bin`)];
  for (const runtime of runtimes) symlinkSync(tool(runtime), join(bin, runtime));
  const others = process.env.PATH.split(":").filter((path) => !["bun", "deno"].some((r) => existsSync(join(path, r))));
  const inherited = Object.entries(process.env).filter(([key]) => !/^npm_(?!config_(registry|cache))/.test(key));
  const quick = { npm_config_prefer_offline: "true", npm_config_audit: "false", npm_config_update_notifier: "false" };
  const env = { ...Object.fromEntries(inherited), ...quick, PATH: [bin, ...others].join(":"), ...variables };
  writeFileSync(join(cwd, "package.json"), "{ \"type\": \"module\" }");
  cpSync(new URL("consumer", import.meta.url), cwd, { recursive: true });
  const program = readFileSync(join(cwd, "capture.ts"), "utf8");
  writeFileSync(
    join(cwd, "capture.ts"),
    program.replace(/@(CMYK|H264)@/g, (_, name) => SAMPLES[name].toString("base64")),
  );
  return { cwd, env, run: (...command) => outputOf(command, { cwd, env, timeout: 240_000 }) };
}

/** Runs consumer/capture.ts. */
export async function assertCaptures({ cwd, env }, ...command) {
  const { code, stdout, stderr } = await runCommand(command, { cwd, env, timeout: 240_000 });
  // The library warns where it has to do without a thread.
  assertEquals([code, /warning/i.test(stderr)], [0, false], stderr);
  assertEquals(JSON.parse(stdout), {
    loaded: true,
    widths: [64, 64, 64],
    asynchronous: true,
    errno: "VIDIOC_QUERYCAP ENOTTY",
    pixels: [90, 255],
    boxes: ["ftyp", "moov", "mdat"],
  });
}

/** Has the command serve a raw camera, and gives its warnings. It warns when its encoding workers cannot run. */
export async function warningsOfServing({ cwd, env }, program, ...args) {
  const flags = ["serve", "virtual:camera", "-m", "YUYV", "-r", "160x120", "-p", "0", "--json", "--quiet"];
  const child = spawn(program, [...args, ...flags], { cwd, env, stdio: ["ignore", "pipe", "pipe"] });
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) child[name].setEncoding("utf8").on("data", (text) => output[name] += text);
  const closed = once(child, "close");
  try {
    await until(() => output.stdout.includes("\n") || child.exitCode !== null);
    assertEquals(child.exitCode, null, output.stderr);
    const { url } = JSON.parse(output.stdout);
    await until(async () => inspectJpeg(await (await fetch(`${url}snapshot`)).bytes())?.width === 160);
  } finally {
    child.kill();
    await closed;
  }
  return output.stderr;
}
