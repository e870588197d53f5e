// The process that holds a test's webcams. It takes calls as lines of JSON on a socket, and ends when that closes.
// Node's streams would double its start-up time under emulation, so it does without.
import { mkdirSync, rmSync, symlinkSync } from "node:fs";
import { EAGAIN } from "../../../ffi/errno.ts";
import { POLLIN } from "../../../ffi/handle.ts";
import { receive, send } from "../../../ffi/socket_pair.ts";
import { DescriptorWatch } from "../../../ffi/waiter.ts";
import { Attachment } from "../../../uvc/usbip/vhci.ts";
import { FaultyWebcam, matches } from "./faulty.ts";

/** One webcam, plugged in or not. The parent calls its methods. */
class Bench {
  knobs;
  frames = 0;
  holds = new Map();
  #log = [];
  #watchers = new Set();
  #links = [];
  #webcam;
  #attachment;

  note(request) {
    this.#log.push(request);
    for (const watcher of this.#watchers) watcher(request);
  }

  set(knobs) {
    this.knobs = knobs;
  }

  async plug(identity, port) {
    this.#webcam = new FaultyWebcam(identity, this);
    this.#attachment = new Attachment(this.#webcam, { port: port ?? undefined });
    const nodes = await this.#attachment.videoNodes();
    // The machine has no udev to make the stable names.
    const id = `by-id/usb-${[identity.name, identity.serial].filter(Boolean).join("_").replaceAll(" ", "_")}`;
    const place = `by-path/platform-vhci_hcd.0-usb-0:${this.#attachment.port + 1}:1.0`;
    for (const folder of ["by-id", "by-path"]) mkdirSync(`/dev/v4l/${folder}`, { recursive: true });
    this.#links = nodes.flatMap((node, index) =>
      [id, place].map((name) => {
        const link = `/dev/v4l/${name}-video-index${index}`;
        rmSync(link, { force: true });
        symlinkSync(node.replace("/dev", "../.."), link);
        return link;
      })
    );
    return { path: nodes[0], metadataPath: nodes[1], stablePath: this.#links[0], port: this.#attachment.port };
  }

  async unplug() {
    for (const link of this.#links.splice(0)) rmSync(link, { force: true });
    await Promise.all([this.#attachment?.detach(), this.#webcam?.powerOff()]);
  }

  requests(pattern) {
    return this.#log.filter(({ name }) => matches(pattern, name));
  }

  clearRequests() {
    this.#log = [];
  }

  async arrival(pattern, count) {
    for (let seen = this.requests(pattern).length; seen < count; seen++) await this.#next(pattern);
  }

  hold(id, pattern) {
    const { promise: released, resolve: release } = Promise.withResolvers();
    this.holds.set(id, { pattern, released, release });
    this.#next(pattern).then((result) => reply({ id, result }));
  }

  release(id) {
    this.holds.get(id)?.release();
    this.holds.delete(id);
  }

  status() {
    const { mode, controls } = this.#webcam.camera;
    const { fourcc, width, height, interval } = mode ?? {};
    return {
      streaming: mode && { fourcc, width, height, fps: Math.round(1e9 / interval) / 100 },
      frames: this.frames,
      values: Object.fromEntries(controls.map(({ name, value }) => [name, [...value]])),
    };
  }

  #next(pattern) {
    return new Promise((resolve) => {
      const watcher = (request) => matches(pattern, request.name) && this.#watchers.delete(watcher) && resolve(request);
      this.#watchers.add(watcher);
    });
  }
}

const SOCKET = 3;
const benches = [];

function reply(message) {
  for (let rest = new TextEncoder().encode(`${JSON.stringify(message)}\n`); rest.length > 0;) {
    const sent = send(SOCKET, rest);
    if (sent > 0) rest = rest.subarray(sent);
    else if (sent !== -EAGAIN) process.exit();
  }
}

async function carryOut({ id, webcam, method, args }) {
  try {
    reply({ id, result: await (benches[webcam] ??= new Bench())[method](...args) });
  } catch (error) {
    reply({ id, error: error.stack });
  }
}

const watch = new DescriptorWatch(SOCKET);
const chunk = new Uint8Array(0x4000);
let unfinished = "";

function takeCalls() {
  const count = receive(SOCKET, chunk);
  if (count <= 0 && count !== -EAGAIN) process.exit();
  const lines = (unfinished + new TextDecoder().decode(chunk.subarray(0, Math.max(0, count)))).split("\n");
  unfinished = lines.pop();
  for (const line of lines) carryOut(JSON.parse(line));
  watch.wait(POLLIN, takeCalls);
}

takeCalls();
