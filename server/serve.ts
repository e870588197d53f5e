import { once } from "node:events";
import { chmodSync, lstatSync, unlinkSync } from "node:fs";
import { createServer, type IncomingMessage, type Server as HttpServer, type ServerResponse } from "node:http";
import { type AddressInfo, connect, type Socket } from "node:net";
import { checkOptions } from "../common/options.ts";
import { serveSchema } from "./checks.ts";
import { isLoopback } from "./http/guard.ts";
import { requestOf, sendFeed, sendResponse } from "./http/node_exchange.ts";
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

async function listen(server: HttpServer, { host, port, unix, unixMode }: ServeOptions): Promise<void> {
  try {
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
    throw Object.assign(new Error(`Cannot listen on ${unix ?? `${host}:${port}`}: ${reason}`, { cause }), { code });
  }
}

async function answer(site: Site, incoming: IncomingMessage, outgoing: ServerResponse): Promise<void> {
  let request: Request;
  try {
    request = requestOf(incoming);
  } catch {
    return sendResponse(refusalReply(new Refusal(400, "The request is malformed.")), outgoing);
  }
  const reply = await site.respond(request);
  if (reply instanceof Response) await sendResponse(reply, outgoing);
  else sendFeed(reply, incoming.socket);
}

/**
 * Serves one or more cameras over HTTP, and resolves once it listens. A camera need not be there yet. Rejects with
 * `TypeError` or `RangeError` for bad options, and with an error whose `code` says why it cannot listen.
 */
export async function serve(options: ServeOptions = {}): Promise<Server> {
  const checked = checkOptions(serveSchema, options, "serve");
  const { host = "127.0.0.1", port = 8080, unix, tcpNoDelay = true, signal } = checked;
  signal?.throwIfAborted();
  const site = new Site(checked, unix !== undefined ? "unix" : isLoopback(host) ? "loopback" : "network");
  const sockets = new Set<Socket>();
  const server = createServer({ noDelay: tcpNoDelay, headersTimeout: 10_000, requestTimeout: 20_000 });
  server.on("request", (incoming, outgoing) => void answer(site, incoming, outgoing).catch(() => outgoing.destroy()));
  server.on("connection", (socket: Socket) => sockets.add(socket.once("close", () => sockets.delete(socket))));
  await listen(server, { ...checked, host, port });
  server.on("error", (error) => site.log("error", `Cannot accept a connection: ${error.message}`));
  site.start();

  const stopped = Promise.withResolvers<void>();
  const finished = stopped.promise.then(async () => {
    signal?.removeEventListener("abort", close);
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

  const bound = unix === undefined ? (server.address() as AddressInfo).port : 0;
  const origin = `http://${host.includes(":") ? `[${host}]` : host}:${bound}`;
  const url = unix === undefined ? `${origin}${site.basePath}/` : `unix:${unix}`;
  return { url, port: bound, finished, close, [Symbol.asyncDispose]: close };
}
