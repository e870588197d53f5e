import * as abi from "../../ffi/abi/core.ts";
import { MistakeReporter } from "../../vb2/mistakes.ts";
import type { MediaRequest, RequestObject } from "../../vb2/mod.ts";
import { hashText } from "../directory.ts";
import { byCluster, Cluster, type Control, type ControlOptions, ControlState, type Values } from "./control.ts";
import type { ControlArrays, ControlMenu, ControlRange, ControlShape } from "./types.ts";
import * as types from "./types.ts";

/** Past the ranges that the kernel has given to its own drivers. */
const FIRST_FREE_ID = abi.V4L2_CID_USER_BASE + 0x2000;

const OPTIONS = ["name", "id", "flags", "adjust", "apply", "read"];
const SHAPE = "dimensions dynamic";
const RANGE = "min max step default";

/**
 * A set of controls. Each method that is named after a type adds a control of that type, and returns it. They throw
 * `RangeError` for limits that make no sense or an id that is taken. Kernel: `struct v4l2_ctrl_handler`.
 *
 * ```ts
 * import { V4L2_CID_GAIN } from "@vb2/v4l2/abi";
 * import { Controls } from "@vb2/v4l2/driver";
 *
 * const gain = new Controls().integer({ id: V4L2_CID_GAIN, name: "Gain", min: 0, max: 64, step: 4 });
 * gain.value = 9;
 * console.log(gain.value); // 8
 * ```
 */
export class Controls {
  /** @internal A device replaces this with its own. */
  mistakes: MistakeReporter = new MistakeReporter("controls", {});
  readonly #own = new Map<number, ControlState>();
  readonly #included = new Set<Controls>();

  /** A 32-bit number. Applications' values are rounded to the range and the step. Kernel: `v4l2_ctrl_new_std`. */
  integer(options: ControlOptions<number> & ControlRange): Control<number> {
    return this.#add(types.integerType(options), options, RANGE);
  }

  /** A 64-bit number. */
  integer64(options: ControlOptions<bigint> & ControlRange<bigint>): Control<bigint> {
    return this.#add(types.integer64Type(options), options, RANGE);
  }

  /** A switch, off by default. */
  boolean(options: ControlOptions<boolean> & { readonly default?: boolean }): Control<boolean> {
    return this.#add(types.booleanType(options.default ?? false), options, "default");
  }

  /** A choice among labels. Kernel: `v4l2_ctrl_new_std_menu`. */
  menu(options: ControlOptions<number> & ControlMenu<string>): Control<number> {
    return this.#add(types.menuType(abi.V4L2_CTRL_TYPE_MENU, options), options, "items min default");
  }

  /** A choice among numbers. Kernel: `v4l2_ctrl_new_int_menu`. */
  integerMenu(options: ControlOptions<number> & ControlMenu<number | bigint>): Control<number> {
    return this.#add(types.menuType(abi.V4L2_CTRL_TYPE_INTEGER_MENU, options), options, "items min default");
  }

  /** Up to 32 switches: those that are set in `mask`. */
  bitmask(options: ControlOptions<number> & { readonly mask: number; readonly default?: number }): Control<number> {
    return this.#add(types.bitmaskType(options.mask, options.default ?? 0), options, "mask default");
  }

  /** An action: each write calls `apply`. */
  button(options: ControlOptions<void>): Control<void> {
    return this.#add(types.valuelessType(abi.V4L2_CTRL_TYPE_BUTTON, abi.V4L2_CTRL_FLAG_EXECUTE_ON_WRITE), options);
  }

  /** Text. `min`, `max` and `step` limit its length in UTF-8 bytes. */
  string(
    options: ControlOptions<string> & {
      readonly min?: number;
      readonly max: number;
      readonly step?: number;
      readonly default?: string;
    },
  ): Control<string> {
    const { min = 0, max, step } = options;
    return this.#add(types.stringType({ min, max, step }, options.default), options, RANGE);
  }

  /** An array of numbers, each of them in the range. */
  array<Element extends keyof ControlArrays>(
    options:
      & ControlOptions<ControlArrays[Element]>
      & ControlRange<number | bigint>
      & ControlShape
      & { readonly element: Element },
  ): Control<ControlArrays[Element]> {
    return this.#add(types.arrayType(options.element, options), options, `${RANGE} element ${SHAPE}`);
  }

