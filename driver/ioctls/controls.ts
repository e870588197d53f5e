// The ioctls for listing, reading and setting controls. Kernel: v4l2-ctrls-api.c.

import * as abi from "../../ffi/abi/core.ts";
import { EACCES, EBUSY, EFAULT, EINVAL, ENOMEM, ENOSPC, ERANGE, ErrnoError } from "../../ffi/errno.ts";
import type { CallerProcess, MediaRequest } from "../../vb2/mod.ts";
import type { Cluster, ControlState, Values } from "../controls/control.ts";
import { classOf, type Controls, RequestValues } from "../controls/controls.ts";
import { capacityOf, type Limits, type RawValue } from "../controls/types.ts";
import type { OpenFile } from "../device.ts";
import type { IoctlGroup } from "./table.ts";

const { V4L2_CTRL_FLAG_NEXT_CTRL: NEXT_PLAIN, V4L2_CTRL_FLAG_NEXT_COMPOUND: NEXT_COMPOUND } = abi;
const { V4L2_CTRL_WHICH_CUR_VAL: CURRENT, V4L2_CTRL_WHICH_DEF_VAL: DEFAULT, V4L2_CTRL_WHICH_REQUEST_VAL: REQUEST } =
  abi;

export const CONTROL_IOCTLS: readonly IoctlGroup<OpenFile>[] = [{
  valid: ({ controls }) => !controls.empty,
  /** Kernel: `v4l2_queryctrl`. */
  VIDIOC_QUERYCTRL(query, { controls }) {
    const control = describe(query, controls);
    if (control === undefined) return -EINVAL;
    const { code, limits } = control.type;
    const fits = code !== abi.V4L2_CTRL_TYPE_INTEGER64 && code < abi.V4L2_CTRL_COMPOUND_TYPES;
    if (fits) Object.assign(query, narrowLimits(limits));
    return 0;
  },
  /** Kernel: `v4l2_query_ext_ctrl`. */
  VIDIOC_QUERY_EXT_CTRL(query, { controls }) {
    const control = describe(query, controls);
    if (control === undefined) return -EINVAL;
    const { type: { limits, elementSize, dimensions = [] }, raw } = control;
    Object.assign(query, {
      minimum: limits.min,
      maximum: limits.max,
      step: limits.step,
      default_value: limits.default,
    });
    query.elem_size = elementSize;
    query.elems = dimensions.length > 0 ? (raw as Uint8Array).length / elementSize : 1;
    query.nr_of_dims = dimensions.length;
    query.dims.set(dimensions);
    return 0;
  },
  /** Kernel: `v4l2_querymenu`. */
  VIDIOC_QUERYMENU(query, { controls }) {
    const item = lookUp(controls, query.id)?.type.items?.[query.index];
    if (item === undefined) return -EINVAL;
    if (typeof item === "string") abi.writeString(query.name, item);
    else query.value = BigInt(item);
    return 0;
  },
  /** Kernel: `v4l2_g_ctrl`. */
  VIDIOC_G_CTRL(struct, { controls }) {
    const control = lookUp(controls, struct.id);
    if (!control?.isInt) return -EINVAL;
    if (control.has(abi.V4L2_CTRL_FLAG_WRITE_ONLY)) return -EACCES;
    struct.value = Number(control.current);
    return 0;
  },
  /** Kernel: `v4l2_s_ctrl`. */
  VIDIOC_S_CTRL(struct, file) {
    const control = lookUp(file.controls, struct.id);
    if (!control?.isInt) return -EINVAL;
    if (control.has(abi.V4L2_CTRL_FLAG_READ_ONLY)) return -EACCES;
    const accepted = control.type.validate(BigInt(struct.value));
    if (control.grabbed) return -EBUSY;
    control.cluster.commit(new Map([[control, control.adjust(accepted)]]), file);
    struct.value = Number(control.raw);
    return 0;
  },
  VIDIOC_G_EXT_CTRLS: (struct, file) => new ControlBatch(file, struct).run("get"),
  VIDIOC_TRY_EXT_CTRLS: (struct, file) => new ControlBatch(file, struct).run("try"),
  VIDIOC_S_EXT_CTRLS: (struct, file) => new ControlBatch(file, struct).run("set"),
}];

