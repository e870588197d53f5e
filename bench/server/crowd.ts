// 200 viewers on loopback, 50 of them stalled, against a server in a process of its own.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect, type Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { scriptCommand } from "../../tests/support/machine.ts";

const LIVELY = 150;
const STALLED = 50;

/** How a crowd fared. */
export interface Outcome {
  /** The viewers that were still connected at the end. */
  readonly remaining: number;
  readonly captured: number;
  /** The frames that the worst served of the lively viewers got. */
  readonly fewest: number;
  readonly missedByEachStalled: number;
  /** The server's least memory in the second and in the last third of the time. */
  readonly megabytes: { readonly early: number; readonly late: number };
}

interface Status {
  readonly viewers: number;
  readonly totals: Readonly<Record<"captured" | "missed" | "sent" | "sentBytes", number>>;
}

function megabytesOf(pid: number): number {
  return Number(/RssAnon:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1]) / 1024;
}

function rawViewer(port: number, route: string, stalled: boolean): { socket: Socket; bytes: number } {
  const socket = connect(port, "127.0.0.1");
  if (stalled) socket.pause();
  socket.on("error", () => {}).write(`GET ${route} HTTP/1.1\r\nHost: localhost\r\n\r\n`);
  const viewer = { socket, bytes: 0 };
  if (!stalled) socket.on("data", ({ length }) => viewer.bytes += length);
  return viewer;
}

/** Runs the crowd for some seconds against `serve` (host 0) or a mounted handler (host 1). */
export async function endure(host: number, route: string, seconds: number): Promise<Outcome> {
  using cleanup = new DisposableStack();
  const script = new URL("../../tests/server/loaded_server.ts", import.meta.url);
  const [program = "", ...args] = scriptCommand(script, `${host}`, route, `${seconds + 120}`);
  const child = cleanup.adopt(
    spawn(program, args, { stdio: ["ignore", "pipe", "inherit"] }),
    (child) => void child.kill(),
  );
  const port = Number(/\d{4,}/.exec(`${await once(child.stdout, "data")}`));
  const status = async (): Promise<Status> => (await (await fetch(`http://127.0.0.1:${port}/status`)).json()).result;
  const viewers = Array.from({ length: LIVELY + STALLED }, (_, at) => rawViewer(port, route, at >= LIVELY));
  const lively = viewers.slice(0, LIVELY);
  cleanup.defer(() => viewers.forEach(({ socket }) => socket.destroy()));
  // The server ends by itself, and then `status` fails.
  while ((await status()).viewers < viewers.length || lively.some(({ bytes }) => bytes < 10_000)) await sleep(50);

  const before = (await status()).totals;
  for (const viewer of viewers) viewer.bytes = 0;
  const memory: number[] = [];
  while (memory.length < seconds) memory.push(await sleep(1000).then(() => megabytesOf(child.pid!)));
  const { totals, viewers: remaining } = await status();

  // The garbage collector makes a saw of the curve, so its troughs are compared. The first third is warm-up.
  const trough = (third: number): number => Math.min(...memory.slice(third * seconds / 3, (third + 1) * seconds / 3));
  return {
    remaining,
    captured: totals.captured - before.captured,
    fewest: Math.min(...lively.map(({ bytes }) => bytes)) / (totals.sentBytes / totals.sent),
    missedByEachStalled: (totals.missed - before.missed) / STALLED,
    megabytes: { early: trough(1), late: trough(2) },
  };
}
