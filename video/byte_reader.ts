import { Buffer } from "node:buffer";
import type { Format, Picture } from "../image/format.ts";
import { formatSize, pictureOf } from "../image/layout.ts";

/**
 * Reads raw pictures that lie end to end, as in a `.yuv` file. Each is in memory of its own.
 *
 * @throws {SyntaxError} If the bytes end inside a picture.
 */
export async function* readRaw(
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  format: Format,
): AsyncGenerator<Picture> {
  if (!format.memoryPlanes[0]?.stride) throw new TypeError(`The layout of ${format.fourcc} frames is not known.`);
  const reader = new ByteReader(chunks);
  try {
    for (let number = 1; await reader.hasMore(); number++) {
      yield pictureOf(await reader.frame(formatSize(format), number), format);
    }
  } finally {
    await reader.close();
  }
}

/** Reads lines and frames from bytes that arrive in chunks of any size. It waits for no more than it needs. */
export class ByteReader {
  readonly #chunks: AsyncGenerator<Uint8Array>;
  #chunk: Uint8Array = new Uint8Array(0);

  constructor(chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>) {
    this.#chunks = async function*() {
      yield* chunks;
    }();
  }

  /** The bytes up to and with the next line feed, but `most` at most. Empty at the end. */
  async line(most: number): Promise<Uint8Array> {
    let line = Buffer.alloc(0);
    while (line.length < most && line.at(-1) !== 0x0a && await this.hasMore()) {
      const room = this.#chunk.subarray(0, most - line.length);
      line = Buffer.concat([line, this.#take(room.indexOf(0x0a) + 1 || room.length)]);
    }
    return line;
  }

  /** The `size` bytes of frame `number`, in memory of their own. Throws `SyntaxError` if there are fewer. */
  async frame(size: number, number: number): Promise<Uint8Array> {
    const bytes = new Uint8Array(size);
    for (let filled = 0; filled < size;) {
      if (!await this.hasMore()) {
        throw new SyntaxError(`It ends inside frame ${number}, after ${filled} of ${size} bytes.`);
      }
      const part = this.#take(size - filled);
      bytes.set(part, filled);
      filled += part.length;
    }
    return bytes;
  }

  async hasMore(): Promise<boolean> {
    while (this.#chunk.length === 0) {
      const { done, value } = await this.#chunks.next();
      if (done) return false;
      if (!(value instanceof Uint8Array)) throw new TypeError("Video must be read as Uint8Arrays, and not as text.");
      this.#chunk = value;
    }
    return true;
  }

  /** Lets go of the source, which closes a stream. */
  async close(): Promise<void> {
    await this.#chunks.return(undefined);
  }

  #take(most: number): Uint8Array {
    const part = this.#chunk.subarray(0, most);
    this.#chunk = this.#chunk.subarray(part.length);
    return part;
  }
}
