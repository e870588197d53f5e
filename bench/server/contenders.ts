import { type ChildProcess, execFile, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { type AddressInfo, connect, createServer } from "node:net";
import { tmpdir } from "node:os";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { scriptCommand } from "../../tests/support/machine.ts";
import { buildPeer } from "../harness/peers.ts";
import { type Fourcc, SIZE } from "./scene.ts";

export type Name = "ours" | "ours with no system library" | "ustreamer" | "plain writes" | "bare node:http";

/** A contender's name in a figure. */
export function titleOf(name: Name): string {
  return name === "ustreamer" ? `ustreamer ${execFileSync(name, ["--version"], { encoding: "utf8" }).trim()}` : name;
}

/** What the viewers saw in one stretch. */
export interface Sample {
  /** Microseconds of the server's CPU time, on all its threads, for each picture that a viewer received whole. */
  readonly cpu: number;
  /** Pictures per second and viewer. */
  readonly fps: number;
  /** Median milliseconds from the camera to the last byte at a viewer. */
  readonly latency: number;
  /** The server's resident megabytes. */
  readonly memory: number;
  /** Kilobytes in a picture. */
  readonly size: number;
}

/** A server's camera. */
export interface Wiring {
  readonly device: string;
  readonly fourcc: Fourcc | "H264";
  readonly env?: Readonly<Record<string, string>>;
}

function commandOf(name: Name, { device, fourcc }: Wiring, port: string): string[] {
  if (name === "bare node:http") return scriptCommand(new URL("./bare_server.ts", import.meta.url), port);
  if (name.startsWith("ours")) return scriptCommand(new URL("./our_server.ts", import.meta.url), device, port, fourcc);
  if (name === "plain writes") return [buildPeer(new URL("./plain_writes.c", import.meta.url)), device, port];
  const encoding = fourcc === "MJPG" ? "-m MJPEG -c HW" : "-m YUYV -c CPU -q 80";
  const flags = `-d ${device} -p ${port} -r ${SIZE.width}x${SIZE.height} ${encoding} -b 4 -n --device-timeout 60`;
  return ["sh", "-c", `ulimit -n "$(ulimit -Hn)"; exec ustreamer ${flags} --tcp-nodelay 2>/dev/null`];
}

/** An environment in which libyuv and libturbojpeg cannot be loaded on any thread, because empty files come first. */
function withoutSystemLibraries(): Record<string, string> {
  const folder = mkdtempSync(`${tmpdir()}/no-libraries-`);
  process.once("exit", () => rmSync(folder, { recursive: true }));
  for (const name of ["libyuv.so.0", "libturbojpeg.so.0"]) writeFileSync(`${folder}/${name}`, "");
  return { LD_LIBRARY_PATH: folder };
}

async function freePort(): Promise<number> {
  const probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address() as AddressInfo;
  await new Promise((resolve) => probe.close(resolve));
  return port;
}

function isListening(port: number): Promise<boolean> {
  const probe = connect(port, "127.0.0.1");
  return once(probe, "connect").then(() => true, () => false).finally(() => probe.destroy());
}

/** A server in a process of its own. */
export class Contender implements AsyncDisposable {
  readonly child: ChildProcess;
  readonly port: number;
  readonly #exited: Promise<unknown>;
  readonly #kill = (): void => this.signal("SIGKILL");

  private constructor(child: ChildProcess, port: number) {
    this.child = child;
    this.port = port;
    this.#exited = once(child, "exit");
    process.on("exit", this.#kill);
  }

  static async start(name: Name, wiring: Wiring): Promise<Contender> {
    const port = await freePort();
    const [program = "", ...args] = commandOf(name, wiring, String(port));
    const child = spawn(program, args, {
      env: { ...process.env, ...wiring.env, ...name === "ours with no system library" && withoutSystemLibraries() },
      stdio: ["ignore", "ignore", "inherit"],
    });
    const contender = new Contender(child, port);
    for (let attempts = 0; !await isListening(port); attempts++) {
      if (child.exitCode !== null || attempts > 1000) throw new Error(`The server "${name}" did not start.`);
      await sleep(50);
    }
    return contender;
  }

  /** Not through `child.kill`, after which Deno takes the child for ended, whatever the signal. */
  signal(name: "SIGCONT" | "SIGKILL" | "SIGSTOP"): void {
    if (this.child.exitCode === null && this.child.signalCode === null) process.kill(this.child.pid as number, name);
  }

  /** Resident megabytes, counted as `watch` counts them. */
  get memory(): number {
    return Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${this.child.pid}/status`, "utf8"))?.[1]) * 1024 / 1e6;
  }

  /** Connects viewers, lets them settle, and measures for a while. */
  async watch(viewers: number, milliseconds: number): Promise<Sample> {
    const args = [this.port, this.child.pid, viewers, milliseconds].map(String);
    return JSON.parse((await promisify(execFile)(buildPeer(new URL("./viewers.c", import.meta.url)), args)).stdout);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    process.off("exit", this.#kill);
    this.#kill();
    await this.#exited;
  }
}
