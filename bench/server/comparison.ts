import { type Comparison, report, type Series } from "../harness/figure.ts";
import { interleaveSamples } from "../harness/rounds.ts";
import { Contender, type Name, type Sample, titleOf } from "./contenders.ts";
import type { Signal } from "./scene.ts";

/** Servers that are running on a camera, and take turns. */
export interface Rig extends AsyncDisposable {
  measure(name: Name, viewers: number, milliseconds: number): Promise<Sample>;
}

/** How much to measure at one size of audience. */
export interface Trial {
  readonly viewers: number;
  readonly rounds: number;
  readonly milliseconds: number;
}

/** Starts servers on a camera that sends this format, and warms them up. */
export type RigMaker = (signal: Signal, names: readonly Name[]) => Promise<Rig>;

/** One quantity from a contender's samples. */
type Reader = (name: Name, read: (sample: Sample) => number) => Series;

async function run(rig: Rig, names: readonly Name[], { viewers, rounds, milliseconds }: Trial): Promise<Reader> {
  const turns = Object.fromEntries(names.map((name) => [name, () => rig.measure(name, viewers, milliseconds)]));
  const samples = await interleaveSamples(turns, { rounds });
  for (const [name, series] of Object.entries(samples)) {
    // The scene is far larger than any placeholder.
    if (series.some(({ size }) => size < 100)) throw new Error(`The server "${name}" showed no camera.`);
  }
  return (name, read) => ({ name: titleOf(name), samples: samples[name]!.map(read) });
}

/** The memory of this runtime's node:http server once it has answered some requests, once for each round. */
async function bareMemory(rounds: number): Promise<Series> {
  await using server = await Contender.start("bare node:http", { device: "", fourcc: "MJPG" });
  const samples: number[] = [];
  while (samples.length < rounds) {
    for (let count = 0; count < 10; count++) await (await fetch(`http://127.0.0.1:${server.port}/`)).bytes();
    samples.push(server.memory);
  }
  return { name: "bare node:http", samples };
}

/** 1080p MJPEG passed through to audiences of several sizes. A smaller one must come first, since memory stays. */
export async function comparePassThrough(makeRig: RigMaker, trials: readonly Trial[]): Promise<void> {
  const names = ["ours", "ustreamer", "plain writes"] as const;
  await using rig = await makeRig({ fourcc: "MJPG" }, names);
  for (const trial of trials) {
    const { viewers } = trial;
    const series = await run(rig, names, trial);
    const audience = `1080p MJPEG, ${viewers.toLocaleString("en")} viewer${viewers > 1 ? "s" : ""}`;
    const tell = (what: string, unit: string, key: keyof Sample, peer: Name | Series, atMost?: number): void => {
      const read = (sample: Sample): number => sample[key];
      const both = { ours: series("ours", read), peer: typeof peer === "string" ? series(peer, read) : peer };
      report({ work: `Server ${what}, ${audience}`, unit, ...both, target: atMost ? { atMost } : undefined });
    };
    const isCrowd = viewers === 10 || viewers === 100;
    tell("CPU per delivered frame", "µs", "cpu", "ustreamer", viewers === 1 ? 0.7 : isCrowd ? 0.9 : undefined);
    tell("CPU per delivered frame", "µs", "cpu", "plain writes", isCrowd ? 1.15 : undefined);
    tell("frame rate at each viewer", "frames/s", "fps", "ustreamer");
    tell("latency", "ms", "latency", "ustreamer");
    tell("memory", "MB", "memory", "ustreamer");
    if (viewers === 1) tell("memory", "MB", "memory", await bareMemory(trial.rounds), 1.5);
  }
}

/**
 * 1080p YUYV encoded at quality 80 for one viewer. From full range both servers make the same picture. Limited range is
 * more usual, and there we also stretch the levels as JPEG requires, which ustreamer does not.
 */
export async function compareEncoding(
  makeRig: RigMaker,
  range: "limited" | "full",
  trial: Omit<Trial, "viewers">,
  ours: readonly Name[] = ["ours"],
): Promise<void> {
  const names = [...ours, "ustreamer"] as const;
  await using rig = await makeRig({ fourcc: "YUYV", colorimetry: { range } }, names);
  const series = await run(rig, names, { ...trial, viewers: 1 });
  for (const name of ours) {
    const work = `1080p ${range}-range YUYV to JPEG at quality 80${name === "ours" ? "" : ", no system library"}`;
    const both = (read: (sample: Sample) => number): Pick<Comparison, "ours" | "peer"> => (
      { ours: series(name, read), peer: series("ustreamer", read) }
    );
    const target = { atLeast: name === "ours" ? 1.5 : 0.5 };
    report({ work: `Server, ${work}`, unit: "frames/CPU-s", target, ...both(({ cpu }) => 1e6 / cpu) });
    report({ work: `Server picture size, ${work}`, unit: "kB", ...both(({ size }) => size) });
  }
}
