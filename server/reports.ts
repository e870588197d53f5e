// What the server says about its cameras.

import type { Device } from "../mod.ts";
import { STYLE_FLAGS } from "./broadcast/framing.ts";
import type { Viewer } from "./broadcast/viewer.ts";
import type { Camera } from "./camera/camera.ts";
import { isServable } from "./camera/formats.ts";

function viewerState({ id, key, rate, style }: Viewer): [string, object] {
  const flags = STYLE_FLAGS.map((name, bit) => [name, (style & 1 << bit) !== 0]);
  return [id, { fps: rate.perSecond, ...Object.fromEntries(flags), key }];
}

/** The fields of ustreamer's `/state`, and no others. */
export function stateOf({ outputs, options, problem, rate }: Camera, instanceId = ""): object {
  const { audience, transcoder: { type } } = outputs;
  const { width, height } = outputs.sizeOf("stream");
  const { quality = 80, encoder, recompress } = options;
  return {
    instance_id: instanceId,
    encoder: { type, quality: type === "HW" && encoder !== "camera" && !recompress ? 0 : quality },
    source: {
      resolution: { width, height },
      online: problem === undefined,
      desired_fps: options.fps ?? 0,
      captured_fps: rate.perSecond,
    },
    stream: {
      queued_fps: audience.rate.perSecond,
      clients: audience.viewers.size,
      clients_stat: Object.fromEntries(Array.from(audience.viewers, viewerState)),
    },
  };
}

function currentFormat({ format }: Camera): object | undefined {
  return format
    && { format: format.fourcc, width: format.visible.width, height: format.visible.height, fps: format.fps };
}

/** What the page shows. Its cost does not grow with the audience. */
export function statusOf(camera: Camera): object {
  const { name, info, problem, asleep, outputs, totals, losses } = camera;
  const { audience, transcoder } = outputs;
  return {
    name,
    device: info && { path: info.path, card: info.card, driver: info.driver, busInfo: info.busInfo },
    online: problem === undefined,
    problem,
    asleep,
    current: currentFormat(camera),
    encoder: transcoder.type,
    viewers: outputs.viewers,
    time: performance.now(),
    totals: { ...totals, ...losses, ...transcoder.totals, ...audience.totals },
  };
}

/** The format in use, and those that could be. */
export async function formatsOf(camera: Camera, device: Device): Promise<object> {
  const offered = (await device.formatsAsync()).filter(({ fourcc }) => isServable(fourcc));
  return { current: currentFormat(camera), offered };
}
