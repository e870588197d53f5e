// The kinds of argument that flags take.

import type { Size } from "../../common/size.ts";
import type { Value } from "./flag.ts";

/** An argument that matches `pattern`. `read` makes the value from its groups, or refuses it with `undefined`. */
export function matching<Result>(
  { name, wanted, pattern }: { name: string; wanted: string; pattern: RegExp },
  read: (...groups: string[]) => Result | undefined,
): Value<Result> {
  function parse(text: string): Result | undefined {
    const match = pattern.exec(text);
    return match ? read(...match.length > 1 ? match.slice(1) : match) : undefined;
  }
  return { name, wanted, parse };
}

function within(value: number, least: number, most: number): number | undefined {
  return value >= least && value <= most ? value : undefined;
}

const DECIMAL = String.raw`(\d+(?:\.\d*)?|\.\d+)`;

export function text(name: string): Value<string> {
  return matching({ name, wanted: `a ${name}`, pattern: /^.+$/s }, String);
}

export function wholeNumber(least: number, most: number): Value<number> {
  const wanted = `a whole number from ${least} to ${most}`;
  return matching({ name: "n", wanted, pattern: /^\d+$/ }, (digits) => within(Number(digits), least, most));
}

/** One of some words, in either case. */
export function choice<const Word extends string>(name: string, words: readonly Word[]): Value<Word> {
  return { name, wanted: `one of ${words.join(", ")}`, parse: (text) => words.find((w) => w === text.toLowerCase()) };
}

/** The usual names of each size. */
const SIZE_NAMES: Readonly<Record<string, string>> = {
  "160x120": "qqvga",
  "176x144": "qcif",
  "320x240": "qvga 240p",
  "352x288": "cif",
  "640x360": "360p",
  "640x480": "vga 480p",
  "720x480": "ntsc 480i",
  "720x576": "pal 576p 576i",
  "800x600": "svga",
  "960x540": "540p",
  "1024x768": "xga",
  "1280x720": "720p hd hd720",
  "1280x1024": "sxga",
  "1600x1200": "uxga",
  "1920x1080": "1080p 1080i fhd fullhd hd1080",
  "2560x1440": "1440p qhd",
  "3840x2160": "2160p 4k uhd",
  "7680x4320": "4320p 8k",
};

export const size: Value<Size> = {
  name: "WxH",
  wanted: "a size such as 1280x720 or 1080p",
  parse(text) {
    const word = text.toLowerCase();
    const digits = Object.keys(SIZE_NAMES).find((size) => SIZE_NAMES[size]!.split(" ").includes(word)) ?? word;
    const [width, height] = /^(\d+)[x×](\d+)$/.exec(digits)?.slice(1).map((side) => within(+side, 1, 65535)) ?? [];
    return width && height ? { width, height } : undefined;
  },
};

export function rate(least: number): Value<number> {
  return matching(
    { name: "fps", wanted: "a rate such as 30, 7.5 or 30000/1001", pattern: RegExp(`^${DECIMAL}(?:/(\\d+))?$`) },
    (frames, seconds = "1") => within(Number(frames) / Number(seconds), least, 100_000),
  );
}

const MILLISECONDS: Readonly<Record<string, number>> = { ms: 1, s: 1e3, m: 6e4, h: 36e5 };

/** Typed in seconds or with a unit, and given in milliseconds. The most is what a timer can hold. */
export function time(least: number): Value<number> {
  const wanted = `seconds${least > 0 ? " above 0" : ""}, or a time such as 500ms, 5m or 2h`;
  return matching(
    { name: "time", wanted, pattern: RegExp(`^${DECIMAL}(ms|s|m|h)?$`) },
    (amount, unit = "s") => within(Number(amount) * MILLISECONDS[unit]!, least, 2 ** 31 - 1),
  );
}

export const indexOrName: Value<number | string> = matching(
  { name: "n|name", wanted: "a number or a name", pattern: /^.+$/ },
  (word) => /^\d+$/.test(word) ? Number(word) : word,
);

export const assignment: Value<readonly [name: string, value: string]> = matching(
  { name: "name=value", wanted: "name=value", pattern: /^([^=]+)=(.*)$/s },
  (name, value) => [name!, value!] as const,
);
