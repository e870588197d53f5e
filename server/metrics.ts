import type { Camera } from "./camera/camera.ts";

export const METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8";

/** Names that end in "_total" are counters, and the rest gauges. */
const METRICS: readonly (readonly [name: string, help: string, read: (camera: Camera) => number])[] = [
  ["online", "Whether the camera gives pictures.", ({ problem }) => Number(problem === undefined)],
  ["asleep", "Whether the camera is off because nobody watches.", ({ asleep }) => Number(asleep)],
  ["outages_total", "Times that the camera went away.", ({ totals }) => totals.outages],
  ["captured_fps", "Frames captured in the last second.", ({ rate }) => rate.perSecond],
  ["viewers", "Open streams.", ({ outputs }) => outputs.viewers],
  ["frames_captured_total", "Frames taken from the device.", ({ totals }) => totals.captured],
  ["frames_dropped_total", "Frames that the driver dropped.", ({ losses }) => losses.dropped],
  ["frames_damaged_total", "Frames that were flagged, empty or cut off.", ({ losses }) => losses.damaged],
  ["frames_encoded_total", "Frames that were encoded as JPEG.", ({ outputs }) => outputs.transcoder.totals.encoded],
  [
    "frames_skipped_total",
    "Frames that the encoder had no time for.",
    ({ outputs }) => outputs.transcoder.totals.skipped,
  ],
  [
    "frames_repeated_total",
    "Frames left out as the same as the last.",
    ({ outputs }) => outputs.audience.totals.repeats,
  ],
  ["frames_published_total", "Frames offered to the viewers.", ({ outputs }) => outputs.audience.totals.published],
  ["pictures_sent_total", "Pictures written to streams.", ({ outputs }) => outputs.audience.totals.sent],
  [
    "pictures_missed_total",
    "Pictures that a viewer was not ready for.",
    ({ outputs }) => outputs.audience.totals.missed,
  ],
  ["sent_bytes_total", "Bytes written to streams.", ({ outputs }) => outputs.audience.totals.sentBytes],
  ["snapshots_total", "Snapshots asked for.", ({ outputs }) => outputs.audience.totals.snapshots],
];

function label([name, value = ""]: [string, string | undefined]): string {
  return `${name}="${value.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n").replace(/\p{Cc}/gu, " ")}"`;
}

function family(name: string, help: string, samples: [Record<string, string | undefined>, number][]): string {
  const lines = samples.map(([labels, value]) => `v4l2_${name}{${Object.entries(labels).map(label)}} ${value}\n`);
  const type = name.endsWith("_total") ? "counter" : "gauge";
  return `# HELP v4l2_${name} ${help}\n# TYPE v4l2_${name} ${type}\n${lines.join("")}`;
}

function identity({ name, info, format, outputs: { transcoder } }: Camera): Record<string, string | undefined> {
  const size = format && `${format.visible.width}x${format.visible.height}`;
  const device = { path: info?.path, card: info?.card, driver: info?.driver };
  return { camera: name, ...device, format: format?.fourcc, size, encoder: transcoder.type };
}

/** Prometheus's text format. */
export function metricsOf(cameras: readonly Camera[]): string {
  const families = METRICS.map(([name, help, read]) =>
    family(name, help, cameras.map((camera) => [{ camera: camera.name }, read(camera)]))
  );
  const info = family("camera_info", "The device and its format.", cameras.map((camera) => [identity(camera), 1]));
  return info + families.join("");
}
