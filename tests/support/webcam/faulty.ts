// The webcam with its faults, which lie between the host and the product's UVC function.
import { Refusal } from "../../../uvc/function/camera.ts";
import { UvcFunction } from "../../../uvc/function/function.ts";
import { createControls, EXTENSION_UNIT, formatOf } from "./model.ts";
import { framesOf } from "./pictures.ts";

const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** Whether a request, such as "gain SET_CUR", fits a pattern: that, or "gain", or "SET_CUR", or "" for any. */
export const matches = (pattern, name) => pattern === "" || pattern === name || name.split(" ").includes(pattern);

class TestCamera {
  vendorId = 0x1209;
  productId = 0x0001;
  controls = createControls();
  extensionUnits = [EXTENSION_UNIT];
  mode;
  #state;
  #timer;

  constructor({ name, serial, transfer, formats }, state) {
    Object.assign(this, { name, serial, transfer, formats: formats.map(formatOf) });
    this.#state = state;
  }

  start(mode, sink) {
    const frameWith = framesOf(this.mode = mode);
    const state = this.#state;
    const brightness = this.controls.find(({ name }) => name === "brightness");
    let due = performance.now() + state.knobs.firstFrameMs;
    let sending = false;
    const expose = () => {
      const { slowdown, silent, cutEvery, errorEvery } = state.knobs;
      due = Math.max(due + mode.interval / 1e4 * slowdown, performance.now());
      this.#timer = setTimeout(expose, Math.max(0, due - performance.now()));
      if (silent || sending) return;
      const number = ++state.frames;
      const frame = frameWith(number, brightness.value[0]);
      sending = true;
      sink.send(number % cutEvery === 0 ? frame.subarray(0, frame.length >> 1) : frame, number % errorEvery === 0)
        .then(() => sending = false);
    };
    this.#timer = setTimeout(expose, state.knobs.firstFrameMs);
  }

  stop() {
    clearTimeout(this.#timer);
    this.mode = undefined;
  }
}

/** One stay in a port. `state` outlives it, and has `knobs`, `frames`, `holds` and `note(request)`. */
export class FaultyWebcam extends UvcFunction {
  #state;
  /** Counts control transfers. Since they go one at a time, a new one means that the host gave up on the last. */
  #transfers = 0;

  constructor(identity, state) {
    const camera = new TestCamera(identity, state);
    super(camera);
    this.camera = camera;
    this.#state = state;
  }

  control(setup, data) {
    this.#transfers++;
    return super.control(setup, data);
  }

  /** Stops the frames, and makes any request that is still delayed or held come to nothing. */
  powerOff() {
    this.#transfers++;
    return this.close();
  }

  async answer(request) {
    const { knobs, holds } = this.#state;
    const transfer = this.#transfers;
    const target = request.target.name ?? request.target;
    const name = request.query ? `${target} ${request.query}` : target;
    // uvcvideo also sends a stop when it finds the webcam.
    if (target === "stop" && !this.camera.mode) return;
    this.#state.note({ name, bytes: [...request.data ?? []] });
    for (const { pattern, released } of [...holds.values()]) if (matches(pattern, name)) await released;
    const delay = { probe: knobs.probeMs, commit: knobs.commitMs, start: 0, stop: knobs.stopMs }[target]
      ?? knobs.controlMs;
    if (delay > 0) await sleep(delay);
    const failure = Object.entries(knobs.fail).find(([pattern]) => matches(pattern, name))?.[1];
    if (failure === "hang" || transfer !== this.#transfers) return new Promise(() => {});
    if (failure) throw new Refusal(failure);
    return super.answer(request);
  }
}
