import type { CloneOptions, CloneReport, CloneSource } from "./record.ts";

export type { CloneOptions, CloneReport, CloneSource } from "./record.ts";

/**
 * Records what a capture device answers, and a few frames of each format. `virtual:clone?file=<folder>` is then that
 * device on any machine. Each input and format is selected in turn, and the device is then put back as it was.
 *
 * ```ts
 * import { open } from "@vb2/v4l2";
 * import { cloneDevice } from "@vb2/v4l2/driver";
 *
 * await using camera = await open("virtual:camera");
 * await cloneDevice(camera, "my-camera", { formats: ["MJPG"] });
 * await using clone = await open("virtual:clone?file=my-camera");
 * console.log(clone.info.card);
 * ```
 *
 * @param device An open `Device` that has no stream or queue.
 * @param folder A new or empty folder.
 * @throws {TypeError} If the folder is not empty, or the node does not capture video.
 * @throws {RangeError} If `formats` names one that the device lacks.
 * @throws {V4l2Error} `ENODEV` if the device is unplugged. A refusal is recorded, and is not thrown.
 */
export async function cloneDevice(device: CloneSource, folder: string, options?: CloneOptions): Promise<CloneReport> {
  return await (await import("./record.ts")).record(device, folder, options);
}
