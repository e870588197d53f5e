import { type ControlInfo, type Device, open } from "../../mod.ts";
import { type Command, defineCommand } from "../command.ts";
import { controlKey, parseAssignments, valueText } from "../devices/control_text.ts";
import { usageError } from "../failure.ts";
import { DEVICE } from "../flags/common.ts";
import { assignment } from "../flags/values.ts";
import { indent, table, wrap } from "../terminal/layout.ts";
import { note, print, printJson } from "../terminal/print.ts";

const VERBS = ["list", "get", "set", "reset"];
const LONGEST_CELL = 24;
const PLAIN_FLAGS = ["slider", "update", "has-payload", "execute-on-write"];

export const command: Command = defineCommand({
  usage: "[list [name...] | get name... | set name=value... | reset [name...]] [options]",
  description: "Lists, reads and changes controls, under the names that v4l2-ctl prints. A value is a number, on or "
    + "off, a menu item's index or label, or \"default\". Several are set together, all or none. "
    + "The words get and set may be left out.",
  examples: [
    "v4l2 controls",
    "v4l2 controls get brightness",
    "v4l2 controls set auto_exposure=manual_mode exposure_time_absolute=150",
    "v4l2 controls reset -d /dev/video2",
  ],
  flags: { device: DEVICE },
  mostOperands: Infinity,
  stopsAtOnce: true,
  async run({ flags, operands }) {
    const implied = operands.length === 0 ? "list" : operands.some((word) => word.includes("=")) ? "set" : "get";
    const [verb, ...words] = VERBS.includes(operands[0]!) ? operands : [implied, ...operands];
    if (words.length === 0 && (verb === "get" || verb === "set")) {
      throw usageError(`controls ${verb} needs ${verb === "get" ? "a name" : "name=value"}. See v4l2 controls --help.`);
    }
    await using device = await open(flags.device);
    const { controls } = device;
    const pairs = words.map((word) => (verb === "set" && assignment.parse(word)) || [word, undefined] as const);
    const keys = pairs.map(([name]) => controlKey(name));
    if (verb === "set") await controls.setAsync(await parseAssignments(device, pairs));
    if (verb === "reset") await controls.resetAsync(...keys);
    const named =
      await (keys.length === 0 ? controls.listAsync() : Array.fromAsync(keys, (key) => controls.describeAsync(key)));
    if (verb === "list") return flags.json ? printJson(named) : printListing(device, named);
    // A listing leaves out a value that cannot be read, but `get` is to report the error.
    const read = async (control: ControlInfo) =>
      [control, verb === "get" ? await controls.getAsync(control.id) : control.value] as const;
    const values = (await Array.fromAsync(named, read)).filter(([, value]) => value !== undefined);
    if (flags.json) return printJson(Object.fromEntries(values.map(([{ name }, value]) => [name, value])));
    const isBare = verb === "get" && values.length === 1;
    await print(values.map(([control, value]) => `${isBare ? "" : `${control.name}=`}${valueText(control, value)}`));
  },
});

async function printListing(device: Device, controls: readonly ControlInfo[]): Promise<void> {
  if (controls.length === 0) return note(`${device.info.path} has no controls.`);
  const groups = [...Map.groupBy(controls, ({ group }) => group || "Controls")].flatMap(([title, members]) => {
    const [heading, ...lines] = table([["NAME", "VALUE", "DEFAULT", "TAKES"], ...members.map(row)]);
    const entries = members.flatMap((control, index) => [lines[index]!, ...indent(indent(remarks(control)))]);
    return ["", title, ...indent([heading!, ...entries])];
  });
  await print(groups.slice(1));
}

function row(control: ControlInfo): string[] {
  const cell = (value: ControlInfo["value"]): string => {
    const text = valueText(control, value);
    return text.length > LONGEST_CELL ? `${text.slice(0, LONGEST_CELL - 3)}...` : text;
  };
  const flags = control.flags.filter((flag) => !PLAIN_FLAGS.includes(flag));
  const takes = `${rangeOf(control)}${flags.length > 0 ? ` (${flags.join(", ")})` : ""}`;
  return [control.name, cell(control.value), cell(control.default), takes];
}

function rangeOf(control: ControlInfo): string {
  const { type, min, max, step, dimensions } = control;
  const range = `${min} to ${max}${step > 1 ? ` in steps of ${step}` : ""}`;
  const texts: Partial<Record<ControlInfo["type"], string>> = {
    "boolean": "true or false",
    "integer": range,
    "integer64": range,
    "menu": "one of",
    "integer-menu": "one of",
    "bitmask": `bits of ${valueText(control, max)}`,
    "button": "no value: a button",
    "string": `text of ${range} bytes`,
    "array": `${dimensions?.join("x") ?? 1} numbers, ${range}`,
    "compound": "bytes in hexadecimal",
  };
  return texts[type] ?? type;
}

function remarks({ items = [], error }: ControlInfo): string[] {
  const choices = items.map(({ index, label }, at) => `${index}: ${label}${at < items.length - 1 ? "," : ""}`);
  return [...wrap(choices, 90), ...error ? [error.message] : []];
}
