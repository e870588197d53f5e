import type { Flags, FlagValues } from "./flags/flag.ts";

/** What a command is run with. */
export interface Invocation<Table extends Flags> {
  readonly flags: FlagValues<Table> & { readonly json?: true; readonly driver?: readonly string[] };
  /** The words that are not flags. */
  readonly operands: readonly string[];
  /** Aborted by Ctrl-C, SIGTERM or SIGHUP. */
  readonly signal: AbortSignal;
}

/** One subcommand. */
export interface Command<Table extends Flags = Flags> {
  /** What follows its name in the usage line. */
  readonly usage: string;
  readonly description: string;
  readonly examples: readonly string[];
  readonly flags: Table;
  readonly mostOperands: number;
  /** Flags that users will try, each with why it is not there. */
  readonly refused?: Readonly<Record<string, string>>;
  /** Whether a signal ends it at once, because it has nothing to finish or to remove. */
  readonly stopsAtOnce?: true;
  /** Rewrites the words before they are parsed, for another program's syntax. */
  translate?(words: readonly string[]): readonly string[];
  run(invocation: Invocation<Table>): Promise<void>;
}

/** Infers the types of a command's flags. */
export function defineCommand<const Table extends Flags>(command: Command<Table>): Command {
  return command as Command;
}
