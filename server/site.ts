import { Camera } from "./camera/camera.ts";
import type { Connection } from "./camera/connection.ts";
import { readJson } from "./http/body.ts";
import { allowReading, preflightReply } from "./http/cors.ts";
import type { Feed } from "./http/feed.ts";
import { type Client, Guard, type Reach } from "./http/guard.ts";
import { openFeed, openVideoFeed, snapshotReply } from "./http/pictures.ts";
import { folderRedirect, jsonReply, Refusal, refusalReply, textReply } from "./http/replies.ts";
import { settingReply, SETTINGS } from "./http/settings.ts";
import { StaticFiles } from "./http/static_files.ts";
import { createLog, type Log, messageOf } from "./log.ts";
import { METRICS_TYPE, metricsOf } from "./metrics.ts";
import type { HandlerOptions } from "./options.ts";
import { stateOf, statusOf } from "./reports.ts";

/** Where a request is going. */
interface Target {
  readonly url: URL;
  readonly camera: Camera;
  /** The path below the base, or below the camera if it was named. */
  readonly route: string;
  readonly named: boolean;
}

const NOT_FOUND = "There is no such route.";

/** The cameras and their routes, whatever carries the requests. */
export class Site {
  /** Without a final slash, so the root is empty. */
  readonly basePath: string;
  readonly log: Log;
  /** Milliseconds after which a client that takes nothing is dropped, or 0. */
  readonly viewerTimeout: number;
  readonly #options: HandlerOptions;
  #guard: Guard;
  readonly #files: StaticFiles | undefined;
  readonly #cameras: readonly Camera[];
  #closing: Promise<unknown> | undefined;

  /** Takes checked options. No device is touched before `start`. */
  constructor(options: HandlerOptions) {
    const { cameras = { default: {} }, viewerTimeout = 60_000, log } = options;
    this.basePath = options.basePath?.replace(/\/$/, "") ?? "";
    this.log = createLog(log);
    this.viewerTimeout = viewerTimeout;
    this.#options = options;
    this.#guard = new Guard(options, "network");
    this.#files = options.static === undefined ? undefined : new StaticFiles(options.static, viewerTimeout);
    const connections = new Set<Connection>();
    this.#cameras = Object.entries(cameras).map(([name, own]) =>
      new Camera(name, { ...options, ...own, viewerTimeout }, createLog(log, name), connections)
    );
  }

  start(reach: Reach): void {
    this.#guard = new Guard(this.#options, reach);
    for (const camera of this.#cameras) camera.start();
  }

  async close(): Promise<void> {
    await (this.#closing ??= Promise.all(this.#cameras.map((camera) => camera.close())));
  }

  /** Never rejects. */
  async respond(request: Request, client?: Client): Promise<Response | Feed> {
    const reply = await this.#route(request, client).catch((error) => {
      if (error instanceof Refusal) return refusalReply(error);
      this.log("error", `A request failed: ${messageOf(error)}`);
      return refusalReply(new Refusal(500, "The request failed. The server's log says why."));
    });
    const { allowOrigin } = this.#options;
    if (allowOrigin !== undefined) allowReading(reply.headers, allowOrigin);
    reply.headers.set("X-Content-Type-Options", "nosniff");
    if (request.method !== "HEAD") return reply;
    if (reply instanceof Response) await reply.body?.cancel();
    else reply.viewer.dismiss();
    return new Response(null, { status: reply instanceof Response ? reply.status : 200, headers: reply.headers });
  }

  async #route(request: Request, client: Client | undefined): Promise<Response | Feed> {
    const { method } = request;
    if (method === "OPTIONS" && this.#options.allowOrigin !== undefined) return preflightReply(request);
    this.#guard.admit(request);
    if (this.#closing !== undefined) throw new Refusal(503, "The server is closed.");
    const target = this.#find(request);
    const setting = SETTINGS.get(target.route);
    if (method === "GET" || method === "HEAD") {
      return setting ? settingReply(setting, target.camera) : this.#show(request, target, client);
    }
    if (setting === undefined || method !== "POST") {
      const allowed = setting ? "GET, HEAD, POST" : "GET, HEAD";
      throw new Refusal(405, `This route takes ${allowed}.`, { Allow: allowed });
    }
    const objection = this.#guard.objection(request, client);
    if (objection !== undefined) throw new Refusal(403, objection);
    return settingReply(setting, target.camera, await readJson(request, this.#options.maxBodySize ?? 65_536));
  }

  #find(request: Request): Target {
    const url = URL.parse(request.url, "http://localhost");
    if (url === null) throw new Refusal(400, "The request is malformed.");
    if (!`${url.pathname}/`.startsWith(`${this.basePath}/`)) throw new Refusal(404, NOT_FOUND);
    const path = url.pathname.slice(this.basePath.length);
    const [, name, rest] = /^\/cameras\/([^/]+)(.*)$/.exec(path) ?? [];
    const cameras = this.#cameras.filter((camera) => name === undefined || camera.name === name);
    const route = rest ?? path;
    // Clients append to the action whatever defeats a cache, and not always with an ampersand.
    const query = route.length <= 1 ? url.searchParams.get("action") ?? "" : "";
    const [, action, index = 0] = /^(stream|snapshot)(?:_(\d+))?/.exec(query) ?? [];
    if (/^(command|take)/.test(query)) {
      throw new Refusal(404, "This action is not supported. Use /controls or /snapshot.");
    }
    const camera = cameras[Number(index)];
    if (camera === undefined) throw new Refusal(404, "There is no camera of that name or number.");
    return { url, camera, route: action ? `/${action}` : route, named: name !== undefined };
  }

  #show(
    request: Request,
    { url, camera, route, named }: Target,
    client: Client | undefined,
  ): Response | Feed | Promise<Response | Feed> {
    switch (route) {
      case "":
        return folderRedirect(url);
      case "/stream":
        this.#assertRoom();
        return openFeed(camera, url.searchParams);
      case "/stream.mp4":
      case "/stream.h264":
        return openVideoFeed(camera, route === "/stream.mp4" ? "mp4" : "h264", () => this.#assertRoom());
      case "/snapshot":
        return snapshotReply(camera);
      case "/state":
        return jsonReply(stateOf(camera, this.#options.instanceId));
      case "/status": {
        const cameras = this.#cameras.map(({ name }) => ({ name, href: `${named ? ".." : "cameras"}/${name}/` }));
        return jsonReply({ ...statusOf(camera), cameras, locked: this.#guard.objection(request, client) });
      }
      case "/metrics":
        return textReply(metricsOf(named ? [camera] : this.#cameras), METRICS_TYPE);
    }
    if (this.#files !== undefined) return this.#files.reply(request, route, url);
    if (route === "/") return import("./page/page.ts").then(({ pageReply }) => pageReply());
    throw new Refusal(404, NOT_FOUND);
  }

  #assertRoom(): void {
    const { maxViewers = 1024 } = this.#options;
    if (this.#cameras.reduce((count, { outputs }) => count + outputs.viewers, 0) < maxViewers) return;
    throw new Refusal(503, `The server is at its limit of ${maxViewers} viewers.`, { "Retry-After": "5" });
  }
}
