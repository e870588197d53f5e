// Controls' values as people type and read them.

import type { ControlInfo, ControlInput, Device } from "../../mod.ts";
import { usageError } from "../failure.ts";

const INTEGER = /^([+-]?)(\d+|0x[\da-f]+|0b[01]+)$/i;
const BOOLEANS = new Map([
  ...["1", "true", "on", "yes"].map((word) => [word, true] as const),
  ...["0", "false", "off", "no"].map((word) => [word, false] as const),
]);

/** A control's name, or its id in decimal or hexadecimal. */
export function controlKey(word: string): string | number {
  return INTEGER.test(word) ? Number(word) : word;
}

/** Values by id, for `controls.set`. */
export async function parseAssignments(
  { controls }: Pick<Device, "controls">,
  assignments: readonly (readonly [name: string, value: string | undefined])[] = [],
): Promise<Record<number, ControlInput>> {
  const values: Record<number, ControlInput> = {};
  for (const [name, text] of assignments) {
    const control = await controls.describeAsync(controlKey(name));
    if (text === undefined && control.type !== "button") {
      throw usageError(`The control ${control.name} needs a value, as in ${control.name}=${control.default ?? "..."}`);
    }
    values[control.id] = parseValue(control, text ?? "");
  }
  return values;
}

/** Text that cannot be parsed is passed on as it is, since the library's error says what the control takes. */
function parseValue(control: ControlInfo, text: string): ControlInput {
  if (control.type === "string") return text;
  if (text === "default" && control.default !== undefined && control.dimensions === undefined) return control.default;
  if (control.type === "boolean") return BOOLEANS.get(text.toLowerCase()) ?? text;
  if (control.type === "compound") {
    if (!/^([\da-f]{2})+$/i.test(text)) throw usageError(`The control ${control.name} takes bytes in hexadecimal.`);
    return Uint8Array.from(text.match(/../g)!, (pair) => parseInt(pair, 16));
  }
  if (control.type !== "array") return parseInteger(text) ?? text;
  const numbers = text.split(",").map((part) => parseInteger(part.trim()));
  return numbers.every((number) => number !== undefined) ? numbers : text;
}

function parseInteger(text: string): number | bigint | undefined {
  const [, sign, digits] = INTEGER.exec(text) ?? [];
  if (digits === undefined) return undefined;
  const value = sign === "-" ? -BigInt(digits) : BigInt(digits);
  return Number.isSafeInteger(Number(value)) ? Number(value) : value;
}

/** A value in the form that `set` takes back. */
export function valueText({ type }: ControlInfo, value: ControlInfo["value"]): string {
  if (value === undefined) return "";
  if (type === "bitmask") return `0x${Number(value).toString(16)}`;
  if (type !== "compound") return String(value);
  return Array.from(value as Uint8Array, (byte) => byte.toString(16).padStart(2, "0")).join("");
}
