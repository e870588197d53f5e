import { shapeOf } from "../../common/size.ts";
import { type Command, defineCommand } from "../command.ts";
import { openDevice } from "../devices/camera.ts";
import { type Figures, Meter } from "../devices/meter.ts";
import { startWorkload } from "../devices/workload.ts";
import { CAPTURE_FLAGS, LIMIT_FLAGS, PROGRESS_FLAGS } from "../flags/common.ts";
import { text } from "../flags/values.ts";
import { abandonable } from "../signals.ts";
import { byteCount, plural, table } from "../terminal/layout.ts";
import { print, printJson } from "../terminal/print.ts";
import { Reporter } from "../terminal/reporter.ts";

export const command: Command = defineCommand({
  usage: "[device] [options]",
  description: "Runs a device for three seconds, and reports its rate, its steadiness and the CPU time of this "
    + "process. A camera's frames are taken and handed back. An output, encoder, scaler or JPEG decoder is fed one "
    + "made-up picture as fast as it will go.",
  examples: [
    "v4l2 bench -m MJPEG -r 1920x1080 -f 30 -t 10",
    "v4l2 bench virtual:encoder -r 1280x720",
    "v4l2 bench 'virtual:camera?paced=false&draw=false' --json",
  ],
  flags: {
    ...CAPTURE_FLAGS,
    "to-format": { value: text("format"), help: "What a mem2mem device is to give" },
    ...LIMIT_FLAGS,
    ...PROGRESS_FLAGS,
  },
  mostOperands: 1,
  async run({ flags, operands, signal }) {
    using reporter = new Reporter(flags);
    await using device = await abandonable(openDevice({ ...flags, device: operands[0] ?? flags.device }), signal);
    const meter = new Meter();
    const workload = await startWorkload(device, { ...flags, to: flags["to-format"] }, reporter, signal);
    const { frames = Infinity, duration = flags.frames ? Infinity : 3000 } = flags;
    reporter.follow(() => ({ text: plural(meter.frames, "frame"), data: { frames: meter.frames } }));
    let end: number | undefined;
    try {
      for await (const frame of workload.frames) {
        if (performance.now() >= (end ??= performance.now() + duration)) break;
        meter.count(frame);
        if (meter.frames >= frames || signal.aborted) break;
      }
    } catch (error) {
      if (meter.frames === 0 || error !== signal.reason) throw error;
    }
    const figures = meter.figures();
    reporter[Symbol.dispose]();

    const { role, formats, lost } = workload.summary();
    const { path, card } = device.info;
    if (flags.json) {
      const shapes = formats.map(({ fourcc, visible: { width, height } }) => ({ format: fourcc, width, height }));
      return printJson({ device: path, role, formats: shapes, ...figures, ...lost });
    }
    await print(table([
      ["Device", `${path} (${card})`],
      ["Work", `${role}, ${formats.map(shapeOf).join(" to ")}`],
      ...figureRows(figures),
      ["Lost", Object.entries(lost).map(([kind, count]) => `${count} ${kind}`).join(", ") || "not known"],
    ]));
  },
});

function figureRows({ frames, seconds, firstFrameMs, steady }: Figures): string[][] {
  const rows = [["Frames", `${frames} in ${seconds} s`], ["First frame", `after ${firstFrameMs} ms`]];
  if (steady === undefined) return rows;
  const { fps, bytesPerSecond, intervalMs: { median, p99, max }, cpuPercent, cpuPerFrameMs } = steady;
  return [
    ...rows,
    ["Rate", `${fps} fps, ${byteCount(bytesPerSecond)}/s`],
    ["Interval", `median ${median} ms, 99th percentile ${p99} ms, longest ${max} ms`],
    ["CPU", `${cpuPercent}% of one core, ${cpuPerFrameMs} ms a frame`],
  ];
}
