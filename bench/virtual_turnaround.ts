// Buffer turnaround on the unpaced virtual camera with drawing off: the cost of the library and vb2 alone.

import { type CaptureStream, type Device, type Frame, open, type QueueOptions } from "../mod.ts";
import { reportAllocation } from "./harness/allocation.ts";
import { report } from "./harness/figure.ts";
import { type Contender, interleave, perStep } from "./harness/rounds.ts";
import { startFull, turnAround } from "./harness/turnaround.ts";

const BATCH = 2000;
const VGA = { format: "YUYV", width: 640, height: 480 };
let cameras = 0;

/** Each query names a node of its own, and the rate is ignored when unpaced. */
function newCamera(): Promise<Device> {
  return open(`virtual:camera?paced=false&draw=false&fps=${++cameras}`);
}

async function queueLoop(options: QueueOptions): Promise<Contender> {
  const queue = startFull((await newCamera()).queue("capture", options));
  return perStep(BATCH, (count) => turnAround(queue, count));
}

async function stream(revoke: boolean): Promise<CaptureStream> {
  return (await newCamera()).capture({ ...VGA, revoke });
}

const plain = startFull((await newCamera()).queue("capture", VGA));
const [reused, revoked, iterated] = [await stream(false), await stream(true), await stream(false)];
const usual = (await newCamera()).capture({ ...VGA, width: 1280, height: 720 });

function readFrames(source: CaptureStream, count: number): void {
  for (let step = 0; step < count; step++) (source.tryRead() as Frame).release();
}

function readBytes(source: CaptureStream, count: number): void {
  for (let step = 0; step < count; step++) {
    const frame = source.tryRead() as Frame;
    if (frame.data.length === 0) throw new Error("An empty frame");
    frame.release();
  }
}

const series = await interleave(
  {
    "queue": perStep(BATCH, (count) => turnAround(plain, count)),
    "frame": perStep(BATCH, (count) => readFrames(reused, count)),
    "frame with data": perStep(BATCH, (count) => readBytes(reused, count)),
    "revoked frame": perStep(BATCH, (count) => readFrames(revoked, count)),
    "revoked frame with data": perStep(200, (count) => readBytes(revoked, count)),
    "for await": perStep(BATCH, async (count) => {
      for await (const _ of iterated) if (--count === 0) break;
    }),
    "first program": perStep(200, async (count) => {
      for await (const frame of usual) if (frame.data.length === 0 || --count === 0) break;
    }),
    "8K": await queueLoop({ ...VGA, width: 7680, height: 4320 }),
    "VGA, 4 buffers": await queueLoop(VGA),
    "32 buffers": await queueLoop({ ...VGA, buffers: 32 }),
  },
  { rounds: 21, warmup: 4 },
);

type Name = keyof typeof series;

function compare(work: string, ours: Name, peer: Name, atMost?: number): void {
  report({ work, unit: "ns", ours: series[ours], peer: series[peer], target: atMost ? { atMost } : undefined });
}

report({ work: "DQBUF + QBUF on the virtual camera", unit: "ns", ours: series.queue });
await reportAllocation("Allocation per turnaround on the virtual camera", (count) => turnAround(plain, count));
compare("tryRead + release, revoke: false", "frame", "queue", 1.5);
compare("The same, reading frame.data", "frame with data", "queue");
compare("tryRead + release, revoke: true", "revoked frame", "queue");
compare("The same, reading frame.data of 600 kB", "revoked frame with data", "queue");
compare("for await, revoke: false", "for await", "queue");
compare("for await, reading 720p frame.data", "first program", "queue");
compare("Turnaround at 8K", "8K", "VGA, 4 buffers", 1.1);
compare("Turnaround with 32 buffers", "32 buffers", "VGA, 4 buffers", 1.1);
