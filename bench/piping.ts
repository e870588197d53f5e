// CPU per frame to write 1080p YUYV into a pipe: from a virtual camera over the bridge, and from vivid in the machine.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, mkdtempSync, openSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import process from "node:process";
import { readLong, Struct } from "../ffi/abi/struct.ts";
import { libc } from "../ffi/libc.ts";
import { pointerTo } from "../ffi/runtime.ts";
import { onKernel, scriptCommand, vividCapture } from "../tests/support/machine.ts";
import { startBridge } from "../tools/bridge/bridge.ts";
import { run } from "../tools/run.ts";
import { report } from "./harness/figure.ts";
import { type Contender, interleave } from "./harness/rounds.ts";

const FRAME_SIZE = 1920 * 1080 * 2;
const [WARMUP, FRAMES] = onKernel ? [40, 30] : [120, 90];

using bridge = onKernel ? undefined : await startBridge(["virtual:camera?draw=false"]);
const device = bridge?.paths[0] ?? vividCapture();
const folder = mkdtempSync(`${tmpdir()}/piping-`);

/** What all the threads of a process have used, in µs. */
function cpuTime(pid: number): number {
  const { bytes, view } = new Struct(16);
  libc().clock_gettime(~pid << 3 | 2, pointerTo(bytes));
  return readLong(view, 0) * 1e6 + readLong(view, 8) / 1000;
}

function cpuPerFrame(command: string[]): Contender {
  return async () => {
    // A new pipe each time, since a writer may change its size.
    const fifo = `${folder}/fifo`;
    run("mkfifo", [fifo]);
    const held = openSync(fifo, "r+");
    const env = { ...process.env, ...bridge?.env };
    const writer = spawn("sh", ["-c", `exec "$@" > ${fifo}`, "sh", ...command], { env, stdio: "ignore" });
    const ended = once(writer, "close");
    const consume = async (frames: number): Promise<number> => {
      const operands = [`if=${fifo}`, "of=/dev/null", `bs=${FRAME_SIZE}`, `count=${frames}`, "iflag=fullblock"];
      const reader = spawn("dd", operands, { stdio: "ignore" });
      if (await Promise.race([once(reader, "close"), ended.then(() => "ended")]) !== "ended") {
        return cpuTime(writer.pid!);
      }
      reader.kill();
      throw new Error(`${command.join(" ")} ended early`);
    };
    const before = await consume(WARMUP);
    const used = await consume(FRAMES) - before;
    writer.kill("SIGKILL");
    await ended;
    closeSync(held);
    rmSync(fifo);
    return used / FRAMES;
  };
}

const format = "--set-fmt-video=width=1920,height=1080,pixelformat=YUYV";
const series = await interleave(
  {
    "ours": cpuPerFrame(scriptCommand(new URL("peers/pipe_out.ts", import.meta.url), device)),
    "v4l2-ctl": cpuPerFrame(["v4l2-ctl", "-d", device, format, "--set-parm=30", "--stream-mmap", "--stream-to=-"]),
  },
  { rounds: onKernel ? 3 : 5 },
);
rmSync(folder, { recursive: true });

const work = "CPU per frame, 1080p YUYV into a pipe";
report({ work, unit: "µs", ours: series.ours, peer: series["v4l2-ctl"], target: { atMost: 1.2 } });
