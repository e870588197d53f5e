// The same comparison on a kernel device: every server reads the frames that we write to v4l2loopback. The rates are
// what an emulated CPU can keep up with. Run it inside the kernel test machine.

import { open } from "../../mod.ts";
import { loopback } from "../../tests/support/machine.ts";
import { compareEncoding, comparePassThrough, type Rig } from "./comparison.ts";
import { Contender, type Name, type Sample } from "./contenders.ts";
import { sceneAs, type Signal, SIZE, stamp } from "./scene.ts";

/** Writes the scene to the device until it is disposed of. */
async function produce(device: string, { fourcc, colorimetry }: Signal): Promise<Disposable> {
  const node = await open(device);
  const scene = sceneAs(fourcc);
  const output = node.output({ format: fourcc, colorimetry, ...SIZE });
  const write = (): Promise<unknown> => (fourcc === "MJPG" && stamp(scene), output.write(scene));
  await write();
  const timer = setInterval(write, fourcc === "MJPG" ? 125 : 400);
  return { [Symbol.dispose]: () => (clearInterval(timer), node.close()) };
}

/** The servers share one node, so those whose turn it is not are stopped. */
async function loopbackRig(signal: Signal, names: readonly Name[]): Promise<Rig> {
  const { fourcc } = signal;
  await using setup = new AsyncDisposableStack();
  const device = loopback({ exclusive: fourcc === "YUYV" });
  setup.use(await produce(device, signal));
  const servers = new Map<Name, Contender>();
  async function measure(name: Name, viewers: number, milliseconds: number): Promise<Sample> {
    const server = servers.get(name)!;
    server.signal("SIGCONT");
    return await server.watch(viewers, milliseconds).finally(() => server.signal("SIGSTOP"));
  }
  for (const name of names) {
    servers.set(name, setup.use(await Contender.start(name, { device, fourcc })));
    await measure(name, fourcc === "MJPG" ? 20 : 1, name === "ours" ? 1500 : 0);
  }
  const running = setup.move();
  return { measure, [Symbol.asyncDispose]: () => running.disposeAsync() };
}

await comparePassThrough(loopbackRig, [
  { viewers: 10, rounds: 3, milliseconds: 2000 },
  { viewers: 100, rounds: 3, milliseconds: 2000 },
]);
await compareEncoding(loopbackRig, "limited", { rounds: 3, milliseconds: 2000 });
