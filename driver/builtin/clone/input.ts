// One input of a clone: its recorded answers, and the format, rate, standard and timings that applications change.

import type { Fraction } from "../../../common/fraction.ts";
import type { Size } from "../../../common/size.ts";
import * as abi from "../../../ffi/abi/mod.ts";
import { decodeTiming } from "../../../ffi/dv_timings.ts";
import { EINVAL, ENOTTY, ErrnoError } from "../../../ffi/errno.ts";
import { fieldName, isSingleField } from "../../../image/field.ts";
import { fourccName } from "../../../image/fourcc.ts";
import { describeFormat } from "../../../image/layout.ts";
import { rawFormat } from "../../../image/raw_formats.ts";
import { isSameTiming, signalOf } from "../../connectors.ts";
import type { Controls } from "../../controls/controls.ts";
import { nearestInterval, nearestSize, rateOf, type Signal } from "../../formats.ts";
import { controlsFrom } from "./controls.ts";
import type { Answers, PixFormat, QueryName, RecordedFormat, RecordedInput, RecordedSize } from "./description.ts";
import { errnoNamed, given, isSound, QUERIES } from "./description.ts";

/** The refusal for a question that has no recorded answer. */
export function refusalOf(answers: Answers<unknown> | undefined): ErrnoError {
  return new ErrnoError(answers === undefined ? ENOTTY : errnoNamed(answers.at(-1)) ?? EINVAL);
}

/** The entry with this index in a recorded list. Throws the list's refusal if there is none. */
export function entryAt<Answer>(answers: Answers<Answer>, index: number): Answer {
  const entry = given(answers)[index];
  if (entry === undefined) throw refusalOf(answers);
  return entry;
}

export class ClonedInput {
  readonly recorded: RecordedInput;
  readonly controls: Controls;
  format: PixFormat;
  /** The stated frame interval, if the device has one. */
  interval: Fraction | undefined;
  /** Set while the standard or timings give other pictures than the recorded ones did. */
  #signal: Signal | undefined;
  #standard: bigint | undefined;
  #timings: abi.v4l2_dv_timings | undefined;

  constructor(recorded: RecordedInput) {
    const { answers } = this.recorded = recorded;
    this.controls = controlsFrom(recorded.controls);
    this.format = recorded.format;
    this.interval = given(answers.VIDIOC_G_PARM)[0]?.parm.capture.timeperframe;
    this.#standard = given(answers.VIDIOC_G_STD)[0]?.value;
    this.#timings = given(answers.VIDIOC_G_DV_TIMINGS)[0];
  }

