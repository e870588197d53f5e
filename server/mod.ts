/**
 * A Motion JPEG and H.264 capture server with ustreamer's routes, as a fetch handler or ready to run.
 *
 * ```ts
 * import { serve } from "@vb2/v4l2/server";
 *
 * await using server = await serve({ device: "virtual:camera", port: 0 });
 * const snapshot = await fetch(`${server.url}snapshot`);
 * console.log((await snapshot.bytes()).length);
 * ```
 *
 * @module
 */

export { createHandler, type Handler } from "./handler.ts";
export type { CameraOptions, ControlSetting, HandlerOptions, LogEntry, ServeOptions } from "./options.ts";
export { serve, type Server } from "./serve.ts";
