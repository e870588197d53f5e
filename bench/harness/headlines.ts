// The figures that a user would choose by, for the README and the top of docs/performance.md.

import { type Figure, median, ratios } from "./figure.ts";
import { digits, RUNTIMES } from "./table.ts";

interface Headline {
  readonly label: string;
  /** The figure's work, and the start of its peer's name. */
  readonly work: string;
  readonly peer?: string;
  readonly setting?: Figure["setting"];
  /** Shows the ratio to the peer, where the default is our own number. */
  readonly ratio?: boolean;
  readonly inReadme?: boolean;
}

const SERVER_CPU = "Server CPU per delivered frame, 1080p MJPEG";

// dprint-ignore
const HEADLINES: readonly Headline[] = [
  { label: "A `for await` step that reads 720p `frame.data`", work: "for await, reading 720p frame.data", inReadme: true },
  { label: "The same buffer through `device.queue`", work: "DQBUF + QBUF on the virtual camera", inReadme: true },
  { label: "That on a kernel driver, against C (emulated)", work: "DQBUF + QBUF on v4l2loopback", peer: "the loop in C", setting: "emulated", ratio: true, inReadme: true },
  { label: "Process start to first frame", work: "Process start to first frame, virtual camera" },
  { label: "Longest pause during a webcam's 2 s start (emulated)", work: "Longest pause of the event loop, a 2 s start", setting: "emulated" },
  { label: "`pipeTo` CPU for 1080p YUYV, against `v4l2-ctl`", work: "CPU per frame, 1080p YUYV into a pipe", ratio: true },
  { label: "1080p YUYV to JPEG, with libturbojpeg", work: "1080p YUYV to JPEG", inReadme: true },
  { label: "The same with no system library", work: "1080p YUYV to JPEG, no system library", inReadme: true },
  { label: "1080p YUYV to RGBA with no system library", work: "1080p YUYV to RGBA, no system library" },
  { label: "Server CPU for one viewer of 1080p MJPEG, against ustreamer", work: `${SERVER_CPU}, 1 viewer`, peer: "ustreamer", ratio: true, inReadme: true },
  { label: "The same for 100 viewers", work: `${SERVER_CPU}, 100 viewers`, peer: "ustreamer", ratio: true, inReadme: true },
  { label: "Server memory with one viewer", work: "Server memory, 1080p MJPEG, 1 viewer", peer: "ustreamer", inReadme: true },
];

/** A Markdown table of the headlines. Throws if one of them was not measured. */
export function headlineTable(figures: readonly Figure[], page: "readme" | "performance"): string {
  const rows = HEADLINES.filter(({ inReadme }) => inReadme || page !== "readme").map((headline) => {
    const { label, work, peer = "", setting = "native", ratio } = headline;
    const cells = RUNTIMES.map((runtime) => {
      const figure = figures.find((other) =>
        other.runtime === runtime && other.work === work && other.setting === setting
        && (other.peer?.name ?? "").startsWith(peer)
      );
      if (figure === undefined) throw new Error(`There is no ${setting} figure for "${work}" on ${runtime}.`);
      if (ratio) return `${digits(median(ratios(figure)))}x`;
      const value = median(figure.ours.samples);
      return figure.unit === "ns" && value >= 1000 ? `${digits(value / 1000)} µs` : `${digits(value)} ${figure.unit}`;
    });
    return [label, ...cells];
  });
  return [["On two x86-64 cores", "Bun", "Deno"], ["---", "---", "---"], ...rows].map((row) =>
    `| ${row.join(" | ")} |\n`
  ).join("");
}
