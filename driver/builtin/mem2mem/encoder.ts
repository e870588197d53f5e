// virtual:encoder makes JPEG from raw pictures, through the kernel's stateful encoder interface.

import * as abi from "../../../ffi/abi/core.ts";
import type { Format, Rectangle } from "../../../image/format.ts";
import { encodeJpeg } from "../../../image/jpeg.ts";
import { describeFormat } from "../../../image/layout.ts";
import type { Context } from "../../../m2m/mod.ts";
import { Controls } from "../../controls/controls.ts";
import type { OpenFile } from "../../device.ts";
import type { Mem2MemDriver } from "../../mem2mem.ts";
import { Port, type SelectionCallbacks } from "../../port.ts";
import { choice } from "../query.ts";
import {
  codedOffers,
  FULL_SRGB,
  MAX_SIDE,
  mem2memDevice,
  type Options,
  outcomeOf,
  rawOffers,
  refuseWhileBusy,
  roundUp,
  sourcePicture,
  timedJob,
  withCodedSize,
  withWantedStride,
} from "./common.ts";

const OPTIONS = { align: choice("2", "4", "8", "16", "32", "64") };

/** Plugs in the encoder that this path describes. */
export const register: (path: string) => void = mem2memDevice("encoder", OPTIONS, openEncoder);

function openEncoder({ node: { device } }: OpenFile, options: Options<typeof OPTIONS>): Mem2MemDriver {
  const { multiplanar, delay } = options;
  const align = Number(options.align);
  const controls = new Controls();
  const quality = controls.integer({
    id: abi.V4L2_CID_JPEG_COMPRESSION_QUALITY,
    name: "Compression Quality",
    min: 1,
    max: 100,
    default: 80,
  });
  // Every JPEG is a key frame, so the request is met as it is made.
  controls.button({ id: abi.V4L2_CID_MPEG_VIDEO_FORCE_KEY_FRAME, name: "Force Key Frame" });
  let wantedSize = 0;

  /** The coded size follows the source's. Buffers may be larger than any ordinary picture needs, but not smaller. */
  function codedFormat(fourcc: string, size = 0): Format {
    const { width, height } = output.format;
    const format = describeFormat({ fourcc, width, height, colorimetry: FULL_SRGB });
    return size > format.memoryPlanes[0]!.size ? withCodedSize(format, size) : format;
  }

  const output: Port = new Port(device, {
    direction: "output",
    multiplanar,
    formats: rawOffers(multiplanar, align),
    selection: cropping(() => output),
    adjustFormat({ fourcc, colorimetry }, wanted) {
      // Upwards, so that the wanted picture fits and can be cropped out again.
      const side = (length: number): number => roundUp(Math.min(Math.max(length, 1), MAX_SIDE), align);
      const format = describeFormat({ fourcc, colorimetry, width: side(wanted.width), height: side(wanted.height) });
      return withWantedStride(format, wanted);
    },
    applyFormat: () => capture.format = codedFormat(capture.format.fourcc, wantedSize),
  });
  const capture: Port = new Port(device, {
    multiplanar,
    formats: codedOffers(align),
    adjustFormat: ({ fourcc }, { size }) => codedFormat(fourcc, size),
    applyFormat({ memoryPlanes }) {
      refuseWhileBusy(output);
      wantedSize = memoryPlanes[0]!.size;
    },
  });

  function encode(context: Context): void {
    const source = context.sources.first!;
    const destination = context.destinations.first!;
    const [plane] = destination.planes;
    destination.copyMetadata(source);
    context.finishFrame(outcomeOf(() => {
      plane.bytesUsed = encodeJpeg(sourcePicture(output, source), { quality: quality.value, into: plane.data }).length;
      destination.flags |= abi.V4L2_BUF_FLAG_KEYFRAME;
    }));
  }

  return { output, capture, controls, ...timedJob(device.timers, delay, encode) };
}

/** The crop rectangle is the format's visible part, so setting a format resets it. */
function cropping(port: () => Port): SelectionCallbacks {
  return {
    get(target) {
      const { width, height, visible } = port().format;
      if (target === abi.V4L2_SEL_TGT_CROP) return visible;
      const whole = target === abi.V4L2_SEL_TGT_CROP_BOUNDS || target === abi.V4L2_SEL_TGT_CROP_DEFAULT;
      return whole ? { left: 0, top: 0, width, height } : undefined;
    },
    set(target, wanted) {
      if (target !== abi.V4L2_SEL_TGT_CROP) return undefined;
      const { format } = port();
      const visible = fitted(wanted, format);
      port().format = { ...format, visible };
      return visible;
    },
  };
}

/** The nearest rectangle that lies in the picture and starts on a whole chroma sample. */
function fitted(wanted: Rectangle, bounds: Format): Rectangle {
  const clamp = (value: number, least: number, most: number): number => Math.min(Math.max(value, least), most);
  const width = clamp(wanted.width, 1, bounds.width);
  const height = clamp(wanted.height, 1, bounds.height);
  const left = clamp(wanted.left, 0, bounds.width - width) & ~1;
  return { left, top: clamp(wanted.top, 0, bounds.height - height) & ~1, width, height };
}
