// virtual:loopback: what is written comes out as capture.

import { monotonicMicroseconds } from "../../ffi/clock.ts";
import { FIELDS } from "../../image/field.ts";
import type { Format } from "../../image/format.ts";
import { isCompressed, rawFormat } from "../../image/raw_formats.ts";
import { FRAME_FLAGS } from "../../vb2/buffer.ts";
import type { Queue, VideoBuffer } from "../../vb2/mod.ts";
import { DriverDevice } from "../device.ts";
import { DESCRIPTIONS, type FormatOffer } from "../formats.ts";
import { Port, type PortOptions } from "../port.ts";
import { busInfoFor, choice, flag, parseQuery } from "./query.ts";

const OPTIONS = { side: choice("both", "output", "capture"), sustain: flag(false) };
const RATES = { min: 1, max: 1000 };

const OFFERS = Object.keys(DESCRIPTIONS).flatMap((fourcc): FormatOffer[] => {
  const raw = rawFormat(fourcc);
  if (raw ? raw.separate : !isCompressed(fourcc)) return [];
  const { across = 1, down = 1 } = raw?.groups.at(-1) ?? {};
  const sizes = {
    min: { width: 2, height: 2 },
    max: { width: 8192, height: 8192 },
    step: { width: across, height: down },
  };
  return [{ fourcc, sizes, rates: RATES, fields: raw && FIELDS }];
});

/** The nodes that share an `id`, by that id. */
const loops = new Map<string | undefined, Loop>();

/** Plugs in the loopback node that this path describes. */
export function register(path: string): void {
  const { side, sustain, id } = parseQuery(path, OPTIONS);
  const loop = loops.get(id) ?? new Loop();
  loops.set(id, loop);
  const device = new DriverDevice({ driver: "virtual-loop", card: "Virtual Loopback", busInfo: busInfoFor(path) });
  const ports = [
    ...side === "capture" ? [] : [loop.addWriter(device)],
    ...side === "output" ? [] : [loop.addReader(device, sustain)],
  ];
  device.registerNode({ name: path, ports, inputs: side === "output" ? [] : [{ name: "Loopback" }] });
}

/** Ports that share one format. A writer never waits for a reader. */
class Loop {
  readonly #ports: Port[] = [];
  readonly #relay = new Relay();

  addWriter(device: DriverDevice): Port {
    let sequence = 0;
    const consume = (queue: Queue): void => {
      for (let buffer; queue.started && (buffer = queue.nextBuffer) !== undefined; buffer.done()) {
        // Two alternating fields share a sequence number.
        const alternates = port.format.field === "alternate";
        const half = alternates ? sequence % 2 : undefined;
        buffer.sequence = sequence++ / (alternates ? 2 : 1) >>> 0;
        this.#relay.publish(buffer, buffer.timestamp || Math.floor(monotonicMicroseconds()), half);
      }
    };
    const port = this.#addPort(device, "output", {
      writeImmediately: true,
      queueBuffer: ({ queue }) => consume(queue),
      startStreaming(queue) {
        sequence = 0;
        consume(queue);
      },
    });
    return port;
  }

  /** With `sustain`, the newest frame is repeated at the frame rate while nobody writes. */
  addReader(device: DriverDevice, sustain: boolean): Port {
    let stopRepeating: (() => void) | undefined;
    const repeat = (_: number, time: number): void => {
      if (!this.#ports.some((other) => other.output && other.queue.streaming)) this.#relay.repeat(port, time);
    };
    const port = this.#addPort(device, "capture", {
      queueBuffer: ({ queue }) => this.#relay.serve(queue),
      startStreaming: (queue) => {
        const { numerator, denominator } = port.interval!;
        if (sustain) stopRepeating = device.timers.every(1000 * numerator / denominator, repeat);
        this.#relay.join(queue, sustain);
      },
      stopStreaming: (queue) => {
        stopRepeating?.();
        this.#relay.leave(queue);
        queue.returnBuffers();
      },
    });
    return port;
  }

  #addPort(device: DriverDevice, direction: "capture" | "output", queue: PortOptions["queue"]): Port {
    const place = this.#ports.length;
    // A port that has buffers fixes the format for all the others.
    const fixed = (): Format | undefined =>
      this.#ports.find((other, index) => index !== place && other.queue.busy)?.format;
    const port = new Port(device, {
      direction,
      queue: { ...queue, timestamps: "copy" },
      formats() {
        const format = fixed();
        return format ? [{ fourcc: format.fourcc, sizes: [format], rates: RATES }] : OFFERS;
      },
      adjustFormat: (nearest) => fixed() ?? nearest,
      applyFormat: (format) => {
        if (fixed() === undefined) this.#relay.forget();
        for (const other of this.#ports) other.format = format;
      },
      applyInterval: (interval) => this.#ports.forEach((other) => other.interval = interval),
    });
    const [{ format, interval } = port] = this.#ports;
    this.#ports.push(Object.assign(port, { format, interval }));
    return port;
  }
}

