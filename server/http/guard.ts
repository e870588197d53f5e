import { Buffer } from "node:buffer";
import process from "node:process";
import type { HandlerOptions } from "../options.ts";
import { Refusal } from "./replies.ts";

/** Who can reach the server. A handler that is mounted elsewhere cannot know, and so assumes the network. */
export type Reach = "loopback" | "unix" | "network";

/** What a listener knows of a request beyond its headers. */
export interface Client {
  /** Such as "1.1". */
  readonly httpVersion: string;
  /** Whether the client runs as a user who may make changes. Asked only on loopback and Unix sockets. */
  isTrusted(): boolean;
}

const PROXY_HEADERS = ["forwarded", "via", "x-forwarded-for", "x-forwarded-host", "x-forwarded-proto", "x-real-ip"];

/** Whether a host name or address can only mean this machine. */
export function isLoopback(host: string): boolean {
  return /^(localhost|127(\.\d{1,3}){3}|::1|\[::1\])$/i.test(host);
}

/** Compares digests, which are equal in length, so that the time gives away neither the content nor the length. */
function isSecret(given: Uint8Array, secret: Uint8Array): boolean {
  const { createHash, timingSafeEqual } = process.getBuiltinModule("node:crypto");
  const digest = (bytes: Uint8Array): Uint8Array => createHash("sha256").update(bytes).digest();
  return timingSafeEqual(digest(given), digest(secret));
}

/** Whether a request that came from this machine may have begun on another. */
function isRelayed({ headers }: Request, client: Client | undefined): boolean {
  if (PROXY_HEADERS.some((name) => headers.has(name))) return true;
  // A bare proxy_pass adds no header, but nginx then asks in this way, which clients of their own hardly do.
  if (client?.httpVersion === "1.0" && headers.get("connection") === "close") return true;
  return client?.isTrusted() === false;
}

function hostOf(request: Request): string {
  return (request.headers.get("host") ?? new URL(request.url).host).toLowerCase();
}

function hostNameOf(request: Request): string {
  return hostOf(request).replace(/:\d*$/, "");
}

function isSameOrigin(request: Request): boolean {
  const site = request.headers.get("sec-fetch-site");
  if (site !== null && site !== "same-origin" && site !== "none") return false;
  const origin = request.headers.get("origin")?.toLowerCase();
  return origin === undefined || origin === `http://${hostOf(request)}` || origin === `https://${hostOf(request)}`;
}

/** Decides who may look, and who may make changes. */
export class Guard {
  readonly #credentials: Uint8Array | undefined;
  readonly #hosts: readonly string[] | undefined;
  readonly #allowChanges: boolean | undefined;
  readonly #reach: Reach;

  constructor({ auth, allowedHosts, allowChanges }: HandlerOptions, reach: Reach) {
    this.#credentials = auth && Buffer.from(`${auth.user}:${auth.password}`);
    this.#hosts = allowedHosts?.map((name) => name.toLowerCase());
    this.#allowChanges = allowChanges ?? (auth === undefined ? undefined : true);
    this.#reach = reach;
  }

  /** Throws a `Refusal` unless the request may be answered at all. */
  admit(request: Request): void {
    if (this.#hosts !== undefined && !this.#knowsHost(request)) {
      throw new Refusal(403, "This Host name is not among the server's allowedHosts.");
    }
    if (this.#credentials === undefined) return;
    const given = /^basic +([\w+/=]+)$/i.exec(request.headers.get("authorization") ?? "")?.[1] ?? "";
    if (isSecret(Buffer.from(given, "base64"), this.#credentials)) return;
    throw new Refusal(401, "This server needs a user name and password.", {
      "WWW-Authenticate": "Basic realm=\"Restricted area\", charset=\"UTF-8\"",
    });
  }

  /** Why an admitted request may not make changes, or `undefined` if it may. */
  objection(request: Request, client?: Client): string | undefined {
    if (this.#allowChanges === false) return "Changes are turned off on this server.";
    if (this.#allowChanges === undefined && (this.#reach === "network" || isRelayed(request, client))) {
      const cause = this.#reach === "network"
        ? "the server can be reached from the network and"
        : "this request comes through a proxy or from another user, and the server";
      return `Changes are off, because ${cause} has no password. Give it one, or allow changes explicitly.`;
    }
    if (this.#reach === "loopback" && !this.#knowsHost(request)) {
      return "Changes are refused through this Host name. Use localhost, or add the name to the allowed hosts.";
    }
    return isSameOrigin(request) ? undefined : "Changes are refused from another origin.";
  }

  #knowsHost(request: Request): boolean {
    const name = hostNameOf(request);
    return isLoopback(name) || (this.#hosts?.includes(name) ?? false);
  }
}
