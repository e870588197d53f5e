// A mem2mem node: its files' contexts, the codec commands, and its media graph. Kernel: v4l2-mem2mem.c.

import * as abi from "../ffi/abi/core.ts";
import { EINVAL, ENOSPC, ENOTTY } from "../ffi/errno.ts";
import { Context, type ContextOptions, Scheduler } from "../m2m/mod.ts";
import type { Controls } from "./controls/controls.ts";
import type { DriverDevice, FileSetup, IoctlHandlers, OpenFile, VideoNode } from "./device.ts";
import type { Port } from "./port.ts";

/** A mem2mem driver's side of one open file. */
export interface Mem2MemDriver extends Pick<ContextOptions, "run" | "ready" | "abort" | "pending"> {
  /** The port that takes sources from the application. */
  readonly output: Port;
  /** The port that gives results back. */
  readonly capture: Port;
  /** This file's controls. Default: the device's. */
  readonly controls?: Controls;
  /** Raw handlers, as in a `FileSetup`. */
  readonly ioctls?: IoctlHandlers;
  /** Jobs may run while no source is ready, to give out frames that the driver holds. */
  readonly bufferedOutput?: boolean;
  /** Jobs may run while no destination is ready or the capture queue is off, as a decoder reads its headers. */
  readonly bufferedCapture?: boolean;
  /** Called after the file has been closed. */
  close?(): void;
}

/** The options of `registerMem2Mem`. */
export interface Mem2MemOptions {
  /** Applications open the node as `virtual:<name>`. */
  readonly name?: string;
  /** Whether the ports are multi-planar. */
  readonly multiplanar?: boolean;
  /** Adds the commands and events of that kind of codec. */
  readonly codec?: "encoder" | "decoder" | "stateless-decoder";
  /** Runs the files' jobs in turn. Pass one to share it between nodes of the same hardware, or to suspend it. */
  readonly scheduler?: Scheduler;
  /** Called when a file is opened. Returns that file's own ports and callbacks. May throw `ErrnoError`. */
  open(file: OpenFile): Mem2MemDriver;
}

const DRIVER_OPTIONS = "output capture controls ioctls bufferedOutput bufferedCapture run ready abort pending close"
  .split(" ");

const CODECS = {
  encoder: { entity: abi.MEDIA_ENT_F_PROC_VIDEO_ENCODER, events: [abi.V4L2_EVENT_EOS] },
  decoder: { entity: abi.MEDIA_ENT_F_PROC_VIDEO_DECODER, events: [abi.V4L2_EVENT_EOS, abi.V4L2_EVENT_SOURCE_CHANGE] },
  "stateless-decoder": { entity: abi.MEDIA_ENT_F_PROC_VIDEO_DECODER, events: [] },
};

/**
 * Makes a node on which each open file is a mem2mem context, and the files take turns. Kernel: `v4l2_m2m_init`, and
 * `v4l2_m2m_ctx_init` in the driver's `open`.
 *
 * ```ts
 * import { DriverDevice, Port, registerMem2Mem } from "@vb2/v4l2/driver";
 *
 * using device = new DriverDevice({ driver: "copier" });
 * const formats = [{ fourcc: "GREY", sizes: [{ width: 64, height: 64 }] }];
 * registerMem2Mem(device, {
 *   name: "copier",
 *   open: () => ({
 *     output: new Port(device, { direction: "output", formats }),
 *     capture: new Port(device, { formats }),
 *     run(context) {
 *       const [from, to] = [context.sources.first!.planes[0], context.destinations.first!.planes[0]];
 *       to.data.set(from.payload);
 *       to.bytesUsed = from.payload.length;
 *       context.finishFrame("done");
 *     },
 *   }),
 * });
 * ```
 *
 * @param device The device that the node belongs to.
 * @param options Only `open` is required. An unknown option is reported as a mistake.
 * @throws {TypeError} If `open` is missing or `codec` is unknown.
 */
export function registerMem2Mem(device: DriverDevice, options: Mem2MemOptions): VideoNode {
  const { name, codec, multiplanar = false, scheduler = new Scheduler() } = options;
  if (typeof options.open !== "function") throw new TypeError("A mem2mem node needs an open callback");
  if (codec !== undefined && !Object.hasOwn(CODECS, codec)) {
    throw new TypeError(`A codec is one of ${Object.keys(CODECS).join(", ")}, not ${JSON.stringify(codec)}`);
  }
  device.mistakes.unknownOptions(options, ["name", "multiplanar", "codec", "scheduler", "open"], "a mem2mem node");
  return device.registerNode({
    name,
    capabilities: abi.V4L2_CAP_STREAMING | (multiplanar ? abi.V4L2_CAP_VIDEO_M2M_MPLANE : abi.V4L2_CAP_VIDEO_M2M),
    events: codec && CODECS[codec].events,
    open: (file) => setUpFile(file, options.open(file), { codec, multiplanar, scheduler }),
  });
}

