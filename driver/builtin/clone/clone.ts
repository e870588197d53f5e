// virtual:clone answers as the device from which `v4l2 clone` made a folder.

import * as abi from "../../../ffi/abi/mod.ts";
import { EBUSY, EINVAL, ENOTTY, ErrnoError } from "../../../ffi/errno.ts";
import { resolveColorimetry } from "../../../image/colorimetry.ts";
import { fieldName } from "../../../image/field.ts";
import type { Format } from "../../../image/format.ts";
import { fourccName } from "../../../image/fourcc.ts";
import type { IoMode, VideoBuffer } from "../../../vb2/mod.ts";
import { alreadyChecked } from "../../checks.ts";
import type { Controls } from "../../controls/controls.ts";
import { DriverDevice, type IoctlCall, type IoctlHandlers, type OpenFile } from "../../device.ts";
import { rateOf } from "../../formats.ts";
import { FrameSource } from "../../frame_source.ts";
import { deviceNumberOf, writeTopology } from "../../mem2mem.ts";
import { flag, parseQuery, text } from "../query.ts";
import { type ClonedControl, controlsFrom } from "./controls.ts";
import type { Description, PixFormat, QueryName } from "./description.ts";
import * as description from "./description.ts";
import { frameFiller, measuredInterval, openFrame, openInFolder } from "./frames.ts";
import { ClonedInput, entryAt, refusalOf } from "./input.ts";

const { DESCRIPTION_FILE, given } = description;
const OPTIONS = { file: text(), paced: flag(true) };
const CAPTURE_TYPES: readonly number[] = [abi.V4L2_BUF_TYPE_VIDEO_CAPTURE, abi.V4L2_BUF_TYPE_VIDEO_CAPTURE_MPLANE];
/** The most bytes in the values of all controls together. */
const MOST_CONTROL_BYTES = 64 << 20;

/** Plugs in the clone that this path describes. Throws `TypeError` for a folder that cannot be used. */
export function register(path: string): void {
  const { file, paced } = parseQuery(path, OPTIONS);
  if (file === undefined) throw new TypeError("Name the folder that v4l2 clone wrote: virtual:clone?file=<folder>");
  const folder = file.replace(/(^|\/)clone\.json$/, "$1.").replace(/(?<=.)\/+\.?$/, "");
  new Clone(load(folder), folder, path, paced);
}

function load(folder: string): Description {
  const file = openInFolder(folder, DESCRIPTION_FILE);
  try {
    if (file.size > description.LARGEST_DESCRIPTION) throw file.flaw("it is larger than 32 MiB");
    const loaded = description.parseDescription(file.read(0, new Uint8Array(file.size)));
    const controls = [loaded, ...given(loaded.inputs)].flatMap(({ controls }) => controls);
    if (controls.reduce((sum, { query }) => sum + description.payloadSize(query), 0) > MOST_CONTROL_BYTES) {
      throw file.flaw("its controls take more than 64 MiB");
    }
    for (const frame of loaded.clips.flatMap(({ frames }) => frames)) if (frame.file) openFrame(folder, frame).close();
    return loaded;
  } catch (error) {
    throw error instanceof SyntaxError ? file.flaw(`it ${error.message}`) : error;
  } finally {
    file.close();
  }
}

class Clone {
  readonly #recorded: Description;
  readonly #folder: string;
  readonly #device: DriverDevice;
  readonly #source: FrameSource;
  readonly #controls: Controls;
  readonly #inputs: readonly (ClonedInput | string)[];
  #input: ClonedInput;
  #fill: ((buffer: VideoBuffer) => void) | undefined;

