import type { Fraction } from "../common/fraction.ts";
import { V4L2_EVENT_FRAME_SYNC, V4L2_FIELD_BOTTOM, V4L2_FIELD_TOP } from "../ffi/abi/video.ts";
import { stampWithNow } from "../ffi/clock.ts";
import { isReturnedRefusal } from "../vb2/mistakes.ts";
import type { VideoBuffer } from "../vb2/mod.ts";
import { alreadyChecked, checkReturned } from "./checks.ts";
import type { Controls } from "./controls/controls.ts";
import { type DriverDevice, NODE_OPTIONS, type NodeOptions, type VideoNode } from "./device.ts";
import { rateOf } from "./formats.ts";
import { Port, PORT_OPTIONS, type PortOptions } from "./port.ts";

/** The result of `fill`: the frame is good (the default), it is damaged, or it is lost and its buffer is reused. */
export type FrameOutcome = "done" | "error" | "drop";

/** The options of a `FrameSource`: those of a port and of a node, and these two. */
export interface FrameSourceOptions extends Omit<PortOptions, "direction">, Omit<NodeOptions, "ports" | "buffers"> {
  /** Frames come at the frame rate, or at 30 a second if there is none. With false, as fast as buffers are queued. */
  readonly paced?: boolean;
  /** Makes one frame. The buffer's sequence, timestamp, field and each plane's `bytesUsed` are set, and may change. */
  fill(buffer: VideoBuffer, port: Port): FrameOutcome | void;
}

const OPTIONS = [...PORT_OPTIONS, ...NODE_OPTIONS, "paced", "fill"]
  .filter((name) => !["direction", "ports", "buffers"].includes(name));

/** An unpaced source stops after this many lost frames in a row, so that `QBUF` returns. */
const MOST_DROPS = 1000;

/**
 * A capture node that makes frames by itself, as a camera does. It paces, counts and stamps the frames, which is the
 * work of a kernel driver's interrupt handler.
 *
 * ```ts
 * import { DriverDevice, FrameSource } from "@vb2/v4l2/driver";
 *
 * using device = new DriverDevice({ driver: "fade" });
 * new FrameSource(device, {
 *   name: "fade", // Applications open "virtual:fade".
 *   formats: [{ fourcc: "GREY", sizes: [{ width: 320, height: 240 }], rates: [30] }],
 *   fill: (buffer) => void buffer.planes[0].data.fill(buffer.sequence),
 * });
 * ```
 */
export class FrameSource {
  /** The capture port. */
  readonly port: Port;
  /** The registered node. */
  readonly node: VideoNode;
  /** The next frame's number. It is 0 at each start, and wraps at 32 bits. */
  sequence = 0;
  readonly #device: DriverDevice;
  readonly #options: FrameSourceOptions;
  readonly #controls: Controls;
  readonly #paced: boolean;
  #stopTicking: (() => void) | undefined;
  #running = false;
  #stalled = false;
  /** Whether each frame takes two buffers, which share its sequence number. */
  #alternates = false;
  #onSecondField = false;
  #reportedOutcome = false;