/** Limits for the structs that have 32 bits for each. */
function narrowLimits({ min, max, step, default: initial }: Limits): Record<string, number> {
  const cut = (value: bigint): number => Number(BigInt.asIntN(32, value));
  return { minimum: cut(min), maximum: cut(max), step: cut(step), default_value: cut(initial) };
}

/** Finds the control that a query names, or the next one, and fills in what both types of query have. */
function describe(query: abi.v4l2_queryctrl | abi.v4l2_query_ext_ctrl, controls: Controls): ControlState | undefined {
  const id = query.id & abi.V4L2_CTRL_ID_MASK;
  const control = query.id & (NEXT_PLAIN | NEXT_COMPOUND)
    ? controls.list().find(({ id: other, type }) =>
      other > id && query.id & (type.dimensions ? NEXT_COMPOUND : NEXT_PLAIN)
    )
    : lookUp(controls, id);
  if (control === undefined) return undefined;
  query.id = id >= abi.V4L2_CID_PRIVATE_BASE ? id : control.id;
  query.type = control.type.code;
  query.flags = control.flags;
  abi.writeString(query.name, control.name);
  return control;
}

/** Old applications count a driver's own user controls from `V4L2_CID_PRIVATE_BASE`. Kernel: `find_private_ref`. */
function lookUp(controls: Controls, flaggedId: number): ControlState | undefined {
  const id = flaggedId & abi.V4L2_CTRL_ID_MASK;
  if (id < abi.V4L2_CID_PRIVATE_BASE) return controls.find(id);
  const specific = controls.list().filter((control) =>
    classOf(control.id) === abi.V4L2_CTRL_CLASS_USER && (control.id & 0xffff) >= 0x1000 && control.isInt
  );
  return specific[id - abi.V4L2_CID_PRIVATE_BASE];
}

/** Kernel: `v4l2_ctrl_subscribe_event`. */
export function subscribeToControl(file: OpenFile, id: number, flags: number): number {
  const control = file.controls.find(id);
  if (control === undefined) return -EINVAL;
  const send = (changes: number, origin?: unknown): void => {
    if (origin === file && !(flags & abi.V4L2_EVENT_SUB_FL_ALLOW_FEEDBACK)) return;
    const { type, raw } = control;
    const event = Object.assign(new abi.v4l2_event_ctrl(), narrowLimits(type.limits));
    Object.assign(event, { changes, type: type.code, flags: control.flags });
    if (typeof raw === "bigint") event.value64 = control.isInt ? BigInt.asUintN(32, raw) : raw;
    file.queueEvent(abi.V4L2_EVENT_CTRL, event.bytes, control.id);
  };
  control.listeners.add(send);
  file.events.subscribe({ type: abi.V4L2_EVENT_CTRL, id, depth: 1, end: () => control.listeners.delete(send) });
  if (flags & abi.V4L2_EVENT_SUB_FL_SEND_INITIAL && control.type.code !== abi.V4L2_CTRL_TYPE_CTRL_CLASS) {
    send(
      abi.V4L2_EVENT_CTRL_CH_FLAGS | (control.has(abi.V4L2_CTRL_FLAG_WRITE_ONLY) ? 0 : abi.V4L2_EVENT_CTRL_CH_VALUE),
    );
  }
  return 0;
}

type Action = "get" | "try" | "set";

/**
 * One extended control ioctl. All that can be checked is checked before any control changes, and an `error_idx` equal
 * to `count` tells the application that none did. Kernel: `v4l2_g_ext_ctrls`, `try_set_ext_ctrls`.
 */
class ControlBatch {
  readonly #file: OpenFile;
  readonly #controls: Controls;
  readonly #struct: abi.v4l2_ext_controls;

  constructor(file: OpenFile, struct: abi.v4l2_ext_controls) {
    this.#file = file;
    this.#controls = file.controls;
    this.#struct = struct;
  }

