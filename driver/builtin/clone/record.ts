// Makes a clone: surveys each input, captures a few frames of each format, and puts the device back as it was.

import { mkdir, readdir, rm, rmdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { abortSignal, checkOptions, count, optionsOf } from "../../../common/options.ts";
import * as is from "../../../common/schema.ts";
import * as abi from "../../../ffi/abi/mod.ts";
import type { Picture } from "../../../image/format.ts";
import { fourccName, normalizeFourcc } from "../../../image/fourcc.ts";
import { isJpeg } from "../../../image/raw_formats.ts";
import { FRAME_FLAGS } from "../../../vb2/buffer.ts";
import { rawValueOf } from "./controls.ts";
import type { Clip, Description, PixFormat, RecordedControl, RecordedFrame, RecordedInput } from "./description.ts";
import {
  DESCRIPTION_FILE,
  formatDescription,
  given,
  isMultiplanar,
  LARGEST_DESCRIPTION,
  VERSION,
} from "./description.ts";
import { type IoctlTarget, refusalIn, Survey } from "./survey.ts";

/** The options of `cloneDevice`. */
export interface CloneOptions {
  /** How many frames to record of each format, from 0 to 300. With 0, the device does not stream. Default: 3. */
  readonly frames?: number;
  /** With false, the frames' timing is kept and their pictures are left out. Default: true. */
  readonly pictures?: boolean;
  /** The formats to record frames of. Default: all. The clone lists every format either way. */
  readonly formats?: readonly string[];
  /** Stops the work. The device is put back as it was, and nothing is left in the folder. */
  readonly signal?: AbortSignal;
}

/** What `cloneDevice` recorded. */
export interface CloneReport {
  /** The number of inputs. */
  readonly inputs: number;
  /** The number of formats on the selected input. */
  readonly formats: number;
  /** The number of controls. */
  readonly controls: number;
  /** The number of frames. */
  readonly frames: number;
  /** The size of all the files together. */
  readonly bytes: number;
  /** What could not be recorded, or could not be put back. */
  readonly warnings: readonly string[];
}

/** What `cloneDevice` uses of a device. Every `Device` is one. */
export interface CloneSource extends IoctlTarget {
  /** The device's identity. */
  readonly info: { readonly path: string };
  /** The device's controls. */
  readonly controls: { listAsync(): Promise<readonly { readonly id: number }[]> };
  /** Opens the device's media controller. */
  media(): Promise<IoctlTarget & Disposable>;
  /** Starts capturing. */
  captureAsync(
    options: { checkJpeg: boolean; followSource: boolean; pipeline: boolean; signal?: AbortSignal },
  ): Promise<AsyncDisposable & { read(): Promise<CapturedFrame> }>;
}

interface CapturedFrame extends Picture, Disposable {
  readonly data: Uint8Array;
  readonly sequence: number;
  readonly timestamp: number;
  readonly flags: number;
}

const UNSETTABLE = abi.V4L2_CTRL_FLAG_READ_ONLY | abi.V4L2_CTRL_FLAG_VOLATILE | abi.V4L2_CTRL_FLAG_INACTIVE;
/** A format that gives no frame takes a timeout to find out, so the recording ends after this many in a row. */
const MOST_SILENT_FORMATS = 2;

const IN_USE = "Another program is using the device, so frames and other inputs may be missing.";

const optionsSchema = optionsOf<CloneOptions>({
  frames: count(0, 300),
  pictures: is.boolean,
  formats: is.arrayOf(is.string),
  signal: abortSignal,
});

export async function record(device: CloneSource, path: string, options?: CloneOptions): Promise<CloneReport> {
  const checked = checkOptions(optionsSchema, options, "cloneDevice");
  const folder = await Folder.create(path);
  try {
    return await new Recorder(device, folder, checked).run();
  } catch (error) {
    await folder.discard();
    throw error;
  }
}

class Recorder {
  readonly #device: CloneSource;
  readonly #folder: Folder;
  readonly #options: CloneOptions;
  readonly #survey: Survey;
  readonly #warnings: string[] = [];

  constructor(device: CloneSource, folder: Folder, options: CloneOptions) {
    this.#device = device;
    this.#folder = folder;
    this.#options = options;
    this.#survey = new Survey(device, options.signal);
  }

  async run(): Promise<CloneReport> {
    const survey = this.#survey;
    const { path } = this.#device.info;
    const capability = await this.#identify();
    const input = given([await survey.ask("VIDIOC_G_INPUT", new abi.IntArgument())])[0]?.value ?? 0;
    const known = (await this.#device.controls.listAsync()).map(({ id }) => id);
    let controls = await survey.controls(known);
    const present = await survey.input();
    if (typeof present === "string") {
      throw new TypeError(`Cannot clone ${path}: it has no usable format at present (${present}).`);
    }
    const wanted = this.#formatsToCapture(present);
    const request = { type: survey.type, memory: abi.V4L2_MEMORY_MMAP, count: 0 };
    const memory = await survey.ask("VIDIOC_REQBUFS", new abi.v4l2_requestbuffers(), request);
    const [buffers] = given([memory]);
    const media = await this.#media();

    const listed = given(present.answers.VIDIOC_ENUMINPUT).length;
    const selected = input < listed ? input : 0;
    const surveyed: (RecordedInput | string)[] = Array(Math.max(listed, 1)).fill("EBUSY");
    const clips: Clip[] = [];
    const undoing = async (work: () => Promise<void>): Promise<void> => {
      try {
        await work();
      } finally {
        survey.signal = undefined;
        await this.#restore(listed > 1 ? input : undefined, present, controls);
        survey.signal = this.#options.signal;
      }
    };
    if (memory === "EBUSY") {
      if (wanted.length > 0 || listed > 1) this.#warnings.push(IN_USE);
    } else if (wanted.length > 0 || listed > 1) {
      if (wanted.length > 0) await undoing(() => this.#captureAll(wanted, clips));
      await undoing(async () => {
        for (const index of surveyed.keys()) if (index !== selected) surveyed[index] = await this.#input(index, known);
      });
      // Streaming may have moved a read-only value. The clone is to equal the device as it is left.
      controls = this.#noteChanges(controls, await survey.controls(known));
    }
    surveyed[selected] = { ...present, controls };
    const common = new Set(controls.map((control) => formatDescription(control)));
    const inputs = surveyed.map((each) =>
      typeof each === "string"
        ? each
        : { ...each, controls: each.controls.filter((own) => !common.has(formatDescription(own))) }
    );

    const description = { version: VERSION, capability, buffers, media, controls, input: selected, inputs, clips };
    const text = withoutSerialNumbers(description);
    if (text.length > LARGEST_DESCRIPTION) {
      throw new RangeError(`Cannot clone ${path}: its description is over 32 MiB.`);
    }
    await this.#folder.write(DESCRIPTION_FILE, [text]);
    return {
      inputs: listed,
      formats: present.formats.length,
      controls: controls.filter(({ query }) => query.type !== abi.V4L2_CTRL_TYPE_CTRL_CLASS).length,
      frames: clips.reduce((sum, { frames }) => sum + frames.length, 0),
      bytes: this.#folder.bytes,
      warnings: [...new Set(this.#warnings)],
    };
  }

  async #identify(): Promise<abi.v4l2_capability> {
    const capability = new abi.v4l2_capability();
    await this.#device.ioctlAsync(abi.VIDIOC_QUERYCAP, capability);
    const { capabilities, device_caps } = capability;
    const own = capabilities & abi.V4L2_CAP_DEVICE_CAPS ? device_caps : capabilities;
    if (!(own & (abi.V4L2_CAP_VIDEO_CAPTURE | abi.V4L2_CAP_VIDEO_CAPTURE_MPLANE))) {
      throw new TypeError(`Cannot clone ${this.#device.info.path}: only nodes that capture video can be cloned.`);
    }
    if (isMultiplanar(capability)) this.#survey.type = abi.V4L2_BUF_TYPE_VIDEO_CAPTURE_MPLANE;
    return capability;
  }

  async #media(): Promise<Description["media"]> {
    using controller = await this.#device.media().catch((error) => {
      if (refusalIn(error) !== "ENOTTY") this.#warnings.push(`The media controller is left out: ${error.message}`);
      return undefined;
    });
    return controller && await new Survey(controller, this.#options.signal).media(this.#device.info.path);
  }

  async #input(index: number, known: number[]): Promise<RecordedInput | string> {
    const selection = await this.#survey.ask("VIDIOC_S_INPUT", abi.IntArgument.of(index));
    const input = typeof selection === "string" ? selection : await this.#survey.input();
    if (typeof input !== "string") return { ...input, controls: await this.#survey.controls(known) };
    this.#warnings.push(`Input ${index} gave ${input}, so the clone refuses it too.`);
    return input;
  }

  /** No ioctl sets a control's range or flags, so a change in them can only be told. Returns `after`. */
  #noteChanges(before: RecordedControl[], after: RecordedControl[]): RecordedControl[] {
    const queries = new Set(before.map(({ query }) => formatDescription(query)));
    const names = after.filter(({ query }) => !queries.has(formatDescription(query))).map(({ query }) =>
      abi.readString(query.name)
    );
    if (names.length > 0) this.#warnings.push(`The driver has changed the range or flags of ${names.join(", ")}.`);
    return after;
  }

  /** Each format at the size that is nearest to the present one. The present format comes first, exactly as it is. */
  #formatsToCapture({ format: present, formats }: Omit<RecordedInput, "controls">): PixFormat[] {
    const names = formats.map(({ entry }) => fourccName(entry.pixelformat));
    const chosen = this.#options.formats?.map((name) => normalizeFourcc(name, names)) ?? names;
    const missing = chosen.find((name) => !names.includes(name));
    if (missing !== undefined) {
      throw new RangeError(`${this.#device.info.path} has no format ${missing}. It has ${names.join(", ")}.`);
    }
    if (this.#options.frames === 0) return [];
    const distance = ({ width, height }: PixFormat) =>
      Math.abs(width - present.width) + Math.abs(height - present.height);
    const nearest = formats.flatMap(({ granted }) =>
      given(granted).sort((a, b) => distance(a) - distance(b)).slice(0, 1)
    );
    const byName = Map.groupBy([present, ...nearest], ({ pixelformat }) => fourccName(pixelformat));
    return [...byName].filter(([name]) => chosen.includes(name)).map(([, [first]]) => first!);
  }

  async #captureAll(formats: readonly PixFormat[], clips: Clip[]): Promise<void> {
    let silent = 0;
    for (const [index, wanted] of formats.entries()) {
      const format = await this.#survey.format("S", wanted);
      const clip = typeof format === "string" ? undefined : await this.#capture(format, index);
      const error = clip ? clip.error : format;
      const name = fourccName(wanted.pixelformat);
      if (error === "EBUSY") return void this.#warnings.push(IN_USE);
      if (error !== undefined) this.#warnings.push(`${name} gave ${error} in place of frames.`);
      if (clip !== undefined) clips.push(clip);
      silent = error === "ETIMEDOUT" ? silent + 1 : 0;
      if (silent === MOST_SILENT_FORMATS && index < formats.length - 1) {
        return void this.#warnings.push("The device gives no frames, so its other formats were not tried.");
      }
    }
  }

  async #capture(format: PixFormat, index: number): Promise<Clip> {
    const { frames: count = 3, pictures = true, signal } = this.#options;
    const interval = given(await this.#survey.query("VIDIOC_G_PARM"))[0]?.parm.capture.timeperframe;
    const name = fourccName(format.pixelformat);
    const frames: RecordedFrame[] = [];
    const writes: Promise<void>[] = [];
    let error;
    try {
      await using stream = await this.#device.captureAsync({
        checkJpeg: false,
        followSource: false,
        pipeline: false,
        signal,
      });
      for (let start; frames.length < count;) {
        using frame = await stream.read();
        const { timestamp, sequence, flags } = frame;
        const planes = format.num_planes > 1 ? frame.planes.map(({ data }) => data) : [frame.data];
        const file = pictures
          ? `${index}-${name.replace(/\W/g, "_")}-${frames.length}.${isJpeg(name) ? "jpg" : "raw"}`
          : undefined;
        // The frame goes back to the driver at once, so that a slow disk does not change the timing.
        if (file) writes.push(this.#folder.write(file, planes.map((plane) => plane.slice())));
        const time = Math.round(timestamp - (start ??= timestamp));
        frames.push({ time, sequence, flags: flags & FRAME_FLAGS, planes: planes.map(({ length }) => length), file });
        writes.at(-1)?.catch(() => {});
      }
    } catch (thrown) {
      await Promise.allSettled(writes);
      error = refusalIn(thrown);
    }
    await Promise.all(writes);
    if (error === undefined || frames.length === 0) return { format, interval, frames, error };
    this.#warnings.push(`${name} gave ${error} after ${frames.length} frames.`);
    return { format, interval, frames };
  }

  /** Sets again whatever differs, in the order in which one setting resets the next. */
  async #restore(
    input: number | undefined,
    before: Omit<RecordedInput, "controls">,
    controls: RecordedControl[],
  ): Promise<void> {
    const survey = this.#survey;
    const put = async (what: string, wanted: unknown, get: () => Promise<unknown>, set: () => Promise<unknown>) => {
      const differs = async (): Promise<boolean> =>
        formatDescription(await get() ?? null) !== formatDescription(wanted);
      if (!await differs()) return;
      await set();
      if (await differs()) this.#warnings.push(`The device's ${what} could not be put back.`);
    };
    const copyOf = <Type extends abi.Struct>(struct: Type): Type =>
      new (struct.constructor as new(bytes: Uint8Array) => Type)(struct.bytes.slice());

    if (input !== undefined) {
      const get = async () => given([await survey.ask("VIDIOC_G_INPUT", new abi.IntArgument())])[0]?.value;
      await put("input", input, get, () => survey.ask("VIDIOC_S_INPUT", abi.IntArgument.of(input)));
    }
    for (const [what, name] of [["standard", "STD"], ["timings", "DV_TIMINGS"]] as const) {
      for (const wanted of given<abi.Struct>(before.answers[`VIDIOC_G_${name}`])) {
        const set = () => survey.ask(`VIDIOC_S_${name}`, copyOf(wanted));
        await put(what, [wanted], () => survey.query(`VIDIOC_G_${name}`), set);
      }
    }
    // A control may decide the colorimetry, and a rectangle the size, so a first round may not be enough.
    const warned = this.#warnings.length;
    for (let round = 0; round === 0 || (round === 1 && this.#warnings.splice(warned).length > 0); round++) {
      await put("format", before.format, () => survey.format("G"), () => survey.format("S", before.format));
      for (const wanted of given(before.answers.VIDIOC_G_PARM)) {
        const set = () => survey.ask("VIDIOC_S_PARM", copyOf(wanted));
        await put("frame rate", [wanted], () => survey.query("VIDIOC_G_PARM"), set);
      }
      for (const wanted of given(before.answers.VIDIOC_G_SELECTION).filter(({ target }) => target % 0x100 === 0)) {
        const get = () => survey.ask("VIDIOC_G_SELECTION", copyOf(wanted));
        await put(
          wanted.target ? "compose" : "crop",
          wanted,
          get,
          () => survey.ask("VIDIOC_S_SELECTION", copyOf(wanted)),
        );
      }
      for (const control of controls.filter(({ query, value }) => value !== undefined && !(query.flags & UNSETTABLE))) {
        const { query, value } = control;
        const raw = rawValueOf(control);
        const closed = query.type === abi.V4L2_CTRL_TYPE_STRING ? Uint8Array.of(...raw as Uint8Array, 0) : raw;
        const set = () => survey.transferControl("S", query, closed);
        await put(`control "${abi.readString(query.name)}"`, { value }, () => survey.controlValue(query), set);
      }
    }
  }
}