  /** The interval at which frames come, as far as the device tells. */
  get frameInterval(): Fraction | undefined {
    return [this.interval, signalFor(this.#standard, this.#timings)?.interval].find((each) => each && isUsable(each));
  }

  /** Fills in the recorded answer, brought up to date with what has been set since. */
  answer(name: QueryName, struct: abi.Struct): void {
    const [, key]: readonly [unknown, string?] = QUERIES[name];
    const field = (of: abi.Struct): unknown => key && Reflect.get(of, key);
    const answers: Answers<abi.Struct> | undefined = this.recorded.answers[name];
    const answer = given(answers).find((each) => field(each) === field(struct));
    if (answer === undefined) throw refusalOf(answers);
    struct.bytes.set(answer.bytes);
    if (name === "VIDIOC_G_STD") struct.view.setBigUint64(0, this.#standard!, true);
    else if (name === "VIDIOC_G_DV_TIMINGS") struct.bytes.set(this.#timings!.bytes);
    else if (struct instanceof abi.v4l2_streamparm) copyFraction(struct.parm.capture.timeperframe, this.interval!);
    else if (struct instanceof abi.v4l2_selection) this.#fit(struct.r, struct.target >= abi.V4L2_SEL_TGT_COMPOSE);
    else if (struct instanceof abi.v4l2_crop) this.#fit(struct.c, false);
    else if (struct instanceof abi.v4l2_cropcap) {
      for (const each of [struct.bounds, struct.defrect]) this.#fit(each, false);
    }
  }

  findFormat(pixelformat: number): RecordedFormat | undefined {
    return this.recorded.formats.find(({ entry }) => entry.pixelformat === pixelformat);
  }

  /** The listed size that is this one, or the range that holds it. */
  findSize(pixelformat: number, { width, height }: Size): RecordedSize | undefined {
    return given(this.findFormat(pixelformat)?.sizes).find(({ size }) =>
      "width" in size
        ? size.width === width && size.height === height
        : width >= size.min_width && width <= size.max_width && height >= size.min_height && height <= size.max_height
    );
  }

  /** What the device granted for the nearest size. A size or field order that was not recorded is worked out. */
  tryFormat(wanted: Size & { pixelformat: number; field: number }): PixFormat {
    const { unknownFormat, format: original } = this.recorded;
    const listed = this.findFormat(wanted.pixelformat);
    if (listed === undefined && typeof unknownFormat === "string") throw refusalOf([unknownFormat]);
    const chosen = listed ?? this.findFormat((unknownFormat as PixFormat).pixelformat);
    if (chosen === undefined) return unknownFormat as PixFormat;
    const granted = given(chosen.granted);
    if (original.pixelformat === chosen.entry.pixelformat) granted.unshift(original);
    if (granted.length === 0) throw refusalOf(chosen.granted);

    const signal = this.#signal;
    let field = this.recorded.fields.includes(wanted.field) ? wanted.field : granted[0]!.field;
    if (signal && signal.interlaced !== field > abi.V4L2_FIELD_NONE) {
      field = signal.interlaced ? abi.V4L2_FIELD_INTERLACED : abi.V4L2_FIELD_NONE;
    }
    const sizes = granted.map(frameSizeOf);
    const frame = signal
      ?? nearestSize({ fourcc: "", sizes: rangeOf(chosen, sizes) ?? sizes }, frameSizeOf({ ...sizeOf(wanted), field }));
    const model = granted[sizes.indexOf(nearestSize({ fourcc: "", sizes }, frame))]!;
    const resized = withSize(model, frame.width, Math.ceil(frame.height / (isOneField(field) ? 2 : 1)), field);
    return isSound(resized) ? resized : model;
  }

  setFormat(format: PixFormat): void {
    this.format = format;
    this.setRate(this.interval && isUsable(this.interval) ? rateOf(this.interval) : undefined);
  }

  /** With no listed intervals the rate cannot be changed. With no rate given, the first listed one is set. */
  setRate(rate: number | undefined): void {
    const intervals = given(this.findSize(this.format.pixelformat, frameSizeOf(this.format))?.intervals);
    const discrete = intervals.filter((each): each is abi.v4l2_fract => "numerator" in each && isUsable(each));
    const range = intervals.find((each): each is abi.v4l2_frmival_stepwise => "min" in each);
    if (this.interval === undefined) return;
    if (discrete.length > 0) this.interval = nearestInterval(discrete, rate);
    else if (range && isUsable(range.min) && isUsable(range.max)) {
      this.interval = nearestInterval({ min: range.min, max: range.max }, rate);
    }
  }

  /** `checkIdle` is called, and may refuse, if the standard changes. */
  setStandard(wanted: bigint, checkIdle: () => void): void {
    const { VIDIOC_G_STD: present, VIDIOC_ENUMSTD: listed } = this.recorded.answers;
    if (this.#standard === undefined) throw refusalOf(present);
    const standard = wanted & given(listed).reduce((bits, { id }) => bits | id, this.#standard);
    if (standard === 0n) throw new ErrnoError(EINVAL);
    if (standard === this.#standard) return;
    checkIdle();
    this.#standard = standard;
    this.#followSignal();
  }

  /** Accepts the timings that were listed, detected or set when the clone was made. */
  setTimings(struct: abi.v4l2_dv_timings, checkIdle: () => void): void {
    const { VIDIOC_G_DV_TIMINGS: present, VIDIOC_QUERY_DV_TIMINGS, VIDIOC_ENUM_DV_TIMINGS } = this.recorded.answers;
    if (this.#timings === undefined) throw refusalOf(present);
    const known = [
      ...given(present),
      ...given(VIDIOC_QUERY_DV_TIMINGS),
      ...given(VIDIOC_ENUM_DV_TIMINGS).map(({ timings }) => timings),
    ];
    const wanted = decodeTiming(struct);
    const found = [this.#timings, ...known].find((each) => isSameTiming(decodeTiming(each), wanted));
    if (found === undefined) throw new ErrnoError(EINVAL);
    struct.bytes.set(found.bytes);
    if (found === this.#timings) return;
    checkIdle();
    this.#timings = found;
    this.#followSignal();
  }

  #followSignal(): void {
    const { VIDIOC_G_STD, VIDIOC_G_DV_TIMINGS } = this.recorded.answers;
    const signal = signalFor(this.#standard, this.#timings);
    const original = signalFor(given(VIDIOC_G_STD)[0]?.value, given(VIDIOC_G_DV_TIMINGS)[0]);
    if (signal === undefined) return;
    const same = signal.width === original?.width && signal.height === original.height
      && signal.interlaced === original.interlaced;
    this.#signal = same ? undefined : signal;
    const { pixelformat, field } = this.format;
    this.format = this.tryFormat({
      ...sizeOf(this.recorded.format),
      pixelformat,
      field: same ? this.recorded.format.field : field,
    });
    this.interval &&= signal.interval;
  }

  /** A clone does not crop, so a rectangle that covered the picture, or lies in the buffer, takes the format's size. */
  #fit(rectangle: abi.v4l2_rect, inBuffer: boolean): void {
    const [now, then] = [this.format, this.recorded.format];
    if (now.width === then.width && now.height === then.height) return;
    const covered = rectangle.width === then.width && rectangle.height === then.height;
    const size = inBuffer ? now : this.#signal ?? (covered ? frameSizeOf(now) : undefined);
    if (size) Object.assign(rectangle, { left: 0, top: 0 }, sizeOf(size));
  }
}

function signalFor(standard: bigint | undefined, struct: abi.v4l2_dv_timings | undefined): Signal | undefined {
  const timings = struct && decodeTiming(struct);
  return signalOf({ standard: Number(standard ?? 0) || undefined, timings: timings?.fps ? timings : undefined });
}

function isUsable({ numerator, denominator }: Fraction): boolean {
  return numerator > 0 && denominator > 0;
}

function copyFraction(struct: abi.v4l2_fract, { numerator, denominator }: Fraction): void {
  Object.assign(struct, { numerator, denominator });
}

function isOneField(field: number): boolean {
  return isSingleField(fieldName(field));
}

function sizeOf({ width, height }: Size): Size {
  return { width, height };
}

function frameSizeOf({ width, height, field }: Size & { field: number }): Size {
  return { width, height: isOneField(field) ? 2 * height : height };
}

/** The range of a format that lists no single sizes: from the smallest that was granted to the largest. */
function rangeOf(
  { sizes }: RecordedFormat,
  granted: readonly Size[],
): { min: Size; max: Size; step: Size } | undefined {
  const listed = given(sizes)[0]?.size;
  if (listed !== undefined && "width" in listed) return undefined;
  const bound = (pick: (...sides: number[]) => number): Size => ({
    width: pick(...granted.map(({ width }) => width)),
    height: pick(...granted.map(({ height }) => height)),
  });
  const step = { width: listed?.step_width || 2, height: listed?.step_height || 2 };
  return { min: bound(Math.min), max: bound(Math.max), step };
}

/** `model` at another size. The rows of a known format get no padding, and an unknown format scales with the size. */
function withSize(model: PixFormat, width: number, height: number, field: number): PixFormat {
  const format = Object.assign(new abi.v4l2_pix_format_mplane(model.bytes.slice()), { width, height, field });
  if ((width === model.width && height === model.height) || !isSound(format)) return format;
  const fourcc = fourccName(model.pixelformat);
  const tight = rawFormat(fourcc) && describeFormat({ fourcc, width, height }).memoryPlanes;
  format.plane_fmt.slice(0, model.num_planes).forEach((plane, index) => {
    const known = tight?.length === model.num_planes ? tight[index] : undefined;
    plane.bytesperline = known?.stride ?? Math.ceil(plane.bytesperline * width / model.width);
    const scaled = Math.max(4096, Math.ceil(plane.sizeimage * width * height / (model.width * model.height)));
    plane.sizeimage = Math.min(known?.size ?? scaled, 2 ** 32 - 1);
  });
  return format;
}
