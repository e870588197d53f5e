// Our videobuf2 beside the kernel's own, in the same guest. No driver on the kernel's is unpaced, so each round lets
// all the buffers fill and then times taking them and giving them back.

import { setTimeout as sleep } from "node:timers/promises";
import { open } from "../mod.ts";
import { vividCapture } from "../tests/support/machine.ts";
import { descriptors } from "../tests/support/resources.ts";
import { report } from "./harness/figure.ts";
import { interleave, perStep } from "./harness/rounds.ts";
import { startFull, turnAround } from "./harness/turnaround.ts";
import { c, succeed } from "./peers/loops.ts";

const SMALL = { format: "GREY", width: 320, height: 180, buffers: 32 };

using vivid = await open(vividCapture());
using virtual = await open("virtual:camera?paced=false&draw=false");
const theirs = startFull(vivid.queue("capture", { ...SMALL, fps: 60 }));
const ours = startFull(virtual.queue("capture", SMALL));
const [descriptor] = [...descriptors()].find(([, path]) => path === vividCapture()) as [number, string];

async function kernelRound(): Promise<number> {
  await sleep(2000 * theirs.count / (theirs.format.fps ?? 30));
  const nanoseconds = c.capture_turnaround(descriptor, theirs.count);
  succeed(Math.min(nanoseconds, 0));
  return nanoseconds;
}

turnAround(ours, 200_000);
const series = await interleave(
  { ours: perStep(500, (count) => turnAround(ours, count)), "the kernel's on vivid, from C": kernelRound },
  { rounds: 9, warmup: 1 },
);
report({
  work: "DQBUF + QBUF on our videobuf2",
  unit: "ns",
  ours: series.ours,
  peer: series["the kernel's on vivid, from C"],
});
