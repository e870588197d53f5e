import type { DeviceFile } from "../device_file.ts";
import type { Settings } from "../discovery/settings.ts";
import type { Task, TaskQueue } from "../tasks.ts";

/** The part of a device that has the timings, standard and EDID: its video node, or on some boards a sub-device. */
export interface Receiver {
  readonly tasks: TaskQueue;
  readonly settings: Settings;
  /** Its file, which stays open for as long as the device does. */
  open(): Task<DeviceFile>;
}

/** How to ask a receiver about one kind of mode: analogue standards, or digital timings. */
type ModeQueries<Mode> = {
  list(file: DeviceFile): Task<Mode[]>;
  current(file: DeviceFile): Task<Mode | undefined>;
  detect(file: DeviceFile): Task<Mode | undefined>;
};

/** What `Standards` and `Timings` share. */
export abstract class SignalModes<Mode> {
  readonly #receiver: Receiver;
  readonly #queries: ModeQueries<Mode>;

  /** @internal */
  constructor(receiver: Receiver, queries: ModeQueries<Mode>) {
    this.#receiver = receiver;
    this.#queries = queries;
  }

  /** The modes on offer. The list is empty where this kind of mode does not apply. */
  list(): Mode[] {
    return this.#receiver.tasks.run(this.#ask(this.#queries.list));
  }

  /** Like `list`, off the event loop. */
  listAsync(): Promise<Mode[]> {
    return this.#receiver.tasks.start(this.#ask(this.#queries.list));
  }

  /** The mode that the device is set to, where this kind applies. */
  current(): Mode | undefined {
    return this.#receiver.tasks.run(this.#ask(this.#queries.current));
  }

  /** Like `current`, off the event loop. */
  currentAsync(): Promise<Mode | undefined> {
    return this.#receiver.tasks.start(this.#ask(this.#queries.current));
  }

  /**
   * The mode that is coming in, or `undefined` if the driver cannot tell. Throws `V4l2Error`: `ENOLINK` for no signal,
   * `ENOLCK` for unstable timings, and `ERANGE` for timings that the receiver cannot take.
   */
  detect(): Mode | undefined {
    return this.#receiver.tasks.run(this.#ask(this.#queries.detect));
  }

  /** Like `detect`, off the event loop. */
  detectAsync(): Promise<Mode | undefined> {
    return this.#receiver.tasks.start(this.#ask(this.#queries.detect));
  }

  *#ask<Result>(query: (file: DeviceFile) => Task<Result>): Task<Result> {
    return yield* query(yield* this.#receiver.open());
  }
}

/** Sets a mode by `set`, and has it set again after a replug. */
export function* setMode(
  receiver: Receiver,
  kind: "standard" | "timings",
  set: (file: DeviceFile) => Task<unknown>,
): Task {
  function* step(): Task {
    yield* set(yield* receiver.open());
  }
  yield* step();
  receiver.settings.forget("format", "selection");
  receiver.settings.note(kind, step);
}
