import { littleEndian, type Setup, type UsbDevice } from "../usb.ts";
import { type Camera, type CameraControl, Refusal, REFUSALS } from "./camera.ts";
import { CONTROL_INTERFACE, describeCamera, PAYLOAD_BYTES, STREAMING_INTERFACE, VIDEO_ADDRESS } from "./descriptors.ts";
import { Payloads } from "./payloads.ts";
import { type Choice, choose, encodeProbe, parseProbe, PROBE_SIZE } from "./probe.ts";

const KIND_MASK = 0x60;
const KIND_STANDARD = 0;
const KIND_CLASS = 0x20;
const TO_HOST = 0x80;

const GET_STATUS = 0;
const CLEAR_FEATURE = 1;
const GET_DESCRIPTOR = 6;
const SET_CONFIGURATION = 9;
const SET_INTERFACE = 11;

const QUERIES = {
  0x01: "SET_CUR",
  0x81: "GET_CUR",
  0x82: "GET_MIN",
  0x83: "GET_MAX",
  0x84: "GET_RES",
  0x85: "GET_LEN",
  0x86: "GET_INFO",
  0x87: "GET_DEF",
} as const;
type Query = typeof QUERIES[keyof typeof QUERIES];

const ERROR_CODE_SELECTOR = 2;
const PROBE_SELECTOR = 1;
const COMMIT_SELECTOR = 2;
const INFO = { get: 1, set: 2, volatile: 8 };

/** What the host wants of the camera. Starting and stopping have no query. */
export type Request =
  | { readonly target: CameraControl | "probe" | "commit"; readonly query: Query; readonly data: Uint8Array }
  | { readonly target: "start" | "stop" };

/** A camera as a device of the USB Video Class. It knows nothing of what carries its transfers. */
export class UvcFunction implements UsbDevice {
  onReadable: () => void = () => {};
  readonly #camera: Camera;
  readonly #descriptors: Map<number, Uint8Array>;
  readonly #choices: Record<"probe" | "commit", Choice>;
  #payloads: Payloads | undefined;
  #stopped: Promise<void> = Promise.resolve();
  #errorCode = 0;
  #closed = false;

  constructor(camera: Camera) {
    this.#camera = camera;
    this.#descriptors = describeCamera(camera);
    this.#choices = { probe: choose(camera, 1, 1, 0), commit: choose(camera, 1, 1, 0) };
  }

  get readable(): boolean {
    return this.#payloads?.readable ?? false;
  }

  read(target: Uint8Array): number {
    return this.#payloads?.read(target) ?? 0;
  }

