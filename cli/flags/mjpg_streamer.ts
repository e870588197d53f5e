// mjpg-streamer's command line: -i "input_uvc.so ..." -o "output_http.so ...".

import type { CameraOptions, ControlSetting, ServeOptions } from "../../server/mod.ts";
import { usageError } from "../failure.ts";
import type { Value } from "./flag.ts";
import { matching, rate, size, text, time, wholeNumber } from "./values.ts";

/** One of a plugin's options: what it means here, or what to do without it. */
type PluginOption<Options> = string | Options | { readonly value: Value<Options> };

/** An option with an argument. */
function takes<Given, Options>(value: Value<Given>, meaning: (given: Given) => Options): { value: Value<Options> } {
  function parse(word: string): Options | undefined {
    const given = value.parse(word);
    return given === undefined ? undefined : meaning(given);
  }
  return { value: { ...value, parse } };
}

/** An argument that is one of some words, or else a whole number if `numbers` says so. */
function setting(words: Readonly<Record<string, ControlSetting>>, numbers = true): Value<ControlSetting> {
  const choices = [...Object.keys(words), ...numbers ? ["a whole number"] : []];
  const read = (word: string): ControlSetting | undefined =>
    Object.hasOwn(words, word) ? words[word] : numbers && /^-?\d+$/.test(word) ? Number(word) : undefined;
  return { name: "value", wanted: choices.join(" or "), parse: (word) => read(word.toLowerCase()) };
}

const control = (name: string, value: Value<ControlSetting> = setting({})): PluginOption<CameraOptions> =>
  takes(value, (given) => ({ controls: { [name]: given } }));
const orAuto = setting({ auto: "auto" });
const yesOrNo = setting({ "true": true, "false": false, "1": true, "0": false }, false) as Value<boolean>;
/** The items of the auto_exposure menu. mjpg-streamer spells one of them in its own way. */
const EXPOSURE_MODES = { "auto": "0", "shutter-priority": "2", "aperature-priority": "3", "aperture-priority": "3" };
const MANUAL_EXPOSURE = 1;

/** By their spellings. Each may be typed with one dash or two. */
const INPUT_OPTIONS: Readonly<Record<string, PluginOption<CameraOptions>>> = {
  "d device": takes(text("path"), (device) => ({ device })),
  "r resolution": takes(size, (given) => given),
  "f fps softfps": takes(rate(0), (fps) => ({ fps: fps || undefined })),
  "y yuv": { format: "YUYV" },
  "u uyvy": { format: "UYVY" },
  "fourcc": takes(text("format"), (format) => ({ format })),
  "q quality": takes(wholeNumber(0, 100), (quality) => ({ quality: Math.max(1, quality), encoder: "camera" as const })),
  "t tvnorm": takes(text("standard"), (standard) => ({ standard })),
  "timeout": takes(time(1), (timeout) => ({ timeout })),
  "dv_timings": { dvTimings: true },
  "rot": takes(wholeNumber(0, 359), rotation),
  "hf": takes(yesOrNo, (flipHorizontal) => ({ flipHorizontal })),
  "vf": takes(yesOrNo, (flipVertical) => ({ flipVertical })),
  "br": control("brightness", orAuto),
  "co": control("contrast"),
  "sh": control("sharpness"),
  "sa": control("saturation"),
  "cb": control("hue", orAuto),
  "wb": control("white_balance_temperature", orAuto),
  "bk": control("backlight_compensation"),
  "gain": control("gain", orAuto),
  "cagc": control("chroma_gain", orAuto),
  "pl": control("power_line_frequency", setting({ "disabled": 0, "50hz": 1, "60hz": 2, "auto": 3 }, false)),
  "ex": takes(setting(EXPOSURE_MODES), (given): CameraOptions => ({
    controls: typeof given === "string"
      ? { auto_exposure: Number(given) }
      : { auto_exposure: MANUAL_EXPOSURE, exposure_time_absolute: given },
  })),
  // These ask for what is always so here. mjpg-streamer itself ignores -l.
  "n no_dynctrl timestamp": {},
  "l led": takes(text("mode"), () => ({})),
  "m minimum_size": "Leave it out: empty and cut-off frames are always dropped",
  "e every_frame": "Use -softfps, which leaves frames out to reach a rate",
};

const OUTPUT_OPTIONS: Readonly<Record<string, PluginOption<ServeOptions>>> = {
  "p port": takes(wholeNumber(0, 65535), (port) => ({ port })),
  "l listen": takes(text("host"), (host) => ({ host })),
  "w www": takes(text("folder"), (folder) => ({ static: folder })),
  "n nocommands": { allowChanges: false },
  "c credentials": {
    value: matching(
      { name: "user:password", wanted: "user:password", pattern: /^([^:]+):(.*)$/s },
      (user, password) => ({ auth: { user: user!, password: password! } }),
    ),
  },
};

