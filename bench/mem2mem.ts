// A mem2mem job that does nothing: two QBUFs, the scheduler's turn, and two DQBUFs.

import { open, type Queue } from "../mod.ts";
import { reportAllocation } from "./harness/allocation.ts";
import { report } from "./harness/figure.ts";
import { interleave, perStep } from "./harness/rounds.ts";
import { startFull } from "./harness/turnaround.ts";

const BATCH = 2000;
const SMALL = { format: "YUYV", width: 64, height: 64, buffers: 2 };

/** Opens one scaler `contexts` times, and returns a loop in which `busy` of them take turns to run a job. */
async function jobLoop(contexts: number, busy = contexts): Promise<(count: number) => void> {
  const pairs: { output: Queue; capture: Queue }[] = [];
  while (pairs.length < contexts) {
    const device = await open(`virtual:scaler?convert=false&id=${contexts * 1000 + busy}`);
    pairs.push({
      output: startFull(device.queue("output", SMALL)),
      capture: startFull(device.queue("capture", SMALL)),
    });
  }
  return (count) => {
    for (let step = 0, turn = 0; step < count; step++, turn = turn + 1 === busy ? 0 : turn + 1) {
      const { output, capture } = pairs[turn] as { output: Queue; capture: Queue };
      capture.enqueue(capture.dequeue());
      output.enqueue(output.dequeue());
    }
  };
}

const alone = await jobLoop(1);
const series = await interleave(
  {
    "one context": perStep(BATCH, alone),
    "10 contexts": perStep(BATCH, await jobLoop(10)),
    "100 contexts": perStep(BATCH, await jobLoop(100)),
    "10 of 100": perStep(BATCH, await jobLoop(100, 10)),
  },
  { rounds: 31, warmup: 4 },
);

report({ work: "A mem2mem job that does nothing", unit: "ns", ours: series["one context"] });
report({
  work: "The same with 100 contexts",
  unit: "ns",
  ours: series["100 contexts"],
  peer: series["10 contexts"],
  target: { atMost: 1.1 },
});
report({
  work: "The same with 100 open and 10 in use",
  unit: "ns",
  ours: series["10 of 100"],
  peer: series["10 contexts"],
});
await reportAllocation("Allocation per mem2mem job", alone);
