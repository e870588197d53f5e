import { checkOptions } from "../common/options.ts";
import { handlerSchema } from "./checks.ts";
import { feedResponse } from "./http/feed.ts";
import type { HandlerOptions } from "./options.ts";
import { Site } from "./site.ts";

/** The capture server without its listener. */
export interface Handler extends AsyncDisposable {
  /** Answers a request, and never rejects. It needs no `this`, so it can be given to `Bun.serve` or `Deno.serve`. */
  readonly fetch: (request: Request) => Promise<Response>;
  /** Ends every stream and closes the cameras. Repeatable. */
  close(): Promise<void>;
}

/**
 * Starts capturing, and returns a fetch handler to mount in a server of your own. A camera need not be there yet.
 *
 * ```ts
 * import { createHandler } from "@vb2/v4l2/server";
 *
 * await using handler = createHandler({ device: "virtual:camera", basePath: "/webcam" });
 * console.log((await handler.fetch(new Request("http://localhost/webcam/snapshot"))).status);
 * ```
 *
 * @param options The camera, and who may see it.
 * @throws {TypeError | RangeError} For a bad option.
 */
export function createHandler(options: HandlerOptions = {}): Handler {
  const checked = checkOptions(handlerSchema, options, "createHandler");
  const { signal } = checked;
  signal?.throwIfAborted();
  const site = new Site(checked);
  function close(): Promise<void> {
    signal?.removeEventListener("abort", close);
    return site.close();
  }
  async function fetch(request: Request): Promise<Response> {
    const reply = await site.respond(request);
    return reply instanceof Response ? reply : feedResponse(reply);
  }
  signal?.addEventListener("abort", close);
  site.start("network");
  return { fetch, close, [Symbol.asyncDispose]: close };
}
