// Everything that the command says passes through here, and is made safe for a terminal.

import { writeSync } from "node:fs";
import { fileError } from "../failure.ts";
import { STDERR, STDOUT, writeAll } from "../files/descriptor.ts";
import { printable, UNSAFE } from "./layout.ts";

const encoder = new TextEncoder();
let statusShown = false;

/** Prints lines on standard output. */
export async function print(lines: readonly string[]): Promise<void> {
  try {
    await writeAll(STDOUT, encoder.encode(lines.map((line) => `${printable(line)}\n`).join("")));
  } catch (error) {
    throw fileError("write", "to standard output", error);
  }
}

/** Prints a value as indented JSON. */
export function printJson(value: unknown): Promise<void> {
  return print(toJson(value, 2));
}

/** Prints a value as one line of JSON. */
export function printJsonLine(value: unknown): Promise<void> {
  return print(toJson(value));
}

/** Says one line on standard error. */
export function note(line: string): void {
  toStderr(`${printable(line)}\n`, false);
}

export function noteJson(value: unknown): void {
  note(toJson(value).join(""));
}

/** Shows a line on a terminal's standard error until the next one replaces it. */
export function showStatus(line: string): void {
  // Wrapping is turned off, since only the last row of a wrapped line could be erased.
  toStderr(line && `\x1b[?7l${printable(line)}\x1b[?7h`, line !== "");
}

function toStderr(text: string, isStatus: boolean): void {
  const whole = statusShown ? `\r\x1b[K${text}` : text;
  statusShown = isStatus;
  try {
    if (whole !== "") writeSync(STDERR, whole);
  } catch {
    // A closed standard error must not stop a recording.
  }
}

function toJson(value: unknown, spaces?: number): string[] {
  const escape = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return JSON.stringify(value, plain, spaces).split("\n").map((line) => line.replace(UNSAFE, escape));
}

function plain(_key: string, value: unknown): unknown {
  if (typeof value === "bigint") return Number.isSafeInteger(Number(value)) ? Number(value) : String(value);
  if (ArrayBuffer.isView(value)) return Array.from(value as Uint8Array);
  return value instanceof Error ? { message: value.message, code: (value as { code?: string }).code } : value;
}
