import { spawn } from "node:child_process";
import { addAbortListener, once } from "node:events";
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createServer, type Server } from "node:net";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import process from "node:process";
import { clearTimeout, setTimeout } from "node:timers";
import { setTimeout as sleep } from "node:timers/promises";
import { cacheDirectory, lock } from "../cache.ts";
import { projectRoot } from "../run.ts";
import { initramfs } from "./initramfs.ts";
import { kernelDirectory } from "./kernel.ts";

/** How to run a command in the kernel test machine. */
export interface MachineOptions {
  /** Seconds from boot until the machine is stopped. Waiting for a turn does not count. */
  timeout?: number;
  /** Starts that time afresh whenever the command writes to its standard output. */
  outputRenewsTimeout?: boolean;
  /** Uses KVM in place of emulation. */
  kvm?: boolean;
  /** The number of processors. With more than one, QEMU 7.2 now and then crashes a guest that patches its code. */
  cpus?: number;
  /** The host directory that the guest can write to, as `$RESULTS`. */
  results?: string;
  /** Variables to set in the guest, which inherits none. */
  env?: Record<string, string>;
  /** Modules that Deno will load. It transpiles them and their imports on the host, which is far quicker. */
  transpile?: string[];
  /** Takes the command's standard output. The default is this process's own. */
  stdout?: (chunk: Uint8Array) => void;
  /** Takes the command's standard error, and the machine's complaints. */
  stderr?: (chunk: Uint8Array) => void;
  /** Stops the machine. */
  signal?: AbortSignal;
}

/** The exit code after the time limit, as with `timeout`. */
const TIMED_OUT = 124;
/** The exit code when the machine ended before the command did. */
export const MACHINE_FAILED = 125;

/** How many machines may run on one host. Others wait. */
export const MACHINES_AT_ONCE = 2;

/** Everything that QEMU can emulate, but for what makes each memory access or copy slow. */
const EMULATED_CPU = "max,la57=off,pku=off,smap=off,erms=off";
/** Fixed addresses let QEMU reuse the code that it translated for an earlier process. */
const KERNEL_PARAMETERS = "console=ttyS0 quiet panic=-1 oops=panic maxcpus=1 mitigations=off norandmaps nokaslr "
  + "init_on_alloc=0 no_timer_check";

/** Runs `command` as root on Linux 6.12, in the current directory, and returns its exit code. */
export async function runInMachine(command: string[], options: MachineOptions = {}): Promise<number> {
  const { timeout = 300, stdout = (chunk) => process.stdout.write(chunk) } = options;
  const { stderr = (chunk) => process.stderr.write(chunk) } = options;
  const complain = (text: string) => stderr(new TextEncoder().encode(`machine: ${text}\n`));
  const kernel = kernelDirectory();
  const initrd = initramfs(kernel);

  using cleanup = new DisposableStack();
  const slot = await takeSlot(cleanup, complain, options.signal);
  const runtimeCaches = join(cacheDirectory, `runtimes-${slot}`);
  if (options.transpile?.length) await transpile(options.transpile, join(runtimeCaches, "deno"));
  const job = cleanup.adopt(mkdtempSync(join(tmpdir(), "v4l2-machine-")), (path) => rmSync(path, { recursive: true }));
  writeFileSync(join(job, "command"), guestScript(command, options.env));
  const limit = new AbortController();
  const timer = cleanup.adopt(setTimeout(() => limit.abort(), timeout * 1000), clearTimeout);
  const takeOutput = (chunk: Uint8Array) => {
    if (options.outputRenewsTimeout) timer.refresh();
    stdout(chunk);
  };
  const outputs = [await listen(join(job, "1"), takeOutput), await listen(join(job, "2"), stderr)];

  // setpriv ends QEMU if this process is killed.
  const qemu = spawn("setpriv", [
    ...["--pdeathsig", "KILL", "qemu-system-x86_64", "-nodefaults", "-no-reboot", "-display", "none", "-nic", "none"],
    ...(options.kvm ? ["-accel", "kvm", "-cpu", "host"] : ["-accel", "tcg,thread=multi", "-cpu", EMULATED_CPU]),
    ...["-smp", String(options.cpus ?? 1), "-m", "3072", "-serial", `file:${join(job, "console")}`],
    ...["-kernel", join(kernel, "vmlinuz"), "-initrd", initrd],
    ...["-append", KERNEL_PARAMETERS],
    ...share("host", "/", ",readonly=on"),
    ...share("job", job),
    ...share("results", resolve(options.results ?? join(projectRoot, ".cache/results"))),
    ...share("runtimes", runtimeCaches),
    ...["-device", "virtio-serial-pci"],
    ...[1, 2].flatMap((port) => [
      ...["-chardev", `socket,id=port${port},path=${job}/${port}`],
      ...["-device", `virtserialport,chardev=port${port},nr=${port}`],
    ]),
  ], { stdio: ["ignore", "ignore", "pipe"] });
  qemu.stderr.on("data", stderr);

  const stop = () => qemu.kill("SIGKILL");
  for (const signal of [limit.signal, options.signal]) if (signal) cleanup.use(addAbortListener(signal, stop));
  await once(qemu, "close");
  await Promise.all(outputs.map((server) => new Promise((done) => server.close(done))));

  const status = readIfPresent(join(job, "status"));
  if (status) return Number(status);
  options.signal?.throwIfAborted();
  complain(limit.signal.aborted ? `stopped at the limit of ${timeout} s` : "the machine ended before the command did");
  const log = readIfPresent(join(job, "console"));
  if (log) complain(`the end of its console:\n${log.slice(-6000)}`);
  return limit.signal.aborted ? TIMED_OUT : MACHINE_FAILED;
}

