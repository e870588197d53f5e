import { readFileSync, statSync } from "node:fs";
import { parseEdid } from "../../mod.ts";
import { EXIT, Failure, fileError } from "../failure.ts";

/** The largest EDID as commented text is far smaller. A size limit keeps a video or a device from being read whole. */
const LARGEST_FILE = 1 << 20;

/** What `--edid` names: a built-in EDID, or a file that holds one as bytes or as hexadecimal text. */
export function readEdid(name: string): Uint8Array | "720p" | "1080p" {
  if (name === "720p" || name === "1080p") return name;
  try {
    const file = statSync(name);
    if (file.size > LARGEST_FILE || file.isCharacterDevice()) throw new TypeError("This is no EDID: it is too long.");
    return parseEdid(readFileSync(name));
  } catch (error) {
    if (!(error instanceof TypeError || error instanceof RangeError)) throw fileError("read", name, error);
    throw new Failure(`Cannot read ${name}. ${error.message}`, EXIT.file);
  }
}
