// From a descriptor turning ready to JavaScript running. A timerfd stands in for the camera, since it alone says to the
// nanosecond when it turned ready; the wait is the one that a capture stream makes.

import { DeviceFile } from "../device/device_file.ts";
import { deadlineAfter, Readiness } from "../device/readiness.ts";
import { readEventfd } from "../ffi/eventfd_reader.ts";
import { POLLIN } from "../ffi/handle.ts";
import { KernelHandle } from "../ffi/kernel_handle.ts";
import { median, report } from "./harness/figure.ts";
import { type Contender, interleave } from "./harness/rounds.ts";
import { c } from "./peers/loops.ts";

/** Long enough for the processor to go idle, as it does between frames. */
const FRAME_GAP_MICROSECONDS = 2000;

const timer = c.create_timer();
const readiness = new Readiness(new DeviceFile(new KernelHandle(timer, "timer")));

async function awaitTimer(): Promise<number> {
  await readiness.wait(POLLIN, deadlineAfter(5000));
  const late = c.nanoseconds_late();
  readiness.progress();
  return late;
}

/** The floor for any event-loop wait: the runtime reads a timer itself, which it cannot do with a video node. */
const plainTimer = c.create_timer();
let onPlainTimer = (_late: number): void => {};
const plainReader = readEventfd(plainTimer, () => onPlainTimer(c.nanoseconds_late()));

function readPlainTimer(): Promise<number> {
  plainReader?.listen();
  return new Promise((resolve) => onPlainTimer = resolve);
}

function medianLatency(timer: number, wait: () => number | Promise<number>): Contender {
  return async () => {
    const samples: number[] = [];
    while (samples.length < 40) {
      c.arm_timer(timer, FRAME_GAP_MICROSECONDS);
      samples.push(await wait() / 1000);
    }
    return median(samples);
  };
}

const { ours, poll, floor } = await interleave(
  {
    ours: medianLatency(timer, awaitTimer),
    poll: medianLatency(timer, () => c.poll_timer(timer)),
    floor: medianLatency(plainTimer, readPlainTimer),
  },
  { rounds: 61, warmup: 15 },
);
plainReader?.rest();

const shared = { work: "Ready to JavaScript running", unit: "µs", ours };
report({ ...shared, peer: { ...poll, name: "blocking poll in C" }, target: { atMost: 1.25 } });
report({ ...shared, peer: { ...floor, name: "the runtime's own read" } });
