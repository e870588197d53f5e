import * as abi from "../../ffi/abi/generated/controls.ts";
import { readString } from "../../ffi/abi/struct.ts";
import { constantName } from "../abi_names.ts";
import type { Query } from "./info.ts";

/** Linux 5.16 changed what webcams call these controls. Each name works on either side of that change. */
const RENAMED: readonly (readonly [id: number, ...names: string[]])[] = [
  [abi.V4L2_CID_EXPOSURE_AUTO, "exposure_auto", "auto_exposure"],
  [abi.V4L2_CID_EXPOSURE_ABSOLUTE, "exposure_absolute", "exposure_time_absolute"],
  [abi.V4L2_CID_EXPOSURE_AUTO_PRIORITY, "exposure_auto_priority", "exposure_dynamic_framerate"],
  [abi.V4L2_CID_FOCUS_AUTO, "focus_auto", "focus_automatic_continuous"],
  [abi.V4L2_CID_HUE_AUTO, "hue_auto", "hue_automatic"],
  [
    abi.V4L2_CID_AUTO_WHITE_BALANCE,
    "white_balance_temperature_auto",
    "white_balance_component_auto",
    "white_balance_automatic",
  ],
  [abi.V4L2_CID_BLUE_BALANCE, "white_balance_blue_component", "blue_balance"],
  [abi.V4L2_CID_RED_BALANCE, "white_balance_red_component", "red_balance"],
];

/** A label as `v4l2-ctl` spells it: lower-case words joined by underscores. */
export function identifier(label: string): string {
  return label.toLowerCase().match(/[a-z0-9]+/g)?.join("_") ?? "";
}

/** A control's name. One without a usable label goes by its id. */
export function nameOf({ id, name }: Query): string {
  return identifier(readString(name)) || `0x${id.toString(16).padStart(8, "0")}`;
}

/** The id that a name stands for on other kernel versions. */
export function renamedId(name: string): number | undefined {
  return RENAMED.find((entry) => entry.includes(name))?.[0];
}

/** The id of the standard control that usually has this name. */
export function standardId(name: string): number | undefined {
  return renamedId(name) ?? (abi as Record<string, unknown>)[`V4L2_CID_${name.toUpperCase()}`] as number | undefined;
}

/** The usual label of a standard control, or `""`. */
export function standardLabel(id: number): string {
  const name = RENAMED.find((entry) => entry[0] === id)?.at(-1)
    ?? constantName(abi, /^V4L2_CID(?!.*(_BASE|_CLASS|LASTP1))_/, id);
  return String(name ?? "").toLowerCase().replaceAll("_", " ").replace(/\b\w/g, (letter) => letter.toUpperCase());
}

/** Up to three of `names`, the most like `wanted` first. */
export function nearestNames(wanted: string, names: readonly string[]): string[] {
  const words = wanted.split("_");
  const remoteness = (name: string): number =>
    editDistance(wanted, name) / Math.max(wanted.length, name.length)
    - words.filter((word) => word.length > 2 && name.includes(word)).length / words.length;
  return names.map((name) => ({ name, remoteness: remoteness(name) }))
    .sort((a, b) => a.remoteness - b.remoteness).slice(0, 3).map(({ name }) => name);
}

function editDistance(from: string, to: string): number {
  let row = Array.from({ length: to.length + 1 }, (_, index) => index);
  for (const letter of from) {
    const above = row;
    let left = (above[0] as number) + 1;
    row = above.map((up, index) =>
      index === 0
        ? left
        : left = Math.min(up + 1, left + 1, (above[index - 1] as number) + Number(letter !== to[index - 1]))
    );
  }
  return row[to.length] as number;
}
