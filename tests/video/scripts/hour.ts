// Prints by how many bytes the heap grows in the last 45 minutes of an hour's recording at 30 fps.
import process from "node:process";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { describeFormat, pictureOf } from "../../../image/mod.ts";
import { accessUnits, VideoWriter } from "../../../video/mod.ts";
import { encoded, flat } from "../support.ts";

async function heap() {
  if (globalThis.Bun) return (Bun.gc(true), (await import("bun:jsc")).heapStats().heapSize);
  setFlagsFromString("--expose-gc");
  runInNewContext("gc")();
  return process.memoryUsage().heapUsed;
}

const format = describeFormat({ fourcc: "H264", width: 16, height: 16 });
const stream = encoded("H264", "bframes=0", { frames: 30, size: "16x16" });
const coded = await Array.fromAsync(accessUnits([stream], "H264"), ({ data }) => pictureOf(data, format));
const growth = {};
for (const [type, pictures] of Object.entries({ mkv: coded, mp4: coded, y4m: [flat(1)] })) {
  await using writer = new VideoWriter({ append() {}, overwrite() {} }, { type, fps: 30 });
  for (let n = 0; n < 108_000; n++) {
    if (n === 27_000) growth[type] = -await heap();
    await writer.write({ ...pictures[n % pictures.length], timestamp: n * 1e6 / 30 });
  }
  growth[type] += await heap();
}
console.log(JSON.stringify(growth));
