// A device, its nodes and their open files. Kernel: v4l2-device.c, v4l2-dev.c and v4l2-fh.c.

import type { Struct } from "../ffi/abi/struct.ts";
import * as abi from "../ffi/abi/video.ts";
import type { Timing } from "../ffi/dv_timings.ts";
import { ENODEV, ErrnoError } from "../ffi/errno.ts";
import { POLLERR, POLLHUP, POLLPRI } from "../ffi/handle.ts";
import { MistakeReporter } from "../vb2/mistakes.ts";
import { type Caller, type CallerProcess, type DriverError, RequestTable } from "../vb2/mod.ts";
import { type BufferIo, buffersOf } from "./buffer_io.ts";
import { checkReturned } from "./checks.ts";
import { checkSignals, CONNECTOR_OPTIONS, type ConnectorOptions, settingsFor, signalOf } from "./connectors.ts";
import { Controls } from "./controls/controls.ts";
import { Directory } from "./directory.ts";
import { type EventPayload, EventQueue } from "./events.ts";
import { checkHandlerNames, type IoctlArguments } from "./ioctls/table.ts";
import type { Port } from "./port.ts";
import { type NotificationListener, Subdevices } from "./subdevice.ts";
import { PollWaiters, Timers } from "./timers.ts";

/** The options of a `DriverDevice`. */
export interface DriverDeviceOptions {
  /** The driver's name, of up to 15 bytes. */
  readonly driver: string;
  /** The name that people see, of up to 31 bytes. Default: the driver's name. */
  readonly card?: string;
  /** Tells this device from others, also after it has been replugged. Default: `platform:<driver>`. */
  readonly busInfo?: string;
  /** The driver's version, such as `"1.4.0"`, with each number up to 255. Default: `"6.12.0"`, as in the kernel. */
  readonly version?: string;
  /** Gives the device a media node, from which applications can allocate requests. */
  readonly requests?: boolean;
  /** Receives the notifications of sub-devices. */
  readonly notify?: NotificationListener;
  /** Receives the driver's mistakes. Default: `console.error`. */
  onMistake?(error: DriverError): void;
  /** Called once the device is unregistered and its last file is closed. */
  release?(): void;
}

/** The second argument of an ioctl handler. */
export interface IoctlCall {
  /** The file that the ioctl was made on. */
  readonly file: OpenFile;
  /** Runs the framework's own handler, and returns 0 or a negated errno. */
  next(): number;
}

/** Answers one ioctl: it fills in `argument`, and returns nothing, 0 or a negated errno, or throws `ErrnoError`. */
export type IoctlHandler<Argument extends Struct> = (argument: Argument, call: IoctlCall) => number | void;

/** Handlers by ioctl name, where `null` disables an ioctl. Kernel: `struct v4l2_ioctl_ops`, `v4l2_disable_ioctl`. */
export type IoctlHandlers = { readonly [Name in keyof IoctlArguments]?: IoctlHandler<IoctlArguments[Name]> | null };

/** The ports, controls and handlers of an open file. A node's files share one, unless `open` gives each its own. */
export interface FileSetup {
  /** At most one port for each direction. */
  readonly ports?: readonly Port[];
  /** Answers the buffer ioctls, `read`, `write` and `mmap`. Default: the ports' queues. */
  readonly buffers?: BufferIo;
  /** The controls. Default: the device's. */
  readonly controls?: Controls;
  /** Raw handlers, which add to the framework's or replace them. */
  readonly ioctls?: IoctlHandlers;
  /** Answers ioctls that V4L2 does not define. Returns a result or a negated errno. Kernel: `vidioc_default`. */
  privateIoctl?(request: number, argument: Struct, file: OpenFile): number;
  /** Gives the node a media node, and answers its ioctls other than `DEVICE_INFO` and `REQUEST_ALLOC`. */
  mediaIoctl?(request: number, argument: Struct, file: OpenFile): number;
  /** @internal The answer to `MEDIA_IOC_DEVICE_INFO`, in place of one made from the device's names. */
  readonly mediaInfo?: Struct;
  /** Gets the poll events that the framework finds ready, and returns those to report. */
  poll?(ready: number, events: number, file: OpenFile): number;
  /** Called after a file has been closed and its buffers freed. Kernel: `release` in `v4l2_file_operations`. */
  close?(file: OpenFile): void;
}

