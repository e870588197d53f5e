import type { FrameSink } from "./camera.ts";

/** The header has no time stamps: the host would relate them to a frame counter, which vhci-hcd lacks. */
const HEADER_SIZE = 2;
const FRAME_ID = 0x01;
const END_OF_FRAME = 0x02;
const ERROR = 0x40;
const END_OF_HEADER = 0x80;

interface Sending {
  readonly bytes: Uint8Array;
  readonly length: number;
  readonly done: () => void;
  readonly flags: number;
  sent: number;
}

/** Cuts the frames of one stream into payloads, each of which starts with a header. */
export class Payloads implements FrameSink {
  readonly #payloadBytes: number;
  readonly #onReadable: () => void;
  #frame: Sending | undefined;
  #frameId = 0;
  /** Bytes that the open payload may still take. A bulk payload can span transfers, and a short one ends it. */
  #room = 0;
  #closed = false;

  constructor(payloadBytes: number, onReadable: () => void) {
    this.#payloadBytes = payloadBytes;
    this.#onReadable = onReadable;
  }

  /** True while a frame is on its way. */
  get readable(): boolean {
    return this.#frame !== undefined;
  }

  send(bytes: Uint8Array, damaged = false): Promise<void> {
    if (this.#frame !== undefined) throw new TypeError("The frame before this one has not been sent yet.");
    if (this.#closed || bytes.length === 0) return Promise.resolve();
    const { promise, resolve } = Promise.withResolvers<void>();
    const flags = END_OF_HEADER | (this.#frameId ^= FRAME_ID) | (damaged ? ERROR : 0);
    this.#frame = { bytes, length: bytes.length, done: resolve, flags, sent: 0 };
    this.#onReadable();
    return promise;
  }

  /** Fills one transfer or packet, and returns the byte count. */
  read(target: Uint8Array): number {
    const frame = this.#frame;
    if (frame === undefined || (this.#room === 0 && target.length < HEADER_SIZE)) return 0;
    const left = frame.length - frame.sent;
    // A borrowed frame turns empty when its stream is closed.
    const lost = frame.bytes.length < frame.length;
    let start = 0;
    if (this.#room === 0) {
      this.#room = this.#payloadBytes - HEADER_SIZE;
      target[0] = start = HEADER_SIZE;
      target[1] = frame.flags | (left <= this.#room ? END_OF_FRAME : 0) | (lost ? ERROR : 0);
    }
    const count = Math.min(left, this.#room, target.length - start);
    if (lost) target.fill(0, start, start + count);
    else target.set(frame.bytes.subarray(frame.sent, frame.sent + count), start);
    frame.sent += count;
    this.#room = start + count < target.length ? 0 : this.#room - count;
    if (frame.sent === frame.length && this.#room === 0) this.#finish();
    return start + count;
  }

  /** Gives up the frame that is on its way, and drops those that follow. */
  close(): void {
    this.#closed = true;
    this.#finish();
  }

  #finish(): void {
    this.#frame?.done();
    this.#frame = undefined;
  }
}
