import { readFileSync } from "node:fs";
import process from "node:process";
import { normalizeFourcc } from "../../image/mod.ts";
import { type CameraOptions, type ControlSetting, type LogEntry, serve, type ServeOptions } from "../../server/mod.ts";
import { type Command, defineCommand } from "../command.ts";
import { EXIT, Failure, fileError, usageError } from "../failure.ts";
import { readEdid } from "../files/edid.ts";
import type { FlagValues } from "../flags/flag.ts";
import { mergeOptions, pluginOptions, rotation, translatePlugins } from "../flags/mjpg_streamer.ts";
import { IMAGE_CONTROLS, REFUSED_FLAGS, SERVE_FLAGS } from "../flags/serve.ts";
import { note, noteJson, print, printJsonLine } from "../terminal/print.ts";

type ServeFlags = FlagValues<typeof SERVE_FLAGS>;

/** The first descriptor that systemd passes to a service. */
const SYSTEMD_SOCKET = 3;
/** Milliseconds between looks at whether the parent process is still there. */
const PARENT_CHECK = 250;

export const command: Command = defineCommand({
  usage: "[options]",
  description: "Serves a camera over HTTP: a page at /, Motion JPEG at /stream, H.264 at /stream.mp4, and /snapshot, "
    + "/state and /metrics. It waits for a camera that is not there, and outlives one that is unplugged. "
    + "It takes ustreamer's flags, and mjpg-streamer's -i and -o.",
  examples: [
    "v4l2 serve",
    "v4l2 serve -d /dev/video0 -m MJPEG -r 1280x720 -f 30",
    "v4l2 serve --rotate 90 --text 'Door %F %T' --sleep-after 30s",
    "v4l2 serve -s 0.0.0.0 -p 8081 --user me --passwd-file secret.txt",
    "v4l2 serve --camera door=/dev/video0 --camera test=virtual:camera",
    "v4l2 serve -i 'input_uvc.so -r 640x480 -f 10' -o 'output_http.so -n --listen 127.0.0.1'",
  ],
  flags: SERVE_FLAGS,
  refused: REFUSED_FLAGS,
  translate: translatePlugins,
  mostOperands: 0,
  async run({ flags, signal }) {
    using cleanup = new DisposableStack();
    const parent = process.ppid;
    const stop = new AbortController();
    let failure: Failure | undefined;
    const log = (entry: LogEntry): void => {
      const { level, camera, message } = entry;
      // A camera's errors and news are its outages, its returns and its changes of format.
      if (camera !== undefined && level !== "warning" && flags["notify-parent"] && process.ppid === parent) {
        process.kill(parent, "SIGUSR2");
      }
      if (camera !== undefined && level === "error" && flags["exit-on-device-error"]) {
        failure ??= new Failure(message, EXIT.failed);
        return stop.abort();
      }
      if (level === "info" && flags.quiet) return;
      if (flags.json) noteJson(entry);
      else note([level !== "info" && level, options.cameras && camera, message].filter(Boolean).join(": "));
    };
    const options = serveOptions(flags);
    if (flags["process-name-prefix"] !== undefined) process.title = `${flags["process-name-prefix"]}: v4l2 serve`;
    await using server = await serve({
      ...options,
      notifySystemd: true,
      log,
      signal: AbortSignal.any([signal, stop.signal]),
    });
    if (flags["exit-on-parent-death"]) {
      cleanup.adopt(setInterval(() => process.ppid === parent || stop.abort(), PARENT_CHECK), clearInterval);
    }
    const { url, port } = server;
    // The server is no less useful when nobody reads this.
    await (flags.json ? printJsonLine({ url, port }) : print([`Serving at ${url}`])).catch(() => {});
    await server.finished;
    if (failure !== undefined) throw failure;
  },
});

