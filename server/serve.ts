import { once } from "node:events";
import { chmodSync, lstatSync, unlinkSync } from "node:fs";
import { createServer, type IncomingMessage, type Server as HttpServer, type ServerResponse } from "node:http";
import { type AddressInfo, connect, type Socket } from "node:net";
import { checkOptions } from "../common/options.ts";
import { limitUnsentBytes, listeningAddress, notifySystemd } from "../ffi/sockets.ts";
import { serveSchema } from "./checks.ts";
import { isLoopback } from "./http/guard.ts";
import { requestOf, sendFeed, sendResponse, takeTurn } from "./http/node_exchange.ts";
import { isTrustedPeer } from "./http/peer.ts";
import { Refusal, refusalReply } from "./http/replies.ts";
import { messageOf } from "./log.ts";
import type { ServeOptions } from "./options.ts";
import { Site } from "./site.ts";

/** A running capture server. */
export interface Server extends AsyncDisposable {
  /** The address of its page, such as `"http://127.0.0.1:8080/"`, or `"unix:<path>"`. */
  readonly url: string;
  /** The TCP port, or 0 on a Unix socket. */
  readonly port: number;
  /** Resolves once the server has closed. */
  readonly finished: Promise<void>;
  /** Ends every connection, stops listening and closes the cameras. Repeatable. */
  close(): Promise<void>;
}

/** The kernel would otherwise keep megabytes for a slow viewer, who would then watch seconds behind. */
const MOST_UNSENT_BYTES = 16_384;

const LISTEN_FAILURES: Readonly<Record<string, string>> = {
  EACCES: "permission denied. A port below 1024 needs privileges, and a socket needs a folder that you may write to",
  EADDRINUSE: "the address is in use. Stop the program that has it, or choose another",
  EADDRNOTAVAIL: "this machine has no such address",
};

/** Removes a socket file that nothing listens on. Any other file stays, and makes listening fail. */
async function removeDeadSocket(path: string): Promise<void> {
  if (!lstatSync(path, { throwIfNoEntry: false })?.isSocket()) return;
  const probe = connect(path);
  const failure = await once(probe, "connect").then(() => undefined, (error) => error.code);
  probe.destroy();
  if (failure === "ECONNREFUSED" || failure === "ENOENT") unlinkSync(path);
}

async function listen(server: HttpServer, { host, port, unix, unixMode, fd }: ServeOptions): Promise<void> {
  try {
    if (fd !== undefined) {
      if (listeningAddress(fd) !== undefined) return void await once(server.listen({ fd }), "listening");
      throw Object.assign(new Error("it is not a listening socket"), { code: "ENOTSOCK" });
    }
    if (unix !== undefined) await removeDeadSocket(unix);
    if (unix !== undefined && lstatSync(unix, { throwIfNoEntry: false })) {
      throw Object.assign(new Error("The path is taken."), { code: "EADDRINUSE" });
    }
    await once(server.listen(unix === undefined ? { host, port, backlog: 4096 } : { path: unix }), "listening");
    if (unix !== undefined && unixMode !== undefined) chmodSync(unix, unixMode);
  } catch (cause) {
    server.close();
    const { code = "" } = cause as { code?: string };
    const reason = LISTEN_FAILURES[code] ?? messageOf(cause);
    const address = fd === undefined ? unix ?? `${host}:${port}` : `descriptor ${fd}`;
    throw Object.assign(new Error(`Cannot listen on ${address}: ${reason}`, { cause }), { code });
  }
}

async function answer(site: Site, incoming: IncomingMessage, outgoing: ServerResponse): Promise<void> {
  const { socket, httpVersion } = incoming;
  // Pipelined requests are answered one by one, since a stream writes straight to the socket.
  if (!await takeTurn(outgoing)) return;
  let request: Request;
  try {
    request = requestOf(incoming);
  } catch {
    return sendResponse(refusalReply(new Refusal(400, "The request is malformed.")), outgoing, site.viewerTimeout);
  }
  const reply = await site.respond(request, { httpVersion, isTrusted: () => isTrustedPeer(socket) });
  if (reply instanceof Response) await sendResponse(reply, outgoing, site.viewerTimeout);
  else sendFeed(reply, socket);
}

/** Where a server listens. An inherited socket has to be asked. */
function addressOf(server: HttpServer, { host, unix, fd }: ServeOptions): { host: string; port: number } | string {
  const path = fd === undefined ? unix : listeningAddress(fd);
  if (typeof path === "string") return path;
  const { address, port } = server.address() as AddressInfo;
  return { host: fd === undefined ? host ?? address : address, port };
}