  /** Returns 0 or a negated errno, or throws `ErrnoError`. */
  run(action: Action): number {
    const { count, controls: address } = this.#struct;
    const { process } = this.#file;
    if (count > abi.V4L2_CID_MAX_CTRLS) return -EINVAL;
    const bytes = new Uint8Array(count * abi.v4l2_ext_control.size);
    if (process.read(address, bytes) < 0) return -EFAULT;
    let written;
    try {
      this.#answer(action, abi.structArray(abi.v4l2_ext_control, bytes));
    } finally {
      written = process.write(address, bytes);
    }
    return written;
  }

  #answer(action: Action, structs: abi.v4l2_ext_control[]): void {
    const struct = this.#struct;
    struct.error_idx = struct.count;
    if (struct.which === DEFAULT && action !== "get") throw new ErrnoError(EINVAL);
    const request = struct.which === REQUEST ? this.#request(action) : undefined;
    const held = request && this.#heldBy(request, action);
    const defaults = struct.which === DEFAULT;
    const which = struct.which = classOf(struct.which);
    const only = which === CURRENT || which === DEFAULT || which === REQUEST ? undefined : which;
    if (structs.length === 0 && only !== undefined && !this.#controls.find(only | 1)) throw new ErrnoError(EINVAL);

    // Only `TRY_EXT_CTRLS` tells which control failed these early checks.
    const check = <Item, Result>(items: Item[], run: (item: Item) => Result): Result[] =>
      items.map((item, index) => {
        if (action === "try") struct.error_idx = index;
        return run(item);
      });
    const entries = check(structs, (element) => {
      const entry = this.#entryFor(element, only);
      const { control } = entry;
      if (action === "get") entry.checkRoomFor(defaults ? control.initial : held?.get(control) ?? control.raw);
      else entry.checkGivenSize();
      return entry;
    });
    if (action === "get") return this.#get(entries, defaults, held);
    const early = check(entries, (entry) => {
      if (entry.control.has(abi.V4L2_CTRL_FLAG_READ_ONLY)) throw new ErrnoError(EACCES);
      if (action === "set" && entry.control.grabbed) throw new ErrnoError(EBUSY);
      return entry.control.has(abi.V4L2_CTRL_FLAG_HAS_PAYLOAD) ? undefined : entry.read();
    });
    this.#change(entries, early, (values, cluster) => {
      if (action === "try") return;
      if (held === undefined) cluster.commit(values, this.#file);
      else for (const [control, value] of values) held.set(control, value);
    });
  }

  #get(entries: ControlEntry[], defaults: boolean, held: Values | undefined): void {
    if (entries.some(({ control }) => control.has(abi.V4L2_CTRL_FLAG_WRITE_ONLY))) throw new ErrnoError(EACCES);
    entries.forEach((entry, index) => {
      this.#struct.error_idx = index;
      const { control } = entry;
      entry.write(defaults ? control.initial : held?.get(control) ?? control.current);
    });
  }

  /** Sets the entries in order, except that a cluster's entries go together, at the place of the first. */
  #change(
    entries: ControlEntry[],
    early: (RawValue | undefined)[],
    store: (values: Values, cluster: Cluster) => void,
  ): void {
    const groupOf = (entry: ControlEntry) => entry.control.cluster.members.length > 1 ? entry.control.cluster : entry;
    for (const members of Map.groupBy(entries.entries(), ([, entry]) => groupOf(entry)).values()) {
      const { cluster } = members[0]![1].control;
      this.#struct.error_idx = members[0]![0];
      const values: Values = new Map();
      for (const [index, entry] of members) {
        values.set(entry.control, entry.control.adjust(early[index] ?? entry.read()));
      }
      store(values, cluster);
      for (const [, entry] of members) entry.write(values.get(entry.control)!);
    }
  }

  #entryFor(element: abi.v4l2_ext_control, only: number | undefined): ControlEntry {
    const id = element.id & abi.V4L2_CTRL_ID_MASK;
    const control = only === undefined || classOf(id) === only ? this.#controls.find(id) : undefined;
    if (control === undefined || control.has(abi.V4L2_CTRL_FLAG_DISABLED)) throw new ErrnoError(EINVAL);
    return new ControlEntry(control, element, this.#file.process);
  }

  #request(action: Action): MediaRequest {
    const request = this.#file.node.device.requests?.find(this.#file, this.#struct.request_fd);
    if (request === undefined) throw new ErrnoError(EINVAL);
    if (request.state !== (action === "get" ? "complete" : "idle")) {
      throw new ErrnoError(action === "get" ? EACCES : EBUSY);
    }
    return request;
  }

  #heldBy(request: MediaRequest, action: Action): Values | undefined {
    if (action === "set") return RequestValues.findOrBind(request, this.#controls).values;
    const part = RequestValues.find(request, this.#controls);
    // The kernel's answer when a driver completed a request and recorded no controls in it.
    if (part === undefined && action === "get") throw new ErrnoError(ENOMEM);
    return part?.values;
  }
}

