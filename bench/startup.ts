// From starting a process to its first frame. The virtual camera is unpaced. v4l2-ctl marks a frame on standard error.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { onKernel, scriptCommand, vividCapture } from "../tests/support/machine.ts";
import { report } from "./harness/figure.ts";
import { type Contender, interleave } from "./harness/rounds.ts";

function untilFirstOutput([program = "", ...args]: string[]): Contender {
  return async () => {
    const start = performance.now();
    const child = spawn(program, args, { stdio: ["ignore", "ignore", "pipe"] });
    const closed = once(child, "close");
    const [output] = await once(child.stderr, "data");
    const elapsed = performance.now() - start;
    if ((await closed)[0] !== 0 || !String(output).startsWith("<")) throw new Error(`${program} failed: ${output}`);
    return elapsed;
  };
}

const script = (name: string, ...args: string[]): Contender =>
  untilFirstOutput(scriptCommand(new URL(name, import.meta.url), ...args));
const camera = onKernel ? vividCapture() : "virtual:camera?paced=false";
const peers: Record<string, Contender> = { "the bare runtime": script("peers/bare_runtime.ts") };
if (onKernel) peers["v4l2-ctl"] = untilFirstOutput(["v4l2-ctl", "-d", camera, "--stream-mmap", "--stream-count=1"]);

const { ours, ...others } = await interleave(
  { ours: script("peers/first_frame.ts", camera), ...peers },
  { rounds: 9, warmup: 2 },
);
const work = `Process start to first frame, ${onKernel ? "vivid" : "virtual camera"}`;
for (const peer of Object.values<typeof ours>(others)) report({ work, unit: "ms", ours, peer });
