// What `bench` has each kind of device do.

import {
  convert,
  describeFormat,
  encodeJpeg,
  type Format,
  formatSize,
  isConvertible,
  isJpeg,
  normalizeFourcc,
  type Picture,
  pictureOf,
} from "../../image/mod.ts";
import type { Device, Direction } from "../../mod.ts";
import { usageError } from "../failure.ts";
import type { Reporter } from "../terminal/reporter.ts";
import { type CaptureFlags, startCapture } from "./camera.ts";

/** A device at work. It stops when the device is closed. */
export interface Workload {
  readonly frames: AsyncIterable<Picture>;
  summary(): { role: string; formats: Format[]; lost: Record<string, number> };
}

type WorkloadFlags = CaptureFlags & { readonly to?: string };

export async function startWorkload(
  device: Device,
  flags: WorkloadFlags,
  reporter: Reporter,
  signal: AbortSignal,
): Promise<Workload> {
  const { kind } = device.info;
  if (kind === "mem2mem") return process(device, flags, signal);
  if (flags.to !== undefined) throw usageError("--to-format is for mem2mem devices. Use --format.");
  if (kind === "output") return send(device, flags, signal);
  const stream = await startCapture(device, flags, reporter, { signal, revoke: false });
  const summary: Workload["summary"] = () => {
    const { dropped, errors } = stream.stats;
    return { role: "capture", formats: [stream.format], lost: { dropped, errors } };
  };
  return { frames: stream, summary };
}

async function send(device: Device, flags: WorkloadFlags, signal: AbortSignal): Promise<Workload> {
  const { fps, buffers, timeout, "io-method": memory } = flags;
  const picture = await testPicture(device, flags);
  const { fourcc: format, width, height } = picture.format;
  const output = await device.outputAsync({ format, width, height, fps, buffers, timeout, memory, signal });
  async function* frames(): AsyncGenerator<Picture> {
    for (;;) yield await output.write(picture).then(() => picture);
  }
  return { frames: frames(), summary: () => ({ role: "output", formats: [output.format], lost: {} }) };
}

async function process(device: Device, flags: WorkloadFlags, signal: AbortSignal): Promise<Workload> {
  const { fps, buffers, timeout, "io-method": memory } = flags;
  if (memory === "read") throw usageError("A mem2mem device has no --io-method read.");
  const picture = await testPicture(device, flags);
  const { fourcc: format, width, height } = picture.format;
  const isCoded = async (direction: Direction): Promise<boolean> =>
    (await device.formatsAsync(direction)).some(({ compressed }) => compressed);
  const role = await isCoded("output") ? "decoder" : await isCoded("capture") ? "encoder" : "converter";
  const options = { from: { format, width, height }, to: { format: flags.to }, fps, buffers, timeout, memory };
  const session = await device[`${role}Async`]({ ...options, signal, revoke: false });
  function* forever(): Generator<Picture> {
    for (;;) yield picture;
  }
  return {
    frames: session.process(forever()),
    summary: () => ({ role, formats: [session.from, session.to ?? []].flat(), lost: { errors: session.stats.errors } }),
  };
}

/** Gradients with a little noise, so that an encoder has about as much to do as with a camera's picture. */
async function testPicture(device: Device, { format, resolution }: WorkloadFlags): Promise<Picture> {
  const takes = await device.fourccsAsync("output");
  const current = await device.currentFormatAsync("output");
  const fourcc = format === undefined ? current.fourcc : normalizeFourcc(format, takes);
  const { width, height } = resolution ?? (device.info.kind === "output" ? current : { width: 1280, height: 720 });
  const wanted = describeFormat({ fourcc, width, height });
  if (!isJpeg(fourcc) && wanted.memoryPlanes[0]!.stride === 0) {
    throw usageError(`Cannot make up a ${fourcc} stream. Time a real one: v4l2 convert --progress <file> /dev/null`);
  }
  const isDrawn = isConvertible(fourcc) || isJpeg(fourcc);
  const canvas = isDrawn ? describeFormat({ fourcc: "RGB3", width, height }) : wanted;
  const stride = canvas.memoryPlanes[0]!.stride;
  const bytes = new Uint8Array(formatSize(canvas)).map((_, at) =>
    (at % 3 === 0 ? at % stride / stride : at / stride / height) * 240 + (Math.imul(at * at, 0x9e37_79b1) >>> 29)
  );
  const drawn = pictureOf(bytes, canvas);
  if (isJpeg(fourcc)) return pictureOf(encodeJpeg(drawn), wanted);
  return isDrawn ? convert(drawn, { format: fourcc }) : drawn;
}
