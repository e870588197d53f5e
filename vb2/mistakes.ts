// Where the kernel warns about a driver, vb2, mem2mem and the driver framework recover and report a `DriverError`.

import { ErrnoError, errnoName } from "../ffi/errno.ts";

/** The kinds of mistake that a driver is caught making. */
export type DriverMistake =
  | "threw"
  | "finished-twice"
  | "kept-buffers"
  | "bad-outcome"
  | "bad-setup"
  | "reentered"
  | "unbalanced"
  | "unknown-option"
  | "bad-errno"
  | "bad-index"
  | "bad-payload"
  | "bad-field"
  | "returned-promise";

/** A driver's mistake, as opposed to a refusal. The framework has already recovered when it reports one. */
export class DriverError extends Error {
  /** Always `"DriverError"`. */
  override readonly name = "DriverError";
  /** Which mistake it was. */
  readonly mistake: DriverMistake;

  /** `options.cause` is what the driver threw, if it threw. */
  constructor(mistake: DriverMistake, message: string, options?: ErrorOptions) {
    super(message, options);
    this.mistake = mistake;
  }
}

/** True for a negated errno that has a name. -1 does not count, since it is easily returned by accident. */
export function isReturnedRefusal(result: unknown): result is number {
  return typeof result === "number" && result < -1 && /[A-Z]$/.test(errnoName(result));
}

/** Passes the mistakes of one queue, context or device to its `onMistake` listener, or else to `console.error`. */
export class MistakeReporter {
  #reporting = false;
  readonly #name: string;
  readonly #options: { onMistake?(error: DriverError): void };

  /** `name` starts each message. */
  constructor(name: string, options: { onMistake?(error: DriverError): void }) {
    this.#name = name;
    this.#options = options;
  }

  /** Reports a mistake, and returns its error. Never throws. */
  report(mistake: DriverMistake, message: string, cause?: unknown): DriverError {
    return this.forward(new DriverError(mistake, `${this.#name}: ${message}`, cause === undefined ? {} : { cause }));
  }

  /** Reports an error from another reporter. The listener's own mistakes are dropped, to end the recursion. */
  forward(error: DriverError): DriverError {
    if (this.#reporting) return error;
    this.#reporting = true;
    try {
      if (this.#options.onMistake === undefined) console.error(error);
      else this.#options.onMistake(error);
    } catch (thrown) {
      // The operation that found the mistake must run to its end, so the listener's error is thrown afterwards.
      queueMicrotask(() => {
        throw thrown;
      });
    }
    this.#reporting = false;
    return error;
  }

  /** Reports a throw from `source`, a callback that may not refuse. */
  threw(source: string, error: unknown): DriverError {
    const what = error instanceof Error ? error : "something that is no Error";
    return this.report("threw", `${source} threw ${what}`, error);
  }

  /** Judges a throw from a callback that may refuse. An `ErrnoError` is returned, and anything else reported. */
  refused(source: string, error: unknown): ErrnoError | DriverError {
    if (!(error instanceof ErrnoError)) return this.threw(source, error);
    if (error.slip !== undefined) this.report("bad-errno", `${source} threw ${error.slip}`, error);
    return error;
  }

  /**
   * Judges the result of a callback that refuses by throwing. A negated errno, as a C driver would return, is reported
   * and becomes that refusal. -1 is only reported.
   */
  returned(source: string, result: unknown): ErrnoError | undefined {
    if (result !== -1 && !isReturnedRefusal(result)) return undefined;
    const code = errnoName(result);
    this.report("bad-errno", `${source} returned -${code}. To refuse, throw new ErrnoError(${code})`);
    return result === -1 ? undefined : new ErrnoError(result);
  }

  /** Reports each key of `given` that is not `known`. A class instance is exempt: its fields are its own state. */
  unknownOptions(given: object, known: readonly string[], subject: string): void {
    if (![Object.prototype, null].includes(Object.getPrototypeOf(given))) return;
    for (const key of Object.keys(given).filter((key) => !known.includes(key))) {
      this.report("unknown-option", `${subject} has no option "${key}". Its options are ${known.join(", ")}`);
    }
  }
}
