// Checks on what a driver's callbacks return, and on the options that it passes.

import type { MistakeReporter } from "../vb2/mistakes.ts";

/** For callbacks that refuse by throwing: one that returns `-EBUSY`, as in C, is reported and then refuses too. */
export function checkReturned(mistakes: MistakeReporter, source: string, result: unknown): void {
  const refusal = mistakes.returned(source, result);
  if (refusal !== undefined) throw refusal;
}

/** Marks options whose keys have been checked. `unknownOptions` passes over anything that is not a plain object. */
export function alreadyChecked<Options extends object>(options: Options): Options {
  return Object.assign(Object.create({}) as object, options);
}
