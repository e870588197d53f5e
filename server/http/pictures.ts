// The routes that give pictures.

import { BOUNDARY, detailHeaders, preamble, seconds, styleOf } from "../broadcast/framing.ts";
import type { Container } from "../broadcast/video_audience.ts";
import type { Camera } from "../camera/camera.ts";
import type { Feed } from "./feed.ts";
import { Refusal, UNCACHED } from "./replies.ts";

const VIDEO_TYPES: Readonly<Record<Container, string>> = { mp4: "video/mp4", h264: "video/H264" };

function requireJpeg({ outputs: { jpegRefusal } }: Camera): void {
  if (jpegRefusal !== undefined) throw jpegRefusal;
}

/** Adds an MJPEG viewer. Its cookie lets a script find its own entry in `/state`. */
export function openFeed(camera: Camera, query: URLSearchParams): Feed {
  requireJpeg(camera);
  const key = encodeURIComponent(query.get("key") ?? "0").slice(0, 256);
  const viewer = camera.outputs.audience.join(styleOf(query), key);
  const headers = new Headers({
    ...UNCACHED,
    "Content-Type": `multipart/x-mixed-replace;boundary=${BOUNDARY}`,
    "Set-Cookie": `stream_client=${key}/${viewer.id}; path=/; max-age=30`,
  });
  return { headers, preamble: preamble(viewer.style), viewer };
}

/** Adds an H.264 viewer, and resolves once the stream runs. `admit` may throw to turn the viewer away. */
export async function openVideoFeed(camera: Camera, container: Container, admit: () => void): Promise<Feed> {
  const video = await camera.outputs.loadVideo();
  admit();
  if (camera.away) throw new Refusal(503, camera.problem!, { "Retry-After": "5" });
  const joining = video.join(container);
  camera.wake();
  const headers = new Headers({ ...UNCACHED, "Content-Type": VIDEO_TYPES[container] });
  return { headers, preamble: "", viewer: await joining };
}

export async function snapshotReply(camera: Camera): Promise<Response> {
  requireJpeg(camera);
  const { jpeg, exposure } = await camera.outputs.audience.snapshot();
  const headers = {
    ...UNCACHED,
    ...Object.fromEntries(detailHeaders(exposure, "Timestamp")),
    "X-Timestamp": seconds(exposure.time),
    "Content-Type": "image/jpeg",
    "Content-Length": String(jpeg.length),
  };
  return new Response(jpeg as Uint8Array<ArrayBuffer>, { headers });
}
