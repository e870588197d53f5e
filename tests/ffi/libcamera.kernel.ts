import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import process from "node:process";
import { test } from "node:test";
import { openDescriptor } from "../../ffi/files.ts";
import { libc, O_RDWR } from "../../ffi/libc.ts";
import { openLibc } from "../../ffi/symbols.ts";
import { inspectJpeg } from "../../image/mod.ts";
import { assertEquals } from "../support/assert.ts";
import { sleep } from "../support/cameras.ts";
import { mediaNode, scriptCommand, vimc } from "../support/machine.ts";

// libcamera takes only nodes that udev has seen, and the machine has no udev.
mkdirSync("/run/udev/data", { recursive: true });
for (const folder of ["/sys/class/video4linux", "/sys/bus/media/devices"]) {
  for (const node of readdirSync(folder)) {
    writeFileSync(`/run/udev/data/c${readFileSync(`${folder}/${node}/dev`, "utf8").trim()}`, "I:1\n");
  }
}

/** Starts a command under libcamerify. `ended` gives how it ended, and `output` what it has printed. */
function libcamerify(command) {
  // Emulated, vimc would otherwise take most of the processor to draw its frames.
  const child = spawn("nice", ["-n", "-15", "libcamerify", ...command]);
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) child[name].on("data", (text) => output[name] += text);
  return { child, output, ended: once(child, "close") };
}

test("under libcamerify a program waits for the camera, lists, captures, holds frames and restarts", async () => {
  const F_TLOCK = 2;
  const media = openDescriptor(mediaNode(vimc()), O_RDWR);
  assertEquals(openLibc({ lockf: [["i32", "i32", "long"], "i32"] }).lockf(media, F_TLOCK, 0), 0);
  const { child, output, ended } = libcamerify(scriptCommand(new URL("scripts/use_libcamera.ts", import.meta.url)));
  await Promise.race([once(child.stdout, "data"), ended]);
  libc().close(media);
  child.stdin.end();
  assertEquals([await ended, output.stdout], [[0, null], "EBUSY\nok\n"], output.stderr);
});

test("under libcamerify the server gives pictures, and stops cleanly", async () => {
  const flags = ["serve", "--device", vimc(), "--resolution", "192x144", "--port", "8471"];
  const { child: server, output, ended } = libcamerify(
    scriptCommand(new URL("../../cli/main.ts", import.meta.url), ...flags),
  );
  try {
    let online = false;
    for (let tries = 0; !online && server.exitCode === null && tries < 120; tries++) {
      await sleep(500);
      const state = await fetch("http://127.0.0.1:8471/state").then((response) => response.json(), () => undefined);
      online = state?.result.source.online ?? false;
    }
    assertEquals(online, true, output.stderr);
    const { width, height } = inspectJpeg(await (await fetch("http://127.0.0.1:8471/snapshot")).bytes());
    assertEquals([width, height], [192, 144]);
  } finally {
    // After `server.kill()`, Deno reports the signal however the child ends.
    if (server.exitCode === null) process.kill(server.pid);
  }
  assertEquals(await ended, [0, null], output.stdout + output.stderr);
});
