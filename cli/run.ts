import process from "node:process";
import { COMMANDS } from "./commands/mod.ts";
import { ClosedPipe, describeFailure, usageError } from "./failure.ts";
import { didYouMean, parseArguments } from "./flags/parse.ts";
import { abandonable, watchSignals } from "./signals.ts";
import { note, noteJson, print, printJson } from "./terminal/print.ts";
import { VERSION } from "./version.ts";

/** Runs a command line, and gives its exit code. Never rejects. */
export async function run(words: readonly string[]): Promise<number> {
  const json = words.includes("--json");
  const interruption = watchSignals();
  const fail = (error: unknown): number => {
    if (error instanceof ClosedPipe) return 0;
    const failure = describeFailure(error);
    if (json) noteJson({ error: failure });
    else note(`v4l2: ${failure.message}`);
    return failure.exitCode;
  };
  process.on("uncaughtException", (error) => process.exit(fail(error)));
  process.on("unhandledRejection", (error) => process.exit(fail(error)));
  try {
    await dispatch(words, json, interruption.signal);
    return 0;
  } catch (error) {
    return interruption.signal.aborted && error === interruption.signal.reason ? interruption.end() : fail(error);
  }
}

async function dispatch(words: readonly string[], json: boolean, signal: AbortSignal): Promise<void> {
  const start = words.findIndex((word) => word !== "--json");
  const [name = "help", ...rest] = start < 0 ? [] : words.slice(start);
  if (["--version", "-v", "version"].includes(name)) return printVersion(json);
  if (["--help", "-h", "help"].includes(name)) {
    const topic = rest.find((word) => !word.startsWith("-") && word !== "help");
    return topic === undefined
      ? print((await import("./help.ts")).overview())
      : dispatch([topic, "--help"], json, signal);
  }
  if (!Object.hasOwn(COMMANDS, name)) {
    const hint = name.startsWith("-") ? " Options follow the command." : didYouMean(name, Object.keys(COMMANDS));
    throw usageError(`There is no command "${name}".${hint} See v4l2 --help.`);
  }
  const { command } = await COMMANDS[name]![1]();
  const { flags, operands } = parseArguments(name, command, start > 0 ? ["--json", ...rest] : rest);
  if (flags.help) return print((await import("./help.ts")).commandHelp(name, command));
  if (flags.version) return printVersion(json);
  const camera = flags.driver
    && await abandonable((await import("./devices/drivers.ts")).loadDrivers(flags.driver), signal);
  signal.throwIfAborted();
  // `convert` wants no camera, and `serve --camera` names its own.
  const device = flags.device ?? (name === "convert" || flags.camera ? undefined : camera);
  const running = command.run({ flags: Object.assign(flags, { device }), operands, signal });
  await (command.stopsAtOnce ? abandonable(running, signal) : running);
}

function printVersion(json: boolean): Promise<void> {
  const runtime = ["bun", "deno"].find((name) => name in process.versions) ?? "node";
  const runtimeVersion = process.versions[runtime];
  return json
    ? printJson({ version: VERSION, runtime, runtimeVersion })
    : print([`v4l2 ${VERSION} (${runtime} ${runtimeVersion})`]);
}