async function takeSlot(cleanup: DisposableStack, complain: (text: string) => void, signal?: AbortSignal) {
  const free = () => {
    for (let slot = 0; slot < MACHINES_AT_ONCE; slot++) {
      if (cleanup.use(lock(`machine-${slot}`, { wait: false }))) return slot;
    }
    return undefined;
  };
  let slot = free();
  if (slot === undefined) complain(`waiting, because ${MACHINES_AT_ONCE} machines are running`);
  while (slot === undefined) {
    await sleep(500, undefined, { signal });
    slot = free();
  }
  return slot;
}

/** A module that fails here fails again in the guest, where that is reported. */
async function transpile(modules: string[], DENO_DIR: string): Promise<void> {
  const deno = join(projectRoot, "node_modules/.bin/deno");
  await once(
    spawn(deno, ["cache", "--no-check", ...modules], { env: { ...process.env, DENO_DIR }, stdio: "ignore" }),
    "close",
  );
}

function guestScript(command: string[], env: Record<string, string> = {}): string {
  const quote = (word: string) => `'${word.replaceAll("'", `'\\''`)}'`;
  const variables = Object.entries({
    PATH: `${join(projectRoot, "node_modules/.bin")}:${process.env.PATH}:/usr/sbin:/sbin`,
    HOME: process.env.HOME ?? "/root",
    LANG: "C.UTF-8",
    RESULTS: "/run/results",
    VB2_V4L2_MACHINE: "1",
    VB2_V4L2_CACHE: cacheDirectory,
    DENO_DIR: "/run/runtimes/deno",
    DENO_NO_UPDATE_CHECK: "1",
    BUN_RUNTIME_TRANSPILER_CACHE_PATH: "/run/runtimes/bun",
    ...env,
  }).map(([name, value]) => `${name}=${value}`);
  return `cd ${quote(process.cwd())} && exec /usr/bin/env -i ${[...variables, ...command].map(quote).join(" ")}\n`;
}

function share(tag: string, path: string, extra = ""): string[] {
  mkdirSync(path, { recursive: true });
  const escaped = path.replaceAll(",", ",,");
  return ["-virtfs", `local,mount_tag=${tag},path=${escaped},security_model=none,multidevs=remap${extra}`];
}

async function listen(path: string, take: (chunk: Uint8Array) => void): Promise<Server> {
  const server = createServer((socket) => socket.on("data", take));
  await once(server.listen(path), "listening");
  return server;
}

function readIfPresent(path: string): string {
  return existsSync(path) ? readFileSync(path, "utf8") : "";
}
