import type { Struct } from "../../../ffi/abi/video.ts";
import { EINVAL, EIO, ErrnoError } from "../../../ffi/errno.ts";
import type { Queue } from "../../../vb2/mod.ts";
import type { DriverDevice, IoctlHandler, IoctlHandlers } from "../../device.ts";
import type { FrameOutcome, FrameSource } from "../../frame_source.ts";

/** The faults that a camera's path asks for. */
export interface FaultOptions {
  readonly drops: number;
  readonly errors: number;
  readonly padding: number;
  readonly stallAfter: number | undefined;
  readonly unplugAfter: number | undefined;
  /** The camera, which is made later than its faults. */
  readonly source: () => FrameSource;
  readonly unplug: () => void;
}

/** Picks an exact percentage of events, evenly spread. */
class Share {
  percent: number;
  /** The percentages added up since the last pick. */
  sum = 0;

  constructor(percent: number) {
    this.percent = percent;
  }

  next(): boolean {
    if (this.percent === 0) return false;
    this.sum += this.percent;
    if (this.sum < 100) return false;
    this.sum -= 100;
    return true;
  }
}

/** The camera's injected faults. None is random, so every run is the same. */
export class Faults {
  /** Extra bytes in each row of the next format that is set. */
  padding: number;
  readonly #options: FaultOptions;
  readonly #device: DriverDevice;
  readonly #drops: Share;
  readonly #errors: Share;
  readonly #limited: boolean;
  #damageNext = false;
  #wrapSequence = false;
  #made = 0;
  #delivered = 0;

  constructor(device: DriverDevice, options: FaultOptions) {
    this.#device = device;
    this.#options = options;
    this.#limited = (options.stallAfter ?? options.unplugAfter) !== undefined;
    this.padding = options.padding;
    this.#drops = new Share(options.drops);
    this.#errors = new Share(options.errors);
  }

  start(): void {
    const { stallAfter, unplugAfter } = this.#options;
    this.#made =
      this.#delivered =
      this.#drops.sum =
      this.#errors.sum =
        0;
    if (this.#wrapSequence) this.#options.source().sequence = 2 ** 32 - 16;
    if (this.#limited) this.#options.source().stalled = stallAfter === 0 || unplugAfter === 0;
    if (unplugAfter === 0) this.#unplug();
  }

  nextFrame(): FrameOutcome {
    if (this.#drops.next()) return "drop";
    if (this.#limited) this.#countFrame();
    const damaged = this.#errors.next() || this.#damageNext;
    this.#damageNext = false;
    return damaged ? "error" : "done";
  }

  /** Counts dequeued buffers, so that the application gets all its frames before the camera is unplugged. */
  finished(queue: Queue): void {
    if (queue.streaming && ++this.#delivered === this.#options.unplugAfter) this.#unplug();
  }

  /** Adds controls that inject faults, under vivid's names where it has them. Returns the handlers that they need. */
  addControls(): IoctlHandlers {
    const { controls } = this.#device;
    const { source } = this.#options;
    const percentage = (name: string, share: Share): void => {
      const apply = (percent: number): void => {
        share.percent = percent;
        // An unpaced camera stops once it drops every frame. Setting `stalled` makes it try again.
        const { stalled } = source();
        source().stalled = stalled;
      };
      controls.integer({ name, min: 0, max: 100, default: share.percent, apply });
    };
    const refuseOnce = (request: string): IoctlHandler<Struct> => {
      let armed = false;
      controls.button({ name: `Inject ${request} Error`, apply: () => void (armed = true) });
      return (_, { next }) => {
        if (!armed) return next();
        armed = false;
        return -EINVAL;
      };
    };
    percentage("Percentage of Dropped Buffers", this.#drops);
    percentage("Percentage of Error Buffers", this.#errors);
    controls.button({ name: "Disconnect", apply: this.#options.unplug });
    controls.button({ name: "Inject V4L2_BUF_FLAG_ERROR", apply: () => void (this.#damageNext = true) });
    controls.button({
      name: "Inject Fatal Streaming Error",
      apply: () => this.#device.fail(new ErrnoError(EIO, "A fatal streaming error was injected")),
    });
    controls.boolean({ name: "Stall", apply: (stalled) => void (source().stalled = stalled) });
    controls.boolean({ name: "Wrap Sequence Number", apply: (wrap) => void (this.#wrapSequence = wrap) });
    controls.integer({
      name: "Row Padding",
      min: 0,
      max: 4096,
      default: this.padding,
      apply: (bytes) => void (this.padding = bytes),
    });
    return {
      VIDIOC_REQBUFS: refuseOnce("VIDIOC_REQBUFS"),
      VIDIOC_QBUF: refuseOnce("VIDIOC_QBUF"),
      VIDIOC_STREAMON: refuseOnce("VIDIOC_STREAMON"),
    };
  }

  #countFrame(): void {
    const made = ++this.#made;
    if (made === this.#options.stallAfter || made === this.#options.unplugAfter) this.#options.source().stalled = true;
  }

  /** Unplugs the camera just after the current call, which still succeeds. */
  #unplug(): void {
    this.#device.timers.after(0, this.#options.unplug);
  }
}
