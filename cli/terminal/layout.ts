/** Controls, line separators and the marks that reorder text. A device can put any of them in its name. */
export const UNSAFE = /[\p{Cc}\u2028\u2029\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069]/gu;

/** Text that can only be shown, with whatever a terminal would act on spelled out. */
export function printable(text: string): string {
  return text.replace(UNSAFE, (character) => {
    const code = character.charCodeAt(0);
    return code < 256 ? `\\x${code.toString(16).padStart(2, "0")}` : `\\u${code.toString(16).padStart(4, "0")}`;
  });
}

/** Lines up columns. A row's last cell may be as long as it likes. */
export function table(rows: readonly (readonly string[])[]): string[] {
  const cells = rows.map((row) => row.map(printable));
  const widths: number[] = [];
  for (const row of cells) {
    row.slice(0, -1).forEach((cell, column) => widths[column] = Math.max(widths[column] ?? 0, cell.length));
  }
  return cells.map((row) => row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join("  ").trimEnd());
}

export function indent(lines: readonly string[]): string[] {
  return lines.map((line) => `  ${line}`);
}

/** Fills lines of `width` with words, or with other pieces that must stay whole. */
export function wrap(text: string | readonly string[], width: number): string[] {
  const lines: string[] = [];
  for (const piece of typeof text === "string" ? text.split(" ") : text) {
    const last = lines.at(-1);
    if (last !== undefined && last.length + piece.length < width) lines[lines.length - 1] += ` ${piece}`;
    else lines.push(piece);
  }
  return lines;
}

/** A number with no more decimals than it needs. */
export function rounded(value: number, decimals = 2): number {
  return Number(value.toFixed(decimals));
}

/** A frame rate with enough digits that `--fps` and `--exact` take it back. */
export function fpsText(fps: number): string {
  return `${Number(fps.toPrecision(5))}`;
}

export function byteCount(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return `${rounded(bytes / 1000 ** power, power && 1)} ${["bytes", "kB", "MB", "GB", "TB"][power]}`;
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}
