import type { Picture } from "../../image/mod.ts";
import { type Device, type Encoder, Frame, type FrameInput, open } from "../../mod.ts";
import type { Job } from "./job.ts";

/** Each input may hold one of the camera's buffers. */
const MOST_IN_FLIGHT = 2;
/** Milliseconds after which an encoder that gives nothing back counts as broken. */
const PATIENCE = 3000;

/** What a `DeviceEncoder` needs from its user. */
export interface DeviceEncoderOwner {
  /** The path of the device to use, or `undefined` if there is none. */
  find(): Promise<string | undefined>;
  openSession(device: Device): Promise<Encoder>;
  /** Takes a result, which lasts only for the call. Headers that come by themselves may have no job. */
  deliver(result: Frame, job: Job | undefined): void;
  /** Hears that the encoder has ended by itself. There is no error if no device was found. */
  onBroken(error?: unknown): void;
}

/** Feeds frames to a mem2mem encoder, which reads the camera's own buffers where it can. */
export class DeviceEncoder {
  /** Set once the device has been set up. */
  session: Encoder | undefined;
  readonly #owner: DeviceEncoderOwner;
  readonly #done: Promise<void>;
  /** The jobs whose frames are in the device, the oldest first. */
  readonly #inFlight: Job[] = [];
  #device: Device | undefined;
  /** Set while the session waits for an input. */
  #feed: ((input: FrameInput | undefined) => void) | undefined;
  #closed = false;

  constructor(owner: DeviceEncoderOwner) {
    this.#owner = owner;
    this.#done = this.#run().then(() => this.#break(), (error) => this.#break(error));
  }

  /** Whether it can take a frame that came at `now`. An encoder that has been stuck for too long is given up. */
  hasRoom(now: number): boolean {
    if (now - (this.#inFlight[0]?.grabbed ?? now) > PATIENCE) {
      this.#break(new Error(`the encoder gave nothing back in ${PATIENCE} ms`));
    }
    return this.#feed !== undefined && this.#inFlight.length < MOST_IN_FLIGHT;
  }

  /** Takes a frame, which the caller may release at once, or a picture, which must last until there is room again. */
  submit(picture: Frame | Picture, job: Job): void {
    this.#inFlight.push(job);
    this.#give(picture instanceof Frame ? picture.retain() : { ...picture, timestamp: job.timestamp } as Picture);
  }

  /** Resolves once the device is closed, and holds no frame. */
  close(): Promise<void> {
    this.#closed = true;
    void this.#device?.closeAsync();
    this.#give(undefined);
    return this.#done;
  }

  #give(input: FrameInput | undefined): void {
    this.#feed?.(input);
    this.#feed = undefined;
  }

  #break(error?: unknown): void {
    if (this.#closed) return;
    void this.close();
    this.#owner.onBroken(error);
  }

  async #run(): Promise<void> {
    const path = await this.#owner.find();
    if (path === undefined || this.#closed) return;
    await using device = this.#device = await open(path);
    if (this.#closed) return;
    this.session = await this.#owner.openSession(device);
    for await (const result of this.session.process(this.#inputs())) {
      // Frames that the device damaged never come out, and some drivers do not carry timestamps over.
      const answered = Math.max(0, this.#inFlight.findIndex(({ timestamp }) => timestamp === result.timestamp));
      this.#owner.deliver(result, this.#inFlight.splice(0, answered + 1).at(-1));
    }
    throw new Error(`${path}: the encoder stopped`);
  }

  async *#inputs(): AsyncGenerator<FrameInput> {
    while (!this.#closed) {
      const input = await new Promise<FrameInput | undefined>((resolve) => this.#feed = resolve);
      using _frame = input instanceof Frame ? input : undefined;
      if (input !== undefined) yield input;
    }
  }
}
