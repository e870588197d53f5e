// The two routes that can change a camera.

import { checkOptions } from "../../common/options.ts";
import { type Device, V4l2Error } from "../../mod.ts";
import type { Camera } from "../camera/camera.ts";
import { listControls, setControls } from "../camera/controls.ts";
import { controlChangeSchema, formatChangeSchema } from "../checks.ts";
import { formatsOf } from "../reports.ts";
import { jsonReply, Refusal } from "./replies.ts";

/** Something about a camera that can be read and changed. */
export interface Setting {
  read(camera: Camera, device: Device): Promise<unknown>;
  change(camera: Camera, device: Device, body: unknown): Promise<void>;
}

export const SETTINGS: ReadonlyMap<string, Setting> = new Map<string, Setting>([
  ["/controls", {
    read: (_, device) => listControls(device),
    change: (_, device, body) => setControls(device, checkOptions(controlChangeSchema, body, "POST /controls")),
  }],
  ["/format", {
    read: formatsOf,
    change: (camera, device, body) =>
      camera.changeFormat(device, checkOptions(formatChangeSchema, body, "POST /format")),
  }],
]);

const STATUSES: Readonly<Record<string, number>> = { EINVAL: 400, ERANGE: 400, EACCES: 409, EBUSY: 409 };

/** Makes the change, if there is a `body`, and answers with the setting as it then is. Throws a `Refusal`. */
export async function settingReply(setting: Setting, camera: Camera, body?: unknown): Promise<Response> {
  await camera.started;
  const { device } = camera;
  if (device === undefined) throw new Refusal(503, camera.problem ?? "The camera is away.");
  try {
    if (body !== undefined) await setting.change(camera, device, body);
    return jsonReply(await setting.read(camera, device));
  } catch (error) {
    // A sleeping camera that was replugged is found again only by starting it.
    if (error instanceof V4l2Error && error.code === "ENODEV") camera.wake();
    if (error instanceof V4l2Error) throw new Refusal(STATUSES[error.code] ?? 503, error.message);
    throw error instanceof TypeError || error instanceof RangeError ? new Refusal(400, error.message) : error;
  }
}
