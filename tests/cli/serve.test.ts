import { Buffer } from "node:buffer";
import { readFileSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { command, serveOptions } from "../../cli/commands/serve.ts";
import { Failure } from "../../cli/failure.ts";
import { parseArguments } from "../../cli/flags/parse.ts";
import { inspectJpeg } from "../../image/mod.ts";
import { assert, assertEquals, assertMatch, assertThrows } from "../support/assert.ts";
import { outputOf, runCommand } from "../support/child.ts";
import { assertFailure, commandLine, scratch, start, until, v4l2 } from "./support.ts";

const wordsOf = (line) => line.match(/'[^']*'|\S+/g).map((word) => word.replaceAll("'", ""));
const optionsOf = (line) => serveOptions(parseArguments("serve", command, wordsOf(line)).flags);

test("each of ustreamer's flags is taken with its short form, or refused by name", async () => {
  const { stdout } = await runCommand(["ustreamer", "--help"]);
  const listed = [...stdout.matchAll(/^ {4}(?:-(\w)\|)?--([\w-]+)( <)?/gm)];
  assert(listed.length > 60);
  const sinceVersion4 = "-T|--allow-truncated-frames -S|--systemd --format-swap-rgb --m2m-device< --media-device< "
    + "--media-entity-name< --instance-id< --exit-on-parent-death --exit-on-device-error --exit-on-no-clients< "
    + "-g|--glitched-resolutions< --h264-bitrate< --h264-gop< --h264-m2m-device< --h264-boost --v4p --gpio-device< "
    + "--jpeg-sink< --h264-sink< --notify-parent --process-name-prefix<";
  listed.push(...sinceVersion4.matchAll(/(?:-(\w)\|)?--([\w-]+)(<)?/g));
  for (const [, short, name, takesValue] of listed.filter(([, , name]) => !["help", "version"].includes(name))) {
    const ours = command.flags[name];
    if (ours) assertEquals([name, ours.short, !!ours.value], [name, short, !!takesValue]);
    else {
      for (const spelling of [`--${name}`, ...short ? [`-${short}`] : []]) {
        assertThrows(() => optionsOf(`${spelling} 1`), Failure, `ustreamer's --${name}`);
      }
    }
  }
});

test("ustreamer's flags keep their meanings", () => {
  const line =
    "-d /dev/video3 -i 1 -r 800x600 -m RGB565 -I USERPTR -f 15 -b 5 -w 2 -q 60 -c HW -t -n -l -e 20 -s :: -p 81 "
    + "-U /run/x -D -M 660 --user me --passwd pw --static www --allow-origin * --tcp-nodelay --device-timeout 8 "
    + "--device-error-delay 2 --server-timeout 5 --white-balance auto --flip-vertical 1 --gamma default";
  assertEquals(optionsOf(line), {
    ...{ device: "/dev/video3", input: 1, width: 800, height: 600, format: "RGBP", memory: "userptr", fps: 15 },
    ...{ buffers: 5, workers: 2, quality: 60, encoder: "camera", dvTimings: true, persistent: true, slowdown: true },
    ...{ dropSameFrames: 20, host: "::", port: 81, unix: "/run/x", unixMode: 0o660, static: "www", allowOrigin: "*" },
    ...{ auth: { user: "me", password: "pw" }, timeout: 8000, retryDelay: 2000, viewerTimeout: 5000 },
    flipVertical: true,
    controls: { white_balance_temperature: "auto", gamma: "default" },
  });
  const { controls, ...rest } = optionsOf("--image-default --hue 3 -f 0 -c M2M-IMAGE");
  assertEquals(
    [Object.keys(controls).length, controls.hue, controls.gain, rest],
    [13, 3, "default", { encoder: "m2m" }],
  );
  const newer = "-T -S -g 640x480 --format-swap-rgb -c OMX --m2m-device /dev/video31 --instance-id a/1 "
    + "--exit-on-no-clients 5 --h264-bitrate 2500 --h264-gop 0 --h264-m2m-device /dev/video11 --rotate 45";
  assertEquals(optionsOf(newer), {
    ...{ allowTruncated: true, fd: 3, swapRgb: true, encoder: "/dev/video31", instanceId: "a/1", idleTimeout: 5000 },
    ...{ h264Bitrate: 2_500_000, h264Gop: 0, h264Encoder: "/dev/video11", controls: { rotate: 45 } },
  });
  assertEquals([optionsOf("-c NOOP").encoder, optionsOf("-c OMX").encoder], ["cpu", "m2m"]);
});

test("the flags for editing, sleeping and signals reach the server", () => {
  const line = "--rotate 270 --flip-horizontal 0 --stream-resolution 360p --recompress --text '%F %T' --stretch 10-20 "
    + "--no-deinterlace --sleep-after 5m --warmup 3";
  assertEquals(optionsOf(line), {
    ...{ rotate: 270, flipHorizontal: false, streamWidth: 640, streamHeight: 360, recompress: true, text: "%F %T" },
    ...{ stretch: { low: 10, high: 20 }, deinterlace: false, sleepAfter: 300_000, warmup: 3, controls: {} },
  });
  const signal = { standard: "PAL", edid: "720p", pipeline: true, controls: {} };
  assertEquals(optionsOf("--standard PAL --edid 720p --pipeline"), signal);
  assertEquals(optionsOf("-a PAL --edid 720p --media-device /dev/media0"), signal);
  assertEquals(optionsOf("--media-device /dev/media0 --media-entity-name tc358743").pipeline, "tc358743");
  assertEquals(optionsOf("--stretch auto").stretch, true);
});

test("mjpg-streamer's plugins keep their meanings and defaults", () => {
  const octoPi =
    "-o 'output_http.so -w ./www-octopi -n --listen 127.0.0.1' -i 'input_uvc.so -r 640x480 -f 10 -d /dev/video2'";
  assertEquals(optionsOf(octoPi), {
    ...{ device: "/dev/video2", width: 640, height: 480, fps: 10, controls: {} },
    ...{ static: "./www-octopi", allowChanges: false, host: "127.0.0.1" },
  });
  const tuned = "'--input=/usr/lib/input_uvc.so -y -r HD -n -rot 180 -hf true -ex 250 -pl 50hz -br auto --co=-3' "
    + "-o './output_http.so -p 81 -c me:a:b' --text hello";
  assertEquals(optionsOf(tuned), {
    ...{ device: "/dev/video0", format: "YUYV", width: 1280, height: 720, rotate: 180, flipHorizontal: true },
    ...{ host: "0.0.0.0", port: 81, auth: { user: "me", password: "a:b" }, text: "hello" },
    controls: {
      auto_exposure: 1,
      exposure_time_absolute: 250,
      power_line_frequency: 1,
      brightness: "auto",
      contrast: -3,
    },
  });
  const { cameras } = optionsOf("-i input_uvc.so -i 'input_uvc.so -d /dev/video2 -r QVGA'");
  assertEquals(
    [cameras[0].device, cameras[0].width, cameras[1].device, cameras[1].width],
    ["/dev/video0", 640, "/dev/video2", 320],
  );
});

test("a mistake, or what we lack, is named", () => {
  for (
    const [line, words] of [
      ["--fps 3", "Did you mean --desired-fps?"],
      ["-p 65536", "from 0 to 65535"],
      ["-c GPU", `not "GPU"`],
      ["--contrast auto", "a whole number or default"],
      ["--stretch 9-3", "two sample values"],
      ["--passwd secret", "needs --user"],
      ["-i 'input_raspicam.so -fps 10'", "input_raspicam.so is not supported"],
      ["-o output_file.so", "output_file.so is not supported"],
      ["-o output_http.so -o output_http.so", "one output_http.so"],
      ["-i 'input_uvc.so -e 2'", "-e is not supported. Use -softfps"],
      ["-i 'input_uvc.so -x'", "has no option -x"],
      ["-i 'input_uvc.so -r'", "-r takes a size"],
      ["-b -i input_uvc.so", "--background is not supported"],
    ]
  ) assertThrows(() => optionsOf(line), Failure, words);
});

test("with kvmd's flags, serve tells its parent of the camera, and ends with that parent", async () => {
  using folder = scratch();
  const flags =
    "--device=virtual:camera --persistent --format=uyvy --resolution=160x120 --encoder=m2m-image --workers=3 "
    + `--quality=80 --desired-fps=30 --drop-same-frames=30 --unix=${folder.file("socket")} --unix-rm --unix-mode=0660 `
    + "--exit-on-parent-death --process-name-prefix=kvmd/streamer --notify-parent --no-log-colors --h264-bitrate=5000 "
    + "--h264-gop=30";
  // The shell ends at the first signal, and the server's output ends when the server does.
  const parent = `trap 'echo notified; exit' USR2; "$@" & wait`;
  const output = await outputOf(["bash", "-c", parent, "kvmd", ...commandLine("serve", ...flags.split(" "))]);
  assertMatch(output, /^notified$/m);
  assertThrows(() => readFileSync(folder.file("socket")), Error, "ENOENT");
});

test("serve exits on a device error if asked to", async () => {
  const { code, stderr } = await v4l2("serve", "-d", "/nowhere/video0", "-p", "0", "--exit-on-device-error");
  assertEquals(code, 1);
  assertMatch(stderr, /^v4l2: .*no such device/);
});

test("under systemd, serve takes its socket, says that it is ready, and exits when no client comes", async () => {
  using folder = scratch();
  const program = folder.file("systemd");
  await outputOf(["gcc", "-o", program, fileURLToPath(new URL("./fake_systemd.c", import.meta.url))]);
  const flags = "serve -d virtual:camera -r 160x120 --systemd --instance-id door --exit-on-no-clients 2";
  const output = await outputOf([program, folder.file("notify"), ...commandLine(...flags.split(" "))]);
  const [, port] = /^port (\d+)$/m.exec(output);
  for (const part of [`Serving at http://127.0.0.1:${port}/`, "told READY=1", "\"instance_id\":\"door\""]) {
    assert(output.includes(part), output);
  }
  assertFailure(
    await v4l2("serve", "-d", "virtual:camera", "--systemd"),
    1,
    /descriptor 3: it is not a listening socket/,
  );
});

test("serve prints its address, obeys its flags, and ends well on SIGTERM", async () => {
  using folder = scratch();
  writeFileSync(folder.file("secret"), "open sesame\n");
  const flags = "-d virtual:camera -m YUYV -r 160x120 -p 0 --allow-origin * --gamma 3 --user me --passwd-file";
  using child = start(["serve", ...flags.split(" "), folder.file("secret")]);
  const [, url, port] = await until(() => /^Serving at (http:\/\/127\.0\.0\.1:(\d+)\/)\n/.exec(child.output.stdout));

  const refused = await fetch(`${url}snapshot`);
  await refused.body.cancel();
  assertEquals(refused.status, 401);
  await until(async () => {
    const reply = await fetch(`${url}snapshot`, { headers: { authorization: `Basic ${btoa("me:open sesame")}` } });
    assertEquals(reply.headers.get("access-control-allow-origin"), "*");
    return inspectJpeg(await reply.bytes())?.width === 160;
  });
  assertFailure(await v4l2("serve", "-d", "virtual:camera", "-p", port), 5, /in use/);

  const { code, stderr } = await child.stop("SIGTERM");
  assertEquals(code, 0);
  assertMatch(stderr, /^warning: .*gamma/m);
});

test("serve waits for a camera that is not there, and says so in JSON", async () => {
  using child = start(["serve", "-d", "/nowhere/video0", "-p", "0", "--json"]);
  const [line] = await until(() => child.output.stdout && /^.*"error".*\n/m.exec(child.output.stderr));
  assertMatch(JSON.parse(line).message, /\/nowhere\/video0/);
  const state = await (await fetch(`${JSON.parse(child.output.stdout).url}state`)).json();
  assertEquals(state.result.source.online, false);
  assertEquals((await child.stop("SIGINT")).code, 0);
});

test("a password file that is not UTF-8 is refused, where it would lock everyone out", async () => {
  using folder = scratch();
  for (const encoding of ["utf16le", "latin1"]) {
    writeFileSync(folder.file("secret"), Buffer.from("sésame\n", encoding));
    assertFailure(await v4l2("serve", "--user", "me", "--passwd-file", folder.file("secret")), 2, /not UTF-8/);
  }
});
