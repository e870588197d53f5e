import {
  type Connector,
  type Device,
  type Direction,
  type FrameRate,
  type FrameSize,
  type OfferedFormat,
  open,
  type StreamFormat,
  V4l2Error,
} from "../../mod.ts";
import { type Command, defineCommand } from "../command.ts";
import { DEVICE } from "../flags/common.ts";
import { indent, rounded, shapeOf, table, wrap } from "../terminal/layout.ts";
import { print, printJson } from "../terminal/print.ts";

interface Side {
  readonly current: StreamFormat | undefined;
  readonly formats: readonly OfferedFormat[];
}

type Selectable = Connector & { readonly selected: boolean };

export const command: Command = defineCommand({
  usage: "[device] [options]",
  description: "Shows a device's identity, inputs, current format, and every format, size and rate that it offers. "
    + "It changes nothing, and works while another program streams.",
  examples: ["v4l2 info", "v4l2 info /dev/video2", "v4l2 info virtual:camera --json"],
  flags: { device: DEVICE },
  mostOperands: 1,
  async run({ flags, operands }) {
    using device = await open(operands[0] ?? flags.device);
    const { info } = device;
    const [inputs, outputs] = [connectors(device.inputs), connectors(device.outputs)];
    const standard = optional(() => device.standards.current());
    const timing = optional(() => device.timings.current());
    const [capture, output] = [side(device, "capture"), side(device, "output")];
    if (flags.json) return printJson({ ...info, inputs, outputs, standard, timing, capture, output });
    const facts = [
      ["Device", info.path],
      ["Name", info.card],
      ["Driver", `${info.driver} ${info.version}`],
      ["Bus", info.busInfo],
      ["Kind", info.kind],
      ["Can do", info.capabilities.join(", ")],
      ["Standard", standard?.name ?? ""],
      ["Timing", timing?.name ?? ""],
    ];
    const isMem2Mem = info.kind === "mem2mem";
    await print([
      ...table(facts.filter(([, value]) => value !== "")),
      ...section("Inputs", table(inputs.map(connectorRow))),
      ...section("Outputs", table(outputs.map(connectorRow))),
      ...sideSection(isMem2Mem ? "Takes" : "Output formats", output),
      ...sideSection(isMem2Mem ? "Gives" : "Capture formats", capture),
    ]);
  },
});

/** What a driver refuses to tell is left out. */
function optional<Result>(ask: () => Result): Result | undefined {
  try {
    return ask();
  } catch (error) {
    if (error instanceof V4l2Error && error.code !== "ENODEV") return undefined;
    throw error;
  }
}

function connectors(set: Device["inputs"]): Selectable[] {
  const current = optional(() => set.current());
  return (optional(() => set.list()) ?? []).map((entry) => ({ ...entry, selected: entry.index === current?.index }));
}

function side(device: Device, direction: Direction): Side | undefined {
  const formats = device.formats(direction);
  return formats.length === 0 ? undefined : { current: optional(() => device.currentFormat(direction)), formats };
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
  const now = current ? ` (now ${shapeOf(current)}${current.fps ? ` at ${rounded(current.fps)} fps` : ""})` : "";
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
  return rate.kind === "discrete" ? `${rounded(rate.fps)}` : `${rounded(rate.minFps)} to ${rounded(rate.maxFps)}`;
}
