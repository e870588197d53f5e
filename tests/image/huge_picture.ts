// Prints the megabytes in use before, during and after work on a huge picture, with small ones going on all the while.
import { readFileSync } from "node:fs";
import process from "node:process";
import { setTimeout } from "node:timers/promises";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { decodeJpeg, describeFormat, encodeJpeg, pictureOf } from "../../image/mod.ts";
import { allowNativeLibraries } from "../../image/native.ts";
import { emulated } from "../support/machine.ts";

allowNativeLibraries(false);

if (!globalThis.Bun) setFlagsFromString("--expose-gc");
const collect = globalThis.Bun ? () => Bun.gc(true) : runInNewContext("gc");

/** Under emulation, resident memory is the emulator's, with all the code that it has translated. */
function megabytes() {
  if (emulated) return process.memoryUsage().external >> 20;
  return Number(/RssAnon:\s*(\d+)/.exec(readFileSync("/proc/self/status", "utf8"))[1]) >> 10;
}

function work(side) {
  const format = describeFormat({ fourcc: "GREY", width: side, height: side });
  decodeJpeg(encodeJpeg(pictureOf(new Uint8Array(side * side).fill(9), format), { rotate: 90 }), { format: "GREY" });
  return megabytes();
}

async function settle(enough) {
  for (let turn = 0; turn < 100 && (turn < 2 || megabytes() > enough); turn++) {
    work(64);
    await setTimeout(turn * 2);
    collect();
  }
  return megabytes();
}

const level = await settle(Infinity);
const peak = work(7000);
console.log(JSON.stringify({ level, peak, after: await settle(level + 30) }));
