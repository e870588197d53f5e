// The longest pause of the event loop while a slow webcam is used, against the delay that the webcam adds. The calls
// have run before, so that the pause is not the runtime's compiling.

import { type Device, open } from "../mod.ts";
import { report } from "./harness/figure.ts";

const ROUNDS = 3;
const TINY = { format: "MJPG", width: 160, height: 120, fps: 5 };

interface Webcam extends Record<"replug" | "reset" | "unplug", () => Promise<void>> {
  readonly path: string;
  set(knobs: object): Promise<void>;
  count(): Promise<number>;
}

// By URL, since the tests' webcam has no annotations for the type checker to follow.
const webcam: Webcam = await (await import(new URL("../tests/support/webcam.ts", import.meta.url).href)).plugWebcam();

async function longestPause(work: () => Promise<unknown>): Promise<number> {
  let [last, longest] = [performance.now(), 0];
  const note = (): void => {
    const now = performance.now();
    [last, longest] = [now, Math.max(longest, now - last)];
  };
  const timer = setInterval(note, 5);
  await work();
  clearInterval(timer);
  note();
  return longest;
}

/** `delay` gives the milliseconds that the webcam added to one round. */
async function measure(
  work: string,
  knobs: object,
  call: (camera: Device) => Promise<unknown>,
  delay: () => number | Promise<number>,
): Promise<void> {
  const pauses: number[] = [];
  const delays: number[] = [];
  for (let round = -1; round < ROUNDS; round++) {
    // uvcvideo asks for a control's limits only once after each plugging.
    await webcam.replug();
    await webcam.reset();
    if (round >= 0) await webcam.set(knobs);
    const pause = await longestPause(async () => {
      await using camera = await open(webcam.path);
      await call(camera);
    });
    if (round < 0) continue;
    pauses.push(pause);
    delays.push(await delay());
  }
  report({
    work: `Longest pause of the event loop, ${work}`,
    unit: "ms",
    ours: { name: "ours", samples: pauses },
    peer: { name: "the webcam's delay", samples: delays },
    target: { atMost: 0.05 },
  });
}

await measure("a 2 s start", { commitMs: 2000 }, (camera) => camera.snapshot(TINY), () => 2000);
await measure(
  "listing 20 ms controls",
  { controlMs: 20 },
  (camera) => camera.controls.listAsync(),
  async () => 20 * await webcam.count(),
);
await measure(
  "a control that hangs",
  { fail: { "zoom_absolute SET_CUR": "hang" } },
  (camera) => camera.controls.setAsync("zoom_absolute", 200).catch(() => {}),
  () => 5000,
);
await webcam.unplug();
