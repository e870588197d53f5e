// virtual:camera

import { setTimeout } from "node:timers";
import { ENOENT, ErrnoError } from "../../../ffi/errno.ts";
import type { Format } from "../../../image/format.ts";
import { describeFormat } from "../../../image/layout.ts";
import { DriverDevice } from "../../device.ts";
import { FrameSource } from "../../frame_source.ts";
import { busInfoFor, choice, count, decimal, flag, parseQuery, text } from "../query.ts";
import { Faults } from "./faults.ts";
import { LiveScene, type Scene } from "./scene.ts";

const OPTIONS = {
  paced: flag(true),
  draw: flag(true),
  multiplanar: flag(false),
  requests: flag(false),
  file: text(),
  fps: decimal(0.001, 10_000, undefined),
  field: choice("none", "interlaced", "interlaced-tb", "interlaced-bt", "alternate", "top", "bottom"),
  faults: flag(false),
  drops: count(0, 100, 0),
  errors: count(0, 100, 0),
  padding: count(0, 4096, 0),
  stallAfter: count(0, 2 ** 31, undefined),
  unplugAfter: count(0, 2 ** 31, undefined),
  replug: count(0, 2 ** 31 - 1, undefined),
};

/** The cameras that have been unplugged and have not come back yet. */
const away = new Set<string>();

/** Plugs in the camera that this path describes. */
export async function register(path: string): Promise<void> {
  if (away.has(path)) throw new ErrnoError(ENOENT, `${path} has been unplugged, and has not come back yet`);
  const options = parseQuery(path, OPTIONS);
  const { file, replug } = options;
  const device = new DriverDevice({
    driver: "virtual-camera",
    card: "Virtual Camera",
    busInfo: busInfoFor(path),
    requests: options.requests,
  });
  const scene: Scene = file === undefined
    ? new LiveScene(device, options)
    : await (await import("./replay.ts")).replay(file, options.fps);

  const plugBackIn = (): void => {
    away.delete(path);
    // A replay is registered by the next open, so that an error about its file has a caller to go to.
    if (file === undefined) void register(path);
  };
  const unplug = (): void => {
    away.add(path);
    device.unregister();
    if (replug !== undefined) setTimeout(plugBackIn, replug).unref();
  };
  const faults: Faults = new Faults(device, { ...options, source: () => source, unplug });
  const setStream = (on: boolean): void => device.subdevices.callUntilError(({ video }) => video?.setStream?.(on));

  const source = new FrameSource(device, {
    name: path,
    paced: options.paced,
    multiplanar: options.multiplanar,
    formats: scene.formats,
    initial: { fps: 30 },
    ioctls: options.faults ? faults.addControls() : undefined,
    adjustFormat: (format) => file === undefined ? padded(format, faults.padding) : format,
    fill(buffer, port) {
      const outcome = faults.nextFrame();
      if (outcome !== "drop") scene.fill(buffer, port);
      return outcome;
    },
    queue: {
      startStreaming() {
        setStream(true);
        faults.start();
      },
      stopStreaming() {
        setStream(false);
        scene.stop?.();
      },
      finishBuffer: options.unplugAfter === undefined ? undefined : ({ queue }) => faults.finished(queue),
    },
    close({ node }) {
      // The next open reads the file afresh.
      if (file !== undefined && node.files.length === 1) device.unregister();
    },
    release() {
      scene.close?.();
      if (away.has(path) && replug === undefined) plugBackIn();
    },
  });
}

function padded(format: Format, padding: number): Format {
  const { stride } = format.memoryPlanes[0]!;
  return padding === 0 || stride === 0 ? format : describeFormat({ ...format, stride: stride + padding });
}
