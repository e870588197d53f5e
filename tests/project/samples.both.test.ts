// Runs every TypeScript block of the manual and of the source's doc comments, and every example. A block fenced as
// `ts kernel` runs in the kernel machine, and one fenced as `ts endless` is stopped once it has printed a few lines.
// One fenced as `ts recipe` is left to tests/device/recipes.test.ts.
import { spawn } from "node:child_process";
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { after, test } from "node:test";
import { projectRoot } from "../../tools/run.ts";
import { assertEquals, assertGreater } from "../support/assert.ts";
import { outputOf } from "../support/child.ts";
import { loadUsbModules, onKernel, scriptCommand } from "../support/machine.ts";

const filesIn = (folder, ending) =>
  readdirSync(projectRoot + folder, { recursive: true }).filter((name) => name.endsWith(ending)).map((name) =>
    `${folder}/${name}`
  ).sort();

function* blocksOf(file) {
  const text = readFileSync(projectRoot + file, "utf8");
  const prose = file.endsWith(".ts") ? text.replace(/^ *\*( |$)/gm, "") : text;
  for (const { 1: kind, 2: code, index } of prose.matchAll(/^ *```(?:ts|typescript|js)\b ?(\w*)\n([^]*?)^ *```/gm)) {
    yield { name: `${file}:${prose.slice(0, index).split("\n").length}`, kind, code };
  }
}

const sources = ["cli", "device", "driver", "ffi", "image", "m2m", "server", "uvc", "video", "vb2"].flatMap((folder) =>
  filesIn(folder, ".ts")
);
const blocks = ["README.md", ...filesIn("docs", ".md"), "mod.ts", ...sources].flatMap((file) => [...blocksOf(file)]);

if (onKernel) loadUsbModules();

// Inside the package, where its own name resolves.
mkdirSync(`${projectRoot}.cache`, { recursive: true });
const cwd = mkdtempSync(`${projectRoot}.cache/samples-`);
after(() => rmSync(cwd, { recursive: true }));

async function printsOnAndOn([program, ...args]) {
  const child = spawn(program, args, { cwd, stdio: ["ignore", "pipe", "inherit"], timeout: 120_000 });
  let lines = 0;
  for await (const chunk of child.stdout) if ((lines += String(chunk).split("\n").length - 1) > 3) break;
  child.kill();
  assertGreater(lines, 3);
}

test("the manual has samples, each of a kind that is run", () => {
  assertGreater(blocks.length, 10);
  assertEquals(blocks.filter(({ kind }) => !["", "kernel", "endless", "recipe"].includes(kind)), []);
});

for (const { name, kind, code } of blocks.filter(({ kind }) => kind !== "recipe" && onKernel === (kind === "kernel"))) {
  test(`the sample at ${name} runs`, async () => {
    const file = `${cwd}/${name.replace(/\W/g, "_")}.ts`;
    writeFileSync(file, code);
    await (kind === "endless" ? printsOnAndOn(scriptCommand(file)) : outputOf(scriptCommand(file), { cwd }));
  });
}

for (const example of onKernel ? ["examples/capture.ts"] : filesIn("examples", ".ts")) {
  test(`${example} runs, and says what it did`, async () => {
    assertGreater((await outputOf(scriptCommand(projectRoot + example), { cwd })).length, 0);
  });
}