function setUpFile(
  file: OpenFile,
  driver: Mem2MemDriver,
  { codec, multiplanar, scheduler }: Pick<Mem2MemOptions, "codec"> & { multiplanar: boolean; scheduler: Scheduler },
): FileSetup {
  const { device } = file.node;
  const { output, capture, controls = device.controls } = driver;
  device.mistakes.unknownOptions(driver, DRIVER_OPTIONS, "the result of open");
  const context = new Context(scheduler, {
    name: device.driver,
    multiplanar,
    output: {
      completeRequest: (buffer) => controls.completeRequest(buffer.request),
      ...output.queueOptions,
      buffered: driver.bufferedOutput,
    },
    capture: { ...capture.queueOptions, requests: undefined, buffered: driver.bufferedCapture },
    ignoreCaptureStreaming: driver.bufferedCapture,
    run: driver.run && ((context) => driver.run(context)),
    ready: driver.ready?.bind(driver),
    abort: driver.abort?.bind(driver),
    pending: driver.pending?.bind(driver),
    drained: () => file.queueEvent(abi.V4L2_EVENT_EOS),
    onMistake: (mistake) => void device.mistakes.forward(mistake),
  });
  output.queue = context.sources.queue;
  capture.queue = context.destinations.queue;
  if (output.type !== output.queue.type || capture.type !== capture.queue.type) {
    throw new TypeError(`This node needs an output and a capture port, both with multiplanar: ${multiplanar}`);
  }
  const entity = codec ? CODECS[codec].entity : abi.MEDIA_ENT_F_PROC_VIDEO_SCALER;
  return {
    ports: [output, capture],
    buffers: context,
    controls,
    ioctls: { ...commandHandlers(context, codec), ...driver.ioctls },
    mediaIoctl: (request, argument) => describeTopology(file, entity, request, argument),
    close: () => driver.close?.(),
  };
}

/** Kernel: `v4l2_m2m_ioctl_encoder_cmd`, `v4l2_m2m_ioctl_decoder_cmd` and their `try` forms. */
function commandHandlers(context: Context, codec: Mem2MemOptions["codec"]): IoctlHandlers {
  if (codec === undefined) return {};
  const stop = (): number => context.drain();
  const start = (): number => context.resume();
  const actions: Readonly<Record<number, () => number | void>> = {
    encoder: { [abi.V4L2_ENC_CMD_STOP]: stop, [abi.V4L2_ENC_CMD_START]: start },
    decoder: { [abi.V4L2_DEC_CMD_STOP]: stop, [abi.V4L2_DEC_CMD_START]: start },
    "stateless-decoder": { [abi.V4L2_DEC_CMD_FLUSH]: () => context.flush() },
  }[codec];
  const attempt = (command: abi.v4l2_encoder_cmd | abi.v4l2_decoder_cmd): number => {
    if (actions[command.cmd] === undefined) return -EINVAL;
    // Zeroes tell the application that no flag or parameter is supported.
    command.bytes.fill(0, 4);
    return 0;
  };
  const perform = (command: abi.v4l2_encoder_cmd | abi.v4l2_decoder_cmd): number | void =>
    attempt(command) || actions[command.cmd]!();
  return codec === "encoder"
    ? { VIDIOC_TRY_ENCODER_CMD: attempt, VIDIOC_ENCODER_CMD: perform }
    : { VIDIOC_TRY_DECODER_CMD: attempt, VIDIOC_DECODER_CMD: perform };
}

const VIDEO_MAJOR = 81;
/** Above the minor numbers that the kernel's own nodes get in practice. */
const FIRST_MINOR = 128;
const PAD = 0x0100_0000;
const LINK = 0x0200_0000;
const INTERFACE = 0x0300_0000;
const FIXED = abi.MEDIA_LNK_FL_ENABLED | abi.MEDIA_LNK_FL_IMMUTABLE;
const [SOURCE, PROCESSOR, SINK] = [1, 2, 3];

