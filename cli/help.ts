import type { Command } from "./command.ts";
import { COMMANDS } from "./commands/mod.ts";
import { type Flags, UNIVERSAL_FLAGS } from "./flags/flag.ts";
import { indent, table, wrap } from "./terminal/layout.ts";

const WIDTH = 100;

export function overview(): string[] {
  return [
    "Video4Linux cameras, codecs and scalers.",
    "",
    "Usage: v4l2 <command> [options]",
    "",
    "Commands:",
    ...indent(table(Object.entries(COMMANDS).map(([name, [summary]]) => [name, summary]))),
    "",
    ...flagHelp(UNIVERSAL_FLAGS),
    "",
    "Examples:",
    ...indent([
      "v4l2 list",
      "v4l2 snapshot -r 1280x720 photo.jpg",
      "v4l2 serve -d virtual:camera    # needs no hardware",
      "v4l2 record --help",
    ]),
    "",
    ...wrap(
      "Exit codes: 0 done, 1 other failure, 2 bad arguments, 3 no such device, 4 permission denied, 5 busy, "
        + "6 no frames or no signal, 7 a file cannot be read or written.",
      WIDTH,
    ),
  ];
}

export function commandHelp(name: string, { usage, description, flags, examples }: Command): string[] {
  return [
    `Usage: v4l2 ${name} ${usage}`,
    "",
    ...wrap(description, WIDTH),
    "",
    ...flagHelp({ ...flags, ...UNIVERSAL_FLAGS }),
    "",
    "Examples:",
    ...indent(examples),
  ];
}

function flagHelp(flags: Flags): string[] {
  const entries = Object.entries(flags).map(([name, { short, value, help }]) => ({
    spelling: `${short ? `-${short},` : "   "} --${name}${value ? ` <${value.name}>` : ""}`,
    help,
  }));
  const room = WIDTH - 4 - Math.max(...entries.map(({ spelling }) => spelling.length));
  const rows = entries.flatMap(({ spelling, help }) => wrap(help, room).map((line, at) => [at ? "" : spelling, line]));
  return ["Options:", ...indent(table(rows))];
}
