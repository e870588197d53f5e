import { readdirSync, readFileSync } from "node:fs";
import { test } from "node:test";
import { COMMANDS } from "../../cli/commands/mod.ts";
import { Failure } from "../../cli/failure.ts";
import { parseArguments } from "../../cli/flags/parse.ts";
import { assert, assertEquals, assertMatch, assertStringIncludes, assertThrows } from "../support/assert.ts";
import { runtime } from "../support/machine.ts";
import { assertFailure, jsonOf, v4l2 } from "./support.ts";

const commands = Object.fromEntries(
  await Promise.all(Object.entries(COMMANDS).map(async ([name, [, load]]) => [name, (await load()).command])),
);
const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), "utf8");
const defined = (object) => JSON.parse(JSON.stringify(object));

function parse(line) {
  const [name, ...words] = line.match(/'[^']*'|\S+/g).map((word) => word.replaceAll("'", ""));
  return parseArguments(name, commands[name], words);
}

test("flags are read as getopt reads them", () => {
  assertEquals(
    defined(parse("record -r640x480 --fps=30000/1001 -t 2m virtual:camera --control a=1 --control b= -- -x")),
    {
      flags: {
        resolution: { width: 640, height: 480 },
        fps: 30000 / 1001,
        duration: 120_000,
        control: [["a", "1"], ["b", ""]],
        device: "virtual:camera",
      },
      operands: ["-x"],
    },
  );
  assertEquals(defined(parse("serve -ntp81 --hue -5").flags), {
    persistent: true,
    "dv-timings": true,
    port: 81,
    hue: -5,
  });
});

test("a size may be named, and an operand may start with a minus and a digit", () => {
  const sizes = ["1080p", "VGA", "4k", "320×240"].map((name) => parse(`record -r ${name}`).flags.resolution.width);
  assertEquals(sizes, [1920, 640, 3840, 320]);
  assertEquals(parse("snapshot -12.jpg --quiet").operands, ["-12.jpg"]);
});

test("a mistake names the flag, what it takes, and the nearest name", () => {
  for (
    const [line, words] of [
      ["record --resoluton 1x1", "no option --resoluton. Did you mean --resolution?"],
      ["record --rate 3", "no option --rate."],
      ["record --constructor", "no option --constructor."],
      ["record -Z", "no option -Z. See"],
      ["record --zzz", "no option --zzz. See"],
      ["record -r 640", `--resolution takes a size such as 1280x720 or 1080p, not "640"`],
      ["record -r 0x0", "--resolution takes"],
      ["record -f 30/0", "--fps takes"],
      ["record -n 0", "--frames takes a whole number from 1"],
      ["record -t", "--duration needs a value"],
      ["record --exact=no", "--exact takes no value"],
      ["record a.y4m b.y4m", `did not expect "b.y4m"`],
      ["snapshot -d /dev/video0 /dev/video1", "takes one device"],
    ]
  ) assertEquals(assertThrows(() => parse(line), Failure, words).exitCode, 2);
});

test("every example in the help and the manual is a valid command line, and the manual has every flag", () => {
  const pages = readdirSync(new URL("../../docs", import.meta.url)).filter((name) => name.endsWith(".md"));
  const manual = pages.map((name) => read(`docs/${name}`)).join("");
  const lines = [...Object.values(commands).flatMap(({ examples }) => examples), ...manual.match(/^v4l2 \w.*/gm)];
  for (const line of lines) parse(line.slice("v4l2 ".length).replace(/ +[|>#] .*/, ""));
  for (const [name, { flags }] of Object.entries(commands)) {
    const shorts = Object.values(flags).flatMap(({ short }) => short ?? []).concat("h", "v");
    assertEquals(new Set(shorts).size, shorts.length, `${name} has a short form twice`);
    if (name === "serve") continue;
    for (const flag of Object.keys(flags)) {
      assert(RegExp(`--${flag}[\`\\s]`).test(manual), `the manual lacks --${flag}`);
    }
  }
});

test("the help lists the commands, and each command has its own", async () => {
  const [all, one] = await Promise.all([v4l2(), v4l2("help", "record")]);
  assertEquals([all.code, one.code], [0, 0]);
  for (const name of Object.keys(COMMANDS)) assertMatch(all.stdout, RegExp(`^  ${name} +[A-Z]`, "m"));
  assertMatch(one.stdout, /^Usage: v4l2 record .*-t, --duration <time> .*Examples:\n {2}v4l2 record/s);
});

test("the version is that of the package", async () => {
  const { version, runtime: told } = await jsonOf("--version");
  const stated = ["package.json", "deno.json"].map((name) => JSON.parse(read(name)).version);
  assertEquals([version, version, told], [...stated, runtime]);
});

test("an unknown command gets a hint, and with --json an error is JSON", async () => {
  const [plain, json] = await Promise.all([v4l2("lsit"), v4l2("--json", "info", "/nowhere/video0")]);
  assertFailure(plain, 2, /Did you mean list\?/);
  const { error } = JSON.parse(json.stderr);
  assertEquals([json.code, json.stdout, error.code, error.exitCode], [3, "", "ENOENT", 3]);
  assertStringIncludes(error.message, "/nowhere/video0");
});
