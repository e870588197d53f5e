// USB webcams for the kernel's uvcvideo, with faults on demand. They live in one child process, so a test that blocks
// cannot starve them. Only for the kernel test machine.
//
// Requests have names such as "brightness SET_CUR", "probe GET_MAX", "commit SET_CUR", "start" and "stop". A pattern
// is a name, or one of its words, or "" for all. Controls go by the names of v4l2-ctl (see webcam/model.ts), but for
// "pan_tilt_absolute" and "pan_tilt_speed", each of which is two controls there.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { REFUSALS } from "../../uvc/function/camera.ts";
import { loadUsbModules } from "./machine.ts";
import { TARGETS } from "./webcam/model.ts";

export { numberOf, numberShown } from "./webcam/pictures.ts";

const KNOBS = {
  /** Milliseconds for each request to a control. */
  controlMs: 0,
  /** For each probe request, of which uvcvideo sends five for one TRY_FMT, S_FMT or S_PARM. */
  probeMs: 0,
  /** For the commit, inside STREAMON. */
  commitMs: 0,
  /** For the stop, inside STREAMOFF. */
  stopMs: 0,
  /** From the start to the first frame. */
  firstFrameMs: 0,
  /** 2 halves the real rate, as dim light does, with no gap in the sequence. */
  slowdown: 1,
  /** Sends no frames. */
  silent: false,
  /** Each frame whose number is a multiple of this is cut in half. */
  cutEvery: 0,
  /** Each frame whose number is a multiple of this has the error bit. */
  errorEvery: 0,
  /** By pattern: "hang", which uvcvideo gives up on after 5 s, or the reason for a stall, such as "not ready". */
  fail: {},
};

const QUERIES = ["SET_CUR", "GET_CUR", "GET_MIN", "GET_MAX", "GET_RES", "GET_LEN", "GET_INFO", "GET_DEF"];

/** A misspelt pattern would match nothing, and so pass any test that counts. */
function checked(pattern) {
  const unknown = pattern.split(" ").find((word) => word && !TARGETS.includes(word) && !QUERIES.includes(word));
  if (unknown) throw new TypeError(`The webcam knows no "${unknown}", only ${[...TARGETS, ...QUERIES].join(", ")}`);
  return pattern;
}

let child;
let lastId = 0;
const answers = new Map();
let callsUnderWay = 0;

/** On Bun whatever runs the test, since that starts fastest under emulation. */
function startChild() {
  const script = new URL("./webcam/process.ts", import.meta.url);
  const child = spawn("bun", [decodeURIComponent(script.pathname)], {
    stdio: ["ignore", "inherit", "inherit", "pipe"],
  });
  let rest = "";
  child.stdio[3].setEncoding("utf8").on("data", (text) => {
    const lines = (rest + text).split("\n");
    rest = lines.pop();
    for (const { id, result, error } of lines.map((line) => JSON.parse(line))) {
      if (error) answers.get(id).reject(new Error(`In the webcam's process: ${error}`));
      else answers.get(id).resolve(result);
      answers.delete(id);
    }
  });
  once(child, "exit").then(([code, signal]) => {
    for (const { reject } of answers.values()) reject(new Error(`The webcam's process ended with ${signal ?? code}`));
  });
  return child;
}

function expectAnswer() {
  const answer = Promise.withResolvers();
  answers.set(++lastId, answer);
  return { id: lastId, answer: answer.promise };
}

/** The child keeps this process alive only while it owes an answer. */
function keepAlive(change) {
  const method = (callsUnderWay += change) > 0 ? "ref" : "unref";
  for (const handle of [child, child.stdio[3]]) handle[method]();
}

let webcams = 0;

class Webcam {
  /** The capture node. A replug can change it, and the three below. */
  path;
  /** The metadata node. */
  metadataPath;
  /** The link under /dev/v4l/by-id. */
  stablePath;
  /** The USB port, from 0. */
  port;
  #number = webcams++;
  #identity;
  #knobs = KNOBS;

  constructor(identity) {
    this.#identity = identity;
  }

  /** Turns these knobs and leaves the others. `fail` is replaced as a whole. */
  set(knobs) {
    for (const name of Object.keys(knobs)) if (!(name in KNOBS)) throw new TypeError(`The webcam has no knob ${name}`);
    for (const [pattern, reason] of Object.entries(knobs.fail ?? {})) {
      if (reason !== "hang" && !(reason in REFUSALS)) throw new TypeError(`A request cannot fail with "${reason}"`);
      checked(pattern);
    }
    return this.#call("set", this.#knobs = { ...this.#knobs, ...knobs });
  }

  /** Turns every knob back and clears the log. The controls keep their values, as uvcvideo keeps what it has read. */
  async reset() {
    await Promise.all([this.set(KNOBS), this.clearRequests()]);
  }

  /** The requests that have arrived, in order, each as `{ name, bytes }`. */
  requests(pattern = "") {
    return this.#call("requests", checked(pattern));
  }

  async count(pattern = "") {
    return (await this.requests(pattern)).length;
  }

  clearRequests() {
    return this.#call("clearRequests");
  }

  /** Resolves when the log has `count` such requests, which it may have already. */
  arrival(pattern, count = 1) {
    return this.#call("arrival", checked(pattern), count);
  }

  /** Holds back the answers to such requests until `release()`. `arrived` resolves with the first of them. */
  async hold(pattern) {
    const { id, answer: arrived } = expectAnswer();
    arrived.catch(() => {});
    await this.#call("hold", id, checked(pattern));
    const release = () => this.#call("release", id);
    return { arrived, release, [Symbol.asyncDispose]: release };
  }

  /** What the webcam itself has: `streaming` (fourcc, width, height, fps), `frames` sent, and `values` as bytes. */
  status() {
    return this.#call("status");
  }

  /** Resolves when the nodes are gone. */
  unplug() {
    return this.#call("unplug");
  }

  /** Unplugs if need be, and resolves when the nodes are back. The controls have their defaults; knobs and log stay. */
  async replug({ port = this.port } = {}) {
    await this.unplug();
    Object.assign(this, await this.#call("plug", this.#identity, port));
  }

  [Symbol.asyncDispose]() {
    return this.unplug();
  }

  #call(method, ...args) {
    const { id, answer } = expectAnswer();
    keepAlive(1);
    child.stdio[3].write(`${JSON.stringify({ id, webcam: this.#number, method, args })}\n`);
    return answer.finally(() => keepAlive(-1));
  }
}

/**
 * Plugs in a webcam, and resolves when its node is there, with the log empty. The other options are knobs. `serial: ""`
 * gives none. `formats` can also have NV12, GREY and BGR3.
 */
export async function plugWebcam({
  name = "Test Webcam",
  serial = `SN${1000 + webcams}`,
  transfer = "isochronous",
  formats = ["YUYV", "MJPG", "H264"],
  port = undefined,
  ...knobs
} = {}) {
  loadUsbModules();
  child ??= startChild();
  const webcam = new Webcam({ name, serial, transfer, formats });
  await webcam.set({});
  await webcam.replug({ port });
  await Promise.all([webcam.set(knobs), webcam.clearRequests()]);
  return webcam;
}