interface Reader {
  /** The next frame's number. */
  sequence: number;
  /** How many frames were written since the reader last got one. It gets the newest, and the rest count as dropped. */
  unread: number;
  readonly repeats: boolean;
}

/** Carries the loopback's frames to its capture queues, and keeps the newest for those that have no buffer yet. */
class Relay {
  readonly #readers = new Map<Queue, Reader>();
  #store = new Uint8Array(0);
  #newest: Uint8Array | undefined;
  #timestamp = 0;
  #flags = 0;
  #field = 0;
  /** If fields alternate: 0 when the newest is the first of its frame, and 1 when it is the second. */
  #half: number | undefined;

  join(queue: Queue, repeats: boolean): void {
    this.#readers.set(queue, { sequence: 0, unread: this.#newest ? 1 : 0, repeats });
    this.serve(queue);
  }

  leave(queue: Queue): void {
    this.#readers.delete(queue);
  }

  /** Drops the newest frame, after a change of format. */
  forget(): void {
    this.#newest = this.#half = undefined;
    this.#store = new Uint8Array(0);
  }

  publish({ planes: [{ payload }], flags, field }: VideoBuffer, timestamp: number, half: number | undefined): void {
    this.#newest = payload;
    this.#timestamp = timestamp;
    this.#flags = flags & FRAME_FLAGS;
    this.#field = field;
    this.#half = half;
    let wantedLater = this.#readers.size === 0;
    for (const [queue, reader] of this.#readers) {
      reader.unread++;
      this.serve(queue);
      wantedLater ||= reader.unread > 0 || reader.repeats;
    }
    this.#newest = wantedLater ? this.#keep(payload) : undefined;
  }

  serve(queue: Queue): void {
    const reader = this.#readers.get(queue);
    const buffer = queue.nextBuffer;
    if (reader === undefined || reader.unread === 0 || buffer === undefined) return;
    reader.sequence += reader.unread - 1;
    reader.unread = 0;
    this.#deliver(buffer, reader, this.#newest!, this.#timestamp);
  }

  /** Gives the newest frame again, or zeroes if there is none. */
  repeat({ queue, format }: Port, time: number): void {
    const reader = this.#readers.get(queue)!;
    const buffer = queue.nextBuffer;
    if (buffer === undefined) return void reader.sequence++;
    const bytes = this.#newest ?? buffer.planes[0].data.subarray(0, format.memoryPlanes[0]!.size).fill(0);
    this.#deliver(buffer, reader, bytes, Math.floor(time));
  }

  #deliver(buffer: VideoBuffer, reader: Reader, bytes: Uint8Array, timestamp: number): void {
    const [plane] = buffer.planes;
    const fits = bytes.length <= plane.length;
    if (fits) plane.data.set(bytes);
    plane.bytesUsed = fits ? bytes.length : 0;
    if (this.#half !== undefined && reader.sequence % 2 !== this.#half) reader.sequence++;
    buffer.sequence = reader.sequence++ / (this.#half === undefined ? 1 : 2) >>> 0;
    if (this.#newest !== undefined) buffer.field = this.#field;
    buffer.timestamp = timestamp;
    buffer.flags = buffer.flags & ~FRAME_FLAGS | this.#flags;
    buffer.done(fits ? "done" : "error");
  }

  #keep(payload: Uint8Array): Uint8Array {
    if (this.#store.length < payload.length) this.#store = new Uint8Array(payload.length);
    this.#store.set(payload);
    return this.#store.subarray(0, payload.length);
  }
}