  constructor(recorded: Description, folder: string, name: string, paced: boolean) {
    const { capability, buffers, media } = recorded;
    const supports = (bit: number): boolean => ((buffers?.capabilities || abi.V4L2_BUF_CAP_SUPPORTS_MMAP) & bit) !== 0;
    const io: IoMode[] = ["mmap"];
    if (supports(abi.V4L2_BUF_CAP_SUPPORTS_USERPTR)) io.push("userptr");
    if (supports(abi.V4L2_BUF_CAP_SUPPORTS_DMABUF)) io.push("dmabuf");
    if (capability.device_caps & abi.V4L2_CAP_READWRITE) io.push("read");
    this.#recorded = recorded;
    this.#folder = folder;
    this.#controls = controlsFrom(recorded.controls);
    this.#inputs = recorded.inputs.map((input) => typeof input === "string" ? input : new ClonedInput(input));
    this.#input = this.#inputs[recorded.input] as ClonedInput;
    const driver = abi.readString(capability.driver) || "clone";
    this.#device = new DriverDevice({ driver, requests: supports(abi.V4L2_BUF_CAP_SUPPORTS_REQUESTS) });
    const hasSignal = given(recorded.inputs).some(({ answers }) => answers.VIDIOC_G_STD ?? answers.VIDIOC_G_DV_TIMINGS);
    this.#source = new FrameSource(
      this.#device,
      alreadyChecked({
        name,
        paced,
        multiplanar: description.isMultiplanar(capability),
        // The handlers answer for the formats, and set the port's.
        formats: [{ fourcc: "GREY", sizes: [{ width: 1, height: 1 }] }],
        events: hasSignal ? [abi.V4L2_EVENT_SOURCE_CHANGE] : [],
        ioctls: { ...this.#queryHandlers(), ...this.#formatHandlers(), ...this.#settingHandlers() },
        mediaInfo: media?.info,
        mediaIoctl: media
          && ((request: number, struct: abi.Struct, file: OpenFile) => this.#topology(request, struct, file)),
        queue: { io, startStreaming: () => this.#start() },
        fill: (buffer: VideoBuffer) => this.#fill!(buffer),
      }),
    );
    this.#select(this.#input);
  }

  #queryHandlers(): IoctlHandlers {
    const replayed = (Object.keys(description.QUERIES) as QueryName[]).map((name) => [
      name,
      (struct: abi.Struct) => this.#answer(name, struct),
    ]);
    const describeControl = (query: { id: number }, { next }: IoctlCall): number =>
      next() || -((this.#device.controls.find(query.id) as ClonedControl | undefined)?.queryError ?? 0);
    return {
      ...Object.fromEntries(replayed),
      VIDIOC_QUERYCAP: ({ bytes }) => bytes.set(this.#recorded.capability.bytes),
      VIDIOC_QUERYCTRL: describeControl,
      VIDIOC_QUERY_EXT_CTRL: describeControl,
      VIDIOC_G_INPUT: (index) => {
        index.value = this.#inputs.indexOf(this.#input);
        return this.#input.recorded.answers.VIDIOC_ENUMINPUT ? 0 : -ENOTTY;
      },
    };
  }

  #formatHandlers(): IoctlHandlers {
    const withFormat = (choose: (wanted: PixFormat) => PixFormat) => (struct: abi.v4l2_format): void => {
      this.#checkType(struct.type);
      description.writePixFormat(struct, choose(description.readPixFormat(struct)));
    };
    return {
      VIDIOC_ENUM_FMT: ({ type, index, bytes }) => {
        this.#checkType(type);
        bytes.set(entryAt(this.#input.recorded.formats, index).entry.bytes);
      },
      VIDIOC_ENUM_FRAMESIZES: (entry) => {
        const { size, continuous } = entryAt(this.#input.findFormat(entry.pixel_format)?.sizes ?? [], entry.index);
        const range = continuous?.size ? abi.V4L2_FRMSIZE_TYPE_CONTINUOUS : abi.V4L2_FRMSIZE_TYPE_STEPWISE;
        entry.type = "width" in size ? abi.V4L2_FRMSIZE_TYPE_DISCRETE : range;
        entry.stepwise.bytes.set(size.bytes);
      },
      VIDIOC_ENUM_FRAMEINTERVALS: (entry) => {
        const size = this.#input.findSize(entry.pixel_format, entry);
        const interval = entryAt(size?.intervals ?? [], entry.index);
        const range = size!.continuous?.intervals ? abi.V4L2_FRMIVAL_TYPE_CONTINUOUS : abi.V4L2_FRMIVAL_TYPE_STEPWISE;
        entry.type = "min" in interval ? range : abi.V4L2_FRMIVAL_TYPE_DISCRETE;
        entry.stepwise.bytes.set(interval.bytes);
      },
      VIDIOC_G_FMT: withFormat(() => this.#input.format),
      VIDIOC_TRY_FMT: withFormat((wanted) => this.#input.tryFormat(wanted)),
      VIDIOC_S_FMT: withFormat((wanted) => {
        const format = this.#input.tryFormat(wanted);
        this.#checkIdle();
        this.#input.setFormat(format);
        this.#updatePort();
        return format;
      }),
    };
  }

  #settingHandlers(): IoctlHandlers {
    const checkIdle = (): void => this.#checkIdle();
    return {
      VIDIOC_S_INPUT: ({ value }) => {
        const input = this.#inputs[value];
        if (this.#input.recorded.answers.VIDIOC_ENUMINPUT === undefined) throw new ErrnoError(ENOTTY);
        if (typeof input !== "object") throw refusalOf([input]);
        if (input === this.#input) return;
        checkIdle();
        this.#select(input);
      },
      VIDIOC_S_STD: ({ value }) => (this.#input.setStandard(value, checkIdle), this.#updatePort()),
      VIDIOC_S_DV_TIMINGS: (struct) => (this.#input.setTimings(struct, checkIdle), this.#updatePort()),
      VIDIOC_S_PARM: (struct) => {
        const { timeperframe } = struct.parm.capture;
        const rate = rateOf(timeperframe);
        this.#answer("VIDIOC_G_PARM", struct);
        // The pace is fixed when the stream starts.
        if (this.#source.port.queue.streaming) throw new ErrnoError(EBUSY);
        this.#input.setRate(rate > 0 && rate < Infinity ? rate : undefined);
        this.#answer("VIDIOC_G_PARM", struct);
      },
      // A clone cannot crop or tune, so the nearest setting is always the present one.
      VIDIOC_S_SELECTION: (struct) => this.#answer("VIDIOC_G_SELECTION", struct),
      VIDIOC_S_CROP: (struct) => this.#answer("VIDIOC_G_CROP", struct),
      VIDIOC_S_FREQUENCY: (struct) => this.#answer("VIDIOC_G_FREQUENCY", struct),
    };
  }

  #answer(name: QueryName, struct: abi.Struct): void {
    if (!/PARM|CROP|SELECTION/.test(name)) return this.#input.answer(name, struct);
    const type = struct.view.getUint32(0, true);
    if (this.#input.recorded.answers[name] === undefined) throw new ErrnoError(ENOTTY);
    // A rectangle may be asked for under either capture type.
    if (name === "VIDIOC_G_PARM" || !CAPTURE_TYPES.includes(type)) this.#checkType(type);
    this.#input.answer(name, struct);
    struct.view.setUint32(0, type, true);
  }

  #checkType(type: number): void {
    if (type !== this.#source.port.type) throw new ErrnoError(EINVAL);
  }

  #checkIdle(): void {
    if (this.#source.port.queue.busy) throw new ErrnoError(EBUSY);
  }

  /** An input's own controls hide the common ones that have the same ids. */
  #select(input: ClonedInput): void {
    const { controls } = this.#device;
    for (const each of [this.#input.controls, this.#controls]) controls.exclude(each);
    for (const each of [input.controls, this.#controls]) controls.include(each);
    this.#input = input;
    this.#updatePort();
  }

  #updatePort(): void {
    this.#source.port.format = formatOf(this.#input.format);
  }

  /** Replays the clip of this format: its refusal, its silence, or its frames at the pace that they had. */
  #start(): void {
    const { format, interval, frameInterval } = this.#input;
    const { port } = this.#source;
    const clip = this.#recorded.clips.find((each) => layoutOf(each.format) === layoutOf(format));
    const silent = clip?.error === "ETIMEDOUT";
    if (clip?.error !== undefined && !silent) throw refusalOf([clip.error]);
    this.#fill = silent ? undefined : frameFiller(this.#folder, port.format, clip);
    this.#source.stalled = silent;
    const sameRate = clip?.interval && interval ? Object.is(rateOf(clip.interval), rateOf(interval)) : true;
    port.interval = (clip && sameRate ? measuredInterval(clip) : undefined) ?? frameInterval;
  }

  /** Only the node's own interface has a device number. Another's could name a real node of this machine. */
  #topology(request: number, struct: abi.Struct, file: OpenFile): number {
    const { entities, interfaces, pads, links } = this.#recorded.media!;
    if (request !== abi.MEDIA_IOC_G_TOPOLOGY || entities.length === 0) return -ENOTTY;
    if (interfaces[0]) Object.assign(interfaces[0].devnode, deviceNumberOf(file.node));
    return writeTopology(file, new abi.media_v2_topology(struct.bytes), { entities, interfaces, pads, links });
  }
}

function formatOf(pix: PixFormat): Format {
  const { width, height, num_planes, plane_fmt } = pix;
  const fourcc = fourccName(pix.pixelformat);
  const field = fieldName(pix.field);
  return {
    ...{ fourcc, width, height, visible: { left: 0, top: 0, width, height } },
    memoryPlanes: plane_fmt.slice(0, num_planes).map((plane) => ({
      stride: plane.bytesperline,
      size: plane.sizeimage,
    })),
    colorimetry: resolveColorimetry(pix, fourcc, pix),
    field: field === "none" ? undefined : field,
  };
}

/** Equal for formats whose frames lie alike in memory. */
function layoutOf(pix: PixFormat): string {
  const { fourcc, width, height, memoryPlanes, field } = formatOf(pix);
  return JSON.stringify([fourcc, width, height, memoryPlanes, field]);
}