  /** A struct, or an array of them, as bytes. `type` is a `V4L2_CTRL_TYPE_*`, and `default` is one struct. */
  compound(
    options: ControlOptions<Uint8Array> & Partial<ControlShape> & {
      readonly type: number;
      readonly default: Uint8Array;
    },
  ): Control<Uint8Array> {
    return this.#add(types.compoundType(options.type, options.default, options), options, `type default ${SHAPE}`);
  }

  /** Makes controls change together: `apply` runs once all have their new values. Kernel: `v4l2_ctrl_cluster`. */
  cluster(members: readonly Control<unknown>[], apply?: () => void): void {
    this.#join(members, { apply });
  }

  /**
   * Makes a cluster in which `governed` are inactive, and volatile if they have `read`, unless `mode` is `manual`.
   * Kernel: `v4l2_ctrl_auto_cluster`.
   */
  autoCluster<Mode extends number | boolean>(
    mode: Control<Mode>,
    options: { readonly manual: Mode; readonly governed: readonly Control<unknown>[]; apply?(): void },
  ): void {
    this.#join([mode, ...options.governed], { manual: BigInt(options.manual), apply: options.apply });
  }

  /** Shows another set's controls as well, except those whose ids this set has. Kernel: `v4l2_ctrl_add_handler`. */
  include(other: Controls): void {
    if (other.#reaches(this)) throw new TypeError("A set of controls cannot include itself");
    this.#included.add(other);
  }

  /** Undoes `include`. */
  exclude(other: Controls): void {
    this.#included.delete(other);
  }

  /** Calls every `apply` but a button's with the current value. Kernel: `v4l2_ctrl_handler_setup`. */
  applyAll(): void {
    const passed = abi.V4L2_CTRL_FLAG_READ_ONLY | abi.V4L2_CTRL_FLAG_WRITE_ONLY;
    const controls = [...this.#own.values()].filter((control) => !control.has(passed));
    for (const control of controls) control.apply();
    for (const cluster of new Set(controls.map((control) => control.cluster))) cluster.apply();
  }

  /** Sets the values in `buffer.request`. Call it before working on the buffer. Kernel: `v4l2_ctrl_request_setup`. */
  applyRequest(request: MediaRequest | undefined): void {
    const part = request && RequestValues.find(request, this);
    if (part === undefined || part.completed) return;
    for (const [cluster, values] of byCluster(part.values)) cluster.commit(values);
  }

  /** Records the current values in a request. Call it before `buffer.done()`. Kernel: `v4l2_ctrl_request_complete`. */
  completeRequest(request: MediaRequest | undefined): void {
    if (request === undefined) return;
    const part = RequestValues.findOrBind(request, this);
    if (part.completed) return;
    part.completed = true;
    try {
      for (const control of this.list()) {
        if (control.has(abi.V4L2_CTRL_FLAG_VOLATILE) || !part.values.has(control)) {
          part.values.set(control, control.current);
        }
      }
    } finally {
      request.complete(part);
    }
  }

  /** @internal Adds a control as it is, with no check and no class heading. */
  addState(control: ControlState): void {
    this.#own.set(control.id, control);
  }

  /** @internal */
  get empty(): boolean {
    return this.#own.size === 0 && [...this.#included].every((other) => other.empty);
  }

  /** @internal Every control and class heading, by rising id. */
  list(): ControlState[] {
    const included = [...this.#included].reverse().flatMap((other) => other.list());
    const all = new Map([...included, ...this.#own.values()].map((control) => [control.id, control]));
    return [...all.values()].sort((a, b) => a.id - b.id);
  }

  /** @internal Kernel: `v4l2_ctrl_find`. */
  find(id: number): ControlState | undefined {
    let found = this.#own.get(id);
    for (const other of this.#included) found ??= other.find(id);
    return found;
  }

  /** `more` lists the options of this type of control. Kernel: `v4l2_ctrl_new`. */
  #add<Value>(type: types.ControlType<Value>, options: ControlOptions<Value>, more?: string): Control<Value> {
    const { name, id = this.#freeId(options.name) } = options;
    if (typeof name !== "string" || name === "") throw new TypeError("A control needs a name");
    if (id !== (id & 0x07ff_ffff) || classOf(id) === 0 || (id & 0xffff) < 2) {
      throw new RangeError(`The control "${name}" cannot have the id ${id}. Use a V4L2_CID_* value, or none`);
    }
    const other = this.#own.get(id);
    if (other) throw new RangeError(`The controls "${other.name}" and "${name}" have the same id`);
    this.mistakes.unknownOptions(options, [...OPTIONS, ...more?.split(" ") ?? []], `the control "${name}"`);
    const control = new ControlState(id, type, options);
    this.#own.set(id, control);
    if (!this.#own.has(classOf(id) | 1)) this.#own.set(classOf(id) | 1, classHeading(classOf(id)));
    return control;
  }

  /** The id follows from the name, so that it is the same in each run, and sets that meet later seldom clash. */
  #freeId(name: string): number {
    let id = FIRST_FREE_ID + hashText(String(name)) % 0xc000;
    while (this.find(id)) id++;
    return id;
  }

  #join(members: readonly Control<unknown>[], options: ConstructorParameters<typeof Cluster>[1]): void {
    const states = members.map((member) => {
      const state = this.#own.get(member.id);
      if (state === member && state.cluster.members.length === 1) return state;
      throw new TypeError(`The control "${member.name}" is in another set, or already in a cluster`);
    });
    const cluster = new Cluster(states, options);
    for (const state of states) state.cluster = cluster;
  }

  #reaches(other: Controls): boolean {
    return this === other || [...this.#included].some((included) => included.#reaches(other));
  }
}

/** The values that a request holds for one set of controls. Kernel: v4l2-ctrls-request.c. */
export class RequestValues implements RequestObject {
  readonly values: Values = new Map();
  /** True once the request has completed. The values are then a record, and are not applied again. */
  completed = false;
  readonly #owner: object;
  declare readonly buffer?: undefined;

  private constructor(owner: object) {
    this.#owner = owner;
  }

  static find(request: MediaRequest, owner: object): RequestValues | undefined {
    return request.objects.find((part): part is RequestValues =>
      part instanceof RequestValues && part.#owner === owner
    );
  }

  static findOrBind(request: MediaRequest, owner: object): RequestValues {
    const found = RequestValues.find(request, owner);
    if (found !== undefined) return found;
    const part = new RequestValues(owner);
    request.bind(part);
    return part;
  }
}

const CLASS_NAMES: Readonly<Record<number, string>> = {
  [abi.V4L2_CTRL_CLASS_USER]: "User",
  [abi.V4L2_CTRL_CLASS_CODEC]: "Codec",
  [abi.V4L2_CTRL_CLASS_CAMERA]: "Camera",
  [abi.V4L2_CTRL_CLASS_FM_TX]: "FM Radio Modulator",
  [abi.V4L2_CTRL_CLASS_FLASH]: "Flash",
  [abi.V4L2_CTRL_CLASS_JPEG]: "JPEG Compression",
  [abi.V4L2_CTRL_CLASS_IMAGE_SOURCE]: "Image Source",
  [abi.V4L2_CTRL_CLASS_IMAGE_PROC]: "Image Processing",
  [abi.V4L2_CTRL_CLASS_DV]: "Digital Video",
  [abi.V4L2_CTRL_CLASS_FM_RX]: "FM Radio Receiver",
  [abi.V4L2_CTRL_CLASS_RF_TUNER]: "RF Tuner",
  [abi.V4L2_CTRL_CLASS_DETECT]: "Detection",
  [abi.V4L2_CTRL_CLASS_CODEC_STATELESS]: "Stateless Codec",
  [abi.V4L2_CTRL_CLASS_COLORIMETRY]: "Colorimetry",
};

/** The class of a control id, which is also the `which` that selects that class. Kernel: `V4L2_CTRL_ID2WHICH`. */
export function classOf(id: number): number {
  return id & 0x0fff_0000;
}

/** The pseudo-control that heads a class in the list. */
function classHeading(controlClass: number): ControlState {
  const type = types.valuelessType(abi.V4L2_CTRL_TYPE_CTRL_CLASS, abi.V4L2_CTRL_FLAG_READ_ONLY);
  return new ControlState(controlClass | 1, type, { name: `${CLASS_NAMES[controlClass] ?? "Driver"} Controls` });
}
