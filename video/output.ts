// Where the bytes of a video go, and what every container shares while it writes them.

import { Buffer } from "node:buffer";
import type { FileHandle } from "node:fs/promises";
import { type BunFileSink, type NodeWritable, streamSink } from "../common/byte_sink.ts";
import type { Picture } from "../image/format.ts";

/** A destination of your own for a `VideoWriter`. */
export interface VideoSink {
  /** Adds parts that belong together, such as those of one frame. They are valid until the promise settles. */
  append(parts: readonly Uint8Array[]): Promise<void> | void;
  /** Replaces bytes that were appended earlier. Without it, Matroska states no length and has no index. */
  overwrite?(position: number, bytes: Uint8Array): Promise<void> | void;
  /** Called once, last. */
  close?(): Promise<void> | void;
}

/** A file's path, a web or Node stream, or a sink of your own. */
export type VideoTarget = string | WritableStream<Uint8Array> | NodeWritable | BunFileSink | VideoSink;

/** A picture that is ready for a container. */
export interface Sample extends Picture {
  /** Microseconds from the first picture. With B-frames the times are out of order. */
  readonly time: number;
  readonly keyFrame: boolean;
}

/** The writer of one type of file. */
export interface Container {
  /** Frames that it has taken and not yet written. */
  readonly held?: number;
  write(sample: Sample): Promise<void>;
  /** Writes the rest. The last picture is shown until the time `end`. */
  finish?(end: number): Promise<void>;
  /** Corrects the header after a write has failed. */
  repair?(): Promise<void>;
}

/** A sink, with the counts and warnings of what went into it. */
export class Output {
  frames = 0;
  bytes = 0;
  repeated = 0;
  /** How many frames were left out, by the words that end "Left out 3 frames". */
  readonly leftOut = new Map<string, number>();
  /** Set once the sink has failed. */
  failed = false;
  readonly sink: VideoSink;
  readonly #onWarning: (message: string) => void;
  readonly #warned = new Set<string>();

  constructor(target: VideoTarget, onWarning: (message: string) => void) {
    this.sink = sinkOf(target);
    this.#onWarning = onWarning;
  }

  async append(parts: readonly Uint8Array[], frames: number): Promise<void> {
    const size = sizeOf(parts);
    this.failed = true;
    await this.sink.append(parts);
    this.failed = false;
    this.bytes += size;
    this.frames += frames;
  }

  leaveOut(reason: string): void {
    this.leftOut.set(reason, (this.leftOut.get(reason) ?? 0) + 1);
  }

  /** Gives the first warning on each topic. */
  warn(topic: string, message: string): void {
    if (this.#warned.has(topic)) return;
    this.#warned.add(topic);
    this.#onWarning(message);
  }
}

export function sizeOf(parts: readonly Uint8Array[]): number {
  return parts.reduce((sum, { length }) => sum + length, 0);
}

function sinkOf(target: VideoTarget): VideoSink {
  if (typeof target === "string") return fileSink(target);
  if (typeof target !== "object" || target === null) {
    throw new TypeError("A video is written to a path, a web or Node stream, or a VideoSink.");
  }
  if ("append" in target) return target;
  // A stream may keep what it is given, so it gets a copy.
  const stream = streamSink(target);
  return { append: (parts) => stream.write([Buffer.concat(parts)]), close: () => stream.close() };
}

/** The file is opened by the first write, so a camera that never starts leaves an older file as it was. */
function fileSink(path: string): VideoSink {
  let file: FileHandle | undefined;
  let isRegular = false;
  let length = 0;
  return {
    async append(parts) {
      const bytes = Buffer.concat(parts);
      if (file === undefined) {
        file = await (await import("node:fs/promises")).open(path, "w");
        isRegular = (await file.stat()).isFile();
      }
      try {
        for (let at = 0; at < bytes.length;) {
          at += (await file.write(bytes, at, bytes.length - at, isRegular ? length + at : null)).bytesWritten;
        }
      } catch (error) {
        // Half a frame would make players report damage.
        await file.truncate(length).catch(() => {});
        throw error;
      }
      length += bytes.length;
    },
    async overwrite(position, bytes) {
      if (isRegular) await file!.write(bytes, 0, bytes.length, position);
    },
    close: () => file?.close(),
  };
}
