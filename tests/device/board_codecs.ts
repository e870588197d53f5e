// Small drivers with the habits of hardware codecs, as their sources show them. Their "H.264" has true NAL unit headers,
// each followed by a few bytes that say what the picture is.
import { Controls, DriverDevice, Port, registerMem2Mem } from "../../driver/mod.ts";
import * as abi from "../../ffi/abi/mod.ts";
import { EINVAL, ErrnoError } from "../../ffi/errno.ts";
import { describeFormat } from "../../image/layout.ts";
import { open } from "../../mod.ts";

const ESRCH = 3;
const sizes = { min: { width: 16, height: 16 }, max: { width: 4096, height: 4096 }, step: { width: 2, height: 2 } };
export const offers = (...fourccs) => fourccs.map((fourcc) => ({ fourcc, sizes }));
let made = 0;

/** Registers a mem2mem driver and opens it. `openFile` gives the driver's side of each file. */
export async function plugCodec(driverName, options, openFile) {
  const driver = new DriverDevice({ driver: driverName });
  const { path } = registerMem2Mem(driver, {
    name: `board-codec-${made++}`,
    ...options,
    open: (file) => openFile(driver, file),
  });
  const device = await open(path);
  return { device, driver, path, [Symbol.dispose]: () => (device.close(), driver.unregister()) };
}

/** Fills the next result buffer. */
export function emit(context, bytes, flags = 0) {
  const destination = context.destinations.first;
  destination.copyMetadata(context.sources.first);
  destination.planes[0].data.set(bytes);
  destination.planes[0].bytesUsed = bytes.length;
  destination.flags |= flags;
}

export const DELIMITER = [0, 0, 0, 1, 0x09, 0xf0];
export const SPS = [0, 0, 0, 1, 0x67, 11];
export const PPS = [0, 0, 0, 1, 0x68, 22];
export const idr = (shade) => [0, 0, 0, 1, 0x65, shade];
export const slice = (shade) => [0, 0, 0, 1, 0x41, shade];

const isResult = ({ type }) => type === abi.V4L2_BUF_TYPE_VIDEO_CAPTURE;
const withSize = (format, size) => ({ ...format, memoryPlanes: [{ stride: 0, size }] });

/** VIDIOC_G_PARM and VIDIOC_S_PARM on the input side. `round` gives the rate that is kept. */
function rateIoctls(state, round = (fps) => fps) {
  const answer = (parameters) => {
    if (isResult(parameters)) return -EINVAL;
    Object.assign(parameters.parm.output.timeperframe, { numerator: 1000, denominator: Math.round(1000 * state.fps) });
  };
  return {
    VIDIOC_G_PARM: answer,
    VIDIOC_S_PARM(parameters) {
      const { numerator, denominator } = parameters.parm.output.timeperframe;
      if (!isResult(parameters)) state.fps = round(denominator / numerator);
      return answer(parameters);
    },
  };
}

/**
 * wave5's encoder: it has no control for key frames or repeated headers, flags every H.264 frame as predicted, keeps
 * whole frames per second, and runs no job after STREAMOFF. `starts` gets its settings at each start.
 */
export async function wave5Encoder() {
  const starts = [];
  const codec = await plugCodec("wave5-enc", { codec: "encoder" }, (driver) => {
    const state = { fps: 30, frames: 0, stopped: false };
    const controls = new Controls();
    const bitrate = controls.integer({ id: abi.V4L2_CID_MPEG_VIDEO_BITRATE, name: "Video Bitrate", min: 0, max: 7e8 });
    const queue = {
      startStreaming: () => void starts.push({ bitrate: bitrate.value, fps: state.fps }),
      stopStreaming: () => void (state.stopped = true),
    };
    return {
      output: new Port(driver, { direction: "output", formats: offers("GREY", "NV12"), queue }),
      capture: new Port(driver, { formats: offers("H264") }),
      controls,
      ioctls: rateIoctls(state, Math.floor),
      ready: () => !state.stopped,
      run(context) {
        const shade = context.sources.first.planes[0].data[0];
        const picture = state.frames % 3 === 0 ? idr(shade) : slice(shade);
        const headers = state.frames++ === 0 ? [...SPS, ...PPS] : [];
        emit(context, [...DELIMITER, ...headers, ...picture], abi.V4L2_BUF_FLAG_PFRAME);
        context.finishFrame();
      },
    };
  });
  return { ...codec, starts };
}

