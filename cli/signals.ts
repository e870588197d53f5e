import process from "node:process";

const NUMBERS = { SIGHUP: 1, SIGINT: 2, SIGTERM: 15 } as const;
type SignalName = keyof typeof NUMBERS;

/** Signals this close together count as one, since npm passes on the Ctrl-C that the terminal also sends us. */
const ECHO_MILLISECONDS = 500;

/** A request to stop, by Ctrl-C, SIGTERM or SIGHUP. */
export interface Interruption {
  readonly signal: AbortSignal;
  /** Dies of the signal, so that a calling script stops too. Gives the usual exit code in case that fails. */
  end(): Promise<number>;
}

/** The first signal asks the command to finish. A second one ends the process at once. */
export function watchSignals(): Interruption {
  const controller = new AbortController();
  let first = { name: "SIGINT" as SignalName, time: 0 };
  async function end(): Promise<number> {
    process.removeAllListeners(first.name);
    try {
      process.kill(process.pid, first.name);
      await new Promise((resolve) => setTimeout(resolve, 50));
    } catch {
      // Deno may lack the permission.
    }
    return 128 + NUMBERS[first.name];
  }
  for (const name of Object.keys(NUMBERS) as SignalName[]) {
    process.on(name, () => {
      if (!controller.signal.aborted) {
        first = { name, time: performance.now() };
        controller.abort(new Error(`Stopped by ${name}.`));
      } else if (performance.now() - first.time > ECHO_MILLISECONDS) process.exit(128 + NUMBERS[name]);
    });
  }
  // With SIGXFSZ ignored, a write past the file size limit fails with EFBIG, and the file can be saved.
  process.on("SIGXFSZ", () => {});
  return { signal: controller.signal, end };
}

/** Stops waiting for work that cannot be cancelled, `grace` milliseconds after the signal. */
export async function abandonable<Result>(work: Promise<Result>, signal: AbortSignal, grace = 0): Promise<Result> {
  const { promise, resolve, reject } = Promise.withResolvers<Result>();
  let timer: ReturnType<typeof setTimeout> | undefined;
  const giveUp = (): void => void (timer = setTimeout(reject, grace, signal.reason));
  if (signal.aborted) giveUp();
  else signal.addEventListener("abort", giveUp);
  work.then(resolve, reject);
  try {
    return await promise;
  } finally {
    clearTimeout(timer);
    signal.removeEventListener("abort", giveUp);
  }
}
