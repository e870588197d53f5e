import process from "node:process";

/** The exit codes of failures. */
export const EXIT = { failed: 1, usage: 2, absent: 3, denied: 4, busy: 5, silent: 6, file: 7 } as const;

const EXIT_BY_CODE: Readonly<Record<string, number>> = {
  ENOENT: EXIT.absent,
  ENODEV: EXIT.absent,
  ENXIO: EXIT.absent,
  EACCES: EXIT.denied,
  EPERM: EXIT.denied,
  EBUSY: EXIT.busy,
  EADDRINUSE: EXIT.busy,
  ETIMEDOUT: EXIT.silent,
  ENOLINK: EXIT.silent,
  ENOLCK: EXIT.silent,
};

const FILE_PROBLEMS: Readonly<Record<string, string>> = {
  EACCES: "permission denied",
  EDQUOT: "the disk quota is used up",
  EFBIG: "the file would pass the size limit",
  EISDIR: "it is a folder",
  ELOOP: "its symbolic links form a loop",
  ENAMETOOLONG: "the name is too long",
  ENOENT: "no such file or folder",
  ENOSPC: "the disk is full",
  ENOTDIR: "a part of the path is not a folder",
  EROFS: "the file system is read-only",
};

/** An error with a message for the user and an exit code. */
export class Failure extends Error {
  readonly exitCode: number;
  readonly code: string | undefined;

  constructor(message: string, exitCode: number, code?: string) {
    super(message);
    this.exitCode = exitCode;
    this.code = code;
  }
}

/** The program that reads our output has closed the pipe. The command ends with 0. */
export class ClosedPipe extends Error {}

export function usageError(message: string): Failure {
  return new Failure(message, EXIT.usage);
}

/** An error's errno name, if it has one. */
export function codeOf(error: unknown): string | undefined {
  const { code, message } = Object(error) as { code?: unknown; message?: string };
  if (typeof code === "string") return code;
  // Deno names only the commoner errors.
  const number = Number(/\(os error (\d+)\)/.exec(message ?? "")?.[1]);
  return Object.entries(process.getBuiltinModule("node:os").constants.errno).find((entry) => entry[1] === number)?.[0];
}

/** Turns an error from node:fs into a `Failure`. Any other error comes back as it is. */
export function fileError(verb: "read" | "write", name: string, error: unknown): unknown {
  const code = codeOf(error);
  if (code === undefined || error instanceof Failure) return error;
  if (code === "EPIPE" || code === "ECONNRESET") return new ClosedPipe();
  return new Failure(`Cannot ${verb} ${name}: ${FILE_PROBLEMS[code] ?? (error as Error).message}.`, EXIT.file, code);
}

/** What to say about any error, and how to exit. */
export function describeFailure(error: unknown): { message: string; code: string | undefined; exitCode: number } {
  // The library's advice names its own option.
  const message = (error instanceof Error ? error.message : String(error)).replace(/\bbufferSize\b/, "--buffer-size");
  const code = codeOf(error);
  return { message, code, exitCode: exitCodeOf(error, code) };
}

function exitCodeOf(error: unknown, code: string | undefined): number {
  if (error instanceof Failure) return error.exitCode;
  // The library refuses a bad argument with one of these two.
  if (error instanceof TypeError || error instanceof RangeError) return EXIT.usage;
  const { name, cause } = Object(error) as Partial<Error>;
  if (name === "NotCapable" || (cause as Error | undefined)?.name === "NotCapable") return EXIT.denied;
  return EXIT_BY_CODE[code ?? ""] ?? EXIT.failed;
}
