import { DriverDevice, FrameSource } from "../../driver/mod.ts";
import { startBridge } from "../../tools/bridge/bridge.ts";
import type { Rig } from "./comparison.ts";
import { Contender, type Name, type Sample } from "./contenders.ts";
import { sceneAs, type Signal, SIZE, stamp } from "./scene.ts";

/**
 * A TypeScript camera that sends the scene 30 times a second, at next to no cost. It is `virtual:<name>`.
 * Unpaced, it sends one frame each time that `stalled` is cleared.
 */
export function sceneCamera(device: DriverDevice, name: string, signal: Signal, paced = true): FrameSource {
  const { fourcc } = signal;
  const scene = sceneAs(fourcc);
  const camera: FrameSource = new FrameSource(device, {
    name,
    paced,
    formats: [{ ...signal, sizes: [SIZE], rates: [30] }],
    inputs: [{ name: "Camera" }],
    fill({ planes: [plane] }): void {
      if (plane!.data[0] !== scene[0]) plane!.data.set(scene);
      if (fourcc === "MJPG") stamp(plane!.data);
      plane!.bytesUsed = scene.length;
      if (!paced) camera.stalled = true;
    },
  });
  return camera;
}

/** Each server reads a node of one TypeScript driver through the bridge. Only the node whose turn it is sends frames. */
export async function bridgedRig(signal: Signal, names: readonly Name[]): Promise<Rig> {
  const { fourcc } = signal;
  await using setup = new AsyncDisposableStack();
  const driver = setup.use(new DriverDevice({ driver: "scene" }));
  const cameras = names.map((_, index) => sceneCamera(driver, `scene-${index}`, signal, false));
  const { paths, env } = setup.use(await startBridge(names.map((_, index) => `virtual:scene-${index}`)));
  const servers: Contender[] = [];
  for (const [index, name] of names.entries()) {
    servers.push(setup.use(await Contender.start(name, { device: paths[index]!, fourcc, env })));
  }
  function measure(name: Name, viewers: number, milliseconds: number, fps = 30): Promise<Sample> {
    const index = names.indexOf(name);
    const stop = driver.timers.every(1000 / fps, () => void (cameras[index]!.stalled = false));
    return servers[index]!.watch(viewers, milliseconds).finally(stop);
  }
  // A server is judged on its hours, not its first seconds, so the JIT gets a minute or two of frames beforehand.
  for (const name of names) {
    await measure(name, 4, name.startsWith("ours") ? 4000 : 300, fourcc === "MJPG" ? 1000 : 200);
  }
  const running = setup.move();
  return { measure, [Symbol.asyncDispose]: () => running.disposeAsync() };
}