const PADS = [
  { id: PAD + 1, entity_id: SOURCE, index: 0, flags: abi.MEDIA_PAD_FL_SOURCE },
  { id: PAD + 2, entity_id: PROCESSOR, index: 0, flags: abi.MEDIA_PAD_FL_SINK },
  { id: PAD + 3, entity_id: PROCESSOR, index: 1, flags: abi.MEDIA_PAD_FL_SOURCE },
  { id: PAD + 4, entity_id: SINK, index: 0, flags: abi.MEDIA_PAD_FL_SINK },
];
const LINKS = [
  { id: LINK + 1, source_id: PAD + 1, sink_id: PAD + 2, flags: FIXED },
  { id: LINK + 2, source_id: PAD + 3, sink_id: PAD + 4, flags: FIXED },
  { id: LINK + 3, source_id: INTERFACE + 1, sink_id: SOURCE, flags: FIXED | abi.MEDIA_LNK_FL_INTERFACE_LINK },
  { id: LINK + 4, source_id: INTERFACE + 1, sink_id: SINK, flags: FIXED | abi.MEDIA_LNK_FL_INTERFACE_LINK },
];

/** The device number that a media graph gives to a virtual node. */
export function deviceNumberOf({ number }: VideoNode): { major: number; minor: number } {
  return { major: VIDEO_MAJOR, minor: FIRST_MINOR + number % 64 };
}

/**
 * Describes the media graph: a source, a processor and a sink in a row. Programs read `processor`, which is a
 * `MEDIA_ENT_F_PROC_*` value, to tell an encoder from a decoder. Kernel: `v4l2_m2m_register_media_controller`.
 */
function describeTopology(file: OpenFile, processor: number, request: number, argument: abi.Struct): number {
  const { device } = file.node;
  const devnode = deviceNumberOf(file.node);
  const entities = [
    { id: SOURCE, name: `${device.driver}-source`, function: abi.MEDIA_ENT_F_IO_V4L },
    { id: PROCESSOR, name: `${device.driver}-proc`, function: processor },
    { id: SINK, name: `${device.driver}-sink`, function: abi.MEDIA_ENT_F_IO_V4L },
  ];

  if (request === abi.MEDIA_IOC_ENUM_ENTITIES) {
    const entry = new abi.media_entity_desc(argument.bytes.subarray(0, abi.media_entity_desc.size));
    const next = (entry.id & abi.MEDIA_ENT_ID_FLAG_NEXT) !== 0;
    const entity = entities.find(({ id }) => next ? id > (entry.id & ~abi.MEDIA_ENT_ID_FLAG_NEXT) : id === entry.id);
    if (entity === undefined) return -EINVAL;
    const { id, name } = entity;
    // This older ioctl has no code for a processor.
    const type = id === PROCESSOR ? abi.MEDIA_ENT_T_DEVNODE_UNKNOWN : entity.function;
    Object.assign(entry.clear(), { id, type, pads: id === PROCESSOR ? 2 : 1, links: id === SINK ? 0 : 1 });
    abi.writeString(entry.name, name);
    if (id !== PROCESSOR) Object.assign(entry.dev, devnode);
    return 0;
  }

  if (request !== abi.MEDIA_IOC_G_TOPOLOGY) return -ENOTTY;
  const node = Object.assign(new abi.media_v2_interface(), {
    id: INTERFACE + 1,
    intf_type: abi.MEDIA_INTF_T_V4L_VIDEO,
  });
  Object.assign(node.devnode, devnode);
  return writeTopology(file, new abi.media_v2_topology(argument.bytes), {
    entities: entities.map(({ name, ...fields }) => {
      const entity = Object.assign(new abi.media_v2_entity(), fields);
      abi.writeString(entity.name, name);
      return entity;
    }),
    interfaces: [node],
    pads: PADS.map((pad) => Object.assign(new abi.media_v2_pad(), pad)),
    links: LINKS.map((link) => Object.assign(new abi.media_v2_link(), link)),
  });
}

type Part = "entities" | "interfaces" | "pads" | "links";

/** Kernel: `media_device_get_topology`. */
export function writeTopology(
  { process }: OpenFile,
  topology: abi.media_v2_topology,
  parts: Record<Part, readonly abi.Struct[]>,
): number {
  const entries = Object.entries(parts) as [Part, abi.Struct[]][];
  for (const [part, structs] of entries) {
    const address = Number(topology[`ptr_${part}`]);
    if (address === 0) continue;
    if (topology[`num_${part}`] < structs.length) return -ENOSPC;
    const result = process.write(address, Uint8Array.from(structs.flatMap(({ bytes }) => [...bytes])));
    if (result < 0) return result;
  }
  for (const [part, structs] of entries) topology[`num_${part}`] = structs.length;
  Object.assign(topology, { topology_version: 1n, reserved1: 0, reserved2: 0, reserved3: 0, reserved4: 0 });
  return 0;
}