/** Calls `onIdle` once there has been no request under way for `timeout` ms. Returns what cancels that. */
function watchIdleness(server: HttpServer, timeout: number, onIdle: () => void): () => void {
  let timer = setTimeout(onIdle, timeout);
  let cancelled = false;
  const busy = new Map<Socket, ServerResponse>();
  function settle(socket: Socket): void {
    if (busy.delete(socket) && busy.size === 0 && !cancelled) timer = setTimeout(onIdle, timeout);
  }
  server.on("connection", (socket: Socket) => socket.once("close", () => settle(socket)));
  server.on("request", ({ socket }: IncomingMessage, outgoing: ServerResponse) => {
    clearTimeout(timer);
    busy.set(socket, outgoing.once("finish", () => busy.get(socket) === outgoing && settle(socket)));
  });
  return () => {
    cancelled = true;
    clearTimeout(timer);
  };
}

/**
 * Serves one or more cameras over HTTP, and resolves once it listens. A camera need not be there yet.
 *
 * ```ts
 * import { serve } from "@vb2/v4l2/server";
 *
 * await using server = await serve({ device: "virtual:camera", width: 1280, height: 720, port: 0 });
 * console.log(server.url);
 * ```
 *
 * @param options The camera, who may see it, and where to listen. Default: the first camera on 127.0.0.1:8080.
 * @throws {TypeError | RangeError} For a bad option.
 * @throws {Error} If it cannot listen. The error's `code` says why, such as `"EADDRINUSE"`.
 */
export async function serve(options: ServeOptions = {}): Promise<Server> {
  const checked = checkOptions(serveSchema, options, "serve");
  const { host = "127.0.0.1", port = 8080, tcpNoDelay = true, idleTimeout, signal } = checked;
  signal?.throwIfAborted();
  const site = new Site(checked);
  const sockets = new Set<Socket>();
  const server = createServer({ noDelay: tcpNoDelay, headersTimeout: 10_000, requestTimeout: 20_000 });
  // Without this, node:http drops the response to a client that half-closes after its request, as netcat does.
  Object.assign(server, { httpAllowHalfOpen: true });
  server.on("request", (incoming, outgoing) => void answer(site, incoming, outgoing).catch(() => outgoing.destroy()));
  server.on("connection", (socket: Socket) => {
    // Each pipelined request listens for the close.
    sockets.add(socket.setMaxListeners(0).once("close", () => sockets.delete(socket)));
  });
  await listen(server, { ...checked, host, port });
  server.on("error", (error) => site.log("error", `Cannot accept a connection: ${error.message}`));

  const address = addressOf(server, { ...checked, host });
  const isUnix = typeof address === "string";
  site.start(isUnix ? "unix" : isLoopback(address.host) ? "loopback" : "network");
  const attempt = (step: () => boolean, failure: string): void => {
    try {
      if (!step()) site.log("warning", `${failure}.`);
    } catch (error) {
      site.log("warning", `${failure}: ${messageOf(error)}`);
    }
  };
  if (!isUnix) {
    attempt(
      () => limitUnsentBytes(address.port, MOST_UNSENT_BYTES),
      "Slow viewers may lag, as TCP_NOTSENT_LOWAT was not set",
    );
  }
  if (checked.notifySystemd) {
    attempt(() => notifySystemd("READY=1"), "systemd could not be told that the server is ready");
  }

  const stopped = Promise.withResolvers<void>();
  const stopWatching = idleTimeout
    ? watchIdleness(server, idleTimeout, () => {
      site.log("info", `Closing, since there has been no client for ${idleTimeout / 1000} s.`);
      stopped.resolve();
    })
    : undefined;
  const finished = stopped.promise.then(async () => {
    signal?.removeEventListener("abort", close);
    stopWatching?.();
    const closed = new Promise((resolve) => server.close(resolve));
    await site.close();
    for (const socket of sockets) socket.destroy();
    await closed;
  });
  function close(): Promise<void> {
    stopped.resolve();
    return finished;
  }
  if (signal?.aborted) stopped.resolve();
  else signal?.addEventListener("abort", close);

  const url = isUnix
    ? `unix:${address}`
    : `http://${address.host.includes(":") ? `[${address.host}]` : address.host}:${address.port}${site.basePath}/`;
  return { url, port: isUnix ? 0 : address.port, finished, close, [Symbol.asyncDispose]: close };
}
