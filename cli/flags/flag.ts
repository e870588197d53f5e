/** The argument of a flag. */
export interface Value<Result> {
  /** Its name in the help. */
  readonly name: string;
  /** What it must be, for messages: "a size such as 1280x720". */
  readonly wanted: string;
  /** Gives `undefined` for text that will not do. */
  parse(text: string): Result | undefined;
}

/** An option. Without a `value` it is a switch. */
export interface Flag {
  readonly help: string;
  readonly short?: string;
  readonly value?: Value<unknown>;
  /** Whether every use counts. Otherwise the last one does. */
  readonly repeated?: true;
}

/** Flags by their long names. */
export type Flags = Readonly<Record<string, Flag>>;

type ValueOf<Entry> = Entry extends { value: Value<infer Result> }
  ? Entry extends { repeated: true } ? Result[] : Result
  : true;

/** What was given for each flag. */
export type FlagValues<Table extends Flags> = { readonly [Name in keyof Table]?: ValueOf<Table[Name]> };

/** What every command takes. */
export const UNIVERSAL_FLAGS: Flags = {
  driver: {
    value: { name: "file", wanted: "a file", parse: (text) => text || undefined },
    repeated: true,
    help: "Load a driver written in TypeScript first; repeatable",
  },
  json: { help: "Print results, progress and errors as JSON" },
  help: { short: "h", help: "Show this help" },
  version: { short: "v", help: "Show the version" },
};
