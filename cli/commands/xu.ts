import { type Device, type ExtensionControl, type ExtensionMapping, open, V4l2Error } from "../../mod.ts";
import { type Command, defineCommand } from "../command.ts";
import { usageError } from "../failure.ts";
import { DEVICE } from "../flags/common.ts";
import { assignment, choice, wholeNumber } from "../flags/values.ts";
import { table } from "../terminal/layout.ts";
import { note, print, printJson } from "../terminal/print.ts";

type Units = Device["extensionUnits"];

/** What each verb takes after it. */
const OPERANDS: Readonly<Record<string, string>> = {
  list: "",
  info: "unit [selector]",
  get: "unit selector",
  set: "unit selector bytes",
  map: "unit selector label",
};
const NUMBER = /^(\d+|0x[\da-f]+)$/i;
/** Longer values are cut in a table. */
const LONGEST_CELL = 8;

export const command: Command = defineCommand({
  usage: `[${Object.entries(OPERANDS).map((entry) => entry.join(" ").trim()).join(" | ")}] [options]`,
  description: "Lists, reads and sets the controls in a USB webcam's extension units, which its maker defines. A unit "
    + "is its id or its GUID, and bytes are in hexadecimal. map shows some bits of one as an ordinary control until "
    + "the webcam is unplugged. Some of these controls rewrite the firmware, so set only what you know.",
  examples: [
    "v4l2 xu",
    "v4l2 xu info 6",
    "v4l2 xu set 6 1 02000a",
    "v4l2 xu map 6 1 'LED Mode' --bits 8 --item Off=0 --item On=1",
  ],
  flags: {
    device: DEVICE,
    type: {
      value: choice("type", ["integer", "signed", "boolean", "menu"]),
      help: "For map: integer (the default), signed, boolean or menu",
    },
    offset: { value: wholeNumber(0, 255), help: "For map: the first bit. Default: 0" },
    bits: { value: wholeNumber(1, 32), help: "For map: how many bits. Default: the rest, or 1 for a boolean" },
    item: { value: assignment, repeated: true, help: "For map: a menu item's label and number; repeatable" },
  },
  mostOperands: 4,
  async run({ flags, operands: [verb = "list", ...words] }) {
    const wanted = Object.hasOwn(OPERANDS, verb) ? OPERANDS[verb]!.split(" ").filter(Boolean) : undefined;
    if (wanted === undefined) throw usageError(`xu has no "${verb}", only ${Object.keys(OPERANDS).join(", ")}.`);
    if (words.length > wanted.length || words.length < wanted.filter((word) => !word.startsWith("[")).length) {
      throw usageError(`xu ${verb} takes ${OPERANDS[verb] || "nothing more"}. See v4l2 xu --help.`);
    }
    const { type, offset, bits, item } = flags;
    if (verb !== "map" && (type ?? offset ?? bits ?? item) !== undefined) {
      throw usageError("--type, --offset, --bits and --item are for xu map.");
    }
    const [unitWord = "", selectorWord, last = ""] = words;
    const unit = NUMBER.test(unitWord) ? Number(unitWord) : unitWord;
    const selector = selectorWord === undefined ? undefined : numberOf(selectorWord, "A selector");
    const bytes = verb === "set" ? bytesOf(last) : [];
    const items = item?.map(([label, value]) => ({ label, value: numberOf(value, "An item's value") }));

    await using device = await open(flags.device);
    const units = device.extensionUnits;
    if (verb === "list") return await printUnits(device, flags.json);
    if (verb === "info" || selector === undefined) return await printControls(units, unit, selector, flags.json);
    if (verb === "set") return await units.setAsync(unit, selector, bytes);
    if (verb === "get") {
      const value = await units.getAsync(unit, selector);
      return await (flags.json ? printJson(value) : print([hex(value)]));
    }
    const mapping: ExtensionMapping = { label: last, type, offset, bits, items };
    const name = await units.mapAsync(unit, selector, mapping);
    await (flags.json ? printJson({ name }) : print([name]));
  },
});

function numberOf(word: string, subject: string): number {
  if (NUMBER.test(word)) return Number(word);
  throw usageError(`${subject} is a number, not "${word}".`);
}

function bytesOf(word: string): number[] {
  // Without 0x in front, which would suggest a number, whose bytes the webcam wants in the other order.
  if (!/^([\da-f]{2}[ :,]?)+$/i.test(word)) {
    throw usageError(`A value is its bytes in order, in hexadecimal, such as 02000a or 02:00:0a, not "${word}".`);
  }
  return word.match(/[\da-f]{2}/gi)!.map((pair) => parseInt(pair, 16));
}

function hex(bytes: Uint8Array): string {
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

async function printUnits(device: Device, json: boolean | undefined): Promise<void> {
  const units = await device.extensionUnits.listAsync();
  if (json) return await printJson(units);
  if (units.length === 0) return note(`${device.info.path} has no extension units.`);
  const rows = units.map(({ id, guid, selectors }) => [String(id), guid, selectors.join(" ")]);
  await print(table([["UNIT", "GUID", "SELECTORS"], ...rows]));
}

async function printControls(
  units: Units,
  unit: number | string,
  only: number | undefined,
  json: boolean | undefined,
): Promise<void> {
  const entries: (ExtensionControl | { selector: number; error: V4l2Error })[] = [];
  for (const selector of only === undefined ? (await units.findAsync(unit)).selectors : [only]) {
    entries.push(
      await units.describeAsync(unit, selector).catch((error) => {
        if (only !== undefined || !(error instanceof V4l2Error) || error.code === "ENODEV") throw error;
        return { selector, error };
      }),
    );
  }
  if (json) return await printJson(only === undefined ? entries : entries[0]);
  const cell = (bytes: Uint8Array | undefined): string =>
    bytes === undefined
      ? "-"
      : only === undefined && bytes.length > LONGEST_CELL
      ? `${hex(bytes.subarray(0, LONGEST_CELL))}...`
      : hex(bytes);
  const rows = entries.flatMap((entry) => {
    if ("error" in entry) return [];
    const rights = [entry.readable && "get", entry.writable && "set", entry.disabled && "disabled"].filter(Boolean);
    const range = [entry.min, entry.max, entry.step, entry.default].map(cell);
    return [[String(entry.selector), String(entry.length), rights.join(" "), ...range]];
  });
  await print(table([["SELECTOR", "BYTES", "ALLOWS", "MIN", "MAX", "STEP", "DEFAULT"], ...rows]));
  for (const entry of entries) if ("error" in entry) note(`v4l2: ${entry.error.message}`);
}
