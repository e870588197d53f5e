import { shapeOf } from "../../common/size.ts";
import {
  type Connector,
  type Device,
  type Direction,
  type FrameRate,
  type FrameSize,
  type OfferedFormat,
  open,
  type PipelineLink,
  type StreamFormat,
  V4l2Error,
} from "../../mod.ts";
import { type Command, defineCommand } from "../command.ts";
import { DEVICE } from "../flags/common.ts";
import { fpsText, indent, table, wrap } from "../terminal/layout.ts";
import { print, printJson } from "../terminal/print.ts";

interface Side {
  readonly current: StreamFormat | undefined;
  readonly formats: readonly OfferedFormat[];
}

type Selectable = Connector & { readonly selected: boolean };

export const command: Command = defineCommand({
  usage: "[device] [options]",
  description:
    "Shows a device's identity, inputs, signal, media pipeline, current format, and every format, size and rate that it offers. "
    + "It changes nothing, and works while another program streams.",
  examples: ["v4l2 info", "v4l2 info /dev/video2", "v4l2 info virtual:camera --json"],
  flags: { device: DEVICE },
  mostOperands: 1,
  stopsAtOnce: true,
  async run({ flags, operands }) {
    await using device = await open(operands[0] ?? flags.device);
    const { info, standards, timings } = device;
    const [inputs, outputs] = [await connectors(device.inputs), await connectors(device.outputs)];
    const [standard, timing] = [await optional(standards.currentAsync()), await optional(timings.currentAsync())];
    const offered = (standard && await optional(standards.listAsync()))?.map(({ name }) => name);
    const incoming = standard || timing ? await signalOf(timing ? timings : standards) : undefined;
    const pipeline = await optional(device.pipelineAsync()) ?? [];
    const [capture, output] = [await side(device, "capture"), await side(device, "output")];
    if (flags.json) {
      const signal = { standard, standards: offered, timing, signal: incoming, pipeline };
      return printJson({ ...info, inputs, outputs, ...signal, capture, output });
    }
    const facts = [
      ["Device", info.path],
      ["Name", info.card],
      ["Driver", `${info.driver} ${info.version}`],
      ["Bus", info.busInfo],
      ["Kind", info.kind],
      ["Can do", info.capabilities.join(", ")],
      ["Standard", standard?.name ?? ""],
      ["Timing", timing?.name ?? ""],
      ["Signal", incoming ?? ""],
    ];
    const isMem2Mem = info.kind === "mem2mem";
    await print([
      ...table(facts.filter(([, value]) => value !== "")),
      ...section("Inputs", table(inputs.map(connectorRow))),
      ...section("Outputs", table(outputs.map(connectorRow))),
      ...section("Standards", wrap(offered ?? [], 96)),
      ...section("Pipeline", table(pipeline.map(linkRow))),
      ...sideSection(isMem2Mem ? "Takes" : "Output formats", output),
      ...sideSection(isMem2Mem ? "Gives" : "Capture formats", capture),
    ]);
  },
});

/** What a driver refuses to tell is left out. */
async function optional<Result>(answer: Promise<Result>): Promise<Result | undefined> {
  try {
    return await answer;
  } catch (error) {
    if (error instanceof V4l2Error && error.code !== "ENODEV") return undefined;
    throw error;
  }
}

/** The name of the mode that is coming in, or what is wrong with it. */
function signalOf(modes: Device["timings" | "standards"]): Promise<string | undefined> {
  const problems: Record<string, string> = { ENOLINK: "none", ENOLCK: "unstable", ERANGE: "out of range" };
  return optional(
    modes.detectAsync().then((mode) => mode?.name, (error) => problems[error.code] ?? Promise.reject(error)),
  );
}

async function connectors(set: Device["inputs"]): Promise<Selectable[]> {
  const current = await optional(set.currentAsync());
  const all = await optional(set.listAsync()) ?? [];
  return all.map((entry) => ({ ...entry, selected: entry.index === current?.index }));
}

async function side(device: Device, direction: Direction): Promise<Side | undefined> {
  const formats = await device.formatsAsync(direction);
  return formats.length === 0 ? undefined : { current: await optional(device.currentFormatAsync(direction)), formats };
}

function linkRow({ source, sink, enabled, sourceFormat, sinkFormat }: PipelineLink): string[] {
  const [sent, expected] = [sourceFormat, sinkFormat].map((pad) => pad && `${pad.width}x${pad.height} ${pad.code}`);
  const remarks = [!enabled && "disabled", sent && expected && sent !== expected && `the sink expects ${expected}`];
  return [
    `${source.entity}:${source.pad}`,
    `-> ${sink.entity}:${sink.pad}`,
    sent ?? "",
    remarks.filter(Boolean).join(", "),
  ];
}

function section(title: string, lines: readonly string[]): string[] {
  return lines.length === 0 ? [] : ["", title, ...indent(lines)];
}

function connectorRow({ index, name, selected, status }: Selectable): string[] {
  return [`${index}`, name, [...selected ? ["selected"] : [], ...status].join(", ")];
}

/** Formats that have the same sizes share one list of them. */
function sideSection(title: string, side: Side | undefined): string[] {
  if (side === undefined) return [];
  const { current, formats } = side;
  const field = (current?.field ?? "none") === "none" ? "" : `, field ${current!.field}`;
  const now = current
    ? ` (now ${shapeOf(current)}${current.fps ? ` at ${fpsText(current.fps)} fps` : ""}${field})`
    : "";
  const groups = Map.groupBy(formats, ({ sizes }) => JSON.stringify(sizes)).values();
  const lines = [...groups].flatMap((group) => [
    ...group.length > 12
      ? wrap(group.map(({ fourcc }) => fourcc), 96)
      : table(group.map(({ fourcc, description }) => [fourcc.padEnd(4), description])),
    ...indent(indent(table(group[0]!.sizes.map(sizeRow)))),
  ]);
  return section(title + now, lines);
}

function sizeRow(size: FrameSize): string[] {
  const rates = size.rates.length > 0 ? `${size.rates.map(rateText).join(", ")} fps` : "";
  if (size.kind === "discrete") return [`${size.width}x${size.height}`, rates];
  const { minWidth, minHeight, maxWidth, maxHeight, stepWidth, stepHeight } = size;
  return [`${minWidth}x${minHeight} to ${maxWidth}x${maxHeight} in steps of ${stepWidth}x${stepHeight}`, rates];
}

function rateText(rate: FrameRate): string {
  return rate.kind === "discrete" ? fpsText(rate.fps) : `${fpsText(rate.minFps)} to ${fpsText(rate.maxFps)}`;
}