/** What a number of degrees means: a quarter turn can always be done, and any other angle only by the camera. */
export function rotation(degrees: number): CameraOptions {
  return [0, 90, 180, 270].includes(degrees) ? { rotate: degrees as 0 } : { controls: { rotate: degrees } };
}

/** Options that say what each of `parts` says. Controls add up, and of anything else the last value counts. */
export function mergeOptions<Options extends CameraOptions>(parts: readonly Options[]): Options {
  const entries = parts.flatMap((part) => Object.entries(part)).filter(([, value]) => value !== undefined);
  return {
    ...Object.fromEntries(entries),
    controls: Object.assign({}, ...parts.map(({ controls }) => controls)),
  } as Options;
}

function readPlugin<Options extends CameraOptions>(
  line: string,
  plugin: string,
  table: Readonly<Record<string, PluginOption<Options>>>,
  advice: string,
): Options[] {
  const [file = "", ...words] = line.trim().split(/\s+/);
  const name = file.replace(/.*\//, "");
  if (name !== plugin) throw usageError(`mjpg-streamer's ${name} is not supported, only ${plugin}. ${advice}.`);
  const parts: Options[] = [];
  for (let word; (word = words.shift()) !== undefined;) {
    const [, spelling = word, bare = "", attached] = /^(--?([^=]+))(?:=(.*))?$/s.exec(word) ?? [];
    const option = Object.entries(table).find(([spellings]) => spellings.split(" ").includes(bare))?.[1];
    if (option === undefined) throw usageError(`${plugin} has no option ${spelling}.`);
    if (typeof option === "string") throw usageError(`${plugin}'s ${spelling} is not supported. ${option}.`);
    if (!("value" in option)) parts.push(option);
    else {
      const given = attached ?? words.shift() ?? "";
      const meaning = option.value.parse(given);
      if (meaning === undefined) {
        throw usageError(`${plugin}'s ${spelling} takes ${option.value.wanted}, not "${given}".`);
      }
      parts.push(meaning);
    }
  }
  return parts;
}

/** What mjpg-streamer would do with these plugins, with its defaults. Several inputs become the cameras 0, 1 and so on. */
export function pluginOptions(inputs: readonly string[], outputs: readonly string[]): ServeOptions {
  const cameras = inputs.map((line) => {
    const advice =
      "For a Raspberry Pi camera, run libcamerify v4l2 serve. To replay a file, use -d virtual:camera?file=<path>";
    const defaults = { device: "/dev/video0", width: 640, height: 480 };
    const { encoder, ...camera } = mergeOptions<CameraOptions>([
      defaults,
      ...readPlugin(line, "input_uvc.so", INPUT_OPTIONS, advice),
    ]);
    // -q goes to the camera only where the camera makes the JPEG.
    return encoder === undefined || camera.format !== undefined ? camera : { ...camera, encoder };
  });
  const [output, ...others] = outputs.map((line) =>
    readPlugin(line, "output_http.so", OUTPUT_OPTIONS, "Use v4l2 record or v4l2 snapshot, or read /stream")
  );
  if (others.length > 0) throw usageError("serve takes one output_http.so. All of its cameras are served on one port.");
  const camera = cameras.length > 1 ? { cameras: Object.fromEntries(cameras.entries()) } : cameras[0] ?? {};
  return mergeOptions<ServeOptions>([camera, ...output ? [{ host: "0.0.0.0" }, ...output] : []]);
}

/** mjpg-streamer's -i names a plugin where ustreamer's names an input, so those words get a flag of their own. */
export function translatePlugins(words: readonly string[]): readonly string[] {
  const isPlugin = (word = ""): boolean => /^\s*\S*input_\w+\.so(\s|$)/.test(word);
  const translated = words.map((word, at) => {
    if (/^(-i|--input)$/.test(word)) return isPlugin(words[at + 1]) ? "--input-plugin" : word;
    const [, attached] = /^(?:-i|--input=)(.+)/s.exec(word) ?? [];
    return isPlugin(attached) ? `--input-plugin=${attached}` : word;
  });
  const inBackground = words.some((word, at) =>
    word === "--background" || (word === "-b" && !/^\d/.test(words[at + 1] ?? ""))
  );
  if (inBackground && translated.some((word) => word.startsWith("--input-plugin"))) {
    throw usageError(
      "mjpg-streamer's -b or --background is not supported. End the line with &, or use a service manager.",
    );
  }
  return translated;
}
