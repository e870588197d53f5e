// Converts between node:http and the fetch types. Streams bypass both: on Deno a write straight to the socket costs half
// as much as a Response body, and it tells us when a picture's memory can be used again.

import type { IncomingMessage, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { headerLines } from "../broadcast/framing.ts";
import type { Feed } from "./feed.ts";

const NOTHING = new Uint8Array(0);

function bodyOf(incoming: IncomingMessage): ReadableStream<Uint8Array> {
  let chunks: AsyncIterator<Uint8Array> | undefined;
  return new ReadableStream(
    {
      async pull(controller): Promise<void> {
        const { done, value } = await (chunks ??= incoming[Symbol.asyncIterator]()).next();
        if (done) controller.close();
        else controller.enqueue(value);
      },
    },
    { highWaterMark: 0 },
  );
}

/** Throws if the target, method or headers are ones that a `Request` cannot have. */
export function requestOf(incoming: IncomingMessage): Request {
  const { method = "GET", url = "/", rawHeaders } = incoming;
  const headers = new Headers();
  for (let at = 0; at < rawHeaders.length; at += 2) headers.append(rawHeaders[at]!, rawHeaders[at + 1]!);
  const body = method === "GET" || method === "HEAD" ? {} : { body: bodyOf(incoming), duplex: "half" };
  return new Request(url.startsWith("/") ? `http://localhost${url}` : url, { method, headers, ...body });
}

/** `Headers` lowers every name, and some small clients look for "Content-Type" to the letter. */
function spelledOut(headers: Headers): [string, string][] {
  const capitalize = (name: string): string => name.replace(/^www|(?<=^x-)us|\b[a-z]/g, (start) => start.toUpperCase());
  return Array.from(headers, ([name, value]) => [capitalize(name), value]);
}

/** Waits for an event of a response, or for its connection to close. A `timeout` other than 0 closes it. */
function until(outgoing: ServerResponse, event: "drain" | "finish" | "socket", timeout: number): Promise<void> {
  const { socket } = outgoing.req;
  if (socket.destroyed) return Promise.resolve();
  return new Promise((resolve) => {
    const timer = timeout > 0 ? setTimeout(() => socket.destroy(), timeout) : undefined;
    function done(): void {
      clearTimeout(timer);
      outgoing.off(event, done);
      socket.off("close", done);
      resolve();
    }
    outgoing.on(event, done);
    socket.on("close", done);
  });
}

/** Waits until the responses to the earlier requests on a connection have been sent. False if it closed meanwhile. */
export async function takeTurn(outgoing: ServerResponse): Promise<boolean> {
  if (!outgoing.socket) await until(outgoing, "socket", 0);
  return !outgoing.req.socket.destroyed;
}

/** Resolves when the response has been written, or the client has gone or has taken nothing for `timeout` ms. */
export async function sendResponse(response: Response, outgoing: ServerResponse, timeout: number): Promise<void> {
  outgoing.writeHead(response.status, Object.fromEntries(spelledOut(response.headers)));
  for await (const chunk of response.body ?? []) {
    if (outgoing.req.socket.destroyed) return;
    if (!outgoing.write(chunk)) await until(outgoing, "drain", timeout);
  }
  const finished = until(outgoing, "finish", timeout);
  outgoing.end();
  await finished;
}

/** Takes the socket over for good. The stream ends when the connection does, so it needs no chunked encoding. */
export function sendFeed({ headers, preamble, viewer }: Feed, socket: Socket): void {
  if (socket.destroyed) return viewer.leave();
  // A client that has only stopped sending still watches. One that has gone makes the next writes fail.
  socket.on("close", viewer.leave).on("error", () => viewer.dismiss());
  viewer.connect({
    returnsChunks: true,
    write(chunk): boolean {
      // A callback costs a tick of the event loop, so only a write that the kernel did not take whole gets one.
      socket.write(chunk);
      if (socket.writableLength === 0) return true;
      socket.write(NOTHING, viewer.drained);
      return false;
    },
    close: () => void socket.destroy(),
  });
  socket.write(
    `HTTP/1.1 200 OK\r\n${headerLines(spelledOut(headers))}Connection: close\r\n\r\n${preamble}`,
    viewer.drained,
  );
}
