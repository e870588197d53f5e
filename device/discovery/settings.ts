import { unlessRefused } from "../error.ts";
import type { Task } from "../tasks.ts";

/** In the order of restoring: each can reset those after it. */
const SETTINGS = [
  "input",
  "output",
  "edid",
  "standard",
  "timings",
  "pipeline",
  "format",
  "selection",
  "mappings",
  "controls",
] as const;

/** Something that a device forgets when it is unplugged. */
export type Setting = typeof SETTINGS[number];

/** What was set on a device, kept as the steps that set it again. */
export class Settings {
  /** True if the user has chosen the standard or timings of the selected input, so that no capture overrules them. */
  modeChosen = false;
  readonly #steps = new Map<Setting, Map<string | number, () => Task<unknown>>>();

  /** Replaces the step for a setting, or for one `part` of it. */
  note(setting: Setting, step: () => Task<unknown>, part: string | number = ""): void {
    this.#steps.set(setting, (this.#steps.get(setting) ?? new Map()).set(part, step));
  }

  has(setting: Setting, part: string | number = ""): boolean {
    return this.#steps.get(setting)?.has(part) ?? false;
  }

  /** Drops what a later change has overtaken. */
  forget(...settings: Setting[]): void {
    for (const setting of settings) this.#steps.delete(setting);
  }

  /** Runs the steps. One that the driver now refuses does not stop the others. */
  *restore(): Task {
    for (const step of SETTINGS.flatMap((setting) => [...this.#steps.get(setting)?.values() ?? []])) {
      yield* unlessRefused(step());
    }
  }
}
