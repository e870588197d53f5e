// One control, and clusters of them. Kernel: v4l2-ctrls-core.c.

import * as abi from "../../ffi/abi/video.ts";
import type { ControlRange, ControlType, RawValue } from "./types.ts";

/** The options that every control has. The callbacks refuse by throwing `ErrnoError`. */
export interface ControlOptions<Value> {
  /** The name that people see, such as `"Brightness"`, of up to 31 bytes. */
  readonly name: string;
  /** A `V4L2_CID_*` value. Default: a free one among the user class's driver-specific ids. */
  readonly id?: number;
  /** More `V4L2_CTRL_FLAG_*` bits, such as `READ_ONLY` or `SLIDER`. */
  readonly flags?: number;
  /** Gets a value that is in range, and returns the value to try or set in its place. Kernel: `try_ctrl`. */
  adjust?(value: Value): Value;
  /** Takes a new value to the hardware. If it throws, the control keeps its old value. Kernel: `s_ctrl`. */
  apply?(value: Value): void;
  /** Fetches a value that the hardware changes by itself. The control is then volatile. Kernel: `g_volatile_ctrl`. */
  read?(): Value;
}

/** A control as its driver sees it. Kernel: `struct v4l2_ctrl`. */
export interface Control<Value> {
  /** The control's `V4L2_CID_*` value. */
  readonly id: number;
  /** The name that people see. */
  readonly name: string;
  /** The control's `V4L2_CTRL_FLAG_*` bits. */
  readonly flags: number;
  /** The current value. A driver may set even a read-only control. Kernel: `v4l2_ctrl_g_ctrl`, `v4l2_ctrl_s_ctrl`. */
  value: Value;
  /** Set this to false while the control has no effect. Kernel: `v4l2_ctrl_activate`. */
  active: boolean;
  /** While true, setting the control gives `EBUSY`. Kernel: `v4l2_ctrl_grab`. */
  grabbed: boolean;
  /** Changes an integer control's range, and moves its value into the range. Kernel: `v4l2_ctrl_modify_range`. */
  setRange(range: ControlRange<number | bigint>): void;
}

/** `changes` has `V4L2_EVENT_CTRL_CH_*` bits. `origin` is the file that asked for exactly this change, if one did. */
export type ControlListener = (changes: number, origin: unknown) => void;

/** A control as the framework sees it. */
export class ControlState<Value = unknown> implements Control<Value> {
  readonly id: number;
  readonly name: string;
  readonly listeners: Set<ControlListener> = new Set();
  type: ControlType<Value>;
  cluster: Cluster;
  readonly #options: ControlOptions<Value>;
  #flags: number;
  #raw: RawValue;
  #value: Value;

  constructor(id: number, type: ControlType<Value>, options: ControlOptions<Value>) {
    this.id = id;
    this.name = options.name;
    this.type = type;
    this.#options = options;
    this.#flags = (type.flags ?? 0) | (options.flags ?? 0);
    this.#raw = type.initial;
    this.#value = type.decode(type.initial);
    this.cluster = new Cluster([this]);
  }