/**
 * A decoder that needs its headers and a key frame after each STREAMOFF of its input. Each picture is filled with the
 * last byte of its input, and its colorspace is whatever the input was given.
 */
function h264Decoder(driver, file, { size, least, ioctls, layout = (format) => format, delay = 0 }) {
  const state = { announced: false, headers: false, reference: false, parsing: false, colours: {} };
  const guess = describeFormat({ fourcc: "NV12", width: 32, height: 16 });
  const capture = new Port(driver, {
    formats: offers("NV12"),
    adjustFormat: () => state.announced ? capture.format : guess,
    queue: { setup: () => ({ sizes: [capture.format.width * capture.format.height * 3 / 2] }) },
    selection: { get: () => capture.format.visible },
  });
  const output = new Port(driver, {
    direction: "output",
    formats: offers("H264", "MJPG"),
    adjustFormat: (format, wanted) => withSize(format, Math.max(least, wanted.size ?? 0)),
    queue: { stopStreaming: () => void (state.reference = false) },
  });
  const answer = (format, { next }) =>
    next() || void (isResult(format) && Object.assign(format.fmt.pix, state.colours));
  function announce(context) {
    state.announced = true;
    const visible = { left: 0, top: 0, ...size };
    capture.format = layout(
      describeFormat({ fourcc: "NV12", ...size, height: Math.ceil(size.height / 16) * 16, visible }),
    );
    file.queueEvent(abi.V4L2_EVENT_SOURCE_CHANGE, abi.V4L2_EVENT_SRC_CH_RESOLUTION);
    context.finishJob();
  }
  function run(context) {
    if (!state.announced) return delay ? void setTimeout(announce, delay, context) : announce(context);
    const { payload } = context.sources.first.planes[0];
    const start = [...payload.subarray(0, 32)].join();
    state.headers ||= start.includes([...SPS, ...PPS].join());
    state.reference ||= output.format.fourcc === "MJPG" || (state.headers && start.includes("0,0,1,101"));
    const [plane] = context.destinations.first.planes;
    if (plane.data.length < capture.format.memoryPlanes[0].size) throw new Error("It wrote past a result buffer");
    plane.data.fill(payload.at(-1));
    context.destinations.first.copyMetadata(context.sources.first);
    plane.bytesUsed = capture.format.memoryPlanes[0].size;
    context.finishFrame(state.reference ? "done" : "error");
  }
  return {
    output,
    capture,
    run,
    bufferedCapture: true,
    ready: ({ destinations }) => !state.announced || (capture.queue.streaming && destinations.first !== undefined),
    ioctls: {
      VIDIOC_G_FMT: answer,
      VIDIOC_S_FMT(format, call) {
        const { colorspace, quantization, ycbcr_enc, xfer_func } = format.fmt.pix;
        if (!isResult(format)) state.colours = { colorspace, quantization, ycbcr_enc, xfer_func };
        return answer(format, call);
      },
      ...ioctls,
    },
  };
}

/** wave5's decoder: small input buffers, no VIDIOC_CREATE_BUFS, and a stated result size that leaves out padded rows. */
export function wave5Decoder({ size = { width: 32, height: 16 }, delay = 0 } = {}) {
  const layout = (format) => ({
    ...format,
    memoryPlanes: [{ stride: size.width, size: size.width * size.height * 1.5 }],
  });
  const traits = { size, delay, layout, least: 129_600, ioctls: { VIDIOC_CREATE_BUFS: null } };
  return plugCodec("wave5-dec", { codec: "decoder" }, (driver, file) => h264Decoder(driver, file, traits));
}

/** venus's decoder: it grants larger input buffers, but VIDIOC_G_FMT goes on stating its default. */
export async function venusDecoder() {
  const created = [];
  const VIDIOC_G_FMT = (format, { next }) => next() || void (isResult(format) || (format.fmt.pix.sizeimage = 98_304));
  const VIDIOC_CREATE_BUFS = ({ format }, { next }) => (created.push(format.fmt.pix.sizeimage), next());
  const traits = { size: { width: 32, height: 16 }, least: 98_304, ioctls: { VIDIOC_G_FMT, VIDIOC_CREATE_BUFS } };
  const codec = await plugCodec(
    "qcom-venus",
    { codec: "decoder" },
    (driver, file) => h264Decoder(driver, file, traits),
  );
  return { ...codec, created };
}

/**
 * A JPEG encoder that passes sample values on as they are. Its "JPEG" is the first two bytes of each plane. mxc-jpeg
 * grants full range whatever it is told; hantro grants anything, copies that to its results, and has only NM12.
 */
