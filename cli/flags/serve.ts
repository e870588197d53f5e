// The flags of `serve`. Where ustreamer has one, its name, short form and meaning are the same.

import type { CameraOptions, ControlSetting } from "../../server/mod.ts";
import { CAMERA_FLAGS, QUALITY, SIGNAL_FLAGS, STRETCH } from "./common.ts";
import type { Value } from "./flag.ts";
import { assignment, matching, rate, size, text, time, wholeNumber } from "./values.ts";

/** The control behind each image flag. */
export const IMAGE_CONTROLS = {
  "brightness": "brightness",
  "contrast": "contrast",
  "saturation": "saturation",
  "hue": "hue",
  "gamma": "gamma",
  "sharpness": "sharpness",
  "backlight-compensation": "backlight_compensation",
  "white-balance": "white_balance_temperature",
  "gain": "gain",
  "color-effect": "color_effects",
  "rotate": "rotate",
  "flip-vertical": "vertical_flip",
  "flip-horizontal": "horizontal_flip",
} as const;

const HAVE_AUTO = ["brightness", "hue", "white-balance", "gain"];

const imageFlags = Object.fromEntries(
  Object.entries(IMAGE_CONTROLS).map(([flag, control]) => {
    const words = HAVE_AUTO.includes(flag) ? "auto|default" : "default";
    const wanted = `a whole number or ${words.replace("|", " or ")}`;
    const value = matching(
      { name: "n", wanted, pattern: RegExp(`^(-?\\d+|${words})$`, "i") },
      (word) => /\d/.test(word) ? Number(word) : word.toLowerCase(),
    );
    const fallback = /flip|rotate/.test(flag) ? ". If the camera cannot, the server does it" : "";
    return [flag, { value, help: `Set ${control} to a number or ${words.replace("|", " or ")}${fallback}` }];
  }),
) as Record<keyof typeof IMAGE_CONTROLS, { value: Value<ControlSetting>; help: string }>;

/** ustreamer 6 keeps its older names OMX and NOOP, with these meanings. */
const ENCODERS: Readonly<Record<string, string>> = {
  ...{ auto: "auto", cpu: "cpu", noop: "cpu", hw: "camera", omx: "m2m", m2m: "m2m" },
  ...Object.fromEntries(["image", "video", "jpeg", "mjpeg"].map((kind) => [`m2m-${kind}`, "m2m"])),
};

const encoder = matching(
  {
    name: "type",
    wanted: "AUTO, CPU, HW, M2M or the path of an encoder",
    pattern: /^(auto|cpu|noop|hw|omx|m2m(?:-\w+)?|\/.+|virtual:.+)$/i,
  },
  (word) => /[/:]/.test(word) ? word : ENCODERS[word.toLowerCase()],
) as Value<CameraOptions["encoder"]>;

const mode = matching(
  { name: "mode", wanted: "octal permissions such as 660", pattern: /^0?[0-7]{1,3}$/ },
  (digits) => parseInt(digits, 8),
);

const anyText = matching({ name: "text", wanted: "text", pattern: /^.*$/s }, String);