/** One element of an extended control ioctl, with the control that it names. Refusals are `ErrnoError`. */
class ControlEntry {
  readonly control: ControlState;
  readonly #struct: abi.v4l2_ext_control;
  readonly #process: CallerProcess;

  constructor(control: ControlState, struct: abi.v4l2_ext_control, process: CallerProcess) {
    this.control = control;
    this.#struct = struct;
    this.#process = process;
  }

  /** Makes sure that an array or compound value would fit, or else tells the application what it takes. */
  checkRoomFor(value: RawValue): void {
    if (this.control.type.dimensions !== undefined) this.#requireRoom((value as Uint8Array).length);
  }

  /** Settles how many bytes of an array or compound value are read. */
  checkGivenSize(): void {
    const { dimensions, elementSize } = this.control.type;
    if (dimensions === undefined) return;
    const struct = this.#struct;
    const most = capacityOf(dimensions) * elementSize;
    const dynamic = this.control.has(abi.V4L2_CTRL_FLAG_DYNAMIC_ARRAY);
    const given = struct.size - struct.size % elementSize;
    if (dynamic) struct.size = given;
    if (given < (dynamic ? elementSize : most)) throw new ErrnoError(EFAULT);
    struct.size = Math.min(given, most);
    if (dynamic && given > most) throw new ErrnoError(ENOSPC);
  }

  /** Returns the application's value, brought into range. Kernel: `user_to_new`. */
  read(): RawValue {
    const struct = this.#struct;
    const { type, isInt } = this.control;
    if (!this.control.has(abi.V4L2_CTRL_FLAG_HAS_PAYLOAD)) {
      return type.validate(isInt ? BigInt(struct.value) : struct.value64);
    }
    if (type.code !== abi.V4L2_CTRL_TYPE_STRING) return type.validate(this.#readBytes(struct.size));
    const text = this.#readBytes(Math.min(struct.size, type.elementSize));
    const end = text.indexOf(0);
    if (text.length === 0 || (end < 0 && text.length === type.elementSize)) throw new ErrnoError(ERANGE);
    // A string without a zero byte loses its last byte, as in the kernel.
    return type.validate(text.slice(0, end));
  }

  /** Kernel: `ptr_to_user`. */
  write(value: RawValue): void {
    const struct = this.#struct;
    const { type, isInt } = this.control;
    if (typeof value === "bigint") {
      if (isInt) struct.value = Number(value);
      else struct.value64 = value;
      return;
    }
    const bytes = type.code === abi.V4L2_CTRL_TYPE_STRING ? Uint8Array.of(...value, 0) : value;
    if (struct.size < bytes.length) this.#requireRoom(Math.max(bytes.length, type.elementSize));
    if (this.#process.write(struct.ptr, bytes) < 0) throw new ErrnoError(EFAULT);
  }

  #requireRoom(size: number): void {
    const room = this.#struct.size;
    this.#struct.size = size;
    if (room < size) throw new ErrnoError(ENOSPC);
  }

  #readBytes(size: number): Uint8Array {
    const bytes = new Uint8Array(size);
    if (this.#process.read(this.#struct.ptr, bytes) < 0) throw new ErrnoError(EFAULT);
    return bytes;
  }
}
