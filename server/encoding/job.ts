import type { Format, Picture } from "../../image/mod.ts";

/** What is wanted of one frame. */
export interface Job {
  /** When the frame left the device, by `performance.now()`. */
  readonly grabbed: number;
  /** The driver's timestamp, in microseconds. */
  readonly timestamp: number;
  readonly stream: boolean;
  readonly snapshot: boolean;
  /** The format in which the H.264 encoder wants the edited picture, if it does. */
  readonly raw: Format | undefined;
}

/** What was made of a frame. The bytes last only for the call that gets them. */
export interface Rendering {
  readonly stream?: Uint8Array;
  readonly snapshot?: Uint8Array;
  readonly raw?: Picture;
}

/** Where the results of jobs go. */
export interface JobSink {
  deliver(job: Job, rendering: Rendering): void;
  fail(error: unknown): void;
}
