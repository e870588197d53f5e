import { show } from "../../common/options.ts";
import * as media from "../../ffi/abi/generated/media.ts";

const PREFIX = "MEDIA_BUS_FMT_";

/** A media bus code as `media-ctl` prints it, such as `"SRGGB10_1X10"`. One without a name is given in hexadecimal. */
export function busCodeName(code: number): string {
  const found = Object.entries(media).find(([name, value]) => value === code && name.startsWith(PREFIX));
  return found?.[0].slice(PREFIX.length) ?? `0x${code.toString(16)}`;
}

/** The reverse of `busCodeName`. Throws `TypeError` for an unknown name. */
export function busCodeNumber(name: string): number {
  if (/^0x[\da-f]{1,8}$/.test(name)) return Number(name);
  const found = Object.entries(media).find(([known]) => known === PREFIX + name.toUpperCase().replace(PREFIX, ""));
  if (found !== undefined) return found[1];
  throw new TypeError(`${show(name)} is no media bus code. They look like "SRGGB10_1X10" or "UYVY8_2X8".`);
}
