// virtual:scaler changes the size and format of pictures, and flips them.

import { V4L2_CID_HFLIP, V4L2_CID_VFLIP } from "../../../ffi/abi/core.ts";
import { completeColorimetry, inheritedColorimetry } from "../../../image/colorimetry.ts";
import { convertInto } from "../../../image/convert.ts";
import type { Format } from "../../../image/format.ts";
import type { Context } from "../../../m2m/mod.ts";
import type { BufferOutcome, VideoBuffer } from "../../../vb2/mod.ts";
import { Controls } from "../../controls/controls.ts";
import type { OpenFile } from "../../device.ts";
import type { Mem2MemDriver } from "../../mem2mem.ts";
import { Port } from "../../port.ts";
import { count, flag } from "../query.ts";
import {
  markFilled,
  mem2memDevice,
  type Options,
  outcomeOf,
  rawOffers,
  sourcePicture,
  timedJob,
  withWantedStride,
} from "./common.ts";

const OPTIONS = { buffersPerJob: count(1, 16, 1), convert: flag(true), requests: flag(false) };

/** Plugs in the scaler that this path describes. */
export const register: (path: string) => void = mem2memDevice("scaler", OPTIONS, openScaler);

function openScaler({ node: { device } }: OpenFile, options: Options<typeof OPTIONS>): Mem2MemDriver {
  const { multiplanar, buffersPerJob } = options;
  const controls = new Controls();
  const flipHorizontal = controls.boolean({ id: V4L2_CID_HFLIP, name: "Horizontal Flip" });
  const flipVertical = controls.boolean({ id: V4L2_CID_VFLIP, name: "Vertical Flip" });
  const formats = rawOffers(multiplanar);
  const output: Port = new Port(device, {
    direction: "output",
    multiplanar,
    formats,
    adjustFormat: withWantedStride,
    applyFormat: (format) => capture.format = colouredLike(format, capture.format),
  });
  const capture: Port = new Port(device, {
    multiplanar,
    formats,
    adjustFormat: (nearest, wanted) => colouredLike(output.format, withWantedStride(nearest, wanted)),
  });

  function scale(source: VideoBuffer, destination: VideoBuffer): BufferOutcome {
    const flips = { flipHorizontal: flipHorizontal.value, flipVertical: flipVertical.value };
    return outcomeOf(() => convertInto(sourcePicture(output, source), capture.picture(destination), flips));
  }

  function scaleOldest({ sources, destinations }: Context): void {
    const source = sources.first!;
    const destination = destinations.first!;
    controls.applyRequest(source.request);
    destination.copyMetadata(source, true);
    const outcome = options.convert ? scale(source, destination) : "done";
    markFilled(capture, destination);
    controls.completeRequest(source.request);
    destinations.finish(outcome, destination);
    sources.finish(outcome, source);
  }

  function hasWholeJob({ sources, destinations }: Context): boolean {
    return sources.size >= buffersPerJob && destinations.size >= buffersPerJob;
  }

  return {
    output,
    capture,
    controls,
    ready: buffersPerJob > 1 ? hasWholeJob : undefined,
    ...timedJob(device.timers, options.delay, (context) => {
      for (let i = 0; i < buffersPerJob; i++) scaleOldest(context);
      context.finishJob();
    }),
  };
}

function colouredLike(source: Format, format: Format): Format {
  const inherited = inheritedColorimetry(source.fourcc, source.colorimetry, format.fourcc);
  return { ...format, colorimetry: completeColorimetry(inherited, format.fourcc) };
}
