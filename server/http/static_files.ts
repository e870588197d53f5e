import { constants, realpathSync, statSync } from "node:fs";
import { type FileHandle, open, realpath, stat } from "node:fs/promises";
import { extname, join } from "node:path";
import { folderRedirect, Refusal } from "./replies.ts";

const CHUNK = 64 * 1024;
const TYPES: Readonly<Record<string, string>> = {
  ".css": "text/css; charset=utf-8",
  ".gif": "image/gif",
  ".htm": "text/html; charset=utf-8",
  ".html": "text/html; charset=utf-8",
  ".ico": "image/x-icon",
  ".jpeg": "image/jpeg",
  ".jpg": "image/jpeg",
  ".js": "text/javascript; charset=utf-8",
  ".json": "application/json",
  ".m3u8": "application/vnd.apple.mpegurl",
  ".mjs": "text/javascript; charset=utf-8",
  ".mp4": "video/mp4",
  ".png": "image/png",
  ".svg": "image/svg+xml",
  ".ts": "video/mp2t",
  ".txt": "text/plain; charset=utf-8",
  ".wasm": "application/wasm",
  ".webp": "image/webp",
  ".woff2": "font/woff2",
  ".xml": "application/xml",
};

/** Bytes from `start` up to, but not including, `end`. */
interface Span {
  readonly start: number;
  readonly end: number;
}

/** The part of a file that a request asks for, or `undefined` for all of it. Throws a `Refusal` if there is no such part. */
function requestedSpan({ method, headers }: Request, size: number): Span | undefined {
  // HTTP lets a server answer several ranges with the whole file. An If-Range cannot match, since files get no validator.
  const [, first, last] = /^bytes=(\d*)-(\d*)$/i.exec(headers.get("range") ?? "") ?? [];
  if (method !== "GET" || headers.has("if-range") || !(first || last)) return undefined;
  if (first && last && Number(last) < Number(first)) return undefined;
  const start = first ? Number(first) : Math.max(0, size - Number(last));
  if (start < size) return { start, end: first && last ? Math.min(size, Number(last) + 1) : size };
  throw new Refusal(416, `The file has only ${size} bytes.`, { "Content-Range": `bytes */${size}` });
}

/** A part of a file, which is closed once it is read, cancelled, or left unread for `timeout` ms other than 0. */
function contents(file: FileHandle, { start, end }: Span, timeout: number): ReadableStream<Uint8Array> {
  let position = start;
  let timer: ReturnType<typeof setTimeout> | undefined;
  async function fail(controller: ReadableStreamDefaultController, reason: string): Promise<void> {
    controller.error(new Error(reason));
    await file.close();
  }
  let cancelled = false;
  return new ReadableStream({
    async pull(controller): Promise<void> {
      clearTimeout(timer);
      const chunk = new Uint8Array(Math.min(CHUNK, end - position));
      const { bytesRead } = await file.read(chunk, 0, chunk.length, position).catch(() => ({ bytesRead: 0 }));
      if (cancelled) return;
      if (bytesRead > 0) controller.enqueue(chunk.subarray(0, bytesRead));
      if ((position += bytesRead) === end) {
        controller.close();
        await file.close();
      } else if (bytesRead === 0) await fail(controller, "The file could not be read to its end.");
      else if (timeout > 0) timer = setTimeout(fail, timeout, controller, "The client stopped reading.");
    },
    cancel(): Promise<void> {
      cancelled = true;
      clearTimeout(timer);
      return file.close();
    },
  });
}

/** The plain files in one folder. It serves no link, no hidden file and nothing above the folder. */
export class StaticFiles {
  readonly #root: string;
  readonly #timeout: number;

  /** Throws `TypeError` if there is no such folder. */
  constructor(folder: string, timeout: number) {
    if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory()) {
      throw new TypeError(`There is no folder "${folder}" to serve static files from.`);
    }
    this.#root = realpathSync(folder);
    this.#timeout = timeout;
  }

  /** Answers for `route`, which is the end of `url`'s path. Throws a `Refusal`. */
  async reply(request: Request, route: string, url: URL): Promise<Response> {
    let file: FileHandle | undefined;
    try {
      const names = decodeURIComponent(route).split("/");
      if (names.some((name) => name.startsWith("."))) throw new Error("hidden or above the folder");
      const path = join(this.#root, ...names, route.endsWith("/") ? "index.html" : "");
      // Checked before the open, which can have effects on a device, and after it, in case a link was slipped in.
      const expected = await stat(path);
      if (await realpath(path) !== path) throw new Error("a link");
      if (expected.isDirectory()) return folderRedirect(url);
      if (!expected.isFile()) throw new Error("not a plain file");
      file = await open(path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
      const { dev, ino, size } = await file.stat();
      if (dev !== expected.dev || ino !== expected.ino) throw new Error("replaced meanwhile");
      const span = requestedSpan(request, size);
      const { start, end } = span ?? { start: 0, end: size };
      const headers = {
        "Content-Type": TYPES[extname(path).toLowerCase()] ?? "application/octet-stream",
        "Content-Length": String(end - start),
        "Accept-Ranges": "bytes",
        ...span && { "Content-Range": `bytes ${start}-${end - 1}/${size}` },
        "Cache-Control": "no-cache",
      };
      return new Response(contents(file, { start, end }, this.#timeout), { status: span ? 206 : 200, headers });
    } catch (error) {
      await file?.close();
      throw error instanceof Refusal ? error : new Refusal(404, "There is no such route or file.");
    }
  }
}