/** The kinds of node. Each kind is numbered separately. Kernel: `enum vfl_devnode_type`. */
export type NodeKind = "video" | "vbi" | "radio" | "swradio" | "v4l-touch";

/** The options of a `VideoNode`. */
export interface NodeOptions extends FileSetup {
  /** Applications open the node as `virtual:<name>`. Default: its kind and number, such as `video0`. */
  readonly name?: string;
  /** Default: `video`. */
  readonly kind?: NodeKind;
  /** The node gets the first free number from this one up. Default: 0. */
  readonly number?: number;
  /** The node's place among those of its device, from 0 to 31. Default: the first free one. */
  readonly index?: number;
  /** `V4L2_CAP_*` bits, or a function that is asked for them each time. Default: what `ports` imply. */
  readonly capabilities?: number | (() => number);
  /** Default: one camera input, if the node captures. */
  readonly inputs?: readonly ConnectorOptions[];
  /** Default: one output, if the node has an output port. */
  readonly outputs?: readonly ConnectorOptions[];
  /** The `V4L2_EVENT_*` types that the node sends, apart from control events. */
  readonly events?: readonly number[];
  /** Called when a file is opened. What it returns replaces the node's own for that file. May throw `ErrnoError`. */
  open?(file: OpenFile): FileSetup | void;
  /** Called once the node is unregistered and its last file is closed. */
  release?(): void;
}

const DEVICE_OPTIONS = "driver card busInfo version requests notify onMistake release".split(" ");
const FILE_OPTIONS = "ports buffers controls ioctls privateIoctl mediaIoctl poll close".split(" ");
export const NODE_OPTIONS: readonly string[] = FILE_OPTIONS.concat(
  "name kind number index capabilities inputs outputs events open release".split(" "),
);
const NODE_KINDS: readonly NodeKind[] = ["video", "vbi", "radio", "swradio", "v4l-touch"];
const MAX_INDEX = 31;
/** Linux 6.12.0, whose behaviour the framework follows. */
export const KERNEL_VERSION = 0x06_0c_00;

/** The registered nodes of this thread. Kernel: `video_devices`. */
export const directory: Directory<VideoNode> = new Directory();

/**
 * One piece of hardware, with its nodes, sub-devices, controls and timers. Kernel: `struct v4l2_device`.
 *
 * ```ts
 * import { DriverDevice } from "@vb2/v4l2/driver";
 *
 * using device = new DriverDevice({ driver: "dimmer", card: "Dimmer" });
 * device.controls.integer({ name: "Level", min: 0, max: 255, apply: (level) => console.log(level) });
 * device.registerNode({ name: "dimmer" }); // Applications can now open "virtual:dimmer".
 * ```
 */
export class DriverDevice implements Disposable {
  /** The driver's name. */
  readonly driver: string;
  /** The name that people see. */
  readonly card: string;
  /** Where the device is attached. */
  readonly busInfo: string;
  /** The controls that its nodes show by default, those of its sub-devices included. */
  readonly controls: Controls = new Controls();
  /** The registered sub-devices. */
  readonly subdevices: Subdevices;
  /** The device's timers. If one throws, the streaming queues fail with that mistake. */
  readonly timers: Timers = new Timers((error) => this.fail(this.mistakes.threw("a timer", error)));
  /** The media requests, if the `requests` option is on. */
  readonly requests: RequestTable | undefined;
  /** @internal */
  readonly mistakes: MistakeReporter;
  /** @internal The version as one number. Kernel: `KERNEL_VERSION`. */
  readonly versionCode: number = KERNEL_VERSION;
  readonly #options: DriverDeviceOptions;
  /** An unregistered node stays here until its last file is closed. */
  readonly #nodes = new Set<VideoNode>();
  #state: "connected" | "disconnected" | "unregistered" | "released" = "connected";

  /**
   * Applications see nothing of the device until it has a node. Kernel: `v4l2_device_register`.
   *
   * @param options Only `driver` is required. An unknown option is reported as a mistake.
   * @throws {TypeError} If there is no driver name.
   */
  constructor(options: DriverDeviceOptions) {
    if (typeof options?.driver !== "string" || options.driver === "") {
      throw new TypeError("A device needs a driver name");
    }
    this.#options = options;
    this.driver = options.driver;
    this.card = options.card ?? options.driver;
    this.busInfo = options.busInfo ?? `platform:${options.driver}`;
    this.mistakes = this.controls.mistakes = new MistakeReporter(options.driver, options);
    this.subdevices = new Subdevices(this.controls, options.notify);
    this.requests = options.requests ? new RequestTable() : undefined;
    this.mistakes.unknownOptions(options, DEVICE_OPTIONS, "a device");
    if (options.version === undefined) return;
    const parts = /^(\d+)\.(\d+)\.(\d+)$/.exec(options.version)?.slice(1).map(Number);
    if (parts?.every((part) => part < 256)) this.versionCode = parts.reduce((code, part) => code << 8 | part);
    else {
      this.mistakes.report("bad-setup", `the version ${options.version} is not three numbers up to 255, as in 1.4.0`);
    }
  }

