// Checks on what a driver's callbacks return, and on the options that it passes.

import { ErrnoError, errnoName } from "../ffi/errno.ts";
import type { MistakeReporter } from "../vb2/mistakes.ts";

/** True for a number, of either sign, that has a name such as `EBUSY`. */
export function isNamedErrno(value: unknown): value is number {
  return typeof value === "number" && /^E\d?[A-Z]+$/.test(errnoName(value)) && Number.isInteger(value);
}

/** For callbacks that refuse by throwing: one that returns `-EBUSY`, as in C, is reported and then refuses too. */
export function checkReturned(mistakes: MistakeReporter, source: string, result: unknown): void {
  if (!isNamedErrno(result) || result > 0) return;
  const name = errnoName(result);
  mistakes.report("bad-errno", `${source} returned -${name}. To refuse, throw new ErrnoError(${name})`);
  throw new ErrnoError(result);
}

/** Marks options whose keys have been checked. `unknownOptions` passes over anything that is not a plain object. */
export function alreadyChecked<Options extends object>(options: Options): Options {
  return Object.assign(Object.create({}) as object, options);
}