  async control(setup: Setup, data: Uint8Array): Promise<Uint8Array | void> {
    const kind = setup.type & KIND_MASK;
    if (kind === KIND_STANDARD) return await this.#standardRequest(setup);
    if (kind !== KIND_CLASS) throw new Refusal("invalid request");
    if (setup.index === CONTROL_INTERFACE && setup.value >> 8 === ERROR_CODE_SELECTOR) {
      return Uint8Array.of(this.#errorCode);
    }
    try {
      const answer = await this.answer(this.#parseClassRequest(setup, data));
      this.#errorCode = 0;
      return answer;
    } catch (error) {
      this.#errorCode = error instanceof Refusal ? error.code : REFUSALS.unknown;
      throw error;
    }
  }

  /** Stops the camera for good, once the host is gone. */
  close(): Promise<void> {
    this.#closed = true;
    return this.#stop();
  }

  /** Carries out one request. Rejects with `Refusal`, or with what the camera threw. */
  protected async answer(request: Request): Promise<Uint8Array | void> {
    if (!("query" in request)) return await (request.target === "start" ? this.#start() : this.#stop());
    const { target, query, data } = request;
    return await (typeof target === "string" ? this.#negotiate(target, query, data) : askControl(target, query, data));
  }

  #standardRequest({ request, value, index }: Setup): Uint8Array | Promise<Uint8Array | void> | void {
    switch (request) {
      case GET_STATUS:
        return new Uint8Array(2);
      case GET_DESCRIPTOR:
        return this.#descriptors.get(value) ?? refuse();
      case SET_CONFIGURATION:
        return this.#stop();
      case SET_INTERFACE:
        if (value > 0 && (index !== STREAMING_INTERFACE || this.#camera.transfer === "bulk")) refuse();
        return index === STREAMING_INTERFACE ? this.answer({ target: value > 0 ? "start" : "stop" }) : undefined;
      case CLEAR_FEATURE:
        // A bulk stream has no setting to leave, so hosts end it by clearing the endpoint's halt.
        return index === VIDEO_ADDRESS ? this.answer({ target: "stop" }) : undefined;
      default:
        return refuse();
    }
  }

  #parseClassRequest({ type, request, value, index }: Setup, data: Uint8Array): Request {
    const query = (QUERIES as Record<number, Query>)[request];
    if (query === undefined || (type & TO_HOST) !== (request & TO_HOST)) refuse();
    const [unit, selector] = [index >> 8, value >> 8];
    if (index === STREAMING_INTERFACE && (selector === PROBE_SELECTOR || selector === COMMIT_SELECTOR)) {
      return { target: selector === PROBE_SELECTOR ? "probe" : "commit", query, data };
    }
    const target = this.#camera.controls.find((control) => control.unit === unit && control.selector === selector);
    if (target === undefined || (index & 0xff) !== CONTROL_INTERFACE) throw new Refusal("invalid control");
    return { target, query, data };
  }

  #negotiate(target: "probe" | "commit", query: Query, data: Uint8Array): Uint8Array | Promise<void> | void {
    const camera = this.#camera;
    if (query === "GET_LEN") return Uint8Array.from(littleEndian(PROBE_SIZE, 2));
    if (query === "GET_INFO") return Uint8Array.of(INFO.get | INFO.set);
    if (query === "GET_DEF") return encodeProbe(camera, choose(camera, 1, 1, 0));
    if (query !== "SET_CUR") return encodeProbe(camera, this.#choices[target]);
    this.#choices[target] = parseProbe(camera, data);
    return target === "commit" && camera.transfer === "bulk" ? this.#start() : undefined;
  }

  async #start(): Promise<void> {
    // The host can give up on a slow stop, and start again before it is over.
    do await this.#stop(); while (this.#payloads !== undefined);
    if (this.#closed) return;
    const payloads = this.#payloads = new Payloads(PAYLOAD_BYTES[this.#camera.transfer], () => this.onReadable());
    try {
      await this.#camera.start(this.#choices.commit, payloads);
    } catch (error) {
      if (this.#payloads === payloads) await this.#stop();
      throw error;
    }
  }

  #stop(): Promise<void> {
    if (this.#payloads === undefined) return this.#stopped;
    this.#payloads.close();
    this.#payloads = undefined;
    return this.#stopped = Promise.resolve(this.#camera.stop());
  }
}

function refuse(): never {
  throw new Refusal("invalid request");
}

function askControl(
  control: CameraControl,
  query: Query,
  data: Uint8Array,
): Uint8Array | Promise<Uint8Array | void> | void {
  const { get, set, volatile, min, max, step, default: initial } = control;
  switch (query) {
    case "SET_CUR":
      return set !== undefined && data.length === initial.length ? set(data) : refuse();
    case "GET_CUR":
      return get?.() ?? refuse();
    case "GET_LEN":
      return Uint8Array.from(littleEndian(initial.length, 2));
    case "GET_INFO":
      return Uint8Array.of((get ? INFO.get : 0) | (set ? INFO.set : 0) | (volatile ? INFO.volatile : 0));
    default:
      return { GET_MIN: min, GET_MAX: max, GET_RES: step, GET_DEF: initial }[query];
  }
}