/** What the flags mean to the server. */
export function serveOptions(flags: ServeFlags): ServeOptions {
  const { device, input, buffers, workers, quality, encoder, persistent, slowdown, host, port, unix } = flags;
  const { recompress, text, stretch, warmup } = flags;
  const usesM2m = encoder === undefined || encoder === "auto" || encoder === "m2m";
  return mergeOptions<ServeOptions>([
    pluginOptions(flags["input-plugin"] ?? [], flags.output ?? []),
    ...imageOptions(flags),
    {
      ...{ device, input, buffers, workers, quality, persistent, slowdown, host, port, unix },
      ...{ recompress, text, stretch, warmup },
      ...flags.resolution,
      format: flags.format && normalizeFourcc(flags.format),
      fps: flags["desired-fps"] || undefined,
      memory: flags["io-method"],
      encoder: (usesM2m && flags["m2m-device"] as ServeOptions["encoder"]) || encoder,
      streamWidth: flags["stream-resolution"]?.width,
      streamHeight: flags["stream-resolution"]?.height,
      deinterlace: flags["no-deinterlace"] && false,
      swapRgb: flags["format-swap-rgb"],
      allowTruncated: flags["allow-truncated-frames"],
      h264Encoder: flags["h264-m2m-device"],
      h264Bitrate: flags["h264-bitrate"] && 1000 * flags["h264-bitrate"],
      h264Gop: flags["h264-gop"],
      standard: flags.standard ?? flags["tv-standard"],
      edid: flags.edid === undefined ? undefined : readEdid(flags.edid),
      pipeline: flags.source ?? flags["media-entity-name"] ?? (flags["media-device"] ? true : flags.pipeline),
      dvTimings: flags["dv-timings"],
      sleepAfter: flags["sleep-after"],
      timeout: flags["device-timeout"],
      retryDelay: flags["device-error-delay"],
      dropSameFrames: flags["drop-same-frames"],
      placeholder: flags.blank === undefined ? undefined : readFile(flags.blank),
      controls: Object.fromEntries((flags.control ?? []).map(([name, text]) => [name, settingOf(text)])),
      cameras: flags.camera && Object.fromEntries(flags.camera.map(([name, device]) => [name, { device }])),
      unixMode: flags["unix-mode"],
      fd: flags.systemd && SYSTEMD_SOCKET,
      auth: authOf(flags),
      static: flags.static,
      basePath: flags["base-path"],
      allowOrigin: flags["allow-origin"],
      allowChanges: flags["read-only"] ? false : flags["allow-changes"],
      allowedHosts: flags["allowed-host"],
      instanceId: flags["instance-id"],
      maxViewers: flags["max-viewers"],
      viewerTimeout: flags["server-timeout"],
      idleTimeout: flags["exit-on-no-clients"],
    },
  ]);
}

/** The image flags set controls, but for the turns and flips, which the server can also do itself. */
function imageOptions(flags: ServeFlags): CameraOptions[] {
  return Object.entries(IMAGE_CONTROLS).map(([flag, control]): CameraOptions => {
    const setting = flags[flag as keyof typeof IMAGE_CONTROLS] ?? (flags["image-default"] && "default");
    if (typeof setting === "number" && flag === "rotate") return rotation(setting);
    if (typeof setting === "number" && flag === "flip-horizontal") return { flipHorizontal: setting !== 0 };
    if (typeof setting === "number" && flag === "flip-vertical") return { flipVertical: setting !== 0 };
    return setting === undefined ? {} : { controls: { [control]: setting } };
  });
}

function settingOf(text: string): ControlSetting {
  if (/^(-?\d+|0x[\da-f]+)$/i.test(text)) return Number(text);
  return text === "true" || text === "false" ? text === "true" : text;
}

function authOf({ user, passwd, "passwd-file": file }: ServeFlags): ServeOptions["auth"] {
  if (user === undefined) {
    if (!passwd && file === undefined) return undefined;
    throw usageError("A password needs --user. Without one, the server would be open to all.");
  }
  if (file === undefined) return { user, password: passwd ?? "" };
  const password = new TextDecoder().decode(readFile(file)).split(/[\r\n]/)[0];
  if (!password) throw usageError(`The first line of ${file} holds no password.`);
  if (password.includes("\0") || password.includes("\ufffd")) {
    throw usageError(`${file} is not UTF-8 text. Save it as that.`);
  }
  return { user, password };
}

function readFile(path: string): Uint8Array {
  try {
    return readFileSync(path);
  } catch (error) {
    throw fileError("read", path, error);
  }
}
