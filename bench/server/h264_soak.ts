// 200 viewers of /stream.mp4 on loopback, 50 of them stalled. Fails unless the rest keep the rate and memory is level.
// Usage: h264_soak.ts [SECONDS]

import process from "node:process";
import { report } from "../harness/figure.ts";
import { endure } from "./crowd.ts";

const MOST_GROWTH_MB = 16;
const LEAST_SHARE = 0.97;

const seconds = Number(process.argv[2] ?? 60);
if (!(seconds >= 9 && seconds <= 86_400)) throw new RangeError("Give from 9 to 86,400 seconds.");
const { remaining, captured, fewest, megabytes: { early, late } } = await endure(0, "/stream.mp4", seconds);
const crowd = `200 H.264 viewers, 50 of them stalled, for ${seconds} s`;
report({
  work: `Server, ${crowd}: the camera's frames at the worst of the rest`,
  unit: "%",
  ours: { name: "ours", samples: [100 * fewest / captured] },
  target: { atLeast: 100 * LEAST_SHARE },
});
report({
  work: `Server, ${crowd}: growth of memory`,
  unit: "MB",
  ours: { name: "ours", samples: [late - early] },
  target: { atMost: MOST_GROWTH_MB },
});
if (remaining < 200 || fewest < LEAST_SHARE * captured || late - early > MOST_GROWTH_MB) process.exitCode = 1;
