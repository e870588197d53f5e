// Starting to capture: following the signal, setting the format, allocating the buffers and streaming on.

import { EINVAL } from "../../ffi/errno.ts";
import { explainWrongNode } from "../discovery/listing.ts";
import type { TrackedDevice } from "../discovery/tracked_device.ts";
import { hasCode, unlessRefused } from "../error.ts";
import { isSamePicture, readFormat, restoreFormatOnFailure, type StreamFormat } from "../format/negotiation.ts";
import { type BufferType, metadataType, requireBufferType } from "../info.ts";
import type { Pipeline } from "../media/pipeline.ts";
import { allocateQueue, prepareForQueue } from "../queue/open_queue.ts";
import { followSource } from "../signal/source.ts";
import type { Task } from "../tasks.ts";
import type { CaptureOptions } from "./options.ts";
import { QueueCapture, type StatsCounter } from "./queue_capture.ts";

/** What to capture, from where. The options are already checked. */
export interface CaptureSetup {
  readonly device: TrackedDevice;
  readonly pipeline: Pipeline;
  readonly content: "video" | "metadata";
  readonly options: CaptureOptions;
}

/** What a restart knows that a first start does not. */
export interface Restart {
  /** The driver has announced a new signal. */
  readonly sourceChanged?: boolean;
  /** The format that was just set again on a replugged device, which need not be negotiated twice. */
  readonly restored?: StreamFormat;
}

/** Throws `V4l2Error`, saying why, if this is the wrong node for the content. */
export function* checkNode({ device, pipeline, content, options }: CaptureSetup): Task {
  const mistake = yield* explainWrongNode(device.nodes, yield* device.refreshInfo(), content);
  if (mistake !== undefined) throw device.file.failure("capture", EINVAL, mistake);
  if (typeof options.pipeline === "string") yield* pipeline.chooseSource(options.pipeline);
}

export function captureType({ device, content }: CaptureSetup): BufferType {
  return content === "metadata" ? metadataType("capture") : requireBufferType(device.file, device.info, "capture");
}

/** Starts streaming, or throws and leaves the device without buffers and in the format that it had. */
export function* startCapture(setup: CaptureSetup, counter: StatsCounter, restart: Restart = {}): Task<QueueCapture> {
  const { device, pipeline, options } = setup;
  const { file } = device;
  const type = captureType(setup);
  yield* prepareForQueue(file, "capture", options);
  const isNewSignal = setup.content === "video" && (yield* follow(setup, restart));
  function* start(): Task<QueueCapture> {
    const carries = pipeline.exists && setup.content === "video" && (isNewSignal || options.pipeline);
    const format = carries
      ? yield* pipeline.setUp(options)
      : yield* pipeline.withSignalRate(yield* negotiate(setup, restart));
    const queue = yield* allocateQueue(file, type, { ...options, format });
    const capture = new QueueCapture(queue, options, counter);
    try {
      options.signal?.throwIfAborted();
      capture.pool.enqueueIdle();
      yield* queue.streamOn();
    } catch (error) {
      yield* capture.end("revoke");
      throw hasCode(error) ? yield* pipeline.explain(error) : error;
    }
    device.noteFormat(type, format);
    return capture;
  }
  return yield* restoreFormatOnFailure(file, type, start());
}

/** Returns true if the receiver was set to another signal. */
function* follow({ device, pipeline, options }: CaptureSetup, { sourceChanged = false }: Restart): Task<boolean> {
  const { file, settings } = device;
  if (options.followSource === false) return false;
  if (options.followSource || options.reconnect) {
    return yield* followSource(file, pipeline, options.followSource ?? sourceChanged);
  }
  return !settings.modeChosen && (yield* unlessRefused(followSource(file, pipeline, false))) === true;
}

function* negotiate(setup: CaptureSetup, { restored }: Restart): Task<StreamFormat> {
  const { device, options } = setup;
  if (restored !== undefined && options.bufferSize === undefined) {
    const format = yield* readFormat(device.file, captureType(setup));
    if (isSamePicture(format, restored) && format.fps === restored.fps) return format;
  }
  return yield* device.negotiate(captureType(setup), options);
}
