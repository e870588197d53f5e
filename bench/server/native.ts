// Our server beside ustreamer and plain socket writes, all reading a TypeScript camera through the bridge.
// Usage: native.ts [one] [crowds] [encoding], by default all three

import process from "node:process";
import { bridgedRig } from "./bridged_rig.ts";
import { compareEncoding, comparePassThrough } from "./comparison.ts";

const parts = process.argv.slice(2);
const wanted = (part: string): boolean => parts.length === 0 || parts.includes(part);
const trial = { rounds: 3, milliseconds: 2000 };

const trials = [
  ...wanted("one") ? [{ ...trial, viewers: 1, rounds: 5 }] : [],
  ...wanted("crowds") ? [10, 100, 1000].map((viewers) => ({ ...trial, viewers })) : [],
];
if (trials.length > 0) await comparePassThrough(bridgedRig, trials);
if (wanted("encoding")) await compareEncoding(bridgedRig, "limited", trial, ["ours", "ours with no system library"]);
