// H.264 for the server's tests: a camera that sends a clip, an encoder, and a viewer.
import { Buffer } from "node:buffer";
import { spawn } from "node:child_process";
import { request } from "node:http";
import { makeClip, X264 } from "../../bench/server/clip.ts";
import { DriverDevice, FrameSource, Port, registerMem2Mem } from "../../driver/mod.ts";
import * as abi from "../../ffi/abi/mod.ts";
import { describeFormat, packPicture } from "../../image/mod.ts";
import { inspectAccessUnit } from "../../video/mod.ts";

export { makeClip };

/** The unit without the parameter sets at its start. */
export function withoutHeaders(unit) {
  const last = inspectAccessUnit(unit, "H264").parameterSets.at(-1);
  return last ? unit.subarray(last.byteOffset - unit.byteOffset + last.length) : unit;
}

/** An SEI unit with a number in it, which decoders ignore. */
function mark(number) {
  const text = `server test mark frame=${number};`;
  return Buffer.from([0, 0, 0, 1, 6, 5, text.length, ...Buffer.from(text), 0x80]);
}

/** The numbers of the frames of an `h264Camera` in a stream of either kind. */
export const numbersIn = (bytes) => Array.from(bytes.toString("latin1").matchAll(/mark frame=(\d+);/g), ([, n]) => +n);

/**
 * A camera that sends `camera.clip` in a loop, each frame with its number. Like some webcams, it sends the parameter
 * sets only once. `camera.lose` is asked which frames to drop.
 */
export function h264Camera(
  clip,
  { fps = 30, size = { width: 320, height: 240 }, also = [] } = {},
) {
  const name = `h264-${crypto.randomUUID().slice(0, 8)}`;
  const device = new DriverDevice({ driver: "h264" });
  const camera = { path: `virtual:${name}`, clip, lose: (_) => false, [Symbol.dispose]: () => device.unregister() };
  let announced;
  const source = new FrameSource(device, {
    name,
    formats: ["H264", ...also].map((fourcc) => ({ fourcc, sizes: [size], rates: [fps] })),
    queue: { startStreaming: () => void (announced = undefined) },
    fill({ planes: [plane], sequence }, { format }) {
      if (format.fourcc !== "H264") return;
      const unit = camera.clip[sequence % camera.clip.length];
      const picture = withoutHeaders(unit);
      const isFirst = announced !== camera.clip && picture !== unit;
      if (isFirst) announced = camera.clip;
      const headers = unit.subarray(0, isFirst ? unit.length - picture.length : 0);
      const frame = Buffer.concat([headers, mark(sequence), picture]);
      plane.data.set(frame);
      plane.bytesUsed = frame.length;
      if (camera.lose(sequence)) return "error";
    },
  });
  return Object.assign(camera, { source, device });
}

/** One FFmpeg that encodes frame by frame. AVI gives each frame's length, so that none has to wait for the next. */
function startX264({ fourcc, visible: { width, height } }, gop, onUnit) {
  const pixels = { YUYV: "yuyv422", NV12: "nv12" }[fourcc];
  const input = `-v error -probesize 32 -analyzeduration 0 -f rawvideo -pix_fmt ${pixels} -s ${width}x${height} -i -`;
  const output = `-g ${gop} -vsync passthrough -flush_packets 1 -f avi -`;
  const child = spawn("ffmpeg", [...input.split(" "), ...X264, ...output.split(" ")], {
    stdio: ["pipe", "pipe", "ignore"],
  });
  let pending = Buffer.alloc(0);
  let inFrames = false;
  child.stdin.on("error", () => {});
  child.stdout.on("data", (chunk) => {
    pending = Buffer.concat([pending, chunk]);
    if (!inFrames && (inFrames = pending.includes("movi"))) pending = pending.subarray(pending.indexOf("movi") + 4);
    for (let end; inFrames && pending.length >= 8 && pending.length >= (end = 8 + pending.readUInt32LE(4));) {
      if (pending.length < end + end % 2) return;
      if (end > 8) onUnit(pending.subarray(8, end));
      pending = pending.subarray(end + end % 2);
    }
  });
  return {
    write: (bytes) => child.stdin.write(bytes),
    stop: () => (child.stdout.removeAllListeners("data"), child.kill("SIGKILL")),
  };
}