  get flags(): number {
    const { cluster } = this;
    let flags = this.#flags;
    if (cluster.master === this) flags |= abi.V4L2_CTRL_FLAG_UPDATE;
    if (cluster.governs(this)) {
      if (cluster.automatic) {
        flags |= abi.V4L2_CTRL_FLAG_INACTIVE | (this.#options.read ? abi.V4L2_CTRL_FLAG_VOLATILE : 0);
      }
    } else if (this.#options.read) {
      flags |= abi.V4L2_CTRL_FLAG_VOLATILE;
      // The stored value may be stale, so every write must reach the driver.
      if (!(flags & abi.V4L2_CTRL_FLAG_READ_ONLY)) flags |= abi.V4L2_CTRL_FLAG_EXECUTE_ON_WRITE;
    }
    return flags;
  }

  get value(): Value {
    return this.#options.read && this.has(abi.V4L2_CTRL_FLAG_VOLATILE) ? this.#options.read() : this.#value;
  }

  set value(value: Value) {
    this.cluster.commit(new Map([[this, this.adjust(this.type.validate(this.type.encode(value)))]]));
  }

  get active(): boolean {
    return !this.has(abi.V4L2_CTRL_FLAG_INACTIVE);
  }

  set active(active: boolean) {
    this.#setFlag(abi.V4L2_CTRL_FLAG_INACTIVE, !active);
  }

  get grabbed(): boolean {
    return this.has(abi.V4L2_CTRL_FLAG_GRABBED);
  }

  set grabbed(grabbed: boolean) {
    this.#setFlag(abi.V4L2_CTRL_FLAG_GRABBED, grabbed);
  }

  /** The stored value. */
  get raw(): RawValue {
    return this.#raw;
  }

  set raw(raw: RawValue) {
    this.#raw = raw;
    this.#value = this.type.decode(raw);
  }

  /** The stored value, or the hardware's if the control is volatile. */
  get current(): RawValue {
    return this.has(abi.V4L2_CTRL_FLAG_VOLATILE) ? this.type.encode(this.value) : this.#raw;
  }

  /** The default value. That of a dynamic array is as long as the array is now. */
  get initial(): RawValue {
    const { initial } = this.type;
    if (typeof initial === "bigint" || !this.has(abi.V4L2_CTRL_FLAG_DYNAMIC_ARRAY)) return initial;
    return (this.#raw as Uint8Array).map((_, index) => initial[index % initial.length]!);
  }

  /** Whether the value fits the 32 bits of `VIDIOC_G_CTRL` and `VIDIOC_S_CTRL`. Kernel: `is_int`. */
  get isInt(): boolean {
    return !this.has(abi.V4L2_CTRL_FLAG_HAS_PAYLOAD) && this.type.code !== abi.V4L2_CTRL_TYPE_INTEGER64;
  }

  setRange(range: ControlRange<number | bigint>): void {
    const type = this.type.withRange?.(range);
    if (type === undefined) throw new TypeError(`The control "${this.name}" is no integer, so its range is fixed`);
    const unchanged = Object.values(type.limits).join() === Object.values(this.type.limits).join();
    this.type = type;
    this.cluster.commit(new Map([[this, type.validate(this.#raw)]]));
    if (!unchanged) this.sendEvent(abi.V4L2_EVENT_CTRL_CH_RANGE);
  }

  has(flags: number): boolean {
    return (this.flags & flags) !== 0;
  }

  adjust(raw: RawValue): RawValue {
    return this.#options.adjust ? this.type.encode(this.#options.adjust(this.type.decode(raw))) : raw;
  }

  apply(): void {
    this.#options.apply?.(this.#value);
  }

  /** Kernel: `send_event`. */
  sendEvent(changes: number, origin?: unknown): void {
    for (const listener of this.listeners) listener(changes, origin);
  }

  #setFlag(flag: number, on: boolean): void {
    const before = this.flags;
    this.#flags = on ? this.#flags | flag : this.#flags & ~flag;
    if (this.flags !== before) this.sendEvent(abi.V4L2_EVENT_CTRL_CH_FLAGS);
  }
}

export type Values = Map<ControlState, RawValue>;

interface ClusterOptions {
  /** Called once for each change, after the members' own callbacks. */
  readonly apply?: () => void;
  /** Makes the first member an automatic mode. The others are inactive unless it has this value. */
  readonly manual?: RawValue;
}

/** Controls that change together. Each control belongs to one, most often as its only member. */
export class Cluster {
  readonly members: readonly ControlState[];
  /** The automatic mode, in an auto cluster. */
  readonly master: ControlState | undefined;
  readonly #options: ClusterOptions;

  constructor(members: readonly ControlState[], options: ClusterOptions = {}) {
    this.members = members;
    this.master = options.manual === undefined ? undefined : members[0];
    this.#options = options;
  }

  get automatic(): boolean {
    return this.master !== undefined && this.master.raw !== this.#options.manual;
  }

  governs(control: ControlState): boolean {
    return this.master !== undefined && control !== this.master;
  }

  apply(): void {
    this.#options.apply?.();
  }

  /** Stores and applies validated values, all or none, and sends the events. Kernel: `try_or_set_cluster`. */
  commit(values: Values, origin?: unknown): void {
    const wasAutomatic = this.automatic;
    const changes = this.#changesFor(values);
    if (changes.size === 0) return;
    const before = this.members.map((member) => member.raw);
    try {
      for (const [member, raw] of changes) member.raw = raw;
      for (const member of changes.keys()) member.apply();
      this.apply();
    } catch (error) {
      this.members.forEach((member, index) => member.raw = before[index]!);
      throw error;
    }
    for (const member of this.members) {
      const valueChanged = changes.has(member) && !member.has(abi.V4L2_CTRL_FLAG_VOLATILE);
      const value = valueChanged ? abi.V4L2_EVENT_CTRL_CH_VALUE : 0;
      if (this.governs(member) && this.automatic !== wasAutomatic) {
        member.sendEvent(value | abi.V4L2_EVENT_CTRL_CH_FLAGS);
      } else if (valueChanged) member.sendEvent(value, origin);
    }
  }

  /** Kernel: `cluster_changed`, `update_from_auto_cluster`. */
  #changesFor(values: Values): Values {
    const turnsManual = this.automatic && values.get(this.master!) === this.#options.manual;
    const changes: Values = new Map();
    for (const member of this.members) {
      const raw = values.get(member);
      if (member.has(abi.V4L2_CTRL_FLAG_VOLATILE) && this.governs(member)) {
        // Manual mode starts from where the automatic one was.
        if (turnsManual) changes.set(member, raw ?? member.current);
      } else if (raw !== undefined && (member.has(abi.V4L2_CTRL_FLAG_EXECUTE_ON_WRITE) || !equal(raw, member.raw))) {
        changes.set(member, raw);
      }
    }
    return changes;
  }
}

/** Splits values by cluster, in the order in which each cluster first appears. */
export function byCluster(values: Values): Map<Cluster, Values> {
  const groups = new Map<Cluster, Values>();
  for (const [control, raw] of values) {
    groups.set(control.cluster, (groups.get(control.cluster) ?? new Map()).set(control, raw));
  }
  return groups;
}

function equal(a: RawValue, b: RawValue): boolean {
  if (typeof a === "bigint" || typeof b === "bigint") return a === b;
  return a.length === b.length && a.every((byte, index) => byte === b[index]);
}