export function jpegEncoder(name: "mxc-jpeg codec" | "hantro-vpu") {
  const isHantro = name === "hantro-vpu";
  const full = { colorspace: "srgb", encoding: "bt601", range: "full", transfer: "srgb" };
  return plugCodec(name, { codec: "encoder", multiplanar: true }, (driver) => {
    const capture = new Port(driver, { multiplanar: true, formats: offers("JPEG") });
    const output = new Port(driver, {
      direction: "output",
      multiplanar: true,
      formats: isHantro ? offers("NM12") : offers("NV12"),
      adjustFormat: (format) => isHantro ? format : { ...format, colorimetry: full },
      applyFormat: ({ colorimetry }) => void (capture.format = { ...capture.format, colorimetry }),
    });
    function run(context) {
      emit(context, output.picture(context.sources.first).planes.flatMap(({ data }) => [data[0], data[1]]));
      context.finishFrame();
    }
    return { output, capture, run };
  });
}

/** The Pi's H.264 encoder: STREAMON fails with ESRCH unless the macroblock rate and the bitrate fit the level. */
export async function piEncoder() {
  const starts = [];
  const items = "1 1b 1.1 1.2 1.3 2 2.1 2.2 3 3.1 3.2 4 4.1 4.2".split(" ");
  const limits = { "4": [245_760, 20e6], "4.1": [245_760, 50e6], "4.2": [522_240, 50e6] };
  const codec = await plugCodec("bcm2835-codec", { codec: "encoder" }, (driver) => {
    const state = { fps: 30 };
    const controls = new Controls();
    const id = abi.V4L2_CID_MPEG_VIDEO_BITRATE;
    const bitrate = controls.integer({ id, name: "Video Bitrate", min: 25e3, max: 25e6, default: 10e6 });
    const level = controls.menu({ id: abi.V4L2_CID_MPEG_VIDEO_H264_LEVEL, name: "H264 Level", items, default: 11 });
    function startStreaming() {
      const [blocks, bits] = limits[items[level.value]] ?? [0, 0];
      const { width, height } = output.format;
      if (width * height / 256 * state.fps > blocks || bitrate.value > bits) throw new ErrnoError(ESRCH);
      starts.push({ level: items[level.value], fps: state.fps });
    }
    const output = new Port(driver, { direction: "output", formats: offers("GREY"), queue: { startStreaming } });
    const run = (context) => (emit(context, idr(1)), context.finishFrame());
    return { output, capture: new Port(driver, { formats: offers("H264") }), controls, ioctls: rateIoctls(state), run };
  });
  return { ...codec, starts };
}

/** The Pi's decoder and converter: setting the results' format overwrites their colorimetry and visible rectangle. */
export function piForgetful(codec, ...inputs) {
  const only = (...fourccs) => fourccs.map((fourcc) => ({ fourcc, sizes: [{ width: 16, height: 16 }] }));
  return plugCodec("bcm2835-codec", { codec }, (driver, file) => {
    let visible = { left: 0, top: 0, width: 16, height: 16 };
    let told = {};
    let announced = codec !== "decoder";
    const capture = new Port(driver, { formats: only("YU12", "NV12") });
    const output = new Port(driver, {
      direction: "output",
      formats: only(...inputs),
      queue: {
        queueBuffer() {
          if (announced) return;
          announced = true;
          visible = { ...visible, height: 10 };
          told = { colorspace: abi.V4L2_COLORSPACE_REC709, quantization: abi.V4L2_QUANTIZATION_FULL_RANGE };
          file.queueEvent(abi.V4L2_EVENT_SOURCE_CHANGE, abi.V4L2_EVENT_SRC_CH_RESOLUTION);
        },
      },
    });
    const answer = (format, { next }) => next() || void (isResult(format) && Object.assign(format.fmt.pix, told));
    const ioctls = {
      VIDIOC_G_FMT: answer,
      VIDIOC_S_FMT(format, call) {
        const { colorspace, quantization, ycbcr_enc, xfer_func } = format.fmt.pix;
        told = { colorspace, quantization, ycbcr_enc, xfer_func };
        visible = { ...visible, height: 16 };
        return answer(format, call);
      },
      VIDIOC_G_SELECTION: ({ r }) => void Object.assign(r, visible),
    };
    function run(context) {
      const [plane] = context.destinations.first.planes;
      plane.bytesUsed = plane.data.length;
      context.finishFrame();
    }
    return { output, capture, ioctls, run };
  });
}
