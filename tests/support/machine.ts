// What a test needs to know about where it runs. Nodes are found afresh on each call, since reloading renumbers them.
import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import process from "node:process";

const NODES = "/sys/class/video4linux";

/** True inside the kernel test machine. */
export const onKernel = process.env.VB2_V4L2_MACHINE === "1";

/** The runtime of this process. */
export const runtime = "Deno" in globalThis ? "deno" : "bun";

/** What starts this runtime. A build for another platform is started through a wrapper. */
export const runtimePath = process.env.VB2_V4L2_RUNTIME ?? process.execPath;

/** True when this process runs under qemu-user. */
export const emulated = process.env.VB2_V4L2_TARGET?.startsWith("arm64") ?? false;

/** False on a build for another processor or C library, which cannot load the system's libyuv and libturbojpeg. */
export const hasImageLibraries = !emulated && !process.env.VB2_V4L2_TARGET?.startsWith("musl");

/** The words that run a script in a child of this runtime: `const [program, ...args] = scriptCommand(path, "x")`. */
export function scriptCommand(script: string | URL, ...args: string[]): string[] {
  const path = script instanceof URL ? decodeURIComponent(script.pathname) : script;
  return [runtimePath, ...(runtime === "deno" ? ["run", "-A", "--no-check"] : []), path, ...args];
}

/** The path of the node with this name in sysfs. Throws when there is none. */
export function nodeNamed(name: string): string {
  requireMachine();
  const names = readdirSync(NODES).map((node) => [node, readFileSync(`${NODES}/${node}/name`, "utf8").trim()]);
  const found = names.find((entry) => entry[1] === name);
  if (!found) throw new Error(`No node is named "${name}" among: ${names.map((entry) => entry[1]).join(", ")}`);
  return `/dev/${found[0]}`;
}

const vivid = (role: string) => ({ multiplanar = false } = {}) => nodeNamed(`vivid-00${Number(multiplanar)}-${role}`);

export const vividCapture = vivid("vid-cap");
export const vividOutput = vivid("vid-out");
export const vividMetadata = vivid("meta-cap");
export const vividMetadataOutput = vivid("meta-out");
export const vim2m = () => nodeNamed("vim2m");
export const vicodecEncoder = () => nodeNamed("stateful-encoder");
export const vicodecDecoder = () => nodeNamed("stateful-decoder");
export const vicodecStatelessDecoder = () => nodeNamed("stateless-decoder");
/** A node of vimc by entity name, such as "Raw Capture 0", "Sensor A", "Debayer A" or "Scaler". */
export const vimc = (entity = "RGB/YUV Capture") => nodeNamed(entity);
export const loopback = ({ exclusive = false } = {}) => nodeNamed(exclusive ? "exclusive-loopback" : "loopback");

/** The media controller of a node: `mediaNode(vimc())`. */
export function mediaNode(node: string): string {
  const directory = `${NODES}/${node.slice("/dev/".length)}`;
  const parent = `${directory}/device`;
  const names = existsSync(parent) ? readdirSync(parent).filter((name) => /^media\d+$/.test(name)) : [];
  // The instances of vivid share one parent, and each registers its controller in turn.
  const instance = /^vivid-(\d+)/.exec(readFileSync(`${directory}/name`, "utf8"))?.[1] ?? 0;
  const name = names.sort((a, b) => Number(a.slice(5)) - Number(b.slice(5)))[Number(instance)];
  if (!name) throw new Error(`${node} has no media controller`);
  return `/dev/${name}`;
}

/**
 * Unloads a driver and loads it again, for a fresh state or after vivid's `disconnect`. Its nodes must be closed and
 * its buffers unmapped. `parameters`, such as "multiplanar=1", add to or override the machine's usual ones.
 */
export function reloadModule(name: string, parameters = ""): void {
  requireMachine();
  execFileSync("/run/machine/modules.sh", ["reload", name, parameters], { stdio: "pipe" });
}

/** Loads vhci-hcd and uvcvideo, which the machine starts without. */
export function loadUsbModules(): void {
  requireMachine();
  if (existsSync("/sys/module/vhci_hcd") && existsSync("/sys/module/uvcvideo")) return;
  execFileSync("/run/machine/modules.sh", ["load", "vhci_hcd", "uvcvideo"], { stdio: "pipe" });
}

function requireMachine() {
  if (!onKernel) throw new Error("This needs the kernel test machine: npm run machine -- <command>");
}