/** The JSON, without the media controller's serial number wherever it shows, and without controls that hold one. */
function withoutSerialNumbers(description: Description): string {
  const blank = (controls: readonly RecordedControl[]): RecordedControl[] =>
    controls.map((each) =>
      /serial\W*(n[or]|num|$)/i.test(abi.readString(each.query.name)) ? { ...each, value: undefined } : each
    );
  const inputs = description.inputs.map((each) =>
    typeof each === "string" ? each : { ...each, controls: blank(each.controls) }
  );
  const text = `${formatDescription({ ...description, controls: blank(description.controls), inputs })}\n`;
  const serial = description.media ? JSON.stringify(abi.readString(description.media.info.serial)).slice(1, -1) : "";
  // Cheap devices have a "serial number" such as 0001, or their own name, which would match text that is no secret.
  if (serial.length < 5 || !/[1-9]/.test(serial)) return text;
  return text.replace(
    /("(?:card|model|name|bus_info|value)": ")((?:[^"\\]|\\.)*)/g,
    (whole, key: string, value: string) =>
      /^(0x)?[\da-f]+$/.test(value) && value !== serial
        ? whole
        : key + value.replaceAll(serial, "x".repeat(serial.length)),
  );
}

/** The folder of a new clone. It must be empty, so that nothing is overwritten and `discard` removes only its own. */
class Folder {
  bytes = 0;
  readonly #path: string;
  readonly #isNew: boolean;
  readonly #files: string[] = [];

  private constructor(path: string, isNew: boolean) {
    this.#path = path;
    this.#isNew = isNew;
  }

  static async create(path: string): Promise<Folder> {
    if (typeof path !== "string" || path === "") throw new TypeError("A clone needs the path of a folder.");
    const names = await readdir(path).catch((error) => error.code === "ENOENT" ? undefined : Promise.reject(error));
    if (names?.length) throw new TypeError(`The folder ${path} is not empty. A clone needs a new or empty one.`);
    await mkdir(path, { recursive: true });
    return new Folder(path, names === undefined);
  }

  async write(name: string, parts: readonly (Uint8Array | string)[]): Promise<void> {
    const data = new Uint8Array(await new Blob(parts as BlobPart[]).arrayBuffer());
    this.#files.push(join(this.#path, name));
    this.bytes += data.length;
    await writeFile(join(this.#path, name), data, { flag: "wx" });
  }

  async discard(): Promise<void> {
    await Promise.allSettled(this.#files.map((file) => rm(file)));
    if (this.#isNew) await rmdir(this.#path).catch(() => {});
  }
}