export const SERVE_FLAGS = {
  ...CAMERA_FLAGS,
  ...SIGNAL_FLAGS,
  "standard": { value: SIGNAL_FLAGS.standard.value, help: SIGNAL_FLAGS.standard.help },
  "tv-standard": { ...SIGNAL_FLAGS.standard, help: "ustreamer's name for --standard" },
  "media-device": { value: text("path"), help: "ustreamer's form of --pipeline. The node's own controller is used" },
  "media-entity-name": { ...SIGNAL_FLAGS.source, help: "ustreamer's name for --source" },
  "desired-fps": { short: "f", value: rate(0), help: "Frames per second. Default, or 0: as the device has it" },
  "workers": { short: "w", value: wholeNumber(0, 256), help: "The most encoding threads. Default: one per core" },
  "quality": QUALITY,
  "encoder": {
    short: "c",
    value: encoder,
    help: "CPU; HW, the camera's own JPEG; M2M, or a mem2mem encoder's path. Default: AUTO, M2M if there is one",
  },
  "m2m-device": { value: text("path"), help: "The mem2mem JPEG encoder to use" },
  "recompress": { help: "Give an MJPEG camera's pictures --quality too, by encoding again if the camera cannot" },
  "stream-resolution": { value: size, help: "Scale the streams down to fit this size. Snapshots keep theirs" },
  "text": { value: text("line"), help: "Write this on the picture. %F is the date and %T the time" },
  "stretch": STRETCH,
  "no-deinterlace": { help: "Leave interlaced pictures as they are" },
  "format-swap-rgb": { help: "Take RGB3 for BGR3, and the reverse" },
  "allow-truncated-frames": { short: "T", help: "Pass on JPEG frames that lack their end" },
  "h264-m2m-device": { value: text("path"), help: "The mem2mem H.264 encoder. Default: the first" },
  "h264-bitrate": { value: wholeNumber(1, 2e6), help: "That encoder's kilobits per second. Default: 5000" },
  "h264-gop": { value: wholeNumber(0, 1e6), help: "Frames between its key frames. Default: those of a second" },
  "dv-timings": { short: "t", help: "Follow the size and rate of an HDMI or DVI signal" },
  "persistent": { short: "n", help: "Keep waiting after a timeout, without opening the device again" },
  "slowdown": { short: "l", help: "Take one frame a second while nobody watches" },
  "sleep-after": { value: time(0), help: "Turn the camera off after this long with no viewer or snapshot" },
  "warmup": { value: wholeNumber(0, 10_000), help: "Frames to leave out after each start. Default: 10 after a sleep" },
  "device-timeout": { value: time(1), help: "Seconds without a frame before the camera counts as away. Default: 1" },
  "device-error-delay": { value: time(1), help: "Seconds between attempts to open the device. Default: 1" },
  "blank": { short: "k", value: text("path"), help: "The JPEG to show while the camera is away" },
  "drop-same-frames": { short: "e", value: wholeNumber(0, 1e6), help: "Leave out up to n identical frames in a row" },
  "camera": {
    value: { ...assignment, name: "name=path" },
    repeated: true,
    help: "Serve under /cameras/name/; repeatable",
  },
  "image-default": { help: "Reset the image controls below, but for those that are given" },
  ...imageFlags,
  "host": { short: "s", value: text("host"), help: "The address to listen on. Default: 127.0.0.1" },
  "port": { short: "p", value: wholeNumber(0, 65535), help: "The port, or 0 for any free one. Default: 8080" },
  "unix": { short: "U", value: text("path"), help: "Listen on a Unix socket instead" },
  "unix-mode": { short: "M", value: mode, help: "The socket's permissions, such as 660" },
  "unix-rm": { short: "D", help: "Replace a dead server's socket, which is always done" },
  "systemd": { short: "S", help: "Listen on the socket that systemd's socket activation passes" },
  "user": { value: text("name"), help: "Ask for HTTP Basic authentication" },
  "passwd": { value: anyText, help: "The password, which other users can see in the process list" },
  "passwd-file": { value: text("path"), help: "Take the password from this file's first line" },
  "static": { value: text("path"), help: "A folder to serve in place of the built-in page" },
  "base-path": { value: text("path"), help: "The path that the routes lie under, such as /webcam" },
  "allow-origin": { value: text("origin"), help: "The value of Access-Control-Allow-Origin" },
  "allowed-host": { value: text("host"), repeated: true, help: "Answer only to this Host name; repeatable" },
  "allow-changes": { help: "Let requests change controls and formats, even beyond loopback without --user" },
  "read-only": { help: "Let no request change anything" },
  "max-viewers": { value: wholeNumber(1, 1e6), help: "The most streams at once. Default: 1024" },
  "server-timeout": { value: time(0), help: "Seconds before a client that takes nothing is dropped. Default: 60" },
  "instance-id": { value: anyText, help: "What /state gives as instance_id" },
  "exit-on-parent-death": { help: "Exit when the parent process does" },
  "exit-on-device-error": { help: "Exit when a camera is missing or fails, instead of waiting for it" },
  "exit-on-no-clients": { value: time(0), help: "Exit after this many seconds with no client" },
  "notify-parent": { help: "Send the parent SIGUSR2 when a camera comes, goes or changes its format" },
  "process-name-prefix": { value: text("name"), help: "Begin the process's title with this. Only Deno shows it to ps" },
  "input-plugin": {
    value: text("line"),
    repeated: true,
    help: "mjpg-streamer's -i \"input_uvc.so ...\", which -i takes too",
  },
  "output": { short: "o", value: text("line"), repeated: true, help: "mjpg-streamer's -o \"output_http.so ...\"" },
  "glitched-resolutions": { short: "g", value: anyText, help: "Ignored, as by ustreamer" },
  "tcp-nodelay": { help: "Set TCP_NODELAY, which is always done" },
  "no-log-colors": { help: "Log without colours, which is always done" },
  "quiet": { help: "Log only warnings and errors" },
} as const;

const SINKS = ["sink", "raw-sink", "jpeg-sink", "h264-sink"]
  .flatMap((sink) => ["", "-mode", "-rm", "-client-ttl", "-timeout"].map((part) => `--${sink}${part}`));

const GPIO = ["device", "consumer-prefix", "prog-running", "stream-online", "has-http-clients"].map((end) =>
  `--gpio-${end}`
);

/** ustreamer's other flags, with what to do without them. */
const LACKING: readonly (readonly [flags: readonly string[], advice: string])[] = [
  [["--min-frame-size -z"], "Short and truncated frames are always left out"],
  [["--last-as-blank -K"], "Use --blank"],
  [["--fake-resolution -R"], "/state always gives the real size"],
  [SINKS, "There are no shared-memory sinks. Leave the flag out, and read /stream or /stream.h264"],
  [["--h264-boost"], "The encoder gets every frame anyway"],
  [["--v4p"], "The server cannot show the picture on a display"],
  [GPIO, "Drive the pins from a script that reads /state"],
  [["--log-level", "--perf", "--verbose", "--debug", "--force-log-colors"], "See /metrics, --quiet and --json"],
  [["--features"], "See v4l2 serve --help"],
];

export const REFUSED_FLAGS: Readonly<Record<string, string>> = Object.fromEntries(
  LACKING.flatMap(([flags, advice]) =>
    flags.map((flag) => flag.split(" ")).flatMap((spellings) =>
      spellings.map((spelling) => [spelling, `ustreamer's ${spellings.join(" or ")} is not supported. ${advice}.`])
    )
  ),
);