  /**
   * Makes the port and registers the node.
   *
   * @param device The device that the node belongs to.
   * @param options `formats` and `fill` are required. An unknown option is reported as a mistake.
   * @throws {TypeError | RangeError} If `fill` is missing, or `Port` refuses the formats.
   * @throws {ErrnoError} `EEXIST` if the node's name is taken.
   */
  constructor(device: DriverDevice, options: FrameSourceOptions) {
    if (typeof options.fill !== "function") throw new TypeError("A frame source needs a fill callback");
    device.mistakes.unknownOptions(options, OPTIONS, "a frame source");
    const own = options.queue ?? {};
    const { queueBuffer } = own;
    this.#device = device;
    this.#options = options;
    this.#controls = options.controls ?? device.controls;
    this.#paced = options.paced ?? true;
    const port: PortOptions = {
      ...options,
      direction: "capture",
      applyInterval: (interval) => {
        checkReturned(device.mistakes, "applyInterval", options.applyInterval?.(interval));
        if (this.#running && this.#paced) this.#pace(interval);
      },
      queue: {
        completeRequest: ({ request }) => this.#controls.completeRequest(request),
        ...own,
        queueBuffer: (buffer) => {
          queueBuffer?.call(own, buffer);
          this.#fillAll();
        },
        startStreaming: (queue) => {
          this.sequence = 0;
          this.#alternates = this.port.format.field === "alternate";
          this.#onSecondField = false;
          checkReturned(device.mistakes, "startStreaming", own.startStreaming?.(queue));
          this.#running = true;
          if (this.#paced) this.#pace(this.port.interval);
          else this.#fillAll();
        },
        stopStreaming: (queue) => {
          this.#running = false;
          this.#stopTicking?.();
          own.stopStreaming?.(queue);
          for (let buffer; (buffer = queue.nextBuffer) !== undefined;) this.#finish(buffer, "error");
        },
      },
    };
    this.port = new Port(device, alreadyChecked(port));
    const events = [V4L2_EVENT_FRAME_SYNC, ...options.events ?? []];
    this.node = device.registerNode(alreadyChecked({ ...options, ports: [this.port], events }));
  }

  /** While true, no frame comes and none is counted. */
  get stalled(): boolean {
    return this.#stalled;
  }

  set stalled(stalled: boolean) {
    this.#stalled = stalled;
    if (!stalled) this.#fillAll();
  }

  #pace(interval: Fraction | undefined): void {
    this.#stopTicking?.();
    const period = 1000 / (interval ? rateOf(interval) : 30) / (this.#alternates ? 2 : 1);
    let expected = 0;
    this.#stopTicking = this.#device.timers.every(period, (count, time) => {
      const skipped = count - expected;
      expected = count + 1;
      if (this.#stalled) return;
      this.#advance(skipped);
      const { failed, nextBuffer } = this.port.queue;
      if (nextBuffer === undefined || failed) return void this.#beginFrame();
      nextBuffer.timestamp = Math.floor(time);
      this.#makeFrame(nextBuffer);
    });
  }

  #fillAll(): void {
    if (this.#paced) return;
    const { queue } = this.port;
    for (let drops = 0, buffer; drops < MOST_DROPS && (buffer = queue.nextBuffer) !== undefined;) {
      if (!this.#running || this.#stalled || queue.failed) return;
      stampWithNow(buffer);
      drops = this.#makeFrame(buffer) ? 0 : drops + 1;
    }
  }

  /** Counts and announces a frame, whether or not there is a buffer for it. Returns its number. */
  #beginFrame(): number {
    const sequence = this.sequence >>> 0;
    if (this.node.subscriptions > 0 && !this.#onSecondField) this.node.queueEvent(V4L2_EVENT_FRAME_SYNC, sequence);
    if (this.#alternates) this.#advance(1);
    else this.sequence++;
    return sequence;
  }

  #advance(buffers: number): void {
    if (this.#alternates) {
      const fields = buffers + Number(this.#onSecondField);
      this.sequence += Math.floor(fields / 2);
      this.#onSecondField = fields % 2 === 1;
    } else this.sequence += buffers;
  }

  /** Fills one buffer and gives it back. Returns false if the frame was lost. */
  #makeFrame(buffer: VideoBuffer): boolean {
    if (this.#alternates) {
      buffer.field = this.#onSecondField === (this.port.signal?.bottomFirst ?? false)
        ? V4L2_FIELD_TOP
        : V4L2_FIELD_BOTTOM;
    }
    buffer.sequence = this.#beginFrame();
    const { planes } = buffer;
    const { memoryPlanes } = this.port.format;
    for (let i = 0; i < planes.length; i++) planes[i]!.bytesUsed = i < memoryPlanes.length ? memoryPlanes[i]!.size : 0;
    const outcome = this.#fill(buffer);
    // A driver may have unregistered its device, and so lost the buffer, in the middle of the frame.
    if (outcome === "drop" || !this.#running) return false;
    this.#finish(buffer, outcome === "error" ? "error" : "done");
    return true;
  }

  /** A throw fails the queue, so that the application hears of it and does not wait for frames that never come. */
  #fill(buffer: VideoBuffer): FrameOutcome | void {
    try {
      if (buffer.request !== undefined) this.#controls.applyRequest(buffer.request);
      const outcome: unknown = this.#options.fill(buffer, this.port);
      return outcome === undefined || outcome === "done" ? outcome : this.#checkOutcome(outcome);
    } catch (error) {
      buffer.queue.fail(this.#device.mistakes.refused("fill", error));
      return "drop";
    }
  }

  /** Any other value that an arrow function happens to return, such as an array or a length, counts as `done`. */
  #checkOutcome(outcome: unknown): FrameOutcome {
    if (outcome === "error" || outcome === "drop") return outcome;
    if (outcome instanceof Promise) throw new TypeError("it must make the frame at once, and cannot be async");
    if (typeof outcome !== "string" && !isReturnedRefusal(outcome)) return "done";
    const message = `fill returned ${JSON.stringify(outcome)}, and not "done", "error", "drop" or nothing`;
    if (!this.#reportedOutcome) this.#device.mistakes.report("bad-outcome", message);
    this.#reportedOutcome = true;
    return "error";
  }

  #finish(buffer: VideoBuffer, outcome: "done" | "error"): void {
    if (buffer.request !== undefined) this.#controls.completeRequest(buffer.request);
    buffer.done(outcome);
  }
}
