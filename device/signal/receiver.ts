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

/** How to read and set one kind of a receiver's modes: analogue standards, or digital timings. */
type ModeRequests<Mode> = {
  select(receiver: Receiver, mode: Mode | string): Task;
  list(file: DeviceFile): Task<Mode[]>;
  current(file: DeviceFile): Task<Mode | undefined>;
  detect(file: DeviceFile): Task<Mode | undefined>;
};

/** What `Standards` and `Timings` share. */
export abstract class SignalModes<Mode> {
  readonly #receiver: Receiver;
  readonly #requests: ModeRequests<Mode>;

  /** @internal */
  constructor(receiver: Receiver, requests: ModeRequests<Mode>) {
    this.#receiver = receiver;
    this.#requests = requests;
  }

  /** The modes on offer. The list is empty where this kind of mode does not apply. */
  list(): Mode[] {
    return this.#receiver.tasks.run(this.#ask(this.#requests.list));
  }

  /** Like `list`, off the event loop. */
  listAsync(): Promise<Mode[]> {
    return this.#receiver.tasks.start(this.#ask(this.#requests.list));
  }

  /** The mode that the device is set to, where this kind applies. */
  current(): Mode | undefined {
    return this.#receiver.tasks.run(this.#ask(this.#requests.current));
  }

  /** Like `current`, off the event loop. */
  currentAsync(): Promise<Mode | undefined> {
    return this.#receiver.tasks.start(this.#ask(this.#requests.current));
  }

  /**
   * The mode that is coming in, or `undefined` if the driver cannot tell. Throws `V4l2Error`: `ENOLINK` for no signal,
   * `ENOLCK` for unstable timings, and `ERANGE` for timings that the receiver cannot take.
   */
  detect(): Mode | undefined {
    return this.#receiver.tasks.run(this.#ask(this.#requests.detect));
  }

  /** Like `detect`, off the event loop. */
  detectAsync(): Promise<Mode | undefined> {
    return this.#receiver.tasks.start(this.#ask(this.#requests.detect));
  }

  /**
   * Sets a mode, or the first listed one of that name, which changes the format. Nothing may be streaming. An unknown
   * name throws `RangeError`, with the list.
   */
  select(mode: Mode | string): void {
    this.#receiver.tasks.run(this.#select(mode));
  }

  /** Like `select`, off the event loop. */
  selectAsync(mode: Mode | string): Promise<void> {
    return this.#receiver.tasks.start(this.#select(mode));
  }

  *#select(mode: Mode | string): Task {
    yield* this.#requests.select(this.#receiver, mode);
    this.#receiver.settings.modeChosen = true;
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
