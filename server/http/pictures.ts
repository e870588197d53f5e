import { BOUNDARY, detailHeaders, preamble, seconds, styleOf } from "../broadcast/framing.ts";
import type { Camera } from "../camera/camera.ts";
import type { Feed } from "./feed.ts";
import { UNCACHED } from "./replies.ts";

export function streamHeaders(): Headers {
  return new Headers({ ...UNCACHED, "Content-Type": `multipart/x-mixed-replace;boundary=${BOUNDARY}` });
}

/** Adds a viewer. Its cookie lets a script find its own entry in `/state`. */
export function openFeed({ audience }: Camera, query: URLSearchParams): Feed {
  const key = encodeURIComponent(query.get("key") ?? "0").slice(0, 256);
  const headers = streamHeaders();
  const viewer = audience.join(styleOf(query));
  headers.set("Set-Cookie", `stream_client=${key}/${viewer.id}; path=/; max-age=30`);
  return { headers, preamble: preamble(viewer.style), viewer };
}

export async function snapshotReply({ audience }: Camera): Promise<Response> {
  const { jpeg, exposure } = await audience.snapshot();
  const headers = {
    ...UNCACHED,
    ...Object.fromEntries(detailHeaders(exposure, "Timestamp")),
    "X-Timestamp": seconds(exposure.time),
    "Content-Type": "image/jpeg",
    "Content-Length": String(jpeg.length),
  };
  return new Response(jpeg as Uint8Array<ArrayBuffer>, { headers });
}