  /** The registered nodes. */
  get nodes(): VideoNode[] {
    return [...this.#nodes].filter((node) => node.registered);
  }

  /** False after `disconnect` or `unregister`. */
  get connected(): boolean {
    return this.#state === "connected";
  }

  /** The highest `V4L2_PRIORITY_*` value among the open files of all nodes. Kernel: `v4l2_prio_max`. */
  get priority(): number {
    return Math.max(0, ...[...this.#nodes].flatMap((node) => node.files.map((file) => file.priority)));
  }

  /**
   * Makes a node, which applications can open at once. Kernel: `video_register_device`.
   *
   * @param options Usually a `name` and `ports`. An unknown option or an unusable `index` is reported as a mistake.
   * @throws {ErrnoError} `EEXIST` if the name is taken, or `ENODEV` if the device has been disconnected.
   * @throws {RangeError} If an input's standards or timings make no sense.
   * @throws {TypeError} If a handler's name is not that of an ioctl, or two ports have one direction.
   */
  registerNode(options: NodeOptions): VideoNode {
    if (!this.connected) throw new ErrnoError(ENODEV, `The device ${this.card} is gone, so it cannot get a node`);
    const node = new VideoNode(this, options, this.#indexFor(options.index));
    this.#nodes.add(node);
    return node;
  }

  /** Makes each streaming queue give `EIO`, with this cause, until it is stopped. Kernel: `vb2_queue_error`. */
  fail(cause?: Error): void {
    const ports = this.nodes.flatMap((node) => node.files).flatMap((file) => file.ports);
    for (const { queue } of new Set(ports)) if (queue.streaming) queue.fail(cause);
  }

  /** Unregisters the nodes and stops the timers, but keeps the sub-devices. Kernel: `v4l2_device_disconnect`. */
  disconnect(): void {
    if (!this.connected) return;
    this.#state = "disconnected";
    for (const node of this.nodes) node.unregister();
    this.timers.clear();
  }

  /** Disconnects the device and unregisters its sub-devices. Repeatable. Kernel: `v4l2_device_unregister`. */
  unregister(): void {
    this.disconnect();
    if (this.#state !== "disconnected") return;
    this.#state = "unregistered";
    for (const subdevice of this.subdevices) this.guard("unregistered", () => subdevice.unregister());
    this.#releaseIfUnused();
  }

  /** Unregisters the device. */
  [Symbol.dispose](): void {
    this.unregister();
  }

  /** @internal Runs a callback that may not refuse, and reports any throw. */
  guard<Result>(source: string, run: () => Result): Result | undefined {
    try {
      return run();
    } catch (error) {
      this.mistakes.threw(source, error);
      return undefined;
    }
  }

  /** @internal Kernel: `v4l2_device_put`. */
  put(node: VideoNode): void {
    this.#nodes.delete(node);
    this.#releaseIfUnused();
  }

  /** Kernel: `get_index`. */
  #indexFor(wanted: number | undefined): number {
    const taken = this.nodes.map(({ index }) => index);
    const free = firstFree(taken, 0);
    if (wanted === undefined) return free;
    if (Number.isInteger(wanted) && wanted >= 0 && wanted <= MAX_INDEX && !taken.includes(wanted)) return wanted;
    const flaw = taken.includes(wanted) ? "is taken" : `is not a whole number from 0 to ${MAX_INDEX}`;
    this.mistakes.report("bad-index", `the node index ${wanted} ${flaw}, so the node gets ${free}`);
    return free;
  }

  #releaseIfUnused(): void {
    if (this.#state !== "unregistered" || this.#nodes.size > 0) return;
    this.#state = "released";
    this.guard("release", () => this.#options.release?.());
  }
}

/** A device node, like `/dev/videoN`. `DriverDevice.registerNode` makes one. Kernel: `struct video_device`. */
export class VideoNode {
  /** The device that the node belongs to. */
  readonly device: DriverDevice;
  /** The path to pass to `open`: `virtual:` and the node's name. */
  readonly path: string;
  /** The kind of node. Kernel: `vfl_type`. */
  readonly kind: NodeKind;
  /** The node's number among all nodes of its kind. Kernel: `num`. */
  readonly number: number;
  /** The node's place among those of its device. */
  readonly index: number;
  /** The index of the selected input. */
  input = 0;
  /** The index of the selected output. */
  output = 0;
  /** The selected `V4L2_STD_*` bits, if the selected input or output has `standards`. */
  readonly standard: number | undefined;
  /** The selected mode, if the selected input or output has `timings`. */
  readonly timings: Timing | undefined;
  /** @internal The connectors that standards and timings apply to: the inputs, or else the outputs. */
  readonly connectors: readonly ConnectorOptions[];
  /** @internal The port whose format follows the standard or timings. */
  readonly signalPort: Port | undefined;
  /** @internal */
  readonly options: NodeOptions;
  /** @internal The number of event subscriptions in all its files. */
  subscriptions = 0;
  #files: readonly OpenFile[] = [];
  #registered = true;

  /** @internal */
  constructor(device: DriverDevice, options: NodeOptions, index: number) {
    checkHandlerNames(options.ioctls);
    const { mistakes } = device;
    const implied = (output: boolean, name: string): ConnectorOptions[] =>
      options.ports?.some((port) => port.output === output && !port.options.metadata) ? [{ name }] : [];
    const { inputs = implied(false, "Camera"), outputs = implied(true, "Output"), kind = "video", number = 0 } =
      options;
    mistakes.unknownOptions(options, NODE_OPTIONS, "a node");
    for (const each of [...inputs, ...outputs]) mistakes.unknownOptions(each, CONNECTOR_OPTIONS, "an input or output");
    if (!NODE_KINDS.includes(kind)) mistakes.report("bad-setup", `a node's kind is one of ${NODE_KINDS.join(", ")}`);
    // In the kernel, -1 asks for the first free number.
    const sound = Number.isInteger(number) && number >= -1;
    if (!sound) mistakes.report("bad-index", `the node number ${number} is not a whole number from 0 up`);
    // The shared queues are made now, so that a mistake in their options shows here.
    buffersOf(options);
    this.connectors = inputs.length > 0 ? inputs : outputs;
    this.connectors.forEach(checkSignals);
    const hasTimings = this.connectors.some(({ timings }) => timings?.length);
    ({ standard: this.standard, timings: this.timings } = settingsFor(this.connectors[0]));
    this.signalPort = options.ports?.find((port) => port.output === (inputs.length === 0));
    if (this.standard ?? this.timings) this.signalPort?.setSignal(signalOf(this), false);
    const events = hasTimings ? [abi.V4L2_EVENT_SOURCE_CHANGE, ...options.events ?? []] : options.events;
    this.options = { ...options, inputs, outputs, events };
    this.device = device;
    this.index = index;
    this.kind = kind;
    const taken = [...directory.nodes.values()].filter((node) => node.kind === kind).map((node) => node.number);
    this.number = firstFree(taken, sound ? Math.max(number, 0) : 0);
    this.path = directory.add(options.name ?? `${kind}${this.number}`, this);
  }

  /** Whether the node can be opened and used. Kernel: `video_is_registered`. */
  get registered(): boolean {
    return this.#registered;
  }

  /** The open files. Kernel: `fh_list`. */
  get files(): readonly OpenFile[] {
    return this.#files;
  }

  /** The node's `V4L2_CAP_*` bits. Kernel: `device_caps`. */
  get capabilities(): number {
    const { capabilities, ports = [] } = this.options;
    if (typeof capabilities === "function") return capabilities();
    return capabilities ?? ports.reduce((bits, port) => bits | port.capabilities, 0);
  }

  /** @internal The selected one of `connectors`. */
  get connector(): ConnectorOptions | undefined {
    return this.connectors[this.connectors === this.options.inputs ? this.input : this.output];
  }

  /** Sends an event to every file that has subscribed to its type and id. Kernel: `v4l2_event_queue`. */
  queueEvent(type: number, payload: EventPayload = 0, id = 0): void {
    const files = this.#files;
    for (let i = 0; i < files.length; i++) files[i]!.events.push(type, payload, id);
  }

  /** Stops streaming, wakes waiters, and makes calls give `ENODEV`. Repeatable. Kernel: `video_unregister_device`. */
  unregister(): void {
    if (!this.#registered) return;
    this.#registered = false;
    directory.remove(this.path);
    for (const file of this.#files) {
      this.device.guard("releasing the buffers", () => file.buffers?.release());
      file.waiters.wakeUp();
    }
    this.#releaseIfUnused();
  }

  /** @internal Kernel: `v4l2_open`, `v4l2_fh_add`. */
  open(process: CallerProcess): OpenFile {
    if (!this.#registered) throw new ErrnoError(ENODEV, `${this.path} is gone`);
    const file = new OpenFile(this, process);
    this.#files = [...this.#files, file];
    return file;
  }

  /** @internal Kernel: `v4l2_fh_del`. */
  remove(file: OpenFile): void {
    this.#files = this.#files.filter((other) => other !== file);
    if (!this.#registered) this.#releaseIfUnused();
  }

  /** Kernel: `v4l2_device_release`, which calls the node's `release`. */
  #releaseIfUnused(): void {
    if (this.#files.length > 0) return;
    this.device.guard("release", () => this.options.release?.());
    this.device.put(this);
  }
}

/** An open file of a node, as its driver sees it. Kernel: `struct v4l2_fh`. */
export class OpenFile implements Caller {
  /** The node that was opened. */
  readonly node: VideoNode;
  /** The process that opened the file. Follow the pointers in a struct through this, and never directly. */
  readonly process: CallerProcess;
  /** A `V4L2_PRIORITY_*` value. A file may change the device only while no other file has a higher one. */
  priority: number = abi.V4L2_PRIORITY_DEFAULT;
  /** @internal */
  readonly waiters: PollWaiters;
  /** @internal */
  readonly events: EventQueue;
  /** @internal */
  readonly setup: FileSetup;
  /** @internal */
  readonly ports: readonly Port[];
  /** @internal */
  readonly controls: Controls;
  /** @internal */
  readonly buffers: BufferIo | undefined;
  readonly #unwatch: (() => void) | undefined;

  /** @internal Kernel: `v4l2_fh_open`. */
  constructor(node: VideoNode, process: CallerProcess) {
    const { controls, mistakes, timers } = node.device;
    this.node = node;
    this.process = process;
    this.waiters = new PollWaiters(timers, (events) => this.#poll(events));
    this.events = new EventQueue(node, this.waiters.wakeUp);
    let own;
    try {
      own = node.options.open?.(this);
    } catch (error) {
      throw error instanceof ErrnoError ? mistakes.refused("open", error) : error;
    }
    checkReturned(mistakes, "open", own);
    if (own instanceof Promise) mistakes.report("returned-promise", "open must answer at once, and cannot be async");
    if (own) mistakes.unknownOptions(own, FILE_OPTIONS, "the result of open");
    this.setup = { ...node.options, ...own };
    this.ports = this.setup.ports ?? [];
    this.controls = this.setup.controls ?? controls;
    this.buffers = buffersOf(this.setup);
    this.#unwatch = this.buffers?.watch(this.waiters.wakeUp);
  }

  /** Sends an event to this file alone, if it has subscribed. Kernel: `v4l2_event_queue_fh`. */
  queueEvent(type: number, payload: EventPayload = 0, id = 0): void {
    this.events.push(type, payload, id);
  }

  /** @internal Kernel: `v4l2_fh_release`, `vb2_fop_release`. */
  close(): void {
    const { device } = this.node;
    this.events.unsubscribeAll();
    this.#unwatch?.();
    this.waiters.close();
    device.guard("releasing the buffers", () => this.buffers?.release(this));
    device.guard("close", () => this.setup.close?.(this));
    this.node.remove(this);
  }

  /** Kernel: `v4l2_poll`. */
  #poll(events: number): number {
    if (!this.node.registered) return POLLERR | POLLHUP | POLLPRI;
    const ready = (this.buffers?.poll(this, events) ?? 0) | (this.events.pending > 0 ? POLLPRI : 0);
    if (this.setup.poll === undefined) return ready;
    return this.node.device.guard("poll", () => this.setup.poll!(ready, events, this)) ?? POLLERR;
  }
}

function firstFree(taken: readonly number[], least: number): number {
  const used = new Set(taken);
  let number = least;
  while (used.has(number)) number++;
  return number;
}
