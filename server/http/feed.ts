import type { Viewer } from "../broadcast/viewer.ts";

/** The answer to a request for a stream. Its viewer has joined the audience, and has no connection yet. */
export interface Feed {
  readonly headers: Headers;
  /** The text that comes before the first picture. */
  readonly preamble: string;
  readonly viewer: Viewer;
}

/** A feed as a `Response`, whose body takes a picture only when its reader asks for one. */
export function feedResponse({ headers, preamble, viewer }: Feed): Response {
  const body = new ReadableStream<Uint8Array>(
    {
      start(controller): void {
        if (preamble !== "") controller.enqueue(new TextEncoder().encode(preamble));
        viewer.connect({
          returnsChunks: false,
          write(chunk): boolean {
            controller.enqueue(chunk);
            return false;
          },
          close: () => controller.close(),
        });
      },
      pull: viewer.drained,
      cancel: viewer.leave,
    },
    { highWaterMark: 0 },
  );
  return new Response(body, { headers });
}
