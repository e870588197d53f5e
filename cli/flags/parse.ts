import process from "node:process";
import type { Command, Invocation } from "../command.ts";
import { usageError } from "../failure.ts";
import { type Flag, type Flags, UNIVERSAL_FLAGS } from "./flag.ts";

const DEVICE_NAME = /^(virtual:|\/dev\/(video\d|v4l\/))/;

/** Reads a command line. An operand that names a video device stands for `--device`, and is never taken for a file. */
export function parseArguments(
  commandName: string,
  command: Command,
  words: readonly string[],
): Omit<Invocation<Flags>, "signal"> {
  const known: Flags = { ...command.flags, ...UNIVERSAL_FLAGS };
  const see = `See v4l2 ${commandName} --help.`;
  const args = [...command.translate?.(words) ?? words];
  const options = Object.fromEntries(
    Object.entries(known).map((
      [name, { short, value }],
    ) => [name, { type: value ? "string" : "boolean", ...short && { short } } as const]),
  );
  const flags: Record<string, unknown> = {};
  const operandsAt = new Set<number>();
  // Loading node:util takes milliseconds that a bare `v4l2 list` can save.
  const util = args.length > 0 ? process.getBuiltinModule("node:util") : undefined;
  // Strict mode would refuse `--hue -5`, and its messages do not say what a flag takes.
  for (const token of util?.parseArgs({ args, options, strict: false, tokens: true }).tokens ?? []) {
    if (token.kind === "positional" || /^-\d/.test(args[token.index]!)) operandsAt.add(token.index);
    else if (token.kind === "option") {
      const { name, rawName } = token;
      const flag = Object.hasOwn(known, name) ? known[name] : undefined;
      if (flag === undefined) {
        const hint = rawName.length > 2 ? didYouMean(rawName, Object.keys(known).map((name) => `--${name}`)) : "";
        throw usageError(command.refused?.[rawName] ?? `${commandName} has no option ${rawName}.${hint} ${see}`);
      }
      const value = valueOf(name, flag, token.value);
      flags[name] = flag.repeated ? [...flags[name] as unknown[] ?? [], value] : value;
    }
  }

  const positionals = args.filter((_, index) => operandsAt.has(index));
  const devices = "device" in known ? positionals.filter((word) => DEVICE_NAME.test(word)) : [];
  const operands = positionals.filter((word) => !devices.includes(word));
  if (flags.device !== undefined) devices.unshift(flags.device as string);
  if (DEVICE_NAME.test(`${flags.output}`)) throw usageError(`--output takes a file, and ${flags.output} is a device.`);
  if (devices.length > 1) throw usageError(`${commandName} takes one device, not ${devices.join(" and ")}.`);
  if (operands.length > command.mostOperands) {
    throw usageError(`${commandName} did not expect "${operands[command.mostOperands]}". ${see}`);
  }
  return { flags: { ...flags, device: devices[0] } as Invocation<Flags>["flags"], operands };
}

function valueOf(name: string, { value }: Flag, text: string | undefined): unknown {
  if (value === undefined) {
    if (text === undefined) return true;
    throw usageError(`--${name} takes no value.`);
  }
  if (text === undefined) throw usageError(`--${name} needs a value: ${value.wanted}.`);
  const result = value.parse(text);
  if (result === undefined) throw usageError(`--${name} takes ${value.wanted}, not "${text}".`);
  return result;
}

/** A sentence that offers the name most like `typed`, or nothing if none is near. */
export function didYouMean(typed: string, names: readonly string[]): string {
  const wanted = typed.toLowerCase();
  const bare = wanted.replace(/^-+/, "");
  const [nearest] = names
    .map((name) => ({ name, distance: bare.length > 2 && name.includes(bare) ? 1.5 : typos(wanted, name) }))
    .filter(({ distance }) => distance <= Math.max(1, bare.length / 2.5) || distance === 1.5)
    .sort((a, b) => a.distance - b.distance);
  return nearest ? ` Did you mean ${nearest.name}?` : "";
}

/** How many letters were added, dropped, changed or swapped with a neighbour. */
function typos(from: string, to: string): number {
  const rows = [Array.from({ length: to.length + 1 }, (_, column) => column)];
  for (let i = 1; i <= from.length; i++) {
    const [above, row] = [rows[i - 1]!, rows[i] = [i]];
    for (let j = 1; j <= to.length; j++) {
      const swapped = i > 1 && j > 1 && from[i - 1] === to[j - 2] && from[i - 2] === to[j - 1];
      const changed = swapped ? rows[i - 2]![j - 2]! + 1 : above[j - 1]! + Number(from[i - 1] !== to[j - 1]);
      row[j] = Math.min(changed, above[j]! + 1, row[j - 1]! + 1);
    }
  }
  return rows[from.length]![to.length]!;
}