/** A mem2mem H.264 encoder that FFmpeg backs. It notes what it is asked to do. */
export function ffmpegEncoder(fourccs = ["YUYV", "NV12"]) {
  const name = `x264-${crypto.randomUUID().slice(0, 8)}`;
  const device = new DriverDevice({ driver: "x264" });
  const seen = { files: 0, frames: 0, keyFrameRequests: 0, memory: undefined, input: undefined };
  const number = (id, name, max, initial) => device.controls.integer({ id, name, min: 0, max, default: initial });
  const bitrate = number(abi.V4L2_CID_MPEG_VIDEO_BITRATE, "Video Bitrate", 25e6, 10e6);
  const gop = number(abi.V4L2_CID_MPEG_VIDEO_GOP_SIZE, "Video GOP Size", 1e6, 60);
  let forced = false;
  const force = () => void (forced = ++seen.keyFrameRequests > 0);
  device.controls.button({ id: abi.V4L2_CID_MPEG_VIDEO_FORCE_KEY_FRAME, name: "Force Key Frame", apply: force });
  const sizes = { min: { width: 16, height: 16 }, max: { width: 1920, height: 1920 }, step: { width: 2, height: 2 } };
  function open() {
    const coded = () => describeFormat({ fourcc: "H264", width: output.format.width, height: output.format.height });
    const formats = fourccs.map((fourcc) => ({ fourcc, sizes }));
    const output = new Port(device, { direction: "output", formats, applyFormat: () => capture.format = coded() });
    const capture = new Port(device, { formats: [{ fourcc: "H264", sizes }], adjustFormat: coded });
    let x264;
    let frames = 0;
    const stop = () => x264 = void x264?.stop();
    seen.files++;
    function run(context) {
      // FFmpeg cannot be asked for a key frame, but begins with one.
      if (forced) stop();
      forced = false;
      x264 ??= startX264(output.format, gop.value, (unit) => {
        const [source, destination] = [context.sources.first, context.destinations.first];
        const data = frames++ === 0 ? unit : withoutHeaders(unit);
        destination.copyMetadata(source);
        destination.planes[0].data.set(data);
        destination.planes[0].bytesUsed = data.length;
        if (inspectAccessUnit(unit, "H264").keyFrame) destination.flags |= abi.V4L2_BUF_FLAG_KEYFRAME;
        seen.frames++;
        context.finishFrame("done");
      });
      const { fourcc, width, height } = output.format;
      Object.assign(seen, { memory: output.queue.memory, input: `${fourcc} ${width}x${height}` });
      x264.write(Buffer.from(packPicture(output.picture(context.sources.first))));
    }
    return {
      output,
      capture,
      run,
      abort: (context) => (stop(), context.finishJob()),
      close: () => (stop(), seen.files--),
    };
  }
  registerMem2Mem(device, { name, codec: "encoder", open });
  return { path: `virtual:${name}`, seen, bitrate, gop, [Symbol.dispose]: () => device.unregister() };
}

/** A viewer that keeps the bytes of a stream. */
export async function record({ port }, path) {
  const response = await new Promise((resolve, reject) => {
    request({ host: "127.0.0.1", port, path, agent: false }, resolve).on("error", reject).end();
  });
  const chunks = [];
  const viewer = {
    status: response.statusCode,
    headers: response.headers,
    ended: false,
    bytes: () => Buffer.concat(chunks),
    numbers: () => numbersIn(viewer.bytes()),
    pause: () => response.pause(),
    resume: () => response.resume(),
    [Symbol.dispose]: () => void response.destroy(),
  };
  response.on("error", () => {}).on("close", () => viewer.ended = true).on("data", (chunk) => chunks.push(chunk));
  return viewer;
}
