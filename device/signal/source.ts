// Following the signal that is plugged into a capture node.

import * as abi from "../../ffi/abi/video.ts";
import type { Timing } from "../../ffi/dv_timings.ts";
import { ENOLINK } from "../../ffi/errno.ts";
import type { DeviceFile } from "../device_file.ts";
import { unlessRefused } from "../error.ts";
import type { Task } from "../tasks.ts";
import { type Connector, currentConnector } from "./connectors.ts";
import type { Receiver } from "./receiver.ts";
import { currentStandard, detectStandard, setStandard } from "./standards.ts";
import { currentTiming, detectTiming, setTiming } from "./timings.ts";

/** Receivers measure the pixel clock, so two readings of one signal differ by up to this share. */
const CLOCK_JITTER = 0.005;

/** Says so if an input has nothing to show. */
export function explainSilence(input: Connector | undefined): string | undefined {
  if (!input?.status.some((status) => status === "no-signal" || status === "no-power")) return undefined;
  return `no signal on the input "${input.name}". Check that the source is connected and on`;
}

/** What describes the signal that reaches `node` through `file`, which is the node itself or a sub-device. */
export function* signalKind(node: DeviceFile, file: DeviceFile): Task<Connector["uses"]> {
  if (file === node) return (yield* currentConnector(node, "input"))?.uses;
  return (yield* currentTiming(file)) === undefined ? "standards" : "timings";
}

/**
 * Sets the receiver to the timings that are coming in, and returns whether they were new. It does the same for a
 * standard only if asked, since detecting one can take a second. Throws `V4l2Error` while there is no usable signal.
 */
export function* followSource(node: DeviceFile, receiver: Receiver, standards: boolean): Task<boolean> {
  const file = yield* receiver.open();
  const kind = yield* signalKind(node, file);
  if (kind === undefined) return false;
  const silence = explainSilence(yield* currentConnector(node, "input"));
  if (silence !== undefined) throw node.failure(abi.VIDIOC_ENUMINPUT, ENOLINK, silence);
  if (kind === "timings") {
    const detected = yield* detectTiming(file);
    if (detected === undefined || isSameTiming(detected, yield* currentTiming(file))) return false;
    yield* setTiming(receiver, detected);
    return true;
  }
  const detected = standards ? yield* detectStandard(file) : undefined;
  if (detected === undefined || detected.id === (yield* currentStandard(file))?.id) return false;
  yield* setStandard(receiver, detected);
  return true;
}

/** True if what is coming in is what the receiver is set to. Throws as `Timings.detect` does. */
export function* isSourceSteady(node: DeviceFile, receiver: Receiver): Task<boolean> {
  const file = yield* receiver.open();
  if ((yield* signalKind(node, file)) === "standards") {
    // Some decoders announce a change at every start, and some cannot detect while they stream.
    const detected = yield* unlessRefused(detectStandard(file));
    return detected === undefined || detected.id === (yield* currentStandard(file))?.id;
  }
  const detected = yield* detectTiming(file);
  return detected !== undefined && isSameTiming(detected, yield* currentTiming(file));
}

function isSameTiming(a: Timing, b: Timing | undefined): boolean {
  return a.width === b?.width && a.height === b.height && a.interlaced === b.interlaced
    && Math.abs(a.fps - b.fps) <= CLOCK_JITTER * b.fps;
}
