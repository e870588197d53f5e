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

export function* onReceiver<Result>(receiver: Receiver, task: (file: DeviceFile) => Task<Result>): Task<Result> {
  return yield* task(yield* receiver.open());
}
