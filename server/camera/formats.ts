// Chooses the format to capture in.

import { isConvertible, isJpeg, isSameKind, normalizeFourcc } from "../../image/mod.ts";
import type { Device } from "../../mod.ts";
import type { Log } from "../log.ts";
import type { CameraOptions } from "../options.ts";

/** Whether frames of this format can be served on some route. */
export function isServable(fourcc: string): boolean {
  return isJpeg(fourcc) || isConvertible(fourcc) || fourcc === "H264";
}

/** The offered fourcc that a user's spelling means. Throws `RangeError` if there is none that can be served. */
export function matchFormat(path: string, wanted: string, offered: readonly string[]): string {
  const fourcc = normalizeFourcc(wanted, offered);
  // Some drivers list no formats, and can only be tried.
  const match = offered.length === 0 || offered.includes(fourcc)
    ? fourcc
    : offered.find((each) => isSameKind(each, fourcc));
  if (match === undefined) throw new RangeError(`${path} has no format ${fourcc}. It offers ${offered.join(", ")}.`);
  if (!isServable(match)) throw new RangeError(`${path}: ${match} cannot be made into JPEG. Choose another format.`);
  return match;
}

/** The wanted format if the device has it, or else with a warning the one that costs the least to serve. */
export async function chooseFormat(
  device: Device,
  offered: readonly string[],
  { format: wanted, h264Encoder }: CameraOptions,
  log: Log,
): Promise<string | undefined> {
  const { path } = device.info;
  let problem: string | undefined;
  try {
    if (wanted !== undefined) return matchFormat(path, wanted, offered);
  } catch (error) {
    problem = (error as Error).message;
  }
  // With no list, the node may be no camera at all, and starting the capture says so best.
  if (offered.length === 0) return undefined;
  const jpeg = offered.find(isJpeg);
  const raw = async (): Promise<string | undefined> =>
    [(await device.currentFormatAsync()).fourcc, ...offered].find(isConvertible);
  // An H.264 encoder would have to wait for each JPEG to be decoded.
  const best = h264Encoder === undefined ? jpeg ?? await raw() : await raw() ?? jpeg;
  const chosen = matchFormat(
    path,
    best ?? offered.find(isServable) ?? offered[0]!,
    offered,
  );
  if (problem !== undefined) log("warning", `${problem} Using ${chosen} instead.`);
  return chosen;
}
